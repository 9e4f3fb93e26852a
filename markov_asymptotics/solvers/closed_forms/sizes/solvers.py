"""Poisson's equation on pieces, through the steps `d(n) = b(n + 1) - b(n)` of the potential.

They solve `birth(n) d(n) - death(n) d(n - 1) = -h(n)`, from state 0 upward.
"""

from __future__ import annotations

import functools
import operator
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ....arithmetic.exact import Exact
from ....arithmetic.inputs import object_array
from ....functions.state_function import StateFunction
from ....runtime.global_state import cached_property
from ...protocol import Potential, Solver
from ..assumptions import symbolic
from ..polynomial import Coefficient, Polynomial
from ..tracing import STATE, polynomial_of
from .order import slopes
from .pieces import Line, PiecewiseSum, Terms, add
from .reading import Formulas, no_formula

_Potential = Potential[PiecewiseSum, Coefficient]
_ZERO = sp.S.Zero


class RatesFrom(NamedTuple):
    """The rates from a state on. They are `single` if they hold in that state only."""

    start: sp.Expr
    birth: sp.Expr
    death: sp.Expr
    single: bool


class PieceSolver(Solver[PiecewiseSum, Coefficient, sp.Expr]):
    arithmetic: Exact
    reversible = True

    def __init__(self, line: Line, formulas: Mapping[StateFunction, Formulas]) -> None:
        self.arithmetic, self._line, self._formulas = line.field, line, formulas
        self._one = self._pieces([(_ZERO, sp.S.One)])

    @abstractmethod
    def _steps(self, source: PiecewiseSum) -> PiecewiseSum:
        """`d` with `birth(n) d(n) - death(n) d(n - 1) = source(n)`. Each piece holds one state lower too."""

    def embed(self, function: StateFunction) -> PiecewiseSum:
        return self._pieces(self._formulas[function])

    def slope(self, potential: _Potential) -> PiecewiseSum:
        return self._steps(-potential.source)

    def solve(self, potential: _Potential) -> PiecewiseSum:
        return self.centre(self._added_up(potential.slope))[1]

    def increments(self, potential: _Potential, step: int) -> PiecewiseSum:
        return potential.slope if step > 0 else -potential.slope.before()

    def values_at(self, f: PiecewiseSum, points: Sequence[sp.Expr]) -> np.ndarray:
        return object_array(f(symbolic(point)) for point in points)

    def density(self, point: sp.Expr) -> Coefficient:
        return self.expect(self._indicator(point))

    def deviation(self, source: sp.Expr, target: sp.Expr) -> Coefficient:
        return self.potential(self._indicator(target)).values(symbolic(source))

    def passage_time(self, source: sp.Expr, target: sp.Expr) -> Coefficient:
        """Whitt (1992), eqs. 10 and 11."""
        source, target, rate = symbolic(source), symbolic(target), self._one
        if not self._line.order.precedes(source, target):
            rate -= self._indicator(_ZERO) * (1 / self.expect(self._indicator(_ZERO)))
        times = self._added_up(self._steps(rate))
        return times(target) - times(source)

    def _pieces(self, formulas: Formulas) -> PiecewiseSum:
        return PiecewiseSum(
            self._line, [(start, (self._polynomial(formula),)) for start, formula in formulas]
        )

    def _polynomial(self, formula: sp.Expr) -> Polynomial:
        return polynomial_of(formula, STATE).map(self.arithmetic.scalar)

    def _indicator(self, point: sp.Expr) -> PiecewiseSum:
        return self._pieces([(_ZERO, _ZERO), (symbolic(point), sp.S.One), (symbolic(point) + 1, _ZERO)])

    def _added_up(self, steps: PiecewiseSum) -> PiecewiseSum:
        """The sum of the steps below each state."""
        pieces, total = [], self.arithmetic.scalar(0)
        for start, stop, terms in steps:
            pieces.append((start, self._recur(terms, 0, start, total)))
            if stop is not None:
                total = self._line.value(pieces[-1][1], stop - 1)
        return PiecewiseSum(self._line, pieces) - steps

    def _recur(self, source: Terms, power: int, start: sp.Expr, before: Coefficient) -> Terms:
        """`x` with `x(n) - x(n - 1) / ratio**power = source(n)` and `x(start - 1) = before`.

        Each term has a solution of its own form, whose coefficients follow from the highest down.
        """
        line, found = self._line, []
        for j, term in enumerate(source):
            factor = line.ratio ** (j - power)
            difference = functools.partial(_difference, self.arithmetic.scalar(1), factor)
            found.append(term.preimage(difference, -1 if factor == 1 else 0)[0])
        rest = before - line.value(tuple(found), start - 1)
        if power == 0 or line.ratio == 1:
            return add(tuple(found), (Polynomial([rest]),))
        return add(tuple(found), (Polynomial(), Polynomial([rest * line.power(start - 1)])))


