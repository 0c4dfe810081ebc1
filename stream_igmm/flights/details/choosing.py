"""The context that a fit is asked for, and the columns that it might be asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.cut.cutting import Flights
from stream_igmm.flights.details.context import kind_by_name, settled, sounds_like_context
from stream_igmm.flights.details.info import Info
from stream_igmm.flights.layout import ContextField, ContextKind, Floats, Layout, Parameter, Spec
from stream_igmm.flights.read.names import ColumnNames, loose_name
from stream_igmm.formatting import listing

_STEADY = 0.05
"""A parameter is steady if it moves by less than this share of its spread between flights."""


def split_names(option_values: Iterable[str]) -> list[str]:
    """The names in an option that may be repeated, and may list several with commas."""
    names = (name.strip() for value in option_values for name in value.split(","))
    return list(dict.fromkeys(filter(None, names)))


def context_fields_of(option_values: Iterable[str], spec: Spec | None) -> tuple[ContextField, ...]:
    """The spec's context, and that of `--context`, where "flap:number" states a kind."""
    chosen = {loose_name(each.name): each for each in (spec.context if spec else ())}
    parameters = {parameter.name: parameter for parameter in (spec.parameters if spec else ())}
    for given in split_names(option_values):
        name, _, kind = given.rpartition(":")
        if kind not in tuple(ContextKind):
            name, kind = given, ""
        source = parameters.get(ColumnNames(parameters).find(name) or "", Parameter(name))
        default = ContextKind.ANGLE if source.is_angle else kind_by_name(name)
        context_field = chosen.get(loose_name(name)) or ContextField(source, default)
        chosen[loose_name(name)] = replace(
            context_field, kind=ContextKind(kind or context_field.kind)
        )
    return tuple(chosen.values())


def with_context(
    layout: Layout, history: Flights, context: Sequence[ContextField], info: Info | None
) -> tuple[Layout, Flights]:
    """The layout with this context, each field of the kind that its values show."""
    for context_field in context:
        if context_field not in history.details:
            source = context_field.source
            wanted = source.expression or " or ".join(source.columns) or source.name
            raise no_such_column(f"the context needs {wanted}", history, info)
    values = {settled(each, history.details[each]): history.details[each] for each in context}
    return replace(layout, context=tuple(values)), replace(history, details=dict(values.items()))


def no_such_column(request: str, flights: Flights, info: Info | None) -> InputError:
    return InputError(
        f"{request}, but no file has such a column. Choose from "
        f"{listing(_columns(flights, info))}, or give a table that has it with --info."
    )


def likely_context(layout: Layout, history: Flights, info: Info | None) -> list[str]:
    """The parameters and further columns that look like context, and aren't used as such."""
    cube = history.vectors.reshape(len(history), -1, layout.samples)
    parameters = [
        parameter.name
        for index, parameter in enumerate(layout.parameters)
        if any(map(sounds_like_context, (parameter.name, *parameter.columns)))
        or (layout.samples > 1 and _is_steady(cube[:, index]))
    ]
    used = (*layout.parameters, *(context_field.source for context_field in layout.context))
    taken = {loose_name(name) for each in used for name in (each.name, *each.columns)}
    others = [
        n for n in _columns(history, info) if sounds_like_context(n) and loose_name(n) not in taken
    ]
    return list(dict.fromkeys([*parameters, *others]))


def _columns(flights: Flights, info: Info | None) -> list[str]:
    return list(dict.fromkeys([*(info.table.names if info else ()), *flights.columns]))


def _is_steady(series: Floats) -> bool:
    highest, lowest = np.fmax.reduce(series, axis=1), np.fmin.reduce(series, axis=1)
    known = np.isfinite(highest) & np.isfinite(lowest)
    if not known.any():
        return False
    low, high = np.quantile(highest[known], [0.1, 0.9])
    return bool(np.median(highest[known] - lowest[known]) < _STEADY * (high - low))
