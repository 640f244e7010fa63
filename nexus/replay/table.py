"""Tracks as tables: finds the columns of the id, the time and the position."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from awm.errors import BadInput, quoted, suggest
from awm.formats.phones import METRES_PER_SECOND
from awm.geometry.cleaning import DECIMALS
from awm.time.instants import as_instant
from nexus.replay.track import Hints, Track
from spatial_model_server.readers.spellings import folded, is_blank, read_coordinate, read_date
from spatial_model_server.readers.tables import Row, Table, read_table

_THINGS = ("vehicle", "vessel", "ship", "bus", "taxi", "car", "device", "animal", "individual", "object", "unit")
_VEHICLES = ("mmsi", "icao24", *(thing + end for thing in _THINGS[:6] for end in ("id", "ref", "no", "number")))
_IDS: tuple[str, ...] = (*_VEHICLES, *(thing + "id" for thing in _THINGS[6:]))
_IDS += ("individuallocalidentifier", "imei", "trajectoryid")
_IDS += ("trajid", "trackid", "trackfid", "userid", "personid", "trackerid", *_THINGS, "tracker", "user", "tripid")
_IDS += ("id", "uid", "callsign")
_TIMES: tuple[str, ...] = (
    "timestamp",
    "datetime",
    "basedatetime",
    "time",
    "t",
    "ts",
    "fixtime",
    "devicetime",
    "gpstime",
    "recordedat",
)
_TIMES += ("recordedattime", "utc", "epoch", "unixtime", "date", "zeit", "zeitstempel")
_SPEEDS = {"sog": "knots", "speedknots": "knots", "speedkn": "knots", "speedms": "ms", "speedmps": "ms"}
_SPEEDS |= {"speedkmh": "kmh", "speedkph": "kmh", "speedmph": "mph"}
_HEADINGS = ("cog", "course", "bearing", "heading")
_NAMES = ("vesselname", "shipname", "vehiclename", "name")
_SERIAL_OF_1970 = 25_569
_AIS_NO_SPEED_KNOTS = 102.3
_AIS_COURSE_WRAP = 409.6


def read_track_table(path: Path, hints: Hints) -> Track:
    table = read_table(path, hints.spelling)
    lon, lat = _axes(table, hints)
    texts = list(table.texts())
    own = None if hints.id else _named(table, hints.id_column) if hints.id_column else _id_column(table, texts)
    times = [_named(table, hints.time_column)] if hints.time_column else _time_columns(table, texts)
    speed, heading, accuracy = table.find(*_SPEEDS), table.find(*_HEADINGS), table.find("accuracy_m", "accuracy")
    name = table.find(*_NAMES)
    typed = {lon, lat, *times[:1], speed, heading, accuracy}
    rows = list(table.rows(text=[n for n in range(len(table.header)) if n not in typed], coordinates=(lon, lat)))
    kind = hints.type or ("Vehicle" if own is not None and folded(table.header[own]) in _VEHICLES else None)
    serial = len(times) == 1 and _are_serial_days([row.cells[times[0]] for row in rows])
    readers: dict[str, Callable[[list[Any]], Any]] = {
        "id": lambda cells: hints.id or path.stem if own is None else _id(cells[own]),
        "type": lambda _: kind,
        "time": lambda cells: _time([cells[n] for n in times], serial=serial),
        "speed_ms": lambda cells: None if speed is None else _speed_ms(cells[speed], folded(table.header[speed])),
        "heading": lambda cells: None if heading is None else _heading(cells[heading], folded(table.header[heading])),
        "accuracy_m": lambda cells: None if accuracy is None else _amount(cells[accuracy]),
        "name": lambda cells: None if name is None else cells[name],
    }
    track = Track(notes=[*table.warnings, _account(table, own, times, lon, lat)])
    track.read(
        (
            row.line,
            {
                "lon": written.cells[lon] if x is None else x,
                "lat": written.cells[lat] if y is None else y,
                **{field: read(row.cells) for field, read in readers.items()},
            },
        )
        for row, written, (x, y) in zip(rows, texts, _positions(table, rows, lon, lat, hints), strict=True)
    )
    return track


def _account(table: Table, own: int | None, times: list[int], lon: int, lat: int) -> str:
    columns = {"id": [] if own is None else [own], "time": times, "position": [lon, lat]}
    said = (f"{what} from {' and '.join(table.header[n] for n in found)}" for what, found in columns.items() if found)
    return ", ".join(said) + ("; all rows are one object's" if own is None else "")


def _named(table: Table, name: str) -> int:
    if (column := table.find(name)) is None:
        advice = suggest(name, table.header) or f"; it has {', '.join(table.header)}"
        raise BadInput(f"{table.name} has no column {quoted(name)}{advice}")
    return column


def _axes(table: Table, hints: Hints) -> tuple[int, int]:
    found = table.axes() or (None, None)
    lon, lat = (
        _named(table, n) if n else at for n, at in zip((hints.lon_column, hints.lat_column), found, strict=True)
    )
    if lon is None or lat is None:
        raise BadInput(
            f"{table.name} has no longitude and latitude among its columns {quoted(', '.join(table.header))}; "
            "name them with --lon-column and --lat-column"
        )
    return lon, lat


def _id_column(table: Table, rows: list[Row]) -> int | None:
    """Prefer a column whose values repeat: one that is merely called `id` often numbers the rows."""
    names = [folded(name) for name in table.header]
    known = [names.index(name) for name in _IDS if name in names]
    for column in [*known, *(n for n, name in enumerate(names) if name.endswith("id") and name != "valid")]:
        values = [row.cells[column] for row in rows if row.cells[column] != ""]
        if len(set(values)) < len(values) or (values and column in known and names[column] not in ("id", "uid")):
            return column
    # Numbers that count up are the rows of one track. Anything else names objects that are seen once each.
    for column in known:
        values = [str(row.cells[column]) for row in rows]
        if not all(map(str.isdecimal, values)) or (np.diff(np.array(values, dtype=float)) != 1).any():
            return column
    return None


def _time_columns(table: Table, rows: list[Row]) -> list[int]:
    """Return the column of the time, or those of a date and a time of day."""
    samples = [[row.cells[n] for row in rows[:200] if row.cells[n] != ""] for n in range(len(table.header))]

    def mostly(column: int, test: Callable[[Any], Any]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in samples[column]) > len(samples[column])

    def is_moment(cell: Any) -> bool:
        return isinstance(cell, str) and "T" in (read_date(cell, True) or read_date(cell, False) or "")

    day, clock = table.find("date", "day", "datum"), table.find("time", "zeit", "uhrzeit")
    if day is not None and clock is not None and mostly(clock, lambda cell: ":" in str(cell) and not is_moment(cell)):
        return [day, clock]
    if (named := table.find(*_TIMES)) is not None:
        return [named]
    dated = [n for n in range(len(samples)) if mostly(n, is_moment)]
    likely = [n for n, name in enumerate(map(folded, table.header)) if "time" in name and "zone" not in name]
    found = [n for n in dated if n in likely] or dated or [n for n in likely if mostly(n, as_instant)]
    if len(found) > 1:
        raise BadInput(
            f"the time may be in {' or '.join(table.header[n] for n in found)}; say which with --time-column"
        )
    return found


def _are_serial_days(cells: list[Any]) -> bool:
    """Tell a spreadsheet's days since 1900 from seconds since midnight, which have no such fine fractions."""
    numbers = [cell for cell in cells if type(cell) in (int, float)]
    return any(round(n, 3) != n for n in numbers) and all(_SERIAL_OF_1970 < n < 2 * _SERIAL_OF_1970 for n in numbers)


