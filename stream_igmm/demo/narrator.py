"""Prints the demo. It knows which faults were planted, so it can tell true alerts from false."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any

import numpy as np
from rich.console import Console
from rich.text import Text

from stream_igmm.demo.airline import is_steep
from stream_igmm.demo.feed import WHOLE_LOGS
from stream_igmm.engine import AlertKind, FleetModel, Flight
from stream_igmm.flights.simulator import USUAL, Planted, Takeoffs
from stream_igmm.formatting import counted
from stream_igmm.wire.alerts import AlertFields

_SHOWN = 2


class Narrator:
    def __init__(self) -> None:
        self._console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
        self.logs_searched = 0
        self._flights: dict[str, Flight] = {}
        self._planted: dict[str, Planted] = {}
        self._new_procedure: set[str] = set()
        """Flights with no fault that flew the new procedure."""
        self._version_that_scored: dict[str, int] = {}
        self._alerts: defaultdict[str, dict[str, AlertFields]] = defaultdict(dict)
        """Of each kind, by flight."""
        self._digests: list[AlertFields] = []
        self._watched_from = 0
        self._shown: Counter[str] = Counter()
        """This step's alerts, by their colour."""
        self._unshown = 0

    @property
    def sent(self) -> int:
        return len(self._flights)

    @property
    def scored(self) -> int:
        return len(self._version_that_scored)

    def with_no_alert(self) -> list[Flight]:
        named = {name for alerts in self._alerts.values() for name in alerts}
        return [flight for name, flight in self._flights.items() if name not in named]

    def watching(self) -> None:
        self._watched_from = self.sent

    def new_patterns(self) -> tuple[int, ...]:
        """The patterns that the latest update's digests were about."""
        latest = [a for a in self._digests if a.model_version == self._digests[-1].model_version]
        return tuple(alert.pattern for alert in latest if alert.pattern is not None)

    def expect(self, fleet: str, takeoffs: Takeoffs) -> None:
        """Record the truth about flights that are about to be sent."""
        for name, vector, procedure, fault in zip(
            takeoffs.ids, takeoffs.vectors, takeoffs.procedures, takeoffs.faults, strict=True
        ):
            self._flights[name] = Flight(name, fleet, vector)
            if fault:
                self._planted[name] = fault
            elif procedure not in USUAL:
                self._new_procedure.add(name)

    def score(self, score: Mapping[str, Any]) -> None:
        if score["fleet"] == WHOLE_LOGS:
            self.logs_searched += 1
        elif score["flight_id"] in self._flights:
            self._version_that_scored[score["flight_id"]] = score["model_version"]

    def alert(self, alert: AlertFields) -> None:
        name = alert.flight_id
        if name is None:
            if alert.kind == AlertKind.NEW_PATTERN:
                self._digests.append(alert)
            self._print_some(alert, "bold cyan", "", most=1)
            return
        if name not in self._flights:
            if alert.fleet == WHOLE_LOGS:
                self._print_some(alert, "red", "")
            return
        self._alerts[alert.kind][name] = alert
        if alert.kind == AlertKind.WATCH:
            is_right = is_steep(self._flights[name].vector[None])[0]
            self._print_some(alert, "green", "steep" if is_right else "not steep")
        elif fault := self._planted.get(name):
            self._print_some(alert, "red", f"planted: {fault.kind.replace('_', ' ')}")
        else:
            truth = "new procedure" if name in self._new_procedure else "ordinary"
            self._print_some(alert, "yellow", truth, most=1)

    def title(self, text: str) -> None:
        self._console.print(text, style="bold")

    def heading(self, text: str) -> None:
        if self._unshown:
            self.remark(f"... and {counted(self._unshown, 'more alert')}")
        self._shown.clear()
        self._unshown = 0
        self.title(f"\n{text}")

    def remark(self, text: str) -> None:
        self._console.print(f"   {text}", style="dim")

    def describe(self, model: FleetModel) -> None:
        state = model.state
        self.remark(
            f"In {len(model.layout.names)} parameters over {model.layout.samples} s it finds "
            f"{counted(len(state.mixture.patterns), 'pattern')} of flying. "
            f"It is set to alert on {state.settings.alpha:.0%} of ordinary flights."
        )

    def sum_up(self) -> None:
        outliers = self._alerts[AlertKind.OUTLIER]
        caught = [outliers[name] for name in self._planted if name in outliers]
        explained = sum(
            alert.explanation[0].parameter == self._planted[str(alert.flight_id)].parameter
            for alert in caught
        )
        new = f"{self._alerted_among(self._new_procedure)} alerted"
        if self._digests:
            early = {
                n
                for n in self._new_procedure
                if self._version_that_scored[n] < (self._digests[0].model_version or 0)
            }
            new = (
                f"{self._alerted_among(early)} alerted before it was a pattern, "
                f"{self._alerted_among(self._new_procedure - early)} after"
            )
        ordinary = self._version_that_scored.keys() - self._planted.keys() - self._new_procedure
        watched = list(self._flights.values())[self._watched_from :]
        are_steep = is_steep(np.array([flight.vector for flight in watched]))
        steep = {flight.flight_id for flight in compress(watched, are_steep)}
        matched = self._alerts[AlertKind.WATCH].keys()
        self.heading("Planted against caught")
        for what, result in {
            "planted faults": f"{self._alerted_among(self._planted)} caught, "
            f"{explained} with the right parameter named first",
            "new procedure": new,
            "ordinary flights": f"{self._alerted_among(ordinary)} alerted as outliers",
            "steep climb-outs": f"{len(matched & steep)} of {len(steep)} found by the watch, "
            f"which also named {counted(len(matched - steep), 'other flight')}",
        }.items():
            self._console.print(f"   {what:<18}{result}")

    def close(self, caveat: str) -> None:
        self._console.print(f"\n{caveat}", style="dim")
        self._console.print("Next, see the console: stream-igmm demo --console")

    def _alerted_among(self, flights: Collection[str]) -> str:
        return f"{len(self._alerts[AlertKind.OUTLIER].keys() & flights)} of {len(flights)}"

    def _print_some(self, alert: AlertFields, colour: str, truth: str, most: int = _SHOWN) -> None:
        """Print a step's first few alerts of each colour, and count the rest."""
        if self._shown[colour] >= most:
            self._unshown += 1
            return
        self._shown[colour] += 1
        kind = f"   {alert.kind:<11}  "
        subject = f"{alert.flight_id}  " if alert.flight_id else ""
        aside = f"  [{truth}]" if truth else ""
        self._console.print(Text.assemble((kind, colour), subject, alert.summary, (aside, "dim")))
