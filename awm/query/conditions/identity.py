"""The condition that names objects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.objects import Mask, Objects
from awm.query.conditions.logic import Condition


@dataclass(frozen=True)
class HasId(Condition):
    """True if any representation has one of these locators, or one of these ids in its provider's data."""

    ids: frozenset[str]

    @cached_property
    def locators(self) -> frozenset[str]:
        return frozenset(found for text in self.ids if (found := locators.parse(text)))

    @cached_property
    def encoded_ids(self) -> frozenset[str]:
        """The providers' own ids, as they stand at the end of a locator."""
        return frozenset(locators.encode_id(text) for text in self.ids if not locators.parse(text))

    @cached_property
    def _prefixes(self) -> frozenset[str]:
        return frozenset(map(locators.prefix_of, self.locators))

    def matches(self, objects: Objects) -> Mask:
        mask = np.fromiter(map(self.names, objects.locators), dtype=bool, count=len(objects))
        for position, fusion in objects.fused():
            mask[position] = any(self.names(locator) for locator, _ in fusion.representations)
        return mask

    def may_match(self, area: AugmentedArea) -> bool:
        return bool(self.encoded_ids) or area.prefix in self._prefixes

    def names(self, locator: str) -> bool:
        """Tell whether one of the ids names this representation."""
        return locator in self.locators or locator.split("/", 2)[2] in self.encoded_ids
