"""Finds the columns of a table that say who was where, and when."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from awm.errors import BadInput, quoted, suggest
from nexus.replay.times import Form, form_of
from nexus.replay.track import Hints
from spatial_model_server.readers.spellings import folded
from spatial_model_server.readers.tables import Table

Cells = Sequence[Sequence[str]]
"""The texts of each column."""

_VEHICLES = ("vehicle", "vessel", "ship", "boat", "bus", "taxi", "cab", "car", "truck", "train", "tram", "veh")
_THINGS = ("device", "animal", "individual", "object", "unit", "asset")
VEHICLE_IDS = (
    *("mmsi", "ssvid", "icao24"),
    *(vehicle + end for vehicle in _VEHICLES for end in ("id", "ref", "no", "number", "label")),
)
# Each list has the surest name first.
_IDS = (
    *VEHICLE_IDS,
    *(thing + "id" for thing in _THINGS),
    *("individuallocalidentifier", "imei", "trajectoryid", "trajid", "trackid", "trackfid"),
    *("userid", "personid", "driverid", "trackerid", *_VEHICLES, *_THINGS, "tracker", "user"),
    *("vid", "plate", "licenseplate", "registration", "icao", "hex", "imo", "tripid", "id", "uid", "callsign"),
)
_OF_ROWS = ("id", "uid", "objectid")
"""These often number the rows."""
_NOT_OF_OBJECTS = ("stop", "route", "line", "direction", "seg", "point", "cell", "zone", "status", "type", "dgps")
_WORDS_IN_ID = ("valid", "grid", "geoid")
_TIMES = (
    *("timestamp", "datetime", "basedatetime", "time", "t", "ts", "fixtime", "devicetime", "gpstime"),
    *("recordedat", "recordedattime", "utc", "epoch", "unixtime", "tst", "date", "zeit", "zeitstempel"),
)
_SAMPLE = 200
_HHMMSS = re.compile(r"[0-2]\d[0-5]\d[0-5]\d")


def named(table: Table, name: str) -> int:
    if (column := table.find(name)) is None:
        advice = suggest(name, table.header) or f"; it has {', '.join(table.header)}"
        raise BadInput(f"{table.name} has no column {quoted(name)}{advice}")
    return column


def id_column(table: Table, cells: Cells, hints: Hints) -> int | None:
    """Prefer a column whose values repeat: one that is merely called `id` often numbers the rows."""
    if hints.id or hints.id_column:
        return None if hints.id else named(table, hints.id_column or "")
    names = [folded(name) for name in table.header]
    # A flattened feed has names such as vehicle.vehicle.id.
    shortest_first = sorted(range(len(names)), key=lambda n: len(names[n]))
    ending = [n for own in VEHICLE_IDS for n in shortest_first if names[n].endswith(own)]
    known = [*ending, *(names.index(name) for name in _IDS if name in names)]
    for column in [*known, *(n for n, name in enumerate(names) if _may_name_objects(name))]:
        values = [cell for cell in cells[column] if cell]
        if 2 * len(values) < len(cells[column]):
            continue
        if len(set(values)) < len(values) or (column in known and names[column] not in _OF_ROWS):
            return column
    return next((column for column in known if all(cells[column]) and not _counts_up(cells[column])), None)


def _may_name_objects(name: str) -> bool:
    return name.endswith("id") and not name.endswith(_WORDS_IN_ID) and not any(word in name for word in _NOT_OF_OBJECTS)


def _counts_up(values: Sequence[str]) -> bool:
    """Numbers that count up are the rows of one track. Anything else names objects that are seen once each."""
    return all(map(str.isdecimal, values)) and bool((np.diff(np.array(values, dtype=float)) == 1).all())


def time_columns(table: Table, cells: Cells, hints: Hints) -> tuple[list[int], Form | None]:
    """Return the column of the time, or those of a day and a time of day, and the form of the whole."""
    names, forms = [folded(name) for name in table.header], list(map(_usual_form, cells))
    known = [named(table, hints.time_column)] if hints.time_column else [names.index(n) for n in _TIMES if n in names]
    days = _utc_first([n for n, name in enumerate(names) if _is_day(name, forms[n], cells[n])], names)
    clocks = _utc_first([n for n, name in enumerate(names) if _is_clock(name, forms[n], cells[n])], names)
    if hints.time_column:
        return ([days[0], *known], "moment") if days and known[0] in clocks else (known, forms[known[0]])
    pair = [days[0], clocks[0]] if days and clocks else []
    if whole := [n for n in known if forms[n] in ("moment", "number") and n not in pair]:
        return whole[:1], forms[whole[0]]
    if pair:
        return pair, "moment"
    moments = [n for n, form in enumerate(forms) if form == "moment"]
    likely = [n for n, name in enumerate(names) if "time" in name and "zone" not in name and forms[n]]
    found = [n for n in moments if n in likely] or moments or [n for n in known if any(cells[n])][:1] or likely
    if len(found := _in_utc(found, names) or found) > 1:
        choice = " or ".join(table.header[n] for n in found)
        raise BadInput(f"the time may be in {choice}; say which with --time-column")
    return found, forms[found[0]] if found else None


def _sample(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if cell]


def _usual_form(cells: Sequence[str]) -> Form | None:
    forms = Counter(map(form_of, _sample(cells)))
    return forms.most_common(1)[0][0] if forms else None


def _is_day(name: str, form: Form | None, cells: Sequence[str]) -> bool:
    if form == "moment":  # a spreadsheet gives a day as its midnight
        return all(cell.endswith("00:00:00") for cell in _sample(cells))
    return form == "day" or (form == "number" and "date" in name and {*map(len, _sample(cells))} == {8})


def _is_clock(name: str, form: Form | None, cells: Sequence[str]) -> bool:
    if form == "number" and name.endswith("time"):
        return all(_HHMMSS.fullmatch(cell.zfill(6)) for cell in _sample(cells))
    return form == "clock"


def _in_utc(columns: list[int], names: list[str]) -> list[int]:
    return [n for n in columns if "utc" in names[n] or "gmt" in names[n]]


def _utc_first(columns: list[int], names: list[str]) -> list[int]:
    plain = [n for n in columns if names[n] in ("date", "day", "datum", "time", "zeit", "uhrzeit")]
    return [*_in_utc(columns, names), *plain, *columns]
