"""The objects that a history knows. A number stands for each in the chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import repeat

import msgspec
import numpy as np

from awm.continuous.fixes import TIME, Fixes, Kind
from awm.model.classes import is_a
from awm.model.objects import Array, Mask

FACTS = np.dtype(
    [
        ("kind", "<u2"),
        ("mixed", "?"),  # its fixes were reported under several classes
        ("arrived", "<u4"),  # when the last of its fixes came; 0 marks a free number
        ("first_s", "<f8"),
        ("amended_s", "<f8", 2),  # between these times, late fixes may have replaced legs that the pages still hold
    ]
)
_UNUSED = np.array((0, False, 0, math.inf, (math.inf, -math.inf)), FACTS)


class Roster:
    """Each object's latest fix, and the facts that say where its other fixes are to be looked for."""

    def __init__(self) -> None:
        self.latest = Fixes.blank(0)
        self.facts = np.empty(0, FACTS)
        self.kinds: list[Kind] = []
        self._numbers: dict[str, int] = {}
        self._free: list[int] = []
        self._recent = np.empty((0, 2), dtype=np.int64)
        """A cache of numbers by serial. Looking up every id would cost more than all the sorting."""

    def __len__(self) -> int:
        return len(self._numbers)

    def find(self, ids: Iterable[str] | None) -> Array:
        """Return the sorted numbers of those ids that are known. None means all."""
        if ids is None:
            return np.flatnonzero(self.facts["arrived"])
        return np.sort(np.array([self._numbers[own] for own in ids if own in self._numbers], dtype=np.intp))

    def enrol(self, ids: Array, serials: Array) -> Array:
        """Return each id's number, giving one to those that have none. A serial is as in `Moves`, or -1."""
        if len(self._recent) < 2 * len(self) + 1:
            self._recent = np.full((4 * len(self) + 1024, 2), -2)
        places = serials % len(self._recent)
        noted, numbers = self._recent.take(places, axis=0).T.copy()
        rows = np.flatnonzero(noted != serials)
        numbers[rows] = self._enrol(ids[rows])
        rows = rows[serials[rows] >= 0]
        self._recent[places[rows]] = np.column_stack([serials[rows], numbers[rows]])
        return np.asarray(numbers)

    def _enrol(self, ids: Array) -> Array:
        numbers = np.fromiter(map(self._numbers.get, ids.tolist(), repeat(-1)), dtype=np.intp, count=len(ids))
        unknown = ids[numbers < 0].tolist()
        fresh = list(dict.fromkeys(unknown))
        if (lacking := len(fresh) - len(self._free)) > 0:
            size, more = len(self.facts), max(lacking, len(self.facts))
            self.latest = Fixes.concat([self.latest, Fixes.blank(more)])
            self.facts = np.concatenate([self.facts, np.full(more, _UNUSED)])
            self._free = [*range(size + more - 1, size - 1, -1), *self._free]
        self._numbers.update((own, self._free.pop()) for own in fresh)
        numbers[numbers < 0] = [self._numbers[own] for own in unknown]
        return numbers

    def number_kinds(self, kinds: Array) -> Array:
        each = kinds.tolist()
        distinct = dict.fromkeys(each[:1] if each.count(each[0]) == len(each) else each)
        self.kinds += [kind for kind in distinct if kind not in self.kinds]
        numbers = {kind: self.kinds.index(kind) for kind in distinct}
        if len(numbers) == 1:
            return np.full(len(each), numbers[each[0]], dtype="<u2")
        return np.fromiter(map(numbers.__getitem__, each), dtype="<u2", count=len(each))

    def readable(self, types: tuple[str, ...], privileged: bool) -> Mask:
        """Tell for each of `kinds` whether a query asks for it, and may."""
        return np.array([is_a(one.class_path, types) and (privileged or not one.private) for one in self.kinds], bool)

    def last_s(self, numbers: Array) -> Array:
        return np.asarray(self.latest.numbers[numbers, TIME])

    def forget(self, numbers: Array) -> None:
        for own in self.latest.ids[numbers]:
            del self._numbers[own]
        self.latest.put(numbers, Fixes.blank(len(numbers)))
        self.facts[numbers] = _UNUSED
        self._free += numbers.tolist()
        if len(numbers):
            self._recent.fill(-2)

    def packer(self, without: Array) -> Callable[[], bytes]:
        """Copy the roster without some objects, and return the slower work of writing the copy."""
        numbers = np.setdiff1d(self.find(None), without, assume_unique=True)
        paths = [kind.class_path for kind in self.kinds]
        latest, facts = self.latest.take(numbers), self.facts.take(numbers)
        return lambda: msgspec.msgpack.encode((paths, numbers.astype("<u4").tobytes(), latest.pack(), facts.tobytes()))

    @classmethod
    def unpack(cls, data: bytes, kind_of: Callable[[str], Kind]) -> Roster:
        """Read a roster. Which classes are public is as the service is set now."""
        paths, used, packed, facts = msgspec.msgpack.decode(data, type=tuple[list[str], bytes, bytes, bytes])
        roster, numbers = cls(), np.frombuffer(used, "<u4").astype(np.intp)
        roster.kinds = list(map(kind_of, paths))
        if len(numbers):
            latest, size = Fixes.unpack(packed), numbers[-1] + 1
            roster.latest, roster.facts = Fixes.blank(size), np.full(size, _UNUSED)
            roster.facts[numbers] = np.frombuffer(facts, FACTS)
            latest.kinds[:] = [roster.kinds[number] for number in roster.facts["kind"][numbers].tolist()]
            roster.latest.put(numbers, latest)
            roster._numbers = dict(zip(latest.ids.tolist(), numbers.tolist(), strict=True))
            roster._free = np.flatnonzero(roster.facts["arrived"] == 0).tolist()
        return roster
