"""Co-location rules, against their paper and against brute force."""

import json
from fractions import Fraction
from itertools import combinations, product
from math import prod
from random import Random

import numpy as np
import pyproj
import pytest
import shapely

from awm import limits
from awm.colocation.mining import Miner
from awm.errors import BadInput, TooLarge
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.formats.reports import write_report
from awm.model.objects import Record
from tests.support import oracle
from tests.support.dealt import one_and_dealt
from tests.support.worlds import World, run, store_source

GEOD = pyproj.Geod(ellps="WGS84")
FIGURE = {"A": [(0, 0), (2, 3), (3, 1), (5, 5)], "B": [(1, 4), (3, 4)], "C": [(1, 2), (3, 3), (4, 1)]}
# A cell of the figure is 111 m wide, so this reaches the eight cells around.
IN_FIGURE = 'by="kind" metres="160"'


def figure(folder):
    places = [(kind, x / 1000, y / 1000) for kind, points in FIGURE.items() for x, y in points]
    records = [Record(f"o{n}", "Shop", shapely.Point(*at), {"kind": kind}) for n, (kind, *at) in enumerate(places)]
    return store_source(folder, "figure", records)


def by_kinds(report):
    return {
        (tuple(row["if"]), tuple(row["then"])): (row["participation"], row["probability"], row["instances"])
        for row in report.rows
    }


async def test_the_papers_figure(tmp_path):
    source = figure(tmp_path)
    report = await run(source, f'<colocate {IN_FIGURE} maxKinds="3"/>')
    rules = {"".join(given) + ">" + "".join(then): found for (given, then), found in by_kinds(report).items()}
    assert rules["A>B"] == (1 / 4, 1 / 4, 2)
    assert rules["B>A"] == (1 / 4, 1, 2)
    assert [(rules[name][0], rules[name][2]) for name in ("A>C", "B>C", "A>BC")] == [
        (1 / 2, 3),
        (1 / 6, 1),
        (1 / 24, 1),
    ]
    assert [rules[name][1] for name in ("AB>C", "AC>B", "BC>A")] == [1 / 2, 1 / 3, 1]
    ratios = next(row["ratios"] for row in report.rows if (row["if"], row["then"]) == (["A"], ["B"]))
    assert ratios == [{"kind": "A", "ratio": 1 / 4}, {"kind": "B", "ratio": 1}]
    # One of the four As has a B beside it, and that one has a C too. Two have a C.
    assert [rules[name][1] * 4 for name in ("A>B", "A>BC", "A>C")] == [1, 1, 2]

    least = by_kinds(await run(source, f'<colocate {IN_FIGURE} maxKinds="3" measure="minimum"/>'))
    assert least[("A",), ("B", "C")][0] == 1 / 4


def test_the_papers_bitmaps_and_a_threshold_that_is_met_but_not_exceeded():
    miner = Miner(np.array([0] * 4 + [1] * 5), np.array([0, 2, 3]), np.array([4, 4, 5]))
    (pattern,) = miner.patterns(Fraction(29, 100), 2)
    assert (pattern.ratios, pattern.participation) == ((Fraction(3, 4), Fraction(2, 5)), Fraction(3, 10))
    assert not list(miner.patterns(Fraction(3, 10), 2))


async def test_a_pattern_with_a_part_that_is_not_prevalent_is_pruned(tmp_path):
    report = await run(figure(tmp_path), f'<colocate {IN_FIGURE} maxKinds="3" participation="0.2"/>')
    assert {"".join(sorted(given + then)) for given, then in by_kinds(report)} == {"AB", "AC"}


def brute_force(records, kinds_of, metres, participation, probability, measure):
    near = {
        frozenset([a.id, b.id])
        for a, b in combinations(records, 2)
        if GEOD.inv(a.geometry.x, a.geometry.y, b.geometry.x, b.geometry.y)[2] <= metres
    }
    kinds = sorted({kind for one in records for kind in kinds_of(one)})
    members = {kind: [one.id for one in records if kind in kinds_of(one)] for kind in kinds}
    instances, rules = {}, {}
    for pattern in (one for size in (1, 2, 3, 4) for one in combinations(kinds, size)):
        rows = product(*(members[kind] for kind in pattern))
        rows = instances[pattern] = [row for row in rows if all(frozenset(two) in near for two in combinations(row, 2))]
        index = measure(Fraction(len({row[n] for row in rows}), len(members[kind])) for n, kind in enumerate(pattern))
        for given in (one for size in range(1, len(pattern)) for one in combinations(pattern, size) if rows):
            shown = {tuple(row[pattern.index(kind)] for kind in given) for row in rows}
            chance = Fraction(len(shown), len(instances[given]))
            if index > Fraction(participation) and chance > Fraction(probability):
                rules[given, tuple(kind for kind in pattern if kind not in given)] = (
                    float(index),
                    float(chance),
                    len(rows),
                )
    return rules


