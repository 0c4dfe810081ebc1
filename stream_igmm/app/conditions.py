"""What each condition of a model's context explains."""

from dataclasses import dataclass

import numpy as np

from stream_igmm.engine import FleetModel
from stream_igmm.engine.context import Contexts, readings
from stream_igmm.flights.layout import Covariate, Parameter
from stream_igmm.model.context.terms import CategoryTerms, NumberTerms, Terms

_LEAST_SHARE = 0.05
_MOST_NAMED = 4


@dataclass(frozen=True)
class Explained:
    parameter: Parameter
    share: float
    """Of the variance that the parameter would have within a pattern, without this condition."""


@dataclass(frozen=True)
class ConditionSummary:
    covariate: Covariate
    seen: str
    """The values that the history has, in words."""
    unknown: int
    """How many of its flights lack a usable value."""
    explains: tuple[Explained, ...]
    """Most first, and none that is slight."""


def summarise_conditions(model: FleetModel, history: Contexts) -> list[ConditionSummary]:
    if not (effects := model.context):
        return []
    layout, state = model.layout, model.state
    encoded = [effects.encode(own) for own in readings(layout, history)]
    noise = state.mixture.weights @ state.profiles[1] ** 2
    summaries = []
    for index, (covariate, own) in enumerate(zip(layout.context, effects.slices, strict=True)):
        terms = np.array([parts[index].values for parts in encoded])
        known = terms[~np.isnan(terms[:, 0])]
        slopes, centred = effects.slopes[own], known - known.mean(axis=0)
        added = np.sum(centred.T @ centred / len(known) @ slopes * slopes, axis=0)
        added, left = (values.reshape(-1, layout.samples).sum(axis=1) for values in (added, noise))
        shares = added / (added + left)
        explains = tuple(
            Explained(layout.parameters[p], float(shares[p]))
            for p in np.argsort(-shares)[:_MOST_NAMED]
            if shares[p] >= _LEAST_SHARE
        )
        seen = _in_words(effects.each[index].terms, covariate.source.unit)
        summaries.append(ConditionSummary(covariate, seen, len(terms) - len(known), explains))
    return summaries


def _in_words(terms: Terms, unit: str) -> str:
    if isinstance(terms, NumberTerms):
        low, high = (
            float(f"{terms.centre + terms.scale * z:.4g}") for z in (terms.low, terms.high)
        )
        return f"{low:g} to {high:g} {unit}".strip()
    if isinstance(terms, CategoryTerms):
        names = terms.categories
        return ", ".join(names) if len("".join(names)) < 24 else f"{len(names)} categories"
    return "a direction"
