"""The stationary density of a diffusion on a grid, on which running integrals can be taken.

The grid is made of panels, each with the same Chebyshev nodes. Arrays have one row for each panel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..arguments import Rate
from ..arithmetic.chebyshev import rule
from ..arithmetic.inputs import InputNumber, has_symbols, nearest_float, read_number
from ..errors import AccuracyError, InvalidModelError, NoClosedFormError

_NODES = 21
_DEPTH = 600  # A density further below its peak, in logarithms, is at the end of the range of floats.
_MOST_PANELS = 10_000
_TOLERANCE = 1e-9
_REMEDY = "Use Diffusion(...).time_average."

Domain: TypeAlias = tuple[InputNumber, InputNumber]


class DensityGrid:
    def __init__(
        self, drift: Rate, variance: Rate, domain: Domain, f: Rate | None, breaks: Iterable[InputNumber]
    ) -> None:
        self.low, self.high = low, high = _read_domain(domain)
        self._functions = [
            _read_function(drift, "the drift"),
            _read_function(variance, "the variance"),
            _read_function((lambda x: x) if f is None else f, "the reward"),
        ]
        if math.isfinite(high - low):
            centre = (low + high) / 2
        else:
            centre = low + 1 if math.isfinite(low) else high - 1 if math.isfinite(high) else 0.0
        points = [read_float(point, "a break") for point in breaks]
        left, right = (list(self._walk(_edges(centre, end, points))) for end in (low, high))
        rows = np.array([panel[:, ::-1] for panel in reversed(left)] + right)
        logs = rows[:, 1] - rows[:, 1].max()
        kept = np.flatnonzero(logs.max(axis=1) > -_DEPTH)
        self.x, _, self.variance, self.f = rows[kept].transpose(1, 0, 2)
        if np.any(self.x[1:, 0] != self.x[:-1, -1]):
            raise AccuracyError(f"The stationary density has a valley too deep for floats. {_REMEDY}")
        speed = np.exp(logs[kept])
        self.pi = speed / self.total(speed)

    def integral(self, values: np.ndarray) -> float:
        return float(_within(self.x, values)[:, -1].sum())

    def total(self, values: np.ndarray, noise: np.ndarray | float = 0.0) -> float:
        """The integral over the domain, if neither the ends of the grid nor the `noise` in it matter."""
        parts = _within(self.x, abs(values))[:, -1]
        error = parts[:3].sum() + parts[-3:].sum() + self.integral(noise + 0 * values)
        if not error <= _TOLERANCE * parts.sum() < math.inf:
            raise AccuracyError(
                "An integral of the formula diverges, converges too slowly at an end of the domain, or is "
                f"lost in rounding. {_REMEDY}"
            )
        return self.integral(values)

    def up_to(self, values: np.ndarray) -> np.ndarray:
        """The integral from the lower end to each node."""
        return _running(_within(self.x, values))

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """The integral from each node to the upper end."""
        return _running(_within(self.x[::-1], values[::-1, ::-1]))[::-1, ::-1]

    def _walk(self, edges: list[float]) -> Iterator[np.ndarray]:
        """Outward from the centre, halving each panel until polynomials fit it. Eqs. 40 and 41."""
        chebyshev = rule(_NODES)
        nodes, top_coefficients = (chebyshev.nodes + 1) / 2, chebyshev.series[:, -2:]
        waiting = [(u, v, abs(v - u) * 2.0**-50) for u, v in pairwise(edges)][::-1]
        level, peak, negligible = 0.0, -math.inf, False
        for _ in range(_MOST_PANELS):
            if not waiting:
                return
            u, v, narrowest = waiting.pop()
            x = np.append(u + (v - u) * nodes[:-1], v)
            try:
                drift, variance, f = (np.array([g(y) for y in x.tolist()]) for g in self._functions)
            except (OverflowError, InvalidModelError):
                if negligible:  # Far beyond the mass, the functions may leave the range of floats.
                    return
                raise
            if variance.min() <= 0:
                if negligible:
                    return
                raise InvalidModelError(
                    f"The variance is {variance.min():g} at {x[variance.argmin()]:g}. "
                    "It must be positive inside the domain."
                )
            slope = 2 * drift / variance
            exponent = level + (v - u) / 2 * (slope @ chebyshev.integral)
            log_speed = exponent - np.log(variance)
            negligible = log_speed.max() < peak - _DEPTH
            samples = np.array([slope, 1 / variance, f])
            allowed = 1e-13 + 4 * math.ulp(max(abs(u), abs(v))) / abs(v - u)
            rough = np.any(allowed * abs(samples).max(axis=1) < abs(samples @ top_coefficients).T)
            if not negligible and abs(v - u) > narrowest and (rough or np.ptp(exponent) > 3):
                middle = (u + v) / 2
                waiting += [(middle, v, narrowest), (u, middle, narrowest)]
                continue
            level, peak = exponent[-1], max(peak, log_speed.max())
            yield np.array([x, log_speed, variance, f])
        raise AccuracyError(
            f"The stationary density does not exist, or is too narrow, distant or rough for a grid. {_REMEDY}"
        )


def read_float(value: object, what: str) -> float:
    number = read_number(value, what)
    if has_symbols([number]):
        raise NoClosedFormError(f"The diffusion formulas work in floats, but {what} has symbols. {_REMEDY}")
    return nearest_float(number)


def _read_function(value: Rate, what: str) -> Callable[[float], float]:
    if callable(value) and not hasattr(value, "is_Symbol"):
        return lambda x: read_float(value(x), f"{what} at {x:g}")
    constant = read_float(value, what)
    return lambda x: constant


def _read_domain(domain: Domain) -> tuple[float, float]:
    if not isinstance(domain, tuple | list) or len(domain) != 2:
        raise InvalidModelError(f"Give the domain as a pair (lower end, upper end), not {domain!r:.80}.")
    low, high = (
        float(end) if end in (-math.inf, math.inf) else read_float(end, "an end of the domain")
        for end in domain
    )
    if not low < high:
        raise InvalidModelError(f"The domain from {low:g} to {high:g} is empty. Give the lower end first.")
    return low, high


def _edges(centre: float, end: float, breaks: list[float]) -> list[float]:
    """Panels double towards an infinite end, and halve towards a finite one without touching it."""
    if math.isinf(end):
        edges = [centre + math.copysign(2.0**k - 1, end) for k in range(100)]
    else:
        gaps = ((centre - end) * 2.0**-k for k in range(1, 200))
        edges = [centre] + [end + gap for gap in gaps if abs(gap) > 4 * math.ulp(end)]
    inside = [point for point in breaks if min(edges) < point < max(edges)]
    return sorted({*edges, *inside}, reverse=end < centre)


def _within(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The integral from the start of each panel to each of its nodes."""
    return np.ptp(x, axis=1)[:, None] / 2 * (values @ rule(_NODES).integral)


def _running(within: np.ndarray) -> np.ndarray:
    return within + np.append(0, np.cumsum(within[:-1, -1]))[:, None]
