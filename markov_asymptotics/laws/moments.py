"""A list of moments that a user gave, and whether some random time has them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..arithmetic.inputs import InputNumber, as_sympy, exactly, has_symbols, is_constant, read_number, sign
from ..errors import InvalidModelError

# How far a moment in floats may be from that of a true law.
_ROUNDING = 1e-12


def read_moments(given: Sequence[object], noun: str) -> tuple[list[InputNumber], bool]:
    """The finite moments, and whether an infinite one follows them."""
    finite: list[InputNumber] = []
    for order, value in enumerate(given, 1):
        if is_constant(value) and value == math.inf:
            break
        finite.append(read_number(value, f"moment {order} of the {noun}"))
    if any(value != math.inf for value in given[len(finite) :]):
        raise InvalidModelError("A finite moment follows an infinite one. End the list at the first inf.")
    return finite, len(finite) < len(given)


def check_moments(given: Sequence[InputNumber], noun: str) -> None:
    """Stieltjes's condition: no Hankel determinant is negative, and after a zero all are zero."""
    import sympy as sp

    for order, value in enumerate(given, 1):
        if sign(value) in (-1, 0):
            raise InvalidModelError(f"Moment {order} of the {noun} is {value}. It must be positive.")
    exact = all(exactly(value) is value for value in given)
    moments, degenerate = [sp.S.One, *(as_sympy(exactly(value)) for value in given)], False
    for order in range(2, len(moments)):
        if has_symbols(given[:order]) or order > 24:
            return
        size, shift = order // 2 + 1, order % 2
        hankel = sp.Matrix(size, size, lambda i, j, shift=shift: moments[i + j + shift])
        if not exact:
            hankel += sp.diag(*hankel.diagonal()) * as_sympy(exactly(_ROUNDING))
        found = sign(sp.expand(hankel.det(method="domain-ge")))
        if found == -1 or (degenerate and found == 1):
            raise InvalidModelError(
                f"No {noun} has these moments: moment {order}, {given[order - 1]}, does not fit the "
                "earlier ones. Give the raw moments E[S], E[S**2], ..., not the variance or central moments."
            )
        degenerate = degenerate or found == 0
