"""SVG maps of buildings through a node, against MapServer's from an indexed shapefile in the map's own CRS.

No window is asked for twice. `whole` draws every building, as MapServer does; `default` is generalized.
"""

import argparse
import sys
import time

import numpy as np
import pyproj
import shapely

from awm.cartography.shapes import MARGIN_PX
from awm.cartography.view import View
from awm.geometry.boxes import Box
from benchmarks import mapserver
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, spread

SIZE_PX = 1024
WINDOWS = {1_000: 20, 10_000: 7}

_MERCATOR = pyproj.Transformer.from_crs(4326, 3857, always_xy=True)


def _peer_path(box: Box) -> str:
    corners = ",".join(map(str, _MERCATOR.transform_bounds(*box)))
    fixed = "SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&LAYERS=b&STYLES=&SRS=EPSG:3857&FORMAT=image/svg%2Bxml"
    return f"{mapserver.PATH}&{fixed}&WIDTH={SIZE_PX}&HEIGHT={SIZE_PX}&BBOX={corners}"


def _check(box: Box, tree: shapely.STRtree, bodies: dict[str, bytes]) -> None:
    """Both must have drawn every building. MapServer writes a path for the fill and one for the outline."""
    view = View.fitting(box, SIZE_PX, SIZE_PX)
    inside, near = (len(tree.query(view.box(px).geometry(), predicate="intersects")) for px in (0, MARGIN_PX))
    ours, theirs = bodies["whole"].count(b" data-id="), bodies["MapServer"].count(b"<path") / 2
    if ours != near or not 0.95 * inside <= theirs <= near or b'data-complete="true"' not in bodies["default"]:
        sys.exit(f"the maps of {box} differ: {ours} of {near} buildings here, {theirs} of {inside} in MapServer's")


def measure(count: int) -> None:
    records = list(buildings(count))
    windows, tree = Windows(count), shapely.STRtree([record.geometry for record in records])
    with Bench() as bench:
        node, peer = bench.federation([bench.store("city", records)]), mapserver.start_mapserver(bench, records, 3857)
        for objects, times in ((n, times) for n, times in WINDOWS.items() if n < count):
            costs: dict[str, list[tuple[float, int]]] = {"MapServer": [], "whole": [], "default": []}
            for _ in range(times + 1):
                box, bodies = windows.holding(objects), {}
                own = f"/map.svg?bbox={','.join(map(str, box))}&width={SIZE_PX}&height={SIZE_PX}"
                paths = ((peer, _peer_path(box)), (node, f"{own}&generalize=false"), (node, own))
                for name, (client, path) in zip(costs, paths, strict=True):
                    start = time.perf_counter()
                    bodies[name] = client.fetch(path)
                    costs[name].append((time.perf_counter() - start, len(bodies[name])))
                _check(box, tree, bodies)
            theirs = np.array(costs.pop("MapServer")[1:])  # the first window warms up
            print(f"{objects:,} buildings: MapServer takes {1000 * np.median(theirs[:, 0]):.0f} ms")
            for name, own_costs in costs.items():
                time_ratios, size_ratios = (np.array(own_costs[1:]) / theirs).T.tolist()
                print(f"  {name:8} {spread(time_ratios)} of its time, {spread(size_ratios)} of its bytes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="how many buildings there are")
    measure(parser.parse_args().size)
