"""The limits that an operator can move. Each is the setting `max-NAME`, and docs/limits.md lists them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from awm.errors import TooLarge

MB = 2**20


def _limit(default: float, meaning: str) -> Any:
    return field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True)
class Limits:
    """What one request may ask, and what a service takes on at once."""

    query_mb: float = _limit(32, "A request's body, unpacked.")
    write_mb: float = _limit(128, "The same, with a token that writes or reports.")
    query_elements: int = _limit(500_000, "XML elements and attributes in a body.")
    write_elements: int = _limit(10_000_000, "The same, with a token that writes or reports.")
    nesting: int = _limit(100, "Levels of XML elements, or of a JSON value; at most 200.")
    vertices: int = _limit(1_000_000, "Vertices in a query, or in one ring or line of an insert.")
    page_objects: int = _limit(100_000, "Objects on a page, at most 100,000. The rest follows by cursor.")
    join_objects: int = _limit(2_000_000, "Objects that one join reads.")
    join_steps: int = _limit(50_000_000, "Pairs or tuples that a join without a limit is estimated to have.")
    request_seconds: float = _limit(300, "All work on a request that only reads.")
    upload_seconds: float = _limit(600, "The time that a body may take to arrive.")
    subscriptions: int = _limit(50_000, "Subscriptions on a service.")
    anonymous_subscriptions: int = _limit(5_000, "Those of them that were made without a token.")
    fences: int = _limit(100_000, "Fences on a service.")
    followed_objects: int = _limit(3_000_000, "Objects in the results of all subscriptions together.")
    rate: float = _limit(2_000, "Requests a second from one token, or else from one address.")
    local_rate: float = _limit(100_000, "The same from this machine, without a token.")
    requests: int = _limit(2_048, "Requests in progress.")
    long_requests: int = _limit(256, "Reading requests that have been in progress for over a second.")
    bodies_mb: float = _limit(512, "Memory for the bodies of all requests in progress.")
    memory_percent: float = _limit(75, "The share of all memory past which the latest long requests are stopped.")


IN_FORCE: ContextVar[Limits] = ContextVar("limits", default=Limits())  # noqa: B039 (it is frozen)


def current() -> Limits:
    """Return the limits of the service on whose behalf this code runs, or else the defaults."""
    return IN_FORCE.get()


@contextmanager
def applying(limits: Limits) -> Iterator[None]:
    token = IN_FORCE.set(limits)
    try:
        yield
    finally:
        IN_FORCE.reset(token)


def setting_of(name: str) -> str:
    return "max-" + name.replace("_", "-")


def stated(name: str, what: str) -> str:
    """End a refusal with the limit's value and its setting.

    >>> stated("vertices", "the query has too many vertices")
    'the query has too many vertices (the limit max-vertices is 1,000,000)'
    """
    return f"{what} (the limit {setting_of(name)} is {getattr(current(), name):,.10g})"


def passed(name: str, what: str) -> TooLarge:
    """Make the error for a request that passes a limit."""
    return TooLarge(stated(name, what))
