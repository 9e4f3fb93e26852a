"""What a plan says in words."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Protocol

from ..arithmetic.inputs import exactly, has_symbols
from ..arithmetic.outputs import Scalar, mpmath_context, to_context
from ..arithmetic.settings import GUARD_DIGITS
from ..display.text import format_rough, format_scalar
from ..errors import MarkovError, Message, UnstableModelError
from ..runtime.deadline import deadline
from ..solvers.protocol import Number, Solver
from ..solvers.totals import covariance, second_order
from .analysis import AverageAnalysis
from .warmup import StartUp

if TYPE_CHECKING:
    import mpmath

# Fewer independent stretches, visits or events than this leave an average visibly skewed.
_FEW = 50
# By Edgeworth's expansion, a skewness g adds g (2z² + 1) φ(z) / 6 to the misses on one side of an interval
# whose variance is estimated. At 95%, this skewness doubles them.
_SKEWED = 0.3
_SECONDS_FOR_SKEWNESS = 2
_RARE_SHARE = 0.05
_NOTICEABLE_BIAS = 0.1
_DOUBTFUL = "so the normal approximation behind this plan is doubtful"


class Planned(Protocol):
    """The figures of a `Plan`."""

    @property
    def replications(self) -> int: ...
    @property
    def run_length(self) -> Scalar: ...
    @property
    def total_length(self) -> Scalar: ...
    @property
    def half_width(self) -> Scalar: ...
    @property
    def bias_ratio(self) -> Scalar: ...
    @property
    def warmup(self) -> Scalar: ...
    @property
    def one_long_run(self) -> Planned: ...


def plan_notes(plan: Planned, average: AverageAnalysis, start_up: StartUp) -> Iterator[str]:
    if average.asymptotic_variance == 0:
        yield _without_variance(start_up.bias)
        return
    if has_symbols([average.asymptotic_variance, plan.run_length, plan.half_width]):
        yield from (f"This assumes {format_scalar(condition)}." for condition in average.conditions)
        if plan.replications > 1:
            yield f"One long run of the total length has 1/{plan.replications} of the bias, and one warm-up."
        return
    figures = _Figures(plan, average, start_up)
    for check in (
        figures.shortness,
        figures.rare_states,
        figures.rare_events,
        figures.bias,
        figures.replications,
        figures.warmup,
    ):
        with contextlib.suppress(MarkovError):  # A check may need a moment that does not exist.
            yield from check()


def _without_variance(bias: Scalar) -> str:
    if bias == 0:
        return (
            "The asymptotic variance is 0, so no run is needed to average out chance: "
            "the reward is constant, or repeats in a fixed cycle, or its ups and downs cancel."
        )
    return (
        "The asymptotic variance is 0, but the start leaves a bias: a long run of length t is off by b/t "
        f"on average, with b = {format_scalar(bias)}. The run length and half-width do not cover this. "
        "Choose t to make that small, and check it with finite_horizon."
    )


class _Figures:
    def __init__(self, plan: Planned, average: AverageAnalysis, start_up: StartUp) -> None:
        self._plan, self._average, self._start_up = plan, average, start_up
        self._length = self._number(plan.total_length)
        self._variance = self._number(average.asymptotic_variance)

    def shortness(self) -> Iterator[str]:
        average = self._average
        # A slow mode with a small share in the reward shows only in the second-order term.
        times = [self._number(average.correlation_time)] if average.recipe.has_momentary_value else []
        with contextlib.suppress(MarkovError):
            # The lag is asked for beside the run length, as a true zero would be costly to confirm.
            total, length = average.recipe.total, self._plan.total_length

            def shifted_lag(solver: Solver) -> Number:
                x = total(solver)
                return second_order(x) / covariance(x, x) + solver.arithmetic.scalar(exactly(length))

            lag = self._number(average.ask("_correlation_time", shifted_lag)) - self._length
            times.append(2 * abs(lag))
        time = max(times, default=0)
        skewness = 0
        try:
            skewness = self._skewness()
        except UnstableModelError:
            yield f"The third cumulant is infinite, {_DOUBTFUL}."
        except MarkovError:  # It has no closed form, or is costly.
            pass
        enough = format_rough(max(_FEW * time, self._length * (skewness / _SKEWED) ** 2))
        if self._length < _FEW * time:
            yield (
                f"The run spans only {format_rough(self._length / time)} correlation times, {_DOUBTFUL}. "
                f"Run for {enough} or more."
            )
            return
        if abs(skewness) > _SKEWED:
            yield (
                f"The average has a skewness of {format_rough(skewness)}, {_DOUBTFUL}. "
                f"Run for {enough} or more{' in all' if self._plan.replications > 1 else ''}."
            )
        if self._length < 10 * time * self._plan.replications:
            each = self._length / (time * self._plan.replications)
            yield f"Each replication spans only {format_rough(each)} correlation times, which is too few."

    def rare_states(self) -> Iterator[str]:
        if self._average.recipe.has_lumps:
            return
        # Of a reward that is H in a rare state and 0 elsewhere, the moments are p H² and p H⁴.
        spread = self._moment(2)
        share = spread**2 / self._moment(4)
        visits = 2 * share * self._length * spread / self._variance
        if share < _RARE_SHARE and visits < _FEW:
            yield (
                f"The variance comes from rare states, and the run expects only about {format_rough(visits)} "
                f"visits to them, {_DOUBTFUL}."
            )

    def rare_events(self) -> Iterator[str]:
        if not self._average.recipe.has_lumps:
            return

        def power(solver: Solver, twice: bool) -> Number:
            lumps = self._average.recipe.total(solver).lumps
            squares = lumps * lumps
            return solver.expect((squares * squares if twice else squares).flow(solver))

        second, fourth = (
            self._number(self._average.ask("_moment", partial(power, twice=k))) for k in (False, True)
        )
        if fourth and (count := self._length * second**2 / fourth) < _FEW:
            yield (
                f"The run expects only about {format_rough(count)} of the rare events or visits that make up "
                f"this average, {_DOUBTFUL}."
            )

    def bias(self) -> Iterator[str]:
        ratio = self._number(self._plan.bias_ratio)
        if ratio > _NOTICEABLE_BIAS:
            warmup = self._warmup(self._plan)
            remedy = f"Discard a warm-up of {format_rough(warmup)} first." if warmup else "Run for longer."
            yield (
                f"The bias is {format_rough(ratio)} times the half-width, "
                f"so intervals miss too often. {remedy}"
            )

    def replications(self) -> Iterator[str]:
        plan = self._plan
        if plan.replications == 1:
            return
        length = format_rough(self._length)
        opening = f"One long run of {length} gives the same half-width as these replications"
        if self._start_up.law is None:
            yield f"{opening}, and needs one stationary start or warm-up instead of {plan.replications}."
            return
        yield f"{opening}. {self._savings()}"

    def warmup(self) -> Iterator[str]:
        try:
            _, rough = self._start_up.fading
        except MarkovError as error:
            yield Message("No warm-up was found. ", error)
            return
        if rough:
            yield (
                "The warm-up is rough, and may be too short: its usual rule needs higher moments, "
                "which are infinite or were not found."
            )

    def _savings(self) -> str:
        plan, count = self._plan, self._plan.replications
        try:
            ratio = self._number(plan.bias_ratio)
        except MarkovError:
            return f"It has 1/{count} of the bias, and one warm-up."
        text = f"Its bias ratio is {format_rough(ratio / count)} instead of {format_rough(ratio)}"
        if (warmup := self._warmup(plan)) is None:
            return f"{text}."
        single, several = format_rough(self._warmup(plan.one_long_run)), format_rough(warmup * count)
        return f"{text}, and its warm-up costs {single} instead of {several} in all."

    def _warmup(self, plan: Planned) -> mpmath.mpf | None:
        try:
            return self._number(plan.warmup)
        except MarkovError:
            return None

    def _skewness(self) -> mpmath.mpf:
        """As `Plan.skewness`, but roughly and at little cost."""
        average, unit = self._average, self._variance * (self._variance * self._length) ** 0.5
        # Beside a large shift a few digits will do, and a true zero need not be confirmed.
        large = unit * min(1e5, 1e-3 / average.settings.tolerance)
        shift = Fraction(2) ** mpmath_context(GUARD_DIGITS).mag(large)

        def shifted(solver: Solver) -> Number:
            return average.recipe.expand(solver).cumulant(3)[0] + solver.arithmetic.scalar(shift)

        known = average.answers["asymptotic_variance"]
        is_formula = known.arithmetic == "exact" or known.method == "closed form"
        with deadline(_SECONDS_FOR_SKEWNESS) if is_formula else contextlib.nullcontext():
            found = average.ask("_skewness", shifted)
        return (self._number(found) - self._number(shift)) / unit

    def _moment(self, power: int) -> mpmath.mpf:
        def moment(solver: Solver) -> Number:
            h = self._average.recipe.total(solver).potential.source
            return solver.expect(h, h) if power == 2 else solver.expect(h * h, h * h)

        return self._number(self._average.ask("_moment", moment))

    def _number(self, value: Scalar) -> mpmath.mpf:
        return to_context(mpmath_context(GUARD_DIGITS), value, self._average.settings)
