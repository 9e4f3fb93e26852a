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
from ...functions.state_function import FinitelySupported, Identity, StateFunction
from ..events import Channel, ChannelMarks
from ..protocol import Potential, Question, Solver
from .assumptions import Assumptions, LazyPotential, symbolic
from .curves import X
from .engine import ExactProcess
from .headed_polynomial import HeadedPolynomial
from .matching import match
from .polynomial import Coefficient, Polynomial
from .service import Service, infinite_moment
from .tracing import polynomial_of, read_curve
from .waiting_time import PhaseTypeWait

_Potential = Potential[HeadedPolynomial, Coefficient]


def _read_reward(function: StateFunction) -> HeadedPolynomial:
    """In input numbers. Its one exception is at 0."""
    if isinstance(function, FinitelySupported):
        return HeadedPolynomial(Polynomial(), {0: exactly(function.values.get(0, 0))})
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
    return HeadedPolynomial(polynomial, {} if rounded else {0: exactly(idle) - polynomial[0]})


class WorkloadForms(ExactProcess):
    """`orders` are those of the moments that have been asked for."""

    def __init__(self, arrival: InputNumber, service: Service, settings: Settings) -> None:
        self.arrival, self.service, self.known = symbolic(arrival), service, Assumptions()
        self.digits = None if settings.arithmetic == "exact" else settings.digits + GUARD_DIGITS
        self.orders: set[int] = set()
        self._rewards: dict[StateFunction, HeadedPolynomial] = {}
        self.load = self.arrival * self.moment(1)
        self.known.keep()
        shown = f"{float(self.load):.15g}" if self.digits else self.load
        unstable = UnstableModelError(
            f"The queue is unstable: its load, the arrival rate times the mean service time, is {shown}. "
            "Lower it below 1."
        )
        self.known.require(1 - self.load, unstable)
        self.known.keep()

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_rewards": {}}  # A user's function need not pickle.

    def moment(self, order: int) -> sp.Expr:
        if self.service.limit is not None:
            self.known.require(self.service.limit - order, infinite_moment(order))
        value = self.service.moment(order)
        self.orders.add(order)
        if self.digits is None or value.is_Rational:
            return value
        # As an indeterminate, a number such as exp(0.0685) would have a huge degree.
        return sp.Rational(value.evalf(2 * self.digits))

    @property
    def degree(self) -> int:
        """The highest among the rewards of the last question."""
        return max([0, *(reward.polynomial.degree for reward in self._rewards.values())])

    def reward(self, function: StateFunction) -> HeadedPolynomial:
        return self._rewards.get(function) or _read_reward(function)

    def input_numbers(self, question: Question) -> Iterable[InputNumber]:
        self._rewards = {function: self.reward(function) for function in question.functions}
        numbers = [self.arrival, *(number for reward in self._rewards.values() for number in reward.numbers)]
        if self.digits is None:  # Otherwise all moments are rational.
            with contextlib.suppress(MarkovError):  # Raised again if the moment is needed.
                for order in range(1, max(4 * self.degree + 5, question.order * (self.degree + 1)) + 1):
                    numbers.append(self.moment(order))
        self.known.start_question()
        return numbers

    def solver(self, field: Exact) -> WorkloadSolver:
        return WorkloadSolver(self, field)


