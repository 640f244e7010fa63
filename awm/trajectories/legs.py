"""Stretches of even motion, straight in longitude and latitude."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from awm.errors import TooLarge
from awm.geometry.metres import GEOD, Floats
from awm.model.objects import Array, Mask
from awm.time.periods import Periods, keys, spans

_FINEST_DEGREES = 0.01
"""Over this much, a leg lies within centimetres of its chord."""
_MOST_PIECES = 256
_MOST_FINE_LEGS = 3_000_000


@dataclass(frozen=True)
class Legs:
    """Sorted by object and time. None crosses the antimeridian, and a fix on its own is a leg of no duration."""

    owners: Array
    first: Floats
    """Rows of time, longitude and latitude."""
    last: Floats
    foreseen: Floats
    """The speed and heading that a predicted leg was made from. A recorded leg's speed is NaN here."""

    @classmethod
    def between(cls, owners: Array, first: Floats, last: Floats, foreseen: Floats | None = None) -> Legs:
        """Make legs that go the short way round."""
        legs = cls(owners, first, last, np.full((len(owners), 2), np.nan) if foreseen is None else foreseen)
        if not (around := np.abs(last[:, 1] - first[:, 1]) > 180).any():
            return legs
        legs = legs.take(rows := np.repeat(np.arange(len(owners)), around + 1))
        before = np.flatnonzero(around[rows])[::2]
        start, end = legs.first[before], legs.last[before]
        edge = np.copysign(180, start[:, 1])
        end[:, 1] += 2 * edge
        share = (edge - start[:, 1]) / np.where(end[:, 1] == start[:, 1], 1, end[:, 1] - start[:, 1])
        legs.last[before] = legs.first[before + 1] = _blend(start, end, share)
        legs.last[before, 1], legs.first[before + 1, 1] = edge, -edge
        return legs

    @classmethod
    def concat(cls, parts: Sequence[Legs]) -> Legs:
        columns = zip(*((part.owners, part.first, part.last, part.foreseen) for part in parts), strict=True)
        legs = cls(*map(np.concatenate, columns))
        return legs.take(np.lexsort((legs.last[:, 0], legs.first[:, 0], legs.owners)))

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, which: Array | slice) -> Legs:
        return Legs(self.owners[which], self.first[which], self.last[which], self.foreseen[which])

    @property
    def predicted(self) -> Mask:
        return ~np.isnan(self.foreseen[:, 0])

    @property
    def durations_s(self) -> Floats:
        return self.last[:, 0] - self.first[:, 0]

    @cached_property
    def bounds(self) -> Floats:
        first, last = self.first[:, 1:], self.last[:, 1:]
        return np.hstack([np.minimum(first, last), np.maximum(first, last)])

    @cached_property
    def _geodesics(self) -> tuple[Floats, Floats]:
        # pyproj takes an array of one number for that number, so two more are added.
        lon, lat, to_lon, to_lat = (np.append(one, [0, 0]) for one in (*self.first[:, 1:].T, *self.last[:, 1:].T))
        out, back, way_m = (np.asarray(column)[:-2] for column in GEOD.inv(lon, lat, to_lon, to_lat))
        return way_m, (out + ((back - out) % 360 - 180) / 2) % 360

    @property
    def lengths_m(self) -> Floats:
        return self._geodesics[0]

    @cached_property
    def speeds_ms(self) -> Floats:
        """A fix on its own has none."""
        measured = self.lengths_m / np.where(self.durations_s > 0, self.durations_s, np.nan)
        return np.where(self.predicted, self.foreseen[:, 0], measured)

    @cached_property
    def headings(self) -> Floats:
        """Degrees clockwise from north, halfway along. An object at rest has none."""
        headings = np.where(self.predicted, self.foreseen[:, 1], self._geodesics[1])
        return np.where(self.speeds_ms > 0, headings, np.nan)

    def at(self, shares: Floats) -> Floats:
        """Return the time and the position at a share of each leg."""
        return _blend(self.first, self.last, shares)

    def shares(self, times_s: Floats | float) -> Floats:
        """Say how much of each leg has passed at a time."""
        return np.clip((times_s - self.first[:, 0]) / np.where(self.durations_s > 0, self.durations_s, 1), 0, 1)

    def cut(self, starts_s: Floats | float, ends_s: Floats | float) -> Legs:
        """Cut each leg to an interval that it meets."""
        first = self.at(self.shares(starts_s))
        last = self.at(np.where(self.last[:, 0] <= ends_s, 1, self.shares(ends_s)))
        first[:, 0], last[:, 0] = np.maximum(self.first[:, 0], starts_s), np.minimum(self.last[:, 0], ends_s)
        return Legs(self.owners, first, last, self.foreseen)

    def periods(self, starts: Floats | None = None, ends: Floats | None = None) -> Periods:
        """Return the times of the legs, or of a range of shares of each. A range that runs backwards is empty."""
        if starts is None or ends is None:
            return Periods.of(self.owners, self.first[:, 0], self.last[:, 0])
        starts, ends = np.maximum(starts, 0), np.minimum(ends, 1)
        legs = self.take(real := starts <= ends)
        return Periods.of(legs.owners, legs.at(starts[real])[:, 0], legs.at(ends[real])[:, 0])

    def during(self, periods: Periods) -> tuple[Array, Legs]:
        """Cut the legs to periods, and say to which period each piece belongs."""
        firsts = np.searchsorted(keys(self.owners, self.last[:, 0]), keys(periods.owners, periods.starts_s))
        ends = np.searchsorted(keys(self.owners, self.first[:, 0]), keys(periods.owners, periods.ends_s), "right")
        which, rows = spans(firsts, ends)
        pieces = self.take(rows).cut(periods.starts_s[which], periods.ends_s[which])
        # A leg that only touches a period adds nothing. At an instant, the leg that follows counts.
        instant = (periods.starts_s == periods.ends_s)[which]
        keep = np.where(instant, rows == ends[which] - 1, pieces.durations_s > 0)
        return which[keep], pieces.take(keep)

    def fine(self) -> Legs:
        """Split long legs, so that each piece can stand for its chord."""
        degrees = np.abs(self.last[:, 1:] - self.first[:, 1:]).max(axis=1, initial=0)
        counts = np.clip(np.ceil(degrees / _FINEST_DEGREES), 1, _MOST_PIECES).astype(np.intp)
        if (counts == 1).all():
            return self
        if counts.sum() > _MOST_FINE_LEGS:
            raise TooLarge("there is too much motion to measure distances on; ask for less time or fewer objects")
        rows, numbers = spans(np.zeros_like(counts), counts)
        legs = self.take(rows)
        first, last = (legs.at((numbers + step) / counts[rows]) for step in (0, 1))
        return Legs(legs.owners, first, last, legs.foreseen)


def _blend(first: Floats, last: Floats, shares: Floats) -> Floats:
    """The ends come out exactly, so that the periods of one leg and the next touch."""
    return np.where(shares[:, None] >= 1, last, first + (last - first) * shares[:, None])
