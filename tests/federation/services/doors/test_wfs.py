"""WFS 2.0 on a node."""

import json
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pyproj
import pytest
import shapely

from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.tree import Insert
from federation.services.doors import reader
from federation.services.doors.wfs import routes
from tests.support import doors, specimens
from tests.support.doors import BOX, HOUSES, TOWN, client_of, document, geometries, in_box, names, texts
from tests.support.worlds import store_source

FES = 'xmlns="http://www.opengis.net/fes/2.0" xmlns:gml="http://www.opengis.net/gml/3.2"'
WEST, SOUTH, EAST, NORTH = BOX


def get(client, request="GetFeature", **more):
    asked = {"SERVICE": "WFS", "VERSION": "2.0.0", "REQUEST": request, "TYPENAMES": "Building", **more}
    return client.get("/wfs", params=asked)


async def found(client, **more):
    return texts(document(await get(client, **more)), "name")


def property_is(operator, name, literal, options=""):
    reference = f"<ValueReference>{name}</ValueReference>"
    return f"<PropertyIs{operator} {options}>{reference}<Literal>{literal}</Literal></PropertyIs{operator}>"


def filtered(content):
    return f"<Filter {FES}>{content}</Filter>"


def envelope(corners, srs=""):
    a, b, c, d = corners
    corners = f"<gml:lowerCorner>{a} {b}</gml:lowerCorner><gml:upperCorner>{c} {d}</gml:upperCorner>"
    return f"<gml:Envelope {srs and f'srsName={srs!r}'}>{corners}</gml:Envelope>"


async def test_every_document_keeps_to_the_official_schemas(town):
    await town.add("odd", specimens.RECORDS)
    client = client_of(town)
    schema = doors.feature_schema((await get(client, "DescribeFeatureType", TYPENAMES="")).text)
    requests = [
        *({"request": name} for name in ("GetCapabilities", "ListStoredQueries", "DescribeStoredQueries")),
        *({"TYPENAMES": name} for name in ("Building", "NexusObject", "Pizzeria", "PostIt", "Street,Area,Railway")),
        {"COUNT": 2, "STARTINDEX": 2, "PROPERTYNAME": "(levels,name)", "SRSNAME": "EPSG:3067"},
        {"RESULTTYPE": "hits"},
        {"TYPENAMES": "", "RESOURCEID": "cafe,h001"},
        {"STOREDQUERY_ID": "urn:ogc:def:query:OGC-WFS::GetFeatureById", "ID": "h001"},
        {"request": "GetPropertyValue", "VALUEREFERENCE": "geometry"},
    ]
    for request in requests:
        schema.assertValid(document(await get(client, **request)))
    schema.assertValid(document(await get(client, TYPENAMES="Nonsense"), 400))


async def test_a_node_without_servers_is_valid_and_empty(world):
    client = client_of(world)
    assert document(await get(client)).get("numberMatched") == "0"
    doors.official_schema("wfs/2.0/wfs.xsd").assertValid(document(await get(client, "GetCapabilities")))


async def test_no_value_or_shape_is_lost(world):
    await world.add("odd", specimens.RECORDS)
    root = document(await get(client_of(world), TYPENAMES="NexusObject"))
    assert {shape.wkt for shape in geometries(root)} == {record.geometry.wkt for record in specimens.RECORDS}
    assert texts(root, "name") == ["7", '<b>Tom & "Jerry"</b>\r\n']
    assert (texts(root, "名前"), texts(root, "addr_street"), texts(root, "levels")) == (["=1+1"], [" padded "], ["3;4"])
    assert texts(root, "nested") == ['{"a":[1.5,null]}']
    assert list(map(json.loads, texts(root, "otherAttributes"))) == [{"big": 2**70}, {"text": "bell\x07"}]


async def test_a_fused_object_keeps_the_attributes_of_its_other_class(world):
    await world.add("city", TOWN[:1], priority=1)
    await world.add("guide", [doors.CAFE._replace(attributes={"sameAs": "nexus:city/main/h000", "seats": 40})])
    root = document(await get(client_of(world), FILTER=filtered(property_is("EqualTo", "seats", 40))))
    assert texts(root, "otherAttributes") == ['{"seats":40}']
    assert texts(root, "representations") == ["nexus:city/main/h000 nexus:guide/main/cafe"]


