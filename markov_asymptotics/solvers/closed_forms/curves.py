"""Functions on an interval that are one SymPy expression between each two breaks."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from ...arithmetic.inputs import InputNumber, sign
from ...errors import NoClosedFormError, UnstableModelError
from .assumptions import symbolic

X = sp.Dummy("x", real=True)
GIVE_NUMBERS = "Give the parameters as floats for numbers."


def no_closed_form(reason: str) -> NoClosedFormError:
    return NoClosedFormError(f"No closed form was found, as {reason}. {GIVE_NUMBERS}")


def on_line(x: InputNumber) -> sp.Expr:
    """A point, or an infinite end."""
    return sp.S(x) if abs(x) == math.inf else symbolic(x)


def is_below(first: sp.Expr, second: sp.Expr) -> bool:
    """Strictly. Either may be infinite."""
    if first == -sp.oo or second == sp.oo or first == sp.oo or second == -sp.oo:
        return bool(first != second and (first == -sp.oo or second == sp.oo))
    found = sign(second - first)
    if found is None:
        raise no_closed_form(f"the order of {first} and {second} is not known")
    return found == 1


def between(lower: sp.Expr, upper: sp.Expr, share: sp.Rational = sp.S.Half) -> sp.Expr:
    """A point inside the interval, which crosses all of it as `share` goes from 0 to 1."""
    if lower == -sp.oo:
        return (share / (1 - share) + 1 if upper == sp.oo else upper + 1) - 1 / share
    return lower + (share / (1 - share) if upper == sp.oo else share * (upper - lower))


class Curve:
    """`pieces[i]`, an expression in `X`, holds from `knots[i]` to `knots[i + 1]`."""

    _op_priority = 20.0  # Above SymPy's, so that an expression leaves a product to this class.

    def __init__(self, knots: Sequence[sp.Expr], pieces: Sequence[sp.Expr]) -> None:
        self.knots, self.pieces = tuple(knots), tuple(pieces)

    def spans(self) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
        return zip(self.pieces, self.knots, self.knots[1:], strict=False)

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Curve:
        return Curve(self.knots, [change(piece) for piece in self.pieces])

    def within(self, lower: sp.Expr, upper: sp.Expr) -> Curve:
        """The part between two points."""
        knots = list(dict.fromkeys([self.knots[0], lower, upper, self.knots[-1]]))
        cut = Curve(knots, [sp.S.Zero] * (len(knots) - 1)) + self
        first, last = cut.knots.index(lower), cut.knots.index(upper)
        return Curve(cut.knots[first : last + 1], cut.pieces[first:last])

    def coefficients(self) -> list[sp.Expr] | None:
        """Lowest power first, if this is one polynomial."""
        if len(self.pieces) > 1 or not self.pieces[0].is_polynomial(X):
            return None
        return list(sp.Poly(self.pieces[0], X, domain="EX").all_coeffs()[::-1])

    def at(self, point: sp.Expr) -> sp.Expr:
        """At a break, the value from the right."""
        cases = []
        for piece, lower, upper in self.spans():
            inside = sp.true if upper == self.knots[-1] else point < upper
            if inside != sp.false:
                cases.append((limit_at(piece, point, "-" if point == upper != lower else "+"), inside))
            if inside == sp.true:
                break
        return sp.Piecewise(*cases)

    def _combine(self, other: Curve | sp.Expr, operation: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> Curve:
        if not isinstance(other, Curve):
            return self.map(lambda piece: operation(piece, other))
        knots, pieces, i, j = [self.knots[0]], [], 1, 1
        while i < len(self.knots):
            pieces.append(operation(self.pieces[i - 1], other.pieces[j - 1]))
            mine, theirs = self.knots[i], other.knots[j]
            first = j + 1 == len(other.knots) and i + 1 < len(self.knots)
            second = i + 1 == len(self.knots) and j + 1 < len(other.knots)
            if not (first or second):
                first, second = is_below(mine, theirs), is_below(theirs, mine)
            knots.append(theirs if second else mine)
            if not second:
                i += 1
            if not first:
                j += 1
        return Curve(knots, pieces)

    def __add__(self, other: Curve | sp.Expr) -> Curve:
        return self._combine(other, operator.add)

    def __sub__(self, other: Curve | sp.Expr) -> Curve:
        return self._combine(other, operator.sub)

    def __mul__(self, other: Curve | sp.Expr) -> Curve:
        return self._combine(other, operator.mul)

    def __truediv__(self, other: Curve | sp.Expr) -> Curve:
        return self._combine(other, operator.truediv)

    def __neg__(self) -> Curve:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


def joined(
    knots: Sequence[sp.Expr], pieces: Sequence[sp.Expr], mend: Callable[[sp.Expr, sp.Expr, sp.Expr], sp.Expr]
) -> Curve:
    """A continuous curve: `mend(piece, has, needs)` changes each piece to meet the one before."""
    mended = [pieces[0]]
    for knot, piece in zip(knots[1:-1], pieces[1:], strict=True):
        mended.append(mend(piece, limit_at(piece, knot, "+"), limit_at(mended[-1], knot, "-")))
    return Curve(knots, mended)


def limit_at(expression: sp.Expr, point: sp.Expr, side: str) -> sp.Expr:
    value = expression.xreplace({X: point})
    if _is_undefined(value):
        value = sp.limit(expression, X, point, side)
        if value.is_infinite:
            raise UnstableModelError(f"This quantity is infinite at {point}. Ask for it inside the domain.")
        if _is_undefined(value) or value.has(sp.Limit, sp.AccumBounds):
            raise no_closed_form(f"the limit at {point} is not known")
    return value


def _is_undefined(value: sp.Expr) -> bool:
    return bool(value.replace(sp.Integral, lambda *_: sp.Dummy()).has(sp.nan, sp.zoo, sp.oo, -sp.oo))
