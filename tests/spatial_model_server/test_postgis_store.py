"""The store in a real PostgreSQL, whose collation does not sort by bytes."""

import asyncio
import secrets
from contextlib import ExitStack, closing
from itertools import pairwise
from random import Random

import pytest
from shapely import Point

from awm.errors import BadInput, Conflict, Forbidden, TooLarge, Unavailable
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.evaluation import Scan
from nexus.commands.copy import copy
from service_interface.postgres import MOST_CONNECTIONS
from spatial_model_server import opening
from spatial_model_server.source import StoreSource
from spatial_model_server.stores import postgis_snapshot
from spatial_model_server.stores.postgis import PostgisStore
from tests.support import oracle
from tests.support.source_contract import SourceContract
from tests.support.store_contract import StoreContract
from tests.support.worlds import fill, ids, run, store_source

ALL = "<select/>"


def shop(own_id, **attributes):
    return Record(own_id, "Shop", Point(10, 60), attributes)


def insert(own_id):
    return f'<insert><Shop id="{own_id}"><geometry><point>1 1</point></geometry></Shop></insert>'


def served(store):
    return StoreSource(store, "city", writes=WritePolicy())


@pytest.fixture
def address(new_address):
    return new_address("store")


@pytest.fixture
def opened(address):
    """Opens the test's store, or another, each time as another process would."""
    with ExitStack() as stack:
        yield lambda at=address: stack.enter_context(closing(PostgisStore(at)))


class TestAsASource(SourceContract):
    @pytest.fixture
    def make(self, opened, monkeypatch):
        monkeypatch.setattr(postgis_snapshot, "_SMALLEST_BATCH", 10)
        monkeypatch.setattr(postgis_snapshot, "_LARGEST_BATCH", 40)

        async def make(records):
            fill(store := opened(), records)
            return served(store), "nexus:city/main/"

        return make


class TestAsAStore(StoreContract):
    @pytest.fixture
    def store(self, opened, monkeypatch):
        monkeypatch.setattr(postgis_snapshot, "_SMALLEST_BATCH", 3)
        monkeypatch.setattr(postgis_snapshot, "_LARGEST_BATCH", 6)
        return opened()


async def test_its_pages_are_the_embedded_stores_byte_for_byte(opened, tmp_path):
    odd = [shop(own, note="a\0b", big=10**30) for own in ("a", "B", "_c", "a-1", "a.1", "a/1", "ä", "a 1", "Z%", "10")]
    records = [*odd, *oracle.random_records(Random(1), "antimeridian", 30)]
    embedded, shared = store_source(tmp_path, "city"), served(opened())
    for area in ("a", "a-b", "A"):
        fill(embedded.store, records, area)
        fill(shared.store, records, area)
    expected, found = [(await run(source, '<select limit="7"/>')).objects for source in (embedded, shared)]
    assert len(found) == 120
    for column in ("locator", "class", "bounds", "awml", "wkb", "json"):
        assert found.column(column).tolist() == expected.column(column).tolist()


async def test_writers_of_several_servers_take_turns(opened):
    servers = [served(opened()) for _ in range(3)]  # they also race to make the store
    tries = [run(server, insert(own)) for own in ("same", *range(8)) for server in servers]
    outcomes = await asyncio.gather(*tries, return_exceptions=True)
    assert sorted(type(outcome).__name__ for outcome in outcomes) == [Conflict.__name__] * 18 + ["Receipt"] * 9
    descriptions = [await server.describe() for server in servers]
    assert descriptions[0] == descriptions[1] == descriptions[2]
    assert descriptions[0].areas[0].classes["Shop"].count == len(await ids(servers[0], ALL)) == 9


async def test_a_snapshot_outlasts_another_process_reloading_its_area(opened):
    fill(store := opened(), [shop("old", size=1)])
    with store.reading("city") as snapshot:
        (unread,) = snapshot.scan(Scan())
        fill(opened(), [shop("new")])
        assert unread.attributes.tolist() == [{"size": 1}]
        assert [batch.locators.tolist() for batch in snapshot.scan(Scan())] == [["nexus:city/main/old"]]
    assert await ids(served(store), ALL) == ["new"]


async def test_many_readers_share_few_connections(opened, address, postgres):
    fill(store := opened(f"{address}&application_name=counted"), [shop("a")])
    assert await asyncio.gather(*(ids(served(store), ALL) for _ in range(60))) == [["a"]] * 60
    with postgres.admin() as admin:
        [(count,)] = admin.execute("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'counted'")
    assert 1 <= count <= MOST_CONNECTIONS


