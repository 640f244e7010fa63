"""Draws an answer: its objects become a scene in view space, and a style turns that into SVG."""

import numpy as np
import shapely

from awm.cartography.options import Options
from awm.cartography.scene import write_scene
from awm.cartography.shapes import MARGIN_PX
from awm.cartography.styles import Style, load_style
from awm.cartography.view import View
from awm.geometry import boxes
from awm.model.answers import Answer
from awm.model.objects import Array, Objects
from awm.stopping import checkpoint

__all__ = ["MARGIN_PX", "write_answer"]

_DEFAULT_SIZE_PX = 1024


def write_answer(
    answer: Answer, view: View | None = None, style: Style | None = None, options: Options | None = None
) -> bytes:
    """Draw an answer. Without a view, the map shows all of its objects."""
    style = style or load_style()
    view = view or _view_of(answer.objects)
    checkpoint()
    scene = write_scene(answer, view, options or Options(), attributes=style.reads_attributes)
    checkpoint()
    return style.draw(scene)


def _view_of(objects: Objects) -> View:
    bounds = objects.bounds[~np.isnan(objects.bounds[:, 0])]
    box = boxes.enclosing(bounds) if len(bounds) else boxes.Box(-180, -70, 180, 80)
    if len(bounds) and box.east - box.west > 180:
        box = _narrowest(shapely.bounds(shapely.get_parts(objects.geometries)), box)
    snug = View.fitting(box.widened(25), _DEFAULT_SIZE_PX, _DEFAULT_SIZE_PX)
    return View.fitting(snug.box(MARGIN_PX), _DEFAULT_SIZE_PX, _DEFAULT_SIZE_PX)


def _narrowest(bounds: Array, plain: boxes.Box) -> boxes.Box:
    """Go across the antimeridian, if the bounds then fit in half the world."""
    bounds = bounds[np.argsort(bounds[:, 0])]
    reached = np.maximum.accumulate(bounds[:, 2])
    beyond = np.flatnonzero(bounds[1:, 0] - reached[:-1] > 180)
    return plain._replace(west=bounds[beyond[0] + 1, 0], east=reached[beyond[0]]) if len(beyond) else plain
