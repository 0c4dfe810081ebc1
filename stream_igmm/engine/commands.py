"""What people can ask of a fleet, and the version of its model that each request makes."""

from dataclasses import dataclass, replace

from stream_igmm.engine.fleet_model import Cause, FleetModel
from stream_igmm.errors import InputError
from stream_igmm.model import Status, decide_clusters, with_flags_of


@dataclass(frozen=True)
class Install:
    fleet: str
    model: FleetModel
    force: bool = False


@dataclass(frozen=True)
class Review:
    fleet: str
    clusters: tuple[int, ...]
    status: Status


@dataclass(frozen=True)
class Freeze:
    fleet: str
    frozen: bool


@dataclass(frozen=True)
class Rollback:
    fleet: str
    model: FleetModel
    """The earlier version, as its snapshot holds it."""


Command = Install | Review | Freeze | Rollback


def carry_out(current: FleetModel | None, command: Command, now: float) -> tuple[FleetModel, str]:
    """The model after a command, and a sentence on what happened. InputError refuses it."""
    if isinstance(command, Install):
        return _install(current, command, now)
    if current is None:
        raise InputError(
            f"fleet {command.fleet} has no model yet. Check the fleet's name, or install one."
        )
    match command:
        case Review():
            return _review(current, command, now)
        case Freeze():
            return _freeze(current, command, now)
        case Rollback():
            return _roll_back(current, command, now)


def dropped_decisions(current: FleetModel, other: FleetModel) -> dict[int, Status]:
    """The decisions that people made on `current` and that `other` doesn't hold."""
    related = other.state.mixture.clusters if other.lineage == current.lineage else ()
    held = {(cluster.identity, cluster.status) for cluster in related}
    return {
        cluster.id: cluster.status
        for cluster in current.state.mixture.clusters
        if (cluster.pattern.decided or cluster.status is Status.FLAGGED)
        and (cluster.identity, cluster.status) not in held
    }


def _check_install(current: FleetModel, command: Install) -> None:
    """Refuse an install that would drop review decisions, unless it is forced."""
    if not command.force and (dropped := dropped_decisions(current, command.model)):
        raise InputError(
            f"installing this model would drop review decisions of fleet {command.fleet}: "
            f"{_decisions(dropped)}. Add --force to install it all the same."
        )


def _install(current: FleetModel | None, command: Install, now: float) -> tuple[FleetModel, str]:
    model = replace(
        command.model, fleet=command.fleet, cause=Cause.INSTALL, created=now, frozen=False
    )
    if current is not None:
        _check_install(current, command)
        model = _in_place_of(current, model)
    return model, _replaced(f"Installed as version {model.version}", current, model)


def _roll_back(current: FleetModel, command: Rollback, now: float) -> tuple[FleetModel, str]:
    earlier = command.model
    if earlier.version > current.version:
        raise InputError(
            f"fleet {command.fleet} is at version {current.version}, so it can't go back to "
            f"{earlier.version}. `stream-igmm model history` lists its versions."
        )
    state = earlier.state
    # An acceptance may be the very mistake that is being undone, but a flag is never cleared.
    if earlier.lineage == current.lineage:
        state = with_flags_of(current.state, state)
    model = replace(earlier, fleet=command.fleet, cause=Cause.ROLLBACK, created=now, state=state)
    model = _in_place_of(current, model)
    done = f"Version {earlier.version} is back as version {model.version}"
    return model, _replaced(done, current, model)


def _in_place_of(current: FleetModel, model: FleetModel) -> FleetModel:
    """Versions and cluster ids only rise, and only `unfreeze` ends a freeze."""
    return replace(
        model,
        version=max(model.version, current.version + 1),
        frozen=current.frozen,
        state=replace(model.state, next_id=max(model.state.next_id, current.state.next_id)),
    )


def _replaced(done: str, current: FleetModel | None, model: FleetModel) -> str:
    sentences = [f"{done} of fleet {model.fleet}."]
    if current is not None and (dropped := dropped_decisions(current, model)):
        sentences.append(f"Review decisions dropped: {_decisions(dropped)}.")
    if model.frozen:
        sentences.append("The fleet is frozen: it learns nothing until `model unfreeze`.")
    return " ".join(sentences)


def _review(current: FleetModel, command: Review, now: float) -> tuple[FleetModel, str]:
    if not command.clusters or command.status is Status.PROVISIONAL:
        raise InputError("a review accepts or flags at least one cluster. `review list` has them.")
    state = decide_clusters(current.state, command.clusters, command.status)
    model = current.successor(Cause.REVIEW, now, state=state, reviewed=True)
    decisions = _decisions(dict.fromkeys(command.clusters, command.status))
    return model, f"Version {model.version} of fleet {model.fleet} has {decisions}."


def _freeze(current: FleetModel, command: Freeze, now: float) -> tuple[FleetModel, str]:
    doing = "frozen" if command.frozen else "learning"
    if current.frozen == command.frozen:
        return current, f"Fleet {current.fleet} is already {doing}, at version {current.version}."
    cause = Cause.FREEZE if command.frozen else Cause.UNFREEZE
    model = current.successor(cause, now, frozen=command.frozen)
    return model, f"Fleet {model.fleet} is {doing} as of version {model.version}."


def _decisions(statuses: dict[int, Status]) -> str:
    return ", ".join(f"cluster {cluster} {status}" for cluster, status in statuses.items())
