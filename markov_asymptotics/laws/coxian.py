"""A Coxian law with few phases and given moments.

Write `M(s)` for the sum of `E[S**j] s**j / j!`. A time that passes through phases with the means `t[0]`,
`t[1]`, ... and ends after phase `j` with chance `w[j]` has `M(s) = Σ w[j] / Π(1 - t[i] s)`, over `i <= j`.
With the means in rising order these are all the acyclic phase-type laws (Cumani, 1982). Given the means, the
moments are linear in the chances. So one repeated mean is tried on a grid, up to three others are the poles
of a Padé approximant, and the chances come from non-negative least squares.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

MATCHED = 1e-9
# The asymptotic variance of a queue depends on so many moments.
NEEDED = 4
_FEW_PHASES = 6
# More phases than those are spent only while one of the needed moments is further off than this.
_NEAR = 0.1
_MOST_EXTRA_PHASES = 12
_FACTORIALS = np.array([1, 1, 2, 6, 24, 120])
# The repeated mean, as a multiple of that of a stage of an Erlang law.
_GRID = np.geomspace(1 / 8, 8, 97)
_SHORT = 0.05


class Coxian(NamedTuple):
    """The mean of each phase, the chance of ending after it, and moments 1 to 5 over their targets."""

    means: np.ndarray
    chances: np.ndarray
    ratios: np.ndarray

    @property
    def matched(self) -> int:
        return int(np.cumprod(abs(self.ratios - 1) < MATCHED).sum())


def fit_coxian(moments: np.ndarray, known: int, most_phases: int) -> Coxian:
    """`moments` are five, with mean 1. Those after the first `known` only choose among equal fits."""
    series, needed = np.append(1, moments) / _FACTORIALS, min(known, NEEDED)
    variation = moments[1] - 1
    if variation * most_phases < 1 - MATCHED:
        return _coxian(np.full(most_phases, 1 / most_phases), np.eye(most_phases)[-1], series)

    def rank(law: Coxian) -> tuple[float, ...]:
        """Rounded, so that the unit of time cannot break a tie."""
        misses = abs(np.log(law.ratios)).round(7)
        worst, spread = max(misses[:needed].max(), _NEAR), round(math.log(law.means[-1] / law.means[0]), 7)
        return worst, -min(law.matched, needed), len(law.means), misses.sum(), spread

    best = _two_moments(variation, series)
    fewest = len(best.means)
    for count in range(fewest, min(fewest + _MOST_EXTRA_PHASES, most_phases) + 1):
        is_done = best.matched >= needed or (count > _FEW_PHASES and rank(best)[0] <= _NEAR)
        if best.matched == len(moments) or (is_done and count > len(best.means)):
            break
        best = min([best, *_candidates(series, count)], key=rank)
    return best


def _two_moments(variation: float, series: np.ndarray) -> Coxian:
    """A mixture of two Erlang laws of one rate (Tijms, 2003, appendix B), or else two phases."""
    count = math.ceil((1 - MATCHED) / variation)
    if abs(count * variation - 1) < MATCHED:
        return _coxian(np.full(count, 1 / count), np.eye(count)[-1], series)
    if variation > 1:
        onward = 1 / (2 * variation)
        return _coxian(np.array([0.5, variation]), np.array([1 - onward, onward]), series)
    short = (count * variation - math.sqrt(count * (1 + variation - count * variation))) / (1 + variation)
    chances = np.append(np.zeros(count - 2), [short, 1 - short])
    return _coxian(np.full(count, 1 / (count - short)), chances, series)


def _candidates(series: np.ndarray, count: int) -> Iterator[Coxian]:
    repeated = np.outer(_GRID / count, np.ones(count))
    # A short first phase serves a law with much of its mass near 0.
    fixed = np.vstack([repeated, repeated * np.where(np.arange(count), 1, _SHORT)])
    for order in (5, 4, 3, 2):
        frees = range(1, min(count, 3, order) + 1)
        for means in [fixed, *(_with_poles(series[: order + 1], repeated[:, k:], k) for k in frees)]:
            for row, basis in zip(means, _basis(means) / series[:, None], strict=True):
                try:
                    chances, residual = nnls(basis[: order + 1], np.ones(order + 1))
                except RuntimeError:  # It did not converge.
                    continue
                if residual < MATCHED / 100:
                    used = np.flatnonzero(chances)[-1] + 1
                    yield Coxian(row[:used], chances[:used], (basis @ chances)[1:])


def _with_poles(series: np.ndarray, repeated: np.ndarray, free: int) -> np.ndarray:
    """Each row of means with `free` more, if those are real and positive."""
    repeated = repeated if repeated.size else repeated[:1]
    rest = np.tile(np.append(np.zeros(free), series), (len(repeated), 1))
    for mean in repeated.T:
        rest[:, 1:] -= mean[:, None] * rest[:, :-1]
    # The last terms of what is left obey a recurrence, whose characteristic roots are the means.
    last = rest.shape[1] - 1 - np.arange(free)
    systems = rest[:, last[:, None] - 1 - np.arange(free)]
    regular = np.linalg.det(systems) != 0
    companions = np.tile(np.eye(free, k=-1), (regular.sum(), 1, 1))
    companions[:, 0] = np.linalg.solve(systems[regular], rest[regular][:, last, None])[..., 0]
    poles = np.linalg.eigvals(companions)
    valid = ((poles.imag == 0) & (poles.real > 1e-6)).all(axis=1)
    return np.sort(np.hstack([repeated[regular], poles.real])[valid])


def _basis(means: np.ndarray) -> np.ndarray:
    """For each row of means, column `j` is the series of the time through phase `j`."""
    terms = [np.ones_like(means)]
    for _ in _FACTORIALS[1:]:
        terms.append((means * terms[-1]).cumsum(axis=-1))
    return np.stack(terms, axis=-2)


def _coxian(means: np.ndarray, chances: np.ndarray, series: np.ndarray) -> Coxian:
    return Coxian(means, chances, (_basis(means) @ chances / series)[1:])
