"""Backs up a store of any kind to a file, and restores it. The file is itself a store."""

import tempfile
from contextlib import closing
from pathlib import Path

from awm.errors import BadInput, Conflict
from service_interface.backups import appearing, copy_database, refuse_address
from service_interface.tables import is_postgres
from spatial_model_server import opening
from spatial_model_server.stores.copying import copy_store
from spatial_model_server.stores.sqlite import FORMAT, SqliteStore


def back_up(address: str, backup: Path) -> None:
    """Copy a store as it is at one moment, with its history and the keys of its writes."""
    if backup.is_dir():
        raise BadInput(f"{backup} is a folder, and a store's backup is a file, such as {backup / 'monday.nexus'}")
    with appearing(backup) as hidden:
        if is_postgres(address):
            with opening.open_store(address) as store, opening.open_to_load(str(hidden)) as copy:
                copy_store(store, copy)
        else:
            _copy_file(Path(address), hidden)


def restore(backup: Path, address: str, *, replace: bool) -> None:
    """Make a store hold what a backup does. A sound one is replaced in one transaction, even while it is served."""
    if not is_postgres(address) and not (replace and _is_sound(Path(address))):
        with appearing(Path(address), replace=replace) as hidden:
            _copy_file(backup, hidden)
        return
    with tempfile.TemporaryDirectory(prefix="nexus-") as scratch:
        _copy_file(backup, Path(scratch, "backup"))  # opening an older format upgrades it, so the backup is not opened
        with opening.open_store(f"{scratch}/backup") as copy, opening.open_to_load(address) as store:
            if not (replace or store.is_empty()):
                raise Conflict("the store exists already, and was left as it is")
            copy_store(copy, store, replace=replace)


def _copy_file(source: Path, target: Path) -> None:
    refuse_address(source)
    if not source.exists():
        raise BadInput(f"there is no store or folder {source}")
    if not FORMAT.is_file(source):
        raise BadInput(f"{source} is not a Nexus store")
    FORMAT.check_version(source)
    copy_database(source, target)
    SqliteStore(target).close()


def _is_sound(path: Path) -> bool:
    if not FORMAT.is_file(path):
        return False
    try:
        with closing(SqliteStore(path)) as store:
            return store.is_sound()
    except BadInput:
        return False
