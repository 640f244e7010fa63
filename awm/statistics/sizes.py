"""Areas and lengths on the ellipsoid, for whole arrays. An edge is straight in longitude and latitude."""

import numpy as np
import shapely

from awm.geometry.metres import GEOD, Floats
from awm.joins.distances import degree_m
from awm.joins.index import BoxIndex
from awm.model.objects import Array
from awm.stopping import checkpoint

_ECCENTRICITY = float(np.sqrt(GEOD.es))
_FINEST_STEP_DEGREES = 0.002
_CROWDED = 30
_PAIRS_AT_ONCE = 2_000


def zone_m2(latitudes: Floats) -> Floats:
    """Measure the ground between the equator and each latitude, over one degree of longitude."""
    sine = np.sin(np.radians(latitudes))
    authalic = sine / (1 - GEOD.es * sine**2) + np.arctanh(_ECCENTRICITY * sine) / _ECCENTRICITY
    return np.asarray(authalic * GEOD.b**2 * np.pi / 360)


def latitudes_of(zones_m2: Floats) -> Floats:
    """Invert `zone_m2`."""
    pole_m2 = zone_m2(np.array(90.0))
    sine = zones_m2 / pole_m2
    for _ in range(8):
        sine = np.clip(sine + (zones_m2 - zone_m2(np.degrees(np.arcsin(np.clip(sine, -1, 1))))) / pole_m2, -1, 1)
    return np.asarray(np.degrees(np.arcsin(sine)))


def areas_m2(geometries: Array) -> Floats:
    """Measure areas. Points and lines have none, and get NaN."""
    areas = np.full(len(geometries), np.nan)
    areal = shapely.get_dimensions(geometries) == 2
    flat = shapely.transform(_finely(geometries[areal]), lambda xy: np.column_stack([xy[:, 0], zone_m2(xy[:, 1])]))
    areas[areal] = shapely.area(flat)
    return areas


def lengths_m(geometries: Array) -> Floats:
    """Measure lines. Points and polygons get NaN."""
    linear = shapely.get_dimensions(geometries) == 1
    parts, owners = simple_parts(_finely(geometries[linear]))
    points, part = shapely.get_coordinates(parts, return_index=True)
    steps = np.diff(points, axis=0)
    east_m, north_m = degree_m(points[1:, 1] - steps[:, 1] / 2)
    steps_m = np.hypot(steps[:, 0] * east_m, steps[:, 1] * north_m) * (part[1:] == part[:-1])
    lengths = np.full(len(geometries), np.nan)
    lengths[linear] = np.bincount(owners[part[1:]], steps_m, minlength=int(linear.sum()))
    return lengths


def sizes(geometries: Array) -> Floats:
    """Return each polygon's area and each line's length, and NaN for points."""
    return np.asarray(np.fmax(areas_m2(geometries), lengths_m(geometries)))


def simple_parts(geometries: Array) -> tuple[Array, Array]:
    """Return the single points, lines and polygons of some geometries, and whose each is."""
    owners = np.arange(len(geometries))
    while (shapely.get_type_id(geometries) > shapely.GeometryType.POLYGON).any():
        geometries, inner = shapely.get_parts(geometries, return_index=True)
        owners = owners[inner]
    return geometries, owners


def _finely(geometries: Array) -> Array:
    bounds = shapely.bounds(geometries)
    extent = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
    if len(large := np.flatnonzero(extent > _FINEST_STEP_DEGREES)):
        geometries = geometries.copy()
        geometries[large] = shapely.segmentize(geometries[large], np.fmax(extent[large] / 500, _FINEST_STEP_DEGREES))
    return geometries


def ground_m2(shapes: Array, groups: Array, count: int) -> Floats:
    """Measure the ground that each group's polygons cover. Only those that share some are united; the rest add up."""
    shapes, owners = simple_parts(shapes)
    areal = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    shapes, groups = shapes[areal], groups[owners[areal]]
    clusters = _clusters(shapes, groups)
    order = np.argsort(clusters, kind="stable")
    starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
    ends = np.append(starts[1:], len(order))[: len(starts)]
    united = shapes[order[starts]]
    for at in np.flatnonzero(ends - starts > 1).tolist():
        checkpoint()
        united[at] = _united(shapes[order[starts[at] : ends[at]]])
    return np.bincount(groups[order[starts]], np.nan_to_num(areas_m2(united)), minlength=count).astype(float)


def _united(shapes: Array) -> object:
    if len(shapes) <= _PAIRS_AT_ONCE:
        return shapely.union_all(shapes)
    checkpoint()
    halves = np.array_split(shapes[np.argsort(shapely.bounds(shapes)[:, 0])], 2)
    return shapely.union(*map(_united, halves))


def _clusters(shapes: Array, groups: Array) -> Array:
    """Number polygons so that those of one group whose interiors meet have the same number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    bounds = shapely.bounds(shapes)
    index, links, budget = BoxIndex(bounds), [np.empty((2, 0), dtype=np.intp)], _CROWDED * len(shapes)
    for start in range(0, len(shapes), _PAIRS_AT_ONCE // 10):
        checkpoint()
        i, j = index.meeting(bounds[start : start + _PAIRS_AT_ONCE // 10])
        i += start
        if (budget := budget - len(i)) < 0:  # testing every pair would cost more than uniting whole groups
            return groups
        both = np.array([i, j])[:, (i < j) & (groups[i] == groups[j])]
        links.append(both[:, shapely.relate_pattern(shapes[both[0]], shapes[both[1]], "T********")])
    i, j = np.hstack(links)
    graph = coo_array((np.ones(len(i), dtype=bool), (i, j)), shape=(len(shapes),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
