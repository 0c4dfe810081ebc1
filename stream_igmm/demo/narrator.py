"""The demo's voice. It knows the truth about each flight, which the service doesn't."""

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
        """Seconds between pieces of the stream, so that a person can follow."""
        self.sent = 0
        self._planted: dict[str, Planted] = {}
        self._new: set[str] = set()
        """Flights with no fault that flew the new procedure."""
        self._judged_by: dict[str, int] = {}
        self._outliers: dict[str, Alert] = {}
        self._digests: list[Alert] = []
        self._unshown = 0

    @property
    def scored(self) -> int:
        return len(self._judged_by)

    def patterns(self) -> tuple[int, ...]:
        """The clusters that the latest update's digests were about."""
        latest = [a for a in self._digests if a.model_version == self._digests[-1].model_version]
        return tuple(alert.cluster for alert in latest if alert.cluster is not None)

    def expect(self, takeoffs: Takeoffs) -> None:
        self.sent += len(takeoffs.ids)
        for name, how, fault in zip(
            takeoffs.ids, takeoffs.procedures, takeoffs.faults, strict=True
        ):
            if fault:
                self._planted[name] = fault
            elif how not in USUAL:
                self._new.add(name)

    def score(self, score: Mapping[str, Any]) -> None:
        self._judged_by[score["flight_id"]] = score["model_version"]

    def alert(self, alert: Alert) -> None:
        name = alert.flight_id
        if alert.kind is AlertKind.NEW_PATTERN:
            self._digests.append(alert)
        elif name and alert.kind is AlertKind.OUTLIER:
            self._outliers[name] = alert

        if name is None:
            self._count_unshown()
            self._line(alert, "bold cyan")
        elif name in self._planted:
            self._line(alert, "red", f"planted: {self._planted[name].kind.replace('_', ' ')}")
        elif name not in self._new:
            self._line(alert, "yellow", "ordinary")
        elif len(self._new & self._outliers.keys()) <= _NEW_FLIGHTS_SHOWN:
            self._line(alert, "yellow", "new procedure")
        else:
            self._unshown += 1

    def title(self, text: str) -> None:
        self._console.print(text, style="bold")

    def heading(self, text: str) -> None:
        self._count_unshown()
        self.title(f"\n{text}")

    def remark(self, text: str) -> None:
        self._console.print(f"   {text}", style="dim")

    def describe(self, model: FleetModel) -> None:
        state = model.state
        self.remark(
            f"{len(model.layout.names)} parameters x {model.layout.samples} s become "
            f"{state.projection.dimensions} dimensions and "
            f"{counted(len(state.mixture.clusters), 'cluster')}. "
            f"The budget for false alerts is {state.settings.alpha:.0%}."
        )

    def sum_up(self) -> None:
        caught = [self._outliers[name] for name in self._planted if name in self._outliers]
        explained = sum(
            alert.explanation[0].parameter == self._planted[str(alert.flight_id)].parameter
            for alert in caught
        )
        new = f"{self._share(self._new)} alerted"
        if self._digests:
            early = {n for n in self._new if self._judged_by[n] < self._digests[0].model_version}
            new = (
                f"{self._share(early)} alerted before it had a cluster, "
                f"{self._share(self._new - early)} after"
            )
        ordinary = self._judged_by.keys() - self._planted.keys() - self._new
        self.heading("Planted against caught")
        for what, result in {
            "planted faults": f"{self._share(self._planted)} caught, "
            f"{explained} with the right parameter named first",
            "new procedure": new,
            "ordinary flights": f"{self._share(ordinary)} alerted",
        }.items():
            self._console.print(f"   {what:<18}{result}")

    def close(self, caveat: str) -> None:
        self._console.print(f"\n{caveat}", style="dim")
        self._console.print("Next, your own flights: stream-igmm fit history.csv --out fleet.igmm")

    def _share(self, flights: Collection[str]) -> str:
        return f"{sum(name in self._outliers for name in flights)} of {len(flights)}"

    def _line(self, alert: Alert, style: str, truth: str = "") -> None:
        kind, subject = f"   {alert.kind:<11}  ", f"{alert.flight_id}  " if truth else ""
        aside = f"  [{truth}]" if truth else ""
        self._console.print(Text.assemble((kind, style), subject, alert.summary, (aside, "dim")))

    def _count_unshown(self) -> None:
        if self._unshown:
            self.remark(f"... and {counted(self._unshown, 'more flight')} of the new procedure")
        self._unshown = 0
