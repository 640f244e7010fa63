"""What is computed for each group, and the figures from which that is merged.

A count or a sum merges by adding, and a minimum by taking the least. A maximum is kept as a negated minimum, and a
mean as a sum and a count. So objects, entries of a tree and servers' partial answers all merge in the same way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from awm.geometry.metres import Floats
from awm.model.objects import Array, Objects
from awm.model.values import as_number
from awm.statistics import sizes
from awm.time.instants import as_instant, iso

FUNCTIONS = ("count", "sum", "min", "max", "mean", "ground")
SIZES = {"area": "area_m2", "length": "length_m", "duration": "duration_s", "speed": "speed_ms"}
OF_SHAPES = {"area": sizes.areas_m2, "length": sizes.lengths_m}
OF_PATHS = ("length", "duration", "speed")

# The columns that each quantity has among the sums, after the count of objects, and among the leasts.
_PRESENT, _NUMBERS, _TIMES, _TOTAL, _SHARE = _SUMS = range(5)
_MIN, _MAX, _EARLIEST, _LATEST = _LEASTS = range(4)
# Sums of larger numbers could overflow.
_LARGEST = 1e290


class Quantity(NamedTuple):
    """An attribute, or else one of `SIZES`."""

    name: str
    is_size: bool = False


@dataclass(frozen=True)
class Measure:
    """One column of the answer."""

    function: str
    quantity: Quantity | None = None
    alias: str | None = None

    @property
    def name(self) -> str:
        if self.alias or self.quantity is None:
            return self.alias or ("ground_m2" if self.function == "ground" else self.function)
        return f"{self.function}_{SIZES[self.quantity.name] if self.quantity.is_size else self.quantity.name}"


class Figures(NamedTuple):
    """A row for each object, or for each set of objects."""

    sums: Floats
    leasts: Floats

    @classmethod
    def none(cls, count: int, quantities: Sequence[Quantity]) -> Figures:
        """Make rows that stand for no objects."""
        width = len(quantities)
        return cls(np.zeros((count, 1 + len(_SUMS) * width)), np.full((count, len(_LEASTS) * width), np.inf))

    @classmethod
    def of(cls, objects: Objects, quantities: Sequence[Quantity]) -> Figures:
        figures = cls.none(len(objects), quantities)
        figures.sums[:, 0] = 1
        for at, (name, is_size) in enumerate(quantities):
            if not is_size:
                figures._set(at, *_read([attributes.get(name) for attributes in objects.attributes]))
            elif name in OF_SHAPES:
                figures.set_sizes(at, OF_SHAPES[name](objects.geometries))
        return figures

    def take(self, rows: Array | slice) -> Figures:
        return Figures(self.sums[rows], self.leasts[rows])

    def merge(self, rows: Array, more: Figures) -> None:
        """Merge each of more rows into one of these, in place."""
        if len(rows) and (rows == rows[0]).all():  # as it is for the overall figures, and wherever nothing is grouped
            self.sums[rows[0]] += more.sums.sum(axis=0)
            self.leasts[rows[0]] = np.minimum(self.leasts[rows[0]], more.leasts.min(axis=0))
            return
        for own, theirs in zip(self.sums.T, more.sums.T, strict=True):
            own += np.bincount(rows, theirs, minlength=len(own))
        for own, theirs in zip(self.leasts.T, more.leasts.T, strict=True):
            np.minimum.at(own, rows, theirs)

    def cut(self, quantities: Sequence[Quantity], parts: Array, shares: Floats) -> None:
        """Turn objects' rows into those of their parts, in place. An attribute's sum is shared out by size."""
        for at, (name, is_size) in enumerate(quantities):
            if is_size:
                self.set_sizes(at, OF_SHAPES[name](parts))
            else:
                self._of(at).sums[:, _SHARE] *= shares

    def _of(self, at: int) -> Figures:
        """Return a view of one quantity's columns."""
        sums, leasts = 1 + at * len(_SUMS), at * len(_LEASTS)
        return Figures(self.sums[:, sums : sums + len(_SUMS)], self.leasts[:, leasts : leasts + len(_LEASTS)])

    def set_sizes(self, at: int, values: Floats) -> None:
        self._set(at, ~np.isnan(values), values, np.full(len(values), np.nan))

    def _set(self, at: int, present: Array, numbers: Floats, times_s: Floats) -> None:
        own, totals = self._of(at), np.nan_to_num(numbers)
        own.sums[:] = np.column_stack([present, ~np.isnan(numbers), ~np.isnan(times_s), totals, totals])
        own.leasts[:] = np.fmin(np.column_stack([numbers, -numbers, times_s, -times_s]), np.inf)

    def values(self, measure: Measure, quantities: Sequence[Quantity]) -> list[Any]:
        """Return a measure for each row. Where no value was there, a sum is 0 and the others are None."""
        if measure.quantity is None:
            return shown(self.sums[:, 0])
        sums, leasts = self._of(quantities.index(measure.quantity))
        if measure.function in ("count", "sum"):
            return shown(sums[:, _PRESENT if measure.function == "count" else _SHARE], measure.quantity.is_size)
        if measure.function == "mean":
            means = sums[:, _TOTAL] / np.where(sums[:, _NUMBERS] > 0, sums[:, _NUMBERS], np.nan)
            return shown(means, measure.quantity.is_size)
        columns, sign = ([_MIN, _EARLIEST], 1) if measure.function == "min" else ([_MAX, _LATEST], -1)
        numbers, times_s = sign * leasts[:, columns].T
        found = shown(numbers, measure.quantity.is_size, exact=True)
        for row in np.flatnonzero(np.isinf(numbers) & np.isfinite(times_s)).tolist():
            found[row] = iso(float(times_s[row]))
        return found

    def unused(self, measure: Measure, quantities: Sequence[Quantity]) -> int:
        """Count the values that a measure leaves out, since they are no numbers."""
        if measure.quantity is None or measure.function == "count":
            return 0
        sums = self._of(quantities.index(measure.quantity)).sums.sum(axis=0)
        times_count = measure.function in ("min", "max") and not sums[_NUMBERS]
        return int(sums[_PRESENT] - sums[_TIMES if times_count else _NUMBERS])


def shown(values: Floats, is_size: bool = False, *, exact: bool = False) -> list[Any]:
    """Make numbers plain. Sizes are cut to a thousandth, and others lose the digits that the order of adding sways."""
    values = values.round(3) if is_size else values
    whole = (np.abs(values) <= 2**53) & (values == np.floor(values))
    found: list[Any] = np.where(whole, values, 0).astype(np.int64).tolist()
    for row, value in zip(np.flatnonzero(~whole).tolist(), values[~whole].tolist(), strict=True):
        found[row] = None if not abs(value) < np.inf else value if exact or is_size else float(f"{value:.13g}")
    return found


def number_of(value: Any) -> float | None:
    """Read a value as a number, also if it is held as text."""
    if type(value) is str:
        value = as_number(value)
    return value if type(value) in (int, float) and abs(value) < _LARGEST else None


def _read(values: list[Any]) -> tuple[Array, Floats, Floats]:
    """Tell which values are there, and read them as numbers or else as times."""
    present = np.array([value is not None for value in values], dtype=bool)
    numbers = np.array(list(map(number_of, values)), dtype=float)
    times_s = np.full(len(values), np.nan)
    others = [at for at in np.flatnonzero(present & np.isnan(numbers)).tolist() if isinstance(values[at], str)]
    times_s[others] = np.array([as_instant(values[at]) for at in others], dtype=float)
    return present, numbers, times_s
