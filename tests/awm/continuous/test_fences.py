"""The faults that users of other geofencing systems have reported, as transcripts."""

import pytest
import shapely

from awm.continuous.fences import Fences, Geofence
from awm.continuous.fixes import Fix, Fixes, Kind
from awm.continuous.positions import Positions
from awm.continuous.request import Fence
from awm.continuous.zones import INSIDE, Zones
from awm.formats.awql_subscribe import read_subscribe, write_geofence
from awm.geometry.metres import GEOD

METRE = 1 / 111_319.49
CIRCLE = '<fence metres="100" {}><point>0 0</point></fence>'
SQUARE = f"<fence {{}}><box>{-100 * METRE} -0.001 {100 * METRE} 0.001</box></fence>"
PADDED = f'<fence metres="50" {{}}><box>{-50 * METRE} -0.001 {50 * METRE} 0.001</box></fence>'


class Walk:
    """An object on the equator, some metres east of fences that reach 100 m."""

    def __init__(self, fences, attributes=""):
        self.positions, self.time_s, self.told = Positions(Kind("Person", "nexus:a/live/", False)), 0, 0
        self.fences = Fences(self.positions, lambda *_: None)
        request = read_subscribe(f"<subscribe {attributes}>{fences}</subscribe>".encode())
        assert read_subscribe(write_geofence(request)) == request
        self.geofence = Geofence(request)
        self.fences.add(self.geofence)

    def news(self):
        self.events, self.told = self.geofence.log.after(self.told), self.geofence.log.head
        return [event.name for event in self.events]

    def to(self, *east_m, accuracy_m=None, time_s=None):
        fixes = []
        for one in east_m:
            self.time_s += 10
            fixes.append(Fix("a", time_s or self.time_s, one * METRE, 0, accuracy_m=accuracy_m))
        self.fences.moved(self.positions.apply(Fixes.of(fixes)), 0)
        return self.news()


shapes = pytest.mark.parametrize("shape", [CIRCLE, SQUARE, PADDED], ids=["circle", "square", "padded"])


@shapes
def test_jitter_at_the_border_is_quiet_with_an_exit_margin(shape):
    assert Walk(shape.format("")).to(99, 101, 99, 101) == ["enter", "leave"] * 2
    walk = Walk(shape.format('exitMargin="20"'))
    assert walk.to(99, 101, 99, 119, 110) == ["enter"]
    assert walk.to(121) == ["leave"]
    assert walk.to(101, 119) == []


@shapes
def test_an_object_enters_only_when_it_has_dwelt_even_if_it_then_falls_silent(shape):
    walk = Walk(shape.format('dwell="PT25S"'))
    assert walk.to(99, 99, 101, 99, 99, 99) == []
    assert walk.to(99) == ["enter"]
    assert walk.to(500, -500, 0) == ["leave"]
    walk.fences.tick(24)
    assert walk.news() == []
    walk.fences.tick(25)
    assert walk.news() == ["enter"]


@shapes
def test_a_stray_fix_is_no_exit(shape):
    walk = Walk(shape.format(""))
    assert walk.to(0) + walk.to(250, 260, accuracy_m=200) == ["enter"]
    assert walk.to(270, accuracy_m=5) == ["leave"]
    walk = Walk(shape.format('confirm="2"'))
    assert walk.to(0, 0, 300, 0, 300, 0, accuracy_m=2) == ["enter"]
    assert walk.to(5000, 6000, accuracy_m=2) == ["leave"]


def test_late_fixes_fall_into_order_within_a_batch_and_cause_nothing_after_it():
    walk = Walk(CIRCLE.format(""))
    walk.fences.moved(walk.positions.apply(Fixes.of([Fix("a", 3, 0, 0), Fix("a", 2, 1, 0), Fix("a", 1, 0, 0)])), 0)
    assert walk.news() == ["enter", "leave", "enter"]
    assert walk.to(5000, time_s=2.5) == []


def test_an_object_that_expires_leaves_only_the_fences_that_it_was_in():
    walk = Walk("".join(f'<fence name="{n}" metres="100"><point>{n / 100} 0</point></fence>' for n in range(300)))
    walk.to(0)
    walk.fences.removed(walk.positions.remove(["a"]))
    assert walk.news() == ["leave"] and walk.events[0].fence == "0"


@shapes
def test_a_crossing_is_told_even_if_nothing_else_is_asked_for(shape):
    assert Walk(shape.format(""), 'events="cross"').to(-500, 500, 0, 500, 600, -101) == ["cross", "cross"]


def test_leaves_come_before_enters():
    fences = [f'<fence name="{n}" metres="100"><point>{n * 1000 * METRE} 0</point></fence>' for n in (2, 1, 0)]
    walk = Walk("".join(fences))
    assert walk.to(0, 2000, 0) == ["enter", "leave", "cross", "enter", "leave", "cross", "enter"]
    assert [event.fence for event in walk.events] == list("0012210")


@pytest.mark.parametrize("fence", ["<box>179.9 -1 -179.9 1</box>", "<point>180 0</point>"])
def test_a_step_takes_the_short_way_over_the_antimeridian(fence):
    walk = Walk(f'<fence name="far" metres="9"><point>0 0</point></fence><fence name="here" metres="9">{fence}</fence>')
    assert walk.to(179 / METRE, -179 / METRE, 179 / METRE) == ["cross", "cross"]
    assert {event.fence for event in walk.events} == {"here"}


@pytest.mark.parametrize(("lat", "radius_m"), [(0, 5), (60, 100), (78, 20_000), (89.5, 100_000), (-45, 3_000_000)])
def test_a_circles_edge_lies_where_the_geodesic_says(lat, radius_m):
    zones = Zones([Fence("", shapely.Point(179.9, lat), metres=radius_m)])
    for share, inside in ((0.9999, True), (1.0001, False)):
        fixes = Fixes.of(Fix("", 0, *GEOD.fwd(179.9, lat, heading, radius_m * share)[:2]) for heading in range(360))
        assert zones.sides(fixes)[2].count(INSIDE) == 360 * inside
