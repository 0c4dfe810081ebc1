"""What a model file and a snapshot hold: a mixture, and all that is needed to use it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from itertools import compress, repeat
from typing import Any, Self

import numpy as np
from xxhash import xxh3_64_hexdigest

from stream_igmm.engine.context import Contexts, fit_in_context, readings
from stream_igmm.engine.review.decision_log import Decision, check_text
from stream_igmm.engine.watches import Watch
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Kind, Layout, Mask, Parameter
from stream_igmm.flights.limits import Limits
from stream_igmm.flights.measurements import Measurements
from stream_igmm.flights.mistakes import Mistakes, Usual, inspect_history, with_mistakes
from stream_igmm.flights.position import find_position
from stream_igmm.flights.quality import Baseline, Fault, inspect
from stream_igmm.model import Scores, Settings, State, Status, fit, score, tuning
from stream_igmm.model.approval.peaks import PeakBounds
from stream_igmm.model.context.effects import Adjusted, Effects, adjust
from stream_igmm.model.numerics.arrays import Ints
from stream_igmm.model.offline.fit import check_ranges
from stream_igmm.model.teaching.features import feature_table
from stream_igmm.model.teaching.rules import Panel

LONGEST_FLEET_NAME = 200


class Cause(StrEnum):
    """What made a version."""

    FIT = "fit"
    WARM_UP = "warm_up"
    UPDATE = "update"
    INSTALL = "install"
    REVIEW = "review"
    FREEZE = "freeze"
    UNFREEZE = "unfreeze"
    ROLLBACK = "rollback"


@dataclass(eq=False, slots=True)
class Assessment:
    """What a model makes of n flights. `FleetModel.assess` gives it."""

    model: "FleetModel"
    mended: Floats
    """As received, but with short gaps and spikes filled."""
    sensor_faults: list[tuple[Fault, ...]]
    """Each flight's sensor faults, longest first."""
    filled: list[tuple[Fault, ...]]
    """Each flight's short gaps and spikes, which were filled."""
    adjusted: Adjusted
    _scores: Scores | None = None
    _faults: list[tuple[Fault, ...]] | None = None

    @property
    def scores(self) -> Scores:
        """Worked out at first use, since some callers need only the vectors."""
        # Python 3.11's cached_property would hold one lock for all threads meanwhile.
        if self._scores is None:
            self._scores = score(self.model.state, self.adjusted.scored)
        return self._scores

    @property
    def faults(self) -> list[tuple[Fault, ...]]:
        """Each flight's sender's mistakes, and then its sensor faults."""
        if self._faults is None:
            mistakes = self._mistakes() if self.model.layout.named else {}
            self._faults = with_mistakes(self.sensor_faults, mistakes)
        return self._faults

    def _mistakes(self) -> Mistakes:
        """Of flights that no one has judged as sent, and that are far more usual once mended."""
        state, sent = self.model.state, self.scores
        waiting = np.array([c.id for c in state.mixture.clusters if c.status is Status.PROVISIONAL])
        rows = np.flatnonzero(sent.outlier | (sent.cluster == waiting[:, None]).any(axis=0))
        if not len(rows):
            return {}
        usual, vectors, shifts = self.model.usual, self.mended[rows], self.adjusted.shifts[rows]
        undone, mistakes = usual.undo(vectors, shifts)
        if found := list(mistakes):
            meant = score(state, undone[found] - shifts[found])
            # Half the squared distance from the record, plus its usual size so that none is zero.
            before, after = (
                each.novelty + state.record.peaks[each.component] + state.record.dimensions / 2
                for each in (sent[rows[found].tolist()], meant)
            )
            needed = np.where(meant.outlier, tuning.SURE_MISTAKE_GAIN, tuning.MISTAKE_GAIN)
            mistakes = {i: mistakes[i] for i in compress(found, before > needed * after)}
        return {int(rows[i]): own for i, own in (mistakes | usual.misplaced(vectors)).items()}

    @property
    def sound(self) -> Mask:
        """The flights that have no fault."""
        return np.array([not found for found in self.faults], dtype=bool)

    @property
    def learnable(self) -> Floats:
        """The vectors that may train the model, as it takes them."""
        chosen = self.sound & self.adjusted.learnable
        return self.adjusted.scored if chosen.all() else self.adjusted.scored[chosen]


