"""Incidents: alerts that have one cause get one id, and only what is rare is `high`.

A run is a series of alerts with one subject, such as a dead sensor, that ends after `QUIET_FLIGHTS`
flights without one. Outliers must also depart alike. A pattern keeps the id of the run that it came
from. Only counts of flights decide, so a replay gives the same ids.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from stream_igmm.engine.alerting.alerts import Alerted, Judgement, alert_id
from stream_igmm.engine.alerting.outlines import Outline, is_like, outline_of, rare_size
from stream_igmm.engine.events import Alert, AlertKind
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.model import State, Status
from stream_igmm.model.explanation import Comparison
from stream_igmm.severity import Severity

QUIET_FLIGHTS = 500
MOST_RUNS = 64
"""With more at once, the one that has been quiet longest ends."""

_LATEST_FLIGHTS = 20
_PLAIN_EVIDENCE = 6.0
"""With less, an outlier shows no cause besides its pattern's or its sensor fault."""


@dataclass(frozen=True, eq=False)
class Incident:
    """A run of alerts."""

    id: str
    subject: str
    last: int = 0
    """How many flights the fleet had judged at its latest alert."""
    flights: tuple[str, ...] = ()
    """Its latest ones, by which a pattern that they found is traced to it."""
    outline: Outline | None = None
    """About the mean of those flights', in a run of outliers."""
    was_high: bool = False


@dataclass(frozen=True)
class KnownIncidents:
    """`Incidents` as stored."""

    flights: int = 0
    runs: tuple[Incident, ...] = ()
    patterns: Mapping[str, str] = field(default_factory=dict)


class Incidents:
    def __init__(self, stored: KnownIncidents) -> None:
        self._flights = stored.flights
        self._runs = list(stored.runs)
        """A run keeps its place, so that only its own record is written again."""
        self._patterns = dict(stored.patterns)
        """For a pattern that came from a run: the id that it would else have, and the run's."""
        self._rare: tuple[State, float] | None = None

    def stored(self) -> KnownIncidents:
        return KnownIncidents(self._flights, tuple(self._runs), dict(self._patterns))

    def of_run(self, fresh: Sequence[int], raised: Iterable[Alerted]) -> list[Alert]:
        """Count the flights in the `fresh` rows of a run, and file their alerts."""
        before, filed = self._flights, []
        for flight, alerts in raised:
            self._flights = before + bisect_right(fresh, flight.row)
            filed += self._of_flight(flight, alerts)
        self._flights = before + len(fresh)
        return filed

    def _of_flight(self, flight: Judgement, alerts: list[Alert]) -> list[Alert]:
        """A flight's alerts. Its being an outlier may follow from its fault, or explain a peak."""
        model, filed = flight.model, []
        faulty = {fault.parameter for fault in flight.faults}
        fault = outlier = None
        for alert in alerts:
            is_outlier = alert.kind is AlertKind.OUTLIER
            if is_outlier and fault and _follows_from(faulty, flight):
                alert = _as_part_of(fault, alert)
            elif alert.kind is AlertKind.FLAGGED_PATTERN or (
                is_outlier and _in_a_tail(flight, alert)
            ):
                alert = _as_part_of(self._of_pattern(model, flight.flown.id), alert)
            elif is_outlier:
                outlier = self._find_alike(alert, flight, faulty)
                alert = self._join(alert, outlier, model)
            elif alert.kind is AlertKind.EXCEEDANCE and not alert.limit and outlier is not None:
                alert = self._join(alert, outlier, model)
            else:
                alert = self._join(alert, self._find(alert), model)
            if alert.kind is AlertKind.DATA_QUALITY:
                fault = alert.incident
            filed.append(alert)
        return filed

    def of_digests(self, model: FleetModel, digests: Sequence[Alert]) -> Iterator[Alert]:
        for digest in digests:
            pattern, severity = digest.pattern, Severity.LOW
            assert pattern is not None
            if digest.cause != "grew":
                parts = (each.flights for each in digests if each.pattern == pattern)
                self._trace(model, pattern, set(chain(*parts)))
                severity = digest.severity if self._is_rare(digest, model) else Severity.MEDIUM
            yield replace(digest, incident=self._of_pattern(model, pattern), severity=severity)

    def _of_pattern(self, model: FleetModel, pattern: int) -> str:
        own = _own_id(model, pattern)
        return self._patterns.get(own, own)

    def _trace(self, model: FleetModel, pattern: int, flights: set[str]) -> None:
        """Give a new pattern the id of the run of outliers that has most of its flights."""
        runs = [run for run in self._runs if run.outline is not None]
        shares = [len(flights.intersection(run.flights)) for run in runs]
        if any(shares):
            existing = {_own_id(model, each) for each in model.state.mixture.patterns}
            self._patterns = {own: id_ for own, id_ in self._patterns.items() if own in existing}
            run = runs[shares.index(max(shares))]
            self._patterns.setdefault(_own_id(model, pattern), run.id)

    def _open(self, subject: str) -> list[int]:
        since = self._flights - QUIET_FLIGHTS
        return [
            n for n, run in enumerate(self._runs) if run.subject == subject and run.last > since
        ]

    def _find(self, alert: Alert) -> int:
        """The place of its subject's run, which begins with this alert if there is none."""
        found = self._open(subject := _subject(alert))
        return found[0] if found else self._begin(Incident(_begun_by(alert), subject))

    def _find_alike(self, alert: Alert, flight: Judgement, faulty: Collection[int]) -> int:
        """The same for an outlier. One from a new pattern is unlike any from approved flying."""
        model, flown = flight.model, flight.flown
        sigmas = Comparison.of(model.state, flight.resembled, flight.vector).sigmas
        sigmas[list(faulty)] = 0
        new = outline_of(sigmas)
        origin = None if flown.status is Status.ACCEPTED else flown.id
        subject = alert_id(model.fleet, alert.kind, model.lineage, new.shape, origin)
        if places := self._open(subject):
            usual = np.array([self._runs[place].outline for place in places])
            # The longest takes it, so that a run which began in two halves goes on as one.
            lengths = is_like(new, usual) * [len(self._runs[place].flights) for place in places]
            if lengths.any():
                best = int(lengths.argmax())
                run = self._runs[places[best]]
                mean = usual[best] + (new - usual[best]) / (len(run.flights) + 1)
                self._runs[places[best]] = replace(run, outline=mean)
                return places[best]
        return self._begin(Incident(_begun_by(alert), subject, outline=new))

    def _begin(self, run: Incident) -> int:
        if len(self._runs) < MOST_RUNS:
            self._runs.append(run)
            return len(self._runs) - 1
        place = min(range(len(self._runs)), key=lambda place: self._runs[place].last)
        self._runs[place] = run
        return place

    def _join(self, alert: Alert, place: int, model: FleetModel) -> Alert:
        """A severity that a person stated stays. Of the others, one in a run may be high."""
        run, severity = self._runs[place], alert.severity
        measured = alert.kind in (AlertKind.OUTLIER, AlertKind.EXCEEDANCE) and not alert.limit
        if measured and severity is Severity.HIGH:
            rare = not run.was_high and self._is_rare(alert, model)
            severity = severity if rare else Severity.MEDIUM
        flights = tuple(dict.fromkeys(filter(None, (*run.flights, alert.flight_id))))
        self._runs[place] = replace(
            run,
            last=self._flights,
            flights=flights[-_LATEST_FLIGHTS:],
            was_high=run.was_high or severity is Severity.HIGH,
        )
        return replace(alert, incident=run.id, severity=severity)

    def _is_rare(self, alert: Alert, model: FleetModel) -> bool:
        if self._rare is None or self._rare[0] is not model.state:
            self._rare = model.state, rare_size(model.state)
        return any(abs(finding.sigma) >= self._rare[1] for finding in alert.explanation)


