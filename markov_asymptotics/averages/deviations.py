"""The questions for one row, or one entry, of the fundamental matrix of a finite chain."""

from __future__ import annotations

import functools

from ..solvers.chains.finite import FiniteSolver
from ..solvers.protocol import Function, Number, Question


def deviation_row(source: int, add_stationary: bool) -> Question:
    """A row of `Z`, or of `Z + Π`. An entry near zero is judged against the row's total size."""
    z = functools.cache(lambda solver: solver.solve_left(solver.indicators([source])[:, 0]))

    def row(solver: FiniteSolver) -> Function:
        return z(solver) + solver.stationary() if add_stationary else z(solver)

    return Question("fundamental matrix", row, lambda solver: solver.mass(abs(z(solver))), columns=1)


def deviation_entry(source: int, target: int, add_stationary: bool) -> Question:
    def entry(solver: FiniteSolver) -> Number:
        z = solver.deviation(source, target)
        return z + solver.density(target) if add_stationary else z

    return Question("fundamental matrix", entry, lambda solver: solver.deviation(target, target))