@dataclass(frozen=True, kw_only=True, eq=False)
class FleetModel:
    fleet: str
    version: int
    cause: Cause
    created: float
    """Seconds since the epoch."""
    lineage: str
    """Names the fit that this version descends from. A renewal's begins with its `first_fit`."""
    reviewed: bool
    """False for a model that fitted itself, until someone decides on one of its clusters."""
    frozen: bool
    layout_hash: str | None
    """What a flight's `layout` must be, if both are given."""
    layout: Layout
    baseline: Baseline
    state: State
    log: tuple[Decision, ...] = ()
    """Every decision, oldest first. A snapshot holds only the latest."""
    context: Effects | None = None
    """What the layout's context adds to a flight. `state` describes flights without that."""
    watches: tuple[Watch, ...] = ()

    def __post_init__(self) -> None:
        check_fleet_name(self.fleet)
        if self.version < 1 or self.layout.size != self.state.n_values:
            raise InputError("the model's version, layout and mixture don't agree")
        shape = len(self.layout.parameters), self.layout.samples
        for watch in self.watches:
            if watch.rules.features.max() >= len(feature_table(*shape)):
                raise InputError(f'watch "{watch.name}" reads features that the layout lacks')

    @property
    def first_fit(self) -> str:
        return first_fit_of(self.lineage)

    @cached_property
    def watch_panel(self) -> Panel:
        return Panel([watch.rules for watch in self.watches])

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.layout)

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.layout)

    @cached_property
    def peak_bounds(self) -> PeakBounds:
        """A state, a direction and a place on a map have no highest value that means anything."""
        parameters, position = self.layout.parameters, find_position(self.layout)
        tested = np.array([p.kind not in (Kind.DISCRETE, Kind.ANGLE) for p in parameters])
        tested[position.parameters if position else []] = False
        return PeakBounds.of(self.state, tested, np.array([has_peaks(p) for p in parameters]))

    @cached_property
    def usual(self) -> Usual:
        return Usual.of(self.layout, *self.peak_bounds.profiles)

    def assess(self, received: Floats, contexts: Contexts | None = None) -> Assessment:
        """Check the sensors of flights (n, D), take out their context, and score them."""
        mended, faults, filled = inspect(self.baseline, received)
        return Assessment(self, mended, faults, filled, self.adjusted(mended, contexts))

    def adjusted(self, mended: Floats, contexts: Contexts | None) -> Adjusted:
        """Flights that need no sensor check, with their context taken out."""
        if self.context is None:
            return Adjusted.unchanged(mended)
        given = readings(self.layout, contexts or [None] * len(mended))
        return adjust(self.context, self.state, mended, given)

    def successor(self, cause: Cause, now: float, **changes: Any) -> Self:
        """The next version. Every change makes one, so a version always means the same model."""
        model = replace(self, version=self.version + 1, cause=cause, created=now, **changes)
        # Only a decision or another model moves the bounds, and they take long to work out.
        same = model.layout is self.layout and model.state.record is self.state.record
        kept = {"peak_bounds", "usual"} if same else set()
        if model.watches is self.watches:
            kept.add("watch_panel")
        vars(model).update({name: vars(self)[name] for name in kept & vars(self).keys()})
        return model


def lineage_of(fitted: State, layout: Layout) -> str:
    """The store takes all models of one lineage to cut flights alike."""
    return xxh3_64_hexdigest(fitted.mixture.means.tobytes() + layout.hash.encode())


def first_fit_of(lineage: str) -> str:
    """The fit that numbered the clusters. Its renewals keep their ids, and no other fit does."""
    return lineage.partition("-")[0]


def has_peaks(parameter: Parameter) -> bool:
    """Whether brief peaks are real, as a load factor's are even if its spec doesn't say so."""
    return parameter.peaks or parameter.unit.casefold() == "g"


def check_fleet_name(name: str) -> None:
    if not 0 < len(name) <= LONGEST_FLEET_NAME:
        raise InputError(
            f"a fleet's name has 1 to {LONGEST_FLEET_NAME} characters, not {len(name)}. "
            "Name the aircraft type and the phase of flight, such as b777-takeoff."
        )
    check_text(name, "the fleet's name", LONGEST_FLEET_NAME)


def log_numbers(log_ids: Sequence[str | None]) -> Ints:
    """(n,): equal for the flights of one log. A flight that names no log is one of its own."""
    firsts: dict[str | int, int] = {}
    return np.array([firsts.setdefault(log or row, row) for row, log in enumerate(log_ids)])


def fit_model(
    fleet: str,
    layout: Layout,
    history: Floats,
    settings: Settings,
    now: float,
    contexts: Contexts | None = None,
    log_ids: Sequence[str | None] = (),
) -> FleetModel:
    """Version 1 of a model, fitted on those flights of the history that have no fault."""
    baseline = Baseline.of(history, layout)
    mended, faults, _ = inspect_history(baseline, history)
    fault_free = [not found for found in faults]
    sound = mended[fault_free] if any(faults) else mended
    contexts = list(compress(contexts or repeat(None), fault_free))
    logs = log_numbers(log_ids)[fault_free] if log_ids else None
    try:
        check_ranges(sound, layout.names)
        if layout.context:
            effects, state = fit_in_context(layout, sound, contexts, settings, logs=logs)
        else:
            effects, state = None, fit(sound, settings, samples=layout.samples, logs=logs)
    except InputError as error:
        if len(sound) == len(history):
            raise
        raise InputError(
            f"{error} Of the {len(history)} flights given, {len(history) - len(sound)} were left "
            "out for stuck, out-of-range or missing values."
        ) from error
    return FleetModel(
        fleet=fleet,
        version=1,
        cause=Cause.FIT,
        created=now,
        lineage=lineage_of(state, layout),
        reviewed=True,
        frozen=False,
        layout_hash=layout.hash if layout.named else None,
        layout=layout,
        baseline=baseline,
        state=state,
        context=effects,
    )
