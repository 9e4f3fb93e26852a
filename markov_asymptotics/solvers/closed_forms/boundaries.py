"""The scale density of a diffusion with rational coefficients, and what happens at the ends of its domain."""

from __future__ import annotations

import sympy as sp

from ...errors import InvalidModelError, MarkovError, UnstableModelError
from .assumptions import Assumptions
from .curves import Curve, X, between, joined, no_closed_form


class End:
    """Near an end, with `t` the distance from it or else `abs(x)`, the variance is of order `t**order`.

    The reciprocal of the scale density falls faster than any power, or is of order `t**index`.
    """

    def __init__(self, drift: Curve, variance: Curve, side: int, known: Assumptions) -> None:
        place = 0 if side < 0 else -1
        self.position, self._known = variance.knots[place], known
        self.finite = self.position not in (sp.oo, -sp.oo)
        self._outward = -1 if self.finite else 1
        step = side * self._outward
        near = {X: (self.position if self.finite else 0) + step * X}
        noise = variance.pieces[place].xreplace(near)
        _, self.order = self._leading(noise)
        size, self._steepness = self._leading(2 * step * drift.pieces[place].xreplace(near) / noise)
        self._steep = size != 0 and self._outward * (self._steepness + 1) > 0
        self._index = size if self._steepness == -1 else sp.S.Zero
        unstable = UnstableModelError(
            f"The diffusion has no stationary law: it is not pushed back hard enough from {self.position}. "
            "Strengthen the drift away from that end, or give a domain that stops short of it."
        )
        if self._steep:
            known.require(-self._outward * size, unstable)
        self._require_integrable(self._index - self.order, unstable)
        if not (self.finite or self._steep) and self.order > 2 and self._index != 1:
            known.require(1 - self._index, unstable)  # Otherwise it explodes.

    @property
    def reflects(self) -> bool:
        """Whether a polynomial potential must be flat here."""
        return self.finite and self.order == 0

    def require_moment(self, power: int) -> None:
        if not self.finite:
            error = UnstableModelError(
                f"This quantity is infinite or undefined: it needs moment {power} of the stationary law, "
                f"whose tail toward {self.position} is too heavy. Choose a reward that grows more slowly."
            )
            self._require_integrable(self._index - self.order + power, error)

    def require_no_flux(self, degree: int) -> None:
        """A polynomial of this degree can solve the equation and yet not be the potential."""
        if not self.finite and degree > 0:
            self._require_integrable(
                self._index + degree - 2, no_closed_form("no polynomial is the potential")
            )

    def require_reachable(self) -> None:
        error = UnstableModelError(
            f"The diffusion never reaches {self.position}. Choose a point inside the domain."
        )
        if self._steep:
            raise error
        self._require_integrable(-self._index, error)

    def require_leavable(self) -> None:
        if (-self._steepness if self._steep else 1) - self.order <= -1:
            raise UnstableModelError(
                f"The diffusion never leaves {self.position}. Choose a point inside the domain."
            )

    def require_finite_return(self) -> None:
        """The mean time from the stationary law to a point inside must be finite."""
        error = UnstableModelError(
            f"Z is infinite, as the diffusion returns too slowly from {self.position}. "
            "Strengthen the drift away from that end."
        )
        self._require_integrable(self._index - 2 * self.order + 2, error)

    def _require_integrable(self, power: sp.Expr, error: MarkovError) -> None:
        if not self._steep:
            self._known.require(-self._outward * (power + 1), error)

    def _leading(self, function: sp.Expr) -> tuple[sp.Expr, int]:
        """The coefficient and the power that dominate at this end."""
        parts = (sp.Poly(part, X).terms() for part in sp.fraction(sp.cancel(function)))
        ((m,), top), ((n,), bottom) = (part[-1 if self.finite else 0] for part in parts)
        return top / bottom, m - n


