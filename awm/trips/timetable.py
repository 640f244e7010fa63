"""A trip with a time for each vertex, and when it is near a place along its own way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from awm.geometry.metres import Floats, between_m
from awm.model.objects import Array
from awm.time.periods import Periods


@dataclass(frozen=True)
class Timetable:
    """The object moves evenly from vertex to vertex. Before the first time its position is unknown."""

    lonlat: Floats
    times_s: Floats

    @classmethod
    def joined(cls, parts: Sequence[Timetable]) -> Timetable:
        return cls(np.vstack([one.lonlat for one in parts]), np.concatenate([one.times_s for one in parts]))

    @cached_property
    def along_m(self) -> Floats:
        return np.append(0, np.cumsum(between_m(self.lonlat[:-1], self.lonlat[1:])))

    def waiting(self, since_s: float, until_s: float) -> Timetable:
        """Add the waits before the departure and after the arrival."""
        times_s = np.r_[min(since_s, self.times_s[0]), self.times_s, max(until_s, self.times_s[-1])]
        return Timetable(np.vstack([self.lonlat[0], self.lonlat, self.lonlat[-1]]), times_s)

    def periods(self, steps: Array, first: Floats, last: Floats) -> Periods:
        """Turn shares of some steps between vertices into times."""
        # So written, the shares 0 and 1 give the vertices' own times, and neighbouring steps join.
        times_s = ((1 - share) * self.times_s[steps] + share * self.times_s[steps + 1] for share in (first, last))
        return Periods.of(np.zeros(len(steps), dtype=np.intp), *times_s)

    def before(self, passes: Periods, limit: float, *, metres: bool) -> Periods:
        """Return the times from which one of the passes lies at most so many metres, or seconds, ahead."""
        starts_s = passes.starts_s - limit
        if metres:
            wanted_m = np.interp(passes.starts_s, self.times_s, self.along_m) - limit
            # The first vertex that is far enough along, so that a wait within the limit counts whole.
            after = np.searchsorted(self.along_m, wanted_m).clip(1, len(self.along_m) - 1)
            step_m = np.maximum(self.along_m[after] - self.along_m[after - 1], 1e-12)
            share = ((wanted_m - self.along_m[after - 1]) / step_m).clip(0, 1)
            starts_s = np.minimum((1 - share) * self.times_s[after - 1] + share * self.times_s[after], passes.starts_s)
        return Periods.of(passes.owners, np.maximum(starts_s, self.times_s[0]), passes.ends_s)
