"""Reading SymPy expressions as rational functions of a few indeterminates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import sympy as sp
from flint import fmpq, fmpz

from ..errors import InvalidModelError
from .rational_function import Indeterminate, RationalFunction, Ring

_NOT_FINITE = (sp.nan, sp.oo, -sp.oo, sp.zoo)


def find_indeterminates(expressions: Iterable[sp.Expr]) -> tuple[Indeterminate, ...]:
    """The indeterminates of the expressions, always in the same order."""
    roots: dict[tuple[sp.Expr, sp.Expr], int] = {}
    pending, seen = list(expressions), set()
    while pending:
        expression = pending.pop()
        if expression.is_Rational or expression in seen:
            continue
        seen.add(expression)
        if _is_compound(expression):
            pending.extend(expression.args)
            continue
        for base, exponent, multiple in _as_powers(expression):
            if exponent == 1 and _is_compound(base):
                pending.append(base)
                if multiple.q == 1:
                    continue
            roots[base, exponent] = math.lcm(roots.get((base, exponent), 1), multiple.q)
    # `srepr` shows the assumptions, which tell apart symbols of one name.
    order = sorted(roots, key=lambda pair: (sp.default_sort_key(pair), sp.srepr(pair)))
    return tuple(Indeterminate(*pair, roots[pair]) for pair in order)


class Reader:
    """Turns expressions in some indeterminates into elements of their field."""

    def __init__(self, indeterminates: tuple[Indeterminate, ...]) -> None:
        self.ring = Ring(indeterminates)
        self._places = {
            (base, power): (index, root) for index, (base, power, root) in enumerate(indeterminates)
        }
        self.read = lru_cache(maxsize=4096)(self._read)
        # A radical is reduced before the radicals inside it, and these have smaller expressions.
        for base, exponent, root in sorted(
            indeterminates, key=lambda x: -len(list(sp.preorder_traversal(x.base)))
        ):
            if exponent != 1:
                continue
            index = self._places[base, exponent][0]
            if _is_compound(base):
                self.ring.relations.append((index, root, self.read(base)))
            elif isinstance(base, sp.cos) and (sp.sin(*base.args), 1) in self._places:
                self.ring.relations.append((index, 2 * root, self.read(1 - sp.sin(*base.args) ** 2)))

    def _read(self, expression: sp.Expr) -> RationalFunction:
        zero, one = self.ring.constant(0), self.ring.constant(1)
        if expression.is_Rational:
            return self.ring.constant(fmpq(expression.p, expression.q))
        if expression.is_Add:
            return sum(map(self.read, expression.args), zero)
        if expression.is_Mul:
            return math.prod(map(self.read, expression.args), start=one)
        if _is_compound(expression):
            base = self.read(expression.base)
            if expression.exp < 0 and not base:
                raise InvalidModelError(f"{expression} divides by zero. Give a finite value.")
            return base ** int(expression.exp)
        return math.prod((self._power(*power) for power in _as_powers(expression)), start=one)

    def _power(self, base: sp.Expr, exponent: sp.Expr, multiple: sp.Rational) -> RationalFunction:
        if exponent == 1 and multiple.q == 1 and _is_compound(base):
            return self.read(base) ** multiple.p
        index, root = self._places.get((base, exponent), (None, 1))
        if index is None or root % multiple.q:
            raise TypeError(f"{base ** (exponent * multiple)} is outside this field. Use one that covers it.")
        return self.ring.variable(index) ** int(multiple * root)


@lru_cache(maxsize=128)
def reader_for(indeterminates: tuple[Indeterminate, ...]) -> Reader:
    return Reader(indeterminates)


def _is_compound(expression: sp.Expr) -> bool:
    """Whether field operations alone build the expression from its arguments."""
    if expression.is_Pow:
        return bool(expression.exp.is_Integer)
    return bool(expression.is_Rational or expression.is_Add or expression.is_Mul)


def _as_powers(expression: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Rational]]:
    """The expression as a product of `base ** (exponent * multiple)`, with rational multiples."""
    if expression in _NOT_FINITE:
        raise InvalidModelError(f"Exact arithmetic cannot hold {expression}. Give a finite value.")
    base, power = expression.as_base_exp()
    bases = _prime_powers(base) if base.is_Rational and base else [(base, 1)]
    for term in sp.Add.make_args(sp.expand_mul(power)):
        multiple, exponent = term.as_coeff_Mul(rational=True)
        for factor, count in bases:
            yield factor, exponent, multiple * count


def _prime_powers(number: sp.Rational) -> list[tuple[sp.Integer, int]]:
    """Split a base so that `sqrt(6)` is known to be `sqrt(2) * sqrt(3)`. Huge factors are left whole."""
    powers = [(sp.Integer(-1), 1)] if number < 0 else []
    for part, sign in ((fmpz(abs(number.p)), 1), (fmpz(number.q), -1)):
        factors = part.factor() if part.bit_length() <= 128 else part.factor_smooth()
        powers += [(sp.Integer(int(prime)), sign * int(count)) for prime, count in factors]
    return powers
