"""`nexus load`."""

from pathlib import Path
from typing import Annotated

import typer

from nexus.commands.options import Attribution, FileCrs, FileType


def load(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    store: Annotated[str, typer.Option(help="The store, such as city.nexus. It is made if need be.")],
    file_type: FileType = None,
    crs: FileCrs = None,
    area: Annotated[str | None, typer.Option(help="The Augmented Area's name. By default, each file's.")] = None,
    attribution: Attribution = None,
    min_scale: Annotated[float | None, typer.Option(min=1, help="The area suits 1:N and coarser.")] = None,
    max_scale: Annotated[float | None, typer.Option(min=1, help="The area suits 1:N and finer.")] = None,
) -> None:
    """Load data files into a store. Each replaces the area of its name.

    Example: nexus load buildings.geojson --store city.nexus --type Building
    """
    from awm.errors import BadInput
    from nexus.commands.files import file_options, load_files
    from spatial_model_server.loading import AreaSettings
    from spatial_model_server.opening import open_store

    if min_scale and max_scale and min_scale > max_scale:
        raise BadInput(f"--min-scale ({min_scale:g}) is above --max-scale ({max_scale:g})")
    options = file_options(file_type, crs)
    with open_store(store, create=True) as opened:
        load_files(opened, files, options, AreaSettings(area, attribution, min_scale, max_scale))
