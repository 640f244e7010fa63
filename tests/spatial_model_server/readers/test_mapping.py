"""Mappings from a file's own types and columns to the model."""

import pytest

from awm.errors import BadInput
from awm.model.classes import class_path, standard_of
from spatial_model_server.readers.mapping import built_in
from tests.support.files import collection, feature, point, read, written

TABLE = "Nr;Nimi;Tyyppi;Kerros;Koodi;Itä;Pohj\n1.10;1894;kahvila;2;12;24,9;60,1\n1.1;Ateneum;Museo;ylin;13;25;60\n"
MAPPING = """
class = "PointOfInterest"
id = "Nr"
x = "Itä"
y = "pohj"
text = ["Koodi"]
class_column = "Tyyppi"
classes = { kahvila = "Restaurant/Cafe", museo = "Museum" }
attributes = { name = "NIMI", level = ["Taso", "Kerros"] }
"""
TYPES = collection(
    feature("a", point(1, 2), "<label>K 7</label>", "CadastralParcel"),
    feature("b", point(1, 2), "<HEIGHT>7.5</HEIGHT><LEVEL>3</LEVEL><Nom>Tour</Nom>", "Bâtiment"),
)


def test_a_mapping_names_classes_ids_coordinates_and_attributes(tmp_path):
    cafe, museum = read(written(tmp_path, "t.csv", TABLE), mapping=MAPPING)[0].values()
    assert (cafe.id, cafe.class_path, cafe.geometry.wkt) == ("1.10", "Restaurant/Cafe", "POINT (24.9 60.1)")
    assert cafe.attributes == {"name": "1894", "level": 2, "Nr": "1.10", "Tyyppi": "kahvila", "Koodi": "12"}
    assert (museum.id, museum.class_path, museum.attributes["Kerros"]) == ("1.1", "Museum", "ylin")
    assert "level" not in museum.attributes


def test_a_type_becomes_an_extended_class_below_what_is_known_of_it(tmp_path):
    path = written(tmp_path, "t.gml", TYPES)
    parcel, tower = read(path)[0].values()
    assert (parcel.class_path, parcel.attributes) == ("Area/CadastralParcel", {"name": "K 7", "label": "K 7"})
    assert (tower.class_path, tower.attributes) == ("StaticObject/Batiment", {"HEIGHT": 7.5, "LEVEL": 3, "Nom": "Tour"})
    parcel, tower = read(path, mapping='[types."Bâtiment"]\nclass = "Building"\nattributes.name = "Nom"')[0].values()
    assert (parcel.class_path, tower.class_path) == ("Area/CadastralParcel", "Building")
    assert tower.attributes == {"name": "Tour", "height": 7.5, "HEIGHT": 7.5, "LEVEL": 3}


def test_one_class_for_several_types_draws_a_warning(tmp_path):
    _, report = read(written(tmp_path, "t.gml", TYPES), types="Building")
    assert report.loaded == {"Building": 2} and "--layer picks" in report.warnings[0]


def test_a_mapping_refines_openstreetmap_s(tmp_path):
    node = '<node id="1" lon="1" lat="2"><tag k="shop" v="kiosk"/><tag k="name:sv" v="Kiosken"/></node>'
    mapping = 'class_column = "shop"\nclasses.kiosk = "Shop/Kiosk"\nattributes.name = "name:sv"'
    records, _ = read(written(tmp_path, "t.osm", f'<osm version="0.6">{node}</osm>'), mapping=mapping)
    assert (records["node/1"].class_path, records["node/1"].attributes["name"]) == ("Shop/Kiosk", "Kiosken")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"NIMI"', '"Nimmi"', "names the column 'Nimmi', which t.csv lacks; did you mean 'Nimi'"),
        ('"pohj"', '"North"', "names the column 'North'"),
        ("class =", "klass =", "unknown key `klass`; the keys are class, id"),
        ('"Nr"', "3", "Expected `str | null`, got `int` - at `id`"),
        ('"Nr"', "Nr", r"mapping\.toml is not a mapping: .*line 3"),
        ('"Museum"', '"Art museum"', "cannot name a class"),
        ('y = "pohj"', "", "x and y go together"),
    ],
)
def test_a_slip_in_a_mapping_is_named(tmp_path, old, new, message):
    with pytest.raises(BadInput, match=message):
        read(written(tmp_path, "t.csv", TABLE), mapping=MAPPING.replace(old, new))


def test_the_built_in_mappings_fit_the_class_schema():
    for name, rule in built_in().items():
        path = class_path(name, rule.class_path or "StaticObject")
        assert rule.attributes.keys() <= standard_of(path).attributes.keys(), name
