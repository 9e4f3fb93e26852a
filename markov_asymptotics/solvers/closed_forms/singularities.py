"""Where a formula fails although the quantity is finite, as `(exp(r) - 1)/r` does at 0.

A rational function in lowest terms has no such points, so only other formulas are searched.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from ...arithmetic.closed_form import factored
from ...arithmetic.outputs import known_sign
from ...errors import NoClosedFormError
from ...runtime.deadline import deadline
from . import special

_LIMIT_SECONDS = 3
_MOST_SHIFTS = 12
_NEVER_ZERO = (sp.exp, sp.gamma, sp.RisingFactorial, sp.factorial)


def requirements(formula: sp.Expr, is_safe: Callable[[sp.Expr], bool] | None = None) -> Iterator[sp.Rel]:
    """The relations `x > 0` and `Ne(x, 0)` on which its parts are finite and real.

    `is_safe` tells the divisors that are known not to vanish.
    """
    symbols = formula.free_symbols
    for node in dict.fromkeys(sp.preorder_traversal(formula)):
        positive: Sequence[sp.Expr] = ()
        if isinstance(node, sp.hyper):
            positive = node.bq
        elif isinstance(node, sp.gamma | sp.log):
            positive = node.args
        elif node.is_Pow and node.exp.is_Rational and not node.exp.is_Integer:
            positive = [node.base]
        elif node.is_Pow and node.exp.is_negative and node.base.free_symbols <= symbols:
            for factor in _factors(node.base):
                if not (is_safe and is_safe(factor)):
                    yield sp.Ne(factor, 0, evaluate=False)
        for value in positive:
            if value.free_symbols and value.free_symbols <= symbols:  # Others vary within an integral.
                yield sp.Gt(value, 0, evaluate=False)


def _factors(divisor: sp.Expr) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(factored(divisor)):
        base, power = factor.as_base_exp()
        if base.free_symbols and power.is_Rational and power > 0 and not isinstance(base, _NEVER_ZERO):
            yield base


def transcendental_parts(expression: sp.Expr) -> set[sp.Expr]:
    """In its symbols. A logarithm does not count: it also comes from the exponent of `a**x`."""
    return {
        node
        for node in expression.atoms(sp.Function, sp.Integral, sp.Pow)
        if (node.exp if node.is_Pow else node).free_symbols and not isinstance(node, sp.log)
    }


def regular_form(formula: sp.Expr, conditions: Sequence[sp.Rel]) -> sp.Expr:
    """With `gamma` and `erf` rewritten where the conditions allow them a pole or an imaginary argument."""
    changes = {}
    for gamma in formula.atoms(sp.gamma):
        (z,) = gamma.args
        shift = next((k for k in range(_MOST_SHIFTS) if known_sign(z + k, conditions) == 1), 0)
        if shift and z.free_symbols:
            changes[gamma] = sp.gamma(z + shift) / sp.Mul(*(z + k for k in range(shift)))
    for erf in formula.atoms(sp.erf):
        (z,) = erf.args
        roots = [power.base for power in z.atoms(sp.Pow) if power.exp.is_Rational and power.exp.q == 2]
        if any(known_sign(base, conditions) != 1 for base in roots):
            series = sp.hyper([sp.S.Half], [3 * sp.S.Half], factored(-(z**2)))
            changes[erf] = 2 * z * series / sp.sqrt(sp.pi)
    return factored(formula.xreplace(changes), conditions) if changes else formula


def by_cases(formula: sp.Expr, conditions: Sequence[sp.Rel]) -> sp.Expr:
    """A formula that carries its conditions. At an excluded value it is its limit, and else nan."""
    limits = {c: _limit(formula, c) if isinstance(c, sp.Ne) else sp.nan for c in conditions}
    needed = [c for c in conditions if limits[c] is not sp.zoo]  # The other poles are the quantity's own.
    if not needed:
        return formula
    cases = [(limits[c], sp.And(*(other for other in needed if other != c))) for c in needed]
    known = [case for case in cases if case[0] is not sp.nan]
    return special.Piecewise((formula, sp.And(*needed)), *known, (sp.nan, True))


def _limit(formula: sp.Expr, exclusion: sp.Ne) -> sp.Expr:
    """Or nan, if it is not found. SymPy is relied on for elementary functions only."""
    if not all(isinstance(f, sp.exp | sp.log) for f in formula.atoms(sp.Function, sp.Integral)):
        return sp.nan
    gap, step = exclusion.lhs - exclusion.rhs, sp.Dummy(positive=True)
    for symbol in sorted(gap.free_symbols, key=str):
        if (slope := gap.diff(symbol)).is_number:
            near = formula.xreplace({symbol: sp.expand(symbol - gap / slope) + step})
            with contextlib.suppress(NoClosedFormError, NotImplementedError), deadline(_LIMIT_SECONDS):
                limit = sp.limit(near, step, 0)
                if limit.has(sp.oo, -sp.oo, sp.zoo):
                    return sp.zoo
                return sp.nan if limit.has(sp.Limit) else factored(limit)
            break
    return sp.nan
