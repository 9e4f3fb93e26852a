"""What the theory says about how long runs must be. It chooses lengths, and no simulated value."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Start, State
from ..arithmetic.inputs import is_sympy, nearest_float
from ..arithmetic.outputs import Scalar
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..averages.recipes import AtEvents, Combination, Controlled, Ratio, Recipe
from ..errors import MarkovError, UnstableModelError
from ..processes.process import dynamics_of
from ..solvers.protocol import Function, InitialLaw, Number, Solver
from ..solvers.totals import Total

if TYPE_CHECKING:
    import mpmath

_CANDIDATES = 1000


class Scales:
    """`relaxation` is the time in which the average forgets the past, or 0 if it has no memory.

    A run holds about one excursion that matters to its variance in each `excursion_time`.
    """

    def __init__(self, average: Average) -> None:
        self._average = analysis_of(average)
        self.relaxation = self.relaxation_from(None)
        try:
            variance = _as_mpf(average.asymptotic_variance)
        except MarkovError:
            variance = _as_mpf(math.inf)
        self._variance = variance
        self._potential = self._find(lambda s, x: s.expect(x.potential.values, x.potential.values), math.inf)
        size = variance + (self._potential / self.relaxation if self.relaxation else 0)
        fourth = abs(self._find(_fourth_power_rate, 0)) if size else 0
        self.excursion_time = math.inf if math.inf in (variance, fourth) else float(fourth / (size or 1) ** 2)
        self.heavy_tailed = math.inf in (variance, fourth)

    def largest_error(self, length: float) -> float:
        """A bound on the standard deviation of a stationary total: a martingale plus two potentials."""
        return float((self._variance * length) ** 0.5 + 2 * self._potential**0.5)

    def relaxation_from(self, start: Start | None) -> float:
        """The size of the second potential over that of the first, for the average and its denominators.

        Unlike `StartUp.fading`, it also serves a stationary start, and no two starting states can cancel.
        """
        recipe, longest = self._average.recipe, 0.0
        law = None if start is None else self._average.process.read_start(start)
        for part in (recipe, *_denominators(recipe)):
            size = partial(self._size, part, law)
            # Where a potential has no finite size, the pair one step down gives a rougher time.
            for order in (2, 1):
                with contextlib.suppress(MarkovError):
                    if below := size(order - 1):
                        longest = max(longest, float((size(order) / below) ** 0.5))
                    break
        return longest

    def _size(self, part: Recipe, law: InitialLaw | None, order: int) -> mpmath.mpf:
        """The mean square of a potential under the stationary law, plus that under `law`."""

        def formula(solver: Solver) -> Number:
            f = _potential(part.total(solver), order)
            square = solver.expect(f, f)
            return square if law is None else square + law.expect(solver, f * f)

        return _as_mpf(self._average.ask("_relaxation", formula, start=law))

    def _find(self, formula: Callable[[Solver, Total], Number], unknown: float) -> mpmath.mpf:
        average = self._average
        try:
            return _as_mpf(average.ask("_moment", lambda s: formula(s, average.recipe.total(s))))
        except MarkovError as error:
            return _as_mpf(math.inf if isinstance(error, UnstableModelError) else unknown)


def most_biased_start(average: Average) -> State:
    """A state that a long run would visit and whose bias is large, so that short runs can measure it."""
    dynamics = dynamics_of(average)
    space = dynamics.space
    drawn = np.unique(dynamics.draw_starts(None, _CANDIDATES, np.random.default_rng(0)), axis=0)
    if dynamics.finite:
        with contextlib.suppress(MarkovError):
            biases = analysis_of(average).potential[drawn].tolist()
            drawn = drawn[np.argsort([-abs(nearest_float(bias)) for bias in biases], kind="stable")]
        return space.labels(drawn[:1])[0]
    extremes = drawn[[0, -1]]
    ends = [_tidy(x, space.ends) for x in extremes.tolist()] if space.continuous else space.labels(extremes)
    with contextlib.suppress(MarkovError):
        return max(ends, key=lambda state: abs(nearest_float(average.bias(state))))
    return ends[0]


def _tidy(point: float, ends: tuple[float, float]) -> float:
    """A point of an interval with few digits."""
    spelled = (float(f"{point:.{digits}g}") for digits in range(2, 18))
    level = next((x for x in spelled if ends[0] < x < ends[1] and abs(x - point) < 1), point)
    return int(level) if level.is_integer() else level


def _denominators(recipe: Recipe) -> list[Recipe]:
    match recipe:
        case Ratio():
            return [recipe.denominator]
        case AtEvents():
            return [recipe.count]
        case Combination():
            return [found for _, part in recipe.terms for found in _denominators(part)]
        case Controlled():
            return [found for part in (recipe.target, *recipe.controls) for found in _denominators(part)]
    return []


def _potential(total: Total, order: int) -> Function:
    """That of order 0 is the centred reward."""
    if order == 2:
        return total.second_potential.values
    return total.potential.values if order == 1 else total.potential.source


def _fourth_power_rate(solver: Solver, total: Total) -> Number:
    """How fast the fourth powers of excursions add up: `<h, b³>` is `Σ π q Δb Δ(b³) / 2`."""
    b = total.potential.values
    rate = solver.expect(total.potential.source, b, b, b)
    if not total.lumps:
        return rate
    squares = total.lumps * total.lumps
    return rate + solver.expect((squares * squares).flow(solver))


def _as_mpf(value: Scalar) -> mpmath.mpf:
    """The moments of a rare event may lie outside the range of floats."""
    import mpmath

    return mpmath.mpf(value.evalf(20)._to_mpmath(53) if is_sympy(value) else value)
