"""The documents that fuzzing starts from: the manual's examples, and some for what the manual does not show."""

import re

from shapely import LineString, Point, box

from awm.formats import xml
from awm.model.objects import Record
from tests.support.needs import ROOT

_GML = f'xmlns:gml="{xml.GML}"'
_RING = "<gml:LinearRing><gml:posList>24.94 60.17 24.95 60.17 24.95 60.18 24.94 60.17</gml:posList></gml:LinearRing>"
_ARC = "<gml:posList>385700 6672100 385800 6672200 385900 6672100</gml:posList>"

GML = [
    re.sub(r"^<[\w:]+", rf"\g<0> {_GML}", text).encode()
    for text in (
        '<gml:Point srsName="urn:ogc:def:crs:EPSG::4326" srsDimension="3"><gml:pos>60.17 24.94 5</gml:pos></gml:Point>',
        '<gml:LineString><gml:coordinates cs="," ts=" ">24.94,60.17 24.95,60.18</gml:coordinates></gml:LineString>',
        f"<gml:Polygon><gml:exterior>{_RING}</gml:exterior></gml:Polygon>",
        "<gml:Envelope><gml:lowerCorner>24.9 60.1</gml:lowerCorner><gml:upperCorner>25 60.2</gml:upperCorner>"
        "</gml:Envelope>",
        "<gml:MultiSurface><gml:surfaceMember><gml:Surface><gml:patches><gml:PolygonPatch>"
        f"<gml:exterior>{_RING}</gml:exterior></gml:PolygonPatch></gml:patches></gml:Surface></gml:surfaceMember>"
        "</gml:MultiSurface>",
        f'<gml:Curve srsName="EPSG:3067"><gml:segments><gml:Arc>{_ARC}</gml:Arc><gml:Circle>{_ARC}</gml:Circle>'
        '<gml:CircleByCenterPoint><gml:pos>385700 6672100</gml:pos><gml:radius uom="m">50</gml:radius>'
        "</gml:CircleByCenterPoint></gml:segments></gml:Curve>",
        "<gml:MultiGeometry><gml:geometryMember><gml:Point><gml:pos>24.94 60.17</gml:pos></gml:Point>"
        f"</gml:geometryMember><gml:geometryMember><gml:Polygon><gml:exterior>{_RING}</gml:exterior></gml:Polygon>"
        "</gml:geometryMember></gml:MultiGeometry>",
    )
]

CALENDARS = [
    b'<calendar name="late" zone="Europe/Helsinki"><span days="Mon-Sat" from="18:00" to="02:00"/></calendar>',
    b'<calendar zone="America/Havana" holidays="FI"><span from="22:00" to="06:00"/></calendar>',
    b'<calendar zone="UTC"><pattern start="2026-01-05T06:00" tick="PT12H" repeat="FEGG"/>'
    b"<except>2026-06-19 12-24</except></calendar>",
]


