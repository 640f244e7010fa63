"""Real MapServer, pygeoapi and PostGIS on loopback."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from urllib.parse import quote

from benchmarks import postgis as servers
from tests.support import needs
from tests.support.processes import eventually, free_port, http

PASSWORD = "s3cret/w@rd"

_LIGHTTPD = """server.modules = ("mod_fastcgi")
server.bind = "127.0.0.1"
server.port = {port}
server.document-root = "{folder}"
server.upload-dirs = ("{folder}")
fastcgi.server = ("/ms" => (("socket" => "{folder}/ms.sock", "check-local" => "disable")))
"""
# The address that it gives for itself is wrong, as many are.
_MAP = """MAP
  NAME "m" EXTENT {extent} PROJECTION "init=epsg:{epsg}" END
  WEB METADATA "ows_enable_request" "*" "ows_srs" "EPSG:{epsg}" "ows_onlineresource" "http://127.0.0.1/behind/a/proxy"
    "ows_contactorganization" "City of Example" "ows_title" "Things" "oga_onlineresource" "http://127.0.0.1/elsewhere"
    {service} END END
  LAYER NAME "things" TYPE POLYGON STATUS ON {data} TEMPLATE "x" EXTENT {extent}
    PROJECTION "init=epsg:{epsg}" END
    METADATA "gml_featureid" "id" "gml_include_items" "all" "gml_exclude_items" "id" "wfs_geometry_precision" "9"
      {layer} END
  END
END"""


@contextmanager
def _running(*command, **environment):
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment, cwd="/")
    try:
        yield
    finally:
        process.kill()
        process.wait()


def inline(records, columns):
    """Only features that stand in the map file itself can be points, lines and polygons in one layer."""
    features = []
    for own_id, _, geometry, attributes in records:
        values = (attributes.get(name, "") for name in columns)
        items = ";".join([own_id, *(json.dumps(value) if isinstance(value, bool) else str(value) for value in values)])
        features.append(f'FEATURE WKT "{geometry.wkt}" ITEMS "{items}" END')
    return "\n".join([f'PROCESSING "ITEMS=id,{",".join(columns)}"', *features])


def by_gdal(path):
    return f'CONNECTIONTYPE OGR CONNECTION "{path}"'


@contextmanager
def mapserver(folder):
    """Yield a function that publishes `inline` or `by_gdal` data as the layer `things`, and returns its address."""
    spawn, program, lighttpd = (needs.tool(name) for name in ("spawn-fcgi", "mapserv", "lighttpd"))
    port = free_port()
    url = f"http://127.0.0.1:{port}/ms?map=M"

    def publish(data, extent, *, epsg=4326, service="", layer='"gml_types" "auto"'):
        extent = " ".join(map(str, extent))
        (folder / "m.map").write_text(
            _MAP.format(data=data, extent=extent, epsg=epsg, service=service, layer=layer), "utf-8"
        )
        eventually(lambda: b"WFS_Capabilities" in http.get(f"{url}&SERVICE=WFS&REQUEST=GetCapabilities").content, 30)
        return url

    (folder / "ms.conf").write_text(f'CONFIG ENV MS_MAP_NO_PATH "1" END MAPS M "{folder}/m.map" END END')
    (folder / "lighttpd.conf").write_text(_LIGHTTPD.format(port=port, folder=folder))
    with _running(spawn, "-n", "-s", folder / "ms.sock", "--", program, MAPSERVER_CONFIG_FILE=str(folder / "ms.conf")):
        eventually((folder / "ms.sock").exists)
        with _running(lighttpd, "-D", "-f", folder / "lighttpd.conf"):
            yield publish


@contextmanager
def pygeoapi(folder, data, *, most_items):
    """Yield the address of a service whose collection `things` is a GeoJSON file, read anew for each request."""
    # It has an environment of its own, since it installs a package named `tests` that would hide ours.
    flask = Path(needs.tool("pygeoapi", f"{sys.prefix}/pygeoapi/bin/pygeoapi")).resolve().with_name("flask")
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    about = {"title": "Things", "description": "Things", "keywords": []}
    config = {
        "server": {"url": url, "languages": ["en-US"], "encoding": "utf-8", "limits": {"max_items": most_items}},
        "logging": {"level": "CRITICAL"},
        "metadata": {"identification": about},
        "resources": {
            "things": {
                "type": "collection",
                **about,
                "extents": {"spatial": {"bbox": [24.9, 60.1, 24.94, 60.17]}},  # stale, wherever the things are
                "providers": [{"type": "feature", "name": "GeoJSON", "data": str(data), "id_field": "id"}],
            }
        },
    }
    (folder / "pygeoapi.yml").write_text(json.dumps(config))
    (folder / "openapi.yml").write_text("{}")
    files = {"PYGEOAPI_CONFIG": str(folder / "pygeoapi.yml"), "PYGEOAPI_OPENAPI": str(folder / "openapi.yml")}
    with _running(flask, "--app", "pygeoapi.flask_app:APP", "run", "-p", str(port), **files):
        eventually(lambda: http.get(f"{url}/conformance?f=json").status_code == 200, 60)
        yield url


class Postgres(servers.Postgres):
    """A server whose users have a password."""

    _databases = count()

    def address(self, user, database="postgres"):
        return f"postgresql://{user}:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/{database}"

    def new_database(self, settings=""):
        """Return the name of an empty database that `owner` owns."""
        name = f"db{next(self._databases)}"
        with self.admin() as admin:
            admin.execute(f"CREATE DATABASE {name} OWNER owner TEMPLATE template0 {settings}")
        return name


@contextmanager
def postgres():
    """Yield a server with PostGIS and two users: `owner` may make schemas, and `reader` may only read.

    Its collation is a language's, in which text does not sort by its bytes.
    """
    initdb = servers.find_initdb() or needs.tool("initdb")
    making = ["--locale-provider=icu", "--icu-locale=en", "--auth-local=trust", "--auth-host=scram-sha-256"]
    with tempfile.TemporaryDirectory() as folder, (server := Postgres(initdb, folder)).running(*making):
        with server.admin() as admin:
            if not admin.execute("SELECT 1 FROM pg_available_extensions WHERE name = 'postgis'").fetchone():
                needs.tool("postgresql-postgis")
            admin.execute("ALTER SYSTEM SET fsync = off")
            admin.execute(
                f"""SELECT pg_reload_conf(); CREATE EXTENSION postgis;
                CREATE USER reader PASSWORD '{PASSWORD}' IN ROLE pg_read_all_data;
                CREATE USER owner PASSWORD '{PASSWORD}'; GRANT CREATE ON DATABASE postgres TO owner"""
            )
        yield server


@contextmanager
def postgis():
    """Yield a connection that may do anything, and the address of a user who has a password and may only read."""
    with postgres() as server, server.admin() as admin:
        yield admin, server.address("reader")
