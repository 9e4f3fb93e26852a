"""Finite runs on one set of elements, by inverting Laplace transforms.

With `R = (s - L)⁻¹`, the integral of a reward `h` has a mean whose transform is `R h / s`, and a second
moment whose transform is `2 R (h R h) / s`. The contours are the hyperbolas of Weideman and Trefethen (2007).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....runtime.global_state import cached_property
from .elements import Elements
from .resolvent import Resolvent, spectral_gap, weigh

_TIMES_RATIO = 8  # Times within this factor share a contour.
_DECAY = 38  # The logarithm of what is negligible.
_VERTEX = 2.0  # Rounding is magnified by the exponential of this.
_MOST_VALUES = 2**19  # In one array.
_UNDERFLOW = 800  # So many e-folds of decay leave no float.


class Contour:
    """For times from `shortest` to `longest`. `angle` is how far its arms lean back from the vertical.

    A long drift toward the likely states is like a delay, whose transform needs a small angle.
    """

    def __init__(self, shortest: float, longest: float, angle: float) -> None:
        sine, cosine = math.sin(angle), math.cos(angle)
        size = _VERTEX / (1 - sine)
        step = 2 * math.pi * angle / (size + _DECAY)
        u = np.arange(step / 2, math.acosh((1 + _DECAY * (longest / shortest) / size) / sine) + step, step)
        self.s = size / longest * (1 - sine * np.cosh(u) + 1j * cosine * np.sinh(u))
        self.weights = size / longest * step / math.pi * (cosine * np.cosh(u) + 1j * sine * np.sinh(u))

    def invert(self, transform: np.ndarray, times: np.ndarray) -> np.ndarray:
        blocks = np.array_split(times, 1 + len(times) * len(self.s) // _MOST_VALUES)
        return np.concatenate(
            [(np.exp(np.outer(t, self.s)) @ (self.weights * transform)).real for t in blocks]
        )


class Inversion:
    """`starts` has the probability of each starting point, and is empty for the stationary law."""

    def __init__(self, elements: Elements, angle: float, starts: dict[float, float], warmup: float) -> None:
        self._elements, self._angle, self._warmup = elements, angle, warmup
        self._reward = elements.reward[..., None]
        self._starts: dict[int, float] = {}
        for x, probability in starts.items():
            edge = elements.edge_at(x)
            self._starts[edge] = self._starts.get(edge, 0) + probability

    def autocovariance(self, lags: np.ndarray) -> np.ndarray:
        """The slowest decay is taken out of the transform, so that a small value keeps its digits."""
        values = np.empty(len(lags))
        gap = spectral_gap(self._elements, 1 / lags.max(), _UNDERFLOW / lags.min())
        for chosen, contour in self._contours(lags):
            shift = gap if gap * lags[chosen].max() > 2 * _VERTEX else 0
            transform = self._stationary_transform(contour.s - shift)
            values[chosen] = contour.invert(transform, lags[chosen]) * np.exp(-shift * lags[chosen])
        return values

    def moments(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bias and the variance."""
        bias, variance = np.empty((2, len(lengths)))
        for chosen, contour in self._contours(lengths):
            t = lengths[chosen]
            first, second, centre = self._transforms(contour, t.min())
            bias[chosen] = contour.invert(first / (contour.s * t.min()), t) * (t.min() / t)
            square = 2 * contour.invert(second / (contour.s * t.min()), t) * (t.min() / t) ** 2
            variance[chosen] = square - (bias[chosen] - centre) ** 2
        return bias, variance

    def steady_variance(self, lengths: np.ndarray) -> np.ndarray:
        """The variance from a stationary start, to within a small factor."""
        rates, places = np.unique(2.0 ** np.round(np.log2(2 / lengths)), return_inverse=True)
        return (rates * self._stationary_transform(rates))[places]

    def _stationary_transform(self, s: np.ndarray) -> np.ndarray:
        """Of the autocovariance."""
        weights = self._elements.stationary * self._elements.reward
        solutions = (resolvent.solve(self._reward, centred=True) for _, resolvent in self._resolvents(s))
        return np.concatenate([weigh(weights, u) for u in solutions])

    def _transforms(self, contour: Contour, unit: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The second moment is taken about a `centre` near the first, or else the variance would cancel."""
        law, excess = self._laws
        centre, first, second = 0.0, [], []
        if self._starts:
            rough = Resolvent(self._elements, np.array([2 / unit])).solve(self._reward, centred=True)
            centre = float(weigh(excess, rough)[0]) * 2 / unit
        for part, resolvent in self._resolvents(contour.s):
            u, s = resolvent.solve(self._reward, centred=True), contour.s[part]
            first.append(weigh(excess, u))
            inflow = (self._reward - centre) * ((u - centre / s) / unit)
            second.append(weigh(law, resolvent.solve(inflow)) if self._starts else weigh(law, inflow) / s)
        return np.concatenate(first), np.concatenate(second), centre

    @cached_property
    def _laws(self) -> tuple[np.ndarray, np.ndarray]:
        """The law after the warm-up, and the same up to a multiple of the stationary law."""
        e = self._elements
        law = np.zeros_like(e.stationary)
        if not self._starts:
            return e.stationary, law
        if not self._warmup:
            for edge, probability in self._starts.items():
                law[(edge, 0) if edge < len(law) else (-1, -1)] += probability
            return law, law
        law, rounding = self._warmed(0)
        gap = spectral_gap(e, 2 * _VERTEX / self._warmup, _UNDERFLOW / self._warmup)
        if gap:
            excess, less_rounding = self._warmed(gap)
            if less_rounding < rounding:
                return e.stationary + excess, excess
        return law, law

    def _warmed(self, shift: float) -> tuple[np.ndarray, float]:
        """The law, less the stationary one if there is a `shift`, and the size of the terms in it."""
        e, contour = self._elements, Contour(self._warmup, self._warmup, self._angle)
        s = contour.s - shift
        weights = contour.weights * np.exp(s * self._warmup)
        law, size = np.zeros_like(e.stationary), 0.0
        for part, resolvent in self._resolvents(s):
            transform = resolvent.occupation(self._starts)
            size += (abs(transform) @ abs(weights[part])).sum()
            if shift:
                transform -= e.stationary[..., None] / s[part]
            law += (transform @ weights[part]).real
        return law, size

    def _contours(self, times: np.ndarray) -> Iterator[tuple[np.ndarray, Contour]]:
        left = np.ones(len(times), bool)
        while left.any():
            chosen = left & (times / _TIMES_RATIO <= times[left].min())
            yield chosen, Contour(times[chosen].min(), times[chosen].max(), self._angle)
            left &= ~chosen

    def _resolvents(self, s: np.ndarray) -> Iterator[tuple[slice, Resolvent]]:
        count = max(_MOST_VALUES // self._reward.size, 16)
        for first in range(0, len(s), count):
            part = slice(first, first + count)
            yield part, Resolvent(self._elements, s[part])
