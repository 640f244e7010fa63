"""The stops of the demo's tour, which follows the walk in the introduction of the NEXUS paper."""

from collections.abc import Iterator
from typing import NamedTuple

import shapely

from awm.model import locators
from awm.model.objects import Record
from nexus.demo.museum import BUILDING, MAIN_DOOR, TOUR_EXHIBIT


class _Stop(NamedTuple):
    role: str
    server: str
    about: str
    """The id of the object that the stop is about."""
    at: str | tuple[float, float]
    """A position, or the id of the point that has it."""
    text: str


_STOPS = [
    _Stop(
        "station",
        "places",
        "way/122595198/place",
        (24.94152, 60.17066),
        "You step out of the central station of a city that you do not know, and ask the way to the museum.",
    ),
    _Stop(
        "building",
        "buildings",
        "relation/9630",
        (24.9425, 60.17018),
        "A building catches your eye. Point at it to learn what it is, and set a reminder for the way back.",
    ),
    _Stop(
        "museum",
        "places",
        f"{BUILDING}/place",
        MAIN_DOOR,
        "At the door another provider's data takes over, and the route goes on indoors. The interior is invented.",
    ),
    _Stop(
        "exhibit",
        "museum",
        TOUR_EXHIBIT,
        TOUR_EXHIBIT,
        "Up the stairs and through two doors hangs the painting that you came for. It is invented too.",
    ),
    _Stop(
        "shop",
        "places",
        "way/122595241/place",
        "node/314026769",
        "As you stroll on through the centre, a department store's tower appears.",
    ),
]


def stops(records: list[Record], area: str) -> Iterator[Record]:
    """Yield the stops, given the objects that they are about."""
    by_id = {record.id: record for record in records}
    for order, stop in enumerate(_STOPS, 1):
        about = by_id[stop.about].attributes
        attributes = {
            "order": order,
            "role": stop.role,
            "name": about["name"],
            "text": stop.text,
            "level": about.get("level", 0),
            "about": locators.locator(stop.server, area, stop.about),
            "description": "A stop of the tour that was invented for the demo.",
        }
        point = by_id[stop.at].geometry if isinstance(stop.at, str) else shapely.Point(stop.at)
        yield Record(f"stop-{order}", "VirtualObject/TourStop", point, attributes)
