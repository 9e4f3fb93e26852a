"""Poisson's equation for a polynomial on each cell, by matching coefficients."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from ....arithmetic.exact import Exact
from ....arithmetic.rational_function import RationalFunction
from ....errors import UnstableModelError
from .cells import CellFunction, ReachedCells, cell_of, converted
from .reading import Cell, Heads, no_polynomial
from .terms import Coefficient, Exponents, Terms, add_to, composed, degree, fixed, line, plus, times

_MOST_UNKNOWNS = 20_000
# A coefficient of a function: the degree, the cell's number and the exponents. The highest is the pivot.
_Row: TypeAlias = tuple[int, int, Exponents]
_Vector: TypeAlias = dict[_Row, Coefficient]


class Link(NamedTuple):
    """A move that leads from all of one cell into one other, `end`."""

    kind: int
    source: Cell
    rate: Terms
    target: tuple[Terms, ...]
    end: Cell


class _Pivot(NamedTuple):
    """The generator on one monomial on one cell is `vector` plus these `multiples` of earlier vectors."""

    number: int
    cell: Cell
    powers: Exponents
    vector: _Vector
    multiples: dict[_Row, Coefficient]


class Equations:
    """The generator on the functions with these `heads`, in echelon form, extended a degree at a time.

    The images have the longer `image_heads`, since a move down from a far value may end in the head.
    """

    def __init__(self, cells: ReachedCells, heads: Heads, field: Exact) -> None:
        self._cells, self._heads, self._one = cells, heads, field.scalar(1)
        self.image_heads = _image_heads(cells, heads)
        self._numbers = {cell: number for number, cell in enumerate(cells.split(self.image_heads))}
        self.links = [link for cell in self._numbers for link in self._links(cell, field)]
        # By cell, the flows into it and out of it.
        self._flows: dict[Cell, list[tuple[Link, int]]] = defaultdict(list)
        for link in self.links:
            self._flows[link.end].append((link, 1))
            self._flows[cell_of(link.source, heads)].append((link, -1))
        self._solved = [line(cells.size, 0, k) for k in range(cells.size)]
        for k, terms in cells.solved.items():
            self._solved[k] = converted(terms, field.scalar)
        self._pivots: dict[_Row, _Pivot] = {}
        self._counts: list[int] = []  # Of the pivots, up to each degree.

    def solve(self, f: CellFunction) -> tuple[Coefficient, dict[_Row, Coefficient]]:
        """The `mean` with `Q u = mean - f` for a `u` of the lowest degree, and what `potential` needs."""
        # A queue needs one degree more than the reward. Rates of a higher degree multiply it.
        growth = max([1, *(degree(link.rate) for link in self.links)])
        for top in range(f.degree, f.degree * growth + 2):
            count = self._count(top)
            one, to_one = self._reduced(self._vector(self._cells.constant(self._one)), count)
            if not one:  # Some function has the drift 1 everywhere.
                raise unstable(self._cells, self._growing(self.potential(to_one)), f.degree)
            rest, multiples = self._reduced(self._vector(-f), count)
            row = max(one)
            mean = _lowest(-rest.get(row, 0) / one[row])
            add_to(rest, one, mean)
            if not rest:
                add_to(multiples, to_one, mean)
                return mean, multiples
        raise no_polynomial("no polynomial in the variables solves Poisson's equation")

    def potential(self, multiples: dict[_Row, Coefficient]) -> CellFunction:
        """The function whose image is the sum of these multiples of the pivots' vectors."""
        parts: dict[Cell, Terms] = {cell: {} for cell in self._cells.split(self._heads)}
        multiples = dict(multiples)
        for row, pivot in reversed(list(self._pivots.items())):
            if row in multiples:
                parts[pivot.cell][pivot.powers] = share = _lowest(multiples[row])
                add_to(multiples, pivot.multiples, -share)
        return CellFunction(self._cells, self._heads, parts)

    def changes(self, u: CellFunction, kind: int | None = None) -> Iterator[tuple[Link, Terms]]:
        """Of a function with these heads at most, along each link, or each of one kind."""
        for link in self.links:
            if kind in (None, link.kind):
                change = plus(composed(u.on(link.end), link.target), u.on(link.source), -1)
                yield link, converted(change, _lowest)

    def image(self, parts: dict[Cell, Terms]) -> CellFunction:
        """The function with these parts on the links' sources, and 0 elsewhere."""
        return CellFunction(self._cells, self.image_heads, {c: parts.get(c, {}) for c in self._numbers})

    def _growing(self, u: CellFunction) -> list[int]:
        """`u` grows, so one of its variables does. The others may only feed one that never falls."""
        present = [k for k in self._cells.unbounded if any(p[k] for terms in u.parts.values() for p in terms)]
        steps = [move.change for move in self._cells.moves.moves]
        return [k for k in present if all(isinstance(s, tuple) and s[k] >= 0 for s in steps)][:1] or present

    def _links(self, cell: Cell, field: Exact) -> Iterator[Link]:
        for move in self._cells.leaving[cell_of(cell, self._cells.heads)]:
            if rate := fixed(converted(move.rate, field.scalar), cell):
                target = tuple(fixed(terms, cell) for terms in move.target)
                end = tuple(None if degree(terms) else sum(terms.values()) for terms in target)
                yield Link(move.kind, cell, rate, target, cell_of(end, self._heads))

    def _count(self, top: int) -> int:
        while (order := len(self._counts)) <= top:
            new = ((c, powers) for c in self._cells.split(self._heads) for powers in _monomials(c, order))
            unknowns = list(itertools.islice(new, _MOST_UNKNOWNS))
            if len(self._pivots) + len(unknowns) >= _MOST_UNKNOWNS:
                raise no_polynomial(f"the potential would have over {_MOST_UNKNOWNS:,} coefficients")
            for cell, powers in unknowns:
                vector, multiples = self._reduced(self._column(cell, powers), len(self._pivots))
                if vector:
                    self._pivots[max(vector)] = _Pivot(len(self._pivots), cell, powers, vector, multiples)
            self._counts.append(len(self._pivots))
        return self._counts[top]

    def _column(self, cell: Cell, powers: Exponents) -> _Vector:
        column: _Vector = {}
        for link, side in self._flows[cell]:
            value = composed({powers: 1}, link.target) if side > 0 else fixed({powers: -1}, link.source)
            add_to(column, self._rows(link.source, times(link.rate, value)))
        return column

    def _rows(self, cell: Cell, terms: Terms) -> _Vector:
        if self._cells.solved:
            terms = fixed(composed(terms, self._solved), cell)
        return {(sum(powers), self._numbers[cell], powers): c for powers, c in terms.items()}

    def _vector(self, f: CellFunction) -> _Vector:
        return {row: c for cell in self._numbers for row, c in self._rows(cell, f.on(cell)).items()}

    def _reduced(self, vector: _Vector, count: int) -> tuple[_Vector, dict[_Row, Coefficient]]:
        """What the first `count` pivots leave of a vector, and the multiples that they take away."""
        rest, multiples = {}, {}
        while vector:
            row = max(vector)
            if (pivot := self._pivots.get(row)) and pivot.number < count:
                multiples[row] = _lowest(vector[row] / pivot.vector[row])
                add_to(vector, pivot.vector, -multiples[row])
            else:
                rest[row] = _lowest(vector.pop(row))
        return rest, multiples


