"""The requests about motion, their exports, and windows on real tracks."""

import csv
import json
import random
from datetime import UTC, datetime
from itertools import islice
from time import time

import numpy as np
import pyogrio.raw
import pytest
import shapely

from awm.geometry.boxes import Box
from awm.geometry.metres import distances_m
from awm.model.objects import Record
from awm.time.instants import as_instant, iso
from awm.trajectories import questions
from awm.trajectories.generator import AlongStreets
from nexus.replay import player
from nexus.replay.track import Hints
from service_interface.provider import create_provider_app
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.opening import open_store
from spatial_model_server.readers.contract import Report, batched
from spatial_model_server.source import StoreSource
from tests.support import needs
from tests.support.live import fix, in_box
from tests.support.processes import TOKEN
from tests.support.tracks import between, by_object, in_window, paths, sometimes

DIAGONAL = [fix("d", 0, 0, 0, type="Vehicle", name="D & co"), fix("d", 0.01, 0.01, 10)]
GRID = shapely.linestrings([[(a, b)[::by] for b in np.arange(6) / 500] for a in np.arange(6) / 500 for by in (1, -1)])


async def rows(door, kind, attributes="", inside=""):
    return (await door.ask(f"<{kind} {attributes}>{inside}</{kind}>"))[kind]


async def test_a_position_is_interpolated_and_unknown_outside_the_track_and_in_a_gap(town):
    service = await town.location()
    await service.report(fix("a", 0, 0, 0), fix("a", 0.01, 0, 10), fix("a", 0.01, 0.01, 20), fix("a", 1, 1, 7221))
    for time_s, expected in [
        (2, [(0.002, 0, 111.319, 90)]),
        (10, [(0.01, 0, 110.574, 0)]),
        (20, [(0.01, 0.01, 110.574, 0)]),
        (7221, [(1, 1, None, None)]),
        *((time_s, []) for time_s in (-1, 21, 7222)),
    ]:
        found = await rows(service, "positions", f'time="{iso(time_s)}"')
        assert [(row["lon"], row["lat"], row["speed_ms"], row["heading"]) for row in found] == expected


async def test_a_path_runs_on_into_its_prediction(town):
    service, now_s = await town.location(), round(time())
    await service.report(fix("a", 0, 0, now_s - 20), fix("a", 0.001, 0, now_s - 10))
    (row,) = await rows(service, "trajectories", between(now_s - 15, now_s + 90))
    assert [part["predicted"] for part in row["parts"]] == [False, True]
    assert np.ravel([part["coordinates"] for part in row["parts"]])[::2] == pytest.approx(
        [5e-4, 1e-3, 1e-3, 0.011], rel=1e-3
    )
    (entering,) = await rows(
        service, "periods", 'to="PT1H"', "<during><enters><box>0.01 -1 1 1</box></enters></during>"
    )
    assert as_instant(entering["from"]) == pytest.approx(now_s + 80, abs=0.01)
    await service.ask("<delete><where><id>a</id></where></delete>")
    assert not await rows(service, "positions", 'time="PT1M"') and await paths(service)


async def test_objects_are_picked_by_one_window_and_cut_by_another(town):
    service = await town.location()
    await service.report(*DIAGONAL, fix("e", 0.01, 0, 0), fix("e", 0, 0.01, 10))
    picked = sometimes(0, 2, in_box(0, 0, 0.001, 0.001))
    cut = f"<during>{in_box(0.002, 0.004, 0.009, 0.009)}</during>"
    assert await paths(service, between(0, 8), picked + cut) == {"d": [[(4, 0.004, 0.004), (8, 0.008, 0.008)]]}
    assert [*await paths(service, "", '<where><like attribute="name">D%</like></where>')] == ["d"]


async def test_nearest_in_time_counts_from_the_time_in_the_place(town):
    service = await town.location()
    await service.report(*DIAGONAL, fix("later", 0.005, 0.005, 5000), fix("elsewhere", 1, 1, 9))
    inside = f'<during>{in_box(0.002, 0.004, 0.006, 0.008)}</during><nearestInTime time="{iso(9)}" k="%d"/>'
    for attributes, k, expected in [
        ("", 1, [("d", 3)]),
        ("", 5, [("d", 3), ("later", 4991)]),
        (f'from="{iso(9)}"', 1, [("later", 4991)]),
    ]:
        assert [
            (row["id"], row["away_s"]) for row in await rows(service, "periods", attributes, inside % k)
        ] == expected


async def test_passing_a_point_is_told_for_each_pass(town):
    service = await town.location()
    await service.report(fix("a", 0, 0, 0), fix("a", 0.02, 0, 20), fix("a", 0, 0, 60))
    found = await rows(
        service, "periods", "", '<during><passes metres="20"><point>0.01 0.0001</point></passes></during>'
    )
    assert [(round(as_instant(row["from"]), 3), row["distance_m"]) for row in found] == [(10, 11.06), (40, 11.06)]


