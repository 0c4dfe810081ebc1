"""What Prometheus sees. Only committed work is counted, so a rolled-back flight counts once.

Labels are bounded: fleets by the service's limit, and the rest by an enumeration.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from confluent_kafka import libversion
from numpy.typing import NDArray
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from stream_igmm.engine import (
    Alert,
    AlertKind,
    Event,
    Fleet,
    FleetModel,
    Measured,
    Reason,
    Repeated,
    Scored,
    UpdateFailed,
)
from stream_igmm.model import Status
from stream_igmm.service.observe.activity import NamedFlights, Times

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)


class FleetStatus(NamedTuple):
    """A fleet as a commit found it. Immutable, so a scrape may read it from another thread."""

    name: str
    model: FleetModel | None
    fill: float
    kept: int
    times: Times

    @classmethod
    def of(
        cls, fleet: Fleet, before: Times | None = None, events: Sequence[Event] = ()
    ) -> "FleetStatus":
        """`before` are the fleet's stored times, and `events` what it has done since."""
        times = (before or Times()).after(fleet.model, events, time.time())
        return cls(fleet.name, fleet.model, fleet.batched / fleet.batch_size, fleet.kept, times)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        counter = partial(Counter, namespace="stream_igmm", registry=self.registry)
        self._flights = counter("flights", "Flights scored.", ["fleet"])
        self._alerts = counter("alerts", "Alerts raised.", ["fleet", "kind"])
        self._named = counter(
            "named_flights", "Flights that alerts name, by the first to do so.", ["fleet", "kind"]
        )
        self._named_flights: dict[str, NamedFlights] = {}
        self._repeats = counter("repeats", "Flights sent again and not judged again.", ["fleet"])
        self._uncertain = counter(
            "uncertain_context", "Flights with a missing or unfamiliar condition.", ["fleet"]
        )
        self._failures = counter("update_failures", "Updates and fits that failed.", ["fleet"])
        self._dead_letters = counter("dead_letters", "Messages refused.", ["reason"])
        self._aborts = counter("aborted_transactions", "Transactions that did not commit.")
        self._restores = counter("restores", "Times that a partition's state was read from Kafka.")
        self._replaced = counter("replaced_topics", "Times that a topic was found made again.")
        self._restore_time = counter("restore_seconds", "Time spent reading state from Kafka.")
        self._latencies = _Latencies()
        self.registry.register(self._latencies)
        self._update_time = Histogram(
            "stream_igmm_update_duration_seconds",
            "Time of an update or a fit.",
            registry=self.registry,
            buckets=_SECONDS,
        )
        self._lag = Gauge(
            "stream_igmm_consumer_lag_messages",
            "Messages on the flights topic that are not yet judged.",
            ["partition"],
            registry=self.registry,
        )
        self._gauges = _FleetGauges()
        self.registry.register(self._gauges)
        ProcessCollector(registry=self.registry)
        build = {"version": str(version("stream-igmm")), "librdkafka": libversion()[0]}
        Info("stream_igmm_build", "What is running.", registry=self.registry).info(build)
        # Prometheus can't see the first increase of a series that doesn't start at zero.
        for reason in Reason:
            self._dead_letters.labels(reason)

    def committed(self, fleet: FleetStatus, events: Sequence[Event] = ()) -> None:
        """Count a fleet's events, and show it as it now stands."""
        if fleet.name not in self._gauges.fleets:
            for counter, labels in self._series_of(fleet.name):
                counter.labels(*labels)
            self._named_flights[fleet.name] = NamedFlights()
        self._gauges.fleets[fleet.name] = fleet
        for event in events:
            match event:
                case Scored():
                    self._flights.labels(fleet.name).inc(len(event.flight_ids))
                    self._uncertain.labels(fleet.name).inc(sum(map(bool, event.uncertain_context)))
                case Measured():
                    self._flights.labels(fleet.name).inc()
                case Alert():
                    self._alerts.labels(fleet.name, event.kind).inc()
                case Repeated():
                    self._repeats.labels(fleet.name).inc()
                case UpdateFailed():
                    self._failures.labels(fleet.name).inc()
        for kind, flights in self._named_flights[fleet.name].count(events).items():
            self._named.labels(fleet.name, kind).inc(flights)

    def dead_letter(self, reason: Reason, count: int = 1) -> None:
        self._dead_letters.labels(reason).inc(count)

    def latency(self, seconds: NDArray[np.float64]) -> None:
        # A sender's clock may be ahead of ours.
        self._latencies.observe(np.maximum(seconds, 0))

    def updated(self, seconds: float) -> None:
        self._update_time.observe(seconds)

    def lag(self, partition: int, messages: int) -> None:
        self._lag.labels(partition).set(messages)

    def restored(self, seconds: float) -> None:
        self._restores.inc()
        self._restore_time.inc(seconds)

    def topic_replaced(self) -> None:
        self._replaced.inc()

    def aborted(self) -> None:
        self._aborts.inc()

    def forget(self, partition: int, home: Callable[[str], int]) -> None:
        """Drop the series of a partition that has gone to another process.

        `home` gives a fleet's partition.
        """
        with suppress(KeyError):
            self._lag.remove(partition)
        for fleet in [name for name in self._gauges.fleets if home(name) == partition]:
            self.forget_fleet(fleet)

    def forget_fleet(self, fleet: str) -> None:
        if self._gauges.fleets.pop(fleet, None):
            del self._named_flights[fleet]
            for counter, labels in self._series_of(fleet):
                counter.remove(*labels)

    def _series_of(self, fleet: str) -> Iterator[tuple[Counter, tuple[str, ...]]]:
        for counter in (self._flights, self._repeats, self._uncertain, self._failures):
            yield counter, (fleet,)
        for kind in AlertKind:
            yield self._alerts, (fleet, kind)
            yield self._named, (fleet, kind)


