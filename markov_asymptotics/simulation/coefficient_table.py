"""A table of a diffusion's coefficients, fine wherever the process spends time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arguments import FunctionOfState
from ..errors import AccuracyError
from ..functions.tabulate import USER_ERRORS
from ..runtime.global_state import cached_property

# Tails with less than this logarithm of probability are left out.
_DEPTH = 32.0
# Distances are powers of 2. A coefficient that oscillates for ever cannot be followed to the farthest.
_NEAREST, _FARTHEST = -140, (200, 40, 16, 8)
_MOST_POINTS = 150_000
_MOST_ROUNDS = 200
_MOST_RESTARTS = 20
_BEND = 3e-4
# Beyond this fall in `phi`, rounding swamps its changes.
_DEEPEST = 1e11


class DriftAndVariance:
    """The user's functions, called on one float at a time."""

    def __init__(self, drift: FunctionOfState, variance: FunctionOfState, lower: float, upper: float) -> None:
        self._functions, self.lower, self.upper = (drift, variance), lower, upper

    def rows(self, x: np.ndarray) -> np.ndarray:
        """`x`, `2 drift / variance` and the variance, without the places where a formula leaves floats."""
        with np.errstate(all="ignore"):
            drift, variance = (np.array([_call(f, at) for at in x.tolist()]) for f in self._functions)
            rows = np.array([x, 2 * drift / variance, variance])
        return rows[:, (abs(rows[1]) < 1e200) & (variance > 1e-300) & (variance < 1e300)]


def _call(function: Callable[[float], Any], x: float) -> float:
    """`FloatFunction` rounds arrays and SymPy's floats otherwise, which would change the path of a seed."""
    try:
        return float(function(x))
    except USER_ERRORS:
        return math.nan


class CoefficientTable:
    """Points `x`, and the segments between them, on each of which the log density is taken to be straight.

    `phi` is the integral of `2 drift / variance`, and `log_masses` are those of the speed measure.
    """

    def __init__(self, coefficients: DriftAndVariance, rows: np.ndarray) -> None:
        self.coefficients, self.rows = coefficients, rows
        self.x, slope, variance = rows
        self.widths = np.diff(self.x)
        self.rises = self.widths * (slope[:-1] + slope[1:]) / 2
        self.log_variance = np.log(variance)
        # Sums run outward from the top, since those from far away would swamp what matters.
        top = int(np.argmin(abs(self.x - 1)))
        for _ in range(_MOST_RESTARTS):
            self.phi = _sums_from(self.rises, top)
            top = int(np.argmax(self.phi[1:] - self.log_variance[1:] + np.log(self.widths))) + 1
            if abs(self.phi[top]) < 100:
                break
        self._top = top
        self.log_masses = log_integrals(self.widths, self.phi - self.log_variance) + math.log(2)
        for end, side in ((coefficients.lower, 1), (coefficients.upper, -1)):
            self._add_remainder(end, side)

    def touches(self, end: float) -> bool:
        return math.isfinite(end) and bool(abs(self.x[[0, -1]] - end).min() <= 2 * _gap(end))

    def _add_remainder(self, end: float, side: int) -> None:
        """A pole of the density can hold mass nearer to an end than the table goes."""
        distances = abs(self.x[::side] - end)
        if not self.touches(end) or not distances[0] * 1e3 < distances[-1]:
            return
        logs, k = (self.phi - self.log_variance)[::side], int(np.searchsorted(distances, 16 * distances[0]))
        power = 1 + (logs[k] - logs[0]) / math.log(distances[k] / distances[0])
        if power > 0:
            masses = self.log_masses[::side]
            masses[0] = np.logaddexp(masses[0], logs[0] + math.log(2 * distances[0] / power))

    @cached_property
    def y(self) -> np.ndarray:
        """The points on the scale that makes the variance 1 (Lamperti's transform)."""
        return _sums_from(np.exp(log_integrals(self.widths, -self.log_variance / 2)), self._top)

    @cached_property
    def cdf(self) -> np.ndarray:
        sums = np.append(0, np.exp(self.log_masses - self.log_masses.max()).cumsum())
        return sums / sums[-1]

    def time_to_enter(self, start: float) -> float:
        """Roughly how long the process takes to reach the table, going by the coefficients at its edge."""
        if self.x[0] <= start <= self.x[-1]:
            return 0.0
        edge, slope, variance = self.rows[:, 0 if start < self.x[0] else -1].tolist()
        distance = abs(start - edge)
        return distance / variance / max(1 / distance, abs(slope) / 2)

    def with_points(self, x: np.ndarray) -> CoefficientTable:
        rows = np.concatenate([self.rows, self.coefficients.rows(np.setdiff1d(x, self.x))], axis=1)
        return CoefficientTable(self.coefficients, rows[:, np.argsort(rows[0])])


