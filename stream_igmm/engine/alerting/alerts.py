"""The alerts about one flight. Each function in `RULES` raises one sort."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from hashlib import blake2b
from itertools import compress, count, groupby
from operator import itemgetter

import numpy as np

from stream_igmm.engine.alerting.findings import (
    fault_findings,
    findings,
    how_it_departs,
    how_it_differs,
    in_words,
    one_line,
    pattern_label,
    spell_in_words,
)
from stream_igmm.engine.context import marked, shown_in_alerts
from stream_igmm.engine.events import Alert, AlertKind, Finding
from stream_igmm.engine.fleet_model import Assessment, FleetModel, has_peaks
from stream_igmm.engine.flight import Flight
from stream_igmm.engine.watches import (
    Watch,
    deviation_of,
    feature_of,
    flight_features,
    leading_traits,
    trait_in_words,
)
from stream_igmm.flights.layout import Floats, Limit
from stream_igmm.flights.limits import Breach, worst_of_each_limit
from stream_igmm.flights.quality import Trouble
from stream_igmm.flights.rows import Rows
from stream_igmm.model import Deviation, Pattern, Shape, Status, explain, resembles
from stream_igmm.model.explanation import Comparison, most_telling, with_shares
from stream_igmm.model.numerics.arrays import Singles
from stream_igmm.model.teaching.features import Statistic

_MOST_NAMED = 3


class JudgedRun:
    """Flights that were assessed together. Its arrays and lists have a row for each."""

    def __init__(
        self,
        model: FleetModel,
        flights: Sequence[Flight],
        received: Floats,
        assessed: Assessment,
        fresh: Iterable[int],
        corrections: Mapping[int, int],
    ) -> None:
        """Only the `fresh` rows may alert. `corrections` has a hash of the vector for each flight
        that came before with a sensor fault."""
        self.model, self.flights, self.received, self.assessed = model, flights, received, assessed
        self.corrections = corrections
        self.breaches: list[Sequence[Breach]] = [()] * len(flights)
        for row, breaches in model.limits.breaches(received).items():
            self.breaches[row] = breaches
        self.outliers: list[bool] = assessed.scores.outlier.tolist()
        for row in compress(count(), assessed.faults):
            # A sender's mistake explains the score, and says nothing of how the flight was flown.
            self.outliers[row] &= not assessed.faults[row][0].mistake
        self._judgements: dict[int, Judgement | None] = dict.fromkeys(fresh)

    def where(self, *columns: Sequence[object]) -> list["Judgement"]:
        """The flights that may alert, of those that have a true item in any of the columns."""
        rows = {row for each in columns if any(each) for row in compress(count(), each)}
        return [self.judgement(row) for row in rows if row in self._judgements]

    def judgement(self, row: int) -> "Judgement":
        found = self._judgements[row] = self._judgements[row] or Judgement(self, row)
        return found


class Judgement:
    """What is known of one flight of a run."""

    def __init__(self, run: JudgedRun, row: int) -> None:
        model, assessed, adjusted = run.model, run.assessed, run.assessed.adjusted
        self.model, self.flight, self.received = model, run.flights[row], run.received[row]
        self.vector, self.shift = adjusted.vectors[row], adjusted.shifts[row]
        """The vector has its short gaps and spikes filled, and its context's `shift` taken out."""
        self.faults, self.filled = assessed.faults[row], assessed.filled[row]
        self.breaches = run.breaches[row]
        self.outlier, self.cluster = run.outliers[row], int(assessed.scores.cluster[row])
        self.pattern = model.state.mixture.cluster(self.cluster).pattern
        [self.uncertain_context] = marked(model.layout, adjusted.uncertain[row : row + 1])
        self.row, self._scores, self._correction = row, assessed.scores, run.corrections.get(row)

    @cached_property
    def departures(self) -> tuple[Deviation, ...]:
        """What makes it an outlier, if it is one."""
        return explain(self.model.state, self.vector, self.shift) if self.outlier else ()

    @cached_property
    def resembled(self) -> int:
        """The cluster that most of its values fit."""
        return resembles(self.model.state, self.vector)

    @cached_property
    def flown(self) -> Pattern:
        """A gross fault is most likely in the widest cluster, without being one of its flights."""
        if not self._scores.outlier[self.row]:
            return self.pattern
        return self.model.state.mixture.cluster(self.resembled).pattern

    def in_context(self, norm: str) -> str:
        """Such as "normal for its conditions", if the flight was judged against its context."""
        if self.uncertain_context:
            return f"{norm} for its conditions ({', '.join(self.uncertain_context)} uncertain)"
        return f"{norm} for its conditions" if self.model.context else norm

    def alert(
        self,
        kind: AlertKind,
        summary: str,
        explanation: tuple[Finding, ...] = (),
        stated: Limit | Watch | None = None,
    ) -> "Raised":
        model, flight = self.model, self.flight
        subject = flight.flight_id, stated.name if stated else None, self._correction
        filled = dict.fromkeys(model.layout.names[gap.parameter] for gap in self.filled)
        return self.row, Alert(
            alert_id=alert_id(model.fleet, kind, *(each for each in subject if each is not None)),
            kind=kind,
            severity=stated.severity if stated else kind.severity(f.sigma for f in explanation),
            fleet=model.fleet,
            flight_id=flight.flight_id,
            log_likelihood=float(self._scores.log_likelihood[self.row]),
            threshold=float(model.state.threshold.r),
            model_version=model.version,
            lineage=model.lineage,
            cluster=self.cluster,
            summary=summary,
            explanation=explanation,
            cluster_status=self.pattern.status,
            pattern=self.pattern.id,
            pattern_name=self.pattern.name or None,
            novelty=float(self._scores.novelty[self.row]),
            timestamp=flight.timestamp,
            meta=flight.meta,
            filled=tuple(filled),
            context=shown_in_alerts(model.layout, flight),
            uncertain_context=self.uncertain_context,
            limit=stated.name if isinstance(stated, Limit) else None,
            watch=stated.name if isinstance(stated, Watch) else None,
            log_id=flight.log_id,
        )


