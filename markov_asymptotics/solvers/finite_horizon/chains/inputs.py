"""A finite chain and its reward as plain arrays, in floats or in Arb's balls."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....arithmetic.inputs import approximately, object_array
from ....arithmetic.settings import FLOAT_GOAL
from ....errors import AccuracyError
from ....runtime.global_state import cached_property
from ...chains.adaptive_precision import AdaptivePrecision
from ...chains.birth_death import BirthDeathStructure
from ...events import EdgeMarks
from ...protocol import Answer, Function, Question
from ..horizon import Horizon
from ..numbers import Balls, Floats
from .flow import Flow, Triplets

_SMALLEST_PROBABILITY = 1e-250
# The share of the tolerance that inputs may use, since the forms magnify their errors.
_SHARE_OF_TOLERANCE = 1e-3


class Inputs:
    """In floats each array comes from the engine, and `error` is the worst relative error so far."""

    def __init__(self, engine: AdaptivePrecision, horizon: Horizon, numbers: Floats) -> None:
        self.horizon, self.numbers, self._engine = horizon, numbers, engine
        self.exact = isinstance(numbers, Balls)
        self.size, self.recurrent = engine.structure.size, engine.structure.recurrent
        self.cost, self.error = engine.structure.cost, 8 * numbers.epsilon

    @cached_property
    def rates(self) -> Triplets:
        structure: Any = self._engine.structure
        if isinstance(structure, BirthDeathStructure):
            lower = np.arange(self.size - 1)
            rows, columns = np.concatenate([lower, lower + 1]), np.concatenate([lower + 1, lower])
            data = np.concatenate([structure.birth[:-1], structure.death[1:]])
        else:
            rows, columns, data = structure.sparse.sources, structure.sparse.indices, structure.sparse.data
        return Triplets(self.size, rows, columns, self._given(data))

    @cached_property
    def stationary(self) -> np.ndarray:
        return self._vector(
            lambda s, _: s.stationary(), lambda s, _: s.arithmetic.scalar(_SMALLEST_PROBABILITY)
        )

    @cached_property
    def start(self) -> np.ndarray:
        if not self.horizon.points:
            return self.stationary
        law = self._given(np.zeros(self.size))
        law[list(self.horizon.points)] = self._given(object_array(self.horizon.probabilities))
        return law / law.sum()

    @cached_property
    def likeliest(self) -> int:
        return int(np.argmax(self.numbers.middle(self.start).astype(float)))

    @cached_property
    def source(self) -> np.ndarray:
        """The mean rate of growth in each state, less its stationary mean."""
        return self._vector(lambda _, total: total.potential.source, _spread)

    @cached_property
    def excess(self) -> np.ndarray:
        """The reward rate less the long-run mean."""
        return self._vector(lambda _, total: total.excess, _spread) if self.has_lumps else self.source

    @cached_property
    def potential(self) -> np.ndarray:
        def scale(solver: Any, total: Any) -> Any:
            size = solver.expect(abs(total.potential.values))
            return size + _spread(solver, total) / self.plain.fastest if total.lumps else size

        return self._vector(lambda _, total: total.potential.values, scale)

    @cached_property
    def spread(self) -> Any:
        """The size against which the errors of `source` and `excess` are measured."""
        size = self.stationary @ abs(self.source)
        return size + self.stationary @ abs(self.lumps).row_sums()

    @cached_property
    def above_start(self) -> np.ndarray:
        """The reward rate less its value in the likeliest starting state."""
        return self._vector(lambda _, total: total.rate - total.rate[self.likeliest], _spread)

    @cached_property
    def rate(self) -> np.ndarray:
        """The reward rate itself, with the constant that a combination's total leaves out."""

        def rate(solver: Any, total: Any) -> Function:
            mean = self.horizon.expand(solver).mean
            return total.rate if mean is total.potential.mean else total.excess + mean

        return self._vector(rate, _spread)

    @cached_property
    def mean(self) -> Any:
        """As a ball."""

        def scale(solver: Any) -> Any:
            return _spread(solver, self.horizon.expand(solver).total)

        if self.exact:
            return self.horizon.expand(self._solver).mean
        found = self._answer(self._question(lambda s: self.horizon.expand(s).mean, scale, 0))
        value = float(found.value)
        return self.numbers.ball(value, found.error_estimate * (abs(value) or self.spread))

    @cached_property
    def rate_is_exact(self) -> bool:
        """Whether `rate` is the given reward, so that even a zero in it has no error."""
        expansion = self.horizon.expand(self._solver)
        return self.exact or expansion.mean is expansion.total.potential.mean

    @cached_property
    def has_lumps(self) -> bool:
        return bool(self.horizon.expand(self._solver).total.lumps)

    @cached_property
    def lumps(self) -> Triplets:
        """Rate times lump sum, on each transition."""
        solver, none = self._solver, np.zeros(0, dtype=int)
        pieces = [Triplets(self.size, none, none, self.rates.data[:0])]
        for k, (rows, columns, _) in enumerate(payments(solver, self.horizon.expand(solver).total)):
            if len(rows):
                amounts = self._vector(lambda s, total, k=k: list(payments(s, total))[k][2], _spread)
                pieces.append(Triplets(self.size, rows, columns, amounts))
        return functools.reduce(operator.add, pieces)

    @cached_property
    def squares(self) -> np.ndarray:
        """From each state, the sum of rate times squared lump sum."""
        if not self.has_lumps:
            return self._given(np.zeros(self.size))
        return self._vector(lambda s, total: (total.lumps * total.lumps).flow(s), _size_of_squares)

    @cached_property
    def plain(self) -> Flow:
        return Flow(self.rates, self.horizon.discrete)

    def flow(self, rate: np.ndarray) -> Flow:
        """Of the total with this reward rate, and the lump sums."""
        return moment_flow(self.plain, rate, self.lumps, self.squares)

    @cached_property
    def _solver(self) -> Any:
        if self.exact:
            return self._engine.solver(self.numbers.arithmetic)
        return next(self._engine.structure.float_solvers())

    def _given(self, values: np.ndarray) -> np.ndarray:
        return self.numbers.arithmetic.array(values) if self.exact else np.array(approximately(values))

    def _question(self, formula: Callable[..., Any], scale: Callable[..., Any], columns: int) -> Question:
        horizon = self.horizon
        return Question("reward's law", formula, scale, horizon.functions, (), horizon.numbers, columns)

    def _answer(self, question: Question) -> Answer:
        """An iteration stops at the tolerance, so it is asked to go on. No more digits are paid for."""
        engine, found = self._engine, self._engine.answer(question)
        tolerance = max(engine.settings.tolerance * _SHARE_OF_TOLERANCE, FLOAT_GOAL)
        if found.error_estimate > tolerance:
            if not question.columns:  # A number must not meet the finer tolerance by its scale alone.
                question = replace(question, scale=None)
            with contextlib.suppress(AccuracyError):
                settings = replace(engine.settings, tolerance=tolerance)
                found = AdaptivePrecision(engine.structure, settings, "iterative").answer(question)
        return found

    def _vector(self, formula: Callable[..., Any], scale: Callable[..., Any]) -> np.ndarray:
        """`formula` and `scale` take a solver and the total."""

        def on_solver(function: Callable[..., Any]) -> Callable[[Any], Any]:
            return lambda solver: function(solver, self.horizon.expand(solver).total)

        if self.exact:
            return on_solver(formula)(self._solver)
        found = self._answer(self._question(on_solver(formula), on_solver(scale), 1))
        self.error = max(self.error, found.error_estimate)
        # What floats cannot hold must not pass for zero.
        return found.value if found.value.dtype != object else np.full(len(found.value), math.nan)


