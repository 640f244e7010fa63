"""Joins as a user writes them, on one store."""

import json
from dataclasses import replace
from random import Random

import pytest
import shapely
from lxml import etree

from awm import limits
from awm.errors import BadInput, TooLarge
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.formats.reports import write_report
from awm.joins import clock
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.questions import ask
from tests.support import oracle
from tests.support.joins import found, join
from tests.support.stopping import stoppable
from tests.support.worlds import run, store_source

METRE = 1 / 111_319.490_793
A, B, C = ("a", "Shop"), ("b", "Restaurant"), ("c", "Museum")
NEAR = ("a", "b", "withinDistance", {"metres": 2})


def on_the_equator(**metres):
    kinds = {"a": "Shop", "b": "Restaurant", "c": "Museum"}
    return [Record(f"{k}{x}", kinds[k], shapely.Point(x * METRE, 0), {}) for k, xs in metres.items() for x in xs]


def own(report):
    return [tuple(one.rpartition("/")[2] if isinstance(one, str) else one for one in row) for row in found(report)]


@pytest.fixture
def line(tmp_path):
    return store_source(tmp_path, "s", on_the_equator(a=[0, 10], b=[1, 12], c=[13]), writes=WritePolicy())


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return store_source(tmp_path_factory.mktemp("town"), "s", oracle.random_records(Random(1), "helsinki", 3000))


async def test_the_best_chain_is_not_made_of_the_closest_pairs(line):
    report = await run(line, join(A, B, C, ("a", "b", "distance", {}), ("b", "c", "distance", {}), best=1))
    assert own(report) == [("a10", "b12", "c13", pytest.approx(3, abs=1e-3))]


async def test_a_limit_below_the_number_of_best_is_a_cut(line):
    cut, whole = [await run(line, join(A, B, ("a", "b", "distance", {}), best=9, limit=limit)) for limit in (3, 4)]
    assert (found(cut), cut.facts["cut"]) == (found(whole)[:3], "limit") and whole.complete


async def test_a_long_object_links_two_that_are_far_apart(tmp_path):
    road = Record("road", "Street", shapely.LineString([(0, 0), (100 * METRE, 0)]), {})
    source = store_source(tmp_path, "s", [road, *on_the_equator(a=[0], b=[100])])
    parts = A, ("r", "Street"), B, ("a", "r", "distance", {}), ("r", "b", "distance", {})
    assert own(await run(source, join(*parts, best=3))) == [("a0", "road", "b100", 0)]


async def test_a_class_joined_with_itself(line):
    parts = ("a", "Shop"), ("b", "Shop"), ("a", "b", "withinDistance", {"metres": 10.01})
    assert own(await run(line, join(*parts))) == [("a0", "a10"), ("a10", "a0")]
    assert own(await run(line, join(*parts, ("a", "b", "before", {})))) == [("a0", "a10")]
    assert len(own(await run(line, join(*parts, distinct="false")))) == 4


async def test_a_limit_that_cuts_says_so_and_one_that_just_fits_does_not(line):
    whole, cut = [json.loads(write_report(await run(line, join(A, B, NEAR, limit=n)), "json")[0]) for n in (2, 1)]
    assert whole["complete"] and "cut" not in whole
    assert whole["tuples"][0] == {"ids": {"a": "nexus:s/main/a0", "b": "nexus:s/main/b1"}}
    assert (cut["complete"], cut["cut"], cut["tuples"]) == (False, "limit", whole["tuples"][:1])
    rest = await ask(line, read_query(join(A, B, NEAR, limit=1).encode()).continued(cut["next"]))
    assert rest.complete and list(rest.rows) == whole["tuples"][1:]
    assert (await run(line, join(A, B, NEAR, limit=1, strict="true"))).facts["next"] == cut["next"]


async def test_every_form_holds_the_tuples(line):
    odd = "the &quot;café&quot;"
    question = read_query(join((odd, "Shop"), B, (odd, "b", "distance", {"weight": 2}), best=1).encode())
    report = await ask(line, replace(question, form="geojson"))
    drawn = json.loads(write_report(report, "geojson")[0])
    assert drawn["tuples"] == [
        {"ids": {'the "café"': "nexus:s/main/a0", "b": "nexus:s/main/b1"}, "score": report.rows.scores[0]}
    ]
    assert report.rows.scores[0] == pytest.approx(2, abs=1e-3)
    assert [feature["id"] for feature in drawn["features"]] == ["nexus:s/main/a0", "nexus:s/main/b1"]
    assert b"nexus:s/main/a0,nexus:s/main/b1,1.999" in write_report(report, "csv")[0]
    assert len(etree.fromstring(write_report(report, "awml")[0]).findall("{*}row")) == 1


async def test_a_write_shows_in_the_next_join(line):
    assert len((await run(line, join(A, B, NEAR))).rows) == 2
    await run(line, "<delete><where><id><value>b1</value></id></where></delete>")
    assert own(await run(line, join(A, B, NEAR))) == [("a10", "b12")]


