"""The history of positions, at a service and through a node."""

import asyncio
import random
import subprocess
import sys

import numpy as np
import pytest

from awm.continuous.fixes import Fix, Fixes, Kind
from awm.continuous.positions import continued
from awm.geometry.boxes import Box
from awm.time.instants import as_instant
from awm.trajectories import recorded
from awm.trajectories.recorded import Recorded
from location_service.history import embedded
from location_service.source import LocationService, Settings
from service_interface.live import journal
from tests.support.live import fix, in_box, until
from tests.support.needs import ROOT
from tests.support.processes import AUTHORIZED
from tests.support.tracks import between, by_object, in_window, paths, sometimes

WEST, EAST = Box(-9, -9, 0.5, 9), Box(0.5, -9, 9, 9)


def history_of(service):
    return service.app.state.source.store.history


def wandering(chance, objects=12, steps=25):
    fixes = []
    for own in range(objects):
        time_s, lon, lat = chance.randrange(100), chance.random(), chance.random()
        for _ in range(steps):
            time_s += chance.choice([5, 10, 20, 40, 150])
            lon, lat = round(lon + chance.gauss(0, 0.1), 6), round(lat + chance.gauss(0, 0.1), 6)
            fixes.append((f"o {own}", time_s, lon, lat))
    return fixes


async def check_windows(door, tracks, chance, count):
    sizes = set()
    for _ in range(count):
        west, south, start_s = round(chance.random() - 0.2, 5), round(chance.random() - 0.2, 5), chance.randrange(900)
        box, end_s = (
            (west, south, round(west + 0.4, 5), round(south + 0.4, 5)),
            start_s + chance.choice([0, 3, 60, 600]),
        )
        found = await door.objects(sometimes(start_s, end_s, in_box(*box)))
        assert set(found) == in_window(tracks, box, start_s, end_s, gap_s=100), (box, start_s, end_s)
        sizes.add(len(found))
    assert len(sizes) > 2


def whole(tracks, gap_s=100):
    parts = {own: [[]] for own in tracks}
    for own, track in tracks.items():
        for place in map(tuple, track.tolist()):
            if parts[own][-1] and place[0] - parts[own][-1][-1][0] > gap_s:
                parts[own].append([])
            parts[own][-1].append(place)
    return parts


@pytest.mark.parametrize("services", [1, 2])
@pytest.mark.parametrize("late", [0, 0.3])
async def test_windows_and_paths_equal_brute_force_through_seals_late_fixes_and_restarts(
    town, monkeypatch, services, late
):
    monkeypatch.setattr(journal, "_SLACK_BYTES", 3_000)
    chance, node = random.Random(services), await town.node()
    boxes = {"west": WEST, "east": EAST} if services == 2 else {"all": Box(-9, -9, 9, 9)}
    running = [await town.location(name, node, box=box, gap_s=100) for name, box in boxes.items()]
    fixes = sorted(wandering(chance), key=lambda one: one[1] + (chance.random() < late) * chance.randrange(900))
    fixes += chance.sample(fixes, 20)
    for start in range(0, len(fixes), 20):
        door = chance.choice([node, *running])
        await door.report(*(fix(own, lon, lat, time_s) for own, time_s, lon, lat in fixes[start : start + 20]))
        if start % 60 == 20:
            history_of(chance.choice(running)).seal()
        if start % 60 == 0:
            await node.objects(sometimes(0, 0, in_box(0, 0, 1, 1)))
    tracks = by_object(fixes)
    for _ in range(2):
        await check_windows(node, tracks, chance, 15)
        assert await paths(node) == whole(tracks)
        for service in running:
            await service.stop()
        ports = zip(boxes.items(), (service.port for service in running), strict=True)
        running = [await town.location(name, node, port, box=box, gap_s=100) for (name, box), port in ports]


async def test_an_object_that_expired_from_the_present_is_still_in_the_history(town):
    service = await town.location(expiry_s=0.1)
    await service.report(fix("a", 0, 0, 0, type="Vehicle/Bus", line="14"), fix("a", 2, 0, 20))

    async def gone():
        return not await service.objects()

    await until(gone)
    history_of(service).seal()
    await service.stop()
    service = await town.location(public=("Vehicle",))
    found = await service.objects(sometimes(9, 11, in_box(1, 0, 1.1, 1)), headers={}, types="Bus")
    assert found["a"]["properties"]["line"] == "14" and found["a"]["geometry"]["coordinates"] == [2, 0]
    never = f"<where><not><sometimes {between(0, 9)}>{in_box(1, 0, 1.1, 1)}</sometimes></not></where>"
    assert [*await service.objects(never)] == ["a"]


