"""A function of a level as a piecewise polynomial, right to rounding, with its antiderivative."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...arithmetic.chebyshev import rule
from ...arithmetic.error_free import EPSILON
from ...errors import AccuracyError
from ...runtime.kernels import Kernel

# The first panels, at most, and their degree. A spike between their nodes is missed.
_BUCKETS, _DEGREE = 1024, 8
_MOST_PANELS = 50_000  # Past this many, `_LOOSEST` is enough.
_MOST_HALVINGS = 70  # A jump is never resolved, but by then its panel is too narrow to matter.
_NOISE = 32 * EPSILON
# A function whose own rounding is worse than that of floats gets this much room before it is refused.
_LOOSEST = 1e-9

_RULE = rule(_DEGREE + 1)
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _DEGREE - k)) for k in range(_DEGREE + 1)]
)

OnLevels = Callable[[np.ndarray], np.ndarray]


class Pieces(NamedTuple):
    """A row of `table` has a panel's middle, its inverse half-width, and the coefficients, highest first."""

    lefts: np.ndarray
    firsts: np.ndarray  # The first panel in each of some equal buckets.
    scale: float  # The buckets in a unit of level.
    table: np.ndarray


def fit(function: OnLevels, centre: float, top: float, probes: np.ndarray) -> tuple[Pieces, Pieces]:
    """`function - centre` on `(0, top]`, and its integral from 0.

    It is checked at `probes`, levels where the path spends its time, to find spikes between the nodes.
    """
    probes = probes[(probes > 0) & (probes < top)]
    fitted, values = _fit(function, centre, top, probes[:0]), function(probes)
    missed = np.abs(values_at(probes, fitted[0]) + centre - values) > _LOOSEST * np.abs(values).max(initial=0)
    return _fit(function, centre, top, probes[missed]) if missed.any() else fitted


def _fit(function: OnLevels, centre: float, top: float, cuts: np.ndarray) -> tuple[Pieces, Pieces]:
    """Panels are halved at jumps and kinks."""
    width = 2.0 ** np.ceil(np.log2(top / _BUCKETS))
    buckets = np.arange(int(np.ceil(top / width))) * width
    left = np.union1d(buckets, cuts)
    right, parts, count = np.append(left[1:], top), [], 0
    for halvings in range(_MOST_HALVINGS + 1):
        half = (right - left) / 2
        nodes = np.minimum(left[:, None] + half[:, None] * (_RULE.nodes + 1), top)
        nodes[:, 0] = np.maximum(left, half * 1e-17)  # The value at 0 itself has no weight in the integral.
        values = function(nodes.ravel()).reshape(nodes.shape)
        series = (values - values[:, [_DEGREE // 2]]) @ _RULE.series
        size, tail = np.abs(values).max(axis=1), np.abs(series[:, -2:]).max(axis=1)
        noise = _NOISE * (size + np.ptp(values, axis=1) * right / half / 8)
        count += len(left)
        done = (tail <= noise) | (halvings == _MOST_HALVINGS)
        if count > _MOST_PANELS:
            done |= tail <= _LOOSEST * size.max()
            if count > 4 * _MOST_PANELS and not done.all():
                raise AccuracyError(
                    f"The reward cannot be integrated near the level {left[~done][0]:g}: it has too many "
                    "jumps, or is noisy. Give a function that is smooth between a few jumps and kinks."
                )
        needed = np.maximum.accumulate(np.abs(series[:, :0:-1]), axis=1)[:, ::-1] > noise[:, None] / 4
        series[:, 1:] *= needed & (half > 1e-12 * right)[:, None] & (halvings < _MOST_HALVINGS)
        series[:, 0] += values[:, _DEGREE // 2] - centre
        parts.append((left[done], half[done], series[done]))
        if done.all():
            break
        middle = (left + half)[~done]
        left, right = np.append(left[~done], middle), np.append(middle, right[~done])
    left, half, series = map(np.concatenate, zip(*parts, strict=True))
    return _assemble(left, half, series, buckets, width)


def _assemble(
    left: np.ndarray, half: np.ndarray, series: np.ndarray, buckets: np.ndarray, width: float
) -> tuple[Pieces, Pieces]:
    order = np.argsort(left)
    left, half = left[order], half[order]
    terms = int(np.flatnonzero(series.any(axis=0)).max(initial=0)) + 1
    powers = (series[order] @ _TO_POWERS)[:, :terms]
    integral = powers * half[:, None] / np.arange(1, terms + 1)
    to_middle, whole = integral @ (-1.0) ** np.arange(terms), 2 * integral[:, ::2].sum(axis=1)
    before = np.append(0.0, np.cumsum(whole.astype(np.longdouble))[:-1].astype(float))
    firsts = np.append(np.searchsorted(left, buckets), len(left))

    def pieces(*columns: np.ndarray) -> Pieces:
        table = np.ascontiguousarray(np.column_stack([left + half, 1 / half, *columns]))
        return Pieces(left, firsts, 1 / width, table)

    return pieces(powers[:, ::-1]), pieces(integral[:, ::-1], before + to_middle)


def values_at(levels: np.ndarray, pieces: Pieces) -> np.ndarray:
    """They are 0 at the level 0 and below."""
    out = np.empty(len(levels))
    _values_at(levels, pieces, out, steps=10 * len(levels))
    return out


@Kernel
def _values_at(levels: np.ndarray, pieces: Pieces, out: np.ndarray) -> None:
    lefts, firsts, scale, table = pieces
    for k in range(len(levels)):
        x = max(levels[k], 0.0)
        bucket = min(int(x * scale), len(firsts) - 2)
        panel, beyond = firsts[bucket], firsts[bucket + 1]
        while beyond - panel > 1:
            middle = (panel + beyond) >> 1
            if lefts[middle] <= x:
                panel = middle
            else:
                beyond = middle
        t, value = (x - table[panel, 0]) * table[panel, 1], table[panel, 2]
        for column in range(3, table.shape[1]):
            value = value * t + table[panel, column]
        out[k] = value * (x > 0)
