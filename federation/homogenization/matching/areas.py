"""Matches areas by how they overlap once the displacement between the sources is removed."""

import numpy as np
import shapely

from awm.model.objects import Array, Mask
from federation.homogenization.matching import descriptions
from federation.homogenization.matching.area_shift import aligned
from federation.homogenization.matching.classes import ANY_CLASS, alike, is_place, may_be_building
from federation.homogenization.matching.leftovers import Stock, adopted
from federation.homogenization.matching.pairs import DOUBTFUL, SAME, UNSURE, Matches, one_to_one, total_by
from federation.homogenization.matching.shapes import shared_m2
from federation.homogenization.matching.side import Side, class_test, on_other_floors
from federation.homogenization.matching.vocabulary import LAND

_PART = 0.35
"""An area belongs to one that covers this share of it. Less is what a misplaced wall takes from a neighbour."""

_TWIN = 0.7
"""From this intersection over union, two areas explain each other fully."""

_COPY = 0.96
"""From this, they are the same drawing."""

_LEAST_EXPLAINED = 0.05
"""An area is not its parts if they cover less of it than this, as when a shed stands in a field."""


def match_areas(a: Side, b: Side) -> Matches:
    """Pair areas 1:1, and buildings also 1:n and n:m."""
    a_shapes, b_shapes = aligned(a.shapes, b.shapes)
    i, j, shared = _overlaps(a, b, a_shapes, b_shapes)
    a_m2, b_m2 = shapely.area(a_shapes)[i], shapely.area(b_shapes)[j]
    iou, share = shared / (a_m2 + b_m2 - shared), shared / np.minimum(a_m2, b_m2)
    # One source may draw as a block what the other draws as houses. But a parcel is no part of its district.
    a_buildings, b_buildings = _buildings(a), _buildings(b)
    in_parts = a_buildings[i] & b_buildings[j]
    score = np.where(in_parts, np.interp(share, [0, 0.2, _PART, 1], [0, DOUBTFUL, SAME, 0.9]) + 0.1 * iou, iou)
    explained = np.where(a_m2 > b_m2, total_by(i, shared) / a_m2, total_by(j, shared) / b_m2)
    score = np.where(explained < _LEAST_EXPLAINED, np.minimum(score, DOUBTFUL), score)

    agreement = _agreement(a, b, i, j, ~in_parts | _contested(i, j, iou >= _TWIN))
    candidates = np.flatnonzero(iou >= np.where(in_parts, _TWIN, SAME))
    twins = candidates[one_to_one(i[candidates], j[candidates], (iou + 0.1 * agreement)[candidates])]
    # Where one source copied the other's outline, it left out on purpose whatever lies in it or next to it.
    copies = twins[iou[twins] >= _COPY]
    a_buildings[i[copies]] = b_buildings[j[copies]] = False
    # Outlines of one source may lie upon each other. One that has its twin is no part of another.
    has_twin = np.isin(i, i[twins]), np.isin(j, j[twins])
    outdone = np.where(a_buildings[i] & b_buildings[j], np.where(a_m2 < b_m2, *has_twin), has_twin[0] | has_twin[1])
    outdone[twins] = False
    score[outdone] = 0
    # One tenant follows another in the same walls.
    tenants = a.by_class(is_place)[i] & b.by_class(is_place)[j]
    score = np.where((agreement < 0) & (tenants | (iou < _TWIN)), np.minimum(score, UNSURE), score)

    found = Matches.judged(i, j, np.minimum(score, 1))
    extra = adopted(Stock(a, a_shapes, a_buildings), Stock(b, b_shapes, b_buildings), found.take(found.same))
    return Matches.concat([found, extra]).distinct()


def _overlaps(a: Side, b: Side, a_shapes: Array, b_shapes: Array) -> tuple[Array, Array, Array]:
    i, j = shapely.STRtree(b_shapes).query(a_shapes)
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j)
    i, j = i[possible], j[possible]
    shared = shared_m2(a_shapes[i], b_shapes[j])
    return i[shared > 0], j[shared > 0], shared[shared > 0]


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
