"""Several addresses under one name."""

import asyncio
import shutil

import pytest
from shapely import Point

from awm.errors import Conflict, SourceFailed
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.query.tree import Insert, Select
from federation.register.registrar import Application
from service_interface.http import NotConnected
from spatial_model_server.source import StoreSource
from tests.support.live import until
from tests.support.strangers import watching
from tests.support.worlds import Wire, World, ids, run, store_source

SHOPS = [Record(f"s{number}", "Shop", Point(10 + number / 100, 60), {}) for number in range(9)]
ALL = [shop.id for shop in SHOPS]


@pytest.fixture
async def world(tmp_path):
    async with watching(tmp_path) as world:
        yield world


async def join(world, url, source=None, records=SHOPS, **options):
    """Without a source, it is a new load of the same file, which has a version of its own."""
    if source is None:
        (world.folder / url).mkdir()
        source = store_source(world.folder / url, "shops", records, **options)
    world.wires[url] = Wire(source)
    await world.registrar.admit(Application(url, replica=True))
    return world.wires[url]


def states(world):
    return {one["url"]: one["status"] for one in world.registrar.replicas("shops")}


async def whole(world):
    return await ids(world.node, '<select strict="true"/>')


async def write(world, own):
    insert = Insert((Record(own, "Shop", Point(10, 60), {}),))
    await world.registrar.write(world.registrar.register.servers["shops"], insert)
    await world.registrar.refresh("shops")


async def test_one_replica_is_asked_at_a_time_and_they_take_turns(world):
    wires = [await join(world, url) for url in "abc"]
    for _ in range(6):
        answer = await run(world.node, "<select/>")
        assert (len(answer.objects), [(one.name, one.status) for one in answer.sources]) == (9, [("shops", "ok")])
    assert [len(wire.queries) for wire in wires] == [2, 2, 2]
    assert list(World(world.folder).registrar.register.servers["shops"].addresses) == ["a", "b", "c"]


@pytest.mark.parametrize("fault", [{"down": True}, {"delay_s": 600}])
@pytest.mark.parametrize("failing", "ab")
async def test_pages_go_on_when_a_replica_fails(world, failing, fault):
    await join(world, "a"), await join(world, "b")
    first = await world.node.select(Select(limit=2))
    vars(world.wires[failing]).update(fault)
    async with asyncio.timeout(60):
        assert await ids(world.node, f'<select strict="true" limit="2" cursor="{first.next}"/>') == ALL[2:]
    assert states(world)[failing] == "unreachable" and world.registrar.health["shops"].status == "ok"


async def test_only_without_all_replicas_is_an_answer_partial(world):
    for url in "ab":
        await join(world, url)
    world.wires["a"].down = world.wires["b"].down = True
    with pytest.raises(SourceFailed, match="shops: cannot connect"):
        await whole(world)
    world.wires["b"].down = False
    await until(lambda: states(world)["b"] == "ok")
    assert await whole(world) == ALL


async def test_a_drained_replica_is_asked_only_as_the_last_resort(world):
    a, b = await join(world, "a"), await join(world, "b")
    await world.registrar.admit(Application("a", draining=True))
    await world.registrar.admit(Application("a", replica=True))  # its lease goes on
    assert [await whole(world) for _ in range(4)] == [ALL] * 4 and not a.queries
    assert states(world) == {"a": "draining", "b": "ok"}
    b.down = True
    assert await whole(world) == ALL and a.queries
    await world.registrar.admit(Application("a", draining=False))
    assert states(world)["a"] == "ok"


async def test_any_address_may_leave_but_the_last(world):
    await join(world, "a"), await join(world, "b")
    await world.registrar.dismiss("shops", "a")
    del world.wires["a"]
    assert await whole(world) == ALL and states(world) == {"b": "ok"}
    with pytest.raises(Conflict, match="no other address holds the objects of 'shops'"):
        await world.registrar.dismiss("shops", "b")


@pytest.mark.parametrize(("dead", "alive"), ["ab", "ba"])
async def test_a_replica_that_is_back_at_a_new_address_takes_its_own_place(world, dead, alive):
    await join(world, "a"), await join(world, "b")
    world.wires[dead].down = True
    await join(world, "c")
    assert states(world) == {alive: "ok", "c": "ok"} and await whole(world) == ALL


async def test_other_data_under_the_name_is_not_asked_until_the_old_is_gone(world):
    await join(world, "old")
    new = await join(world, "new", records=SHOPS[:3])
    assert [await whole(world) for _ in range(3)] == [ALL] * 3 and not new.queries
    assert states(world)["new"] == "differs"
    await world.registrar.dismiss("shops", "old")
    await until(lambda: world.registrar.register.servers["shops"].description.areas[0].classes["Shop"].count == 3)
    assert await whole(world) == ALL[:3]


async def test_a_copy_that_lacks_a_write_never_answers_for_it(world):
    lead = await join(world, "lead", writes=WritePolicy())
    shutil.copytree(world.folder / "lead", world.folder / "copy")
    copy = await join(world, "copy", store_source(world.folder / "copy", "shops", writes=WritePolicy()))
    assert states(world) == {"lead": "ok", "copy": "ok"}
    await write(world, "t")
    assert [await whole(world) for _ in range(3)] == [[*ALL, "t"]] * 3
    lead.down = True
    await world.registrar.admit(Application("copy", replica=True))
    with pytest.raises(SourceFailed, match="shops: "):
        await whole(world)
    with pytest.raises(SourceFailed):
        await write(world, "u")
    with pytest.raises(Conflict):
        await world.registrar.dismiss("shops", "lead")
    assert len((await run(copy.source, "<select/>")).objects) == 9


async def test_replicas_on_one_store_take_over_reads_and_writes(world):
    a = await join(world, "a", writes=WritePolicy())
    await join(world, "b", StoreSource(a.source.store, "shops", writes=WritePolicy()))
    await write(world, "t")

    async def refuse(*_):
        raise NotConnected("cannot connect")

    a.write = a.select = a.describe = refuse
    assert await whole(world) == [*ALL, "t"]
    await write(world, "u")
    assert await whole(world) == [*ALL, "t", "u"]


async def test_a_write_that_may_have_arrived_is_not_sent_again(world):
    a = await join(world, "a", writes=WritePolicy())
    await join(world, "b", StoreSource(a.source.store, "shops", writes=WritePolicy()))
    a.down = True
    with pytest.raises(SourceFailed):
        await write(world, "t")
    assert await whole(world) == ALL


async def test_a_writable_replica_can_leave_right_after_a_write(world):
    a = await join(world, "a", writes=WritePolicy())
    await join(world, "b", StoreSource(a.source.store, "shops", writes=WritePolicy()))
    await write(world, "t")
    await world.registrar.dismiss("shops", "a")
    assert states(world) == {"b": "ok"} and await whole(world) == [*ALL, "t"]
