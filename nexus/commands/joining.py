"""What every command that starts a provider does to join a node."""

import os

from service_interface.http import service_url
from service_interface.listener import Listener
from service_interface.provider import Membership


def membership(node_url: str | None, public_url: str | None, listener: Listener, token: str) -> Membership | None:
    """Describe how to join a node. `NEXUS_NODE_TOKEN` is for a node whose token is not this service's own."""
    if node_url is None:
        return None
    node_token = os.environ.get("NEXUS_NODE_TOKEN", "").strip() or token
    return Membership(service_url(node_url), node_token, service_url(public_url or listener.url))
