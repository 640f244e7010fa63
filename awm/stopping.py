"""Lets long work in a thread notice that nobody waits for it any more, and give way to short work."""

from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context

from awm.errors import Unavailable

AT_CHECKPOINT: ContextVar[Callable[[], None] | None] = ContextVar("at_checkpoint", default=None)
"""What the work's owner does at each checkpoint. It may wait, and it raises to stop the work."""


def stopped() -> Unavailable:
    return Unavailable("the work was stopped, since its caller has gone")


def checkpoint() -> None:
    """Raise if the work was abandoned, and let shorter work pass. Call it between batches."""
    if check := AT_CHECKPOINT.get():
        check()


def detached() -> Context:
    """Return the context for a task that several callers share, and that must outlast the first of them."""
    context = copy_context()
    context.run(AT_CHECKPOINT.set, None)
    return context
