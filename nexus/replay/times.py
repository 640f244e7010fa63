"""Times as loggers, feeds and spreadsheets write them. A column is read in the one way that fits most of its cells."""

import re
from collections.abc import Sequence
from statistics import median
from typing import Literal

from awm.errors import BadInput, quoted
from awm.time.instants import LATEST_S, MILLISECONDS_FROM, as_instant
from nexus.replay.track import Hints, number_in
from spatial_model_server.readers.spellings import read_date

Form = Literal["moment", "day", "clock", "number"]

_DAY_S = 86_400
_SERIAL_OF_1970 = 25_569
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?|Z|UTC|[+-]\d\d(:?\d\d)?)?", re.IGNORECASE)
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T _-]?(\d\d)(\d\d)(\d\d)(?!\d)")


def form_of(cell: str) -> Form | None:
    """Tell what a cell may be, as far as time goes."""
    if _CLOCK.fullmatch(cell):
        return "clock"
    if written := _iso(cell, day_first=True) or _iso(cell, day_first=False):
        return "moment" if "T" in written else "day"
    return None if number_in(cell) is None else "number"


def joined(day: str, clock: str) -> str:
    """Write a day and a time of day as one. Either may be bare digits, as in 20240313 and 93000."""
    if day.isdecimal():
        day = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    if clock.isdecimal():
        clock = ":".join(re.findall("..", clock.zfill(6)))
    return f"{re.sub(r'[T ]0?0:00(:00)?$', '', day)} {clock}" if day and clock else ""


def read_times(cells: Sequence[str], form: Form | None, hints: Hints, notes: list[str]) -> list[float | str | None]:
    """Return seconds since 1970. An empty cell gives None, and one that is no time stays as it is."""
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    if form == "clock":
        notes.append("its times name no day, so they are taken for 1 January 1970")
        return _through_midnight(cells)
    times_s = _counts(distinct) if form == "number" else _dates(distinct, hints, notes)
    return [times_s.get(cell, cell or None) for cell in cells]


def _counts(cells: list[str]) -> dict[str, float]:
    """Read a spreadsheet's days since 1900, or seconds since 1970 or any thousandth of them down to nanoseconds."""
    numbers = {cell: number for cell in cells if (number := number_in(cell)) is not None}
    usual, per_s = median(numbers.values() or [0]), 1
    # Seconds since midnight are as large, but have no such fine fractions.
    if _SERIAL_OF_1970 < usual < 2 * _SERIAL_OF_1970 and any(round(n, 3) != n for n in numbers.values()):
        return {cell: float(round((days - _SERIAL_OF_1970) * _DAY_S)) for cell, days in numbers.items()}
    while usual / per_s >= MILLISECONDS_FROM:
        per_s *= 1000
    return {cell: round(n / per_s, 6) for cell, n in numbers.items() if 0 <= n / per_s <= LATEST_S}


def _dates(cells: list[str], hints: Hints, notes: list[str]) -> dict[str, float]:
    """Where 01/02/2024 is all there is to go by, a track is more likely to last days than months."""
    plain = {cell: time_s for cell in cells if "-" in cell[4:5] and (time_s := as_instant(cell)) is not None}
    others = [cell for cell in cells if cell not in plain]
    readings = {
        order: {cell: time_s for cell in others if (time_s := as_instant(_iso(cell, order == "dmy"))) is not None}
        for order in ([hints.spelling.date_order] if hints.spelling.date_order else ["dmy", "mdy"])
    }
    most = max(map(len, readings.values()))
    fitting = {order: reading for order, reading in readings.items() if len(reading) == most}
    if len(fitting) == 1 or fitting["dmy"] == fitting["mdy"]:
        return plain | next(iter(fitting.values()))
    spans_s = {order: max(reading.values()) - min(reading.values()) for order, reading in fitting.items()}
    example = quoted(next(cell for cell, time_s in fitting["dmy"].items() if fitting["mdy"].get(cell) != time_s))
    order = min(spans_s, key=spans_s.__getitem__)
    if spans_s["dmy"] != spans_s["mdy"]:
        notes.append(f"dates such as {example} are read as {order}; if that is wrong, pass --date-order")
    elif hints.keep_times:
        raise BadInput(f"{example} may start with the day or the month; say which with --date-order dmy or mdy")
    return plain | fitting[order]


def _iso(cell: str, day_first: bool) -> str | None:
    return read_date(_COMPACT.sub(r"\1-\2-\3T\4:\5:\6", cell), day_first)


def _through_midnight(cells: Sequence[str]) -> list[float | str | None]:
    times: list[float | str | None] = []
    days, before_s = 0, 0.0
    for cell in cells:
        if (time_s := as_instant(read_date(f"1970-01-01 {cell}", True))) is None or not cell:
            times.append(cell or None)
            continue
        days += time_s < before_s - _DAY_S / 2
        times.append((before_s := time_s) + days * _DAY_S)
    return times
