"""The routes that every service has, around any Source."""

from __future__ import annotations

import mimetypes
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from importlib.metadata import version

import platformdirs
from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from awm.formats.description import write_description
from awm.resources import SCHEMAS
from awm.source import Source
from service_interface import errors, outside
from service_interface.access_settings import limits_set
from service_interface.awql_route import awql_router
from service_interface.guard import Guard
from service_interface.keyring import Keyring
from service_interface.live.gauges import Gauges
from service_interface.live.routes import subscriptions_router
from service_interface.live.subscriptions import Subscriptions, nothing
from service_interface.metrics import Measured, Metrics
from service_interface.tables import Place
from service_interface.token_routes import tokens_router
from service_interface.traffic import Traffic
from service_interface.turns import share_the_interpreter
from service_interface.work import MANY_OBJECTS, off_loop_if

Companion = Callable[[], AbstractAsyncContextManager[object]]
"""Something that runs for as long as the service does."""


def create_app(
    source: Source,
    *,
    name: str,
    token: str,
    companions: Sequence[Companion] = (),
    after_write: Callable[[], Awaitable[None]] = nothing,
    subscriptions: Subscriptions | None = None,
    tokens_at: Place | Keyring | None = None,
) -> FastAPI:
    """Serve a Source. A service adds its own routes to the app, and companions to `app.state.companions`.

    The tokens that it makes are kept at `tokens_at`, or else under its name in the user's data folder.
    """
    following = subscriptions or Subscriptions(source)
    tokens_at = tokens_at or platformdirs.user_data_path("nexus") / "tokens" / f"{name}.sqlite"
    keyring = tokens_at if isinstance(tokens_at, Keyring) else Keyring(token, name, tokens_at)
    following.honour(keyring)

    async def written() -> None:
        await after_write()
        await following.catch_up()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        share_the_interpreter()
        async with AsyncExitStack() as stack:
            stack.callback(keyring.close)
            for companion in app.state.companions:
                await stack.enter_async_context(companion())
            await source.describe()  # a store builds its index now, so that "healthy" means "ready"
            await stack.enter_async_context(following.running())
            yield

    app = FastAPIOffline(
        title=f"Nexus: {name}",
        version=version("nexus-platform"),
        lifespan=lifespan,
        redoc_url=None,
        telemetry=dict.fromkeys(("tracing", "metrics", "logs"), False),  # or each request looks for OpenTelemetry
    )
    app.state.companions, app.state.source, app.state.subscriptions = list(companions), source, following
    app.state.keyring, app.state.outbound, app.state.written = keyring, following.outbound, written
    metrics = app.state.metrics = Metrics()
    stated, app.state.shortcuts = limits_set(), {}
    traffic = app.state.traffic = Traffic(stated)
    app.add_middleware(Guard, stated=stated, keyring=keyring, traffic=traffic, shortcuts=app.state.shortcuts)
    app.add_middleware(Measured, metrics=metrics)
    outside.apply_settings(app)
    errors.install(app)
    for router in (awql_router(app.state.shortcuts), subscriptions_router(following), tokens_router(keyring)):
        app.include_router(router)
    metrics.registry.register(Gauges(following))
    _add_own_routes(app, source, name, metrics)
    return app


def _add_own_routes(app: FastAPI, source: Source, name: str, metrics: Metrics) -> None:
    """Add the routes by which a service speaks of itself."""
    mimetypes.add_type("application/xml", ".xsd")  # or a browser would download a schema instead of showing it
    app.mount("/schemas", StaticFiles(directory=SCHEMAS), name="schemas")

    @app.get("/areas", summary="This service's Augmented Areas")
    async def areas() -> Response:
        description = await source.describe()
        written = await off_loop_if(len(description.areas) > MANY_OBJECTS, write_description, description)
        return Response(written, media_type="application/json")

    @app.head("/health", include_in_schema=False)
    @app.get("/health", summary="200 when the service is ready")
    async def health() -> dict[str, str]:
        return {"status": "ok", "name": name}

    @app.get("/metrics", summary="Metrics for Prometheus")
    async def prometheus() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)
