"""The spectral gap of a small chain from its characteristic polynomial, to any digits or in closed form."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.inputs import as_sympy, exactly, is_mpf, is_sympy
from ...arithmetic.outputs import Scalar, to_output
from ...errors import LimitError, NoClosedFormError
from ...runtime.deadline import deadline
from ..cost_model import FLOATS_INSTEAD
from .adaptive_precision import AdaptivePrecision

if TYPE_CHECKING:
    import flint
    import sympy as sp

# The cube of the states times the bits of an entry, for some seconds of work that cannot be interrupted.
_MOST_WORK = 2e8
_MOST_COMPLEX_DEGREE, _SECONDS = 8, 20
_NO_FORM = "No closed form was found for the spectral gap. " + FLOATS_INSTEAD


def exact_gap(chain: AdaptivePrecision, reversible: bool, stays: np.ndarray | None) -> Scalar:
    """The arguments are those of `spectral_gap`."""
    import flint
    import sympy as sp

    from ...arithmetic.multiprecision import Multiprecision

    settings, size, absolute = chain.settings, chain.structure.size, stays is not None
    too_large = LimitError(f"The spectral gap of these {size:,} states takes too long. " + FLOATS_INSTEAD)
    if 8 * size**3 > _MOST_WORK:
        raise too_large
    rates = np.full((size, size), sp.S.Zero)
    loops = [] if stays is None else zip(range(size), range(size), stays.tolist(), strict=True)
    for i, j, rate in (*zip(*(x.tolist() for x in chain.structure.moves()), strict=True), *loops):
        if is_sympy(rate) and settings.arithmetic == "mp":
            rate = sp.Rational(rate.evalf(4 * settings.digits))
        rates[i, j] += as_sympy(exactly(rate, settings.arithmetic != "float" or is_mpf(rate)))
    if absolute:  # A chance of staying may be below the rounding of its row.
        rates = np.array([row / sp.cancel(row.sum()) for row in rates])
    matrix = np.diag(rates.sum(axis=1)) - rates
    if not all(x.is_Rational for x in matrix.flat):
        with deadline(_SECONDS, NoClosedFormError(_NO_FORM)):
            return _in_symbols(sp.Matrix(matrix), reversible, absolute)
    exact = flint.fmpq_mat(size, size, [flint.fmpq(x.p, x.q) for x in matrix.flat])
    if size**3 * max(x.bit_length() for x in exact.numer_denom()[0].entries()) > _MOST_WORK:
        raise too_large
    factors = [p for p, _ in exact.charpoly().numer().factor()[1] if p[0] != 0]
    # A closed form must be that of the right root, however near the next one is.
    digits = (
        settings.digits + 5 + (settings.arithmetic == "exact") * max(p.height_bits() for p in factors) // 3
    )
    for doubling in itertools.count():
        with (arithmetic := Multiprecision(digits << doubling, True)).active():
            roots = [(p, root) for p in factors for root, _ in p.complex_roots()]
            gaps = [1 - abs(1 - root) if absolute else root.real for _, root in roots]
            least = min(range(len(gaps)), key=lambda k: gaps[k].lower())
            if arithmetic.correct_digits(gaps[least]) < settings.digits + 2:
                continue
            if settings.arithmetic != "exact":
                return to_output(arithmetic.midpoints(gaps[least]), settings)
            return _algebraic(*roots[least], absolute)
    raise AssertionError


def _algebraic(polynomial: flint.fmpz_poly, root: flint.acb, absolute: bool) -> sp.Expr:
    """The gap that this root gives. Its sum and its product with its conjugate are roots of resultants."""
    import flint
    import sympy as sp

    x, y = sp.Symbol("x"), sp.Dummy()
    form, degree = sp.Poly([int(c) for c in polynomial.coeffs()[::-1]], x).as_expr(), polynomial.degree()

    def real_root(form: sp.Expr, value: flint.arb) -> sp.Expr:
        factors = flint.fmpz_poly([int(c) for c in sp.Poly(form, x).all_coeffs()[::-1]]).factor()[1]
        found = [
            (p, k) for p, _ in factors for k, (r, _) in enumerate(p.complex_roots()) if r.overlaps(value)
        ]
        if len(found) != 1:
            raise NoClosedFormError(_NO_FORM)
        return sp.rootof(sp.Poly([int(c) for c in found[0][0].coeffs()[::-1]], x), found[0][1])

    if root.imag.is_zero():
        return 2 - real_root(form, root) if absolute and root.real > 1 else real_root(form, root)
    if degree > _MOST_COMPLEX_DEGREE:
        raise NoClosedFormError(_NO_FORM)
    other = sp.expand(y**degree * form.subs(x, 1 - x / y)) if absolute else form.subs(x, 2 * x - y)
    resultant = sp.resultant(form.subs(x, 1 - y if absolute else y), other, y)
    return (
        1 - sp.sqrt(real_root(resultant, abs(1 - root) ** 2)) if absolute else real_root(resultant, root.real)
    )


def _in_symbols(matrix: sp.Matrix, reversible: bool, absolute: bool) -> sp.Expr:
    """Where no factor is more than quadratic."""
    import sympy as sp

    x, gaps = sp.Dummy(), []
    polynomial = sp.Poly(matrix.charpoly(x).all_coeffs()[:-1], x).as_expr()
    for factor in sp.Mul.make_args(sp.factor(polynomial)):
        if not factor.has(x):
            continue
        a, b, *rest = sp.Poly(factor.as_base_exp()[0], x).all_coeffs()
        if len(rest) > 1:
            raise NoClosedFormError(_NO_FORM)
        middle = sp.factor(-b / a / (1 + len(rest)))
        spread = sp.sqrt(sp.factor(middle**2 - rest[0] / a)) if rest else sp.S.Zero
        if absolute:
            gaps += [1 - abs(1 - middle + side * spread) for side in (-1, 1)]
        else:
            gaps.append(
                middle - (spread if reversible else sp.re(spread, evaluate=spread.is_real is not None))
            )
    return sp.Min(*gaps)
