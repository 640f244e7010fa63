"""Unpacks compressed files and archives into a scratch folder, and finds the data files in them."""

import bz2
import errno
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from awm.errors import BadInput
from spatial_model_server.readers import formats
from spatial_model_server.readers.contract import listed
from spatial_model_server.readers.decoding import start_of

_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, tarfile.TarError, RuntimeError)
_DEEPEST = 4
# What travels beside data without being data: indexes, schemas, styles, pictures and notes.
_COMPANIONS = re.compile(
    r".*\.(dbf|shx|prj|cpg|cst|qpj|qix|sbn|sbx|shp\.xml|xsd|gfs|qml|qmd|sld|lyr|png|jpe?g|tiff?|gif"
    r"|mid|map|id|dat|ind|csvt)",
    re.IGNORECASE,
)
# Code lists, metadata, schemas and styles use GML's namespace too.
_ROOTS_ABOUT_DATA = (
    *("Dictionary", "MD_Metadata", "MI_Metadata", "metadata", "GetRecordByIdResponse", "FC_FeatureCatalogue"),
    *("schema", "StyledLayerDescriptor", "WFS_Capabilities"),
)


def data_files(path: Path, scratch: Path, warnings: list[str], depth: int = 0) -> Iterator[Path]:
    """Yield the file itself, or else the data files that are packed in it."""
    if path.is_dir() or (folder := _unpacked(path, scratch)) is None:
        yield path
        return
    if depth >= _DEEPEST:
        raise BadInput(f"{path.name} is packed more than {_DEEPEST} times over")
    files = sorted(file for file in folder.rglob("*") if file.is_file() or formats.is_geodatabase(file))
    files = [file for file in files if not formats.is_geodatabase(file.parent)]
    data = files if len(files) == 1 else [file for file in files if _is_data(file)]
    if not data:
        raise BadInput(f"{path.name} holds no data file, only {listed([file.name for file in files]) or 'folders'}")
    if others := [file.name for file in files if file not in data and not _COMPANIONS.fullmatch(file.name)]:
        warnings.append(
            f"in {path.name}, these do not look like data with a geometry and were not read: {listed(others)}"
        )
    for file in data:
        yield from data_files(file, scratch, warnings, depth + 1)
    shutil.rmtree(folder)


def _is_data(file: Path) -> bool:
    """Among several files, the notes, metadata and code lists are told from data by their start."""
    ending = file.suffix.lower()
    if ending not in formats.ENDINGS:
        return False
    if ending == ".xml":
        root = formats.xml_root(start := start_of(file))
        return root in ("osm", "awml", "kml", "gpx") or ("opengis.net/gml" in start and root not in _ROOTS_ABOUT_DATA)
    if ending == ".json":
        return bool(re.search(r'"(features|coordinates|arcs)"', start_of(file)))
    if ending in (".txt", ".csv", ".tsv", ".xlsx"):
        from spatial_model_server.readers.tables import read_table

        try:
            return read_table(file).has_geometry
        except BadInput:
            return ending != ".txt"  # its reader will say what is wrong
    return True


def _unpacked(path: Path, scratch: Path) -> Path | None:
    """Unpack one layer into a new folder. A file that is not packed gives None."""
    with path.open("rb") as file:
        start = file.read(262)
    opener = next((opener for mark, opener in _COMPRESSED.items() if start.startswith(mark)), None)
    if not (opener or start.startswith(b"PK\x03\x04") or start[257:] == b"ustar"):
        return None
    folder = Path(tempfile.mkdtemp(dir=scratch))
    try:
        if opener:
            with opener(path) as content:
                _save(content, folder, path.stem if path.suffix.lower() in formats.PACKED_ENDINGS else path.name)
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                if "xl/workbook.xml" in archive.namelist():
                    return None
                if {"mimetype", "content.xml"} <= set(archive.namelist()):
                    raise BadInput(f"{path.name} is an OpenDocument file; save it as .xlsx or as CSV")
                for member in (member for member in archive.infolist() if not member.is_dir()):
                    with archive.open(member) as content:
                        _save(content, folder, member.filename)
        else:
            with tarfile.open(path) as tar:
                for entry in (entry for entry in tar if entry.isfile()):
                    _save(tar.extractfile(entry), folder, entry.name)
    except (*_DAMAGE, ValueError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # such as a full disk
            raise
        raise BadInput(f"{path.name} cannot be unpacked: {error}") from None
    return folder


def _save(content: IO[bytes] | None, folder: Path, name: str) -> None:
    """Write a member below the folder, whatever its name says. What macOS adds to archives is left out."""
    parts = [part for part in PurePosixPath(name.replace("\\", "/").replace(":", "_")).parts if part.strip("./")]
    if content and parts and parts[0] != "__MACOSX" and not parts[-1].startswith(("._", ".DS_Store")):
        target = folder.joinpath(*parts)
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            shutil.copyfileobj(content, file, 2**20)
