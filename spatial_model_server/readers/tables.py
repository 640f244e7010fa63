"""Tables as people save them: delimited text in any encoding, and Excel workbooks.

`read_table` finds the header and gives typed rows. It knows nothing of objects, so tracks are read with it too.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain, islice, product
from pathlib import Path
from typing import Any, NamedTuple

from awm.errors import BadInput, quoted
from spatial_model_server.readers import spellings
from spatial_model_server.readers.contract import Spelling
from spatial_model_server.readers.decoding import encoding_of, open_text
from spatial_model_server.readers.spellings import READINGS, Evidence, folded

_DEGREES = (
    *product(("longitude", "lon", "lng", "long"), ("latitude", "lat")),
    *(("longitud", "latitud"), ("longitudine", "latitudine"), ("langengrad", "breitengrad")),
)
_GRID = (("x", "y"), ("easting", "northing"), ("eastings", "northings"), ("rechtswert", "hochwert"))
_VAGUE = (("east", "north"), ("ostwert", "nordwert"), ("e", "n"), ("lange", "breite"), ("laenge", "breite"))
SHAPES = ("wkt", "geometry", "geom", "thegeom", "wktgeom", "geomwkt", "geometrywkt", "shape", "geometrie", "wkb")
PAIRS = {"lonlat": 1, "lnglat": 1, "latlon": -1, "latlng": -1, "latlong": -1, "geopoint": -1, "geopoint2d": -1}
"""Columns that hold both coordinates, and the step that puts the longitude first."""

_AROUND_AXIS = re.compile(r"^(?:decimal|gps|geo|point|pos|coord|wgs84)|(?:wgs84|deg(?:rees)?|dd|coord(?:inate)?)+$")
_DIGIT = re.compile(r"\d")
_DELIMITERS = (",", ";", "\t", "|")
_HEAD_ROWS = 60
_CHUNK_ROWS = 5_000
_FLAGS = {".": "--decimal . or --decimal ,", "dmy": "--date-order dmy or --date-order mdy"}

csv.field_size_limit(2**31 - 1)  # a country's outline is one cell


class Row(NamedTuple):
    """A row's line in the file, and a value for each column of the header. An empty cell is None."""

    line: int
    cells: list[Any]


