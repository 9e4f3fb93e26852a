"""The workload of the M/G/1 queue: it falls at rate 1 while positive, and jumps by a service time.

On a polynomial the generator is `-p'(x) + arrival * (E p(x + S) - p(x))`, without the first term at 0.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ...arithmetic.closed_form import factored
from ...arithmetic.exact import Exact
from ...arithmetic.inputs import InputNumber, exactly, nearest_float, object_array, read_number
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...errors import InvalidModelError, MarkovError, NoClosedFormError, UnstableModelError
from ...functions.formula_tracer import symbolic
from ...functions.state_function import FinitelySupported, StateFunction
from ..protocol import Number, Point, Potential, Question, Solver
from .assumptions import Assumptions
from .curves import X
from .matching import match
from .polynomial import Polynomial
from .service import Service, infinite_moment
from .tracing import polynomial_of, read_curve
from .waiting_time import ErlangWait


class Spiked(Polynomial):
    """A polynomial, plus `spike` at 0 alone."""

    def __init__(self, polynomial: Polynomial, spike: Any) -> None:
        super().__init__(polynomial.coefficients)
        self.spike = spike

    def __add__(self, other: Any) -> Polynomial:
        return Spiked(super().__add__(other), self.spike + _spike(other))

    def __mul__(self, other: Any) -> Polynomial:
        at_zero = other[0] if isinstance(other, Polynomial) else other
        spike = self.spike * (at_zero + _spike(other)) + self[0] * _spike(other)
        return Spiked(super().__mul__(other), spike)

    __radd__ = __add__
    __rmul__ = __mul__


def _spike(function: Any) -> Any:
    return function.spike if isinstance(function, Spiked) else 0


def read_reward(function: StateFunction) -> Spiked:
    """In given numbers."""
    if isinstance(function, FinitelySupported):
        return Spiked(Polynomial(), exactly(function.values.get(0, 0)))
    try:
        (piece,) = read_curve(function, sp.S.Zero, sp.oo).pieces
        polynomial = polynomial_of(piece, X)
    except InvalidModelError:
        raise
    except (OverflowError, TypeError, ValueError) as error:
        raise NoClosedFormError(
            f"{function.what.capitalize()} must be a polynomial in the workload, apart from its value at 0. "
            "Write it with +, -, * and whole powers."
        ) from error
    idle = read_number(function.function(0), f"{function.what} at 0")
    rounded = isinstance(idle, float) and math.isclose(idle, nearest_float(polynomial[0]), rel_tol=1e-14)
    return Spiked(polynomial, 0 if rounded else exactly(idle) - polynomial[0])


class WorkloadForms:
    def __init__(self, arrival: InputNumber, service: Service, settings: Settings) -> None:
        self.arrival, self.service, self.known = symbolic(arrival), service, Assumptions()
        self.digits = None if settings.arithmetic == "exact" else settings.digits + GUARD_DIGITS
        self.load = self.arrival * self.moment(1)
        self.known.keep()
        shown = f"{float(self.load):.15g}" if self.digits else self.load
        unstable = UnstableModelError(
            f"The queue is unstable: its load, the arrival rate times the mean service time, is {shown}. "
            "Lower it below 1."
        )
        self.known.require(1 - self.load, unstable)
        self.known.keep()

    @property
    def conditions(self) -> tuple[Any, ...]:
        return self.known.conditions

    def moment(self, order: int) -> sp.Expr:
        if self.service.limit is not None:
            self.known.require(self.service.limit - order, infinite_moment(order))
        value = self.service.moment(order)
        if self.digits is None or value.is_Rational:
            return value
        # As a generator, a number such as exp(0.0685) would have a huge degree.
        return sp.Rational(value.evalf(2 * self.digits))

    def given(self, question: Question) -> Iterable[InputNumber]:
        rewards = [read_reward(function) for function in question.functions]
        numbers = [self.arrival, *(c for reward in rewards for c in (*reward.coefficients, reward.spike))]
        if self.digits is None:  # Otherwise all moments are rational.
            with contextlib.suppress(MarkovError):  # Raised again if the moment is needed.
                for order in range(1, 4 * max([0, *(reward.degree for reward in rewards)]) + 6):
                    numbers.append(self.moment(order))
        self.known.start_question()
        return numbers

    def solver(self, field: Exact) -> Solver:
        return WorkloadSolver(self, field)

    def finish(self, expression: sp.Expr) -> sp.Expr:
        return expression


class _Potential(Potential):
    """Lazy, so that an error names the highest moment that a quantity needs and not the first one missed."""

    def __init__(self, solver: WorkloadSolver, f: Polynomial) -> None:
        self.solver, self.function = solver, f
        self._mean = solver.known.once(lambda: solver.expect(f))
        self._values = solver.known.once(lambda: solver.solve(self))

    mean = property(lambda self: self._mean())
    source = property(lambda self: self.function - self.mean)
    values = property(lambda self: self._values())


class WorkloadSolver(Solver):
    method = "closed form"
    arithmetic: Any

    def __init__(self, forms: WorkloadForms, field: Exact) -> None:
        self._forms, self.arithmetic, self.known = forms, field, forms.known
        self.arrival_rate = field.scalar(forms.arrival)
        self._moments = {0: field.scalar(1)}

    def after_jump(self, p: Polynomial) -> Polynomial:
        """`x -> E p(x + S)`, for `p` without a spike."""
        self._need(p.degree)
        return Polynomial(
            sum(math.comb(n, k) * p[n] * self._moments[n - k] for n in range(k, p.degree + 1))
            for k in range(p.degree + 1)
        )

    def embed(self, function: StateFunction) -> Polynomial:
        reward, scalar = read_reward(function), self.arithmetic.scalar
        return Spiked(reward.map(scalar), scalar(reward.spike))

    def potential(self, f: Polynomial) -> Potential:
        return _Potential(self, f)

    def expect(self, *factors: Any) -> Number:
        return self._match(math.prod(factors, start=Polynomial([self._moments[0]])))[0]

    def solve(self, potential: Potential) -> Polynomial:
        self._need(_lifted(potential.function) + 1)
        values = self._match(potential.function)[1]
        return values - self.expect(values)

    def variation(self, u: Potential, v: Potential) -> Number:
        if (m := _lifted(u.function)) and (n := _lifted(v.function)):
            self._need(m + n)
            return super().variation(u, v)
        return 0 * self.arrival_rate

    def pairing(self, u: Potential, v: Potential) -> Number:
        if (m := _lifted(u.function)) and (n := _lifted(v.function)):
            self._need(max(m + n + 1, n + 2))
            return super().pairing(u, v)
        return 0 * self.arrival_rate

    def increments(self, potential: Potential, step: int) -> Polynomial:
        return self.after_jump(potential.values) - potential.values

    def values_at(self, f: Polynomial, points: Sequence[Point]) -> np.ndarray:
        return object_array(f(self.arithmetic.scalar(x)) + (_spike(f) if x == 0 else 0) for x in points)

    def density(self, point: Point) -> sp.Expr:
        """At 0 the probability of an empty queue, and elsewhere the density."""
        if point == 0 or self._forms.arrival == 0:
            return (1 - self._forms.load) * int(point == 0)
        return self._wait("stationary density").combination(symbolic(point), sp.S.One, 0, None)

    def passage_time(self, source: Point, target: Point) -> sp.Expr:
        """A higher level is reached on the way down, after a jump over it.

        A round trip between `x` and `y` crosses `y` downward `P(W <= y - x) / (1 - load)` times on average,
        and such crossings come at the rate `density(y)`.
        """
        x, y = symbolic(source), symbolic(target)
        falls, slack = _falls(x, y), 1 - self._forms.load
        cases = [((x - y) / slack, falls)]
        if falls != sp.true:
            if self._forms.arrival == 0:
                raise UnstableModelError("Without arrivals the workload never rises. Give a positive rate.")
            crossings = -self._wait("time to a higher level").combination(y, sp.S.Zero, 0, y - x)
            cases.append(((x - y + crossings / self.density(y)) / slack, True))
        return _by_cases(cases)

    def deviation(self, source: Point, target: Point) -> sp.Expr:
        """`density(y)` times the mean time to `y` from the stationary law, less that from `x`."""
        x, y, forms = symbolic(source), symbolic(target), self._forms
        lag = forms.arrival * forms.moment(2) / (2 * (1 - forms.load)) - x
        if y == 0:
            return lag
        wait, falls = self._wait("fundamental matrix"), _falls(x, y)
        cases = [(None, falls)] * (falls != sp.false) + [(y - x, True)] * (falls != sp.true)
        return _by_cases((wait.combination(y, lag, 1, gap) / (1 - forms.load), c) for gap, c in cases)

    def _wait(self, what: str) -> ErlangWait:
        forms = self._forms
        if (phases := forms.service.phases()) is None or forms.arrival == 0:
            raise NoClosedFormError(
                f"The {what} depends on the whole law of the service time, not on a few moments, and is "
                "found only for a positive arrival rate and an exponential or Erlang law. Give such a law, "
                "as in scipy.stats.gamma(2)."
            )
        return ErlangWait(forms.arrival, *phases, forms.digits)

    def _need(self, order: int) -> None:
        """The highest comes first, and each time, as it brings the condition or the error."""
        for k in range(order, 0, -1):
            if k == order or k not in self._moments:
                self._moments[k] = self.arithmetic.scalar(self._forms.moment(k))

    def _match(self, f: Polynomial) -> tuple[Number, Polynomial]:
        def generator(p: Polynomial) -> Polynomial:
            return (self.after_jump(p) - p) * self.arrival_rate - p.derivative()

        self._need(_lifted(f))
        # At 0 the generator lacks the slope, which must therefore make up for the spike.
        found = match(f, generator, [(0, -_spike(f))], _lifted(f), self._moments[0])
        assert found is not None
        return found


def _lifted(f: Polynomial) -> int:
    """The degree of the potential."""
    return f.degree + 1 if f.degree > 0 else int(_spike(f) != 0)


def _by_cases(cases: Iterable[tuple[sp.Expr, Any]]) -> sp.Expr:
    return sp.Piecewise(*((factored(value), holds) for value, holds in cases))


def _falls(x: sp.Expr, y: sp.Expr) -> Any:
    return sp.true if y == 0 else x >= y
