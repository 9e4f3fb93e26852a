"""A finite chain on listed points of a lattice, which takes the lattice's points and functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arithmetic.inputs import approximately, has_symbols
from ...arithmetic.settings import Settings
from ...arithmetic.system import Number, Rounding, Vector
from ...errors import InvalidModelError
from ...functions.moves import LatticeMoves
from ...functions.state_function import Constant, FinitelySupported, StateFunction, Tabulated
from ...functions.tabulate import tabulate
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import AdaptivePrecision, Cut
from ..chains.finite import STATIONARY, FiniteSolver
from ..chains.general import ChainStructure
from ..chains.structures import chain_structure, closed_classes, reached_from
from ..elimination.factors import SparseRates
from ..protocol import Point, Potential, Question, Solver
from .listing import Listing, PointList, unreachable

_SMALL, _WIDE = 10_000, 15


class LatticeCut(Cut):
    """A move that would leave the listed points does not happen.

    That may close a class of states that is open on the lattice. Its exits lead to the main class instead,
    and `trapped` marks the states that have no other way there.
    """

    def __init__(
        self,
        moves: LatticeMoves,
        listing: Listing,
        settings: Settings,
        likely: np.ndarray | None = None,
        reducible: bool | None = None,
    ) -> None:
        self.moves, self.listing = moves, listing
        self.leaving = listing.sources[listing.targets < 0]
        self._ends = np.where(listing.targets < 0, listing.sources, listing.targets)
        self._rates = settings.rates(listing.rates)
        self.trapped = np.zeros(len(listing.points), dtype=bool)
        rates = self._sparse()
        if not listing.is_closed and not reducible:
            rates = self._untrapped(rates)
        structure = chain_structure(rates, moves.states(listing.points), reducible=reducible)
        if isinstance(structure, ChainStructure) and not listing.is_closed:
            structure.likely = None if likely is None else self.position(tuple(likely))
            if structure.size > _SMALL:  # The cut itself loses more than rounding then does.
                structure.needs_few_digits = settings.tolerance >= 1e-9
                structure.is_solid = int(sum(np.ptp(listing.points, axis=0) > _WIDE)) >= 3
                settings = replace(settings, float_goal=settings.tolerance / 10)
        super().__init__(AdaptivePrecision(structure, settings), listing.is_closed, moves.discrete)
        self._solvers: dict[Solver[Any, Any, Any], CutSolver] = {}
        self._tables: dict[StateFunction, StateFunction] = {}

    def _sparse(self) -> SparseRates:
        sources, moving = self.listing.sources, self.listing.sources != self._ends
        size = len(self.listing.points)
        return SparseRates.from_entries(size, sources[moving], self._ends[moving], self._rates[moving])

    def _untrapped(self, rates: SparseRates) -> SparseRates:
        component, closed = closed_classes(rates)
        if not component.any():
            return rates
        truly = np.setdiff1d(closed, component[self.leaving])
        sizes = np.bincount(component)
        # A closed class that lies mostly away from the faces is not of their making.
        at_faces = np.bincount(component[np.unique(self.leaving)], minlength=len(sizes))
        weights = sizes * (sizes > 1)
        weights[closed] *= np.where(sizes[closed] > 4 * at_faces[closed], len(component), 8)
        main = truly[0] if len(truly) else weights.argmax()
        if not len(truly) and sizes[main] == 1:
            main = component[self.position(self.moves.start)]
        traps = np.isin(component, np.setdiff1d(closed, [*truly, main]))
        self.trapped = traps
        if traps.any() and main in closed:
            self.trapped = ~reached_from(component == main, rates.indices, rates.sources)
        self._ends[(self.listing.targets < 0) & traps[self.listing.sources]] = np.argmax(component == main)
        return self._sparse()

    @cached_property
    def law(self) -> np.ndarray:
        """In floats, from the first solver and without a check, which is enough to choose the next cut."""
        with np.errstate(all="ignore"), self.chain.within_memory():
            solver = next(self.chain.structure.float_solvers())
            assert isinstance(solver.arithmetic, Rounding)
            law = approximately(np.asarray(solver.arithmetic.midpoints(solver.stationary())))
        if not np.isfinite(law).all():  # A barrier too high for floats.
            law = approximately(self.chain.answer(STATIONARY).value)
        return law.clip(0) / law.clip(0).sum()

    @cached_property
    def points(self) -> PointList:
        return PointList(self.listing.points)

    def position(self, point: Point) -> int:
        if has_symbols(point if isinstance(point, tuple) else [point]):
            raise InvalidModelError("This chain is solved state by state. Give the state in whole numbers.")
        if (position := int(self.points.find(np.array([point]))[0])) < 0:
            raise unreachable(point, self.moves)
        return position

    def points_at(self, positions: np.ndarray) -> list[Point]:
        return list(map(tuple, self.listing.points[positions].tolist()))

    def targets(self, step: int) -> np.ndarray:
        """From each state, by the move whose channel has this step."""
        targets, chosen = np.arange(self.size), self.listing.kinds == step - 1
        targets[self.listing.sources[chosen]] = self._ends[chosen]
        return targets

    def table(self, function: StateFunction) -> StateFunction:
        if isinstance(function, Constant):
            return function
        if function not in self._tables:
            if isinstance(function, FinitelySupported):
                found = self.points.find(np.array(function.notable).reshape(-1, len(self.moves.variables)))
                pairs = zip(found.tolist(), function.values.values(), strict=True)
                self._tables[function] = FinitelySupported({k: x for k, x in pairs if k >= 0}, function.what)
            else:
                states = self.moves.states(self.listing.points)
                values = tabulate(function.function, states, function.what, function.settings)
                self._tables[function] = Tabulated(values, function.what)
        return self._tables[function]

    def placed(self, question: Question) -> Question:
        def on_chain(formula: Callable[[Solver], object]) -> Callable[[Solver], object]:
            return lambda solver: formula(self._solver(solver))

        return replace(
            question,
            evaluate=on_chain(question.evaluate),
            scale=question.scale and on_chain(question.scale),
            functions=tuple(map(self.table, question.functions)),
            points=tuple(map(self.position, question.points)),
        )

    def _solver(self, solver: Solver[Any, Any, Any]) -> Solver[Any, Any, Any]:
        assert isinstance(solver, FiniteSolver)
        if solver not in self._solvers:
            self._solvers[solver] = CutSolver(self, solver)
        return self._solvers[solver]


class CutSolver(Solver[Vector, Number, Point]):
    def __init__(self, cut: LatticeCut, solver: FiniteSolver) -> None:
        self._cut, self._solver, self.targets = cut, solver, cut.targets
        self.method, self.arithmetic, self.reversible = solver.method, solver.arithmetic, solver.reversible

    def embed(self, function: StateFunction) -> Vector:
        return self._solver.embed(self._cut.table(function))

    def values_at(self, f: Vector, points: Sequence[Point]) -> Vector:
        return self._solver.values_at(f, list(map(self._cut.position, points)))

    def density(self, point: Point) -> Number:
        return self._solver.density(self._cut.position(point))

    def deviation(self, source: Point, target: Point) -> Number:
        return self._solver.deviation(self._cut.position(source), self._cut.position(target))

    def passage_time(self, source: Point, target: Point) -> Number:
        return self._solver.passage_time(self._cut.position(source), self._cut.position(target))

    def increments(self, potential: Potential[Vector], step: int) -> Vector:
        targets = self._cut.targets(step)
        moves = self.arithmetic.array(1.0 * (targets != np.arange(len(targets))))
        return (potential.values[targets] - potential.values) * moves  # A stay changes it by exactly 0.

    # The rest involves no points, and a potential goes straight to the chain's solver.

    def potential(self, f: Vector) -> Potential[Vector]:
        return self._solver.potential(f)

    def expect(self, *factors: Vector) -> Number:
        return self._solver.expect(*factors)

    def centre(self, f: Vector) -> tuple[Number, Vector]:
        return self._solver.centre(f)

    def solve(self, potential: Potential[Vector]) -> Vector:
        return self._solver.solve(potential)

    def variation(self, u: Potential[Vector], v: Potential[Vector]) -> Number:
        return self._solver.variation(u, v)

    def pairing(self, u: Potential[Vector], v: Potential[Vector]) -> Number:
        return self._solver.pairing(u, v)

    def solve_left(self, y: Vector) -> Vector:
        return self._solver.solve_left(y)

    def mass(self, y: Vector) -> Number:
        return self._solver.mass(y)
