"""Cuts shapes at the borders of groups."""

from collections.abc import Sequence

import numpy as np
import shapely

from awm.model.objects import Array
from awm.statistics import sizes
from awm.statistics.groupings import ByGround, Key, Members
from awm.stopping import checkpoint

# In metres or square metres. A smaller part is an artefact of rounding.
_SLIVER = 1e-4
_CUTS_AT_ONCE = 200


def anchors_of(shapes: Array) -> Array:
    """Return the point on each shape that stands for it."""
    return np.asarray(shapely.bounds(shapely.point_on_surface(shapes))[:, :2])


def parts_in(shapes: Array, outlines: Array, candidates: Members, whole: Array) -> Members:
    """Cut each candidate's shape to its outline, unless it lies `whole` in it. Drop what only touches."""
    parts, kept = shapes[candidates.items], whole.copy()
    crossing = np.flatnonzero(~whole)
    for start in range(0, len(crossing), _CUTS_AT_ONCE):
        checkpoint()
        some = crossing[start : start + _CUTS_AT_ONCE]
        cut = shapely.intersection(parts[some], outlines[some])
        kept[some] = (shapely.get_dimensions(cut) == shapely.get_dimensions(parts[some])) & (sizes.sizes(cut) > _SLIVER)
        parts[some] = cut
    return Members(candidates.items[kept], candidates.codes[kept], candidates.keys, parts[kept])


def with_points(grouping: ByGround, shapes: Array, extended: Members) -> Members:
    """Add to the parts of lines and polygons the points, which cannot be cut."""
    assert extended.parts is not None
    if not len(points := np.flatnonzero(shapely.get_dimensions(shapes) == 0)):
        return extended
    found = grouping.at_points(anchors_of(shapes[points]))
    return joined([extended, found._replace(items=points[found.items], parts=shapes[points[found.items]])])


def joined(several: Sequence[Members]) -> Members:
    """Join the members that several lists give of the same items."""
    keys: list[Key] = [key for one in several for key in one.keys]
    firsts = np.cumsum([0, *(len(one.keys) for one in several)])
    parts = [one.parts for one in several if one.parts is not None]
    return Members(
        np.concatenate([one.items for one in several]),
        np.concatenate([one.codes + first for one, first in zip(several, firsts, strict=False)]),
        keys,
        np.concatenate(parts) if parts else None,
    )
