"""Watches: kinds of flight that people taught by example, under names of their own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self
from unicodedata import category

import numpy as np

from stream_igmm.engine.review.decision_log import check_text
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Kind, Layout
from stream_igmm.flights.quality import Fault, Trouble
from stream_igmm.model.explanation import Deviation
from stream_igmm.model.numerics.arrays import Singles
from stream_igmm.model.stretches import Shape, peak_at
from stream_igmm.model.teaching.features import Feature, Statistic, feature_table, features
from stream_igmm.model.teaching.learner import Lesson
from stream_igmm.model.teaching.rules import Rules, Trait
from stream_igmm.severity import Severity

LONGEST_WATCH_NAME = 100
MOST_WATCHES = 50
"""In one fleet. Each is in every snapshot."""

_MOST_NAMED = 3
_SEAM = 5 / 360
"""Of a circle. Runways are named in tens of degrees, and this lies between two."""
_WORDS = {
    Statistic.MEAN: ("low", "high"),
    Statistic.HIGHEST: ("stays low", "peaks high"),
    Statistic.LOWEST: ("dips low", "stays high"),
    Statistic.MOVEMENT: ("changes little", "changes much"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Watch:
    """As it was taught when it was started. It holds nothing of any one flight."""

    name: str
    severity: Severity
    rules: Rules
    answers: int
    """How many it was taught from."""
    learned: bool
    """Whether it foretold those better than chance would."""
    taught: str = ""
    """The teacher's own mark of those answers, by which it can tell that there are newer ones."""

    def __post_init__(self) -> None:
        check_watch_name(self.name)

    @classmethod
    def of(cls, name: str, severity: Severity, lesson: Lesson, taught: str = "") -> Self:
        if not lesson.rules.votes.size:
            raise InputError(
                f'watch "{name}" has nothing to look for yet. Answer yes for two flights of its '
                "kind, and no for some others."
            )
        answers, learned = len(lesson.answers), lesson.reliability.learned
        return cls(
            name=name,
            severity=severity,
            rules=lesson.rules,
            answers=answers,
            learned=learned,
            taught=taught,
        )


@dataclass(frozen=True)
class WatchSummary:
    """An entry of `review watches --json`."""

    name: str
    severity: Severity
    summary: str
    """What it looks for."""
    answers: int
    learned: bool


def summarise_watch(layout: Layout, watch: Watch) -> WatchSummary:
    summary = in_brief(layout, watch)
    return WatchSummary(watch.name, watch.severity, summary, watch.answers, watch.learned)


def check_watch_name(name: str) -> None:
    check_text(name, "a watch's name", LONGEST_WATCH_NAME)
    if not name.strip() or any(category(each) in ("Cc", "Zl", "Zp") for each in name):
        raise InputError(f"a watch's name is one line of text, such as 'fast final', not {name!r}.")


def flight_features(layout: Layout, mended: Floats, faults: Sequence[tuple[Fault, ...]]) -> Singles:
    """(n, F), from the vectors and faults that `inspect` gives. A faulty reading counts as none."""
    doubted = [
        (row, fault)
        for row, found in enumerate(faults)
        for fault in found
        if fault.trouble is not Trouble.MISSING
    ]
    directions = [index for index in layout.angles if layout.parameters[index].kind is Kind.ANGLE]
    cube = mended.reshape(len(mended), len(layout.parameters), layout.samples)
    cube = cube.copy() if doubted or directions else cube
    for row, fault in doubted:
        cube[row, fault.parameter, fault.start : fault.end + 1] = np.nan
    # Each fit chooses where its angles wrap, and a watch outlives the fit.
    for index in directions:
        series, circle = cube[:, index], layout.parameters[index].circle
        middle = (np.fmax.reduce(series, axis=1) + np.fmin.reduce(series, axis=1)) / 2
        series -= circle * np.floor(middle / circle - _SEAM)[:, None]
    return features(cube.reshape(mended.shape), layout.samples)


def feature_of(layout: Layout, trait: Trait) -> Feature:
    return feature_table(len(layout.parameters), layout.samples)[trait.feature]


def leading_traits(layout: Layout, traits: Iterable[Trait]) -> list[Trait]:
    """The few that are worth saying, each of another parameter."""
    first: dict[int, Trait] = {}
    for trait in traits:
        first.setdefault(feature_of(layout, trait).parameter, trait)
    found = list(first.values())[:_MOST_NAMED]
    return [trait for trait in found if trait.share >= found[0].share / 4]


def trait_in_words(layout: Layout, trait: Trait, reading: float | None = None) -> str:
    """Such as "airspeed high from -30 s to -10 s: above 74 kt, where 66 kt is usual".

    With a flight's own `reading`, that stands in place of the bound.
    """
    feature = feature_of(layout, trait)
    parameter, when = layout.parameters[feature.parameter], layout.when(feature.start, feature.end)
    rate = "a sample" if feature.statistic is Statistic.MOVEMENT else ""
    decimals = max(1 - int(np.floor(np.log10(trait.spread))), 0)
    value, usual = (
        f"{round(each, decimals) + 0.0:,.12g} {parameter.unit}".strip()
        for each in (trait.bound if reading is None else reading, trait.usual)
    )
    side = ("below", "above")[trait.above] if reading is None else ""
    what = f"{parameter.name} {_WORDS[feature.statistic][trait.above]} {when}".strip()
    figure = f"{side} {value} {rate}".strip()
    return " ".join(f"{what}: {figure}, where {usual} is usual".split())


def in_brief(layout: Layout, watch: Watch) -> str:
    traits = leading_traits(layout, watch.rules.traits())
    return "; ".join(trait_in_words(layout, trait) for trait in traits)


def deviation_of(layout: Layout, trait: Trait, mended: Floats, value: float) -> Deviation:
    """A flight's own figures for a trait that it has, of which `value` is its feature."""
    parameter, statistic, start, end = feature_of(layout, trait)
    series, stretch = mended.reshape(-1, layout.samples)[parameter], slice(start, end + 1)
    readings = series[stretch]
    at = None
    if statistic is Statistic.HIGHEST or statistic is Statistic.LOWEST:
        at = start + int(readings.argmax() if statistic is Statistic.HIGHEST else readings.argmin())
    observed = float(readings.mean() if at is None else series[at])
    expected = trait.usual
    if layout.parameters[parameter].kind is Kind.ANGLE:
        circle = layout.parameters[parameter].circle
        expected += circle * round((observed - value) / circle)
    if at is not None:
        stretch = peak_at(at, series, expected, stretch).samples
    sigma, shape = (observed - expected) / trait.spread, Shape.OFFSET if at is None else Shape.PEAK
    figures = observed, expected, sigma, trait.share
    return Deviation(parameter, stretch.start, stretch.stop - 1, *figures, shape, at)
