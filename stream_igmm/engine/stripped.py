"""Putting back what release 1.0.0's `rollback` and `install` leave out of a model.

They drop every field that they don't know, which would silently end a fleet's exceedance alerts.
"""

from dataclasses import replace

from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.flights.limits import limits_of
from stream_igmm.model import Cluster


def with_checks_of(current: FleetModel, model: FleetModel) -> FleetModel:
    """`model`, with the limits and envelopes of the one that it replaces where it says nothing."""
    return _with_envelopes(current, _with_limits(current, model))


def dropped_limits(current: FleetModel, model: FleetModel) -> list[str]:
    """The names of the limits that are in force in `current`, and not in `model`."""
    kept = {limit.name for limit in limits_of(model.layout)}
    return [limit.name for limit in limits_of(current.layout) if limit.name not in kept]


def _with_limits(current: FleetModel, model: FleetModel) -> FleetModel:
    spec, stated = model.layout.spec, current.layout.spec
    if spec is None or spec.limits is not None or stated is None:
        return model
    layout = replace(model.layout, spec=replace(spec, limits=stated.limits))
    return replace(model, layout=layout, baseline=replace(model.baseline, layout=layout))


def _with_envelopes(current: FleetModel, model: FleetModel) -> FleetModel:
    """Only an approved component that both models have is known to hold the same flights."""
    reference = model.state.reference
    if model.lineage != current.lineage or any(each.envelope for each in reference.clusters):
        return model
    known = {_key(each): each.envelope for each in current.state.reference.clusters}
    components = tuple(replace(c, envelope=known.get(_key(c))) for c in reference.clusters)
    state = replace(model.state, reference=replace(reference, clusters=components))
    return replace(model, state=state)


def _key(component: Cluster) -> bytes:
    return component.mean.tobytes()
