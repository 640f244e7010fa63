"""Fuzzy selections, fuzzy joins and configurations, against brute force, on one server and dealt over several."""

from functools import cache
from itertools import count, pairwise, permutations, product
from random import Random

import numpy as np
import pyproj
import pytest
import shapely

from awm.directions.matrices import distance
from awm.errors import BadInput
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.geometry.metres import distances_m
from awm.joins import clock, gathering
from awm.joins.exchange import Outlines, Synopsis
from awm.model.areas import WritePolicy
from awm.model.objects import Record, column_of
from awm.sketches import search
from tests.support import oracle
from tests.support.dealt import one_and_dealt, own_id
from tests.support.worlds import World, run, store_source

GEOD = pyproj.Geod(ellps="WGS84")
NEAR_M, SNAP_M = 310, 37
CLASSES = ["Building", "Shop", "Street"]


def eastward(geometry):
    return shapely.transform(geometry, lambda xy: xy + [360, 0] * (xy[:, :1] < -90))


@cache
def bits(shape, reference):
    """Write a relation by asking of each zone whether the box meets it."""
    (west, south, east, north), (left, bottom, right, top) = eastward(shape).bounds, eastward(reference).bounds
    middle = (bottom + top) / 2
    across_m, down_m = GEOD.inv(0, middle, 1e-3, middle)[2], GEOD.inv(0, middle - 5e-4, 0, middle + 5e-4)[2]

    def along(low, high, a, b, degree_m):
        d, s = NEAR_M / degree_m, SNAP_M / degree_m
        inner = min(a + s, (a + b) / 2), max(b - s, (a + b) / 2)
        borders = [-np.inf, a - d - s, a - d + s, a - s, *inner, b + s, b + d - s, b + d + s, np.inf]
        return "".join("01"[low <= end and high >= start] for start, end in pairwise(borders))

    return along(west, east, left, right, across_m * 1e3), along(-north, -south, -top, -bottom, down_m * 1e3)


def zones_apart(first, second):
    total = 0
    for mine, theirs in zip(first, second, strict=True):
        ones = [at for at in range(9) if "1" in (mine[at], theirs[at])]
        total += sum(one[ones[0] : ones[-1] + 1].count("0") for one in (mine, theirs))
    return total


@cache
def shares(shape, reference):
    shape, (west, south, east, north) = eastward(shape), eastward(reference).bounds
    xs, ys = (-999, west - 1e-11, east + 1e-11, 999), (999, north + 1e-11, south - 1e-11, -999)
    pieces = shape.intersection([shapely.box(xs[c], ys[r + 1], xs[c + 1], ys[r]) for r in range(3) for c in range(3)])
    sizes = (~shapely.is_empty(pieces), shapely.length(pieces), shapely.area(pieces))[shapely.get_dimensions(shape)]
    return sizes / sizes.sum()


MEASURES = {"relations": (bits, zones_apart), "matrix": (shares, distance)}


@cache
def apart_m(first, second):
    return distances_m(column_of([first]), second)[0]


def random_box(random, place):
    (west, south), size = oracle.position(random, place, 0.004), random.choice([0.0005, 0.003])
    return shapely.box(west, south, round(min(west + size, 180), 6), round(south + size, 6))


def box_text(box):
    return f"<box>{' '.join(map(str, box.bounds))}</box>"


def random_sketch(random, place, records, measure):
    """Return a sketch, and the score of every tuple that it admits."""
    names, (describe, apart) = "abcd"[: random.choice([2, 2, 3, 3, 4])], MEASURES[measure]
    drawn = {name: random_box(random, place) for name in names}
    kinds = {name: random.choice(CLASSES) for name in names[random.random() < 0.3 :]}
    parts = [
        f'<object name="{name}" type="{kinds[name]}"><drawn>{box_text(box)}</drawn></object>'
        if name in kinds
        else f'<fixed name="{name}">{box_text(box)}</fixed>'
        for name, box in drawn.items()
    ]
    wanted = {(a, b): [describe(drawn[a], drawn[b])] for a, b in permutations(names, 2)}
    if random.random() < 0.5:
        wanted = {pair: wanted[pair] for pair in (tuple(random.sample(pair, 2)) for pair in pairwise(names))}
        for (a, b), choices in wanted.items():
            choices += [bits(random_box(random, place), drawn[b])] * (measure == "relations")
            stated = f'relation="{" ".join(map("-".join, choices))}"' if measure == "relations" else ""
            parts.append(f'<link from="{a}" to="{b}" {stated}/>')
    tolerances = [3, 8, 14, 99] if measure == "relations" else [0.7, 2.3, 9]
    metres, tolerance, total = random.choice([400, 5000]), random.choice(tolerances), random.choice([15.5, 999])

    @cache
    def cost(a, b, first, second):
        found = min(round(float(apart(describe(first, second), one)), 6) for one in wanted[a, b])
        return found if found <= tolerance and apart_m(first, second) <= metres else np.inf

    scores = {}
    for row in product(*([one for one in records if one.class_path == kind] for kind in kinds.values())):
        shapes = drawn | {name: one.geometry for name, one in zip(kinds, row, strict=True)}
        if len({one.id for one in row}) == len(row):
            scores[tuple(one.id for one in row)] = sum(cost(a, b, shapes[a], shapes[b]) for a, b in wanted)
    bounds = f'near="{NEAR_M}" snap="{SNAP_M}" metres="{metres}" tolerance="{tolerance}" maxScore="{total}"'
    awql = f'<sketch measure="{measure}" {bounds} {{}}>{"".join(parts)}</sketch>'
    return awql, {row: score for row, score in scores.items() if score <= total}


