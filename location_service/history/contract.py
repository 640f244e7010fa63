"""What a location service needs of a store of history."""

from typing import NamedTuple, Protocol

from awm.model.objects import Mask
from awm.trajectories.recorded import Recorded
from awm.trajectories.tracks import Tracks


class Found(NamedTuple):
    tracks: Tracks
    crowded: bool = False
    """There were over `MOST_FIXES`, so the objects are only named."""
    certain: Mask | None = None
    """Of a roster in a region: which objects surely meet the region during the interval. It only saves work."""


class History(Protocol):
    """The store of positions fills it, before it acknowledges a fix, and erases an object from both.

    It takes every fix, late ones too. Of two with one object and time, the first counts. A fix's `TIME_BEFORE` is
    its point's `AFTER`, and it is forgotten once the retention has passed since it `ARRIVED`.
    """

    async def read(self, scope: Recorded) -> Found:
        """Return what `Recorded` asks for, without predictions.

        An object is of its latest fix's class. Unless the scope is privileged, an object of a private class is left
        out, and so is each fix that was reported under one.
        """
        ...
