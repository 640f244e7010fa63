"""Loads data files into a store, wholly or not at all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count
from pathlib import Path

import shapely

from awm.errors import BadInput
from awm.geometry.cleaning import clean
from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.objects import Record, column_of
from spatial_model_server import readers
from spatial_model_server.readers.contract import Batch, Options, Report
from spatial_model_server.stores.contract import Store, Transaction

_REPEATED = "id used before, so a number was added"
_OFF_GLOBE_ADVICE = "; if the coordinates are not longitude and latitude, name their system with --crs"


@dataclass(frozen=True)
class AreaSettings:
    """What the user says about the area that files become. Without a name, each file gets its own."""

    name: str | None = None
    attribution: str | None = None
    min_scale: float | None = None
    max_scale: float | None = None


@dataclass(frozen=True)
class Loaded:
    """An area as it was loaded."""

    area: AugmentedArea
    report: Report


def load(
    store: Store,
    files: Sequence[Path],
    options: Options,
    settings: AreaSettings,
    progress: Callable[[int], None] = lambda _: None,
) -> list[Loaded]:
    """Load files, each replacing the area of its name."""
    by_area: dict[str, list[Path]] = {}
    for path in files:
        name = settings.name or locators.name_from(readers.stem_of(path))
        by_area.setdefault(locators.check_name(name, "an area"), []).append(path)
    loaded = []
    with store.writing("") as transaction:
        for name, paths in by_area.items():
            report = Report()
            batches = chain.from_iterable(readers.read(path, options, report) for path in paths)
            loaded.append(load_area(transaction, replace(settings, name=name), batches, report, progress))
    return loaded


def load_area(
    transaction: Transaction,
    settings: AreaSettings,
    batches: Iterable[Batch],
    report: Report,
    progress: Callable[[int], None] = lambda _: None,
) -> Loaded:
    """Replace one area with the objects of some batches."""
    name = settings.name or "main"
    remaining = iter(batches)
    first = next(remaining, Batch([]))  # by now the reader has found the file's own attribution
    attribution = report.attribution if settings.attribution is None else settings.attribution
    transaction.reset_area(
        AugmentedArea("", name, min_scale=settings.min_scale, max_scale=settings.max_scale, attribution=attribution)
    )
    for batch in chain([first], remaining):
        if records := _with_unused_ids(partial(transaction.taken_ids, name), _cleaned(batch, report), report):
            transaction.add(name, records)
            report.loaded.update(record.class_path for record in records)
        progress(len(batch.records))
    _refuse_if_all_skipped(report, f"into area {name!r}")
    return Loaded(next(area for area in transaction.areas if area.name == name), report)


def read_records(path: Path, options: Options) -> tuple[list[Record], Report]:
    """Read a file's objects as a load would store them: clean, in WGS 84, and with distinct ids of its own."""
    report, used = Report(), set[str]()
    records: list[Record] = []
    for batch in readers.read(path, options, report):
        kept = _with_unused_ids(used.intersection, _cleaned(batch, report), report)
        used.update(record.id for record in kept)
        records += kept
    report.loaded.update(record.class_path for record in records)
    _refuse_if_all_skipped(report, f"from {path.name}")
    return records, report


def _refuse_if_all_skipped(report: Report, where: str) -> None:
    if not report.loaded and report.skipped.counts:
        advice = _OFF_GLOBE_ADVICE if any("outside" in reason for reason in report.skipped.counts) else ""
        raise BadInput(f"nothing could be loaded {where}: {'; '.join(report.skipped.lines())}{advice}")


def _cleaned(batch: Batch, report: Report) -> list[Record]:
    if not batch.records:
        return []
    report.systems.add(batch.crs.name)
    geometries = column_of([record.geometry for record in batch.records])
    cleaned = clean(batch.crs.to_wgs84(geometries))
    heights = dict.fromkeys(shapely.has_z(geometries).nonzero()[0].tolist(), "heights dropped")
    for tally, reasons in ((report.repaired, heights | cleaned.repaired), (report.skipped, cleaned.refused)):
        for position, reason in reasons.items():
            tally.add(reason, batch.records[position].id)
    return [
        Record(own_id, path, geometry, attributes)
        for (own_id, path, _, attributes), geometry in zip(batch.records, cleaned.geometries, strict=True)
        if geometry is not None
    ]


def _with_unused_ids(taken: Callable[[set[str]], set[str]], records: list[Record], report: Report) -> list[Record]:
    """Keep an object whose id came before, under that id with a number."""
    ids = {record.id for record in records}
    used = taken(ids)
    if not used and len(ids) == len(records):
        return records
    kept = []
    for record in records:
        if record.id in used:
            report.repaired.add(_REPEATED, record.id)
            numbered = (f"{record.id}.{n}" for n in count(report.repaired.counts[_REPEATED] + 1))
            record = record._replace(id=next(n for n in numbered if n not in ids and not taken({n})))
            ids.add(record.id)
        used.add(record.id)
        kept.append(record)
    return kept
