"""Reads a user's function as a curve. A comparison that changes inside an interval splits the interval."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import sympy as sp

from ...arithmetic.inputs import read_number, sign
from ...functions.state_function import StateFunction
from .assumptions import symbolic
from .curves import Curve, X, between, is_below, no_closed_form
from .tracing import refuse_false_symbols
from .watching import call_watched

_MOST_PIECES = 50
_SHARES = [sp.Rational(k, 67) for k in (1, 9, 21, 30, 38, 47, 58, 64)]
_KINKS = (sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)


def read_curve(function: StateFunction, lower: sp.Expr, upper: sp.Expr) -> Curve:
    """What it does at single points is ignored. Each piece is checked against real calls."""
    knots, pieces, ahead = [lower], [], [upper]
    try:
        while ahead:
            span = _Span(knots[-1], ahead[-1])
            piece = span.trace(function)
            if span.cut is not None:
                ahead.append(span.cut)
            else:
                span.verify(function, piece)
                pieces.append(piece)
                knots.append(ahead.pop())
            if len(pieces) + len(ahead) > _MOST_PIECES:
                raise OverflowError("There are too many pieces.")
    except Exception as error:  # The user's function may fail in any way on a tracer.
        refuse_false_symbols(function, (between(span.lower, span.upper, share) for share in _SHARES))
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

    def trace(self, function: StateFunction) -> sp.Expr:
        return self._resolve(_expression(call_watched(function.function, _Tracer(X, self), X)))

    def sign(self, difference: sp.Expr) -> int:
        difference = self._resolve(difference)
        if difference.has(X):
            polynomial = sp.Poly(difference, X)
            rational = all(c.is_Rational for c in polynomial.coeffs())
            if not rational and polynomial.degree() > 1:
                raise TypeError("The roots depend on symbols.")
            for root in polynomial.real_roots() if rational else sp.roots(polynomial):
                if is_below(self.lower, root) and is_below(root, self.upper):
                    self.cut = root
                    return 1
        found = sign(sp.expand(difference.xreplace({X: between(self.lower, self.upper)})))
        if found is None:
            raise TypeError("The comparison depends on symbols.")
        return found

    def _resolve(self, node: Any) -> Any:
        """Without the functions that have kinks or jumps."""
        if not node.has(X) or node == X:
            return node
        if isinstance(node, _KINKS):
            parts: list[Any] = [_Tracer(self._resolve(argument), self) for argument in node.args]
            if isinstance(node, sp.Min | sp.Max):
                return (min if isinstance(node, sp.Min) else max)(parts).expression
            side = self.sign(parts[0].expression)
            return side * parts[0].expression if isinstance(node, sp.Abs) else node.func(side)
        if isinstance(node, sp.Piecewise):
            return next(self._resolve(value) for value, holds in node.args if self._resolve(holds))
        if node.is_Relational:
            return node.func(self.sign(node.lhs - node.rhs), 0)
        return node.func(*map(self._resolve, node.args))

    def verify(self, function: StateFunction, piece: sp.Expr) -> None:
        for share in _SHARES:
            point = between(self.lower, self.upper, share)
            try:
                called = function.function(float(point) if point.is_number else point)
            except OverflowError:
                continue
            called, traced = _expression(called), piece.xreplace({X: point})
            symbols = sorted((called - traced).free_symbols | traced.free_symbols, key=str)
            sample = {symbol: sp.Rational(7 + k, 11) for k, symbol in enumerate(symbols)}
            got, expected = (value.xreplace(sample).evalf(20) for value in (called, traced))
            if not abs(got - expected) <= 1e-9 * abs(expected) + 1e-13:
                raise ValueError("The formula disagrees with a call.")


def _expression(value: Any) -> sp.Expr:
    if isinstance(value, _Tracer):
        return value.expression
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        return _expression(value.item())
    if isinstance(value, sp.logic.boolalg.Boolean) and not isinstance(value, sp.Symbol):
        return sp.Piecewise((1, value), (0, True))
    return symbolic(read_number(value, "a term"))


class _Tracer:
    """An expression in the state that passes for a number."""

    __hash__ = None  # type: ignore[assignment]

    def __init__(self, expression: sp.Expr, span: _Span) -> None:
        self.expression, self.span = expression, span

    def _sympy_(self) -> sp.Expr:
        return self.expression

    def __bool__(self) -> bool:
        return self.span.sign(self.expression) != 0


def _operation(apply: Callable[..., Any], reflected: bool = False) -> Callable[..., _Tracer]:
    def method(self: _Tracer, *others: Any) -> _Tracer:
        operands = [self.expression, *map(_expression, others)]
        return _Tracer(apply(*(operands[::-1] if reflected else operands)), self.span)

    return method


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[_Tracer, Any], bool]:
    def method(self: _Tracer, other: Any) -> bool:
        if isinstance(other, float) and math.isinf(other):
            return compare(0, other)
        return compare(self.span.sign(self.expression - _expression(other)), 0)

    return method


for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(_Tracer, f"__{_name}__", _operation(getattr(operator, _name)))
    setattr(_Tracer, f"__r{_name}__", _operation(getattr(operator, _name), reflected=True))
for _name in ("neg", "pos", "abs"):
    setattr(_Tracer, f"__{_name}__", _operation(getattr(operator, _name)))
for _name in ("exp", "log", "sqrt"):  # NumPy calls these methods.
    setattr(_Tracer, _name, _operation(getattr(sp, _name)))
for _name in ("lt", "le", "eq", "ne", "ge", "gt"):
    setattr(_Tracer, f"__{_name}__", _comparison(getattr(operator, _name)))
