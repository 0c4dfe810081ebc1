"""Prints the demo. It knows which faults were planted, so it can tell true alerts from false."""

from collections.abc import Collection, Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from stream_igmm.engine import Alert, AlertKind, FleetModel
from stream_igmm.flights.simulator import USUAL, Planted, Takeoffs
from stream_igmm.formatting import counted

_NEW_FLIGHTS_SHOWN = 3


class Narrator:
    def __init__(self) -> None:
        self._console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
        self.pace = 0.2 if self._console.is_terminal else 0.0
        """Seconds between groups of flights, so that a person can follow."""
        self.sent = 0
        self._planted: dict[str, Planted] = {}
        self._new_procedure: set[str] = set()
        """Flights with no fault that flew the new procedure."""
        self._version_that_scored: dict[str, int] = {}
        self._outliers: dict[str, Alert] = {}
        self._digests: list[Alert] = []
        self._unshown = 0

    @property
    def scored(self) -> int:
        return len(self._version_that_scored)

    def new_patterns(self) -> tuple[int, ...]:
        """The patterns that the latest update's digests were about."""
        latest = [a for a in self._digests if a.model_version == self._digests[-1].model_version]
        return tuple(alert.pattern for alert in latest if alert.pattern is not None)

    def expect(self, takeoffs: Takeoffs) -> None:
        """Record the truth about flights that are about to be sent."""
        self.sent += len(takeoffs.ids)
        for name, procedure, fault in zip(
            takeoffs.ids, takeoffs.procedures, takeoffs.faults, strict=True
        ):
            if fault:
                self._planted[name] = fault
            elif procedure not in USUAL:
                self._new_procedure.add(name)

    def score(self, score: Mapping[str, Any]) -> None:
        self._version_that_scored[score["flight_id"]] = score["model_version"]

    def alert(self, alert: Alert) -> None:
        name = alert.flight_id
        if alert.kind is AlertKind.NEW_PATTERN:
            self._digests.append(alert)
        elif name and alert.kind is AlertKind.OUTLIER:
            self._outliers[name] = alert

        if name is None:
            self._print_unshown_count()
            self._print_alert(alert, "bold cyan")
        elif name in self._planted:
            self._print_alert(
                alert, "red", f"planted: {self._planted[name].kind.replace('_', ' ')}"
            )
        elif name not in self._new_procedure:
            self._print_alert(alert, "yellow", "ordinary")
        elif len(self._new_procedure & self._outliers.keys()) <= _NEW_FLIGHTS_SHOWN:
            self._print_alert(alert, "yellow", "new procedure")
        else:
            self._unshown += 1

    def title(self, text: str) -> None:
        self._console.print(text, style="bold")

    def heading(self, text: str) -> None:
        self._print_unshown_count()
        self.title(f"\n{text}")

    def remark(self, text: str) -> None:
        self._console.print(f"   {text}", style="dim")

    def describe(self, model: FleetModel) -> None:
        state = model.state
        self.remark(
            f"{len(model.layout.names)} parameters x {model.layout.samples} s become "
            f"{state.projection.dimensions} dimensions and "
            f"{counted(len(state.mixture.patterns), 'pattern')}. "
            f"The budget for false alerts is {state.settings.alpha:.0%}."
        )

    def sum_up(self) -> None:
        caught = [self._outliers[name] for name in self._planted if name in self._outliers]
        explained = sum(
            alert.explanation[0].parameter == self._planted[str(alert.flight_id)].parameter
            for alert in caught
        )
        new = f"{self._alerted_among(self._new_procedure)} alerted"
        if self._digests:
            early = {
                n
                for n in self._new_procedure
                if self._version_that_scored[n] < self._digests[0].model_version
            }
            new = (
                f"{self._alerted_among(early)} alerted before it was a pattern, "
                f"{self._alerted_among(self._new_procedure - early)} after"
            )
        ordinary = self._version_that_scored.keys() - self._planted.keys() - self._new_procedure
        self.heading("Planted against caught")
        for what, result in {
            "planted faults": f"{self._alerted_among(self._planted)} caught, "
            f"{explained} with the right parameter named first",
            "new procedure": new,
            "ordinary flights": f"{self._alerted_among(ordinary)} alerted",
        }.items():
            self._console.print(f"   {what:<18}{result}")

    def close(self, caveat: str) -> None:
        self._console.print(f"\n{caveat}", style="dim")
        self._console.print("Next, your own flights: stream-igmm fit history.csv --out fleet.igmm")

    def _alerted_among(self, flights: Collection[str]) -> str:
        return f"{sum(name in self._outliers for name in flights)} of {len(flights)}"

    def _print_alert(self, alert: Alert, style: str, truth: str = "") -> None:
        kind, subject = f"   {alert.kind:<11}  ", f"{alert.flight_id}  " if truth else ""
        aside = f"  [{truth}]" if truth else ""
        self._console.print(Text.assemble((kind, style), subject, alert.summary, (aside, "dim")))

    def _print_unshown_count(self) -> None:
        if self._unshown:
            self.remark(f"... and {counted(self._unshown, 'more flight')} of the new procedure")
        self._unshown = 0
