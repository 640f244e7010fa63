"""Finds the places that have an outline, or were fused with their building, so that they keep their symbols."""

import numpy as np
import shapely

from awm.cartography.options import Options
from awm.cartography.shapes import AREA, POINT, Shapes, visible_shapes
from awm.cartography.themes import THEMES, theme_number
from awm.cartography.view import View
from awm.model.classes import is_a, name_of
from awm.model.objects import Array, Objects

_PLACE = ("PointOfInterest",)
_HOSTS = (*_PLACE, "Building", "Room")
# A fused object's `kind` is its building's. OpenStreetMap's tags still say what kind of place it is.
_KIND_TAGS = ("amenity", "tourism", "shop", "railway", "highway", "historic", "kind")


def tenants(objects: Objects, view: View, options: Options) -> tuple[Shapes, Array]:
    """Return a point inside each such place that has a symbol at the view's scale, and its theme."""
    owners, themes = [], []
    fusions, places = objects.fusions, np.flatnonzero(objects.of_types(_PLACE))
    for at in places[shapely.get_dimensions(objects.geometries[places]) == AREA].tolist():
        if not is_a(objects.classes[at], _HOSTS):
            continue
        own, locator = objects.attributes[at], objects.locators[at]
        paths = [objects.classes[at], *(one.class_path for one in (fusions[at].representations if fusions[at] else ()))]
        path = next(path for path in paths if is_a(path, _PLACE))
        kind = next((own[tag] for tag in _KIND_TAGS if tag in own), None)
        number = theme_number(locator, path, POINT, {**own, "kind": kind})
        in_scale = view.scale <= THEMES[number].symbol_until or (options.named and is_a(path, options.named))
        if THEMES[number].symbol and in_scale and name_of(path) not in options.hidden:
            owners.append(at)
            themes.append(number)
    points = shapely.point_on_surface(objects.geometries[owners])
    seen = visible_shapes(points, shapely.bounds(points).reshape(-1, 4), view)
    return seen._replace(owners=np.array(owners, dtype=int)[seen.owners]), np.array(themes, dtype=int)[seen.owners]
