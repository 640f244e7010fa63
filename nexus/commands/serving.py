"""The work of `nexus serve`: open a source, listen, and join a node."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from awm.errors import BadInput
from awm.geometry.boxes import Box
from awm.model.areas import WritePolicy
from awm.model.classes import name_of
from awm.model.locators import check_name
from awm.source import Source
from nexus.commands.files import open_served
from nexus.commands.joining import membership
from nexus.commands.options import names
from service_interface.app import Companion
from service_interface.listener import Listener
from service_interface.provider import create_provider_app
from service_interface.tokens import own_token
from service_interface.workers.sharing import shared
from service_interface.workers.supervisor import fork_workers
from spatial_model_server import opening, wrappers
from spatial_model_server.loading import AreaSettings
from spatial_model_server.readers.contract import Options
from spatial_model_server.source import StoreSource
from spatial_model_server.warming import warming


class Offer(NamedTuple):
    """What is served."""

    source: str
    name: str | None
    reading: Options
    area: AreaSettings
    priority: int
    writes: WritePolicy | None


class Placement(NamedTuple):
    """Where it is served, and the node that it joins."""

    host: str
    port: int
    workers: int
    node_url: str | None
    public_url: str | None
    is_replica: bool


def write_policy(source: str, accept: str | None, types: list[str] | None, bbox: str | None) -> WritePolicy:
    """A store's objects have their classes already, so there --type can only mean what it takes."""
    accepted = names(accept or (" ".join(types or ()) if opening.is_store(source) else None))
    return WritePolicy(tuple(map(name_of, accepted)), Box.parse(bbox) if bbox else None)


def publish(offer: Offer, place: Placement) -> None:
    """Serve until stopped. The port is bound first, so that a taken one is told before a long load."""
    writable = offer.writes is not None
    is_wrapped = opening.is_wrapped(offer.source, names_layers=bool(offer.reading.layers), writable=writable)
    if is_wrapped and writable:
        raise BadInput("a wrapped service is only read, so it cannot be --writable; ?store=NAME names a store")
    if is_wrapped and place.workers != 1:
        raise BadInput("a wrapper learns its areas as it answers, so it runs in one process; leave out --workers")
    name = check_name(offer.name or (wrappers if is_wrapped else opening).default_name(offer.source), "a server")
    token, listener = own_token(), Listener.bind(place.host, place.port)
    worker = fork_workers(place.workers)
    joining = membership(place.node_url, place.public_url, listener, token) if worker.is_first else None
    joining = joining and replace(joining, replica=place.is_replica)
    with (_wrapped if is_wrapped else _stored)(offer, name) as (source, companion):
        app = create_provider_app(source, name=name, token=token, membership=joining, companions=[companion])
        if worker.is_first:
            print(f"Server {name!r} at {listener.url}", file=sys.stderr, flush=True)
        listener.run(shared(app, worker))


@contextmanager
def _wrapped(offer: Offer, name: str) -> Iterator[tuple[Source, Companion]]:
    wrapper = wrappers.open_wrapper(offer.source, name, offer.reading, offer.priority, offer.area.attribution)
    print(*wrapper.summary, sep="\n", file=sys.stderr)
    yield wrapper.source, wrapper.companion


@contextmanager
def _stored(offer: Offer, name: str) -> Iterator[tuple[Source, Companion]]:
    writable = offer.writes is not None
    address = opening.for_this_worker(offer.source, writable=writable)
    with open_served(address, offer.reading, offer.area, writable=writable) as store:
        yield StoreSource(store, name, offer.priority, offer.writes), partial(warming, store, name)
