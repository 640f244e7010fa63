"""The flags that say how a file is read, and the commands' guards on their files."""

import pytest
from typer.testing import CliRunner

from awm.errors import BadInput
from nexus.cli import app

NODES = [("shop", "books"), ("tourism", "museum"), ("amenity", "cafe")]


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nodes = (f'<node id="{n}" lat="1" lon="2"><tag k="{k}" v="{v}"/></node>' for n, (k, v) in enumerate(NODES, 1))
    (tmp_path / "a.osm").write_text(f'<osm version="0.6">{"".join(nodes)}</osm>')
    return tmp_path


def test_a_repeated_type_adds_to_the_one_before():
    assert "Loaded 2 objects" in run("load a.osm --store a.nexus --type Shop --type Museum").stderr
    assert "2 objects" in run("query a.nexus --type Shop --type Museum").stderr


def test_a_store_is_no_data_file():
    run("load a.osm --store a.nexus")
    assert "--crs can only say how a data file is read" in run("query a.nexus --crs EPSG:3857").stderr
    with pytest.raises(BadInput, match="is a store, not a data file"):
        run("conflate a.nexus a.osm")


def test_an_answer_never_replaces_what_was_asked(folder):
    run("query a.osm --out a.geojson")
    whole = (folder / "a.geojson").read_bytes()
    with pytest.raises(BadInput, match="would overwrite an input"):
        run("query a.geojson --limit 1 --out ./a.geojson")
    assert (folder / "a.geojson").read_bytes() == whole


def test_a_new_store_is_in_place_before_the_summary(folder, monkeypatch):
    seen = []
    monkeypatch.setattr("nexus.commands.files.say", lambda *_: seen.append((folder / "a.nexus").exists()))
    run("load a.osm --store a.nexus")
    assert seen == [True]


def test_an_empty_file_is_no_store(folder):
    (folder / "a.nexus").touch()
    with pytest.raises(BadInput, match="is an empty file, and no store"):
        run("query a.nexus")


@pytest.mark.parametrize(("flags", "is_advised"), [("", True), ("--type Shop", False), ("--type Kiosk", False)])
def test_objects_without_a_class_draw_advice(folder, flags, is_advised):
    (folder / "b.csv").write_text("lat,lon\n1,2\n")
    assert ("no standard class" in run(f"load b.csv --store b.nexus {flags}").stderr) == is_advised
