"""Parameters that a spec computes from others, or from columns."""

from collections.abc import Callable, Iterable

from stream_igmm.flights.details.context import kind_by_name
from stream_igmm.flights.expressions import Formula
from stream_igmm.flights.layout import CovariateKind, Floats, Kind, Parameter, Spec


def inputs(parameter: Parameter, spec: Spec | None) -> list[Parameter]:
    """What must be read for a parameter: itself, or whatever its expression names.

    A name means the spec's parameter of that name, unless that is computed too. Otherwise it
    means a column.
    """
    if not parameter.expression:
        return [parameter]
    known = {p.name: p for p in (spec.parameters if spec else ()) if not p.expression}
    return [known.get(n) or _column(n, parameter) for n in Formula(parameter.expression).names]


def _column(name: str, computed: Parameter) -> Parameter:
    """A column that the spec doesn't describe is resampled like what is computed from it."""
    is_angle = computed.is_angle or kind_by_name(name) is CovariateKind.ANGLE
    return Parameter(name, kind=Kind.ANGLE if is_angle else computed.kind, peaks=computed.peaks)


def all_inputs(parameters: Iterable[Parameter], spec: Spec | None) -> list[Parameter]:
    return [source for parameter in parameters for source in inputs(parameter, spec)]


def evaluate(
    parameter: Parameter, spec: Spec | None, read: Callable[[Parameter], Floats]
) -> Floats:
    """A parameter's values, given a way to read those that are not computed.

    Columns may be recorded at different rates, so `read` must put them all on the same times.
    """
    if not parameter.expression:
        return read(parameter)
    columns = {source.name: read(source) for source in inputs(parameter, spec)}
    return Formula(parameter.expression)(columns)