def matches(report):
    return [(row["score"], tuple(map(own_id, row["ids"].values()))) for row in report.rows]


@pytest.mark.parametrize(
    ("place", "measure"), [*product(["helsinki", "antimeridian"], MEASURES), ("svalbard", "relations")]
)
async def test_the_best_matches_equal_brute_force(tmp_path, monkeypatch, place, measure):
    # Beams this narrow leave the work to the full search.
    monkeypatch.setattr(search, "_FIRST_BEAM", 0)
    monkeypatch.setattr(search, "_SECOND_BEAM", 1)
    monkeypatch.setattr(search, "_FIRST_ROWS", 2)
    monkeypatch.setattr(gathering, "_FEW_OBJECTS", 0)
    monkeypatch.setattr(gathering, "_NARROW_SHARE", 0.7)
    random = Random(place + measure)
    records = [Record(f"o{n:02}", CLASSES[n % 3], oracle.random_geometry(random, place), {}) for n in range(21)]
    whole, node = await one_and_dealt(tmp_path, random, records)
    answered = 0
    for _ in range(12):
        monkeypatch.setattr(search, "_MOST_PRICED", (0, 10**7)[answered % 2])
        awql, scores = random_sketch(random, place, records, measure)
        ranked = sorted((round(score, 6), row) for row, score in scores.items())
        best, per = random.choice([1, 4, 5000]), random.random() < 0.3
        if per:
            seen = set()
            ranked = [one for one in ranked if not (one[1][-1] in seen or seen.add(one[1][-1]))]
        last = read_query(awql.format("").encode()).parts[-1].name
        awql = awql.format(f'best="{best}"' + per * f' per="{last}"')
        assert read_query(write_query(read_query(awql.encode()))) == read_query(awql.encode())
        for source in (whole, node):
            report = await run(source, awql)
            found = matches(report)
            assert report.facts["exact"]
            assert [score for score, _ in found] == pytest.approx([score for score, _ in ranked[:best]], abs=1e-4), awql
            assert [score for score, _ in found] == pytest.approx([scores[row] for _, row in found], abs=1e-4)
            assert len(set(found)) == len(found)
            if source is whole and measure == "relations":
                assert found == ranked[:best], awql
        answered += bool(ranked)
    assert answered >= 4


def block(own, lon, lat, gap=0.0002):
    """A school with a park to its east and a stop to its north."""
    return [
        Record(f"school{own}", "Building", shapely.box(lon, lat, lon + 0.001, lat + 0.0005), {}),
        Record(f"park{own}", "Area", shapely.box(lon + 0.001 + gap, lat, lon + 0.003, lat + 0.0005), {}),
        Record(f"stop{own}", "Station", shapely.Point(lon + 0.0005, lat + 0.0007), {}),
    ]


def drawing(attributes=""):
    parts = (
        f'<object name="{one.id}" type="{one.class_path}"><drawn>{box_text(one.geometry)}</drawn></object>'
        for one in block("", 10, 60)
    )
    return f"<sketch {attributes}>{''.join(parts)}</sketch>"


async def test_a_drawing_finds_its_like_elsewhere_and_then_the_near_miss(tmp_path):
    source = store_source(tmp_path, "town", [*block(1, 25, 60.1, gap=0), *block(2, 25.1, 60.1)])
    report = await run(source, drawing('explain="true"'))
    assert matches(report) == [(0, ("school2", "park2", "stop2")), (2, ("school1", "park1", "stop1"))]
    assert [row["similarity"] for row in report.rows] == [1, round(1 - 2 / (6 * 32), 6)]
    assert {"from": "park", "to": "school", "relation": "000000111-000111000"} in report.facts["plan"]["links"]


