"""An estimate with its confidence interval, and the two ways to make one: from cells and from cycles."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ...display.result import Result
from ...display.text import format_scalar
from ...errors import InvalidModelError
from ...runtime.global_state import cached_property
from . import warning_signs
from .long_run import CELLS, LongRun, binary_unit, long_run_covariance, read_method, require_finite
from .pilot import PilotPlan, read_real

__all__ = ["Estimate", "from_cells", "from_cycles", "read_confidence", "read_method"]

_RESOLVED = 1.5  # A correlation time of fewer cells may really be far less than one.


class Estimate(Result):
    """A long-run average as one run shows it. Read `warnings` before trusting `interval`."""

    _shown: tuple[str, ...] = ("mean", "standard_error", "interval", "asymptotic_variance", "method")
    _correlation_time = 0.0  # In the unit of `length`, where the run resolves it.

    def __init__(
        self,
        mean: float,
        asymptotic_variance: float,
        length: float,
        *,
        degrees_of_freedom: float = math.inf,
        method: str,
        confidence: float = 0.95,
        warnings: Iterable[str] = (),
        title: str = "Estimate",
        unit: str = "time",
    ) -> None:
        self._mean, self._length = float(mean), float(length)
        self._variance = _float_if_it_fits(max(asymptotic_variance, 0.0))
        self._freedom, self._confidence = float(degrees_of_freedom), read_confidence(confidence)
        self._method, self._warnings = method, tuple(dict.fromkeys(warnings))
        self._heading, self._unit = title, unit

    @property
    def mean(self) -> float:
        """The estimate of the long-run average."""
        return self._mean

    @property
    def asymptotic_variance(self) -> float:
        """Per unit of `length`. It is an `mpf` if it lies outside the range of floats."""
        return self._variance

    @property
    def length(self) -> float:
        """Of the run that was averaged, after any warm-up."""
        return self._length

    @property
    def method(self) -> str:
        """The method that gave the variance; for "auto", the one that it chose."""
        return self._method

    @property
    def confidence(self) -> float:
        """The level of `interval`."""
        return self._confidence

    @property
    def degrees_of_freedom(self) -> float:
        """Of Student's law behind the interval. The variance is known to about `sqrt(2/this)` of itself."""
        return self._freedom

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the interval, if the run shows any."""
        return self._warnings

    @property
    def standard_error(self) -> float:
        """Of `mean`: `sqrt(asymptotic_variance / length)`."""
        return float(self._variance**0.5 / math.sqrt(self._length))

    @cached_property
    def half_width(self) -> float:
        """Of `interval`: Student's quantile times the standard error."""
        from scipy.special import stdtrit

        return -float(stdtrit(self._freedom, (1 - self._confidence) / 2)) * self.standard_error

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends of the confidence interval."""
        return self._mean - self.half_width, self._mean + self.half_width

    def plan(
        self,
        *,
        relative_error: float | None = None,
        absolute_error: float | None = None,
        run_length: float | None = None,
        confidence: float | None = None,
    ) -> PilotPlan:
        """Take this run as a pilot: the length that a half-width needs, or the half-width that a length buys.

        Give one of the first three. `confidence` defaults to that of this estimate.

        >>> pilot = Estimate(9.0, 34200.0, 100_000, method="batch_means")
        >>> round(pilot.plan(relative_error=0.05).remaining)
        548780
        """
        level = self._confidence if confidence is None else read_confidence(confidence)
        targets = {
            "relative_error": relative_error,
            "absolute_error": absolute_error,
            "run_length": run_length,
        }
        return PilotPlan(self, targets, level)

    def _title(self) -> str:
        return self._heading

    def _rows(self) -> Iterable[tuple[str, Any]]:
        for label, rows in groupby(super()._rows(), key=lambda row: row[0]):
            if label == "interval":
                ends = " to ".join(format_scalar(end, self._digits()) for _, end in rows)
                yield f"{100 * self._confidence:.10g}% interval", ends
            else:
                yield from rows
        if "warnings" not in self._shown:
            yield from (("warning", text) for text in self._warnings)

    def _digits(self) -> int:
        """Enough to tell the ends of the interval apart."""
        if not 0 < self.half_width < abs(self._mean) < math.inf:
            return 6
        return min(17, max(6, 3 + int(math.log10(abs(self._mean)) - math.log10(self.half_width))))


def read_confidence(value: Any) -> float:
    level = read_real(value, "confidence")
    if not 0 < level < 1:
        raise InvalidModelError(f"confidence must be a number between 0 and 1, such as 0.95, not {value}.")
    return level


def from_cells(
    totals: np.ndarray,
    weights: np.ndarray | None,
    length: float,
    method: str = "auto",
    confidence: float = 0.95,
    *,
    title: str = "Estimate",
    warnings: Iterable[str] = (),
    unit: str = "time",
) -> Estimate:
    """`sum(totals)/sum(weights)` over equal stretches. With no weights, they share `length` equally."""
    confidence = read_confidence(confidence)
    ratio = _Ratio(totals, weights, length)
    run = ratio.long_run(method)
    return ratio.estimate(ratio.mean, run, confidence, title, warnings, unit)


def from_cycles(
    totals: np.ndarray,
    weights: np.ndarray,
    length: float,
    confidence: float = 0.95,
    *,
    independent: bool,
    method: str = "auto",
    jackknife: bool = False,
    title: str = "Estimate",
    warnings: Iterable[str] = (),
    unit: str = "time",
) -> Estimate:
    """The ratio estimator of Fox and Glynn (1987), eq. 1.22, or its jackknife, eq. 1.36.

    The variance, eq. 1.32, is that of the series `totals - mean * weights`. For `independent` cycles its
    covariances vanish, and `method` is not used.
    """
    confidence = read_confidence(confidence)
    method = "auto" if method == "regenerative" else read_method(method)
    if len(totals) < 2:
        raise InvalidModelError(
            f"Too few cycles: the run holds {len(totals)} complete, and an interval needs at least 2. "
            "Run longer, or start cycles at a state that is visited more often."
        )
    ratio = _Ratio(totals, weights, length)
    run = ratio.regenerative() if independent else ratio.long_run(method)
    return ratio.estimate(
        ratio.jackknife() if jackknife else ratio.mean, run, confidence, title, warnings, unit
    )


class _Ratio:
    """A ratio of sums and its residuals, in units that keep their squares within the range of floats."""

    def __init__(self, totals: np.ndarray, weights: np.ndarray | None, length: float) -> None:
        totals = np.asarray(totals, dtype=float)
        if len(totals) < 2:
            raise InvalidModelError(
                f"An interval needs at least 2 observations, not {len(totals)}. Run longer."
            )
        even = np.full(len(totals), length / len(totals)) if weights is None else np.asarray(weights, float)
        sizes = np.array([max(x.max(), -x.min()) for x in (totals, even)])
        require_finite(sizes)
        self._units = [float(unit) for unit in binary_unit(sizes)]
        self._totals, self._weights = totals / self._units[0], even / self._units[1]
        self._length, self._weight = length, float(self._weights.sum())
        if self._weight == 0:
            raise InvalidModelError(
                "The run holds nothing to average over: the denominator is 0. Run longer."
            )
        self.mean = float(self._totals.sum()) / self._weight
        self._residuals = self._totals - self.mean * self._weights
        self._cell_starts = np.arange(0, len(totals), -(-len(totals) // CELLS))
        # Rounding the edges of cells, or the times of cycles, leaves this much in a constant's residuals.
        rounding = 4 * min(len(totals), CELLS) * sys.float_info.epsilon
        self._flat = bool(np.ptp(self._residuals) <= rounding)

    def jackknife(self) -> float:
        """An odd number of cycles splits unevenly; weighting the halves by their counts still cancels 1/n."""
        count = len(self._totals)
        halves = 0.0
        for part in (slice(count // 2), slice(count // 2, count)):
            weight = self._weights[part].sum()
            if weight == 0:
                raise InvalidModelError(
                    "Too few cycles for the jackknife: half of them hold nothing. Run longer."
                )
            halves += self._residuals[part].sum() / weight * len(self._weights[part]) / count
        return self.mean - halves

    def long_run(self, method: str) -> LongRun:
        """The variance of a residual, with its covariances."""
        count, starts = len(self._residuals), self._cell_starts
        run = long_run_covariance(np.add.reduceat(self._residuals, starts), method)
        # Uneven weights hide from the residuals that the totals are nearly all 0.
        totals = np.add.reduceat(self._totals, starts)
        seldom = warning_signs.rare(totals) if 2 * np.count_nonzero(totals) < len(totals) else []
        return replace(run, matrix=run.matrix * len(starts) / count, warnings=(*(seldom or run.warnings),))

    def regenerative(self) -> LongRun:
        residuals, count = self._residuals, len(self._residuals)
        variance = np.array([[residuals @ residuals / (count - 1)]])
        if self._flat:
            return LongRun(variance, count - 1.0, "regenerative", ())
        # Long cycles are rare and weigh much, so the variance is less sure than that of normal data.
        unevenness = 1 / warning_signs.contributors(residuals) - 1 / count
        freedom = 2 / max(unevenness, 2 / (count - 1))
        warnings = (
            warning_signs.few_cycles(self._weights)
            or warning_signs.rare(self._totals)
            or warning_signs.bursts(residuals)
        )
        return LongRun(variance, freedom, "regenerative", tuple(warnings))

    def estimate(
        self, mean: float, run: LongRun, confidence: float, title: str, warnings: Iterable[str], unit: str
    ) -> Estimate:
        found = run.warnings
        if self._flat:
            found = (warning_signs.NEVER_CHANGED if self._totals.any() else warning_signs.NEVER_SEEN,)
        scale = self._units[0] / self._units[1]
        error = math.sqrt(run.matrix[0, 0] * len(self._totals)) / abs(self._weight) * scale
        estimate = Estimate(
            mean * scale,
            safe_square(error * math.sqrt(self._length)),
            self._length,
            degrees_of_freedom=run.degrees_of_freedom,
            method=run.method,
            confidence=confidence,
            warnings=(*warnings, *found),
            title=title,
            unit=unit,
        )
        if run.correlation_time > _RESOLVED:
            estimate._correlation_time = run.correlation_time * self._length / len(self._cell_starts)
        return estimate


def safe_square(value: float) -> Any:
    if value == 0 or 1e-150 < value < 1e150:
        return value * value
    import mpmath

    return mpmath.fmul(value, value, prec=53)


def _float_if_it_fits(value: Any) -> Any:
    return float(value) if value == 0 or sys.float_info.min <= value <= sys.float_info.max else value
