"""A sender's mistakes: columns swapped, a sign flipped, a wrong unit, a position far away.

Such readings are smooth and in range, so the checks of `quality` pass them, and they are all alike,
so the model would learn them as a way of flying. What gives one away is that a parameter is far
from all usual flying as sent, and fits it once the mistake is undone.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stream_igmm.flights.layout import Floats, Kind, Layout, Parameter
from stream_igmm.flights.position import MILES_PER_DEGREE, find_position, miles_between
from stream_igmm.flights.quality import Baseline, Fault, Inspection, Trouble, inspect
from stream_igmm.flights.read.units import known_unit, unit_of

# A misfit is a parameter's mean squared distance from the nearest usual flight, in variances.
_FAR = 2.0
_FITS = 16.0
_GAIN = 3.0
_FAR_MILES = 1_000.0  # Nearer, it may be the fleet's next airport.
_NEAR_MILES = 100.0
_SURE_SIGMAS = 10.0
_MEDIAN_FLIGHTS = 200

Rows = NDArray[np.intp]
Mistakes = dict[int, tuple[Fault, ...]]
"""Those of each row that has any."""

# What a parameter's name says that it measures, and the units that are mistaken for each other.
_QUANTITIES = (
    (r"vertical.?(speed|rate|vel)|climb|sink|\b(vs|vspd|ivv|altr)\b", ("ft/min", "m/s", "ft/s")),
    (r"speed|spd|\b(k?[ict]as|gs)\b", ("kt", "m/s", "km/h")),
    (r"\br?alt(itude|agl|msl|b|gps)?\b|height|\bagl\b", ("ft", "m")),
    (r"weight|\b(mass|gw)\b", ("kg", "t", "lb")),
    (r"dist|range", ("nm", "km", "m")),
    (r"pitch|roll|bank|attack|heading|\b(aoa|hdg)\b", ("deg", "rad")),
    (r"accel|load.?factor|\b(vrtg|normac|nz)\b", ("g", "m/s2")),
    (r"fuel.?flow", ("kg/h", "lb/h")),
    (r"pressure|baro|qnh", ("hpa", "inhg", "pa")),
)
# Any other time series may be doubled by real flying, but not multiplied by these.
_POWERS_OF_TEN = (100, 1_000)
# The mirror image of a turn or a track is real flying.
_SIDEWAYS = re.compile(
    r"roll|bank|head|hdg|track|trk|course|yaw|turn|drift|slip|rud|ail|loc|wind|\blat(g|ac|eral)"
    r"|east|north|\b[av]?[xy]\b"
)


@dataclass(frozen=True, eq=False)
class Usual:
    """Some usual flights (k, parameters, samples), and the standard deviations about them."""

    layout: Layout
    means: Floats
    spreads: Floats

    @classmethod
    def of(cls, layout: Layout, means: Floats, spreads: Floats) -> Self:
        """From vectors (k, layout.size)."""
        shape = len(means), -1, layout.samples
        return cls(layout, means.reshape(shape), spreads.reshape(shape))

    @np.errstate(all="ignore")
    def undo(self, vectors: Floats, shifts: Floats) -> tuple[Floats, Mistakes]:
        """Flights (n, layout.size) with their possible mistakes undone, and those mistakes.

        `shifts` is what their context has added. Each parameter is judged alone, so the caller
        must confirm that the whole flight has become usual.
        """
        sent = vectors.reshape(len(vectors), *self.means.shape[1:])
        search = _Search(self, sent, np.broadcast_to(shifts, vectors.shape).reshape(sent.shape))
        for try_undoing in (search.swaps, search.factors):
            for parameter in np.flatnonzero(search.far.any(axis=0)).tolist():
                try_undoing(parameter)
        return search.cube.reshape(vectors.shape), search.mistakes

    def misfits(self, series: Floats, parameters: slice | int) -> Floats:
        """(p, n), of series (p, n, samples) read as p parameters, or all as one. Gaps don't count.

        Σ w(x − m)² = Σ wx² − 2 Σ wmx + Σ wm², which is three products for all the usual flights.
        """
        weights, pulls, squares = (term[parameters] for term in self._terms)
        known = ~np.isnan(series)
        series = np.where(known, series, 0.0)
        sums = series**2 @ weights - 2 * series @ pulls + known @ squares
        misfits: Floats = sums.min(axis=-1) / np.maximum(known.sum(axis=-1), 1)
        return misfits

    @np.errstate(all="ignore")
    def misplaced(self, vectors: Floats, *, bounded: bool = True) -> Mistakes:
        """The flights that are far off on the globe, which needs no confirming.

        Unless the fleet is `bounded`, only those count that a swap or a sign would bring back.
        """
        if not self._position:
            return {}
        cube = vectors.reshape(len(vectors), *self.means.shape[1:])
        x, y = both = self._position
        few = slice(None, None, self.layout.samples // 3 + 1)
        east, north = cube[:, x, few], cube[:, y, few]
        margins = _SURE_SIGMAS * MILES_PER_DEGREE * self.spreads[:, both, few].max(axis=1)

        def miles(longitudes: Floats, latitudes: Floats) -> Floats:
            usual = self.means[:, x, few], self.means[:, y, few]
            apart = miles_between(usual, (longitudes[:, None], latitudes[:, None])) - margins
            return np.asarray(np.fmin.reduce(apart, axis=(1, 2)))

        far, names = miles(east, north) > _FAR_MILES, self.layout.names
        if not far.any():
            return {}
        nowhere = f"{names[y]} and {names[x]} are nowhere near where the fleet flies"
        causes = (
            (far & bounded, both, nowhere),
            (far & (miles(north, east) < _NEAR_MILES), both, _swapped(self.layout, x, y)),
            (far & (miles(-east, north) < _NEAR_MILES), [x], _flipped(names[x])),
            (far & (miles(east, -north) < _NEAR_MILES), [y], _flipped(names[y])),
        )
        return {
            row: tuple(_fault(self.layout, p, cause) for p in sorted(wrong))
            for rows, wrong, cause in causes
            for row in np.flatnonzero(rows).tolist()
        }

    @cached_property
    def _position(self) -> list[int] | None:
        """The longitude and the latitude, if the flights have them in degrees."""
        position = find_position(self.layout)
        if not (position and position.geographic):
            return None
        sizes = np.fmax.reduce(np.abs(self.means[:, position.parameters]), axis=(0, 2))
        return position.parameters if (sizes <= (360, 90)).all() else None

    @cached_property
    def _terms(self) -> tuple[Floats, ...]:
        """(parameters, samples, k) each. What has never varied is still known only to rounding."""
        sizes = np.abs(self.means).max(axis=(0, 2), keepdims=True)
        weights = np.maximum(self.spreads, 1e-6 * sizes + 1e-12) ** -2
        terms = weights, weights * self.means, weights * self.means**2
        return tuple(np.ascontiguousarray(term.transpose(1, 2, 0)) for term in terms)


class _Search:
    """Undoes mistakes in a copy of flights (n, parameters, samples), one parameter at a time."""

    def __init__(self, usual: Usual, sent: Floats, shifts: Floats) -> None:
        self.usual, self.cube, self.shifts = usual, sent.copy(), shifts
        self.before = usual.misfits((sent - shifts).swapaxes(0, 1), slice(None)).T
        self.far = self.before > _FAR
        """(n, parameters): those that no mistake explains yet."""
        self.mistakes: Mistakes = {}

    def swaps(self, p: int) -> None:
        layout, rows = self.usual.layout, np.flatnonzero(self.far[:, p])
        later = p + 1 + np.flatnonzero(self.far[rows, p + 1 :].any(axis=0))
        if not len(later):
            return
        taken = self._misfits(self.cube[rows][:, later].swapaxes(0, 1), rows, p)
        fits = (taken < self._limit(rows, p)) & self.far[rows][:, later].T
        for i in np.flatnonzero(fits.any(axis=1)).tolist():
            q = int(later[i])
            pair = layout.parameters[p], layout.parameters[q]
            if all(map(_is_sideways, pair)):
                continue  # x for y could be another runway.
            if layout.samples == 1 and not all(_factors(each, series=False) for each in pair):
                continue  # Two single values fit each other's places by chance.
            given = self._misfits(self.cube[rows, p], rows, q)
            found = fits[i] & (given < self._limit(rows, q)) & self.far[rows, p]
            own, cause = rows[found], _swapped(layout, p, q)
            first, second = self.cube[own, p], self.cube[own, q]
            self._undo(own, p, second, cause)
            self._undo(own, q, first, cause)

    def factors(self, p: int) -> None:
        layout, rows = self.usual.layout, np.flatnonzero(self.far[:, p])
        if not (factors := _factors(layout.parameters[p], layout.samples > 1)):
            return
        # Enough shrinking takes anything to zero, so that must fit clearly worse.
        meant = self.cube[rows, p] / np.array([*factors, np.inf])[:, None, None]
        *tried, zero = self._misfits(meant, rows, p)
        best, limit = np.argmin(tried, axis=0), np.minimum(self._limit(rows, p), zero / _GAIN)
        for i, cause in enumerate(factors.values()):
            if (found := (best == i) & (tried[i] < limit)).any():
                self._undo(rows[found], p, meant[i, found], cause)

    def _misfits(self, series: Floats, rows: Rows, p: int) -> Floats:
        return self.usual.misfits(series - self.shifts[rows, p], p)

    def _limit(self, rows: Rows, p: int) -> Floats:
        return np.asarray(np.minimum(self.before[rows, p] / _GAIN, _FITS))

    def _undo(self, rows: Rows, p: int, series: Floats, cause: str) -> None:
        self.cube[rows, p], self.far[rows, p] = series, False
        for row in rows.tolist():
            self.mistakes[row] = (*self.mistakes.get(row, ()), _fault(self.usual.layout, p, cause))


def inspect_history(baseline: Baseline, history: Floats) -> Inspection:
    """`inspect`, and the positions that are plainly mistaken beside the history's median flight.

    A history may span airports and types of aircraft, so nothing else in it counts as a mistake.
    """
    layout, found = baseline.layout, inspect(baseline, history)
    if not (find_position(layout) and len(history)):
        return found
    some = np.sort(found.vectors[:: len(history) // _MEDIAN_FLIGHTS + 1], axis=0)  # NaN goes last.
    middle = np.take_along_axis(some, (~np.isnan(some)).sum(axis=0, keepdims=True) // 2, axis=0)
    misplaced = Usual.of(layout, middle, 0 * middle).misplaced(found.vectors, bounded=False)
    return found._replace(faults=with_mistakes(found.faults, misplaced))


def with_mistakes(faults: list[tuple[Fault, ...]], mistakes: Mistakes) -> list[tuple[Fault, ...]]:
    """Each flight's faults, led by its mistakes, which replace those of the same parameters."""
    joined = faults.copy()
    for row, own in mistakes.items():
        explained = {mistake.parameter for mistake in own}
        joined[row] = (*own, *(each for each in faults[row] if each.parameter not in explained))
    return joined


