"""Assembles a node."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fastapi import FastAPI

from awm.model import locators
from awm.source import Source
from federation import live, viewer
from federation.homogenization.decisions import Decisions
from federation.homogenization.links import Links
from federation.homogenization.review import review_router
from federation.register.registrar import Registrar
from federation.register.registration import Registration
from federation.register.routes import register_router
from federation.register.storage import RegisterFile
from federation.register.terms import Terms
from federation.services import doors, navigation
from federation.services.map import map_router
from federation.source import DEFAULT_DEADLINE_S, Federation
from service_interface import following, tokens
from service_interface.http import Http
from service_interface.provider import Membership, create_provider_app
from service_interface.remote import Completed, RemoteSource
from service_interface.work import in_background

if TYPE_CHECKING:
    from service_interface.postgres import Database


def create_node_app(
    data: Path,
    *,
    token: str,
    name: str = "node",
    deadline_s: float = DEFAULT_DEADLINE_S,
    matching: bool = True,
    allow_partial: bool = False,
    membership: Membership | None = None,
    database: Database | None = None,
) -> FastAPI:
    """Make a node that keeps its state in a folder, or shares it with others in a database.

    With a membership it is also a source of another node.
    """

    def connect(server: Registration) -> Source:
        description = server.description
        prefix = next(iter(server.areas), locators.area_prefix(server.name, "main"))
        write_token = server.token or tokens.write_token(token, server.name)
        remote = RemoteSource(http, server.url, write_token, unnamed_prefix=prefix, timeout_s=None)
        return Completed(remote, description.areas) if description.plain else remote

    if membership and membership.node_token == token:  # the node above may also be a provider of this one
        membership = replace(membership, node_token=tokens.join_token(token, name))
    file = RegisterFile(database or data / "register.sqlite")
    registrar = Registrar(file, connect, name)
    links = Links(Decisions(database or data / "decisions.sqlite"), matching=matching)
    federation = Federation(registrar, links, deadline_s)

    @asynccontextmanager
    async def running() -> AsyncIterator[None]:
        with closing(file), closing(links.decisions):
            async with http, in_background(registrar.watch()):
                yield

    app = create_provider_app(
        federation,
        name=name,
        token=token,
        membership=membership,
        companions=[running],
        tokens_at=database or data / "tokens.sqlite",
    )
    http, terms = Http(app.state.outbound), Terms(registrar, app.state.keyring)
    terms.install()
    app.state.metrics.registry.register(registrar.metrics)
    app.include_router(register_router(registrar, terms))
    app.include_router(review_router(links, registrar, deadline_s))
    app.include_router(map_router(federation, data / "styles"))
    live.install(app, live.Node(federation, registrar, http, token, data))
    # From here on the app's source also shows an object that is being handed over exactly once.
    navigation.install(app, federation)
    doors.install(app, app.state.source, styles=data / "styles", allow_partial=allow_partial)
    viewer.install(app)
    following.install(app, [file.tables, links.decisions.tables, terms.keyring.open()])
    return app
