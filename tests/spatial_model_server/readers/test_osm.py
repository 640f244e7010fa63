"""OpenStreetMap files."""

from collections import Counter

import pytest
import shapely

from awm.errors import BadInput
from nexus.demo.providers import EXTRACT
from spatial_model_server import readers
from spatial_model_server.readers.contract import Options, Report
from tests.support import files

CORNERS = {1: (0, 0), 2: (4, 0), 3: (4, 4), 4: (0, 4), 5: (1, 1), 6: (2, 1), 7: (2, 2), -8: (9, 9)}


def tags(**pairs):
    return "".join(f'<tag k="{key.replace("__", ":")}" v="{value}"/>' for key, value in pairs.items())


def way(number, nodes, **pairs):
    references = "".join(f'<nd ref="{n}"/>' for n in nodes)
    return f'<way id="{number}">{references}{tags(**pairs)}</way>'


def read(tmp_path, body):
    nodes = "".join(f'<node id="{n}" lon="{lon}" lat="{lat}"/>' for n, (lon, lat) in CORNERS.items())
    path, report = tmp_path / "sample.osm", Report()
    path.write_text(f'<osm version="0.6">{body}{nodes}</osm>')
    return {r.id: r for batch in readers.read(path, Options(), report) for r in batch.records}, report


def test_a_multipolygon_is_joined_from_ways_in_any_direction(tmp_path):
    roles = ((10, "outer"), (12, "inner"), (11, "outer"), (13, "outer"))
    members = "".join(f'<member type="way" ref="{ref}" role="{role}"/>' for ref, role in roles)
    ways = way(10, [1, 2]) + way(11, [4, 3]) + way(13, [3, 2]) + way(14, [4, 1]) + way(12, [5, 6, 7, 5])
    members += '<member type="way" ref="14" role=""/>'
    records, _ = read(
        tmp_path, f'<relation id="1">{members}{tags(type="multipolygon", building="yes")}</relation>{ways}'
    )
    assert list(records) == ["relation/1"]
    assert (records["relation/1"].class_path, records["relation/1"].geometry.area) == ("Building", 15.5)


def test_a_cut_way_keeps_what_is_there_and_is_reported(tmp_path):
    body = way(1, [1, 2, 99, 3, -8], highway="path") + way(2, [1, 99], highway="path")
    records, report = read(tmp_path, body)
    assert records["way/1"].geometry == shapely.MultiLineString([[(0, 0), (4, 0)], [(4, 4), (9, 9)]])
    assert report.repaired.lines() == ["1: cut at the edge of the extract (way/1)"]
    assert report.skipped.lines() == ["1: too little of it is in the extract (way/2)"]


def test_tags_become_typed_attributes_and_none_is_lost(tmp_path):
    body = way(1, [1, 2, 3, 1], building="yes", tourism="museum", height="12 m", building__levels="3;4", colour="red")
    records, _ = read(tmp_path, body + way(2, [1, 2, 3, 1], highway="primary", maxspeed="30 mph", oneway="-1"))
    own = {"building": "yes", "tourism": "museum", "building:levels": "3;4", "colour": "red"}
    assert records["way/1"].attributes == {**own, "height": 12}
    assert records["way/1/place"].class_path == "Museum"
    assert records["way/2"].geometry.geom_type == "LineString"
    assert records["way/2"].attributes == {"kind": "primary", "highway": "primary", "maxSpeed": 48.28, "oneway": "-1"}


def test_every_building_of_helsinki_is_loaded_or_reported():
    report = Report()
    records = [r for batch in readers.read(EXTRACT, Options(("Building",)), report) for r in batch.records]
    assert Counter(record.class_path for record in records).keys() == {"Building"}
    assert len(records) + report.skipped.counts.total() == 500


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "cut.osm.pbf").write_bytes(EXTRACT.read_bytes()[:100_000])
    with pytest.raises(BadInput, match=r"cut\.osm\.pbf is not a readable"):
        list(readers.read(tmp_path / "cut.osm.pbf", Options(), Report()))


def test_ways_that_carry_their_own_positions(tmp_path):
    way = '<way id="1"><nd ref="1" lat="2" lon="1"/><nd ref="2" lat="4" lon="3"/><tag k="highway" v="path"/></way>'
    records, _ = files.read(files.written(tmp_path, "overpass.osm", f'<osm version="0.6">{way}</osm>'))
    assert records["way/1"].geometry.wkt == "LINESTRING (1 2, 3 4)"


def test_a_turn_restriction_keeps_the_vehicle_that_its_type_names(tmp_path):
    nodes = '<node id="1" lat="0" lon="0"/><node id="2" lat="1" lon="1"/>'
    rule = f'<member type="way" ref="1" role="from"/>{tags(type="restriction:hgv", restriction="no_u_turn")}'
    text = f'<osm version="0.6">{nodes}{way(1, [1, 2], highway="primary")}<relation id="1">{rule}</relation></osm>'
    records, _ = files.read(files.written(tmp_path, "a.osm", text))
    assert records["way/1"].attributes["turnRestrictions"] == [{"restriction:hgv": "no_u_turn", "via": [], "to": []}]
