"""The order of whole numbers that depend on symbols, such as a threshold `k` and a capacity `K`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from ..assumptions import sides


class OpenOrderError(Exception):
    """Either sign of `gap` is as natural as the other, so the question must be put for each."""

    def __init__(self, gap: sp.Expr) -> None:
        self.gap = gap


class Order:
    """A fact is an expression that is a whole number, 0 or more.

    Where the facts leave a comparison open, it is `assumed` that a symbol lies beyond any number, and the
    capacity beyond any other symbol. Nothing is assumed of the `free` terms.
    """

    def __init__(self, capacity: sp.Expr | None = None, facts: Iterable[sp.Expr] = ()) -> None:
        self._large = set() if capacity is None else set(slopes(capacity))
        self.facts = list(facts)
        self.assumed: list[sp.Expr] = []
        self.free: Collection[sp.Expr] = ()
        # The terms of the capacity, and of each threshold that has been read.
        self.sizes = set(self._large)

    def knows(self, gap: sp.Expr) -> bool:
        return _follows(gap, self.facts)

    def grant(self, gap: sp.Expr) -> None:
        if not self.knows(gap):
            self.facts = _with(self.facts, gap)

    def assume(self, gap: sp.Expr) -> None:
        if not self.knows(gap):
            self.facts = _with(self.facts, gap)
            self.assumed.append(gap)

    def precedes(self, first: sp.Expr, second: sp.Expr) -> bool:
        """Whether `first <= second`. If not, then `second <= first`."""
        return self.either(second - first, first - second)

    def either(self, gap: sp.Expr, other: sp.Expr) -> bool:
        """Whether the first of two facts holds, of which one must. If not, then the other does."""
        if (first := self.knows(gap)) or self.knows(other):
            return first
        terms = slopes(gap)
        directions = {terms[term] > 0 for term in terms.keys() & self._large or terms}
        if len(directions) > 1 or not terms.keys().isdisjoint(self.free):
            raise OpenOrderError(gap)
        rising = bool(directions.pop())
        self.assume(gap if rising else other)
        return rising


def slopes(value: sp.Expr) -> dict[sp.Expr, sp.Rational]:
    """The multiple of each term of a sum, without the constant."""
    return {term: slope for term, slope in value.as_coefficients_dict().items() if term != 1}


def inequalities(gaps: Iterable[sp.Expr]) -> list[sp.Rel]:
    """As in `K >= 2` and `k <= K`, without those that follow from the others."""
    needed: list[sp.Expr] = []
    for gap in gaps:
        if not _follows(gap, needed):
            needed = _with(needed, gap)
    return [sp.Ge(high, low) if low.is_number else sp.Le(low, high) for low, high in map(sides, needed)]


def _with(facts: Sequence[sp.Expr], gap: sp.Expr) -> list[sp.Expr]:
    return [*(fact for fact in facts if not _follows(fact, [gap])), gap]


def _follows(gap: sp.Expr, facts: Sequence[sp.Expr]) -> bool:
    """By taking away multiples of the facts, and of what the symbols declare, until a number is left."""
    if gap.is_Rational:
        return gap.p > -gap.q
    term, slope = next(iter(slopes(gap).items()))
    declared = [term - 1] if term.is_positive and term.is_integer else [term] if term.is_nonnegative else []
    for fact in (*declared, *facts):
        share = fact.as_coefficients_dict().get(term, 0) / slope
        if share > 0 and _follows(gap - fact / share, [other for other in facts if other != fact]):
            return True
    return False
