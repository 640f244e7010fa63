"""Random `<summarize>` requests, with their groups by brute force. It shares no code with `awm.statistics`."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product

import pyproj
import pytest
import shapely

from tests.support import oracle

GEOD = pyproj.Geod(ellps="WGS84")
ALL = "(all)"
_ABOVE = {"alpha": {"greek", "words"}, "Beta": {"greek", "capital", "words"}, "Äiti": {"capital", "words"}}
_PARENTS = {"greek": "alpha Beta", "capital": "Beta Äiti", "words": "greek capital alpha"}


def area_m2(shape):
    if shapely.get_dimensions(shape) == 2:
        polygons = [part for part in shapely.get_parts(shapely.orient_polygons(shape)) if part.area]
        return sum(GEOD.geometry_area_perimeter(shapely.segmentize(part, 1e-4))[0] for part in polygons)
    return None


def length_m(shape):
    return GEOD.geometry_length(shapely.segmentize(shape, 1e-3)) if shapely.get_dimensions(shape) == 1 else None


def _cut(shape, outline):
    if shapely.get_dimensions(shape) == 0:
        return shape if outline.intersects(shape) else None
    part = shape.intersection(outline)
    return part if (area_m2(part) if shape.area else length_m(part)) else None


def _by_name(random):
    parents = "".join(
        f'<parent name="{name}">{"".join(f"<value>{one}</value>" for one in below.split())}</parent>'
        for name, below in _PARENTS.items()
    )
    above = _ABOVE if random.random() < 0.5 else {}

    def groups(thing, shape):
        name = thing.attributes.get("name")
        return dict.fromkeys({name, *above.get(name, ())}, shape)

    return "byAttribute", 'attribute="name"', parents if above else "", groups


def _by_rank(random):
    def groups(thing, shape):
        return {thing.attributes["rank"] // 2 * 2 if "rank" in thing.attributes else None: shape}

    return "byAttribute", 'attribute="rank" step="2"', "", groups


def _by_grid(random, cut):
    size = Fraction(random.choice(["0.005", "0.02"]))

    def cell(degrees, last):
        return min(math.floor(Fraction(f"{degrees:.10f}") / size), last / size - 1)

    def groups(thing, shape):
        whole = not cut or shapely.get_dimensions(shape) == 0
        west, south, east, north = (thing.geometry.point_on_surface() if whole else shape).bounds
        spans = (
            range(int(cell(a, end)), int(cell(b, end)) + 1) for a, b, end in ((west, east, 180), (south, north, 90))
        )
        cells = {(float(x * size), float(y * size)): (x, y) for x, y in product(*spans)}
        if whole or len(cells) == 1:
            return dict.fromkeys(cells, shape)
        boxes = {key: shapely.box(*(float(n * size) for n in (x, y, x + 1, y + 1))) for key, (x, y) in cells.items()}
        return {key: part for key, box in boxes.items() if (part := _cut(shape, box))}

    return "byGrid", f'degrees="{float(size)}" cut="{cut}"', "", groups


def _by_places(random, place, cut):
    places, written = {}, '<parent name="ab"><value>a</value><value>b</value></parent>'
    for name in "abc":
        lon, lat = (round(value + 3e-7, 7) for value in oracle.position(random, place))
        far = round(lon + (0.012 if lon < 0 else -0.012), 7)
        ring = [(lon, lat), (far, round(lat - 0.0071, 7)), (far, round(lat + 0.0083, 7)), (lon, lat)]
        places[name] = shapely.Polygon(ring)
        positions = " ".join(f"{value:.7f}" for position in ring for value in position)
        polygon = f"<exterior><LinearRing><posList>{positions}</posList></LinearRing></exterior>"
        crs = 'xmlns="http://www.opengis.net/gml/3.2" srsName="urn:ogc:def:crs:OGC:1.3:CRS84"'
        written += f'<place name="{name}"><Polygon {crs}>{polygon}</Polygon></place>'
    relation = None if cut else random.choice([None, None, "intersects", "within", "crosses"])

    def groups(thing, shape):
        found = {}
        for key in ("a", "b", "c", "ab", ALL):
            outlines = [places[name] for name in ("abc" if key == ALL else key)]
            own = shape if relation else thing.geometry.point_on_surface()
            if cut:
                found[key] = _cut(shape, shapely.union_all(outlines))
            elif any(getattr(own, relation or "intersects")(outline) for outline in outlines):
                found[key] = shape
        return {key: part for key, part in found.items() if part}

    return "byObjects", f'relation="{relation}"' if relation else f'cut="{cut}"', written, groups


def _with_total(groups, total):
    def all_groups(thing, shape):
        found = groups(thing, shape)
        found = {ALL: shape, **found} if found else found
        return {key: part for key, part in found.items() if total or key != ALL}

    return all_groups


def random_summary(random, place, things):
    """Return AWQL, and the figures that it must give for each group that is not empty."""
    types = random.choice([[], [], ["Building"], ["PointOfInterest"], ["Shop", "Street"]])
    conditions = [oracle.random_condition(random, place, things) for _ in range(random.choice([0, 1, 1, 2]))]
    found = [t for t in things if (not types or t.classes & set(types)) and all(test(t) for _, test in conditions)]
    ground = random.random() < 0.25
    cut = ground or random.random() < 0.3
    spatial = random.choice([_by_grid(random, cut), _by_places(random, place, cut)])
    text, groupings = "", []
    for at, (name, attributes, content, groups) in enumerate(
        random.sample([_by_name(random), _by_rank(random), spatial], random.choice([0, 1, 1, 2, 2]))
    ):
        total = random.random() < 0.4
        text += f'<{name} as="k{at}" total="{total}" {attributes}>{content}</{name}>'
        groupings.append(_with_total(groups, total))
    text += "<count/>" + "".join(f'<{one} attribute="rank"/>' for one in ("count", "sum", "min", "max", "mean"))
    text += '<sum of="area"/><max of="length"/>' + "<ground/>" * ground
    where = f"<where>{''.join(written for written, _ in conditions)}</where>"
    return f'<summarize type="{" ".join(types)}">{where}{text}</summarize>', _groups(found, groupings, ground)


def _groups(things, groupings, ground):
    members = defaultdict(list)
    for thing in things:
        parts = {(): thing.geometry}
        for groups in groupings:
            parts = {(*key, own): part for key, shape in parts.items() for own, part in groups(thing, shape).items()}
        for key, part in parts.items():
            members[key].append((thing, part))
    return {key: _figures(own, ground) for key, own in members.items()}


def _figures(members, ground):
    ranked = [(thing.attributes["rank"], thing.geometry, part) for thing, part in members if "rank" in thing.attributes]
    ranks, parts = [rank for rank, _, _ in ranked], [part for _, part in members]

    def size(shape):
        return area_m2(shape) or length_m(shape) or 1

    figures = {
        "count": len(members),
        "count_rank": len(ranks),
        "sum_rank": sum(rank * (1 if part is whole else size(part) / size(whole)) for rank, whole, part in ranked),
        "min_rank": min(ranks, default=None),
        "max_rank": max(ranks, default=None),
        "mean_rank": sum(ranks) / len(ranks) if ranks else None,
        "sum_area_m2": sum(filter(None, map(area_m2, parts))),
        "max_length_m": max(filter(None, map(length_m, parts)), default=None),
    }
    return figures | ({"ground_m2": area_m2(shapely.union_all([p for p in parts if p.area])) or 0} if ground else {})


def assert_same(report, expected, context=""):
    found = {}
    for row in report.rows:
        names = [name for name in ("k0", "k1") if name in row or name in row.get("total_over", "")]
        key = tuple((v["west"], v["south"]) if isinstance(v := row.get(name, ALL), dict) else v for name in names)
        assert key not in found, context
        if row["count"]:
            found[key] = row
    assert report.complete, context
    assert found.keys() == expected.keys(), context
    for key, figures in expected.items():
        assert found[key]["count"] == figures["count"], context
        for name, value in figures.items():
            close = None if value is None else pytest.approx(value, rel=2e-4, abs=0.02)
            assert found[key][name] == close, (key, name, context)
