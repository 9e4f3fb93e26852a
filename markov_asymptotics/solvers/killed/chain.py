"""A finite chain that stops on a boundary, as an ordinary chain with one more state.

The states in which it stops lead to that one, the *cemetery*, at rate 1. With the cemetery for the
reference, the factors of any solver are the Green operator, and their error bounds hold as they are.
A stopping state is visited for a mean time of 1, so its Green function is the chance of stopping there.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.inputs import InputNumber, object_array
from ...arithmetic.system import Arithmetic, Number, Vector
from ...arithmetic.vectors import scatter_add, zeros
from ...errors import AccuracyError
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import AdaptivePrecision, Cut
from ..chains.finite import STATIONARY, FiniteSolver, Structure
from ..chains.general import ChainSolver, ChainStructure
from ..chains.structures import closed_classes, reached_from
from ..elimination.factors import Rates, SparseRates
from ..meter import dot
from ..protocol import NEGLIGIBLE, Answer, InitialLaw, Point, Question
from .excursions import Excursions
from .protocol import KilledEngine, KilledSolver, StateSet, empty, killed_question, not_a_set, overlap

_LARGE = 4000  # With fewer states, a chain is always factored.


def marked(sets: Sequence[StateSet], size: int, label: Callable[[int], object]) -> list[np.ndarray]:
    """Which of the first states are in each set."""
    return read_marks(sets, [states.indicator.table(size) for states in sets], label)


def read_marks(
    sets: Sequence[StateSet], tables: Sequence[np.ndarray], label: Callable[[int], object]
) -> list[np.ndarray]:
    """From the values of the sets' indicators on the same states."""
    parts = [np.asarray(values == 1, dtype=bool) for values in tables]
    for states, values, inside in zip(sets, tables, parts, strict=True):
        if (others := np.flatnonzero(~inside & np.asarray(values != 0, dtype=bool))).size:
            raise not_a_set(states, values[others[0]], label(int(others[0])))
    if len(parts) > 1 and (shared := np.flatnonzero(parts[0] & parts[1])).size:
        raise overlap(sets[0], sets[1], label(int(shared[0])))
    return parts


class KilledStructure:
    """`parts` mark the sets of the boundary. A closed class that holds none of it is `trapped`.

    So are the states of a cut that stand for such a class, its `ends`, and those where a run is `lost`.
    """

    has_factors = True

    def __init__(
        self, cut: Cut, parts: Sequence[np.ndarray], ends: np.ndarray | None, lost: np.ndarray | None
    ) -> None:
        self.cut, self.whole, self.parts, self.size = cut, cut.chain, parts, cut.size
        self.boundary = np.any(parts, axis=0)
        self.lost = np.zeros(self.size, dtype=bool) if lost is None else lost
        self._given_up = (self.lost if ends is None else self.lost | ends) & ~self.boundary
        sources, targets, rates = self.whole.structure.moves()
        kept = ~(self.boundary | self._given_up)[sources]
        self._edges = sources[kept], targets[kept], rates[kept]
        self._in_floats: dict[FiniteSolver, KilledChainSolver] = {}

    def positions(self, points: Sequence[Point]) -> np.ndarray:
        return np.array(list(map(self.cut.position, points)), dtype=int)

    @cached_property
    def trapped(self) -> np.ndarray:
        if self.whole.has_one_class and self.whole.structure.recurrent[self.boundary].any():
            return self._given_up
        component, closed = closed_classes(SparseRates.from_entries(self.size, *self._edges))
        return np.isin(component, closed) & ~self.boundary

    @cached_property
    def stopped(self) -> np.ndarray:
        return self.boundary | self.trapped

    @cached_property
    def sure(self) -> np.ndarray:
        return ~self.reaching(self.trapped)

    def reaching(self, states: np.ndarray) -> np.ndarray:
        return reached_from(states, self._edges[1], self._edges[0]) if states.any() else states

    def reached_from(self, states: np.ndarray) -> np.ndarray:
        return reached_from(states, *self._edges[:2])

    @cached_property
    def home(self) -> int | None:
        """A likely state from which to solve by excursions, if the chain may have to be iterated."""
        whole = self.whole
        is_large = self.size >= _LARGE or whole.method == "iterative"
        if not (is_large and whole.has_one_class and isinstance(whole.structure, ChainStructure)):
            return None
        return None if self.stopped[state := whole.structure.first_reference] else state

    @cached_property
    def with_cemetery(self) -> ChainStructure:
        size, whole = self.size, self.whole.structure
        stops = self.stopped | (np.arange(size) == self.home)
        ends = np.flatnonzero(stops)
        rates: Rates
        if isinstance(whole, ChainStructure) and isinstance(whole.rates, np.ndarray):
            rates = np.pad(whole.rates, (0, 1))
            rates[ends] = np.arange(size + 1) == size
        else:
            kept = ~stops[self._edges[0]]
            last = ends, np.full(len(ends), size), np.ones(len(ends), dtype=self._edges[2].dtype)
            entries = (np.append(old[kept], new) for old, new in zip(self._edges, last, strict=True))
            rates = SparseRates.from_entries(size + 1, *entries)
        killed = ChainStructure(rates, np.arange(size + 1) == size, self.whole.method)
        if isinstance(whole, ChainStructure):
            killed.needs_few_digits, killed.is_solid = whole.needs_few_digits, whole.is_solid
        return killed

    @property
    def cost(self) -> float:
        return self.with_cemetery.cost

    def given(self) -> Iterable[InputNumber]:
        return self.whole.structure.given()

    def float_solvers(self) -> Iterator[KilledChainSolver]:
        """The same on every call, as each keeps the solves that all questions share."""
        for solver in self.with_cemetery.float_solvers():
            if solver not in self._in_floats:
                self._in_floats[solver] = KilledChainSolver(self, solver)
            yield self._in_floats[solver]

    def solver(self, arithmetic: Arithmetic) -> KilledChainSolver:
        return KilledChainSolver(self, self.with_cemetery.solver(arithmetic))


