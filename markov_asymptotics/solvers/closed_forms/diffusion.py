"""Diffusions in closed form: a polynomial potential where there is one, and else Whitt's (1992) integrals."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import sympy as sp

from ...arithmetic.closed_form import factored
from ...arithmetic.exact import Exact
from ...arithmetic.inputs import InputNumber, object_array
from ...arithmetic.system import Arithmetic
from ...errors import InvalidModelError, NoClosedFormError
from ...functions.state_function import StateFunction
from ..protocol import Potential, Question, Solver
from . import integrals
from .assumptions import Assumptions, LazyPotential, symbolic
from .boundaries import End, check_coefficients, oriented, reciprocal_scale
from .curves import Curve, X
from .engine import ExactProcess
from .matching import match
from .polynomial import Polynomial
from .singularities import regular_form, requirements, transcendental_parts
from .tracing import read_curve


class DiffusionForms(ExactProcess):
    """An end that is None is infinite."""

    def __init__(
        self,
        drift: StateFunction,
        variance: StateFunction,
        lower: InputNumber | None,
        upper: InputNumber | None,
    ) -> None:
        self.known = known = Assumptions()
        self.domain = (
            -sp.oo if lower is None else symbolic(lower),
            sp.oo if upper is None else symbolic(upper),
        )
        if lower is not None and upper is not None:
            empty = InvalidModelError(
                f"The domain from {lower} to {upper} is empty. Give the lower end first."
            )
            known.require(self.domain[1] - self.domain[0], empty)
            known.keep()
        self._given_parts: set[sp.Expr] = set()
        self.drift, self.variance = self.read(drift), self.read(variance)
        check_coefficients(self.drift, self.variance, known)
        self.ends = [End(self.drift, self.variance, side, known) for side in (-1, 1)]
        known.keep()

    def read(self, function: StateFunction) -> Curve:
        curve = read_curve(function, *self.domain)
        self._given_parts |= transcendental_parts(sp.Tuple(*curve.pieces))
        return curve

    def input_numbers(self, question: Question) -> Iterable[InputNumber]:
        """The solver works in expressions, and makes a field of its own for each match."""
        self.known.start_question()
        return ()

    def solver(self, field: Exact) -> CurveSolver:
        return CurveSolver(self)

    def finish(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_rational_function():
            return expression
        expression = regular_form(expression, self.conditions)
        self.known.add(requirements(expression, self._is_total_speed))
        return expression

    def _is_total_speed(self, divisor: sp.Expr) -> bool:
        """The one integral that is divided by. It is positive wherever its own formula holds."""
        return not transcendental_parts(divisor) <= self._given_parts


class _Expressions(Arithmetic):
    """SymPy's expressions as an arithmetic."""

    name = "exact"

    def scalar(self, given: InputNumber) -> sp.Expr:
        return symbolic(given)


class _WithSlope(LazyPotential[Curve, sp.Expr]):
    """The slope needs fewer moments than the values, whose mean must be found."""

    def __init__(self, solver: CurveSolver, f: Curve) -> None:
        super().__init__(solver, f, solver.known)
        self._slope = solver.known.once(lambda: solver.slope(self))

    slope = property(lambda self: self._slope())


