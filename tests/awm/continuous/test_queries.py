"""A client that applies the stream ends with the same objects as a fresh query, whatever the filter."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from awm.continuous.events import Sighting
from awm.continuous.fixes import Fix, Fixes, Kind
from awm.continuous.outbox import Outbox
from awm.continuous.positions import Positions
from awm.continuous.queries import ContinuousQuery, Queries
from awm.continuous.regions import Regions
from awm.continuous.request import Filter, Subscribe
from awm.formats.awql_subscribe import read_subscribe
from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD

PERSON, VEHICLE = Kind("Person", "nexus:a/live/"), Kind("Vehicle", "nexus:a/live/")
BOX = "<intersects><box>0.002 0.002 0.006 0.006</box></intersects>"


def in_box(one):
    return 0.002 <= one.lon <= 0.006 and 0.002 <= one.lat <= 0.006


CONDITIONS = {
    "": lambda one: True,
    BOX: in_box,
    f"<not>{BOX}</not>": lambda one: not in_box(one),
    f'{BOX}<greater attribute="speed_ms">1</greater>': lambda one: in_box(one) and one.speed_ms > 1,
    f"<id><value>a</value><value>nexus:a/live/b</value></id>{BOX}": lambda one: one.id in "ab" and in_box(one),
    f"<or><id>c</id>{BOX}</or>": lambda one: one.id == "c" or in_box(one),
    '<withinDistance metres="400"><point>0 0</point></withinDistance>': lambda one: (
        GEOD.inv(0, 0, one.lon, one.lat)[2] <= 400
    ),
}

ids = st.sampled_from("abcde")
degrees = st.integers(0, 8).map(lambda n: n / 1000)
fixes = st.tuples(
    ids, st.integers(-2, 5), degrees, degrees, st.integers(0, 3), st.sampled_from([None, PERSON, VEHICLE])
)
steps = st.lists(st.one_of(st.lists(fixes, min_size=1, max_size=8), ids, st.floats(0, 3)), min_size=4, max_size=25)
filters = st.none() | st.builds(
    lambda least, more, *rest: Filter(least, None if more is None else least + more, *rest),
    st.integers(1, 6),
    st.none() | st.integers(0, 3),
    *(st.sampled_from(values) for values in ([0, 0.5, 9], [0, 150, 1e6], [0, 5, 300], [0, 1], [0, 2])),
)


class Client:
    """Applies transmissions, and fails on any that is inconsistent or breaks the filter's terms."""

    def __init__(self, query):
        self.query, self.picture, self.read, self.last_s = query, {}, 0, -math.inf

    def take(self, now_s):
        self.query.transmit(now_s)
        events, self.read = self.query.log.after(self.read), self.query.log.head
        if events and (limits := self.query.request.filter):
            assert len(events) <= (limits.max_ops or math.inf) and now_s >= self.last_s + limits.min_period_s
            self.last_s = now_s
        for event in events:
            known = self.picture.pop(event.sighting.id, None)
            assert (known is None) == (event.name == "enter")
            if event.name != "leave":
                self.picture[event.sighting.id] = event.sighting


