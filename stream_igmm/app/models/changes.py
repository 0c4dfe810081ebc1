"""The changes that a person can make to a model. `engine/commands.py` holds their rules."""

from collections.abc import Iterable

from stream_igmm.app.models.sources import ChangeResult, LiveFleet, ModelSource
from stream_igmm.engine import FleetModel, Freeze, Install, Review, Rollback
from stream_igmm.kafka.topics import prepare
from stream_igmm.model import Status


def review(target: ModelSource, clusters: Iterable[int], status: Status) -> ChangeResult:
    """Accept clusters as normal flying, or flag them so that each of their flights alerts."""
    return target.apply(lambda fleet: Review(fleet, tuple(clusters), status))


def set_frozen(target: ModelSource, frozen: bool) -> ChangeResult:
    """A frozen model goes on scoring flights, but learns from none."""
    return target.apply(lambda fleet: Freeze(fleet, frozen))


def roll_back(target: ModelSource, earlier: FleetModel) -> ChangeResult:
    """Bring back an earlier version as a new one. Flags stay, and later acceptances are undone."""
    return target.apply(lambda fleet: Rollback(fleet, earlier))


def install(
    target: ModelSource,
    model: FleetModel,
    *,
    force: bool = False,
    create_topics: bool = True,
    partitions: int = 1,
) -> ChangeResult:
    """Make `model` the current one. Without `force`, refuse if review decisions would be lost.

    An install may be a deployment's first command, so it can create the missing topics.
    """
    if isinstance(target, LiveFleet):
        with target.deployment.connect() as connection:
            prepare(connection, create=create_topics, partitions=partitions)
    return target.apply(lambda fleet: Install(fleet, model, force))
