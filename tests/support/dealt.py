"""The same objects on one server, and dealt over several behind a node."""

from tests.support.worlds import World, store_source


async def one_and_dealt(folder, random, records, servers=3):
    """Return a single server and a node. An object's own id is the same in both."""
    world, hands = World(folder), [[] for _ in range(servers)]
    for record in records:
        random.choice(hands).append(record)
    for number, hand in enumerate(hands):
        await world.add(f"s{number}", hand)
    return store_source(folder, "whole", records), world.node


def own_id(locator):
    return locator.split("/", 2)[2]
