"""What a store must do. It lists candidates and keeps records; the meaning of queries is `awm.query`'s."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from awm.model.areas import AugmentedArea
from awm.model.objects import Objects, Record
from awm.query.evaluation import Candidates


class Snapshot(Candidates, Protocol):
    """The store as it was at one moment."""

    @property
    def version(self) -> str: ...


class Transaction(Snapshot, Protocol):
    """Changes that take effect together, or not at all. `scan` shows the store as it was before them."""

    def reset_area(self, area: AugmentedArea) -> None:
        """Create an empty area, in place of any with the same name."""

    def taken_ids(self, area: str, ids: Collection[str]) -> set[str]:
        """Tell which of these ids the area holds already."""
        ...

    def add(self, area: str, records: Sequence[Record]) -> None:
        """Add objects that have clean geometries and unused ids. A missing area is created."""

    def remove(self, objects: Objects) -> None:
        """Remove objects that `scan` gave."""


class Store(Protocol):
    """Durable objects in named areas. Any number of threads may use one."""

    def reading(self, server: str) -> AbstractContextManager[Snapshot]:
        """Open a snapshot whose locators name this server."""
        ...

    def writing(self, server: str) -> AbstractContextManager[Transaction]:
        """Open a transaction. It is durable once the block ends without an error."""
        ...

    def is_empty(self) -> bool:
        """Tell whether the store has no area yet."""
        ...

    def close(self) -> None: ...
