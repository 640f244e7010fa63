"""Predicted positions, against dense sampling."""

import random
from time import time

import numpy as np
import pytest
import shapely

from awm.continuous.fixes import Fix, Fixes, Kind
from awm.errors import BadInput
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.geometry.metres import GEOD
from awm.model.objects import Objects, Record
from awm.time.instants import iso


def condition(text):
    query = read_query(f"<select><where>{text}</where></select>".encode())
    assert read_query(write_query(query)) == query
    return query.where


@pytest.mark.parametrize(("lon", "lat"), [(24.9, 60), (179.99, -17)])
@pytest.mark.parametrize("kind", ["at", "sometimes", "movingWindow"])
def test_timeslice_window_and_moving_window_agree_with_sampling(kind, lon, lat):
    chance, now_s = random.Random(0), round(time())

    def wrapped(east):
        return round((lon + east + 180) % 360 - 180, 7)

    def near():
        return wrapped(chance.uniform(-0.03, 0.03)), round(lat + chance.uniform(-0.02, 0.02), 7)

    kind_of_all = Kind("Vehicle", "nexus:a/live/")
    reports = [
        Fix(
            str(n),
            now_s + chance.randint(0, 150),
            *near(),
            chance.randint(0, 15),
            chance.randrange(360),
            kind=kind_of_all,
        )
        for n in range(400)
    ]
    start_s, end_s, shift = now_s + 100, now_s + (100 if kind == "at" else 200), 0.02 if kind == "movingWindow" else 0
    first, last = (
        f"<box>{wrapped(by - 0.005)} {lat - 0.005} {wrapped(by + 0.015)} {lat + 0.005}</box>" for by in (0, shift)
    )
    when = f'time="{iso(start_s)}"' if kind == "at" else f'from="{iso(start_s)}" to="{iso(end_s)}"'
    where = condition(f"<{kind} {when}>{first + last if shift else f'<intersects>{first}</intersects>'}</{kind}>")

    fixes = Fixes.of(reports)
    matched = where.matches(fixes.objects())
    assert 5 < matched.sum() < 200
    times_s = np.linspace(start_s, end_s, 201)
    for one, verdict in zip(reports, matched, strict=True):
        x, y, _ = GEOD.fwd(
            *(np.full(201, v) for v in (one.lon, one.lat, one.heading)), one.speed_ms * (times_s - one.time_s)
        )
        east = (x - lon + 180) % 360 - 180 - shift * (times_s - start_s) / 100
        outside = np.maximum(np.abs(east - 0.005) - 0.01, np.abs(y - lat) - 0.005)[times_s >= one.time_s].min(initial=1)
        assert verdict == (outside <= 0) or abs(outside) < 2e-4


def test_a_static_object_is_always_there_and_a_prediction_has_a_horizon():
    here = shapely.Point(1, 1)
    objects = Objects.of([Record("a", "Shop", here, {}), Record("b", "Person", here, {"time": iso(time())})])
    for when, expected in [("-PT5S", False), ("PT1H59M", True), ("PT2H1M", False)]:
        where = condition(f'<at time="{when}"><within><box>0 0 2 2</box></within></at>')
        assert where.matches(objects).tolist() == [True, expected]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<sometimes from="PT5M" to="now"><id>a</id></sometimes>', "ends before it starts"),
        ('<sometimes from="soon" to="now"><id>a</id></sometimes>', "from must be an ISO 8601 time"),
        ('<speed min="1"/>', "needs a time"),
        ('<at time="now"><at time="now"><id>a</id></at></at>', "another condition on time"),
        ('<movingWindow from="now" to="PT1M"><box>0 0 1 1</box></movingWindow>', "two <box>es"),
    ],
)
def test_what_cannot_be_answered_exactly_is_refused(text, cause):
    with pytest.raises(BadInput, match=cause):
        condition(text)