async def test_periods_follow_a_calendar(town):
    service = await town.location(gap_s=1e6)
    await service.report(fix("a", 0, 0, "2026-01-23T12:00:00Z"), fix("a", 1, 0, "2026-01-26T12:00:00Z"))
    found = await rows(service, "periods", "", '<during><inCalendar attribute="time" calendar="businessDay"/></during>')
    assert [(row["from"], row["duration_s"]) for row in found] == [
        ("2026-01-23T12:00:00Z", 43200),
        ("2026-01-26T00:00:00Z", 43200),
    ]


async def test_the_nearest_during_an_interval_equal_brute_force_through_a_node(town):
    node = await town.node()
    for name, box in (("west", Box(-1, -1, 0.005, 1)), ("east", Box(0.005, -1, 1, 1))):
        await town.location(name, node, box=box)
    fixes = [
        (str(own), *place)
        for one in islice(AlongStreets(GRID).rounds(20), 12)
        for own, place in enumerate(one.places.tolist())
    ]
    await node.report(*(fix(own, lon, lat, time_s) for own, time_s, lon, lat in fixes))
    lines = {}
    for own, track in by_object(fixes).items():
        times_s = np.unique(np.clip([*track[:, 0], 0], 20, 60))
        lines[own] = shapely.linestrings(
            np.column_stack([np.interp(times_s, track[:, 0], track[:, i]) for i in (1, 2)])
        )
    for point in (shapely.Point(0.0051, 0.0033), shapely.Point(3, 2)):
        expected = sorted(distances_m(np.array([*lines.values()]), point))[:5]
        nearest = f'<nearest k="5"><point>{point.x} {point.y}</point></nearest>'
        found = await rows(node, "trajectories", between(20, 60), nearest)
        assert [row["distance_m"] for row in found] == pytest.approx(expected, rel=1e-4, abs=0.02)


async def test_a_path_over_the_antimeridian_goes_the_short_way(town):
    service = await town.location()
    await service.report(fix("a", 179, 0, 0), fix("a", -179, 2, 20))
    assert await paths(service) == {"a": [[(0, 179, 0), (10, 180, 1)], [(10, -180, 1), (20, -179, 2)]]}
    for box, expected in [((179.5, 0, -179.5, 2), True), ((-179.9, 1, -179.8, 2), True), ((-170, -9, 170, 9), False)]:
        assert bool(await service.objects(sometimes(0, 20, in_box(*box)))) == expected


async def test_exports(town, tmp_path):
    service = await town.location()
    await service.report(*DIAGONAL, fix("d", 1, 1, 9000))

    async def exported(form):
        response = await service.post(f"/awql?f={form}", "<trajectories/>")
        assert response.status_code == 200, response.text
        (path := tmp_path / f"paths.{form}").write_bytes(response.content)
        return path

    times, places = [iso(0), iso(10), iso(9000)], [[0, 0], [0.01, 0.01], [1, 1]]
    gpx = await exported("gpx")
    assert shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(gpx, layer="track_points")[2])).tolist() == places
    assert [(iso(one.time_s), [one.lon, one.lat]) for one in player.read_track(gpx, Hints()).fixes] == list(
        zip(times, places, strict=True)
    )
    geojson = await exported("geojson")
    assert shapely.from_wkb(pyogrio.raw.read(geojson)[2][0]).wkt == "MULTILINESTRING ((0 0, 0.01 0.01), (1 1, 1 1))"
    properties = json.loads(geojson.read_bytes())["features"][0]["properties"]
    assert properties["times"] == [times[:2], times[2:] * 2] and properties["name"] == "D & co"
    (moving,) = json.loads((await exported("mfjson")).read_bytes())["features"]
    assert moving["time"] == times[::2] and moving["temporalGeometry"] == {
        "type": "MovingGeometryCollection",
        "prisms": [
            {"type": "MovingPoint", "datetimes": times[:2], "coordinates": places[:2], "interpolation": "Linear"},
            {"type": "MovingPoint", "datetimes": times[2:], "coordinates": places[2:], "interpolation": "Discrete"},
        ],
    }
    table = csv.DictReader((await exported("csv")).read_text("utf-8-sig").splitlines())
    assert [(row["part"], row["time"]) for row in table] == list(zip("112", times, strict=True))


