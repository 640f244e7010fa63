"""Extracts as GeoPackage, Shapefile and FlatGeobuf, read back by GDAL."""

import pyogrio
import pytest
import shapely

from awm.model.objects import Objects, Record
from nexus.commands.extracts import write_extract
from tests.support.processes import nexus
from tests.support.specimens import RECORDS
from tests.support.worlds import geojson_file


def read_back(files):
    rows = []
    for file in files:
        for layer, _ in pyogrio.list_layers(file):
            meta, _, shapes, fields = pyogrio.raw.read(file, layer=layer)
            rows += [
                {"shape": shapely.from_wkb(shape), **dict(zip(meta["fields"], values, strict=True))}
                for shape, *values in zip(shapes, *fields, strict=True)
            ]
    return rows


@pytest.mark.parametrize(("ending", "files"), [("gpkg", 1), ("fgb", 1), ("shp", 4)])
def test_every_object_of_every_page_is_there(tmp_path, ending, files):
    late = Record("late", "Restaurant/Italian", shapely.Point(1, 2), {"seats": 2.5, "Seats": "many", "name": "Äiti"})
    written = write_extract([Objects.of(RECORDS), Objects.of([late])], tmp_path / f"out.{ending}")
    rows = read_back(written)
    assert len(written) == files
    for record in [*RECORDS, late]:
        assert shapely.union_all([row["shape"] for row in rows if row["locator"] == record.id]).equals(record.geometry)
    by_id = {row["locator"]: row for row in rows}
    assert [by_id["late"][name] for name in ("seats", "Seats_2", "name")] == [2.5, "many", "Äiti"]
    assert (by_id["node/1"]["seats"], by_id["1"]["big"]) == (40, str(2**70))


@pytest.mark.parametrize("ending", ["gpkg", "fgb", "shp"])
def test_an_empty_answer_replaces_an_older_file(tmp_path, ending):
    path = tmp_path / f"out.{ending}"
    assert len(read_back(write_extract([Objects.of(RECORDS[:1])], path))) == 1
    assert read_back(write_extract([], path)) == []


def test_the_command_picks_the_format_by_the_ending(tmp_path):
    file = geojson_file(tmp_path / "things.geojson", RECORDS)
    assert "Wrote 7 objects" in nexus("query", file, "--out", tmp_path / "all.gpkg").stderr
    assert len(read_back([tmp_path / "all.gpkg"])) == 7
    assert "names no format" in nexus("query", file, "--out", tmp_path / "all.dxf", check=False).stderr


def test_classes_that_a_geopackage_cannot_tell_apart_get_layers_of_their_own(tmp_path):
    paths = ["Building", "StaticObject/building", "StaticObject/gpkg_x"]
    records = [Record(path, path, shapely.Point(1, 2), {}) for path in paths]
    (file,) = write_extract([Objects.of(records)], tmp_path / "out.gpkg")
    assert [name for name, _ in pyogrio.list_layers(file)] == ["Building", "building_2", "_gpkg_x"]
