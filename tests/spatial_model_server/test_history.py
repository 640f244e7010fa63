import asyncio
import random
import time
from contextlib import closing

import pytest

from awm.errors import BadInput, Conflict, SourceFailed
from awm.formats.awql_reader import read_query
from awm.model.areas import WritePolicy
from awm.query.evaluation import scan_for
from awm.time.instants import iso
from awm.versions.allen import RELATIONS, UNIONS
from spatial_model_server.source import StoreSource
from spatial_model_server.stores import sqlite_transaction
from spatial_model_server.stores.sqlite import SqliteStore
from tests.support.store_contract import StoreContract, delete, history, insert, names, now, rename, shop
from tests.support.worlds import fill, ids, run


@pytest.fixture
def store(tmp_path):
    with closing(SqliteStore(tmp_path / "store.nexus")) as opened:
        yield opened


@pytest.fixture
def source(store):
    return StoreSource(store, "s", writes=WritePolicy())


class TestSqliteStore(StoreContract):
    pass


async def test_a_dated_delete_ends_an_object_and_keeps_its_past(source):
    await run(source, insert("a", "Bakery", validFrom="1952"))
    await run(source, rename("a", "Café", 'validFrom="1990-05-01"'))
    await run(source, delete("a", 'validFrom="2020"'))
    assert await names(source) == await names(source, 'validAt="1951"') == await names(source, 'validAt="2020"') == {}
    assert await names(source, 'validAt="1990-04-30"') == {"a": "Bakery"}
    assert await names(source, 'validAt="1990-05-01"') == {"a": "Café"}
    assert [row["validTo"] for row in await history(source, head='knownAt="now"')] == [
        "1990-05-01T00:00:00Z",
        "2020-01-01T00:00:00Z",
    ]
    with pytest.raises(Conflict, match="in an earlier period"):
        await run(source, insert("a"))
    await run(source, insert("a", "Bar", validFrom="2022"))
    assert await names(source) == {"a": "Bar"}


async def test_changes_that_are_dated_ahead_take_effect_on_time(source):
    fill(source.store, [shop("a"), shop("b")])
    soon_s = time.time() + 1.5
    await run(source, rename("a", "new", f'validFrom="{iso(soon_s)}"'))
    await run(source, delete("b", f'validFrom="{iso(soon_s)}"'))
    await run(source, rename("a", "last", 'validFrom="2999"'))
    assert await names(source) == {"a": "old", "b": "old"}
    await asyncio.sleep(soon_s - time.time() + 0.01)
    assert await names(source) == {"a": "new"}
    assert await names(source, 'validAt="2000"') == {"a": "old", "b": "old"}
    assert iso((await source.describe()).areas[0].history.turn_s) == "2999-01-01T00:00:00Z"


async def test_versions_expire_without_any_further_write(source):
    fill(source.store, [shop("a")], keep_history="0.1s")
    before = now()
    await run(source, delete("a"))
    await asyncio.sleep(1.15)
    assert await history(source) == []
    with pytest.raises(SourceFailed, match="has no record"):
        await run(source, f'<select knownAt="{before}" strict="true"/>')


async def test_history_stays_in_order_when_the_clock_is_set_back(source, monkeypatch):
    await run(source, insert("a", "first"))
    monkeypatch.setattr(sqlite_transaction, "time", lambda: 1e9)
    await run(source, rename("a", "second"))
    first, second = await history(source)
    assert (first["properties"], first["knownTo"]) == ({"name": "first"}, second["knownFrom"])


async def test_rows_of_one_id_become_periods_and_a_reload_keeps_no_copies(source):
    rows = [
        shop("a", "middle", start=1950, end="2000-06"),
        shop("a", "last", start="2000-06", end="9999-12-31"),
        shop("a", "first", start="", end="19500101"),
        shop("a", "clash", start=1960, end=1970),
        shop("b", "vague", start="long ago"),
    ]
    for _ in range(2):
        loaded = fill(source.store, rows, valid_from="start", valid_to="end")
    assert (loaded.other_periods, len(loaded.report.repaired.lines()), len(await history(source))) == (2, 2, 5)
    assert await names(source) == {"a": "last", "a.2": "clash", "b": "vague"}
    assert await names(source, 'validAt="1949"') == {"a": "first", "b": "vague"}
    before = now()
    fill(source.store, [shop("a", "only")], valid_from="2024-01-01")
    assert await names(source, 'validAt="1949"') == {}
    assert await names(source, f'validAt="1999" knownAt="{before}"') == {"a": "middle", "b": "vague"}
    with pytest.raises(BadInput, match=r"no object has the attribute 'strat'.*did you mean 'start'"):
        fill(source.store, rows, valid_from="strat")


@pytest.mark.parametrize(
    ("request_text", "message"),
    [
        (insert("x", validFrom="soon"), "must be a date or a time"),
        (insert("x", validFrom="2001", validTo="2000"), "ends before it starts"),
        (delete("a", 'validFrom="2001" validTo="2001"'), "must be later"),
        (rename("a", "2000", 'validFrom="2001"').replace('"name"', '"validTo"'), "itself dated"),
        (delete("a", 'key=""'), "1 to 200"),
        ('<select validAt="yesterday"/>', "validAt must be an ISO 8601 time"),
        ('<select knownAt="12345"/>', "knownAt must be"),
        ('<history cursor="e30"/>', "cursor"),
        ('<select><where><period relation="durring" from="2000"/></where></select>', "did you mean 'during'"),
        ("<select><where><period/></where></select>", "needs the attribute 'from'"),
        ('<select><where><period calendar="weekend" from="2000"/></where></select>', "both from and to"),
    ],
)
async def test_a_bad_time_is_named(source, request_text, message):
    with pytest.raises(BadInput, match=message):
        await run(source, request_text)


async def test_the_index_of_periods_lists_every_match_and_few_others(source):
    rng, day = random.Random(1), lambda n: iso(1_577_836_800 + n * 86_400)
    starts = [rng.randrange(400) for _ in range(1500)]
    records = [
        shop(str(n), validFrom=day(at), validTo=day(at + rng.choice([0, 1, 5, 10, 40]))) for n, at in enumerate(starts)
    ]
    records += [shop("open", validFrom=day(3)), shop("ever", validTo=day(205)), shop("undated")]
    fill(source.store, records)
    everything = (await run(source, "<select/>")).objects
    for calendar in ("", 'calendar="weekend"'):
        for relation in (*RELATIONS, *UNIONS):
            period = (
                f'<period relation="{relation}" from="{day(200)}" to="{day(230 if calendar else 210)}" {calendar}/>'
            )
            query = read_query((text := f"<select><where>{period}</where></select>").encode())
            expected = [own.rpartition("/")[2] for own in everything.locators[query.where.matches(everything)]]
            assert await ids(source, text) == expected
            with source.store.reading("s") as snapshot:
                listed = sum(map(len, snapshot.scan(scan_for(query, ()))))
            assert listed <= len(expected) + (250 if calendar else 80)
