"""Opens whatever a user names as a source: a store, or a data file."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from awm.errors import BadInput
from awm.model import locators
from spatial_model_server import readers
from spatial_model_server.stores.contract import Store
from spatial_model_server.stores.drafts import draft_of
from spatial_model_server.stores.sqlite import FOR_LOADING, FORMAT, SqliteStore

STORE_ENDING = ".nexus"


def is_store(address: str) -> bool:
    return address.lower().endswith(STORE_ENDING) or FORMAT.is_file(Path(address))


def default_name(address: str) -> str:
    """Name a server after what it serves."""
    without_ending = Path(address.removesuffix(STORE_ENDING))
    is_data = not is_store(address) or without_ending.is_file()
    return locators.name_from(readers.stem_of(without_ending) if is_data else Path(address).stem)


def _path_of(address: str) -> Path:
    if "://" in address:
        raise BadInput(f"a store is a file, such as city{STORE_ENDING}, not a {address.partition(':')[0]} address")
    if Path(address).is_dir():
        raise BadInput(f"{address} is a folder; a store is a file, such as city{STORE_ENDING}")
    return Path(address)


@contextmanager
def open_store(address: str, *, create: bool = False) -> Iterator[Store]:
    """Open a store. One that is created here is removed again if the block fails while it is still empty."""
    path = _path_of(address)
    is_new = not path.exists()
    if is_new and not create:
        raise BadInput(f"there is no store {address}; make one with `nexus load FILE --store {address}`")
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
    """Open a store for a load. A new one comes into being only if the block ends without an error."""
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
            scratch = None if writable else stack.enter_context(tempfile.TemporaryDirectory(prefix="nexus-"))
            kept = f"{scratch}/data" if scratch else address + STORE_ENDING
            if not Path(kept).exists():
                with draft_of(Path(kept)) as draft:
                    fill(draft, Path(address))
        yield stack.enter_context(open_store(kept, create=writable))
