"""Answers as users get them: floats, mpmath's numbers or SymPy's expressions."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..runtime.global_state import LOCK
from .inputs import InputNumber, as_sympy, exactly, is_mpf, is_sympy, map_entries, sign
from .settings import GUARD_DIGITS, Settings

if TYPE_CHECKING:
    import mpmath
    import sympy

Scalar: TypeAlias = "float | mpmath.mpf | sympy.Expr"
Array: TypeAlias = "np.ndarray | mpmath.matrix | sympy.Matrix"
Conditions: TypeAlias = "Sequence[sympy.Rel]"


def to_output(midpoints: Scalar | np.ndarray, settings: Settings) -> Any:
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
    return map_entries(lambda x: _to_digits(x, settings.digits), midpoints)


def as_matrix(entries: np.ndarray, settings: Settings) -> Array:
    """Output entries in a new array of the arithmetic's own kind."""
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
    formula: Callable[..., Scalar],
    values: Sequence[InputNumber],
    settings: Settings,
    conditions: Conditions = (),
) -> Scalar:
    """`formula(library, *values)` on output or input numbers, safe from overflow.

    `library` is SymPy or an mpmath context, for functions such as `sqrt`.
    """
    if settings.is_exact_for(values):
        import sympy

        from .powers import grouped

        rational = [as_sympy(exactly(value)) for value in values]
        with LOCK:  # SymPy borrows mpmath's global precision.
            return grouped(formula(sympy, *rational), conditions)
    context = mpmath_context(settings.digits + GUARD_DIGITS)
    return to_output(formula(context, *(to_context(context, value, settings) for value in values)), settings)


def known_sign(value: Scalar, conditions: Conditions = ()) -> int | None:
    """The sign wherever the conditions hold, or None if it was not shown to be one."""
    if not is_sympy(value) or not value.free_symbols:
        return sign(value)
    gaps = [condition.gts - condition.lts for condition in conditions if condition.rel_op != "!="]
    gaps.sort(key=lambda gap: len(gap.free_symbols))
    changed: sympy.Expr = value
    with LOCK:
        while gaps:
            change = _making_positive(gaps.pop(0))
            changed, gaps = changed.xreplace(change), [gap.xreplace(change) for gap in gaps]
        return _sign_of_quotient(changed)


def _making_positive(gap: sympy.Expr) -> dict[sympy.Symbol, sympy.Expr]:
    """A substitution for one symbol that runs through all its values at which `gap` is positive."""
    import sympy

    top, bottom = gap.together().as_numer_denom()
    side, slack = sign(bottom.expand()), sympy.Dummy(positive=True)
    if not side or _sign_of_quotient(gap) == 1:
        return {}
    lossy: dict[sympy.Symbol, sympy.Expr] = {}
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


def _sign_of_quotient(value: sympy.Expr) -> int | None:
    top, bottom = (sign(part.expand()) for part in value.together().as_numer_denom())
    return None if top is None or bottom is None else top * bottom


# Each thread has its own, as mpmath's functions raise their context's precision while they run.
_contexts = threading.local()


def mpmath_context(digits: int) -> mpmath.MPContext:
    """A context of our own, so that the caller's `mp.dps` is left alone."""
    contexts = vars(_contexts).setdefault("by_digits", {})
    if digits not in contexts:
        import mpmath

        context = mpmath.mp.clone()
        context.dps = digits
        contexts[digits] = context
    return contexts[digits]


def to_context(context: mpmath.MPContext, value: InputNumber, settings: Settings) -> mpmath.mpf:
    if is_sympy(value):
        with LOCK:
            return context.mpf(value._to_mpmath(context.prec))
    if is_mpf(value) or (isinstance(value, float) and settings.arithmetic == "float"):
        return context.mpf(value)
    rational = exactly(value)
    return context.mpf(rational.numerator) / rational.denominator


def _fits_float(value: float | mpmath.mpf) -> bool:
    return isinstance(value, float) or value == 0 or sys.float_info.min <= abs(value) <= sys.float_info.max


def _to_digits(value: float | mpmath.mpf, digits: int) -> mpmath.mpf:
    import mpmath

    return mpmath.mp.make_mpf(mpmath_context(digits + 3).mpf(value)._mpf_)
