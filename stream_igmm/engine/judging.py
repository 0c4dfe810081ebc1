"""Judging a run of flights: refuse misfits, check sensors, score, skip repeats, and alert.

`prepare` does the arithmetic, which is the same for a flight whatever came before it. So several
runs may be prepared at once. `judge` then takes them in order.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_igmm.engine.alerting.alerts import RULES, JudgedRun, Rule, flight_alerts
from stream_igmm.engine.alerting.incidents import Incidents
from stream_igmm.engine.alerting.spells import spell_alerts
from stream_igmm.engine.batch import Batch, Burst, Run, Sighting
from stream_igmm.engine.context import marked
from stream_igmm.engine.events import Event, Reason, Refused, Repeated, Scored
from stream_igmm.engine.fleet_model import Assessment, FleetModel
from stream_igmm.engine.flight import Flight
from stream_igmm.engine.seen_flights import Fingerprint, Known, SeenFlights, fingerprints
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.measurements import Taken
from stream_igmm.flights.quality import Fault
from stream_igmm.model import Scores, Status

# A run costs about as much as ten more flights of 810 values, so a batch of 1,000 is just halved.
_RUN_VALUES, _SHORTEST_RUN = 450_000, 64


class Prepared(NamedTuple):
    model: FleetModel
    flights: Sequence[Flight]
    places: list[int]
    """Of the flights that were cut as the model expects. The fields below have a row for each."""
    sent: NDArray[np.floating[Any]]
    received: Floats
    """`sent` as doubles."""
    assessed: Assessment
    scores: Scores
    faults: list[tuple[Fault, ...]]
    fingerprints: list[Fingerprint]


MapRuns = Callable[
    [Callable[[Sequence[Flight]], Prepared], Sequence[Sequence[Flight]]], Iterator[Prepared]
]
"""`map`, or one like it that uses more threads."""


@dataclass(frozen=True)
class Judged:
    events: list[Event]
    taken: int
    """How many of the flights were dealt with."""
    sound: Run | None = None
    """The flights that may train the model."""
    burst: Burst | None = None
    """The batch's, with the outliers among those."""
    sightings: tuple[Sighting, ...] = ()


