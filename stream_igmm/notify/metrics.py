"""What Prometheus can see of each destination."""

from typing import TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge

_Metric = TypeVar("_Metric", Counter, Gauge)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.alerts = self._add(Counter, "alerts", "Alerts that were delivered.")
        self.failures = self._add(Counter, "failures", "Attempts to send that failed.")
        self.waiting = self._add(Gauge, "waiting_seconds", "How long an unsent alert has waited.")

    def _add(self, kind: type[_Metric], name: str, meaning: str) -> _Metric:
        return kind(name, meaning, ["destination"], "stream_igmm_notify", registry=self.registry)