@lru_cache(maxsize=4096)
def _factors(parameter: Parameter, series: bool) -> dict[float, str]:
    """What a mistake may have multiplied the parameter by, each with its cause in words.

    A table's single value fits some factor by chance, so it must be known what it measures.
    """
    name, words = parameter.name, _words(parameter)
    if parameter.kind is Kind.DISCRETE:
        return {}
    stated = unit_of(parameter.unit)
    stems = [units for pattern, units in _QUANTITIES if re.search(pattern, words)]
    unit = stated.name if stated else known_unit(words.rpartition(" ")[2])
    fitting = [units for units in (*stems, *(units for _, units in _QUANTITIES)) if unit in units]
    units = fitting[0] if fitting else stems[0] if stems and not stated else ()
    factors: dict[float, str] = {}
    for power in _POWERS_OF_TEN if series and not units else ():
        factors[power] = f"{name} is {power:,} times too large, as in a wrong unit"
        factors[1 / power] = f"{name} is {power:,} times too small, as in a wrong unit"
    for sent, meant in permutations(units, 2):
        if not fitting or meant == unit:
            factors[_size(meant) / _size(sent)] = f"{name} seems to be in {sent}, not {meant}"
    if (series or units) and not _is_sideways(parameter):
        factors[-1] = _flipped(name)
    return factors


def _size(unit: str) -> float:
    found = unit_of(unit)
    return found.size if found else 1.0


def _fault(layout: Layout, parameter: int, cause: str) -> Fault:
    return Fault(parameter, Trouble.OUT_OF_RANGE, 0, layout.samples - 1, cause)


def _swapped(layout: Layout, p: int, q: int) -> str:
    return f"{layout.names[min(p, q)]} and {layout.names[max(p, q)]} seem to be swapped"


def _flipped(name: str) -> str:
    return f"{name} seems to have its sign flipped"


def _is_sideways(parameter: Parameter) -> bool:
    return parameter.is_angle or bool(_SIDEWAYS.search(_words(parameter)))


def _words(parameter: Parameter) -> str:
    return re.sub(r"[\W_]+", " ", parameter.name.casefold()).strip()
