"""The questions about any process that involve no reward."""

from __future__ import annotations

import functools

from ..functions.state_function import StateFunction
from ..solvers.protocol import Function, Number, Point, Question, Solver


def density(point: Point) -> Question:
    return Question("stationary law", lambda s: s.density(point), points=(point,))


def deviation(source: Point, target: Point, add_stationary: bool) -> Question:
    """An entry of `Z`, or of `Z + Π`."""

    def entry(solver: Solver) -> Number:
        z = solver.deviation(source, target)
        return z + solver.density(target) if add_stationary else z

    return Question(
        "fundamental matrix", entry, lambda s: s.deviation(target, target), points=(source, target)
    )


def passage_time(source: Point, target: Point) -> Question:
    if source == target:
        return Question("mean passage time", lambda s: s.arithmetic.scalar(0))
    return Question("mean passage time", lambda s: s.passage_time(source, target), points=(source, target))


def imbalance(y: StateFunction, left: bool, weight: int) -> Question:
    """The total of `y`, which must vanish for Poisson's equation to have a solution.

    A rounded zero is costly to confirm, so rounding solvers give the total of `2|y| + weight * y` instead.
    Either way, the answer for a weight of 1 exceeds that for 0 by the total.
    """

    def total(solver: Solver) -> Number:
        f = solver.embed(y)
        if solver.arithmetic.name != "exact":
            f = 2 * abs(f) + weight * f
        elif weight:
            f = f + f
        return solver.mass(f) if left else solver.expect(f)

    return Question("size of the right-hand side", total, functions=(y,), may_cancel=False)


def poisson_solution(y: StateFunction, left: bool, point: Point | None = None) -> Question:
    """At one point, or at all. Whitt (1992), eqs. 57 and 59."""

    @functools.cache
    def whole(solver: Solver) -> Function:
        f = solver.embed(y)
        return -(solver.solve_left(f) if left else solver.potential(f).values)

    def solution(solver: Solver) -> Function | Number:
        return whole(solver) if point is None else solver.values_at(whole(solver), [point])[0]

    def scale(solver: Solver) -> Number:
        return solver.expect(abs(whole(solver)))

    points = () if point is None else (point,)
    return Question("solution of Poisson's equation", solution, scale, (y,), points, columns=1 - len(points))