def _id(cell: str | None) -> str | None:
    """A data frame with a gap in a column of whole numbers writes 17 as 17.0."""
    return cell[:-2] if cell and cell.endswith(".0") and cell[:-2].isdecimal() else cell


def _time(cells: list[Any], *, serial: bool) -> Any:
    """A column with one cell that is no time comes as text, so each cell gets a second reading."""
    if not cells or any(cell is None or is_blank(str(cell)) for cell in cells):
        return None
    text = cells[0] if len(cells) == 1 else f"{str(cells[0])[:10]} {cells[1]}"
    if not isinstance(text, str):
        return round((text - _SERIAL_OF_1970) * 86_400) if serial else text
    readings = {read_date(text, day_first) for day_first in (True, False)} - {None}
    return readings.pop() if len(readings) == 1 else text


def _positions(table: Table, rows: list[Row], lon: int, lat: int, hints: Hints) -> list[list[float | None]]:
    places = np.array([(row.cells[lon], row.cells[lat]) for row in rows], dtype=float).reshape(-1, 2)
    if hints.crs:
        known = ~np.isnan(places).any(axis=1)
        points = shapely.points(places[known][:, :: -1 if hints.crs.northing_first else 1])
        places[known] = np.round(shapely.get_coordinates(hints.crs.to_wgs84(points)), DECIMALS)
    elif 2 * (np.abs(places) > 360).any(axis=1).sum() > len(places):
        raise BadInput(f"the coordinates of {table.name} are not degrees; name their CRS with --crs")
    return [[value if np.isfinite(value) else None for value in place] for place in places.tolist()]


def _amount(cell: Any) -> float | None:
    number = read_coordinate(cell) if isinstance(cell, str) else cell
    return float(number) if isinstance(number, int | float) and number >= 0 else None


def _speed_ms(cell: Any, column: str) -> float | None:
    if (speed := _amount(cell)) is None or (column == "sog" and speed >= _AIS_NO_SPEED_KNOTS):
        return None
    return round(speed * METRES_PER_SECOND[_SPEEDS[column]], 3)


def _heading(cell: Any, column: str) -> float | None:
    """AIS writes 360 or 511 for unknown, and the US Coast Guard's files hold its 12-bit course as a signed number."""
    if column == "cog" and type(cell) in (int, float) and cell < 0:
        cell = round(cell + _AIS_COURSE_WRAP, 1)
    heading = _amount(cell)
    return heading if heading is not None and heading < 360 else None