async def test_a_crash_keeps_what_was_acknowledged_and_nothing_else(opened, postgres):
    source, idle = served(opened()), served(opened())
    await run(source, insert("kept"))
    await asyncio.gather(*(ids(idle, ALL) for _ in range(8)))
    try:
        with pytest.raises(Unavailable, match="nothing was changed"), source.store.writing("city") as transaction:
            transaction.add("main", [shop("half")])
            postgres.stop()
        with pytest.raises(Unavailable, match="cannot be reached"):
            await ids(source, ALL)
    finally:
        postgres.stop()
        postgres.start()
    await run(source, insert("later"))
    assert await asyncio.gather(*(ids(idle, ALL) for _ in range(8))) == [["kept", "later"]] * 8


async def test_a_newer_format_is_refused_also_by_a_running_server(opened, address, postgres):
    fill(store := opened(), [shop("a")])
    schema = "nexus_store_" + address.rpartition("=")[2]
    with postgres.admin() as admin:
        admin.execute(f"UPDATE {schema}.nexus_formats SET version = 99; UPDATE {schema}.store SET version = 'new'")
    refused = pytest.raises(BadInput, match="format version 99, and this Nexus reads up to 1")
    with refused, opening.open_store(address):
        pass
    with refused:
        fill(opened(), [shop("b")])
    with refused:
        await ids(served(store), ALL)


async def test_a_user_who_may_only_read_can_serve_it(opened, address):
    fill(opened(), [shop("a")])
    with opening.open_store(address.replace("owner", "reader")) as store:
        assert await ids(served(store), ALL) == ["a"]
        with pytest.raises(Forbidden, match="permission denied"):
            await run(served(store), insert("b"))


def test_a_first_load_that_fails_leaves_no_store(opened, address):
    with pytest.raises(TooLarge, match="cannot hold this"):
        fill(opened(), [shop("a"), shop(secrets.token_hex(3000))])
    with pytest.raises(BadInput, match="does not exist"), opening.open_store(address):
        pass


async def test_an_address_means_the_store_if_there_is_one_and_else_the_tables(opened, postgres):
    plain = postgres.address("owner", database := postgres.new_database())
    with pytest.raises(BadInput, match="CREATE EXTENSION postgis"):
        fill(opened(plain), [shop("a")])
    assert (opening.is_wrapped(plain), opening.is_wrapped(plain, writable=True)) == (True, False)
    with postgres.admin(database) as admin:
        admin.execute("CREATE EXTENSION postgis")
        fill(opened(f"{plain}?store=North"), [shop("n")])
        with pytest.raises(BadInput, match=r"name one of North with \?store=NAME"), opening.open_store(plain):
            pass
        assert not opening.is_wrapped(plain)
        admin.execute("CREATE TABLE shops (geom geometry)")
    assert opening.is_wrapped(plain) and opening.is_wrapped(plain, writable=True)
    fill(opened(plain), [shop("m")])
    assert (opening.is_wrapped(plain), opening.is_wrapped(plain, names_layers=True)) == (False, True)
    north = f"{plain}?store=North&connect_timeout=9"
    assert [await ids(served(opened(at)), ALL) for at in (plain, north)] == [["m"], ["n"]]
    assert [opening.default_name(at) for at in (plain, north)] == [database, "North"]


def test_a_database_in_another_encoding_is_refused(opened, postgres):
    address = postgres.address("owner", postgres.new_database("ENCODING LATIN1"))
    with pytest.raises(BadInput, match="encoding LATIN1, and a store needs UTF8"):
        fill(opened(address), [shop("a")])


async def test_one_command_moves_a_store_there_and_one_back(address, tmp_path, capsys):
    embedded = store_source(tmp_path, "city", [shop("a", size=1), shop("b")], writes=WritePolicy())
    await run(embedded, '<update><where><id>a</id></where><set attribute="size">2</set></update>')
    await run(embedded, "<delete><where><id>b</id></where></delete>")
    expected = list((await run(embedded, "<history/>")).rows)
    assert len(expected) == 3
    for source, target in pairwise([str(tmp_path / "city.nexus"), address, str(tmp_path / "back.nexus")]):
        copy(source, target)
        with opening.open_store(target) as store:
            assert list((await run(served(store), "<history/>")).rows) == expected
            assert await served(store).describe() != await embedded.describe()  # caches must not mistake the two
    assert "Copied 1 object.\nLocators hold the server's name: if that was 'city'" in capsys.readouterr().err
    for target in (address, str(tmp_path / "back.nexus")):
        with pytest.raises(Conflict, match="not empty"):
            copy(address, target)


async def test_clearing_drops_the_history_too_and_spares_an_open_snapshot(opened):
    source = served(store := opened())
    await run(source, insert("a"))
    await run(source, "<delete><where><id>a</id></where></delete>")
    await run(source, insert("b"))
    with store.reading("city") as snapshot:
        with opened().writing("city") as transaction:
            transaction.clear()
        assert [sum(map(len, shelf(Scan()))) for shelf in (snapshot.scan, snapshot.scan_aside)] == [1, 1]
    assert store.is_empty() and not (await source.describe()).areas
    assert not list((await run(source, "<history/>")).rows)
