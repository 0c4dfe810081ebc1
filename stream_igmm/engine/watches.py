"""Watches: kinds of flight that people taught by example, under names of their own."""

from dataclasses import dataclass
from typing import Self

from stream_igmm.engine.review.decision_log import check_text
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Layout
from stream_igmm.flights.quality import Fault, Trouble
from stream_igmm.model.numerics.arrays import Singles
from stream_igmm.model.teaching.features import Statistic, feature_table, features
from stream_igmm.model.teaching.learner import Lesson, Trait
from stream_igmm.model.teaching.rules import Rules
from stream_igmm.severity import Severity

LONGEST_WATCH_NAME = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Watch:
    """As it was taught when it was started. It holds nothing of any one flight."""

    name: str
    severity: Severity
    rules: Rules
    traits: tuple[Trait, ...]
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
        if not lesson.traits:
            raise InputError(
                f'watch "{name}" has nothing to look for yet. Answer yes for two flights of its '
                "kind, and no for some others."
            )
        return cls(
            name=name,
            severity=severity,
            rules=lesson.rules,
            traits=lesson.traits,
            answers=len(lesson.answers),
            learned=lesson.reliability.learned,
            taught=taught,
        )


def check_watch_name(name: str) -> None:
    check_text(name, "a watch's name", LONGEST_WATCH_NAME)
    if not name.strip() or not name.isprintable():
        raise InputError(f"a watch's name is one line of text, such as 'fast final', not {name!r}.")


def flight_features(layout: Layout, mended: Floats, faults: list[tuple[Fault, ...]]) -> Singles:
    """(n, F), from the vectors and faults that `inspect` gives. A faulty reading counts as none."""
    doubted = [
        (row, fault)
        for row, found in enumerate(faults)
        for fault in found
        if fault.trouble is not Trouble.MISSING
    ]
    vectors = mended.copy() if doubted else mended
    for row, fault in doubted:
        first = fault.parameter * layout.samples
        vectors[row, first + fault.start : first + fault.end + 1] = float("nan")
    return features(vectors, layout.samples)


def trait_in_words(layout: Layout, trait: Trait) -> str:
    """Such as "airspeed high from -30 s to -10 s: above 74 kt, where 66 kt is usual"."""
    feature = feature_table(len(layout.parameters), layout.samples)[trait.feature]
    parameter = layout.parameters[feature.parameter]
    low, high = _WORDS[feature.statistic]
    unit = (
        f"{parameter.unit} a sample" if feature.statistic is Statistic.MOVEMENT else parameter.unit
    )
    what = f"{parameter.name} {high if trait.above else low} {layout.when(*feature[2:])}"
    side = "above" if trait.above else "below"
    figures = f"{side} {trait.bound:.4g} {unit}", f"where {trait.usual:.4g} {unit} is usual"
    return " ".join(f"{what.strip()}: {figures[0].strip()}, {figures[1]}".split())


_WORDS = {
    Statistic.MEAN: ("low", "high"),
    Statistic.HIGHEST: ("stays low", "peaks high"),
    Statistic.LOWEST: ("dips low", "stays high"),
    Statistic.MOVEMENT: ("changes little", "changes much"),
}