def _examples():
    """Yield the manual's XML blocks. Bare conditions are put in a select."""
    for page in sorted((ROOT / "docs").glob("*.md")):
        for block in re.findall(r"^```xml\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
            is_whole = len(xml.parse(f"<all>{block}</all>".encode())) == 1
            yield (block if is_whole else f"<select><where>{block}</where></select>").encode()


_PLACE = b"<box>24.942 60.169 24.944 60.171</box>"
_GROUPINGS = [
    b'<byClass ancestors="true"/><min attribute="time"/>',
    b'<byAttribute attribute="levels" step="2"/><sum attribute="odd"/><max attribute="odd"/>',
    b'<byAttribute attribute="odd"/><mean attribute="odd"/>',
    b'<byCalendar attribute="time" cycle="hourOfDay"/>',
    b'<byCalendar attribute="time">%b</byCalendar>' % CALENDARS[2],
    b'<byGrid metres="100"/><ground/>',
    b'<byGrid degrees="0.001" cut="true"/><sum attribute="levels"/>',
]
_MOVES = [
    b"<enters>%b</enters><leaves>%b</leaves><crosses>%b</crosses>" % (_PLACE, _PLACE, _PLACE),
    b'<staysIn for="PT1M">%b</staysIn><bypasses metres="90">%b</bypasses>' % (_PLACE, _PLACE),
    b'<aimsAt metres="900">%b</aimsAt><heading degrees="90"/><travelled min="5"/>' % _PLACE,
    b'<closestApproach object="tram-1"/><sameDirection object="tram-1"/>',
    b'<onCollisionCourse object="tram-1" metres="50" within="PT10M"/>',
]
_MORE = [
    *(b"<select><where><intersects>%b</intersects></where></select>" % shape for shape in GML),
    *(b"<compareCalendars>%b%b</compareCalendars>" % (one, CALENDARS[0]) for one in CALENDARS),
    *(b'<summarize type="Building">%b<count/></summarize>' % one for one in _GROUPINGS),
    *(b'<periods type="Tram" from="-PT10M"><during>%b</during></periods>' % one for one in _MOVES),
    b'<synopsis type="Building" bytes="4096"/>',
    b'<outlines type="Building"><where><boxIntersects>%b</boxIntersects></where></outlines>' % _PLACE,
    b'<recorded type="Tram" from="-PT9M"><region>%b</region><ids>["tram-1"]</ids></recorded>' % _PLACE,
    b'<update type="PostIt"><where><id>corner</id></where><set attribute="odd" type="json">[1]</set></update>',
    b'<summarize type="Tram"><paths from="-PT9M"/><byGrid metres="100"/><count/></summarize>',
    b'<select type="Tram"><where><movingWindow from="-PT9M" to="now">%b</movingWindow></where></select>' % (_PLACE * 2),
]

AWML = [block for block in _examples() if block.startswith(b"<awml")]
SUBSCRIBE = [block for block in _examples() if b"<subscribe" in block and b"<webhook" not in block]
AWQL = [block for block in _examples() if block not in AWML and b"<subscribe" not in block] + _MORE

CQL_TEXT = [
    b"levels > 2 AND NOT (name LIKE 'T%' OR height IS NULL)",
    b"levels BETWEEN 1 AND 3 AND CASEI(name) IN (CASEI('a'), CASEI('b''c'))",
    b"S_INTERSECTS(geometry, POLYGON((24.9 60.1, 25 60.1, 25 60.2, 24.9 60.1)))",
    b"S_WITHIN(geometry, BBOX(24.9, 60.1, 25, 60.2)) OR S_TOUCHES(geometry, MULTIPOINT((24.94 60.17)))",
    b"T_AFTER(\"time\", TIMESTAMP('2026-01-01T00:00:00Z')) AND name <> DATE('2026-01-01')",
]
CQL_JSON = [
    b'{"op": "and", "args": [{"op": "between", "args": [{"property": "levels"}, 1, 3]},'
    b' {"op": "not", "args": [{"op": "like", "args": [{"op": "casei", "args": [{"property": "name"}]}, "T%"]}]}]}',
    b'{"op": "s_intersects", "args": [{"property": "geometry"}, {"type": "Point", "coordinates": [24.94, 60.17]}]}',
    b'{"op": "s_within", "args": [{"property": "geometry"}, {"bbox": [24.9, 60.1, 25, 60.2]}]}',
    b'{"op": "in", "args": [{"property": "name"}, ["a", 1, {"date": "2026-01-01"}]]}',
]
FES = [
    b'<Filter><Not><PropertyIsLike wildCard="*" singleChar="." escapeChar="!"><ValueReference>name</ValueReference>'
    b'<Literal>T*</Literal></PropertyIsLike></Not><ResourceId rid="nexus.city.main.house-1"/></Filter>',
    b"<Filter><Or><PropertyIsBetween><ValueReference>levels</ValueReference><LowerBoundary><Literal>1</Literal>"
    b"</LowerBoundary><UpperBoundary><Literal>3</Literal></UpperBoundary></PropertyIsBetween><PropertyIsEqualTo "
    b'matchCase="false"><ValueReference>name</ValueReference><Literal>a</Literal></PropertyIsEqualTo></Or></Filter>',
    b"<Filter><BBOX><ValueReference>geometry</ValueReference>%b</BBOX></Filter>" % GML[3],
    b'<Filter><DWithin><ValueReference>geometry</ValueReference>%b<Distance uom="m">50</Distance></DWithin></Filter>'
    % GML[0],
]

_BOX = "24.938,60.168,24.946,60.172"
_VIEW = f"SERVICE=WMS&VERSION=1.3.0&LAYERS=Building&CRS=CRS:84&BBOX={_BOX}&WIDTH=40&HEIGHT=30"
PATHS = [
    f"/map.svg?bbox={_BOX}&width=80&height=60",
    "/route?from=24.94,60.169&to=24.9424,60.17&mode=walk&by=time&f=geojson",
    "/reachable?from=24.94,60.169&minutes=2&mode=walk",
    f"/network?bbox={_BOX}&mode=walk",
    "/pointing?from=24.9395,60.1692&bearing=90&range_m=200&types=Building",
    f"/matches/doubtful?bbox={_BOX}&limit=5",
    f"/wms?REQUEST=GetMap&{_VIEW}&FORMAT=image/png",
    f"/wms?REQUEST=GetFeatureInfo&{_VIEW}&QUERY_LAYERS=Building&I=12&J=21&FEATURE_COUNT=2&INFO_FORMAT=application/json",
    f"/wfs?SERVICE=WFS&REQUEST=GetFeature&TYPENAMES=Building&BBOX={_BOX},CRS:84&COUNT=2&STARTINDEX=1&SORTBY=levels"
    "&SRSNAME=EPSG:3067&PROPERTYNAME=name",
    f"/ogc/collections/Building/items?bbox={_BOX}&limit=2&offset=1&sortby=-levels&filter=levels>1&crs=EPSG:3067"
    "&bbox-crs=CRS:84&datetime=2026-01-01T00:00:00Z/..",
]

FIXES = [
    b'[{"id": "a", "lon": 24.94, "lat": 60.17}, {"id": "b", "lon": 24.95, "lat": 60.18, "time": 1780000000}]',
    b'{"id": "a", "type": "Tram", "lon": 24.94, "lat": 60.17, "time": "2026-01-01T00:00:00Z", "speed_ms": 3,'
    b' "heading": 90, "accuracy_m": 5, "line": "4"}',
]
TRACCAR = [
    b'{"device_id": "a", "location": {"timestamp": "2026-01-01T00:00:00Z", "battery": {"level": 0.5}, "coords":'
    b' {"longitude": 24.94, "latitude": 60.17, "speed": 3, "heading": 90, "accuracy": 5, "altitude": 10}}}'
]
OWNTRACKS = [
    b'{"_type": "location", "topic": "owntracks/a/b", "lon": 24.94, "lat": 60.17, "tst": 1780000000, "vel": 5,'
    b' "cog": 90, "acc": 5, "alt": 10, "batt": 50, "tid": "ab"}'
]
OSMAND = [b"id=a&lat=60.17&lon=24.94&timestamp=1780000000&hdop=5&altitude=10&speed=3&bearing=90&batt=50&line=4"]


def town():
    """A few objects of each class that the examples ask for. The attribute `odd` has values of every type."""
    odd = [None, 1e308, 2**70, "text", True, [1, "a"], {"a": 1}, -1e308]
    for n in range(8):
        x, y = 24.94 + n % 4 * 0.0012, 60.169 + n // 4 * 0.001
        given = {"name": f"kirja {n}", "levels": n, "kind": ("park", "garden")[n % 2], "odd": odd[n]}
        given |= {"cuisine": ("italian", "coffee_shop")[n % 2], "time": f"2026-03-0{n + 1}T17:30:00Z"}
        yield Record(f"house-{n}", "Building", box(x, y, x + 0.0012, y + 0.0004), given)
        yield Record(f"street-{n}", "Street", LineString([(x, y), (x + 0.0012, y), (x + 0.0012, y + 0.001)]), {})
        for row, kind in enumerate(("Restaurant", "Museum", "Station", "Shop")):
            yield Record(f"{kind}-{n}", kind, Point(x + 0.0002 * row, y + 0.0002 * row), given)
    yield Record("park", "Area", box(24.9443, 60.1698, 24.9454, 60.1702), {"kind": "park"})
    yield Record("track", "Railway", LineString([(24.93, 60.1695), (24.95, 60.1695)]), {})
    yield Record("corner", "PostIt", Point(24.94, 60.17), {"name": "Bakery"})
