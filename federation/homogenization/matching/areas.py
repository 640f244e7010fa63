"""Matches areas by how they overlap once the displacement between the sources is removed."""

import numpy as np
import shapely

from awm.model.objects import Array, Mask
from federation.homogenization.matching import descriptions
from federation.homogenization.matching.area_shift import aligned
from federation.homogenization.matching.classes import ANY_CLASS, alike, is_place, may_be_building
from federation.homogenization.matching.leftovers import Stock, adopted
from federation.homogenization.matching.pairs import DOUBTFUL, SAME, UNSURE, Matches, one_to_one, total_by
from federation.homogenization.matching.shapes import shared_bounds_m2, shared_m2
from federation.homogenization.matching.side import Side, class_test, of_other_kinds, on_other_floors
from federation.homogenization.matching.vocabulary import LAND

_PART = 0.35
"""An area belongs to one that covers this share of it. Less is what a misplaced wall takes from a neighbour."""

_TWIN = 0.7
"""From this intersection over union, two areas explain each other fully."""

_COPY = 0.96
"""From this, they are the same drawing."""

_LEAST_EXPLAINED = 0.05
"""An area is not its parts if they cover less of it than this, as when a shed stands in a field."""

_NOTHING_M2 = 1e-9


def match_areas(a: Side, b: Side) -> Matches:
    """Pair areas 1:1, and buildings also 1:n and n:m."""
    a_shapes, b_shapes = aligned(a.shapes, b.shapes)
    i, j = shapely.STRtree(b_shapes).query(a_shapes)
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j)
    i, j = i[possible], j[possible]
    ours, theirs = a_shapes[i], b_shapes[j]
    a_m2, b_m2 = shapely.area(a_shapes)[i], shapely.area(b_shapes)[j]
    # One source may draw as a block what the other draws as houses. But a parcel is no part of its district.
    a_buildings, b_buildings = _buildings(a), _buildings(b)
    in_parts = a_buildings[i] & b_buildings[j]

    # Overlays take most of the time. So twins are found first, and what they rule out is never measured.
    at_most_m2 = np.minimum(shared_bounds_m2(ours, theirs), np.minimum(a_m2, b_m2))
    similar = _iou(at_most_m2, a_m2, b_m2) >= np.where(in_parts, _TWIN, DOUBTFUL)
    shared = np.zeros(len(i))
    shared[similar] = shared_m2(ours[similar], theirs[similar])
    iou = _iou(shared, a_m2, b_m2)
    agreement = _agreement(a, b, i, j, np.where(in_parts, _contested(i, j, iou >= _TWIN), iou >= DOUBTFUL))
    candidates = np.flatnonzero(iou >= np.where(in_parts, _TWIN, SAME))
    twins = candidates[one_to_one(i[candidates], j[candidates], (iou + 0.1 * agreement)[candidates])]
    # Where one source copied the other's outline, it left out on purpose whatever lies in it or next to it.
    copies = twins[iou[twins] >= _COPY]
    a_buildings[i[copies]] = b_buildings[j[copies]] = False
    # Outlines of one source may lie upon each other. One that has its twin is no part of another.
    has_twin = np.isin(i, i[twins]), np.isin(j, j[twins])
    outdone = np.where(a_buildings[i] & b_buildings[j], np.where(a_m2 < b_m2, *has_twin), has_twin[0] | has_twin[1])
    outdone[twins] = False
    parts = in_parts & ~similar & ~outdone
    shared[parts] = shared_m2(ours[parts], theirs[parts])

    iou = _iou(shared, a_m2, b_m2)
    score = np.where(outdone, 0, np.where(in_parts, _as_parts(i, j, shared, a_m2, b_m2), iou))
    # One tenant follows another in the same walls.
    tenants = a.by_class(is_place)[i] & b.by_class(is_place)[j]
    unsure = (agreement < 0) & (tenants | (iou < _TWIN))
    # A park and the building site in its place have one outline.
    land = np.flatnonzero(~in_parts & (score >= SAME) & (agreement <= 0))
    unsure[land] |= of_other_kinds(a, b, i[land], j[land])
    found = Matches.judged(i, j, np.minimum(score, np.where(unsure, UNSURE, 1)))
    extra = adopted(Stock(a, a_shapes, a_buildings), Stock(b, b_shapes, b_buildings), found.take(found.same))
    return Matches.concat([found, extra]).distinct()


def _iou(shared: Array, a_m2: Array, b_m2: Array) -> Array:
    return np.asarray(shared / np.maximum(a_m2 + b_m2 - shared, _NOTHING_M2))


def _as_parts(i: Array, j: Array, shared: Array, a_m2: Array, b_m2: Array) -> Array:
    """Score pairs by how much of the smaller one the larger covers."""
    share = shared / np.maximum(np.minimum(a_m2, b_m2), _NOTHING_M2)
    score = np.interp(share, [0, 0.2, _PART, 1], [0, DOUBTFUL, SAME, 0.9]) + 0.1 * _iou(shared, a_m2, b_m2)
    explained_m2 = np.where(a_m2 > b_m2, total_by(i, shared), total_by(j, shared))
    return np.where(explained_m2 < _LEAST_EXPLAINED * np.maximum(a_m2, b_m2), np.minimum(score, DOUBTFUL), score)


def _buildings(side: Side) -> Mask:
    """An area of unknown class counts as a building, unless its name or kind tells of land."""
    buildings, unknown = side.by_class(may_be_building), np.flatnonzero(side.by_class(ANY_CLASS.__eq__))
    said = side.descriptions(unknown)
    buildings[unknown] = [LAND.isdisjoint([*own.kinds, *(name.words[-1] for name in own.names)]) for own in said]
    return buildings


def _contested(i: Array, j: Array, among: Mask) -> Mask:
    return np.asarray(among & ((total_by(i, among) > 1) | (total_by(j, among) > 1)))


def _agreement(a: Side, b: Side, i: Array, j: Array, wanted: Mask) -> Array:
    agreement = np.zeros(len(i))
    pairs = zip(a.descriptions(i[wanted]), b.descriptions(j[wanted]), strict=True)
    agreement[wanted] = [descriptions.agreement(first, second) for first, second in pairs]
    return agreement
