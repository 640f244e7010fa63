"""Loads buildings from GML, against `ogr2ogr` to GeoPackage, and then a multiple of them to show how it grows.

Both read the same lone file, in UTM, each in a process of its own. Only Nexus converts it to WGS 84.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import shapely

from awm.formats.gml_writer import write_gml
from awm.geometry.crs import parse_crs
from awm.model.objects import DECODED, column_of
from awm.query.evaluation import all_matches
from awm.query.tree import Select
from benchmarks.buildings import buildings
from benchmarks.harness import spread
from spatial_model_server.opening import open_store

SRS_NAME = "urn:ogc:def:crs:EPSG::25835"
_START = b"""<?xml version="1.0" encoding="UTF-8"?>
<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs/2.0" xmlns:gml="http://www.opengis.net/gml/3.2"
  xmlns:c="urn:example:city">
"""
# A child starts out with its parent's peak of memory, so a small process starts the one that is measured.
_MEASURE = """import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    memory_mb: float


def members(count: int) -> Iterator[bytes]:
    remaining, crs = buildings(count), parse_crs(SRS_NAME)
    while some := list(islice(remaining, 10_000)):
        projected = crs.from_wgs84(column_of([record.geometry for record in some]))
        shapes = write_gml(shapely.transform(projected, lambda xy: np.round(xy, 3)), SRS_NAME)
        for record, shape in zip(some, shapes, strict=True):
            own = "".join(f"<c:{name}>{escape(str(value))}</c:{name}>" for name, value in record.attributes.items())
            start = f'<wfs:member><c:House gml:id="{record.id}">{own}<c:outline>'
            yield start.encode() + shape + b"</c:outline></c:House></wfs:member>\n"


def write_file(path: Path, count: int) -> None:
    with path.open("wb") as file:
        file.write(_START)
        file.writelines(members(count))
        file.write(b"</wfs:FeatureCollection>\n")


def run(*command: str | Path) -> Cost:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    cpu_s, peak = map(float, done.stdout.split())
    return Cost(time.perf_counter() - start, cpu_s, peak / (2**20 if sys.platform == "darwin" else 2**10))


def load(file: Path) -> Cost:
    file.with_suffix(".nexus").unlink(missing_ok=True)
    return run(sys.executable, "-m", "nexus", "load", file, "--store", file.with_suffix(".nexus"), "--type", "Building")


def convert(file: Path) -> Cost:
    for ending in (".gpkg", ".gfs"):  # the second holds what GDAL's first pass found out
        file.with_suffix(ending).unlink(missing_ok=True)
    return run("ogr2ogr", "-f", "GPKG", file.with_suffix(".gpkg"), file)


def check_equal(file: Path) -> None:
    """Compare the number of objects, and the attributes and vertices of the first of the store's, with GDAL's."""
    import pyogrio

    meta, _, shapes, fields = pyogrio.raw.read(file.with_suffix(".gpkg"))
    columns = dict(zip(meta["fields"], fields, strict=True))
    rows = {own_id: row for row, own_id in enumerate(columns.pop("gml_id"))}
    with open_store(str(file.with_suffix(".nexus"))) as store, store.reading("s") as snapshot:
        assert sum(own.count for own in (snapshot.areas[0].classes or {}).values()) == len(rows)
        objects = next(all_matches(snapshot, Select(needs=DECODED)))
        which = [rows[locator.rpartition("/")[2]] for locator in objects.locators]
        ours = shapely.get_coordinates(parse_crs(SRS_NAME).from_wgs84(objects.geometries))
        assert np.abs(ours - shapely.get_coordinates(shapely.from_wkb(shapes[which]))).max() < 0.001
        assert objects.attributes.tolist() == [{name: own[row] for name, own in columns.items()} for row in which]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--grow", type=int, default=0, metavar="N", help="also load N times as many; try 10")
    given = parser.parse_args()
    if not shutil.which("ogr2ogr") or os.name != "posix":
        raise SystemExit("This benchmark needs GDAL's ogr2ogr, and Linux or macOS.")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "buildings.gml"
        write_file(file, given.size)
        print(f"{given.size:,} buildings, {file.stat().st_size / 2**20:.0f} MB of GML")
        rounds = [(load(file), convert(file)) for _ in range(given.rounds)]
        check_equal(file)
        ours, theirs = (Cost(*np.median(costs, axis=0)) for costs in zip(*rounds, strict=True))
        for name, cost in (("nexus load", ours), ("ogr2ogr", theirs)):
            print(f"{name:12}{cost.wall_s:7.1f} s{cost.cpu_s:7.1f} s of CPU{cost.memory_mb:6.0f} MB")
        print(f"time over ogr2ogr's: {spread([a.wall_s / b.wall_s for a, b in rounds])}", end="; ")
        print(f"CPU: {spread([a.cpu_s / b.cpu_s for a, b in rounds])}; the results are equal")
        if given.grow:
            write_file(file, given.size * given.grow)
            large = load(file)
            print(f"{given.grow} times as many: {large.wall_s / ours.wall_s:.1f} times the time", end=", ")
            print(f"{large.cpu_s / ours.cpu_s:.1f} times the CPU, {large.memory_mb:.0f} MB")


if __name__ == "__main__":
    main()
