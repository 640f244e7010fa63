"""A node's metrics for each of its sources."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from federation.register.health import Health
from federation.register.index import Register
from service_interface.metrics import Timings

_BOUNDS_S = (0.005, 0.025, 0.1, 0.5, 2.5, 10.0)


class SourceMetrics(Collector):
    """Counts that go when their source does."""

    def __init__(self, register: Register, health: Mapping[str, Health]) -> None:
        self._register = register
        self._health = health
        self._timings: defaultdict[str, Timings] = defaultdict(lambda: Timings(_BOUNDS_S))
        self._objects: Counter[str] = Counter()

    def note_call(self, name: str, outcome: str, seconds: float, objects: int) -> None:
        self._timings[name].note(outcome, seconds)
        self._objects[name] += objects

    def collect(self) -> Iterator[Metric]:
        calls = CounterMetricFamily("nexus_source_calls", "Calls to a source", labels=["source", "outcome"])
        seconds = HistogramMetricFamily("nexus_source_seconds", "Time that a call took", labels=["source"])
        objects = CounterMetricFamily("nexus_source_objects", "Objects that a source sent", labels=["source"])
        for name, timings in list(self._timings.items()):
            if name in self._register.servers:
                timings.add_to(calls, seconds, name)
                objects.add_metric([name], self._objects[name])
            else:
                del self._timings[name], self._objects[name]
        up = GaugeMetricFamily("nexus_source_up", "Addresses of a source that have no fault", labels=["source"])
        for name, server in list(self._register.servers.items()):
            up.add_metric([name], sum(not self._health[url].error for url in server.addresses))
        yield from (calls, seconds, objects, up)
