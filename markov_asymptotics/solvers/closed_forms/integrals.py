"""Integrals of curves."""

from __future__ import annotations

import mpmath
import sympy as sp

from ...errors import NoClosedFormError
from ...runtime.global_state import mpmath_digits
from .antiderivative import Antiderivative, Term, collected, terms
from .assumptions import Assumptions
from .curves import Curve, X, joined
from .special import ThroughMpmath

_U = sp.Dummy("u", real=True)


class Quadrature(ThroughMpmath, sp.Integral):
    """An `Integral` whose `evalf` is quick, and gives a number only if two precisions agree on it."""

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        ((variable, *limits),) = self.limits
        integrand, last = sp.lambdify(variable, self.function, "mpmath"), None
        for bits in (prec + 10, prec + 40, 3 * prec):
            with mpmath_digits(mpmath.libmp.prec_to_dps(bits) + 1):
                ends = [end._to_mpmath(bits) for end in limits]
                # mpmath stops at an absolute error, so the integrand is scaled to an integral near 1.
                size = abs(mpmath.quad(integrand, ends, maxdegree=3) if last is None else last) or 1
                value, error = mpmath.quad(lambda u, size=size: integrand(u) / size, ends, error=True)
                value, error = value * size, error * size
                if last is not None and mpmath.ldexp(error + abs(value - last), prec) <= abs(value):
                    return sp.Expr._from_mpmath(value, prec)
                last = value
        return None


def total(curve: Curve, known: Assumptions) -> sp.Expr:
    return sp.Add(*(_definite(*span, known) for span in curve.spans()))


def from_below(curve: Curve, known: Assumptions, series: bool = False) -> Curve:
    """The integral from the lower end to `X`."""
    pieces, passed = [], sp.S.Zero
    for piece, lower, upper in curve.spans():
        found = Antiderivative(piece, lower, upper, known, series)
        passed -= found.at(lower)
        pieces.append(passed + found.expression)
        if upper != curve.knots[-1]:
            passed += found.at(upper)
    return Curve(curve.knots, pieces)


def from_above(curve: Curve, known: Assumptions) -> Curve:
    """The integral from `X` to the upper end."""
    pieces, passed = [], sp.S.Zero
    for piece, lower, upper in reversed(list(curve.spans())):
        found = Antiderivative(piece, lower, upper, known)
        passed += found.at(upper)
        pieces.append(passed - found.expression)
        if lower != curve.knots[0]:
            passed -= found.at(lower)
    return Curve(curve.knots, pieces[::-1])


def primitive(curve: Curve, known: Assumptions) -> Curve:
    """A continuous antiderivative."""
    pieces = [Antiderivative(*span, known).expression for span in curve.spans()]
    return joined(curve.knots, pieces, lambda piece, has, needs: piece - has + needs)


def convergent(curve: Curve, start: sp.Expr, stop: sp.Expr, known: Assumptions) -> sp.Expr:
    """An integral that is known to converge, left unevaluated where it has no closed form."""
    parts = []
    for piece, lower, upper in curve.spans():
        first, last = start, stop
        if lower != curve.knots[0]:
            first, last = (_clamp(sp.Max, point, lower, curve) for point in (first, last))
        if upper != curve.knots[-1]:
            first, last = (_clamp(sp.Min, point, upper, curve) for point in (first, last))
        if first == last:
            continue
        try:
            found = Antiderivative(piece, lower, upper, known)
            parts.append(found.at(last) - found.at(first))
        except NoClosedFormError:
            parts.append(_unevaluated(piece, first, last, known))
    return sp.Add(*parts)


def running(curve: Curve, known: Assumptions, backward: bool = False) -> Curve:
    """The `convergent` integral from the lower end to `X`, or from `X` to the upper end."""
    pieces, passed, step = [], sp.S.Zero, -1 if backward else 1
    for piece, lower, upper in list(curve.spans())[::step]:
        span = Curve([lower, upper], [piece])
        pieces.append(passed + convergent(span, X if backward else lower, upper if backward else X, known))
        if len(pieces) < len(curve.pieces):
            passed += convergent(span, lower, upper, known)
    return Curve(curve.knots, pieces[::step])


def _clamp(choose: type, point: sp.Expr, knot: sp.Expr, curve: Curve) -> sp.Expr:
    if point in (curve.knots[0], curve.knots[-1]):
        return knot if (point == curve.knots[0]) == (choose is sp.Max) else point
    return choose(point, knot)


def _definite(piece: sp.Expr, lower: sp.Expr, upper: sp.Expr, known: Assumptions) -> sp.Expr:
    try:
        found = Antiderivative(piece, lower, upper, known)
        return found.at(upper) - found.at(lower)
    except NoClosedFormError:
        value = _unevaluated(piece, lower, upper, known)
        if value.has(_U):
            raise
        return value


def _unevaluated(piece: sp.Expr, lower: sp.Expr, upper: sp.Expr, known: Assumptions) -> sp.Expr:
    errors = [error for error in piece.atoms(sp.erf) if error.has(X)]
    if len(errors) == 1 and (lower == -sp.oo) != (upper == sp.oo):
        # Far out, 1 - erf cancels beyond any working precision, so a tail is written with erfc.
        z = errors[0].args[0]
        slope, side = z.diff(X), 1 if upper == sp.oo else -1
        if not slope.has(X) and (direction := known.sign(slope)):
            turn = side * direction
            state = (turn * X - z.xreplace({X: 0})) / slope
            piece = piece.xreplace({errors[0]: turn * (1 - sp.erfc(X)), X: state}) * direction / slope
            lower, upper = turn * z.xreplace({X: lower if side == 1 else upper}), sp.oo
            found, square = terms(piece), Term(square=sp.S.One, rest=sp.erfc(X) ** 2)
            if list(found) == [square]:
                near = Quadrature(square.expression.xreplace({X: _U}), (_U, 0, lower)) if lower != 0 else 0
                return found[square] * (sp.log(2) / sp.sqrt(sp.pi) - near)
            piece = collected(piece)
    constant, moving = sp.powsimp(piece, combine="exp").as_independent(X, as_Add=False)
    return constant * Quadrature(moving.xreplace({X: _U}), (_U, lower, upper))
