"""The version of a fleet's model that each command makes, and its entry in the decision log."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from stream_igmm.engine.alerting.findings import one_line, pattern_label
from stream_igmm.engine.fleet_model import Cause, FleetModel
from stream_igmm.engine.review.commands import (
    Command,
    Freeze,
    Install,
    Join,
    Rename,
    Renew,
    Review,
    Rollback,
    SetLimits,
    StartWatch,
    StopWatch,
    check_still_meant,
)
from stream_igmm.engine.review.decision_log import (
    AUTO_ACCEPT,
    REPLACEMENTS,
    Decision,
    Signature,
    Stale,
    check_text,
)
from stream_igmm.engine.review.lasting import StatedChanges, with_limits_of
from stream_igmm.engine.review.replacement import (
    found_among_approved,
    installed,
    refuse_losses,
    renewed,
    rolled_back,
    statuses,
    what_is_kept,
)
from stream_igmm.engine.review.restating import restated
from stream_igmm.engine.watches import MOST_WATCHES, in_brief
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.model import Status, decide, decide_clusters, join, rename

LONGEST_NAME = 100
PROGRAMME = "programme"
"""Stands in the `by` of a decision that a changed programme made."""


class _Done(NamedTuple):
    model: FleetModel
    action: str
    summary: str
    patterns: tuple[int, ...] = ()
    watch: str = ""


def carry_out(current: FleetModel | None, command: Command, now: float) -> tuple[FleetModel, str]:
    """The model after a command, and a sentence on what happened. InputError refuses it."""
    if current is not None:
        check_still_meant(current, command)
    elif not isinstance(command, Install):
        raise InputError(
            f"fleet {command.fleet} has no model yet. Check the fleet's name, or install one."
        )
    done = _RULES[type(command)](current, command, now)
    model = done.model if done.model is current else _logged(done, command.signature, now)
    return model, done.summary


def log_auto_accepted(model: FleetModel, patterns: Iterable[int]) -> FleetModel:
    """With a decision for each pattern that the update which made `model` accepted."""
    signature = Signature(AUTO_ACCEPT, "New patterns are accepted without review.")
    for id_ in patterns:
        summary = _has(model, statuses([model.state.mixture.pattern(id_)]))
        model = _logged(_Done(model, "accept", summary, (id_,)), signature, model.created)
    return model


def with_programme(model: FleetModel, layout: Layout, now: float) -> FleetModel:
    """A version with a programme's limits and measurements, unless `model` has them already."""
    if (done := _with_limits(model, layout, now)).model is model:
        return model
    return _logged(done, Signature(PROGRAMME, "Its flights came with these."), now)


def _set_limits(current: FleetModel, command: SetLimits, now: float) -> _Done:
    if command.layout_hash != current.layout.hash:
        raise InputError(
            "these limits and measurements were written for flights that are cut in another way "
            f"than fleet {current.fleet}'s are now. Try them on today's model."
        )
    return _with_limits(
        current, restated(current.layout, command.limits, command.measurements), now
    )


def _with_limits(model: FleetModel, layout: Layout, now: float) -> _Done:
    if (changed := with_limits_of(layout, model)) is model:
        return _Done(model, "limits", _has(model, "these limits and measurements already"))
    summary = " ".join(StatedChanges.between(model, changed).sentences()) or "Limits restated."
    return _Done(changed.successor(Cause.INSTALL, now), "limits", summary)


def _logged(done: _Done, signature: Signature, now: float) -> FleetModel:
    decision = Decision(
        time=now,
        by=signature.by,
        action=done.action,
        patterns=done.patterns,
        summary=done.summary,
        reason=signature.reason,
        version=done.model.version,
        lineage=done.model.lineage,
        watch=done.watch,
    )
    return replace(done.model, log=(*done.model.log, decision))


