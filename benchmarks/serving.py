"""Window queries over HTTP, at a server and through a node, against MapServer's WFS.

Every contestant gets the same random windows, in turn, and no window comes twice.
"""

import argparse
import math
import re
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from awm.geometry.boxes import Box
from awm.model.objects import Record
from benchmarks import mapserver
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client, spread

WINDOWS_PER_ROUND = {10: 60, 1_000: 12, 10_000: 3}
ROUNDS = 5
_OVERLAPPING_SHARE = 5
_SHIFT_DEGREES = np.array([2e-5, -1e-5])
_IDS = re.compile(rb'(?:gml:id="(?:b|nexus\.\w+\.main)\.|<representation locator="nexus:\w+/main/)(b\d+)"')

Ask = Callable[[Box], bytes]


def _wfs(client: Client, path: str, box: Box) -> bytes:
    corners = f"{box.south},{box.west},{box.north},{box.east},urn:ogc:def:crs:EPSG::4326"
    return client.fetch(f"{path}&SERVICE=WFS&VERSION=2.0.0&REQUEST=GetFeature&COUNT=100000&BBOX={corners}")


def _surveyed(record: Record) -> Record:
    shifted = shapely.transform(record.geometry, lambda xy: xy + _SHIFT_DEGREES)
    return Record(f"r{record.id}", "Building", shifted, {"roof": "flat", "built": 1900 + len(record.id)})


def compare(peer: Ask, contestants: Mapping[str, Ask], windows: Windows, objects: int, truth: Any) -> None:
    """Print how many times as fast as the peer each contestant is: the median of the rounds, and their range."""
    everyone = {"MapServer": peer, **contestants}
    medians: dict[str, list[float]] = {name: [] for name in everyone}
    for _ in range(ROUNDS):
        seconds: dict[str, list[float]] = {name: [] for name in everyone}
        for box in [windows.holding(objects) for _ in range(WINDOWS_PER_ROUND[objects])]:
            bodies = {}
            for name, ask in everyone.items():
                start = time.perf_counter()
                bodies[name] = ask(box)
                seconds[name].append(time.perf_counter() - start)
            _check_equal(bodies, {b"b%d" % n for n in truth.query(box.geometry(), predicate="intersects")})
        for name in everyone:
            medians[name].append(statistics.median(seconds[name]))
    for name, own in medians.items():
        speed = spread([theirs / ours for theirs, ours in zip(medians["MapServer"], own, strict=True)])
        print(
            f"{objects:>7,} objects  {name:34}{statistics.median(own) * 1000:8.1f} ms  {speed} times as fast",
            flush=True,
        )


def _check_equal(bodies: Mapping[str, bytes], expected: set[bytes]) -> None:
    """Nexus must give exactly what shapely finds. MapServer now and then leaves out a building or two."""
    for name, body in bodies.items():
        if len(set(_IDS.findall(body)) ^ expected) > (2 + len(expected) // 500 if name == "MapServer" else 0):
            sys.exit(f"{name} differs from shapely: {body[:300]!r}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200_000)
    count = parser.parse_args().size
    records = list(buildings(count))
    with Bench() as bench:
        peer = partial(_wfs, mapserver.start_mapserver(bench, records, 4326), f"{mapserver.PATH}&TYPENAMES=b")
        whole = bench.store("all", records)
        # Dealt in turn, so that every window needs all three. No building is there twice, so nothing is matched.
        node = bench.federation([bench.store(f"part{n}", records[n::3]) for n in range(3)], "--no-matching")
        contestants: dict[str, Ask] = {
            "one server": bench.nexus("serve", whole).select,
            "node over three servers": node.select,
            "the same node's WFS": partial(_wfs, node, "/wfs?TYPENAMES=Building"),
        }
        windows, truth = Windows(count), shapely.STRtree([record.geometry for record in records])
        for objects in WINDOWS_PER_ROUND:
            compare(peer, contestants, windows, objects, truth)
        _compare_bordering(bench, peer, records, truth)
        _compare_fused(bench, peer, records, whole, truth)


def _compare_bordering(bench: Bench, peer: Ask, records: list[Record], truth: Any) -> None:
    """Each server holds a strip of the land, and the node looks for duplicates along the borders, as by default."""
    ordered, size = sorted(records, key=lambda record: record.geometry.bounds[0]), math.ceil(len(records) / 3)
    node = bench.federation([bench.store(f"strip{n}", ordered[n * size : (n + 1) * size]) for n in range(3)])
    windows = Windows(len(records), seed=3)
    for objects in WINDOWS_PER_ROUND:
        compare(peer, {"node over three strips, matching": node.select}, windows, objects, truth)


def _compare_fused(bench: Bench, peer: Ask, records: list[Record], whole: Path, truth: Any) -> None:
    """A second provider holds a shifted copy of part of the buildings, and the windows lie in that part."""
    twice = records[: len(records) // _OVERLAPPING_SHARE]
    fusing = bench.federation([whole, bench.store("survey", map(_surveyed, twice))])
    windows = Windows(len(records), seed=2, among=len(twice))
    first = windows.holding(1_000)
    start = time.perf_counter()
    fused = fusing.select(first).count(b'<representation locator="nexus:survey')
    print(f"{fused:>7,} objects fused with cold links, once: {time.perf_counter() - start:.2f} s")
    fusing.select(Box(*shapely.total_bounds([record.geometry for record in twice])).widened(1_000))
    compare(peer, {"two providers fused, links cached": fusing.select}, windows, 1_000, truth)


if __name__ == "__main__":
    main()
