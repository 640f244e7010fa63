"""`nexus backup`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def backup(
    source: Annotated[str, typer.Argument(help="A store, or the --data folder of a node or a location service.")],
    to: Annotated[Path, typer.Argument(metavar="BACKUP", help="The file or folder to make.")],
) -> None:
    """Back up a store or a data folder, while its service runs.

    Example: nexus backup city.nexus backups/city-monday.nexus
    """
    from service_interface.backups import appearing, copy_folder
    from spatial_model_server.backups import back_up

    if Path(source).is_dir():
        with appearing(to) as hidden:
            copy_folder(Path(source), hidden)
    else:
        back_up(source, to)
    size = sum(path.stat().st_size for path in (to.rglob("*") if to.is_dir() else [to]))
    print(f"Backed up to {to} ({size / 1e6:,.1f} MB).", file=sys.stderr)
