"""Copies a whole store, with its history, to a store of any kind."""

from collections.abc import Iterator

import numpy as np

from awm.errors import Conflict
from awm.model import locators
from awm.model.objects import DECODED, Array, Objects
from awm.query.evaluation import Scan
from awm.versions.kept import Versions
from spatial_model_server.stores.contract import Store


def copy_store(source: Store, target: Store, *, replace: bool = False) -> int:
    """Copy a store as it is at one moment into another, wholly or not at all. Return how many objects it has.

    The other must be empty, unless it is to be replaced.
    """
    count = 0
    with source.reading("copied") as snapshot, target.writing("copied") as transaction:
        if replace:
            transaction.clear()
        if transaction.areas:
            raise Conflict("the store to copy into is not empty")
        for area in snapshot.areas:
            transaction.describe(area)
        for batch in snapshot.scan(Scan(columns=DECODED)):
            known_from_s = snapshot.known_from_s(batch)
            for name, places, objects in _by_area(batch):
                transaction.add(name, list(objects), known_from_s[places])
            count += len(batch)
        for versions in snapshot.scan_aside(Scan(columns=DECODED)):
            for name, places, objects in _by_area(versions.objects):
                own = versions.take(places)
                transaction.add_aside(name, Versions(objects, own.known_from_s, own.known_to_s, own.shown))
        for area in snapshot.areas:  # adding has counted the objects a second time
            transaction.describe(area)
        for memo in snapshot.memos():
            transaction.remember(memo)
    return count


def _by_area(batch: Objects) -> Iterator[tuple[str, Array, Objects]]:
    """Yield each area's name, the places of its objects, and those objects under the provider's own ids."""
    parts = list(map(locators.split, batch.locators))
    records = [record._replace(id=part.id) for record, part in zip(batch, parts, strict=True)] if parts else []
    names = np.array([part.area for part in parts])
    for name in dict.fromkeys(names.tolist()):
        places = np.flatnonzero(names == name)
        yield name, places, Objects.of(records[place] for place in places)
