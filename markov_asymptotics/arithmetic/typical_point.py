"""A typical point for some symbols. It decides between `1 - p` and `p - 1`, and never changes a value."""

from __future__ import annotations

import math
import random
from functools import lru_cache

import sympy as sp
from flint import fmpq

_ATTEMPTS = 600
_SMALL = 0.01


@lru_cache(maxsize=128)
def typical_point(expressions: tuple[sp.Expr, ...], conditions: tuple[sp.Basic, ...]) -> tuple[fmpq, ...]:
    """The expressions' values at a point that meets the assumptions and as many conditions as were found to.

    The search starts at small positive values and widens.
    """
    symbols = sorted(set().union(*(e.free_symbols for e in expressions + conditions)), key=sp.srepr)
    draws = random.Random(0)
    best = {symbol: _allowed(symbol, _SMALL * (1 + 0.137 * math.sqrt(k))) for k, symbol in enumerate(symbols)}
    failed = _failed(conditions, best)
    for attempt in range(_ATTEMPTS):
        if not failed:
            break
        point, decades = dict(best), min(0.5 + attempt / 20, 6)
        involved = draws.choice(failed).free_symbols
        for symbol in symbols:
            if symbol in involved and draws.random() < 0.7:
                sign = draws.choice((1, 1, -1)) if attempt > _ATTEMPTS // 4 else 1
                point[symbol] = _allowed(symbol, sign * _SMALL * 10 ** draws.uniform(-decades / 2, decades))
        if len(still_failed := _failed(conditions, point)) < len(failed):
            best, failed = point, still_failed
    return tuple(_value(expression, best) for expression in expressions)


def _allowed(symbol: sp.Expr, value: float) -> sp.Rational:
    """A short rational near `value` that suits the symbol's assumptions."""
    size = sp.Integer(2 + int(abs(value))) if symbol.is_integer else sp.Rational(f"{abs(value):.3g}")
    negative = symbol.is_nonpositive or (value < 0 and not symbol.is_nonnegative)
    return -size if negative else size


def _failed(conditions: tuple[sp.Basic, ...], point: dict[sp.Expr, sp.Rational]) -> list[sp.Basic]:
    def fails(condition: sp.Basic) -> bool:
        try:
            return condition.xreplace(point) is sp.false
        except (TypeError, ValueError):  # A side is not real there.
            return True

    return [condition for condition in conditions if condition.free_symbols and fails(condition)]


def _value(expression: sp.Expr, point: dict[sp.Expr, sp.Rational]) -> fmpq:
    try:
        value = expression.xreplace(point)
        return fmpq(value.p, value.q) if value.is_Rational else fmpq(*float(value).as_integer_ratio())
    except (TypeError, ValueError, OverflowError):  # An unknown function, say: take it to be small too.
        return fmpq(1, 97)
