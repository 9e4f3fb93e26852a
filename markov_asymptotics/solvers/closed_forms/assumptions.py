"""The conditions that a closed form rests on: some belong to the process, others to one quantity."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

import sympy as sp

from ...arithmetic.closed_form import factored
from ...arithmetic.inputs import InputNumber, as_sympy, exactly, sign
from ...arithmetic.outputs import known_sign
from ...errors import MarkovError
from ..protocol import F, N, Potential, Solver

_Value = TypeVar("_Value")


def symbolic(value: InputNumber) -> sp.Expr:
    return as_sympy(exactly(value))


class Assumptions:
    """Expressions that are taken to be positive, and relations that keep a formula from its singularities."""

    def __init__(self) -> None:
        self._positive: list[sp.Expr] = []
        # Whether each may be negative, and the expression. Pickle would evaluate a relation itself.
        self._relations: list[tuple[bool, sp.Expr]] = []
        self.keep()

    @property
    def conditions(self) -> tuple[sp.Rel, ...]:
        positive = list(self._positive)
        conditions = list(map(_inequality, positive))
        for nonzero, value in sorted(dict.fromkeys(self._relations), key=lambda relation: relation[0]):
            known, rest = self._split(value, positive)
            if rest == 1 and not list(self._even_factors(value)):
                continue
            if nonzero:
                if not known_sign(value, conditions):
                    conditions.append(_exclusion(value))
            elif known_sign(value, conditions) != 1:
                positive.append(sp.expand(value if rest == 1 else known * rest))
                conditions.append(_inequality(positive[-1]))
        return tuple(dict.fromkeys(conditions))

    def add(self, relations: Iterable[sp.Rel]) -> None:
        """Each is `x > 0` or `Ne(x, 0)`, and is listed unless it follows from the others."""
        self._relations += [(isinstance(relation, sp.Ne), relation.lhs) for relation in relations]

    def keep(self) -> None:
        """What is assumed so far holds for every question."""
        self._lasting_positive, self._lasting_relations = list(self._positive), list(self._relations)

    def start_question(self) -> None:
        self._positive, self._relations = list(self._lasting_positive), list(self._lasting_relations)

    def sign(self, value: sp.Expr) -> int | None:
        """-1, 0 or 1, or None where neither the symbols nor the assumptions decide."""
        known, rest = self._split(value, self._lasting_positive)
        return known if rest == 1 else None

    def require(self, positive: sp.Expr, error: MarkovError) -> None:
        """Raises the error if the value is surely not positive, and else assumes that it is."""
        known, rest = self._split(positive, self._lasting_positive)
        if rest != 1:
            self._positive.append(sp.expand(known * rest))
        elif known != 1:
            raise error
        self.add(sp.Ne(factor, 0, evaluate=False) for factor in self._even_factors(positive))

    def once(self, compute: Callable[[], _Value]) -> Callable[[], _Value]:
        """A cached call, which brings its assumptions to each question that uses it."""
        kept: tuple[_Value, list[sp.Expr], list[sp.Rel]] | None = None

        def cached() -> _Value:
            nonlocal kept
            if kept is None:
                positive, relations = len(self._positive), len(self._relations)
                kept = compute(), self._positive[positive:], self._relations[relations:]
            else:
                self._positive += kept[1]
                self._relations += kept[2]
            return kept[0]

        return cached

    @staticmethod
    def _even_factors(value: sp.Expr) -> Iterable[sp.Expr]:
        """Those that `_split` takes to be positive, although they may be zero."""
        if sign(value) is None:
            for factor in sp.Mul.make_args(factored(value)):
                if factor.is_Pow and factor.exp.is_even and sign(factor.base) is None:
                    yield factor.base

    @staticmethod
    def _split(value: sp.Expr, positive: list[sp.Expr]) -> tuple[int, sp.Expr]:
        """A sign, and the product of the factors whose sign is open."""
        known, rest = sign(value), sp.S.One
        if known is not None:
            return known, rest
        known = 1
        for factor in sp.Mul.make_args(factored(value)):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Rational else (factor, sp.S.One)
            found = sign(base)
            if found is None:
                plain = sp.expand(base)
                found = 1 if plain in positive else -1 if -plain in positive else None
            if found == 0:
                return 0, sp.S.One
            if power.is_odd:
                known, rest = (known, rest * base) if found is None else (known * found, rest)
        if rest != 1 and (plain := sp.expand(rest)) and (plain in positive or -plain in positive):
            return (known if plain in positive else -known), sp.S.One
        return known, rest


class LazyPotential(Potential[F, N]):
    """Each part is found on first need, so that a quantity assumes no more moments than it uses."""

    def __init__(self, solver: Solver[F, N, InputNumber], f: F, known: Assumptions) -> None:
        self.solver, self.function = solver, f
        self._mean = known.once(lambda: solver.expect(f))
        self._values = known.once(lambda: solver.solve(self))

    mean = property(lambda self: self._mean())
    source = property(lambda self: self.function - self.mean)
    values = property(lambda self: self._values())


def _inequality(positive: sp.Expr) -> sp.Rel:
    """Written without minus signs, as in `rho < 1`."""
    smaller, larger = sides(positive)
    return sp.Gt(larger, smaller) if smaller.is_number else sp.Lt(smaller, larger)


def _exclusion(nonzero: sp.Expr) -> sp.Rel:
    return sp.Ne(*sorted(sides(sp.expand(nonzero)), key=lambda side: (side.is_number, str(side))))


def sides(difference: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """What is taken away, and what it is taken from."""
    smaller = -sp.Add(*(term for term in sp.Add.make_args(difference) if term.could_extract_minus_sign()))
    return smaller, difference + smaller
