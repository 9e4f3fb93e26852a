"""The generator applied to a function where the states are not listed, which needs no solver."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from ..arguments import State
from ..arithmetic.inputs import InputNumber, as_sympy, exactly, has_symbols, nearest_float, read_number
from ..arithmetic.outputs import calculate
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, NoClosedFormError
from ..functions.inspection import sizes_in
from ..functions.state_function import StateFunction
from ..functions.tabulate import failure, tabulate
from ..functions.tracer import Operation, Tracer, call, map_parts, parts_of
from ..runtime.deadline import deadline
from ..solvers.events import ChannelMarks
from .diffusion_dynamics import DiffusionDynamics
from .dynamics import Dynamics
from .lattice.dynamics import LatticeDynamics
from .spaces import IntervalSpace, StateSpace

if TYPE_CHECKING:
    import sympy as sp

    from ..solvers.closed_forms.service import Service

_SECONDS = 30

# Each is called with a way to evaluate a function in a state, and with the state.
Terms = Sequence[Callable[[Operation, State], Any]]


@dataclass(frozen=True, repr=False, eq=False)
class AppliedGenerator:
    """`Qf`, as a function of a state that is given in numbers or in symbols."""

    terms: Terms
    space: StateSpace
    settings: Settings
    label: Operation  # From a point to the state that users' functions take.
    has_sizes: bool  # Whether the state may be compared with a symbol.
    _formulas: dict[State, sp.Expr] = field(default_factory=dict)

    def __call__(self, state: State) -> Any:
        if any(isinstance(part, Tracer) for part in parts_of(state)):
            return _total(self.terms, operator.call, state)
        state = self.label(self.space.locate(state))
        if self.has_sizes or has_symbols(parts_of(state)):
            if state not in self._formulas:  # An average watches its reward in the same states many times.
                self._formulas[state] = self._formula(state)
            return self._formulas[state]
        if self.settings.arithmetic == "float":
            (value,) = tabulate(partial(_total, self.terms, operator.call), [state], "a rate or f").tolist()
            return value if has_symbols([value]) else nearest_float(value)
        value = _total(self.terms, partial(_unrounded, self.settings), state)
        return calculate(lambda _, x: x, [value], self.settings)

    def _formula(self, state: State) -> sp.Expr:
        import sympy as sp

        from ..functions.pieces import piecewise

        kind = {"real": True} if self.space.continuous else {"integer": True, "nonnegative": True}
        names = {x: sp.Dummy(**kind) for x in parts_of(state) if has_symbols([x])}
        ranges = (
            dict.fromkeys(names.values(), sp.Interval(*_ends(self.space))) if self.space.continuous else {}
        )
        general = map_parts(lambda x: names.get(x, as_sympy(exactly(x))), state)
        # With several variables, the cases of all terms together would multiply.
        groups = [[term] for term in self.terms] if len(names) > 1 else [self.terms]
        try:
            with deadline(_SECONDS):
                total = sp.Add(
                    *(
                        sp.piecewise_fold(piecewise(partial(_total, x, operator.call), general, ranges))
                        for x in groups
                    )
                )
                return total.xreplace({dummy: x for x, dummy in names.items()})
        except Exception as error:  # The user's function may fail in any way on a tracer.
            raise NoClosedFormError(
                f"Qf has no formula in state {state!r:.80}: reading f and the rates fails with "
                f"{failure(error)}. Write them with arithmetic and comparisons, or give numbers."
            ) from error


def applied(dynamics: Dynamics, f: StateFunction, terms: Terms | None = None) -> AppliedGenerator:
    """A process that neither diffuses nor moves in channels brings its own `terms`."""
    label: Operation = operator.pos
    if isinstance(dynamics, DiffusionDynamics):
        _, slope, bend = _derivatives(f, _ends(dynamics.space), order=2)
        pairs = (dynamics.drift, slope), (dynamics.variance, bend / 2)
        terms = [partial(_product, (x.function, _callable(y))) for x, y in pairs if y != 0]
    elif isinstance(dynamics, LatticeDynamics):
        frame, label = dynamics.moves.frame, dynamics.moves.frame.state
        terms = [
            partial(_jump, f.function, [partial(frame.rate, move)], partial(frame.target, move))
            for move in dynamics.moves.moves
        ]
    elif terms is None:
        marks = dynamics.events and dynamics.events.every()
        assert isinstance(marks, ChannelMarks)
        terms = [  # A channel's last factor says whether the step can be made.
            partial(_jump, f.function, [x.function for x in c.rates[::-1]], partial(operator.add, c.step))
            for c in marks.weights
            if c.step
        ]
    has_sizes = any(sizes_in(partial(_total, terms)))
    return AppliedGenerator(terms, dynamics.space, dynamics.settings, label, has_sizes)


def workload_terms(f: StateFunction, arrival: InputNumber, service: Service) -> Terms:
    """`E f(x + S)` is a Taylor series in the moments, which ends as `f` is a polynomial."""
    import sympy as sp

    from ..solvers.closed_forms.curves import X
    from ..solvers.closed_forms.service import infinite_moment

    form, slope = _derivatives(f, [sp.S.Zero, sp.oo], order=1)
    at_zero = as_sympy(exactly(read_number(f.function(0), "f at 0"))) - form.subs(X, 0)
    if not form.is_polynomial(X) or at_zero.evalf(chop=1e-14) != 0:
        raise NoClosedFormError(
            "On the workload, f must be one polynomial. Write it with +, -, * and whole powers."
        )
    degree = max(sp.degree(form, X), 0)
    if service.limit is not None and (service.limit - degree).is_nonpositive:
        raise infinite_moment(degree)
    jump = sum(form.diff(X, k) * service.moment(k) / sp.factorial(k) for k in range(1, degree + 1))
    rise = as_sympy(exactly(arrival)) * jump
    return [partial(_product, [_callable(sp.Piecewise((rise - slope, X > 0), (rise, True)))])]


def _ends(space: StateSpace) -> list[sp.Expr]:
    import sympy as sp

    assert isinstance(space, IntervalSpace)
    return [sp.S(end if abs(end) == math.inf else exactly(end)) for end in space.states.ends]


def _derivatives(f: StateFunction, ends: Sequence[sp.Expr], order: int) -> list[sp.Expr]:
    """`f` and its derivatives up to this order, of which only the last may jump."""
    import sympy as sp

    from ..solvers.closed_forms.curves import X, limit_at
    from ..solvers.closed_forms.tracing import read_curve

    try:
        curves = [read_curve(f, *ends)]
    except NoClosedFormError as error:
        raise NoClosedFormError(
            "The derivatives of f are not known, as it could not be read as a formula. Write it with "
            "arithmetic, comparisons and the elementary functions of math, NumPy or SymPy."
        ) from error
    for name in ("f", "The slope of f")[:order]:
        curve = curves[-1]
        for knot, left, right in zip(curve.knots[1:], curve.pieces, curve.pieces[1:], strict=False):
            jump = sp.simplify(limit_at(left, knot, "-") - limit_at(right, knot, "+"))
            # Only a term with a number of many digits, such as 0.1**2, can have been rounded.
            terms = (term.subs(X, knot) for piece in (left, right) for term in sp.Add.make_args(piece))
            size = sum(abs(t) for t in terms if any(x.q > 1 and x.p**2 > 1e24 for x in t.atoms(sp.Rational)))
            if jump != 0 and not (size and (sp.simplify(abs(jump) / size) - 1e-14).is_negative):
                raise InvalidModelError(f"{name} jumps at {knot}, so Qf is no function there. Smooth it out.")
        curves.append(curve.map(lambda piece: piece.diff(X)))
    return [curve.at(X) for curve in curves]


def _callable(expression: sp.Expr) -> Operation:
    import sympy as sp

    from ..solvers.closed_forms.curves import X

    quick = None if expression.free_symbols - {X} else sp.lambdify(X, expression, ["math", "mpmath"])
    return partial(_evaluate, sp.Lambda(X, expression), quick)


def _evaluate(formula: Operation, quick: Operation | None, x: State) -> object:
    return quick(x) if quick and isinstance(x, float) else call(formula, x)


def _unrounded(settings: Settings, function: Operation, state: State) -> InputNumber:
    return exactly(tabulate(function, [state], "a rate or f", settings).tolist()[0])


def _total(terms: Terms, value: Operation, state: State) -> Any:
    return sum(term(value, state) for term in terms)


def _product(factors: Sequence[Operation], value: Operation, state: State) -> Any:
    return math.prod(value(factor, state) for factor in factors)


def _jump(f: Operation, rates: Sequence[Operation], target: Operation, value: Operation, state: State) -> Any:
    """Nothing is called where a jump does not happen."""
    rate = 1
    for factor in rates:
        rate = rate * value(factor, state)
        if not isinstance(rate, Tracer) and rate == 0:
            return 0
    return rate * (value(f, target(state)) - value(f, state))
