"""A long-run average, and the questions it answers."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ..arguments import Start, Times
from ..arithmetic.inputs import InputNumber, exactly, read_number
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError, LimitError, ReducibleChainError
from ..functions.state_function import Constant
from .analysis import AverageAnalysis, Derived, analysis_of
from .context import Context
from .limit import limit
from .plan import Plan
from .recipes import Combination, Ratio, Recipe, RewardRate

if TYPE_CHECKING:
    from .finite_horizon import FiniteHorizon


class Average(Derived[AverageAnalysis]):
    """An average over the time from 0 to `t`, as `t` grows.

    Its expectation is `mean + bias/t` and, from a stationary start, its variance is
    `asymptotic_variance/t - second_order/t**2`. In discrete time it covers the steps 0 to `t - 1`.
    Get one from a process's `time_average` or `event_rate`. Each quantity is computed on first use.

    >>> from markov_asymptotics import models
    >>> models.mm1(arrival=0.5).time_average()
    Time average
      mean                 1
      stationary variance  2
      asymptotic variance  24
      correlation time     12

    Averages of one process can be added, subtracted, scaled and divided:

    >>> loss = models.erlang_loss(arrival=1, servers=2, arithmetic="exact")
    >>> (loss.event_rate("blocked") / loss.event_rate("arrival")).mean
    1/5
    """

    __array_ufunc__ = None  # So that a NumPy scalar times an average comes here.

    def __init__(self, process: Context, recipe: Recipe, title: str = "Average") -> None:
        super().__init__(AverageAnalysis(process, recipe, title))
        self._process, self._recipe = process, recipe
        moments = ("stationary_variance", "correlation_time") if recipe.has_momentary_value else ()
        self._shown = ("mean", *moments[:1], "asymptotic_variance", *moments[1:], "conditions")

    @property
    def mean(self) -> Scalar:
        """The limit of the average."""
        return self._analysis.mean

    def limit(self, start: Start | None = None) -> Scalar | Array:
        """The expected long-run average, which with several closed classes depends on the start.

        Parameters:
            start: A state, or a mapping from states to probabilities.

        Returns:
            The mean of each class, weighted by the chance of ending up in it. With one class that is `mean`.
            Without a start on a finite chain, a vector in the order of the states.
        """
        return limit(self._analysis, start)

    @property
    def stationary_variance(self) -> Scalar:
        """The variance of the reward at one moment, or in one step, under the stationary law."""
        return self._analysis.stationary_variance

    @property
    def asymptotic_variance(self) -> Scalar:
        """The limit of `t` times the variance of the average. Whitt (1992), eq. 12."""
        return self._analysis.asymptotic_variance

    @property
    def second_order(self) -> Scalar:
        """`γ` in `variance = σ²/t - γ/t²`, from a stationary start. Whitt (1992), eq. 36."""
        return self._analysis.second_order

    def cumulant(self, k: int) -> Scalar:
        """The limit of the total's cumulant over the time `t`, divided by `t`.

        Parameters:
            k: The order, 1 or more. The first two are `mean` and `asymptotic_variance`.

        Returns:
            The cumulant per unit of time.
        """
        return self._analysis.cumulant(k)

    def bias(self, start: Start) -> Scalar:
        """The limit of `t` times the error in the expected average.

        Parameters:
            start: A state, or a mapping from states to probabilities.

        Returns:
            The limit, which on a periodic chain is a Cesàro limit. For a ratio or a customer average it
            includes the bias that dividing brings.

        References:
            Whitt (1992), eq. 33.

        >>> from markov_asymptotics import models
        >>> round(models.mm1(arrival=0.5).time_average().bias(0), 12)
        -4.0
        """
        return self._analysis.bias(start)

    @property
    def potential(self) -> Any:
        """The bias from each state: a vector, or on an infinite state space a function of the state."""
        return self._analysis.array(self._analysis.potential) if self._process.finite else self.bias

    @property
    def correlation_time(self) -> Scalar:
        """The asymptotic over the stationary variance: how long a run is worth one independent sample.

        It is 0 for a constant reward.
        """
        return self._analysis.correlation_time

    def autocovariance(self, t: Times) -> Scalar | Array:
        """The stationary covariance of the reward at two moments.

        Parameters:
            t: The time between them, or an array of such times.

        Returns:
            A number, or an array like `t`.
        """
        from .finite_horizon import autocovariance

        return autocovariance(self._analysis, t)

    def finite_horizon(self, t: Times, start: Start | None = None, warmup: InputNumber = 0) -> FiniteHorizon:
        """What a run of finite length gives exactly.

        Parameters:
            t: The time at which the run ends, or an array of such times.
            start: A state, or a mapping from states to probabilities. The default is the stationary law.
            warmup: The time from which the run is averaged.

        Returns:
            The true mean, bias, variance and mean squared error of the average.
        """
        from .finite_horizon import moments

        return moments(self._analysis, t, start, warmup)

    def plan(
        self,
        *,
        relative_error: InputNumber | None = None,
        absolute_error: InputNumber | None = None,
        run_length: InputNumber | None = None,
        confidence: InputNumber = 0.95,
        start: Start | None = None,
        replications: int = 1,
    ) -> Plan:
        """How long to simulate for a confidence interval of some half-width, or the reverse.

        Parameters:
            relative_error: The half-width as a share of the mean. Give this or one of the next two.
            absolute_error: The half-width itself.
            run_length: The length of each replication.
            confidence: The level of the interval.
            start: A state, or a mapping from states to probabilities. The default is the stationary law.
            replications: The number of independent runs.

        Returns:
            The run length and the half-width, with a warm-up and notes.

        >>> from markov_asymptotics import models
        >>> round(models.mm1(arrival=0.9).time_average().plan(relative_error=0.05).run_length)
        648780
        """
        targets = {
            "relative_error": relative_error,
            "absolute_error": absolute_error,
            "run_length": run_length,
        }
        return Plan(self, targets, confidence, start, replications)

    def __add__(self, other: Average | InputNumber) -> Average:
        return self._plus(1, other, 1)

    def __sub__(self, other: Average | InputNumber) -> Average:
        return self._plus(1, other, -1)

    def __rsub__(self, other: InputNumber) -> Average:
        return self._plus(-1, other, 1)

    def __neg__(self) -> Average:
        return self * -1

    def __mul__(self, factor: InputNumber) -> Average:
        if isinstance(factor, Average):
            raise InvalidModelError("Averages can be added, scaled and divided, but not multiplied together.")
        return Average(self._process, Combination([(read_number(factor, "the factor"), self._recipe)]))

    def __truediv__(self, other: Average | InputNumber) -> Average:
        other = other if isinstance(other, Average) else read_number(other, "the divisor")
        if vanishes(other) if isinstance(other, Average) else other == 0:
            raise InvalidModelError("The denominator has mean 0, so the ratio has no limit.")
        if not isinstance(other, Average):
            as_typed = self._process.settings.arithmetic != "float"
            return self * (Fraction(1) / exactly(other, as_typed=as_typed))
        denominator = analysis_of(other).recipe
        if not (self._recipe.linear and denominator.linear):
            raise InvalidModelError(
                "Only time averages, event rates and their sums can be divided by each other."
            )
        return Average(common_process([self, other]), Ratio(self._recipe, denominator), "Ratio")

    def __rtruediv__(self, number: InputNumber) -> Average:
        constant = Constant(read_number(number, "the numerator"), "the constant")
        return Average(self._process, RewardRate(self._recipe.discrete, constant)) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def _title(self) -> str:
        return self._analysis.title

    def _plus(self, sign: int, other: Average | InputNumber, other_sign: int) -> Average:
        if isinstance(other, Average):
            recipe = Combination([(sign, self._recipe), (other_sign, analysis_of(other).recipe)])
            return Average(common_process([self, other]), recipe)
        offset = other_sign * read_number(other, "the term added to an average")
        return Average(self._process, Combination([(sign, self._recipe)], offset))


def common_process(averages: Sequence[Average]) -> Context:
    for average in averages:
        if not isinstance(average, Average):
            raise InvalidModelError(
                f"Give averages, such as process.time_average(f), not the type {type(average).__name__}."
            )
        if analysis_of(average).process is not analysis_of(averages[0]).process:
            raise InvalidModelError("The averages belong to different processes. Take them from one object.")
    return analysis_of(averages[0]).process


def vanishes(denominator: Average) -> bool:
    """Whether its mean is known to be 0. A process with no mean to be had can still be simulated."""
    try:
        return bool(denominator.mean == 0)
    except (LimitError, ReducibleChainError):
        return False
