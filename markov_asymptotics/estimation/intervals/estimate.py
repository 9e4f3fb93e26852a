"""An estimate with its confidence interval."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

import numpy as np

from ...arithmetic.inputs import InputNumber
from ...display.result import Result
from ...display.text import format_scalar
from .figures import EstimateFigures, read_confidence
from .long_run import read_method
from .pilot import PilotPlan
from .ratio import RatioEstimator


class Estimate(Result):
    """A long-run average as one run shows it. Read `warnings` before trusting `interval`.

    Paths, logs and experiments return estimates. Make one yourself to plan from figures found elsewhere.

    Parameters:
        mean: The average over the run.
        asymptotic_variance: The limit of the variance of `mean` times `length`.
        length: The length of the run, after any warm-up.
        degrees_of_freedom: Those of the variance. The default takes it as known.
        method: The name of the method that gave the variance.
        confidence: The level of `interval`.
        warnings: Any reasons to distrust the interval.
        title: The heading under which it is shown.
        unit: What `length` counts, such as "time", "steps" or "customers".

    References:
        Fox and Glynn (1987), eqs. 1.32 and 1.33.
    """

    _shown: tuple[str, ...] = ("mean", "standard_error", "interval", "asymptotic_variance", "method")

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
        level = read_confidence(confidence)
        self._figures = EstimateFigures(
            mean, asymptotic_variance, length, degrees_of_freedom, method, tuple(warnings), level, title, unit
        )

    @property
    def mean(self) -> float:
        """The estimate of the long-run average."""
        return self._figures.mean

    @property
    def asymptotic_variance(self) -> float:
        """The estimate of `σ²`, per unit of `length`. Beyond the range of floats it is an `mpf`."""
        return self._figures.variance

    @property
    def length(self) -> float:
        """The length of the run that was averaged, after any warm-up."""
        return self._figures.length

    @property
    def method(self) -> str:
        """The method that gave the variance; for "auto", the one that it chose."""
        return self._figures.method

    @property
    def confidence(self) -> float:
        """The level of `interval`."""
        return self._figures.confidence

    @property
    def degrees_of_freedom(self) -> float:
        """Those of Student's law. The variance is known to about `sqrt(2/this)` of itself."""
        return self._figures.degrees_of_freedom

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to distrust the interval, if the run shows any."""
        return self._figures.warnings

    @property
    def standard_error(self) -> float:
        """The standard error of `mean`: `sqrt(asymptotic_variance / length)`."""
        return self._figures.standard_error

    @property
    def half_width(self) -> float:
        """Half the width of `interval`: Student's quantile times the standard error."""
        return self._figures.half_width

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends of the confidence interval."""
        return self.mean - self.half_width, self.mean + self.half_width

    def plan(
        self,
        *,
        relative_error: InputNumber | None = None,
        absolute_error: InputNumber | None = None,
        run_length: InputNumber | None = None,
        confidence: float | None = None,
    ) -> PilotPlan:
        """Take this run as a pilot: the length that a half-width needs, or the half-width that a length buys.

        Give exactly one of the first three.

        Parameters:
            relative_error: The half-width wanted, as a share of the mean.
            absolute_error: The half-width wanted.
            run_length: The length that can be afforded, this run included.
            confidence: The level of the interval. By default, that of this estimate.

        Returns:
            The plan.

        References:
            Whitt (1992), section 1.

        >>> pilot = Estimate(9.0, 34200.0, 100_000, method="batch_means")
        >>> round(pilot.plan(relative_error=0.05).remaining)
        548780
        """
        level = self.confidence if confidence is None else read_confidence(confidence)
        targets = {
            "relative_error": relative_error,
            "absolute_error": absolute_error,
            "run_length": run_length,
        }
        return PilotPlan(self._figures, targets, level)

    def _title(self) -> str:
        return self._figures.title

    def _rows(self) -> Iterable[tuple[str, object]]:
        for label, rows in groupby(super()._rows(), key=lambda row: row[0]):
            if label == "interval":
                ends = " to ".join(format_scalar(end, self._digits()) for _, end in rows)
                yield f"{100 * self.confidence:.10g}% interval", ends
            else:
                yield from rows
        yield from (("warning", text) for text in self.warnings)

    def _digits(self) -> int:
        return self._figures.digits


def figures_of(estimate: Estimate) -> EstimateFigures:
    return estimate._figures


def estimate_of(figures: EstimateFigures) -> Estimate:
    estimate = Estimate.__new__(Estimate)
    estimate._figures = figures
    return estimate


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
    level = read_confidence(confidence)
    found = RatioEstimator(totals, weights, length).figures(read_method(method))
    warnings = (*warnings, *found.warnings)
    return estimate_of(replace(found, warnings=warnings, confidence=level, title=title, unit=unit))
