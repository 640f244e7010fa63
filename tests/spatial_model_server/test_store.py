"""The SQLite store as a Source."""

import sqlite3
from contextlib import closing
from random import Random

import pytest
from shapely import Point

from awm.errors import BadInput, Conflict, Forbidden
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from spatial_model_server.source import StoreSource
from spatial_model_server.stores import extents, sqlite_snapshot
from spatial_model_server.stores.sqlite import SqliteStore
from tests.support import oracle
from tests.support.source_contract import SourceContract
from tests.support.worlds import fill, ids, run, store_source


class TestSqliteStore(SourceContract):
    @pytest.fixture(params=["one batch", "many batches", "tail of the index"])
    def make(self, tmp_path, request, monkeypatch):
        if request.param == "many batches":
            monkeypatch.setattr(sqlite_snapshot, "_SMALLEST_BATCH", 2)
            monkeypatch.setattr(sqlite_snapshot, "_LARGEST_BATCH", 7)

        async def make(records):
            source = store_source(tmp_path, "city", records)
            if request.param == "tail of the index":
                await source.describe()
                fill(source.store, records)
            return source, "nexus:city/main/"

        return make


@pytest.fixture
def shops(tmp_path):
    records = [Record(f"s{n}", "Shop", Point(10 + n, 60), {"name": f"Shop {n}", "size": n}) for n in range(3)]
    return store_source(tmp_path, "shops", records, writes=WritePolicy())


async def test_an_update_keeps_types_and_the_other_attributes(shops):
    changes = '<set attribute="size">7</set><set attribute="level">2</set><set attribute="code">007</set>'
    await run(shops, f'<update><where><id>s0</id></where>{changes}<unset attribute="name"/></update>')
    objects = (await run(shops, "<select/>")).objects
    assert objects.attributes.tolist()[:2] == [{"size": 7, "level": 2, "code": "007"}, {"name": "Shop 1", "size": 1}]


@pytest.mark.parametrize(
    ("awql", "error", "message"),
    [
        ('<update><where/><set attribute="level">high</set></update>', BadInput, "'level' must be of type number"),
        (
            '<insert><Shop id="n"><geometry><point>1 1</point></geometry></Shop>'
            '<Shop id="s1"><geometry><point>1 1</point></geometry></Shop></insert>',
            Conflict,
            "already holds an object with the id 's1'",
        ),
        (
            "<insert><NavigationEdge><geometry><point>1 1</point></geometry></NavigationEdge></insert>",
            BadInput,
            "needs the attribute 'fromNode'",
        ),
        (
            '<insert><Shop id="n"><geometry><Point><pos>1 91</pos></Point></geometry></Shop></insert>',
            BadInput,
            "outside longitude and latitude",
        ),
    ],
)
async def test_a_bad_write_changes_nothing(shops, awql, error, message):
    before = await shops.describe(), list((await run(shops, "<select/>")).objects)
    with pytest.raises(error, match=message):
        await run(shops, awql)
    assert (await shops.describe(), list((await run(shops, "<select/>")).objects)) == before


async def test_a_server_is_read_only_unless_told_otherwise(shops):
    with pytest.raises(Forbidden, match="read-only"):
        await run(StoreSource(shops.store, "shops"), "<delete><where/></delete>")


async def test_areas_change_apart_and_another_process_is_noticed(shops, tmp_path):
    (before,) = (await shops.describe()).areas
    with closing(SqliteStore(tmp_path / "shops.nexus")) as loader:
        fill(loader, [Record("s0", "Museum", Point(1, 1), {})], "annex")
    annex, main = (await shops.describe()).areas
    assert main == before and list(annex.classes) == ["Museum"]
    assert await ids(shops, "<select><where><id>s0</id></where></select>") == ["s0", "s0"]


async def test_random_writes_leave_what_a_dictionary_would(tmp_path, monkeypatch):
    monkeypatch.setattr(extents, "_LONGEST_TAIL", 9)
    random, expected = Random(5), {}
    source = store_source(tmp_path, "s", writes=WritePolicy())
    for _ in range(120):
        own, lon = f"p{random.randrange(25)}", random.randrange(100)
        place, where = f"<geometry><point>{lon} 0</point></geometry>", f"<where><id>{own}</id></where>"
        if own in expected and random.random() < 0.4:
            await run(source, f"<delete>{where}</delete>")
            del expected[own]
        else:
            insert = f'<insert><PostIt id="{own}">{place}</PostIt></insert>'
            await run(source, f"<update>{where}{place}</update>" if own in expected else insert)
            expected[own] = lon
        found = await ids(source, "<select><where><intersects><box>0 -1 50 1</box></intersects></where></select>")
        assert found == sorted(own for own, lon in expected.items() if lon <= 50)
    assert (await source.describe()).areas[0].classes["PostIt"].count == len(expected)


def test_a_newer_format_or_another_file_is_refused(tmp_path):
    SqliteStore(tmp_path / "new.nexus").close()
    for name, change in (("new", "PRAGMA user_version = 99"), ("other", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / f"{name}.nexus")) as db:
            db.execute(change)
    (tmp_path / "text.nexus").write_text("not a database at all" * 100)
    for name, message in (("new", "format version 99"), ("other", "not a Nexus store"), ("text", "not a Nexus")):
        with pytest.raises(BadInput, match=message):
            SqliteStore(tmp_path / f"{name}.nexus")


async def test_the_oracle_notices_a_wrong_answer(tmp_path):
    records = oracle.random_records(Random(1), "helsinki", 5)
    objects = (await run(store_source(tmp_path, "s", records[:4]), "<select/>")).objects
    with pytest.raises(AssertionError):
        oracle.assert_same(objects, [oracle.thing(f"nexus:s/main/{r.id}", r) for r in records])
