"""Loads data files into a store, wholly or not at all."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import shapely

from awm.errors import BadInput
from awm.geometry.cleaning import clean
from awm.model import locators
from awm.model.areas import AugmentedArea, History
from awm.model.objects import Record, column_of
from spatial_model_server import readers
from spatial_model_server.history import retention
from spatial_model_server.history.dated_load import Dating
from spatial_model_server.own_ids import OwnIds
from spatial_model_server.readers.contract import Batch, Options, Report
from spatial_model_server.readers.plausibility import Plausibility
from spatial_model_server.stores.contract import Store, Transaction
from spatial_model_server.stores.sqlite import FORMAT

Progress = Callable[[int, float | None], None]
"""Is told how many more objects were read, and what share of the current file, if that is known."""


@dataclass(frozen=True)
class AreaSettings:
    """What the user says about the area that files become. Without a name, each file gets its own."""

    name: str | None = None
    attribution: str | None = None
    min_scale: float | None = None
    max_scale: float | None = None
    keep_history: str | None = None
    """How long earlier versions are kept. None leaves it as it is."""
    valid_from: str | None = None
    valid_to: str | None = None
    """The attributes that hold each object's valid time, or dates for all objects."""


@dataclass(frozen=True)
class Loaded:
    """An area as it was loaded."""

    area: AugmentedArea
    report: Report
    other_periods: int = 0
    """How many rows became further periods of an object."""


def load(
    store: Store,
    files: Sequence[Path],
    options: Options,
    settings: AreaSettings,
    progress: Progress = lambda *_: None,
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
            batches = chain.from_iterable(_read(path, options, report) for path in paths)
            loaded.append(load_area(transaction, replace(settings, name=name), batches, report, progress))
    return loaded


def load_area(
    transaction: Transaction,
    settings: AreaSettings,
    batches: Iterable[Batch],
    report: Report,
    progress: Progress = lambda *_: None,
) -> Loaded:
    """Replace one area with the objects of some batches."""
    name = settings.name or "main"
    remaining = iter(batches)
    first = next(remaining, Batch([]))  # by now the reader has found the file's own attribution
    attribution = report.attribution if settings.attribution is None else settings.attribution
    fresh = AugmentedArea("", name, min_scale=settings.min_scale, max_scale=settings.max_scale, attribution=attribution)
    transaction.reset_area(replace(fresh, history=_history_after_reset(transaction, name, settings.keep_history)))
    ids, plausibility = OwnIds(partial(transaction.taken_ids, name), report), Plausibility()
    dating = Dating(settings.valid_from, settings.valid_to, report)

    def cleaned() -> Iterator[list[Record]]:
        for batch in chain([first], remaining):
            yield _cleaned(batch, report, plausibility)
            progress(len(batch.records), report.share_read)

    for some in dating.present(cleaned()) if settings.valid_from or settings.valid_to else cleaned():
        if records := ids.distinct(some, lasting=True):
            transaction.add(name, records)
            report.loaded.update(record.class_path for record in records)
    dating.finish(transaction, name)
    _conclude(report, plausibility, f"into area {name!r}")
    return Loaded(retention.area_in(transaction, name), report, len(dating.aside))


def _history_after_reset(transaction: Transaction, name: str, keep_history: str | None) -> History:
    """Return an area's history once it also covers the objects that are about to be replaced."""
    keep_s = None if keep_history is None else retention.read_keep_s(keep_history)
    before = retention.area_in(transaction, name)
    if all(area.name != name for area in transaction.areas):
        return retention.history_of(before) if keep_s is None else History(keep_s)
    before = retention.keeping(transaction, before, retention.history_of(before).keep_s if keep_s is None else keep_s)
    history = retention.with_sweep(retention.history_of(before))
    return replace(history, shape=before.with_past.shape, classes=before.with_past.classes or {}, turn_s=None)


def read_records(path: Path, options: Options) -> tuple[list[Record], Report]:
    """Read a file's objects without a store: clean, in WGS 84, and with distinct ids.

    An object without an id gets its place in the file, by which the user can find it there.
    """
    report, used = Report(), set[str]()
    ids, plausibility = OwnIds(used.intersection, report), Plausibility()
    records: list[Record] = []
    for batch in _read(path, options, report):
        kept = ids.distinct(_cleaned(batch, report, plausibility), lasting=False)
        used.update(record.id for record in kept)
        records += kept
    report.loaded.update(record.class_path for record in records)
    _conclude(report, plausibility, f"from {path.name}")
    return records, report


def _read(path: Path, options: Options, report: Report) -> Iterator[Batch]:
    if path.is_file() and FORMAT.is_file(path):
        raise BadInput(f"{path} is a store, not a data file; `nexus query {path} --out FILE` writes one from it")
    return readers.read(path, options, report)


def _conclude(report: Report, plausibility: Plausibility, where: str) -> None:
    doubts = plausibility.warnings()
    if not report.loaded and report.skipped.counts:
        raise BadInput(f"nothing could be loaded {where}: {'; '.join([*report.skipped.lines()[:5], *doubts])}")
    report.warnings += doubts


def _cleaned(batch: Batch, report: Report, plausibility: Plausibility) -> list[Record]:
    if not batch.records:
        return []
    report.systems.add(batch.crs.name)
    geometries = column_of([record.geometry for record in batch.records])
    heights = dict.fromkeys(shapely.has_z(geometries).nonzero()[0].tolist(), "heights dropped")
    cleaned = clean(geometries, batch.crs)
    plausibility.check(batch.crs, geometries, cleaned.geometries)
    for tally, reasons in (
        (report.repaired, heights),
        (report.repaired, cleaned.repaired),
        (report.skipped, cleaned.refused),
    ):
        for position, reason in reasons.items():
            tally.add(reason, batch.records[position].id)
    return [
        Record(own_id, path, geometry, attributes)
        for (own_id, path, _, attributes), geometry in zip(batch.records, cleaned.geometries, strict=True)
        if geometry is not None
    ]
