"""Gives each request its id, counts and times it for Prometheus, and logs it."""

import logging
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from time import perf_counter

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service_interface import logs, settings

_log = logging.getLogger("nexus")


_BOUNDS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class Timings:
    """Counts by outcome, and a histogram. They are used from the event loop alone, and so cost next to nothing."""

    def __init__(self, bounds_s: Sequence[float] = _BOUNDS_S) -> None:
        self._bounds_s = bounds_s
        self._outcomes: Counter[object] = Counter()
        self._buckets = [0] * (len(bounds_s) + 1)
        self._seconds = 0.0

    def note(self, outcome: object, seconds: float) -> None:
        self._outcomes[outcome] += 1
        self._buckets[bisect_left(self._bounds_s, seconds)] += 1
        self._seconds += seconds

    def add_to(self, counts: CounterMetricFamily, seconds: HistogramMetricFamily, label: str) -> None:
        for outcome, count in list(self._outcomes.items()):
            counts.add_metric([label, str(outcome)], count)
        bounds = (*map(str, self._bounds_s), "+Inf")
        seconds.add_metric([label], list(zip(bounds, accumulate(self._buckets), strict=True)), self._seconds)


class Metrics(Collector):
    """One service's metrics. A service may add its own to `registry`."""

    def __init__(self) -> None:
        self.routes: defaultdict[str, Timings] = defaultdict(Timings)
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def collect(self) -> Iterator[Metric]:
        requests = CounterMetricFamily("nexus_requests", "Requests answered", labels=["route", "status"])
        seconds = HistogramMetricFamily("nexus_request_seconds", "Time to answer", labels=["route"])
        for route, timings in list(self.routes.items()):
            timings.add_to(requests, seconds, route)
        yield from (requests, seconds)


class Measured:
    """Middleware that records each request under its route's pattern."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._routes = metrics.routes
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
            self._routes[route].note(status, seconds)
            if _log.isEnabledFor(self._level):
                method, ms, (client, _) = scope["method"], round(1000 * seconds, 1), scope.get("client") or (None, 0)
                fields = logs.fields(method=method, route=route, status=status, ms=ms, client=client)
                _log.log(self._level, "%s %s %d %.1f ms", method, route, status, ms, extra=fields)
