"""The routes that every service has, around any Source."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from awm.formats.description import write_description
from awm.resources import SCHEMAS
from awm.source import Source
from service_interface import errors, outside, tokens
from service_interface.awql_route import awql_router
from service_interface.live.gauges import Gauges
from service_interface.live.routes import subscriptions_router
from service_interface.live.subscriptions import Subscriptions, nothing
from service_interface.metrics import Measured, Metrics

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
) -> FastAPI:
    """Serve a Source. A service adds its own routes to the app, and companions to `app.state.companions`."""
    following = subscriptions or Subscriptions(source)
    accepted_tokens = [token, tokens.write_token(token, name)]

    async def written() -> None:
        await after_write()
        await following.catch_up()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            for companion in app.state.companions:
                await stack.enter_async_context(companion())
            await source.describe()  # a store builds its index now, so that "healthy" means "ready"
            await stack.enter_async_context(following.running())
            yield

    app = FastAPIOffline(title=f"Nexus: {name}", version=version("nexus-platform"), lifespan=lifespan, redoc_url=None)
    app.state.companions, app.state.source, app.state.subscriptions = list(companions), source, following
    metrics = app.state.metrics = Metrics()
    app.add_middleware(Measured, metrics=metrics)
    outside.apply_settings(app)
    errors.install(app)
    app.include_router(awql_router(accepted_tokens, written))
    app.include_router(subscriptions_router(following, accepted_tokens))
    metrics.registry.register(Gauges(following))
    app.mount("/schemas", StaticFiles(directory=SCHEMAS), name="schemas")

    @app.get("/areas", summary="This service's Augmented Areas")
    async def areas() -> Response:
        return Response(write_description(await source.describe()), media_type="application/json")

    @app.get("/health", summary="200 when the service is ready")
    async def health() -> dict[str, str]:
        return {"status": "ok", "name": name}

    @app.get("/metrics", summary="Metrics for Prometheus")
    async def prometheus() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return app
