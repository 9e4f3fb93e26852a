"""Where a finite chain ends up, by stopping it in its closed classes. No class takes a solve of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arithmetic.system import Vector
from ...arithmetic.vectors import scatter_add, zeros
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import AdaptivePrecision, Cut
from ..chains.reducible import ReducibleStructure, class_numbers
from ..protocol import InitialLaw
from .chain import KilledChain, KilledChainSolver


class Absorption:
    """The chain that stops on entering any closed class."""

    def __init__(self, whole: AdaptivePrecision) -> None:
        self.classes = class_numbers(whole.structure)
        self.count = int(self.classes.max()) + 1
        self.killed = KilledChain(Cut(whole, is_whole=True), [self.classes >= 0])

    def reached(self, start: InitialLaw) -> np.ndarray:
        """The numbers of the classes in which the chain can end up."""
        return np.unique(self.classes[self.killed.reached(start.points) & (self.classes >= 0)])

    def from_start(self, start: InitialLaw, solver: KilledChainSolver) -> Vector:
        ends = np.flatnonzero(self.classes >= 0)
        chances = scatter_add(solver.arithmetic, self.count, self.classes[ends], solver.visits(start)[ends])
        if len(reached := self.reached(start)) == 1:
            chances[reached] = solver.arithmetic.scalar(1)
        return chances

    def columns(self, chosen: Sequence[int], solver: KilledChainSolver) -> Vector:
        return solver.harmonic(solver.arithmetic.array(1.0 * (self.classes[:, None] == np.array(chosen))))


class ClassMeans:
    """The chain that stops in one state of each closed class, its reference.

    The times spent in the states between two visits to a reference are proportional to the stationary law
    of its class. The classes do not meet, so one left solve gives all of these times.
    """

    def __init__(self, whole: AdaptivePrecision) -> None:
        assert isinstance(whole.structure, ReducibleStructure)
        self._structure, self.references = whole.structure, whole.structure.references()
        self._members = np.flatnonzero(whole.structure.recurrent)
        self._classes = whole.structure.classes[self._members]
        stops = np.isin(np.arange(whole.structure.size), self.references)
        self.killed = KilledChain(Cut(whole, is_whole=True), [stops])
        self._laws: dict[KilledChainSolver, tuple[Vector, Vector]] = {}

    def reached(self, start: InitialLaw | None) -> np.ndarray:
        """The numbers of the classes in which the chain can end up."""
        if start is None:
            return np.arange(len(self.references))
        return np.flatnonzero(self.killed.reached(start.points)[self.references])

    def means(self, solver: KilledChainSolver, f: Vector) -> Vector:
        """The stationary mean in each class."""
        weights, totals = self._weights(solver)
        return self._sums(solver, weights * f[self._members]) / totals

    def law(self, solver: KilledChainSolver, start: InitialLaw) -> Vector:
        """The stationary laws of the classes, mixed by the chances of ending up in them."""
        weights, totals = self._weights(solver)
        shares, law = solver.visits(start)[self.references] / totals, zeros(solver.arithmetic, solver.size)
        law[self._members] = weights * shares[self._classes]
        return law

    def expected(self, solver: KilledChainSolver, reached: np.ndarray, values: Vector) -> Vector:
        """From each state, the mean value of the class in which it ends up. Other classes count as 0."""
        ends = zeros(solver.arithmetic, solver.size)
        ends[self.references[reached]] = values
        found = solver.harmonic(ends)
        found[self._members] = ends[self.references[self._classes]]
        return found

    def _weights(self, solver: KilledChainSolver) -> tuple[Vector, Vector]:
        """On the members, each class's stationary law up to a factor, and the totals by class."""
        if solver not in self._laws:
            leaving = self._leaving
            weights = solver.visits(leaving) if leaving.points else zeros(solver.arithmetic, solver.size)
            weights[self.references] = solver.arithmetic.scalar(1)
            self._laws[solver] = weights[self._members], self._sums(solver, weights[self._members])
        return self._laws[solver]

    @cached_property
    def _leaving(self) -> InitialLaw:
        """The rates out of the references, by target."""
        sources, targets, rates = self._structure.moves()
        leaving = self.killed.structure.boundary[sources]
        return InitialLaw(tuple(targets[leaving].tolist()), tuple(rates[leaving].tolist()))

    def _sums(self, solver: KilledChainSolver, terms: Vector) -> Vector:
        return scatter_add(solver.arithmetic, len(self.references), self._classes, terms)
