"""What belongs to a fleet, and not to any one fit, and so outlives any replacement of its model.

That is its count of versions, its log, its freeze, its watches, and what its spec states.
`replacement.py` has the patterns.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.engine.watches import Watch, WatchSummary, summarise_watch
from stream_igmm.flights.layout import Layout, Limit, Measurement, Parameter
from stream_igmm.flights.limits import limits_of

Named = TypeVar("Named", Limit, Measurement, WatchSummary)


@dataclass(frozen=True)
class Change(Generic[Named]):
    """A limit, measurement or watch in each of two models, or None in the one that lacks it."""

    name: str
    old: Named | None
    new: Named | None

    def __str__(self) -> str:
        return f"{self.name!r} from {_in_words(self.old)} to {_in_words(self.new)}"


@dataclass(frozen=True)
class StatedChanges:
    """Those that are dropped, changed or added."""

    limits: list[Change[Limit]]
    measurements: list[Change[Measurement]]
    watches: list[Change[WatchSummary]]

    @classmethod
    def between(cls, old: FleetModel, new: FleetModel) -> "StatedChanges":
        watches = _changes([[summarise_watch(m.layout, w) for w in m.watches] for m in (old, new)])
        return replace(cls.of_layouts(old.layout, new.layout), watches=watches)

    @classmethod
    def of_layouts(cls, old: Layout, new: Layout) -> "StatedChanges":
        return cls(
            _changes([limits_of(each) for each in (old, new)], _unspaced),
            _changes([each.measurements for each in (old, new)]),
            [],
        )

    def listed(self, *, additions: bool = True) -> dict[str, str]:
        """Each sort's changes in words, for the sorts that have any."""
        lists = {
            sort: ", ".join(str(each) for each in changes if additions or each.old)
            for sort, changes in vars(self).items()
        }
        return {sort: words for sort, words in lists.items() if words}

    def sentences(self) -> list[str]:
        return [f"{sort.capitalize()} changed: {words}." for sort, words in self.listed().items()]


def in_place_of(
    current: FleetModel, model: FleetModel, *, todays_limits: bool = False
) -> FleetModel:
    """Versions only rise, the log only grows, and only `unfreeze` ends a freeze.

    Only an install brings its own limits and measurements.
    """
    model = _with_whole_layout(current, model)
    return replace(
        with_limits_of(current.layout, model) if todays_limits else model,
        version=max(model.version, current.version + 1),
        frozen=current.frozen,
        log=(*current.log, *further_decisions(current, model)),
        watches=_watches(current, model),
    )


def further_decisions(current: FleetModel, model: FleetModel) -> list[Decision]:
    """Those that were made on a model file, away from the fleet."""
    known = set(current.log)
    return [decision for decision in model.log if decision not in known]


def cut_alike(first: Layout, second: Layout) -> bool:
    if first.named and second.named:
        return first.hash == second.hash
    return (first.size, first.samples) == (second.size, second.samples)


def shared_parameters(first: Layout, second: Layout) -> dict[int, int]:
    """For each parameter of the first that the second cuts alike, its index in the second."""
    if cut_alike(first, second):
        return {index: index for index in range(len(first.parameters))}
    if not (first.named and second.named):
        return {}
    theirs = {hash_of(each, second): index for index, each in enumerate(second.parameters)}
    own = (hash_of(each, first) for each in first.parameters)
    return {index: theirs[each] for index, each in enumerate(own) if each in theirs}


def hash_of(parameter: Parameter, layout: Layout) -> str:
    """Of the layout that has this parameter alone."""
    spec = layout.spec and replace(layout.spec, parameters=(parameter,))
    return replace(layout, parameters=(parameter,), spec=spec).hash


def with_limits_of(layout: Layout, model: FleetModel) -> FleetModel:
    """With that layout's limits and measurements. The same model if it has them already."""
    if layout.limits_unknown or (layout.spec is None) != (model.layout.spec is None):
        return model
    changed = model.layout.with_limits(layout.limits, layout.measurements)
    return model if changed == model.layout else _with_layout(model, changed)


def _watches(current: FleetModel, model: FleetModel) -> tuple[Watch, ...]:
    """Each is as the later decision on it left it. The fleet's own need flights cut as before."""
    on_fleet = {decision.watch: decision.time for decision in current.log}
    on_file = {decision.watch: decision.time for decision in model.log}
    own = {w.name: w for w in current.watches if cut_alike(current.layout, model.layout)}
    brought = {watch.name: watch for watch in model.watches}

    def latest(name: str) -> Watch | None:
        lead = on_fleet.get(name, -1.0) - on_file.get(name, -1.0)
        # A snapshot has only the end of the log, so neither may have a decision on it.
        return (own if lead > 0 else brought if lead < 0 else brought | own).get(name)

    return tuple(filter(None, map(latest, own | brought)))


def _with_whole_layout(current: FleetModel, model: FleetModel) -> FleetModel:
    """A model that release 1.0.0 stored has no limits and no states, so it gets the fleet's."""
    layout, known = model.layout, current.layout
    if not (layout.limits_unknown and (spec := layout.spec) and known.spec):
        return model
    layout = replace(layout, limits=known.limits, limits_unknown=known.limits_unknown)
    if model.layout_hash == current.layout_hash:
        layout = replace(layout, parameters=_with_states(layout.parameters, known.parameters))
        spec = replace(spec, parameters=_with_states(spec.parameters, known.spec.parameters))
    return _with_layout(model, replace(layout, spec=spec))


def _with_layout(model: FleetModel, layout: Layout) -> FleetModel:
    return replace(model, layout=layout, baseline=replace(model.baseline, layout=layout))


def _with_states(own: Iterable[Parameter], known: Iterable[Parameter]) -> tuple[Parameter, ...]:
    states = {parameter.name: parameter.states for parameter in known}
    return tuple(replace(parameter, states=states.get(parameter.name, ())) for parameter in own)


def _changes(
    sides: Iterable[Iterable[Named]], essence: Callable[[Named], object] = repr
) -> list[Change[Named]]:
    before, after = ({each.name: each for each in side} for side in sides)
    pairs = (Change(name, before.get(name), after.get(name)) for name in before | after)
    return [p for p in pairs if not (p.old and p.new and essence(p.old) == essence(p.new))]


def _unspaced(limit: Limit) -> Limit:
    return replace(limit, when="".join(limit.when.split()), unless="".join(limit.unless.split()))


def _in_words(stated: Limit | Measurement | WatchSummary | None) -> str:
    match stated:
        case Limit():
            spans = {"start": stated.start, "end": stated.end, "hold": stated.hold or None}
            given = [f"{name} {value:g}" for name, value in spans.items() if value is not None]
            unless = f" unless `{stated.unless}`" if stated.unless else ""
            return f"`{stated.when}`{unless} ({', '.join([*given, stated.severity])})"
        case Measurement(take=take, of=of, when=when):
            return f"{take}{of and f' of `{of}`'}{when and f' when `{when}`'}"
        case WatchSummary():
            return f"one taught from {stated.answers:,} answers ({stated.severity})"
    return "none"
