"""The ground that the faces of a solid, or the patches of a surface, cover."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

# Area over the square of the perimeter. A strip of 1 mm by 25 m is this thin.
_SLIVER = 1e-5


def footprint(faces: NDArray[Any]) -> Any:
    """Unite flattened polygons. Walls have no area and are left out, unless there is nothing else: then a line."""
    lying = faces[~_are_slivers(faces)]
    if not len(lying):
        return shapely.line_merge(shapely.union_all(shapely.boundary(faces)))
    united = shapely.union_all(shapely.make_valid(lying, method="structure", keep_collapsed=False))
    parts = []
    for part in shapely.get_parts(united):
        rings = shapely.get_rings(part)
        # Faces that should meet leave hairline gaps once their coordinates are rounded.
        holes = rings[1:][~_are_slivers(shapely.polygons(rings[1:]))] if len(rings) > 1 else []
        parts.append(shapely.Polygon(rings[0], list(holes)) if len(rings) else part)
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


def _are_slivers(polygons: NDArray[Any]) -> NDArray[np.bool_]:
    # A ring that crosses itself can have a signed area of zero, so its hull is measured.
    return np.asarray(
        shapely.area(shapely.convex_hull(polygons)) <= _SLIVER * shapely.length(shapely.envelope(polygons)) ** 2
    )
