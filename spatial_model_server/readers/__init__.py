"""One reader for each file format. A new format is a module with a `read` function, and a line in `formats`."""

import tempfile
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path

from awm.errors import BadInput
from spatial_model_server.readers import archives, formats
from spatial_model_server.readers.contract import Batch, Options, Report
from spatial_model_server.readers.decoding import as_plain_xml
from spatial_model_server.readers.formats import stem_of
from spatial_model_server.readers.mapper import Mapper

__all__ = ["read", "stem_of"]

Reader = Callable[[Path, Options, Mapper, Report], Iterator[Batch]]


def read(path: Path, options: Options, report: Report) -> Iterator[Batch]:
    """Read a data file, or each one in an archive, with the reader that its content calls for."""
    if not path.exists():
        is_address = str(path).startswith(("http:", "https:"))
        raise BadInput("an address is no file; download it first" if is_address else f"there is no file {path}")
    if path.is_dir() and not formats.is_geodatabase(path):
        raise BadInput(f"{path} is a folder, not a file; name the files in it, or pack it as a zip")
    if not path.is_file() and not path.is_dir():
        raise BadInput(f"{path} is a pipe or a device, not a file")
    return _batches(path, options, report)


def _batches(path: Path, options: Options, report: Report) -> Iterator[Batch]:
    mapper = Mapper(options)
    with tempfile.TemporaryDirectory(prefix="nexus-") as scratch:
        for file in archives.data_files(path, Path(scratch), report.warnings):
            module, is_xml = formats.format_of(file)
            if is_xml:
                file = as_plain_xml(
                    file, options.spelling.encoding, Path(tempfile.mkdtemp(dir=scratch)), report.warnings
                )
            # Readers are imported when they are used, since each brings heavy libraries.
            reader: Reader = import_module(f"{__name__}.{module}").read
            report.share_read = None
            for batch in reader(file, options, mapper, report):
                yield Batch(batch.records, batch.crs.swapped()) if options.swap_axes else batch
    mapper.finish(path.name, report.warnings)