async def test_what_cannot_be_answered_is_refused_by_name(town, monkeypatch):
    monkeypatch.setattr(questions, "MOST_POINTS", 0)
    service = await town.location()
    await service.report(*DIAGONAL)
    for request, cause in [
        ("<trajectories/>", "ask for less time"),
        ('<trajectories type="Vehicel"/>', "did you mean 'Vehicle'"),
        ('<trajectories cursor="x"/>', "the cursor is not"),
        ("<positions/>", "needs the attribute 'time'"),
        ('<periods from="now" to="-PT1S"/>', "ends before it starts"),
        ('<periods><nearest><point>1 1</point></nearest><nearestInTime time="now"/></periods>', "no one order"),
        ('<periods><where><speed min="1"/></where></periods>', "needs a time"),
        ('<periods validAt="2020-01-01"/>', "validAt"),
    ]:
        response = await service.post("/awql?f=json", request)
        assert 400 <= response.status_code < 500 and cause in response.text, request


async def test_a_select_about_another_time_shows_objects_where_they_were(town):
    node = await town.node()
    for name, box in (("west", Box(-1, -1, 0.005, 1)), ("east", Box(0.005, -1, 1, 1))):
        await town.location(name, node, box=box)
    await node.report(*DIAGONAL)
    answer = await node.ask(
        f'<select type="Vehicle" validAt="{iso(3)}"><where>{in_box(0, 0, 0.004, 1)}</where></select>'
    )
    (feature,) = answer["features"]
    assert answer["complete"] and feature["geometry"]["coordinates"] == [0.003, 0.003]
    assert feature["properties"]["time"] == iso(3) and feature["properties"]["name"] == "D & co"


async def test_static_and_mobile_objects_share_one_order_and_its_pages(town):
    node = await town.node()
    await town.location("moving", node)
    with open_store(str(town.folder / "shops.nexus"), create=True) as store:
        shops = [Record(f"s{n}", "Shop", shapely.Point(n / 100 + 0.005, 0), {"name": "x"}) for n in (0, 1, 2, 90)]
        with store.writing("shops") as transaction:
            load_area(transaction, AreaSettings("main"), batched(shops), Report())
        server = await town.serve(lambda _: create_provider_app(StoreSource(store, "shops"), name="shops", token=TOKEN))
        assert (await node.post("/register/servers", {"url": server.url})).is_success
        await node.report(
            *(fix(f"m{n}", n / 100, lat, 9 * lat + 9, name="x") for n in (0, 1, 2, 90) for lat in (-1, 0.001))
        )
        where = sometimes(0, 8, in_box(0, -0.5, 0.1, 0) + '<equal attribute="name">x</equal>')
        request = (
            f'<select limit="2" %s>{where}<nearest k="5"><point>0 0</point></nearest><include>name</include></select>'
        )
        pages = [await node.ask(request % "")]
        while pages[-1]["next"]:
            pages.append(await node.ask(request % f'cursor="{pages[-1]["next"]}"'))
    found = [[one["representations"][0]["id"] for one in page["features"]] for page in pages]
    assert found == [["m0", "s0"], ["m1", "s1"], ["m2"]] and all(page["complete"] for page in pages)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("ais_nyharbor_2020-06-30.csv", ("MMSI", "BaseDateTime", "LON", "LAT")),
        ("bus_liverpool_route14.csv", ("vehicle_id", "timestamp", "longitude", "latitude")),
    ],
)
async def test_windows_on_real_tracks_equal_brute_force(town, name, columns):
    path, chance = needs.shared(f"data/tracks/{name}"), random.Random(0)
    table = [[row[column] for column in columns] for row in csv.DictReader(path.read_text().splitlines())]
    fixes = [
        (own, datetime.fromisoformat(at).replace(tzinfo=UTC).timestamp(), float(x), float(y)) for own, at, x, y in table
    ]
    node, border = await town.node(), round(float(np.median([one[2] for one in fixes])), 4)
    await town.location("west", node, box=Box(-180, -90, border, 90))
    await town.location("east", node, box=Box(border, -90, 180, 90))
    alone, track = await town.location("alone"), player.in_order(player.read_track(path, Hints()))
    for door in (node, alone):
        await player.play(track, np.zeros(len(track)), door.url, TOKEN, keep_times=True, progress=lambda _: None)
    await alone.stop()
    alone, tracks, sizes = await town.location("alone"), by_object(fixes), set()
    for _, time_s, lon, lat in chance.sample(fixes, 20):
        reach, start_s = chance.choice([0.0003, 0.003, 0.03]), time_s + chance.randint(-120, 60)
        box = tuple(round(edge, 6) for edge in (lon - reach, lat - reach, lon + reach, lat + reach))
        expected = in_window(tracks, box, start_s, end_s := start_s + chance.choice([0, 15, 300, 3600]))
        for door in (node, alone):
            assert set(await door.objects(sometimes(start_s, end_s, in_box(*box)))) == expected
        sizes.add(len(expected))
    assert len(sizes) > 3
