"""A finite chain and its reward as plain arrays, in floats or in Arb's balls."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias, TypeGuard, cast

import numpy as np

from ....arithmetic.inputs import approximately, object_array
from ....arithmetic.settings import FLOAT_GOAL
from ....arithmetic.system import Number, Vector
from ....errors import AccuracyError
from ....runtime.global_state import cached_property
from ...chains.adaptive_precision import AdaptivePrecision
from ...chains.finite import FiniteSolver
from ...events import ChannelMarks, EdgeMarks
from ...protocol import Answer, Question, Solver
from ...totals import Amount, Total, added, times
from ..horizon import Horizon
from .flow import Flow, MomentFlow, Real, Triplets
from .numbers import Balls, Floats

# Smaller stationary probabilities are near underflow, and need no digits of their own.
_SMALLEST_PROBABILITY = 1e-250
# The share of the tolerance that inputs may use, since the forms magnify their errors.
_SHARE_OF_TOLERANCE = 1e-3

_Total: TypeAlias = Total[Vector, Number]
_Formula: TypeAlias = Callable[[FiniteSolver, _Total], Vector | Number]


class Inputs:
    """In floats each array comes from the engine, and `error` is the worst relative error so far."""

    def __init__(self, engine: AdaptivePrecision, horizon: Horizon, numbers: Floats) -> None:
        self.horizon, self.numbers, self._engine = horizon, numbers, engine
        self.exact, self.in_floats = isinstance(numbers, Balls), engine.settings.arithmetic == "float"
        self.size, self.recurrent = engine.structure.size, engine.structure.recurrent
        self.cost, self.error = engine.structure.cost, 8 * numbers.epsilon
        # Where a run can end up in several classes, Poisson's equation has no solution.
        self.has_potential: bool = getattr(engine.structure, "has_potentials", True)
        self.starts = np.array(horizon.points, dtype=int)

    @cached_property
    def rates(self) -> Triplets:
        rows, columns, data = self._engine.structure.moves()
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
        np.add.at(law, self.starts, self._given(object_array(self.horizon.probabilities)))
        return law / law.sum()

    @cached_property
    def target(self) -> np.ndarray:
        return self._given(1.0 * (np.arange(self.size) == self.horizon.target))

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
        def scale(solver: FiniteSolver, total: _Total) -> Number:
            size = solver.expect(abs(total.potential.values))
            fastest = solver.arithmetic.scalar(self.plain.fastest)
            return size + _spread(solver, total) / fastest if total.lumps else size

        return self._vector(lambda _, total: total.potential.values, scale)

    @cached_property
    def spread(self) -> Real:
        """The size to which the errors of `source` and `excess` are relative."""
        size = self.stationary @ abs(self.source)
        return size + self.stationary @ abs(self.lumps).row_sums()

    @cached_property
    def above_start(self) -> np.ndarray:
        """The reward rate less its value in the likeliest starting state."""
        return self._vector(lambda _, total: total.rate - total.rate[self.likeliest], _spread)

    @cached_property
    def rate(self) -> np.ndarray:
        """The reward rate itself, with the constant that a combination's total leaves out."""

        def rate(solver: FiniteSolver, total: _Total) -> Vector:
            mean = self.horizon.long_run(solver).mean
            return total.rate if mean is total.potential.mean else total.excess + mean

        return self._vector(rate, _spread)

    @cached_property
    def mean(self) -> Number:
        """As a ball."""
        if self.exact:
            return self.horizon.long_run(self._solver).mean
        found = self._answer(self._question(lambda s, _: self.horizon.long_run(s).mean, _spread, 0))
        value = float(found.value)
        return self.numbers.ball(value, found.error_estimate * (abs(value) or self.spread))

    @cached_property
    def rate_is_exact(self) -> bool:
        """Whether `rate` is the given reward, so that even a zero in it has no error."""
        expansion = self.horizon.long_run(self._solver)
        return self.exact or expansion.mean is expansion.total.potential.mean

    @cached_property
    def has_lumps(self) -> bool:
        return bool(self.horizon.long_run(self._solver).total.lumps)

    @cached_property
    def lumps(self) -> Triplets:
        """Rate times lump sum, on each transition."""
        solver, none = self._solver, np.zeros(0, dtype=int)
        pieces = [Triplets(self.size, none, none, self.rates.data[:0])]
        for k, (rows, columns, _) in enumerate(_payments(solver, self.horizon.long_run(solver).total)):
            if len(rows):
                amounts = self._vector(functools.partial(_amounts, k), _spread)
                pieces.append(Triplets(self.size, rows, columns, amounts))
        return functools.reduce(operator.add, pieces)

    @cached_property
    def squares(self) -> np.ndarray:
        """From each state, the sum of rate times squared lump sum."""
        if not self.has_lumps:
            return self._given(np.zeros(self.size))
        return self._vector(lambda _, total: (total.lumps * total.lumps).flow(total.solver), _size_of_squares)

    @cached_property
    def plain(self) -> Flow:
        return Flow(self.rates, self.horizon.discrete)

    def flow(self, rate: np.ndarray) -> MomentFlow:
        """Of this reward rate and the lump sums, by differentiating the tilted generator twice."""
        inflow = self.lumps.row_sums()
        if self.horizon.discrete:  # A step earns its rate and its lump sum at once.
            step = self.plain.step(1)
            coupling, second = step * rate[step.rows], self.squares + rate * (rate + 2 * inflow)
        else:
            coupling, second = Triplets.diagonal(rate), self.squares
        return MomentFlow(self.rates, self.horizon.discrete, coupling + self.lumps, rate + inflow, second)

    @cached_property
    def _solver(self) -> FiniteSolver:
        if self.exact:
            return self._engine.solver(self.numbers.arithmetic)
        return next(self._engine.structure.float_solvers())

    def _given(self, values: np.ndarray) -> np.ndarray:
        return self.numbers.arithmetic.array(values) if self.exact else np.array(approximately(values))

    def _question(self, formula: _Formula, scale: _Formula, columns: int) -> Question:
        def on_solver(function: _Formula) -> Callable[[Solver], object]:
            def evaluate(solver: Solver) -> object:
                assert isinstance(solver, FiniteSolver)
                return function(solver, self.horizon.long_run(solver).total)

            return evaluate

        functions, numbers = self.horizon.functions, self.horizon.numbers
        return Question("reward's law", on_solver(formula), on_solver(scale), functions, (), numbers, columns)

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

    def _vector(self, formula: _Formula, scale: _Formula) -> np.ndarray:
        question = self._question(formula, scale, 1)
        if self.exact:
            return question.value_on(self._solver)
        found = self._answer(question)
        self.error = max(self.error, found.error_estimate)
        # What floats cannot hold must not pass for zero.
        return found.value if found.value.dtype != object else np.full(len(found.value), math.nan)


