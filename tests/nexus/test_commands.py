"""The command line, without a network."""

import io
import json
import signal
import socket
import sys

import pytest

from nexus import cli
from nexus.commands.table import print_table
from tests.support.processes import ask, nexus
from tests.support.specimens import RECORDS
from tests.support.worlds import geojson_file


def test_a_file_comes_back_from_a_store_as_it_went_in(tmp_path):
    file, store = geojson_file(tmp_path / "things.geojson", RECORDS), tmp_path / "city.nexus"
    loaded = nexus("load", file, "--store", store)
    assert "Loaded 7 objects into area 'things'" in loaded.stderr and loaded.stdout == ""
    features = json.loads(nexus("query", store, "--format", "geojson").stdout)["features"]
    found = {f["representations"][0]["id"]: f["properties"] for f in features}
    assert found == {record.id: record.attributes for record in RECORDS}
    nearest = nexus("query", store, "--near", "24.94,60.17", "--k", "3", "--limit", "1", "--type", "Restaurant,Street")
    assert nearest.stdout.count("nexus:city/things/") == 1 and "More objects match" in nearest.stderr


def test_reports_say_when_they_are_cut_and_the_past_can_be_asked_for(tmp_path):
    file, store = geojson_file(tmp_path / "things.geojson", RECORDS), tmp_path / "city.nexus"
    nexus("load", file, "--store", store)
    assert nexus("query", store, "-", stdin="<summarize><count/></summarize>").stdout.split() == ["count", "7"]
    cut = nexus("query", store, "-", "--format", "csv", stdin='<history limit="2"/>')
    assert cut.stdout.count("nexus:city/things/") == 2 and "More rows follow" in cut.stderr
    assert json.loads(nexus("query", store, "--known-at", "2020", "--format", "json").stdout)["features"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("query missing.geojson", "there is no file missing.geojson"),
        ("query missing.nexus", "there is no store missing.nexus"),
        ("query good.geojson missing.xml", "missing.xml: No such file"),
        ("query good.geojson --bbox 1,2,3", "a box is 4 numbers"),
        ("query good.geojson good.geojson", "good.geojson: line 1: "),
        ("query good.geojson <select/>", "from a file or from standard input"),
        ("query 127.0.0.1:8000", "as in http://127.0.0.1:8000"),
        ("node --replica", "needs --register"),
        ("query good.geojson --k 3", "needs --near"),
        ("load good.geojson broken.geojson --store new.nexus", "line 1: broken.geojson is not valid JSON"),
        ("load good.geojson --store new.nexus --type Buildings", "did you mean 'Building'"),
        ("load good.geojson --store broken.geojson", "not a Nexus"),
        ("load good.geojson --store .", "is a folder"),
        ("query good.geojson --encoding klingon", "unknown encoding 'klingon'"),
        ("serve good.geojson --port 0 --register nowhere", "not a service's address"),
    ],
)
def test_a_failure_is_one_message_and_leaves_nothing_behind(tmp_path, arguments, message):
    geojson_file(tmp_path / "good.geojson", RECORDS)
    (tmp_path / "broken.geojson").write_text('{"type": "Feature", ')
    done = nexus(*arguments.split(), check=False, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr.splitlines()[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken.geojson", "good.geojson"]


def test_a_served_table_takes_a_mapping_and_tells_what_it_did(tmp_path, services):
    (tmp_path / "shops.csv").write_bytes("Nimi;Itä;Pohj\nTöölö;385700,42;6672126,74\nMuu;;\n".encode("cp1252"))
    (tmp_path / "m.toml").write_text('class = "Shop"\nx = "Itä"\ny = "Pohj"\nattributes.name = "Nimi"', "utf-8")
    flags = (tmp_path / "shops.csv", "--crs", "EPSG:3067", "--mapping", tmp_path / "m.toml")
    (shop,) = ask(services.start("serve", *flags).url, '<select type="Shop"/>')["features"]
    assert shop["properties"] == {"name": "Töölö"}
    assert shop["geometry"]["coordinates"] == pytest.approx([24.94, 60.17])
    assert nexus("query", *flags).stderr.splitlines()[:5] == [
        "Loaded 1 object into area 'shops'",
        "  classes   1 Shop",
        "  CRS       EPSG:3067",
        "  extent    24.94000 60.17000 24.94000 60.17000",
        "  skipped   1: coordinates missing or unreadable (line 3)",
    ]


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1 port {port}" in nexus("demo", "--port", port, check=False).stderr


def test_a_table_reaches_a_terminal_that_lacks_its_letters(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    run_main(monkeypatch, lambda: print_table(None, [["Töölö"]]))
    assert terminal.buffer.getvalue() == b"T??l?\n"


def test_a_fault_of_our_own_is_one_message_too_unless_its_stack_is_asked_for(monkeypatch):
    with pytest.raises(SystemExit, match=r"nexus: ZeroDivisionError.* a fault in Nexus; NEXUS_LOG_LEVEL=debug"):
        run_main(monkeypatch, lambda: 1 / 0)
    monkeypatch.setenv("NEXUS_LOG_LEVEL", "debug")
    with pytest.raises(ZeroDivisionError):
        run_main(monkeypatch, lambda: 1 / 0)


def run_main(monkeypatch, command):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(cli, "app", lambda prog_name: command())
    cli.main()
