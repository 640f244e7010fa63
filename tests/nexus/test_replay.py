"""Track files as they really come."""

import asyncio
import gzip

import pytest

from awm.errors import BadInput
from awm.geometry.crs import parse_crs
from nexus.replay import player
from nexus.replay.track import Hints
from tests.support import needs
from tests.support.live import in_box, town_in
from tests.support.processes import nexus


def played(path, **hints):
    track = player.read_track(path, Hints(**hints))
    return list(player.as_json(player.in_order(track), keep_times=True)), track


def saved(folder, text, name="walk.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


@pytest.mark.parametrize(
    ("name", "fixes", "objects", "first"),
    [
        ("ais_nyharbor_2020-06-30.csv", 8687, 295, {"id": "367000140", "heading": 349.0, "name": "SAMUEL I NEWHOUSE"}),
        ("bus_liverpool_route14.csv", 1533, 8, {"type": "Vehicle"}),
        ("geolife_small.csv", 5908, 5, {"id": "1", "time": "2008-12-11T04:42:14Z", "lon": 116.391305}),
        ("cerknicko-jezero.gpx", 296, 1, {"id": "cerknicko-jezero"}),
        ("Mojstrovka.gpx", 184, 1, {"lon": 13.748273, "lat": 46.434981}),
    ],
)
def test_real_files(name, fixes, objects, first):
    sent, track = played(needs.shared(f"data/tracks/{name}"))
    assert (len(sent), len({one["id"] for one in sent}), track.skipped) == (fixes, objects, [])
    assert sent[0].items() >= first.items()


@pytest.mark.parametrize(
    ("text", "own"),
    [
        ("id,device_id,time,lat,lon\n1,7.0,2024-03-13T10:00:09Z,60.5,24.5\n2,7.0,2024-03-13T10:00:00Z,60,24\n", "7"),
        ("Nr;Datum;Uhrzeit;Breite;Länge\n1;13.03.2024;10:00:00;60;24\n2;13.03.2024;10:00:09;60,5;24,5\n", "walk"),
        ("id\tepoch\tx\ty\n007\t1710324000000\t24\t60\n007\t1710324009000\t24.5\t60.5\n", "007"),
        ("id,timestamp,lng,lat\n1,45364.41666667,24,60\n2,45364.41677083,24.5,60.5\n", "walk"),
        ("tag_id,seen,lon,lat\nx,3/13/2024 10:00:00 AM,24,60\nx,3/13/2024 10:00:09 AM,24.5,60.5\n", "x"),
        ("time,lon,lat\n1710324000000000000,24,60\n1710324009000000000,24.5,60.5\n", "walk"),
        ("time,stop_id,lon,lat\n20240313100000,5,24,60\n20240313100009,5,24.5,60.5\n", "walk"),
        ("date,time,lon,lat\n20240313,100000,24,60\n20240313,100009,24.5,60.5\n", "walk"),
        ("t,geometry\n20240313T100000Z,POINT (24 60)\n20240313T110009+0100,POINT Z (24.5 60.5 3)\n", "walk"),
        ('tst,latlon\n1710324000,"60, 24"\n1710324009,"60.5, 24.5"\n', "walk"),
        (
            "LOCAL DATE,LOCAL TIME,UTC DATE,UTC TIME,lon,lat\n"
            "2024/3/13,12:00:00,2024/3/13,10:00:00,24,60\n2024/3/13,12:00:09,2024/3/13,10:00:09,24.5,60.5\n",
            "walk",
        ),
        (
            "id,vehicle.trip.trip_id,vehicle.vehicle.id,vehicle.timestamp,vehicle.position.longitude,"
            "vehicle.position.latitude\n1,a,9,1710324000,24,60\n1,a,9,1710324009,24.5,60.5\n",
            "9",
        ),
    ],
)
def test_the_columns_are_found(tmp_path, text, own):
    sent, _ = played(saved(tmp_path, text, encoding="utf-16"))
    assert [(one["id"], one["time"], one["lon"], one["lat"]) for one in sent] == [
        (own, "2024-03-13T10:00:00Z", 24, 60),
        (own, "2024-03-13T10:00:09Z", 24.5, 60.5),
    ]


def test_bad_rows_are_named_and_what_cannot_be_found_asks_for_its_flag(tmp_path):
    rows = [
        "a,2024-01-01 10:00,1,1,102.3,360",
        "a,soon,1,1,,",
        "a,2024-01-01 10:02,x1,1,,",
        "a,2024-01-01 10:03,1,91,,",
    ]
    sent, track = played(saved(tmp_path, "\n".join(["mmsi,time,lon,lat,sog,cog", *rows])))
    assert sent == [{"id": "a", "time": "2024-01-01T10:00:00Z", "lon": 1, "lat": 1, "type": "Vehicle"}]
    assert [fault[:21] for fault in track.skipped] == [
        "line 3: time must be ",
        "line 4: lon must be a",
        "line 5: latitude 91 i",
    ]
    path = saved(tmp_path, "sent,received,a,b\n2024-01-01 10:00,2024-01-01 11:00,500000,0\n")
    hints = {}
    for flag, more in [
        ("--lon-column", {"lon_column": "a", "lat_column": "b"}),
        ("--time-column", {"time_column": "sent"}),
        ("--crs", {"crs": parse_crs("EPSG:32631")}),
    ]:
        with pytest.raises(BadInput, match=flag):
            played(path, **hints)
        hints |= more
    assert played(path, **hints)[0] == [{"id": "walk", "time": "2024-01-01T10:00:00Z", "lon": 3, "lat": 0}]


def test_days_and_months_that_can_be_swapped(tmp_path):
    def first_day(*days, header="t,x,y,z", **hints):
        rows = "".join(f"\n{day} 10:0{n},1,1," for n, day in enumerate(days))
        sent, track = played(saved(tmp_path, header + rows), **hints)
        return sent[0]["time"][:10], "--date-order" in "".join(track.notes)

    assert first_day("07/01/2020", "07/13/2020") == ("2020-07-01", False)
    assert first_day("07/01/2020", "07/02/2020") == first_day("01/07/2020", "02/07/2020") == ("2020-07-01", True)
    one_day = ("01/07/2020", "01/07/2020")
    assert first_day(*one_day, header="# Timestamp,x,y,Type of mobile", keep_times=True) == ("2020-07-01", False)
    with pytest.raises(BadInput, match="--date-order"):
        first_day(*one_day, keep_times=True)


def test_a_loggers_hemispheres_clock_and_missing_positions(tmp_path):
    rows = "TIME,LATITUDE,N/S,LONGITUDE,E/W\n23:59:58,33.4,S,70.6,W\n23:59:59,0,N,0,E\n00:00:01,33.5,S,70.7,W\n"
    (path := tmp_path / "log.csv.gz").write_bytes(gzip.compress(rows.encode()))
    sent, track = played(path)
    assert [(one["id"], one["time"], one["lon"], one["lat"]) for one in sent] == [
        ("log", "1970-01-01T23:59:58Z", -70.6, -33.4),
        ("log", "1970-01-02T00:00:01Z", -70.7, -33.5),
    ]
    assert track.skipped == ["line 3: 0 0 is what a receiver writes while it has no position"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2008-02-02 15:36:08,116.51,39.92\n1,2008-02-02 15:46:08,116.52,39.93\n", "has no header"),
        ('{"locations": []}', "neither GPX nor a table"),
        ("<kml/>", "is <kml>"),
        ("id,time,lon,lat\n", "no usable fix"),
    ],
)
def test_what_is_no_track_is_told_so(tmp_path, text, cause):
    with pytest.raises(BadInput, match=cause):
        played(saved(tmp_path, text))


