"""The cells that a chain can reach, its moves on each, and functions that are a polynomial on each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....arithmetic.inputs import exactly, has_symbols
from ....errors import NoClosedFormError, ReducibleChainError
from ....functions.moves import LatticeMove, LatticeMoves
from ....functions.rows import LatticeState
from ....functions.state_function import Constant, FinitelySupported, StateFunction
from ...chains.structures import SparseRates, closed_classes
from ...lattice.listing import reachable
from .conservation import pooled_variables
from .reading import Cell, Heads, HeadTooShortError, PolynomialReader, no_polynomial, replaced
from .terms import Coefficient, Terms, degree, fixed, line, plus, times, value_at

_MOST_CELLS = 5_000
_MOST_WITH_HEADS = 6  # Each such variable doubles the cells.
_LISTED = 2**62  # The head of a variable that is never far.
_FEW, _MORE = 500, 2000  # States near the start.


class CellMove(NamedTuple):
    """The move of this `kind` from a cell. The target has a polynomial for each variable."""

    kind: int
    rate: Terms
    target: tuple[Terms, ...]


class _GrowthError(Exception):
    """A path leads from a cell to a like one with more of this `variable`, and may be repeated."""

    def __init__(self, variable: int) -> None:
        self.variable = variable


class ReachedCells:
    """No move leads out of these cells, so they hold every state that can be reached, and perhaps more.

    A variable is listed value by value until it is seen to grow. So one that a conservation law or a
    vanishing rate bounds is never far, whatever its capacity. The exceptions are `pooled`: they have too
    many values to list. Polynomials are then compared with those that are `solved` for replaced.
    """

    def __init__(self, moves: LatticeMoves) -> None:
        self.moves, self.size = moves, len(moves.variables)
        self.pooled, self.solved = pooled_variables(moves)
        self.heads = tuple(0 if k in self.pooled else _LISTED for k in range(self.size))
        self.leaving: dict[Cell, list[CellMove]] = {}
        # Each variable stays in its class of remainders by this.
        steps = [move.change if isinstance(move.change, tuple) else (1,) * self.size for move in moves.moves]
        self._strides = [math.gcd(*column) or 1 for column in zip(*steps, strict=True)]
        self._may_grow = [k for k, top in enumerate(moves.capacities) if top is None and self.heads[k]]
        self._bounds: dict[int, int] = {}
        self._failure = _too_many_cells()
        while not self.leaving:
            try:
                self._explore()
            except HeadTooShortError as short:
                self.heads = _checked(short.heads)
            except _GrowthError as growth:
                self._may_grow.remove(growth.variable)
                self.heads = replaced(self.heads, growth.variable, 0)
            except NoClosedFormError as error:
                self._failure = error
                if self._bounds or not self._list_phases():
                    raise

    @property
    def unbounded(self) -> list[int]:
        far = {k for cell in self.leaving for k, x in enumerate(cell) if x is None}
        return sorted(far.difference(self.pooled))

    @property
    def numbers(self) -> set[Coefficient]:
        return {c for moves in self.leaving.values() for move in moves for c in move.rate.values()}

    def split(self, heads: Heads) -> list[Cell]:
        """The same states in the cells of longer heads."""
        choices = [
            [self._values(k, self.heads[k], heads[k]) if x is None else [x] for k, x in enumerate(cell)]
            for cell in self.leaving
        ]
        if sum(math.prod(map(len, choice)) for choice in choices) > 2 * _MOST_CELLS:
            raise _too_many_cells()
        cells = (cell for choice in choices for cell in itertools.product(*choice))
        return sorted(cells, key=lambda cell: [_LISTED if x is None else x for x in cell])

    def read(self, function: StateFunction) -> CellFunction:
        """With input numbers for coefficients."""
        heads, reading = self.heads, PolynomialReader(function.function, function.what, self.moves.variables)
        if isinstance(function, Constant):
            return self.constant(exactly(function.value))
        if isinstance(function, FinitelySupported) and not any(map(has_symbols, function.values)):
            for point in function.values:
                heads = _checked(tuple(map(max, heads, (x + 1 for x in point))))
            values = {cell: exactly(function.values.get(cell, 0)) for cell in self.split(heads)}
            return CellFunction(self, heads, {cell: line(self.size, x) for cell, x in values.items()})
        while True:
            try:
                return CellFunction(
                    self, heads, {cell: reading.on(cell, heads) for cell in self.split(heads)}
                )
            except HeadTooShortError as short:
                heads = _checked(short.heads)

    def constant(self, value: Coefficient) -> CellFunction:
        return CellFunction(self, self.heads, dict.fromkeys(self.leaving, line(self.size, value)))

    def _values(self, k: int, low: int, head: int) -> list[int | None]:
        """What a variable may be if it is at least `low`."""
        stride = self._strides[k]
        return [*range(low + (self.moves.start[k] - low) % stride, head, stride), None]

    def _list_phases(self) -> bool:
        """A function may use a variable as an index, and so not be read. List any that seem bounded."""
        few, more = (reachable(self.moves, most).points.max(axis=0) for most in (_FEW, _MORE))
        for k in range(self.size):
            if self.heads[k] < _LISTED and few[k] == more[k]:
                self._bounds[k], self.heads = few[k], replaced(self.heads, k, _LISTED)
        return bool(self._bounds)

    def _explore(self) -> None:
        queue = [cell_of(self.moves.start, self.heads)]
        parents: dict[Cell, Cell | None] = {queue[0]: None}
        leaving, edges = {}, []
        for cell in queue:
            leaving[cell] = list(self._moves_from(cell))
            for target in (target for move in leaving[cell] for target in self._targets(cell, move)):
                edges.append((cell, target))
                if target not in parents:
                    parents[target] = cell
                    self._check_growth(target, parents)
                    queue.append(target)
        if self.moves.discrete:  # This checks the sums of the probabilities.
            self.moves.jumps(np.array([self._corner(cell) for cell in queue]))
        self._check_classes({cell: number for number, cell in enumerate(queue)}, edges)
        self.leaving = leaving

    def _check_classes(self, numbers: dict[Cell, int], edges: list[tuple[Cell, Cell]]) -> None:
        """Classes within one cell pass, which is harmless: a polynomial potential gives all the same mean."""
        graph = np.zeros((len(numbers), len(numbers)), dtype=bool)
        for source, target in edges:
            graph[numbers[source], numbers[target]] = source != target
        classes, closed = closed_classes(SparseRates.of(graph))
        near = self.moves.states(reachable(self.moves, _FEW).points) if len(closed) > 1 else ()
        met = {classes[numbers[cell_of(state, self.heads)]]: state for state in reversed(near)}
        if len(ends := [met[number] for number in closed if number in met]) > 1:
            raise ReducibleChainError(
                f"The chain has several closed classes: no path joins {ends[0]!r} and {ends[1]!r}. Its "
                "long-run average depends on where it ends up. Add moves between the classes, or give a "
                "start within one."
            )

    def _check_growth(self, cell: Cell, parents: dict[Cell, Cell | None]) -> None:
        if len(parents) > _MOST_CELLS or any((cell[k] or 0) > top for k, top in self._bounds.items()):
            raise self._failure
        earlier = parents[cell]
        while earlier is not None and self._may_grow:
            changes = [(k, x, y) for k, (x, y) in enumerate(zip(earlier, cell, strict=True)) if x != y]
            if all(k in self._may_grow and (x or 0) < (y or 0) for k, x, y in changes):
                raise _GrowthError(changes[0][0])
            earlier = parents[earlier]

    def _corner(self, cell: Cell, distance: int = 0) -> list[int]:
        return [head + distance if x is None else x for x, head in zip(cell, self.heads, strict=True)]

    def _moves_from(self, cell: Cell) -> Iterator[CellMove]:
        moves = self.moves
        for kind, move in enumerate(moves.moves):
            what = f"the rate of {move.what}"
            rate = PolynomialReader(partial(moves.frame.rate, move), what, moves.variables, True).on(
                cell, self.heads
            )
            if rate == line(self.size, -1) or (moves.discrete and degree(rate)):
                # This names a state, unless symbols decide.
                moves.jumps(np.array([self._corner(cell, distance) for distance in (0, 10**9)]))
                raise no_polynomial(f"{what} may be {'above 1' if degree(rate) else 'negative'}")
            if rate:
                yield CellMove(kind, rate, tuple(self._coordinate(move, cell, k) for k in range(self.size)))

    def _coordinate(self, move: LatticeMove, cell: Cell, k: int) -> Terms:
        if isinstance(move.change, tuple):
            return fixed(line(self.size, move.change[k], k), cell)
        what = f"the change of {move.what}"
        terms = PolynomialReader(
            partial(_new_value, self.moves.frame, move, k), what, self.moves.variables
        ).on(cell, self.heads)
        if degree(terms) > 1 or any(c % 1 != 0 or (any(powers) and c < 0) for powers, c in terms.items()):
            self.moves.jumps(np.array([self._corner(cell, distance) for distance in (0, 1)]))
            raise no_polynomial(f"{what} is not linear with whole coefficients")
        terms = converted(terms, int)
        if cell[k] is None and not degree(terms) and (value := sum(terms.values())) >= max(self.heads[k], 1):
            raise HeadTooShortError(replaced(self.heads, k, value + 1))  # Being set is no sign of growth.
        return terms

    def _targets(self, cell: Cell, move: CellMove) -> Iterator[Cell]:
        choices: list[list[int | None]] = []
        for k, (terms, head) in enumerate(zip(move.target, self.heads, strict=True)):
            low = max(value_at(terms, self._corner(cell)), 0)
            if degree(terms) and head == _LISTED:  # It takes the value of a far variable.
                raise _GrowthError(k) if k in self._may_grow else self._failure
            choices.append(self._values(k, low, head) if degree(terms) else [low if low < head else None])
        return itertools.product(*choices)


@dataclass(frozen=True, eq=False)
class CellFunction:
    """A polynomial in the far variables on each cell of these heads. Anything else in a sum is a scalar."""

    cells: ReachedCells
    heads: Heads
    parts: dict[Cell, Terms]

    @property
    def degree(self) -> int:
        return max(map(degree, self.parts.values()))

    def on(self, cell: Cell) -> Terms:
        """On a cell of these heads or longer ones."""
        own = cell_of(cell, self.heads)
        return self.parts[own] if own == cell else fixed(self.parts[own], cell)

    def shortened(self) -> CellFunction:
        """The same function with the shortest heads."""
        f = self
        for k, least in enumerate(self.cells.heads):
            if f.heads[k] > least:
                wrong = (
                    c[k] for c, t in f.parts.items() if t != fixed(f.parts.get(replaced(c, k, None), t), c)
                )
                heads = replaced(f.heads, k, max([least, *(x + 1 for x in wrong if x is not None)]))
                f = CellFunction(f.cells, heads, {c: t for c, t in f.parts.items() if cell_of(c, heads) == c})
        return f

    def map(self, convert: Callable[[Coefficient], Coefficient]) -> CellFunction:
        return CellFunction(self.cells, self.heads, {c: converted(t, convert) for c, t in self.parts.items()})

    def _with(self, other: CellFunction | Coefficient, join: Callable[[Terms, Terms], Terms]) -> CellFunction:
        other = other if isinstance(other, CellFunction) else self.cells.constant(other)
        heads = tuple(map(max, self.heads, other.heads))
        cells = self.parts if heads == self.heads else self.cells.split(heads)
        return CellFunction(self.cells, heads, {cell: join(self.on(cell), other.on(cell)) for cell in cells})

    def __add__(self, other: CellFunction | Coefficient) -> CellFunction:
        return self._with(other, plus)

    def __sub__(self, other: CellFunction | Coefficient) -> CellFunction:
        return self._with(other, partial(plus, factor=-1))

    def __mul__(self, other: CellFunction | Coefficient) -> CellFunction:
        return self._with(other, times)

    def __neg__(self) -> CellFunction:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


def cell_of(values: Cell, heads: Heads) -> Cell:
    return tuple(None if x is None or x >= head else x for x, head in zip(values, heads, strict=True))


def converted(terms: Terms, convert: Callable[[Coefficient], Coefficient]) -> Terms:
    return {powers: new for powers, c in terms.items() if (new := convert(c))}


def _new_value(moves: LatticeMoves, move: LatticeMove, k: int, state: LatticeState) -> object:
    return moves.target(move, state)[k]


def _checked(heads: Heads) -> Heads:
    if sum(0 < head < _LISTED for head in heads) > _MOST_WITH_HEADS:
        raise _too_many_cells()
    return heads


def _too_many_cells() -> NoClosedFormError:
    return no_polynomial("too many groups of states would each need a polynomial of their own")