async def test_a_past_track_is_not_continued_by_a_prediction(town):
    service = await town.location()
    await service.report(fix("a", 0, 0, 0), fix("a", 0.001, 0, 10))
    assert not await service.objects(sometimes(0, 3600, in_box(0.002, -1, 1, 1)))


async def test_retention_counts_from_arrival_and_empties_the_file(town, monkeypatch):
    service, real = await town.location(retention_s=1000), embedded.time
    await service.report(fix("old", 1, 1, 0, note="long-ago"), fix("both", 1, 1, 0), fix("both", 2, 1, 10))
    history_of(service).seal()
    service.app.state.source.store._arrived_s += 600
    await service.report(fix("both", 3, 1, 20))
    assert len(await paths(service)) == 2
    monkeypatch.setattr(embedded, "time", lambda: real() + 1100)
    assert await paths(service, between(0, 99)) == {"both": [[(20, 3, 1)]]}
    assert not await service.objects(sometimes(0, 99, in_box(0, 0, 2.9, 2)))
    assert await service.objects(sometimes(0, 99, in_box(0, 0, 3, 2)))
    monkeypatch.setattr(embedded, "time", lambda: real() + 1700)
    await until(lambda: not len(history_of(service).latest) and not len(history_of(service)._catalogue.numbers))
    await service.ask("<delete><where/></delete>")
    await service.report(fix("new", 1, 1, note="fresh"))
    monkeypatch.setattr(embedded, "time", lambda: real() + 9000)
    await until(lambda: not any(b"long-ago" in path.read_bytes() for path in town.folder.rglob("*.sqlite*")))
    assert history_of(service)._file._reader.execute("SELECT count(*) FROM slices WHERE key < 3 << 32").fetchone() == (
        0,
    )


async def test_a_longer_gap_applies_to_fixes_that_are_sealed_already(town):
    service = await town.location(gap_s=5)
    await service.report(fix("a", 0, 0, 0), fix("a", 2, 0, 20))
    history_of(service).seal()
    halfway = sometimes(0, 20, in_box(0.9, -1, 1.1, 1))
    assert not await service.objects(halfway)
    await service.stop()
    assert await (await town.location(gap_s=20)).objects(halfway)


async def test_erasure_leaves_no_fix_in_any_file(town):
    node = await town.node()
    running = [await town.location(name, node, box=box) for name, box in (("west", WEST), ("east", EAST))]
    secret = 3.14159265
    for step in range(6):
        await node.report(fix("ann", step / 5, secret, step), fix("bob", step / 5, 1, step))
        history_of(running[step % 2]).seal()

    def kept():
        return np.float64(secret).tobytes() in b"".join(path.read_bytes() for path in town.folder.rglob("*.sqlite*"))

    assert kept() and (await node.client.delete(f"{node.url}/positions/ann", headers=AUTHORIZED)).is_success
    assert not kept()
    await node.report(fix("cy", 0, 0, 0))
    assert await paths(node) == {"bob": [[(step, step / 5, 1) for step in range(6)]], "cy": [[(0, 0, 0)]]}
    assert [*await node.objects(sometimes(0, 9, in_box(0.3, 0, 1, 9)))] == ["bob"]


@pytest.mark.parametrize("through_node", [False, True])
async def test_what_was_reported_under_a_private_class_stays_private(town, through_node):
    node = await town.node()
    service = await town.location(node=node, public=("Vehicle",))
    door = node if through_node else service
    classes = ["Vehicle", "Vehicle", "Person", "Vehicle", "Vehicle"]
    await door.report(*(fix("van", step, 0, step, type=own) for step, own in enumerate(classes)))
    await door.report(fix("ann", 0, 0, 0, type="Person"), fix("ann", 4, 0, 4))
    assert await paths(door, headers={}) == {"van": [[(0, 0, 0), (1, 1, 0)], [(3, 3, 0), (4, 4, 0)]]}
    for inside in (in_box(1.1, -1, 2.9, 1), '<near object="ann" metres="9"/>'):
        assert not await door.objects(sometimes(0, 9, inside), headers={})
        assert "van" in await door.objects(sometimes(0, 9, inside))
    assert (await door.ask("<trajectories/>", headers={}))["sources"][0]["status"] == "withheld"