def _review(current: FleetModel, command: Review, now: float) -> _Done:
    status, before = command.status, current.state.mixture
    if not (command.clusters or command.patterns) or status is Status.PROVISIONAL:
        raise InputError("a review accepts or flags at least one pattern. `review list` has them.")
    state = decide(current.state, command.patterns, status)
    state = decide_clusters(state, command.clusters, status)
    model = current.successor(Cause.REVIEW, now, state=state, reviewed=True)

    whole = {id_: state.mixture.pattern(id_) for id_ in command.patterns}
    homes = {id_: state.mixture.cluster(id_).pattern for id_ in command.clusters}
    patterns = tuple(dict.fromkeys(each.id for each in (*whole.values(), *homes.values())))
    parts = [f"{pattern_label(pattern)} {status}" for pattern in whole.values()]
    parts += [f"cluster {id_} {status} in {pattern_label(home)}" for id_, home in homes.items()]
    summary = _has(model, ", ".join(parts))
    # Someone who typed a cluster's id may have meant the pattern with the same number.
    for id_ in homes:
        if id_ in state.mixture.patterns and id_ not in patterns:
            namesake = state.mixture.pattern(id_)
            summary += (
                f" That is not {pattern_label(namesake)}, which is still {namesake.status}:"
                f" for that, give --pattern {id_}."
            )
    if status is Status.FLAGGED:
        return _Done(model, "flag", summary, patterns)
    for id_ in patterns:
        if before.pattern(id_).status is Status.FLAGGED:
            summary += f" This clears the flag on pattern {id_}: its flights no longer alert."
    return _Done(model, "accept", summary, patterns)


def _rename(current: FleetModel, command: Rename, now: float) -> _Done:
    name = one_line([command.name])
    check_text(name, "a pattern's name", LONGEST_NAME)
    old = pattern_label(current.state.mixture.pattern(command.pattern))
    model = current.successor(Cause.REVIEW, now, state=rename(current.state, command.pattern, name))
    summary = _has(model, f'{old} named "{name}"' if name else f"{old} unnamed")
    return _Done(model, "name", summary, (command.pattern,))


def _join(current: FleetModel, command: Join, now: float) -> _Done:
    patterns = [current.state.mixture.pattern(id_) for id_ in dict.fromkeys(command.patterns)]
    state, joined = join(current.state, [pattern.id for pattern in patterns])
    model = current.successor(Cause.REVIEW, now, state=state)
    others = [pattern for pattern in patterns if pattern.id != joined.id]
    labels = ", ".join(map(pattern_label, others))
    summary = _has(model, f"{labels} joined to {pattern_label(joined)}, which is {joined.status}")
    return _Done(model, "join", summary, (joined.id, *(pattern.id for pattern in others)))


def _freeze(current: FleetModel, command: Freeze, now: float) -> _Done:
    doing = "frozen" if command.frozen else "learning"
    cause = Cause.FREEZE if command.frozen else Cause.UNFREEZE
    if current.frozen == command.frozen:
        already = f"Fleet {current.fleet} is already {doing}, at version {current.version}."
        return _Done(current, cause.value, already)
    model = current.successor(cause, now, frozen=command.frozen)
    summary = f"Fleet {model.fleet} is {doing} as of version {model.version}."
    return _Done(model, cause.value, summary)


def _start_watch(current: FleetModel, command: StartWatch, now: float) -> _Done:
    watch = command.watch
    if command.layout_hash != current.layout.hash:
        raise InputError(
            f'watch "{watch.name}" was taught on flights that were cut in another way than fleet '
            f"{current.fleet}'s are now. Teach it on today's flights."
        )
    watches = {each.name: each for each in (*current.watches, watch)}
    if len(watches) > MOST_WATCHES:
        raise InputError(f"a fleet has at most {MOST_WATCHES} watches. Stop one of them first.")
    model = current.successor(Cause.REVIEW, now, watches=tuple(watches.values()))
    what = f'watch "{watch.name}" started, with {watch.severity} severity'
    summary = f"{_has(model, what)} It looks for {in_brief(model.layout, watch)}."
    if not watch.learned:
        summary += (
            f" Warning: its {watch.answers:,} answers don't show that it has learned anything, so "
            "its alerts may be no better than chance."
        )
    return _Done(model, "watch", summary, watch=watch.name)