def log_integrals(widths: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Over each segment, of the exponential of the straight line between `logs`."""
    change = np.maximum(abs(np.diff(logs)), 1e-300)
    return np.log(widths) + np.maximum(logs[:-1], logs[1:]) + np.log(-np.expm1(-change) / change)


def _sums_from(steps: np.ndarray, origin: int) -> np.ndarray:
    return np.concatenate([-steps[:origin][::-1].cumsum()[::-1], [0], steps[origin:].cumsum()])


def _gap(end: float) -> float:
    return max(2.0**_NEAREST, 2**12 * math.ulp(end))


def tabulate_coefficients(coefficients: DriftAndVariance, visits: tuple[float, ...] = ()) -> CoefficientTable:
    """A table that holds the stationary law, and reaches the places in `visits`."""
    with np.errstate(all="ignore"):
        for farthest in _FARTHEST:
            rows = coefficients.rows(_first_points(coefficients, farthest, visits))
            if rows.shape[1] > 2 and (found := _refined(CoefficientTable(coefficients, rows), visits)):
                return found
    if visits:
        raise too_far(max(visits, key=abs))
    raise AccuracyError(
        "This diffusion cannot be simulated: its coefficients change too often, or its tail is too heavy. "
        "Give a smaller domain."
    )


def too_far(start: float) -> AccuracyError:
    return AccuracyError(
        f"The start {start:g} is too far from where this diffusion spends its time for the way back to be "
        "simulated. Give a nearer start."
    )


def _first_points(coefficients: DriftAndVariance, farthest: int, visits: tuple[float, ...]) -> np.ndarray:
    lower, upper = coefficients.lower, coefficients.upper
    distances = 2.0 ** np.concatenate(
        [np.arange(_NEAREST, -8, 0.5), np.arange(-8, 8, 1 / 32), np.arange(8, farthest, 0.5)]
    )
    parts = [distances, -distances, np.array(visits)]
    for end, side in ((lower, 1), (upper, -1)):
        if math.isfinite(end):
            parts.append(end + side * np.append(_gap(end), distances[distances > _gap(end)]))
    if math.isfinite(upper - lower):
        parts.append(np.linspace(lower, upper, 1001))
    x = np.unique(np.concatenate(parts))
    first = lower + _gap(lower) if math.isfinite(lower) else lower
    return x[(x >= first) & (x <= (upper - _gap(upper) if math.isfinite(upper) else upper))]


def _refined(table: CoefficientTable, visits: tuple[float, ...]) -> CoefficientTable | None:
    for _ in range(_MOST_ROUNDS):
        x, slope, _ = table.rows
        # Where the drift turns from up to down, a peak may hide between two points.
        hidden = np.where((slope[:-1] > 0) & (slope[1:] < 0), -np.diff(slope) * table.widths, 0)
        shares = table.log_masses + hidden
        shares -= np.logaddexp.reduce(shares)
        if not np.isfinite(shares.max()):
            return None
        held = np.flatnonzero(
            (np.logaddexp.accumulate(shares) > -_DEPTH)
            & (np.logaddexp.accumulate(shares[::-1])[::-1] > -_DEPTH)
        )
        sound = np.flatnonzero(table.phi > -_DEEPEST)
        reached = np.append(held, np.searchsorted(x, visits).clip(sound[0], sound[-1]))
        first, last = max(reached.min() - 2, 0), min(reached.max() + 3, len(shares))
        bend, spread = abs(np.diff(slope)) * table.widths, abs(np.diff(table.log_variance))
        steep = abs(table.rises)
        rough = np.where(
            shares > -_DEPTH - 8,
            (bend > _BEND) | (steep > 0.1) | (spread > 0.03) | (shares > -7),
            (bend > _BEND + 0.01 * steep) | (spread > 0.1),
        )
        # A jump in the variance is located closely enough once its segment holds next to no mass.
        jump = (bend <= _BEND) & (steep <= 0.1) & (shares < -16) & (table.widths < 1e-7 * abs(x[1:]))
        floor = np.maximum(16 * np.spacing(abs(x[1:])), 2.0 ** (_NEAREST - 8))
        split = first + np.flatnonzero((rough & ~jump & (table.widths > floor))[first:last])
        if len(x) + len(split) > _MOST_POINTS:
            return None
        finer = table.with_points(x[split] + table.widths[split] / 2) if len(split) else table
        if len(finer.x) == len(x):
            ends = table.coefficients.lower, table.coefficients.upper
            for end, k in zip(ends, (0, -1), strict=True):
                if math.isinf(end) and shares[k] > -_DEPTH / 2:
                    return None
            return CoefficientTable(table.coefficients, table.rows[:, first : last + 1])
        table = finer
    return None
