"""The questions about a process that involve no reward."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arithmetic.settings import Settings
from ..functions.state_function import StateFunction
from ..solvers.chains.finite import FiniteSolver
from ..solvers.protocol import Function, Number, Point, Question, Solver

# An array of floats cannot vouch for entries this near to underflow.
_NEGLIGIBLE = 1e-250


def stationary(settings: Settings) -> Question:
    floor = _NEGLIGIBLE if settings.arithmetic == "float" else 0
    return Question("stationary law", lambda s: s.stationary(), lambda s: floor, columns=1)


def log_stationary(states: np.ndarray) -> Question:
    return Question(
        "logarithm of the stationary law", lambda s: s.log_stationary(states), lambda s: 1, columns=1
    )


def density(point: Point) -> Question:
    return Question("stationary law", lambda s: s.density(point), points=(point,))


def deviation(source: Point, target: Point) -> Question:
    return Question(
        "fundamental matrix",
        lambda s: s.deviation(source, target),
        lambda s: s.deviation(target, target),
        points=(source, target),
    )


def deviations(targets: Sequence[int], add_stationary: bool) -> Question:
    """Columns of `Z`, or of `Z + Π`. An entry near zero is judged against its column's diagonal entry."""
    z = functools.cache(lambda solver: solver.deviations(targets))

    def columns(solver: FiniteSolver) -> Function:
        return z(solver) + solver.stationary()[np.array(targets)] if add_stationary else z(solver)

    def diagonal(solver: FiniteSolver) -> Function:
        return abs(z(solver)[np.array(targets), np.arange(len(targets))])

    return Question("fundamental matrix", columns, diagonal, columns=len(targets))


def passage_time(source: Point, target: Point) -> Question:
    if source == target:
        return Question("mean passage time", lambda s: s.arithmetic.scalar(0))
    return Question("mean passage time", lambda s: s.passage_time(source, target), points=(source, target))


def passage_times(targets: Sequence[int]) -> Question:
    return Question("mean passage time", lambda s: s.passage_times(targets), columns=len(targets))


def passage_times_to_transient(transient: StateFunction, sources: np.ndarray, target: int) -> Question:
    """From states that cannot avoid the target: their time among the transient states, less the target's."""

    def times(solver: FiniteSolver) -> Function:
        remaining = solver.potential(solver.embed(transient)).values
        return remaining[sources] - remaining[target]

    return Question("mean passage time", times, functions=(transient,), columns=1)


def imbalance(y: StateFunction, left: bool, weight: int) -> Question:
    """The total of `y`, which must vanish for Poisson's equation to have a solution.

    A rounded zero is costly to confirm, so rounding solvers give the total of `2|y| + weight * y` instead.
    Either way, the answer for a weight of 1 exceeds that for 0 by the total.
    """

    def total(solver: Any) -> Number:
        f = solver.embed(y)
        if solver.arithmetic.name != "exact":
            f = 2 * abs(f) + weight * f
        elif weight:
            f = f + f
        return solver.mass(f) if left else solver.expect(f)

    return Question("size of the right-hand side", total, functions=(y,), may_cancel=False)


def poisson_solution(y: StateFunction, left: bool, point: Point = None) -> Question:
    """At one point, or at all. Whitt (1992), eqs. 57 and 59."""

    @functools.cache
    def whole(solver: Solver) -> Function:
        f = solver.embed(y)
        return -(solver.solve_left(f) if left else solver.potential(f).values)

    def solution(solver: Solver) -> Any:
        return whole(solver) if point is None else solver.values_at(whole(solver), [point])[0]

    def scale(solver: Solver) -> Number:
        return solver.expect(abs(whole(solver)))

    points = () if point is None else (point,)
    return Question("solution of Poisson's equation", solution, scale, (y,), points, columns=1 - len(points))
