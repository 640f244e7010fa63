"""What a store must do. It lists candidates and keeps records; the meaning of queries is `awm.query`'s.

A store has two shelves. The present holds one version of each object. Aside lie all other versions: those that
were replaced or removed, and an object's other valid periods. What they mean is `awm.versions`'s.

A transaction has one time, in seconds since 1970. It is a whole number of microseconds, later than that of any
earlier transaction even if the clock was set back, and taken as close to the commit as the store can.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from threading import Event
from typing import NamedTuple, Protocol

from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Objects, Record
from awm.query.evaluation import Candidates, Scan
from awm.versions.kept import Versions


class Memo(NamedTuple):
    """What is remembered of a write, so that a retry is not applied again."""

    key: str
    time_s: float
    content: bytes


class Snapshot(Candidates, Protocol):
    """The store as it was at one moment. `scan` lists the present."""

    @property
    def version(self) -> str: ...

    def known_from_s(self, objects: Objects) -> Array:
        """Return the time of the transaction that added each of some objects that `scan` gave."""
        ...

    def scan_aside(self, scan: Scan, known_s: float | None = None) -> Iterable[Versions]:
        """Yield batches of the versions that lie aside, in the order of their locators.

        The time is a hint like the scan's: only versions that are `known_at` it are wanted.
        """
        ...

    def memos(self, key: str | None = None) -> Iterable[Memo]:
        """Yield the memo with this key, if there is one. No key means all."""
        ...


class Transaction(Snapshot, Protocol):
    """Changes that take effect together, or not at all.

    `scan` and `known_from_s` are called only before the first change. `scan_aside` is also called later, but only
    for versions that the transaction has not touched.

    An object that leaves the present is laid aside as `shown`, and known until the transaction's time, if its
    area `keeps_versions`.
    """

    def describe(self, area: AugmentedArea) -> None:
        """Set an area's description, and leave its objects alone. A missing area is created."""

    def reset_area(self, area: AugmentedArea) -> None:
        """Set an area's description, and let all its objects leave the present. A missing area is created.

        One that the transaction adds again with the same id, class and content has never left: it keeps its
        `known_from_s`, and nothing is laid aside.
        """

    def taken_ids(self, area: str, ids: Collection[str]) -> set[str]:
        """Tell which of these ids the area's present holds already."""
        ...

    def add(self, area: str, records: Sequence[Record], known_from_s: Array | None = None) -> None:
        """Add objects that have clean geometries and unused ids. A missing area is created.

        They are known from the transaction's time. Only a copy of another store gives times of its own.
        """

    def remove(self, objects: Objects) -> None:
        """Let objects that `scan` gave leave the present."""

    def add_aside(self, area: str, versions: Versions) -> None:
        """Lay versions aside in an area that exists, and leave its description alone.

        Their objects have the provider's own ids, as records for `add` do. A `known_from_s` that is NaN stands
        for the transaction's time.
        """

    def end_aside(self, versions: Versions) -> None:
        """Set `known_to_s` to the transaction's time, for versions that `scan_aside` gave."""

    def forget(self, area: str, until_s: float) -> float | None:
        """Drop the area's versions that an earlier transaction ended at or before a time.

        Return the latest `known_to_s` among them, or None if there was none.
        """
        ...

    def remember(self, memo: Memo) -> None:
        """Keep a memo, in place of any with the same key."""

    def forget_memos(self, until_s: float) -> None:
        """Drop the memos up to a time."""

    def clear(self) -> None:
        """Drop every area, version and memo, so that a backup can take their place. It comes first, or not at all."""


class Store(Protocol):
    """Durable objects in named areas. Any number of threads may use one."""

    def reading(self, server: str) -> AbstractContextManager[Snapshot]:
        """Open a snapshot whose locators name this server."""
        ...

    def glancing(self, server: str, box: Box) -> AbstractContextManager[Snapshot | None]:
        """Open a snapshot only if the box can be read from it at once, since the caller is the event loop."""
        ...

    def warm(self, server: str, stop: Event) -> None:
        """Read ahead whatever makes the first queries as quick as later ones, until `stop` is set."""

    def writing(self, server: str) -> AbstractContextManager[Transaction]:
        """Open a transaction. They run one at a time, and each is durable once its block ends without an error.

        The store gets a new version if any area changed, and so does each area whose description or versions did.
        """
        ...

    def is_empty(self) -> bool:
        """Tell whether the store has no area yet."""
        ...

    def close(self) -> None: ...
