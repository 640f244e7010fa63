"""The floors that an object is on."""

import re
from functools import lru_cache

from awm.model.values import Attributes

_NUMBER = r"[+-]?[0-9]{1,3}(?:\.[0-9]{1,3})?"
_ITEM = re.compile(rf"\s*({_NUMBER})(?:\s*-\s*({_NUMBER}))?\s*")


def levels_of(attributes: Attributes) -> frozenset[float]:
    """Read `level` and `repeat_on`: numbers, lists and ranges. What is none of these names no level.

    >>> sorted(levels_of({"level": "-1-1;2.5"})), sorted(levels_of({"level": -2, "repeat_on": "-4--3"}))
    ([-1.0, 0.0, 1.0, 2.5], [-4.0, -3.0, -2.0])
    """
    return _parse(f"{attributes.get('level', '')};{attributes.get('repeat_on', '')}"[:200])


@lru_cache(maxsize=1024)
def _parse(text: str) -> frozenset[float]:
    levels: set[float] = set()
    for item in re.split(r"[;,\[\]']", text):
        if found := _ITEM.fullmatch(item):
            low, high = sorted(float(end) + 0.0 for end in (found[1], found[2] or found[1]))
            levels |= {low, high, *(float(n) for n in range(int(low), int(high) + 1) if low < n < high)}
    return frozenset(levels)