def test_an_export_keeps_its_ids_and_a_wrong_label_or_speed_loses_no_fix(tmp_path):
    way = '<trk><name>{}</name><trkseg><trkpt lon="1" lat="1"><time>2024-01-0{}</time>{}</trkpt></trkseg></trk>'
    ways = way.format("Töölö", 1, "<speed>NaN</speed>") + way.format("b", 2, "<course>999</course>")
    text = f'<?xml version="1.0" encoding="UTF-8"?><gpx creator="Nexus">{ways}</gpx>'
    assert [one["id"] for one in played(saved(tmp_path, text, "out.gpx", "cp1252"))[0]] == ["Töölö", "b"]


def test_gpx_tracks_that_overlap_in_time_are_different_objects(tmp_path):
    point = '<trkpt lon="{0}" lat="1"><time>2024-01-01T10:00:0{0}Z</time></trkpt>'
    for seconds, ids in (((1, 2, 3, 4), {"log"}), ((1, 3, 2, 4), {"A", "B"})):
        tracks = "<trk><name>A</name><trkseg>{}{}</trkseg></trk><trk><name>B</name><trkseg>{}{}</trkseg></trk>"
        sent, _ = played(saved(tmp_path, f"<gpx>{tracks.format(*map(point.format, seconds))}</gpx>", "log.gpx"))
        assert {one["id"] for one in sent} == ids and [one["lon"] for one in sent] == [1, 2, 3, 4]


def test_the_pace_follows_the_file_and_long_pauses_are_cut(tmp_path):
    track = player.read_track(saved(tmp_path, "t,lon,lat\n0,1,1\n10,1,1\n9000,1,1\n"), Hints())
    assert player.schedule_s(player.in_order(track), 5, 60).tolist() == [0, 2, 62]


async def test_the_command_plays_to_a_node(tmp_path):
    path = saved(tmp_path, "bus_id,time,lon,lat\n" + "".join(f"7,2024-01-01T10:00:0{n}Z,{n},1\n" for n in range(6)))
    async with town_in(tmp_path) as town:
        node = await town.node()
        await town.location(node=node)
        stream = await node.watch(f"<where>{in_box(2, 0, 3, 2)}</where>")
        done = await asyncio.to_thread(nexus, "replay", path, "--to", node.url, "--speed", "max", "--keep-times")
        assert done.stdout == "Played 6 fixes of 1 object: 6 accepted, 0 late or repeated, 0 bad\n"
        assert await stream.told(3, "time") == [
            ("enter", "2024-01-01T10:00:02Z"),
            ("move", "2024-01-01T10:00:03Z"),
            ("leave", "2024-01-01T10:00:04Z"),
        ]
