"""Bytes and time of generalized answers, beside the same answer in full detail.

    python -m benchmarks.generalization [--size N] [--file CITY.osm.pbf]

An answer is timed through a node, from the query to its AWML. Without a file, the buildings are made by tiling.
"""

import argparse
import asyncio
import statistics
import tempfile
from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from awm.formats import awml_writer
from awm.generalization.aggregation import COUNT
from awm.model.objects import Record
from awm.query.tree import Select
from awm.source import Source, select_all
from benchmarks.buildings import buildings
from federation.homogenization.decisions import Decisions
from federation.homogenization.links import Links
from federation.register.registrar import Application, Registrar
from federation.register.storage import RegisterFile
from federation.source import Federation
from spatial_model_server import readers
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.readers.contract import Options, Report, batched
from spatial_model_server.source import StoreSource
from spatial_model_server.stores.sqlite import SqliteStore

SCALES = (5_000, 12_500, 25_000, 50_000, 100_000)
REPEATS = 5


class Run(NamedTuple):
    seconds: float
    size_bytes: int
    objects: int
    buildings: int


async def _run(source: Source, scale: float | None) -> Run:
    start = perf_counter()
    answer = await select_all(source, Select(("Building",), scale=scale, strict=True))
    size_bytes = len(awml_writer.write_answer(answer))
    seconds = perf_counter() - start
    counted = sum(own.get(COUNT, 1) for own in answer.objects.attributes) if scale else len(answer.objects)
    return Run(seconds, size_bytes, len(answer.objects), counted)


async def _node(folder: Path, records: Iterable[Record]) -> Source:
    server = StoreSource(SqliteStore(folder / "city.nexus"), "city")
    with server.store.writing(server.name) as transaction:
        load_area(transaction, AreaSettings("main"), batched(records), Report())
    registrar = Registrar(RegisterFile(folder / "register.sqlite"), lambda _: server, "node")
    await registrar.admit(Application(server.name))
    return Federation(registrar, Links(Decisions(folder / "decisions.sqlite")), deadline_s=600)


async def _compare(node: Source) -> None:
    runs = [await _run(node, None) for _ in range(REPEATS)]
    full, full_s = runs[0], statistics.median(run.seconds for run in runs)
    print(
        f"full detail: {full.objects:,} buildings, {full.size_bytes:,} bytes, {full_s:.2f} s; the rest are ratios to it"
    )
    print(f"{'scale':>10} {'objects':>8} {'bytes':>7} {'first time':>11}   later times: median (least to most)")
    for scale in SCALES:
        first, *later = [await _run(node, scale) for _ in range(1 + REPEATS)]
        if any(run[1:] != first[1:] or run.buildings != full.objects for run in later):
            raise SystemExit(f"at 1:{scale:,} the answers differ, or do not stand for every building")
        times = [run.seconds / full_s for run in later]
        print(
            f"{f'1:{scale:,}':>10} {first.objects:>8,} {first.size_bytes / full.size_bytes:>7.3f} "
            f"{first.seconds / full_s:>11.1f}   {statistics.median(times):.2f} ({min(times):.2f} to {max(times):.2f})"
        )


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=10_000, help="how many buildings to make")
    parser.add_argument("--file", type=Path, help="take the buildings and streets of this file instead")
    arguments = parser.parse_args()
    records: Iterable[Record] = buildings(arguments.size)
    if arguments.file:
        records = (record for batch in readers.read(arguments.file, Options(), Report()) for record in batch.records)
    with tempfile.TemporaryDirectory() as folder:
        await _compare(await _node(Path(folder), records))


if __name__ == "__main__":
    asyncio.run(main())
