"""Matches areas by how they overlap once the displacement between the sources is removed."""

import numpy as np
import shapely

from awm.model.objects import Array, Mask
from federation.homogenization.matching import descriptions
from federation.homogenization.matching.area_shift import aligned
from federation.homogenization.matching.classes import ANY_CLASS, alike, drawn_in_parts, is_place
from federation.homogenization.matching.leftovers import COPY, adopted
from federation.homogenization.matching.pairs import DOUBTFUL, SAME, UNSURE, Matches, one_to_one, total_by
from federation.homogenization.matching.shapes import shared_m2
from federation.homogenization.matching.side import Side, class_test, on_other_floors
from federation.homogenization.matching.vocabulary import LAND

_PART = 0.35
"""An area belongs to one that covers this share of it. Less is what a misplaced wall takes from a neighbour."""

_TWIN = 0.7
"""From this intersection over union, two areas explain each other fully."""

_LEAST_EXPLAINED = 0.05
"""An area is not its parts if they cover less of it than this, as when a shed stands in a field."""


def match_areas(a: Side, b: Side) -> Matches:
    """Pair areas 1:1, and buildings also 1:n and n:m."""
    a_shapes, b_shapes = aligned(a.shapes, b.shapes)
    i, j = shapely.STRtree(b_shapes).query(a_shapes)
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j)
    i, j = i[possible], j[possible]
    a_m2, b_m2 = shapely.area(a_shapes)[i], shapely.area(b_shapes)[j]
    shared = shared_m2(a_shapes[i], b_shapes[j])
    meeting = shared > 0
    i, j, a_m2, b_m2, shared = (values[meeting] for values in (i, j, a_m2, b_m2, shared))

    iou, share = shared / (a_m2 + b_m2 - shared), shared / np.minimum(a_m2, b_m2)
    in_parts = class_test(a, b, i, j, drawn_in_parts) & ~_is_land(a, i) & ~_is_land(b, j)
    explained = np.where(a_m2 > b_m2, total_by(i, shared) / a_m2, total_by(j, shared) / b_m2)
    as_part = np.interp(share, [0, 0.2, _PART, 1], [0, DOUBTFUL, SAME, 0.9]) + 0.1 * iou
    score = np.where(in_parts, as_part, iou)
    score = np.where(explained < _LEAST_EXPLAINED, np.minimum(score, DOUBTFUL), score)

    # Outlines of one source may lie upon each other. One that has its twin is no part of another.
    agreement = _agreement(a, b, i, j, ~in_parts | _contested(i, j, iou >= _TWIN))
    candidates = np.flatnonzero(iou >= np.where(in_parts, _TWIN, SAME))
    twins = candidates[one_to_one(i[candidates], j[candidates], (iou + 0.1 * agreement)[candidates])]
    has_twin = np.isin(i, i[twins]), np.isin(j, j[twins])
    copies = twins[iou[twins] >= COPY]
    is_copy = np.isin(i, i[copies]) | np.isin(j, j[copies])
    outdone = np.where(in_parts, np.where(a_m2 < b_m2, *has_twin) | is_copy, has_twin[0] | has_twin[1])
    outdone[twins] = False
    score[outdone] = 0
    # One tenant follows another in the same walls.
    tenants = a.by_class(is_place)[i] & b.by_class(is_place)[j]
    score = np.where((agreement < 0) & (tenants | (iou < _TWIN)), np.minimum(score, UNSURE), score)

    found = Matches.judged(i, j, np.minimum(score, 1))
    hosts = in_parts & (score >= SAME)
    extra = adopted(a, b, (a_shapes, b_shapes), found.take(found.same), (i[hosts], j[hosts], iou[hosts]))
    return Matches.concat([found, extra]).distinct()


def _is_land(side: Side, positions: Array) -> Mask:
    """Among objects of unknown class, find those that a name or a kind shows to be no buildings."""
    land = side.by_class(ANY_CLASS.__eq__)[positions]
    said = side.descriptions(positions[land])
    land[land] = [not LAND.isdisjoint([*own.kinds, *(name.words[-1] for name in own.names)]) for own in said]
    return land


def _contested(i: Array, j: Array, among: Mask) -> Mask:
    return np.asarray(among & ((total_by(i, among) > 1) | (total_by(j, among) > 1)))


def _agreement(a: Side, b: Side, i: Array, j: Array, wanted: Mask) -> Array:
    agreement = np.zeros(len(i))
    pairs = zip(a.descriptions(i[wanted]), b.descriptions(j[wanted]), strict=True)
    agreement[wanted] = [descriptions.agreement(first, second) for first, second in pairs]
    return agreement
