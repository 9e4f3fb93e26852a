"""Chains on an unbounded lattice whose potentials are polynomials in the far variables."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp

from ....arithmetic.exact import Exact
from ....arithmetic.inputs import InputNumber, has_symbols, object_array, sign
from ....errors import NoClosedFormError
from ....functions.moves import LatticeMoves
from ....functions.state_function import FinitelySupported, StateFunction
from ...lattice.listing import unreachable
from ...protocol import Potential, Question, Solver
from ..assumptions import Assumptions
from ..engine import ExactProcess
from .cells import CellFunction, ReachedCells, cell_of
from .equations import Equations
from .reading import Cell, no_polynomial
from .stability import Stability
from .terms import Coefficient, Terms, add_to, fixed, times, value_at

_Point: TypeAlias = tuple[Coefficient, ...]
_Potential = Potential[CellFunction, Coefficient]


class LatticeForms(ExactProcess):
    """It raises an error if the chain is unstable, or cannot be shown to be stable."""

    def __init__(self, moves: LatticeMoves) -> None:
        self.cells = ReachedCells(moves)
        self.stability, self.known = Stability(self.cells), Assumptions()
        self._functions: dict[StateFunction, CellFunction] = {}
        # A result is kept for later questions on the same functions, so its conditions must be too.
        self._gaps: dict[frozenset[StateFunction], list[sp.Expr]] = {}
        self._current: list[sp.Expr] = []
        self.assume(self.stability.gaps)
        self.known.keep()

    def assume(self, gaps: Sequence[sp.Expr]) -> None:
        self._current += [gap for gap in gaps if gap not in self._current]
        self.known.add(sp.Gt(gap, 0, evaluate=False) for gap in gaps)

    def function(self, function: StateFunction) -> CellFunction:
        if function not in self._functions:
            self._functions[function] = self.cells.read(function)
        return self._functions[function]

    def input_numbers(self, question: Question) -> Iterable[InputNumber]:
        self.known.start_question()
        asked = frozenset(question.functions)
        self._current = self._gaps.setdefault(asked, []) if asked else []
        self.assume([gap for functions, gaps in self._gaps.items() if functions <= asked for gap in gaps])
        parts = (terms for f in question.functions for terms in self.function(f).parts.values())
        return {*self.cells.numbers, *(c for terms in parts for c in terms.values())}

    def solver(self, field: Exact) -> _CellSolver:
        return _CellSolver(self, field)


class _CellSolver(Solver[CellFunction, Coefficient, _Point]):
    method = "polynomial potential"
    arithmetic: Exact

    def __init__(self, forms: LatticeForms, field: Exact) -> None:
        self._forms, self._cells, self.arithmetic = forms, forms.cells, field
        self._equations = functools.cache(lambda heads: Equations(forms.cells, heads, field))

    def embed(self, function: StateFunction) -> CellFunction:
        return self._forms.function(function).map(self.arithmetic.scalar)

    def expect(self, *factors: CellFunction) -> Coefficient:
        f = functools.reduce(operator.mul, factors).shortened()
        return (
            self._equations(f.heads).solve(f)[0] if self._forms.stability.all_moments else self._match(f)[0]
        )

    def slope(self, potential: _Potential) -> CellFunction:
        """The potential, up to a constant."""
        return self._match(potential.function.shortened())[1]

    def solve(self, potential: _Potential) -> CellFunction:
        return self.centre(potential.slope)[1]

    def increments(self, potential: _Potential, step: int) -> CellFunction:
        equations = self._equations(potential.slope.heads)
        changes = equations.changes(potential.slope, step - 1)
        return equations.image({link.source: change for link, change in changes})

    def variation(self, u: _Potential, v: _Potential) -> Coefficient:
        """As a sum over the moves, which has a closed form more often than the mean of the potential has."""
        heads = tuple(map(max, u.slope.heads, v.slope.heads))
        equations = self._equations(heads)
        first = list(equations.changes(u.slope))
        parts: dict[Cell, Terms] = {}
        for (link, x), (_, y) in zip(first, first if u is v else equations.changes(v.slope), strict=True):
            add_to(parts.setdefault(link.source, {}), times(link.rate, times(x, y)))
        return self.expect(equations.image(parts))

    def values_at(self, f: CellFunction, points: Sequence[_Point]) -> np.ndarray:
        return object_array(self._value(f, point) for point in points)

    def density(self, point: _Point) -> Coefficient:
        return self.expect(self._indicator(point))

    def deviation(self, source: _Point, target: _Point) -> Coefficient:
        return self._value(self.potential(self._indicator(target)).values, source)

    def passage_time(self, source: _Point, target: _Point) -> Coefficient:
        visits = self.potential(self._indicator(target))
        if not visits.mean:
            raise no_polynomial("the target is a transient state")
        return (self._value(visits.slope, target) - self._value(visits.slope, source)) / visits.mean

    def _match(self, f: CellFunction) -> tuple[Coefficient, CellFunction]:
        """The matching takes `Q u` to have mean 0. That needs a finite mean of rates times changes."""
        equations, stability = self._equations(f.heads), self._forms.stability
        mean, multiples = equations.solve(f)
        u = equations.potential(multiples)
        if not stability.all_moments:
            needed = {powers for link, change in equations.changes(u) for powers in times(link.rate, change)}
            unbounded = self._cells.unbounded
            for k in unbounded:
                if (order := max((sum(p[j] for j in unbounded) for p in needed if p[k]), default=0)) > 1:
                    base = self._equations(self._cells.heads)
                    self._forms.assume(stability.moment_gaps(k, order, base, self.arithmetic))
        return mean, u

    def _indicator(self, point: _Point) -> CellFunction:
        if has_symbols(point):
            raise _needs_numbers()
        f = self._cells.read(FinitelySupported({point: 1}, "the state")).map(self.arithmetic.scalar)
        self._value(f, point)  # This refuses a state that cannot be reached.
        return f

    def _value(self, f: CellFunction, point: _Point) -> Coefficient:
        """A symbol stands for any value, so one polynomial must hold on each cell that it may lie in."""
        free = [has_symbols([x]) for x in point]
        given: Cell = tuple(None if symbol else int(x) for x, symbol in zip(point, free, strict=True))
        own, moves = cell_of(given, f.heads), self._cells.moves
        if own not in f.parts and any(free):
            raise _needs_numbers()
        totals = (value_at(terms, point) - point[k] for k, terms in self._cells.solved.items())
        if own not in f.parts or any(sign(excess) != 0 for excess in totals):
            raise unreachable(moves.state(point), moves)
        terms = fixed(f.parts[own], given)
        for cell, part in f.parts.items() if any(free) else ():
            possible = all(symbol or x == y for symbol, x, y in zip(free, cell, own, strict=True))
            if possible and fixed(terms, cell) != fixed(part, given):
                raise _needs_numbers()
        return self.arithmetic.scalar(value_at(terms, [self.arithmetic.scalar(x) for x in point]))


def _needs_numbers() -> NoClosedFormError:
    return NoClosedFormError("No one formula was found for every state. Give the state in whole numbers.")
