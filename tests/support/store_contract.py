"""What every Store must do with time. A subclass gives the fixture `store`, which is empty."""

import asyncio
import math
import random
import time
from contextlib import closing
from dataclasses import replace

import pytest
from shapely import Point

from awm.errors import Conflict
from awm.formats.awql_reader import read_query
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.evaluation import Scan
from awm.time.instants import iso
from spatial_model_server.history import retention
from spatial_model_server.source import StoreSource
from spatial_model_server.stores.contract import Memo
from spatial_model_server.stores.copying import copy_store
from spatial_model_server.stores.sqlite import SqliteStore
from tests.support.worlds import fill, ids, run


def shop(own_id, name="old", lon=24.9, kind="Shop", **attributes):
    return Record(own_id, kind, Point(lon, 60.1), {"name": name, **attributes})


def insert(own_id, name="new", lon=24.9, head="", **times):
    dated = "".join(f"<{key}>{value}</{key}>" for key, value in times.items())
    geometry = f"<geometry><point>{lon} 60.1</point></geometry>"
    return f'<insert {head}><Shop id="{own_id}"><name>{name}</name>{dated}{geometry}</Shop></insert>'


def rename(own_id, name, head=""):
    return f'<update {head}><where><id>{own_id}</id></where><set attribute="name">{name}</set></update>'


def delete(own_id, head=""):
    return f"<delete {head}><where><id>{own_id}</id></where></delete>"


def now():
    time.sleep(0.002)
    moment = iso(time.time())
    time.sleep(0.002)
    return moment


async def names(source, head="", inside=""):
    answer = await run(source, f"<select {head}>{inside}</select>")
    assert answer.complete
    found = [(record.id.split("/", 2)[2], record.attributes["name"]) for record in answer.objects]
    assert len(dict(found)) == len(found)
    return dict(found)


async def history(source, inside="", head=""):
    return list((await run(source, f"<history {head}>{inside}</history>")).rows)


async def random_life(source, seed, steps=30):
    """Make dated and undated writes. Return, for moments between them, each id's name in each year."""
    rng, years, moments = random.Random(seed), range(2000, 2008), {}
    model = {}
    for step in range(steps):
        own, name = rng.choice("abcd"), f"n{step}"
        first, last = sorted(rng.sample(years[1:], 2))
        span = rng.choice([range(first, last), range(first, years.stop), range(years.start, last)])
        ends = {"validFrom": span.start, "validTo": span.stop}
        ends = {key: year for key, year in ends.items() if years.start < year < years.stop}
        head, held = " ".join(f'{key}="{year}"' for key, year in ends.items()), model.get(own, {})
        if not held.keys() & set(span):
            await run(source, insert(own, name, 24 + "abcd".index(own), **ends))
            model[own] = held | dict.fromkeys(span, name)
        elif rng.random() < 0.6:
            await run(source, rename(own, name, head))
            model[own] = {year: name if year in span else old for year, old in held.items()}
        else:
            await run(source, delete(own, head))
            model[own] = {year: old for year, old in held.items() if year not in span}
        by_year = {year: {key: held[year] for key, held in model.items() if year in held} for year in years}
        moments[now()] = (await names(source), by_year)
    return moments


async def check_life(source, moments, seed):
    rng = random.Random(seed)
    for moment, (present, by_year) in moments.items():
        assert await names(source, f'knownAt="{moment}" limit="2"') == present
        for year in rng.sample(sorted(by_year), 2):
            assert await names(source, f'knownAt="{moment}" validAt="{year}"') == by_year[year]
    for year, expected in by_year.items():
        assert await names(source, f'validAt="{year}-07-01" limit="1"') == expected


