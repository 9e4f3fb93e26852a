"""Step by step: a discrete chain as it is, a continuous one uniformised (Jensen, 1953).

It keeps the digits of rare events, and needs no factors. It serves runs of few steps, and long runs of a
chain that forgets its start in few steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...progress import progress
from .flow import Entries, Flow
from .numbers import Balls, Floats

_COST_OF_STEP = 1.5e-5
_STEPS_BETWEEN_CHECKS = 32
# A law this many roundings from the stationary law is taken to be it.
SETTLED = 1024


class Stepping:
    """With the `stationary` law, runs that are too long are tried too, in case the chain settles."""

    name = "uniformisation"

    def __init__(self, numbers: Floats, budget: float, stationary: Any = None, variant: int = 0) -> None:
        self._numbers, self._budget, self._stationary, self._variant = numbers, budget, stationary, variant

    def advance(self, flow: Flow, law: np.ndarray, time: Fraction) -> np.ndarray | None:
        step, rate, most = self._prepare(flow)
        low, high = self._window(flow, rate * time)
        if high > most and self._stationary is None:
            return None
        weights = self._weights(rate * time, low, high) if high <= most else None
        total = 0 * law
        with progress("Uniformising", min(high, most) + 1) as advance:
            for k in range(min(high, most) + 1):
                if weights is not None and k >= low:
                    total = total + weights[k - low] * law
                elif k < low and self._stationary is not None and k % _STEPS_BETWEEN_CHECKS == 0:
                    # The largest ratio to the stationary law can only shrink from here on.
                    slack = SETTLED * self._numbers.epsilon
                    if np.all(abs(self._numbers.middle(law - self._stationary)) <= slack * self._stationary):
                        return self._numbers.widened(self._stationary, 2 * slack * self._stationary)
                law = step.transposed @ law
                advance()
        return None if weights is None else self._numbers.widened(total, self._tail(flow))

    def observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        numbers = self._numbers
        step, rate, most = self._prepare(flow)
        windows = [self._window(flow, rate * time) for time in times]
        may_settle = self._stationary is not None and flow.first is None
        last = max((min(high, most) for _, high in windows if high <= most or may_settle), default=-1)
        negligible = numbers.epsilon * (law @ abs(x[flow.blocks[-1]]))
        seen, slope = [], None
        with progress("Uniformising", last + 1) as advance:
            for k in range(last + 1):
                seen.append(flow.seen_from(left, x))
                x, before = step @ x, x
                if may_settle and k % _STEPS_BETWEEN_CHECKS == 0:
                    slope = self._slope(flow, left, before, x, negligible)
                    if slope is not None:
                        break
                advance()
        values = np.array(seen)
        tail = self._tail(flow) * abs(left).sum() * (1 + max(abs(numbers.middle(x))))

        def at(mean: Fraction, low: int, high: int) -> np.ndarray | None:
            if high > last and slope is None:
                return None
            if low >= len(values):
                return values[-1] + slope * numbers.scalar(mean + 1 - len(values))
            known = values[low : high + 1]
            if high >= len(values):
                beyond = np.arange(1, high + 2 - len(values)).astype(values.dtype)
                known = np.concatenate([known, values[-1] + beyond[:, None] * slope])
            return self._weights(mean, low, high) @ known

        found = (at(rate * time, *window) for time, window in zip(times, windows, strict=True))
        lost = tail if slope is None else tail + 2 * negligible * abs(left).sum() / abs(law).sum()
        return [None if value is None else numbers.widened(value, lost) for value in found]

    def _slope(self, flow: Flow, left: np.ndarray, before: np.ndarray, x: np.ndarray, negligible: Any) -> Any:
        """The gain in each further step, once that is the same from every state."""
        numbers = self._numbers
        if not np.ptp(numbers.middle(before[flow.blocks[-1]])) <= negligible:
            return None
        if flow.coupling is None:
            return np.zeros(1, dtype=x.dtype)
        gain = (x - before)[flow.blocks[0]]
        spread = np.ptp(numbers.middle(gain))
        # Balls keep the spread as their error, so they can stop as soon as it is only rounding.
        size = max(abs(numbers.middle(x))) if isinstance(numbers, Balls) else abs(gain[0])
        if not spread <= 2**14 * numbers.epsilon * size:
            return None
        return np.array([numbers.widened(left @ gain, spread), 0 * spread])

    def _prepare(self, flow: Flow) -> tuple[Entries, Fraction, int]:
        """One step, the steps in a unit of time, and how many the budget allows."""
        rate = Fraction(1) if flow.discrete else Fraction(flow.fastest * (1.03 + 0.04 * self._variant))
        step = flow.step(self._numbers.scalar(1 / rate))
        return step, rate, int(self._budget / (_COST_OF_STEP + len(step.data) * self._numbers.cost_of_entry))

    def _tail(self, flow: Flow) -> Any:
        return 0 if flow.discrete else self._numbers.scalar(Fraction(1, 10 ** (self._numbers.depth - 4)))

    def _window(self, flow: Flow, mean: Fraction) -> tuple[int, int]:
        """The fewest and most steps that matter, by Chernoff's bound."""
        if flow.discrete or not mean:
            return int(mean), int(mean)
        depth = math.ceil(self._numbers.depth * math.log(10))
        spread = math.isqrt(2 * depth * math.ceil(mean)) + 1
        high = math.ceil(mean) + spread + depth
        if mean < depth:
            log_mean, level = math.log(mean.numerator) - math.log(mean.denominator), float(high)
            for _ in range(6):  # Newton's method, which stays above the root.
                level = (level + depth - float(mean)) / (math.log(level) - log_mean)
            high = math.ceil(level) + 3
        return max(int(mean) - spread, 0), high

    def _weights(self, mean: Fraction, low: int, high: int) -> np.ndarray:
        """Poisson's probabilities, outward from the mode (Fox and Glynn, 1988)."""
        one = np.array([self._numbers.scalar(1)])
        if low == high:
            return one
        rate, mode = self._numbers.scalar(mean), int(mean)
        up = np.cumprod(rate / np.arange(mode + 1, high + 1).astype(one.dtype))
        down = np.cumprod(np.arange(mode, low, -1).astype(one.dtype) / rate)
        weights = np.concatenate([down[::-1], one, up])
        return weights / weights.sum()
