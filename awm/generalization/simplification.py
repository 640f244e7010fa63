"""Drops the vertices and the decimals that a scale cannot show.

Outlines are cut into arcs wherever they meet or part, and each arc is simplified the same way from either
side. An outline's result therefore depends only on itself and on those that share a vertex with it, so
neighbours agree on their border even if they are sent in different answers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from shapely import GeometryType

from awm.geometry.cleaning import rounded
from awm.geometry.generalization import SIMPLIFICATION_PX, Level, tolerance_m
from awm.geometry.metres import METRES_PER_DEGREE
from awm.model.objects import Array, Mask

# A larger outline keeps its vertices, since its neighbours are too many to read for one map.
_LARGEST_PX = 16_384
_CORNER_COSINE = np.cos(np.radians(50))
_BUILDING_DECIMALS = 6


def is_outline(geometries: Array) -> Mask:
    return np.isin(shapely.get_type_id(geometries), (GeometryType.POLYGON, GeometryType.MULTIPOLYGON))


def is_line(geometries: Array) -> Mask:
    return np.isin(shapely.get_type_id(geometries), (GeometryType.LINESTRING, GeometryType.MULTILINESTRING))


def simplified_lines(lines: Array, level: Level) -> Array:
    """Simplify lines. Each keeps its ends, and one that would shrink to a point stays as it is."""
    parts, owners = shapely.get_parts(lines, return_index=True)
    lonlat, part_of = shapely.get_coordinates(parts, return_index=True)
    kept = _douglas_peucker(lonlat, part_of, level)
    made = shapely.linestrings(np.round(lonlat[kept], level.decimals) + 0.0, indices=part_of[kept])
    if (unfit := ~shapely.is_valid(made) | _astray(made, parts)).any():
        exact = shapely.linestrings(lonlat[kept], indices=part_of[kept])
        made[unfit] = np.where(shapely.is_valid(exact), exact, parts)[unfit]
    return _joined_like(lines, made, owners, shapely.multilinestrings)


def simplified_outlines(outlines: Array, neighbours: Array | None, level: Level, *, buildings: bool = False) -> Array:
    """Simplify polygons. They stay valid, and keep the borders that they share with each other and the neighbours.

    With None for the neighbours, each outline is simplified as if there were no other.
    """
    rings = _Rings.of(outlines if neighbours is None else np.concatenate([outlines, neighbours]))
    decimals = max(level.decimals, _BUILDING_DECIMALS) if buildings else level.decimals
    anchors = _anchors(rings, level, buildings)
    # Each outline is first tried alone. If a narrow neck closes, it keeps more, and so must its neighbours.
    alone = _kept(rings, anchors, level)
    made = rings.polygons(alone, decimals)
    if (broken := ~shapely.is_valid(made)).any():
        anchors |= _needed_for_validity(rings, broken, level)
    apart = rings.owners if neighbours is None else np.zeros_like(rings.owners)
    positions = np.unique(rings.positions, return_inverse=True)[1]
    vertices = np.unique(apart * len(positions) + positions, return_inverse=True)[1]
    kept = _kept(rings, np.bincount(vertices, anchors | _junctions(rings, vertices))[vertices] > 0, level)
    made = (made if np.array_equal(kept, alone) else rings.polygons(kept, decimals))[: len(outlines)]
    for i in np.flatnonzero(~shapely.is_valid(made)).tolist():
        made[i] = _repaired(made[i], outlines[i], level)
    return np.where(_astray(made, outlines), outlines, made)


def vertices_at_stake(outlines: Array, level: Level, *, buildings: bool = False) -> Array:
    """Return the positions that simplifying may drop. A neighbour matters only if it shares one of them."""
    rings = _Rings.of(outlines)
    return np.asarray(rings.lonlat[~_anchors(rings, level, buildings)])


@dataclass(frozen=True)
class _Rings:
    """The vertices of some polygons, ring after ring, each ring without its closing vertex."""

    outlines: Array
    lonlat: Array
    ring_of: Array
    part_of_ring: Array
    owner_of_part: Array

    @classmethod
    def of(cls, outlines: Array) -> _Rings:
        parts, owner_of_part = shapely.get_parts(outlines, return_index=True)
        rings, part_of_ring = shapely.get_rings(parts, return_index=True)
        lonlat, ring_of = shapely.get_coordinates(rings, return_index=True)
        new = np.append((np.diff(ring_of) == 0) & np.diff(lonlat, axis=0).any(axis=1), False)
        return cls(outlines, lonlat[new], ring_of[new], part_of_ring, owner_of_part)

    @cached_property
    def owners(self) -> Array:
        return np.asarray(self.owner_of_part[self.part_of_ring[self.ring_of]])

    @cached_property
    def positions(self) -> Array:
        """Each vertex as one complex number, which sorts and compares."""
        return np.asarray(self.lonlat[:, 0] + 1j * self.lonlat[:, 1])

    @cached_property
    def starts(self) -> Array:
        return _starts(self.ring_of)

    @cached_property
    def following(self) -> Array:
        following = np.arange(1, len(self.ring_of) + 1)
        following[np.append(self.starts[1:], len(following)) - 1] = self.starts
        return following

    @cached_property
    def preceding(self) -> Array:
        preceding = np.empty_like(self.following)
        preceding[self.following] = np.arange(len(preceding))
        return preceding

    @cached_property
    def flat(self) -> Array:
        """Each vertex from its ring's first, as a complex number in degrees of latitude."""
        first = self.lonlat[self.starts][self.ring_of]
        across, up = (self.lonlat - first).T
        return np.asarray(across * np.cos(np.radians(first[:, 1])) + 1j * up)

    def highest(self, values: Array) -> Array:
        """Return the first vertex of each ring that has the ring's highest value."""
        top = np.flatnonzero(values == np.maximum.reduceat(values, self.starts)[self.ring_of])
        return np.asarray(top[_starts(self.ring_of[top])])

    def polygons(self, kept: Mask, decimals: int) -> Array:
        kept = kept | (np.bincount(self.ring_of, kept) < 3)[self.ring_of]
        rings = shapely.linearrings(np.round(self.lonlat[kept], decimals) + 0.0, indices=self.ring_of[kept])
        parts = shapely.polygons(rings, indices=self.part_of_ring)
        return _joined_like(self.outlines, parts, self.owner_of_part, shapely.multipolygons)


