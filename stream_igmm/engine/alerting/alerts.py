"""The alerts that one flight raises: `data_quality`, `exceedance`, `outlier`, `flagged_pattern`."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from stream_igmm.engine.alerting.findings import (
    fault_findings,
    findings,
    in_words,
    one_line,
    pattern_label,
    reading_in_words,
)
from stream_igmm.engine.alerting.rating import rate
from stream_igmm.engine.context import shown_in_alerts
from stream_igmm.engine.events import Alert, AlertKind, Finding, Scored
from stream_igmm.engine.fleet_model import FleetModel, has_peaks
from stream_igmm.engine.flight import Flight
from stream_igmm.flights.layout import Limit
from stream_igmm.flights.limits import Breach
from stream_igmm.flights.quality.checks import Fault, Trouble
from stream_igmm.model import Deviation, Pattern, Shape, Status, contrast, explain, resembles
from stream_igmm.model.explanation import Comparison, Shift, as_its_pattern, with_shares

_MOST_NAMED = 3

Account = tuple[str, tuple[Finding, ...]]
"""An alert's summary and explanation."""


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """What is known of the flight in one row of a scored run."""

    flight: Flight
    received: np.ndarray
    vector: np.ndarray
    """With short gaps and spikes filled, and less `shift`."""
    shift: Shift = 0.0
    faults: tuple[Fault, ...]
    filled: tuple[Fault, ...]
    breaches: Sequence[Breach]
    scored: Scored
    row: int
    correction: int | None = None
    """A hash of the vector, if the flight came before with a sensor fault."""

    @property
    def cluster(self) -> int:
        return int(self.scored.cluster[self.row])

    @property
    def pattern(self) -> Pattern:
        return self.scored.patterns[self.cluster]

    @property
    def outlier(self) -> bool:
        return bool(self.scored.outlier[self.row])


class _Ground(NamedTuple):
    """One reason to alert."""

    kind: AlertKind
    summary: str
    explanation: tuple[Finding, ...]
    limit: Limit | None = None


def alert_id(fleet: str, kind: AlertKind, *subject: object) -> str:
    """The same for the same subject, so that a consumer can drop what it has already seen."""
    return blake2b(json.dumps([fleet, kind, *subject]).encode(), digest_size=16).hexdigest()


def flight_alerts(model: FleetModel, judgement: Judgement) -> list[Alert]:
    return [_alert(model, judgement, ground) for ground in _grounds(model, judgement)]


def how_it_differs(model: FleetModel, cluster: int) -> tuple[int | None, Account]:
    """A cluster against the nearest accepted one: that one's id, and an account of the gap."""
    nearest, deviations = contrast(model.state, cluster)
    return nearest, _difference(model, nearest, deviations)


def _grounds(model: FleetModel, judgement: Judgement) -> Iterator[_Ground]:
    pattern, outlier = judgement.pattern, judgement.outlier
    if judgement.faults:
        yield _sensor_trouble(model, judgement)
    departures = explain(model.state, judgement.vector, judgement.shift) if outlier else ()
    if departures:
        yield _outlier(model, judgement, departures)
    # Any gross fault is most likely in the widest cluster, without being one of its flights.
    flown = _resembled_pattern(model, judgement.vector) if outlier else pattern
    if pattern.status is Status.FLAGGED and flown == pattern:
        yield _flagged(model, judgement)
    # The flights of a pattern that is not approved are named for following it.
    if flown.status is Status.ACCEPTED:
        yield from _peaks(model, judgement, departures)
    for breach in judgement.breaches:
        yield _limit(model, judgement, breach)


def _alert(model: FleetModel, judgement: Judgement, ground: _Ground) -> Alert:
    flight, scored, row = judgement.flight, judgement.scored, judgement.row
    subject: list[object] = [flight.flight_id]
    if limit := ground.limit:
        subject.append(limit.name)
    if judgement.correction is not None:
        subject.append(judgement.correction)
    filled = dict.fromkeys(model.layout.parameters[gap.parameter].name for gap in judgement.filled)
    return Alert(
        alert_id=alert_id(model.fleet, ground.kind, *subject),
        kind=ground.kind,
        severity=limit.severity if limit else rate(ground.kind, ground.explanation),
        fleet=model.fleet,
        flight_id=flight.flight_id,
        log_likelihood=float(scored.log_likelihood[row]),
        threshold=scored.threshold,
        model_version=model.version,
        lineage=model.lineage,
        cluster=judgement.cluster,
        summary=ground.summary,
        explanation=ground.explanation,
        cluster_status=judgement.pattern.status,
        pattern=judgement.pattern.id,
        pattern_name=judgement.pattern.name or None,
        novelty=float(scored.novelty[row]),
        timestamp=flight.timestamp,
        meta=flight.meta,
        filled=tuple(filled),
        context=shown_in_alerts(model.layout, flight),
        uncertain_context=scored.uncertain_context[row],
        limit=limit.name if limit else None,
    )


def _in_context(model: FleetModel, judgement: Judgement) -> str:
    """What a summary adds to "normal", if the flight was judged against its conditions."""
    if uncertain := judgement.scored.uncertain_context[judgement.row]:
        return f" for its conditions ({', '.join(uncertain)} uncertain)"
    return " for its conditions" if model.context else ""


