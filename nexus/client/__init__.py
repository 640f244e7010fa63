"""The Python client. docs/client.md is its manual; the names in `__all__` are its public surface."""

from awm.errors import NexusError
from nexus.client.asynchronous import AsyncClient
from nexus.client.blocking import Client
from nexus.client.conditions import (
    Attribute,
    Where,
    contains,
    has_id,
    intersects,
    period,
    relates,
    within,
    within_distance,
)
from nexus.client.events import Event
from nexus.client.results import Feature, Result

__all__ = [
    "AsyncClient",
    "Attribute",
    "Client",
    "Event",
    "Feature",
    "NexusError",
    "Result",
    "Where",
    "contains",
    "has_id",
    "intersects",
    "period",
    "relates",
    "within",
    "within_distance",
]
