"""Checks closed forms where they are likeliest to fail: at equal values, whole ratios and zero."""

from itertools import islice, product

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

NEARBY = sp.Float("1e-10", 80)
_checked = set()


def special_points(symbols):
    def values(symbol):
        if symbol.is_real and not symbol.is_nonnegative:
            return 0, -1, 1
        return (1, 2) if symbol.is_integer else (1, 2, sp.S.Half)

    return product(*map(values, symbols))


def assert_holds(build, symbols, ask, points=None):
    """The formulas of `ask(build(*symbols))` must give what the numeric solvers give for `build(*point)`.

    That is checked through `subs` and `lambdify`, at each point where the conditions hold. The other points
    are returned.
    """
    subject = build(*symbols)
    formulas = list(ask(subject))
    # A process has no conditions, but the mean of a constant has only those of the process.
    result = subject.time_average(lambda _: 1) if hasattr(subject, "time_average") else subject
    conditions = sp.And(*getattr(result, "conditions", ()))
    _checked.update(formulas)
    function, excluded = sp.lambdify(symbols, formulas), []
    points = list(points or special_points(symbols))
    for point in points:
        values, floats = dict(zip(symbols, point, strict=True)), [float(x) for x in point]
        if not conditions.subs(values):
            excluded.append(point)
            continue
        numbers = list(ask(build(*floats)))
        substituted = [float(formula.subs(values).evalf(20)) for formula in formulas]
        assert substituted == pytest.approx(numbers, rel=1e-11), f"subs at {values}"
        assert function(*floats) == pytest.approx(numbers, rel=1e-8), f"lambdify at {values}"
    assert len(excluded) < len(points)
    return excluded


def assert_continuous(formula, conditions):
    """At special points, `subs` and `lambdify` must give what the formula gives right beside them.

    A rational function in lowest terms always does, and an undefined function has no values. An integral
    takes too long to be tried everywhere.
    """
    if formula in _checked or formula.has(AppliedUndef, sp.Indexed, sp.Integral):
        return
    _checked.add(formula)
    if formula.is_rational_function():
        return
    symbols = sorted(formula.free_symbols.union(*(c.free_symbols for c in conditions)), key=str)
    function = sp.lambdify(symbols, formula)
    points = (dict(zip(symbols, map(sp.S, point), strict=True)) for point in special_points(symbols))
    for point in islice((p for p in points if all(c.xreplace(p) for c in conditions)), 2):
        beside = {s: x + (0 if s.is_integer else NEARBY * (k + 1)) for k, (s, x) in enumerate(point.items())}
        expected = formula.xreplace(beside).evalf(10)
        if expected is sp.nan or abs(expected) > 1e8:  # The quantity itself does not exist there.
            continue
        found = [float(formula.subs(point)), function(*map(float, point.values()))]
        assert found == pytest.approx([float(expected)] * 2, rel=1e-6, abs=1e-6), f"{formula} at {point}"
