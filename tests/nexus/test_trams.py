"""The demo's trams."""

import numpy as np
import shapely

from awm.continuous.fixes import POSITION, SPEED
from awm.geometry import metres
from nexus.demo.trams import Trams

TRACKS = [
    shapely.LineString([(24.94, 60.17), (24.942, 60.17), (24.944, 60.17)]),
    shapely.LineString([(24.942, 60.17), (24.944, 60.1703), (24.944, 60.1703), (24.946, 60.171)]),
]


def test_trams_stay_on_the_tracks_at_their_speed_and_say_that_they_are_simulated():
    trams = Trams(np.array(TRACKS))
    steps = [trams.advance(1, time_s) for time_s in range(120)]
    places = np.array([step.numbers[:, POSITION] for step in steps])
    assert metres.distances_m(shapely.points(places.reshape(-1, 2)), shapely.union_all(TRACKS)).max() < 0.05
    way_m = metres.between_m(places[:-1, 0], places[1:, 0])
    assert abs(np.median(way_m) - steps[0].numbers[0, SPEED]) < 0.05
    assert all(own["simulated"] and own["name"].startswith("Simulated") for own in steps[0].extras)
