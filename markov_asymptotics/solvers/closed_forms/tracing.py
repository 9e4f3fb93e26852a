"""The formula of a user's function: a polynomial for large states, or a curve on an interval."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from ...arithmetic.inputs import (
    InputNumber,
    exactly,
    false_symbol,
    has_symbols,
    is_sympy,
    nearest_float,
    read_number,
    sign,
)
from ...errors import NoClosedFormError
from ...functions.formula_tracer import MOST_DEGREE, UnreadableError, as_expression, trace_formula
from ...functions.state_function import Constant, FinitelySupported, Identity, StateFunction
from .curves import GIVE_NUMBERS, Curve, X, between, is_below, no_closed_form
from .polynomial import Polynomial

MOST_HEAD_STATES = 5_000
STATE = sp.Dummy("n", integer=True, nonnegative=True)
_FAR_STATES = (1000, 1001, 10**4, 10**5 + 3, 10**6)
_MOST_PIECES = 50
_SHARES = [sp.Rational(k, 67) for k in (1, 9, 21, 30, 38, 47, 58, 64)]
_FAR_SHARES = [sp.Rational(40, 41), sp.Rational(100, 101)]


def eventual_polynomial(function: StateFunction, first_state: int = 0) -> tuple[int, Polynomial]:
    """A state, at least `first_state` for a traced function, and the polynomial that holds from it on."""
    if isinstance(function, FinitelySupported) and not has_symbols(function.values):
        start, polynomial = max(function.values, default=-1) + 1, Polynomial()
    elif (known := known_formula(function, STATE)) is not None:
        start, polynomial = first_state, polynomial_of(known, STATE)
    else:
        start, polynomial = _traced_polynomial(function, first_state)
    if start > MOST_HEAD_STATES:
        raise NoClosedFormError(
            f"{function.what.capitalize()} becomes a polynomial only after more than {MOST_HEAD_STATES:,} "
            f"states, too many for a closed form. {GIVE_NUMBERS}"
        )
    return start, polynomial


def _traced_polynomial(function: StateFunction, first_state: int) -> tuple[int, Polynomial]:
    roots: list[float] = []

    def sign_far_out(difference: sp.Expr) -> int:
        polynomial = polynomial_of(difference, STATE)
        if polynomial.degree > 0:
            roots.extend(real_roots(polynomial))
        return _known_sign(polynomial[polynomial.degree])

    failure = no_closed_form(
        f"{function.what} is not a polynomial in the state that could be read "
        "from its arithmetic and comparisons"
    )
    try:
        formula = trace_formula(function.function, STATE, sign_of=sign_far_out)
        polynomial = polynomial_of(formula.expression, STATE)
    except UnreadableError as error:
        raise NoClosedFormError(
            f"No closed form was found, as {function.what} {error}, which hides where it changes. "
            "Write it with plain comparisons, such as `n in (2, 5)`, pass a reward's set or mapping itself, "
            "or give the parameters as floats for numbers."
        ) from None
    except Exception as error:  # The user's function may fail in any way on a tracer.
        _refuse_false_symbols(function, _FAR_STATES)
        raise failure from error
    start = max([first_state, *(math.floor(root + 1e-6) + 1 for root in roots)])
    if start <= MOST_HEAD_STATES:
        near = range(start, start + (16 if formula.followed else MOST_HEAD_STATES // 5))
        start = max((n + 1 for n in near if not _agrees(function, polynomial, n)), default=start)
        if not all(_agrees(function, polynomial, start + n) for n in (0, 1, *_FAR_STATES)):
            raise failure
    return start, polynomial


def read_curve(function: StateFunction, lower: sp.Expr, upper: sp.Expr) -> Curve:
    """A comparison that changes inside an interval splits it. What happens at single points is ignored."""
    if (known := known_formula(function, X)) is not None:
        return Curve([lower, upper], [known])
    knots, pieces, ahead = [lower], [], [upper]
    try:
        while ahead:
            span = _Span(knots[-1], ahead[-1])
            piece = trace_formula(function.function, X, sign_of=span.sign).expression
            if span.cut is not None:
                ahead.append(span.cut)
            else:
                span.verify(function, piece)
                pieces.append(piece)
                knots.append(ahead.pop())
            if len(pieces) + len(ahead) > _MOST_PIECES:
                raise OverflowError("There are too many pieces.")
    except Exception as error:  # The user's function may fail in any way on a tracer.
        _refuse_false_symbols(function, span.points())
        raise no_closed_form(
            f"{function.what} could not be read as a formula from its arithmetic, its comparisons "
            "and its SymPy or NumPy functions"
        ) from error
    return Curve(knots, pieces)


class _Span:
    """An open interval. `cut` is a point in it at which some comparison changes."""

    def __init__(self, lower: sp.Expr, upper: sp.Expr) -> None:
        self.lower, self.upper = lower, upper
        self.cut: sp.Expr | None = None

    def points(self, far: bool = False) -> Iterator[sp.Expr]:
        shares = _SHARES + _FAR_SHARES if far else _SHARES
        return (between(self.lower, self.upper, share) for share in shares)

    def sign(self, difference: sp.Expr) -> int:
        if difference.has(X):
            for root in (x for part in sp.fraction(sp.together(difference)) for x in self._zeros(part)):
                if is_below(self.lower, root) and is_below(root, self.upper):
                    self.cut = root
                    return 1
        return _known_sign(sp.expand(difference.xreplace({X: between(self.lower, self.upper)})))

    def _zeros(self, value: sp.Expr) -> Iterable[sp.Expr]:
        if value.is_polynomial(X):
            polynomial = sp.Poly(value, X)
            if all(c.is_Rational for c in polynomial.coeffs()):
                return polynomial.real_roots()
            if polynomial.degree() <= 1:
                return sp.roots(polynomial)
        zeros = sp.solveset(value, X, sp.Interval.open(self.lower, self.upper))
        if value.has(sp.tan) or not (zeros.is_FiniteSet or zeros.is_empty):
            raise TypeError("The zeros are not known.")
        return zeros

    def verify(self, function: StateFunction, piece: sp.Expr) -> None:
        for point in self.points(far=piece.is_polynomial(X)):  # Other functions may overflow there.
            if nearest_float(point) in map(nearest_float, (self.lower, self.upper)) and point.is_number:
                continue  # Floats cannot tell it from an end.
            try:
                called = function.function(float(point) if point.is_number else point)
            except OverflowError:
                continue
            got, expected = (_at_sample(x) for x in (as_expression(called), piece.xreplace({X: point})))
            if got != expected and not abs(got - expected) <= 1e-9 * abs(expected) + 1e-13:
                raise ValueError("The formula disagrees with a call.")


def known_formula(function: StateFunction, state: sp.Symbol) -> sp.Expr | None:
    if isinstance(function, Constant):
        return as_expression(function.value)
    return state if isinstance(function, Identity) else None


def polynomial_of(node: sp.Expr, state: sp.Symbol) -> Polynomial:
    """With input numbers for coefficients. It raises an error if the expression is no polynomial."""
    if node.is_Rational:
        return Polynomial([node.p if node.q == 1 else Fraction(node.p, node.q)])
    if node == state:
        return Polynomial([0, 1])
    if not node.has(state):
        return Polynomial([node.expand()])
    if node.is_Pow and node.exp.is_Integer and 0 <= node.exp <= MOST_DEGREE:
        parts = [polynomial_of(node.base, state)] * int(node.exp)
    elif node.is_Add or node.is_Mul:
        parts = [polynomial_of(part, state) for part in node.args]
    else:
        raise TypeError("This is no polynomial.")
    if not node.is_Add and sum(part.degree for part in parts) > MOST_DEGREE:
        raise OverflowError("The degree is too high.")
    found = sum(parts[1:], parts[0]) if node.is_Add else math.prod(parts[1:], start=parts[0])
    return found.map(lambda c: c.expand() if is_sympy(c) else c)


def real_roots(polynomial: Polynomial) -> list[float]:
    """Raises if they depend on symbols."""
    leading = polynomial[polynomial.degree]
    monic = [
        float(sp.cancel(c / leading) if is_sympy(leading) else Fraction(1) * c / leading)
        for c in polynomial.coefficients
    ]
    if polynomial.degree == 1:
        return [-monic[0]]
    return [float(root.real) for root in np.roots(monic[::-1]) if abs(root.imag) <= 1e-3 * (1 + abs(root))]


def _known_sign(value: InputNumber) -> int:
    if (found := sign(value)) is None:
        raise TypeError("The comparison depends on symbols.")
    return found


def _refuse_false_symbols(function: StateFunction, states: Iterable[InputNumber]) -> None:
    """After a reading has failed. Other parameters, as that failure would advise, do not mend this error."""
    for state in states:
        value = None
        with contextlib.suppress(Exception):
            value = function.function(state)
        if false_symbol(value):
            read_number(value, f"{function.what} in state {state}")


def _at_sample(value: sp.Expr) -> float:
    """Each symbol gets an arbitrary value that depends on its name alone."""
    if is_sympy(value):
        value = value.xreplace({s: 1 + sum(map(ord, s.name)) % 97 / 101 for s in value.free_symbols})
    return nearest_float(value)


def _agrees(function: StateFunction, polynomial: Polynomial, state: int) -> bool:
    try:
        called = exactly(read_number(function.function(state), function.what))
    except Exception:  # Then it is no polynomial there.
        return False
    expected = polynomial(state)
    if called == expected:
        return True
    # The function may round in floats.
    size = polynomial.map(lambda c: abs(_at_sample(c)))(float(state))
    return abs(_at_sample(called - expected)) <= 1e-12 * size or (
        is_sympy(called) and sp.expand(called - expected) == 0
    )
