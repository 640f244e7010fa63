"""Statistics over HTTP, on one server and across two, against PostGIS with an index.

The objects are the Helsinki extract's buildings, tiled. The two servers hold the west and the east, so buildings
along their border may need fusing. PostGIS has each building's area and anchor in a column, and an index on both
geometries. "First" is the first question of its kind, which may build an aggregate R-tree.
"""

import argparse
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np
import shapely

from awm.formats.awql_conditions import write_target
from awm.geometry.boxes import Box
from awm.model.objects import Array, Record, column_of
from benchmarks.buildings import Windows, buildings
from benchmarks.harness import Bench, Client, spread
from benchmarks.postgis import empty_postgis

ROUNDS = 5
_DISTRICTS_ACROSS = 6
_CELL_DEGREES = 0.02
_MEASURES = '<count/><sum attribute="levels"/><max attribute="height"/><sum of="area"/>'
_COLUMNS = "count(*), sum(levels), max(height), sum(area_m2)"


class Case(NamedTuple):
    """Both give their rows in the same order, and each row ends with the four measures."""

    awql: str
    sql: str


def _case(content: str, rest: str) -> Case:
    awql = f'<summarize type="Building" explain="true" xmlns:gml="http://www.opengis.net/gml/3.2">{content}{_MEASURES}'
    return Case(f"{awql}</summarize>", f"SELECT {_COLUMNS} FROM building {rest}")


def _in_window(box: Box) -> Case:
    where = f"<where><intersects><box>{' '.join(map(str, box))}</box></intersects></where>"
    return _case(where, f"WHERE ST_Intersects(shape, ST_MakeEnvelope{tuple(box)})")


def cases(count: int, districts: Array) -> Iterator[tuple[str, Callable[[], Case]]]:
    windows = Windows(count)
    yield "all", lambda: _case("", "")
    for share in (0.01, 0.1, 0.5):
        yield f"window of {share:.0%}", lambda share=share: _in_window(windows.holding(int(share * count)))  # type: ignore[misc]
    yield "all, by kind", lambda: _case('<byAttribute attribute="kind"/>', 'GROUP BY kind ORDER BY kind COLLATE "C"')
    cell = ", ".join(f"floor((ST_{axis}(anchor) + 1e-11) / {_CELL_DEGREES})" for axis in "YX")
    yield "all, by grid", lambda: _case(f'<byGrid degrees="{_CELL_DEGREES}"/>', f"GROUP BY {cell} ORDER BY {cell}")
    places = "".join(f'<place name="{n:03}">{write_target(outline)}</place>' for n, outline in enumerate(districts))
    joined = "JOIN district ON ST_Contains(outline, anchor) GROUP BY number ORDER BY number"
    yield f"all, by {len(districts)} districts", lambda: _case(f"<byObjects>{places}</byObjects>", joined)


def _districts(shapes: Array) -> Array:
    """Divide the ground into Voronoi cells, with a vertex about every hundred metres."""
    whole = shapely.box(*shapely.total_bounds(shapes))
    seeds = np.random.default_rng(1).uniform(whole.bounds[:2], whole.bounds[2:], (_DISTRICTS_ACROSS**2, 2))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds))), whole)
    return np.asarray(shapely.transform(shapely.segmentize(cells, 0.002), lambda xy: np.round(xy, 9)))


def _fill_postgis(database: Any, records: list[Record], shapes: Array, districts: Array) -> None:
    database.execute("SET work_mem = '256MB'")
    database.execute("CREATE TABLE loaded (shape geometry, kind text, levels int, height float8)")
    with database.cursor().copy("COPY loaded FROM STDIN") as copy:
        for (*_, own), wkb in zip(records, shapely.to_wkb(shapes, hex=True), strict=True):
            copy.write_row((wkb, own["kind"], own["levels"], own["height"]))
    database.execute(
        """CREATE TABLE building AS
             SELECT *, ST_Area(shape::geography) AS area_m2, ST_PointOnSurface(shape) AS anchor FROM loaded;
           CREATE INDEX ON building USING gist (shape); CREATE INDEX ON building USING gist (anchor);
           CREATE TABLE district (number int, outline geometry)"""
    )
    database.cursor().executemany("INSERT INTO district VALUES (%s, %s)", list(enumerate(d.wkb_hex for d in districts)))
    database.execute("VACUUM ANALYZE")


def _check(name: str, answer: dict[str, Any], rows: list[tuple[Any, ...]]) -> None:
    ours = [list(group.values())[-4:] for group in answer.get("groups", ()) if group["count"]]
    same = len(ours) == len(rows) and all(
        tuple(mine[:3]) == theirs[:3] and math.isclose(mine[3], theirs[3], rel_tol=1e-4)
        for mine, theirs in zip(ours, rows, strict=True)
    )
    if not (same and answer["complete"]):
        sys.exit(f"{name}: {str(answer)[:500]} differs from PostGIS's {str(rows)[:500]}")


def compare(name: str, make: Callable[[], Case], database: Any, services: dict[str, Client]) -> None:
    peer_s, ours_s, read = list[float](), {label: list[float]() for label in services}, {}
    for _ in range(ROUNDS + 1):
        case, start = make(), time.perf_counter()
        rows = database.execute(case.sql).fetchall()
        peer_s.append(time.perf_counter() - start)
        for label, client in services.items():
            start = time.perf_counter()
            answer = msgspec.json.decode(client.fetch("/awql?f=json", case.awql.encode()))
            ours_s[label].append(time.perf_counter() - start)
            _check(name, answer, rows)
            read[label] = sum(step["objects"] for step in answer["plan"])
    objects, typical_s = sum(row[0] for row in rows), statistics.median(peer_s)
    print(f"{name}: {objects:,} objects, PostGIS {1000 * typical_s:.1f} ms. Times as fast:")
    for label, (first, *later) in ours_s.items():
        again = spread([theirs / ours for theirs, ours in zip(peer_s[1:], later, strict=True)])
        cost = f"{1000 * statistics.median(later):.1f} ms, from {read[label]:,} objects"
        print(f"  {label}: {again} in {cost}; first {typical_s / first:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="buildings")
    count = parser.parse_args().size
    records = list(buildings(count))
    shapes = column_of([record.geometry for record in records])
    districts, wests = _districts(shapes), shapely.bounds(shapes)[:, 0]
    in_west = wests < _gap_near(np.median(wests), shapes)
    with Bench() as bench:
        database = empty_postgis(bench)
        _fill_postgis(database, records, shapes, districts)
        halves = [
            bench.store(name, (record for record, west in zip(records, in_west, strict=True) if west == side))
            for name, side in (("west", True), ("east", False))
        ]
        services = {"one server": bench.nexus("serve", bench.store("all", records))}
        services["two servers"] = bench.federation(halves)
        for name, make in cases(count, districts):
            compare(name, make, database, services)


def _gap_near(longitude: float, shapes: Array) -> float:
    """Find a longitude that cuts no building, so that no two neighbours can be taken for one."""
    bounds = shapely.bounds(shapes)
    bounds = bounds[np.argsort(bounds[:, 0])]
    gaps = bounds[1:, 0][bounds[1:, 0] > np.maximum.accumulate(bounds[:, 2])[:-1]]
    return float(gaps[np.abs(gaps - longitude).argmin()]) if len(gaps) else longitude


if __name__ == "__main__":
    main()
