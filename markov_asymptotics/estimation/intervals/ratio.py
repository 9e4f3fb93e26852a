"""A ratio of two sums over one run, and its variance. Fox and Glynn (1987), section 1."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np

from ...errors import InvalidModelError
from . import warning_signs
from .figures import EstimateFigures
from .long_run import CELLS, LongRun, binary_units, cell_starts, long_run_covariance

_RESOLVED = 1.5  # A correlation time of fewer cells may really be far less than one.


class RatioEstimator:
    """`sum(totals) / sum(weights)`, eq. 1.22, over cells or cycles that last `length` in all.

    With no weights, they share `length` equally. All are kept in units in which their squares fit floats.
    """

    def __init__(self, totals: np.ndarray, weights: np.ndarray | None, length: float) -> None:
        totals = np.asarray(totals, dtype=float)
        unit = float(binary_units(totals))
        even = np.full(len(totals), length / len(totals)) if weights is None else np.asarray(weights, float)
        weight_unit = float(binary_units(even))
        self._scale = unit / weight_unit
        self._totals, self._weights = totals / unit, even / weight_unit
        self._length, self._weight = length, float(self._weights.sum())
        if self._weight == 0:
            raise InvalidModelError(
                "The run holds nothing to average over: the denominator is 0. Run longer."
            )
        self._mean = float(self._totals.sum()) / self._weight
        self._residuals = self._totals - self._mean * self._weights
        self._cell_starts = cell_starts(len(totals))
        # Rounding the edges of cells, or the times of cycles, leaves this much in a constant's residuals.
        rounding = 4 * min(len(totals), CELLS) * sys.float_info.epsilon
        self._flat = bool(np.ptp(self._residuals) <= rounding)

    def figures(self, method: str, jackknife: bool = False) -> EstimateFigures:
        """The variance, eq. 1.32, is that of the residuals. "regenerative" takes them to be independent.

        The caller replaces the confidence, the title and the unit.
        """
        run = self._regenerative() if method == "regenerative" else self._long_run(method)
        warnings = run.warnings
        if self._flat:
            warnings = (warning_signs.NEVER_CHANGED if self._totals.any() else warning_signs.NEVER_SEEN,)
        error = math.sqrt(run.matrix[0, 0] * len(self._totals)) / abs(self._weight) * self._scale
        cells = run.correlation_time if run.correlation_time > _RESOLVED else 0.0
        return EstimateFigures(
            (self._jackknife() if jackknife else self._mean) * self._scale,
            safe_square(error * math.sqrt(self._length)),
            self._length,
            run.degrees_of_freedom,
            run.method,
            warnings,
            correlation_time=cells * self._length / len(self._cell_starts),
        )

    def _jackknife(self) -> float:
        """Eq. 1.36. Where the halves are uneven, weighting them by their counts still cancels 1/n."""
        count = len(self._totals)
        halves = 0.0
        for part in (slice(count // 2), slice(count // 2, count)):
            weight = self._weights[part].sum()
            if weight == 0:
                raise InvalidModelError(
                    "Too few cycles for the jackknife: half of them hold nothing. Run longer."
                )
            halves += self._residuals[part].sum() / weight * len(self._weights[part]) / count
        return self._mean - halves

    def _long_run(self, method: str) -> LongRun:
        """The variance of a residual, with its covariances."""
        count, starts = len(self._residuals), self._cell_starts
        run = long_run_covariance(np.add.reduceat(self._residuals, starts), method)
        # Uneven weights hide from the residuals that the totals are nearly all 0.
        totals = np.add.reduceat(self._totals, starts)
        seldom = warning_signs.rare(totals) if 2 * np.count_nonzero(totals) < len(totals) else []
        return replace(run, matrix=run.matrix * len(starts) / count, warnings=tuple(seldom or run.warnings))

    def _regenerative(self) -> LongRun:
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


def safe_square(value: float) -> float:
    """An `mpf` beyond the range of floats."""
    if value == 0 or 1e-150 < value < 1e150:
        return value * value
    import mpmath

    return mpmath.fmul(value, value, prec=53)