async def test_ranking_by_a_stated_matrix(tmp_path):
    shapes = {"corner": (2, 2, 3, 3), "over": (-0.4, 2, 0.6, 3), "below": (2, -3, 3, -2)}
    source = store_source(tmp_path, "town", [Record(own, "Area", shapely.box(*box), {}) for own, box in shapes.items()])
    awql = """<sketch measure="matrix"><object name="lot"/><fixed name="stadium"><box>0 0 1 1</box></fixed>
      <link from="lot" to="stadium" matrix=".4 .6 0  0 0 0  0 0 0"/></sketch>"""
    found = [(own_id(row["ids"]["lot"]), row["similarity"]) for row in (await run(source, awql)).rows]
    assert found == [("over", 1), ("corner", 0.65), ("below", 0.15)]


async def test_a_far_server_sends_no_objects_and_a_failing_one_makes_the_answer_inexact(tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "_FEW_OBJECTS", 0)
    world = World(tmp_path)
    school, *others = block(1, 25, 60.1)
    await world.add("schools", [school])
    near = await world.add("near", others)
    far = await world.add("far", [one for n in range(5) for one in block(n, 27, 62 + n / 100)[1:]])
    assert matches(await run(world.node, drawing())) == [(0, ("school1", "park1", "stop1"))]
    assert {type(query) for query in far.queries} == {Synopsis}
    near.down = True
    report = await run(world.node, drawing())
    assert (len(report.rows), report.complete, report.facts["exact"]) == (0, False, False)


async def test_a_second_sketch_reads_nothing_until_a_server_changes(tmp_path):
    world = World(tmp_path)
    town = await world.add("town", [*block(1, 25, 60.1, gap=0), *block(2, 25.1, 60.1)], writes=WritePolicy())
    first = matches(await run(world.node, drawing()))
    town.queries.clear()
    assert matches(await run(world.node, drawing('best="1"'))) == first[:1]
    assert not any(isinstance(query, Outlines) for query in town.queries)
    await run(town.source, "<delete><where><id>park2</id></where></delete>")
    assert matches(await run(world.node, drawing())) == matches(await run(town.source, drawing())) == first[1:]


async def test_at_any_deadline_the_answer_is_true_matches_that_say_they_may_not_be_the_best(tmp_path, monkeypatch):
    random = Random(5)
    blocks = [block(n, 25 + random.random() / 200, 60 + random.random() / 400, random.random() / 900) for n in range(9)]
    source = store_source(tmp_path, "town", [one for three in blocks for one in three])
    everything, partial = matches(await run(source, drawing('best="1000"'))), 0
    for ticks in count(0, 7):
        monkeypatch.setattr(clock, "monotonic", count().__next__)
        report = await run(source, drawing(f'deadline="{ticks}"'))
        if report.facts["exact"]:
            break
        assert (report.complete, report.facts["cut"]) == (False, "deadline")
        assert set(matches(report)) <= set(everything)
        partial += bool(len(report.rows))
    assert partial
    assert matches(report) == everything[:10]


TWO = '<object name="a"/><object name="b"/>'
LINK = '<link from="a" to="b" relation="000001100-100000000"/>'


@pytest.mark.parametrize(
    ("attributes", "content", "said"),
    [
        ("", '<object name="a"/>', "from 2 to 10"),
        ('near="9"', TWO, "'a' needs to be <drawn>"),
        ("", TWO + LINK, "needs near"),
        ('near="9" snap="5"', TWO + LINK, "more than twice snap"),
        ('near="9"', TWO + LINK + LINK, "same ends"),
        ('near="9"', TWO + LINK.replace("000001100", "010001100"), "one run of ones"),
        ('near="9"', TWO + LINK + '<object name="c"/>', "no chain of links leads from 'a' to 'c'"),
        ('near="9" per="c"', TWO + LINK, "no part is named 'c'"),
        ('measure="matrix"', TWO + LINK, 'needs measure="relations"'),
        ('measure="matrix"', TWO + '<link from="a" to="b" matrix="1 1 0 0 0 0 0 0 0"/>', "sum to 1"),
        ("", '<object name="a"/>' * 2, "two parts are named"),
    ],
)
def test_bad_sketches_name_their_fault(attributes, content, said):
    with pytest.raises(BadInput, match=said):
        read_query(f"<sketch {attributes}>{content}</sketch>".encode())
