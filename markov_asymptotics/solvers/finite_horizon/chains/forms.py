"""The ways to write the quantities of a finite run in terms of a flow. Each cancels somewhere else.

A form takes the ways to follow a flow, and returns each quantity as a vector of balls. Floats follow every
flow twice, with different steps and with the rates disturbed in their last bits, and the difference
estimates the error. Arb's balls know their own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ....arithmetic.system import Number, Vector
from ....runtime.global_state import cached_property
from ..horizon import AUTOCOVARIANCE, MOMENTS
from .flow import Flow, MomentFlow, Real, Way
from .inputs import Inputs
from .stepping import SETTLED

# Two runs may differ by less than either is off.
_SAFETY = 8
# What underflow may have lost in a run, as a share of the largest reward.
_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class Found:
    """Balls by quantity, and for those that may vanish, the size beside which they can be negligible."""

    balls: dict[str, Vector]
    scales: dict[str, Real]


class MomentForms:
    def __init__(self, inputs: Inputs, ways: Sequence[Way]) -> None:
        self.inputs, self.ways, self._numbers = inputs, ways, inputs.numbers
        self._laws: dict[int, list[np.ndarray] | None] = {}

    def in_order(self) -> Iterator[tuple[Callable[[Way, Sequence[Fraction]], Found], np.ndarray]]:
        """The forms, each with the times that it is to be tried on."""
        horizon = self.inputs.horizon
        every = np.ones(len(horizon.times), dtype=bool)
        if horizon.quantities != MOMENTS:
            yield self.autocovariance if horizon.quantities == AUTOCOVARIANCE else self.distribution, every
            return
        helps = every & self.inputs.has_potential
        long = np.array([time > self.relaxation / 10 for time in horizon.times]) if helps.any() else helps
        yield from [(self.with_the_potential, long), (self.about_the_start, every)]
        if not self.inputs.exact:
            yield from [(self.about_the_mean, every), (self.with_the_potential, helps & ~long)]
        if horizon.points:
            yield self.about_zero, every

    def distribution(self, way: Way, times: Sequence[Fraction]) -> Found:
        inputs, numbers = self.inputs, self._numbers
        law = inputs.start if inputs.horizon.points else np.ones(inputs.size)
        lefts = [law if inputs.horizon.points else None] * len(way)
        values, errors = self._follow(way, inputs.plain, [law] * len(way), inputs.target, times, lefts)
        # Rounding may leave a value just outside [0, 1].
        beyond = numbers.middle(values) - np.clip(numbers.middle(values), 0, 1)
        errors = errors + abs(beyond) + inputs.error * abs(values)
        if not inputs.exact:
            errors += _UNDERFLOW * np.array([time > 0 for time in times])
        ball = numbers.ball((values - beyond).T.ravel(), errors.T.ravel())
        return Found({"cdf": ball}, {"cdf": 1} if inputs.in_floats else {})

    def autocovariance(self, way: Way, lags: Sequence[Fraction]) -> Found:
        inputs, ball = self.inputs, self._numbers.ball
        flow, law = inputs.flow(inputs.excess), inputs.stationary
        left = flow.coupling.transposed @ law
        scale = (abs(flow.coupling).transposed @ law) @ abs(inputs.source)
        if inputs.has_lumps:
            scale = scale + inputs.spread * inputs.spread
        # The first step of a discrete chain is in the coupling.
        times = [max(lag - 1, Fraction(0)) if flow.discrete else lag for lag in lags]
        if self._is_zero(inputs.source)[self.inputs.recurrent].all():
            values = errors = np.array([self._numbers.scalar(0)] * len(lags))
        else:
            (values,), (errors,) = self._follow(
                way, inputs.plain, [law] * len(way), inputs.source, times, [left] * len(way)
            )
            errors = errors + inputs.error * scale + self._underflow
        at_once = np.array([flow.discrete and not lag for lag in lags])
        if at_once.any():
            values, errors = values.copy(), errors.copy()
            values[at_once] = law @ flow.second
            errors[at_once] = inputs.error * (law @ (inputs.excess * inputs.excess + abs(inputs.squares)))
        return Found({"autocovariance": ball(values, errors)}, {"autocovariance": scale})

    def about_the_start(self, way: Way, times: Sequence[Fraction]) -> Found:
        """For short runs, in which the reward stays near its first value."""
        inputs, state = self.inputs, self.inputs.likeliest
        level = inputs.rate[state]
        slack = 0 if inputs.rate_is_exact else inputs.error * inputs.spread
        centre = self._numbers.ball(level, slack + self._numbers.epsilon * abs(level))
        gap = inputs.excess[state]
        offset = self._numbers.ball(gap, inputs.error * (abs(gap) + inputs.spread))
        return self._direct(way, times, inputs.above_start, centre, offset, 0)

    def about_the_mean(self, way: Way, times: Sequence[Fraction]) -> Found:
        inputs = self.inputs
        return self._direct(way, times, inputs.excess, inputs.mean, 0, inputs.error * inputs.spread)

    def about_zero(self, way: Way, times: Sequence[Fraction]) -> Found:
        """For a reward that was left behind at the start, or during the warm-up."""
        inputs = self.inputs
        slack = 0 if inputs.rate_is_exact else inputs.error * inputs.spread
        return self._direct(way, times, inputs.rate, 0, -inputs.mean, slack)

    def with_the_potential(self, way: Way, times: Sequence[Fraction]) -> Found:
        """For long runs. The centred total has the mean `b - exp(Qt) b`, whose first part is fixed."""
        inputs, ball = self.inputs, self._numbers.ball
        direct, b, stationary = inputs.flow(inputs.excess), inputs.potential, inputs.stationary
        flow = replace(direct, first=None, second=direct.second + 2 * (direct.coupling @ b))
        laws, lengths = self._after_warmup(way), self._lengths(times)
        x = np.concatenate([0 * b, -b, [self._numbers.scalar(1)]])
        (second, first), (second_error, first_error) = self._follow(way, flow, laws, x, times)
        law, error = abs(laws[0]), self._error(laws)
        reach = abs(b) + stationary @ abs(b)
        gain = 2 * (abs(direct.coupling) @ reach) + self._size_of_second(inputs.excess)
        size = lengths * (stationary @ gain) + 4 * ((law + stationary) @ (b * b))
        first_error = first_error + _SAFETY * abs((laws[0] - laws[-1]) @ b) + error * (law @ reach)
        return self._quantities(
            ball(first + laws[0] @ b, first_error + self._underflow),
            ball(second, second_error + error * size + self._underflow),
            lengths,
            inputs.mean,
            0,
        )

    @cached_property
    def relaxation(self) -> float:
        """Roughly the time from which the potential helps."""
        inputs = self.inputs
        spread = float(inputs.spread)
        return float(inputs.stationary @ abs(inputs.potential)) / spread if spread else math.inf

    def _direct(
        self,
        way: Way,
        times: Sequence[Fraction],
        rate: np.ndarray,
        centre: Number | int,
        offset: Number | int,
        slack: Real,
    ) -> Found:
        """`rate` is the reward less `centre`, give or take `slack`; `offset` is `centre` less the mean."""
        inputs, ball = self.inputs, self._numbers.ball
        flow, lengths = inputs.flow(rate), self._lengths(times)
        steps = self._steps_to(flow)
        silent = np.array([self._is_silent(time, steps) for time in times])
        if silent.all():
            nothing = ball(0 * lengths, 0 * lengths)
            return self._quantities(nothing, nothing, lengths, centre, offset)
        laws, x = self._after_warmup(way), np.array([0] * (flow.size - 1) + [1], dtype=rate.dtype)
        (second, first), (second_error, first_error) = self._follow(way, flow, laws, x, times)
        error, visits = self._error(laws), abs(laws[0]) + inputs.stationary
        first_error = first_error + error * abs(first) + slack * lengths + self._underflow
        second_error = second_error + error * abs(second) + self._underflow
        if not inputs.exact:
            assert flow.first is not None
            root = np.sqrt(abs(second))
            second_error += 2 * slack * lengths * root
            if flow.first.min() < 0 < flow.first.max():
                gross = np.minimum(
                    lengths * (visits @ abs(flow.first)), root * np.sqrt(1 + flow.fastest * lengths)
                )
                first_error += error * gross
            if inputs.has_lumps and flow.discrete:
                second_error += error * lengths * (visits @ self._size_of_second(rate))
        for part in (first, first_error, second, second_error):
            part[silent] = 0
        return self._quantities(ball(first, first_error), ball(second, second_error), lengths, centre, offset)

    def _quantities(
        self, first: Vector, second: Vector, lengths: np.ndarray, centre: Number | int, offset: Number | int
    ) -> Found:
        inputs = self.inputs
        shift, square = first / lengths, second / lengths / lengths
        variance = square - shift * shift
        if inputs.horizon.points:
            mean, bias = shift + centre, shift + offset
        else:
            bias = self._numbers.ball(0 * lengths, 0 * lengths)
            mean = bias + inputs.mean
        balls = {"mean": mean, "bias": bias, "variance": variance, "mse": variance + bias * bias}
        scales = {"bias": inputs.spread}
        if self._changes_sign:
            scales["mean"] = inputs.spread
        if inputs.exact and inputs.horizon.discrete:  # A periodic chain can have no variance at all.
            scales["variance"] = scales["mse"] = inputs.stationary @ (inputs.excess * inputs.excess)
        return Found(balls, scales)

    def _follow(
        self,
        way: Way,
        flow: Flow,
        laws: Sequence[np.ndarray],
        x: np.ndarray,
        times: Sequence[Fraction],
        lefts: Sequence[np.ndarray | None] = (),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors by block and time, which are nan where the method gives up."""
        shape = len(way), len(flow.blocks) * self.inputs.horizon.width, len(times)
        runs = np.full(shape, self._numbers.scalar(1) * math.nan)
        chosen = list(range(len(times)))
        for k, (method, law) in enumerate(zip(way, laws, strict=True)):
            if not chosen or not np.isfinite(law.astype(float)).all():
                break
            seen = method.observe(
                _disturbed(flow) if k else flow,
                law,
                (lefts or laws)[k],
                x,
                [times[j] for j in chosen],
            )
            reached = {j: value for j, value in zip(chosen, seen, strict=True) if value is not None}
            for j, value in reached.items():
                runs[k, :, j] = value
            chosen = list(reached)
        return runs[0], (_SAFETY * abs(runs[0] - runs[1]) if len(way) > 1 else np.zeros_like(runs[0]))

    def _after_warmup(self, way: Way) -> list[np.ndarray]:
        """The law from which each run starts: by this way if it can, or else by another."""
        inputs = self.inputs
        if not inputs.horizon.warmup or not inputs.horizon.points:
            return [inputs.start] * len(way)
        for other in (way, *self.ways):
            if id(other) not in self._laws:
                self._laws[id(other)] = self._warmed(other)
            if (found := self._laws[id(other)]) is not None:
                return found
        return [inputs.start * math.nan] * len(way)

    def _warmed(self, way: Way) -> list[np.ndarray] | None:
        inputs, warmup, laws = self.inputs, self.inputs.horizon.warmup, []
        assert isinstance(warmup, Fraction)
        for k, method in enumerate(way):
            law = method.advance(_disturbed(inputs.plain) if k else inputs.plain, inputs.start, warmup)
            if law is None:
                return None
            laws.append(law)
        return laws

    def _error(self, laws: Sequence[np.ndarray]) -> Real:
        settled = self.inputs.horizon.points and laws[0] is self.inputs.stationary
        return self.inputs.error + (SETTLED * self._numbers.epsilon + self.inputs.error if settled else 0)

    def _lengths(self, times: Sequence[Fraction]) -> np.ndarray:
        return np.array([self._numbers.scalar(time) for time in times])

    def _size_of_second(self, rate: np.ndarray) -> np.ndarray:
        return abs(self.inputs.squares) + (rate * rate if self.inputs.horizon.discrete else 0)

    def _is_zero(self, x: np.ndarray) -> np.ndarray:
        return self._numbers.middle(x) == 0

    def _is_silent(self, time: Fraction, steps: float) -> bool:
        return steps == math.inf or (
            self.inputs.horizon.discrete and int(steps) >= time + self.inputs.horizon.warmup
        )

    def _steps_to(self, flow: MomentFlow) -> float:
        """The fewest transitions from the start to a state that earns anything."""
        assert flow.first is not None
        earning = ~(self._is_zero(flow.first) & self._is_zero(flow.second))
        points = self.inputs.starts
        if not len(points):
            return 0 if earning[self.inputs.recurrent].any() else math.inf
        if earning[points].any():
            return 0
        from scipy.sparse.csgraph import dijkstra

        graph = replace(flow.rates, data=np.ones(len(flow.rates.data))).scipy
        return dijkstra(graph, indices=points, unweighted=True, min_only=True)[earning].min(initial=math.inf)

    @cached_property
    def _changes_sign(self) -> bool:
        amounts = self._numbers.middle(np.concatenate([self.inputs.rate, self.inputs.lumps.data]))
        return bool(amounts.min() < 0 < amounts.max())

    @cached_property
    def _underflow(self) -> float:
        return 0 if self.inputs.exact else _UNDERFLOW * (1 + abs(self.inputs.excess).max()) ** 2


def _disturbed(flow: Flow) -> Flow:
    """Downward only, so that probabilities still add up to at most 1."""
    factors = 1 - 2.0**-51 * np.random.default_rng(0).random(len(flow.rates.data))
    return replace(flow, rates=flow.rates * factors)