@pytest.mark.parametrize("place", ["helsinki", "svalbard", "antimeridian"])
async def test_rules_equal_brute_force(tmp_path, place):
    random = Random(place)
    records = [
        Record(
            f"o{n}",
            random.choice(["Shop", "Restaurant", "Museum", "Shop/Kiosk"]),
            shapely.Point(oracle.position(random, place, 0.004)),
            {"sells": random.sample(["tea", "maps", "bread", "soap"], random.choice([0, 1, 1, 2]))},
        )
        for n in range(36)
    ]
    sources, sizes = await one_and_dealt(tmp_path, random, records), set()
    kinds = {"": lambda one: [one.class_path.split("/")[-1]], 'by="sells"': lambda one: one.attributes["sells"]}
    for (by, kinds_of), (name, measure) in product(kinds.items(), {"product": prod, "minimum": min}.items()):
        metres, least, likely = (
            random.choice([150, 300]),
            random.choice(["0", "0.1", "0.25"]),
            random.choice(["0", "0.5"]),
        )
        expected = brute_force(records, kinds_of, metres, least, likely, measure)
        thresholds = f'participation="{least}" probability="{likely}" measure="{name}"'
        awql = f'<colocate {by} metres="{metres}" {thresholds} maxKinds="4" limit="1000"/>'
        assert read_query(write_query(read_query(awql.encode()))) == read_query(awql.encode())
        whole, dealt = [await run(source, awql) for source in sources]
        assert by_kinds(whole) == expected
        assert whole.rows == dealt.rows
        for limit in (1, 3, 14):
            assert (await run(sources[0], awql.replace('"1000"', f'"{limit}"'))).rows == whole.rows[:limit]
        ranks = [found[:2] for found in by_kinds(whole).values()]
        assert ranks == sorted(ranks, reverse=True)
        sizes |= {len(given + then) for given, then in expected}
    assert sizes == {2, 3, 4}


async def test_an_object_that_two_providers_hold_counts_once(tmp_path):
    world = World(tmp_path, matching=True)
    cafe = Record("c", "Restaurant", shapely.Point(25, 60), {"name": "Kahvila Sininen"})
    await world.add("first", [cafe, Record("s", "Shop", shapely.Point(25.0005, 60), {"name": "Kirjakauppa"})])
    await world.add("second", [cafe])
    assert [row["instances"] for row in (await run(world.node, '<colocate metres="50"/>')).rows] == [1, 1]
    assert [row["instances"] for row in (await run(world.node, '<colocate metres="50" fuse="false"/>')).rows] == [2, 2]


async def test_limits_rare_kinds_nothing_and_the_map(tmp_path):
    source = figure(tmp_path)
    first = await run(source, f'<colocate {IN_FIGURE} limit="1"/>')
    assert (list(by_kinds(first)), first.facts["cut"]) == ([(("C",), ("A",))], "limit")
    assert (await run(source, f'<colocate {IN_FIGURE} minObjects="3"/>')).facts["kinds"] == 2
    assert (await run(source, '<colocate type="Street" metres="5"/>')).rows == []

    question = read_query(f'<colocate {IN_FIGURE} limit="1"/>'.encode())
    report = await type(question)(**{**vars(question), "form": "geojson"}).answer(source)
    (feature,) = json.loads(write_report(report, "geojson")[0])["features"]
    lines = [[[0.002, 0.003], [0.001, 0.002]], [[0.002, 0.003], [0.003, 0.003]], [[0.003, 0.001], [0.004, 0.001]]]
    assert feature["geometry"]["coordinates"] == lines


async def test_what_would_explode_is_refused_or_stopped(tmp_path):
    source = figure(tmp_path)
    with limits.applying(limits.Limits(join_steps=100)), pytest.raises(TooLarge, match=r"about 40 pairs.*lower metres"):
        await run(source, '<colocate by="kind" metres="5000"/>')
    miner = Miner(np.arange(4), *np.triu_indices(4, 1))
    with limits.applying(limits.Limits(join_steps=8)), pytest.raises(TooLarge, match=r'3 kinds have 4 .*maxKinds="2"'):
        list(miner.patterns(Fraction(0), 4))
    late = await run(source, f'<colocate {IN_FIGURE} deadline="0"/>')
    assert (late.complete, late.facts["cut"]) == (False, "deadline")


@pytest.mark.parametrize(
    ("attributes", "said"),
    [
        ("", "needs the attribute 'metres'"),
        ('metres="5" participation="50"', "below 1"),
        ('metres="5" maxKinds="1"', "from 2 to 8"),
        ('metres="5" measure="max"', "product or minimum"),
    ],
)
def test_bad_requests_name_their_fault(attributes, said):
    with pytest.raises(BadInput, match=said):
        read_query(f"<colocate {attributes}/>".encode())


async def test_a_number_is_one_kind_however_it_is_written(tmp_path):
    records = [Record(f"s{n}", "Shop", shapely.Point(0, 0), {"code": code}) for n, code in enumerate([2, 2.0, 2.5])]
    report = await run(store_source(tmp_path, "s", records), '<colocate by="code" metres="1"/>')
    assert [(row["if"], row["then"], row["instances"]) for row in report.rows] == [
        (["2"], ["2.5"], 2),
        (["2.5"], ["2"], 2),
    ]
