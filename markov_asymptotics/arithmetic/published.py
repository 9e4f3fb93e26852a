"""Answers as users get them: floats, mpmath's numbers or SymPy's expressions."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .given import exactly, is_mpf, is_sympy, object_array, sign
from .settings import GUARD_DIGITS, Settings

Scalar = Any
Array = Any


def publish(midpoints: Any, settings: Settings) -> Any:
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
        return factored(formula(sympy, *rational), conditions)
    context = mpmath_context(settings.digits + GUARD_DIGITS)
    return publish(formula(context, *(to_context(context, value, settings) for value in values)), settings)


def known_sign(value: Scalar, conditions: Sequence[Any] = ()) -> int | None:
    """The sign wherever the inequalities `left < right` hold, or None if it was not shown to be one."""
    if not is_sympy(value) or not value.free_symbols:
        return sign(value)
    import sympy

    for condition in conditions:
        for symbol in sorted(condition.lts.free_symbols - condition.gts.free_symbols, key=str):
            slope = condition.lts / symbol
            if symbol.is_positive and not slope.has(symbol):
                # This runs through exactly the values that the condition allows.
                value = value.xreplace({symbol: condition.gts / (slope * (1 + sympy.Dummy(positive=True)))})
                break
    signs = [sign(part.expand()) for part in value.together().as_numer_denom()]
    return None if signs[0] is None or signs[1] is None else signs[0] * signs[1]


_contexts: dict[int, Any] = {}


def mpmath_context(digits: int) -> Any:
    """A context of our own, so that the caller's `mp.dps` is left alone."""
    if digits not in _contexts:
        import mpmath

        context = mpmath.mp.clone()
        context.dps = digits
        _contexts[digits] = context
    return _contexts[digits]


def to_context(context: Any, value: Any, settings: Settings) -> Any:
    if is_sympy(value):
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
