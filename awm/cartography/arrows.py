"""Marks one-way streets."""

import numpy as np
import shapely

from awm.arrays import spread
from awm.cartography.figures import Figures
from awm.cartography.shapes import LINE, clipped
from awm.cartography.space import Space, around
from awm.cartography.themes import THEMES
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.objects import Objects

_SMALLEST_SCALE = 3000
_NARROWEST_PX = 6
_SHORTEST_PX, _SPACING_PX, _PADDING_PX = 36, 220, 10
_ARROW = np.array([-5, 5, 2 - 2j, 5, 2 + 2j])
"""The shaft's two ends, then the head's three corners, pointing along the real axis."""


def arrows(figures: Figures, objects: Objects, view: View, space: Space) -> str:
    """Return a path of arrows, wherever the labels have left room for them."""
    if view.scale > _SMALLEST_SCALE:
        return ""
    wide = np.array([theme.cased and theme.width_at(view.scale) >= _NARROWEST_PX for theme in THEMES])
    open_air = figures.in_layer("ways") | figures.in_layer("bridges")
    streets = figures.take(wide[figures.themes] & (figures.dimensions == LINE) & open_air)
    said = [own.get("oneway") for own in objects.attributes[streets.owners]]
    senses = np.array([(one is True) - (one in ("-1", -1)) for one in said], dtype=int)
    seen = shapely.transform(streets.geometries[senses != 0], view.to_pixels)
    lines, owners = shapely.get_parts(clipped(seen, Box(0, 0, view.width, view.height)), return_index=True)
    lengths = shapely.length(lines)
    counts = np.where(lengths < _SHORTEST_PX, 0, np.ceil(lengths / _SPACING_PX)).astype(int)
    which, steps = spread(counts)
    along = (steps + 0.5) * lengths[which] / counts[which]
    tails, heads = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines[which], along + step)) @ (1, 1j)
        for step in (-4, 4)
    )
    turns = np.exp(1j * np.angle(heads - tails)) * senses[senses != 0][owners[which]]
    written = []
    for middle, turn in zip(((tails + heads) / 2).tolist(), turns.tolist(), strict=True):
        if space.is_free(spot := around(middle.real, middle.imag, 10, 10), _PADDING_PX):
            space.take(spot)
            corners = (f"{z.real:.1f} {z.imag:.1f}" for z in (middle + turn * _ARROW).tolist())
            written.append("M{} {}M{} {} {}".format(*corners))
    return "".join(written)
