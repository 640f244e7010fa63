"""Topological relations between many pairs of objects."""

import numpy as np

from awm.joins.layers import Layer
from awm.model.objects import Array, Mask
from awm.query.conditions import RELATIONS

_CONVERSE = {"within": "contains", "contains": "within", "coveredBy": "covers", "covers": "coveredBy"}


def possible(name: str, first: Array, second: Array) -> Mask:
    """Tell which rows of bounds allow a relation."""
    match name:
        case "disjoint":
            return np.ones(len(first), dtype=bool)
        case "equals":
            return np.asarray((first == second).all(axis=1))
        case "within" | "coveredBy":
            return _all_at_most((second[:, :2], first[:, :2]), (first[:, 2:], second[:, 2:]))
        case "contains" | "covers":
            return possible("within", second, first)
    return _all_at_most((first[:, :2], second[:, 2:]), (second[:, :2], first[:, 2:]))


def _all_at_most(*sides: tuple[Array, Array]) -> Mask:
    tests = [low[:, axis] <= high[:, axis] for low, high in sides for axis in (0, 1)]
    return np.asarray(np.logical_and.reduce(tests))


def holds(name: str, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
    """Tell for which pairs the first object stands in a relation to the second."""
    if name == "disjoint":
        meets = possible("intersects", first.boxes(i), second.boxes(j))
        meets[meets] = holds("intersects", first, i[meets], second, j[meets])
        return ~meets
    mask = np.empty(len(i), dtype=bool)
    larger = first.vertex_counts(i) > second.vertex_counts(j)
    with second.prepared(j[~larger]) as prepared:
        mask[~larger] = RELATIONS[name](prepared, first.shapes(i[~larger]))
    with first.prepared(i[larger]) as prepared:
        mask[larger] = RELATIONS[_CONVERSE.get(name, name)](prepared, second.shapes(j[larger]))
    return mask
