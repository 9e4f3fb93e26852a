"""Integrals of a positive function times powers of the distance `u` from the start of its range.

The variable is `y = log(u)`, or on a bounded range the logit of `u`. A power law at either end is then an
exponential, whose integral beyond the reach of floats is known.
"""

from __future__ import annotations

import math
import time
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arithmetic.chebyshev import rule
from .components import OnArray

_RULE = rule(17)
# The first look, in `y`: half an e-fold apart near `u = 1`, and ever more widely out to the range of floats.
_SCAN = 4 * np.sinh(np.arange(-48, 49) / 8)
# The relative error to refine to, a little below that of SciPy's formulas.
_AIM = 2e-13
_MOST_PANELS = 2**16
# How long one integrand may be refined. A noisy function never reaches the aim, and may be slow too.
_SECONDS = 2.0

# Logarithms. Below the first a value has lost digits to underflow.
UNDERFLOW = -690.0
_FARTHEST = 660.0
_NEGLIGIBLE = -70.0
# A function that stops below this value has not ended: its formula has given out.
_FAINT = -140.0
# How near a float can come to an end other than 0, relative to that end, and still say how near it is.
_NEAREST = 1e-12


class Integral(NamedTuple):
    """With its relative error. The value is None if the integral diverges."""

    value: Fraction | None
    error: float


UNKNOWN = Integral(Fraction(0), math.inf)


class _LogPanels(NamedTuple):
    """Their ends in `y`, and at their nodes the logarithms of the integrand of order 0 and of `u`."""

    lefts: np.ndarray
    rights: np.ndarray
    heights: np.ndarray
    logs: np.ndarray


