"""The runs behind a cross-check: one long one from the stationary law, and many short ones from a start."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arguments import Start
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, Message, Option
from ..processes.process import dynamics_of
from .readings import UNSETTLED, LongRunReadings, Reading, in_blocks, settled, taper
from .scales import Scales
from .summary import Runner

_LEAST_CELLS, _MOST_CELLS = 2**11, 2**21
_DISCARDED_CELLS = 32
_MOST_REPEATS = 3
_LEAST_RUNS, _MOST_RUNS = 128, 2**17
_ROWS_AT_ONCE = 2**18
# Totalling a cell costs about as much as simulating this many events.
_CELL_COST = 2
# Of the budget: a first long run, a second if the first is not sharp enough, and the short runs.
_FIRST_SHARE, _SECOND_SHARE, _BIAS_SHARE = 0.12, 0.68, 0.2
# With fewer excursions than this, a standard error found from the run cannot be trusted.
_LEAST_EXCURSIONS = 200
# By Chebyshev's inequality, any law strays this many standard deviations less than once in 2,000 times.
_CHEBYSHEV = 45
# The windows of a short run, as shares of its length, which is at first 16 relaxation times.
_WINDOWS = math.sqrt(2) ** np.arange(-2, 1)
_RUN_SPAN = 16

RAISE_THE_BUDGET = Message("; raise ", Option("budget", text="the budget"), ".")


class Trial:
    """`readings` holds the four simulated quantities, and `yardsticks` the size of each that counts as 0."""

    def __init__(
        self,
        average: Average,
        runner: Runner,
        scales: Scales,
        budget: float,
        rng: np.random.Generator,
        grain: float = 0.0,
    ) -> None:
        self._grain = grain
        self._dynamics, self._linear = dynamics_of(average), analysis_of(average).recipe.linear
        self._runner, self._scales, self._rng = runner, scales, rng
        self._budget, self._discrete = budget, self._dynamics.discrete
        self._rate = rate = runner.rows_per_time
        self._time = time = scales.relaxation or 1 / rate
        self.events = 0.0
        self.mean_problem = ""  # Why the mean has only a crude bound, if so.
        self.readings: dict[str, Reading] = {}
        self.yardsticks = dict.fromkeys(("mean", "asymptotic_variance", "bias", "second_order"), 0.0)
        self._ratio_bias = Reading(0.0, 0.0, 0.0) if self._linear else Reading(problem=UNSETTLED)
        self._long: LongRunReadings | None = None
        self._single_steps = False
        self.constant = False
        self._measure(*self._layout(_FIRST_SHARE * budget, time))
        longest = _SECOND_SHARE * budget / rate
        if longest < time or (self.constant and longest < scales.excursion_time):
            return  # No run within the budget would show more.
        if self._discrete and self.readings["second_order"].problem == UNSETTLED and self._whole(time) > 1:
            # Cells of several steps can beat against a period, which single steps cannot.
            self._single_steps = True
            self._measure(1.0, int(min(max(_FIRST_SHARE * budget / 3, _LEAST_CELLS * time), _MOST_CELLS)))
        elif not self._sharp("asymptotic_variance", 0.07):
            # Where events are few in a relaxation time, longer cells take in more of them.
            self._measure(*self._layout(_SECOND_SHARE * budget, max(time, longest / _MOST_CELLS)))
        else:
            self._sharpen_second_order(_SECOND_SHARE * budget)

    def _sharpen_second_order(self, events: float) -> None:
        """It needs short cells, and so several runs if memory is to stay small."""
        assert self._long is not None
        length = self._long.length
        for _ in range(_MOST_REPEATS):
            width, count = self._layout(events, self._time)
            if self._sharp("second_order", 0.14) or count * width < length / _MOST_REPEATS:
                return
            before = self.readings.pop("second_order")
            self._measure(width, count)
            events -= count * (self._rate * width + _CELL_COST)
            if not before.problem:
                length += count * width
                latest = self.readings["second_order"]
                self.readings["second_order"] = before.pooled(latest, count * width / length)

    def _layout(self, events: float, width: float) -> tuple[float, int]:
        """The width and number of cells that these events pay for."""
        width = self._whole(min(width, events / self._rate / _LEAST_CELLS))
        return width, int(min(max(events / (self._rate * width + _CELL_COST), _LEAST_CELLS), _MOST_CELLS))

    def _sharp(self, name: str, share: float) -> bool:
        reading = self.readings[name]
        size = max(abs(reading.value), self.yardsticks[name])
        return reading.tolerance <= share * size or (self.constant and not reading.problem)

    def _whole(self, width: float) -> float:
        """In discrete time 1 or a prime, so that cells do not keep step with a period.

        On a diffusion it is a multiple of `grain`, so that cells end on steps.
        """
        if not self._discrete:
            return self._grain * max(int(width / self._grain + 1e-6), 1) if self._grain else width
        steps = max(int(width), 1)
        while steps == 2 or any(steps % k == 0 for k in range(2, math.isqrt(steps) + 1)):
            steps -= 1
        return float(steps)

    def _measure(self, width: float, count: int) -> None:
        runner = self._runner
        edges = (np.arange(count + 1.0) + _DISCARDED_CELLS) * width
        cells = runner.cells(edges, self._dynamics.draw_starts(None, 1, self._rng), self._rng)
        self.events += edges[-1] * self._rate
        length = count * width
        stride = max(min(self._time / width, count / _LEAST_CELLS * 2), 1)
        try:
            run = self._long = LongRunReadings(cells, *runner.observer.pooled(cells), stride)
        except InvalidModelError as error:
            self.readings = dict.fromkeys(self.yardsticks, Reading(problem=Message(error)))
            return
        self.constant, self.mean_problem = run.constant, ""
        found = {name: getattr(run, name) for name in ("mean", "asymptotic_variance", "second_order")}
        problem = self._shortage(length)
        if not self._linear and not problem:
            bias, second = run.curvature(runner.observer.value, self._rng)
            found["second_order"] = found["second_order"].plus(second)
            if not self._ratio_bias.tolerance < bias.tolerance:
                self._ratio_bias = bias
        elif not self._linear:
            self._ratio_bias = Reading(problem=problem)
        if problem:
            found = {name: replace(reading, problem=problem) for name, reading in found.items()}
        if self.readings.get("second_order", Reading()).tolerance < found["second_order"].tolerance:
            del found["second_order"]
        self.readings |= found
        memory = max(self._time, 1) if self._discrete else self._time
        spread = run.spread * math.sqrt(min(memory / width, 1)) * stride
        self.yardsticks = {
            "mean": run.spread / width,
            "asymptotic_variance": run.spread**2 / width * stride,
            "bias": spread,
            "second_order": spread**2,
        }
        if found["mean"].problem and self._linear:
            margin = _CHEBYSHEV * self._scales.largest_error(length) / length
            if 0 < margin < 0.2 * abs(run.mean.value) or (run.mean.value == 0 and 0 < margin < math.inf):
                self.mean_problem = found["mean"].problem
                self.readings["mean"] = replace(run.mean, margin=margin, problem="")
                self.yardsticks["mean"] = 0.0

    def _shortage(self, length: float) -> str:
        """Why a run of this length says too little, if it does."""
        if self._scales.heavy_tailed:
            return "The tails are too heavy for a run to give a standard error."
        if length < _LEAST_CELLS * self._time / 2:
            memory = f"The process takes a time of about {self._time:.2g} to forget its past"
            return f"{memory}, too much of a run of {length:.2g}" + RAISE_THE_BUDGET
        if length < _LEAST_EXCURSIONS * self._scales.excursion_time:
            return "The average rests on events too rare for a run of this length" + RAISE_THE_BUDGET
        return ""

    def measure_bias(self, start: Start, mean: float | None) -> None:
        """From short runs, whose totals are taken about `mean`, or if that is None the simulated mean."""
        run, scales = self._long, self._scales
        problem = self.readings["mean"].problem or self._ratio_bias.problem
        if run is None or problem:
            self.readings["bias"] = Reading(problem=problem)
            return
        time = max(self._time, scales.relaxation_from(start))
        width = 1.0 if self._single_steps else self._whole(time)
        left, found = _BIAS_SHARE * self._budget, Reading(problem=UNSETTLED)
        # Trial runs lengthen the window until the bias has settled; more runs then measure it, if need be.
        for span in max(_RUN_SPAN, run.least_window / _WINDOWS[0] / time) * 2.0 ** np.arange(7):
            cells = math.ceil(span * max(time / width, 1))
            for share in (1 / 8, 1):
                before = self.events
                found = self._short_runs(run, start, width, cells, span, share * left, mean)
                left -= self.events - before
                if found.problem == UNSETTLED or found.tolerance <= 0.05 * abs(found.value):
                    break
            if found.problem != UNSETTLED:
                break
            left = max(left, _BIAS_SHARE * self._budget / 4)
        if found.problem and self.mean_problem:
            found = replace(found, problem=self.mean_problem)
        self.readings["bias"] = found.plus(self._ratio_bias)

    def _short_runs(
        self,
        run: LongRunReadings,
        start: Start,
        width: float,
        cells: int,
        span: float,
        budget: float,
        mean: float | None,
    ) -> Reading:
        horizon = width * cells
        cost = horizon * self._rate + _CELL_COST * cells
        most = int(_MOST_RUNS * min(1, 2 * budget / (_BIAS_SHARE * self._budget)))
        tapers = np.array(
            [taper((np.arange(cells) + 0.5) * span / cells, span * window) for window in _WINDOWS]
        ).T
        parts: list[np.ndarray] = []
        done, spent = 0, 0.0
        # The first runs show what one costs, which from a distant start is not the long-run rate.
        while True:
            at_once = min(max(_ROWS_AT_ONCE / cost, 1), 4 + 8 * done)
            count = int(min((budget - spent) / cost, most - done, at_once))
            if count <= 0:
                break
            starts = self._dynamics.draw_starts(start, count, self._rng)
            totals, rows = self._runner.short_runs(width, cells, starts, self._rng)
            parts.append((totals @ run.weights).reshape(count, cells) @ tapers)
            self.events += rows
            done, spent = done + count, spent + rows + _CELL_COST * count * cells
            cost = spent / done
        if done < _LEAST_RUNS:
            return Reading(
                problem="There are too few runs long enough to forget the start" + RAISE_THE_BUDGET
            )
        totals, times = np.concatenate(parts), width * tapers.sum(axis=0)
        # A run's share of the error is taken about the simulated mean, so the windows must not see its error.
        drift = 0.0 if mean is None else run.mean.value - mean
        totals += drift * times
        floor = 1e-3 * max(self.yardsticks["bias"], abs(float(totals[:, 1].mean()))) + run.rounding * horizon
        blocks = min(done, 1024)
        noise = Reading(0.0, 0.0, 0.0)
        if mean is None:
            error, reach = self.readings["mean"], float(times[1])
            noise = Reading(0.0, reach * error.standard_error, reach * error.margin, reach * error.allowance)
        found = settled(list(in_blocks(totals, blocks).T), floor, slack=noise.margin / 2)
        if self._shortage(done * horizon):
            unseen = _CHEBYSHEV * self._scales.largest_error(horizon) / math.sqrt(done)
            found = replace(found, allowance=found.allowance + unseen)
        return found.plus(noise)
