"""The sea, from coastlines with the land on their left."""

import numpy as np
import pytest
import shapely

from awm.cartography.sea import waters
from awm.geometry.boxes import Box

ISLAND = "(4 1, 6 1, 6 3, 4 3, 4 1)"


@pytest.mark.parametrize(
    ("coasts", "sure", "guessed"),
    [
        (["LINESTRING (-1 4, 11 4)"], 40, 0),
        (["LINESTRING (11 4, -1 4)"], 60, 0),
        (["LINESTRING (-1 4, 5 4)", "LINESTRING (5 4, 11 4)", "LINESTRING (-1 4, 11 4)"], 40, 0),
        (["LINESTRING (-1 4, 11 4)", f"LINESTRING {ISLAND}"], 36, 0),
        (["LINESTRING (-1 4, 11 4)", "LINESTRING (11 2, -1 2)"], 20, 0),
        ([f"LINESTRING {ISLAND}"], 96, 0),
        (["POLYGON ((4 1, 4 3, 6 3, 6 1, 4 1))"], 96, 0),
        (["LINESTRING (1 4, 9 4)"], 0, 40),
        (["MULTILINESTRING ((-1 4, 4 4), (5 4, 11 4))"], 0, 40),
        (["LINESTRING (-1 4, 11 4)", "LINESTRING (-1 2, 11 2)"], 20, 0),
        (["LINESTRING (-1 4, 5 4)", "LINESTRING (11 4, 5 4)"], 0, 20),
        (["POINT (5 5)"], 0, 0),
    ],
)
def test_the_area_of_the_sea(coasts, sure, guessed):
    found = waters(shapely.from_wkt(np.array(coasts)), Box(0, 0, 10, 10))
    assert [shapely.area(pieces).sum() for pieces in found] == pytest.approx([sure, guessed], abs=1e-4)