def prepare_runs(
    model: FleetModel, flights: Sequence[Flight], map_runs: MapRuns
) -> Iterator[Prepared]:
    """In runs of equal length."""
    count = ceil(len(flights) / max(_RUN_VALUES // model.layout.size, _SHORTEST_RUN))
    runs = [
        flights[i * len(flights) // count : (i + 1) * len(flights) // count] for i in range(count)
    ]
    return map_runs(partial(prepare, model), runs)


def prepare(model: FleetModel, flights: Sequence[Flight]) -> Prepared:
    """Assess flights as one matrix."""
    cuts = [(len(flight.vector), flight.layout) for flight in flights]
    misfits = {cut for cut in set(cuts) if not fits(model, *cut)}
    places = [place for place, cut in enumerate(cuts) if cut not in misfits]
    fitting = [flights[place] for place in places]
    sent = np.array([flight.vector for flight in fitting]).reshape(-1, model.layout.size)
    received = sent.astype(np.float64, copy=False)
    assessed = model.assess(received, [flight.context for flight in fitting])
    marks = fingerprints([flight.flight_id for flight in fitting], sent)
    scores, faults = assessed.scores, assessed.faults
    return Prepared(model, flights, places, sent, received, assessed, scores, faults, marks)


def judge(
    prepared: Prepared,
    seen: SeenFlights,
    incidents: Incidents,
    batch: Batch | None = None,
    rules: Sequence[Rule] = RULES,
) -> Judged:
    """Add the flights to `seen`, and their alerts to `incidents`.

    If they go into a `batch`, this stops at the flight with which it holds a burst of outliers.
    """
    model, flights, places, sent, received, assessed, scores, faults, marks = prepared
    fitting, adjusted = [flights[place] for place in places], assessed.adjusted
    ids = [flight.flight_id for flight in fitting]

    skipped: list[Event] = []
    corrections: dict[int, int] = {}
    fresh, sound, taken = [], [], len(flights)
    burst, alpha = batch.burst if batch else None, model.state.settings.alpha
    columns = marks, faults, adjusted.learnable.tolist(), scores.outlier.tolist()
    for row, (mark, faulty, learnable, outlier) in enumerate(zip(*columns, strict=True)):
        known = seen.admit(mark, correctable=bool(faulty))
        if known and known is not Known.FAULTY:
            repeated = known is Known.FLIGHT
            skipped.append(Repeated(model.fleet, ids[row]) if repeated else _conflict(fitting[row]))
            continue
        if known:
            corrections[row] = mark[1]
        fresh.append(row)
        if learnable and not faulty:
            sound.append(row)
            if outlier and batch and burst:
                burst = burst.with_outlier(batch.size + len(sound) - 1, alpha)
                if burst.calls_for_update(batch.size + len(sound), alpha):
                    taken = places[row] + 1
                    break
    refused = [flights[place] for place in sorted({*range(taken)}.difference(places))]
    events: list[Event] = [*(_refusal(model, flight) for flight in refused), *skipped]
    if not fresh:
        return Judged(events, taken)

    judged = [fitting[row] for row in fresh]
    scored = _scored(model, judged, received, assessed, fresh)
    events.append(scored)
    raised = flight_alerts(JudgedRun(model, fitting, received, assessed, fresh, corrections), rules)
    events += incidents.of_run(fresh, raised)
    if not model.layout.named:  # It was fitted on bare vectors, so senders' limits hold.
        described = [each for each in judged if each.description and not each.tested]
        events += [alert for flight in described for alert in spell_alerts(flight)]
    # Any other flight of a pattern that is not accepted is named by an alert of its own.
    waiting = {id_ for id_, each in scored.patterns.items() if each.status is Status.PROVISIONAL}
    sightings = [
        Sighting(cluster, ids[row])
        for row, cluster in zip(fresh, scored.cluster.tolist(), strict=True)
        if cluster in waiting and not (scores.outlier[row] or faults[row])
    ]
    # Flights that came as float32, and that nothing has changed, wait in half the memory.
    as_sent = sent.dtype == np.float32 and np.may_share_memory(adjusted.scored, received)
    vectors = sent if as_sent else adjusted.scored
    vectors = vectors if len(sound) == len(vectors) else vectors[sound]
    run = Run(tuple([ids[row] for row in sound]), vectors) if sound else None
    return Judged(events, taken, run, burst, tuple(sightings))


def fits(model: FleetModel, size: int, layout_hash: str | None) -> bool:
    """Whether a vector was cut as the model expects. A sender need not give a hash."""
    same_cut = model.layout_hash is None or layout_hash in (None, model.layout_hash)
    return size == model.layout.size and same_cut


def _scored(
    model: FleetModel,
    flights: list[Flight],
    received: Floats,
    assessed: Assessment,
    fresh: list[int],
) -> Scored:
    scores, rows = assessed.scores, np.array(fresh)
    return Scored(
        fleet=model.fleet,
        flight_ids=tuple([flight.flight_id for flight in flights]),
        log_likelihood=scores.log_likelihood[rows],
        outlier=scores.outlier[rows],
        cluster=scores.cluster[rows],
        novelty=scores.novelty[rows],
        filled=np.array([bool(assessed.filled[row]) for row in fresh]),
        uncertain_context=marked(model.layout, assessed.adjusted.uncertain[rows]),
        timestamps=[flight.timestamp for flight in flights],
        metas=[flight.meta for flight in flights],
        log_ids=[flight.log_id for flight in flights],
        measurements=_measurements(model, flights, received, fresh),
        threshold=float(model.state.threshold.r),
        model_version=model.version,
        lineage=model.lineage,
        patterns={cluster.id: cluster.pattern for cluster in model.state.mixture.clusters},
    )


def _measurements(
    model: FleetModel, flights: list[Flight], received: Floats, fresh: list[int]
) -> list[Taken | None]:
    """A flight that waited for the model keeps those that were stated when it arrived."""
    taken, bare = model.measurements.of_vectors(received), not model.layout.named
    return [
        flight.measurements() if flight.description and (flight.tested or bare) else taken[row]
        for flight, row in zip(flights, fresh, strict=True)
    ]


def _refusal(model: FleetModel, flight: Flight) -> Refused:
    """Of a flight that was not cut as the model expects."""
    if len(flight.vector) != model.layout.size:
        return _wrong_length(model, flight)
    return _layout_mismatch(model, flight)


def _wrong_length(model: FleetModel, flight: Flight) -> Refused:
    layout = model.layout
    shape = f" ({len(layout.parameters)} parameters x {layout.samples} samples)"
    return Refused(
        flight,
        Reason.WRONG_LENGTH,
        f"flight {flight.flight_id} has {len(flight.vector)} values, but fleet {model.fleet} "
        f"expects {layout.size}{shape if layout.samples > 1 else ''}. " + _remedy(flight),
    )


def _layout_mismatch(model: FleetModel, flight: Flight) -> Refused:
    return Refused(
        flight,
        Reason.LAYOUT_MISMATCH,
        f"flight {flight.flight_id} was cut by layout {flight.layout}, but fleet {model.fleet} "
        f"expects layout {model.layout_hash}. {_remedy(flight)}",
    )


def _remedy(misfit: Flight) -> str:
    if misfit.description and misfit.description.from_programme:
        return (
            "The spec's window or parameters have changed. Give the phase a new name in the "
            f"programme, or `model delete {misfit.fleet}` so that the fleet fits itself again."
        )
    return f"Publish it with --fleet {misfit.fleet} so that it is cut the same way."


def _conflict(flight: Flight) -> Refused:
    return Refused(
        flight,
        Reason.CONFLICT,
        f"flight {flight.flight_id} of fleet {flight.fleet} was already judged, with another "
        "vector. If this is another flight, give it an id of its own.",
    )
