"""The way of a run of flights: refuse, skip repeats, inspect, score, alert."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_igmm.engine.alerts import Verdict, flight_alerts
from stream_igmm.engine.batch import Run, Sighting
from stream_igmm.engine.events import Event, Reason, Refused, Repeated, Scored
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.flight import Flight
from stream_igmm.engine.seen_flights import SeenFlights, fingerprints
from stream_igmm.flights.quality.checks import inspect
from stream_igmm.model import Status, score


@dataclass(frozen=True)
class Judged:
    events: list[Event]
    sound: Run | None = None
    """The flights that may train the model."""
    sightings: tuple[Sighting, ...] = ()


def judge(model: FleetModel, memory: SeenFlights, flights: Sequence[Flight]) -> Judged:
    """Judge flights in one matrix call, and add them to `memory`."""
    events: list[Event] = []
    flights = _fitting(model, flights, events)
    if not flights:
        return Judged(events)

    received = np.array([flight.vector for flight in flights], dtype=np.float64)
    marks = fingerprints([flight.flight_id for flight in flights], received)
    vectors, faults, filled = inspect(model.baseline, received)
    fresh = []
    for row, (flight, mark) in enumerate(zip(flights, marks, strict=True)):
        if memory.has_flight(mark):
            events.append(Repeated(model.fleet, flight.flight_id))
        elif memory.has_id(mark):
            events.append(_conflict(flight))
        else:
            memory.add(mark, correctable=bool(faults[row]))
            fresh.append(row)
    if not fresh:
        return Judged(events)
    if len(fresh) < len(flights):
        flights, vectors = [flights[row] for row in fresh], vectors[fresh]
        faults, filled = [faults[row] for row in fresh], [filled[row] for row in fresh]

    scored = _score(model, flights, vectors, filled)
    events.append(scored)
    unaccepted = {id_ for id_, status in scored.statuses.items() if status is not Status.ACCEPTED}
    sightings = []
    columns = zip(scored.outlier.tolist(), scored.cluster.tolist(), faults, strict=True)
    for row, (outlier, cluster, found) in enumerate(columns):
        if outlier or found or cluster in unaccepted:
            verdict = Verdict(flights[row], vectors[row], found, filled[row], scored, row)
            alerts = flight_alerts(model, verdict)
            events += alerts
            if not alerts:
                sightings.append(Sighting(cluster, flights[row].flight_id))

    sound = [row for row, found in enumerate(faults) if not found]
    if len(sound) == len(flights):
        return Judged(events, Run(scored.flight_ids, vectors), tuple(sightings))
    run = Run(tuple(scored.flight_ids[row] for row in sound), vectors[sound]) if sound else None
    return Judged(events, run, tuple(sightings))


def _score(
    model: FleetModel, flights: Sequence[Flight], vectors: np.ndarray, filled: Sequence[object]
) -> Scored:
    scores = score(model.state, vectors)
    return Scored(
        fleet=model.fleet,
        flight_ids=tuple([flight.flight_id for flight in flights]),
        log_likelihood=scores.log_likelihood,
        outlier=scores.outlier,
        cluster=scores.cluster,
        novelty=scores.novelty,
        filled=np.array([bool(gaps) for gaps in filled]),
        threshold=float(model.state.threshold.r),
        model_version=model.version,
        statuses={cluster.id: cluster.status for cluster in model.state.mixture.clusters},
    )


def _fitting(model: FleetModel, flights: Sequence[Flight], events: list[Event]) -> list[Flight]:
    """The flights that were cut as the model expects. The others are refused into `events`."""
    size, expected = model.layout.size, model.layout_hash
    fitting = []
    for flight in flights:
        if len(flight.vector) != size:
            events.append(_wrong_length(model, flight))
        elif expected is not None and flight.layout not in (None, expected):
            events.append(_layout_mismatch(model, flight))
        else:
            fitting.append(flight)
    return fitting


def _wrong_length(model: FleetModel, flight: Flight) -> Refused:
    layout = model.layout
    shape = f" ({len(layout.parameters)} parameters x {layout.samples} samples)"
    return Refused(
        flight,
        Reason.WRONG_LENGTH,
        f"flight {flight.flight_id} has {len(flight.vector)} values, but fleet {model.fleet} "
        f"expects {layout.size}{shape if layout.samples > 1 else ''}. "
        f"Publish it with --fleet {model.fleet} so that it is cut the same way.",
    )


def _layout_mismatch(model: FleetModel, flight: Flight) -> Refused:
    return Refused(
        flight,
        Reason.LAYOUT_MISMATCH,
        f"flight {flight.flight_id} was cut by layout {flight.layout}, but fleet {model.fleet} "
        f"expects layout {model.layout_hash}. Publish it with --fleet {model.fleet} so that it "
        "is cut the same way.",
    )


def _conflict(flight: Flight) -> Refused:
    return Refused(
        flight,
        Reason.CONFLICT,
        f"flight {flight.flight_id} of fleet {flight.fleet} was already judged, with another "
        "vector. If this is another flight, give it an id of its own.",
    )