def unstable(cells: ReachedCells, variables: list[int], order: int) -> UnstableModelError:
    name = " or ".join(repr(cells.moves.variables[k]) for k in variables)
    if order > 1:
        return UnstableModelError(
            f"This quantity needs the stationary moment of order {order} of {name}, which is infinite. "
            "Slow that variable's growth, or give it a capacity."
        )
    return UnstableModelError(
        f"The chain is unstable: {name} grows without bound, or at least has no finite mean in the long run. "
        "Make it fall faster than it rises, or give it a capacity."
    )


def _image_heads(cells: ReachedCells, heads: Heads) -> Heads:
    longer = list(heads)
    for move in itertools.chain(*cells.leaving.values()):
        for head, terms in zip(heads, move.target, strict=True):
            for k in (powers.index(1) for powers in terms if head and any(powers)):
                longer[k] = max(longer[k], head - terms.get((0,) * cells.size, 0))
    return tuple(longer)


def _monomials(cell: Cell, order: int) -> Iterator[Exponents]:
    far = [k for k, x in enumerate(cell) if x is None]
    for chosen in itertools.combinations_with_replacement(far, order):
        yield tuple(map(chosen.count, range(len(cell))))


def _lowest(value: Coefficient) -> Coefficient:
    return value.cancelled() if isinstance(value, RationalFunction) else value
