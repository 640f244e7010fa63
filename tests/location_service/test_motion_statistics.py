"""Statistics of live objects and of their paths, at a service and through a node."""

import math
from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from awm.geometry.boxes import Box
from tests.support.live import fix, in_box
from tests.support.summaries import ALL, GEOD
from tests.support.tracks import between, by_object, in_window, sometimes

HELSINKI = ZoneInfo("Europe/Helsinki")
START_S = datetime(2025, 10, 25, 20, tzinfo=HELSINKI).timestamp()  # the clock is put back in this night
PLACES = {"west": (0.2, 0.2, 0.5, 0.8), "east": (0.5, 0.2, 0.9, 0.8), "middle": (0.4, 0.4, 0.6, 0.6)}


def _holding(lon, lat):
    found = [name for name, (w, s, e, n) in PLACES.items() if w <= lon < e and s <= lat < n]
    return [*found, ALL] if found else []


GROUPINGS = {
    "": lambda when, lon, lat: [ALL],
    '<byCalendar as="k" calendar="nightShift" zone="Europe/Helsinki"/>': lambda when, lon, lat: (
        ["2025-10-25T22:00:00+03:00"] if not 6 <= when.hour < 22 else []
    ),
    '<byCalendar as="k" cycle="hourOfDay" zone="Europe/Helsinki" total="true"/>': lambda when, *_: [when.hour, ALL],
    '<byGrid as="k" degrees="0.25"/>': lambda when, lon, lat: [(math.floor(lon * 4) / 4, math.floor(lat * 4) / 4)],
    '<byObjects as="k" total="true">'
    + "".join(f'<place name="{name}"><box>{" ".join(map(str, box))}</box></place>' for name, box in PLACES.items())
    + "</byObjects>": lambda when, lon, lat: _holding(lon, lat),
}


async def driving(town):
    """Five vehicles wander between two services. Return the node, the services and the tracks."""
    random, node, fixes = Random(3), await town.node(), []
    boxes = {"west": Box(-9, -9, 0.5, 9), "east": Box(0.5, -9, 9, 9)}
    services = [await town.location(name, node, box=box) for name, box in boxes.items()]
    for own in range(5):
        time_s, lon, lat = START_S + 10 * random.randrange(60), random.random(), random.random()
        for _ in range(14):
            fixes.append((f"v{own}", time_s, round(lon, 6), round(lat, 6)))
            time_s += random.choice([1000, 3000, 5000, 8000])
            lon, lat = lon + random.gauss(0, 0.15), lat + random.gauss(0, 0.15)
    for step in range(14):
        await node.report(*(fix(own, lon, lat, time_s, type="Vehicle") for own, time_s, lon, lat in fixes[step::14]))
    return node, services, by_object(fixes)


def sampled(tracks, from_s, to_s, groups, step_s=5):
    """Add up each vehicle's metres and seconds in each group, in short steps."""
    found = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for own, track in tracks.items():
        for time_s, lon, lat in track[(track[:, 0] > from_s) & (track[:, 0] < to_s)]:  # a lone fix counts too
            for key in groups(datetime.fromtimestamp(time_s, HELSINKI), lon, lat):
                found[key][own] += 0
        for first, last in pairwise(track):
            if last[0] - first[0] > 7200:
                continue
            step = np.array([GEOD.inv(*first[1:], *last[1:])[2] / (last[0] - first[0]), 1]) * step_s
            for time_s in np.arange(max(first[0], from_s) + step_s / 2, min(last[0], to_s), step_s):
                _, lon, lat = first + (last - first) * (time_s - first[0]) / (last[0] - first[0])
                for key in groups(datetime.fromtimestamp(time_s, HELSINKI), lon, lat):
                    found[key][own] += step
    return found


async def test_paths_are_summed_up_as_dense_sampling_does(town):
    node, _, tracks = await driving(town)
    from_s, to_s = START_S + 2000, START_S + 45_000
    for grouping, groups in GROUPINGS.items():
        measures = '<count/><sum of="length"/><sum of="duration"/><max of="length"/>'
        awql = f'<summarize type="Vehicle"><paths {between(from_s, to_s)}/>{grouping}{measures}</summarize>'
        rows = (await node.ask(awql))["groups"]
        found = {(k["west"], k["south"]) if isinstance(k := row.get("k", ALL), dict) else k: row for row in rows}
        expected = sampled(tracks, from_s, to_s, groups)
        assert found.keys() == expected.keys(), grouping
        for key, vehicles in expected.items():
            lengths_m, durations_s = np.array(list(vehicles.values())).T
            assert found[key]["count"] == len(vehicles), (grouping, key)
            assert found[key]["sum_length_m"] == pytest.approx(lengths_m.sum(), rel=2e-3, abs=300)
            assert found[key]["max_length_m"] == pytest.approx(lengths_m.max(), rel=2e-3, abs=300)
            assert found[key]["sum_duration_s"] == pytest.approx(durations_s.sum(), rel=2e-3, abs=30)


async def test_live_objects_count_where_they_are_and_once_over_an_interval(town):
    node, services, tracks = await driving(town)
    awql = '<summarize type="Vehicle" explain="true"><byGrid degrees="0.5"/></summarize>'
    answer = await node.ask(awql)
    cells = [tuple(np.floor(track[-1, 1:] * 2) / 2) for track in tracks.values()]
    found = {(row["cell"]["west"], row["cell"]["south"]): row["count"] for row in answer["groups"]}
    assert found == {cell: cells.count(cell) for cell in cells}
    assert [(step["asked"], step["objects"]) for step in answer["plan"]] == [(True, 0)] * 2
    box, interval = (0.3, 0.1, 0.7, 0.7), (START_S, START_S + 40_000)
    counted = await node.ask(f'<summarize type="Vehicle">{sometimes(*interval, in_box(*box))}<count/></summarize>')
    assert counted["groups"] == [{"count": len(in_window(tracks, box, *interval))}] != [{"count": 0}]
    for door in (node, *services):
        for content in ("", "<paths/>"):
            anonymous = await door.ask(f'<summarize type="Vehicle">{content}</summarize>', headers={})
            assert anonymous["groups"] == [{"count": 0}]
            assert "withheld" in {source["status"] for source in anonymous["sources"]}
