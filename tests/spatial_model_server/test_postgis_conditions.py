"""What PostgreSQL leaves out of a scan must surely fail the condition."""

from contextlib import closing
from itertools import product
from random import Random

import pytest
from shapely import Point, box

from awm.geometry.boxes import Box
from awm.model.objects import Objects, Record
from awm.query.conditions import COMPARISONS, And, Compare, In, IsNull, Like, Not, Or, Relates
from awm.query.evaluation import Scan
from spatial_model_server.stores.postgis import PostgisStore

TEXTS = [
    *("", "a", "A", "b", "5", "5.0", " 5", "05", "true", "1", "-0", "1e23", "0.1", "O'Neill", 'say "x"'),
    *("a\\b", "a\nb", "100%"),
    *("Töölö", "TÖÖLÖ", "İstanbul", "\u212aiosk", "\u017fauna", "🙂", "2024-01-01", "2024-01-01T02:00:00+02:00"),
    *("9007199254740993", "%s", "$.x ? (@)", "a\0b", "nan"),
]  # fmt: skip
VALUES = [
    *TEXTS,
    *(0, -0.0, 1, 5, 5.0, 5.5, 0.1, 1e-7, 1e23, 99999999999999991611392, 2**53 + 1, True, False, None),
    *([], [None], ["a", 5], [["a"], 1], [1, [[5]]], [{"x": "a"}], {"x": "a"}, {"y": ["a"]}),
]
NAMES = ["x", 'o\'dd "name" %s\\ ä']
PATTERNS = ["%", "_", "a%", "%B", "a_b", "t__l_", "töölö", "i%", "kiosk", "SAUNA", "100\\%", "5%", "tru_", "a\\", "(%"]
RECORDS = [
    Record(f"{name[0]}{number}", "Shop" if number % 2 else "Room", Point(number, 0), {name: value})
    for name in NAMES
    for number, value in enumerate(VALUES)
]


@pytest.fixture(scope="module")
def snapshot(postgres):
    with closing(PostgisStore(postgres.address("owner") + "?store=conditions")) as store:
        with store.writing("s") as transaction:
            transaction.add("main", RECORDS)
        with store.reading("s") as opened:
            yield opened


def scanned(snapshot, **hints):
    return {locator.rpartition("/")[2] for batch in snapshot.scan(Scan(**hints)) for locator in batch.locators}


def simple_conditions(name):
    yield from (Compare(name, comparison, literal) for comparison, literal in product(COMPARISONS, TEXTS))
    yield from (Like(name, pattern, match_case) for pattern, match_case in product(PATTERNS, (False, True)))
    yield from (In(name, tuple(TEXTS[start : start + 3])) for start in range(len(TEXTS) + 1))
    yield from (IsNull(name), Not(IsNull(name)))


def test_no_match_is_ever_left_out(snapshot):
    objects, random = Objects.of(RECORDS), Random(1)
    simple = [*simple_conditions(NAMES[0]), *simple_conditions(NAMES[1]), Relates("intersects", box(0, 0, 9, 1))]
    joined = [random.choice([And, Or])(tuple(random.sample(simple, random.randrange(4)))) for _ in range(150)]
    for condition in [*simple, *joined, *map(Not, joined[:20]), Or(tuple(joined[:2])), Or((simple[0], simple[-1]))]:
        matches = set(objects.locators[condition.matches(objects)])
        assert matches <= scanned(snapshot, where=condition), condition


@pytest.mark.parametrize(
    ("hints", "most"),
    [
        ({"where": Compare("x", "equal", "b")}, 1),
        ({"where": In("x", ("A", "5.5"))}, 2),
        ({"where": And((Like("x", "t__l_"), Compare("x", "equal", "Töölö")))}, 1),
        ({"where": Not(IsNull("y"))}, 0),
        ({"region": [Box(0.5, -1, 1.5, 1), Box(2.5, -1, 3.5, 1)]}, 4),
        ({"types": ("Shop",), "region": [Box(-1, -1, 3.5, 1)]}, 4),
    ],
)
def test_the_database_does_the_narrowing(snapshot, hints, most):
    never_judged = scanned(snapshot, where=Compare("none", "equal", "a"))
    assert len(never_judged) == 6  # those with a NUL, or a list in a list
    assert len(scanned(snapshot, **hints) - never_judged) == most
