"""A long-run average, and the questions it answers."""

from __future__ import annotations

import contextlib
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ..arithmetic.inputs import InputNumber, exactly, read_number
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError, MarkovError
from ..functions.state_function import Constant
from ..runtime.global_state import cached_property
from ..solvers.protocol import Number, Solver
from . import totals
from .context import Context
from .derived import Derived
from .plan import Plan
from .recipes import Combination, Ratio, Recipe, RewardRate

if TYPE_CHECKING:
    from .finite_horizon import FiniteHorizon


class Average(Derived):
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
        super().__init__(process, [recipe])
        self._recipe, self._heading = recipe, title
        moments = ("stationary_variance", "correlation_time") if self._has_momentary_value else ()
        self._shown = ("mean", *moments[:1], "asymptotic_variance", *moments[1:], "conditions")

    @cached_property
    def mean(self) -> Scalar:
        """The limit of the average."""
        return self._ask("mean", lambda s: self._recipe.expand(s).mean, self._size_of_mean)

    @cached_property
    def stationary_variance(self) -> Scalar:
        """The variance of the reward at one moment, or in one step, under the stationary law."""
        if not self._has_momentary_value:
            raise InvalidModelError(
                "Lump sums have no value at a single moment, so this average has no stationary variance "
                "and no correlation time. Use asymptotic_variance."
            )
        return self._ask("stationary_variance", self._stationary_variance)

    @cached_property
    def asymptotic_variance(self) -> Scalar:
        """The limit of `t` times the variance of the average. Whitt (1992), eq. 12."""
        return self._covariance("asymptotic_variance", self._recipe.total, self._recipe.total)

    @cached_property
    def second_order(self) -> Scalar:
        """`γ` in `variance = σ²/t - γ/t²`, from a stationary start. Whitt (1992), eq. 36."""
        recipe = self._recipe
        return self._ask(
            "second_order",
            lambda s: recipe.expand(s).second_order,
            lambda s: totals.size_of_second_order(recipe.total(s)),
        )

    def bias(self, start: Any) -> Scalar:
        """The limit of `t` times the error in the expected average. Whitt (1992), eq. 33.

        `start` is a state, or a mapping from states to probabilities. On a periodic chain this is a
        Cesàro limit. For a ratio or a customer average it includes the bias that dividing brings.

        >>> from markov_asymptotics import models
        >>> round(models.mm1(arrival=0.5).time_average().bias(0), 12)
        -4.0
        """
        law = self._process._read_start(start)
        return self._ask(
            "bias",
            lambda s: law.expect(s, self._biases(s)),
            lambda s: law.expect(s, abs(self._biases(s))) + totals.size_of_potential(self._recipe.total(s)),
            points=law.points,
            numbers=law.probabilities,
        )

    @property
    def potential(self) -> Array:
        """The bias from each state: a vector, or on an infinite state space a function of the state."""
        if not self._process._finite:
            return self.bias
        if "potential" not in self._answers:
            self._ask(
                "potential",
                self._biases,
                lambda s: totals.size_of_potential(self._recipe.total(s)),
                columns=1,
            )
        return self._package(self._answers["potential"].value)

    @cached_property
    def correlation_time(self) -> Scalar:
        """The asymptotic over the stationary variance: how long a run is worth one independent sample.

        It is 0 for a constant reward.
        """
        if self.stationary_variance == 0:
            return self.stationary_variance
        return self._calculate(lambda _, a, b: a / b, self.asymptotic_variance, self.stationary_variance)

    def autocovariance(self, t: Any) -> Any:
        """The stationary covariance of the reward at two moments `t` apart; `t` may be an array."""
        from .finite_horizon import autocovariance

        return autocovariance(self, t)

    def finite_horizon(self, t: Any, start: Any = None, warmup: Any = 0) -> FiniteHorizon:
        """The true mean, variance and mean squared error of the average from `warmup` to `t`.

        `t` may be an array. Without `start`, the run starts in the stationary law.
        """
        from .finite_horizon import moments

        return moments(self, t, start, warmup)

    def plan(
        self,
        *,
        relative_error: Any = None,
        absolute_error: Any = None,
        run_length: Any = None,
        confidence: Any = 0.95,
        start: Any = None,
        replications: int = 1,
    ) -> Plan:
        """How long to simulate for a confidence interval of this half-width, or the reverse.

        Give one of `relative_error`, `absolute_error` and `run_length`. The run length is that of each of
        the `replications`. Without `start`, a run is taken to start in the stationary law.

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

    def __add__(self, other: Any) -> Average:
        return self._plus(1, other, 1)

    def __sub__(self, other: Any) -> Average:
        return self._plus(1, other, -1)

    def __rsub__(self, other: Any) -> Average:
        return self._plus(-1, other, 1)

    def __neg__(self) -> Average:
        return self * -1

    def __mul__(self, factor: Any) -> Average:
        if isinstance(factor, Average):
            raise InvalidModelError("Averages can be added, scaled and divided, but not multiplied together.")
        return Average(self._process, Combination([(read_number(factor, "the factor"), self._recipe)]))

    def __truediv__(self, other: Any) -> Average:
        divisor = other.mean if isinstance(other, Average) else read_number(other, "the divisor")
        if divisor == 0:
            raise InvalidModelError("The denominator has mean 0, so the ratio has no limit.")
        if not isinstance(other, Average):
            return self * (Fraction(1) / exactly(divisor, as_typed=self._settings.arithmetic != "float"))
        if not (self._recipe.linear and other._recipe.linear):
            raise InvalidModelError(
                "Only time averages, event rates and their sums can be divided by each other."
            )
        return Average(common_process([self, other]), Ratio(self._recipe, other._recipe), "Ratio")

    def __rtruediv__(self, number: Any) -> Average:
        return self._constant(read_number(number, "the numerator")) / self

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def _has_momentary_value(self) -> bool:
        return self._recipe.discrete or not self._recipe.has_lumps

    def _title(self) -> str:
        return self._heading

    def _compute_basics(self) -> None:
        _ = self.mean
        with contextlib.suppress(MarkovError):  # The variance may be infinite.
            _ = self.asymptotic_variance

    def _size_of_mean(self, solver: Solver) -> Number:
        return totals.size_of_mean(self._recipe.total(solver))

    def _stationary_variance(self, solver: Solver) -> Number:
        total = self._recipe.total(solver)
        variance = solver.expect(total.excess, total.excess)
        if not total.lumps:
            return variance
        lumps = total.lumps * total.lumps + total.lumps.scaled(2 * total.excess)
        return variance + solver.expect(lumps.flow(solver))

    def _biases(self, solver: Solver) -> Any:
        expansion = self._recipe.expand(solver)
        values = expansion.total.potential.values
        return values + expansion.ratio_bias if expansion.ratios else values

    def _constant(self, value: InputNumber) -> Average:
        return Average(self._process, RewardRate(self._recipe.discrete, Constant(value, "the constant")))

    def _plus(self, sign: int, other: Any, other_sign: int) -> Average:
        if isinstance(other, Average):
            recipe = Combination([(sign, self._recipe), (other_sign, other._recipe)])
            return Average(common_process([self, other]), recipe)
        offset = other_sign * read_number(other, "the term added to an average")
        return Average(self._process, Combination([(sign, self._recipe)], offset))


def common_process(averages: Any) -> Context:
    for average in averages:
        if not isinstance(average, Average):
            raise InvalidModelError(
                f"Give averages, such as process.time_average(f), not the type {type(average).__name__}."
            )
        if average._process is not averages[0]._process:
            raise InvalidModelError("The averages belong to different processes. Take them from one object.")
    return averages[0]._process
