"""What every command that starts a provider does to join a node."""

from awm.errors import BadInput
from service_interface import settings
from service_interface.http import service_url
from service_interface.listener import Listener
from service_interface.provider import Membership
from service_interface.tokens import token_for


def membership(node_url: str | None, public_url: str | None, listener: Listener, token: str) -> Membership | None:
    """Describe how to join a node. `NEXUS_NODE_TOKEN` is for a node whose token is not this service's own."""
    if node_url is None:
        return None
    node_token = settings.NODE_TOKEN.get() or (token_for(service_url(node_url)) and token)
    if not node_token:
        raise BadInput(
            f"joining {node_url} needs a token in NEXUS_NODE_TOKEN; its operator makes one with "
            "`nexus token create NODE_URL register:NAME`"
        )
    own_url = public_url or settings.BASE_URL.get() or listener.url
    return Membership(service_url(node_url), node_token, service_url(own_url))