class GeometricSolver(PieceSolver):
    """The rates are constant but for single states, and the stationary law is geometric between those."""

    method = "polynomial and geometric potential"

    def __init__(
        self, line: Line, formulas: Mapping[StateFunction, Formulas], rates: Sequence[RatesFrom]
    ) -> None:
        super().__init__(line, formulas)
        self._rates = rates

    def expect(self, *factors: PiecewiseSum) -> Coefficient:
        return self._weighted_sum(functools.reduce(operator.mul, factors)) / self._total_weight

    @cached_property
    def _total_weight(self) -> Coefficient:
        return self._weighted_sum(self._one)

    def _weighted_sum(self, f: PiecewiseSum) -> Coefficient:
        """Up to a factor. The sum of `weight * f` up to `n` is `weight(n) birth(n) d(n)`."""
        last, stop = self._steps(f).pieces[-1][1], self._line.stop
        if stop is not None:
            return self._line.value(last, stop - 1)
        return last[1][0] if len(last) > 1 else self.arithmetic.scalar(0)

    def _steps(self, source: PiecewiseSum) -> PiecewiseSum:
        line, scalar = self._line, self.arithmetic.scalar
        pieces: list[tuple[sp.Expr, Terms]] = []
        step, ends = scalar(0), [*(rates.start for rates in self._rates[1:]), line.stop]
        for rates, end in zip(self._rates, ends, strict=True):
            birth, death = scalar(rates.birth), scalar(rates.death)
            if rates.single:  # The line through this step and the one before.
                rise = (source(rates.start) + death * step) / birth - step
                step += rise
                pieces.append((rates.start, (Polynomial([step - rise * scalar(rates.start), rise]),)))
                continue
            for start, stop, terms in source.between(rates.start, end):
                pieces.append((start, self._recur(tuple(t * (1 / birth) for t in terms), 1, start, step)))
                if stop is not None:
                    step = line.value(pieces[-1][1], stop - 1)
        return PiecewiseSum(line, pieces)


class PopulationSolver(PieceSolver):
    """Births `(N - n)(a + c n)` and deaths `n (b + c (N - n))`, which keep the degree of a polynomial.

    `masses` stand for the stationary law in the states where a function leaves its polynomial.
    """

    method = "polynomial potential"

    def __init__(
        self,
        line: Line,
        formulas: Mapping[StateFunction, Formulas],
        rates: RatesFrom,
        population: sp.Expr,
        masses: Mapping[sp.Expr, sp.Expr],
    ) -> None:
        super().__init__(line, formulas)
        self._birth, self._death = self._polynomial(rates.birth), self._polynomial(rates.death)
        self._rates, self._population, self._masses = rates, population, masses

    def expect(self, *factors: PiecewiseSum) -> Coefficient:
        polynomial, excess = self._split(functools.reduce(operator.mul, factors))
        if not excess.keys() <= self._masses.keys():
            raise _no_polynomial()
        scalar = self.arithmetic.scalar
        return sum((x * scalar(self._masses[n]) for n, x in excess.items()), self._reduce(polynomial)[1])

    def _steps(self, source: PiecewiseSum) -> PiecewiseSum:
        polynomial, excess = self._split(source)
        steps, mean = self._reduce(polynomial)
        if excess or mean != 0:
            raise _no_polynomial()
        return PiecewiseSum(self._line, [(_ZERO, (steps,))])

    def _split(self, f: PiecewiseSum) -> tuple[Polynomial, dict[sp.Expr, Coefficient]]:
        """One polynomial, and by how much the function exceeds it in some single states."""
        first, *others = (terms[0] for start, stop, terms in f if not (stop - start).is_Integer)
        if any((other - first).degree >= 0 for other in others):
            raise _no_polynomial()
        excess = {
            start + k: (terms[0] - first)(self.arithmetic.scalar(start + k))
            for start, stop, terms in f
            if (stop - start).is_Integer
            for k in range(stop - start)
        }
        return first, {state: x for state, x in excess.items() if x != 0}

    def _reduce(self, f: Polynomial) -> tuple[Polynomial, Coefficient]:
        """Steps on which the generator gives `f` less a constant, and that constant, which is its mean."""
        order, population = self._line.order, self._population
        (size, multiple), *_ = slopes(population).items()
        birth, death = (polynomial_of(rate, STATE) for rate in (self._rates.birth, self._rates.death))
        for power in range(f.degree):
            # This divisor is an eigenvalue, and so not zero, if the population exceeds the power.
            divisor = symbolic(birth[1] - death[1] + power * death[2])
            for count in range(power + 1):
                there = sp.cancel(divisor.subs(size, size + (count - population) / multiple))
                if there == 0 or there.has(sp.nan, sp.zoo):
                    order.assume(population - count - 1)
        steps, rest = f.preimage(lambda step: self._birth * step - self._death * step.shifted(-1), 1)
        return steps, self.arithmetic.scalar(rest[0])


def polya_law(rates: RatesFrom, population: sp.Expr, state: sp.Expr) -> sp.Expr:
    """The stationary law of a `PopulationSolver`, which is binomial if `c` is 0."""
    a = sp.factor(rates.birth.xreplace({STATE: 0}) / population)
    b = sp.factor(rates.death.xreplace({STATE: population}) / population)
    c, rest = -symbolic(polynomial_of(rates.birth, STATE)[2]), population - state
    ways = 1 if state == 0 or rest == 0 else sp.binomial(population, state)
    if c == 0:
        return ways * sp.factor(a / (a + b)) ** state * sp.factor(b / (a + b)) ** rest
    a, b = sp.factor(a / c), sp.factor(b / c)
    return ways * sp.rf(a, state) * sp.rf(b, rest) / sp.rf(sp.factor(a + b), population)


def _difference(one: Coefficient, factor: Coefficient, x: Polynomial) -> Polynomial:
    return x * one - x.shifted(-1) * factor


def _no_polynomial() -> Exception:
    return no_formula("the rates depend on the state, and this quantity has no polynomial potential")
