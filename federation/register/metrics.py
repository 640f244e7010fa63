"""A node's metrics for each of its sources."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from federation.register.health import Health
from federation.register.index import Register

_BOUNDS_S = (0.005, 0.025, 0.1, 0.5, 2.5, 10.0)


@dataclass
class _Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    buckets: list[int] = field(default_factory=lambda: [0] * (len(_BOUNDS_S) + 1))
    seconds: float = 0.0
    objects: int = 0


class SourceMetrics(Collector):
    """Plain counts, which cost a call next to nothing, and which go when their source does."""

    def __init__(self, register: Register, health: Mapping[str, Health]) -> None:
        self._register = register
        self._health = health
        self._tallies: defaultdict[str, _Tally] = defaultdict(_Tally)

    def note_call(self, name: str, outcome: str, seconds: float, objects: int) -> None:
        tally = self._tallies[name]
        tally.outcomes[outcome] += 1
        tally.buckets[bisect_left(_BOUNDS_S, seconds)] += 1
        tally.seconds += seconds
        tally.objects += objects

    def collect(self) -> Iterator[Metric]:
        calls = CounterMetricFamily("nexus_source_calls", "Calls to a source", labels=["source", "outcome"])
        seconds = HistogramMetricFamily("nexus_source_seconds", "Time that a call took", labels=["source"])
        objects = CounterMetricFamily("nexus_source_objects", "Objects that a source sent", labels=["source"])
        for name, tally in list(self._tallies.items()):
            if name not in self._register.servers:
                del self._tallies[name]
                continue
            for outcome, count in list(tally.outcomes.items()):
                calls.add_metric([name, outcome], count)
            bounds = (*map(str, _BOUNDS_S), "+Inf")
            seconds.add_metric([name], list(zip(bounds, accumulate(tally.buckets), strict=True)), tally.seconds)
            objects.add_metric([name], tally.objects)
        up = GaugeMetricFamily("nexus_source_up", "Addresses of a source that have no fault", labels=["source"])
        for name, server in list(self._register.servers.items()):
            up.add_metric([name], sum(not self._health[url].error for url in server.addresses))
        yield from (calls, seconds, objects, up)
