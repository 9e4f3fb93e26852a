"""What an average is made of, said once for all solvers."""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

from ..arguments import Events, FunctionOfJump
from ..arithmetic.inputs import InputNumber
from ..arithmetic.vectors import gauss_jordan
from ..functions.state_function import StateFunction
from ..solvers.cumulants import JointCumulant
from ..solvers.events import Marks
from ..solvers.protocol import Function, Functions, Number, Solver
from ..solvers.totals import Lumps, Total, covariance, second_order, size_of_mean


@dataclass(frozen=True)
class Expansion:
    """An average at time `t` is `mean + Z/t - Σ U V/t² + Σ U V²/t³ - ...`, in centred totals.

    `Z` is `total`. Each ratio in the average adds a pair `(U, V)` to `ratios`: its own share of `Z`, and
    its denominator over the denominator's mean.
    """

    mean: Number
    total: Total
    ratios: tuple[tuple[Total, Total], ...] = ()

    @property
    def ratio_bias(self) -> Number:
        """The bias from a stationary start."""
        return -sum((covariance(u, v) for u, v in self.ratios), self.total.solver.arithmetic.scalar(0))

    def cumulant(self, order: int) -> tuple[Number, Callable[[], Number]]:
        """Of `t` times the average, over `t`, and a way to its scale. With ratios, only of order 3."""
        z, joint = self.total, JointCumulant([self.total] * order)
        bends = (6 * covariance(z, u) * covariance(z, v) for u, v in self.ratios)
        return functools.reduce(operator.sub, bends, joint.value), joint.size

    @property
    def second_order(self) -> Number:
        z, value = self.total, second_order(self.total)
        for u, v in self.ratios:
            value = value + 2 * JointCumulant([z, u, v]).value
            value = value - 2 * covariance(z, u) * covariance(v, v) - 4 * covariance(z, v) * covariance(u, v)
            for x, y in self.ratios:
                value = value - covariance(u, x) * covariance(v, y) - covariance(u, y) * covariance(v, x)
        return value


class Recipe(ABC):
    """`linear` says that the average is a total over the time, with no ratio in it."""

    linear = True
    functions: tuple[StateFunction, ...]

    def __init__(self, discrete: bool, *ingredients: Recipe | Marks) -> None:
        self.discrete = discrete
        self.functions = tuple(dict.fromkeys(f for part in ingredients for f in part.functions))
        self.numbers: tuple[InputNumber, ...] = tuple(x for part in ingredients for x in part.numbers)
        self.has_lumps: bool = any(isinstance(part, Marks) or part.has_lumps for part in ingredients)
        self.linear = self.linear and all(isinstance(part, Marks) or part.linear for part in ingredients)
        self._expansions: dict[Solver, Expansion] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_expansions": {}}

    def expand(self, solver: Solver) -> Expansion:
        if solver not in self._expansions:
            self._expansions[solver] = self._expand(solver)
        return self._expansions[solver]

    def total(self, solver: Solver) -> Total:
        return self.expand(solver).total

    @property
    def has_momentary_value(self) -> bool:
        """Whether there is a stationary variance, which lump sums in continuous time do not have."""
        return self.discrete or not self.has_lumps

    def stationary_variance(self, solver: Solver) -> Number:
        total = self.total(solver)
        variance = solver.expect(total.excess, total.excess)
        if not total.lumps:
            return variance
        lumps = total.lumps * total.lumps + total.lumps.scaled(2 * total.excess)
        return variance + solver.expect(lumps.flow(solver))

    def size_of_mean(self, solver: Solver) -> Number:
        return size_of_mean(self.total(solver))

    def growth(self, solver: Functions) -> Function:
        """The mean rate at which the total of a linear recipe grows in each state. It takes no solve."""
        raise NotImplementedError

    @abstractmethod
    def _expand(self, solver: Solver) -> Expansion: ...


class RewardRate(Recipe):
    def __init__(self, discrete: bool, reward: StateFunction) -> None:
        super().__init__(discrete)
        self.reward, self.functions = reward, (reward,)

    def growth(self, solver: Functions) -> Function:
        return solver.embed(self.reward)

    def _expand(self, solver: Solver) -> Expansion:
        total = Total(solver, self.discrete, solver.embed(self.reward))
        return Expansion(total.potential.mean, total)


class LumpSums(Recipe):
    """The solvers read `marks`. A sample path reads `events` and `amount`, as it would a user's."""

    def __init__(
        self,
        discrete: bool,
        marks: Marks,
        events: Events | None = None,
        amount: InputNumber | FunctionOfJump | None = None,
    ) -> None:
        super().__init__(discrete, marks)
        self.marks, self.events, self.amount = marks, events, amount

    def growth(self, solver: Functions) -> Function:
        return self.marks.flow(cast(Solver, solver))  # Without a potential, it only embeds.

    def _expand(self, solver: Solver) -> Expansion:
        total = Total(solver, self.discrete, None, Lumps(((None, self.marks),)))
        return Expansion(total.potential.mean, total)


