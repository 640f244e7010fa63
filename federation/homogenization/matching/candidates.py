"""Finds the pairs of places that are worth comparing: near each other, and with something in common."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from awm.model.objects import Array
from federation.homogenization.matching.descriptions import Description
from federation.homogenization.matching.names import sound_of, weight_of
from federation.homogenization.matching.pairs import REACH_M
from federation.homogenization.matching.shapes import middles
from federation.homogenization.matching.vocabulary import FILLERS

_APART_M = 1e8
"""Each key gets its own stretch of the x axis, so that one spatial search also compares the keys."""


def sharing_keys(
    a_shapes: Array, b_shapes: Array, a: Sequence[Description], b: Sequence[Description], reach_m: float
) -> tuple[Array, Array, Array]:
    """Find the pairs with bounds in reach that share the start of a word, its sound or a phone, and how many such."""
    codes: dict[str, int] = {}

    def boxes(shapes: Array, descriptions: Sequence[Description], margin_m: float) -> tuple[Array, Array]:
        owners, keys = _flat([[codes.setdefault(key, len(codes)) for key in _keys(own)] for own in descriptions])
        bounds = shapely.bounds(shapes)[owners] + np.array([-1, -1, 1, 1]) * margin_m
        bounds[:, ::2] += keys[:, None] * _APART_M
        return owners, shapely.box(*bounds.T)

    (a_owners, a_boxes), (b_owners, b_boxes) = boxes(a_shapes, a, reach_m), boxes(b_shapes, b, 0)
    i, j = shapely.STRtree(b_boxes).query(a_boxes)
    pairs, counts = np.unique(a_owners[i] * len(b) + b_owners[j], return_counts=True)
    return pairs // len(b), pairs % len(b), counts


def rarities(shapes: Array, descriptions: Sequence[Description]) -> list[dict[str, float]]:
    """Discount the words and phones that other places nearby have too, such as a mall's name and its switchboard."""
    codes: dict[str, int] = {}
    words = [list(own.phones.union(*(name.words for name in own.names))) for own in descriptions]
    owners, keys = _flat([[codes.setdefault(word, len(codes)) for word in own] for own in words])
    uses = np.arange(len(keys))
    found = iter((count_near(uses, uses, middles(shapes)[owners], keys, REACH_M) ** -0.5).tolist())
    return [dict(zip(used, found, strict=False)) for used in words]


def count_near(counted: Array, around: Array, points: Array, keys: Array, within_m: float) -> Array:
    """Count for each of some points those of some others that lie near it and have its key."""
    keyed = np.column_stack([points, keys * _APART_M])
    return np.asarray(KDTree(keyed[counted]).query_ball_point(keyed[around], within_m, return_length=True))


def _keys(description: Description) -> set[str]:
    keys = set(description.phones)
    for name in description.names:
        telling = [word for word in name.words if weight_of(word) == 1] or name.words
        initials = "".join(word[0] for word in name.words if word not in FILLERS)
        keys |= {name.joined, "".join(telling)[:4], *(word[:4] for word in telling)}
        keys |= {initials[:4]} if len(initials) > 2 else set()
        # Other scripts often leave out an r or an l.
        sounds = [sound_of(word) for word in ("".join(telling), *telling)]
        sounds += [sound.replace("r", "") for sound in sounds]
        keys |= {"~" + sound[:3] for sound in sounds if len(sound) > 1}
    return keys


def _flat(lists: list[list[int]]) -> tuple[Array, Array]:
    owners = np.repeat(np.arange(len(lists)), [len(own) for own in lists])
    return owners, np.array([key for own in lists for key in own], dtype=np.intp)
