"""Matching places."""

import pytest

from tests.support.sketches import house, on_globe, outcomes, place, same


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Café Élysée", "CAFE ELYSEE"),
        ("St. Mary's Church", "Saint Marys Church"),
        ("Ravintola Kosmos", "Kosmos Restaurant"),
        ("Hotel Torni", "Torni Hotel"),
        ("Bäckerei Müller", "Baeckerei Mueller"),
        ("Family Links", "Familylinks"),
        ("Natl Aviary", "National Aviary"),
        ("KFC", "Kentucky Fried Chicken"),
        ("7-Eleven", "Seven Eleven"),
        ("Pennzoil", "Penzoil"),
        ("Ekberg", "Ekberg (Bulevardi branch)"),
        ("Аптека Ригла", "Apteka Rigla"),
        ("Макдоналдс", "McDonald's"),
        ("Μουσείο Μπενάκη", "Benaki Museum"),
        ("スターバックス", "Starbucks"),
        ("北京饭店", "Beijing Fandian"),
        ("全聚德烤鸭店", "全聚德"),
        ("Din Tai Fung 鼎泰豐", "Din Tai Fung"),
        ("مطعم البيك", "مطعم البيك"),
        ("스타벅스", "Starbucks"),
    ],
)
def test_spellings_of_one_name(ours, theirs):
    assert same([place("a", 0, 0, ours)], [place("b", 15, 10, theirs)]) == {"a=b"}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Otaniemi Dorm (A)", "Otaniemi Dorm (B)"),
        ("Terminal 1", "Terminal 2"),
        ("Bouquet Gardens Block A", "Bouquet Gardens Block B"),
        ("Hotel Anna", "Hotel Arthur"),
        ("Pizzeria Roma", "Pizzeria Napoli"),
        ("Carnegie Library", "Carnegie Museum"),
        ("Burger King", "Smoothie King"),
        ("Аптека Ригла", "Аптека Столички"),
        ("中国银行", "中国邮政"),
        ("中国工商银行", "中国建设银行"),
        ("!!!", "???"),
    ],
)
def test_names_of_different_places(ours, theirs):
    assert same([place("a", 0, 0, ours)], [place("b", 15, 10, theirs)]) == set()


@pytest.mark.parametrize(
    "columns",
    [
        *({column: "Ekberg"} for column in ("NAME", "name:sv", "stop_name", "SchoolName")),
        {"alt_name": "X;Ekberg"},
        {"names": {"primary": "Ekberg"}},
    ],
)
def test_a_name_is_found_under_other_column_names(columns):
    theirs = place("b", 20, 0)._replace(attributes=columns)
    assert same([place("a", 0, 0, "Ekberg")], [theirs]) == {"a=b"}


def test_two_branches_of_a_chain_stay_two():
    a = [place("a1", 0, 0, "Starbucks"), place("a2", 90, 0, "Starbucks")]
    b = [place("b1", 12, 5, "Starbucks Coffee"), place("b2", 80, 9, "Starbucks Coffee")]
    assert same(a, b) == {"a1=b1", "a2=b2"}
    assert same(a, b[:1]) == {"a1=b1"}


def test_address_and_phone_decide_between_branches():
    ours = place("a", 0, 0, "Subway", street="Wood Street", houseNumber="401", phone="+1 412 555 0101")
    near = place("near", 30, 0, "Subway", address="414 Smithfield St", tel="(412) 555-0199")
    far = place("far", 0, 70, "Subway", address="401 Wood St, Suite 2", tel="(412) 555-0101")
    assert same([ours], [near, far]) == {"a=far"}
    assert same([ours], [near]) == set()


def test_a_distant_shop_of_the_same_name_is_doubtful():
    a, b = (on_globe([place(own, x, 0, "Alepa", "Shop")]) for own, x in (("a", 0), ("b", 200)))
    assert outcomes(a, b) == {("a", "b"): False}


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [("1900", "1901", False), ("A", "B", False), ("9", "12", False), ("1900", "1900", True), ("1900", "H77", True)],
)
def test_stops_of_one_name_differ_by_references_of_one_series(ours, theirs, expected):
    a, b = place("a", 0, 0, "Erottaja", "Station", ref=ours), place("b", 20, 0, "Erottaja", "Station", stop_code=theirs)
    assert bool(same([a], [b])) == expected


