"""The filters may only settle what measuring would settle in the same way."""

import numpy as np
import pytest
import shapely

from awm.geometry import metres
from awm.joins import distances
from awm.joins.engine import pairs
from awm.joins.layers import Layer
from awm.joins.relations import Near, Topological
from awm.model.objects import Objects, Record, column_of

_PLACES = [(24.9, 60.2), (15.6, 78.2), (180, -16.8), (-70, -89.9)]


def layer(shapes):
    return Layer.of(Objects.of(Record(str(n), "Area", shape, {}) for n, shape in enumerate(shapes)))


def scattered(random, place, spread, count):
    """Points, lines, triangles and shapes of many vertices, of all sizes up to the spread."""
    shapes = []
    for kind in random.integers(4, size=count):
        centre = place + random.uniform(-spread, spread, 2)
        centre[0] = (centre[0] + 180) % 360 - 180
        turns = np.sort(random.uniform(0, 2 * np.pi, (1, 2, 3, 240)[kind]))
        ring = centre + spread * random.choice([0.01, 0.3]) * np.column_stack([np.cos(turns), np.sin(turns)])
        ring = np.clip(ring, [-180, -90], [180, 90])
        shapes.append(shapely.convex_hull(shapely.multipoints(ring)))
    return layer(shapes)


@pytest.mark.parametrize("place", _PLACES)
@pytest.mark.parametrize("spread", [0.001, 0.1, 4])
def test_every_bound_holds_the_measured_distance(place, spread):
    random = np.random.default_rng(3)
    first, second = (scattered(random, place, spread, 24) for _ in range(2))
    i = j = np.arange(24)
    measured = metres.distances_m(first.shapes(i), second.shapes(j))
    least, most = distances.range_m(first, i, second, j)
    assert (distances.least_m(first.bounds, second.bounds) <= measured).all()
    assert (least <= measured).all() and (measured <= most).all()
    assert (measured <= distances.most_m(first.bounds, second.bounds)).all()
    edge_m = np.sort(measured)[12]
    for distance_m in (edge_m, edge_m - 1e-5):
        i, j = pairs(layer(first.shapes(np.arange(24))), second, Near(distance_m)) if spread < 1 else (i, j)
        found = i[i == j] if spread < 1 else np.flatnonzero(distances.within(first, i, second, j, distance_m))
        assert found.tolist() == np.flatnonzero(measured <= distance_m).tolist()


def test_boxes_alone_reject_or_accept():
    step = 100 / 111_319.49
    first, second = np.array([[0, 0, 1, 1]]) * step, np.array([[3, 0, 4, 1]]) * step
    assert distances.least_m(first, second) == pytest.approx(200, rel=0.01)
    assert distances.most_m(first, second) == pytest.approx(100 * np.sqrt(5), rel=0.01)


def test_neighbours_across_the_antimeridian_and_the_pole_are_found():
    first, second = (
        layer(shapely.points([(180, 0), (10, 89.9999)])),
        layer(shapely.points([(-180, 0), (-170, 89.9999)])),
    )
    assert np.array_equal(pairs(first, second, Near(0)), [[0], [0]])
    assert np.array_equal(pairs(first, second, Near(23)), [[0, 1], [0, 1]])


@pytest.mark.parametrize("name", ["intersects", "within", "contains", "touches", "overlaps", "equals", "disjoint"])
def test_large_shapes_are_related_as_shapely_relates_them(name):
    shapes = scattered(np.random.default_rng(5), (10, 50), 0.01, 60).shapes(np.arange(60))
    shapes = column_of([*shapes, shapely.Point(10, 50).buffer(0.008, 80), shapely.GeometryCollection(list(shapes[:3]))])
    one = layer(shapes)
    for _ in range(2):  # the second time, prepared copies are used again
        assert np.array_equal(
            pairs(one, one, Topological(name)), np.nonzero(getattr(shapely, name)(shapes[:, None], shapes))
        )
