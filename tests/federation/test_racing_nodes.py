"""Two nodes change one server's entry, each before it has seen the other's change."""

from contextlib import closing

import pytest

from awm.model.areas import Description, WritePolicy
from federation.register import replicas
from federation.register.registrar import Application, Registrar
from federation.register.storage import RegisterFile
from service_interface.postgres import Database

A, B, C = "http://a", "http://b", "http://c"


class Server:
    version = "1"

    async def describe(self):
        return Description("shops", (), self.version, WritePolicy())


@pytest.fixture(params=["sqlite", "postgres"])
async def race(request, tmp_path):
    shared = request.param == "postgres" and request.getfixturevalue("new_address")("register")
    place, server = Database(shared, "register") if shared else tmp_path / "register.sqlite", Server()
    with closing(RegisterFile(place)) as first, closing(RegisterFile(place)) as second:
        one = Registrar(first, lambda _: server, "node")
        for url in (A, B):
            await one.admit(Application(url, replica=True))
        yield one, Registrar(second, lambda _: server, "node"), server, second.all


@pytest.mark.parametrize("leaving", [A, B])
async def test_a_replica_that_has_left_stays_away(race, leaving):
    one, other, server, stored = race
    await one.dismiss("shops", leaving)
    server.version = "2"
    (staying,) = {A, B} - {leaving}
    await other.refresh("shops", staying)
    await other.refresh("shops", staying)
    assert [(list(own.addresses), own.description.version) for own in stored()] == [([staying], "2")]
    assert [other.register.servers["shops"]] == stored()


async def test_a_join_and_a_drain_both_hold(race):
    one, other, _, stored = race
    await one.admit(Application(C, replica=True))
    await other.admit(Application(A, draining=True))
    (entry,) = stored()
    assert {url: own.draining for url, own in entry.addresses.items()} == {A: True, B: False, C: False}
    assert all(replicas.agrees(entry, own) for own in entry.replicas)


async def test_a_removed_server_is_not_brought_back(race):
    one, other, server, stored = race
    await one.dismiss("shops")
    server.version = "2"
    await other.refresh("shops")
    assert (stored(), dict(other.register.servers)) == ([], {})


@pytest.mark.parametrize("late", ["older", "newer"])
async def test_the_newest_description_stands_whichever_is_stored_last(race, late):
    one, other, server, stored = race
    describe = server.describe

    async def overtaken():
        server.describe, server.version = describe, "2"
        older = await describe()
        server.version = "3" if late == "older" else "2"
        await one.refresh("shops", A)
        server.version = "3"
        return older if late == "older" else await describe()

    server.describe = overtaken
    await other.refresh("shops", A)
    assert [own.description.version for own in stored()] == ["3"]