async def test_a_service_draws_no_line_for_the_time_that_an_object_was_elsewhere(town):
    node = await town.node()
    west, _ = [await town.location(name, node, box=box) for name, box in (("west", WEST), ("east", EAST))]
    await node.report(*(fix("a", lon, step, 10 * step) for step, lon in enumerate([0, 0, 1, 0, 0])))
    assert await paths(west) == {"a": [[(0, 0, 0), (10, 0, 1)], [(30, 0, 3), (40, 0, 4)]]}
    assert len((await paths(node))["a"]) == 1


def test_a_fix_that_names_no_class_is_given_none_by_a_hand_over():
    held = Fixes.of([Fix("known", 5, 0, 0, kind=Kind("Vehicle"))])
    given = Fixes.of([Fix("known", 9, 1, 1), Fix("known", 1, 1, 1), Fix("unknown", 9, 1, 1)])
    fresh, late = continued(given, ["known", "unknown"], held)
    assert fresh.kinds.tolist() == [Kind("Vehicle"), None] and late.kinds.tolist() == [Kind("Vehicle")]


async def test_two_objects_meet_across_a_border_and_a_lost_service_is_named(town):
    node = await town.node()
    _, east = [await town.location(name, node, box=box) for name, box in (("west", WEST), ("east", EAST))]
    await node.report(
        fix("a", 0.4999, 0, 0), fix("a", 0.4999, 0.01, 100), fix("b", 0.5001, 0.01, 0), fix("b", 0.5001, 0, 100)
    )
    (row,) = (await node.ask('<periods><during><closestApproach object="b"/></during></periods>'))["periods"]
    assert (row["id"], row["distance_m"]) == ("a", 22.26) and as_instant(row["from"]) == pytest.approx(50, abs=1e-3)
    await east.stop()
    answer = await node.ask(f'<select type="MobileObject">{sometimes(0, 100, in_box(0, 0, 1, 1))}</select>')
    assert not answer["complete"] and len(answer["features"]) == 1


@pytest.mark.parametrize("services", [1, 2])
async def test_more_fixes_than_are_read_at_once_are_read_in_batches_and_paged(town, monkeypatch, services):
    monkeypatch.setattr(recorded, "MOST_FIXES", 60)
    node = await town.node()
    for name, box in [("west", WEST), ("east", EAST)] if services == 2 else [("all", Box(-9, -9, 9, 9))]:
        await town.location(name, node, box=box, gap_s=100)
    fixes = wandering(random.Random(0))
    await node.report(*(fix(own, lon, lat, time_s) for own, time_s, lon, lat in fixes))
    assert await paths(node) == whole(by_object(fixes))
    select = f'<select type="MobileObject" limit="5" %s>{sometimes(0, 9999, in_box(-9, -9, 9, 9))}</select>'
    for request, kind in ((select, "features"), ('<trajectories limit="5" %s/>', "trajectories")):
        pages = [await node.ask(request % "")]
        while pages[-1]["next"]:
            pages.append(await node.ask(request % f'cursor="{pages[-1]["next"]}"'))
        assert [len(page[kind]) for page in pages] == [5, 5, 2]
        assert len({row["id"] for page in pages for row in page[kind]}) == 12


def test_the_history_survives_kill_9_at_any_point_of_sealing(tmp_path):
    """The child seals every few fixes, and says which it has acknowledged."""
    for run in range(2):
        with subprocess.Popen(
            [sys.executable, "-c", _CHILD, tmp_path, str(1000 * run)], stdout=subprocess.PIPE, cwd=ROOT
        ) as child:
            acknowledged = [int(child.stdout.readline()) for _ in range(40 + 7 * run)]
            child.kill()

        async def times_s():
            service = LocationService(Settings(tmp_path))
            async with service.running():
                return (await service.analyse(Recorded(privileged=True))).tracks.points[:, 0].tolist()

        assert set(acknowledged) <= set(asyncio.run(times_s())) >= {0, 39}


_CHILD = """
import asyncio, pathlib, sys
from awm.continuous.fixes import Fix, Fixes
from location_service.history import embedded
from location_service.source import LocationService, Settings
from service_interface.live import journal

embedded._CHUNK_FIXES, embedded._CHECK_S, journal._SLACK_BYTES = 3, 0.001, 2_000

async def main():
    service = LocationService(Settings(pathlib.Path(sys.argv[1])))
    async with service.running():
        for time_s in range(int(sys.argv[2]), int(sys.argv[2]) + 1000):
            await service.report(Fixes.of([Fix("a", time_s, 1, 1)]))
            print(time_s, flush=True)

asyncio.run(main())
"""