class KilledChainSolver(KilledSolver[Vector, Number, Point]):
    def __init__(self, chain: KilledStructure, solver: FiniteSolver) -> None:
        assert isinstance(solver, ChainSolver)
        self._chain, self._inverse, self.size = chain, solver.inverse, chain.size
        self.method, self.arithmetic = solver.method, solver.arithmetic
        self.settles_for_tolerance, self.total_weight = solver.settles_for_tolerance, solver.total_weight
        self._apply = self._on_states
        if chain.home is not None:
            leaving = cast(ChainStructure, chain.whole.structure).rates_from(chain.home, self.arithmetic)
            stopped = self.arithmetic.array(1.0 * chain.stopped)
            self._apply = Excursions(self.arithmetic, self._on_states, chain.home, leaving, stopped).solve

    def embed(self, function: StateFunction) -> Vector:
        return self.arithmetic.array(self._chain.cut.table(function).table(self.size))

    def green(self, f: Vector) -> Vector:
        return self._solve(self._only(f, ~self._chain.stopped))

    def harmonic(self, g: Vector) -> Vector:
        """From each state, the mean of `g` where the chain stops. `g` is 0 in the other states."""
        return self._solve(g)

    def chance(self, part: int) -> Vector:
        chain, inside = self._chain, self._chain.parts[part]
        found = self.harmonic(self.arithmetic.array(1.0 * inside))
        found[~chain.reaching(chain.stopped & ~inside)] = self.arithmetic.scalar(1)
        return found

    def values_at(self, f: Vector, points: Sequence[Point]) -> Vector:
        return f[self._chain.positions(points)]

    def visits(self, start: InitialLaw) -> Vector:
        """The mean time in each state before `τ`, or where the chain stops, the chance of that."""
        weights = self.arithmetic.array(object_array(start.probabilities))
        return self._solve(
            scatter_add(self.arithmetic, self.size, self._chain.positions(start.points), weights), left=True
        )

    def occupations(self, start: InitialLaw) -> Vector:
        return self._only(self.visits(start), ~self._chain.stopped)

    def occupation(self, start: InitialLaw, point: Point) -> Number:
        return self.occupations(start)[self._chain.cut.position(point)]

    def capacity(self) -> Number:
        sources, targets, rates = self._chain.whole.structure.moves()
        leaving = self._chain.parts[0][sources] & ~self._chain.parts[0][targets]
        flows = self._stationary()[sources[leaving]] * self.arithmetic.array(rates[leaving])
        return dot(self.arithmetic, flows, self.chance(1)[targets[leaving]]) + self.arithmetic.scalar(0)

    def _stationary(self) -> Vector:
        whole = self._chain.whole
        ones = self.arithmetic.array(np.ones(1))
        if not isinstance(ones, Ball):
            return whole.solver(self.arithmetic).stationary()
        law = whole.answer(STATIONARY)
        values = law.value.astype(float)
        error = law.error_estimate * np.maximum(values, NEGLIGIBLE) * whole.structure.recurrent
        return type(ones)(values, error)

    def _only(self, f: Vector, states: np.ndarray) -> Vector:
        kept = zeros(self.arithmetic, f.shape)
        kept[states] = f[states]
        return kept

    def _on_states(self, rhs: Vector, left: bool) -> Vector:
        padded = zeros(self.arithmetic, (self.size + 1, *rhs.shape[1:]))
        padded[:-1] = rhs
        return self._inverse.solve(padded, left)[:-1].copy()

    def _solve(self, rhs: Vector, left: bool = False) -> Vector:
        x = self._apply(rhs, left)
        if isinstance(x, Ball) and isinstance(rhs, Ball):
            # An error bound cannot tell a true zero from an underflow, but the graph can.
            live = ((rhs.value != 0) | (rhs.error != 0)).reshape(self.size, -1)
            doubtful = (abs(x.value) <= x.error).reshape(self.size, -1)
            for column in np.flatnonzero(doubtful.any(axis=0)).tolist():
                cut_off = self._cut_off(live[:, column], doubtful[:, column], left)
                x[(cut_off, column)[: x.ndim]] = self.arithmetic.scalar(0)
        return x

    def _cut_off(self, live: np.ndarray, doubtful: np.ndarray, left: bool) -> np.ndarray:
        chain = self._chain
        if left:
            return ~chain.reached_from(live)
        return chain.stopped & ~live if chain.stopped[doubtful].all() else ~chain.reaching(live)