class Integrand:
    """`log_f` is trusted above `floor`. A larger `fineness` looks for narrower peaks.

    Where `log_f` is nan the function counts as `exp(blank)`. An error below `noise` that has stopped
    falling is put down to rounding.
    """

    def __init__(
        self,
        log_f: OnArray,
        lower: float,
        upper: float,
        fineness: int = 1,
        floor: float = UNDERFLOW,
        blank: float = -math.inf,
        noise: float = 2e-11,
    ) -> None:
        self._log_f, self.lower, self._upper, self._floor, self._blank = log_f, lower, upper, floor, blank
        self._noise, self.seconds_left = noise, _SECONDS
        # For each end that is not closed, three points that lead out to it.
        self._ends: dict[int, tuple[np.ndarray, ...]] = {}
        with np.errstate(all="ignore"):
            edges = self._range(self._scan(fineness))
            self._panels = self._refine(self._sample(edges[:-1], edges[1:]), 0)

    def integral(self, order: int) -> Integral:
        """Of `u**order` times the function."""
        if not len(self._panels.lefts):
            return UNKNOWN
        with np.errstate(all="ignore"):
            if self._diverges(order):
                return Integral(None, 0.0)
            top, areas, errors = _areas(self._refine(self._panels, order) if order else self._panels, order)
            beyond = np.array([self._beyond(side, order, top) for side in (-1, 1)])
            total = math.fsum(areas) + beyond[:, 0].sum()
            error = (errors.sum() + beyond[:, 1].sum()) / total
        if not (total > 0 and error < 1):
            return UNKNOWN
        twos = round(top / math.log(2))
        value = Fraction(total * math.exp(top - twos * math.log(2))) * Fraction(2) ** twos
        return Integral(value, float(error + 1e-15 * abs(top)))

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """Closely spaced points over the range, and roughly the integral between each two."""
        with np.errstate(all="ignore"):
            panels = self._refine(self._panels, 1)
            lefts, rights, heights, logs = panels
            # Some 2**18 steps in all, which leave the mean of the table right to four digits or more.
            count, rank = max(2, min(256, 2**18 // len(lefts))), np.argsort(lefts)
            steps = (rights - lefts)[rank, None] / count
            middles = _RULE.polynomials((2 * np.arange(count) + 1) / count - 1)
            # Beyond the mean, the panels resolve the integrand of order 1 and not that of order 0.
            log_mass, log_first = (top + np.log(x.sum()) for top, x, _ in (_areas(panels, k) for k in (0, 1)))
            tilts, spread = (logs * (logs[:, :1] > log_first - log_mass))[rank], _RULE.series @ middles.T
            areas = (np.exp(heights[rank] + tilts) @ spread).clip(0) * np.exp(-tilts @ spread) * steps
            points = self._points(np.append(lefts[rank, None] + steps * np.arange(count), rights.max()))
            first, last = (self._beyond(side, 0, 0.0)[0] for side in (-1, 1))
        return np.r_[self.lower, points, points[-1]], np.r_[first, areas.ravel(), last]

    def pole(self) -> float | None:
        """A float inside the range at which the function is infinite, if the refinement ran into one."""
        lefts, rights, heights, _ = self._panels
        if not len(lefts):
            return None
        k = heights.max(axis=1).argmax()
        if rights[k] - lefts[k] > 1e-9:
            return None
        with np.errstate(all="ignore"):
            first, last = self._points(np.array([lefts[k], rights[k]]))
            for _ in range(4):
                points = np.linspace(first, last, 65)
                values = np.nan_to_num(self._log_f(points), nan=math.inf, posinf=math.inf)
                top = int(values.argmax())
                first, last = points[max(top - 1, 0)], points[min(top + 1, 64)]
        return float(points[top]) if values[top] == math.inf else None

    def _points(self, y: np.ndarray) -> np.ndarray:
        if self._upper == math.inf:
            return self.lower + np.exp(y)
        gaps = (self._upper - self.lower) / (1 + np.exp(abs(y)))
        return np.where(y < 0, self.lower + gaps, self._upper - gaps)

    def _at(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The logarithms of the function, of the integrand of order 0, and of `u`."""
        values = self._log_f(self._points(y.ravel())).reshape(y.shape)
        if self._upper == math.inf:
            return values, values + y, y
        logs = math.log(self._upper - self.lower) - np.logaddexp(0, -y)
        return values, values + logs - np.logaddexp(0, y), logs

    def _scan(self, fineness: int) -> np.ndarray:
        first, last = (max(np.log(_NEAREST * abs(end)), -_FARTHEST) for end in (self.lower, self._upper))
        if self._upper == math.inf:
            last = _FARTHEST
        else:
            length = math.log(self._upper - self.lower)
            first, last = np.clip([first - length, length - last], [-_FARTHEST, 1], [-1, _FARTHEST])
        grid = np.interp(np.arange(len(_SCAN) * fineness) / fineness, np.arange(len(_SCAN)), _SCAN)
        return np.unique(grid.clip(first, last))

    def _range(self, grid: np.ndarray) -> np.ndarray:
        """The part of the grid on which the function lives. This also finds how it ends."""
        values, heights, _ = self._at(grid)
        live = np.flatnonzero((values > self._floor) & (values < math.inf))
        if not len(live):
            return grid[:0]
        peak = live[np.argmax(heights[live])]
        # No order weighs the start more than order 0 does.
        first = max(live[0], live[heights[live] > heights[peak] + _NEGLIGIBLE][0] - 1)
        ends = []
        for side, inside in ((-1, first), (1, live[-1])):
            end, is_closed = grid[inside], False
            if 0 <= inside + side < len(grid) and inside + side not in live:
                end, is_closed = self._last_sight(end, grid[inside + side])
            if not is_closed:
                y = self._rounded(end - (end - grid[peak]) * np.array([0.25, 0.125, 0]))
                self._ends[side], end = (y, *self._at(y)[1:]), y[-1]
            ends.append(end)
        return np.r_[ends[0], grid[(ends[0] < grid) & (grid < ends[1])], ends[1]]

    def _last_sight(self, inside: float, outside: float) -> tuple[float, bool]:
        """Where the function is lost between two points, and whether it has ended there."""
        for _ in range(3):
            y = np.linspace(inside, outside, 9)
            values = self._at(y)[0]
            last = np.flatnonzero(values[:-1] > self._floor).max(initial=0)
            inside, outside = y[last], y[last + 1]
        # A 0 that comes of overflow in the formula, as in (1 + x**50)**-0.1, is no end.
        point = self._points(np.array([outside]))
        with np.errstate(over="raise", under="raise"):
            beyond = self._log_f(point)[0]
        is_closed = beyond == -math.inf and values[last] > max(_FAINT, self._floor / 2)
        return (outside if is_closed else inside), is_closed

    def _rounded(self, y: np.ndarray) -> np.ndarray:
        """The nearest values that stand for floats."""
        points = self._points(y)
        return np.log(points - self.lower) - (np.log(self._upper - points) if self._upper < math.inf else 0)

    def _sample(self, lefts: np.ndarray, rights: np.ndarray) -> _LogPanels:
        _, heights, logs = self._at(
            (lefts + rights)[:, None] / 2 + (rights - lefts)[:, None] / 2 * _RULE.nodes
        )
        return _LogPanels(lefts, rights, np.where(heights < math.inf, heights, self._blank), logs)

    def _refine(self, panels: _LogPanels, order: int) -> _LogPanels:
        before, deadline = math.inf, time.process_time() + self.seconds_left
        while 0 < len(panels.lefts) < _MOST_PANELS and time.process_time() < deadline:
            _, areas, errors = _areas(panels, order)
            errors /= areas.sum()
            error, middles = errors.sum(), (panels.lefts + panels.rights) / 2
            split = (errors > _AIM / len(errors)) & (panels.rights - middles > 1e-15 * (1 + abs(middles)))
            if error < _AIM or 0.9 * before < error < self._noise or not split.any():
                break
            lefts, middles, rights = panels.lefts[split], middles[split], panels.rights[split]
            halves = self._sample(np.append(lefts, middles), np.append(middles, rights))
            columns = (np.concatenate([old[~split], new]) for old, new in zip(panels, halves, strict=True))
            panels, before = _LogPanels(*columns), error
        self.seconds_left = deadline - time.process_time()
        return panels

    def _slopes(self, side: int, order: int) -> tuple[float, float, float]:
        """The integrand's logarithm at an end, its outward slope, and the last change in that."""
        y, heights, logs = self._ends[side]
        inner, outer = side * (np.diff(heights) / np.diff(y) + order * np.diff(logs) / np.diff(y))
        return heights[-1] + order * logs[-1], outer, abs(outer - inner)

    def _diverges(self, order: int) -> bool:
        """Only a power law that holds as far as floats can follow it counts as proof."""
        if self._upper < math.inf or 1 not in self._ends:
            return False
        _, slope, bend = self._slopes(1, order)
        return slope > -1e-13 and bend < 1e-12 + 1e-4 * slope

    def _beyond(self, side: int, order: int, top: float) -> tuple[float, float]:
        """The integral beyond an end and its error, in units of `exp(top)`."""
        if side not in self._ends:
            return 0.0, 0.0
        height, slope, bend = self._slopes(side, order)
        if side < 0 and height - top < 2 * _NEGLIGIBLE:
            return 0.0, 0.0
        if not slope < 0:
            return 0.0, math.inf
        area = np.exp(height - top) / -slope
        return area, area * (2 * bend + 1e-14) / -slope


def _areas(panels: _LogPanels, order: int) -> tuple[float, np.ndarray, np.ndarray]:
    """A logarithm `top`, and each panel's integral and error in units of `exp(top)`."""
    heights = panels.heights + order * panels.logs
    top = float(heights.max())
    values, halves = np.exp(heights - top), (panels.rights - panels.lefts) / 2
    return top, halves * (values @ _RULE.weights), halves * abs(values @ _RULE.series[:, -4:]).sum(axis=1)