@dataclass
class Table:
    """A header, and rows that are read from the file each time they are asked for."""

    name: str
    header: list[str]
    """Trimmed, never empty, and distinct."""
    _lines: Callable[[], Iterator[Row]]
    _header_line: int
    _spelling: Spelling
    _usual_decimal: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def has_geometry(self) -> bool:
        """Tell whether the header has the usual names for coordinates or shapes."""
        return _has_geometry(self.header)

    def find(self, *names: str) -> int | None:
        """Return the position of the first of these columns that is there, in any case and punctuation."""
        own = [folded(name) for name in self.header]
        exact = (self.header.index(name) for name in names if name in self.header)
        return next(
            chain(exact if len(names) == 1 else (), (own.index(f) for f in map(folded, names) if f in own)), None
        )

    def axes(self, *, grid: bool = False) -> tuple[int, int] | None:
        """Return the positions of the longitude and the latitude, or else of x and y. `grid` prefers those."""
        return _axes(self.header, grid)

    def texts(self) -> Iterator[Row]:
        """Yield the rows as they are written. Empty rows and repeats of the header are left out."""
        width, written = len(self.header), None
        for line, cells in self._lines():
            if line == self._header_line:
                written = cells
            elif line > self._header_line and cells != written and any(cell != "" for cell in cells):
                if any(cell != "" for cell in cells[width:]):
                    raise BadInput(
                        f"{self.name} has {len(cells)} cells in this row and {width} in its header; "
                        "a cell that holds the delimiter, such as a decimal comma, needs quotes",
                        line=line,
                    )
                yield Row(line, cells[:width] + [""] * (width - len(cells)))

    def rows(
        self, *, text: Collection[int] = (), coordinates: Collection[int] = (), shape: int | None = None
    ) -> Iterator[Row]:
        """Yield the rows with numbers, truth values and ISO 8601 dates, where a whole column is of one of these.

        The columns in `text` stay text. Those in `coordinates` give a float, or None where a cell is none.
        Rows with no digit there or in the column `shape`, such as one of units, have no say in the columns' types.
        """
        readings = self._readings({*text, shape}, coordinates, [*coordinates] if shape is None else [shape])
        for line, cells in self.texts():
            yield Row(line, [None if cell == "" else read(cell) for read, cell in zip(readings, cells, strict=True)])

    def _readings(
        self, text: Collection[int | None], coordinates: Collection[int], place: list[int]
    ) -> list[Callable[[Any], Any]]:
        columns = [
            Evidence(() if n in text or spellings.is_code(name) else READINGS) for n, name in enumerate(self.header)
        ]
        rows = (row for row in self.texts() if all(_DIGIT.search(str(row.cells[n])) for n in place))
        while chunk := [row.cells for row in islice(rows, _CHUNK_ROWS)]:
            for evidence, cells in zip(columns, zip(*chunk, strict=True), strict=True):
                evidence.add(cell for cell in dict.fromkeys(cells) if isinstance(cell, str))
        # One file has one way of writing, so a column that is clear settles those that are not.
        habits = Counter(column.fitting[0] for column in columns if len(column.fitting) == 1)
        for n in coordinates:
            if columns[n].disputed:  # thousands are not grouped in a column of degrees
                habits["," if "," in str(columns[n].disputed) else "."] += 1
        # Between commas, and beside coordinates with points, "4,10" is a list.
        has_points = self._usual_decimal == "." and any(columns[n].fitting == ["."] for n in coordinates)
        for column in columns if (self._spelling.decimal or "." * has_points) == "." else ():
            column.fitting = [] if column.fitting == [","] else column.fitting
        return [
            _coordinate if n in coordinates else self._reading(name, column, habits)
            for n, (name, column) in enumerate(zip(self.header, columns, strict=True))
        ]

    def _reading(self, name: str, column: Evidence, habits: Counter[str]) -> Callable[[Any], Any]:
        if not column.fitting:
            return _text
        if not column.has_values:
            return lambda cell: cell
        chosen = column.fitting
        if column.disputed:
            given = [way for way in chosen if way in (self._spelling.decimal, self._spelling.date_order)]
            usual = [way for way in chosen if way == self._usual_decimal]
            chosen = given or [way for way in chosen if habits[way]] or usual or chosen
            if len(chosen) > 1:
                line = next(row.line for row in self.texts() if column.disputed in row.cells)
                values = " or ".join(str(READINGS[way](column.disputed)) for way in chosen)
                raise BadInput(
                    f"{quoted(column.disputed)} in column {name!r} of {self.name} may mean {values}; "
                    f"say which with {_FLAGS[chosen[0]]}",
                    line=line,
                )
        read = lru_cache(maxsize=1024)(READINGS[chosen[0]])
        return lambda cell: read(cell) if isinstance(cell, str) else cell


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else str(cell).lower()


def _coordinate(cell: Any) -> float | None:
    return spellings.read_coordinate(cell) if isinstance(cell, str) else float(cell)


def read_table(path: Path, spelling: Spelling | None = None) -> Table:
    """Read delimited text, or a workbook's first sheet with coordinates."""
    tables = read_tables(path, spelling or Spelling())
    return next((table for table in tables if table.has_geometry), tables[0])


def read_tables(path: Path, spelling: Spelling, known: Sequence[str] = ()) -> list[Table]:
    """Read delimited text as one table, or a workbook as one for each sheet. `known` names help to find headers."""
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadInput(f"{path.name} is an old or an encrypted Excel file; save it as plain .xlsx or as CSV")
    if start.startswith(b"PK\x03\x04"):
        from spatial_model_server.readers import workbooks

        found = [_table(name, partial(_sheet_rows, path, name), spelling, known) for name in workbooks.sheets(path)]
    else:
        found = [_delimited(path, spelling, known)]
    if not (tables := [table for table in found if table]):
        raise BadInput(f"{path.name} is empty")
    return tables


