"""Functions that are sums of polynomials times geometric terms, between break points that may be symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import zip_longest

import sympy as sp

from ....arithmetic.exact import Exact
from ..polynomial import Coefficient, Polynomial
from .order import Order, slopes
from .reading import no_formula

# The sum of `terms[j](n) / ratio**(j*n)`.
Terms = tuple[Polynomial, ...]


class Line:
    """The states from 0 to before `stop`. `powers` names the ratio to the power of each term of a size."""

    def __init__(
        self,
        field: Exact,
        order: Order,
        stop: sp.Expr | None,
        ratio: sp.Expr,
        powers: Mapping[sp.Expr, sp.Expr],
    ) -> None:
        self.field, self.order, self.stop, self.ratio = field, order, stop, field.scalar(ratio)
        self._powers = {size: field.scalar(name) for size, name in powers.items()}

    def value(self, terms: Terms, state: sp.Expr) -> Coefficient:
        n = self.field.scalar(state)
        growth = 1 / self.power(state) if len(terms) > 1 else 1
        return Polynomial(term(n) for term in terms)(growth) + 0 * n

    def power(self, state: sp.Expr) -> Coefficient:
        if self.ratio == 1:
            return self.ratio
        constant, parts = state.as_coeff_Add()[0], slopes(state)
        if not all(multiple.is_Integer for multiple in (constant, *parts.values())):
            raise no_formula(f"the state {state} need not be a whole number")
        factors = (self._powers[term] ** int(multiple) for term, multiple in parts.items())
        return math.prod(factors, start=self.ratio ** int(constant))


class PiecewiseSum:
    """Each piece holds from its first state up to the next one's, which may be the same."""

    def __init__(self, line: Line, pieces: list[tuple[sp.Expr, Terms]]) -> None:
        self.line, self.pieces = line, pieces

    def __iter__(self) -> Iterator[tuple[sp.Expr, sp.Expr | None, Terms]]:
        return self.between(sp.S.Zero, self.line.stop)

    def between(self, low: sp.Expr, high: sp.Expr | None) -> Iterator[tuple[sp.Expr, sp.Expr | None, Terms]]:
        """The first state, the stop and the terms of each piece, cut down to these states."""
        precedes, current = self.line.order.precedes, self.pieces[0][1]
        for start, terms in self.pieces[1:]:
            if high is not None and precedes(high, start):
                break
            if not precedes(start, low):
                yield low, start, current
                low = start
            current = terms
        yield low, high, current

    def __call__(self, state: sp.Expr) -> Coefficient:
        """Where neighbouring pieces agree, either will do, which spares conditions on the sizes."""
        line, order, (_, current) = self.line, self.line.order, self.pieces[0]
        for k, (start, terms) in enumerate(self.pieces[1:], start=2):
            if order.knows(start - 1 - state):
                break
            if not order.knows(state - start):
                below, at = (line.value(current, n) == line.value(terms, n) for n in (start - 1, start))
                filled = k == len(self.pieces) or order.knows(self.pieces[k][0] - start - 1)
                last, first = start - int(not (at and filled)), start - int(below)
                if order.either(last - state, state - first):
                    break
            current = terms
        return line.value(current, state)

    def before(self) -> PiecewiseSum:
        """The value one state lower, if each piece holds there too."""
        ratio = self.line.ratio
        return PiecewiseSum(
            self.line,
            [
                (start, tuple(term.shifted(-1) * ratio**j for j, term in enumerate(terms)))
                for start, terms in self.pieces
            ],
        )

    def __add__(self, other: PiecewiseSum | Coefficient) -> PiecewiseSum:
        return self._with(other, add)

    def __mul__(self, other: PiecewiseSum | Coefficient) -> PiecewiseSum:
        return self._with(other, _multiply)

    def __neg__(self) -> PiecewiseSum:
        return self * -1

    def __sub__(self, other: PiecewiseSum | Coefficient) -> PiecewiseSum:
        return self + -other

    __radd__ = __add__
    __rmul__ = __mul__

    def _with(
        self, other: PiecewiseSum | Coefficient, combine: Callable[[Terms, Terms], Terms]
    ) -> PiecewiseSum:
        if not isinstance(other, PiecewiseSum):
            constant = (Polynomial([other]),)
            return PiecewiseSum(
                self.line, [(start, combine(terms, constant)) for start, terms in self.pieces]
            )
        pieces = [
            (start, combine(mine, theirs))
            for low, high, mine in self
            for start, _, theirs in other.between(low, high)
        ]
        return PiecewiseSum(self.line, pieces)


def add(first: Terms, second: Terms) -> Terms:
    found = [a + b for a, b in zip_longest(first, second, fillvalue=Polynomial())]
    while len(found) > 1 and found[-1].degree < 0:
        found.pop()
    return tuple(found)


def _multiply(first: Terms, second: Terms) -> Terms:
    found: Terms = (Polynomial(),)
    for j, term in enumerate(first):
        found = add(found, (*[Polynomial()] * j, *(term * other for other in second)))
    return found
