from itertools import islice

import numpy as np
import pytest
import shapely

from awm.errors import BadInput
from awm.geometry.boxes import Box
from awm.geometry.metres import between_m
from awm.trajectories.generator import AlongStreets, Gstd, Spread

BOX = Box(10, 50, 11, 51)
STREETS = shapely.from_wkt(
    ["LINESTRING (0 0, .001 0, .002 0)", "MULTILINESTRING ((.001 -.001, .001 0, .001 .001), (.001 .001, .002 0))"]
)


def places(generator, count=200, rounds=20, seed=0):
    return np.stack([one.places for one in islice(generator.rounds(count, seed), rounds)])


@pytest.mark.parametrize("generator", [Gstd(BOX), AlongStreets(STREETS)])
def test_the_seed_decides_everything(generator):
    assert (places(generator) == places(generator)).all()
    assert (places(generator)[:, :, 1:] != places(generator, seed=1)[:, :, 1:]).any()
    steps_s = np.diff(places(generator)[:, :, 0], axis=0)
    assert 4.99 < steps_s.min() < 5.1 and 14.9 < steps_s.max() < 15.01


@pytest.mark.parametrize(
    ("shape", "mean", "deviation"), [("uniform", 0.5, 0.289), ("gaussian", 0.5, 0.167), ("skewed", 0.25, 0.283)]
)
def test_objects_start_as_the_distribution_says(shape, mean, deviation):
    shares = places(Gstd(BOX, initial=Spread(shape=shape)), 5000, 1)[0, :, 1:] - BOX[:2]
    assert (shares.mean(), shares.std()) == pytest.approx((mean, deviation), abs=0.01)


@pytest.mark.parametrize(
    ("border", "expected"),
    [("radar", [[10.5], [10.8], []]), ("adjustment", [[10.5], [10.8], [11]]), ("toroid", [[10.5], [10.8], [10.1]])],
)
def test_border_rules(border, expected):
    eastward = Gstd(BOX, initial=Spread(0.5, 0.5), east=Spread(0.3, 0.3), border=border)
    assert [one.places[:, 1].tolist() for one in islice(eastward.rounds(1), 3)] == expected


def test_objects_keep_to_the_streets_and_to_their_speed_and_reach_every_street():
    found = places(AlongStreets(STREETS, Spread(10, 10), Spread(1, 1)), 20, 200)[:, :, 1:]
    points = shapely.points(found.reshape(-1, 2))
    assert shapely.distance(points, shapely.union_all(STREETS)).max() < 1e-7
    steps_m = between_m(found[:-1].reshape(-1, 2), found[1:].reshape(-1, 2))
    assert steps_m.max() < 10.03 and np.median(steps_m) == pytest.approx(10, abs=0.02)
    for corner in shapely.points(shapely.get_coordinates(STREETS)):
        assert shapely.distance(points[-400:], corner).min() < 1e-4
    with pytest.raises(BadInput, match="no street"):
        places(AlongStreets(shapely.points([[0, 0]])))
