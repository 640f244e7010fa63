"""Loads: whole or not at all, with ids that last."""

import io
import subprocess
import sys
from contextlib import closing

import pytest
import shapely

from awm.errors import BadInput, Conflict
from awm.model.objects import Record
from awm.query.tree import Select
from awm.source import select_all
from nexus.commands import output
from nexus.commands.files import open_served
from spatial_model_server import watching
from spatial_model_server.loading import AreaSettings, load
from spatial_model_server.opening import open_store, open_to_load
from spatial_model_server.readers.contract import Options
from spatial_model_server.source import StoreSource
from tests.support.files import collection, feature, point, written
from tests.support.processes import eventually
from tests.support.specimens import RECORDS
from tests.support.worlds import World, ids, run, store_source


def load_into(store, *files):
    with open_to_load(str(store)) as opened:
        return load(opened, files, Options(), AreaSettings())


async def content_of(store):
    with open_store(str(store)) as opened:
        return list((await run(StoreSource(opened, "s"), "<select/>")).objects)


async def exported(source, form):
    out = io.BytesIO()
    with closing(output.Spool()) as spool:
        spool.add(await select_all(source, Select()))
        output.write(spool, form, out)
    return out.getvalue()


async def test_an_awml_export_loads_back_equal(tmp_path):
    source = store_source(tmp_path, "s", RECORDS, attribution="© City")
    (loaded,) = load_into(tmp_path / "copy.nexus", written(tmp_path, "main.xml", await exported(source, "awml")))
    before, after = await content_of(tmp_path / "s.nexus"), await content_of(tmp_path / "copy.nexus")
    assert after == before and len(after) == len(RECORDS)
    assert [repr(record.attributes) for record in after] == [repr(record.attributes) for record in before]
    assert loaded.area.attribution == "© City"


async def test_a_csv_export_keeps_ids_classes_and_shapes(tmp_path):
    records = [Record("way/1", "Building", shapely.box(1, 1, 2, 2), {"name": "=A", "height": 2.5})]
    file = written(tmp_path, "main.csv", await exported(store_source(tmp_path, "s", records), "csv"))
    load_into(tmp_path / "copy.nexus", file)
    assert await content_of(tmp_path / "copy.nexus") == await content_of(tmp_path / "s.nexus")


async def test_a_newer_version_replaces_its_area_and_rows_without_an_id_keep_theirs(tmp_path):
    store = tmp_path / "city.nexus"
    load_into(store, written(tmp_path, "other.csv", "name,lat,lon\nX,9,9\n"))
    load_into(store, written(tmp_path, "shops.csv", "name,lat,lon\nA,1,1\nB,2,2\nC,2,2\nD,3,3\n"))
    before = {record.attributes["name"]: record.id for record in await content_of(store)}
    load_into(store, written(tmp_path, "shops.csv", "name,lat,lon\nNew,0,0\nB,2,2\nC,2,2\nRenamed,1,1\n"))
    after = {record.attributes["name"]: record.id for record in await content_of(store)}
    assert after.pop("New") not in before.values()
    assert after == {"X": before["X"], "B": before["B"], "C": before["C"], "Renamed": before["A"]}


async def test_repeated_ids_are_reported_and_nothing_is_dropped(tmp_path):
    rows = "".join(f"{own},{n % 80},1\n" for n, own in enumerate(["a", "a.2", *["a"] * 2500]))
    (loaded,) = load_into(tmp_path / "s.nexus", written(tmp_path, "t.csv", "id,lat,lon\n" + rows))
    assert len({record.id for record in await content_of(tmp_path / "s.nexus")}) == 2502
    assert loaded.report.repaired.lines() == ["2,500: id used before, so a number was added (a, a, a, ...)"]


async def test_a_failed_load_leaves_the_store_as_it_was(tmp_path):
    store, members = tmp_path / "s.nexus", [feature(n, point(1, 2)) for n in range(4500)]
    load_into(store, written(tmp_path, "t.gml", collection(*members[:2])))
    before = await content_of(store)
    with pytest.raises(BadInput, match="not well-formed"):
        load_into(store, written(tmp_path, "t.gml", collection(*members)[:-9]))
    assert await content_of(store) == before


