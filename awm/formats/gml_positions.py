"""Reads the numbers in GML's `pos`, `posList`, `coordinates` and `coord`."""

import math
import re
from typing import NamedTuple

import msgspec

from awm.errors import BadInput, quoted
from awm.formats.xml import Element, name_of
from awm.geometry.crs import Crs

HOLDERS = frozenset({"pos", "lowerCorner", "upperCorner", "posList", "coordinates", "coord"})

_NUMBERS = msgspec.json.Decoder(list[float])
_CLEARLY = 20


class Frame(NamedTuple):
    """What a geometry inherits from the elements around it."""

    crs: Crs | None = None
    dimension: int | None = None
    """As an ancestor declares it."""
    likely_dimension: int = 2
    """As the system or an envelope suggests it."""


def declared_dimension(element: Element) -> int | None:
    """Return the number of coordinates in a position, if the element declares it."""
    text = element.get("srsDimension") or element.get("dimension")
    if text and text.strip() not in ("2", "3", "4"):
        raise BadInput(f"srsDimension must be 2, 3 or 4, not {quoted(text)}", line=element.sourceline)
    return int(text) if text else None


def read_numbers(element: Element, name: str, frame: Frame, lenient: bool) -> tuple[list[float], list[float]]:
    """Return x and y of each position in one flat list, and the heights if there are any."""
    try:
        if name == "posList":
            numbers = _floats(element.text or "")
            dimension = frame.dimension or 0
            if not dimension or (lenient and len(numbers) % dimension):
                dimension = _listed_dimension(element, numbers, frame, lenient)
        elif name == "coordinates":
            numbers, dimension = _tuples(element, frame, lenient)
        else:
            numbers = _floats(" ".join(axis.text or "" for axis in element) if name == "coord" else element.text or "")
            dimension = len(numbers) if 1 < len(numbers) <= max(frame.dimension or 0, 3) else 0
            if lenient and not dimension:  # some writers put a whole line into one position
                dimension = frame.dimension or _listed_dimension(element, numbers, frame, lenient)
        if not dimension or len(numbers) % dimension:
            raise ValueError
        heights = numbers[2::dimension] if dimension > 2 else []
        while dimension > 2:
            del numbers[2::dimension]
            dimension -= 1
        if not math.isfinite(sum(numbers)):
            raise ValueError
    except ValueError:
        groups = "triples" if frame.dimension == 3 else "pairs"
        text = quoted("".join(element.itertext()).strip())
        raise BadInput(
            f"<{name_of(element)}> must hold {groups} of numbers, not {text}", line=element.sourceline
        ) from None
    return numbers, heights


def _floats(text: str) -> list[float]:
    if "," in text or "_" in text:
        raise ValueError
    try:
        # The JSON decoder is several times faster, and takes the usual spelling.
        return _NUMBERS.decode(f"[{text.strip().replace(' ', ',')}]")
    except msgspec.MsgspecError:
        return list(map(float, text.split()))


def _listed_dimension(element: Element, numbers: list[float], frame: Frame, lenient: bool) -> int:
    """Settle an undeclared dimension. Files get it wrong so often that their numbers have the last word."""
    likely, size = frame.likely_dimension, len(numbers)
    other = 5 - likely
    if size % other or not size:
        return likely
    if (count := element.get("count", "")).isdecimal() and len(count) < 10 and size in (2 * int(count), 3 * int(count)):
        return size // int(count)
    if not lenient or size < 2 * other:
        return likely
    if size % likely or size < 2 * likely:
        return other if other == 2 or _stride(numbers, 3) < _stride(numbers, 2) else likely
    leap = min(_stride(numbers, likely), abs(numbers[0] - numbers[1]))
    return other if _stride(numbers, other) * _CLEARLY < leap else likely


def _stride(numbers: list[float], dimension: int) -> float:
    """Measure the first step of a line. With the wrong dimension it leaps, since it mixes up the axes."""
    return abs(numbers[dimension] - numbers[0]) + abs(numbers[dimension + 1] - numbers[1])


def _tuples(element: Element, frame: Frame, lenient: bool) -> tuple[list[float], int]:
    text = (element.text or "").strip()
    decimal, within, between = element.get("decimal") or ".", element.get("cs") or ",", element.get("ts") or " "
    if (decimal, within, between) != (".", ",", " "):
        tuples = (one.strip() for one in text.split(between.strip() or None))
        text = " ".join(
            ",".join(number.replace(decimal, ".") for number in one.split(within.strip() or None)) for one in tuples
        )
    tuples_of = text.split()
    numbers = _floats(text.replace(",", " "))
    if not numbers:
        return numbers, 2
    if (dimension := len(numbers) // len(tuples_of)) < 2 or len(numbers) % len(tuples_of):
        tuples_of = re.sub(r" ?, ?", ",", " ".join(tuples_of)).split()
        dimension = len(numbers) // len(tuples_of)
    commas = {one.count(",") for one in tuples_of}
    if commas == {dimension - 1} and 2 <= dimension <= 3:
        return numbers, dimension
    if commas == {1, 2}:  # only some positions have a height
        return [float(number) for one in tuples_of for number in one.split(",")[:2]], 2
    if lenient or commas == {0}:
        return numbers, frame.dimension or (
            3 if len(numbers) == 3 else _listed_dimension(element, numbers, frame, lenient)
        )
    raise ValueError
