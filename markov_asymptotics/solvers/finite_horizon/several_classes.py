"""A chain with several closed classes, seen from a start. Its long-run law serves as the stationary law."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.system import Arithmetic, Vector
from ..chains.adaptive_precision import AdaptivePrecision
from ..chains.finite import FiniteSolver, Structure
from ..chains.reducible import class_numbers
from ..killed.chain import KilledChainSolver
from ..killed.classes import ClassMeans
from ..protocol import InitialLaw, Potential


def seen_from(whole: AdaptivePrecision, start: InitialLaw) -> AdaptivePrecision:
    return AdaptivePrecision(cast(Structure, _FromStart(whole, start)), whole.settings, whole.method)


class _FromStart:
    """A `Structure`, in which only the classes that can be reached are `recurrent`."""

    def __init__(self, whole: AdaptivePrecision, start: InitialLaw) -> None:
        self.laws, self.start = whole.kept(ClassMeans), start
        self._killed, self.moves, self.given = self.laws.killed, whole.structure.moves, whole.structure.given
        self.size, self.cost, self.has_factors = whole.structure.size, self._killed.structure.cost, True
        reached = self.laws.reached(start)
        self.recurrent = np.isin(class_numbers(whole.structure), reached)
        self.has_potentials = len(reached) == 1
        self._floats: list[FiniteSolver] = []

    def float_solvers(self) -> Iterator[FiniteSolver]:
        for k, killed in enumerate(self._killed.structure.float_solvers()):
            if k == len(self._floats):
                self._floats.append(_Solver(self, killed))
            yield self._floats[k]

    def solver(self, arithmetic: Arithmetic) -> FiniteSolver:
        return _Solver(self, cast(KilledChainSolver, self._killed.chain.solver(arithmetic)))


class _Solver(FiniteSolver):
    def __init__(self, chain: _FromStart, killed: KilledChainSolver) -> None:
        self._killed, self.size, self.arithmetic = killed, killed.size, killed.arithmetic
        self.method, self.settles_for_tolerance = killed.method, killed.settles_for_tolerance
        self.weights = chain.laws.law(killed, chain.start)
        self.weights[~chain.recurrent] = self.arithmetic.scalar(0)
        sizes = np.nan_to_num(self.weights.value) if isinstance(self.weights, Ball) else chain.recurrent
        self.likely = int(sizes.argmax())

    def solve(self, potential: Potential[Vector]) -> Vector:
        """On the states that can be reached, if the chain `has_potentials`."""
        relative = self._killed.green(potential.source)
        return relative - self.expect(relative)

    def _balance(self, y: Vector) -> Vector:
        raise NotImplementedError
