"""A fleet's model, to and from its stored form. Only the fields that differ are spelled out."""

from dataclasses import replace

import numpy as np

from stream_igmm.engine import FleetModel
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout, Limit, Spec
from stream_igmm.flights.quality import Baseline
from stream_igmm.model import Cluster, Pattern, State, Status
from stream_igmm.model.approval.envelope import Envelope, UpperTail
from stream_igmm.model.approval.record import with_flights
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.gaussian import Moments
from stream_igmm.model.sample import Sample
from stream_igmm.model.threshold import Tail, Threshold
from stream_igmm.wire.copying import copied
from stream_igmm.wire.model_format.context import load_effects, store_effects
from stream_igmm.wire.model_format.layout import StoredBaseline, StoredLayout, StoredSpec
from stream_igmm.wire.model_format.root import (
    StoredCluster,
    StoredEnvelope,
    StoredMixture,
    StoredModel,
    StoredMoments,
    StoredSample,
    StoredState,
    StoredTail,
    StoredThreshold,
    StoredUpperTail,
)
from stream_igmm.wire.model_format.validation import validate
from stream_igmm.wire.model_format.watches import load_watch, store_watch


def to_stored(model: FleetModel) -> StoredModel:
    state = model.state
    return copied(
        model,
        StoredModel,
        layout=store_layout(model.layout),
        baseline=copied(model.baseline, StoredBaseline, layout=None),
        state=copied(
            state,
            StoredState,
            mixture=_store_mixture(state.mixture),
            yardstick=_store_mixture(state.record),
            threshold=_store_threshold(state.threshold),
        ),
        context=store_effects(model.context) if model.context else None,
        watches=tuple(map(store_watch, model.watches)),
    )


def from_stored(stored: StoredModel) -> FleetModel:
    """Validate a stored model and convert it. Every model that is loaded comes through here."""
    validate(stored)
    try:
        return _load_model(stored)
    except InputError as error:
        # The classes in memory check what users can also give them, such as the fleet's name.
        raise InputError(f"its contents are not valid ({str(error).rstrip('.')})") from error


def store_layout(layout: Layout) -> StoredLayout:
    spec = copied(layout.spec, StoredSpec, limits=None) if layout.spec else None
    if layout.limits_unknown:
        return copied(layout, StoredLayout, spec=spec, limits=None)
    return copied(layout, StoredLayout, spec=spec)


def load_layout(stored: StoredLayout) -> Layout:
    spec, limits = None, stored.limits
    if stored.spec:
        spec = copied(stored.spec, Spec, context=(), limits=(), measurements=())
        limits = stored.spec.limits if limits is None else limits
    return copied(
        stored,
        Layout,
        spec=spec,
        limits=tuple(copied(each, Limit) for each in limits or ()),
        limits_unknown=spec is not None and limits is None,
    )


def _load_model(stored: StoredModel) -> FleetModel:
    layout, state = load_layout(stored.layout), stored.state
    mixture = _load_mixture(state.mixture)
    return copied(
        stored,
        FleetModel,
        layout=layout,
        baseline=copied(stored.baseline, Baseline, layout=layout),
        state=copied(
            state,
            State,
            mixture=mixture,
            record=_load_record(state.yardstick, mixture),
            threshold=_load_threshold(state.threshold),
        ),
        context=load_effects(stored.context) if stored.context else None,
        watches=tuple(load_watch(w, f"watches[{i}]") for i, w in enumerate(stored.watches)),
    )


def _store_threshold(threshold: Threshold) -> StoredThreshold:
    tail = copied(threshold.tail, StoredTail, clusters=threshold.tail.clusters.astype(np.int32))
    return copied(threshold, StoredThreshold, tail=tail, first=None, waiting=None, settling=None)


def _load_threshold(stored: StoredThreshold) -> Threshold:
    tail = copied(stored.tail, Tail, clusters=stored.tail.clusters.astype(np.int64))
    return copied(stored, Threshold, tail=tail[: len(tail.ratios) - (stored.waiting or 0)])


