"""The links that the matcher finds, tile by tile.

A tile is matched with everything in a margin around it, and keeps the pairs whose meeting point lies inside
it. So exactly one tile judges each pair, from the same objects whoever asks, and no window can change a link.
"""

import asyncio
import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from cachetools import LRUCache

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import DECODED, Column, Objects
from awm.query.conditions import Or, Relates
from awm.query.tree import Select
from awm.stopping import checkpoint
from federation.calls import Calls
from federation.homogenization import tiles
from federation.homogenization.coverage import gaps_in
from federation.homogenization.matching import match
from federation.homogenization.members import Member, members_of
from federation.homogenization.rivals import Rivalry, Side
from federation.homogenization.tiles import Tile
from federation.homogenization.versions import version_of

_CONTEXT_M = 50
_TILES_PER_REQUEST = 48
_MOST_CACHED_PAIRS = 250_000
_PAIRS_PER_EMPTY_TILE = 1


class Pair(NamedTuple):
    """Two representations that the matcher judged the same or doubtful."""

    first: Member
    second: Member
    score: float
    same: bool
    first_gaps: int
    second_gaps: int
    """The stretches of each that the other does not run along; see `coverage`."""


@dataclass(frozen=True)
class _Judged:
    versions: tuple[object, ...]
    digest: bytes
    pairs: tuple[Pair, ...]


class MatchedLinks:
    """Matches tiles when they are first needed, and keeps the most recently used."""

    def __init__(self) -> None:
        self._cache: LRUCache[tuple[Rivalry, Tile], _Judged] = LRUCache(_MOST_CACHED_PAIRS, getsizeof=_size)
        self._matching = asyncio.Lock()

    async def pairs(self, rivalry: Rivalry, wanted: Sequence[Tile], calls: Calls) -> list[Pair]:
        """Return the pairs of some tiles. While a server is lost, only those that are already known."""
        versions = _versions(rivalry, calls)
        found: list[Pair] = []
        missing = []
        for tile in wanted:
            if (judged := self._cache.get((rivalry, tile))) and judged.versions == versions:
                found += judged.pairs
            else:
                missing.append(tile)
        for start in range(0, len(missing), _TILES_PER_REQUEST):
            found += await self._judge(rivalry, missing[start : start + _TILES_PER_REQUEST], calls)
        return found

    async def _judge(self, rivalry: Rivalry, some: list[Tile], calls: Calls) -> list[Pair]:
        versions = _versions(rivalry, calls)
        windows = [tile.box().widened(rivalry.reach_m + _CONTEXT_M).parts() for tile in some]
        sides = await asyncio.gather(*(_read(side, windows, calls) for side in (rivalry.first, rivalry.second)))
        if sides[0] is None or sides[1] is None:
            return []
        found: list[Pair] = []
        # One at a time, so that queries which need the same tiles find them done instead of repeating the work.
        with calls.own_work():
            async with self._matching:
                known = [self._cache.get((rivalry, tile)) for tile in some]
                judged = await asyncio.to_thread(_judge_all, sides[0], sides[1], some, windows, known, rivalry.reach_m)
                for tile, one in zip(some, judged, strict=True):
                    self._cache[rivalry, tile] = replace(one, versions=versions)
                    found += one.pairs
        return found


def _size(judged: _Judged) -> int:
    return min(len(judged.pairs) + _PAIRS_PER_EMPTY_TILE, _MOST_CACHED_PAIRS)


def _versions(rivalry: Rivalry, calls: Calls) -> tuple[object, ...]:
    held = (calls.register.holding(side.prefix) for side in (rivalry.first, rivalry.second))
    return (calls.as_of, *(one and version_of(one.area) for one in held))


async def _read(side: Side, windows: list[list[Box]], calls: Calls) -> Objects | None:
    """Return an area's objects in the windows in order of locator, or None unless all of them came."""
    if (held := calls.register.holding(side.prefix)) is None:
        return None
    where = Or(tuple(Relates("intersects", box.geometry()) for box in _joined(windows)))
    found = await calls.select_all(held.server, Select(side.types, where, fuse=False, needs=DECODED))
    if calls.accounts[held.server.name].status != "ok":
        return None
    own = [
        one.startswith(side.prefix) and side.has(path) for one, path in zip(found.locators, found.classes, strict=True)
    ]
    return found.take(np.array(own, dtype=bool) & tiles.small_enough(found.bounds))


def _joined(windows: list[list[Box]]) -> list[Box]:
    """Join the windows that follow each other in a row of tiles."""
    rows = defaultdict[tuple[float, float], list[Box]](list)
    for box in sorted(box for window in windows for box in window):
        row = rows[box.south, box.north]
        if row and box.west <= row[-1].east:
            row[-1] = row[-1]._replace(east=max(box.east, row[-1].east))
        else:
            row.append(box)
    return [box for row in rows.values() for box in row]


def _judge_all(
    first: Objects,
    second: Objects,
    some: list[Tile],
    windows: list[list[Box]],
    known: list[_Judged | None],
    reach_m: float,
) -> list[_Judged]:
    judged = []
    for tile, window, before in zip(some, windows, known, strict=True):
        checkpoint()
        a, b = _within(first, window), _within(second, window)
        if not (len(a) and len(b)):
            judged.append(_Judged((), b"", ()))
            continue
        # A write gives its whole area a new version, and leaves most tiles as they were.
        digest = _digest(a) + _digest(b)
        judged.append(
            before if before and before.digest == digest else _Judged((), digest, _pairs(a, b, tile, reach_m))
        )
    return judged


def _within(objects: Objects, window: list[Box]) -> Objects:
    """Pick by the geometry itself, so that a tile sees the same objects whichever tiles were read with it."""
    near = objects.take(boxes.meeting(objects.bounds, window))
    return near.take(Or(tuple(Relates("intersects", box.geometry()) for box in window)).matches(near))


def _digest(objects: Objects) -> bytes:
    digest = hashlib.sha256("\n".join([*objects.locators, *objects.classes]).encode())
    for column in (Column.WKB, Column.JSON):
        digest.update(b"".join(objects.column(column)))
    return digest.digest()


def _pairs(a: Objects, b: Objects, tile: Tile, reach_m: float) -> tuple[Pair, ...]:
    found = match(a, b, reach_m)
    meeting_points = shapely.get_coordinates(shapely.shortest_line(a.geometries[found.a], b.geometries[found.b]))[::2]
    own = tiles.in_tile(meeting_points, tile)
    a, b = a.take(found.a[own]), b.take(found.b[own])
    gaps = gaps_in(a, b), gaps_in(b, a)
    return tuple(map(Pair, members_of(a), members_of(b), found.score[own].tolist(), found.same[own].tolist(), *gaps))
