"""Flights' context as the model takes it: a reading of each field, in the layout's order."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress
from math import isnan

import numpy as np

from stream_igmm.engine.flight import Flight
from stream_igmm.errors import InputError
from stream_igmm.flights.details.context import (
    Context,
    Value,
    as_category,
    as_number,
    kind_by_name,
    settled,
)
from stream_igmm.flights.layout import (
    ContextField,
    ContextKind,
    Floats,
    Kind,
    Layout,
    Mask,
    Parameter,
)
from stream_igmm.model import Settings, State
from stream_igmm.model.context.effects import Effects
from stream_igmm.model.context.fit import fit_with_context
from stream_igmm.model.context.terms import AngleTerms, CategoryTerms, NumberTerms, Reading, Terms
from stream_igmm.model.numerics.arrays import Ints
from stream_igmm.model.offline.fit import Known

Contexts = Sequence[Context | None]
"""One for each flight."""

MOST_FIELDS = 32
_MOST_MISSING = 0.2
"""A fleet that fits itself uses a field unless more than this share of flights lack it."""
_TERMS: dict[ContextKind, type[Terms]] = {
    ContextKind.NUMBER: NumberTerms,
    ContextKind.ANGLE: AngleTerms,
    ContextKind.CATEGORY: CategoryTerms,
}


def readings(layout: Layout, contexts: Contexts) -> list[list[Reading]]:
    return [[_reading(context_field, own) for context_field in layout.context] for own in contexts]


def fit_in_context(
    layout: Layout,
    history: Floats,
    contexts: Contexts,
    settings: Settings,
    known: Known | None = None,
    logs: Ints | None = None,
) -> tuple[Effects, State]:
    """Context doesn't move a discrete parameter, since nothing lies between its states."""
    if len(layout.context) > MOST_FIELDS:
        raise InputError(f"the context has over {MOST_FIELDS} conditions. Name fewer.")
    encoders = [_encoder(context_field, contexts) for context_field in layout.context]
    adjustable = np.array([parameter.kind is not Kind.DISCRETE for parameter in layout.parameters])
    return fit_with_context(
        history, readings(layout, contexts), encoders, adjustable, settings, known, logs
    )


def in_drawn_contexts(layout: Layout, effects: Effects, vectors: Floats) -> tuple[Floats, Contexts]:
    """Flights of average context, each as flown in a context like those of the history."""
    rng, names = np.random.default_rng(0), [context_field.name for context_field in layout.context]
    drawn = [effects.draw(rng) for _ in vectors]
    flown = np.array(list(map(effects.as_flown, vectors, drawn))).reshape(vectors.shape)
    return flown, [dict(zip(names, own, strict=True)) for own in drawn]


def all_context_fields(contexts: Contexts) -> tuple[ContextField, ...]:
    """Every field that these flights state, of the kind that its name and values show."""
    values: dict[str, list[Value]] = defaultdict(list)
    for own in contexts:
        for name, value in (own or {}).items():
            values[name].append(value)
    return tuple(settled(ContextField(Parameter(n), kind_by_name(n)), v) for n, v in values.items())


def common_context_fields(contexts: Contexts) -> tuple[ContextField, ...]:
    """The fields that most of these flights state, for a fleet that is told nothing else."""
    needed = (1 - _MOST_MISSING) * len(contexts)
    counts = Counter(name for own in contexts for name in own or ())
    common = (each for each in all_context_fields(contexts) if counts[each.name] >= needed)
    usable = (each for each in common if _known(each, contexts) >= needed)
    return tuple(sorted(usable, key=lambda each: each.name)[:MOST_FIELDS])


def usable_context_fields(
    stated: Sequence[ContextField], contexts: Contexts
) -> tuple[ContextField, ...]:
    """Those for which these flights have values, each of the kind that its values show."""
    fields = (settled(each, [(own or {}).get(each.name) for own in contexts]) for each in stated)
    return tuple(each for each in fields if _known(each, contexts))


def marked(layout: Layout, uncertain: Mask) -> list[tuple[str, ...]]:
    """For each flight, the names of its context's uncertain fields."""
    if not uncertain.any():
        return [()] * len(uncertain)
    names = [context_field.name for context_field in layout.context]
    return [tuple(compress(names, row)) for row in uncertain.tolist()]


def shown_in_alerts(layout: Layout, flight: Flight) -> dict[str, Value] | None:
    """The context that the flight was judged against, unless its sender keeps it private."""
    given = {} if flight.private_context else flight.context or {}
    return {each.name: given[each.name] for each in layout.context if each.name in given} or None


def _reading(context_field: ContextField, context: Context | None) -> Reading:
    value = context.get(context_field.name) if context else None
    if context_field.kind is ContextKind.CATEGORY:
        return as_category(value)
    number, source = as_number(value), context_field.source
    is_valid = not source.valid or source.valid[0] <= number <= source.valid[1]
    return (
        number if is_valid and not (source.no_data and source.is_code(np.array(number))) else np.nan
    )


def _known(context_field: ContextField, contexts: Contexts) -> int:
    """How many flights have a value that a fit can use."""
    column = [_reading(context_field, own) for own in contexts]
    if context_field.kind is not ContextKind.CATEGORY:
        return sum(isinstance(value, float) and not isnan(value) for value in column)
    categories = set(CategoryTerms.of(column).categories)
    return sum(value in categories for value in column)


def _encoder(context_field: ContextField, contexts: Contexts) -> Terms:
    if not _known(context_field, contexts):
        is_category = context_field.kind is ContextKind.CATEGORY
        problem = "no two flights share a value of" if is_category else "no flight has a number for"
        raise InputError(f"{problem} {context_field.name}. Leave it out of the context.")
    return _TERMS[context_field.kind].of([_reading(context_field, own) for own in contexts])
