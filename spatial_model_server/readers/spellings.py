"""Numbers, dates and truth values as people write them. A column is read in the one way that fits all its cells."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from functools import lru_cache, partial
from typing import Any

from anyascii import anyascii

Reading = Callable[[str], Any]
"""Gives a text's value, or None if the text is not written that way."""

_BLANKS = frozenset({"", "-", "–", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "\\n", "?"})
_NO_VALUE = re.compile(r"#[a-z/0]+[!?]|[-+]?inf(inity)?")  # a spreadsheet's errors, such as #DIV/0!
_NEGATIVE = re.compile(r"\((.*\d[.,]\d+)\)|(.*\d[.,]\d+)-")  # as accountants write it
_PLAIN_SIGNS = str.maketrans("０１２３４５６７８９．，－＋−", "0123456789.,-+-")
_LONGEST_INTEGER = 15  # a longer run of digits is a key, and would not survive a JSON reader
_CODE = re.compile(r"post(al)?code|postleitzahl|postinumero|postnr|^(zip|plz|cap|cep)(code)?\d?$|phone|^(tel|fax)$")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:T|,?\s+)(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_DATES = [
    re.compile(pattern + _CLOCK, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
        r"(?P<first>\d\d?)([-/])(?P<other>\d\d?)\2(?P<year>\d{4})",
        rf"(?P<first>\d\d?)/(?P<other>\d\d?)/{_YEAR}",
        rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -]{_MONTH},?[ -]{_YEAR}",
        rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
    )
]
_ANGLE = re.compile(
    r"([NSEW])?\s*([-+])?(\d+(?:\.\d+)?)\s*[°º]?\s*(?:(?<=[°º ])(\d+(?:\.\d+)?)\s*['′’]?\s*"
    r"(?:(?<=['′’ ])(\d+(?:\.\d+)?)\s*(?:[\"″”]|'')?)?)?\s*([NSEW])?",
    re.IGNORECASE,
)


@lru_cache(maxsize=8192)
def folded(name: str) -> str:
    """Reduce a column's name to what stays the same however it is typed."""
    return re.sub(r"[^a-z0-9]", "", anyascii(name).lower())


def is_code(name: str) -> bool:
    """Tell whether a column's name says that its digits are no quantity."""
    return bool(_CODE.search(folded(name)))


def is_blank(text: str) -> bool:
    """Tell whether a text stands for a missing number or date."""
    return text.lower() in _BLANKS or bool(_NO_VALUE.fullmatch(text.lower()))


def _plain_number(text: str) -> str:
    text = text if text.isascii() else text.translate(_PLAIN_SIGNS)
    negative = text.endswith((")", "-")) and _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def _number_reading(decimal: str, groups: str) -> Reading:
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+"
    mark = re.escape(decimal)
    pattern = re.compile(rf"-?(?:{whole})|[-+]?(?:{whole})?{mark}\d+(?:[eE][-+]?\d+)?|-?\d[eE][-+]\d+", re.ASCII)
    plain = str.maketrans({**dict.fromkeys(groups), decimal: "."})

    def read(text: str) -> int | float | None:
        if not pattern.fullmatch(text := _plain_number(text)):
            return None
        digits = (text := text.translate(plain)).lstrip("-")
        if digits.isdigit():
            return int(text) if len(digits) <= _LONGEST_INTEGER else None
        return number if math.isfinite(number := float(text)) else None

    return read


def read_date(text: str, day_first: bool) -> str | None:
    """Write a date, or a date with a time, as ISO 8601.

    >>> read_date("3.1.2024", False), read_date("1/3/2024 4:05 PM", False), read_date("03-Jan-24", True)
    ('2024-01-03', '2024-01-03T16:05:00', '2024-01-03')
    """
    if not (found := next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)):
        return None
    parts = found.groupdict()
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["other"])[:: 1 if day_first else -1]
    year = int(parts["year"]) + (0 if len(parts["year"]) == 4 else 1900 if parts["year"] >= "69" else 2000)
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"].lower()) + 1
    try:
        day = date(year, month, int(parts["day"]))
        return day.isoformat() if parts["hour"] is None else _with_time(day, parts)
    except ValueError:
        return None


def _with_time(day: date, parts: dict[str, Any]) -> str:
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"][0] in "pP")
    time = datetime(day.year, day.month, day.day, hour, int(parts["minute"]), int(parts["second"] or 0))
    zone = (parts["zone"] or "").replace(":", "")
    zone = f"{zone[:3]}:{zone[3:] or '00'}" if zone[1:].isdigit() else zone and "Z"
    return time.isoformat() + (parts["fraction"] or "").replace(",", ".") + zone


def read_coordinate(text: str) -> float | None:
    """Read a coordinate with either decimal mark, or as degrees, minutes and seconds.

    >>> read_coordinate("24,94"), read_coordinate("6.672.000,5"), read_coordinate("60°30′ S")
    (24.94, 6672000.5, -60.5)
    """
    text = _plain_number(text)
    try:
        number = float(text.replace(",", "."))
        return number if math.isfinite(number) else None
    except ValueError:
        pass
    if (grouped := READINGS["."](text) or READINGS[","](text)) is not None:
        return float(grouped)
    if not (found := _ANGLE.fullmatch(text.replace(",", "."))):
        return None
    before, sign, degrees, minutes, seconds, after = found.groups("")
    if max(float(minutes or 0), float(seconds or 0)) >= 60:
        return None
    angle = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -angle if sign == "-" or (before or after).upper() in ("S", "W") else angle


READINGS: dict[str, Reading] = {
    "boolean": lambda text: {"true": True, "false": False}.get(text.lower()),
    ".": _number_reading(".", ", '’\xa0\u202f\u2009"),
    ",": _number_reading(",", ". '’\xa0\u202f\u2009"),
    "dmy": partial(read_date, day_first=True),
    "mdy": partial(read_date, day_first=False),
}


class Evidence:
    """The readings that fit every text of a column so far, and a text on which two of them disagree."""

    def __init__(self, readings: Iterable[str] = READINGS) -> None:
        self.fitting = list(readings)
        self.disputed: str | None = None
        self.has_values = False

    def add(self, texts: Iterable[str]) -> None:
        for text in texts:
            if not self.fitting:
                return
            if is_blank(text):
                continue
            values = {name: value for name in self.fitting if (value := READINGS[name](text)) is not None}
            self.fitting, self.has_values = list(values), True
            if len(values) < 2:
                self.disputed = None
            elif self.disputed is None and len(set(values.values())) > 1:
                self.disputed = text
