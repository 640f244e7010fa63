"""Joins over HTTP, on one server and across three, against PostGIS with indexes; and the error of estimates.

The inputs are the Helsinki extract's buildings, streets and areas, tiled and each shifted by a few metres, and two
sets of points. They lie on servers that hold no rival classes, so nothing needs fusing. PostGIS measures in a
projected column, which is its fastest way. A service keeps the inputs of recent joins, as PostGIS keeps its pages;
"first" is the first such join after the services have started.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyproj
import shapely

from awm.joins.engine import Link, tuples
from awm.joins.estimates import Estimator
from awm.joins.layers import Layer
from awm.joins.relations import Near, Topological
from awm.model.objects import Array, Record, column_of
from benchmarks.harness import Bench, Client, spread
from benchmarks.postgis import empty_postgis
from nexus.demo.providers import EXTRACT
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report

ROUNDS = 3
SERVERS = {"city": ("Building", "PostIt"), "roads": ("Street", "NavigationNode"), "land": ("Area",)}

_KINDS = tuple(kind for kinds in SERVERS.values() for kind in kinds)
_PER_TILE = 480
_TILE = np.array([0.0185, 0.015])
_SHIFT_DEGREES = np.array([6e-5, 3e-5])
_FLAT = pyproj.Proj(proj="tmerc", lon_0=25.07, ellps="WGS84")
_DISTANCE_M = 20
_EDGE_M = 0.005


class Case(NamedTuple):
    awql: str
    sql: str


CASES = {
    "three-way overlap": Case(
        """<join limit="1000000">
          <object name="a" type="Building"/><object name="b" type="Area"/><object name="c" type="Street"/>
          <link from="a" to="b" relation="intersects"/><link from="b" to="c" relation="intersects"/></join>""",
        """SELECT a.id, b.id, c.id FROM building a JOIN area b ON ST_Intersects(b.shape, a.shape)
           JOIN street c ON ST_Intersects(b.shape, c.shape)""",
    ),
    f"within {_DISTANCE_M} m": Case(
        f"""<join limit="1000000"><object name="a" type="Building"/><object name="b" type="Street"/>
          <link from="a" to="b" relation="withinDistance" metres="{_DISTANCE_M}"/></join>""",
        f"SELECT a.id, b.id FROM building a JOIN street b ON ST_DWithin(a.flat, b.flat, {_DISTANCE_M})",
    ),
    # The closest pairs can only be of the objects whose own nearest are the closest, so one pass over all is enough.
    "100 closest pairs": Case(
        """<join best="100"><object name="a" type="PostIt"/><object name="b" type="NavigationNode"/>
          <link from="a" to="b" relation="distance"/></join>""",
        """WITH few AS (
             SELECT a.* FROM postit a,
               LATERAL (SELECT b.flat <-> a.flat AS metres FROM navigationnode b ORDER BY 1 LIMIT 1) nearest
             ORDER BY metres LIMIT 100)
           SELECT a.id, b.id FROM few a,
             LATERAL (SELECT id, b.flat <-> a.flat AS metres FROM navigationnode b ORDER BY 2 LIMIT 100) b
           ORDER BY metres LIMIT 100""",
    ),
}


@cache
def _extract() -> list[Record]:
    return [record for batch in readers.read(EXTRACT, Options(()), Report()) for record in batch.records]


@cache
def shapes(kind: str, count: int) -> Array:
    random, tiles = np.random.default_rng(list(kind.encode())), -(-count // _PER_TILE)
    like = {"PostIt": "Shop", "NavigationNode": "Restaurant"}.get(kind, kind)
    real = column_of(
        [one.geometry for one in _extract() if one.class_path == like or like in one.class_path.split("/")]
    )
    real = real[shapely.is_valid(real)]
    picked = np.concatenate([np.resize(random.permutation(len(real)), _PER_TILE) for _ in range(tiles)])[:count]
    shifts = np.column_stack(np.divmod(np.arange(count) // _PER_TILE, np.ceil(np.sqrt(tiles)))) * _TILE
    shifts += random.uniform(-1, 1, (count, 2)) * _SHIFT_DEGREES * (1 if like == kind else 10)
    moves = np.round(shifts, 7).repeat(shapely.get_num_coordinates(real[picked]), axis=0)
    return np.asarray(shapely.transform(real[picked], lambda xy: np.round(xy + moves, 7)))


def records(kinds: tuple[str, ...], count: int) -> Iterator[Record]:
    for kind in kinds:
        yield from (Record(f"{kind[0]}{n}", kind, shape, {}) for n, shape in enumerate(shapes(kind, count)))


def _projected(geometries: Array) -> Array:
    return np.asarray(shapely.transform(geometries, _FLAT, interleaved=False))


def _fill_postgis(database: Any, count: int) -> None:
    database.execute("SET work_mem = '256MB'")
    for kind in _KINDS:
        database.execute(f"CREATE TABLE {kind} (id text, shape geometry, flat geometry)")
        columns = (shapely.to_wkb(own, hex=True) for own in (shapes(kind, count), _projected(shapes(kind, count))))
        with database.cursor().copy(f"COPY {kind} FROM STDIN") as copy:
            copy.write("".join(f"{kind[0]}{n}\t{a}\t{b}\n" for n, (a, b) in enumerate(zip(*columns, strict=True))))
        for column in {"Area": ["shape"], "Building": ["shape", "flat"], "Street": ["shape", "flat"]}.get(
            kind, ["flat"]
        ):
            database.execute(f"CREATE INDEX ON {kind} USING gist ({column})")
        database.execute(f"VACUUM ANALYZE {kind}")


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _check(name: str, answer: bytes, rows: list[tuple[str, ...]], count: int) -> None:
    """The two may differ only on a pair that lies within millimetres of the distance."""
    read = msgspec.json.decode(answer)
    ours = [tuple(locator.rpartition("/")[2] for locator in row["ids"].values()) for row in read.get("tuples", ())]
    differing = set(ours) ^ set(rows)
    if name.startswith("within"):
        for a, b in list(differing):
            pair = _projected(column_of([shapes("Building", count)[int(a[1:])], shapes("Street", count)[int(b[1:])]]))
            differing -= {(a, b)} if abs(shapely.distance(*pair) - _DISTANCE_M) < _EDGE_M else set()
    if not read.get("complete") or differing or len(ours) != len(set(ours)):
        sys.exit(f"{name}: {len(differing)} tuples differ from PostGIS's ({answer[:300]!r})")


def compare(name: str, database: Any, services: dict[str, Client], count: int) -> None:
    case, peer_s, rows = CASES[name], [], list[tuple[str, ...]]()
    asks = {label: partial(client.fetch, "/awql?f=json", case.awql.encode()) for label, client in services.items()}
    runs = {label: [_timed(ask)] for label, ask in asks.items()}
    for _ in range(ROUNDS):
        seconds, rows = _timed(lambda: database.execute(case.sql).fetchall())
        peer_s.append(seconds)
        for label, ask in asks.items():
            runs[label].append(_timed(ask))
    print(f"{name}: {len(rows):,} tuples, PostGIS {statistics.median(peer_s):.2f} s. Times as fast:")
    for label, own in runs.items():
        for answer in {answer for _, answer in own}:
            _check(name, answer, rows, count)
        first, *later = (seconds for seconds, _ in own)
        again = spread([theirs / ours for theirs, ours in zip(peer_s, later, strict=True)])
        print(f"  {label}: {again} in {statistics.median(later):.2f} s; first {statistics.median(peer_s) / first:.2f}")


def estimate_errors(count: int) -> Iterator[float]:
    """Yield the papers' error, |estimated - actual| / the smaller, for joins of uniform squares."""
    random = np.random.default_rng(1)
    graphs = (
        [(0, 1)],
        [(0, 1), (1, 2)],
        [(0, 1), (1, 2), (2, 0)],
        [(0, 1), (0, 2), (0, 3)],
        [(0, 1), (1, 2), (2, 3), (3, 0)],
    )
    for density in (0.2, 0.4, 0.8):
        layers = []
        for _ in range(4):
            corners = random.uniform(0, 0.1, (count, 2))
            sides = random.uniform(0.5, 1.5, (count, 1)) * 0.1 * np.sqrt(density / count)
            bounds = np.hstack([corners, corners + sides])
            layers.append(Layer(column_of([""] * count), bounds, shapes=shapely.box(*bounds.T)))
        for edges in graphs:
            for relation in (Topological("intersects"), Near(2_000 / np.sqrt(count))):
                links, used = [Link(*ends, relation) for ends in edges], layers[: max(map(max, edges)) + 1]
                actual = sum(map(len, tuples(used, links, distinct=False)))
                estimated = Estimator([layer.grid for layer in used], links).size(range(len(used)))
                yield abs(estimated - actual) / min(estimated, actual)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="objects in each input")
    count = parser.parse_args().size
    errors = list(estimate_errors(min(count, 10_000)))
    print(f"estimates of {len(errors)} joins: median error {statistics.median(errors):.1%}, worst {max(errors):.1%}")
    with Bench() as bench:
        database = empty_postgis(bench)
        with ThreadPoolExecutor() as pool:
            filled = pool.submit(_fill_postgis, database, count)
            everything = bench.store("all", records(_KINDS, count))
            stores = [bench.store(name, records(kinds, count)) for name, kinds in SERVERS.items()]
            filled.result()
        services = {"one server": bench.nexus("serve", everything), "three servers": bench.federation(stores)}
        for name in CASES:
            compare(name, database, services, count)


if __name__ == "__main__":
    main()
