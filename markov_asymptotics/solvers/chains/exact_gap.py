"""The spectral gap of a small chain from its characteristic polynomial, to any digits or in closed form."""

from __future__ import annotations

import flint
import numpy as np
import sympy as sp

from ...arithmetic.inputs import as_sympy, exactly, is_sympy
from ...arithmetic.multiprecision import Multiprecision
from ...arithmetic.outputs import Scalar, to_output
from ...errors import LimitError, NoClosedFormError
from ...runtime.deadline import deadline
from ..cost_model import FLOATS_INSTEAD
from .adaptive_precision import AdaptivePrecision
from .graph import Moved

# The cube of the states times the bits of an entry, for some seconds of work that cannot be interrupted.
_MOST_WORK = 2e8
_SECONDS = 20
_NO_FORM = "No closed form was found for the spectral gap. " + FLOATS_INSTEAD


def exact_gap(chain: AdaptivePrecision, reversible: bool, stays: Moved | None) -> Scalar:
    """`stays` is as in `spectral_gap`. `reversible` says that the eigenvalues are known to be real."""
    settings, size, absolute = chain.settings, chain.structure.size, stays is not None
    too_large = LimitError(f"The spectral gap of these {size:,} states takes too long. " + FLOATS_INSTEAD)
    if 8 * size**3 > _MOST_WORK:
        raise too_large
    rates, x = np.full((size, size), sp.S.Zero), sp.Dummy("x")
    for moves in filter(None, (chain.structure.moves(), stays)):
        for i, j, rate in zip(*(part.tolist() for part in moves), strict=True):
            if is_sympy(rate) and settings.arithmetic == "mp":
                rate = sp.Rational(rate.evalf(4 * settings.digits))
            rates[i, j] += as_sympy(exactly(rate, as_typed=settings.arithmetic != "float"))
    if absolute:  # A chance of staying may be below the rounding of its row.
        rates = np.array([row / sp.cancel(row.sum()) for row in rates])
    matrix = np.diag(rates.sum(axis=1)) - rates
    if not all(entry.is_Rational for entry in matrix.flat):
        with deadline(_SECONDS, NoClosedFormError(_NO_FORM)):
            polynomial = sp.Poly(sp.Matrix(matrix).charpoly().all_coeffs()[:-1], x).as_expr()
            forms = [f.as_base_exp()[0] for f in sp.Mul.make_args(sp.factor(polynomial)) if f.has(x)]
            return sp.Min(*(_in_radicals(sp.Poly(form, x), reversible, absolute) for form in forms))
    exact = flint.fmpq_mat(size, size, [flint.fmpq(entry.p, entry.q) for entry in matrix.flat])
    if size**3 * max(entry.bit_length() for entry in exact.numer_denom()[0].entries()) > _MOST_WORK:
        raise too_large
    factors = [p for p, _ in exact.charpoly().numer().factor()[1] if p[0] != 0]
    # A closed form must be that of the right root, however near the next one is.
    digits = settings.digits + (settings.arithmetic == "exact") * max(p.height_bits() for p in factors) // 6
    while True:
        with (arithmetic := Multiprecision(digits := 2 * digits, True)).active():
            roots = [(p, k, root) for p in factors for k, (root, _) in enumerate(p.complex_roots())]
            gaps = [1 - abs(1 - root) if absolute else root.real for _, _, root in roots]
            gap, (factor, k, root) = min(zip(gaps, roots, strict=True), key=lambda pair: pair[0].lower())
            if arithmetic.correct_digits(gap) >= settings.digits + 2:
                break
    if settings.arithmetic != "exact":
        return to_output(arithmetic.midpoints(gap), settings)
    polynomial = sp.Poly([int(c) for c in factor.coeffs()[::-1]], sp.Symbol("x"))
    if not root.imag.is_zero():
        return _in_radicals(polynomial, False, absolute)
    value = sp.rootof(polynomial, k)  # Both libraries list the real roots first, in rising order.
    return 2 - value if absolute and root.real > 1 else value


def _in_radicals(factor: sp.Poly, reversible: bool, absolute: bool) -> sp.Expr:
    """The least gap that the roots of a linear or quadratic factor give."""
    a, b, *rest = factor.all_coeffs()
    if len(rest) > 1:
        raise NoClosedFormError(_NO_FORM)
    middle = sp.factor(-b / a / factor.degree())
    spread = sp.sqrt(sp.factor(middle**2 - rest[0] / a)) if rest else sp.S.Zero
    if absolute:
        return 1 - sp.Max(abs(1 - middle - spread), abs(1 - middle + spread))
    return middle - (spread if reversible else sp.re(spread, evaluate=spread.is_real is not None))
