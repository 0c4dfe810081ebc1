"""The offline fit of a model with context: first the context's effects, then the mixture."""

from collections.abc import Sequence

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.model import tuning
from stream_igmm.model.context.effects import Effects, adjust
from stream_igmm.model.context.regression import estimate_effects
from stream_igmm.model.context.terms import Reading, Terms
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.offline.components import plausible, standardise
from stream_igmm.model.offline.fit import Known, fit
from stream_igmm.model.settings import Settings
from stream_igmm.model.state import State


def fit_with_context(
    history: Floats,
    readings: Sequence[Sequence[Reading]],
    encoders: Sequence[Terms],
    adjustable: Mask,
    settings: Settings,
    known: Known | None = None,
    logs: Ints | None = None,
) -> tuple[Effects, State]:
    """Fit on raw vectors (n, D). Context moves only the `adjustable` parameters (P,)."""
    samples = history.shape[1] // len(adjustable)
    terms = np.array([_terms(encoders, own) for own in readings])
    usable = np.ones(len(history), dtype=bool) if known else plausible(history, samples)
    complete = usable & ~np.isnan(terms).any(axis=1)
    if complete.sum() < tuning.FEWEST_FLIGHTS:
        raise InputError(
            f"the history has {complete.sum()} usable flights whose whole context is known, but a "
            f"fit needs at least {tuning.FEWEST_FLIGHTS}. Add flights, or use fewer conditions."
        )
    values, centre, scale, _ = standardise(history[complete], samples)
    values *= np.repeat(adjustable, samples)
    scale[np.isinf(scale)] = 1.0  # That of a vast constant, which nothing moves.
    rng = np.random.default_rng(settings.random_state)
    effects, shifts = estimate_effects(values, encoders, terms[complete], rng)
    effects, shifts = effects.in_units(centre, scale), shifts * scale

    adjusted = history[complete] - shifts + _jitter(shifts, samples, rng)
    rows = np.flatnonzero(usable & ~complete).tolist()
    own_logs = None if logs is None else logs[complete]
    state = fit(adjusted, settings, samples=samples, known=None if rows else known, logs=own_logs)
    # It takes a model to estimate the context that a flight lacks, so those flights come second.
    if rows:
        others = adjust(effects, state, history[rows], [readings[row] for row in rows])
        known = known and known[np.argsort(~complete, stable=True)]
        logs = None if logs is None else np.append(logs[complete], logs[rows])
        both = np.vstack([adjusted, others.scored])
        state = fit(both, settings, samples=samples, known=known, logs=logs)
    return effects, state


def _jitter(shifts: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """A slight error in each parameter's effect.

    A context may fix a parameter exactly, as an airport does its elevation. Only rounding errors
    would then be left, and the model would take their size for the parameter's spread.
    """
    errors = rng.standard_normal((len(shifts), shifts.shape[1] // samples))
    jitter: Floats = (
        tuning.LEAST_EFFECT_ERROR * np.repeat(errors, samples, axis=1) * shifts.std(axis=0)
    )
    return jitter


def _terms(encoders: Sequence[Terms], readings: Sequence[Reading]) -> list[float]:
    pairs = zip(encoders, readings, strict=True)
    return [term for encoder, reading in pairs for term in encoder.encode(reading).values]
