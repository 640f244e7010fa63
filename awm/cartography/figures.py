"""Decides which shapes are drawn, as what, and in which order."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import shapely

from awm.cartography.levels import levels_of
from awm.cartography.options import Options
from awm.cartography.shapes import AREA, LINE, POINT, Shapes, visible_shapes
from awm.cartography.tenants import tenants
from awm.cartography.themes import THEMES, has, is_tagged, theme_number
from awm.cartography.view import View
from awm.generalization.aggregation import BUILT_UP_AREA
from awm.model.objects import Array, Mask, Objects
from awm.model.values import Attributes, as_number

LAYERS = ("ground", "water", "paving", "regions", "tunnels", "buildings", "ways", "bridges", "lines", "dots", "indoor")
"""From the bottom up."""

_TUNNELS, _WAYS, _BRIDGES, _DOTS, _INDOOR = map(LAYERS.index, ("tunnels", "ways", "bridges", "dots", "indoor"))
_LAYER_OF_THEME = np.array([LAYERS.index(theme.layer) for theme in THEMES])
_UNTIL = np.array([theme.until for theme in THEMES])
_IS_INDOOR = np.array([theme.indoor for theme in THEMES])
_VERTICAL = frozenset({"bridge", "tunnel", "layer", "level", "repeat_on", "indoor", "location"})
_HIGHEST_DECK = 5
_FEW_SHAPES, _SPECK_PX, _BUILT_UP_SPECK_PX = 1000, 2, 7


@dataclass(frozen=True)
class Figures:
    """Shapes as they are drawn, in columns."""

    owners: Array
    geometries: Array
    dimensions: Array
    themes: Array
    layers: Array
    decks: Array
    """Tunnels and bridges cross each other in this order."""
    sizes: Array
    """Areas in square degrees."""
    named: Mask

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, which: Array) -> Figures:
        return Figures(*(getattr(self, field.name)[which] for field in fields(self)))

    def in_layer(self, name: str) -> Mask:
        return np.asarray(self.layers == LAYERS.index(name))


def arrange(objects: Objects, view: View, options: Options) -> tuple[Figures, list[float]]:
    """Return the figures from the bottom up, and the indoor levels that are in view."""
    (owners, geometries, dimensions), themes = _themed(objects, view, options)
    locators, attributes = objects.locators[owners], objects.attributes[owners]
    layers = np.where(dimensions == POINT, _DOTS, _LAYER_OF_THEME[themes])
    named = objects.of_types(options.named)[owners] if options.named else np.zeros(len(owners), dtype=bool)
    decks = np.zeros(len(owners), dtype=int)
    figures = Figures(owners, geometries, dimensions, themes, layers, decks, shapely.area(geometries), named)

    vertical = ~np.fromiter(map(_VERTICAL.isdisjoint, attributes), dtype=bool, count=len(owners))
    for at in np.flatnonzero(vertical & (layers != _DOTS) & ~_IS_INDOOR[themes]).tolist():
        deck = _deck(attributes[at], by_layer=layers[at] == _WAYS and not is_tagged(locators[at]))
        if deck < 0 or (deck > 0 and layers[at] == _WAYS):
            layers[at], decks[at] = _BRIDGES if deck > 0 else _TUNNELS, deck
    shown, levels = _sort_out_floors(figures, attributes, np.flatnonzero(vertical | _IS_INDOOR[themes]), options.level)
    return _stacked(figures.take(shown & (named | (view.scale <= _UNTIL[themes])))), levels


def _themed(objects: Objects, view: View, options: Options) -> tuple[Shapes, Array]:
    shapes = visible_shapes(objects.geometries, objects.bounds, view)
    if len(shapes.owners) <= _FEW_SHAPES:
        built_up = objects.classes[shapes.owners] == BUILT_UP_AREA
        least_px = np.where(built_up, _BUILT_UP_SPECK_PX, _SPECK_PX if options.named else 0)
        shapes = _specks_as_points(shapes, view, least_px)
    locators, classes, attributes = (
        own[shapes.owners] for own in (objects.locators, objects.classes, objects.attributes)
    )
    numbers = map(theme_number, locators, classes, shapes.dimensions.tolist(), attributes)
    themes = np.fromiter(numbers, dtype=int, count=len(locators))
    points, point_themes = tenants(objects, view, options)
    return Shapes(*map(np.concatenate, zip(shapes, points, strict=True))), np.concatenate([themes, point_themes])


def _specks_as_points(shapes: Shapes, view: View, least_px: Array) -> Shapes:
    """A few buildings spread over a country would be too small to see."""
    bounds = shapely.bounds(shapes.geometries).reshape(-1, 4)
    specks = np.abs(view.to_pixels(bounds[:, 2:]) - view.to_pixels(bounds[:, :2])).max(axis=1) < least_px
    specks &= shapes.dimensions == AREA
    geometries = shapes.geometries.copy()
    geometries[specks] = shapely.points((bounds[specks, :2] + bounds[specks, 2:]) / 2)
    return Shapes(shapes.owners, geometries, np.where(specks, POINT, shapes.dimensions))


def _deck(attributes: Attributes, *, by_layer: bool) -> int:
    """Tell how far above or below the ground something is. In OpenStreetMap, `layer` alone does not say."""
    layer = int(max(min(as_number(str(attributes.get("layer", 0))[:20]) or 0, _HIGHEST_DECK), -_HIGHEST_DECK))
    if has(attributes, "bridge"):
        return max(layer, 1)
    below = has(attributes, "tunnel") or has(attributes, "location", "underground")
    if below or max(levels_of(attributes), default=0) < 0:
        return min(layer, -1)
    return layer if by_layer else 0


def _sort_out_floors(
    figures: Figures, attributes: Array, candidates: Array, level: float | None
) -> tuple[Mask, list[float]]:
    """Move what is on the chosen level to the indoor layer. Tell what is shown, and which levels there are."""
    shown = np.ones(len(figures), dtype=bool)
    present: set[float] = set()
    ground_rooms = []
    for at in candidates.tolist():
        theme, dimension = THEMES[figures.themes[at]], figures.dimensions[at]
        if theme.layer == "buildings" and not theme.indoor:
            continue
        inside = theme.indoor or (dimension != POINT and has(attributes[at], "indoor"))
        levels = levels_of(attributes[at]) or frozenset([0.0] if inside else [])
        if inside:
            present |= levels
        if level is None:
            shown[at] = figures.named[at] or not inside
            if not shown[at] and dimension == AREA and 0 in levels:
                ground_rooms.append(at)
        elif level in levels or (dimension == LINE and levels and min(levels) < level < max(levels)):
            figures.layers[at], figures.decks[at] = _INDOOR, 0
        else:
            shown[at] = not (inside or (levels and dimension == POINT))
    if ground_rooms:
        shown[ground_rooms] = ~_under_a_roof(figures, np.array(ground_rooms), shown)
    return shown, sorted(present)


def _under_a_roof(figures: Figures, rooms: Array, shown: Mask) -> Mask:
    """A provider may have rooms and no buildings. Hiding those would leave a hole in the map."""
    roofs = shapely.STRtree(figures.geometries[shown & figures.in_layer("buildings")])
    return np.isin(np.arange(len(rooms)), roofs.query(figures.geometries[rooms], predicate="intersects")[0])


def _stacked(figures: Figures) -> Figures:
    """In a layer, areas lie under lines, large areas under small ones, and minor lines under major ones."""
    rooms = _IS_INDOOR[figures.themes] & (figures.dimensions == AREA) & ~figures.in_layer("indoor")
    order = np.lexsort((-figures.themes, -figures.sizes, rooms, -figures.dimensions, figures.decks, figures.layers))
    return figures.take(order)
