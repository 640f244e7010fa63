import random
from itertools import product

import numpy as np
import pytest
import shapely

from awm import limits
from awm.errors import TooLarge
from awm.geometry import metres
from awm.joins.engine import Link, pairs, tuples
from awm.joins.layers import Layer
from awm.joins.relations import Near, Topological
from awm.model.objects import Objects
from tests.support import oracle


def layer(seed, place, count=60):
    return Layer.of(Objects.of(oracle.random_records(random.Random(seed), place, count)))


def every(first, second):
    i, j = np.array(list(product(range(len(first)), range(len(second))))).T
    return i, j, first.shapes(i), second.shapes(j)


@pytest.mark.parametrize("place", oracle.PLACES)
@pytest.mark.parametrize("distance_m", [0, 40, 700])
def test_pairs_within_a_distance_are_those_that_measuring_every_pair_finds(place, distance_m):
    first, second = layer(1, place), layer(2, place)
    i, j, mine, theirs = every(first, second)
    near = metres.distances_m(mine, theirs) <= distance_m
    assert np.array_equal(pairs(first, second, Near(distance_m)), [i[near], j[near]])


def test_a_cycle_comes_in_order_and_holds_no_object_twice():
    one = layer(3, "helsinki", 400)
    meets = shapely.intersects(one.shapes(np.arange(400))[:, None], one.shapes(np.arange(400))) & ~np.eye(
        400, dtype=bool
    )
    expected = [[a, b, c] for a, b in np.argwhere(meets).tolist() for c in np.flatnonzero(meets[a] & meets[b])]
    links = [Link(*ends, Topological("intersects")) for ends in ((0, 1), (1, 2), (2, 0))]
    assert len(expected) > 10
    assert np.concatenate(list(tuples([one] * 3, links))).tolist() == expected


def test_too_many_pairs_are_refused():
    with limits.applying(limits.Limits(join_steps=100)), pytest.raises(TooLarge, match="max-join-steps"):
        pairs(layer(1, "equator"), layer(2, "equator"), Near(5_000))
