"""Reads the polynomial that a user's function is, for large states or on an interval.

A SymPy symbol would be lied to: `n == 0` is simply False for one. So the function is called with a
tracer that answers each comparison as the states in question would, and notes where the answer changes.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from ...arithmetic.inputs import InputNumber, exactly, false_symbol, is_sympy, nearest_float, read_number
from ...errors import NoClosedFormError
from ...functions.state_function import FinitelySupported, StateFunction
from .polynomial import Polynomial
from .watching import UnreadableError, call_watched

MOST_HEAD_STATES = 5_000
_MOST_DEGREE = 100
_FAR_STATES = (1000, 1001, 10**4, 10**5 + 3, 10**6)


@dataclass(frozen=True)
class Eventual:
    """A function is this polynomial, with given numbers for coefficients, from the state `start` on."""

    start: int
    polynomial: Polynomial


def eventual_polynomial(function: StateFunction, first_state: int = 0) -> Eventual:
    """The function is not called below `first_state`."""
    if isinstance(function, FinitelySupported):
        start, polynomial = max(function.values, default=-1) + 1, Polynomial()
    else:
        roots: list[float] = []

        def sign_far_out(difference: Polynomial) -> int:
            roots.extend(real_roots(difference))
            return _sign(difference[difference.degree])

        polynomial, traced = _read(function, sign_far_out, integer=True)
        start = max([first_state, *(math.floor(root + 1e-6) + 1 for root in roots)])
        if start <= MOST_HEAD_STATES:
            # Where the function saw a bare symbol, only real calls can find its exceptions.
            near = range(start, start + (16 if traced else MOST_HEAD_STATES // 5))
            start = max((n + 1 for n in near if not _agrees(function, polynomial, n)), default=start)
            _verify(function, polynomial, [start, start + 1, *(start + n for n in _FAR_STATES)])
    if start > MOST_HEAD_STATES:
        raise NoClosedFormError(
            f"{function.what.capitalize()} becomes a polynomial only after more than {MOST_HEAD_STATES:,} "
            "states, too many for a closed form. Give the parameters as floats for numbers."
        )
    return Eventual(start, polynomial)


def polynomial_on(
    function: StateFunction, lower: InputNumber | None, upper: InputNumber | None
) -> Polynomial:
    """On an interval of the line, whose infinite ends are None."""
    ends = [
        default if end is None else _at_sample(end)
        for end, default in ((lower, -math.inf), (upper, math.inf))
    ]
    left = ends[0] if lower is not None else min(ends[1], 0) - 100
    right = ends[1] if upper is not None else max(ends[0], 0) + 100
    inside = [Fraction(left) + Fraction(right - left) * Fraction(k, 67) ** 2 for k in range(1, 67, 5)]

    def sign_inside(difference: Polynomial) -> int:
        roots = real_roots(difference)
        if any(map(_has_symbols, (lower, upper))) or any(ends[0] < root < ends[1] for root in roots):
            raise TypeError("The comparison changes within the interval.")
        return _sign(difference(inside[0]))

    polynomial, _ = _read(function, sign_inside, integer=False)
    numeric_ends = [end for end in (lower, upper) if end is not None and not is_sympy(end)]
    _verify(function, polynomial, [*map(float, inside), *numeric_ends])
    return polynomial


class _Tracer:
    """A polynomial in the state that passes for a number."""

    __hash__ = None  # type: ignore[assignment]

    def __init__(self, polynomial: Polynomial, sign_of: Callable[[Polynomial], int]) -> None:
        if polynomial.degree > _MOST_DEGREE:
            raise OverflowError("The degree is too high.")
        self.polynomial = polynomial.map(lambda c: c.expand() if is_sympy(c) else c)
        self._sign_of = sign_of

    def _with(self, polynomial: Polynomial) -> _Tracer:
        return type(self)(polynomial, self._sign_of)

    def _sign(self) -> int:
        return self._sign_of(self.polynomial) if self.polynomial.degree > 0 else _sign(self.polynomial[0])

    def __add__(self, other: Any) -> _Tracer:
        return self._with(self.polynomial + _as_polynomial(other))

    def __mul__(self, other: Any) -> _Tracer:
        return self._with(self.polynomial * _as_polynomial(other))

    def __sub__(self, other: Any) -> _Tracer:
        return self._with(self.polynomial - _as_polynomial(other))

    def __rsub__(self, other: Any) -> _Tracer:
        return -self + other

    def __truediv__(self, other: Any) -> _Tracer:
        divisor = _as_polynomial(other)
        if divisor.degree > 0:
            raise TypeError("A quotient is no polynomial.")
        return self * (Fraction(1) / divisor[0])

    def __pow__(self, exponent: Any) -> _Tracer:
        if exponent % 1 or not 0 <= exponent <= _MOST_DEGREE:
            raise TypeError("This power is no polynomial.")
        return math.prod([self] * int(exponent), start=self._with(Polynomial([1])))

    def __neg__(self) -> _Tracer:
        return self * -1

    def __pos__(self) -> _Tracer:
        return self

    def __abs__(self) -> _Tracer:
        return self * self._sign()

    def __bool__(self) -> bool:
        return self._sign() != 0

    __radd__ = __add__
    __rmul__ = __mul__


class _WholeTracer(_Tracer):
    """Of a state that is a whole number."""

    def __mod__(self, other: Any) -> _Tracer:
        divisor = _as_polynomial(other)
        # A polynomial that is whole at `degree + 1` successive integers is whole at all of them.
        values = [self.polynomial(n) for n in range(self.polynomial.degree + 2)]
        remainders = {Fraction(value) % Fraction(divisor[0]) for value in values}
        if divisor.degree > 0 or len(remainders) > 1:
            raise TypeError("The remainder changes with the state.")
        return self._with(Polynomial(remainders))

    def __floordiv__(self, other: Any) -> _Tracer:
        return (self - self % other) / other


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[_Tracer, Any], bool]:
    def method(self: _Tracer, other: Any) -> bool:
        if other is None:
            return compare(0, None)
        if isinstance(other, float) and math.isinf(other):
            return compare(0, other)
        return compare((self - other)._sign(), 0)

    return method


for _name in ("lt", "le", "eq", "ne", "ge", "gt"):
    setattr(_Tracer, f"__{_name}__", _comparison(getattr(operator, _name)))


def _read(
    function: StateFunction, sign_of: Callable[[Polynomial], int], integer: bool
) -> tuple[Polynomial, bool]:
    """The polynomial, and whether the tracer found it."""
    tracer = (_WholeTracer if integer else _Tracer)(Polynomial([0, 1]), sign_of)
    try:
        return _as_polynomial(call_watched(function.function, tracer)), True
    except Exception:  # SymPy's own functions, such as Min, accept only a symbol.
        state = sp.Dummy("state", integer=True, nonnegative=True) if integer else sp.Dummy("state", real=True)
    try:
        expression = exactly(read_number(call_watched(function.function, state, state), function.what))
        return _from_expression(expression, state, tracer), False
    except UnreadableError as error:
        raise NoClosedFormError(
            f"No closed form was found, as {function.what} {error}, which hides where it changes. "
            "Write it with plain comparisons, such as `n in (2, 5)`, pass a reward's set or mapping itself, "
            "or give the parameters as floats for numbers."
        ) from None
    except Exception as error:
        refuse_false_symbols(function, _FAR_STATES)
        raise _no_polynomial(function) from error


def refuse_false_symbols(function: StateFunction, states: Iterable[Any]) -> None:
    """After a reading has failed. Other parameters, as that failure would advise, do not mend this fault."""
    for state in states:
        try:
            value = function.function(state)
        except Exception:
            continue
        if false_symbol(value):
            read_number(value, f"{function.what} in state {state}")


def _from_expression(expression: Any, state: sp.Symbol, tracer: _Tracer) -> Polynomial:
    def walk(node: Any) -> Any:
        if not is_sympy(node) or not node.has(state):
            return node
        if node == state:
            return tracer
        if isinstance(node, sp.Piecewise):
            return next(walk(value) for value, condition in node.args if walk(condition))
        parts = [walk(argument) for argument in node.args]
        if node.is_Relational:
            return getattr(operator, _RELATIONS[node.rel_op])(*parts)
        return _NODES[type(node)](parts)

    return _as_polynomial(walk(expression))


def _binomial(top: Any, count: Any) -> Any:
    if not 0 <= operator.index(count) <= _MOST_DEGREE:
        raise TypeError("This binomial coefficient is no polynomial.")
    return math.prod((top - k) / (k + 1) for k in range(count))


_RELATIONS = {"<": "lt", "<=": "le", "==": "eq", "!=": "ne", ">=": "ge", ">": "gt"}
_NODES: dict[type, Callable[[list[Any]], Any]] = {
    sp.Add: sum,
    sp.Mul: math.prod,
    sp.Min: min,
    sp.Max: max,
    sp.And: all,
    sp.Or: any,
    sp.Pow: lambda parts: parts[0] ** parts[1],
    sp.binomial: lambda parts: _binomial(*parts),
    sp.floor: lambda parts: parts[0] // 1,
    sp.Abs: lambda parts: abs(parts[0]),
    sp.KroneckerDelta: lambda parts: parts[0] == parts[1],
    sp.Heaviside: lambda parts: parts[0] > 0,
}


def _as_polynomial(value: Any) -> Polynomial:
    return (
        value.polynomial
        if isinstance(value, _Tracer)
        else Polynomial([exactly(read_number(value, "a term"))])
    )


def _sign(value: InputNumber) -> int:
    return int(bool(value > 0)) - int(bool(value < 0))


def real_roots(polynomial: Polynomial) -> list[float]:
    """Raises if they depend on symbols."""
    leading = polynomial[polynomial.degree]
    monic = [
        float(sp.cancel(c / leading) if is_sympy(leading) else Fraction(1) * c / leading)
        for c in polynomial.coefficients
    ]
    return [float(root.real) for root in np.roots(monic[::-1]) if abs(root.imag) <= 1e-3 * (1 + abs(root))]


def _has_symbols(value: Any) -> bool:
    return is_sympy(value) and bool(value.free_symbols)


def _at_sample(value: InputNumber) -> float:
    """Each symbol gets an arbitrary value that depends on its name alone."""
    if is_sympy(value):
        value = value.xreplace({s: 1 + sum(map(ord, s.name)) % 97 / 101 for s in value.free_symbols})
    return nearest_float(value)


def _agrees(function: StateFunction, polynomial: Polynomial, state: Any) -> bool:
    try:
        called = exactly(read_number(function.function(state), function.what))
    except Exception:  # Then it is no polynomial there.
        return False
    expected = polynomial(exactly(state))
    if called == expected:
        return True
    # The function may round in floats.
    size = polynomial.map(lambda c: abs(_at_sample(c)))(abs(float(state)))
    return abs(_at_sample(called - expected)) <= 1e-12 * size or (
        is_sympy(called) and sp.expand(called - expected) == 0
    )


def _verify(function: StateFunction, polynomial: Polynomial, states: Iterable[Any]) -> None:
    if not all(_agrees(function, polynomial, state) for state in states):
        raise _no_polynomial(function)


def _no_polynomial(function: StateFunction) -> NoClosedFormError:
    return NoClosedFormError(
        f"No closed form was found, as {function.what} is not a polynomial in the state that could be read "
        "from its arithmetic and comparisons. Give the parameters as floats for numbers."
    )
