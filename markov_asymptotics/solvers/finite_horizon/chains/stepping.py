"""Step by step: a discrete chain as it is, a continuous one uniformised (Jensen, 1953).

It keeps the digits of rare events, and needs no factors. It serves runs of few steps, and long runs of a
chain that forgets its start in few steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ....runtime.progress import progress
from .flow import Flow, MomentFlow, Real, Triplets
from .inputs import Inputs
from .numbers import Floats

_COST_OF_STEP = 1.5e-5
STEPS_BETWEEN_CHECKS = 32
# A law this many roundings from the stationary law, beyond the error of that law, is taken to be it.
SETTLED = 1024


class _Rest(NamedTuple):
    """Each step after the last one seen adds `slope`, and `offset` holds what they may add in all besides."""

    slope: np.ndarray
    offset: np.ndarray


class Stepping:
    """With the stationary law of `inputs`, runs that are too long are tried too, in case they settle."""

    name = "uniformisation"

    def __init__(
        self, numbers: Floats, budget: float, inputs: Inputs | None = None, variant: int = 0
    ) -> None:
        self._numbers, self._budget, self._inputs, self._variant = numbers, budget, inputs, variant

    def advance(self, flow: Flow, law: np.ndarray, time: Fraction) -> np.ndarray | None:
        step, rate, most = self._prepare(flow)
        low, high = self._window(flow, rate * time)
        if high > most and self._inputs is None:
            return None
        weights = self._weights(rate * time, low, high) if high <= most else None
        total = 0 * law
        with progress("Uniformising", min(high, most) + 1) as advance:
            for k in range(min(high, most) + 1):
                if weights is not None and k >= low:
                    total = total + weights[k - low] * law
                elif k < low and self._inputs is not None and k % STEPS_BETWEEN_CHECKS == 0:
                    # The largest ratio to the stationary law can only shrink from here on.
                    stationary = self._inputs.stationary
                    slack = (SETTLED * self._numbers.epsilon + self._inputs.error) * stationary
                    if np.all(abs(self._numbers.middle(law - stationary)) <= slack):
                        return self._numbers.widened(stationary, 2 * slack)
                law = step.transposed @ law
                advance()
        return None if weights is None else self._numbers.widened(total, self._tail(flow))

    def observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray | None, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        assert left is not None
        numbers = self._numbers
        step, rate, most = self._prepare(flow)
        windows = [self._window(flow, rate * time) for time in times]
        may_settle = self._inputs is not None and not (
            isinstance(flow, MomentFlow) and flow.first is not None
        )
        last = max((min(high, most) for _, high in windows if high <= most or may_settle), default=-1)
        if may_settle:
            longest = max(high for _, high in windows)
            steps = self._until_settled(flow, numbers.scalar(1 / rate), law, left, x, longest)
        else:
            steps = _each_step(flow, step, left, x)
        seen, rest = [], None
        with progress("Uniformising", last + 1) as advance:
            for found_at_step in islice(steps, last + 1):
                value, rest = found_at_step
                seen.append(value)
                advance()
        values = np.array(seen)
        tail = self._tail(flow) * abs(left).sum() * _largest(flow, step, x, len(seen))

        def at(mean: Fraction, low: int, high: int) -> np.ndarray | None:
            if high < len(values):
                return self._weights(mean, low, high) @ values[low : high + 1]
            if rest is None:
                return None
            if low >= len(values):
                return values[-1] + rest.slope * numbers.scalar(mean + 1 - len(values)) + rest.offset
            beyond = np.arange(1, high + 2 - len(values)).astype(values.dtype)
            known = np.concatenate([values[low:], values[-1] + beyond[:, None] * rest.slope + rest.offset])
            return self._weights(mean, low, high) @ known

        found = (at(rate * time, *window) for time, window in zip(times, windows, strict=True))
        return [None if value is None else numbers.widened(value, tail) for value in found]

    def _until_settled(
        self, flow: Flow, length: Real, law: np.ndarray, left: np.ndarray, x: np.ndarray, longest: int
    ) -> Iterator[tuple[np.ndarray, _Rest | None]]:
        """What is seen at each step, until all that can still change is lost in rounding.

        A step averages, so neither the greatest size of a function nor its stationary mean size can grow
        again. Either bounds all that is still to come, and a slow mode keeps them large. The second moment
        grows without end, so its `gain` in a step is followed in its place. Constants are moved out of
        both, or their rounding would stop the decay.
        """
        assert self._inputs is not None
        numbers, stationary = self._numbers, self._inputs.stationary
        step, mass, weight = Flow(flow.rates, flow.discrete).step(length), left.sum(), abs(left).sum()
        first, level = x[flow.blocks[-1]], numbers.scalar(0)
        negligible = numbers.epsilon * ((law + stationary) @ abs(first))
        # How far `left` exceeds the stationary law. Balls keep to the greatest size, which needs no division.
        ratio = math.inf if self._inputs.exact else _ratio(abs(left) / weight, stationary)

        def size(f: np.ndarray) -> Real:
            sizes = abs(numbers.middle(f))
            return min(sizes.max(), ratio * (stationary @ sizes)) if ratio < math.inf else sizes.max()

        if isinstance(flow, MomentFlow):
            coupling = flow.coupling * (2 * length)
            strongest = 2 * max(abs(coupling).row_sums())
            if ratio < math.inf:
                strongest = max(strongest, 2 * _ratio(abs(coupling).transposed @ stationary, stationary))
            gain, slope = (flow.matrix @ x)[flow.blocks[0]] * length, numbers.scalar(0)
            second = left @ x[flow.blocks[0]]
        for k in count():
            seen = np.array([left @ first + mass * level])
            if isinstance(flow, MomentFlow):
                seen = np.append(second, seen)
            if k % STEPS_BETWEEN_CHECKS == 0:
                first, level = _centred(numbers, stationary, first, level)
                spread = size(first)
                settled, slopes = spread <= negligible, 0 * seen
                if isinstance(flow, MomentFlow):
                    gain, slope = _centred(numbers, stationary, gain, slope)
                    unsettled = size(gain) + strongest * spread
                    average = abs(slope) + abs(second) * numbers.scalar(Fraction(1, max(longest, 1)))
                    settled = settled and unsettled <= numbers.epsilon * average
                    room = abs(gain).sum() + strongest * abs(first).sum()
                    slopes[:1] = mass * numbers.widened(np.array([slope]), room)
                if settled:
                    offsets = 0 * seen
                    offsets[-1] = numbers.widened(offsets[-1], 2 * weight * abs(first).sum())
                    yield seen, _Rest(slopes, offsets)
                    return
            yield seen, None
            first, before = step @ first, first
            if isinstance(flow, MomentFlow):
                second = second + (left @ gain + mass * slope)
                gain = step @ gain + coupling @ (first - before)

    def _prepare(self, flow: Flow) -> tuple[Triplets, Fraction, int]:
        """One step, the steps in a unit of time, and how many the budget allows."""
        rate = Fraction(1) if flow.discrete else Fraction(flow.fastest * (1.03 + 0.04 * self._variant))
        step = flow.step(self._numbers.scalar(1 / rate))
        return step, rate, int(self._budget / (_COST_OF_STEP + len(step.data) * self._numbers.cost_of_entry))

    def _tail(self, flow: Flow) -> Real:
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


def _each_step(
    flow: Flow, step: Triplets, left: np.ndarray, x: np.ndarray
) -> Iterator[tuple[np.ndarray, None]]:
    while True:
        yield flow.seen_from(left, x), None
        x = step @ x


def _largest(flow: Flow, step: Triplets, x: np.ndarray, steps: int) -> Real:
    """A bound on `x` over so many steps, in which a second moment grows as their square."""
    growth = 1 + steps * abs(step).row_sums().max() if isinstance(flow, MomentFlow) else 1
    return (1 + abs(x).max()) * growth * growth


def _ratio(measure: np.ndarray, law: np.ndarray) -> float:
    held = measure != 0
    return float((measure[held] / abs(law[held])).max(initial=0))


def _centred(numbers: Floats, law: np.ndarray, x: np.ndarray, level: Real) -> tuple[np.ndarray, Real]:
    """The same `x + level`, with the mean of `x` moved into `level`."""
    mean = np.sum(numbers.middle(np.array([law @ x])))
    return x - mean, level + mean
