"""The fused file of two street networks."""

from itertools import pairwise

import networkx as nx
import shapely

from awm.model.objects import Record
from federation.conflation import Conflation, Dataset
from tests.support.overlapping_town import on_globe


def streets(name, lines, north_m=0):
    shapes = (on_globe("helsinki", shapely.LineString(line), north_m=north_m) for line in lines)
    return Dataset(name, [Record(f"{name}{n}", "Street", shape, {}) for n, shape in enumerate(shapes)])


def test_side_streets_of_the_second_file_join_the_line_that_stands_for_their_main_street():
    a = streets("a", [[(0, 0), (300, 0)], [(300, 0), (600, 0)]])
    main = [(0, 0), (100, 0), (450, 0), (600, 0)]
    b = streets("b", [main, [(100, 0), (100, 200)], [(450, -150), (450, 0), (450, 150)], [(600, 0), (800, 90)]], 3)
    fused = Conflation.of(a, b, classes_given=True).fused().objects
    assert sorted(locator.rpartition("/")[2] for locator in fused.locators) == ["a0", "a1", "b1", "b2", "b3"]
    assert nx.is_connected(nx.Graph(edge for line in fused.geometries for edge in pairwise(line.coords)))
    before = {record.id: record.geometry for record in (*a.records, *b.records)}
    for locator, _, geometry, _ in fused:
        assert geometry.hausdorff_distance(before[locator.rpartition("/")[2]]) < (1e-8 if ":a/" in locator else 4e-5)
