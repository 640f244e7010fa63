"""Narrows a join's inputs by their boxes alone: windows before they are read, semi-joins before their shapes are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.joins.clock import slices
from awm.joins.engine import Link
from awm.joins.index import unwrapped
from awm.joins.layers import Layer
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Mask, Objects
from awm.query.conditions import Condition

_STRIPS = 8
_MOST_CANDIDATES = 2_000_000
# Beyond this many candidates an object, hardly any object lacks a partner, and finding out costs as much as the join.
_CROWDED = 30


@dataclass(frozen=True)
class BoxIntersects(Condition):
    """True if the object's box shares a point with any of some plain boxes. No geometry is read."""

    boxes: tuple[Box, ...]

    def matches(self, objects: Objects) -> Mask:
        return boxes.meeting(objects.bounds, self.boxes)

    def region(self) -> list[Box]:
        return list(self.boxes)

    def may_match(self, area: AugmentedArea) -> bool:
        return bool(boxes.meeting(shapely.bounds([area.shape]), self.boxes)[0])


def region_of(windows: Array) -> list[Box]:
    """Cover any number of windows with a few plain boxes."""
    pieces = unwrapped(windows)[1]
    tiles = (
        tile
        for strip in np.array_split(pieces[np.argsort(pieces[:, 0])], _STRIPS)
        for tile in np.array_split(strip[np.argsort(strip[:, 1])], _STRIPS)
    )
    return list(dict.fromkeys(boxes.enclosing(tile) for tile in tiles if len(tile)))


def semi_joined(layers: Sequence[Layer], links: Sequence[Link]) -> list[Mask]:
    """Tell which objects have a possible partner over every link. The others are in no tuple."""
    live = [np.ones(len(layer), dtype=bool) for layer in layers]
    found = [(link, pairs) for link in links if (pairs := _possible_pairs(layers, link, live)) is not None]
    # One round for each link carries a loss along the longest chain.
    for _ in found:
        for link, (i, j) in found:
            _keep(live, link, i, j)
    return live


def _keep(live: list[Mask], link: Link, i: Array, j: Array) -> None:
    both = live[link.first][i] & live[link.second][j]
    for end, positions in ((link.first, i), (link.second, j)):
        live[end] = np.bincount(positions[both], minlength=len(live[end])) > 0


def _possible_pairs(layers: Sequence[Layer], link: Link, live: list[Mask]) -> tuple[Array, Array] | None:
    """Return the pairs that the boxes allow, or None if they are too many to be worth knowing."""
    known = min(link[:2], key=lambda end: live[end].sum())
    own, other = np.flatnonzero(live[known]), layers[link.other(known)]
    windows = link.relation.windows(layers[known].boxes(own), of_first=known == link.first)
    found, room = [np.empty((2, 0), dtype=np.intp)], _CROWDED * (len(own) + len(other))
    for run in slices(other.index.most(windows), _MOST_CANDIDATES):
        rows, theirs = other.index.meeting(windows[run])
        if (room := room - len(rows)) < 0:
            return None
        i, j = (own[run][rows], theirs) if known == link.first else (theirs, own[run][rows])
        passed = link.relation.possible(layers[link.first].boxes(i), layers[link.second].boxes(j))
        found.append(np.array([i[passed], j[passed]]))
    i, j = np.hstack(found)
    _keep(live, link, i, j)
    return i, j
