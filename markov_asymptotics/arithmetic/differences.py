"""The derivative of a function that can only be called, with an estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from .error_free import EPSILON

if TYPE_CHECKING:
    from mpmath import mpf

# Shares of a step, on both sides. They have no rational ratios, so that roundings do not agree by chance.
_SHARES = [(-math.exp(-0.37)) ** k for k in range(9)]
_SAFETY = 100  # The last correction is one sample of the noise, and is seldom so much below the rest.
_FACTOR, _SMALLER_STEPS = 32, 9
_LARGEST = 1e6  # From much further away, a curve looks like its asymptote.
_ROUNDING = 1e-13  # A change of this share of a number may be lost in it.


class Slope(NamedTuple):
    """`scatter` is the part of the `error` that comes from disagreement among the differences."""

    value: mpf
    error: mpf
    scatter: mpf
    step: mpf

    @property
    def relative_error(self) -> float:
        return float(self.error / abs(self.value)) if self.value else math.inf


@dataclass
class Differences:
    """`change(step)` gives the step that was taken, the function's change and its error, or else None.

    `unit` is the size of the argument and `size` that of the function's terms. `goal` is a relative error.
    """

    change: Callable[[mpf], tuple[mpf, mpf, mpf] | None]
    unit: mpf
    size: mpf
    goal: float

    def derivative(self, tolerance: float) -> tuple[mpf, float] | None:
        """With its relative error, which is infinite at a kink. None if no step can be taken."""
        first = self.unit * max(self.goal ** (1 / 3) / 3, 1e-8)
        found = [slope] if (slope := self._extrapolated(first)) else []
        # Larger steps show a change that rounding hides, such as that of `1 + x` near a tiny `x`.
        while slope and self._is_rounding(slope) and slope.step < _LARGEST * max(self.unit, 1):
            if slope.relative_error <= self.goal and slope.step > _ROUNDING:
                break
            larger = self._extrapolated(slope.step * _FACTOR ** (1 if slope.relative_error < 1 else 2))
            if not larger or not all(self._allows(s, larger) for s in found):
                break
            if self._is_kink(slope, larger):
                return slope.value, math.inf
            found = [*(s for s in found if larger.relative_error > self.goal), slope := larger]
        slope = found[0] if found else None
        for k in range(1, _SMALLER_STEPS):
            if any(min(s.relative_error, self._as_zero(s)) <= self.goal for s in found):
                break
            if smaller := self._extrapolated(first / _FACTOR**k):
                if slope and self._is_kink(slope, smaller):
                    return slope.value, math.inf
                if slope and self._is_rounding(smaller) and smaller.error > slope.error:
                    break
                found.append(slope := smaller)
        if not found:
            return None
        best, zero = min(found, key=lambda s: s.relative_error), min(map(self._as_zero, found))
        seen = (s.value for s in found if abs(s.value) > s.error - s.scatter)
        steady = any(abs(a - b) < abs(a) / 10 for a, b in pairwise(seen))  # Noise is not, from step to step.
        is_zero = zero <= tolerance and best.relative_error > 0.01 and not steady
        return (0 * best.value, zero) if is_zero else (best.value, best.relative_error)

    def _as_zero(self, slope: Slope) -> float:
        """The error of calling it 0, beside the function over its argument."""
        if abs(slope.value) > slope.error:
            return math.inf
        unseen = (slope.error + EPSILON * self.size / slope.step) * self.unit
        return float(unseen / self.size) if self.size else math.inf if unseen else 0.0

    def _hidden(self, slope: Slope) -> mpf:
        return _ROUNDING * self.size / slope.step

    def _allows(self, slope: Slope, larger: Slope) -> bool:
        is_blind = slope.step <= _ROUNDING or not slope.value
        return abs(larger.value - slope.value) <= slope.error + larger.error + is_blind * self._hidden(slope)

    def _is_rounding(self, slope: Slope) -> bool:
        return slope.scatter <= _SAFETY * self._hidden(slope)

    def _is_kink(self, a: Slope, b: Slope) -> bool:
        """Rounding and curvature change with the step. The disagreement across a kink does not."""
        return a.scatter > 10 * self.goal * abs(a.value) and abs(a.scatter - b.scatter) < 1e-3 * a.scatter

    def _extrapolated(self, step: mpf) -> Slope | None:
        """By Neville's scheme, from difference quotients to a step of 0. Two will do for a straight line."""
        steps: list[mpf] = []
        row: list[tuple[mpf, mpf]] = []
        best, before = None, math.inf
        for share in _SHARES:
            if not (found := self.change(step * share) or self.change(-step * share)):
                break
            taken, change, error = found
            if not taken or taken in steps:
                break
            earlier, row = row, [(change / taken, error / abs(taken))]
            for far, (value, error) in zip(reversed(steps), earlier, strict=True):
                weight = far / (far - taken)
                error = abs(weight) * row[-1][1] + abs(1 - weight) * error
                row.append((value + weight * (row[-1][0] - value), error))
            steps.append(taken)
            if earlier:
                # Where rounding could matter, one agreement is not enough.
                last = _SAFETY * abs(row[-1][0] - earlier[-1][0])
                scatter, before = max(last, min(before, EPSILON * self.size / step)), last
                slope = Slope(row[-1][0], scatter + row[-1][1], scatter, step)
                best = slope if best is None or slope.error < best.error else best
                is_lost = scatter < row[-1][1] or (last >= abs(slope.value) and self._is_rounding(slope))
                if slope.relative_error <= self.goal or is_lost:
                    break
        return best
