"""What holds for any objects, and accuracy on real ones."""

import numpy as np
import pytest
import shapely

from awm.model.objects import Objects, Record
from benchmarks.labelled import LabelledSet
from federation.homogenization.matching import LONGEST_REACH_M, compatible, match
from tests.support import needs
from tests.support.sketches import helsinki, house, line, on_globe, outcomes, place, resurveyed, same

ORIGINS = [(0, 0), (15.6, 78.2), (180, -16.8), (-179.9999, 65), (30, 20), (-70.6, -33.4), (10, 89.99)]


def town(east=0, north=0):
    return [
        house("house", east - 6, north - 4, 14, 9),
        line("street", (east - 80, north + 20), (east + 80, north + 25)),
        place("cafe", 2 * east - 2, north - 30, "Ekberg", "Restaurant"),
    ]


TOWN_PAIRS = {"house=house", "street=street", "cafe=cafe"}


@pytest.mark.parametrize("origin", ORIGINS)
def test_metres_are_metres_anywhere(origin):
    assert same(town(), town(3, 2), origin) == TOWN_PAIRS
    for apart_m, expected in ((245, {"a=b"}), (255, set())):
        a, b = ([place(own, x, 0, "Carnegie Mellon Arboretum")] for own, x in (("a", -100), ("b", apart_m - 100)))
        assert same(a, b, origin) == expected


def test_objects_may_be_spread_over_the_globe():
    def towns(*shift):
        named = (on_globe([one._replace(id=f"{one.id}{origin}") for one in town(*shift)], origin) for origin in ORIGINS)
        return Objects.concat(list(named))

    a = towns(0, 0)
    assert outcomes(a, towns(3, 2)) == {(own, own): True for own in a.locators}


def test_any_few_objects_can_be_matched():
    odd = [
        Record("tiny", "Street", shapely.LineString([(0, 0), (0.0004, 0)]), {"name": 7, "level": "1;2"}),
        Record("mixed", "Area", shapely.GeometryCollection([shapely.box(0, 0, 5, 5), shapely.Point(9, 9)]), {}),
        Record(
            "bits",
            "Street",
            shapely.GeometryCollection([shapely.LineString([(0, 9), (0, 39)]), shapely.Point(1, 1)]),
            {},
        ),
        Record("trees", "StaticObject", shapely.MultiPoint([(0, 0), (4, 4)]), {"name": ["Oak", None], "phone": {}}),
    ]
    for one in [*town(), *odd]:
        for other in [*town(), *odd]:
            assert same([one], [other]) == ({f"{one.id}={one.id}"} if one == other else set())
    without_geometry = Objects.of([Record("x", "Building", None, {})])
    assert outcomes(Objects.of([]), on_globe(town())) == outcomes(without_geometry, on_globe(town())) == {}


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("Building/House", "Building/Gebaeude", True),
        ("Restaurant/Pizzeria", "PointOfInterest", True),
        ("Museum", "Building", True),
        ("StaticObject/Hydrant", "StaticObject/hydrant", True),
        ("StaticObject/PowerLine", "StaticObject/Fence", False),
        ("StaticObject/city_buildings", "StaticObject/BuildingFootprints2024", True),
        ("StaticObject/gis_osm_buildings_a_free_1", "Building", True),
        ("StaticObject/POIs", "Restaurant", True),
        ("StaticObject/building_zones", "Building", False),
        ("StaticObject/roads_and_rivers", "Street", False),
        ("Waterway", "Building", False),
        ("Building", "Area", False),
        ("Street", "Railway", False),
        ("Restaurant", "Station", False),
        ("Vehicle", "Vehicle", False),
        ("PostIt", "PostIt", False),
        ("NavigationNode", "NavigationNode", False),
    ],
)
def test_only_compatible_classes_match(first, second, expected):
    assert compatible(first, second) == compatible(second, first) == expected
    assert bool(same([place("a", 0, 0, "Kiasma", first)], [place("b", 1, 0, "Kiasma", second)])) == expected


@pytest.fixture(scope="module")
def quarter():
    return [one for one in helsinki() if shapely.box(24.938, 60.169, 24.944, 60.1725).contains(one.geometry)]


def test_a_copy_matches_one_to_one(quarter):
    objects = Objects.of(quarter)
    assert len(objects) > 1000
    assert outcomes(objects, objects) == {(own, own): True for own in objects.locators}


def test_order_of_objects_and_of_sets_does_not_matter(quarter):
    a, b = Objects.of(quarter), Objects.of(resurveyed(quarter, (2, 1), 1.5))
    shuffled = (one.take(np.random.default_rng(2).permutation(len(one))) for one in (b, a))
    expected = outcomes(a, b)
    assert set(expected.values()) == {True, False}
    assert {(i, j): judged for (j, i), judged in outcomes(*shuffled).items()} == expected


@pytest.mark.parametrize("class_path", ["Building", "Railway", "Street"])
def test_helsinki_matches_a_second_survey(class_path):
    records = [one for one in helsinki() if one.class_path == class_path]
    b = Objects.of(resurveyed(records, (-5, 4), 0.7))
    found = [pair for pair, judged in outcomes(Objects.of(records), b).items() if judged]
    right = sum(second.startswith(f"{first}#") for first, second in found)
    assert right > 0.97 * len(found) and right > 0.965 * len(b)


def test_two_halves_of_one_street_network_are_not_fused():
    streets = [one for one in helsinki() if one.class_path == "Street"]
    assert match(Objects.of(streets[::2]), Objects.of(streets[1::2])).same.sum() < 0.01 * len(streets)


@pytest.mark.parametrize(
    ("name", "class_path", "least_precision", "least_f1"),
    [
        ("buildings_gov_msft", "Building", 0.98, 0.98),
        ("buildings_gov_osm", "Building", 0.98, 0.98),
        ("buildings_osm_msft", "Building", 0.98, 0.98),
        ("pois_pittsburgh_osm_foursquare", "PointOfInterest", 0.94, 0.905),
        ("poi_polygon_sf_osm_city", "PointOfInterest", 0.65, 0.6),
        ("rivers_haiti_cnigs_osm", "Waterway", 0.9, 0.93),
        ("roads_dc_gis_tiger_SILVER", "Street", 0.99, 0.97),
    ],
)
def test_accuracy_on_labelled_sets(name, class_path, least_precision, least_f1):
    labelled = LabelledSet(needs.shared(f"data/conflation/{name}"), class_path)
    accuracy = labelled.accuracy(match(labelled.a, labelled.b, LONGEST_REACH_M))
    assert accuracy.precision >= least_precision and accuracy.f1 >= least_f1
