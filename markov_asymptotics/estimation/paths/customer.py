"""What customers see along a path, beside the time average. Glynn, Melamed and Whitt (1993)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...errors import InvalidModelError
from ...runtime.global_state import cached_property
from ..intervals.estimate import Estimate, estimate_of
from ..intervals.figures import EstimateFigures
from ..traces.sums import RowMarks
from ..traces.trace import PathReward
from .stretches import Stretches

# A difference this small beside the two averages is their rounding.
_ROUNDING = 1e-12


class CustomerEstimate(Estimate):
    """The average `W` of a reward just before each event, beside its time average `V`.

    `Path.customer_average` returns it. All variances are per unit of time, so that they compare directly.

    References:
        Glynn, Melamed and Whitt (1993), whose equations are cited below.
    """

    def __init__(self, stretches: Stretches, reward: PathReward, marks: RowMarks, poisson: bool) -> None:
        trace, edges, length = stretches.trace, stretches.edges, stretches.length
        counts = trace.totals(marks, edges)
        if not counts.any():
            raise InvalidModelError(
                "None of these events occurs in the stretch observed. Choose other events, or run longer."
            )
        seen, areas = reward.seen(marks, trace.bounds(edges)), reward.areas(edges)
        self._rate = float(counts.sum()) / length
        customers = stretches.figures(seen, "Customer average", counts, reward.centre)
        self._time_average = estimate_of(stretches.figures(areas, "Time average", centre=reward.centre))

        # The difference gets a variance estimate of its own: in heavy traffic it is far smaller than the
        # errors in the three terms of eq. 11.
        w, v = seen.sum() / counts.sum(), areas.sum() / length
        gaps = (seen - w * counts) / self._rate - (areas - v * stretches.widths)
        self._difference = stretches.figures(gaps, "Difference", centre=float(w - v))
        self._negligible = _ROUNDING * float(np.abs(areas).sum()) / length
        if poisson:
            square = reward.squared()
            spread = square.centre + square.areas(edges[[0, -1]])[0] / length - v * v
            chance = self._rate if trace.discrete else 0  # Events in discrete time are Bernoulli trials.
            variance = spread * (1 - chance) / self._rate
            self._difference = EstimateFigures(
                w - v, variance, length, math.inf, "pasta", (), stretches.confidence
            )
        has_own_warnings = not set(customers.warnings) <= set(trace.warnings)
        warnings = customers.warnings if has_own_warnings else self._time_average.warnings
        self._figures = replace(customers, warnings=warnings, correlation_time=0.0)

    @property
    def rate(self) -> float:
        """The number of events in a unit of time."""
        return self._rate

    @property
    def time_average(self) -> Estimate:
        """The estimate of `V`."""
        return self._time_average

    @property
    def difference(self) -> float:
        """The estimate of `W - V`."""
        return self._difference.mean

    @property
    def difference_variance(self) -> float:
        """The asymptotic variance of `W - V`; for Poisson events, by eq. 30."""
        return self._difference.variance

    @property
    def difference_interval(self) -> tuple[float, float]:
        """The confidence interval for `W - V`."""
        return estimate_of(self._difference).interval

    @property
    def covariance(self) -> float:
        """The limit of `t` times the covariance of `V` and `W`, from eq. 11."""
        of_w, of_v = self.asymptotic_variance, self._time_average.asymptotic_variance
        most = of_w**0.5 * of_v**0.5
        return max(-most, min(most, (of_w + of_v - self.difference_variance) / 2))

    @cached_property
    def p_value(self) -> float:
        """The chance of so large a difference if arrivals see time averages."""
        from scipy.special import stdtr

        size, error = abs(self.difference), self._difference.standard_error
        if size <= self._negligible:
            return 1.0
        return 2 * float(stdtr(self._difference.degrees_of_freedom, -size / error if error else -math.inf))

    @property
    def asta(self) -> bool:
        """False if the run refutes, at its confidence level, that arrivals see time averages."""
        return self.p_value >= 1 - self.confidence

    def _rows(self) -> Iterable[tuple[str, object]]:
        rows = list(super()._rows())
        place = len(rows) - len(self.warnings)
        more = [
            ("rate", self.rate),
            ("time average", self._time_average.mean),
            ("difference", self.difference),
            ("difference variance", self.difference_variance),
            ("p-value of ASTA", self.p_value),
        ]
        return rows[:place] + more + rows[place:]
