"""Every predicate on motion against dense sampling, and the worked examples of the papers."""

from itertools import islice

import numpy as np
import pytest
import shapely

from awm.continuous.fixes import Fix, Fixes, Kind
from awm.errors import BadInput
from awm.formats.awql_conditions import write_target
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD, distances_m
from awm.time.periods import Periods, intersection, union
from awm.trajectories.generator import Gstd, Spread
from awm.trajectories.scene import Scene
from awm.trajectories.tracks import Tracks
from tests.support.tracks import between

START_S, END_S, GAP_S, STEP_S = 30.0, 330.0, 38, 0.25
TIMES_S = np.arange(START_S + STEP_S / 2, END_S, STEP_S)
CORNERS = {"Helsinki": (24.9, 60.1, 0.04), "Fiji": (179.99, -17, 0.02), "Svalbard": (15, 79, 0.1)}


def during(text):
    question = read_query(f"<periods><during>{text}</during></periods>".encode())
    assert read_query(write_query(question)) == question
    return question.during


def scene_of(tracks, start_s=START_S, end_s=END_S, gap_s=GAP_S):
    """The objects are named by their numbers, and the first is the other one."""
    tracks = [np.array(track, dtype=float) for track in tracks]
    latest = Fixes.of(Fix(str(n), *track[-1], kind=Kind("Vehicle", "nexus:a/b/")) for n, track in enumerate(tracks))
    owners = np.repeat(np.arange(len(tracks)), list(map(len, tracks)))
    both = Tracks.of(latest, owners, np.column_stack([np.vstack(tracks), np.full(len(owners), np.nan)]), gap_s)
    return Scene(both, start_s, end_s, 1e9, {"0": both.take(np.arange(len(tracks)) == 0).legs(start_s, end_s, 1e9)})


def wrapped(lon):
    return (lon + 180) % 360 - 180


class Sampled:
    """One object at each of `TIMES_S`. Where its position is unknown, every number is NaN."""

    def __init__(self, track):
        times_s, lon, lat = track[:, 0], np.unwrap(track[:, 1], period=360), track[:, 2]
        leg = np.clip(np.searchsorted(times_s, TIMES_S) - 1, 0, len(track) - 2)
        self.known = (times_s[0] <= TIMES_S) & (times_s[-1] >= TIMES_S) & (np.diff(times_s)[leg] <= GAP_S)
        blank = np.where(self.known, 0, np.nan)
        self._lon, self.lat = (np.interp(TIMES_S, times_s, axis) + blank for axis in (lon, lat))
        self.lon, self._rates = wrapped(self._lon), [(np.diff(axis) / np.diff(times_s))[leg] for axis in (lon, lat)]
        heading, _, way_m = GEOD.inv(self.lon, self.lat, *self.ahead(0.01))
        self.speed_ms, self.heading = way_m / 0.01, np.where(way_m > 0, heading, np.nan)
        self._away_m = {}
        self.points = shapely.points(np.nan_to_num(self.lon), np.nan_to_num(self.lat))

    def ahead(self, seconds):
        return wrapped(self._lon + self._rates[0] * seconds), self.lat + self._rates[1] * seconds

    def from_m(self, other, seconds=0):
        return GEOD.inv(*self.ahead(seconds), *other.ahead(seconds))[2]

    def away_m(self, geometry):
        if geometry not in self._away_m:
            self._away_m[geometry] = np.where(self.known, distances_m(self.points, geometry), np.nan)
        return self._away_m[geometry]

    def meets(self, geometry):
        return shapely.intersects(geometry, self.points) & self.known


