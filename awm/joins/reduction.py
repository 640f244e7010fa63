"""Narrows a join's inputs by their boxes alone: windows before they are read, semi-joins before their shapes are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.joins import distances
from awm.joins.clock import slices, tick
from awm.joins.engine import Link, tested
from awm.joins.index import unwrapped
from awm.joins.layers import Layer
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Mask, Objects
from awm.query.conditions import Condition

_REGION_STRIPS, _FACING_STRIPS = 8, 12
_LONG_M, _FEW_PAIRS = 2_000, 50_000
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
    return list(dict.fromkeys(boxes.enclosing(pieces[block]) for block in _blocks(pieces, _REGION_STRIPS)))


def _blocks(bounds: Array, strips: int) -> list[Array]:
    """Sort positions into strips, and each strip into as many blocks of neighbours."""
    blocks = (
        block
        for strip in np.array_split(np.argsort(bounds[:, 0]), strips)
        for block in np.array_split(strip[np.argsort(bounds[strip, 1])], strips)
    )
    return [block for block in blocks if len(block)]


def facing(layers: Sequence[Layer], links: Sequence[Link]) -> tuple[list[Layer], list[float]]:
    """Over long distances, keep the blocks of objects that have a block of partners within reach.

    A window is square, so between two towns it holds every object, though only their facing edges are within reach.
    Also return how long each link is at least.
    """
    layers, floors_m = list(layers), [0.0] * len(links)
    for number, (first, second, relation) in enumerate(links):
        reach_m = relation.reach_m
        while _LONG_M < reach_m < np.inf and (pairs := len(layers[first]) * len(layers[second])) > _FEW_PAIRS:
            tick()
            mine, theirs = (_blocks(layers[end].bounds, _FACING_STRIPS) for end in (first, second))
            own, other = (
                np.array([boxes.enclosing(layers[end].boxes(block)) for block in blocks])
                for end, blocks in ((first, mine), (second, theirs))
            )
            least = distances.least_m(own.repeat(len(other), axis=0), np.tile(other, (len(own), 1)))
            floors_m[number], near = float(least.min()), (least <= reach_m).reshape(len(own), len(other))
            for end, blocks, kept in ((first, mine, near.any(axis=1)), (second, theirs, near.any(axis=0))):
                mask = np.empty(len(layers[end]), dtype=bool)
                mask[np.concatenate(blocks)] = kept.repeat(list(map(len, blocks)))
                layers[end] = layers[end].only(mask)
            if len(layers[first]) * len(layers[second]) > pairs / 2:
                break
    return layers, floors_m


def semi_joined(layers: Sequence[Layer], links: Sequence[Link], *, exactly: bool = False) -> list[Mask]:
    """Tell which objects may be in a tuple: those with a partner over every link, by boxes or else `exactly`."""
    live = [np.ones(len(layer), dtype=bool) for layer in layers]
    found, waiting = [], list(links)
    while waiting:
        waiting.remove(link := min(waiting, key=lambda link: min(live[end].sum() for end in link[:2])))
        if (pairs := _pairs(layers, link, live, exactly)) is not None:
            _keep(live, link, *pairs)
            found.append((link, pairs))
    # One round for each link carries a loss along the longest chain.
    for link, pairs in found * len(found):
        _keep(live, link, *pairs)
    return live


def _keep(live: list[Mask], link: Link, i: Array, j: Array) -> None:
    both = live[link.first][i] & live[link.second][j]
    for end, positions in ((link.first, i), (link.second, j)):
        live[end] = np.bincount(positions[both], minlength=len(live[end])) > 0


def _pairs(layers: Sequence[Layer], link: Link, live: list[Mask], exactly: bool) -> tuple[Array, Array] | None:
    """Return a link's pairs, or None if its candidates are too many to be worth knowing."""
    known = min(link[:2], key=lambda end: live[end].sum())
    own, other = np.flatnonzero(live[known]), layers[link.other(known)]
    windows = link.relation.windows(layers[known].boxes(own), of_first=known == link.first)
    found, room = [np.empty((2, 0), dtype=np.intp)], _CROWDED * (len(own) + len(other))
    for run in slices(other.index.most(windows), _MOST_CANDIDATES):
        rows, theirs = other.index.meeting(windows[run])
        if (room := room - len(rows)) < 0:
            return None
        found.append(np.array([own[run][rows], theirs]))
    i, j = np.hstack(found)[:: 1 if known == link.first else -1]
    first, second, relation = layers[link.first], layers[link.second], link.relation
    passed = tested(relation, first, i, second, j) if exactly else relation.possible(first.boxes(i), second.boxes(j))
    return i[passed], j[passed]
