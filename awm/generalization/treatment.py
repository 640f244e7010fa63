"""What a query's scale does to its objects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from awm.generalization.aggregation import AGGREGATED_FROM, Recipe, absorbed
from awm.generalization.visibility import visible
from awm.geometry.generalization import Level
from awm.model.objects import Mask, Objects
from awm.query.conditions import And, Condition, Or, Relates, WithinDistance
from awm.query.tree import Aggregation, Select

_WINDOW_RELATIONS = ("intersects", "within", "coveredBy")


@dataclass(frozen=True)
class Treatment:
    """A query's `Generalization`, with the defaults filled in."""

    scale: float
    types: tuple[str, ...]
    thins: bool
    simplifies: bool
    aggregation: Aggregation

    @classmethod
    def of(cls, query: Select) -> Treatment | None:
        """Return None for a query without a scale."""
        if query.scale is None:
            return None
        asked = query.generalization
        allowed = is_view(query) or asked.aggregate is Aggregation.OMIT
        aggregates = allowed and query.scale >= AGGREGATED_FROM and Recipe.of(query.types, False)
        thins = is_view(query) and not query.types if asked.thin is None else asked.thin
        return cls(query.scale, query.types, thins, asked.simplify, asked.aggregate if aggregates else Aggregation.OFF)

    @property
    def level(self) -> Level:
        return Level.of(self.scale)

    @property
    def recipe(self) -> Recipe:
        recipe = Recipe.of(self.types, self.thins)
        assert recipe
        return recipe

    def passes(self, objects: Objects) -> Mask:
        """Tell which objects are neither thinned out nor left to aggregation."""
        mask = np.ones(len(objects), dtype=bool)
        if self.aggregation is not Aggregation.OFF:
            mask = ~absorbed(objects, self.types, self.level)
        if self.thins:
            mask[mask] = visible(objects.take(mask), self.level)
        return mask


def is_view(query: Select) -> bool:
    """Tell whether a query looks at the world through a window, as a map does.

    One that picks objects by attribute, id, distance or order is after those very objects, so they are only
    simplified. An aggregate of them would also differ from one query to the next.
    """
    return _is_window(query.where) and not (query.nearest or query.order) and query.fuse


def shown(objects: Objects, query: Select) -> Objects:
    """Keep the objects that the query's scale lets through as themselves."""
    treatment = Treatment.of(query)
    return objects if treatment is None or (mask := treatment.passes(objects)).all() else objects.take(mask)


def _is_window(condition: Condition) -> bool:
    match condition:
        case And(parts) | Or(parts):
            return all(map(_is_window, parts))
        case Relates(relation):
            return relation in _WINDOW_RELATIONS
    return isinstance(condition, WithinDistance)
