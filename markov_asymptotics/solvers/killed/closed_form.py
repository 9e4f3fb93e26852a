"""The Green operator of any exact solver, for a boundary that is entered through finitely many *gates*.

A potential solves Poisson's equation everywhere. With a source of the right strength at each gate, it also
takes given values there, and so is the solution of the boundary problem outside them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ...arithmetic.inputs import object_array
from ...arithmetic.vectors import gauss_jordan
from ...errors import NoClosedFormError
from ...functions.state_function import FinitelySupported, StateFunction
from ..closed_forms.curves import GIVE_NUMBERS
from ..protocol import Answer, Engine, Function, InitialLaw, Number, Point, Question, Solver
from .protocol import Gates, KilledSolver, StateSet, overlap

_MOST_GATES = 12


def in_closed_form(
    engine: Engine, sets: Sequence[StateSet], gates: Gates, question: Question, more: Sequence[Point] = ()
) -> Answer:
    """`more` are other points than the gates whose indicators the question needs."""
    if len(gates.points) > _MOST_GATES:
        raise NoClosedFormError(f"No closed form is sought for a set with so many ways in. {GIVE_NUMBERS}")
    units = {x: FinitelySupported({x: 1}, "the state") for x in (*gates.points, *more)}

    def evaluate(solver: Solver) -> object:
        return question.evaluate(cast(Solver, _Gated(solver, sets, gates, units)))

    functions = (*question.functions, *units.values())
    return engine.answer(replace(question, evaluate=evaluate, scale=None, functions=functions))


def exit_law(
    engine: Engine, sets: Sequence[StateSet], gates: Gates, question: Question, start: InitialLaw
) -> tuple[list[Point], Answer]:
    def chance(point: Point, solver: Solver) -> Number:
        return start.expect(solver, cast(Function, cast(_Gated, solver).stopping_at(point)))

    exits = dict.fromkeys([*gates.points, *(() if gates.are_all else start.points)])
    answers = {
        x: in_closed_form(engine, sets, gates, replace(question, evaluate=partial(chance, x)), [x])
        for x in exits
    }
    law = {x: answer.value for x, answer in answers.items() if answer.value != 0}
    conditions = tuple(dict.fromkeys(c for answer in answers.values() for c in answer.conditions))
    return list(law), replace(
        answers[gates.points[0]], value=object_array(law.values()), conditions=conditions
    )


class _Stopped:
    """A function that is `outside` off the boundary, and on the boundary `inside`."""

    def __init__(self, outside: Function, inside: Function) -> None:
        self.outside, self.inside = outside, inside

    def __add__(self, other: _Stopped | Number) -> _Stopped:
        outside, inside = (other.outside, other.inside) if isinstance(other, _Stopped) else (other, other)
        return _Stopped(self.outside + outside, self.inside + inside)

    def __mul__(self, other: _Stopped | Number) -> _Stopped:
        outside, inside = (other.outside, other.inside) if isinstance(other, _Stopped) else (other, other)
        return _Stopped(self.outside * outside, self.inside * inside)

    def __sub__(self, other: _Stopped | Number) -> _Stopped:
        return self + -1 * other

    def __rmul__(self, other: Number | int) -> _Stopped:
        return self * cast(Number, other)


class _Gated(KilledSolver[_Stopped, Number, Point]):
    def __init__(
        self, solver: Solver, sets: Sequence[StateSet], gates: Gates, units: Mapping[Point, StateFunction]
    ) -> None:
        self._solver, self._units, (self._gates, self._is_thin) = solver, units, gates
        self.method, self.arithmetic = solver.method, solver.arithmetic
        self._parts = [solver.embed(states.indicator) for states in sets]
        self._boundary, self._zero = sum(self._parts[1:], self._parts[0]), self._parts[0] * 0
        self._potentials = [solver.potential(solver.embed(units[gate])) for gate in self._gates]
        if all(potential.mean == 0 for potential in self._potentials):
            raise NoClosedFormError(f"No closed form was found, as the target is transient. {GIVE_NUMBERS}")
        for gate, count in zip(self._gates, solver.values_at(self._boundary, self._gates), strict=True):
            if count == 2:
                raise overlap(sets[0], sets[1], gate)

    def embed(self, function: StateFunction) -> _Stopped:
        return _Stopped(f := self._solver.embed(function), f)

    def green(self, f: _Stopped) -> _Stopped:
        potential = self._solver.potential(f.outside)
        wanted = -self._solver.values_at(potential.values, self._gates)
        return _Stopped(potential.values + self._fitted(wanted, -potential.mean)[0], self._zero)

    def chance(self, part: int) -> _Stopped:
        inside = self._parts[part]
        if len(self._parts) == 1:
            return _Stopped(one := self._zero + 1, one)
        return _Stopped(self._fitted(self._solver.values_at(inside, self._gates), 0)[0], inside)

    def stopping_at(self, point: Point) -> _Stopped:
        values = [int(gate == point) for gate in self._gates]
        return _Stopped(self._fitted(values, 0)[0], self._solver.embed(self._units[point]))

    def values_at(self, f: _Stopped, points: Sequence[Point]) -> np.ndarray:
        at = self._solver.values_at
        if self._is_thin or f.outside is f.inside:  # Then a symbolic state needs no cases.
            return at(f.outside, points)
        stops = zip(at(self._boundary, points), points, strict=True)
        return object_array(at(f.inside if inside == 1 else f.outside, [x])[0] for inside, x in stops)

    def occupation(self, start: InitialLaw, point: Point) -> Number:
        solver = self._solver
        if solver.values_at(self._boundary, [point])[0] == 1:
            return self.arithmetic.scalar(0)
        fitted = self._fitted(
            [-solver.deviation(gate, point) for gate in self._gates], -solver.density(point)
        )[0]
        stops = solver.values_at(self._boundary, start.points)
        terms = (
            self.arithmetic.scalar(weight) * (solver.deviation(x, point) + solver.values_at(fitted, [x])[0])
            for x, weight, inside in zip(start.points, start.probabilities, stops, strict=True)
            if inside == 0
        )
        return sum(terms, self.arithmetic.scalar(0))

    def capacity(self) -> Number:
        """The stationary flow from the sources in the second set that hold the committor at 1 there."""
        values = self._solver.values_at(self._parts[1], self._gates)
        sources = zip(self._fitted(values, 0)[1], values, self._potentials, strict=True)
        return sum((c * value * potential.mean for c, value, potential in sources), self.arithmetic.scalar(0))

    def _fitted(self, values: Sequence[Number | int], mean: Number | int) -> tuple[Function, list[Number]]:
        """A constant plus the potential of sources at the gates with this mean, and their strengths."""
        zero = self.arithmetic.scalar(0)
        columns = [[*self._solver.values_at(p.values, self._gates), p.mean] for p in self._potentials]
        columns += [[*[zero + 1] * len(self._gates), zero], [zero + x for x in (*values, mean)]]
        *strengths, level = gauss_jordan([list(row) for row in zip(*columns, strict=True)])
        terms = (p.values * c for p, c in zip(self._potentials, strengths, strict=True))
        return sum(terms, self._zero + level), strengths
