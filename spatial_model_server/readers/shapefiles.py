"""The files beside a Shapefile, and the code page of its table, which they often leave out or get wrong."""

import re
import struct
from itertools import islice
from pathlib import Path

from awm.errors import BadInput
from spatial_model_server.readers.decoding import SUPERSETS, check_encoding, chunks_of, guess_encoding

# A dBASE header's mark for no code page, and the one that writers set whatever they write.
_UNTOLD_CODE_PAGES = (0, 87)
_MOST_CHUNKS_TO_CHECK = 8


def beside(path: Path, ending: str) -> Path | None:
    return next((file for file in map(path.with_suffix, (ending, ending.upper())) if file.is_file()), None)


def table_encoding(path: Path, given: str | None, warnings: list[str]) -> str | None:
    """Name the encoding of a Shapefile's text. None leaves it to GDAL, which knows the marks in a table's header."""
    if not (table := beside(path, ".dbf")):
        warnings.append(f"{path.name} has no .dbf file beside it, so its objects have no attributes")
        return None
    if given:
        return given
    with table.open("rb") as file:
        header_bytes, mark = struct.unpack("<8xH19xB", file.read(30).ljust(30, b"\0"))
    declared, rows = _declared(path), chunks_of(table, header_bytes)
    if not declared and mark in _UNTOLD_CODE_PAGES:
        return guess_encoding(rows, f"{path.name} has no .cpg file that names its encoding", warnings)
    sample = [chunk for chunk in islice(rows, _MOST_CHUNKS_TO_CHECK) if not chunk.isascii()]
    if declared == "utf-8":
        return guess_encoding(sample, f"{path.name} says that it is UTF-8 but is not", warnings)
    if sample and guess_encoding(sample, "", []) == "utf-8":
        warnings.append(f"{path.name} says that it is {declared or 'in a code page'} but is UTF-8, and was read so")
        return "utf-8"
    return declared and SUPERSETS.get(declared, declared)


def _declared(path: Path) -> str | None:
    """Esri writes 1252, ANSI 1252, 88591 or ISO 88591. GeoServer's file ends in .cst."""
    if not (file := beside(path, ".cpg") or beside(path, ".cst")):
        return None
    name = file.read_text("utf-8-sig", "ignore").strip()
    name = re.sub(r"(?i)^(?:ISO ?)?8859-?", "iso8859-", name)
    name = re.sub(r"(?i)^(?:ANSI |OEM )?(?=\d)", "cp", name)
    try:
        return check_encoding(name)
    except BadInput:
        return None