@settings(max_examples=200)
@given(
    steps,
    st.sampled_from(sorted(CONDITIONS)),
    st.sampled_from(["", "Vehicle"]),
    filters,
    st.sampled_from([0, 3, 10_000]),
)
def test_the_stream_leads_to_the_result_of_a_fresh_query(script, condition, types, limits, backlog):
    where = read_subscribe(f"<subscribe><where>{condition}</where></subscribe>".encode()).where
    query = ContinuousQuery(Subscribe(tuple(types.split()), where, limits, privileged=True), backlog)
    positions, queries, client, world, now_s = Positions(PERSON), Queries(), Client(query), {}, 0.0
    for number, step in enumerate(script):
        if number == 2:
            queries.start(query, positions, now_s)
            queries.add(query)
        if isinstance(step, list):
            batch = [Fix(own, late_s + 2 * number, *numbers, kind=kind) for own, late_s, *numbers, kind in step]
            queries.moved(positions.apply(Fixes.of(batch)), now_s)
            for one in sorted(batch, key=lambda one: one.time_s):
                if (last := world.get(one.id)) is None or one.time_s > last.time_s:
                    world[one.id] = one._replace(kind=one.kind or (last.kind if last else PERSON))
        elif isinstance(step, str):
            queries.removed(positions.remove([step]), now_s)
            world.pop(step, None)
        else:
            client.take(now_s := now_s + step)
    while query.waiting():
        client.take(now_s := max(now_s, query.due_s()))

    fresh = {
        own: one for own, one in world.items() if CONDITIONS[condition](one) and types in ("", one.kind.class_path)
    }
    assert client.picture.keys() == fresh.keys()
    for own, one in fresh.items():
        shown, limits = client.picture[own], limits or Filter()
        if (shown.time_s, shown.lon, shown.lat) != (one.time_s, one.lon, one.lat):
            off_m = GEOD.inv(shown.lon, shown.lat, one.lon, one.lat)[2] * 0.99
            assert off_m < limits.min_dist_m or one.time_s - shown.time_s + limits.weight * off_m < limits.min_interest
    assert 0 <= query.quality.omitting_degree <= 1
    assert query.quality.omitted == 0 or query.request.filter or backlog < 10_000


def seen(own, time_s, east_m=0):
    return Sighting(own, own, own, "Person", time_s, east_m / 111_195, 0)


def test_enters_and_leaves_go_first_and_then_the_moves_of_most_interest():
    outbox = Outbox(Filter(max_ops=3, weight=2))
    for own in "abc":
        outbox.offer("I1", seen(own, 0), 0)
    outbox.transmit(0)
    for operation, one in [
        ("M1", seen("a", 30, 0)),
        ("M1", seen("b", 1, 20)),
        ("M1", seen("c", 5, 5)),
        ("I2", seen("d", 9)),
    ]:
        outbox.offer(operation, one, 1)
    outbox.transmit(3)
    assert [event.sighting.id for event in outbox.log.after(3)] == ["d", "b", "a"]
    assert outbox.quality.average_delay_s == 1


def test_too_few_operations_wait_but_not_for_ever():
    outbox = Outbox(Filter(min_ops=2, max_delay_s=5))
    outbox.offer("I1", seen("a", 0), 10)
    assert outbox.due_s() == 15
    outbox.offer("I1", seen("b", 0), 11)
    assert outbox.due_s() <= 11


def test_the_omitting_degree_weighs_an_omitted_operation_by_its_squared_gaps():
    outbox = Outbox(Filter())
    for operation, one in [("I1", seen("a", 0, 0)), ("M1", seen("a", 1, 30)), ("M1", seen("a", 3, 40))]:
        outbox.offer(operation, one, 0)
    # Both gaps count twice in the whole, and once each for the omitted operation in the middle.
    assert outbox.quality.omitting_degree == pytest.approx(0.5)


def test_a_stalled_client_costs_bounded_memory():
    outbox = Outbox(backlog=100)
    for step in range(20_000):
        own = f"passer-by {step // 4}"
        outbox.offer(["I1", "M1", "M1", "D1"][step % 4], seen(own, step), step)
        assert len(outbox) <= 203 and len(outbox.members) <= 1


def test_the_index_of_regions_finds_exactly_the_pairs_that_meet():
    chance = np.random.default_rng(0)

    def boxes(count):
        corners = np.round(chance.uniform([-180, -90], [180, 90], (count, 2)) * chance.choice([1, 0.01], (count, 1)), 1)
        sizes = np.round(10.0 ** chance.uniform(-2, 2.3, (count, 2)), 1)
        return np.hstack([corners, np.minimum(corners + sizes, [180, 90])])

    indexed, asked = boxes(400), boxes(300)
    rows, owners = Regions([[Box(*indexed[n]), Box(*indexed[n + 200])] for n in range(200)]).meeting(asked)
    meet = ((asked[:, None, :2] <= indexed[:, 2:]) & (asked[:, None, 2:] >= indexed[:, :2])).all(axis=2)
    assert np.array_equal(np.column_stack([rows, owners]), np.argwhere(meet[:, :200] | meet[:, 200:]))
