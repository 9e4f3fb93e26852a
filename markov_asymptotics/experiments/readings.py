"""Simulated figures with their errors, from the cells of runs. No exact value enters here."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# The chance that noise alone takes one reading past its tolerance.
_FALSE_ALARM = 4e-5
# Two windows differ if they are this many standard errors apart.
_APART = 3.5
_MOST_SKEW = 0.35
_LEAST_BLOCKS, _MOST_BLOCKS = 32, 128
# In cells, each about one relaxation time long. Oscillations need the long ones.
_WINDOWS = 7 * math.sqrt(2) ** np.arange(11)
_BATCHES = (8, 16, 32, 64, 128, 256, 512)
_RADIANS = 40  # Of an oscillation, in the shortest window that serves it.
_MOST_BATCHES = 2**17
# What a smooth window lets through from a periodic path, as a share of one cell's variance.
_LEAK = 1e-4

UNSETTLED = "The simulated value still drifts with the length of the batches."
_FEW_STRETCHES = "The run has too few stretches over which the denominator is well away from 0."


@dataclass(frozen=True)
class Reading:
    """`margin` covers the noise and `allowance` the systematic error. A `problem` says why neither holds."""

    value: float = math.nan
    standard_error: float = math.nan
    margin: float = math.inf
    allowance: float = 0.0
    problem: str = ""

    @property
    def tolerance(self) -> float:
        return math.inf if self.problem else self.margin + self.allowance

    def plus(self, other: Reading) -> Reading:
        """For independent readings."""
        return Reading(
            self.value + other.value,
            math.hypot(self.standard_error, other.standard_error),
            math.hypot(self.margin, other.margin),
            self.allowance + other.allowance,
            self.problem or other.problem,
        )

    def pooled(self, other: Reading, share: float) -> Reading:
        """With an independent reading of the same quantity, which has this share of the weight."""
        return self.times(1 - share).plus(other.times(share))

    def times(self, factor: float) -> Reading:
        figures = (self.value, self.standard_error, self.margin, self.allowance)
        value, error, margin, allowance = (factor * figure for figure in figures)
        return Reading(value, error, margin, allowance, self.problem)


def from_samples(
    samples: np.ndarray, floor: float, allowance: float = 0.0, least_skew: float = 0.0
) -> Reading:
    """The mean of independent samples. Student's margin is widened by Cornish and Fisher's term for skew."""
    from scipy.special import stdtrit

    count, value = len(samples), float(samples.mean())
    spread = float(samples.std(ddof=1))
    error = spread / math.sqrt(count)
    skew = abs(float((((samples - value) / spread) ** 3).mean())) / math.sqrt(count) if error > floor else 0
    skew = max(skew, least_skew)
    quantile = -float(stdtrit(count - 1, _FALSE_ALARM / 2))
    margin = error * (quantile + skew * (2 * quantile**2 + 1) / 6)
    problem = "" if skew <= _MOST_SKEW else "A few rare excursions decide the simulated value."
    return Reading(value, error, margin, allowance + floor, problem)


def settled(
    estimates: Sequence[np.ndarray], floor: float, slack: float = 0.0, least_skew: float = 0.0
) -> Reading:
    """The limit of estimates from ever longer windows, each given as samples from the same blocks.

    Lepski's rule finds the first window that agrees with all longer ones, and two at least. The next one is
    reported, and half of the last move stands for the error that is left in it. `slack` is noise between
    windows that the samples share, and so cannot show.
    """

    def agree(first: np.ndarray, second: np.ndarray) -> bool:
        gap = second - first
        return abs(gap.mean()) <= _APART * gap.std(ddof=1) / math.sqrt(len(gap)) + floor / 4 + slack

    for k in range(len(estimates) - 2):
        if all(agree(estimates[k], longer) for longer in estimates[k + 1 :]):
            move = abs(float((estimates[k + 1] - estimates[k]).mean()))
            return from_samples(estimates[k + 1], floor, move / 2, least_skew)
    return Reading(float(estimates[-1].mean()) if estimates else math.nan, problem=UNSETTLED)


def taper(times: np.ndarray, window: float) -> np.ndarray:
    """1 up to half the window, then smoothly down to 0 at its end. Both are in relaxation times.

    The slope is a beta density, the smoother the longer the window, so that oscillations cancel under it.
    """
    from scipy.special import betainc

    order = 2 + window / 10
    return betainc(order, order, np.clip(2 - 2 * times / window, 0, 1))


def _time_to_cancel(products: np.ndarray, stride: float) -> float:
    """In cells, the least window for autocovariances that keep swinging, or 0 if they do not."""
    tail = products[:, math.ceil(3 * stride) : math.ceil(40 * stride)]
    means = tail.mean(axis=0)
    clear = np.abs(means) > 5 * tail.std(axis=0) / math.sqrt(len(tail))
    if not ((means[clear] < 0).any() and (means[clear] > 0).any()):
        return 0.0
    size = 8 * len(means)
    frequency = 2 * math.pi * int(np.abs(np.fft.rfft(means, size)).argmax()) / size
    return min(_RADIANS / max(frequency, 1e-9), 56 * stride)


def in_blocks(values: np.ndarray, blocks: int) -> np.ndarray:
    """The means of consecutive stretches of rows."""
    size = len(values) // blocks
    return values[: blocks * size].reshape(blocks, size, *values.shape[1:]).mean(axis=1)


class LongRunReadings:
    """From one stationary run. `cells @ weights` is each cell's share of the error in `mean`.

    A relaxation time spans about `stride` cells. `constant` says that the errors are only rounding.
    """

    def __init__(self, cells: np.ndarray, mean: float, weights: np.ndarray, stride: float = 1) -> None:
        self.cells, self.width = cells, float(cells[0, 0])
        self.length = self.width * len(cells)
        errors = cells @ weights
        left = float(errors.mean())  # By rounding, where the reward has a large offset.
        errors, mean = errors - left, mean + left / self.width
        self.weights = np.r_[weights[0] - left / self.width, weights[1:]]
        self._blocks = blocks = min(max(len(cells) // 448, _LEAST_BLOCKS), _MOST_BLOCKS)
        size = float((np.abs(cells[:4096]) @ np.abs(weights)).mean()) + abs(mean) * self.width
        rounding = 1e-11 * size
        self.rounding = rounding / self.width  # In a unit of time.
        # Of one cell's total. It is the yardstick for a quantity that is 0.
        self.spread = float(errors.std())
        self.constant = self.spread <= rounding
        # Blocks that keep step with a period all agree, and miss the part of a period at the run's end.
        swing = float(np.ptp(errors[: int(256 * stride)].cumsum()))
        found = from_samples(in_blocks(errors, blocks) / self.width, self.rounding + swing / self.length)
        self.mean = Reading(mean, found.standard_error, found.margin, found.allowance, found.problem)
        # The variance of the total over m cells is m Σ c - Σ |k| c, in their autocovariances c.
        windows = stride * _WINDOWS[: max(np.searchsorted(stride * _WINDOWS, len(cells) // blocks / 2), 1)]
        lags = np.arange(math.ceil(windows[-1]))
        products = _lagged_products(errors, blocks, len(lags)) * np.where(lags == 0, 1, 2)
        # Two short windows can agree on an oscillation by chance, so those are left out.
        least = _time_to_cancel(products, stride)
        self.least_window = least * self.width
        windows = windows[min(np.searchsorted(windows, least), len(windows) - 1) :]
        tapers = [taper(lags / stride, window / stride) for window in windows]
        leak = stride * (_LEAK * self.spread**2 + 10 * min(self.spread, rounding) ** 2)
        variances = [products @ w for w in tapers]
        # A run that missed the largest excursions shows too little skew, but still shows its relative error.
        rough = variances[min(1, len(variances) - 1)]
        skew = 0 if self.constant else 4 * rough.std() / math.sqrt(blocks) / max(rough.mean(), self.spread**2)
        self.asymptotic_variance = settled(
            [v / self.width for v in variances], leak / self.width, least_skew=skew
        )
        self.second_order = settled(
            [products @ (lags * w) for w in tapers], 20 * stride * leak, least_skew=skew
        )

    def curvature(
        self, value: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> tuple[Reading, Reading]:
        """What dividing adds to the bias and to the second-order term.

        Each batch's own average is set against its linear part, which cancels most of the noise. Batches
        have random lengths, so that a period averages out, and the error in 1/length is extrapolated away.
        """
        rates = self.cells.mean(axis=0) / self.width
        sums = np.zeros((len(self.cells) + 1, len(rates)))
        np.cumsum(self.cells - rates * self.width, axis=0, out=sums[1:])
        by_length = []
        for cells in _BATCHES:
            count = min(4 * len(self.cells) // cells, _MOST_BATCHES)
            if len(self.cells) < 4 * cells * self._blocks:
                break
            lengths = cells + rng.binomial(2 * cells, 0.5, count)
            firsts = np.linspace(0, len(self.cells) - 3 * cells, count).astype(int)
            times, excess = lengths * self.width, sums[firsts + lengths] - sums[firsts]
            totals = excess + times[:, None] * rates
            totals[np.abs(totals) < 1e-7 * times[:, None] * np.abs(rates)] = 0  # A count of 0 must be exact.
            linear = excess @ self.weights
            bend = times * (value(totals) - self.mean.value) - linear
            if np.isfinite(bend).all():
                gain = (bend - bend.mean()) * (bend - bend.mean() + 2 * linear)
                by_length.append((float((1 / times).mean()), in_blocks(np.c_[bend, -gain], self._blocks)))
            else:
                by_length.clear()
        estimates = [(a * y - b * x) / (a - b) for (a, x), (b, y) in pairwise(by_length)]
        if len(estimates) < 3:
            few = Reading(problem=_FEW_STRETCHES)
            return few, few
        bias = settled([samples[:, 0] for samples in estimates], 10 * _LEAK * self.spread)
        return bias, settled([samples[:, 1] for samples in estimates], 20 * _LEAK * self.spread**2)


def _lagged_products(errors: np.ndarray, blocks: int, lags: int) -> np.ndarray:
    """For each block, the mean product of its cells with those 0, 1, ... cells later."""
    from scipy.fft import irfft, next_fast_len, rfft

    size = (len(errors) - lags) // blocks
    reaching = np.lib.stride_tricks.sliding_window_view(errors, size + lags)[::size][:blocks]
    padded = next_fast_len(size + lags, real=True)
    return irfft(rfft(reaching[:, :size], padded).conj() * rfft(reaching, padded), padded)[:, :lags] / size
