"""Random objects and queries, with their answers by brute force. It shares no code with the query engine."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache

import pyproj
import shapely

from awm.model.objects import Record

PLACES = {"helsinki": (24.94, 60.17), "equator": (0.0, 0.0), "svalbard": (15.6, 78.2), "antimeridian": (180.0, -16.8)}
SPREAD = 0.01
CLASSES = {
    "Building": {"StaticObject", "Building"},
    "Street": {"StaticObject", "Street"},
    "Shop": {"StaticObject", "PointOfInterest", "Shop"},
    "Restaurant": {"StaticObject", "PointOfInterest", "Restaurant"},
    "PostIt": {"VirtualObject", "PostIt"},
}
WORDS = ["alpha", "Beta", "gamma", "Äiti", "a&b <c>"]


@cache
def _around(lon, lat):
    return pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")


def distance_m(geometry, lon, lat, step=0.0005):
    """Measure from a point, in the projection that keeps every distance from that point."""
    if geometry.intersects(shapely.Point(lon, lat)):
        return 0.0
    flat = shapely.transform(shapely.segmentize(geometry, step), _around(lon, lat), interleaved=False)
    return flat.distance(shapely.Point(0, 0))


def position(random, place, spread=SPREAD):
    lon, lat = (centre + random.uniform(-spread, spread) for centre in PLACES[place])
    return round((lon + 180) % 360 - 180, 6), round(lat, 6)


def random_geometry(random, place):
    lon, lat = position(random, place)
    size = random.choice([0.0002, 0.002])
    far_lon, far_lat = round(min(lon + size, 180), 6), round(lat + size * random.uniform(0.2, 1), 6)
    return random.choice(
        [
            shapely.Point(lon, lat),
            shapely.LineString([(lon, lat), (far_lon, far_lat)]),
            shapely.Polygon([(lon, lat), (far_lon, lat), (lon, far_lat)]),
        ]
    )


def random_attributes(random):
    attributes = {"name": random.choice(WORDS), "rank": random.randrange(6), "open": random.random() < 0.5}
    return {name: value for name, value in attributes.items() if random.random() < 0.65}


def random_records(random, place, count):
    return [
        Record(f"o{n}", random.choice(list(CLASSES)), random_geometry(random, place), random_attributes(random))
        for n in range(count)
    ]


@dataclass
class Thing:
    """An object as the whole federation should show it."""

    locator: str
    classes: set
    geometry: object
    attributes: dict
    representations: list


def thing(locator, record):
    return Thing(locator, CLASSES[record.class_path], record.geometry, dict(record.attributes), [locator])


def _box(random, place):
    (west, south), size = position(random, place), random.choice([0.002, 0.008, 0.02])
    east, north = round((west + size + 180) % 360 - 180, 6), round(south + size, 6)
    spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    shape = shapely.union_all([shapely.box(left, south, right, north) for left, right in spans])
    return f"<box>{west:f} {south:f} {east:f} {north:f}</box>", shape


def random_condition(random, place, things, depth=0):
    """Return AWQL, and the same condition as a function of one `Thing`."""
    kinds = ["relation", "relation", "distance", "rank", "name", "like", "in", "null", "open", "id"]
    kind = random.choice(kinds + ["and", "or", "not"] * (2 - depth))
    if kind in ("and", "or", "not"):
        texts, tests = zip(*(random_condition(random, place, things, depth + 1) for _ in range(2)), strict=True)
        combine = {"and": all, "or": any, "not": lambda results: not all(results)}[kind]
        return f"<{kind}>{''.join(texts)}</{kind}>", lambda t: combine(test(t) for test in tests)
    if kind == "relation":
        (text, shape), name = _box(random, place), random.choice(["intersects", "within", "disjoint", "overlaps"])
        return f"<{name}>{text}</{name}>", lambda t: getattr(t.geometry, name)(shape)
    if kind == "distance":
        (lon, lat), metres = position(random, place), random.choice([100, 400, 900])
        text = f'<withinDistance metres="{metres}"><point>{lon:f} {lat:f}</point></withinDistance>'
        return text, lambda t: distance_m(t.geometry, lon, lat) <= metres
    named = [random.choice(t.representations) for t in random.sample(things, min(8, len(things)))]
    return {
        "rank": ('<greater attribute="rank">2</greater>', lambda t: t.attributes.get("rank", 0) > 2),
        "name": ('<equal attribute="name">a&amp;b &lt;c></equal>', lambda t: t.attributes.get("name") == "a&b <c>"),
        "like": (
            '<like attribute="name">%A_%a</like>',
            lambda t: fnmatchcase(t.attributes.get("name", "").lower(), "*a?*a"),
        ),
        "in": (
            '<in attribute="rank"><value>0</value><value>4.0</value></in>',
            lambda t: t.attributes.get("rank") in (0, 4),
        ),
        "null": ('<null attribute="name"/>', lambda t: "name" not in t.attributes),
        "open": ('<notEqual attribute="open">true</notEqual>', lambda t: t.attributes.get("open") is False),
        "id": (
            f"<id>{''.join(f'<value>{one}</value>' for one in named)}</id>",
            lambda t: bool(set(named) & set(t.representations)),
        ),
    }[kind]


def random_query(random, place, things):
    """Return a select with small pages, and the things that all of its pages must hold, in order."""
    types = random.choice([[], [], ["Building"], ["PointOfInterest"], ["Shop", "Street"], ["VirtualObject"]])
    conditions = [random_condition(random, place, things) for _ in range(random.choice([0, 1, 1, 2]))]
    found = [t for t in things if (not types or t.classes & set(types)) and all(test(t) for _, test in conditions)]
    found.sort(key=lambda t: t.locator)
    clause = ""
    if (ordering := random.choice(["locator", "attribute", "nearest"])) == "attribute":
        sign = random.choice([1, -1])
        clause = f'<order attribute="rank" descending="{str(sign < 0).lower()}"/>'
        found.sort(key=lambda t: sign * t.attributes["rank"] if "rank" in t.attributes else math.inf)
    elif ordering == "nearest":
        (lon, lat), k = position(random, place, random.choice([SPREAD, 3 * SPREAD])), random.choice([1, 5, 25])
        clause = f'<nearest k="{k}"><point>{lon:f} {lat:f}</point></nearest>'
        found = sorted(found, key=lambda t: round(distance_m(t.geometry, lon, lat), 5))[:k]
    where = f"<where>{''.join(text for text, _ in conditions)}</where>"
    return f'<select type="{" ".join(types)}" limit="{random.choice([3, 17, 1000])}">{where}{clause}</select>', found


def assert_same(objects, expected, context=""):
    """Check an answer's objects against the oracle's: order, content and representations."""
    assert objects.locators.tolist() == [t.locator for t in expected], context
    assert objects.attributes.tolist() == [t.attributes for t in expected], context
    assert objects.geometries.tolist() == [t.geometry for t in expected], context
    made_of = [[one.locator for one in f.representations] if f else None for f in objects.fusions]
    assert made_of == [t.representations if len(t.representations) > 1 else None for t in expected], context
