"""The stationary workload under phase-type service, by partial fractions of its transform (Pollaczek)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias

import sympy as sp
from flint import acb, ctx, fmpq, fmpq_poly

from ...arithmetic.settings import USE_EXACT
from ...errors import AccuracyError, Message, NoClosedFormError
from .polynomial import Polynomial
from .service import RationalTransform

_ROOT = sp.Dummy("root")
_Root: TypeAlias = "sp.Expr | acb"
# A root, its residue, and what the residue of the squared transform adds to the point.
_Pole: TypeAlias = tuple[_Root, _Root, _Root]
_Convert: TypeAlias = Callable[[_Root], _Root]


class PhaseTypeWait:
    """The distribution function has the transform `top(t) / (t * bottom(t))`, whose poles are simple."""

    def __init__(
        self, arrival: sp.Expr, load: sp.Expr, service: RationalTransform, digits: int | None
    ) -> None:
        self._unit, self._digits = service.unit, digits
        self._found: dict[int, list[_Pole]] = {}  # By the bits of precision.
        tail = Polynomial((service.bottom - service.top).coefficients[1:])
        self._top, self._bottom = (
            service.bottom * (1 - load),
            service.bottom - tail * (arrival * service.unit),
        )
        if all(c.is_Rational for c in self._bottom.coefficients):
            poles = fmpq_poly([_rational(c) for c in self._bottom.coefficients])
            if poles.gcd(poles.derivative()).degree() > 0:
                raise NoClosedFormError(
                    "At this very arrival rate the transform of the workload has a repeated pole, for which "
                    "no closed form is found. Change the rate slightly."
                )

    def combination(self, point: sp.Expr, density: sp.Expr, pair: int, less: sp.Expr | None) -> sp.Expr:
        """`density * p(point) + pair * P(W + W' <= point)`, and minus `P(W <= less)` if that is given."""

        def term(pole: _Pole, number: _Convert, exp: _Convert) -> _Root:
            r, weight, shift = pole
            y = number(point / self._unit)
            value = weight * r * exp(r * y) * (number(density / self._unit) + pair * weight * (y + shift))
            return value if less is None else value - weight * exp(r * number(less / self._unit))

        constant = pair if less is None else pair - 1
        numbers = (
            *self._bottom.coefficients,
            point,
            density,
            self._unit,
            sp.S.Zero if less is None else less,
        )
        if self._digits is not None and all(value.is_Rational for value in numbers):
            return self._in_balls(term, constant, self._digits)
        if self._bottom.degree <= 2:
            b = self._bottom
            gaps = [side * sp.sqrt(sp.factor(b[1] ** 2 - 4 * b[0])) for side in (-1, 1)]
            roots = [-b[0]] if b.degree == 1 else [(gap - b[1]) / 2 for gap in gaps]
            return constant + sum(
                term(pole, sp.S, sp.exp) for pole in self._poles(map(sp.expand, roots), sp.S)
            )
        summand = sp.Lambda(_ROOT, term(self._poles([_ROOT], sp.S)[0], sp.S, sp.exp))
        return constant + sp.RootSum(sp.Poly(self._bottom(_ROOT), _ROOT), summand, auto=False)

    def _poles(self, roots: Iterable[_Root], number: _Convert) -> list[_Pole]:
        top, slope = self._top.map(number), self._bottom.derivative().map(number)
        rise, bend = top.derivative(), slope.derivative()
        return [
            (r, top(r) / (r * slope(r)), 2 * rise(r) / top(r) - 1 / r - bend(r) / slope(r)) for r in roots
        ]

    def _in_balls(
        self, term: Callable[[_Pole, _Convert, _Convert], _Root], constant: int, digits: int
    ) -> sp.Rational:
        polynomial = fmpq_poly([_rational(c) for c in self._bottom.coefficients])
        needed = 4 * digits + 20
        for bits in (2 * needed * 4**k for k in range(4)):
            with ctx.workprec(bits):
                if bits not in self._found:
                    self._found[bits] = self._poles((r for r, _ in polynomial.complex_roots()), _ball)
                value = sum((term(pole, _ball, acb.exp) for pole in self._found[bits]), acb(constant)).real
                if value.rel_accuracy_bits() >= needed:
                    mantissa, exponent = value.mid().man_exp()
                    return int(mantissa) * sp.S(2) ** int(exponent)
        raise AccuracyError(Message("The sum over the poles cancels too much to evaluate. ", USE_EXACT, "."))


def _ball(value: sp.Rational) -> acb:
    return acb(_rational(value))


def _rational(value: sp.Rational) -> fmpq:
    return fmpq(int(value.numerator), int(value.denominator))
