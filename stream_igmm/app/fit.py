"""Fitting a first model on past flights, and describing the result."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.files import check_outputs, note_reading, writing_model
from stream_igmm.app.flight_input import NO_DETAILS, DetailOptions
from stream_igmm.engine import FleetModel
from stream_igmm.engine.context import Contexts, readings
from stream_igmm.engine.fleet_model import check_fleet_name, fit_model
from stream_igmm.errors import InputError
from stream_igmm.flights.cut.cutting import Flights
from stream_igmm.flights.details.anonymity import deidentified
from stream_igmm.flights.details.choosing import likely_context
from stream_igmm.flights.details.info import Info
from stream_igmm.flights.layout import ContextField, ContextKind, Floats, Limit, Parameter
from stream_igmm.flights.limits import limits_of, untested_limits
from stream_igmm.flights.mistakes import inspect_history
from stream_igmm.flights.reading import read_history
from stream_igmm.flights.spec import load_spec
from stream_igmm.formatting import counted
from stream_igmm.model import Settings, flights_wanted, sensitivity
from stream_igmm.model.context.terms import term_slices
from stream_igmm.wire.models import encode_model

_LEAST_SHARE = 0.05
_MOST_NAMED = 4


@dataclass(frozen=True)
class Explained:
    parameter: Parameter
    share: float
    """Of the variance that the parameter would have within a pattern, without this field."""


@dataclass(frozen=True)
class ContextSummary:
    context_field: ContextField
    seen: str
    """The values that the history has, in words."""
    unknown: int
    """How many of its flights lack a usable value."""
    explains: tuple[Explained, ...]
    """Most first, and none that is slight."""


def summarise_context(model: FleetModel, history: Contexts) -> list[ContextSummary]:
    if not (effects := model.context):
        return []
    layout, encoders = model.layout, [effect.terms for effect in effects.each]
    columns = zip(*readings(layout, history), strict=True)
    summaries = []
    for context_field, encoder, own, column in zip(
        layout.context, encoders, term_slices(encoders), columns, strict=True
    ):
        terms = np.array([encoder.encode(reading).values for reading in column])
        known = ~np.isnan(terms[:, 0])
        shares = _shares(model, terms[known], [group.slopes[own] for group in effects.groups])
        explains = tuple(
            Explained(layout.parameters[p], float(shares[p]))
            for p in np.argsort(-shares)[:_MOST_NAMED]
            if shares[p] >= _LEAST_SHARE
        )
        seen = _in_words(context_field, compress(column, known))
        summaries.append(ContextSummary(context_field, seen, int(np.sum(~known)), explains))
    return summaries


def _shares(model: FleetModel, terms: Floats, slopes: list[Floats]) -> Floats:
    """(P,): the variance that the terms add in the median group, over that and what is left."""
    centred, state = terms - terms.mean(axis=0), model.state
    covariance = centred.T @ centred / len(terms)
    added = np.median([np.sum(covariance @ each * each, axis=0) for each in slopes], axis=0)
    left = state.mixture.weights @ state.profiles[1] ** 2
    added, left = (each.reshape(-1, model.layout.samples).sum(axis=1) for each in (added, left))
    shares: Floats = added / (added + left)
    return shares


def _in_words(context_field: ContextField, column: Iterable[Any]) -> str:
    values = sorted(set(column))
    if context_field.kind is ContextKind.CATEGORY:
        return ", ".join(values) if len("".join(values)) < 24 else f"{len(values)} categories"
    low, high = (float(f"{value:.4g}") for value in (values[0], values[-1]))
    return f"{low:g} to {high:g} {context_field.source.unit}".strip()


@dataclass(frozen=True)
class FaultyFlight:
    flight_id: str
    fault: str
    """Its first sensor fault, in words."""


@dataclass(frozen=True)
class Sensitivity:
    """The smallest step over a ninth of the flight that the model sees, in the parameter's unit."""

    parameter: Parameter
    at_best: float
    """In the part of the flight where it is easiest to see."""
    at_worst: float


@dataclass(frozen=True)
class FitResult:
    model: FleetModel
    flights_used: int
    flights_wanted: int
    """How many flights a model with this alpha and these clusters should have."""
    left_out: tuple[FaultyFlight, ...]
    sensitivities: tuple[Sensitivity, ...]
    limits: tuple[Limit, ...]
    """The spec's limits that are in force."""
    context: tuple[ContextSummary, ...]
    likely_context: tuple[str, ...]
    """Parameters and other columns that look like context."""


def fit(
    history: Sequence[Path],
    out: Path,
    *,
    fleet: str,
    settings: Settings,
    spec: str | None = None,
    columns: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    context: Sequence[str] = (),
    details: DetailOptions = NO_DETAILS,
    force: bool = False,
    feedback: Feedback = SILENT,
) -> FitResult:
    """Fit a model on files of flights, and write it to `out`.

    `spec` is a TOML file or the name of a shipped spec. Without `force`, a model in `out` that
    holds review decisions is not replaced.
    """
    check_fleet_name(fleet)
    check_outputs([out], [*history, *details.files, *([Path(spec)] if spec else [])])
    if (loaded := load_spec(spec) if spec else None) and loaded.whole_log:
        raise InputError(
            f"the spec {spec} has no [window], so it covers whole logs, and has no mixture. "
            "`inspect --spec` shows its events, and `ingest` raises them. To fit, add a [window]."
        )
    # The output is opened first, so that a wrong folder is reported before the long work.
    with writing_model(out, None, force=force) as file:
        info = Info.read(details.info) if details.info else None
        with feedback.progress("Reading flights") as advance:
            layout, flights, description = read_history(
                history,
                spec=loaded,
                columns=columns,
                ignore=ignore,
                context=context,
                info=info,
                progress=advance,
            )
        note_reading(flights, feedback)
        for limit in untested_limits(layout):
            feedback.note(
                f"Warning: the limit {limit.name!r} will not be tested, since the model leaves "
                "out one of its parameters."
            )
        for line in description:
            feedback.early_result(line)
        contexts = (deidentified(flights, details.key) if details.key else flights).contexts()
        with feedback.progress(f"Fitting on {counted(len(flights.ids), 'flight')}"):
            model = fit_model(
                fleet, layout, flights.vectors, settings, time.time(), contexts, flights.log_ids
            )
        file.write(encode_model(model))
    return _result(model, flights, contexts, info)


def _result(
    model: FleetModel, history: Flights, contexts: Contexts, info: Info | None
) -> FitResult:
    faults = inspect_history(model.baseline, history.vectors).faults
    left_out = tuple(
        FaultyFlight(flight_id, found[0].describe(model.layout))
        for flight_id, found in zip(history.ids, faults, strict=True)
        if found
    )
    smallest_faults = zip(model.layout.parameters, sensitivity(model.state).tolist(), strict=True)
    return FitResult(
        model=model,
        flights_used=len(history.ids) - len(left_out),
        flights_wanted=flights_wanted(model.state),
        left_out=left_out,
        sensitivities=tuple(Sensitivity(parameter, *sizes) for parameter, sizes in smallest_faults),
        limits=limits_of(model.layout),
        context=tuple(summarise_context(model, contexts)),
        likely_context=tuple(likely_context(model.layout, history, info)),
    )
