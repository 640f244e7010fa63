"""Tracks as tables, with a fix in each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from awm.errors import BadInput, quoted
from awm.formats.phones import METRES_PER_SECOND
from awm.geometry.cleaning import DECIMALS
from awm.geometry.metres import Floats
from nexus.replay import columns, times
from nexus.replay.columns import Cells
from nexus.replay.track import Hints, Track, amount_in, heading_in, number_in
from spatial_model_server.readers.spellings import folded, is_blank, read_coordinate
from spatial_model_server.readers.tables import PAIRS, SHAPES, Table, read_table

_SPEEDS = {
    **dict.fromkeys(("sog", "speedknots", "speedkn", "speedkts"), "knots"),
    **dict.fromkeys(("speedms", "speedmps"), "ms"),
    **dict.fromkeys(("speedkmh", "speedkph"), "kmh"),
    "speedmph": "mph",
}
_HEADINGS = ("cog", "course", "bearing", "heading")
_NAMES = ("vesselname", "shipname", "vehiclename", "name")
_TWO_NUMBERS = re.compile(r"(?:POINT\s*Z?M?)?[\s(\[]*([-+.\deE]+)[\s,;]+([-+.\deE]+)", re.IGNORECASE)
_AIS_NO_SPEED_KNOTS = 102.3
_AIS_COURSE_WRAP = 409.6


def read_track_table(path: Path, hints: Hints) -> Track:
    table = read_table(path, hints.spelling)
    place = _place_columns(table, hints)
    rows = list(table.texts())
    cells = [[_text(row.cells[n]) for row in rows] for n in range(len(table.header))]
    if table.find("Type of mobile") is not None:  # the Danish Maritime Authority's AIS files put the day first
        hints = replace(hints, spelling=replace(hints.spelling, date_order=hints.spelling.date_order or "dmy"))
    own, (when, form) = columns.id_column(table, cells, hints), columns.time_columns(table, cells, hints)
    track = Track(notes=[*table.warnings, _account(table, own, when, place)])
    fields: dict[str, Sequence[Any]] = {**_positions(table, cells, place, hints), **_measures(table, cells)}
    if when:
        written = cells[when[0]] if len(when) == 1 else list(map(times.joined, *(cells[n] for n in when)))
        fields["time"] = times.read_times(written, form, hints, track.notes)
    if own is not None:
        fields["id"] = list(map(_id, cells[own]))
    is_vehicle = own is not None and folded(table.header[own]).endswith(columns.VEHICLE_IDS)
    shared = {"id": hints.id or path.stem, "type": hints.type or ("Vehicle" if is_vehicle else None)}
    each = (shared | dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True))
    track.read(zip((row.line for row in rows), each, strict=True))
    if own is None and track.dated and 2 * len({fix.time_s for fix in track.fixes}) <= len(track.fixes):
        track.notes.append("many rows have the same time; if they are of several objects, pass --id-column")
    return track


def _text(cell: Any) -> str:
    text = str(cell)
    return "" if not text[-1:].isdigit() and is_blank(text) else text


def _account(table: Table, own: int | None, when: list[int], place: list[int]) -> str:
    found = {"id": [] if own is None else [own], "time": when, "position": place}
    said = (f"{what} from {' and '.join(table.header[n] for n in used)}" for what, used in found.items() if used)
    return ", ".join(said) + ("; all rows are one object's" if own is None else "")


def _id(cell: str) -> str | None:
    """A data frame with a gap in a column of whole numbers writes 17 as 17.0."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdecimal() else cell or None


def _place_columns(table: Table, hints: Hints) -> list[int]:
    """Return the columns of the longitude and the latitude, or the one that holds both."""
    given, found = (hints.lon_column, hints.lat_column), table.axes() or (None, None)
    lon, lat = (columns.named(table, name) if name else at for name, at in zip(given, found, strict=True))
    if lon is not None and lat is not None:
        return [lon, lat]
    if (both := table.find(*SHAPES, *PAIRS)) is not None and not any(given):
        return [both]
    if sum(number_in(name) is not None for name in table.header) > 1:
        raise BadInput(f"{table.name} has no header; add a first line that names its columns, such as id,time,lon,lat")
    raise BadInput(
        f"{table.name} has no longitude and latitude among its columns {quoted(', '.join(table.header))}; "
        "name them with --lon-column and --lat-column"
    )


def _positions(table: Table, cells: Cells, place: list[int], hints: Hints) -> dict[str, list[float | str]]:
    """A cell that is no coordinate stays as it is, so that its row's fault can quote it."""
    texts: Cells = [cells[n] for n in place]
    if len(place) == 1:
        pairs = [found.groups() if (found := _TWO_NUMBERS.match(cell)) else (cell, cell) for cell in texts[0]]
        texts = [[pair[axis] for pair in pairs] for axis in (0, 1)][:: PAIRS.get(folded(table.header[place[0]]), 1)]
    places = np.array([list(map(read_coordinate, axis)) for axis in texts], dtype=float).T
    for axis, (name, negative) in enumerate((("E/W", "W"), ("N/S", "S"))):
        if (side := table.find(name)) is not None:
            flipped = np.array([cell.upper() == negative for cell in cells[side]], dtype=bool)
            places[flipped, axis] = -np.abs(places[flipped, axis])
    numbers = _in_degrees(places, table, hints).T.tolist()
    return {
        name: [number if abs(number) < np.inf else cell for number, cell in zip(*axis, strict=True)]
        for name, *axis in zip(("lon", "lat"), numbers, texts, strict=True)
    }


def _in_degrees(places: Floats, table: Table, hints: Hints) -> Floats:
    if hints.crs:
        known = ~np.isnan(places).any(axis=1)
        points = shapely.points(places[known][:, :: -1 if hints.crs.northing_first else 1])
        places[known] = np.round(shapely.get_coordinates(hints.crs.to_wgs84(points)), DECIMALS)
    elif 2 * (np.abs(places) > 360).any(axis=1).sum() > len(places):
        raise BadInput(f"the coordinates of {table.name} are not degrees; name their CRS with --crs")
    return places


def _measures(table: Table, cells: Cells) -> dict[str, list[Any]]:
    """Read what else a row says of its fix."""
    found: dict[str, list[Any]] = {}
    if (n := table.find(*_SPEEDS)) is not None:
        found["speed_ms"] = [_speed_ms(cell, folded(table.header[n])) for cell in cells[n]]
    if (n := table.find(*_HEADINGS)) is not None:
        found["heading"] = list(map(_ais_course if folded(table.header[n]) == "cog" else heading_in, cells[n]))
    if (n := table.find("accuracy_m", "accuracy", "horizontal_accuracy")) is not None:
        found["accuracy_m"] = list(map(amount_in, cells[n]))
    if (n := table.find(*_NAMES)) is not None:
        found["name"] = [cell or None for cell in cells[n]]
    return found


def _speed_ms(cell: str, column: str) -> float | None:
    if (speed := amount_in(cell)) is None or (column == "sog" and speed >= _AIS_NO_SPEED_KNOTS):
        return None
    return round(speed * METRES_PER_SECOND[_SPEEDS[column]], 3)


def _ais_course(cell: str) -> float | None:
    """The US Coast Guard's files hold AIS's 12-bit course as a signed number."""
    course = number_in(cell)
    return heading_in(f"{course + _AIS_COURSE_WRAP:.1f}" if course and course < 0 else cell)
