"""Selects mobile objects by conditions on time, from any source of history."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from time import time
from typing import Any

import numpy as np

from awm.continuous.fixes import Fixes, devices_named
from awm.errors import BadInput
from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.objects import Mask, Objects
from awm.query.conditions import ALWAYS, And, Condition, Not, Or, Relates, all_of, conjuncts
from awm.query.tree import Select
from awm.trajectories.conditions import InTime, Sometimes, in_time
from awm.trajectories.legs import Legs
from awm.trajectories.recorded import Archive
from awm.trajectories.scene import Predicate, Scene
from awm.trajectories.tracks import Tracks


@dataclass(frozen=True)
class _Among(Condition):
    """A condition on time that has been decided."""

    encoded_ids: frozenset[str]

    def matches(self, objects: Objects) -> Mask:
        return np.array([own.split("/", 2)[2] in self.encoded_ids for own in objects.locators], dtype=bool)


def needs_history(query: Select) -> bool:
    return query.as_of is not None or bool(in_time(query.where))


async def recalled(archive: Archive, query: Select) -> tuple[Fixes, Condition]:
    """Return the mobile objects that can match a query that `needs_history`, and what is left to ask of them."""
    if query.as_of is None:
        return await candidates(archive, query.types, query.where)
    if query.as_of.valid_s is None or query.as_of.known_s is not None:
        raise BadInput("a location service keeps where objects were, not what it knew: it takes validAt, not knownAt")
    ids, rest = devices_named(query.where), query.where
    if in_time(rest):
        latest, rest = await candidates(archive, query.types, rest)
        ids = set(latest.ids)
    interval = (query.as_of.valid_s, query.as_of.valid_s, time())
    scope = {"types": query.types, "ids": None if ids is None else frozenset(ids)}
    found = scenes(archive, ALWAYS, interval, rest.region(), local=True, **scope)
    return Fixes.concat([await asyncio.to_thread(scene.snapshot) async for scene in found]), rest


async def candidates(archive: Archive, types: tuple[str, ...], where: Condition) -> tuple[Fixes, Condition]:
    """Decide the conditions on time. Return the objects that can match, and what is left to ask of them."""
    named, now_s = devices_named(where), time()
    ids, found = None if named is None else frozenset(named), None
    others = []
    for part in conjuncts(where):
        if isinstance(part, InTime):
            found = await _meeting(archive, types, ids if found is None else frozenset(found.ids), part, now_s)
        else:
            others.append(part)
    if found is not None:
        if not others:
            return found, ALWAYS
        ids = frozenset(found.ids)
    rest = all_of(others)
    decided: dict[Condition, Condition] = {}
    for part in dict.fromkeys(in_time(rest)):
        meeting = await _meeting(archive, types, ids, part, now_s)
        decided[part] = _Among(frozenset(map(locators.encode_id, meeting.ids)))
    return await archive.roster(types=types, ids=ids) if found is None else found, _replaced(rest, decided)


async def _meeting(
    archive: Archive, types: tuple[str, ...], ids: frozenset[str] | None, part: InTime, now_s: float
) -> Fixes:
    found = []
    if (box := _plain_window(part)) is not None:
        sure, ids = await archive.sift(types=types, ids=ids, start_s=part.start_s, end_s=part.end_s, region=(box,))
        if ids is not None and not ids:
            return sure
        found.append(sure)
    interval = (part.start_s, part.end_s, now_s)
    async for scene in scenes(archive, part, interval, part.reach(), local=part.local, types=types, ids=ids):
        found.append(scene.tracks.latest.take(await asyncio.to_thread(part.holds, scene)))
    return Fixes.concat(found)


def _plain_window(part: InTime) -> Box | None:
    match part:
        case Sometimes(part=Relates("intersects") as window):
            return window.box
    return None


def _replaced(condition: Condition, decided: dict[Condition, Condition]) -> Condition:
    match condition:
        case And(parts) | Or(parts):
            return type(condition)(tuple(_replaced(part, decided) for part in parts)) if parts else condition
        case Not(part):
            return Not(_replaced(part, decided))
    return decided[condition] if isinstance(condition, InTime) else condition


async def scenes(
    archive: Archive,
    condition: Condition,
    interval: tuple[float, float, float],
    region: list[Box] | None,
    *,
    local: bool,
    **scope: Any,
) -> AsyncIterator[Scene]:
    """Yield the motion that a condition needs, of the objects that meet a region. The interval ends with now."""
    start_s, end_s, _ = interval
    others = await _others(archive, condition, interval)
    scope |= {"start_s": start_s, "end_s": end_s, "region": None if region is None else tuple(region)}
    if region is not None and not local:
        scope |= {"ids": frozenset((await archive.roster(**scope)).ids), "region": None}
    async for tracks in archive.batches(**scope):
        yield Scene(tracks, *interval, others)


async def _others(archive: Archive, condition: Condition, interval: tuple[float, float, float]) -> dict[str, Legs]:
    others = {}
    for own in {own for part in condition.walk() if isinstance(part, Predicate) for own in part.others()}:
        batches = archive.batches(ids=frozenset([own]), start_s=interval[0], end_s=interval[1])
        others[own] = Tracks.merged([tracks async for tracks in batches]).legs(*interval)
    return others
