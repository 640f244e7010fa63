"""Gives each request its id, counts and times it for Prometheus, and logs it."""

import logging
from functools import cache
from time import perf_counter

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service_interface import logs, settings

_log = logging.getLogger("nexus")


class Metrics:
    """One service's metrics. A service may add its own to `registry`."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter("nexus_requests", "Requests answered", ["route", "status"], registry=self.registry)
        self.seconds = Histogram("nexus_request_seconds", "Time to answer", ["route"], registry=self.registry)


class Measured:
    """Middleware that records each request under its route's pattern."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._counter = cache(metrics.requests.labels)
        self._timer = cache(metrics.seconds.labels)
        self._level = logging.INFO if settings.LOG_REQUESTS.get() else logging.DEBUG

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start, status, own_id = perf_counter(), 500, logs.id_for(scope)
        # Not reset, since each request has a task of its own, and a failure is logged further out.
        logs.request_id.set(own_id)

        async def noting(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (logs.RAW_HEADER, own_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, noting)
        finally:
            # A path or a query string may hold a secret; a route's pattern does not.
            route, seconds = getattr(scope.get("route"), "path", "other"), perf_counter() - start
            self._counter(route, status).inc()
            self._timer(route).observe(seconds)
            if _log.isEnabledFor(self._level):
                method, ms, (client, _) = scope["method"], round(1000 * seconds, 1), scope.get("client") or (None, 0)
                fields = logs.fields(method=method, route=route, status=status, ms=ms, client=client)
                _log.log(self._level, "%s %s %d %.1f ms", method, route, status, ms, extra=fields)