async def test_names_that_xml_would_confuse_stay_apart(world):
    attributes = {"a:b": 1, "a_b": 2, "A_B": 3, "locator": 4}
    await world.add("city", [TOWN[0]._replace(attributes=attributes)])
    client = client_of(world)
    columns = {element.tag.rpartition("}")[2]: element.text for element in document(await get(client))[0][0][4:]}
    assert sorted(columns.values()) == ["1", "2", "3", "4"] and len(set(map(str.lower, columns))) == 4
    for name, value in columns.items():
        assert len(document(await get(client, FILTER=filtered(property_is("EqualTo", name, value))))) == 1


async def test_a_box_has_the_axis_order_of_its_system_in_a_parameter_and_in_a_filter(town):
    client, expected = client_of(town), names(in_box)
    flipped = (SOUTH, WEST, NORTH, EAST)
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform_bounds(*BOX)
    boxes = {
        "": flipped,
        "urn:ogc:def:crs:EPSG::4326": flipped,
        "http://www.opengis.net/def/crs/EPSG/0/4326": flipped,
        "EPSG:4326": BOX,
        "urn:ogc:def:crs:OGC:1.3:CRS84": BOX,
        "urn:ogc:def:crs:EPSG::3857": mercator,
        "urn:ogc:def:crs:EPSG::3879": pyproj.Transformer.from_crs(4326, 3879).transform_bounds(*flipped),
    }
    assert 0 < len(expected) < HOUSES
    for srs, corners in boxes.items():
        assert sorted(await found(client, BBOX=",".join(map(str, [*corners, srs])).rstrip(","))) == expected, srs
        assert sorted(await found(client, FILTER=filtered(f"<BBOX>{envelope(corners, srs)}</BBOX>"))) == expected, srs


async def test_label_and_axis_order_always_agree(town):
    client = client_of(town)
    for asked, code in {"": 4326, "EPSG:4326": 4326, "EPSG:3879": 3879, "urn:ogc:def:crs:EPSG::3067": 3067}.items():
        root = document(await get(client, SRSNAME=asked, RESOURCEID="h000"))
        assert root.find(".//{*}Polygon").get("srsName") == f"urn:ogc:def:crs:EPSG::{code}"
        longitude, latitude = TOWN[0].geometry.exterior.coords[0]
        expected = pyproj.Transformer.from_crs(4326, code).transform(latitude, longitude)
        assert list(map(float, texts(root, "posList")[0].split()[:2])) == pytest.approx(expected, abs=1e-3)


async def test_boxes_across_the_antimeridian_and_around_a_pole(world):
    spots = {"fiji": (178, -17), "samoa": (-178, -17), "far": (0, -17), "pole": (100, -89.5), "coast": (45, -78)}
    await world.add("s", [Record(n, "Building", shapely.Point(at), {"name": n}) for n, at in spots.items()])
    client = client_of(world)
    for box in ("-20,177,-10,-177", "-20,177,-10,183", "1800000,3800000,2500000,4200000,EPSG:3460"):
        assert await found(client, BBOX=box) == ["fiji", "samoa"], box
    assert await found(client, BBOX="-900000,-900000,1200000,900000,EPSG:3031") == ["pole"]
    assert len(await found(client, BBOX="-200,-400,200,400")) == len(spots)


async def test_pages_are_full_and_never_repeat_under_a_key_with_ties(town):
    client, seen = client_of(town), []
    for start in range(0, HOUSES, 25):
        root = document(await get(client, SORTBY="levels DESC", COUNT=25, STARTINDEX=start))
        assert len(root) == min(25, HOUSES - start) == int(root.get("numberReturned"))
        seen += zip(texts(root, "levels"), texts(root, "name"), strict=True)
    assert sorted(name for _, name in seen) == names() and root.get("numberMatched") == str(HOUSES)
    assert [levels for levels, _ in seen] == sorted((levels for levels, _ in seen), reverse=True)
    assert root.get("next") is None and texts(document(await client.get(root.get("previous"))), "name") == [
        name for _, name in seen[75:100]
    ]