def test_a_stop_takes_no_second_partner_from_across_the_street():
    a, near, across = (place(f"at{x}", x, 0, "Erottaja", "Station") for x in (0, 3, 18))
    assert same([a], [near, across]) == {"at0=at3"}


def test_a_bus_stop_is_not_the_tram_stop_beside_it():
    a = [place("bus", 0, 0, "Kauppatori", kind="bus_stop"), place("a", 900, 0, kind="tram_stop")]
    b = [place("tram", 9, 0, "Kauppatori", kind="tram_stop"), place("b", 0, 900, kind="bus_stop")]
    assert outcomes(on_globe(a), on_globe(b)) == {("bus", "tram"): False}


def test_a_switchboard_does_not_make_two_places_one():
    def offices(*names):
        return [place(name, 9 * n, 0, f"Kela {name}", phone="020 692 200") for n, name in enumerate(names)]

    assert same(offices("Pensions", "Housing", "Students"), offices("Families", "Sickness", "Archive")) == set()


def test_a_court_is_not_the_park_that_it_is_named_after():
    park = house("park", 0, 0, 200, 200, "PointOfInterest", name="Mission Dolores Park", kind="park")
    court = place("court", 50, 50, "Mission Dolores Park Tennis Courts", kind="pitch")
    assert same([park, place("a", 900, 0, kind="pitch")], [court, place("b", 0, 900, kind="park")]) == set()


def test_addresses_differ_by_their_letters():
    ours = [place("a", 0, 0, street="Bulevardi", houseNumber="16a")]
    for number, expected in (("16A", {"a=b"}), ("16b", set())):
        assert same(ours, [place("b", 12, 0, street="Bulevardi", houseNumber=number)]) == expected


def test_shops_in_a_mall_stay_apart():
    def shops(names):
        return [place(name, 2 * n, 0, f"Forum {name}", "Shop", address="Kaivokatu 1") for n, name in enumerate(names)]

    assert same(shops(["Zara", "Nike", "Alko"]), shops(["Lidl", "Alko", "Ecco"])) == {"Alko=Alko"}


def test_a_point_fuses_with_a_building_only_if_it_names_it():
    inside = [place("museum", 5, 5, "Ateneum", "Museum"), place("cafe", 8, 8, "Ateneum Bistro Tablo", "Restaurant")]
    assert same(inside, [house("b", 0, 0, 40, 30, name="ATENEUM")]) == {"museum=b"}
    assert same(inside[1:], [house("b", 0, 0, 40, 30, name="ATENEUM")]) == set()
    assert same(inside, [house("b", 0, 0, 40, 30)]) == set()


def test_a_building_and_its_tenant_each_match_their_own():
    both = [house("walls", 0, 0, name="Kiasma"), place("museum", 5, 5, "Kiasma", "Museum")]
    assert same(both, both) == {"walls=walls", "museum=museum"}
    assert same(both, both[1:]) == {"museum=museum"}


def test_translated_names_match_by_phone():
    ours, theirs = place("a", 0, 0, "東京国立博物館", phone="03-3822-1111"), place("b", 9, 0, "National Museum")
    assert same([ours], [theirs]) == set()
    assert same([ours], [theirs._replace(attributes={**theirs.attributes, "phone": "+81 3 3822 1111"})]) == {"a=b"}


def test_nameless_points_match_where_both_sources_hold_the_same_ones():
    spots = [(0, 0), (7, 1), (30, 22), (55, -4), (61, 30), (90, 9), (14, 48), (70, 66)]
    a = [place(f"a{n}", x, y, kind="bench") for n, (x, y) in enumerate(spots)]
    b = [place(f"b{n}", x + 4, y + 1, kind="bench") for n, (x, y) in enumerate(spots)]
    assert same(a, b) == {f"a{n}=b{n}" for n in range(8)}
    assert same(a[::2], a[1::2]) == set()
    assert same(a, [one._replace(attributes={"kind": "waste_basket"}) for one in b]) == set()
