"""The examples are those of Kriegel, Pötke and Seidl's two papers on intervals (SSTD 2001)."""

import random
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest

from awm.errors import TooLarge
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.versions import interval_tree as tree
from awm.versions.allen import RELATIONS, InPeriod, relation_codes
from awm.versions.periods import periods_of

DEFINITIONS = {
    "before": lambda a, b, lo, up: b < lo,
    "meets": lambda a, b, lo, up: b == lo,
    "overlaps": lambda a, b, lo, up: a < lo < b < up,
    "finishedBy": lambda a, b, lo, up: a < lo and b == up,
    "contains": lambda a, b, lo, up: a < lo and up < b,
    "starts": lambda a, b, lo, up: a == lo and b < up,
    "equals": lambda a, b, lo, up: a == lo and b == up,
    "startedBy": lambda a, b, lo, up: a == lo and up < b,
    "during": lambda a, b, lo, up: lo < a and b < up,
    "finishes": lambda a, b, lo, up: lo < a and b == up,
    "overlappedBy": lambda a, b, lo, up: lo < a < up < b,
    "metBy": lambda a, b, lo, up: a == up,
    "after": lambda a, b, lo, up: up < a,
}


def relations(periods, window):
    return [RELATIONS[code] for code in relation_codes(np.array(periods), np.array([window]))]


def found(probes, intervals):
    return {
        (a, b)
        for first, last, (least_a, most_a, least_b, most_b) in probes
        for a, b in intervals
        if least_a <= a <= most_a and least_b <= b <= most_b and first <= tree.fork(a, b) <= last
    }


def condition(attributes):
    return read_query(f"<select><where><period {attributes}/></where></select>".encode()).where


def test_exactly_the_defined_relation_holds():
    proper = list(combinations(range(7), 2))
    for window in proper:
        expected = [[name for name, holds in DEFINITIONS.items() if holds(*period, *window)] for period in proper]
        assert [[name] for name in relations(proper, window)] == expected


def test_the_papers_people():
    assert relations([(2, 13), (4, 21), (20, 23), (21, 30)], (4, 21)) == ["overlaps", "equals", "overlappedBy", "metBy"]


def test_an_instant_never_meets():
    assert relations([(n, n) for n in range(5)], (1, 3)) == ["before", "starts", "during", "finishes", "after"]
    periods = [(0, 1), (0, 2), (0, 3), (2, 2), (2, 3), (3, 4)]
    assert relations(periods, (2, 2)) == ["before", "finishedBy", "contains", "equals", "startedBy", "after"]


def test_forks():
    intervals = [(2, 13), (10, 15), (4, 23), (10, 21), (19, 29), (4, 21), (21, 30), (20, 23), (26, 31), (75, 106)]
    assert [tree.fork(*interval) for interval in intervals] == [8, 12, 16, 16, 24, 16, 24, 20, 28, 96]
    for a, b in combinations_with_replacement(range(1, 64), 2):
        assert tree.fork(a, b) == next(node for node in tree.path_to(a, 32) if a <= node <= b)


def test_the_tree_is_high_enough_for_every_year():
    assert [n.bit_length() for n in (365 * 86_400, 36_525 * 86_400, 66_394_508)] == [25, 32, 26]
    periods = periods_of([{"validFrom": "0001-01-02", "validTo": "9999-12-31"}, {}])
    (first, last), open_ends = tree.ticks(periods).tolist()
    assert open_ends[0] < first < last < open_ends[1] == 2 * tree.ROOT - 1


@pytest.mark.parametrize(
    ("relation", "nodes"),
    [
        ("contains", {64, 96, 128}),
        ("meets", {64, 72, 74, 75}),
        ("metBy", {106, 108, 112, 128}),
        ("equals", {96}),
        ("starts", {76, 80, 96, 75}),
        ("finishes", {96, 104, 106}),
        ("during", set(range(75, 107))),
    ],
)
def test_a_relation_probes_only_its_classes_of_nodes(relation, nodes):
    probes = tree.probes_within(tree.bounds_for(relation, 75, 106, 128), 128)
    assert {node for probe in probes for node in range(probe.first_node, probe.last_node + 1)} == nodes


def test_a_sequence_probes_no_node_beyond_a_neighbour():
    windows = [(43, 52), (55, 85), (87, 91)]
    naive = [tree.probes_meeting([window], 128) for window in windows]
    assert list(map(len, naive)) == [7, 9, 8]
    probes = tree.probes_meeting(windows, 128)
    singles = [(probe.first_node, probe.by_upper) for probe in probes if probe.first_node == probe.last_node]
    left, right = ([node for node, by_upper in singles if by_upper is side] for side in (True, False))
    assert (left, right) == ([32, 40, 42, 54, 86], [86, 92, 96, 128])
    assert [probe[:2] for probe in probes if probe.first_node < probe.last_node] == windows


def test_the_probes_find_every_interval_of_a_small_tree():
    intervals = list(combinations_with_replacement(range(1, 16), 2))
    for window in intervals:
        actual = relations(intervals, window)
        for name in RELATIONS:
            expected = {interval for interval, own in zip(intervals, actual, strict=True) if own == name}
            assert expected <= found(tree.probes_within(tree.bounds_for(name, *window, 8), 8), intervals)
    rng = random.Random(0)
    for _ in range(200):
        ends = sorted(rng.choices(range(1, 16), k=6))
        windows = list(zip(ends[::2], ends[1::2], strict=True))
        expected = {(a, b) for a, b in intervals if any(a <= up and lo <= b for lo, up in windows)}
        assert found(tree.probes_meeting(windows, 8), intervals) == expected


@pytest.mark.parametrize("calendar", ["day", "nightShift", "businessHours"])
def test_a_recurring_window_agrees_with_trying_each_one(calendar):
    rng = np.random.default_rng(0)
    starts_s = 1_774_400_400 + 3600.0 * rng.integers(-30, 260, 3000)
    periods = np.column_stack([starts_s, starts_s + 3600 * rng.choice([0, 1, 7, 8, 24, 25, 80], 3000)])
    for name in RELATIONS:
        recurring = condition(
            f'relation="{name}" calendar="{calendar}" zone="Europe/Helsinki" from="2026-03-26" to="2026-04-03"'
        )
        each = [InPeriod("validFrom", recurring.relations, *window).holds(periods) for window in recurring.windows]
        assert (recurring.holds(periods) == np.any(each, axis=0)).all()


def test_too_many_windows_are_refused_before_they_are_made():
    with pytest.raises(TooLarge, match="over 100,000 spans"):
        condition('calendar="minute" from="2000" to="2001"')


def test_a_missing_end_is_open_and_an_undated_object_has_no_period():
    objects = [{"validFrom": "1990"}, {"validTo": 2030}, {}, {"validFrom": "2030", "validTo": "1990"}]
    assert condition('relation="contains" from="2000" to="2001"').holds(periods_of(objects)).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        '<select validAt="1952" knownAt="now"><where><period to="2000" start="a" end="b"/></where></select>',
        '<history type="Shop" limit="3"><where><period calendar="weekend" from="2020" to="2021"/></where></history>',
        '<delete validFrom="2020" key="k"><where><id>a</id></where></delete>',
    ],
)
def test_a_request_survives_the_wire(text):
    query = read_query(text.encode())
    assert read_query(write_query(query)) == query
