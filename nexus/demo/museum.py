"""An invented interior for the Ateneum, on two levels. Only its outline and its main door are real."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from awm.model.objects import Record

MUSEUM_ATTRIBUTION = "Interior and tour invented for the demo, placed by OpenStreetMap"
BUILDING = "way/8033120"
MAIN_DOOR = "node/317540571"
TOUR_EXHIBIT = "exhibit-harbour"

_PAVEMENT = "way/311381813"
_INVENTED = "Invented for the demo. The real Ateneum is laid out differently."
# One metre along the front towards the east, and one into the building, in degrees.
_EAST = np.array([1.7995e-5, 4.4e-7])
_INWARDS = np.array([8.8e-7, -8.965e-6])

# The plan is in metres from the main door: west, front, east and back of each room.
_ROOMS: list[tuple[int, str, str, tuple[float, float, float, float]]] = [
    (0, "corridor", "Entrance Hall", (-9, 0, 9, 34)),
    (0, "room", "Sculpture Gallery", (-35, 4, -9, 25)),
    (0, "room", "Print Room", (-35, 25, -9, 47)),
    (0, "room", "Portrait Gallery", (9, 4, 35, 25)),
    (0, "room", "Workshop", (9, 25, 35, 47)),
    (1, "corridor", "Upper Landing", (-9, 4, 9, 34)),
    (1, "room", "Landscape Gallery", (-35, 4, -9, 25)),
    (1, "room", "Winter Room", (-35, 25, -9, 47)),
    (1, "room", "Modern Gallery", (9, 4, 35, 25)),
    (1, "room", "Sea Room", (9, 25, 35, 47)),
]
_DOORS = [(-9, 10), (9, 10), (-22, 25), (22, 25)]
_STAIRS = [(-4, 16), (-4, 30), (0, 30), (0, 20)]
_LIFT = (4, 34, 8, 38)
_EXHIBITS = [
    ("exhibit-runner", 0, (-28, 12), "The Runner", "A bronze of someone who is late for a train."),
    ("exhibit-maps", 0, (-26, 40), "Nine Maps of One Street", "Nine etchings, no two of which agree."),
    ("exhibit-surveyor", 0, (28, 12), "The Surveyor", "A portrait in oil, with theodolite."),
    ("exhibit-birches", 1, (-28, 12), "Birches at Noon", "A landscape in tempera."),
    ("exhibit-snow", 1, (-26, 40), "First Snow", "A very white canvas."),
    ("exhibit-grid", 1, (28, 12), "Grid No. 4", "Ink on graph paper."),
    (TOUR_EXHIBIT, 1, (28, 40), "Harbour in the Morning", "Sailing boats wait for wind off the Market Square."),
]


def interior(records: list[Record]) -> Iterator[Record]:
    """Yield the rooms, doors, stairs, lift and exhibits, and the path that joins them to the pavement."""
    real = {record.id: record.geometry for record in records}
    door = shapely.get_coordinates(real[MAIN_DOOR])[0]

    def made(own_id: str, path: str, plan: Any, **attributes: Any) -> Record:
        placed = shapely.transform(plan, lambda xy: np.round(door + xy @ [_EAST, _INWARDS], 8))
        return Record(own_id, path, placed, {"description": _INVENTED, **attributes})

    for level, kind, name, bounds in _ROOMS:
        yield made(name.lower().replace(" ", "-"), "Room", shapely.box(*bounds), name=name, kind=kind, level=level)
    for level in (0, 1):
        for number, position in enumerate([*_DOORS, (_LIFT[0] + 2, _LIFT[1])]):
            yield made(f"door-{level}-{number}", "StaticObject", shapely.Point(position), kind="door", level=level)
    yield made("stairs", "Street", shapely.LineString(_STAIRS), kind="steps", level="0;1", incline="up", indoor="yes")
    yield made("lift", "Room", shapely.box(*_LIFT), name="Lift", kind="room", room="elevator", level="0;1")
    for own_id, level, position, name, about in _EXHIBITS:
        facts = {"name": name, "kind": "artwork", "level": level, "description": f"{about} Invented for the demo."}
        yield made(own_id, "PointOfInterest/Exhibit", shapely.Point(position), **facts)

    # Streets join where they share a vertex, so the path ends on one of the real pavement's.
    pavement = shapely.get_coordinates(real[_PAVEMENT])
    nearest = pavement[np.hypot(*((pavement - door) * [0.5, 1]).T).argmin()]
    path = {"kind": "footway", "level": 0, "description": "Invented for the demo."}
    yield Record("path", "Street", shapely.LineString([nearest, door]), path)
