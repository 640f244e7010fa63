"""One reader for each file format. A new format is a module with a `read` function, and a line in `_READERS`."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from awm.errors import BadInput
from spatial_model_server.readers.contract import Batch, Options, Reader, Report

# Readers are imported when they are used, since each brings heavy libraries.
_READERS = {
    ".osm": "osm",
    ".osm.gz": "osm",
    ".osm.bz2": "osm",
    ".pbf": "osm",
    ".geojson": "geojson",
    ".json": "geojson",
}


def read(path: Path, options: Options, report: Report) -> Iterator[Batch]:
    """Read a data file with the reader that its name calls for."""
    if not path.is_file():
        raise BadInput(f"{path} is a folder, not a file" if path.is_dir() else f"there is no file {path}")
    for ending, module in _READERS.items():
        if path.name.lower().endswith(ending):
            reader: Reader = import_module(f"{__name__}.{module}").read
            return reader(path, options, report)
    raise BadInput(f"{path.name} is in no known format; the known endings are {', '.join(_READERS)}")


def stem_of(path: Path) -> str:
    """Return a file's name without the endings that tell its format."""
    endings = [ending for ending in _READERS if path.name.lower().endswith(ending)]
    return (path.name[: -len(endings[0])] if endings else path.stem).removesuffix(".osm")