def _sheet_rows(path: Path, sheet: str) -> Iterator[Row]:
    from spatial_model_server.readers import workbooks

    return (Row(line, cells) for line, cells in enumerate(workbooks.rows(path, sheet), 1))


def _delimited(path: Path, spelling: Spelling, known: Sequence[str]) -> Table | None:
    warnings: list[str] = []
    encoding = encoding_of(path, spelling.encoding, warnings)

    def merit(delimiter: str) -> tuple[bool, int, int]:
        head = list(islice(_split(path, encoding, delimiter, strict=False), _HEAD_ROWS))
        cells = header.cells if (header := _header_row(head, known)) else []
        alike = sum(len(row.cells) == len(cells) > 1 for row in head)
        return _is_header(cells, known), alike, len(cells)

    delimiter = max(_DELIMITERS, key=merit)
    table = _table(path.name, partial(_split, path, encoding, delimiter), spelling, known)
    return table and replace(table, warnings=warnings, _usual_decimal="." if delimiter == "," else None)


def _split(path: Path, encoding: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    with open_text(path, encoding) as file:
        ended = False

        def lines() -> Iterator[str]:
            nonlocal ended
            yield from file
            ended = True

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        line = 1
        for cells in reader:
            if ended and strict:  # the reader looked past the last line for the end of a cell
                raise BadInput(f"{path.name} has a quote that is never closed", line=line)
            yield Row(line, [_unwrapped(cell.strip(" \t\r\n\xa0\ufeff\u200b\x1a\0")) for cell in cells])
            line = reader.line_num + 1


def _unwrapped(cell: str) -> str:
    """Take off what keeps a spreadsheet from reading text as a number or a formula."""
    if not cell.startswith(("=", "'")):
        return cell.replace("\r\n", "\n")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if re.match(r"'(?:[-=+@]|\d+$)", cell) else cell


def _table(name: str, lines: Callable[[], Iterator[Row]], spelling: Spelling, known: Sequence[str]) -> Table | None:
    head = list(islice(lines(), _HEAD_ROWS))
    if (header := _header_row(head, known)) is None:
        return None
    names: list[str] = []
    for number, cell in enumerate(header.cells, 1):
        own = " ".join(str(cell).split()) or f"column{number}"
        own = own.lstrip("# ") or own if number == 1 else own
        names.append(f"{own}_{number}" if own in names else own)
    return Table(name, names, lines, header.line, spelling)


def _header_row(head: list[Row], known: Sequence[str]) -> Row | None:
    """The header names a geometry's columns, or else is the first row as full as the rows usually are."""
    filled = {row.line: sum(cell != "" for cell in row.cells) for row in head}
    rows = [row for row in head if filled[row.line]]
    if not rows:
        return None
    usual = Counter(filled[row.line] for row in reversed(rows)).most_common(1)[0][0]
    full = [row for row in rows if filled[row.line] >= usual]
    named = (row for row in chain(full[:1], rows) if _is_header(row.cells, known))
    return next(named, full[0])


def _is_header(cells: list[Any], known: Sequence[str]) -> bool:
    return set(map(folded, known)) <= {folded(str(cell)[:200]) for cell in cells} if known else _has_geometry(cells)


def _has_geometry(names: Sequence[Any]) -> bool:
    return _axes(names) is not None or any(folded(str(name)[:80]) in (*SHAPES, *PAIRS) for name in names)


def _axes(names: Sequence[Any], grid: bool = False) -> tuple[int, int] | None:
    plain = [re.sub(r"\s*[(\[].*", "", str(name)) if len(str(name)) < 80 else "" for name in names]
    whole = [_AROUND_AXIS.sub("", folded(name)) for name in plain]
    # As in stop_lat, or Site Longitude.
    last = [folded(re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name.strip())[-1]) for name in plain]
    searches = [(_DEGREES, whole), (_DEGREES, last), (_GRID, whole), (_VAGUE, whole), (_GRID, last)]
    for pairs, own in searches[2:] + searches[:2] if grid else searches:
        for x, y in pairs:
            if x in own and y in own:
                return own.index(x), own.index(y)
    return None
