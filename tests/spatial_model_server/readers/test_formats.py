"""GIS formats, GeoJSON and archives."""

import bz2
import gzip
import json
import shutil
import sqlite3
import struct
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pyogrio
import pytest
import shapely

from awm.errors import BadInput
from spatial_model_server.readers import json_stream, ogr
from tests.support.files import collection, feature, point, read, written

HELSINKI = shapely.Point(24.94, 60.17)
IN_GRID = shapely.Point(385700.42, 6672126.74)
NAMES = ["Töölö", "Kamppi", "Kallio"]


def gis_file(path, names=NAMES, crs="EPSG:3067", **options):
    fields = [np.array(names, dtype=object), np.array([3, 0, 5], "i4"), np.array([0.1, np.nan, 2.5])]
    gaps = [None, np.array([False, True, False]), None]
    shapes = shapely.to_wkb(np.array([IN_GRID] * 3))
    pyogrio.raw.write(path, shapes, fields, ["name", "n", "size"], gaps, geometry_type="Point", crs=crs, **options)
    return path


def names_in(path, **flags):
    return [record.attributes["name"] for record in read(path, **flags)[0].values()]


@pytest.mark.parametrize("name", ["shops.gpkg", "shops.shp", "shops.fgb", "shops.gdb"])
def test_gis_formats_keep_types_gaps_and_their_system(tmp_path, name, monkeypatch):
    monkeypatch.setattr(ogr, "FEATURES_AT_ONCE", 2)
    options = {"driver": "OpenFileGDB"} if "gdb" in name else {}
    records, _ = read(gis_file(tmp_path / name, **options))
    expected = [{"name": "Kallio", "n": 5, "size": 2.5}, {"name": "Kamppi"}, {"name": "Töölö", "n": 3, "size": 0.1}]
    assert json.dumps(sorted((r.attributes for r in records.values()), key=str)) == json.dumps(expected)
    assert all(r.class_path == "StaticObject/shops" and r.geometry.distance(HELSINKI) < 1e-6 for r in records.values())


def test_each_layer_is_a_class_and_one_can_be_picked(tmp_path):
    path = gis_file(gis_file(tmp_path / "city.gpkg", layer="kiosks"), layer="Museum")
    assert read(path)[1].loaded == {"StaticObject/kiosks": 3, "Museum": 3}
    assert read(path, types="Shop", layers=["kiosks"])[1].loaded == {"Shop": 3}
    with pytest.raises(BadInput, match="no layer or feature type 'kiosk'; it has kiosks, Museum"):
        read(path, layers=["kiosk"])


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
@pytest.mark.parametrize("told", [True, False])
def test_a_zipped_shapefile_is_read_in_its_code_page(tmp_path, encoding, told):
    towns = ["Москва", "Омск", "Тверь"]
    (tmp_path / "in").mkdir()
    gis_file(tmp_path / "in/towns.shp", towns, encoding=encoding)
    written(tmp_path / "in", "README.txt", "Towns, as of 2024")
    if not told:
        (tmp_path / "in/towns.cpg").unlink()
    shutil.make_archive(tmp_path / "towns", "zip", tmp_path, "in")
    assert names_in(tmp_path / "towns.zip") == towns


@pytest.mark.parametrize(
    ("encoding", "label", "warning"),
    [
        ("cp1251", "ANSI 1251", ""),
        ("iso8859-5", "88595", ""),
        ("cp1251", "System", "has no .cpg file that names its encoding, and was read as cp1251"),
        ("cp1251", "UTF-8", "says that it is UTF-8 but is not, and was read as cp1251"),
        ("utf-8", "1252", "says that it is cp1252 but is UTF-8"),
    ],
)
def test_a_shapefiles_code_page_is_checked_against_its_text(tmp_path, encoding, label, warning):
    towns = ["Москва", "Омск", "Тверь"]
    path = gis_file(tmp_path / "a.shp", [town.encode(encoding).decode("latin-1") for town in towns], encoding="latin1")
    written(tmp_path, "a.cpg", label)
    records, report = read(path)
    assert [record.attributes["name"] for record in records.values()] == towns
    assert [warning in one for one in report.warnings] == [True] * bool(warning)


def test_a_letter_cut_by_its_fields_end_costs_only_that_letter(tmp_path):
    table = gis_file(tmp_path / "a.shp", ["Töölö", "Sörnäinen", "Käpylä"]).with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace("ylä".encode(), b"yl\xc3 "))
    assert names_in(tmp_path / "a.shp") == ["Töölö", "Sörnäinen", "Käpyl\ufffd"]


def test_a_deleted_row_repeats_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(ogr, "FEATURES_AT_ONCE", 1)
    table = gis_file(tmp_path / "a.shp").with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(" Töölö".encode(), "*Töölö".encode()))
    assert names_in(tmp_path / "a.shp") == NAMES[1:]