class World:
    def __init__(self, west, south, width):
        self._frame = west, south, width
        shift, box = Spread(-0.3, 0.3), Box(west, south, wrapped(west + width), south + 0.02)
        rounds = islice(
            Gstd(box, duration_s=Spread(10, 40), east=shift, north=shift).rounds(7, seed=int(south) % 9), 16
        )
        tracks = np.stack([one.places for one in rounds], axis=1)
        tracks[:, 5, 1:] = tracks[:, 4, 1:]  # a stop
        self.scene, self.objects = scene_of(tracks), list(map(Sampled, tracks))
        self.point, self.line = self.shape("POINT (.4 .5)"), self.shape("LINESTRING (.1 .2, .3 .5, .45 .4)")
        self.area = self.shape(
            "POLYGON ((.1 .1, .48 .15, .3 .5, .48 .9, .05 .8, .1 .1), (.15 .4, .25 .4, .2 .6, .15 .4))"
        )
        self.box = Box(
            round(west + 0.3 * width, 7), south + 0.005, round(wrapped(west + 0.8 * width), 7), south + 0.015
        ).geometry()

    def shape(self, text):
        west, south, width = self._frame
        return shapely.transform(shapely.from_wkt(text), lambda xy: np.round(xy * [width, 0.02] + [west, south], 7))

    def check(self, text, truth, room=0):
        """A sample may differ only where the truth changes, and within `room` samples of it."""
        periods, true = self.scene.when(during(text)), 0
        for number, one in enumerate(self.objects):
            expected = truth(one) & one.known & (number > 0 or "object=" not in text)
            found = periods.holding(np.full(len(TIMES_S), number), TIMES_S) >= 0
            changing = np.convolve(np.diff(expected, prepend=expected[0]), np.ones(2 * room + 3), "same") > 0
            assert not ((found != expected) & ~changing).any(), (text, number, TIMES_S[found != expected])
            assert (found != expected).sum() <= 1 + room * np.diff(expected).sum(), (text, number)
            true += expected.sum()
        assert 10 < true < 0.95 * sum(one.known.sum() for one in self.objects), "the case shows nothing"

    def check_instants(self, text, truth):
        periods, count = self.scene.when(during(text)), 0
        assert (periods.starts_s == periods.ends_s).all()
        for number, one in enumerate(self.objects):
            expected = truth(one) if number > 0 or "object=" not in text else []
            assert periods.starts_s[periods.owners == number] == pytest.approx(expected, abs=STEP_S * 1.01), text
            count += len(expected)
        assert count > 1


@pytest.fixture(scope="module", params=CORNERS)
def world(request):
    return World(*CORNERS[request.param])


def runs(mask):
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def runs_where(mask, keep):
    kept = np.zeros_like(mask)
    for start, end in runs(mask):
        kept[start:end] = keep(start, end)
    return kept


def off(headings, others):
    return np.abs(wrapped(headings - others))


def around(name, geometry, attributes=""):
    return f"<{name} {attributes}>{write_target(geometry)}</{name}>".replace("gml:", "")


def test_places(world):
    for place in (world.box, world.area):
        for relation in ("intersects", "within", "coveredBy"):
            world.check(around(relation, place), lambda one, place=place: one.meets(place))
        world.check(around("disjoint", place), lambda one, place=place: ~one.meets(place))
    for place in (world.point, world.line, world.area):
        world.check(around("withinDistance", place, 'metres="300"'), lambda one, place=place: one.away_m(place) <= 300)


def test_enters_leaves_crosses_stays_and_bypasses(world):
    def seen(one, sample):
        return 0 <= sample < len(TIMES_S) and one.known[sample]

    place = world.box
    world.check_instants(
        around("enters", place), lambda o: [TIMES_S[a] for a, _ in runs(o.meets(place)) if seen(o, a - 1)]
    )
    world.check_instants(around("leaves", place), lambda o: [TIMES_S[b] for _, b in runs(o.meets(place)) if seen(o, b)])
    world.check(
        around("crosses", place), lambda o: runs_where(o.meets(place), lambda a, b: seen(o, a - 1) and seen(o, b))
    )
    world.check(
        around("staysIn", place, 'for="PT30S"'), lambda o: runs_where(o.meets(place), lambda a, b: b - a >= 30 / STEP_S)
    )
    world.check(
        around("bypasses", place, 'metres="250"'),
        lambda o: runs_where(o.away_m(place) <= 250, lambda a, b: not o.meets(place)[a:b].any()),
    )


def test_speed_heading_and_way(world):
    world.check('<speed min="10" max="25"/>', lambda one: (one.speed_ms >= 10) & (one.speed_ms <= 25))
    world.check('<speed max="0"/>', lambda one: one.speed_ms == 0)
    world.check('<greater attribute="speed_ms">20</greater>', lambda one: one.speed_ms > 20)
    world.check('<heading degrees="350" tolerance="45"/>', lambda one: off(one.heading, 350) <= 45)
    world.check(
        '<travelled min="1000" max="3000"/>', lambda o: abs(np.nancumsum(o.speed_ms) * STEP_S - 2000) <= 1000, room=8
    )


def test_aiming(world):
    def aims(one):
        ends = np.nan_to_num(
            np.column_stack([one.lon, one.lat, *one.ahead(600 / np.where(one.speed_ms > 0, one.speed_ms, np.inf))])
        )
        ends[:, ::2] %= 360
        return shapely.intersects(shapely.linestrings(ends.reshape(-1, 2, 2)), world.area) & (one.speed_ms > 0)

    world.check(around("aimsAt", world.area, 'metres="600"'), aims, room=1)