class Combination(Recipe):
    """`offset` plus the sum of these multiples."""

    def __init__(self, terms: Sequence[tuple[InputNumber, Recipe]], offset: InputNumber = 0) -> None:
        super().__init__(terms[0][1].discrete, *(recipe for _, recipe in terms))
        self.terms, self.offset = terms, offset
        self.numbers += (offset, *(factor for factor, _ in terms))

    def growth(self, solver: Functions) -> Function:
        scalar = solver.arithmetic.scalar
        terms = [recipe.growth(solver) * scalar(factor) for factor, recipe in self.terms]
        return sum(terms[1:], terms[0]) + scalar(self.offset)

    def _expand(self, solver: Solver) -> Expansion:
        terms = [(solver.arithmetic.scalar(factor), recipe.expand(solver)) for factor, recipe in self.terms]
        mean = sum((factor * part.mean for factor, part in terms), solver.arithmetic.scalar(self.offset))
        return _combined(mean, terms)


class Ratio(Recipe):
    """Of two linear averages. The denominator's mean is not zero."""

    linear = False

    def __init__(self, numerator: Recipe, denominator: Recipe) -> None:
        super().__init__(numerator.discrete, numerator, denominator)
        self.numerator, self.denominator = numerator, denominator

    def _expand(self, solver: Solver) -> Expansion:
        top, bottom = self.numerator.expand(solver), self.denominator.expand(solver)
        ratio, inverse = top.mean / bottom.mean, 1 / bottom.mean
        total = Total.combine([(inverse, top.total), (-ratio * inverse, bottom.total)])
        return Expansion(ratio, total, ((total, Total.combine([(inverse, bottom.total)])),))


class MeanWait(Ratio):
    """The area under a queue length, over the number of arrivals."""


class AtEvents(Recipe):
    """The average of a reward just before each of the counted events, whose rate is not zero."""

    linear = False

    def __init__(self, reward: RewardRate, count: LumpSums) -> None:
        super().__init__(reward.discrete, reward, count)
        self.reward, self.count = reward, count

    def difference(self, solver: Solver) -> Number:
        """Glynn, Melamed and Whitt (1993), eq. 8."""
        reward, intensity = self.reward.total(solver).potential, self.count.total(solver).potential
        return solver.expect(intensity.source, reward.source) / intensity.mean

    def deviation(self, solver: Solver) -> Function:
        """The reward less its mean at events. Subtracting the time average first keeps an offset harmless."""
        return self.reward.total(solver).potential.source - self.difference(solver)

    @property
    def has_momentary_value(self) -> bool:
        return True

    def stationary_variance(self, solver: Solver) -> Number:
        """Of the reward that one customer sees."""
        deviation = self.deviation(solver)
        return self._seen(solver, deviation, deviation)

    def size_of_mean(self, solver: Solver) -> Number:
        return self._seen(solver, abs(self.reward.total(solver).rate))

    def size_of_difference(self, solver: Solver) -> Number:
        size = abs(self.reward.total(solver).potential.source)
        return self._seen(solver, size) + solver.expect(size)

    def _seen(self, solver: Solver, *factors: Function) -> Number:
        intensity = self.count.total(solver).potential
        return solver.expect(intensity.function, *factors) / intensity.mean

    def _expand(self, solver: Solver) -> Expansion:
        count = self.count.total(solver)
        inverse = 1 / count.potential.mean
        mean = solver.expect(count.potential.function, self.reward.total(solver).rate) * inverse
        total = Total(solver, self.discrete, None, count.lumps.scaled(self.deviation(solver) * inverse))
        return Expansion(mean, total, ((total, Total.combine([(inverse, count)])),))


class Controlled(Recipe):
    """The target less the best multiples of the controls' errors. The controls are linearly independent."""

    def __init__(self, target: Recipe, controls: Sequence[Recipe]) -> None:
        super().__init__(target.discrete, target, *controls)
        self.target, self.controls = target, controls

    def coefficients(self, solver: Solver) -> list[Number]:
        """From the normal equations, whose pivots are positive."""
        totals = [recipe.total(solver) for recipe in (*self.controls, self.target)]
        return gauss_jordan([[covariance(x, y) for y in totals] for x in totals[:-1]])

    def _expand(self, solver: Solver) -> Expansion:
        target = self.target.expand(solver)
        controls = zip(self.coefficients(solver), self.controls, strict=True)
        terms = [
            (solver.arithmetic.scalar(1), target),
            *((-c, recipe.expand(solver)) for c, recipe in controls),
        ]
        return _combined(target.mean, terms)


def _combined(mean: Number, terms: Sequence[tuple[Number, Expansion]]) -> Expansion:
    ratios = tuple((Total.combine([(factor, u)]), v) for factor, part in terms for u, v in part.ratios)
    return Expansion(mean, Total.combine([(factor, part.total) for factor, part in terms]), ratios)
