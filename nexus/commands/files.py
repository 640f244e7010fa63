"""Loads data files for a command, and tells the user what happened."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from awm.errors import BadInput, suggest
from awm.geometry.crs import parse_crs
from awm.model.classes import STANDARD, name_of
from nexus.commands.options import names
from spatial_model_server import loading
from spatial_model_server.loading import AreaSettings, Loaded
from spatial_model_server.readers.contract import Options
from spatial_model_server.stores.contract import Store


def file_options(types: str | None, crs: str | None) -> Options:
    """Read the flags that describe a file. A near miss of a standard class is a slip, not a new class."""
    for name in names(types):
        plain = name.casefold().removesuffix("s")
        if name not in STANDARD and any(
            plain == known.casefold() or sorted(plain) == sorted(known.casefold()) for known in STANDARD
        ):
            raise BadInput(
                f"unknown class {name!r}{suggest(name, STANDARD)} For a class of your own, say StaticObject/{name}"
            )
    return Options(names(types), parse_crs(crs) if crs else None)


def load_files(store: Store, files: Sequence[Path], options: Options, settings: AreaSettings) -> None:
    """Load files with a progress bar, then print a summary. Both go to standard error."""
    console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
    columns = (
        TextColumn("Loading"),
        BarColumn(),
        TextColumn("{task.completed:,.0f} objects"),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=None)
        areas = loading.load(store, files, options, settings, lambda count: bar.advance(task, count))
    for loaded in areas:
        console.print("\n".join(_summary(loaded)))


def _summary(loaded: Loaded) -> list[str]:
    report = loaded.report
    classes = ", ".join(f"{count:,} {name_of(path)}" for path, count in report.loaded.most_common())
    lines = [f"Loaded {report.loaded.total():,} objects into area {loaded.area.name!r}"]
    if report.loaded:
        extent = " ".join(f"{edge:.5f}" for edge in loaded.area.shape.bounds)
        lines += [
            f"  classes   {classes}",
            f"  CRS       {', '.join(sorted(report.systems))}",
            f"  extent    {extent}",
        ]
    lines += [f"  repaired  {line}" for line in report.repaired.lines()]
    return lines + [f"  skipped   {line}" for line in report.skipped.lines()]
