"""The encoding of relations, against its paper."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from awm.sketches import zones
from awm.sketches.zones import Resolution

INSIDE = "000010000"
RUNS = list(combinations_with_replacement(range(9), 2))


def run_of(bits):
    return zones.parse(f"{bits}-{INSIDE}")[:2]


def apart(first, *others):
    return zones.distance(np.array(zones.parse(f"{first}-{INSIDE}")), tuple((*run_of(one), 4, 4) for one in others))


def test_there_are_41_relations_and_13_or_6_at_coarser_resolutions():
    reference, resolution = np.array([[0.0, 0, 1, 1]]), Resolution(50_000, 5_000)
    places = np.add.outer([-2, -0.449, -0.2, 0, 0.5, 1, 1.2, 1.449, 3], [0, 0.001])
    boxes = np.array([[places[first, 0], 0.4, places[last, 1], 0.6] for first, last in RUNS])
    assert [tuple(code) for code in resolution.codes(boxes, reference).tolist()] == [(*run, 4, 4) for run in RUNS]
    with_length = [(first, last) for first, last in RUNS if first < last or first % 2 == 0]
    for merged, count in (("012345678", 41), ("000123444", 13), ("000111222", 6)):
        assert len({(merged[first], merged[last]) for first, last in with_length}) == count


def test_the_papers_distances():
    assert (apart("000110000", "010000000"), apart("000110000", "110000000")) == (5, 6)
    assert apart("000110000", "110000000", "010000000") == 5


def test_the_distance_counts_the_zeros_that_must_become_ones():
    strings = [zones.written((*run, 4, 4))[:9] for run in RUNS]
    for first, second in product(strings, repeat=2):
        ones = [at for at in range(9) if "1" in (first[at], second[at])]
        assert apart(first, second) == sum(bits[ones[0] : ones[-1] + 1].count("0") for bits in (first, second))


@pytest.mark.parametrize(
    ("bits", "tolerance", "expected"),
    [
        ("000111110", 1, (5, 5)),
        ("000111100", 2, (4, 5)),
        ("000111110", 3, (4, 6)),
        ("000111110", 6, (2, 8)),
        ("000001100", 2, (5, 6)),
        ("100000000", 2, (0, 1)),
    ],
)
def test_the_papers_windows(bits, tolerance, expected):
    assert zones.met_by_all(*run_of(bits), tolerance) == expected


def test_every_match_meets_the_window():
    for wanted, (first, last), tolerance in product(RUNS, RUNS, range(17)):
        if abs(first - wanted[0]) + abs(last - wanted[1]) <= tolerance:
            left, right = zones.met_by_all(*wanted, tolerance)
            assert first <= right, (wanted, tolerance)
            assert last >= left, (wanted, tolerance)


def test_windows_from_either_end_lose_no_pair():
    random, resolution = np.random.default_rng(3), Resolution(300, 40)
    corners = np.round(random.uniform(0, 0.03, (2, 4000, 2)), 3) + np.array([15, 70])
    boxes, references = np.concatenate([corners, corners + random.choice([0, 0.001, 0.01], corners.shape)], axis=2)
    codes = resolution.codes(boxes, references)
    for wanted, tolerance in product(codes[:60].tolist(), (0, 1, 3, 6)):
        alike = zones.distance(codes, (wanted,)) <= tolerance
        forward = resolution.windows(references[alike], (wanted,), tolerance)
        back = resolution.reference_windows(boxes[alike], (wanted,), tolerance, 71)
        for windows, found in ((forward, boxes[alike]), (back, references[alike])):
            assert ((windows[:, :2] <= found[:, 2:]) & (found[:, :2] <= windows[:, 2:])).all()


def test_the_papers_smoothness():
    firsts = [0, 0, 0, 2, 2, 2, 2, 4, 4]
    lasts = [0, 2, 2, 2, 4, 4, 4, 4, 6]
    codes = np.array([[first, last, 4, 4] for first, last in zip(firsts, lasts, strict=True)])
    assert (zones.changes(codes).tolist(), zones.smoothness(codes)) == ([2, 0, 2, 2, 0, 0, 2, 2], 1.25)
