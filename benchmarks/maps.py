"""SVG maps of buildings through a node, against MapServer's from an indexed shapefile in the map's own CRS.

No window is asked for twice. `whole` draws every building, as MapServer does; `default` is generalized.
It needs Debian's cgi-mapserver, mapserver-bin, lighttpd and spawn-fcgi.
"""

import argparse
import http.client
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pyogrio.raw
import pyproj
import shapely

from awm.cartography.shapes import MARGIN_PX
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.objects import column_of
from benchmarks.buildings import Windows, buildings
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.opening import open_store
from spatial_model_server.readers.contract import Report, batched

SIZE_PX = 1024
WINDOWS = {1_000: 20, 10_000: 7}

_MERCATOR = pyproj.Transformer.from_crs(4326, 3857, always_xy=True)
_MAP = """MAP
  NAME "b" EXTENT -2e7 -2e7 2e7 2e7 UNITS METERS PROJECTION "init=epsg:3857" END
  OUTPUTFORMAT NAME "svg" DRIVER "CAIRO/SVG" MIMETYPE "image/svg+xml" EXTENSION "svg" END
  WEB METADATA "ows_enable_request" "*" "ows_srs" "EPSG:3857" END END
  LAYER NAME "b" TYPE POLYGON STATUS ON DATA "b.shp" PROJECTION "init=epsg:3857" END
    CLASS STYLE COLOR 225 219 210 OUTLINECOLOR 203 195 183 END END
  END
END"""
_LIGHTTPD = """server.modules = ("mod_fastcgi")
server.bind = "127.0.0.1"
server.port = {port}
server.document-root = "{folder}"
server.upload-dirs = ("{folder}")
server.max-keep-alive-idle = 600
server.stream-response-body = 1
fastcgi.server = ("/ms" => (("socket" => "{folder}/ms.sock", "check-local" => "disable")))
"""


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _tool(name: str) -> str:
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit(f"this benchmark needs {name}")


@contextmanager
def _running(*command: object, **environment: str) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), env=os.environ | environment, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


def _get(port: int, path: str) -> bytes:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request("GET", path)
        return connection.getresponse().read()
    finally:
        connection.close()


def _wait_for(port: int, path: str, sign: bytes) -> None:
    for _ in range(600):
        try:
            if sign in _get(port, path):
                return
        except OSError:
            pass
        time.sleep(0.2)
    sys.exit(f"nothing answers {path}")


def _start_nexus(stack: ExitStack, folder: Path, count: int) -> int:
    with open_store(str(folder / "b.nexus"), create=True) as store, store.writing("city") as transaction:
        load_area(transaction, AreaSettings("main"), batched(buildings(count)), Report())
    port, nexus = _free_port(), (sys.executable, "-m", "nexus")
    serve = ("serve", folder / "b.nexus", "--name", "city", "--port", 0, "--register", f"http://127.0.0.1:{port}")
    for command in (("node", "--port", port, "--data", folder / "node", "--deadline", 100), serve):
        stack.enter_context(_running(*nexus, *command, NEXUS_TOKEN="benchmark"))
    _wait_for(port, "/register/servers?f=json", b'"city"')
    return port


def _start_mapserver(stack: ExitStack, folder: Path, footprints: np.ndarray) -> int:
    projected = shapely.transform(footprints, _MERCATOR.transform, interleaved=False)
    ids = [np.arange(len(projected))]
    pyogrio.raw.write(
        folder / "b.shp", shapely.to_wkb(projected), ids, ["id"], geometry_type="Polygon", crs="EPSG:3857"
    )
    subprocess.run([_tool("shptree"), folder / "b.shp"], check=True, capture_output=True)
    port = _free_port()
    (folder / "b.map").write_text(_MAP)
    (folder / "ms.conf").write_text(f'CONFIG ENV MS_MAP_NO_PATH "1" END MAPS B "{folder}/b.map" END END')
    (folder / "lighttpd.conf").write_text(_LIGHTTPD.format(port=port, folder=folder))
    fastcgi = (_tool("spawn-fcgi"), "-n", "-s", folder / "ms.sock", "--", _tool("mapserv"))
    stack.enter_context(_running(*fastcgi, MAPSERVER_CONFIG_FILE=str(folder / "ms.conf")))
    stack.enter_context(_running(_tool("lighttpd"), "-D", "-f", folder / "lighttpd.conf"))
    _wait_for(port, _peer_path(Box(0, 0, 1, 1)), b"<svg")
    return port


def _peer_path(box: Box) -> str:
    corners = ",".join(map(str, _MERCATOR.transform_bounds(*box)))
    fixed = "map=B&SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&LAYERS=b&STYLES=&SRS=EPSG:3857&FORMAT=image/svg%2Bxml"
    return f"/ms?{fixed}&WIDTH={SIZE_PX}&HEIGHT={SIZE_PX}&BBOX={corners}"


def _check(box: Box, tree: shapely.STRtree, bodies: dict[str, bytes]) -> None:
    """Both must have drawn every building. MapServer writes a path for the fill and one for the outline."""
    view = View.fitting(box, SIZE_PX, SIZE_PX)
    inside, near = (len(tree.query(view.box(px).geometry(), predicate="intersects")) for px in (0, MARGIN_PX))
    ours, theirs = bodies["whole"].count(b" data-id="), bodies["MapServer"].count(b"<path") / 2
    if ours != near or not 0.95 * inside <= theirs <= near or b'data-complete="true"' not in bodies["default"]:
        sys.exit(f"the maps of {box} differ: {ours} of {near} buildings here, {theirs} of {inside} in MapServer's")


def _spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"


def measure(count: int, clock: Callable[[], float] = time.perf_counter) -> None:
    footprints = column_of([record.geometry for record in buildings(count)])
    windows, tree = Windows(count), shapely.STRtree(footprints)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        node, peer = _start_nexus(stack, folder, count), _start_mapserver(stack, folder, footprints)
        for objects, times in ((n, times) for n, times in WINDOWS.items() if n < count):
            costs: dict[str, list[tuple[float, int]]] = {"MapServer": [], "whole": [], "default": []}
            for _ in range(times + 1):
                box, bodies = windows.holding(objects), {}
                own = f"/map.svg?bbox={','.join(map(str, box))}&width={SIZE_PX}&height={SIZE_PX}"
                paths = ((peer, _peer_path(box)), (node, f"{own}&generalize=false"), (node, own))
                for name, (port, path) in zip(costs, paths, strict=True):
                    start = clock()
                    bodies[name] = _get(port, path)
                    costs[name].append((clock() - start, len(bodies[name])))
                _check(box, tree, bodies)
            theirs = np.array(costs.pop("MapServer")[1:])  # the first window warms up
            print(f"{objects:,} buildings: MapServer takes {1000 * np.median(theirs[:, 0]):.0f} ms")
            for name, own_costs in costs.items():
                time_ratios, size_ratios = (np.array(own_costs[1:]) / theirs).T.tolist()
                print(f"  {name:8} {_spread(time_ratios)} of its time, {_spread(size_ratios)} of its bytes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="how many buildings there are")
    measure(parser.parse_args().size)