def test_the_keys_of_several_layers_do_not_clash(tmp_path):
    path = gis_file(gis_file(tmp_path / "city.gpkg", layer="kiosks"), layer="Museum")
    records, report = read(path)
    assert list(records) == [f"{layer}.{key}" for layer in ("kiosks", "Museum") for key in "123"]
    assert not report.repaired.counts and list(read(path, layers=["Museum"])[0]) == ["1", "2", "3"]


def test_a_long_integer_beside_a_gap_keeps_its_digits(tmp_path):
    cells, gaps = np.array([2**53 + 1, 0, 2**62 + 1]), np.array([False, True, False])
    shapes = shapely.to_wkb([HELSINKI] * 3)
    pyogrio.raw.write(tmp_path / "a.gpkg", shapes, [cells], ["cell"], [gaps], geometry_type="Point", crs="EPSG:4326")
    records, _ = read(tmp_path / "a.gpkg")
    assert [record.attributes.get("cell") for record in records.values()] == [2**53 + 1, None, 2**62 + 1]


@pytest.mark.filterwarnings("ignore:Registering non-standard")
def test_a_layer_of_polyhedral_surfaces_gives_footprints(tmp_path):
    roof = shapely.to_wkb(shapely.from_wkt("POLYGON Z ((0 0 3, 1 0 3, 1 1 4, 0 0 3))"), flavor="iso", byte_order=1)
    shapes = np.array([struct.pack("<BII", 1, 1015, 1) + roof], object)
    pyogrio.raw.write(path := tmp_path / "a.gpkg", shapes, [], [], geometry_type="Unknown", crs="EPSG:4326")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'POLYHEDRALSURFACE', z = 1")
    assert read(path)[0]["1"].geometry.equals(shapely.Polygon([(0, 0), (1, 0), (1, 1)]))


def test_a_track_outlives_a_segment_of_one_point(tmp_path):
    segments = ['<trkpt lat="5" lon="5"/>', "", '<trkpt lat="1" lon="2"/><trkpt lat="3" lon="4"/>']
    track = "".join(f"<trkseg>{points}</trkseg>" for points in segments)
    records, report = read(written(tmp_path, "a.gpx", f'<gpx version="1.1"><trk>{track}</trk></gpx>'))
    assert records["0"].geometry.equals(shapely.LineString([(2, 1), (4, 3)]))
    assert report.repaired.counts.total() == 1


def test_a_shapefile_without_its_system_needs_the_flag(tmp_path):
    path = gis_file(tmp_path / "shops.shp")
    (tmp_path / "shops.prj").unlink()
    with pytest.raises(BadInput, match=r"shops\.shp has no \.prj file; say which it is with --crs"):
        read(path)
    assert names_in(path, crs="EPSG:3067") == NAMES


def test_a_multipatch_building_gives_its_footprint(tmp_path):
    faces = "((0 0 0, 1 0 0, 1 0 3, 0 0 0)), ((0 0 3, 1 0 3, 1 1 4, 0 0 3)), ((0 0 3, 1 1 4, 0 1 4, 0 0 3))"
    shapes = shapely.to_wkb(shapely.from_wkt([f"MULTIPOLYGON Z ({faces})"]))
    options = {"geometry_type": "Unknown", "crs": "EPSG:4326", "layer_options": {"SHPT": "MULTIPATCH"}}
    pyogrio.raw.write(tmp_path / "houses.shp", shapes, [], [], **options)
    records, report = read(tmp_path / "houses.shp")
    assert records["0"].geometry.equals(shapely.box(0, 0, 1, 1))
    assert report.repaired.lines() == ["1: heights dropped (0)"]


