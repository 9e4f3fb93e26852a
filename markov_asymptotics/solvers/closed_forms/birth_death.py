"""Unbounded birth-death processes whose rates end up constant or linear.

A potential is then a polynomial after a finite head. With linear rates and a reward that has a head,
it also holds a multiple of `T`, the mean passage time to 0, which brings three constants that are not
rational: the total stationary weight, and the mean and variance of `T` under the stationary law.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp

from ...arithmetic.closed_form import factored
from ...arithmetic.exact import Exact
from ...arithmetic.inputs import InputNumber, has_symbols, object_array, sign
from ...arithmetic.settings import Settings
from ...errors import InvalidModelError, NoClosedFormError, UnstableModelError
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import no_horizons
from ..protocol import Potential, Question, Solver
from ..truncation.birth_death import BirthDeathTruncation
from ..truncation.tails import check_rates
from .assumptions import Assumptions, symbolic
from .curves import GIVE_NUMBERS
from .engine import ExactProcess
from .headed_polynomial import HeadedPolynomial
from .polynomial import Coefficient, Polynomial
from .singularities import requirements
from .tracing import MOST_HEAD_STATES, STATE, real_roots

_WEIGHT, _MEAN_PASSAGE, _PASSAGE_VARIANCE = _CONSTANTS = sp.symbols("W T1 T2", cls=sp.Dummy, positive=True)
_MOST_EXPANDED = 3
_Count: TypeAlias = int | sp.Expr
_Potential = Potential[HeadedPolynomial, Coefficient]


class BirthDeathForms(ExactProcess):
    """`size` is the number of states if a birth rate of zero ends the chain; nothing else then applies."""

    def __init__(self, birth: StateFunction, death: StateFunction) -> None:
        self._rates, self.birth = (birth, death), HeadedPolynomial.read(birth)
        self.size = self._where_births_stop(birth.what)
        self._functions: dict[StateFunction, HeadedPolynomial] = {}
        if self.size is not None:
            return
        self.death = HeadedPolynomial.read(death, first_state=1)
        # From this state on, the ratio of neighbouring weights is one rational function.
        self.head = max(self.birth.start, self.death.start - 1)
        for rate, what, first in ((self.birth, birth.what, 0), (self.death, death.what, 1)):
            check_rates(object_array(rate(n) for n in range(first, self.head + 2)), what, first)
        self.linear = max(self.birth.polynomial.degree, self.death.polynomial.degree) == 1
        self._stable, self.known = self._stability(), Assumptions()
        # What follows from stability, or from the rates' being positive, is not listed as a condition.
        rates = self.birth(0), self.death(1), self.birth(self.head), self.death(self.head + 1)
        positive = [*(c.gts - c.lts for c in self._stable), *rates]
        self.known.add(sp.Gt(value, 0, evaluate=False) for value in positive if has_symbols([value]))
        self.known.keep()
        self._restated = self.known.conditions
        self._functions.update({birth: self.birth, death: self.death})

    @property
    def conditions(self) -> tuple[sp.Rel, ...]:
        return (*self._stable, *(c for c in self.known.conditions if c not in self._restated))

    def function(self, function: StateFunction) -> HeadedPolynomial:
        if function not in self._functions:
            self._functions[function] = HeadedPolynomial.read(function)
        return self._functions[function]

    def input_numbers(self, question: Question) -> Iterable[InputNumber]:
        self.known.start_question()
        parts = [self.birth, self.death, *map(self.function, question.functions)]
        numbers = [number for part in parts for number in part.numbers]
        return [*numbers, *_CONSTANTS] if self.linear else numbers

    def solver(self, field: Exact) -> _PolynomialSolver:
        return _PolynomialSolver(self, field)

    def in_floats(self, settings: Settings) -> BirthDeathTruncation:
        if has_symbols([*self.birth.numbers, *self.death.numbers]):
            raise no_horizons("with symbols on an infinite state space", "Give numbers, or use")
        return BirthDeathTruncation(*self._rates, settings)

    def finish(self, expression: sp.Expr) -> sp.Expr:
        needed = expression.free_symbols & set(_CONSTANTS)
        constants = {constant: self._constant(constant) for constant in sorted(needed, key=str)}
        if constants:
            # A divisor that holds a constant is the total weight, or the mean that a ratio divides by.
            self.known.add(requirements(expression, lambda divisor: divisor.has(*_CONSTANTS)))
            for value in constants.values():
                self.known.add(requirements(value))
        return expression.xreplace(constants)

    def tail_series(self) -> tuple[list[sp.Expr], list[sp.Expr], sp.Expr]:
        """`a`, `b` and `z` with `weight(head + k) / weight(head) = z**k Π (a)_k / Π (b)_k`."""
        rates = self.birth.polynomial.map(symbolic), self.death.polynomial.shifted(1).map(symbolic)
        rising, falling = (
            [sp.expand(self.head + rate[0] / rate[1])] if rate.degree else [] for rate in rates
        )
        return rising, falling, rates[0][rates[0].degree] / rates[1][rates[1].degree]

    def _where_births_stop(self, what: str) -> int | None:
        tail = self.birth.polynomial
        falling = tail.degree < 0 or sign(tail[tail.degree]) == -1
        for state in sorted({*range(self.birth.start + 2), *self._states_at_roots()}):
            rate = self.birth(state)
            check_rates(object_array([rate]), what, state)
            if sign(rate) == 0:
                return state + 1
        if falling:
            raise NoClosedFormError(
                f"{what.capitalize()} falls to zero at a state that depends on symbols, or lies beyond "
                f"{MOST_HEAD_STATES:,}. Give that state as a number, or give a capacity."
            )
        return None

    def _states_at_roots(self) -> Iterator[int]:
        """Where the birth rate can vanish or turn negative, whatever its symbols are.

        To try each state in turn would have SymPy seek the sign of thousands of expressions.
        """
        for factor in self._birth_factors:
            if all(coefficient.is_number for coefficient in factor.coeffs()):
                for root in real_roots(Polynomial(factor.all_coeffs()[::-1])):
                    yield from (n for n in (round(root), round(root) + 1) if 0 <= n < MOST_HEAD_STATES)

    @cached_property
    def _birth_factors(self) -> list[sp.Poly]:
        """Those that depend on the state, beyond the head."""
        if self.birth.polynomial.degree < 1:
            return []
        rate = factored(sp.expand(self.birth.polynomial.map(symbolic)(STATE)))
        bases = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(rate) if factor.has(STATE))
        return [sp.Poly(base, STATE, domain="EX") for base in bases]

    def _stability(self) -> tuple[sp.Rel, ...]:
        birth, death = self.birth.polynomial, self.death.polynomial
        if sign(death[death.degree]) == -1:
            raise InvalidModelError(
                "The death rate is negative for large states. A rate must be zero or more."
            )
        degree = max(birth.degree, death.degree)
        up, down = symbolic(birth[degree]), symbolic(death[degree])
        if degree > 0 and (gap := sign(down - up)) != -1 and (degree > 1 or gap == 0):
            raise NoClosedFormError(
                "Closed forms need rates that end up constant, or linear with different slopes. "
                + GIVE_NUMBERS
            )
        if sign(down - up) in (-1, 0):
            if any(_may_vanish(factor) for factor in self._birth_factors):
                raise NoClosedFormError(
                    "Births outpace deaths for large states, but may stop at a state that depends on symbols "
                    f"or lies beyond {MOST_HEAD_STATES:,}. Give that state as a number, or a capacity."
                )
            raise UnstableModelError(
                f"There is no stationary law: for large states the birth rate {_growth(birth)}, and the "
                f"death rate {_growth(death)}. Make deaths outpace births, or give a capacity."
            )
        return () if sign(down - up) == 1 else (sp.Lt(up, down),)

    def _constant(self, constant: sp.Dummy) -> sp.Expr:
        rising, falling, z = self.tail_series()
        if constant == _WEIGHT:
            weights = _weights(self.birth, self.death, self.head + 1, sp.Integer(1))
            return sum(weights[:-1]) + weights[-1] * _summed(sp.hyper([1, *rising], falling, z))
        if self.head or falling != [1]:
            raise NoClosedFormError(
                "With rates that are linear only after a head, no closed form was found beyond the mean. "
                + GIVE_NUMBERS
            )
        # The eigenvalues are the multiples of `gap`, and the k-th eigenfunction at 0 is √weight(k).
        power = 1 if constant == _MEAN_PASSAGE else 2
        gap = symbolic(self.death.polynomial[1] - self.birth.polynomial[1])
        first = symbolic(self.birth(0)) / symbolic(self.death(1))
        return (
            first
            / gap**power
            * sp.hyper([*(a + 1 for a in rising), *[1] * (power + 1)], [2] * (power + 1), z)
        )


class _PolynomialSolver(Solver[HeadedPolynomial, Coefficient, _Count]):
    method = "polynomial potential"
    arithmetic: Exact
    reversible = True

    def __init__(self, forms: BirthDeathForms, field: Exact) -> None:
        self._forms, self.arithmetic = forms, field
        self._birth, self._death = forms.birth.over(field), forms.death.over(field)
        self._zero, self._one = field.scalar(0), field.scalar(1)
        self._known_weights = _weights(self._birth, self._death, forms.head + 2, self._one)
        self._lowest = next(n for n, weight in enumerate(self._known_weights) if weight != 0)

    def embed(self, function: StateFunction) -> HeadedPolynomial:
        return self._forms.function(function).over(self.arithmetic)

    def expect(self, *factors: HeadedPolynomial) -> Coefficient:
        u, *others = sorted(factors, key=lambda f: f.passage == 0)
        v = functools.reduce(operator.mul, others) if others else HeadedPolynomial(Polynomial([self._one]))
        value = self._weighted_sum(u.regular * v.regular) / self._total_weight
        for f, g in ((u, v), (v, u)):
            if f.passage != 0:
                value += f.passage * self._expect_with_passage(g.regular)
        if v.passage != 0:
            mean, variance = map(self.arithmetic.scalar, (_MEAN_PASSAGE, _PASSAGE_VARIANCE))
            value += u.passage * v.passage * (mean * mean + variance)
        return value

    def solve(self, potential: _Potential) -> HeadedPolynomial:
        h = potential.source
        if h.passage != 0:
            raise NoClosedFormError(f"No closed form was found for this reward. {GIVE_NUMBERS}")
        slope, rest = h.polynomial.preimage(self._net_rate, int(self._forms.linear))
        tail, _ = (-slope).preimage(lambda p: p.shifted(1) - p, -1)
        last = max(h.start, self._forms.head + 1) - 1
        steps = self._climb(lambda n: -h(n), last)
        exceptions, value = {}, tail(last)
        for n in reversed(range(last)):
            value -= steps[n] - (rest[0] * self._descent(n) if rest[0] != 0 else 0)
            exceptions[n] = value - tail(n)
        return self.centre(HeadedPolynomial(tail, exceptions, rest[0]))[1]

    def increments(self, potential: _Potential, step: int) -> HeadedPolynomial:
        b = potential.values
        if b.passage != 0:
            raise NoClosedFormError(
                f"No closed form was found for these events and this reward. {GIVE_NUMBERS}"
            )
        exceptions = {n - step: excess for n, excess in b.exceptions.items() if n >= step}
        return HeadedPolynomial(b.polynomial.shifted(step), exceptions) - b

    def values_at(self, f: HeadedPolynomial, points: Sequence[_Count]) -> np.ndarray:
        def value(n: _Count) -> Coefficient:
            if not has_symbols([n]):
                return self._zero + f(n) + (f.passage * self.passage_time(n, 0) if f.passage != 0 else 0)
            if f.exceptions or f.passage != 0:
                raise _needs_a_number()
            return f.polynomial(self.arithmetic.scalar(n))

        return object_array(map(value, points))

    def density(self, point: _Count) -> sp.Expr:
        if not has_symbols([point]):
            return self._weight(point) / self._total_weight
        if self._forms.head:
            raise _needs_a_number()
        rising, falling, z = self._forms.tail_series()
        ratio = sp.Mul(*(sp.rf(a, point) for a in rising)) / sp.Mul(*(sp.rf(b, point) for b in falling))
        return z**point * ratio / self.arithmetic.to_output(self._total_weight)

    def deviation(self, source: _Count, target: _Count) -> Coefficient:
        if has_symbols([target]):
            raise _needs_a_number()
        indicator = HeadedPolynomial(Polynomial(), {target: self._one})
        return self.values_at(self.potential(indicator).values, [source])[0]

    def passage_time(self, source: _Count, target: _Count) -> sp.Expr:
        """Whitt (1992), eqs. 10 and 11."""
        if has_symbols([source, target]):
            raise _needs_a_number()
        if source <= target:
            return sum(self._climb(lambda n: 1, target)[source:], self._zero)
        return sp.oo if target < self._lowest else sum(map(self._descent, range(target, source)))

    def _climb(self, source: Callable[[int], Coefficient], stop: int) -> list[Coefficient]:
        """The steps `d` below `stop` that solve `birth(n) d[n] - death(n) d[n - 1] = source(n)`."""
        steps = [self._zero]
        for n in range(stop):
            steps.append((self._death(n) * steps[-1] + source(n)) / self._birth(n))
        return steps[1:]

    def _descent(self, n: int) -> Coefficient:
        """The mean time from `n + 1` to `n`."""
        if self._weight(n) == 0:
            raise NoClosedFormError(f"No closed form was found with transient states. {GIVE_NUMBERS}")
        return (self._total_weight - sum(self._known_weights[: n + 1])) / (self._birth(n) * self._weight(n))

    def _net_rate(self, step: Polynomial) -> Polynomial:
        """The generator, beyond the head, on a function with these steps."""
        return self._birth.polynomial * step - self._death.polynomial * step.shifted(-1)

    def _weight(self, n: int) -> Coefficient:
        weights = self._known_weights
        for k in range(len(weights), n + 1):
            weights.append(weights[-1] * self._birth(k - 1) / self._death(k))
        return weights[n]

    @cached_property
    def _total_weight(self) -> Coefficient:
        if self._forms.linear:
            return self.arithmetic.scalar(_WEIGHT)
        return self._weighted_sum(HeadedPolynomial(Polynomial([self._one])))

    def _weighted_sum(self, f: HeadedPolynomial) -> Coefficient:
        # Beyond the head, the part of the polynomial that is a net rate telescopes.
        head = self._forms.head
        step, rest = f.polynomial.preimage(self._net_rate, int(self._forms.linear))
        total = -self._weight(head) * self._death.polynomial(head) * step(head - 1)
        total += sum(self._weight(n) * (f.polynomial(n) - rest[0]) for n in range(head))
        total += sum(self._weight(n) * excess for n, excess in f.exceptions.items())
        return total + rest[0] * self._total_weight if rest[0] != 0 else total

    def _expect_with_passage(self, f: HeadedPolynomial) -> Coefficient:
        # Since -QT is 1 except at 0, the covariance of f and T is minus the potential of f at 0.
        mean_passage = self.arithmetic.scalar(_MEAN_PASSAGE)
        potential = self.potential(f)
        constant = potential.source.polynomial.degree < 0 and not potential.source.exceptions
        return potential.mean * mean_passage - (0 if constant else potential.values(0))


def _weights(
    birth: HeadedPolynomial, death: HeadedPolynomial, count: int, one: Coefficient
) -> list[Coefficient]:
    """Proportional to the stationary law, which is 0 below the last state that nothing leaves downward."""
    weights = [one]
    for n in range(1, count):
        weights = (
            [0 * one] * n + [one] if death(n) == 0 else [*weights, weights[-1] * birth(n - 1) / death(n)]
        )
    return weights


def _summed(series: sp.hyper) -> sp.Expr:
    """In elementary functions, if that loses nothing.

    With symbols for parameters, such a form fails where they are whole numbers. With large parameters it is
    a difference of nearly equal terms, which floats cannot evaluate.
    """
    parameters = [*series.ap, *series.bq]
    small = all(p.is_Rational and (abs(p) <= _MOST_EXPANDED or series.is_number) for p in parameters)
    if series.bq and not small:
        return series
    expanded = sp.hyperexpand(series)
    return series if expanded.has(sp.exp_polar, sp.Piecewise, sp.meijerg, sp.lowergamma, sp.I) else expanded


def _may_vanish(factor: sp.Poly) -> bool:
    """At a state that `_states_at_roots` does not list."""
    return len({sign(c) for c in factor.shift(MOST_HEAD_STATES).coeffs()}) > 1 or sign(factor.LC()) is None


def _growth(rate: Polynomial) -> str:
    if rate.degree < 1:
        return f"is {rate[0]}"
    return f"grows as {rate[rate.degree] * sp.Symbol('n') ** rate.degree}"


def _needs_a_number() -> NoClosedFormError:
    return NoClosedFormError("No one formula was found for every state. Give the state as a whole number.")
