"""`(s - L)⁻¹` for the generator `L` on spectral elements, at many `s` at once: the last axis of each array.

With its bubbles eliminated, an element is a link between two edges and a leak at each, in proportion to
`s`. Links and leaks are never added up and taken apart again, so a slow rate beside fast ones keeps its
digits, as in the state reduction of Grassmann, Taksar and Heyman (1985).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ....arithmetic.error_free import EPSILON
from .elements import Elements

_GAP_GRID = 48
_ROUNDING = 64 * EPSILON


class Resolvent:
    """`walls` are the resistances from the first and the last edge to a point that absorbs."""

    def __init__(
        self, elements: Elements, s: np.ndarray, walls: Sequence[float] = (math.inf, math.inf)
    ) -> None:
        self._elements, self._s, self._walls = elements, s, walls
        e = elements
        self._hat_loads, self._bubble_loads = (
            (e.masses[..., None] * basis).swapaxes(1, 2) for basis in (e.hats, e.bubbles)
        )
        self._overlap = overlap = self._bubble_loads @ e.hats
        self._response = 1 / (1 + e.lifetimes[..., None] * s)
        products = np.concatenate([overlap * overlap.sum(2)[..., None], overlap.prod(2)[..., None]], axis=2)
        direct = np.column_stack([self._hat_loads.sum(2), (e.masses * e.hats.prod(2)).sum(1)])
        inertia = s * (direct[..., None] - s * _product(products.swapaxes(1, 2), self._response))
        self._links = e.conductance[:, None] - inertia[:, 2]
        self._sweep(inertia[:, 0], inertia[:, 1])

    def _sweep(self, left_leaks: np.ndarray, right_leaks: np.ndarray) -> None:
        """What leaks away below and above each edge, and the pivots of elimination from either end."""
        links, growth = self._links, self._elements.growth
        below, above = np.zeros((2, len(links) + 1, len(self._s)), self._s.dtype)
        below[0], above[-1] = 1 / self._walls[0], 1 / self._walls[1]
        for k, link in enumerate(links):
            leak = below[k] + left_leaks[k]
            below[k + 1] = (right_leaks[k] + leak * (link / (link + leak))) / growth[k]
        for k in reversed(range(len(links))):
            leak = above[k + 1] * growth[k] + right_leaks[k]
            above[k] = left_leaks[k] + leak * (links[k] / (links[k] + leak))
        self._leaks = below + above
        self._pivots = links + (below[:-1] + left_leaks), links + (above[1:] * growth[:, None] + right_leaks)

    def solve(self, f: np.ndarray, centred: bool = False) -> np.ndarray:
        """If `f` is `centred`, so is the result, where rounding would leave a multiple of `1/s`."""
        e, mode = self._elements, self._elements.mode
        inner = _product(self._bubble_loads, f) * self._response
        loads = _product(self._hat_loads, f) - self._s * _product(self._overlap.swapaxes(1, 2), inner)
        up, down = (self._links / pivots for pivots in self._pivots)
        lower, upper = range(mode), range(mode, len(up))
        from_below = from_above = np.zeros_like(self._s)
        u = np.empty_like(self._leaks)
        for k in lower:
            u[k] = from_below + loads[k, 0]
            from_below = (loads[k, 1] + up[k] * u[k]) / e.growth[k]
        for k in reversed(upper):
            u[k + 1] = from_above * e.growth[k] + loads[k, 1]
            from_above = loads[k, 0] + down[k] * u[k + 1]
        u[mode] = (from_below + from_above) / self._leaks[mode]
        if centred:
            u[mode, abs(u[mode] * self._s) < _ROUNDING * weigh(e.stationary, abs(f))] = 0
        u[:mode] /= self._pivots[0][:mode]
        u[mode + 1 :] /= self._pivots[1][mode:]
        for k in reversed(lower):
            u[k] += up[k] * u[k + 1]
        for k in upper:
            u[k + 1] += down[k] * u[k]
        values = self._between(u[:-1], u[1:], inner)
        return values - weigh(e.stationary, values) if centred else values

    def occupation(self, starts: dict[int, float]) -> np.ndarray:
        """The transform of the law at each time, given the probability of starting on each edge."""
        e, growth = self._elements, self._elements.growth[:, None]
        falling, rising = self._links / (self._pivots[0] * growth), self._links * growth / self._pivots[1]
        density = np.zeros_like(self._leaks)
        for edge, probability in starts.items():
            peak = probability / self._leaks[edge]
            density[edge] += peak
            density[:edge] += peak * falling[:edge][::-1].cumprod(0)[::-1]
            density[edge + 1 :] += peak * rising[edge:].cumprod(0)
        return e.masses[..., None] * self._between(density[:-1], density[1:] / growth, 0)

    def log_exit(self, edge: int, side: int) -> np.ndarray:
        """The logarithm of `E exp(-s τ)` from an edge, over the paths that stop at the wall on one side."""
        steps = (self._links / self._pivots[1 - side])[slice(edge, None) if side else slice(edge)]
        return np.log(steps).sum(0) - np.log(self._walls[side] * self._leaks[-side])

    def slower_modes(self) -> np.ndarray:
        """For real `s`, how many rates of decay lie below `-s`, with 0. By Sylvester's law of inertia."""
        return (self._response < 0).sum((0, 1)) + (self._pivots[0] < 0).sum(0) + (self._leaks[-1] < 0)

    def _between(self, left: np.ndarray, right: np.ndarray, inner: np.ndarray | int) -> np.ndarray:
        ends = np.stack([left, right], axis=1)
        inner = inner - self._s * self._response * _product(self._overlap, ends)
        return _product(self._elements.hats, ends) + _product(self._elements.bubbles, inner)


def spectral_gap(elements: Elements, least: float, most: float) -> float:
    """Just below the slowest rate of decay, but no more than `most`, and 0 if that is below `least`."""
    for _ in range(3):
        rates = np.geomspace(least, most, _GAP_GRID)
        beyond = np.flatnonzero(Resolvent(elements, -rates).slower_modes() > 1)
        if not len(beyond):
            return most
        if not beyond[0]:
            return 0.0
        least, most = rates[beyond[0] - 1 : beyond[0] + 1]
    return least


def weigh(law: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (law[..., None] * values).sum(1).sum(0)


def _product(real: np.ndarray, other: np.ndarray) -> np.ndarray:
    """NumPy would make the real matrices complex first."""
    return (real @ np.ascontiguousarray(other).view(float)).view(other.dtype)