class WorkloadSolver(Solver[HeadedPolynomial, Coefficient, InputNumber]):
    method = "closed form"
    arithmetic: Exact

    def __init__(self, forms: WorkloadForms, field: Exact) -> None:
        self._forms, self.arithmetic = forms, field
        self._arrival = field.scalar(forms.arrival)
        self._moments = {0: field.scalar(1)}
        self._law: PhaseTypeWait | None = None

    def after_jump(self, p: Polynomial) -> Polynomial:
        """`x -> E p(x + S)`."""
        self._need(p.degree)
        return Polynomial(
            sum(math.comb(n, k) * p[n] * self._moments[n - k] for n in range(k, p.degree + 1))
            for k in range(p.degree + 1)
        )

    def embed(self, function: StateFunction) -> HeadedPolynomial:
        return self._forms.reward(function).over(self.arithmetic)

    def potential(self, f: HeadedPolynomial) -> _Potential:
        """Lazy, so that an error names the highest moment that is needed, not the first one missed."""
        return LazyPotential(self, f, self._forms.known)

    def expect(self, *factors: HeadedPolynomial) -> Coefficient:
        return self._match(math.prod(factors, start=HeadedPolynomial(Polynomial([self._moments[0]]))))[0]

    def solve(self, potential: _Potential) -> HeadedPolynomial:
        self._need(_lifted(potential.function) + 1)
        values = HeadedPolynomial(self._match(potential.function)[1])
        return values - self.expect(values)

    def variation(self, u: _Potential, v: _Potential) -> Coefficient:
        if (m := _lifted(u.function)) and (n := _lifted(v.function)):
            self._need(m + n)
            return super().variation(u, v)
        return 0 * self._arrival

    def pairing(self, u: _Potential, v: _Potential) -> Coefficient:
        if (m := _lifted(u.function)) and (n := _lifted(v.function)):
            self._need(max(m + n + 1, n + 2))
            return super().pairing(u, v)
        return 0 * self._arrival

    def increments(self, potential: _Potential, step: int) -> HeadedPolynomial:
        values = potential.values.polynomial
        return HeadedPolynomial(self.after_jump(values) - values)

    def values_at(self, f: HeadedPolynomial, points: Sequence[InputNumber]) -> np.ndarray:
        scalar, at_zero = self.arithmetic.scalar, f.exceptions.get(0, 0)
        return object_array(f.polynomial(scalar(x)) + (at_zero if x == 0 else 0) for x in points)

    def density(self, point: InputNumber) -> sp.Expr:
        """At 0 the probability of an empty queue, and elsewhere the density."""
        if point == 0 or self._forms.arrival == 0:
            return 1 - self._forms.load if point == 0 else sp.S.Zero
        return self._wait("stationary density").combination(symbolic(point), sp.S.One, 0, None)

    def passage_time(self, source: InputNumber, target: InputNumber) -> sp.Expr:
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

    def deviation(self, source: InputNumber, target: InputNumber) -> sp.Expr:
        """`density(y)` times the mean time to `y` from the stationary law, less that from `x`."""
        x, y, forms = symbolic(source), symbolic(target), self._forms
        lag = forms.arrival * forms.moment(2) / (2 * (1 - forms.load)) - x
        if y == 0:
            return lag
        wait, falls = self._wait("fundamental matrix"), _falls(x, y)
        cases = [] if falls == sp.false else [(None, falls)]
        if falls != sp.true:
            cases.append((y - x, True))
        return _by_cases((wait.combination(y, lag, 1, gap) / (1 - forms.load), c) for gap, c in cases)

    def _wait(self, what: str) -> PhaseTypeWait:
        forms = self._forms
        if (transform := forms.service.transform()) is None or forms.arrival == 0:
            raise NoClosedFormError(
                f"The {what} depends on the whole law of the service time, not on a few moments, and is "
                "found only for a positive arrival rate and an exponential, Erlang or phase-type law. Give "
                "such a law, as in scipy.stats.gamma(2) or PhaseType.fit(law)."
            )
        self._law = self._law or PhaseTypeWait(forms.arrival, forms.load, transform, forms.digits)
        return self._law

    def _need(self, order: int) -> None:
        """The highest comes first, and each time, as it brings the condition or the error."""
        for k in range(order, 0, -1):
            if k == order or k not in self._moments:
                self._moments[k] = self.arithmetic.scalar(self._forms.moment(k))

    def _match(self, f: HeadedPolynomial) -> tuple[Coefficient, Polynomial]:
        def generator(p: Polynomial) -> Polynomial:
            return (self.after_jump(p) - p) * self._arrival - p.derivative()

        self._need(_lifted(f))
        # At 0 the generator lacks the slope, which must therefore make up for the exception.
        found = match(f.polynomial, generator, [(0, -f.exceptions.get(0, 0))], _lifted(f), self._moments[0])
        assert found is not None
        return found


class WorkAfterArrival(ChannelMarks):
    """The weights, times a power of the level just after the jump, which is that customer's whole stay."""

    def __init__(self, weights: dict[Channel, tuple[StateFunction, ...]], power: int) -> None:
        super().__init__(weights)
        self.power, self._level = power, Identity()
        self.functions += (self._level,)

    def __mul__(self, other: ChannelMarks) -> WorkAfterArrival:
        more = other.power if isinstance(other, WorkAfterArrival) else 0
        return WorkAfterArrival(super().__mul__(other).weights, self.power + more)

    __rmul__ = __mul__  # Python prefers this to the `__mul__` of the base class.

    def flow(self, solver: Any, potential: Potential[Any, Any] | None = None, *amounts: Any) -> Any:
        level = solver.embed(self._level).polynomial
        mark = math.prod([level] * (self.power - 1), start=level)
        mean = solver.after_jump(mark)
        if potential is not None:
            values = potential.values.polynomial
            mean = solver.after_jump(mark * values) - mean * values
        weighted: Any = super().flow(solver, None, *amounts)
        return weighted * HeadedPolynomial(mean)


def _lifted(f: HeadedPolynomial) -> int:
    """The degree of the potential."""
    if f.polynomial.degree > 0:
        return f.polynomial.degree + 1
    return 1 if f.exceptions else 0


def _by_cases(cases: Iterable[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    return sp.Piecewise(*((factored(value), holds) for value, holds in cases))


def _falls(x: sp.Expr, y: sp.Expr) -> sp.Basic:
    return sp.true if y == 0 else x >= y
