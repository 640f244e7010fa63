"""What fuzzing has found, each with the right outcome."""

import json
import sqlite3
import sys
from contextlib import closing

import pytest

from awm.errors import BadInput, SourceFailed
from awm.formats import fixes, xml
from awm.formats.awql_reader import read_query
from awm.formats.description import read_description
from awm.formats.reports import write_report
from awm.model.reports import Report
from tests.fuzz.documents import town
from tests.support.worlds import run, store_source


def nest(depth):
    return "[" * depth + "]" * depth


@pytest.mark.parametrize("part", [b'"version": "\xcb"', b'"shape": {"type": "\xcbPoint"}'])
def test_a_description_that_is_not_utf8_is_refused(part):
    with pytest.raises(BadInput, match="cannot be read"):
        read_description(b'{"name": "a", "areas": [{"name": "b", %b}]}' % part)


@pytest.mark.parametrize(
    "awql",
    [
        '<update><where/><set attribute="odd" type="json">{}</set></update>',
        '<insert><PostIt><odd type="json">{}</odd><geometry><point>1 2</point></geometry></PostIt></insert>',
    ],
)
def test_a_value_is_not_stored_if_it_is_nested_too_deep(awql):
    assert read_query(awql.format(nest(100)).encode())
    with pytest.raises(BadInput, match="attribute 'odd' is nested more than 100 deep"):
        read_query(awql.format(nest(101)).encode())


@pytest.mark.parametrize("key", ["id", "lon", "odd"])
def test_a_fix_is_refused_at_every_depth_up_to_the_end_of_the_stack(key):
    for depth in range(101, sys.getrecursionlimit()):
        with pytest.raises(BadInput, match=r"nested|not JSON"):
            fixes.read_json(f'{{"id": "a", "lon": 1, "lat": 2, "{key}": {nest(depth)}}}'.encode())


def test_a_deep_value_from_a_file_is_written_whole_in_a_report():
    root = xml.parse(write_report(Report("rows", [{"odd": json.loads(nest(700))}], ()), "awml")[0])
    *outer, innermost = root.iter("{*}value")
    assert innermost.text == nest(700 - len(outer))


@pytest.mark.parametrize("form", ["json", "geojson", "csv", "awml"])
def test_a_value_as_deep_as_the_stack_is_named_as_the_cause(form):
    value = {}
    for _ in range(sys.getrecursionlimit()):
        value = {"a": value}
    with pytest.raises(SourceFailed, match="nested too deep"):
        write_report(Report("rows", [value], ()), form)


@pytest.mark.parametrize("damage", ["DROP TABLE {}", "ALTER TABLE {} RENAME COLUMN name TO other"])
async def test_a_store_that_lacks_a_part_is_called_damaged(tmp_path, damage):
    source = store_source(tmp_path, "city", list(town()))
    with closing(sqlite3.connect(tmp_path / "city.nexus")) as db:
        db.execute(damage.format("areas"))
    with pytest.raises(BadInput, match=r"city\.nexus is damaged"):
        await run(source, "<select/>")
