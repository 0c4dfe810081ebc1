"""An outlier's outline: how far each parameter strays from normal in each tenth of the window.

It tells which alerts have one cause, and which are rare. It is in sigmas of single readings, as
explanations are, and so can be kept and compared while updates change the model.
"""

import numpy as np

from stream_igmm.engine.events import HIGH_SIGMAS
from stream_igmm.model import State, resembles
from stream_igmm.model.explanation import Comparison
from stream_igmm.model.numerics.arrays import Floats, Mask, Singles, quantile

Outline = Singles
"""(2, parameters, stretches): the furthest reading above normal and below it, in sigmas."""

_STRETCHES = 10
_LARGEST = 1e9
_NOISE = 2.0
"""Ordinary readings stray by this many sigmas."""
_LEAST_COSINE = 0.7
_RATIO, _SLACK = 1.5, 4.0
"""An outline of over so many times the usual one, plus so many sigmas, is something else."""

_COMPARED_OUTLIERS = 20
_UPPER_QUARTILE, _RARE_MARGIN = 0.75, 2.0
_FEW_FLIGHTS = 100


def outline_of(sigmas: Floats) -> Outline:
    """From each reading's sigma (parameters, samples)."""
    samples = sigmas.shape[1]
    starts = np.unique(np.arange(_STRETCHES) * samples // _STRETCHES)
    furthest = np.maximum.reduceat(np.array([sigmas, -sigmas]), starts, axis=2)
    return np.clip(furthest, 0, _LARGEST).astype(np.float32)


def is_like(new: Outline, usual: Singles) -> Mask:
    """(n,): whether it is like each of n `usual` outlines.

    They are alike if they point the same way and are of a size, and the new one has nothing that
    the other lacks. Without that, a long offset would hide a brief peak beside it.
    """
    ours, theirs = _direction(new[None])[0], _direction(usual)
    lengths = np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours)
    cosines = theirs @ ours / np.maximum(lengths, np.finfo(float).tiny)
    nothing_new = (new <= _RATIO * np.maximum(_widened(usual), _NOISE) + _SLACK).all(axis=(1, 2, 3))
    of_a_size = usual.max(axis=(1, 2, 3)) <= _RATIO * new.max() + _SLACK
    alike: Mask = (cosines >= _LEAST_COSINE) & nothing_new & of_a_size
    return alike


def rare_size(state: State) -> float:
    """The sigmas from which an outline stands out even among the fleet's latest outliers.

    The pool has those, the history's at first, less any that became a pattern. A model of
    few flights may not have met the fleet's usual glitches yet, so it asks for up to twice as much.
    """
    vectors = state.projection.raw(state.pool.values[-_COMPARED_OUTLIERS:])
    sizes = [np.abs(Comparison.of(state, resembles(state, v), v).sigmas).max() for v in vectors]
    usual = quantile(np.array(sizes), _UPPER_QUARTILE) if sizes else 0.0
    unproven = _FEW_FLIGHTS / (_FEW_FLIGHTS + state.seen)
    return max(_RARE_MARGIN * usual, HIGH_SIGMAS * (1 + unproven))


def _widened(outlines: Singles) -> Singles:
    """Each stretch with its neighbours, since the same thing doesn't happen at the same second."""
    widened = outlines.copy()
    np.maximum(widened[..., 1:], outlines[..., :-1], out=widened[..., 1:])
    np.maximum(widened[..., :-1], outlines[..., 1:], out=widened[..., :-1])
    return widened


def _direction(outlines: Singles) -> Floats:
    """(n, cells): what lies beyond the noise, with neighbouring stretches at half weight."""
    blurred = (outlines.astype(np.float64) + _widened(outlines)) / 2
    return np.maximum(blurred.reshape(len(outlines), -1) - _NOISE, 0)
