"""What history costs. `python -m benchmarks.versions [--size N]` compares CPU times within one process."""

import argparse
import asyncio
import gc
import random
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from awm.formats.awql_reader import read_query
from awm.model.objects import Record
from awm.query.tree import Select
from awm.time.instants import iso
from benchmarks.buildings import buildings
from benchmarks.harness import spread
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.readers.contract import Report, batched
from spatial_model_server.source import StoreSource
from spatial_model_server.stores.sqlite import SqliteStore

_EDITIONS, _ROUNDS, _QUERIES = 3, 5, 30
_DAY_S = 86_400


def _load_s(path: Path, records: Sequence[Record]) -> float:
    start_s = time.process_time()
    with closing(SqliteStore(path)) as store, store.writing("") as transaction:
        load_area(transaction, AreaSettings("main"), batched(records), Report())
    return time.process_time() - start_s


def _with(records: Sequence[Record], edition: int) -> list[Record]:
    return [record._replace(attributes={**record.attributes, "edition": edition}) for record in records]


async def _run(source: StoreSource, queries: Sequence[str]) -> tuple[float, list[list[str]]]:
    selects = [query for query in map(read_query, map(str.encode, queries)) if isinstance(query, Select)]
    start_s = time.process_time()
    found = [(await source.select(query)).objects.locators.tolist() for query in selects]
    return time.process_time() - start_s, found


async def _compare(what: str, ours: tuple[Path, Sequence[str]], theirs: tuple[Path, Sequence[str]]) -> None:
    ratios = []
    with closing(SqliteStore(ours[0])) as one, closing(SqliteStore(theirs[0])) as other:
        for _ in range(_ROUNDS + 1):
            own_s, found = await _run(StoreSource(one, "s"), ours[1])
            other_s, expected = await _run(StoreSource(other, "s"), theirs[1])
            assert found == expected and any(found), f"{what}: the answers differ, or are empty"
            ratios.append(own_s / other_s)
    print(f"{what}: {spread(ratios[1:])}")


def _history(folder: Path, records: list[Record], rng: random.Random) -> None:
    fresh, old = folder / "fresh.nexus", folder / "old.nexus"
    first_s = _load_s(fresh, _with(records, _EDITIONS))
    _load_s(old, _with(records, 0))
    then, size = iso(time.time()), old.stat().st_size
    same_s = _load_s(old, _with(records, 0))
    print(f"reload of the same file / first load: time {same_s / first_s:.2f}, size {old.stat().st_size / size:.2f}")
    changed = [_load_s(old, _with(records, edition + 1)) / first_s for edition in range(_EDITIONS)]
    print(f"reload with every object changed / first load: {spread(changed)}")
    corners = [record.geometry.bounds[:2] for record in rng.sample(records, _QUERIES)]
    windows = [f"<where><intersects><box>{x} {y} {x + 0.02} {y + 0.01}</box></intersects></where>" for x, y in corners]
    present = [f"<select>{window}</select>" for window in windows]
    past = [f'<select knownAt="{then}">{window}</select>' for window in windows]
    asyncio.run(_compare(f"the present, with {_EDITIONS} earlier versions / none", (old, present), (fresh, present)))
    asyncio.run(_compare("an earlier version / the present", (old, past), (fresh, present)))


def _periods(folder: Path, records: list[Record], rng: random.Random) -> None:
    dated = []
    for record in records:
        start_s = rng.uniform(0, 3650 * _DAY_S) // 1
        start, end = iso(start_s), iso(start_s + rng.expovariate(1 / _DAY_S) // 1)
        dated.append(record._replace(attributes={"validFrom": start, "validTo": end, "opens": start, "closes": end}))
    _load_s(path := folder / "dated.nexus", dated)
    for relation, days, more in (("during", 7, ""), ("intersects", 30, 'calendar="businessHours"')):
        window = f'relation="{relation}" from="1975-01-01" to="1975-01-{1 + days:02}" {more}'
        select = f"<select><where><period {window} {{}}/></where></select>"
        indexed, scanned = [select.format("")], [select.format('start="opens" end="closes"')]
        asyncio.run(_compare(f"{relation} {more}, by the interval tree / by a scan", (path, indexed), (path, scanned)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=50_000, help="how many buildings")
    records, rng = list(buildings(parser.parse_args().size)), random.Random(0)
    gc.set_threshold(100_000)  # as `nexus load` does
    with tempfile.TemporaryDirectory() as folder:
        _history(Path(folder), records, rng)
        _periods(Path(folder), records, rng)


if __name__ == "__main__":
    main()
