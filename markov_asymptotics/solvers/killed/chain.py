"""A finite chain that stops on a boundary, as an ordinary chain with one more state.

The states in which it stops lead to that one, the *cemetery*, at rate 1. With the cemetery for the
reference, the factors of any solver are the Green operator, and their error bounds hold as they are.
A stopping state is visited for a mean time of 1, so its Green function is the chance of stopping there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import cast

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.inputs import InputNumber, object_array
from ...arithmetic.system import Arithmetic, Number, Vector
from ...arithmetic.vectors import scatter_add, zeros
from ...errors import InvalidModelError
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import AdaptivePrecision
from ..chains.finite import FiniteSolver, Structure
from ..chains.general import ChainSolver, ChainStructure
from ..chains.structures import closed_classes, reached_from
from ..elimination.factors import Rates, SparseRates
from ..meter import dot
from ..protocol import Answer, InitialLaw, Point, Question, Solver
from .protocol import KilledEngine, KilledSolver, StateSet, empty, killed_question, overlap

# An array of floats cannot vouch for entries this near to underflow.
NEGLIGIBLE = 1e-250


def marked(sets: Sequence[StateSet], size: int, label: Callable[[int], object]) -> list[np.ndarray]:
    """Which of the first states are in each set."""
    parts = []
    for states in sets:
        values = states.indicator.table(size)
        inside = np.asarray(values == 1, dtype=bool)
        if (others := np.flatnonzero(~inside & np.asarray(values != 0, dtype=bool))).size:
            raise InvalidModelError(
                f"{states.name[0].upper()}{states.name[1:]} has the value {values[others[0]]} in the state "
                f"{label(int(others[0]))!r:.80}. A set is true or false in each state: compare the value."
            )
        parts.append(inside)
    if len(parts) > 1 and (shared := np.flatnonzero(parts[0] & parts[1])).size:
        raise overlap(sets[0], sets[1], label(int(shared[0])))
    return parts


class KilledStructure:
    """`parts` mark the sets of the boundary. A closed class that holds none of it is `trapped`."""

    has_factors = True

    def __init__(self, whole: AdaptivePrecision, parts: Sequence[np.ndarray]) -> None:
        self.whole, self.parts, self.size = whole, parts, whole.structure.size
        self.boundary = np.any(parts, axis=0)
        sources, targets, rates = whole.structure.moves()
        kept = ~self.boundary[sources]
        self._edges = sources[kept], targets[kept], rates[kept]

    @cached_property
    def trapped(self) -> np.ndarray:
        structure = self.whole.structure
        if structure.recurrent[self.boundary].any() and self.whole.has_one_class:
            return np.zeros(self.size, dtype=bool)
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
    def with_cemetery(self) -> ChainStructure:
        size, ends, whole = self.size, np.flatnonzero(self.stopped), self.whole.structure
        rates: Rates
        if isinstance(whole, ChainStructure) and isinstance(whole.rates, np.ndarray):
            rates = np.pad(whole.rates, (0, 1))
            rates[ends] = np.arange(size + 1) == size
        else:
            kept = ~self.trapped[self._edges[0]]
            last = ends, np.full(len(ends), size), np.ones(len(ends), dtype=self._edges[2].dtype)
            entries = (np.append(old[kept], new) for old, new in zip(self._edges, last, strict=True))
            rates = SparseRates.from_entries(size + 1, *entries)
        return ChainStructure(rates, np.arange(size + 1) == size, self.whole.method)

    @property
    def cost(self) -> float:
        return self.with_cemetery.cost

    def given(self) -> Iterable[InputNumber]:
        return self.whole.structure.given()

    def float_solvers(self) -> Iterator[KilledChainSolver]:
        return (KilledChainSolver(self, solver) for solver in self.with_cemetery.float_solvers())

    def solver(self, arithmetic: Arithmetic) -> KilledChainSolver:
        return KilledChainSolver(self, self.with_cemetery.solver(arithmetic))


class KilledChainSolver(KilledSolver[Vector, Number, int]):
    def __init__(self, chain: KilledStructure, solver: FiniteSolver) -> None:
        assert isinstance(solver, ChainSolver)
        self._chain, self._inverse, self.size = chain, solver.inverse, chain.size
        self.method, self.arithmetic = solver.method, solver.arithmetic
        self.settles_for_tolerance, self.total_weight = solver.settles_for_tolerance, solver.total_weight

    def embed(self, function: StateFunction) -> Vector:
        return self.arithmetic.array(function.table(self.size))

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

    def values_at(self, f: Vector, points: Sequence[int]) -> Vector:
        return f[np.array(points, dtype=int)]

    def visits(self, start: InitialLaw) -> Vector:
        """The mean time in each state before `τ`, or where the chain stops, the chance of that."""
        weights = self.arithmetic.array(object_array(start.probabilities))
        return self._solve(
            scatter_add(self.arithmetic, self.size, np.array(start.points), weights), left=True
        )

    def occupations(self, start: InitialLaw) -> Vector:
        return self._only(self.visits(start), ~self._chain.stopped)

    def occupation(self, start: InitialLaw, point: int) -> Number:
        return self.occupations(start)[point]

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
        law = whole.answer(Question("stationary law", _stationary, lambda _: NEGLIGIBLE, columns=1))
        values = law.value.astype(float)
        error = law.error_estimate * np.maximum(values, NEGLIGIBLE) * whole.structure.recurrent
        return type(ones)(values, error)

    def _only(self, f: Vector, states: np.ndarray) -> Vector:
        kept = zeros(self.arithmetic, f.shape)
        kept[states] = f[states]
        return kept

    def _solve(self, rhs: Vector, left: bool = False) -> Vector:
        padded = zeros(self.arithmetic, (self.size + 1, *rhs.shape[1:]))
        padded[:-1] = rhs
        x = self._inverse.solve(padded, left)[:-1].copy()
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


def _stationary(solver: Solver) -> Vector:
    return cast(FiniteSolver, solver).stationary()


def on_chain(
    name: str, evaluate: Callable[[KilledChainSolver], object], start: InitialLaw | None, columns: int = 1
) -> Question:
    """A question for an array with no negative entry."""
    formula = cast("Callable[[KilledSolver], object]", evaluate)
    numbers = start.probabilities if start else ()
    return killed_question(name, formula, lambda _: NEGLIGIBLE, numbers=numbers, columns=columns)


class KilledChain(KilledEngine):
    """Points are positions."""

    def __init__(self, whole: AdaptivePrecision, parts: Sequence[np.ndarray]) -> None:
        self.structure = KilledStructure(whole, parts)
        # It uses no more of a structure and its solvers than these have.
        self.chain = AdaptivePrecision(cast(Structure, self.structure), whole.settings, whole.method)

    def answer(self, question: Question) -> Answer:
        return self.chain.answer(question)

    def is_sure(self, points: Sequence[Point]) -> np.ndarray:
        return self.structure.sure[np.array(points, dtype=int)]

    def exit_law(self, start: InitialLaw) -> tuple[Sequence[Point], Answer]:
        exits = np.flatnonzero(self.reached(start.points) & self.structure.boundary)
        return exits.tolist(), self.answer(on_chain("exit law", lambda s: s.visits(start)[exits], start))

    def cdf(self, times: Sequence[InputNumber], start: InitialLaw) -> Answer:
        raise NotImplementedError

    def stays_for_ever(self, start: InitialLaw, point: Point) -> bool:
        return bool((self.structure.trapped & self.reached(start.points))[cast(int, point)])

    def reached(self, points: Sequence[Point]) -> np.ndarray:
        return self.structure.reached_from(np.isin(np.arange(self.structure.size), np.array(points)))


def killed_chain(
    whole: AdaptivePrecision, sets: Sequence[StateSet], label: Callable[[int], object]
) -> KilledChain:
    parts = marked(sets, whole.structure.size, label)
    for states, inside in zip(sets, parts, strict=True):
        if not inside.any():
            raise empty(states)
    return KilledChain(whole, parts)