def alone(alert: Alert) -> Alert:
    """With an incident of its own."""
    return replace(alert, incident=_begun_by(alert))


def _subject(alert: Alert) -> str:
    """What it is about: a limit, a watch, its sensor faults, or its first parameter and side."""
    faults = sorted({(each.parameter, each.fault) for each in alert.explanation if each.fault})
    leading = [(each.parameter, each.sigma > 0) for each in alert.explanation[:1]]
    return alert_id(alert.fleet, alert.kind, alert.limit or alert.watch or faults or leading)


def _begun_by(alert: Alert) -> str:
    return alert_id(alert.fleet, alert.kind, "incident", alert.alert_id)


def _own_id(model: FleetModel, pattern: int) -> str:
    return alert_id(model.fleet, AlertKind.NEW_PATTERN, model.first_fit, pattern)


def _follows_from(faulty: Collection[int], flight: Judgement) -> bool:
    """What stands in for a lost parameter may disagree with the others, and so make an outlier."""
    first = flight.departures[0]
    return first.parameter in faulty or first.implied or first.evidence < _PLAIN_EVIDENCE


def _in_a_tail(flight: Judgement, outlier: Alert) -> bool:
    """Whether a pattern that is reported anyway is close, and explains most of its strangeness."""
    if flight.flown.status is Status.ACCEPTED or flight.departures[0].evidence >= _PLAIN_EVIDENCE:
        return False
    shortfall = outlier.threshold - (outlier.log_likelihood or 0.0)
    return 2 * shortfall < outlier.threshold + (outlier.novelty or 0.0)


def _as_part_of(incident: str, alert: Alert) -> Alert:
    """What follows from a known cause is not rare."""
    severity = Severity.MEDIUM if alert.severity is Severity.HIGH else alert.severity
    return replace(alert, incident=incident, severity=severity)
