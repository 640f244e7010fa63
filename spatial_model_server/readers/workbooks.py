"""The cells of Excel workbooks, as they are shown."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any

import openpyxl

from awm.errors import BadInput


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with closing(book):
                yield book
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        LookupError,
        ValueError,
        TypeError,
        SyntaxError,
        OSError,
    ) as error:
        raise BadInput(f"{path.name} is not a readable Excel workbook: {error}") from None


def sheets(path: Path) -> list[str]:
    """List the sheets' names."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def rows(path: Path, sheet: str) -> Iterator[list[Any]]:
    """Yield every row. A cell is text, a number or a truth value, and an empty one is empty text."""
    with _opened(path) as book:
        book[sheet].reset_dimensions()  # some writers state a wrong size
        for row in book[sheet].iter_rows():
            yield [_shown(cell) for cell in row]


def _shown(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, datetime) and value.time() == datetime.min.time() and "h" not in cell.number_format.lower():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch(r"00+", cell.number_format):  # how a postcode keeps its zeros
        return str(value).zfill(len(cell.number_format))
    return value if isinstance(value, int | float) else str(value)
