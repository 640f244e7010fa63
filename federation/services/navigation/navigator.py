"""Answers questions of navigation from as small a region as proves the answer."""

import asyncio
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import shapely

from awm.errors import NotFound, TooLarge
from awm.geometry.boxes import WORLD, Box
from awm.geometry.metres import GEOD
from awm.model.answers import SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.objects import Objects
from awm.source import Source
from awm.trips.question import WithinDrive
from federation.services.navigation import rules
from federation.services.navigation.anchors import FARTHEST_M, FARTHEST_ON_LEVEL_M, Anchor, Place
from federation.services.navigation.catchment import Catchment, Doorstep
from federation.services.navigation.export import network_objects
from federation.services.navigation.graph import Path, Preference
from federation.services.navigation.itinerary import Route, route_of
from federation.services.navigation.reach import reachable_area
from federation.services.navigation.region import Region, Unproven
from federation.services.navigation.regions import CACHE_BYTES, Loaded, Regions
from federation.services.navigation.rules import PROFILES, Mode

T = TypeVar("T")
Sources = tuple[SourceStatus, ...]

LONGEST_M = 1_000_000

_USUAL_DETOUR = 1.4
_CURVATURE = 1.01
"""On a globe, a path may stray a little farther from the middle of its ends than on a plane."""


class _Question(NamedTuple):
    mode: Mode
    box: Box
    places: dict[str, Place]


class Navigator:
    """Each answer comes with the statuses of its sources. If one is missing, it holds only for the others."""

    def __init__(
        self, source: Source, decisions_version: Callable[[], str] = lambda: "", cache_bytes: int = CACHE_BYTES
    ) -> None:
        """An operator may correct which streets are the same. That changes `decisions_version`, and no area's."""
        self._source = source
        self._regions = Regions(source, decisions_version, cache_bytes)

    async def route(
        self, start: Place, end: Place, mode: Mode, preference: Preference | None = None
    ) -> tuple[Route, Sources]:
        """Return the best route, or raise `NotFound` with the reason why there is none."""
        wish = preference or Preference()
        azimuth, _, apart_m = GEOD.inv(*start[:2], *end[:2])
        centre = Box(*GEOD.fwd(*start[:2], azimuth, apart_m / 2)[:2] * 2)
        fastest_ms = (rules.FASTEST_KMH if mode == "car" else PROFILES[mode].usual_kmh) / 3.6

        def find(loaded: Loaded, areas: list[AugmentedArea]) -> Route:
            def enclosed(path: Path) -> bool:
                """No point of a path is farther from the middle of its ends than half its length."""
                longest_m = path.cost * (fastest_ms if wish.by == "time" else 1)
                radius_m = (longest_m + path.start.offset_m + path.end.offset_m) / 2 * _CURVATURE
                return loaded.covers(centre.widened(radius_m), areas)

            region = loaded.region
            starts, ends = _anchors(region, "start", start, mode), _anchors(region, "destination", end, mode)
            if path := region.shortest(starts, ends, wish, enclosed):
                return route_of(path, region.network)
            manner = PROFILES[mode].phrase + " without steps" * wish.step_free
            raise NotFound(f"no route {manner}: no open way leads from the start to the destination")

        box = centre.widened(apart_m / 2 * _USUAL_DETOUR + FARTHEST_M)
        return await self._answer(_Question(mode, box, {"start": start, "destination": end}), find, apart_m)

    async def reachable(
        self, start: Place, minutes: float, mode: Mode, *, step_free: bool = False
    ) -> tuple[Any, Sources]:
        """Return the area that can be reached in time."""

        def find(loaded: Loaded, _: object) -> Any:
            return reachable_area(loaded.region, _anchors(loaded.region, "start", start, mode), minutes * 60, step_free)

        box = Box(*start[:2] * 2).widened(PROFILES[mode].usual_kmh / 60 * minutes * 1000 + FARTHEST_M)
        return await self._answer(_Question(mode, box, {"start": start}), find)

    async def target(self, within: WithinDrive, mode: Mode) -> tuple[Catchment | Doorstep, Sources]:
        """Return what tells when a trip is near a place: the streets that lead there in time, or the place itself."""
        place = Place(*within.place)

        def find(loaded: Loaded, _: object) -> Catchment | Doorstep:
            anchors = _anchors(loaded.region, "place", place, mode)
            if within.own_route:
                return Doorstep(loaded.region.network, anchors)
            return Catchment.around(loaded.region, anchors, within.limit, metres=within.metres)

        reach_m = 0 if within.own_route else within.limit * (within.metres or PROFILES[mode].usual_kmh / 3.6)
        if reach_m > LONGEST_M:
            raise TooLarge(f"the drive reaches more than {LONGEST_M // 1000:,} km")
        return await self._answer(
            _Question(mode, Box(*place[:2] * 2).widened(reach_m + FARTHEST_M), {"place": place}), find
        )

    async def network(self, box: Box, mode: Mode) -> tuple[Objects, Sources]:
        """Return the navigation edges that meet a box, and their nodes."""
        node_name = (await self._source.describe()).name
        question = _Question(mode, box.widened(FARTHEST_M), {})
        return await self._answer(question, lambda loaded, _: network_objects(loaded.region, box, node_name, mode))

    async def _answer(
        self, question: _Question, find: Callable[[Loaded, list[AugmentedArea]], T], apart_m: float = 0
    ) -> tuple[T, Sources]:
        """Ask ever wider regions until one is sure."""
        mode, box, places = question
        areas = await self._regions.areas(mode)
        for role, place in places.items():
            around = Box(*place[:2] * 2).widened(FARTHEST_M).geometry()
            if not any(area.shape.intersects(around) for area in areas):
                raise NotFound(f"no route: no provider has streets within {FARTHEST_M} m of the {role}")
        if apart_m > LONGEST_M:
            raise TooLarge(f"the start and the destination are more than {LONGEST_M // 1000:,} km apart")
        while True:
            loaded = await self._regions.covering(box, mode, areas)
            try:
                return await asyncio.to_thread(find, loaded, areas), loaded.sources
            except Unproven:
                box = _doubled(box, loaded.region.box)
            except NotFound as error:
                if missing := ", ".join(source.name for source in loaded.sources if source.missing):
                    raise NotFound(f"{error}; there may be one, since the data of {missing} is missing") from None
                raise


def _anchors(region: Region, role: str, place: Place, mode: Mode) -> list[Anchor]:
    if anchors := region.anchors(place):
        return anchors
    where = f"{FARTHEST_M} m" if place.level is None else f"{FARTHEST_ON_LEVEL_M} m on level {place.level:g}"
    raise NotFound(f"no route {PROFILES[mode].phrase}: the {role} has no open way within {where}")


def _doubled(box: Box, tried: Box) -> Box:
    """Widen a box until it reaches beyond a region that was too small."""
    while box != WORLD:
        box = box.widened(max(np.ptp(box[1::2]) * 111_000 / 2, FARTHEST_M))
        if not shapely.covers(tried.geometry(), box.geometry()):
            break
    return box
