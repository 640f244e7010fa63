"""A service that provides objects to a federation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from fastapi import FastAPI

from awm.source import Source
from service_interface import tokens
from service_interface.app import Companion, create_app
from service_interface.keyring import Keyring
from service_interface.lease import Lease
from service_interface.live.subscriptions import Subscriptions
from service_interface.tables import Place


@dataclass(frozen=True)
class Membership:
    """The node to join, its token, and the address at which it reaches this service."""

    node_url: str
    node_token: str = field(repr=False)
    own_url: str
    replica: bool = False


def create_provider_app(
    source: Source,
    *,
    name: str,
    token: str,
    membership: Membership | None = None,
    companions: Sequence[Companion] = (),
    subscriptions: Subscriptions | None = None,
    tokens_at: Place | Keyring | None = None,
) -> FastAPI:
    """Serve a Source, and keep it registered at a node if one is given."""
    create = partial(create_app, source, name=name, token=token, subscriptions=subscriptions, tokens_at=tokens_at)
    if membership is None:
        return create(companions=companions)
    write_token = tokens.write_token(token, name)
    lease = Lease(
        source, membership.own_url, membership.node_url, membership.node_token, write_token, replica=membership.replica
    )
    app = create(companions=[*companions, lease.held], after_write=lease.tell_changes)
    app.state.farewells = [lease.leave]
    return app