def _unreviewed_flights(model: FleetModel) -> float:
    return sum(c.count for c in model.state.mixture.clusters if c.status is Status.PROVISIONAL)


_OF_FLEET: dict[str, tuple[str, Callable[[FleetStatus], float | None]]] = {
    "model_version": (
        "The current version, or 0 until there is a model.",
        lambda s: s.model.version if s.model else 0,
    ),
    "batch_fill_ratio": ("How full the open batch is.", lambda s: s.fill),
    "warm_up_flights": ("Flights kept until there is a model.", lambda s: s.kept),
    "last_flight_timestamp_seconds": (
        "When a flight was last scored.",
        lambda s: s.times.last_flight,
    ),
    "unreviewed_pattern_timestamp_seconds": (
        "When the oldest pattern that awaits review appeared.",
        lambda s: min(s.times.unreviewed.values(), default=None),
    ),
}

_OF_MODEL: dict[str, tuple[str, Callable[[FleetModel], float]]] = {
    "model_timestamp_seconds": ("When the current version was made.", lambda m: m.created),
    "model_frozen": ("1 while the model does not learn.", lambda m: m.frozen),
    "model_reviewed": ("0 for a warm-up fit that no one has reviewed.", lambda m: m.reviewed),
    "threshold": ("Outliers score at or below this log-likelihood.", lambda m: m.state.threshold.r),
    "alpha_ratio": ("Share of flights that should be outliers.", lambda m: m.state.settings.alpha),
    "outlier_ratio": (
        "Share of recent flights that were outliers.",
        lambda m: m.state.threshold.observed_rate,
    ),
    "surge": ("1 while r is held because too many alert.", lambda m: m.state.threshold.surging),
    "unreviewed_flights": ("Flights in patterns that await review.", _unreviewed_flights),
    "pool_flights": ("Outliers that may yet form a cluster.", lambda m: len(m.state.pool)),
    "projection_staleness_ratio": (
        "Variation that the projection misses; 1 at the fit.",
        lambda m: m.state.staleness,
    ),
}


class _Latencies(Collector):
    """A histogram that takes a commit's flights at once, where the client's takes one at a time."""

    def __init__(self) -> None:
        self._bounds = np.array([*_SECONDS, np.inf])
        self._counts_and_sum = np.zeros(len(self._bounds), dtype=np.int64), 0.0

    def observe(self, seconds: NDArray[np.float64]) -> None:
        counts, total = self._counts_and_sum
        within = np.searchsorted(np.sort(seconds), self._bounds, side="right")
        self._counts_and_sum = counts + within, total + float(seconds.sum())

    def collect(self) -> Iterator[HistogramMetricFamily]:
        counts, total = self._counts_and_sum
        buckets = list(zip(map(floatToGoString, self._bounds), counts.tolist(), strict=True))
        name, text = "stream_igmm_score_latency_seconds", "From Kafka's timestamp to the commit."
        yield HistogramMetricFamily(name, text, buckets, total)


class _FleetGauges(Collector):
    """Worked out when they are scraped, which keeps them off the commit's path."""

    def __init__(self) -> None:
        self.fleets: dict[str, FleetStatus] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        fleets = self.fleets.copy()
        models = {fleet: each.model for fleet, each in fleets.items() if each.model}
        for name, (text, of_fleet) in _OF_FLEET.items():
            yield _gauge(name, text, {fleet: of_fleet(each) for fleet, each in fleets.items()})
        for name, (text, of_model) in _OF_MODEL.items():
            yield _gauge(name, text, {fleet: of_model(each) for fleet, each in models.items()})
        mixtures = {fleet: model.state.mixture for fleet, model in models.items()}
        clusters = {fleet: [c.status for c in each.clusters] for fleet, each in mixtures.items()}
        yield _by_status("clusters", "Clusters in the mixture.", clusters)
        patterns = {f: [p.status for p in each.patterns.values()] for f, each in mixtures.items()}
        yield _by_status("patterns", "Ways of flying. Provisional ones await review.", patterns)


def _by_status(name: str, text: str, by_fleet: dict[str, list[Status]]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"stream_igmm_{name}", text, labels=["fleet", "status"])
    for fleet, statuses in by_fleet.items():
        for status in Status:
            gauge.add_metric([fleet, status], statuses.count(status))
    return gauge


def _gauge(name: str, text: str, by_fleet: Mapping[str, float | None]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"stream_igmm_{name}", text, labels=["fleet"])
    for fleet, value in by_fleet.items():
        if value is not None:
            gauge.add_metric([fleet], value)
    return gauge
