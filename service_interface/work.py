"""Keeps long work off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")

MANY_OBJECTS = 300
MANY_BYTES = 200_000


async def off_loop_if(heavy: bool, work: Callable[..., T], *arguments: Any) -> T:
    """Run heavy work in a thread. Light work runs at once, since the hand-over would cost more."""
    return await asyncio.to_thread(work, *arguments) if heavy else work(*arguments)


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run a coroutine for as long as the block lasts."""
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
