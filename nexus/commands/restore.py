"""`nexus restore`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def restore(
    backup: Annotated[Path, typer.Argument(help="What `nexus backup` made.")],
    to: Annotated[str, typer.Argument(metavar="TARGET", help="The store or the data folder to make.")],
    replace: Annotated[bool, typer.Option("--replace", help="Put the backup in place of what is there.")] = False,
) -> None:
    """Restore a backup. A store may be served meanwhile; a folder's service must be stopped.

    Example: nexus restore backups/city-monday.nexus city.nexus --replace
    """
    from awm.errors import BadInput, Conflict
    from service_interface import backups
    from spatial_model_server.backups import restore as restore_store

    target = Path(to)
    if backup.is_dir() and ("://" in to or target.is_file()):
        raise BadInput(f"{backup} is the backup of a data folder, so it cannot become a store")
    if backup.is_file() and target.is_dir():
        raise BadInput(f"{to} is a folder, and {backup} is the backup of a store")
    if target.is_dir() and any(target.iterdir()) and not backups.databases_in(target):
        raise Conflict(f"{to} holds other files, and no data of a service; it was left as it is")
    if not replace and backups.databases_in(target):
        raise Conflict(f"{to} exists already; --replace puts the backup in its place")
    if backup.is_dir():
        with backups.appearing(target.resolve(), replace=replace) as hidden:
            backups.copy_folder(backup, hidden)
    else:
        restore_store(backup, to, replace=replace)
    print(f"Restored {backup}.", file=sys.stderr)
