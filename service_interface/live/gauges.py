"""The state of a service's subscriptions, for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from service_interface.live.subscriptions import Subscriptions


class Gauges(Collector):
    def __init__(self, subscriptions: Subscriptions) -> None:
        self._subscriptions = subscriptions

    def collect(self) -> Iterator[GaugeMetricFamily]:
        tracker, entries = self._subscriptions.tracker, self._subscriptions.entries.values()
        qualities = [entry.subscription.quality for entry in entries]
        sent = sum(quality.sent for quality in qualities)
        waiting = sum(entry.subscription.waiting() for entry in entries)
        worst = max((quality.omitting_degree for quality in qualities), default=0)
        for name, about, value in (
            ("mobile_objects", "Objects whose position is known", len(tracker.positions)),
            ("subscriptions", "Subscriptions", len(entries)),
            ("fences", "Fences", len(tracker.fences)),
            ("subscription_waiting_operations", "Operations not yet sent", waiting),
            ("subscription_delay_seconds", "Average delay", sum(one.delay_s for one in qualities) / max(sent, 1)),
            ("subscription_omitting_degree", "Worst omitting degree", worst),
        ):
            yield GaugeMetricFamily(f"nexus_{name}", about, value)
