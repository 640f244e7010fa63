"""One page of metrics for all workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector


def joined(pages: Sequence[bytes | None]) -> bytes:
    """Join each worker's page under the label `worker`. None stands for a worker that did not answer.

    A sum would fall whenever one worker is replaced, and Prometheus would take that for a restart of them all.
    """
    registry = CollectorRegistry()
    registry.register(_Pages(pages))
    return generate_latest(registry)


@dataclass(frozen=True, eq=False)
class _Pages(Collector):
    pages: Sequence[bytes | None]

    def collect(self) -> Iterator[Metric]:
        up = GaugeMetricFamily("nexus_worker_up", "1 if the worker answered", labels=["worker"])
        families: dict[str, Metric] = {}
        for number, page in enumerate(self.pages):
            up.add_metric([str(number)], page is not None)
            for own in text_string_to_metric_families((page or b"").decode()):
                family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
                family.samples += [one._replace(labels={**one.labels, "worker": str(number)}) for one in own.samples]
        yield up
        yield from families.values()
