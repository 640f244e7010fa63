"""Loads data files for a command, and tells the user what happened."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from awm.errors import BadInput, NexusError, quoted, suggest
from awm.geometry.crs import defined_crs
from awm.model.classes import DEFAULT_PARENT, STANDARD, name_of, standard_of
from nexus.commands.options import names
from spatial_model_server import loading, opening
from spatial_model_server.history import retention
from spatial_model_server.loading import AreaSettings, Loaded
from spatial_model_server.readers.contract import Options, Report, Spelling
from spatial_model_server.readers.decoding import check_encoding
from spatial_model_server.readers.mapping import Mapping, read_mapping
from spatial_model_server.stores.contract import Store
from spatial_model_server.watching import stamp_of, watching


def file_options(
    types: str | None,
    crs: str | None,
    mapping: Path | None = None,
    layers: Sequence[str] | None = None,
    swap_axes: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Options:
    """Read the flags that describe a file."""
    for name in names(types):
        _refuse_near_miss(name)
    for flag, value, known in (("--decimal", decimal, (".", ",")), ("--date-order", date_order, ("dmy", "mdy"))):
        if value is not None and value not in known:
            raise BadInput(f"{flag} is {known[0]!r} or {known[1]!r}, not {quoted(value)}")
    return Options(
        names(types),
        defined_crs(crs) if crs else None,
        swap_axes,
        Spelling(encoding and check_encoding(encoding), decimal, date_order),
        tuple(layers or ()),
        read_mapping(mapping) if mapping else Mapping(),
    )


def _refuse_near_miss(name: str) -> None:
    """A near miss of a standard class is a slip, not a new class."""
    plain = name.casefold().removesuffix("s")
    if name not in STANDARD and any(sorted(plain) == sorted(known.casefold()) for known in STANDARD):
        raise BadInput(
            f"unknown class {name!r}{suggest(name, STANDARD)} For a class of your own, say StaticObject/{name}"
        )


def load_files(store: Store, files: Sequence[Path], options: Options, settings: AreaSettings) -> None:
    """Load files with a progress bar, then print a summary. Both go to standard error."""
    for loaded in load_with_progress(store, files, options, settings):
        say(*_summary(loaded))


def load_with_progress(store: Store, files: Sequence[Path], options: Options, settings: AreaSettings) -> list[Loaded]:
    console = Console(stderr=True)
    columns = (TextColumn("Loading"), BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"))
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, total = bar.add_task("", total=None), 0

        def advance(count: int, share: float | None) -> None:
            nonlocal total
            total += count
            # A bar that is full stops its clock, and more files may follow.
            bar.update(task, description=f"{total:,} objects", completed=share, total=share and 1.0001)

        return loading.load(store, files, options, settings, advance)


def summarize_published(areas: list[Loaded], options: Options) -> None:
    """Print the summary of areas that a node may come to fuse with others."""
    for loaded in areas:
        say(*_summary(loaded))
        parents = {standard_of(path).name for path in loaded.report.loaded}
        if parents == {DEFAULT_PARENT} and not options.types and options.mapping.is_empty:
            say("  note      no standard class; one such as --type Building helps a node fuse these with others'")


@contextmanager
def open_served(source: str, options: Options, settings: AreaSettings, *, writable: bool) -> Iterator[Store]:
    """Open what `nexus serve` names. A read-only data file is loaded again whenever it changes."""
    path = Path(source)

    def fill(store: Store, file: Path) -> None:
        summarize_published(load_with_progress(store, [file], options, settings), options)

    def reload() -> None:
        try:
            fill(store, path)
        except (NexusError, OSError) as error:
            say(f"warning: {path.name} has changed, but the version before is still served: {error}")

    if opening.is_store(source) and (settings.valid_from or settings.valid_to):
        raise BadInput(
            "--valid-from and --valid-to say how a data file is read; for a store, give them to `nexus load`"
        )
    stamp = stamp_of(path)
    with opening.open_source(source, fill, writable=writable) as store:
        if settings.keep_history is not None:
            retention.keep_for(store, retention.read_keep_s(settings.keep_history))
        if opening.is_store(source):
            yield store
        elif writable:
            kept = source + opening.STORE_ENDING
            say(f"The objects and all writes are kept in {kept}; `nexus load` updates it.")
            yield store
        else:
            retention.begin_now(store)
            with watching(path, stamp, reload):
                yield store


def _summary(loaded: Loaded) -> list[str]:
    report = loaded.report
    classes = ", ".join(f"{count:,} {name_of(path)}" for path, count in report.loaded.most_common())
    lines = [f"Loaded {counted(report.loaded.total(), 'object')} into area {loaded.area.name!r}"]
    if report.loaded:
        extent = " ".join(f"{edge:.5f}" for edge in loaded.area.shape.bounds)
        lines += [
            f"  classes   {classes}",
            f"  CRS       {', '.join(sorted(report.systems))}",
            f"  extent    {extent}",
        ]
    if loaded.other_periods:
        lines.append(f"  periods   {loaded.other_periods:,} more rows are earlier or later periods of these objects")
    return lines + remarks(report)


def remarks(report: Report) -> list[str]:
    """List what was repaired, skipped or doubted."""
    return [
        *(f"  repaired  {line}" for line in report.repaired.lines()),
        *(f"  skipped   {line}" for line in report.skipped.lines()),
        *(f"warning: {warning}" for warning in dict.fromkeys(report.warnings)),
    ]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def say(*lines: str) -> None:
    """Print lines on standard error. Their text comes from a file, which must not steer the terminal."""
    for line in lines:
        print("".join(letter if letter.isprintable() else " " for letter in line), file=sys.stderr)
