"""CSV files and workbooks as people save them."""

from datetime import date

import openpyxl
import pytest
import shapely

from awm.errors import BadInput
from tests.support.files import read, written

CLEAN = """id,name,postcode,opened,revenue,lat,lon
a,Café Töölö,00100,2021-03-04,1234.5,60.5,24.25
b,"Müller, Söhne",33100,2019-11-25,-99.25,61.25,-23.75
"""
EXPECTED = {
    "a": ("POINT (24.25 60.5)", ["a", "Café Töölö", "00100", "2021-03-04", 1234.5]),
    "b": ("POINT (-23.75 61.25)", ["b", "Müller, Söhne", "33100", "2019-11-25", -99.25]),
}
GERMAN = """id;name;postcode;opened;revenue;Breitengrad;Längengrad
a;Café Töölö;00100;4.3.2021;1.234,5;60,5;24,25
b;Müller, Söhne;33100;25.11.2019;−99,25;61,25;-23,75
"""


def changed(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def content(records):
    return {own_id: (record.geometry.wkt, list(record.attributes.values())) for own_id, record in records.items()}


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "mac-roman")
    },
    "a stray byte": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "German": GERMAN,
    "a hint for Excel": "sep=;\r\n" + GERMAN.replace("\n", "\r\n"),
    "tabs": GERMAN.replace(";", "\t"),
    "old line ends": changed("\n", "\r"),
    "a title and empty rows": "Shops, by revenue\n,,,\n\n" + changed("\nb,", "\n,,,,,,\n\nb,"),
    "a repeated header": changed("\nb,", "\n" + CLEAN.splitlines()[0] + "\nb,"),
    "units and totals": changed("lon\n", "lon\n,,,date,EUR,deg,deg\n") + "Total,,,,1135.25,121.75,0.5\n",
    "capitals": changed("lat,lon", " LATITUDE (deg), Longitude (deg)"),
    "prefixes": changed("lat,lon", "stop_lat,stop_lon"),
    "x and y": changed("lat,lon", "Y,X"),
    "month first": changed("2021-03-04", "3/4/2021", "2019-11-25", "11/25/2019"),
    "day first": changed("2021-03-04", "04/03/21", "2019-11-25", "25/11/19"),
    "month names": changed("2021-03-04", "4 Mar 2021", "2019-11-25", '"November 25, 2019"'),
    "guarded zeros": changed("00100", '="00100"'),
    "accounting": changed("1234.5", '"1,234.5"', "-99.25", "(99.25)"),
    "minutes": changed("60.5,24.25", "60°30′N,24°15′0″E", "61.25,-23.75", "N 61 15,23°45'W"),
    "one column": changed("lat,lon", "Geo Point", "60.5,24.25", '"60.5, 24.25"', "61.25,-23.75", '"61.25,-23.75"'),
    "WKT": changed("lat,lon", "the_geom", "60.5,24.25", "point(24.25 60.5)", "61.25,-23.75", "POINT (-23.75 61.25)"),
    "PostGIS": changed(
        *("lat,lon", "where", "60.5,24.25", "SRID=4326;POINT(24.25 60.5)"),
        *("61.25,-23.75", shapely.Point(-23.75, 61.25).wkb_hex),
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_result(tmp_path, way):
    assert content(read(written(tmp_path, "shops.csv", SAVED[way]))[0]) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["São Paulo", "Zürich", "Besançon", "Tromsø", "L’Aquila"]),
        ("cp1250", ["Łódź", "Gdańsk", "Białystok"]),
        ("cp1250", ["Plzeň", "Přerov", "České Budějovice"]),
        ("cp1251", ["Москва", "Новосибирск"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη"]),
        ("cp1254", ["Şanlıurfa", "Muğla", "Çeşme"]),
        ("cp932", ["東京都千代田区", "さっぽろ駅", "大阪市北区", "みなとみらい"]),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_told(tmp_path, encoding, names):
    path = written(tmp_path, "towns.csv", "name,lat,lon\n" + "".join(f"{name},1,2\n" for name in names), encoding)
    records, report = read(path)
    assert [record.attributes["name"] for record in records.values()] == names
    assert f"read as {encoding}" in report.warnings[0] and "--encoding" in report.warnings[0]
    assert read(path, encoding=encoding)[1].warnings == []


@pytest.mark.parametrize(
    ("cell", "message", "flags", "value"),
    [
        ("01/02/2024", "2024-02-01 or 2024-01-02; .* --date-order", {"date_order": "mdy"}, "2024-01-02"),
        ("1.234", "1.234 or 1234; .* --decimal", {"decimal": ","}, 1234),
    ],
)
def test_what_is_ambiguous_names_the_cell_and_the_flag_that_settles_it(tmp_path, cell, message, flags, value):
    path = written(tmp_path, "t.csv", f"v;lat;lon\n{cell};1;2\n")
    with pytest.raises(BadInput, match=f"line 2: '{cell}' in column 'v' of t.csv may mean {message}"):
        read(path)
    assert read(path, **flags)[0]["2"].attributes == {"v": value}


def test_the_coordinates_tell_the_decimal_mark_and_codes_stay_text(tmp_path):
    text = "v;PLZ;key;tel;long;lat;lon\n1.234;10115;007;+4930;12345678901234567;1,5;2,5\n2;20095;12;4940;1;1;2\n"
    path = written(tmp_path, "t.csv", text.replace("long;", "ref;"))
    assert read(path)[0]["2"].attributes == {
        "v": 1234,
        "PLZ": "10115",
        "key": "007",
        "tel": "+4930",
        "ref": "12345678901234567",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,street\na,b\n", "no columns for latitude and longitude.* name, street.* --mapping"),
        ("x,y\n385701,6672127\n", "names no coordinate system.* --crs"),
        ("name,lat,lon\na,60,17,24,94\n", "line 2: .* 5 cells in this row and 3 in its header"),
        ('name,lat,lon\n"a,60,24\nb,61,25\n', "line 2: .* quote that is never closed"),
        ("name,lat,lon\na,,\nb,north,1\n", r"nothing could be loaded .* unreadable \(line 2, line 3\)"),
        ("\n\n", "is empty"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        read(written(tmp_path, "t.csv", text))


def test_a_list_of_lines_is_no_decimal_number(tmp_path):
    records, _ = read(written(tmp_path, "t.csv", 'lines,lat,lon\n"4,10",60.17,24.94\n'))
    assert records["2"].attributes == {"lines": "4,10"}


def test_a_grid_is_read_with_its_system(tmp_path):
    text = "Lat;Lon;Easting;Northing\n60;25;385 700,5;6 672 127\n"
    records, _ = read(written(tmp_path, "t.csv", text), crs="EPSG:3067")
    assert records["2"].geometry.distance(shapely.Point(24.94, 60.17)) < 1e-4


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Shops")
    for row in (["Shops in 2024"], [], CLEAN.splitlines()[0].split(",")):
        sheet.append(row)
    sheet.append(["a", "Café Töölö ", 100, date(2021, 3, 4), 1234.5, 60.5, 24.25])
    sheet.append(["b", "Müller, Söhne", 33100, "25.11.2019", "-99,25", "61,25", -23.75])
    sheet["C4"].number_format = "00000"
    book.save(tmp_path / "shops.xlsx")
    records, report = read(tmp_path / "shops.xlsx")
    assert content(records) == EXPECTED and records["a"].class_path == "StaticObject/Shops"
    assert report.warnings == ["sheet 'Sheet' of shops.xlsx has no coordinates, and was not read"]


@pytest.mark.parametrize("name", ["远洋一号", "王伟"])
def test_a_short_chinese_name_is_not_taken_for_korean(tmp_path, name):
    records, _ = read(written(tmp_path, "a.csv", f"name,lat,lon\n{name},1,2\n", "gbk"))
    assert [record.attributes["name"] for record in records.values()] == [name]
