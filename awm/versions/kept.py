"""Versions of objects, as columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from awm.model.objects import Array, Mask, Objects

STILL = float("inf")
"""The end of a version that nothing has replaced. As a time to ask about, it means now."""


@dataclass(frozen=True)
class Versions:
    """Objects, each with the time from which a server knew it so, and the time from which it no longer did."""

    objects: Objects
    known_from_s: Array
    known_to_s: Array
    shown: Mask
    """It was what a query about the present gave, and not one of the object's other valid periods."""

    @classmethod
    def concat(cls, parts: Sequence[Versions]) -> Versions:
        return cls(
            Objects.concat([part.objects for part in parts]),
            np.concatenate([np.empty(0), *(part.known_from_s for part in parts)]),
            np.concatenate([np.empty(0), *(part.known_to_s for part in parts)]),
            np.concatenate([np.empty(0, dtype=bool), *(part.shown for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.objects)

    def take(self, which: Array | slice | list[int]) -> Versions:
        return Versions(self.objects.take(which), self.known_from_s[which], self.known_to_s[which], self.shown[which])

    def known_at(self, time_s: float) -> Mask:
        """Tell which versions the server stood by at a time."""
        return np.asarray((self.known_from_s <= time_s) & ((time_s < self.known_to_s) | (self.known_to_s == STILL)))
