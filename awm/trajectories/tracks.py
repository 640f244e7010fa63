"""The fixes of some objects, and the motion that they imply: recorded between them, and predicted after the last."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from awm.continuous.fixes import HEADING, LAT, SPEED, TIME, Fixes
from awm.errors import BadInput
from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask
from awm.time.motion import HORIZON_S
from awm.trajectories.legs import Legs

DEFAULT_GAP_S = 7200.0
PRESENT_S = 60.0
"""How far back the present reaches. What is older was recorded or is unknown, and is never predicted."""

AFTER = 3
"""The column of `Tracks.points` that follows time, longitude and latitude: the time of the fix before, or NaN.

If it is later than the row before, a fix is missing between the two, and they are not joined.
"""


@dataclass(frozen=True)
class Tracks:
    """Objects, and any number of fixes of each."""

    latest: Fixes
    """A row for each object, with its class and attributes. It need not be among the points."""
    present: Mask
    """Which objects a service still holds, and so predicts."""
    owners: Array
    """Each point's row in `latest`."""
    points: Floats
    """Sorted by owner and time."""
    gap_s: float = DEFAULT_GAP_S

    @classmethod
    def named(cls, latest: Fixes, gap_s: float = 0.0) -> Tracks:
        """Make objects without fixes."""
        return cls(latest, np.zeros(len(latest), dtype=bool), np.empty(0, dtype=np.intp), np.empty((0, 4)), gap_s)

    @classmethod
    def current(cls, latest: Fixes) -> Tracks:
        """Make objects of which only the present is known."""
        points = latest.numbers[:, [*range(LAT + 1), TIME]]
        return cls(latest, np.ones(len(latest), dtype=bool), np.arange(len(latest)), points, 0.0)

    @classmethod
    def of(cls, latest: Fixes, owners: Array, points: Floats, gap_s: float) -> Tracks:
        """Sort points. Of two with one object and time, the first counts."""
        rows = in_order(owners, points[:, TIME])
        return cls(latest, np.zeros(len(latest), dtype=bool), owners[rows], points[rows], gap_s)

    @classmethod
    def merged(cls, parts: Sequence[Tracks]) -> Tracks:
        """Join what several holders know. An id names one object in all of them, which keeps its first place."""
        gap_s = max((part.gap_s for part in parts), default=0.0)
        if len(parts := [part for part in parts if len(part)]) < 2:
            return replace(parts[0], gap_s=gap_s) if parts else cls.named(Fixes.blank(0), gap_s)
        latest, present = Fixes.concat([one.latest for one in parts]), np.concatenate([one.present for one in parts])
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(own, len(numbers)) for own in latest.ids.tolist()])
        order = np.lexsort((present, latest.numbers[:, TIME], codes))
        newest = order[np.diff(codes[order], append=-1) != 0]
        offsets = np.cumsum([0, *map(len, parts)])
        owners = np.concatenate([codes[part.owners + offset] for part, offset in zip(parts, offsets, strict=False)])
        merged = cls.of(latest.take(newest), owners, np.concatenate([part.points for part in parts]), gap_s)
        return replace(merged, present=present[newest])

    def __len__(self) -> int:
        return len(self.latest)

    def take(self, wanted: Mask) -> Tracks:
        if wanted.all():
            return self
        kept = wanted[self.owners]
        owners = (np.cumsum(wanted) - 1)[self.owners[kept]]
        return Tracks(self.latest.take(wanted), self.present[wanted], owners, self.points[kept], self.gap_s)

    def legs(self, start_s: float, end_s: float, now_s: float) -> Legs:
        """Return the legs that meet an interval, uncut."""
        places, joined = self.points[:, :AFTER], joins(self.owners, self.points, self.gap_s)
        onward = np.roll(joined, -1)
        rows = np.flatnonzero(onward | ~joined)
        first, last = places[rows], places[rows + onward[rows]]
        near = (first[:, TIME] <= end_s) & (last[:, TIME] >= start_s)
        legs = Legs.between(self.owners[rows[near]], first[near], last[near])
        if end_s < now_s - PRESENT_S or not self.present.any():
            return legs
        return Legs.concat([legs, self._predicted(max(start_s - 1, now_s - PRESENT_S), end_s + 1, start_s, end_s)])

    def _predicted(self, first_s: float, last_s: float, start_s: float, end_s: float) -> Legs:
        """A leg reaches a little past the interval, so that what happens at its very ends is seen to happen."""
        latest = self.latest.take(rows := np.flatnonzero(self.present))
        motion = latest.motion()
        times_s = np.maximum(motion.time_s, first_s), np.minimum(motion.time_s + HORIZON_S, last_s)
        first, last = (np.column_stack([time_s, motion.at(time_s)]) for time_s in times_s)
        for end in (first, last):
            end[:, 1] -= 360 * np.round(end[:, 1] / 360)
        foreseen = latest.completed[:, [SPEED, HEADING]]
        foreseen[np.isnan(foreseen).any(axis=1), 0] = 0
        real = (times_s[0] < times_s[1]) & (times_s[0] <= end_s) & (times_s[1] >= start_s)
        return Legs.between(rows[real], first[real], last[real], foreseen[real])

    def pack(self) -> bytes:
        """Write the tracks for another service."""
        columns = (self.present.astype("u1"), self.owners.astype("<u4"), self.points.astype("<f8"))
        return msgspec.msgpack.encode((self.latest.pack(), self.gap_s, *(column.tobytes() for column in columns)))

    @classmethod
    def unpack(cls, data: bytes) -> Tracks:
        try:
            packed, gap_s, flags, codes, numbers = msgspec.msgpack.decode(
                data, type=tuple[bytes, float, bytes, bytes, bytes]
            )
            latest, owners = Fixes.unpack(packed), np.frombuffer(codes, "<u4").astype(np.intp)
            present = np.frombuffer(flags, "u1").reshape(len(latest)) > 0
            points = np.frombuffer(numbers, "<f8").reshape(len(owners), 4)
        except (msgspec.MsgspecError, ValueError) as error:
            raise BadInput(f"the packed tracks cannot be read: {error}") from None
        if (owners >= len(latest)).any() or not (np.abs(points[:, :AFTER]) <= [2.5e11, 180, 90]).all():
            raise BadInput("the packed tracks hold a fix that cannot be")
        return replace(cls.of(latest, owners, points, gap_s), present=present)


def in_order(owners: Array, times_s: Floats) -> Array:
    """Return the rows by object and time, without any that repeats an earlier row's object and time."""
    # Each object's fixes mostly come in order, and then a plain sort of whole numbers does it, ten times as fast.
    keys = np.sort(owners.astype(np.int64) << 32 | np.arange(len(owners)))
    rows, same = keys & 0xFFFFFFFF, np.diff(keys >> 32) == 0
    if ((steps_s := np.diff(times_s[rows])) < 0).any(where=same):
        steps_s = np.diff(times_s[rows := np.lexsort((times_s, owners))])
    return np.delete(rows, np.flatnonzero(same & (steps_s == 0)) + 1)


def joins(owners: Array, points: Floats, gap_s: float) -> Mask:
    """Tell which of some sorted points are joined to the one before."""
    times_s, joined = points[:, TIME], np.zeros(len(owners), dtype=bool)
    joined[1:] = (owners[1:] == owners[:-1]) & (np.diff(times_s) <= gap_s) & ~(points[1:, AFTER] > times_s[:-1])
    return joined