async def test_the_exact_test_comes_before_the_cut(world):
    near_misses = [Record(f"a{n}", "Building", shapely.LineString([(0, 9), (9, 0)]), {}) for n in range(10)]
    hits = [Record(f"b{n}", "Building", shapely.Point(1, 1), {"name": str(n)}) for n in range(7)]
    await world.add("city", near_misses + hits)
    client = client_of(world)
    first = document(await get(client, BBOX="0,0,2,2", COUNT=5))
    assert texts(first, "name") + texts(document(await client.get(first.get("next"))), "name") == list("0123456")
    assert (
        len(first) == 5 and document(await get(client, BBOX="0,0,2,2", RESULTTYPE="hits")).get("numberMatched") == "7"
    )


async def test_reading_page_after_page_is_linear(world):
    wire, client = await world.add("city", TOWN), client_of(world)
    for start in range(0, HOUSES, 10):
        assert await found(client, COUNT=10, STARTINDEX=start) == [own.attributes["name"] for own in TOWN[start:][:10]]
    assert len(wire.queries) == HOUSES // 10 and max(query.limit for query in wire.queries) < 20


async def test_any_offset_is_right_without_a_bookmark(town, monkeypatch):
    monkeypatch.setattr(reader, "STRIDE", 16)
    client = client_of(town)
    every = await found(client)
    for start in (50, 33, 119, 120, 10**15):
        assert await found(client, COUNT=3, STARTINDEX=start) == every[start : start + 3]


async def test_a_write_between_pages_repeats_nothing_and_is_counted_later(world, monkeypatch):
    await world.add("city", TOWN[1:7], writes=WritePolicy())
    client = client_of(world)
    await found(client, COUNT=3)
    await world.node.write(Insert((TOWN[0],)))
    assert await found(client, COUNT=1, STARTINDEX=3) == ["Töölö 4"]
    monkeypatch.setattr(reader, "READING_S", 0)
    assert await found(client, COUNT=1, STARTINDEX=3) == ["Töölö 3"]


async def test_a_count_that_cannot_be_filled_is_refused(town, monkeypatch):
    monkeypatch.setattr(routes, "LARGEST_PAGE", 100)
    client = client_of(town)
    assert "page by page" in texts(document(await get(client, COUNT=1000), 413), "ExceptionText")[0]
    assert len(document(await get(client, COUNT=1000, TYPENAMES="Pizzeria"))) == 1


async def test_filters(town):
    client = client_of(town)
    point = "<gml:Point><gml:pos>60.1002 24.9003</gml:pos></gml:Point>"
    square = envelope((SOUTH, WEST, NORTH, EAST))
    shape = "<ValueReference>geometry</ValueReference>"
    between = "<LowerBoundary><Literal>1</Literal></LowerBoundary><UpperBoundary><Literal>2</Literal></UpperBoundary>"
    chain = property_is("EqualTo", "name", "Töölö 0")
    for number in range(1, 60):
        chain = f"<Or>{chain}{property_is('EqualTo', 'name', f'Töölö {number}')}</Or>"
    cases = {
        property_is("EqualTo", "n:Building/n:levels", 2): lambda r: r.attributes["levels"] == 2,
        property_is("EqualTo", "addr_floor", "f1"): lambda r: r.attributes["addr:floor"] == "f1",
        property_is("EqualTo", "name", "TÖÖLÖ 7", 'matchCase="false"'): lambda r: r.id == "h007",
        property_is("EqualTo", "name", "TÖÖLÖ 7"): lambda r: False,
        property_is("EqualTo", "locator", "nexus:west/main/h007"): lambda r: r.id == "h007",
        property_is("Like", "name", "T*1.", 'wildCard="*" singleChar="." escapeChar="!"'): lambda r: r.id[2] == "1",
        property_is("Like", "name", "%", 'wildCard="*" singleChar="." escapeChar="!"'): lambda r: False,
        property_is("Like", "representations", "*survey/main/t*"): lambda r: r in TOWN[:20:2],
        "<PropertyIsLessThan><Literal>50</Literal><ValueReference>height</ValueReference></PropertyIsLessThan>": (
            lambda r: r.attributes.get("height", 0) > 50
        ),
        "<PropertyIsNull><ValueReference>height</ValueReference></PropertyIsNull>": (
            lambda r: "height" not in r.attributes
        ),
        f"<PropertyIsBetween><ValueReference>levels</ValueReference>{between}</PropertyIsBetween>": (
            lambda r: r.attributes["levels"] in (1, 2)
        ),
        f"<And><Not>{property_is('EqualTo', 'levels', 0)}</Not><BBOX>{square}</BBOX></And>": (
            lambda r: in_box(r) and r.attributes["levels"]
        ),
        chain: lambda r: r in TOWN[:60],
        '<ResourceId rid="nexus.west.main.h003"/><ResourceId rid="nexus:survey/main/th002"/>': (
            lambda r: r.id in ("h002", "h003")
        ),
        f"<Within>{shape}{square}</Within>": lambda r: r.geometry.within(shapely.box(*BOX)),
        f"<Within>{point}{shape}</Within>": lambda r: r.id == "h000",
        f'<DWithin>{shape}{point}<Distance uom="km">0.05</Distance></DWithin>': lambda r: r in TOWN[:2],
        f'<Beyond>{shape}{point}<Distance uom="m">50</Distance></Beyond>': lambda r: r in TOWN[2:],
    }
    for content, keep in cases.items():
        assert sorted(await found(client, FILTER=filtered(content))) == names(keep), content


