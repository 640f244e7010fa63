"""Window-and-interval queries on the history of positions, beside PostGIS on indexed segments.

Both test the segments exactly, and send each matching object's latest fix as a GeoJSON feature. Nexus is asked through
HTTP, and PostGIS through its own protocol with a prepared statement. Its segments are stored by time and place, and
have time as their third axis, in an n-dimensional GiST index with the axes scaled to like sizes.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise
from statistics import median
from typing import Any

import msgspec
import numpy as np

from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.time.instants import iso
from awm.trajectories.generator import Gstd, Round, Spread
from benchmarks.harness import Bench, Client, spread
from benchmarks.postgis import empty_postgis
from service_interface.postgres import Connection

AREA = Box(24.5, 60.0, 25.4, 60.45)  # about 50 km each way
START_S = 1_600_000_000
STEP_S = 10
KINDS = {"2 km, 10 minutes": (0.04, 600), "5 km, 30 minutes": (0.1, 1800), "10 km, an instant": (0.2, 0)}
"""The side of a window as a share of the area's, and the length of its interval."""
QUERIES, ROUNDS, BATCH = 20, 5, 10_000

Window = tuple[float, ...]

_LOAD = """
CREATE UNLOGGED TABLE segments AS
SELECT id, x0, y0, t0, x1, y1, t1, ST_MakeLine(
    ST_MakePoint((x0 - 24.5) * 100, (y0 - 60) * 200, (t0 - 1600000000) / 200),
    ST_MakePoint((x1 - 24.5) * 100, (y1 - 60) * 200, (t1 - 1600000000) / 200)) AS line
FROM legs ORDER BY floor(t0 / 1000), floor(x0 * 20), y0;
CREATE TABLE latest AS SELECT id, ST_MakePoint(x1, y1) AS place, to_timestamp(t1) AS time,
    ST_Distance(ST_MakePoint(x0, y0)::geography, ST_MakePoint(x1, y1)::geography) / (t1 - t0) AS speed_ms,
    degrees(ST_Azimuth(ST_MakePoint(x0, y0)::geography, ST_MakePoint(x1, y1)::geography)) AS heading
FROM (SELECT DISTINCT ON (id) * FROM legs ORDER BY id, t1 DESC) last;
ALTER TABLE latest ADD PRIMARY KEY (id);
DROP TABLE legs;
CREATE INDEX ON segments USING gist (line gist_geometry_ops_nd);
ANALYZE
"""
_ASK = """
SELECT id, ST_AsGeoJSON(latest.*) FROM latest WHERE id = ANY (ARRAY(SELECT DISTINCT id FROM segments,
LATERAL (SELECT (greatest(t0, %(start)s) - t0) / (t1 - t0) AS a, (least(t1, %(end)s) - t0) / (t1 - t0) AS b) shares
WHERE line &&& ST_MakeLine(
    ST_MakePoint((%(w)s - 24.5) * 100, (%(s)s - 60) * 200, (%(start)s - 1600000000) / 200),
    ST_MakePoint((%(e)s - 24.5) * 100, (%(n)s - 60) * 200, (%(end)s - 1600000000) / 200))
AND a <= b AND (
    (x0 + a * (x1 - x0) BETWEEN %(w)s AND %(e)s AND y0 + a * (y1 - y0) BETWEEN %(s)s AND %(n)s)
    OR a < b AND ST_Intersects(ST_MakeEnvelope(%(w)s, %(s)s, %(e)s, %(n)s), ST_MakeLine(
        ST_MakePoint(x0 + a * (x1 - x0), y0 + a * (y1 - y0)), ST_MakePoint(x0 + b * (x1 - x0), y0 + b * (y1 - y0)))))))
"""
_ROW = np.dtype(
    [("fields", ">i2"), ("size", ">i4"), ("id", ">i4"), ("numbers", [("size", ">i4"), ("value", ">f8")], 6)]
)


def fleet(objects: int, rounds: int) -> Iterator[Round]:
    shift = Spread(-0.003, 0.003)
    return islice(Gstd(AREA, duration_s=Spread(5, 15), east=shift, north=shift).rounds(objects, 0, START_S), rounds)