async def test_a_join_that_would_explode_is_refused_unless_it_has_a_limit(town):
    parts = ("a", ""), ("b", ""), ("c", ""), ("a", "b", "north", {}), ("b", "c", "disjoint", {})
    with pytest.raises(TooLarge, match=r"would give about [\d,]{12,} tuples; narrow it"):
        await run(town, join(*parts))
    report = await run(town, join(*parts, limit=50))
    assert (len(report.rows), report.facts["cut"]) == (50, "limit")


async def test_an_input_that_is_too_large_is_refused(town):
    with limits.applying(limits.Limits(join_objects=100)), pytest.raises(TooLarge, match="max-join-objects"):
        await run(town, join(("a", "PostIt"), ("b", "VirtualObject"), NEAR))


async def test_a_deadline_is_reported_and_still_gives_good_combinations(town):
    parts = A, B, ("c", "Building"), ("a", "b", "distance", {}), ("b", "c", "distance", {})
    exact = await run(town, join(*parts, best=20))
    hurried = await run(town, join(*parts, best=20, deadline=0))
    assert exact.facts == {"exact": True} and hurried.facts == {"exact": False, "cut": "deadline"}
    assert not hurried.complete and len(hurried.rows) == 20
    assert (exact.rows.scores <= hurried.rows.scores).all() and hurried.rows.scores[-1] < 50


async def test_pages_that_deadlines_cut_add_up_to_the_answer(town, monkeypatch):
    parts = ("a", ""), ("b", ""), ("a", "b", "withinDistance", {"metres": 10})
    expected, pages, cursor = found(await run(town, join(*parts))), [], None
    ticks = iter(range(10**6))
    monkeypatch.setattr(clock, "monotonic", lambda: next(ticks) / 1000)
    while (report := await run(town, join(*parts, deadline=0.03, cursor=cursor))).facts.get("cut"):
        pages, cursor = [*pages, found(report)], report.facts["next"]
    assert pages and [row for page in (*pages, found(report)) for row in page] == expected


async def test_a_join_stops_when_its_caller_has_gone(town):
    with stoppable() as abandoned, pytest.raises(Exception, match="caller has gone"):
        abandoned.set()
        await run(town, join(A, B, NEAR))


async def test_explain_sets_estimates_beside_what_came_and_an_estimate_runs_nothing(town):
    window = "<intersects><box>24.93 60.16 24.935 60.165</box></intersects>"
    parts = A, (*B, window), ("a", "b", "withinDistance", {"metres": 150})
    report, guess = await run(town, join(*parts, explain="true")), await run(town, join(*parts, estimate="true"))
    first, second = report.facts["plan"]["steps"]
    assert (first["object"], second["tuples"]["actual"]) == ("b", len(report.rows))
    assert second["tuples"]["estimated"] == guess.facts["estimate"] and not guess.rows
    assert "actual" not in json.dumps(guess.facts)


def test_a_join_is_written_as_it_was_read():
    links = (
        NEAR,
        ("b", "c", "N:NE NE", {"metres": 9}),
        ("c", "a", "before", {}),
        ("a", "c", "distance", {"weight": 0.5}),
    )
    question = read_query(join(A, B, (*C, '<null attribute="x"/>'), *links, best=4, distinct="false").encode())
    assert read_query(write_query(question)) == question


@pytest.mark.parametrize(
    ("awql", "message"),
    [
        (join(A), "from 2 to 10 objects, not 1"),
        (join(A, A, NEAR), "two objects are named 'a'"),
        (join(A, B, C, NEAR), "no chain of links leads from 'a' to 'c'"),
        (join(A, B, ("a", "x", "within", {})), "no <object> is named 'x'"),
        (join(A, B, ("a", "a", "within", {})), "not 'a' with itself"),
        (join(A, B, ("a", "b", "intersect", {})), "did you mean 'intersects'"),
        (join(A, B, ("a", "b", "withinDistance", {})), "needs the attribute 'metres'"),
        (join(A, B, ("a", "b", "withinDistance", {"metres": -1})), "metres must be a number of at least 0"),
        (join(A, B, ("a", "b", "within", {"weight": 2})), "weight goes with"),
        (join(A, B, ("a", "b", "distance", {"weight": 0}), best=1), "weight must be"),
        (join(A, B, ("a", "b", "distance", {})), 'needs best="K"'),
        (join(A, B, NEAR, best=3), "best needs a link"),
        (join(A, B, NEAR, limit=0), "limit must be"),
        (join(A, B, NEAR, cursor="%%"), "cursor is not one of this join"),
        (join(A, B, NEAR, cursor="YQ"), "cursor is not one of this join"),
        (join(A, ("b", "Restarant"), NEAR), "did you mean 'Restaurant'"),
        (join(A, B, C, *((x, y, "north", {}) for x, y in ("ab", "bc", "ca"))), "contradict"),
    ],
)
async def test_a_mistake_is_named(line, awql, message):
    with pytest.raises(BadInput, match=message):
        await run(line, awql)