def moment_flow(plain: Flow, rate: np.ndarray, lumps: Triplets, squares: np.ndarray) -> Flow:
    """By differentiating the tilted generator twice. A discrete step earns its rate and lump sum at once."""
    inflow = lumps.row_sums()
    if not plain.discrete:
        return Flow(plain.rates, False, Triplets.diagonal(rate) + lumps, rate + inflow, squares)
    step = plain.step(1)
    return Flow(
        plain.rates, True, step * rate[step.rows] + lumps, rate + inflow, squares + rate * (rate + 2 * inflow)
    )


def payments(solver: Any, total: Any) -> Iterator[tuple[np.ndarray, np.ndarray, Function]]:
    """The sources, targets, and rates times amounts of the transitions that pay lump sums."""
    states = np.arange(solver.size)
    for amount, marks in total.lumps.terms:
        if isinstance(marks, EdgeMarks):
            edges, chosen = marks.edges, marks.chosen
            factors = map(solver.arithmetic.array, (edges.rates[chosen], *marks.weights))
            groups = [(edges.sources[chosen], edges.targets[chosen], factors)]
        else:
            groups = [
                (
                    states,
                    np.clip(states + way.step, 0, solver.size - 1),
                    map(solver.embed, way.rates + weights),
                )
                for way, weights in marks.weights.items()
            ]
        for sources, targets, factors in groups:
            paid = functools.reduce(operator.mul, factors)
            if amount is not None:
                paid = paid * (amount[sources] if getattr(amount, "ndim", 0) else amount)
            yield sources, targets, paid


def _spread(solver: Any, total: Any) -> Any:
    if total.parts:
        return sum(abs(factor) * _spread(solver, part) for factor, part in total.parts)
    size = solver.expect(abs(total.potential.source))
    return size + solver.expect(abs(total.lumps.flow(solver))) if total.lumps else size


def _size_of_squares(solver: Any, total: Any) -> Any:
    if total.parts:
        return sum(factor * factor * _size_of_squares(solver, part) for factor, part in total.parts)
    return solver.expect(abs((total.lumps * total.lumps).flow(solver)))