def _payments(solver: FiniteSolver, total: _Total) -> Iterator[tuple[np.ndarray, np.ndarray, Vector]]:
    """The sources, targets, and rates times amounts of the transitions that pay lump sums."""
    states = np.arange(solver.size)
    for amount, marks in total.lumps.terms:
        if isinstance(marks, EdgeMarks):
            edges, chosen = marks.edges, marks.chosen
            factors = map(solver.arithmetic.array, (edges.rates[chosen], *marks.weights))
            groups = [(edges.sources[chosen], edges.targets[chosen], factors)]
        else:
            assert isinstance(marks, ChannelMarks)
            own = cast(FiniteSolver, total.solver)  # A lattice's takes its functions, and knows its moves.
            groups = [
                (states, own.targets(way.step), map(own.embed, way.rates + weights))
                for way, weights in marks.weights.items()
            ]
        for sources, targets, factors in groups:
            paid = functools.reduce(operator.mul, factors)
            yield sources, targets, times(paid, amount[sources] if _is_function(amount) else amount)


def _is_function(amount: Amount) -> TypeGuard[Vector]:
    return getattr(amount, "ndim", 0) > 0


def _amounts(k: int, solver: FiniteSolver, total: _Total) -> Vector:
    return list(_payments(solver, total))[k][2]


def _spread(solver: FiniteSolver, total: _Total) -> Number:
    if total.parts:
        return added(abs(factor) * _spread(solver, part) for factor, part in total.parts)
    size = solver.expect(abs(total.potential.source))
    return size + solver.expect(abs(total.lumps.flow(total.solver))) if total.lumps else size


def _size_of_squares(solver: FiniteSolver, total: _Total) -> Number:
    if total.parts:
        return added(factor * factor * _size_of_squares(solver, part) for factor, part in total.parts)
    return solver.expect(abs((total.lumps * total.lumps).flow(total.solver)))