def _astray(made: Array, originals: Array) -> Mask:
    """Tell which geometries rounding has moved wholly off their bounds, and so perhaps out of their area."""
    new, old = shapely.bounds(made), shapely.bounds(originals)
    return np.asarray((new[:, :2] > old[:, 2:]).any(axis=1) | (new[:, 2:] < old[:, :2]).any(axis=1))


def _starts(groups: Array) -> Array:
    return np.flatnonzero(np.diff(groups, prepend=-1))


def _joined_like(originals: Array, parts: Array, owners: Array, join: Callable[..., Array]) -> Array:
    joined = parts[_starts(owners)]
    if (multiple := shapely.get_type_id(originals) >= GeometryType.MULTIPOINT).any():
        join(parts[multiple[owners]], indices=owners[multiple[owners]], out=joined)
    return np.asarray(joined)


def _anchors(rings: _Rings, level: Level, buildings: bool) -> Mask:
    """Mark the vertices that an outline keeps in any company."""
    anchors = _extremes(rings) | (level.size_px(shapely.bounds(rings.outlines)) > _LARGEST_PX)[rings.owners]
    return np.asarray(anchors | _corners(rings, level) if buildings else anchors)


def _extremes(rings: _Rings) -> Mask:
    """Mark each ring's outermost vertices along the diagonals to its longest edge: a rectangle's four corners."""
    edges = rings.flat[rings.following] - rings.flat
    longest = rings.highest(np.abs(edges))[rings.ring_of]
    turned = (rings.flat - rings.flat[longest]) * edges[longest].conj()
    marked = np.zeros(len(turned), dtype=bool)
    for diagonal in (turned.real + turned.imag, turned.real - turned.imag):
        marked[rings.highest(diagonal)] = marked[rings.highest(-diagonal)] = True
    # A sliver has only two of them. Its widest point keeps it from becoming a line.
    slivers = np.bincount(rings.ring_of, marked) < 3
    marked[rings.highest(np.where(marked, -1, np.abs(turned.imag)))[slivers]] = True
    return marked


def _corners(rings: _Rings, level: Level) -> Mask:
    """Mark the sharp turns between walls that are long enough to see, so that no wall comes out askew."""
    after = rings.flat[rings.following] - rings.flat
    before = after[rings.preceding]
    sharp = (after * before.conj()).real < _CORNER_COSINE * np.abs(after) * np.abs(before)
    return np.asarray(sharp & (np.minimum(np.abs(after), np.abs(before)) > SIMPLIFICATION_PX * level.pixel_degrees))


