"""Opens whatever a user names as a source: a store, or a data file."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from awm.errors import BadInput, NexusError
from awm.model import locators
from service_interface.tables import is_postgres
from service_interface.workers import supervisor
from spatial_model_server import readers, wrappers
from spatial_model_server.stores.contract import Store
from spatial_model_server.stores.drafts import draft_of
from spatial_model_server.stores.sqlite import FOR_LOADING, FORMAT, SqliteStore

STORE_ENDING = ".nexus"


def is_store(address: str) -> bool:
    """Tell a store from a data file. Ask `is_wrapped` first."""
    return is_postgres(address) or address.lower().endswith(STORE_ENDING) or FORMAT.is_file(Path(address))


def is_wrapped(address: str, *, names_layers: bool = False, writable: bool = False) -> bool:
    """Tell whether an address names something to wrap.

    A database's address means its tables if layers are named, and else its store if it has one or names one.
    """
    if not is_postgres(address):
        return wrappers.is_service(address)
    from spatial_model_server.stores import postgis

    return not postgis.is_meant(address, names_layers=names_layers, writable=writable)


def default_name(address: str) -> str:
    """Name a server after what it serves."""
    if is_postgres(address):
        from spatial_model_server.stores import postgis

        return locators.name_from(postgis.name_of(address))
    without_ending = Path(address.removesuffix(STORE_ENDING))
    is_data = not is_store(address) or without_ending.is_file()
    return locators.name_from(readers.stem_of(without_ending) if is_data else Path(address).stem)


def _path_of(address: str) -> Path:
    if "://" in address:
        raise BadInput(
            f"a store is a file, such as city{STORE_ENDING}, or a postgresql:// address, "
            f"not a {address.partition(':')[0]} address"
        )
    if Path(address).is_dir():
        raise BadInput(f"{address} is a folder; a store is a file, such as city{STORE_ENDING}")
    return Path(address)


@contextmanager
def open_store(address: str, *, create: bool = False) -> Iterator[Store]:
    """Open a store. A file that is created here is removed again if the block fails while it is still empty."""
    if is_postgres(address):
        from spatial_model_server.stores import postgis

        with closing(postgis.PostgisStore(address)) as shared:
            shared.prepare(create=create)
            yield shared
        return
    path = _path_of(address)
    is_new = not path.exists()
    if is_new and not create:
        raise BadInput(f"there is no store {address}; make one with `nexus load FILE --store {address}`")
    if not (is_new or create or path.stat().st_size):
        raise BadInput(f"{address} is an empty file, and no store")
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(SqliteStore(path)) as store:
        try:
            yield store
        except BaseException:
            if is_new and store.is_empty():
                store.close()
                path.unlink()
            raise


@contextmanager
def open_to_load(address: str) -> Iterator[Store]:
    """Open a store for a load. A new one comes into being only if the load ends without an error."""
    if is_postgres(address):
        from spatial_model_server.stores import postgis

        with closing(postgis.PostgisStore(address)) as shared:
            yield shared
        return
    path = _path_of(address)
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(SqliteStore(path, settings=FOR_LOADING)) if path.exists() else draft_of(path) as store:
        yield store


@contextmanager
def open_source(address: str, fill: Callable[[Store, Path], None], *, writable: bool = False) -> Iterator[Store]:
    """Open a store, or load a data file into one with `fill`.

    A data file's store is temporary, unless it takes writes: those must outlive the process, so that store
    is kept beside the file and is used from then on.
    """
    with ExitStack() as stack:
        kept = address
        if not is_store(address):
            kept = _lasting_store(address, writable) or (
                stack.enter_context(tempfile.TemporaryDirectory(prefix="nexus-")) + "/data"
            )
            if not Path(kept).exists():
                with draft_of(Path(kept)) as draft:
                    fill(draft, Path(address))
            elif not writable:  # for a worker that was replaced, and may have missed a change
                with open_to_load(kept) as store, suppress(NexusError, OSError):
                    fill(store, Path(address))
        yield stack.enter_context(open_store(kept, create=writable))


def for_this_worker(address: str, *, writable: bool) -> str:
    """The first worker loads and watches a data file. The others are given the store that it has made."""
    if supervisor.current().is_first or is_store(address):
        return address
    return _lasting_store(address, writable) or address


def _lasting_store(data_file: str, writable: bool) -> str | None:
    """Return where a data file's store is kept, if it must outlive this process."""
    if writable:
        return data_file + STORE_ENDING
    crew = supervisor.current().crew
    return str(crew.folder / "data") if crew else None