def test_two_objects(world):
    other = world.objects[0]
    world.check('<near object="0" metres="700"/>', lambda one: one.from_m(other) <= 700)
    world.check('<sameDirection object="0" tolerance="40"/>', lambda one: off(one.heading, other.heading) <= 40)
    world.check('<oppositeDirection object="0"/>', lambda one: off(one.heading, other.heading + 180) <= 22.5)
    world.check('<catchingUp object="0"/>', lambda one: one.from_m(other, 0.01) < one.from_m(other), room=1)
    world.check(
        '<onCollisionCourse object="0" metres="400" within="PT30S"/>',
        lambda one: np.min([one.from_m(other, ahead_s) for ahead_s in np.linspace(0, 30, 16)], axis=0) <= 400,
        room=2,
    )


@pytest.mark.parametrize("target", ["object", "point", "line"])
def test_passes_and_closest_approach(world, target):
    geometry = getattr(world, target, None)
    apart = [one.away_m(geometry) if geometry else one.from_m(world.objects[0]) for one in world.objects]
    for name, reach_m in (("passes", 650), ("closestApproach", 99_999)):
        text = around(name, geometry, f'metres="{reach_m}"') if geometry else f'<{name} object="0" metres="{reach_m}"/>'
        instants, found_m = during(text).approaches(world.scene)
        assert len(instants) > 1
        for number, away_m in list(enumerate(apart))[geometry is None :]:
            least_m = [away_m[start:end].min() for start, end in runs(away_m <= reach_m)]
            least_m = least_m if name == "passes" else [min(least_m)]
            assert found_m[instants.owners == number] == pytest.approx(least_m, abs=25)
            assert (found_m[instants.owners == number] <= np.array(least_m) * 1.001 + 0.05).all()
            for time_s, distance_m in zip(instants.starts_s[instants.owners == number], least_m, strict=True):
                assert np.nanmin(away_m[np.abs(TIMES_S - time_s) <= STEP_S]) == pytest.approx(distance_m, abs=25)


def test_and_or_not_sometimes_and_always(world):
    inside, fast = around("intersects", world.box), '<speed min="15"/>'
    world.check(f"{inside}<not>{fast}</not>", lambda one: one.meets(world.box) & (one.speed_ms < 15))
    world.check(f"<or>{inside}{fast}</or>", lambda one: one.meets(world.box) | (one.speed_ms >= 15))
    verdicts = set()
    for start_s in range(30, 300, 30):
        scene, then = (
            Scene(world.scene.tracks, start_s, start_s + 30, 1e9),
            (start_s < TIMES_S) & (start_s + 30 > TIMES_S),
        )
        for name, more, judge in [
            ("sometimes", "", lambda holds, known: holds.any()),
            ("always", "", lambda holds, known: holds.all()),
            ("always", 'whileKnown="true"', lambda holds, known: known.any() and holds[known].all()),
        ]:
            text = f"<{name} {between(start_s, start_s + 30)} {more}>{inside}</{name}>"
            found = read_query(f"<select><where>{text}</where></select>".encode()).where.holds(scene).tolist()
            assert found == [judge(one.meets(world.box)[then], one.known[then]) for one in world.objects], text
            verdicts |= {(name, verdict) for verdict in found}
    assert len(verdicts) == 4


def test_the_algebra_of_periods_agrees_with_sets_of_instants():
    chance, grid = np.random.default_rng(0), [(owner, t / 2) for owner in range(3) for t in range(70)]

    def drawn():
        starts_s = chance.integers(0, 30, 12).astype(float)
        return Periods.of(chance.integers(0, 3, 12), starts_s, starts_s + chance.integers(-1, 5, 12))

    def instants(periods):
        rows = list(zip(periods.owners, periods.starts_s, periods.ends_s, strict=True))
        return {(owner, t) for owner, t in grid if any(own == owner and a <= t <= b for own, a, b in rows)}

    for a, b in ((drawn(), drawn()) for _ in range(30)):
        assert instants(union([a, b])) == instants(a) | instants(b)
        assert instants(intersection([a, b])) == instants(a) & instants(b)
        rest = instants(a) - instants(b)
        assert instants(a.without(b)) == rest | {(own, t + by) for own, t in rest if t % 1 for by in (-0.5, 0.5)}


