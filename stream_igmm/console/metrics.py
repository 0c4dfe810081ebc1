"""The console's metrics. None names a fleet or a flight, since /metrics needs no login."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream_igmm.console.backend import Backend
from stream_igmm.console.feed import FeedState, describe_feed

_PREFIX = "stream_igmm_console"


class Metrics:
    def __init__(self, backend: Backend) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_FeedCollector(backend))
        self.requests = Histogram(
            f"{_PREFIX}_request_seconds",
            "Time taken to answer a request.",
            ["route", "status"],
            buckets=(0.03, 0.1, 0.3, 1, 3, 10),
            registry=self.registry,
        )


class _FeedCollector(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[Metric]:
        if self._backend.feed is None:
            return
        status = self._backend.feed()
        up = describe_feed(self._backend).state in (FeedState.LIVE, FeedState.BEHIND)
        yield GaugeMetricFamily(f"{_PREFIX}_feed_up", "1 while Kafka is being read.", up)
        yield GaugeMetricFamily(
            f"{_PREFIX}_lag_messages", "Messages that are not stored yet.", status.behind or 0
        )
        yield CounterMetricFamily(
            f"{_PREFIX}_missed_messages", "Messages that Kafka deleted unread.", status.missed
        )
        for name, counts in {"stored": status.stored, "unreadable": status.unreadable}.items():
            family = CounterMetricFamily(
                f"{_PREFIX}_{name}_messages", f"Messages that were {name}.", labels=["topic"]
            )
            for topic, count in counts.items():
                family.add_metric([topic], count)
            yield family