def _sensor_trouble(model: FleetModel, judgement: Judgement) -> _Ground:
    faults, layout = judgement.faults, model.layout
    summary = "; ".join(fault.describe(layout) for fault in faults[:_MOST_NAMED])
    more = f"and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
    comparison = Comparison.of(model.state, judgement.cluster, judgement.vector, judgement.shift)
    explanation = fault_findings(layout, faults, comparison)
    return _Ground(AlertKind.DATA_QUALITY, one_line([summary, more]), explanation)


def _outlier(model: FleetModel, judgement: Judgement, deviations: Sequence[Deviation]) -> _Ground:
    summary = in_words(model.layout, deviations[0], f"normal{_in_context(model, judgement)}")
    return _Ground(AlertKind.OUTLIER, summary, findings(model.layout, deviations))


def _flagged(model: FleetModel, judgement: Judgement) -> _Ground:
    nearest, deviations = as_its_pattern(
        model.state, judgement.cluster, judgement.vector, judgement.shift
    )
    difference, explanation = _difference(model, nearest, deviations)
    summary = f"follows flagged {pattern_label(judgement.pattern)}: {difference}"
    return _Ground(AlertKind.FLAGGED_PATTERN, summary, explanation)


def _peaks(
    model: FleetModel, judgement: Judgement, departures: Sequence[Deviation]
) -> Iterator[_Ground]:
    """One alert for the extremes that lie far beyond the approved ones, if there are any.

    A lasting offset has an extreme too, which must not bury a peak that no other alert reports.
    """
    vector, spiked = _with_real_peaks(model, judgement)
    peaks = model.peak_bounds.peaks(vector, judgement.shift, skipped=_untested(model, judgement))
    if not peaks:
        return
    offsets = {each.parameter for each in departures if each.shape is Shape.OFFSET}
    offsets -= {index for index, each in enumerate(model.layout.parameters) if has_peaks(each)}
    peaks = with_shares([peak for peak in peaks if peak.parameter not in offsets]) or peaks
    first = peaks[0]
    norm = "its usual highest" if first.sigma > 0 else "its usual lowest"
    doubt = ", unless that is a sensor spike" if first.parameter in spiked else ""
    summary = in_words(model.layout, first, norm + _in_context(model, judgement)) + doubt
    yield _Ground(AlertKind.EXCEEDANCE, summary, findings(model.layout, peaks))


def _untested(model: FleetModel, judgement: Judgement) -> set[int]:
    """The parameters whose extremes are in doubt, or that a limit's alert already reports."""
    untested = {f.parameter for f in judgement.faults if f.trouble is not Trouble.MISSING}
    untested.update(parameter for breach in judgement.breaches for parameter in breach.parameters)
    if judgement.scored.uncertain_context[judgement.row]:
        untested.update(i for i, each in enumerate(model.layout.parameters) if not has_peaks(each))
    return untested


def _limit(model: FleetModel, judgement: Judgement, breach: Breach) -> _Ground:
    """Each parameter that the limit names, as received, in the spell where one deviates most."""
    layout, limit, shift = model.layout, breach.limit, judgement.shift
    cluster = resembles(model.state, judgement.vector)
    comparison = Comparison.of(model.state, cluster, judgement.received - shift, shift)
    spells = (
        with_shares([comparison.furthest_reading(p, spell) for p in breach.parameters])
        for spell in breach.spells
    )
    worst = max(spells, key=lambda deviations: abs(deviations[0].sigma))
    first = worst[0]
    passed = f'passed the limit "{limit.name}" ({limit.when})'
    summary = one_line(
        [f"{passed} {layout.when(first.start, first.end)}:", reading_in_words(layout, first)]
    )
    return _Ground(AlertKind.EXCEEDANCE, summary, findings(layout, worst), limit)


def _with_real_peaks(model: FleetModel, judgement: Judgement) -> tuple[np.ndarray, set[int]]:
    """The vector with each upward spike of a load factor put back, and which parameters had one.

    Such a spike is filled so that it isn't learned, but it may be the hardest landing of all.
    """
    vector = judgement.vector.reshape(-1, model.layout.samples).copy()
    received = (judgement.received - judgement.shift).reshape(vector.shape)
    spiked = set()
    for gap in judgement.filled:
        parameter = model.layout.parameters[gap.parameter]
        stretch = gap.parameter, slice(gap.start, gap.end + 1)
        if gap.trouble is Trouble.SPIKE and has_peaks(parameter):
            vector[stretch] = np.fmax(vector[stretch], received[stretch])
            spiked.add(gap.parameter)
    return vector.ravel(), spiked


def _difference(
    model: FleetModel, nearest: int | None, deviations: tuple[Deviation, ...]
) -> Account:
    if nearest is None:
        return "there is no accepted pattern to compare it with", ()
    norm = pattern_label(model.state.mixture.cluster(nearest).pattern)
    return in_words(model.layout, deviations[0], norm), findings(model.layout, deviations)


def _resembled_pattern(model: FleetModel, vector: np.ndarray) -> Pattern:
    return model.state.mixture.cluster(resembles(model.state, vector)).pattern
