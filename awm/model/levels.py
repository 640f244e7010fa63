"""The floors that an object is on."""

import math
import re

from awm.model.values import as_number

_RANGE = re.compile(r"\s*(-?[0-9]{1,3})\s*-\s*(-?[0-9]{1,3})\s*")
_MOST_LEVELS = 300


def levels_of(value: object) -> tuple[float, ...]:
    """Read a `level`: a number, a list, or text that lists numbers and ranges. What is not a level is left out.

    >>> levels_of(2), levels_of("0;-0.5"), levels_of("-1-1"), levels_of("roof")
    ((2.0,), (-0.5, 0.0), (-1.0, 0.0, 1.0), ())
    """
    if value is None:
        return ()
    found: set[float] = set()
    for word in map(str, value) if isinstance(value, list) else re.split("[;,]", str(value)):
        if span := _RANGE.fullmatch(word):
            low, high = sorted(map(int, span.groups()))
            found.update(range(low, high + 1))
        elif (number := as_number(word)) is not None:
            found.add(number)
    return tuple(sorted(float(level) for level in found if abs(level) <= _MOST_LEVELS))


def is_on(levels: tuple[float, ...], level: float) -> bool:
    """Tell whether something is on a level. No levels mean the ground, and a few steps make no other floor.

    >>> is_on((), 0), is_on((-0.3,), 0), is_on((0, 1), 2)
    (True, True, False)
    """
    return any(math.fabs(own - level) < 0.5 for own in levels or (0,))
