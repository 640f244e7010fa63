"""Attribute values. They are JSON's: text, numbers, truth values, lists, maps and null.

A time is ISO 8601 text, so it passes through every format unchanged.
"""

import math
import re
from datetime import UTC, datetime
from typing import Any

from awm import limits
from awm.errors import BadInput, quoted

Attributes = dict[str, Any]

_INTEGER = re.compile(r"[+-]?[0-9]{1,400}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_DATE_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[+-][0-9]{2}:[0-9]{2})?")
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_TYPE_NAMES = {str: "string", bool: "boolean", int: "integer", float: "number", type(None): "null"}


def type_of(value: object) -> str:
    """Name a value's type as AWML does. Lists and maps are `json`."""
    return name_of_type(type(value))


def name_of_type(kind: type) -> str:
    return _TYPE_NAMES.get(kind, "json")


def common_type(first: str, second: str) -> str:
    """Name the narrowest type that holds the values of both."""
    if first == second or second == "null":
        return first
    if first == "null":
        return second
    return "number" if {first, second} == {"integer", "number"} else "string"


def fits(value: object, type_name: str) -> bool:
    """Tell whether a value is of a type of the Standard Class Schema."""
    actual = type_of(value)
    if type_name == "dateTime":
        return isinstance(value, str) and bool(_DATE_TIME.fullmatch(value)) and as_time(value) is not None
    if type_name == "strings" and isinstance(value, list):
        return len(value) > 1 and all(isinstance(item, str) for item in value)
    return actual == type_name or (actual, type_name) in (("integer", "number"), ("string", "strings"))


def check_nesting(value: object, what: str) -> None:
    """Refuse lists and maps that are nested deeper than any real ones, before code recurses into them."""
    deepest, level = limits.current().nesting, [value]
    for _ in range(deepest + 1):
        if not (nests := [one for one in level if isinstance(one, dict | list)]):
            return
        level = [inner for one in nests for inner in (one.values() if isinstance(one, dict) else one)]
    raise BadInput(limits.stated("nesting", f"{what} is nested more than {deepest} deep"))


def as_number(text: str) -> int | float | None:
    """Read a finite decimal number, as an integer if it is written as one. Anything else gives None."""
    text = text.strip()
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NUMBER.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    return None


def as_boolean(text: str) -> bool | None:
    """Read `true`, `false`, `1` or `0`. Anything else gives None."""
    return _BOOLEANS.get(text.strip().lower())


def as_time(text: str) -> datetime | None:
    """Read an ISO 8601 date or time, in UTC unless it names a zone. Anything else gives None."""
    text = text.strip()
    if text[4:5] != "-" or text[7:8] != "-":
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def from_text(text: str, type_name: str, attribute: str) -> Any:
    """Read an attribute's text as a value of a simple type."""
    value: Any
    match type_name:
        case "string" | "strings":
            return text
        case "null":
            return None
        case "integer" | "number":
            value = as_number(text)
        case "boolean":
            value = as_boolean(text)
        case "dateTime":
            time = as_time(text)
            value = text.strip() if fits(text.strip(), "dateTime") else time and time.isoformat()
        case _:
            raise BadInput(f"attribute {attribute!r} has the unknown type {quoted(type_name)}")
    if not fits(value, type_name):
        raise BadInput(f"attribute {attribute!r} must be of type {type_name}, not {quoted(text)}")
    return value