def _store_mixture(mixture: Mixture) -> StoredMixture:
    clusters = tuple(_store_cluster(c, mixture.boosts.get(c.id, 1.0)) for c in mixture.clusters)
    return copied(mixture, StoredMixture, clusters=clusters)


def _load_mixture(stored: StoredMixture) -> Mixture:
    clusters = tuple(map(_load_cluster, stored.clusters))
    boosts = {cluster.id: cluster.boost for cluster in stored.clusters if cluster.boost != 1}
    return copied(stored, Mixture, clusters=clusters, boosts=boosts)


def _load_record(stored: StoredMixture, mixture: Mixture) -> Mixture:
    record = _load_mixture(stored)
    components = (
        _seeded(component, mixture) if each.pattern is None else component
        for each, component in zip(stored.clusters, record.clusters, strict=True)
    )
    return replace(record, clusters=tuple(components))


def _seeded(component: Cluster, mixture: Mixture) -> Cluster:
    """Release 1.0.0 kept no approved flights. A cluster that has learned nothing still has them."""
    for cluster in mixture.clusters:
        if cluster.id == component.id and component.count == cluster.count:
            return with_flights(component, cluster.recent)
    return component


def _store_cluster(cluster: Cluster, boost: float) -> StoredCluster:
    return copied(
        cluster,
        StoredCluster,
        moments=copied(cluster.moments, StoredMoments, count=cluster.count * boost),
        boost=boost,
        pattern=cluster.pattern.id,
        pattern_name=cluster.pattern.name,
        decided=cluster.pattern.decided,
        recent=_store_sample(cluster.recent),
        recent_offset=None if cluster.recent_offset is cluster.offset else cluster.recent_offset,
        newcomers=None,
        birthmark=cluster.origin_hash,
        envelope=_store_envelope(cluster.envelope) if cluster.envelope else None,
    )


def _load_cluster(stored: StoredCluster) -> Cluster:
    pattern = stored.id if stored.pattern is None else stored.pattern
    return copied(
        stored,
        Cluster,
        moments=copied(stored.moments, Moments, count=stored.moments.count / stored.boost),
        pattern=Pattern(pattern, Status(stored.status), stored.pattern_name, stored.decided),
        recent=_load_sample(stored.recent, stored.last_flight),
        recent_offset=stored.offset if stored.recent_offset is None else stored.recent_offset,
        newcomers=(),
        origin_hash=stored.birthmark,
        envelope=_load_envelope(stored.envelope) if stored.envelope else None,
    )


def _store_envelope(envelope: Envelope) -> StoredEnvelope:
    tails = (
        StoredUpperTail(tail.flights, tail.mean.reshape(2, -1), tail.scale.reshape(2, -1))
        for tail in (envelope.tail, envelope.tail_with_outliers)
    )
    mean, spread = envelope.mean.reshape(2, -1), envelope.spread.reshape(2, -1)
    return StoredEnvelope(envelope.flights, mean, spread, *tails)


def _load_envelope(stored: StoredEnvelope) -> Envelope:
    tails = (
        UpperTail(tail.flights, tail.mean.ravel(), tail.scale.ravel())
        for tail in (stored.tail, stored.tail_with_outliers)
    )
    return Envelope(stored.flights, stored.mean.ravel(), stored.spread.ravel(), *tails)


def _store_sample(sample: Sample) -> StoredSample:
    return copied(
        sample,
        StoredSample,
        arrivals=sample.arrivals if len(sample) else None,
        extremes=sample.extremes.reshape(len(sample), 2, -1) if sample.extremes.size else None,
    )


def _load_sample(stored: StoredSample, last_flight: int) -> Sample:
    arrivals = stored.arrivals
    if arrivals is None:
        # Release 1.0.0 kept only the flights' order, so take them to have come in a row.
        arrivals = np.maximum(last_flight + np.arange(-len(stored.names), 0), 0)
    extremes = stored.extremes
    if extremes is None:
        extremes = np.empty((len(arrivals), 2, 0), dtype=np.float32)
    extremes = extremes.reshape(len(extremes), 2 * extremes.shape[2])
    return copied(stored, Sample, arrivals=arrivals, extremes=extremes)
