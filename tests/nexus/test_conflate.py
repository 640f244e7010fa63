"""`nexus conflate`."""

import json

import pytest
from lxml import etree
from shapely.geometry import mapping
from typer.testing import CliRunner

from awm.errors import BadInput
from nexus.cli import app
from tests.support.sketches import house, line, on_globe, place


def conflate(*arguments):
    return CliRunner().invoke(app, ["conflate", *arguments], catch_exceptions=False)


def write(path, records, origin=(24.94, 60.17)):
    features = [
        {"type": "Feature", "id": one.id, "geometry": mapping(one.geometry), "properties": one.attributes}
        for one in on_globe(records, origin)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    city = [house("b 1,ä", 0, 0, height=9), house("only", 40, 0, 6, 20), line("s", (0, 40), (100, 40))]
    osm = [house("way/7", 1, 1, roof="flat"), line("way/8", (0, 41), (300, 41))]
    write(tmp_path / "city.geojson", [*city, place("p", 0, -50, "Cafe <Aalto> & Co")])
    write(tmp_path / "osm.geojson", [*osm, place("node/9", 200, -50, "CAFE AALTO")])
    return tmp_path


def test_files_without_a_class_are_matched_and_the_pairs_printed(folder):
    done = conflate("city.geojson", "osm.geojson")
    assert [row.rpartition(",")[0] for row in done.stdout.splitlines()] == ["a_id,b_id", '"b 1,ä",way/7', "s,way/8"]
    assert "2 pairs the same, 1 doubtful" in done.stderr


def test_the_four_results(folder):
    flags = ["--pairs", "p.csv", "--review", "r.csv", "--out", "fused.geojson", "--picture", "m.svg"]
    assert conflate("city.geojson", "osm.geojson", *flags).stdout == ""
    assert len((folder / "p.csv").read_text("utf-8").splitlines()) == 3
    assert (folder / "r.csv").read_text().splitlines() == ["a_id,b_id,score", "p,node/9,0.450"]

    features = json.loads((folder / "fused.geojson").read_bytes())["features"]
    made_of = {tuple(one["id"] for one in f["representations"]): f["properties"] for f in features}
    # The longer street stays as well, so that the network loses nothing.
    assert set(made_of) == {("b 1,ä", "way/7"), ("s", "way/8"), ("way/8",), ("only",), ("p",), ("node/9",)}
    assert made_of["b 1,ä", "way/7"] == {"height": 9, "roof": "flat"}

    picture = etree.parse(folder / "m.svg")
    assert [len(picture.xpath(f"//*[@class='{style}']/*")) for style in ("same", "doubtful", "a alone")] == [2, 1, 2]
    assert picture.xpath("string(//*[@class='doubtful'])").strip().startswith("p Cafe <Aalto> & Co = node/9")


@pytest.mark.parametrize("name", ["fused.gml", "fused.csv", "fused.geojson", "fused.gpkg"])
def test_the_fused_file_can_be_read_again(folder, name):
    conflate("city.geojson", "osm.geojson", "--out", name)
    assert f"Read 6 objects from {name}" in conflate(name, "city.geojson").stderr


def test_each_file_has_flags_of_its_own(folder):
    (folder / "a.csv").write_text("No;Title;Ost;Nord\nk1;Café Aalto;385700;6672127\n", "cp850")
    (folder / "a.toml").write_text('id = "No"\nx = "Ost"\ny = "Nord"\nattributes.name = "Title"')
    write(folder / "b.geojson", [place("n1", 0, 0, "Café Aalto")])
    flags = "--type Restaurant --crs EPSG:3067 --crs-b CRS84 --mapping-a a.toml --encoding-a cp850 --layer-b b"
    assert conflate("a.csv", "b.geojson", *flags.split()).stdout.splitlines()[1].startswith("k1,n1,")
    with pytest.raises(BadInput, match=r"b\.geojson has no layer or feature type 'city'"):
        conflate("city.geojson", "b.geojson", "--layer", "city")


@pytest.mark.parametrize("records", [[], [house("far", -5, 0)]])
def test_files_with_nothing_in_common(folder, records):
    write(folder / "other.geojson", records, (180, -17))
    done = conflate("other.geojson", "city.geojson", "--pairs", "p.csv", "--picture", "m.svg", "--out", "f.geojson")
    assert "0 pairs the same" in done.stderr and (folder / "p.csv").read_text() == "a_id,b_id,score\n"
    assert len(json.loads((folder / "f.geojson").read_bytes())["features"]) == 4 + len(records)
    assert b"nan" not in etree.tostring(etree.parse(folder / "m.svg"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.geojson osm.geojson", "there is no file missing.geojson"),
        ("city.geojson osm.geojson --out city.geojson", "would overwrite an input"),
        ("city.geojson osm.geojson --pairs x.csv --review x.csv", "would overwrite the file of --pairs"),
        ("city.geojson osm.geojson --out fused.svg", "must end in one of .geojson"),
        ("city.geojson osm.geojson --pairs no/p.csv", "there is no folder no"),
        ("city.geojson osm.geojson --type Buildings", "did you mean 'Building'"),
        ("city.geojson osm.geojson --type Vehicle", "objects of class Vehicle are never matched"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(folder, arguments, message):
    with pytest.raises(BadInput, match=message):
        conflate(*arguments.split())
    assert sorted(path.name for path in folder.iterdir()) == ["city.geojson", "osm.geojson"]