Raised = tuple[int, Alert]
"""An alert, after its flight's row."""
Alerted = tuple[Judgement, list[Alert]]
"""A flight with all its alerts."""
Rule = Callable[[JudgedRun], Iterator[Raised]]


def alert_id(fleet: str, kind: AlertKind, *subject: object) -> str:
    """The same for the same subject, so that a consumer can drop what it has already seen."""
    return blake2b(json.dumps([fleet, kind, *subject]).encode(), digest_size=16).hexdigest()


def flight_alerts(run: JudgedRun, rules: Sequence[Rule]) -> Iterator[Alerted]:
    """In the order of the flights, and each flight's in the order of the rules."""
    raised = sorted((each for rule in rules for each in rule(run)), key=itemgetter(0))
    for row, own in groupby(raised, key=itemgetter(0)):
        yield run.judgement(row), [alert for _, alert in own]


def _sensor_faults(run: JudgedRun) -> Iterator[Raised]:
    state, layout = run.model.state, run.model.layout
    for flight in run.where(run.assessed.faults):
        troubles = list(dict.fromkeys(fault.describe(layout) for fault in flight.faults))
        summary = "; ".join(troubles[:_MOST_NAMED])
        more = f"and {len(troubles) - _MOST_NAMED} more" if len(troubles) > _MOST_NAMED else ""
        comparison = Comparison.of(state, flight.cluster, flight.vector, flight.shift)
        explanation = fault_findings(layout, flight.faults, comparison)
        yield flight.alert(AlertKind.DATA_QUALITY, one_line([summary, more]), explanation)


def _outliers(run: JudgedRun) -> Iterator[Raised]:
    layout = run.model.layout
    for flight in run.where(run.outliers):
        account = how_it_departs(layout, flight.departures, flight.in_context("normal"))
        yield flight.alert(AlertKind.OUTLIER, *account)


def _flagged_patterns(run: JudgedRun) -> Iterator[Raised]:
    state = run.model.state
    flagged = {c.id for c in state.mixture.clusters if c.pattern.status is Status.FLAGGED}
    if not flagged:
        return
    for flight in run.where([each in flagged for each in run.assessed.scores.cluster.tolist()]):
        if flight.flown == flight.pattern:
            own = flight.vector, flight.shift
            _, (words, explanation) = how_it_differs(run.model, flight.cluster, own)
            summary = f"follows flagged {pattern_label(flight.pattern)}: {words}"
            yield flight.alert(AlertKind.FLAGGED_PATTERN, summary, explanation)


def _peaks(run: JudgedRun) -> Iterator[Raised]:
    """One alert for a flight's extremes that lie far beyond the approved ones.

    A lasting offset has an extreme too, which must not bury a peak that no other alert reports.
    """
    layout, bounds, assessed = run.model.layout, run.model.peak_bounds, run.assessed
    passed = bounds.passed(assessed.adjusted.vectors, assessed.scores.component).tolist()
    # That quick test goes by the likeliest component, which an odd flight may not resemble.
    for flight in run.where(passed, run.outliers, assessed.faults, assessed.filled, run.breaches):
        # The flights of a pattern that is not approved are named for following it.
        if flight.flown.status is not Status.ACCEPTED:
            continue
        vector, spiked = _with_real_peaks(flight)
        if not (peaks := bounds.peaks(vector, flight.shift, skipped=_untested(flight))):
            continue
        listed = most_telling(flight.departures)
        offsets = {each.parameter for each in listed if each.shape is Shape.OFFSET}
        offsets -= {index for index, each in enumerate(layout.parameters) if has_peaks(each)}
        peaks = with_shares([peak for peak in peaks if peak.parameter not in offsets]) or peaks
        norm = "its usual highest" if peaks[0].sigma > 0 else "its usual lowest"
        doubt = ", unless that is a sensor spike" if peaks[0].parameter in spiked else ""
        summary = in_words(layout, peaks[0], flight.in_context(norm)) + doubt
        yield flight.alert(AlertKind.EXCEEDANCE, summary, findings(layout, peaks))


