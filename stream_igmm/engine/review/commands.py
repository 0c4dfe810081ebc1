"""What people can ask of a fleet, and whether a request still fits the model that it meets."""

from dataclasses import KW_ONLY, dataclass

from stream_igmm.engine.fleet_model import Cause, FleetModel, first_fit_of
from stream_igmm.engine.review.decision_log import (
    REPLACEMENTS,
    UNSIGNED,
    Decision,
    Signature,
    Stale,
)
from stream_igmm.engine.watches import Watch
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Limit, Measurement
from stream_igmm.model import Status

_MOST_DECISIONS_QUOTED = 5


@dataclass(frozen=True)
class _Request:
    fleet: str
    _: KW_ONLY
    signature: Signature = UNSIGNED


@dataclass(frozen=True)
class Install(_Request):
    model: FleetModel
    force: bool = False
    stripped: bool = False
    """Whether release 1.0.0 sent it, which leaves out all of a model that it doesn't know."""


@dataclass(frozen=True)
class Review(_Request):
    """Accepts patterns as normal flying, or flags them so that each of their flights alerts.

    A cluster stands for its whole pattern, unless it is accepted: then only for itself.
    """

    clusters: tuple[int, ...]
    status: Status
    patterns: tuple[int, ...] = ()


@dataclass(frozen=True)
class Rename(_Request):
    pattern: int
    name: str
    """Empty to take the name away."""


@dataclass(frozen=True)
class Join(_Request):
    """Makes one pattern of several. It keeps the id of the first that doesn't await review."""

    patterns: tuple[int, ...]


@dataclass(frozen=True)
class Freeze(_Request):
    """A frozen model goes on scoring flights, but learns from none."""

    frozen: bool


@dataclass(frozen=True)
class Rollback(_Request):
    model: FleetModel
    """The earlier version, as its snapshot holds it."""
    force: bool = False
    stripped: bool = False


@dataclass(frozen=True)
class Renew(_Request):
    model: FleetModel
    """As `refit` gives it, with the number of the version that it renews."""


@dataclass(frozen=True)
class SetLimits(_Request):
    """These take the place of all the model's limits and measurements. No score changes."""

    limits: tuple[Limit, ...]
    measurements: tuple[Measurement, ...]
    layout_hash: str
    """`Layout.hash` of the flights that they were written for."""


@dataclass(frozen=True)
class StartWatch(_Request):
    """It takes the place of any watch with the same name."""

    watch: Watch
    layout_hash: str
    """`Layout.hash` of the flights that it was taught on."""


@dataclass(frozen=True)
class StopWatch(_Request):
    name: str


@dataclass(frozen=True)
class Delete:
    """Asks for a fleet to be removed. Unlike a `Command`, it makes no version of a model."""

    fleet: str
    unless_it_has_a_model: bool = False
    signature: Signature = UNSIGNED


PatternCommand = Review | Rename | Join
Command = Install | PatternCommand | Freeze | Rollback | Renew | SetLimits | StartWatch | StopWatch


def check_still_meant(model: FleetModel, command: Command) -> None:
    """Refuse a command that was made for another model than this, or by too old a release."""
    _check_unchanged(model, command)
    _check_lineage(model, command.signature.lineage)
    _check_sender(model, command)


def _check_unchanged(model: FleetModel, command: Command) -> None:
    """Refuse a command whose sender saw something that has changed since, and say who did that."""
    seen, patterns = command.signature, model.state.mixture.patterns
    relevant = [decision for decision in model.log if _bears_on(decision, command)]
    missed = [d for d in relevant if seen.version is not None and d.version > seen.version]
    facts = []
    for id_, status in seen.statuses:
        if id_ not in patterns:
            facts.append(f"Pattern {id_} has joined another, or retired.")
        elif patterns[id_].status is not status:
            facts.append(f"Pattern {id_} is {patterns[id_].status}, not {status}.")
    if facts and not missed:
        # Naming a pattern changes no status.
        missed = [decision for decision in relevant if decision.action != "name"][-1:]
    if facts or missed:
        lines = [*facts, *map(str, missed[-_MOST_DECISIONS_QUOTED:])]
        raise Stale(
            " ".join(["nothing was decided, because this has changed since you saw it.", *lines]),
            model.version,
        )


def _bears_on(decision: Decision, command: Command) -> bool:
    if decision.action in REPLACEMENTS:
        return True
    match command:
        case Review(patterns=patterns) | Join(patterns=patterns):
            return not set(patterns).isdisjoint(decision.patterns)
        case Rename():
            return command.pattern in decision.patterns
        case Freeze():
            return decision.action in (Cause.FREEZE, Cause.UNFREEZE)
        case SetLimits():
            return decision.action == "limits"
        case StartWatch(watch=Watch(name=name)) | StopWatch(name=name):
            return decision.watch == name
    return True


def _check_sender(model: FleetModel, command: Command) -> None:
    state = model.state
    if (
        isinstance(command, Install | Rollback)
        and command.stripped
        and (
            any(component.envelope for component in state.record.clusters)
            or any(c.pattern.name or c.pattern.id != c.id for c in state.mixture.clusters)
        )
    ):
        raise InputError(
            f"release 1.0.0 sent this, and would strip fleet {model.fleet} of its patterns, names "
            "and peak bounds. Upgrade stream-igmm, and send it again."
        )


def _check_lineage(model: FleetModel, lineage: str | None) -> None:
    if lineage is not None and first_fit_of(lineage) != model.first_fit:
        raise InputError(
            f"this is meant for the fit {lineage}, but the model of fleet {model.fleet} descends "
            f"from the fit {model.lineage}, in which the same ids may mean other flying. "
            "`review list` shows its patterns."
        )