def report(nexus: Client, rounds: Iterator[Round], objects: int) -> None:
    while batch := list(islice(rounds, max(BATCH // objects, 1))):
        rows = (row for one in batch for row in zip(one.objects.tolist(), one.places.tolist(), strict=True))
        fixes = [{"id": own, "time": time_s, "lon": lon, "lat": lat} for own, (time_s, lon, lat) in rows]
        tally = msgspec.json.decode(nexus.fetch("/positions", msgspec.json.encode(fixes)))
        if tally.get("accepted") != len(fixes):
            raise SystemExit(f"not every fix was taken: {tally}")


def load(db: Connection, rounds: Iterator[Round]) -> None:
    db.execute("SET maintenance_work_mem = '512MB'; SET work_mem = '256MB'; SET jit = off")
    db.execute("CREATE UNLOGGED TABLE legs (id int, t0 float8, x0 float8, y0 float8, t1 float8, x1 float8, y1 float8)")
    with db.cursor().copy("COPY legs FROM STDIN (FORMAT binary)") as copy:
        copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8))
        for first, last in pairwise(rounds):
            rows = np.zeros(len(first.objects), _ROW)
            rows["fields"], rows["size"], rows["id"], rows["numbers"]["size"] = 7, 4, first.objects, 8
            rows["numbers"]["value"] = np.hstack([first.places, last.places])
            copy.write(rows.tobytes())
        copy.write(b"\xff\xff")
    db.execute(_LOAD)


def windows(side: float, length_s: float, span_s: float) -> list[Window]:
    chance, size = np.random.default_rng(1), np.array([AREA.east - AREA.west, AREA.north - AREA.south])
    corners = AREA[:2] + chance.random((QUERIES, 2)) * (1 - side) * size
    starts_s = np.round(START_S + chance.random(QUERIES) * max(0.8 * span_s - length_s, 0))
    ends_s = np.minimum(starts_s + length_s, START_S + round(0.8 * span_s))  # every object still reports then
    rows = np.column_stack([corners, corners + side * size, starts_s, ends_s])
    return list(map(tuple, np.round(rows, 6).tolist()))


def asker(nexus: Client) -> Callable[[Window], bytes]:
    def ask(window: Window) -> bytes:
        box = f"<intersects><box>{' '.join(map(str, window[:4]))}</box></intersects>"
        where = f'<where><sometimes from="{iso(window[4])}" to="{iso(window[5])}">{box}</sometimes></where>'
        return nexus.fetch("/awql?f=json", f'<select type="MobileObject">{where}</select>'.encode())

    return ask


def ids_in(body: bytes) -> set[int]:
    return {int(one["representations"][0]["id"]) for one in msgspec.json.decode(body)["features"]}


def timed(ask: Callable[[Window], Any], asked: list[Window]) -> tuple[float, list[Any]]:
    start = time.perf_counter()
    answers = list(map(ask, asked))
    return (time.perf_counter() - start) / len(asked), answers


def in_turns(*runs: tuple[Callable[[Window], Any], list[Window]]) -> tuple[Floats, list[list[Any]]]:
    """Return each run's seconds a query in each round, after one to warm up, and its answers."""
    answers = [timed(*run)[1] for run in runs]
    return np.array([[timed(*run)[0] for run in runs] for _ in range(ROUNDS)]).T, answers


def compare(name: str, large: Client, small: Client, db: Connection, rounds: int) -> None:
    def theirs(window: Window) -> list[Any]:
        named = dict(zip(("w", "s", "e", "n", "start", "end"), window, strict=True))
        return list(db.execute(_ASK, named, prepare=True).fetchall())

    side, length_s = KINDS[name]
    asked, early = (windows(side, length_s, STEP_S * count) for count in (rounds, rounds // 10))
    seconds, answers = in_turns((asker(large), asked), (theirs, asked), (asker(large), early), (asker(small), early))
    found = list(map(ids_in, answers[0]))
    if found != [{own for own, _ in rows} for rows in answers[1]]:
        raise SystemExit(f"{name}: Nexus and PostGIS differ")
    if list(map(ids_in, answers[2])) != list(map(ids_in, answers[3])):
        raise SystemExit(f"{name}: the longer history gives other results")
    ours_ms, theirs_ms = (1000 * median(row) for row in seconds[:2])
    print(f"{name}: {np.mean(list(map(len, found))):.0f} objects; Nexus {ours_ms:.2f} ms, PostGIS {theirs_ms:.2f} ms")
    print(f"  time, Nexus / PostGIS            {spread(list(seconds[0] / seconds[1]))}   goal: at most 1")
    print(f"  time, ten times the history      {spread(list(seconds[2] / seconds[3]))}   goal: at most 1.5")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=5_000_000, help="fixes")
    objects = min(max((size := parser.parse_args().size) // 500, 10), 2_000)
    rounds = max(size // objects, 20)
    with Bench() as bench, ThreadPoolExecutor(1) as other:
        db = empty_postgis(bench)
        loading = other.submit(load, db, fleet(objects, rounds))
        large, small = (bench.nexus("location", "--data", bench.folder / name) for name in ("large", "small"))
        report(small, fleet(objects, rounds // 10), objects)
        report(large, fleet(objects, rounds), objects)
        loading.result()
        print(f"{objects * rounds:,} fixes of {objects:,} objects; {ROUNDS} rounds of {QUERIES} queries of each kind")
        for name in KINDS:
            compare(name, large, small, db, rounds)
        disk = sum(path.stat().st_size for path in (bench.folder / "large").iterdir()) / (objects * rounds)
        print(f"memory: {large.private_mb():.0f} MB, and {small.private_mb():.0f} MB with a tenth of the history")
        print(f"disk: {disk:.0f} bytes a fix")


if __name__ == "__main__":
    main()
