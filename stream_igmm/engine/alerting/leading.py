"""Which deviations a summary names, and in what order: what a pilot would say first.

The strongest evidence is often a side effect. A steady gauge shows a power cut in more standard
deviations than the power does, and so does a rotation that comes two seconds early.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_igmm.flights.layout import Floats, Layout, Parameter
from stream_igmm.model import Deviation, Shape

_CLEAR_EVIDENCE = 3.0
"""With less, a deviation may be chance, and is named only if it is the strongest."""
_CONFIRMED_EVIDENCE = 2.0
"""This is enough for a cause when several of its effects are clear."""
_NEARLY_AS_STRONG = 0.75
"""A lasting deviation with this share of a brief one's evidence comes before it."""
_SETTING_WEIGHT = 0.05
"""What is steady and differs from first to last, such as weight or flap, was set and not flown."""
_SIZE_POWER = 1.5
"""At 1 a long and slight difference would lead a pattern, and at 2 a brief and large one."""
_SECOND_CLAUSE = 0.2
"""The least weight of a pattern's second difference, as a share of its first."""

# What pilots fly by, and what follows from it, in the words of a parameter's name and unit. The
# data alone can't tell them apart, since the two move together.
_ENGINE_GAUGES = r"egt|cht|itt|tit|tgt|exhaust|cylinder|oil\w*|f ?flow|fuel ?flow|ff|n 2"
_CAUSES_AND_EFFECTS = (
    (r"rpm|n 1|epr|torque|thrust|throttle|power|manifold|engine speed", _ENGINE_GAUGES),
    # In a dive at idle the airflow drives the propeller, so only the descent shows the low power.
    (r"v ?spd|vertical ?speed|climb|ivv|vs", _ENGINE_GAUGES),
    (r"\w*agl|height|radio|radar|ralt", r"alt|altitude|\w*msl"),
    (r"k?ias|k?cas|air ?speed", r"k?tas|true air ?speed|(ground|gnd) ?(speed|spd)|gs|mach"),
    (r"pitch", r"aoa|angle of attack"),
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


def of_a_flight(layout: Layout, ranked: Sequence[Deviation]) -> tuple[Deviation, ...]:
    """The strongest deviation, after its cause or after a lasting one that is nearly as strong."""
    strongest = ranked[0]
    least = max(_CLEAR_EVIDENCE, _NEARLY_AS_STRONG * strongest.evidence)
    lasting = (
        each
        for each in ranked
        if each.shape is Shape.OFFSET and each.evidence >= least
        if each is strongest or not _roles(layout.parameters[each.parameter]).effect_in
    )
    first = next(lasting, strongest)
    first = _cause_of(layout, first, ranked) or first
    return (strongest,) if first is strongest else (first, strongest)


def of_a_pattern(
    layout: Layout, ranked: Sequence[Deviation], mean: Floats
) -> tuple[Deviation, ...]:
    """The one or two that are largest for longest, and then a setting if that is the strongest.

    `mean` (D,) is the pattern's mean flight.
    """
    ranges = np.ptp(mean.reshape(-1, layout.samples), axis=1)

    def is_setting(each: Deviation) -> bool:
        steady = ranges[each.parameter] < abs(each.observed - each.expected)
        return bool(steady) and each.end - each.start + 1 == layout.samples

    def weight(each: Deviation) -> float:
        # A peak's or an oscillation's figure is its furthest reading, and about twice its mean.
        size = abs(each.sigma) / (1 if each.shape is Shape.OFFSET else 2)
        length = (each.end - each.start + 1) * (_SETTING_WEIGHT if is_setting(each) else 1)
        return float(length * size**_SIZE_POWER)

    clear = [each for each in ranked if each.evidence >= _CLEAR_EVIDENCE] or [ranked[0]]
    causes = [each for each in clear if not _cause_of(layout, each, clear)]
    largest = sorted(causes, key=weight, reverse=True)[:2]
    named = [each for each in largest if weight(each) >= _SECOND_CLAUSE * weight(largest[0])]
    return (*named, *(each for each in causes[:1] if is_setting(each) and each not in named))


def _cause_of(layout: Layout, effect: Deviation, ranked: Sequence[Deviation]) -> Deviation | None:
    """A deviation at the same time and to the same side, of a parameter that this one follows."""
    for row in _roles(layout.parameters[effect.parameter]).effect_in:
        together = [
            (each, _roles(layout.parameters[each.parameter]))
            for each in ranked
            if each.start <= effect.end and effect.start <= each.end
            if each.sigma * effect.sigma > 0
        ]
        effects = sum(
            row in r.effect_in and each.evidence >= _CLEAR_EVIDENCE for each, r in together
        )
        least = _CONFIRMED_EVIDENCE if effects > 1 else _CLEAR_EVIDENCE
        for each, roles in together:
            if row in roles.cause_in and each.evidence >= least:
                return each
    return None


class _Roles(NamedTuple):
    """Rows of `_CAUSES_AND_EFFECTS`."""

    cause_in: list[int]
    effect_in: list[int]


@lru_cache(maxsize=4096)
def _roles(parameter: Parameter) -> _Roles:
    words = " ".join(_WORD.findall(f"{parameter.name} {parameter.unit}")).lower()
    roles = _Roles([], [])
    for row, patterns in enumerate(_CAUSES_AND_EFFECTS):
        cause, effect = (re.search(rf"\b({each})\b", words) for each in patterns)
        # "Radio altitude" is a height, but "true airspeed" is not the airspeed that is flown.
        if cause and not (effect and cause[0] in effect[0]):
            roles.cause_in.append(row)
        elif effect:
            roles.effect_in.append(row)
    # An effect is never a cause, so that one of any deviations is always left to name.
    return roles._replace(cause_in=[]) if roles.effect_in else roles
