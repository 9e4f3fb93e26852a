"""Averages over customers beside averages over time. Glynn, Melamed and Whitt (1993)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arithmetic.inputs import is_sympy
from ..arithmetic.outputs import Array, Scalar, known_sign
from ..errors import InvalidModelError
from ..runtime.global_state import cached_property
from ..solvers.protocol import Solver
from ..solvers.totals import Total
from .analysis import Analysis, analysis_of
from .average import Average, vanishes
from .context import Context
from .recipes import AtEvents, LumpSums, RewardRate

_NO_EVENTS = "These events have a long-run rate of 0. Choose events that keep occurring."


class CustomerAverage(Average):
    """The average `W` of a reward just before each event, beside its time average `V`.

    The limits are `w` and `v`. All variances are per unit of time, so that they compare directly.

    >>> from markov_asymptotics import models
    >>> seen = models.mm1(0.5, capacity=3, arithmetic="exact").customer_average("customers", "admission")
    >>> seen.mean, seen.time_average.mean, seen.asta, seen.more_efficient
    (4/7, 11/15, False, 'customer average')
    """

    def __init__(self, process: Context, reward: RewardRate, count: LumpSums) -> None:
        self._count = counted_events(process, count)
        self._at_events = AtEvents(reward, count)
        self._time_average = Average(process, reward, "Time average")
        super().__init__(process, self._at_events, "Customer average")
        self._shown = (
            "mean",
            "asymptotic_variance",
            "rate",
            "difference",
            "difference_variance",
            "covariance",
            "variance_ratio",
            "more_efficient",
            "conditions",
        )

    @property
    def rate(self) -> Scalar:
        """The number of events in a unit of time."""
        return self._count.mean

    @property
    def time_average(self) -> Average:
        """`V`."""
        return self._time_average

    @cached_property
    def covariance(self) -> Scalar:
        """The limit of `t` times the covariance of `V` and `W`. Proposition 1."""
        return self._analysis.covariance("covariance", self._at_events.total, self._at_events.reward.total)

    @cached_property
    def difference(self) -> Scalar:
        """`w - v`: the covariance of the reward and the events' intensity, over their rate. Eq. 8."""
        return self._analysis.ask(
            "difference", self._at_events.difference, self._at_events.size_of_difference
        )

    @cached_property
    def difference_variance(self) -> Scalar:
        """The asymptotic variance of `W - V`. Eq. 11."""
        both = analysis_of(self - self._time_average).recipe
        return self._analysis.covariance("difference_variance", both.total, both.total)

    @cached_property
    def asta(self) -> bool:
        """Whether arrivals see time averages, `w = v`: for all values of any symbols, or up to rounding."""
        if self.difference == 0 or is_sympy(self.difference):
            return bool(self.difference == 0)
        size = self._analysis.ask(
            "_size_of_the_difference", self._at_events.size_of_difference, may_cancel=False
        )
        return bool(abs(self.difference) * 10 ** (self._analysis.settings.digits - 2) <= size)

    @cached_property
    def variance_ratio(self) -> Scalar:
        """The asymptotic variance of `W` over that of `V`: how many times longer a run `W` needs."""
        if self._time_average.asymptotic_variance == 0:
            raise InvalidModelError("The time average has no variance, so there is no ratio to it.")
        return self._analysis.calculate(
            lambda _, w, v: w / v, self.asymptotic_variance, self._time_average.asymptotic_variance
        )

    @cached_property
    def more_efficient(self) -> str | None:
        """`"time average"`, `"customer average"` or `"neither"`; None if that may depend on the symbols."""
        variances = {
            "time average": self._time_average.asymptotic_variance,
            "customer average": self.asymptotic_variance,
        }
        return least_variance(self._analysis, variances)

    @property
    def component_covariance(self) -> Array:
        """The limit covariance matrix of the five totals of Proposition 2.

        With the reward `U`, the count `N` and its intensity `μ`, they are `∫U dt`, `∫μ dt`, `∫Uμ dt`,
        `∫U (dN - μ dt)` and `N - ∫μ dt`.
        """
        return self._analysis.array(self._components)

    @cached_property
    def _components(self) -> np.ndarray:
        found: dict[Solver, list[Total]] = {}

        def component(k: int, solver: Solver) -> Total:
            if solver not in found:
                reward, count = self._at_events.reward.total(solver), self._at_events.count.total(solver)
                intensity, make = count.potential.function, partial(Total, solver, reward.discrete)
                seen = intensity * reward.rate
                martingales = make(-seen, count.lumps.scaled(reward.rate)), make(-intensity, count.lumps)
                found[solver] = [reward, make(intensity), make(seen), *martingales]
            return found[solver][k]

        components: list[Callable[[Solver], Total]] = [partial(component, k) for k in range(5)]
        return self._analysis.covariances("component_covariance", components)


def counted_events(process: Context, count: LumpSums, complaint: str = _NO_EVENTS) -> Average:
    rate = Average(process, count, "Event rate")
    if vanishes(rate):
        raise InvalidModelError(complaint)
    return rate


def least_variance(analysis: Analysis, variances: dict[str, Scalar]) -> str | None:
    """The name of the smaller of two, `"neither"`, or None if that may depend on the symbols."""
    (first, a), (second, b) = variances.items()
    gap = analysis.calculate(lambda _, x, y: x - y, a, b)
    if not is_sympy(gap) and abs(gap) * 10 ** (analysis.settings.digits - 4) <= a + b:
        return "neither"
    return {-1: first, 0: "neither", 1: second, None: None}[known_sign(gap, analysis.conditions)]