def check_coefficients(drift: Curve, variance: Curve, known: Assumptions) -> None:
    """The variance must be positive inside the domain, and neither may have a pole there."""
    for curve, name in ((variance, "variance"), (drift, "drift")):
        for piece, lower, upper in curve.spans():
            if not piece.is_rational_function(X):
                raise no_closed_form(f"the {name} is not made of rational functions")
            top, bottom = sp.fraction(sp.cancel(piece))
            checked = top * bottom if curve is variance else bottom
            for factor, _ in sp.factor_list(checked, X)[1] if checked.has(X) else ():
                _keep_from_zero(sp.Poly(factor, X), lower, upper, name, known)
                breaks = {lower, upper} - {curve.knots[0], curve.knots[-1]}
                if any(sp.expand(factor.xreplace({X: knot})) == 0 for knot in breaks):
                    raise no_closed_form(f"the {name} is singular at a break inside the domain")
            if curve is variance:
                point = between(lower, upper)
                value = piece.xreplace({X: point})
                error = InvalidModelError(f"The variance is {value} at {point}. It must be positive.")
                known.require(value, error)
            known.keep()


def _keep_from_zero(factor: sp.Poly, lower: sp.Expr, upper: sp.Expr, name: str, known: Assumptions) -> None:
    def error(place: object) -> InvalidModelError:
        return InvalidModelError(
            f"The {name} is singular at {place}, inside the domain. The variance must be positive and the "
            "drift finite there: end the domain at that point."
        )

    if factor.degree() < 1:
        return
    if all(coefficient.is_Rational for coefficient in factor.coeffs()):
        roots = factor.real_roots()
    elif factor.degree() == 1:
        roots = [-factor.nth(0) / factor.nth(1)]
    elif factor.degree() == 2:
        known.require(-factor.discriminant(), no_closed_form(f"the {name} has roots that depend on symbols"))
        return
    else:
        raise no_closed_form(f"the roots of the {name} are not known")
    for root in roots:
        # Positive where the root is outside the domain.
        outside = sp.Mul(-1 if lower == -sp.oo else lower - root, 1 if upper == sp.oo else upper - root)
        if known.sign(outside) != 0:
            known.require(outside, error(root))


def oriented(curve: Curve, known: Assumptions) -> Curve:
    """In the factors that the scale density has, so that their powers combine."""
    pieces = []
    for piece, lower, upper in curve.spans():
        product = sp.S.One
        for part, side in zip(sp.fraction(sp.cancel(piece)), (1, -1), strict=True):
            for factor, count in sp.factor_list(part, X)[1] if part.has(X) else ():
                base = sp.Poly(factor, X).monic().as_expr()
                turn = known.sign(base.xreplace({X: between(lower, upper)})) or 1
                product *= (turn * base) ** (side * count)
        pieces.append(sp.cancel(piece / product) * product)
    return Curve(curve.knots, pieces)


def reciprocal_scale(drift: Curve, variance: Curve, known: Assumptions) -> Curve:
    """`exp` of an integral of `2 drift / variance`. Whitt (1992), eq. 41."""
    ratio = 2 * drift / variance
    pieces = [_exponential_of_integral(piece, between(*ends), known) for piece, *ends in ratio.spans()]
    return joined(ratio.knots, pieces, lambda piece, has, needs: piece * needs / has)


def _exponential_of_integral(ratio: sp.Expr, inside: sp.Expr, known: Assumptions) -> sp.Expr:
    whole, remainder = sp.div(*sp.fraction(sp.cancel(ratio)), X, field=True)
    result = sp.exp(sp.Poly(whole, X).integrate().as_expr())
    fractions = sp.apart(sp.cancel(ratio - whole), X) if remainder != 0 else sp.S.Zero
    for fraction in sp.Add.make_args(fractions) if remainder != 0 else ():
        top, bottom = sp.fraction(sp.cancel(fraction))
        ((factor, count),) = (pair for pair in sp.factor_list(bottom, X)[1] if pair[0].has(X))
        base = sp.Poly(factor, X).monic().as_expr()
        top = sp.cancel(top * base**count / bottom)
        if sp.degree(base, X) == 1 and count > 1:
            result *= sp.exp(top / (1 - count) * base ** (1 - count))
        elif sp.degree(base, X) == 1:
            side = known.sign(base.xreplace({X: inside}))
            if side is None:
                raise no_closed_form("it is not known on which side of the domain the variance vanishes")
            result *= (side * base) ** top
        else:
            centre = -base.coeff(X, 1) / 2
            gap = sp.cancel(base.xreplace({X: centre}))
            if sp.degree(base, X) > 2 or count > 1 or known.sign(gap) != 1:
                raise no_closed_form("the scale density is not among the known functions")
            angle = sp.atan((X - centre) / sp.sqrt(gap)) / sp.sqrt(gap)
            result *= base ** (top.diff(X) / 2) * sp.exp(top.xreplace({X: centre}) * angle)
    return result
