"""Conditions on attributes."""

from __future__ import annotations

import operator
import re
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from awm.model.objects import Mask, Objects
from awm.model.values import as_boolean, as_number, as_time
from awm.query.conditions.accents import without_accents
from awm.query.conditions.logic import Condition


@dataclass(frozen=True)
class AttributeCondition(Condition):
    """A test of one attribute. A missing attribute fails it, and a list passes if any of its items does."""

    attribute: str

    def matches(self, objects: Objects) -> Mask:
        values = (attributes.get(self.attribute) for attributes in objects.attributes)
        return np.fromiter(map(self._passes, values), dtype=bool, count=len(objects))

    def _passes(self, value: Any) -> bool:
        if isinstance(value, list):
            return any(map(self._passes, value))
        return value is not None and not isinstance(value, dict) and self.test(value)

    @abstractmethod
    def test(self, value: str | float | bool) -> bool:
        """Test a single value."""


COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "equal": operator.eq,
    "notEqual": operator.ne,
    "less": operator.lt,
    "lessOrEqual": operator.le,
    "greater": operator.gt,
    "greaterOrEqual": operator.ge,
}


@dataclass(frozen=True)
class Compare(AttributeCondition):
    """Compares an attribute with a literal, which is read as the attribute's own type."""

    comparison: str
    literal: str

    @cached_property
    def _readings(self) -> tuple[Any, Any, Any]:
        return as_boolean(self.literal), as_number(self.literal), as_time(self.literal)

    def test(self, value: str | float | bool) -> bool:
        boolean, number, time = self._readings
        mine: Any
        theirs: Any
        if not isinstance(value, str):
            mine, theirs = value, boolean if isinstance(value, bool) else number
        elif time and (moment := as_time(value)):
            mine, theirs = moment, time
        elif number is not None and self.comparison not in ("equal", "notEqual"):
            # Much real data holds numbers as text. Equality stays textual, so postcode 00100 is not 100.
            mine, theirs = as_number(value), number
        else:
            mine, theirs = value, self.literal
        if mine is None or theirs is None:
            return self.comparison == "notEqual"
        return bool(COMPARISONS[self.comparison](mine, theirs))


@dataclass(frozen=True)
class In(AttributeCondition):
    """True if the attribute equals one of the literals."""

    literals: tuple[str, ...]

    @cached_property
    def _readings(self) -> list[set[Any]]:
        readers: list[Callable[[str], Any]] = [str, as_boolean, as_number, as_time]
        return [set(map(read, self.literals)) - {None} for read in readers]

    def test(self, value: str | float | bool) -> bool:
        texts, booleans, numbers, times = self._readings
        if isinstance(value, str):
            return value in texts or (bool(times) and as_time(value) in times)
        return value in (booleans if isinstance(value, bool) else numbers)


@dataclass(frozen=True)
class Like(AttributeCondition):
    """Matches text against a pattern: `%` is any run of characters, `_` is one, and `\\` escapes them."""

    pattern: str
    match_case: bool = False
    match_accents: bool = True

    @cached_property
    def _expression(self) -> re.Pattern[str]:
        runs = [""]
        for token in re.findall(r"\\.|.", self._plain(self.pattern), re.DOTALL):
            if token == "%":
                runs.append("")
            else:
                runs[-1] += "." if token == "_" else re.escape(token[-1])
        # Each middle run takes its first occurrence for good, so no pattern can backtrack without end.
        middle = "".join(f"(?>.*?{run})" for run in runs[1:-1])
        text = runs[0] + middle + (f".*{runs[-1]}" if len(runs) > 1 else "")
        return re.compile(text, re.DOTALL | (0 if self.match_case else re.IGNORECASE))

    def test(self, value: str | float | bool) -> bool:
        text = str(value).lower() if isinstance(value, bool) else str(value)
        return bool(self._expression.fullmatch(self._plain(text)))

    def _plain(self, text: str) -> str:
        return text if self.match_accents else without_accents(text)


@dataclass(frozen=True)
class IsNull(Condition):
    """True if the attribute is missing or null."""

    attribute: str

    def matches(self, objects: Objects) -> Mask:
        missing = (attributes.get(self.attribute) is None for attributes in objects.attributes)
        return np.fromiter(missing, dtype=bool, count=len(objects))
