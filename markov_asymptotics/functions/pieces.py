"""A user's function at a symbolic state, with a case for each outcome of its comparisons."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from ..arithmetic.inputs import sign
from .formula_tracer import trace_formula
from .tracer import Operation

_MOST_SPLITS = 40


def piecewise(
    function: Operation, state: object, ranges: Mapping[sp.Expr, sp.Set], splits: int = 0
) -> sp.Expr:
    """`ranges` says where some expressions are known to lie. It raises an error if there is no formula."""
    undecided: list[tuple[sp.Expr, sp.Expr, dict[int, sp.Set]]] = []

    def sign_of(difference: sp.Expr) -> int:
        if (known := sign(difference)) is not None:
            return known
        constant, rest = difference.expand().as_independent(*difference.free_symbols, as_Add=True)
        slope, form = rest.primitive()
        if form.could_extract_minus_sign():
            slope, form = -slope, -form
        root, whole = -constant / slope, sp.Integers if form.is_integer else sp.Reals
        whole = ranges.get(form, whole & sp.Interval(0, sp.oo) if form.is_nonnegative else whole)
        parts = {-1: sp.Interval.open(-sp.oo, root), 0: sp.FiniteSet(root), 1: sp.Interval.open(root, sp.oo)}
        sides = {side: both for side, part in parts.items() if not (both := whole & part).is_empty}
        if len(sides) > 1:
            undecided.append((form, root, sides))
            raise TypeError("The outcome depends on the state.")
        return next(iter(sides)) * int(sp.sign(slope))

    try:
        return sp.expand(trace_formula(function, state, sign_of=sign_of).expression)
    except Exception:  # The user's function may fail in any way on a tracer.
        if not undecided or splits > _MOST_SPLITS:
            raise
    form, root, sides = undecided[0]
    last, *others = sorted(sides, reverse=True)
    values = {side: piecewise(function, state, {**ranges, form: sides[side]}, splits + 1) for side in sides}
    found = values[last]
    for side in others:
        if (point := sides[side].inf) != sides[side].sup:
            found = sp.Piecewise((values[side], form < root), (found, True))
        elif (value := values[side].subs(form, point)) != found.subs(form, point):
            found = sp.Piecewise((value, sp.Eq(form, point)), (found, True))
    return found
