"""The demo's location service, with simulated trams on Helsinki's real tracks."""

import asyncio
import logging
import random
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from time import time

import numpy as np
import shapely

from awm.continuous.fixes import Fix, Fixes, Kind
from awm.errors import NexusError
from awm.geometry.metres import GEOD
from awm.model.objects import DECODED, Array
from awm.query.conditions import Compare
from awm.query.tree import Select
from location_service.app import create_location_app
from location_service.source import LocationService, Settings
from nexus.commands.joining import membership
from nexus.commands.options import LOOPBACK
from service_interface.listener import Listener
from service_interface.tokens import own_token
from service_interface.work import in_background
from spatial_model_server.opening import open_store
from spatial_model_server.source import StoreSource

NAME = "trams"
TRAM = "Vehicle/Tram"
TAXI = "Vehicle/Taxi"
ATTRIBUTION = "Simulated trams, on tracks from OpenStreetMap"

_COUNT = 16
_STEP_S = 1.0
_PAST_S, _PAST_STEP_S = 900, 3
_SPEEDS_MS = (5.0, 9.0)
_SHARPEST_TURN_DEGREES = 50

_Place = tuple[float, float]


@dataclass(frozen=True)
class _Rail:
    """A straight piece of track, in one direction."""

    start: _Place
    end: _Place
    heading: float
    length_m: float
    as_drawn: bool


class Trams:
    """Each picks its way at random at the points, and turns round where the map ends."""

    def __init__(self, tracks: Array, seed: int = 0) -> None:
        self._random = random.Random(seed)
        self._from: defaultdict[_Place, list[_Rail]] = defaultdict(list)
        places, owners = shapely.get_coordinates(shapely.get_parts(tracks), return_index=True)
        joined = np.flatnonzero((owners[1:] == owners[:-1]) & (places[1:] != places[:-1]).any(axis=1))
        for start, end in zip(
            map(tuple, places[joined].tolist()), map(tuple, places[joined + 1].tolist()), strict=True
        ):
            ahead, back, length_m = GEOD.inv(*start, *end)
            self._from[start].append(_Rail(start, end, ahead % 360, length_m, True))
            self._from[end].append(_Rail(end, start, back % 360, length_m, False))
        rails = [rail for leaving in self._from.values() for rail in leaving if rail.as_drawn]
        starts = self._random.choices(rails, [rail.length_m for rail in rails], k=_COUNT)
        self._trams = [(rail, 0.0, round(self._random.uniform(*_SPEEDS_MS), 1)) for rail in starts]

    def advance(self, seconds: float, time_s: float) -> Fixes:
        fixes = []
        for number, (rail, along_m, speed_ms) in enumerate(self._trams):
            along_m += speed_ms * seconds
            while along_m > rail.length_m:
                along_m, rail = along_m - rail.length_m, self._next(rail)
            self._trams[number] = rail, along_m, speed_ms
            lon, lat = (
                round(a + (b - a) * along_m / rail.length_m, 7) for a, b in zip(rail.start, rail.end, strict=True)
            )
            extras = {"name": f"Simulated tram {number + 1}", "simulated": True}
            heading = round(rail.heading) % 360
            fixes.append(Fix(f"tram-{number + 1}", time_s, lon, lat, speed_ms, heading, None, Kind(TRAM), extras))
        return Fixes.of(fixes)

    def _next(self, rail: _Rail) -> _Rail:
        """Tracks are drawn in their direction of travel, so a tram keeps to that where it can."""
        leaving = self._from[rail.end]
        gentle = [on for on in leaving if abs((on.heading - rail.heading + 180) % 360 - 180) < _SHARPEST_TURN_DEGREES]
        back = [on for on in leaving if on.end == rail.start]
        return self._random.choice([on for on in gentle if on.as_drawn] or gentle or back)


def _taxi(time_s: float) -> Fixes:
    """A taxi that waits at the station, about to leave for the harbour, so that there is a trip to ask about."""
    extras = {"name": "Simulated taxi", "simulated": True, "trip": {"to": [24.9520, 60.1675], "depart": time_s + 60}}
    return Fixes.of([Fix("taxi-1", time_s, 24.9408, 60.1704, 0.0, None, None, Kind(TAXI), extras)])


async def _drive(service: LocationService, streets: Path) -> None:
    with open_store(str(streets)) as store:
        query = Select(("Railway",), Compare("kind", "equal", "tram"), needs=DECODED)
        trams = Trams((await StoreSource(store, "streets").select(query)).objects.geometries)
    now_s = round(time())
    past = [trams.advance(_PAST_STEP_S, now_s - ago_s) for ago_s in range(_PAST_S, 0, -_PAST_STEP_S)]
    for own_id in service.store.positions.get(past[0].ids).ids.tolist():  # or the last run's tracks would mix in
        await service.erase(own_id)
    await service.report(Fixes.concat(past))
    while True:
        try:
            now = round(time(), 3)
            await service.report(Fixes.concat([trams.advance(_STEP_S, now), _taxi(now)]))
        except NexusError as error:
            logging.getLogger("nexus").warning("the trams cannot report: %s", error)
        await asyncio.sleep(_STEP_S)


def _serve(streets: str, data: str, node_url: str) -> None:
    """Serve until a signal says stop. Only trams and taxis are public; what users report stays private."""
    token, listener = own_token(), Listener.bind(LOOPBACK, 0)
    settings = Settings(Path(data), NAME, public=(TRAM, TAXI), attribution=ATTRIBUTION)
    app = create_location_app(settings, token=token, membership=membership(node_url, None, listener, token))
    app.state.companions.append(lambda: in_background(_drive(app.state.source, Path(streets))))
    listener.run(app)


def main() -> None:
    try:
        _serve(*sys.argv[1:])
    except NexusError as error:
        sys.exit(f"nexus: {error}")
    except KeyboardInterrupt:
        pass
