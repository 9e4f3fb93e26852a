"""Answers as users get them: floats, mpmath's numbers or SymPy's expressions."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..runtime.global_state import LOCK
from .inputs import exactly, is_mpf, is_sympy, object_array, sign
from .settings import GUARD_DIGITS, Settings

if TYPE_CHECKING:
    import mpmath
    import sympy

Scalar: TypeAlias = "float | mpmath.mpf | sympy.Expr"
Array: TypeAlias = "np.ndarray | mpmath.matrix | sympy.Matrix"


def to_output(midpoints: Any, settings: Settings) -> Any:
    """A rounded scalar or `ndarray` in the numbers of the process's arithmetic.

    What floats cannot hold stays `mpf`: a scalar beyond their range, or an array whose largest entry is.
    """
    if not isinstance(midpoints, np.ndarray):
        if settings.arithmetic == "float" and _fits_float(midpoints):
            return float(midpoints)
        return _to_digits(midpoints, settings.digits)
    if midpoints.dtype != object:
        return midpoints
    if settings.arithmetic == "float" and _fits_float(max(map(abs, midpoints.flat), default=0)):
        return midpoints.astype(float)
    return object_array(_to_digits(x, settings.digits) for x in midpoints.flat).reshape(midpoints.shape)


def as_matrix(entries: np.ndarray, settings: Settings) -> Array:
    """Published entries in a new array of the arithmetic's own kind."""
    if entries.dtype == object and any(map(is_sympy, entries.flat)):
        import sympy

        return sympy.Matrix(entries.tolist())
    if settings.arithmetic == "mp":
        import mpmath

        return mpmath.matrix(entries.tolist())
    return entries.copy()


def infinity_like(value: Scalar) -> Scalar:
    if is_sympy(value):
        return sys.modules["sympy"].oo
    return sys.modules["mpmath"].inf if is_mpf(value) else math.inf


def calculate(
    formula: Callable[..., Any], values: Sequence[Any], settings: Settings, conditions: Sequence[Any] = ()
) -> Scalar:
    """`formula(library, *values)` on published or given numbers, safe from overflow.

    `library` is SymPy or an mpmath context, for functions such as `sqrt`.
    """
    if settings.is_exact_for(values):
        import sympy

        from .closed_form import factored

        exact = [exactly(value) for value in values]
        rational = [v if is_sympy(v) else sympy.Rational(v.numerator, v.denominator) for v in exact]
        with LOCK:  # SymPy borrows mpmath's global precision.
            return factored(formula(sympy, *rational), conditions)
    context = mpmath_context(settings.digits + GUARD_DIGITS)
    return to_output(formula(context, *(to_context(context, value, settings) for value in values)), settings)


def known_sign(value: Scalar, conditions: Sequence[Any] = ()) -> int | None:
    """The sign wherever the conditions hold, or None if it was not shown to be one."""
    if not is_sympy(value) or not value.free_symbols:
        return sign(value)
    gaps = [condition.gts - condition.lts for condition in conditions if condition.rel_op != "!="]
    gaps.sort(key=lambda gap: len(gap.free_symbols))
    with LOCK:
        while gaps:
            change = _making_positive(gaps.pop(0))
            value, gaps = value.xreplace(change), [gap.xreplace(change) for gap in gaps]
        return _sign_of_quotient(value)


def _making_positive(gap: Any) -> dict[Any, Any]:
    """A substitution for one symbol that runs through all its values at which `gap` is positive."""
    import sympy

    top, bottom = gap.together().as_numer_denom()
    side, slack = sign(bottom.expand()), sympy.Dummy(positive=True)
    if not side or _sign_of_quotient(gap) == 1:
        return {}
    lossy: dict[Any, Any] = {}
    for symbol in sorted(top.free_symbols, key=str):
        rest, moving = (side * top).expand().as_independent(symbol, as_Add=True)
        slope = (moving / symbol).expand()
        if slope.has(symbol) or not (direction := sign(slope)):
            continue
        root = -rest / slope
        if symbol.is_positive and direction < 0:
            change = {symbol: root / (1 + slack)}
        else:
            change = {symbol: root + direction * slack}
        if not symbol.is_positive or _sign_of_quotient(change[symbol]) == 1:
            return change
        lossy = lossy or change  # It forgets that the symbol is positive.
    return lossy


def _sign_of_quotient(value: Any) -> int | None:
    top, bottom = (sign(part.expand()) for part in value.together().as_numer_denom())
    return None if top is None or bottom is None else top * bottom


# Each thread has its own, as mpmath's functions raise their context's precision while they run.
_contexts = threading.local()


def mpmath_context(digits: int) -> Any:
    """A context of our own, so that the caller's `mp.dps` is left alone."""
    contexts = vars(_contexts).setdefault("by_digits", {})
    if digits not in contexts:
        import mpmath

        context = mpmath.mp.clone()
        context.dps = digits
        contexts[digits] = context
    return contexts[digits]


def to_context(context: Any, value: Any, settings: Settings) -> Any:
    if is_sympy(value):
        with LOCK:
            return context.mpf(value._to_mpmath(context.prec))
    if is_mpf(value) or (isinstance(value, float) and settings.arithmetic == "float"):
        return context.mpf(value)
    rational = exactly(value)
    return context.mpf(rational.numerator) / rational.denominator


def _fits_float(value: Any) -> bool:
    return isinstance(value, float) or value == 0 or sys.float_info.min <= abs(value) <= sys.float_info.max


def _to_digits(value: Any, digits: int) -> Any:
    import mpmath

    return mpmath.mp.make_mpf(mpmath_context(digits + 3).mpf(value)._mpf_)
