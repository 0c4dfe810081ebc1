"""Giving a layout other limits and measurements, which is sound only if flights are cut alike."""

from collections.abc import Sequence
from dataclasses import replace

from stream_igmm.engine.review.lasting import hash_of
from stream_igmm.flights.layout import Kind, Layout, Limit, Measurement, Parameter, Spec
from stream_igmm.flights.limits import check_limits
from stream_igmm.flights.measurements import named_in


def other_cut(layout: Layout, spec: Spec) -> str:
    """How a spec as it is written cuts flights otherwise than the layout. Empty if it doesn't."""
    if layout.spec is None:
        return _other_columns(layout, spec)
    given, own = Layout.of_spec(spec), {each.name: each for each in layout.spec.parameters}
    if (given.axis, given.times) != (layout.axis, layout.times):
        return "its window differs"
    if hash_of(Parameter(""), given) != hash_of(Parameter(""), layout):
        return "its anchor differs"
    for parameter in spec.parameters:
        if (known := own.get(parameter.name)) is None:
            # A column with several parts became a parameter for each.
            if not any(name.startswith(parameter.name) for name in own.keys() - set(given.names)):
                return f"it adds the parameter {parameter.name}"
        elif hash_of(_completed(parameter, known), layout) != hash_of(known, layout):
            return f"{parameter.name} has another unit, kind, states or expression"
    parted = tuple(set(given.names) - own.keys())
    lacking = [
        name for name in layout.names if not (name in given.names or name.startswith(parted))
    ]
    return f"it lacks the parameter {lacking[0]}" if lacking else ""


def _other_columns(layout: Layout, spec: Spec) -> str:
    """A model with no spec takes flights as they come, so a spec need only name some of it."""
    given, own = Layout.of_spec(spec), {each.name: each for each in layout.parameters}
    if spec.anchor or not (spec.whole_log or given.times == layout.times):
        return "its window differs"
    for parameter in spec.parameters:
        if (known := own.get(parameter.name)) is None:
            return f"it adds the parameter {parameter.name}"
        if parameter.expression or (known.unit and parameter.unit not in ("", known.unit)):
            return f"{parameter.name} has another unit or an expression"
    return ""


def _completed(written: Parameter, known: Parameter) -> Parameter:
    """With what the files decided, where the spec left it open."""
    is_switch = (written.kind, known.kind) == (Kind.CONTINUOUS, Kind.DISCRETE)
    kind = known.kind if is_switch else written.kind
    unit, states = written.unit or known.unit, written.states or known.states
    return replace(written, kind=kind, unit=unit, states=states)


def restated(
    layout: Layout, limits: Sequence[Limit], measurements: Sequence[Measurement]
) -> Layout:
    """With only these limits and measurements. Refuses any that its flights can't be put to."""
    changed = layout.with_limits(limits, measurements)
    check_limits(changed)
    for measurement in measurements:
        if measurement not in layout.measurements:
            named_in(measurement, layout.parameters)
    return changed
