"""Checks that a stored model is whole and consistent, so that it can score, explain and learn.

The rules for single fields are declared in the schemas. The rules here relate several values.
A rule must hold for every model that a release can produce: the service's own state is checked
too, and a refusal there stops it from starting.
"""

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.cut.anchors import AIRBORNE, ON_GROUND
from stream_igmm.flights.expressions import Formula, Predicate
from stream_igmm.wire.encoding import Array, check_arrays, require
from stream_igmm.wire.model_format.context import check_effects
from stream_igmm.wire.model_format.layout import (
    StoredLayout,
    StoredLimit,
    StoredSpec,
)
from stream_igmm.wire.model_format.root import (
    StoredMixture,
    StoredModel,
    StoredState,
    StoredThreshold,
)
from stream_igmm.wire.model_format.scoring import SMALLEST

# The relative error allowed in a matrix, parts of which may have been summed in single precision.
_ROUNDING = 1e-4


def validate(model: StoredModel) -> None:
    """Raise an InputError that names the first field at fault."""
    check_arrays(model, _sizes(model))
    check_layout(model.layout)
    spec = model.layout.spec
    require(not spec or spec.axis != "none", "layout.spec", "have a window")
    baseline = model.baseline
    require((baseline.low <= baseline.high).all(), "baseline.low", "not exceed `baseline.high`")

    state = model.state
    basis = state.projection.basis
    error = np.abs(basis.T @ basis - np.eye(basis.shape[1])).max()
    require(error < _ROUNDING, "state.projection.basis", "have orthonormal columns")
    _check_mixture(state.mixture, "state.mixture")
    _check_mixture(state.yardstick, "state.yardstick")
    _check_ids(state)
    check_effects(model.context, model.layout.context, state.projection.scale)
    _check_threshold(state.threshold)


def _sizes(model: StoredModel) -> dict[str, int]:
    """The sizes that the schemas' shapes refer to. The layout and two matrices define them all."""
    projection = model.state.projection
    require(projection.basis.ndim == 2, "state.projection.basis", "be a matrix")
    require(projection.windows.ndim == 2, "state.projection.windows", "be a matrix")
    parameters, samples = len(model.layout.parameters), len(model.layout.times)
    values = parameters * samples
    components, windows = projection.basis.shape[1], projection.windows.shape[1]
    require(components >= 1, "state.projection.basis", "have at least one column")
    require(components <= values, "state.projection.basis", f"have at most {values} columns")
    summaries = 0 if components == values else 2 if windows else 1
    return {
        "P": parameters,
        "T": samples,
        "T-1": samples - 1,
        "D": values,
        "d": components,
        "s": summaries,
        "d+s": components + summaries,
        "w": windows,
        "P*w": parameters * windows,
    }


def check_layout(layout: StoredLayout) -> None:
    times = layout.times
    rising = list(times) == sorted(times) and (len(times) == 1 or times[-1] - times[0] > SMALLEST)
    require(rising, "layout.times", "be in rising order")
    for index, parameter in enumerate(layout.parameters):
        if valid := parameter.valid:
            path = f"layout.parameters[{index}].valid"
            require(valid[0] < valid[1], path, "be [lowest, highest]")
    in_spec = layout.spec.parameters if layout.spec else ()
    for parameter in (*layout.parameters, *in_spec, *(each.source for each in layout.context)):
        require(_is_formula(parameter.expression), "layout", "hold only valid expressions")
    _check_limits(layout.limits, "layout.limits")
    for index, each in enumerate(layout.measurements):
        is_valid = _is_formula(each.of) and (not each.when or _is_condition(each.when))
        require(is_valid, f"layout.measurements[{index}]", "hold only valid expressions")
    if layout.spec:
        _check_spec(layout.spec, layout)


def _is_formula(expression: str) -> bool:
    try:
        return not expression or bool(Formula(expression).names)
    except InputError:
        return False


def _is_condition(when: str) -> bool:
    try:
        return bool(Predicate(when).names)
    except InputError:
        return False


def _check_limits(limits: tuple[StoredLimit, ...] | None, field: str) -> None:
    for index, limit in enumerate(limits or ()):
        path = f"{field}[{index}].when"
        require(_is_condition(limit.when), path, "be a condition on parameters")
        require(not limit.unless or _is_condition(limit.unless), path, "have a valid `unless`")


def _check_spec(spec: StoredSpec, layout: StoredLayout) -> None:
    require(spec.start < spec.end or spec.axis == "none", "layout.spec.start", "come before `end`")
    require(spec.axis == layout.axis, "layout.spec.axis", "equal `layout.axis`")
    _check_limits(spec.limits, "layout.spec.limits")
    anchor = spec.anchor
    if spec.axis == "distance" or (anchor and anchor.wheels):
        require(spec.speed, "layout.spec.speed", "name a column")
    conditions = anchor.before + anchor.after + anchor.back_to if anchor else ()
    if anchor and any(condition.column in (ON_GROUND, AIRBORNE) for condition in conditions):
        require(anchor.wheels, "layout.spec.anchor.wheels", "name a column")


def _check_mixture(mixture: StoredMixture, path: str) -> None:
    for k, cluster in enumerate(mixture.clusters):
        require(
            _is_positive_definite(mixture.covariances[k]),
            f"{path}.covariances[{k}]",
            "be symmetric and positive definite",
        )
        # A scatter is singular when its cluster has fewer flights than dimensions.
        scatter = cluster.moments.scatter
        slack = np.diag(_ROUNDING * scatter.diagonal() + SMALLEST)
        require(
            _is_positive_definite(scatter + slack),
            f"{path}.clusters[{k}].moments.scatter",
            "be symmetric and positive semidefinite",
        )


def _is_positive_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    # The factorisation reads only the lower triangle, so the upper one must mirror it.
    spreads = np.sqrt(matrix.diagonal())
    return bool((np.abs(matrix - matrix.T) <= _ROUNDING * np.outer(spreads, spreads)).all())


def _check_ids(state: StoredState) -> None:
    ids = [cluster.id for cluster in state.mixture.clusters]
    require(len(set(ids)) == len(ids), "state.mixture.clusters", "have different ids")
    clusters = (*state.mixture.clusters, *state.yardstick.clusters)
    ids += [cluster.pattern for cluster in clusters if cluster.pattern is not None]
    require(max(ids) < state.next_id, "state.next_id", "be above every cluster's and pattern's id")
    patterns = {
        (c.id if c.pattern is None else c.pattern, c.status, c.pattern_name, c.decided)
        for c in state.mixture.clusters
    }
    agree = len(patterns) == len({id_ for id_, *_ in patterns})
    require(agree, "state.mixture.clusters", "agree on their pattern's status and name")


def _check_threshold(threshold: StoredThreshold) -> None:
    tail = threshold.tail
    require(
        (threshold.waiting or 0) < len(tail.ratios),
        "state.threshold.waiting",
        "be less than the length of `tail.ratios`",
    )
    require(
        len(tail.latest) and np.median(tail.latest) > SMALLEST,
        "state.threshold.tail.latest",
        "have a positive median",
    )