class StoreContract:
    @pytest.fixture
    def source(self, store):
        return StoreSource(store, "s", writes=WritePolicy())

    @pytest.mark.parametrize("seed", range(2))
    async def test_every_year_is_answered_as_it_was_known_at_every_moment(self, source, seed):
        await check_life(source, await random_life(source, seed), seed)

    async def test_updates_and_deletes_keep_the_earlier_versions(self, source):
        empty = now()
        fill(source.store, [shop("a"), shop("b c")])
        loaded = now()
        await run(source, rename("a", "new"))
        await run(source, rename("a", "new"))
        await run(source, delete("b c"))
        assert await names(source) == {"a": "new"}
        assert await names(source, f'knownAt="{loaded}"') == {"a": "old", "b%20c": "old"}
        assert await names(source, f'knownAt="{loaded}"', "<where><id>b c</id></where>") == {"b%20c": "old"}
        assert await names(source, f'knownAt="{empty}"') == {}
        first, second, gone = await history(source)
        assert [row["present"] for row in (first, second, gone)] == [False, True, False]
        assert first["knownTo"] == second["knownFrom"] < gone["knownTo"]
        assert await names(source, f'knownAt="{second["knownFrom"]}"') == {"a": "new", "b%20c": "old"}

    async def test_a_reload_keeps_only_what_it_changed(self, source):
        fill(source.store, [shop("same"), shop("renamed"), shop("moved"), shop("gone"), shop("reclassed")])
        fill(source.store, [shop("other")], area="main2")
        before = now()
        again = [shop("same"), shop("renamed", "new"), shop("moved", lon=25), shop("reclassed", kind="Museum")]
        for _ in range(2):
            fill(source.store, [*again, shop("added"), shop("same", "twin")])
        rows = await history(source)
        ended = sorted(row["id"].rpartition("/")[2] for row in rows if row["knownTo"])
        assert (ended, len(rows)) == (["gone", "moved", "reclassed", "renamed"], 11)
        then = await names(source, f'knownAt="{before}"')
        assert then == dict.fromkeys(["same", "renamed", "moved", "gone", "reclassed", "other"], "old")
        assert (await names(source))["same.2"] == "twin"

    async def test_places_and_classes_that_only_the_past_has_are_found(self, source):
        fill(source.store, [shop("a", lon=10, kind="Shop/Kiosk")])
        before = now()
        fill(source.store, [shop("b", lon=25)])
        (area,) = (await source.describe()).areas
        assert (list(area.classes), round(area.shape.bounds[0])) == (["Shop"], 25)
        for inside in (
            "<where><intersects><box>9 60 11 61</box></intersects></where>",
            "<nearest><point>0 0</point></nearest>",
        ):
            assert await names(source, f'type="Kiosk" knownAt="{before}"', inside) == {"a": "old"}

    async def test_pages_of_the_past_merge_both_shelves(self, source):
        fill(source.store, [shop(f"{n:04}") for n in range(900)])
        before = now()
        fill(source.store, [shop(f"{n:04}", "old" if n % 3 else "new") for n in range(300, 1000)])
        assert await ids(source, f'<select knownAt="{before}" limit="250"/>') == [f"{n:04}" for n in range(900)]
        question, rows = read_query(b'<history limit="333"/>'), []
        while question:
            report = await source.analyse(question)
            rows += report.rows
            question = report.facts["next"] and replace(question, cursor=report.facts["next"])
        assert len({(row["id"], row["knownFrom"]) for row in rows}) == len(rows) == 900 + 200 + 100

    async def test_what_is_past_retention_is_dropped_and_the_answer_says_so(self, source):
        fill(source.store, [shop("a")])
        early = now()
        await run(source, rename("a", "second"))
        await asyncio.sleep(0.4)
        late = now()
        await run(source, rename("a", "third"))
        ended_s = (read_query(f'<select knownAt="{late}"/>'.encode()).as_of.known_s) - 0.2
        retention.keep_for(source.store, time.time() - ended_s)
        assert [row["properties"]["name"] for row in await history(source)] == ["second", "third"]
        assert await names(source, f'knownAt="{late}"') == {"a": "second"}
        answer = await run(source, f'<select knownAt="{early}"/>')
        assert (len(answer.objects), answer.complete) == (0, False)
        assert "has no record of what it knew before" in answer.sources[0].message

    async def test_without_retention_nothing_is_laid_aside(self, source):
        fill(source.store, [shop("a"), shop("b")], keep_history="0")
        await run(source, rename("a", "new"))
        fill(source.store, [shop("a", "newer")])
        with source.store.reading("s") as snapshot:
            assert not sum(map(len, snapshot.scan_aside(Scan())))
        assert "keeps no earlier versions" in (await run(source, f'<select knownAt="{now()}"/>')).sources[0].message

    async def test_a_write_with_a_key_is_applied_once(self, source):
        request = insert("", head='key="k1"').replace(' id=""', "")
        receipts = await asyncio.gather(*(run(source, request) for _ in range(4)))
        assert len(set(receipts)) == len(await names(source)) == 1
        with pytest.raises(Conflict, match="used for another write"):
            await run(source, insert("x", head='key="k1"'))

    async def test_a_failed_write_leaves_neither_versions_nor_its_key(self, source):
        fill(source.store, [shop("a")])
        with pytest.raises(Conflict, match="already holds"):
            await run(source, insert("a", head='key="k"'))
        await run(source, insert("b", head='key="k"'))
        assert len(await history(source)) == 2

    def test_memos_are_forgotten_by_their_time(self, store):
        with store.writing("s") as transaction:
            for memo in (Memo("old", 1.0, b"1"), Memo("new", 3.0, b"\0"), Memo("new", 4.0, b"\0\xff")):
                transaction.remember(memo)
            transaction.forget_memos(1.0)
        with store.reading("s") as snapshot:
            assert list(snapshot.memos()) == list(snapshot.memos("new")) == [Memo("new", 4.0, b"\0\xff")]
            assert list(snapshot.memos("old")) == []

    async def test_a_copy_has_the_history_and_the_keys_in_both_directions(self, source, tmp_path):
        with closing(SqliteStore(tmp_path / "a.nexus")) as first, closing(SqliteStore(tmp_path / "b.nexus")) as last:
            original = replace(source, store=first)
            moments = await random_life(original, 7, steps=12)
            fill(first, [shop("é/1")], area="other", keep_history="forever")
            receipt = await run(original, delete("é/1", 'key="k"'))
            assert copy_store(first, source.store) == len(await names(original))
            copy_store(source.store, last)
            for copy in (source, replace(source, store=last)):
                assert await history(copy) == await history(original)
                assert await run(copy, delete("é/1", 'key="k"')) == receipt
                areas = [[replace(a, version="") for a in (await one.describe()).areas] for one in (copy, original)]
                assert areas[0] == areas[1] and areas[0][1].history.keep_s == math.inf
            moment, (present, _) = next(iter(moments.items()))
            assert await names(source, f'knownAt="{moment}"') == present
            with pytest.raises(Conflict, match="not empty"):
                copy_store(first, source.store)
