"""Reads a store into memory while its server already answers."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from threading import Event

from awm.errors import NexusError
from spatial_model_server.stores.contract import Store

_log = logging.getLogger("nexus")


@asynccontextmanager
async def warming(store: Store, server: str) -> AsyncIterator[None]:
    """Warm a store in a thread, for at most as long as the block lasts."""
    stop = Event()
    work = asyncio.create_task(asyncio.to_thread(_warm, store, server, stop))
    try:
        yield
    finally:
        stop.set()
        await work


def _warm(store: Store, server: str, stop: Event) -> None:
    try:
        store.warm(server, stop)
    except NexusError as error:
        _log.warning("cannot read the store ahead: %s", error)
