"""The expected long-run average of a chain with several closed classes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from ..arguments import Start
from ..arithmetic.inputs import sign
from ..arithmetic.outputs import Array, Scalar
from ..errors import InvalidModelError
from ..solvers.killed.chain import KilledChainSolver
from ..solvers.killed.classes import ClassMeans
from ..solvers.killed.protocol import Formula, KilledSolver, killed_question
from ..solvers.protocol import NEGLIGIBLE, Answer, InitialLaw
from .analysis import AverageAnalysis
from .recipes import AtEvents, Combination, Ratio, Recipe

# A number of the arithmetic, or one for each state or class.
Values: TypeAlias = Any


def limit(analysis: AverageAnalysis, start: Start | None) -> Scalar | Array:
    process, chain = analysis.process, analysis.process.whole_chain
    law = None if start is None else possible(process.read_start(start))
    if chain is None or (law and chain.has_one_class):
        return analysis.mean
    if chain.has_one_class:
        return analysis.array([analysis.mean] * chain.structure.size)
    with process.asking(analysis.recipe.functions):
        found = _Limit(analysis, chain.kept(ClassMeans), law).value()
    return found if law else analysis.array(np.asarray(found))


def possible(law: InitialLaw) -> InitialLaw:
    """Without the states whose probability is 0."""
    kept = [k for k, weight in enumerate(law.probabilities) if sign(weight) != 0]
    return InitialLaw(tuple(law.points[k] for k in kept), tuple(law.probabilities[k] for k in kept))


class _Limit:
    def __init__(self, analysis: AverageAnalysis, classes: ClassMeans, start: InitialLaw | None) -> None:
        self._process, self._recipe = analysis.process, analysis.recipe
        self._classes, self._start, self._reached = classes, start, classes.reached(start)

    def value(self) -> Scalar:
        for denominator in _denominators(self._recipe):
            self._check(denominator)
        scale = partial(self._expected, size=True)
        if self._start:
            return self._ask(self._expected, scale, columns=0).value
        return self._ask(self._expected, lambda s: scale(s) + NEGLIGIBLE, columns=1).value

    def _expected(self, solver: KilledSolver, size: bool = False) -> Values:
        values = self._by_class(self._recipe, solver, size)
        found: Values = self._classes.expected(cast(KilledChainSolver, solver), self._reached, values)
        return self._start.expect(solver, found) if self._start else found

    def _by_class(self, recipe: Recipe, solver: KilledSolver, size: bool = False) -> Values:
        """The average in each class that can be reached, or the `size` of the terms that cancel in it."""
        part, scalar = partial(self._by_class, solver=solver, size=size), solver.arithmetic.scalar

        def term(x: Values) -> Values:
            return abs(x) if size else x

        def mean(f: Values) -> Values:
            return self._classes.means(cast(KilledChainSolver, solver), term(f))[self._reached]

        if isinstance(recipe, Combination):
            terms = [part(summand) * term(scalar(factor)) for factor, summand in recipe.terms]
            return sum(terms[1:], terms[0]) + term(scalar(recipe.offset))
        if isinstance(recipe, Ratio):
            return part(recipe.numerator) / term(part(recipe.denominator, size=False))
        if isinstance(recipe, AtEvents):
            return mean(recipe.reward.growth(solver) * recipe.count.growth(solver)) / part(recipe.count)
        return mean(recipe.growth(solver))

    def _check(self, denominator: Recipe) -> None:
        def one(k: int, solver: KilledSolver, size: bool = False) -> object:
            return self._by_class(denominator, solver, size)[k]

        means = self._ask(partial(self._by_class, denominator), lambda _: NEGLIGIBLE, columns=1)
        small = means.value == 0 if means.arithmetic == "exact" else abs(means.value) < NEGLIGIBLE
        for k in np.flatnonzero(small).tolist():
            if self._ask(partial(one, k), partial(one, k, size=True), columns=0).value == 0:
                [state] = self._process.space.labels(self._classes.references[self._reached[k : k + 1]])
                raise InvalidModelError(
                    f"In the closed class of the state {state!r:.80}, the denominator, or the rate of the "
                    "events, has mean 0, so the average has no limit there. Give a start from which that "
                    "class cannot be reached, or ask one of the closed_classes."
                )

    def _ask(self, evaluate: Formula, scale: Formula, columns: int) -> Answer:
        numbers = (*self._recipe.numbers, *(self._start.probabilities if self._start else ()))
        question = killed_question("limit", evaluate, scale, self._recipe.functions, (), numbers, columns)
        return self._classes.killed.answer(question)


def _denominators(recipe: Recipe) -> Iterator[Recipe]:
    if isinstance(recipe, Combination):
        for _, summand in recipe.terms:
            yield from _denominators(summand)
    elif isinstance(recipe, Ratio | AtEvents):
        yield recipe.denominator if isinstance(recipe, Ratio) else recipe.count