async def test_a_filter_on_the_class_still_fills_its_pages(town):
    client, only = client_of(town), filtered(property_is("EqualTo", "featureType", "Building"))
    pages = [await found(client, TYPENAMES="StaticObject", FILTER=only, COUNT=50, STARTINDEX=at) for at in (0, 50, 100)]
    assert list(map(len, pages)) == [50, 50, 20] and sorted(name for page in pages for name in page) == names()


async def test_times(world):
    days = [Record(d, "PostIt", shapely.Point(0, 0), {"name": d, "created": f"2026-01-0{d}T00:00:00Z"}) for d in "123"]
    await world.add("notes", days)
    period = """<gml:TimePeriod><gml:beginPosition>2026-01-01T12:00:00Z</gml:beginPosition>
      <gml:endPosition>2026-01-02T12:00:00Z</gml:endPosition></gml:TimePeriod>"""
    for operator, expected in {"Before": ["1"], "During": ["2"], "After": ["3"]}.items():
        content = f"<{operator}><ValueReference>created</ValueReference>{period}</{operator}>"
        assert await found(client_of(world), TYPENAMES="PostIt", FILTER=filtered(content)) == expected


async def test_a_posted_query_is_paged_by_its_links(town):
    client = client_of(town)
    body = f"""<GetFeature xmlns="http://www.opengis.net/wfs/2.0" service="WFS" version="2.0.0" count="20">
      <Query typeNames="n:Building" srsName="EPSG:3067"><PropertyName>name</PropertyName>
        {filtered(property_is("EqualTo", "levels", 1))}
        <SortBy {FES}>
          <SortProperty><ValueReference>name</ValueReference><SortOrder>DESC</SortOrder></SortProperty>
        </SortBy>
      </Query></GetFeature>"""
    first = document(await client.post("/wfs", content=body))
    second = document(await client.get(first.get("next")))
    assert texts(first, "name") + texts(second, "name") == names(lambda r: r.attributes["levels"] == 1)[::-1]
    assert [len(member[0]) for member in second] == [1] * 10
    form = await client.post("/wfs", data={"request": "GetFeature", "typeNames": "Pizzeria"})
    assert texts(document(form), "name") == ["Da Mario"]


async def test_by_id_values_and_geojson(town):
    client, by_id = client_of(town), {"STOREDQUERY_ID": "urn:ogc:def:query:OGC-WFS::GetFeatureById", "TYPENAMES": ""}
    assert document(await get(client, **by_id, ID="nexus.west.main.cafe")).tag.endswith("}Pizzeria")
    assert document(await get(client, **by_id, ID="nobody"), 404)[0].get("exceptionCode") == "NotFound"
    assert texts(document(await get(client, "GetPropertyValue", VALUEREFERENCE="lastWord")), "member") == ["omega"]
    (cafe,) = (await get(client, TYPENAMES="Restaurant", OUTPUTFORMAT="application/json")).json()["features"]
    assert cafe["geometry"]["coordinates"] == [24.9003, 60.1002] and cafe["properties"]["seats"] == 40