STALLING = """
import sys
from pathlib import Path
from spatial_model_server import loading, opening
with opening.open_to_load(sys.argv[1]) as store:
    stall = lambda *_: (print(flush=True), sys.stdin.read())
    loading.load(store, [Path(sys.argv[2])], loading.Options(), loading.AreaSettings(), stall)
"""


@pytest.mark.parametrize("existing", [False, True])
async def test_a_killed_load_leaves_the_store_as_it_was(tmp_path, existing):
    store, file = tmp_path / "s.nexus", written(tmp_path, "t.csv", "id,lat,lon\nold,1,1\n")
    if existing:
        load_into(store, file)
    file.write_text("id,lat,lon\nnew,1,1\n")
    command = [sys.executable, "-c", STALLING, store, file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:  # noqa: ASYNC220
        assert process.stdout.readline() == b"\n"
        process.kill()
    assert store.exists() == existing
    if existing:
        assert [record.id for record in await content_of(store)] == ["nexus:s/t/old"]
    load_into(store, file)
    assert [record.id for record in await content_of(store)] == ["nexus:s/t/new"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.nexus", "t.csv"]


def test_of_two_loads_that_make_one_store_the_later_is_told(tmp_path):
    store, file = tmp_path / "s.nexus", written(tmp_path, "t.csv", "lat,lon\n1,1\n")
    with pytest.raises(Conflict, match="made by another process"), open_to_load(str(store)) as first:
        load(first, [file], Options(), AreaSettings())
        load_into(store, file)


async def test_a_served_file_is_loaded_again_when_it_changes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(watching, "INTERVAL_S", 0.02)
    file = written(tmp_path, "t.csv", "id,lat,lon\nold,1,1\n")
    with open_served(str(file), Options(), AreaSettings(), writable=False) as store:
        source = StoreSource(store, "s")
        file.write_text("id,north\nbroken,1\n")
        eventually(lambda: "the version before is still served" in capsys.readouterr().err)
        assert await ids(source, "<select/>") == ["old"]
        capsys.readouterr()
        file.write_text("id,lat,lon\nnew,2,2\n")
        eventually(lambda: "Loaded 1 object" in capsys.readouterr().err)
        assert await ids(source, "<select/>") == ["new"]


GML_BOXES = {
    "latitude first": ("urn:ogc:def:crs:EPSG::4326", "60 24", "61 25", ["helsinki"]),
    "longitude first": ("EPSG:4326", "24 60", "25 61", ["helsinki"]),
    "northing first": ("urn:ogc:def:crs:EPSG::3879", "6670000 25490000", "6680000 25500000", ["helsinki"]),
    "across the antimeridian": ("EPSG:4326", "177 -20", "-177 70", ["east", "west"]),
}


@pytest.mark.parametrize("case", GML_BOXES)
async def test_a_filter_and_a_file_agree_on_axis_order(tmp_path, case):
    places = {"helsinki": (60.17, 24.94), "east": (-17, 178), "west": (-17, -179), "gulf": (24.94, 60.17)}
    members = (feature(name, point(*at, "urn:ogc:def:crs:EPSG::4326")) for name, at in places.items())
    load_into(tmp_path / "s.nexus", written(tmp_path, "t.gml", collection(*members)))
    srs, lower, upper, expected = GML_BOXES[case]
    box = f'<Envelope srsName="{srs}"><lowerCorner>{lower}</lowerCorner><upperCorner>{upper}</upperCorner></Envelope>'
    awql, source = f"<select><where><intersects>{box}</intersects></where></select>", store_source(tmp_path, "s")
    world = World(tmp_path)
    await world.join("s", source)
    assert await ids(source, awql) == await ids(world.node, awql) == expected


async def test_an_answer_is_utf8_and_its_label_agrees_with_its_order(tmp_path):
    text = collection(feature("a", point(60.17, 24.94, "urn:ogc:def:crs:EPSG::4326"), "<name>Töölö</name>"))
    load_into(tmp_path / "s.nexus", written(tmp_path, "t.gml", text, "latin-1"))
    answer = (await exported(store_source(tmp_path, "s"), "awml")).decode("utf-8")
    assert 'srsName="urn:ogc:def:crs:OGC:1.3:CRS84"><gml:pos>24.94 60.17<' in answer and "Töölö" in answer