def _junctions(rings: _Rings, vertices: Array) -> Mask:
    """Mark the vertices at which rings come together or part: those that lead on to more than two others."""
    count = int(vertices.max()) + 1
    steps = np.sort(np.concatenate([vertices * count + vertices[way] for way in (rings.following, rings.preceding)]))
    return np.asarray(np.bincount(steps[_starts(steps)] // count)[vertices] > 2)


def _kept(rings: _Rings, anchors: Mask, level: Level) -> Mask:
    """Keep the anchors, and simplify each arc from one to the next."""
    sizes = np.bincount(rings.ring_of)
    marked = np.flatnonzero(anchors)
    ring = rings.ring_of[marked]
    is_last = np.diff(ring, append=-1) != 0
    ends = np.roll(marked, -1)
    ends[is_last] = marked[_starts(ring)]
    steps = ends - marked + is_last * sizes[ring]
    begins, ends, steps, ring = (column[steps > 1] for column in (marked, ends, steps, ring))
    # Ties in Douglas-Peucker go to the first vertex, so every arc is walked from its lesser end.
    inner, outer = rings.positions[rings.following[begins]], rings.positions[rings.preceding[ends]]
    begin, end = rings.positions[begins], rings.positions[ends]
    backward = np.where(begin == end, outer < inner, end < begin)
    arc_of = np.repeat(np.arange(len(steps)), steps + 1)
    along = np.arange(len(arc_of)) - _starts(arc_of)[arc_of]
    along = np.where(backward[arc_of], steps[arc_of] - along, along)
    first = rings.starts[ring][arc_of]
    walked = first + (begins[arc_of] + along - first) % sizes[ring][arc_of]
    kept = anchors.copy()
    kept[walked[_douglas_peucker(rings.lonlat[walked], arc_of, level)]] = True
    return kept


def _numbered(lonlat: Array, groups: Array) -> Array:
    """Flatten each group of vertices. The third coordinate numbers them, which shows those that GEOS keeps."""
    starts = _starts(groups)
    stretch = np.maximum.reduceat(np.cos(np.radians(lonlat[:, 1])), starts)
    across, up = (lonlat - lonlat[starts][groups]).T
    return np.column_stack([across * stretch[groups], up, np.arange(len(groups))])


def _numbers_kept(geometries: Array, level: Level, *, valid: bool) -> Array:
    simple = shapely.simplify(geometries, SIMPLIFICATION_PX * level.pixel_degrees, preserve_topology=valid)
    return np.asarray(shapely.get_coordinates(simple, include_z=True)[:, 2].astype(np.intp))


def _douglas_peucker(lonlat: Array, line_of: Array, level: Level) -> Mask:
    kept = np.zeros(len(line_of), dtype=bool)
    if len(line_of):
        kept[_numbers_kept(shapely.linestrings(_numbered(lonlat, line_of), indices=line_of), level, valid=False)] = True
        starts = _starts(line_of)
        kept[starts] = kept[starts - 1] = True
    return kept


def _needed_for_validity(rings: _Rings, broken: Mask, level: Level) -> Mask:
    """Mark the vertices that GEOS keeps of some outlines when it may not let their rings cross."""
    chosen = np.flatnonzero(broken[rings.owners])
    owner_of, ring_of = (np.unique(of[chosen], return_inverse=True)[1] for of in (rings.owners, rings.ring_of))
    closed = shapely.linearrings(_numbered(rings.lonlat[chosen], owner_of), indices=ring_of)
    together = shapely.geometrycollections(shapely.polygons(closed), indices=owner_of[_starts(ring_of)])
    needed = np.zeros(len(rings.owners), dtype=bool)
    needed[chosen[_numbers_kept(together, level, valid=True)]] = True
    return needed


def _repaired(broken: Any, original: Any, level: Level) -> Any:
    """Mend an outline where it lies. If that takes it beyond the tolerance, it stays as it was."""
    mended = shapely.make_valid(broken, method="structure", keep_collapsed=False)
    reach = tolerance_m(level.scale) / METRES_PER_DEGREE
    if mended.is_empty or shapely.hausdorff_distance(mended.boundary, original.boundary) > reach:
        return original
    mended = rounded(mended)
    return mended if mended.is_valid else original
