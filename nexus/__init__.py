"""The command line, the Python client and the demo. They wire the parts together."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from awm.errors import NexusError
    from nexus.client import AsyncClient, Client

__all__ = ["AsyncClient", "Client", "NexusError"]


def __getattr__(name: str) -> Any:
    """Import the client on first use, so that the command line starts without numpy and shapely."""
    if name not in __all__:
        raise AttributeError(f"module 'nexus' has no attribute {name!r}")
    from nexus import client

    return getattr(client, name)