def test_kml_and_gpx(tmp_path):
    mark = "<Placemark><name>Töölö</name><Point><coordinates>24.94,60.17,3</coordinates></Point></Placemark>"
    with zipfile.ZipFile(tmp_path / "sights.kmz", "w") as archive:
        archive.writestr("doc.kml", f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{mark}</Document></kml>')
        archive.writestr("files/pin.png", "")
    (record,) = read(tmp_path / "sights.kmz")[0].values()
    assert (record.geometry, record.attributes) == (HELSINKI, {"name": "Töölö"})
    track = '<trk><name>Run</name><trkseg><trkpt lat="1" lon="2"/><trkpt lat="3" lon="4"/></trkseg></trk>'
    gpx = f'<gpx version="1.1"><wpt lat="60.17" lon="24.94"><name>Start</name></wpt>{track}</gpx>'
    records, report = read(written(tmp_path, "run.gpx", gpx))
    assert [r.geometry.wkt for r in records.values()] == [HELSINKI.wkt, "MULTILINESTRING ((2 1, 4 3))"]
    assert not report.repaired.counts


def as_json(name, x=24.94, y=60.17):
    return json.dumps(
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Point", "coordinates": [x, y]}}
    )


FEATURES = [as_json(name) for name in NAMES]
IN_GRID_JSON = ",".join(as_json(name, IN_GRID.x, IN_GRID.y) for name in NAMES)
CRS = '"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3067"}}'
JSON_FILES = {
    "lines": "\n".join(FEATURES),
    "a sequence": "".join(f"\x1e{one}\n" for one in FEATURES),
    "a list": f"[{','.join(FEATURES)}]",
    "a system first": f'{{{CRS}, "features": [{IN_GRID_JSON}]}}',
    "a system last": f'{{"features": [{IN_GRID_JSON}], "total": 12345, {CRS}}}',
    "numbers in quotes": "\n".join(as_json(name, "24.94", "60.17") for name in NAMES),
}


@pytest.mark.parametrize("way", JSON_FILES)
@pytest.mark.parametrize("piece", [5, 2**20])
def test_geojson_in_all_its_forms(tmp_path, monkeypatch, way, piece):
    monkeypatch.setattr(json_stream, "CHUNK_CHARACTERS", piece)
    records = read(written(tmp_path, "download", JSON_FILES[way]))[0].values()
    assert [record.attributes["name"] for record in records] == NAMES
    assert all(record.geometry.distance(HELSINKI) < 1e-6 for record in records)


def test_odd_json_costs_only_what_is_odd(tmp_path):
    odd = as_json("a").replace('"a"', r'"a\ud83d", "nan": NaN, "huge": 1e999')
    text = f'{{"features": [{odd}, 7, {as_json("b", "x")}, {{"type": "Feature", "geometry": null}}]}}'
    records, report = read(written(tmp_path, "odd.json", text))
    assert records["1"].attributes == {"name": "a\ufffd", "nan": None, "huge": None}
    assert report.skipped.lines() == ["1: not a feature (2)", "1: malformed geometry (3)", "1: no geometry (4)"]


@pytest.mark.parametrize(
    ("member", "is_partial"),
    [
        ('"numberMatched": 2', True),
        ('"totalFeatures": 1', False),
        ('"properties": {"exceededTransferLimit": true}', True),
        ('"links": [{"rel": "next"}]', True),
        ('"links": [{"rel": "self"}], "next": null', False),
    ],
)
def test_one_page_of_a_services_answer_is_told(tmp_path, member, is_partial):
    _, report = read(written(tmp_path, "a.json", f'{{"features": [{FEATURES[0]}], {member}}}'))
    assert report.warnings == ["a.json is only a part of the answer that it was saved from"] * is_partial


def test_any_format_may_be_packed(tmp_path):
    gml = written(tmp_path, "a.gml", collection(*(feature(n, point(1, 2), f"<name>{n}</name>") for n in NAMES)))
    for file in (gml, gis_file(tmp_path / "a.gpkg"), written(tmp_path, "a.geojsonl", JSON_FILES["lines"])):
        assert names_in(written(tmp_path, file.name + ".gz", gzip.compress(file.read_bytes()))) == NAMES
    assert names_in(written(tmp_path, "a.bz2", bz2.compress(gml.read_bytes()))) == NAMES
    with tarfile.open(tmp_path / "both.tar.gz", "w:gz") as archive:
        archive.add(gml, "deep/a.gml")
        archive.add(tmp_path / "a.gpkg.gz", "b.gpkg.gz")
        archive.add(written(tmp_path, "meta.xml", "<metadata/>"), "meta.xml")
    records, report = read(tmp_path / "both.tar.gz")
    assert len(records) == 6 and "were not read: meta.xml" in report.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gz", gzip.compress(b"x" * 999, mtime=0)[:-9], "a.gz cannot be unpacked"),
        ("a.zip", b"PK\x03\x04 cut", "a.zip cannot be unpacked"),
        ("a.gpkg", b"SQLite format 3\0 cut", "a.gpkg cannot be read"),
        ("a.dbf", b"\x03", "name its .shp file"),
        ("a.png", b"\x89PNG\0", "in no known format"),
        ("a.osm", b'<osm version="0.6"><node id="x"/></osm>', "not a readable OpenStreetMap file"),
        ("a.gpx", b'<gpx version="1.1">\n<wpt lat="1" lon="2"/><wpt la', "line 2: a.gpx is not well-formed"),
        ("a.kml", b"<kml><NetworkLink><Link><href>https://a.test/b</href></Link></NetworkLink></kml>", "only a link"),
        ("a.json", b"null", "JSON, but not GeoJSON"),
        ("a.json", b'{"a": 1}', "JSON, but not GeoJSON"),
        ("a.json", b'{"features": [\n{"type": }]}', "line 2: a.json is not valid JSON"),
    ],
)
def test_a_damaged_or_foreign_file_is_named(tmp_path, name, content, message):
    with pytest.raises(BadInput, match=message):
        read(written(tmp_path, name, content))