def on_chain(
    name: str, evaluate: Callable[[KilledChainSolver], object], start: InitialLaw | None, columns: int = 1
) -> Question:
    """A question for an array with no negative entry."""
    formula = cast("Callable[[KilledSolver], object]", evaluate)
    numbers = start.probabilities if start else ()
    return killed_question(name, formula, lambda _: NEGLIGIBLE, numbers=numbers, columns=columns)


class KilledChain(KilledEngine, Cut):
    """On a finite chain, or on a cut of a larger one. The arguments are as for a `KilledStructure`."""

    def __init__(
        self,
        cut: Cut,
        parts: Sequence[np.ndarray],
        ends: np.ndarray | None = None,
        lost: np.ndarray | None = None,
    ) -> None:
        self.cut, self.structure, whole = cut, KilledStructure(cut, parts, ends, lost), cut.chain
        # The engine uses no more of a structure and its solvers than these have.
        chain = AdaptivePrecision(cast(Structure, self.structure), whole.settings, whole.method)
        super().__init__(chain, cut.is_whole)

    def answer(self, question: Question) -> Answer:
        return self.chain.answer(replace(question, functions=tuple(map(self.cut.table, question.functions))))

    def is_sure(self, points: Sequence[Point]) -> np.ndarray:
        return self.structure.sure[self.structure.positions(points)]

    def exit_law(self, start: InitialLaw) -> tuple[Sequence[Point], Answer]:
        exits = np.flatnonzero(self.reached(start.points) & self.structure.boundary)
        law = functools.cache(lambda solver: solver.visits(start)[exits])
        question = on_chain("exit law", law, start)
        try:
            answer = self.answer(question)
        except AccuracyError:  # An iteration may not resolve the rarest exits beside the others.
            answer = self.answer(replace(question, scale=lambda solver: law(solver).sum(axis=0)))
        return self.cut.points_at(exits), answer

    def cdf(self, times: Sequence[InputNumber], start: InitialLaw | None) -> Answer:
        """Without a start, with a row for each state."""
        from .distribution import chain_cdf

        if start:
            start = replace(start, points=tuple(self.structure.positions(start.points).tolist()))
        return chain_cdf(self.structure, times, start, self.cut.discrete)

    def at_edge(self) -> KilledChain:
        """The same chain, with the states where a run is lost for its target."""
        chain = self.structure
        return KilledChain(self.cut, [chain.lost & ~chain.boundary], chain.stopped)

    def stays_for_ever(self, start: InitialLaw, point: Point) -> bool:
        chain = self.structure
        return bool((chain.trapped & ~chain.lost & self.reached(start.points))[self.cut.position(point)])

    def reached(self, points: Sequence[Point]) -> np.ndarray:
        return self.structure.reached_from(np.isin(np.arange(self.size), self.structure.positions(points)))


def killed_chain(
    whole: AdaptivePrecision, sets: Sequence[StateSet], label: Callable[[int], object], discrete: bool
) -> KilledChain:
    parts = marked(sets, whole.structure.size, label)
    for states, inside in zip(sets, parts, strict=True):
        if not inside.any():
            raise empty(states)
    return KilledChain(Cut(whole, True, discrete), parts)
