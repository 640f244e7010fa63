"""`nexus load`."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from nexus.commands import history, options
from nexus.commands.file_flags import NO_FLAGS, FileFlags, FileTypes, with_file_flags


@with_file_flags
def load(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Data files, plain or packed.")],
    store: Annotated[str, typer.Option(help="A file such as city.nexus, or postgresql://... It is made if need be.")],
    types: FileTypes = None,
    flags: FileFlags = NO_FLAGS,
    area: Annotated[str | None, typer.Option(help="The Augmented Area's name. By default, each file's.")] = None,
    attribution: options.Attribution = None,
    min_scale: Annotated[float | None, typer.Option(min=1, help="The area suits 1:N and coarser.")] = None,
    max_scale: Annotated[float | None, typer.Option(min=1, help="The area suits 1:N and finer.")] = None,
    keep_history: history.KeepHistory = None,
    valid_from: history.ValidFrom = None,
    valid_to: history.ValidTo = None,
) -> None:
    """Load data files into a store. Each replaces the area of its name, and what it changes is kept as history.

    Example: nexus load buildings.gml --store city.nexus --type Building
    """
    gc.set_threshold(100_000)  # a load makes millions of objects and no cycles

    from awm.errors import BadInput
    from nexus.commands.files import load_with_progress, summarize_published
    from spatial_model_server.loading import AreaSettings
    from spatial_model_server.opening import open_to_load

    if min_scale and max_scale and min_scale > max_scale:
        raise BadInput(f"--min-scale ({min_scale:g}) is above --max-scale ({max_scale:g})")
    reading = flags.parsed(types)
    settings = AreaSettings(area, attribution, min_scale, max_scale, keep_history, valid_from, valid_to)
    with open_to_load(store) as opened:
        areas = load_with_progress(opened, files, reading, settings)
    summarize_published(areas, reading)  # only now is a new store in its place
