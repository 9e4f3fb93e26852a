"""The questions about the time `τ` at which a process first enters a set, each on any killed solver."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..solvers.events import ONE
from ..solvers.killed.protocol import KilledSolver, killed_question
from ..solvers.protocol import NEGLIGIBLE, Function, InitialLaw, Point, Question
from .recipes import Recipe

# A variance of steps can be exactly 0, so in a vector this share of the second moment bounds its error.
_LEAST_VARIANCE = 1e-12

_Formula = Callable[[KilledSolver], Function]


def _from_start(
    name: str,
    f: _Formula,
    start: InitialLaw | None,
    size: _Formula | None = None,
    recipe: Recipe | None = None,
) -> Question:
    """The mean of `f` at the start, or without one all its values. If `f` can cancel, `size` is its scale."""
    functions, numbers = (ONE, *(recipe.functions if recipe else ())), recipe.numbers if recipe else ()
    if start is None:
        return killed_question(name, f, size or (lambda _: NEGLIGIBLE), functions, (), numbers, columns=1)
    scale = (lambda s: start.expect(s, size(s))) if size else None
    numbers = (*start.probabilities, *numbers)
    return killed_question(name, lambda s: start.expect(s, f(s)), scale, functions, start.points, numbers)


def chance(name: str, part: int, start: InitialLaw | None) -> Question:
    return _from_start(name, lambda s: s.chance(part), start)


def _moments(solver: KilledSolver, order: int, discrete: bool) -> list[Function]:
    """From the first on, by Kac's formula `m_k = k N m_(k-1)`.

    In discrete time that gives the means of `τ (τ + 1) ... (τ + k - 1)`, which Stirling's numbers convert.
    """
    rising = [solver.embed(ONE)]
    for k in range(1, order + 1):
        rising.append(k * solver.green(rising[-1]))
    if not discrete:
        return rising[1:]
    moments, weights = [], [1]
    for _ in range(order):
        weights = [a - j * b for j, (a, b) in enumerate(zip([0, *weights], [*weights, 0], strict=True))]
        terms = [m * solver.arithmetic.scalar(c) for c, m in zip(weights, rising, strict=False) if c]
        moments.append(sum(terms[1:], terms[0]))
    return moments


def moment(order: int, discrete: bool, start: InitialLaw | None) -> Question:
    name = "mean passage time" if order == 1 else f"passage time's moment of order {order}"
    question = _from_start(name, lambda s: _moments(s, order, discrete)[-1], start)
    return replace(question, order=max(order, question.order))


def variance(discrete: bool, start: InitialLaw | None) -> Question:
    @functools.lru_cache(1)
    def moments(solver: KilledSolver) -> list[Any]:  # Functions, or their means at the start.
        both = _moments(solver, 2, discrete)
        return both if start is None else [start.expect(solver, m) for m in both]

    def value(solver: KilledSolver) -> object:
        if start and (direct := solver.variance(start)) is not None:
            return direct
        first, second = moments(solver)
        return second - first * first

    def scale(solver: KilledSolver) -> object:
        return moments(solver)[1] * solver.arithmetic.scalar(_LEAST_VARIANCE)

    points, numbers = (start.points, start.probabilities) if start else ((), ())
    return killed_question("passage time's variance", value, scale, (ONE,), points, numbers, int(not start))


def total(recipe: Recipe, start: InitialLaw | None) -> Question:
    def size(solver: KilledSolver) -> Function:
        return solver.green(abs(recipe.growth(solver)))

    return _from_start("total reward", lambda s: s.green(recipe.growth(s)), start, size, recipe)


def occupation(start: InitialLaw, point: Point) -> Question:
    return killed_question(
        "Green function",
        lambda s: s.occupation(start, point),
        points=(*start.points, point),
        numbers=start.probabilities,
    )


def capacity() -> Question:
    return killed_question("capacity", lambda s: s.capacity())
