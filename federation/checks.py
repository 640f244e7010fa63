"""What a node refuses of a server's answer."""

import numpy as np
import shapely

from awm.errors import SourceFailed
from awm.geometry import boxes
from awm.model.locators import prefix_of, prefixes_in
from awm.model.objects import Objects
from federation.register.registration import Registration

_NEARLY_DEGREES = 1e-3


def check_bounds(objects: Objects) -> None:
    """Refuse geometries that are missing, or not where the answer's bounds say that they are."""
    if len(objects) and not (np.abs(shapely.bounds(objects.geometries) - objects.bounds) <= _NEARLY_DEGREES).all():
        raise SourceFailed("an object of its answer has no geometry, or is not where it is said to be")


def check_own(objects: Objects, server: Registration) -> None:
    """Refuse an answer with an object that is repeated, is another's, or lies outside its area."""
    own = objects.locators.tolist()
    if not own:
        return
    if len(set(own)) < len(own):
        raise SourceFailed("its answer holds an object twice")
    if objects.distances_m is not None and not (objects.distances_m >= 0).all():
        raise SourceFailed("its answer holds a distance that is none")
    places: dict[str, list[int] | slice] = {}
    if len(prefixes := prefixes_in(own)) == 1:
        places[prefixes[0]] = slice(None)
    else:
        grouped: dict[str, list[int]] = {}
        for place, locator in enumerate(own):
            grouped.setdefault(prefix_of(locator), []).append(place)
        places.update(grouped)
    represented = {prefix_of(one.locator) for _, fusion in objects.fused() for one in fusion.representations}
    if foreign := [prefix for prefix in (*places, *represented) if prefix not in server.areas]:
        raise SourceFailed(f"its answer holds objects of {foreign[0]}, which is not its own area")
    for prefix, which in places.items():
        if not boxes.meeting(objects.bounds[which], server.catalogue.boxes[prefix]).all():
            raise SourceFailed(f"its answer holds objects outside its area {server.areas[prefix].name!r}")