def _stop_watch(current: FleetModel, command: StopWatch, now: float) -> _Done:
    others = tuple(watch for watch in current.watches if watch.name != command.name)
    if len(others) == len(current.watches):
        names = ", ".join(f'"{watch.name}"' for watch in others) or "none"
        raise InputError(
            f"fleet {current.fleet} has no started watch {command.name!r}. It has {names}."
        )
    model = current.successor(Cause.REVIEW, now, watches=others)
    summary = _has(model, f'watch "{command.name}" stopped')
    return _Done(model, "unwatch", summary, watch=command.name)


def _has(model: FleetModel, what: str) -> str:
    return f"Version {model.version} of fleet {model.fleet} has {what}."


def _install(current: FleetModel | None, command: Install, now: float) -> _Done:
    model, notes = replace(command.model, fleet=command.fleet, frozen=False), []
    if current is not None:
        result = installed(current, model)
        if not command.force:
            refuse_losses("installing this model", current, result)
        model, notes = result.model, what_is_kept(current, result)
    model = replace(model, cause=Cause.INSTALL, created=now)
    done = f"Installed as version {model.version} of fleet {model.fleet}."
    return _Done(model, "install", " ".join([done, *notes]))


def _renew(current: FleetModel, command: Renew, now: float) -> _Done:
    fitted = command.model
    since = (d for d in current.log if d.version > fitted.version)
    replaced = [str(d) for d in since if d.action in (*REPLACEMENTS, "renew")]
    if replaced or fitted.first_fit != current.first_fit:
        why = f"the model of fleet {current.fleet} was replaced meanwhile, so renew it again."
        raise Stale(" ".join([why, *replaced[-1:]]), current.version)
    if found := found_among_approved(current, fitted):
        raise Stale(
            f"some flights that were fitted as approved have since become {statuses(found)}. "
            "Renew again, which leaves them out.",
            current.version,
        )
    # Snapshots have a fixed list of causes, on which their readers may rely.
    result = renewed(
        current, replace(fitted, fleet=command.fleet, cause=Cause.INSTALL, created=now)
    )
    done = (
        f"Renewed as version {result.model.version} of fleet {command.fleet}. "
        f"A rollback to version {current.version} undoes it."
    )
    return _Done(result.model, "renew", " ".join([done, *what_is_kept(current, result)]))


def _roll_back(current: FleetModel, command: Rollback, now: float) -> _Done:
    earlier = command.model
    if earlier.version > current.version:
        raise InputError(
            f"fleet {command.fleet} is at version {current.version}, so it can't go back to "
            f"{earlier.version}. `stream-igmm model history` lists its versions."
        )
    model = replace(earlier, fleet=command.fleet, cause=Cause.ROLLBACK, created=now)
    result = rolled_back(current, model)
    if not command.force:
        flags = [pattern for pattern in result.dropped if pattern.status is Status.FLAGGED]
        refuse_losses("this rollback", current, result._replace(dropped=flags))
    model = result.model
    notes = [
        f"Version {earlier.version} is back as version {model.version} of fleet {model.fleet}."
    ]
    if StatedChanges.between(earlier, model).limits:
        notes.append("It has today's limits, not its own.")
    if earlier.first_fit == current.first_fit:
        today, patterns = current.state.mixture.patterns, model.state.mixture.patterns
        if restored := [pattern for id_, pattern in patterns.items() if id_ not in today]:
            notes.append(f"Restored: {statuses(restored)}.")
    return _Done(model, "rollback", " ".join([*notes, *what_is_kept(current, result)]))


_RULES: dict[type[Command], Callable[[Any, Any, float], _Done]] = {
    Install: _install,
    Review: _review,
    Rename: _rename,
    Join: _join,
    Freeze: _freeze,
    StartWatch: _start_watch,
    StopWatch: _stop_watch,
    SetLimits: _set_limits,
    Renew: _renew,
    Rollback: _roll_back,
}