async def test_a_missing_source_is_an_error_unless_partial_answers_are_allowed(town):
    town.wires["west"].down = True
    strict, lenient = client_of(town), client_of(town, allow_partial=True)
    for refused in (get(strict), get(strict, RESULTTYPE="hits"), get(lenient, PARTIAL="false")):
        assert "west" in texts(document(await refused, 502), "ExceptionText")[0]
    for allowed in (await get(strict, PARTIAL="true"), await get(lenient)):
        assert len(document(allowed)) == HOUSES // 2 and allowed.headers["Nexus-Complete"] == "false"
    assert "/wfs?partial=true&amp;" in (await get(strict, "GetCapabilities", PARTIAL="true")).text


async def test_a_private_area_is_not_described(world):
    await world.add("city", TOWN[:1])
    bank = store_source(world.folder, "bank", [Record("v", "Building/Vault", TOWN[1].geometry, {"code": 1})])
    told = await bank.describe()
    hidden = replace(told, areas=tuple(replace(area, private=True) for area in told.areas))
    await world.join("bank", SimpleNamespace(describe=AsyncMock(return_value=hidden), select=bank.select))
    client = client_of(world)
    assert "Vault" not in (await get(client, "GetCapabilities")).text
    assert '"code"' not in (await get(client, "DescribeFeatureType")).text and await found(client) == ["Töölö 0"]


async def test_links_are_right_behind_a_proxy(town):
    client, headers = client_of(town, root_path="/geo"), {"Host": "maps.example"}
    for request in ("GetCapabilities", "GetFeature&typeNames=Building&count=1"):
        text = (await client.get(f"/geo/wfs?request={request}", headers=headers)).text
        assert "http://maps.example/geo/wfs?" in text and "//node" not in text


async def test_faults_name_their_cause(town):
    client = client_of(town)
    bowtie = "<gml:LinearRing><gml:posList>0 0 1 1 1 0 0 1 0 0</gml:posList></gml:LinearRing>"
    faults = [
        ({"TYPENAMES": "Buildings"}, "InvalidParameterValue", "did you mean 'Building'"),
        ({"TYPENAMES": ""}, "MissingParameterValue", "typeNames"),
        ({"request": "Transaction"}, "OperationNotSupported", "Transaction"),
        ({"request": "GetCapabilities", "ACCEPTVERSIONS": "1.1.0"}, "VersionNegotiationFailed", "2.0.0"),
        ({"VERSION": "1.1.0"}, "InvalidParameterValue", "1.1.0"),
        ({"COUNT": "-1"}, "InvalidParameterValue", "count"),
        ({"SRSNAME": "EPSG:1"}, "InvalidParameterValue", "EPSG:1"),
        ({"BBOX": "139,35,140,36"}, "InvalidParameterValue", "latitude, longitude"),
        ({"BBOX": "1,2,3"}, "InvalidParameterValue", "4 numbers"),
        ({"SORTBY": "name UP"}, "InvalidParameterValue", "UP"),
        ({"PROPERTYNAME": "nmae"}, "InvalidParameterValue", "did you mean 'name'"),
        ({"CURSOR": "x"}, "InvalidParameterValue", "cursor"),
        ({"CQL_FILTER": "a=1"}, "OptionNotSupported", "FILTER"),
        ({"FILTER": "<Filter>"}, "InvalidParameterValue", "well-formed"),
        ({"FILTER": filtered("<Function/>")}, "InvalidParameterValue", "Function"),
        ({"FILTER": filtered("<Not>" * 200 + "</Not>" * 200)}, "InvalidParameterValue", "nested"),
        (
            {"FILTER": filtered(f"<Within><gml:Polygon><gml:exterior>{bowtie}</gml:exterior></gml:Polygon></Within>")},
            "InvalidParameterValue",
            "Self-intersection",
        ),
    ]
    for request, code, words in faults:
        (exception,) = document(await get(client, **request), 400)
        assert exception.get("exceptionCode") == code and words in exception[0].text, request
    (exception,) = document(await client.post("/wfs", content="<GetFeature"), 400)
    assert exception.get("exceptionCode") == "OperationParsingFailed"