def listed(scene, text):
    periods = scene.when(during(text))
    return np.round(np.column_stack([periods.starts_s, periods.ends_s]), 4).tolist()


UNIT = 1e-4
"""The papers' plane is laid on the equator, where this many degrees are about 11 m either way."""
DIAGONAL = [[(0, 0, 0), (10, 10 * UNIT, 10 * UNIT)]]


def test_a_segment_is_tested_exactly_and_not_by_its_bounds():
    scene = scene_of(DIAGONAL, 0, 10)
    assert listed(scene, "<intersects><box>0.0002 0.0004 0.0006 0.0008</box></intersects>") == [[4, 6]]
    assert listed(scene, "<intersects><box>0 0.0008 0.0002 0.001</box></intersects>") == []


@pytest.mark.parametrize(("end_s", "expected"), [(10, 7.071068), (2, 8.246211)])
def test_the_distance_to_a_point_is_that_of_the_segment_cut_to_the_interval(end_s, expected):
    east, north = 1 / 111_319.49, 1 / 110_574.28  # a metre
    scene = scene_of([[(0, 0, 0), (10, 1000 * east, 1000 * north)]], 0, end_s)
    found = during(f"<closestApproach><point>{1000 * east} 0</point></closestApproach>").approaches(scene)
    assert found.distances_m == pytest.approx([100 * expected], abs=0.02)


def test_the_flight_of_su_xu_and_ibarra():
    """Example 5.1 has three axes and a map has two, so the speeds of example 5.2 come from its three projections."""
    flight = np.array([(0, -40, 23, 30), (21, 2, 2, 30), (22, 2, 1, 25), (47, 14.5, 1, 0)])
    planes = [flight[:, [0, *axes]] / [1, 111_319.49, 110_574.28] for axes in ((1, 2), (1, 3), (2, 3))]
    legs = scene_of(planes, 0, 47).legs
    assert np.sqrt((legs.speeds_ms.reshape(3, 3) ** 2).sum(axis=0) / 2) == pytest.approx([2.236068, 5.099020, 1.118034])
    assert legs.headings[:3] == pytest.approx([116.565051, 180, 90])


def test_a_heading_within_45_degrees_is_a_chord_of_at_most_0_765367():
    turns = np.radians(np.arange(0.5, 360, 7))
    scene = scene_of([[(0, 0, 0), (9, np.sin(turn) / 1113.1949, np.cos(turn) / 1105.7428)] for turn in turns], 0, 9)
    found = scene.objects_in(scene.when(during('<heading degrees="0" tolerance="45"/>')))
    assert found.tolist() == (np.hypot(np.sin(turns), np.cos(turns) - 1) <= 0.765367).tolist()


def test_stops_repeat_visits_edges_and_lines():
    scene = scene_of([[(0, 0, 0), (10, 2, 0), (20, 2, 0), (30, 0, 0), (40, 4, 0)]], 0, 40)
    assert listed(scene, "<intersects><point>2 0</point></intersects>") == [[10, 20], [35, 35]]
    gate = "<LineString><posList>1 -1 1 1</posList></LineString>".replace("String>", 'String srsName="CRS:84">', 1)
    assert listed(scene, f"<crosses>{gate}</crosses>") == [[5, 5], [25, 25], [32.5, 32.5]]
    assert listed(scene, "<within><box>1 0 3 1</box></within>") == []
    assert listed(scene, "<touches><box>1 0 3 1</box></touches>") == [[5, 25], [32.5, 37.5]]
    assert listed(scene, "<enters><box>2 -1 3 1</box></enters>") == [[10, 10], [35, 35]]
    assert listed(scene, "<leaves><box>-1 -1 1 1</box></leaves>") == [[5, 5], [32.5, 32.5]]
    assert listed(scene, '<greater attribute="time">1970-01-01T00:00:25Z</greater>') == [[25, 40]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<speed/>", "needs the attribute 'min' or 'max'"),
        ('<speed min="5" max="1"/>', "above its max"),
        ('<near metres="5"/>', "needs the attribute 'object'"),
        ('<near object="a" metres="5"><point>1 1</point></near>', "takes only attributes"),
        ('<staysIn for="15"><box>0 0 1 1</box></staysIn>', "a duration such as PT15M"),
        ("<aimsAt><point>1 1</point></aimsAt>", "a line or an area"),
        ('<at time="now"><id>a</id></at>', "<during> cannot hold another condition on time"),
    ],
)
def test_a_bad_predicate_is_refused_by_name(text, cause):
    with pytest.raises(BadInput, match=cause):
        during(text)
