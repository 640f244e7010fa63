import numpy as np
import pytest
import shapely

from awm.geometry.interior import Tiles
from awm.model.objects import Objects, Record
from awm.query import conditions


@pytest.mark.parametrize(("level", "interior"), [(1, 0), (2, 4), (3, 36), (4, 196)])
def test_a_rectangle_has_all_but_its_rim_as_interior_tiles(level, interior):
    assert Tiles(shapely.box(0, 0, 16, 16), level).interior.sum() == interior


def test_a_box_around_a_hole_is_not_taken_for_inside():
    window = shapely.box(0, 0, 16, 16) - shapely.box(6.5, 6.5, 9.5, 9.5)
    bounds = np.array([[4.5, 4.5, 11.5, 11.5], [2, 2, 4, 14], [7.5, 7.5, 8.5, 8.5], [14, 3, 17, 4]])
    inside, outside = Tiles(window, 4).settle(bounds)
    assert inside.tolist() == [False, True, False, False]
    assert outside.tolist() == [False, False, True, False]


@pytest.mark.parametrize("relation", conditions.RELATIONS)
def test_tiles_change_no_answer(relation, monkeypatch):
    monkeypatch.setattr(conditions.spatial, "_WORTH_TILING", 0)
    window = shapely.Polygon([(0, 0), (32, 0), (32, 32), (20, 32), (16, 9), (0, 30)]) - shapely.box(22, 6, 27, 12)
    random = np.random.default_rng(1)
    corners = random.integers(-3, 34, (900, 2))
    ends = corners + random.integers(1, 6, (900, 2))
    shapes = [
        *shapely.box(*corners[:300].T, *ends[:300].T),
        *shapely.linestrings(np.stack([corners, ends], axis=1)[300:600]),
        *shapely.points(corners[600:]),
        window,
    ]
    objects = Objects.of(Record("x", "Area", shape, {}) for shape in shapes)
    expected = getattr(shapely, relation.replace("By", "_by"))(shapes, window)
    assert conditions.Relates(relation, window).matches(objects).tolist() == expected.tolist()