def stated_limits(run: JudgedRun) -> Iterator[Raised]:
    """Each parameter that a limit names, as received, in its worst spell."""
    state, layout, limits = run.model.state, run.model.layout, run.model.limits
    for flight in run.where(run.breaches):
        cluster, shift = flight.resembled, flight.shift
        comparison = Comparison.of(state, cluster, flight.received - shift, shift)
        spells = worst_of_each_limit(limits.spells(Rows.of_vectors(layout, flight.received)))
        for breach, spell in zip(flight.breaches, spells.values(), strict=True):
            if flight.flight.was_tested_by(limit := breach.limit):
                continue
            samples = slice(layout.times.index(spell.start), layout.times.index(spell.end) + 1)
            named = dict.fromkeys([*(r.parameter for r in spell.readings), *breach.parameters])
            exceeded, *gates = (comparison.furthest_reading(p, samples) for p in named)
            explanation = findings(layout, [exceeded, *(replace(g, share=0.0) for g in gates)])
            summary = spell_in_words(layout, limit.name, spell)
            yield flight.alert(AlertKind.EXCEEDANCE, summary, explanation, limit)


def _watches(run: JudgedRun) -> Iterator[Raised]:
    model, assessed = run.model, run.assessed
    if not model.watches:
        return
    features = flight_features(model.layout, assessed.mended, assessed.faults)
    for watch, matches in zip(model.watches, model.watch_panel.matches(features), strict=True):
        for flight in run.where(matches.tolist()) if matches.any() else ():
            yield _watched(flight, watch, features[flight.row], assessed.mended[flight.row])


def _watched(flight: Judgement, watch: Watch, features: Singles, mended: Floats) -> Raised:
    """It names the flight's own traits, of those for which the watch chose it."""
    layout, deviations = flight.model.layout, []
    traits = leading_traits(layout, watch.rules.traits(features))
    for trait in traits:
        parameter, statistic, start, end = feature_of(layout, trait)
        if statistic is Statistic.MOVEMENT:
            # An explanation quotes readings, and has no place for a rate.
            usual = Comparison.of(flight.model.state, flight.cluster, flight.vector, flight.shift)
            furthest = usual.furthest_reading(parameter, slice(start, end + 1))
            deviations.append(replace(furthest, share=trait.share))
        else:
            deviations.append(deviation_of(layout, trait, mended, features[trait.feature]))
    words = trait_in_words(layout, traits[0], float(features[traits[0].feature]))
    summary = one_line([f'matches the watch "{watch.name}":', words])
    return flight.alert(AlertKind.WATCH, summary, findings(layout, deviations), watch)


EXCEEDANCE_RULES = (_peaks, stated_limits)
RULES = (_sensor_faults, _outliers, _flagged_patterns, *EXCEEDANCE_RULES, _watches)


def _untested(flight: Judgement) -> set[int]:
    """The parameters whose extremes are in doubt, or that a limit's alert already reports."""
    untested = {f.parameter for f in flight.faults if f.trouble is not Trouble.MISSING}
    untested.update(parameter for breach in flight.breaches for parameter in breach.parameters)
    if flight.uncertain_context:
        untested.update(
            i for i, each in enumerate(flight.model.layout.parameters) if not has_peaks(each)
        )
    return untested


def _with_real_peaks(flight: Judgement) -> tuple[np.ndarray, set[int]]:
    """The vector with each upward spike of a load factor put back, and which parameters had one.

    Such a spike is filled so that it isn't learned, but it may be the hardest landing of all.
    """
    vector = flight.vector.reshape(-1, flight.model.layout.samples).copy()
    received = (flight.received - flight.shift).reshape(vector.shape)
    spiked = set()
    for gap in flight.filled:
        parameter = flight.model.layout.parameters[gap.parameter]
        stretch = gap.parameter, slice(gap.start, gap.end + 1)
        if gap.trouble is Trouble.SPIKE and has_peaks(parameter):
            vector[stretch] = np.fmax(vector[stretch], received[stretch])
            spiked.add(gap.parameter)
    return vector.ravel(), spiked
