"""Topological relations between many pairs of objects."""

from typing import Any

import numpy as np
import shapely

from awm.joins.layers import Layer
from awm.model.objects import Array, Mask
from awm.query.conditions import RELATIONS

_CONVERSE = {"within": "contains", "contains": "within", "coveredBy": "covers", "covers": "coveredBy"}
# Preparing a shape pays once its vertices times its uses pass this.
_WORTH_PREPARING = 200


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
    mine, theirs = first.shapes(i), second.shapes(j)
    mask = np.empty(len(i), dtype=bool)
    larger = shapely.get_num_coordinates(mine) > shapely.get_num_coordinates(theirs)
    mask[~larger] = RELATIONS[name](_prepared(second, j[~larger]), mine[~larger])
    mask[larger] = RELATIONS[_CONVERSE.get(name, name)](_prepared(first, i[larger]), theirs[larger])
    return mask


def _prepared(layer: Layer, which: Array) -> Any:
    """A prepared geometry must not be shared between threads, so copies are prepared."""
    own, back, uses = np.unique(which, return_inverse=True, return_counts=True)
    shapes = layer.shapes(own)
    busy = (uses > 2) & (shapely.get_num_coordinates(shapes) * uses > _WORTH_PREPARING)
    shapes[busy] = shapely.force_2d(shapes[busy])
    shapely.prepare(shapes[busy])
    return shapes[back]