class CurveSolver(Solver[Curve, sp.Expr, InputNumber]):
    method = "closed form"
    arithmetic = _Expressions()
    reversible = True

    def __init__(self, forms: DiffusionForms) -> None:
        self.known = known = forms.known
        self._drift, self._variance, self.ends = forms.drift, forms.variance, forms.ends
        self._domain, self._standing, self._read = forms.domain, forms.conditions, forms.read
        self.weight = known.once(lambda: reciprocal_scale(self._drift, self._variance, known))
        self.speed = known.once(lambda: 2 * self.weight() / oriented(self._variance, known))
        self.speed_mass = known.once(self._total_speed)
        # Where the variance vanishes, only a series leaves the passage time free of terms that diverge.
        singular = self.ends[0].finite and not self.ends[0].reflects
        self._below = known.once(lambda: integrals.from_below(self.speed(), known, singular))
        self._above = known.once(lambda: integrals.from_above(self.speed(), known))

    def embed(self, function: StateFunction) -> Curve:
        return self._read(function)

    def potential(self, f: Curve) -> _WithSlope:
        return _WithSlope(self, f)

    def expect(self, *factors: Curve) -> sp.Expr:
        product = math.prod(factors, start=Curve(self._domain, [sp.S.One]))
        if matched := self._match(product):
            return matched[0]
        return factored(integrals.total(product * self.speed(), self.known) / self.speed_mass())

    def slope(self, potential: Potential[Curve, sp.Expr]) -> Curve:
        """The inner integral of eq. 48, times the scale density."""
        if matched := self._match(potential.function):
            return matched[1]
        flow = potential.source * self.speed()
        pieces = list(integrals.from_below(flow, self.known).pieces)
        if not self.ends[1].finite:  # From this side, no constant has to cancel against a growing scale.
            pieces[-1] = -integrals.from_above(flow, self.known).pieces[-1]
        return -Curve(flow.knots, pieces) / self.weight()

    def solve(self, potential: Potential[Curve, sp.Expr]) -> Curve:
        values = integrals.primitive(potential.slope, self.known)
        return values - self.expect(values)

    def variation(self, u: Potential[Curve, sp.Expr], v: Potential[Curve, sp.Expr]) -> sp.Expr:
        return self.expect(self._variance, u.slope, v.slope)

    def values_at(self, f: Curve, points: Sequence[InputNumber]) -> np.ndarray:
        for point in points:
            self.at_end(point, End.require_leavable)
        return object_array(f.at(symbolic(point)) for point in points)

    def density(self, point: InputNumber) -> sp.Expr:
        """Eq. 39."""
        return self.speed().at(symbolic(point)) / self.speed_mass()

    def passage_time(self, source: InputNumber, target: InputNumber) -> sp.Expr:
        """Eq. 43."""
        x, y = symbolic(source), symbolic(target)
        if x == y:
            return sp.S.Zero
        self.at_end(x, End.require_leavable)
        self.at_end(y, End.require_reachable)
        lower, upper = self._domain
        rises = sp.true if x == lower or y == upper else sp.false if x == upper or y == lower else x < y
        cases = []
        if rises != sp.false:
            cases.append((integrals.convergent(self._below() / self.weight(), x, y, self.known), rises))
        if rises != sp.true:
            cases.append((integrals.convergent(self._above() / self.weight(), y, x, self.known), True))
        return sp.Piecewise(*((factored(time), holds) for time, holds in cases))

    def deviation(self, source: InputNumber, target: InputNumber) -> sp.Expr:
        """Eqs. 46 and 47, with the order of integration changed in the second."""
        for end in self.ends:
            end.require_finite_return()
        y, (lower, upper) = symbolic(target), self._domain
        passage = self.passage_time(source, target)
        self.at_end(y, End.require_reachable)
        spans = ((self._below(), lower, y), (self._above(), y, upper))
        parts = (integrals.convergent(m * m / self.weight(), a, b, self.known) for m, a, b in spans)
        settled, density = sum(parts) / self.speed_mass(), self.density(y)
        cases = passage.args if isinstance(passage, sp.Piecewise) else [(passage, True)]
        return sp.Piecewise(*((factored(density * (settled - time)), holds) for time, holds in cases))

    def _total_speed(self) -> sp.Expr:
        mass = factored(integrals.convergent(self.speed(), *self._domain, self.known))
        self.known.add(requirements(regular_form(mass, self._standing)))
        return mass

    def at_end(self, point: InputNumber, check: Callable[[End], None]) -> None:
        for end in self.ends:
            if end.position == symbolic(point):
                check(end)

    def _match(self, f: Curve) -> tuple[sp.Expr, Curve] | None:
        """The mean and the slope of the potential, if that is a polynomial."""
        given = [curve.coefficients() for curve in (f, self._drift, self._variance)]
        walls = [end.position for end in self.ends if end.reflects]
        field = Exact.covering([*walls, *(c for part in given for c in part or ())])
        reward, drift, variance = (Polynomial(map(field.scalar, part or ())) for part in given)
        if given[0] is None:
            return None
        for end in self.ends:
            end.require_moment(max(reward.degree, 0))
        if reward.degree < 1:
            return given[0][0], f * 0
        if None in given:
            return None

        def generator(p: Polynomial) -> Polynomial:
            return drift * p.derivative() + variance * p.derivative().derivative() * (field.scalar(1) / 2)

        flat = [(field.scalar(wall), 0) for wall in walls]
        if found := match(reward, generator, flat, reward.degree + 2, field.scalar(1)):
            with contextlib.suppress(NoClosedFormError):
                for end in self.ends:
                    end.require_no_flux(found[1].degree)
                mean, *slope = map(field.to_output, (found[0], *found[1].derivative().coefficients))
                return mean, Curve(self._domain, [sp.Add(*(c * X**k for k, c in enumerate(slope)))])
        return None
