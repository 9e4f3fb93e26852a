"""The potential theory of any process, one state at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arguments import State
from ..arithmetic.inputs import is_sympy
from ..arithmetic.outputs import Array, Scalar, calculate
from ..averages import potential_theory
from ..functions.state_function import FinitelySupported, StateFunction
from ..solvers.killed.protocol import StateSet
from ..solvers.protocol import Point, Question
from .dynamics import Dynamics
from .passage import PassageAnalysis

# What is left when some states are not given: a function of them, or on a finite space an array.
ByState = Callable[..., Scalar] | np.ndarray


class Pointwise:
    """The methods are those of `Process`. Where a state is left out, they return a function of it."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._locate = dynamics, dynamics.space.locate

    def stationary(self) -> ByState | Array:
        return self._density

    def log_stationary(self) -> ByState | Array:
        return lambda state: self.logarithm(self._density(state))

    def poisson_solution(self, y: StateFunction, left: bool) -> ByState | Array:
        return lambda state: self._at(partial(potential_theory.poisson_solution, y, left), state)

    def deviations(self, source: State, target: State, add_stationary: bool) -> Scalar | ByState | Array:
        def entry(source: State, target: State) -> Scalar:
            question = partial(potential_theory.deviation, add_stationary=add_stationary)
            return self._at(question, source, target)

        return self._with_given(entry, source, target)

    def passage_times(self, source: State, target: State) -> Scalar | ByState | Array:
        return self._with_given(self._passage_time, source, target)

    def logarithm(self, value: Scalar) -> Scalar:
        settings = self._dynamics.settings
        if value == 0:
            return calculate(lambda library: -getattr(library, "oo", math.inf), [], settings)
        if is_sympy(value):
            import sympy

            return sympy.log(value)
        return calculate(lambda library, x: library.log(x), [value], settings)

    def _at(self, question: Callable[..., Question], *states: State) -> Scalar:
        return self._dynamics.ask(question(*map(self._locate, states)))

    def _density(self, state: State) -> Scalar:
        return self._at(potential_theory.density, state)

    def _passage_time(self, source: State = None, target: State = None) -> Scalar | ByState:
        if source is None or target is None:
            return self._with_given(self._passage_time, source, target)
        start, end = self._locate(source), self._locate(target)
        with self._dynamics.asking():
            is_recurrent = self._dynamics.is_recurrent_passage(start, end)
        if is_recurrent:
            return self._dynamics.ask(potential_theory.passage_time(start, end))
        return self._killed_at(end).mean_or_infinity(source)

    def _killed_at(self, point: Point) -> PassageAnalysis:
        target = StateSet("the target", FinitelySupported({point: 1}, "the target"))
        return PassageAnalysis(self._dynamics, [target])

    def _with_given(self, entry: Callable[..., Scalar], source: State, target: State) -> Scalar | ByState:
        if source is not None and target is not None:
            return entry(source, target)
        if source is not None:
            self._locate(source)  # Fail now.
            return lambda target: entry(source, target)
        if target is not None:
            self._locate(target)
            return lambda source: entry(source, target)
        return entry
