"""MapServer as a peer: FastCGI behind lighttpd, on an indexed shapefile, which is its fastest correct set-up.

It needs Debian's cgi-mapserver, mapserver-bin, lighttpd and spawn-fcgi.
"""

import subprocess
from collections.abc import Sequence

import numpy as np
import pyogrio.raw
import shapely

from awm.geometry.crs import parse_crs
from awm.model.objects import Record, column_of
from benchmarks.harness import Bench, Client, free_port, tool

_MAP = """MAP
  NAME "b" EXTENT {extent} UNITS {units} PROJECTION "init=epsg:{epsg}" END
  OUTPUTFORMAT NAME "svg" DRIVER "CAIRO/SVG" MIMETYPE "image/svg+xml" EXTENSION "svg" END
  WEB METADATA "ows_enable_request" "*" "ows_srs" "EPSG:{epsg}" "ows_onlineresource" "http://127.0.0.1/ms" END END
  LAYER NAME "b" TYPE POLYGON STATUS ON DATA "b.shp" TEMPLATE "x" EXTENT {extent} PROJECTION "init=epsg:{epsg}" END
    METADATA "gml_featureid" "bid" "gml_types" "auto" "gml_include_items" "{items}" "wfs_geometry_precision" "7"
      "wfs_use_default_extent_for_getfeature" "false" END
    CLASS STYLE COLOR 225 219 210 OUTLINECOLOR 203 195 183 END END
  END
END"""
_LIGHTTPD = """server.modules = ("mod_fastcgi")
server.bind = "127.0.0.1"
server.port = {port}
server.document-root = "{folder}"
server.upload-dirs = ("{folder}")
server.max-keep-alive-idle = 600
server.max-keep-alive-requests = 10000
server.stream-response-body = 1
fastcgi.server = ("/ms" => (("socket" => "{folder}/ms.sock", "check-local" => "disable")))
"""

PATH = "/ms?map=B"


def start_mapserver(bench: Bench, records: Sequence[Record], epsg: int) -> Client:
    """Serve polygons as the layer `b`, stored in the CRS that they will be asked for in."""
    folder, names = bench.folder, list(records[0].attributes)
    shapes = parse_crs(f"EPSG:{epsg}").from_wgs84(column_of([record.geometry for record in records]))
    columns = [[record.id for record in records], *([record.attributes[n] for record in records] for n in names)]
    fields = [np.array(column, dtype=object if isinstance(column[0], str) else None) for column in columns]
    pyogrio.raw.write(
        folder / "b.shp", shapely.to_wkb(shapes), fields, ["bid", *names], geometry_type="Polygon", crs=f"EPSG:{epsg}"
    )
    subprocess.run([tool("shptree"), folder / "b.shp"], check=True, capture_output=True)
    client, extent = bench.client(free_port()), " ".join(map(str, shapely.total_bounds(shapes)))
    units = "DD" if epsg == 4326 else "METERS"
    (folder / "b.map").write_text(_MAP.format(extent=extent, units=units, epsg=epsg, items=",".join(names)))
    (folder / "ms.conf").write_text(f'CONFIG ENV MS_MAP_NO_PATH "1" END MAPS B "{folder}/b.map" END END')
    (folder / "lighttpd.conf").write_text(_LIGHTTPD.format(port=client.port, folder=folder))
    fastcgi = (tool("spawn-fcgi"), "-n", "-s", folder / "ms.sock", "--", tool("mapserv"))
    bench.run(*fastcgi, MAPSERVER_CONFIG_FILE=str(folder / "ms.conf"))
    bench.run(tool("lighttpd"), "-D", "-f", folder / "lighttpd.conf")
    client.wait_for(f"{PATH}&SERVICE=WFS&REQUEST=GetCapabilities", b"WFS_Capabilities")
    return client
