"""The potential theory of a finite chain, in whole vectors and matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arguments import State
from ..arithmetic.inputs import object_array
from ..arithmetic.outputs import Array, Scalar, as_matrix, infinity_like
from ..averages import finite_theory, potential_theory
from ..functions.state_function import StateFunction, Tabulated
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.chains.structures import reaching
from ..solvers.protocol import Question
from .columns import by_columns
from .finite import FiniteDynamics
from .pointwise import ByState, Pointwise


class Arrays(Pointwise):
    """Where a state is left out, these return an array in the order of the states."""

    def __init__(self, dynamics: FiniteDynamics) -> None:
        super().__init__(dynamics)
        self._chain, self._space = dynamics.engine, dynamics.space

    def stationary(self) -> Array:
        return self._array(self._ask(finite_theory.stationary(self._chain.settings)))

    def log_stationary(self) -> Array:
        if self._chain.settings.arithmetic == "exact":
            return self._array(object_array(map(self.logarithm, self.stationary())))
        recurrent = np.flatnonzero(self._chain.structure.recurrent)
        found = self._ask(finite_theory.log_stationary(recurrent))
        logs = np.full(self._space.size, -infinity_like(found[0]), dtype=found.dtype)
        logs[recurrent] = found
        return self._array(logs)

    def poisson_solution(self, y: StateFunction, left: bool) -> Array:
        return self._array(self._ask(potential_theory.poisson_solution(y, left)))

    def deviations(self, source: State, target: State, add_stationary: bool) -> Scalar | ByState | Array:
        def columns(targets: Sequence[int]) -> np.ndarray:
            return self._ask(finite_theory.deviation_columns(targets, add_stationary))

        if source is not None and target is not None:
            return super().deviations(source, target, add_stationary)
        if source is not None:
            row = finite_theory.deviation_row(self._space.locate(source), add_stationary)
            return self._array(self._ask(row))
        if target is not None:
            return self._array(columns([self._space.locate(target)])[:, 0])
        name = "fundamental_matrix" if add_stationary == self._dynamics.discrete else "deviation_matrix"
        advice = f"Ask for one column, with {name}(target=state), or one row, with {name}(source=state)."
        return self._array(by_columns(self._dynamics, self._chain, columns, "Fundamental matrix", advice))

    def passage_times(self, source: State, target: State) -> Scalar | ByState | Array:
        if source is not None and target is not None:
            return super().passage_times(source, target)
        if target is not None:
            return self._array(self._passage_columns([self._space.locate(target)])[:, 0])
        advice = "Ask for the times to one state, with mean_first_passage(target=state)."
        row = None if source is None else self._space.locate(source)
        times = by_columns(
            self._dynamics, self._chain, self._passage_columns, "Passage times", advice, row=row
        )
        return self._array(times)

    def _ask(self, question: Question) -> np.ndarray:
        return self._dynamics.answer(question).value

    def _array(self, entries: np.ndarray) -> Array:
        return as_matrix(entries, self._chain.settings)

    def _passage_columns(self, targets: Sequence[int]) -> np.ndarray:
        if not self._chain.has_one_class:
            return np.column_stack([self._killed_at(target).times(None) for target in targets])
        recurrent = [target for target in targets if self._chain.structure.recurrent[target]]
        found: dict[int, np.ndarray] = {}
        if recurrent:
            found.update(zip(recurrent, self._ask(finite_theory.passage_times(recurrent)).T, strict=True))
        with self._dynamics.asking():
            found |= {t: _times_to_transient(self._chain, t) for t in targets if t not in found}
        return np.column_stack([found[t] for t in targets])


def _times_to_transient(chain: AdaptivePrecision, target: int) -> np.ndarray:
    """The time is infinite from any state that can slip past the target into the closed class.

    All such targets share the factors of the chain, where a killed chain would need its own for each.
    """
    recurrent = chain.structure.recurrent
    sure = np.flatnonzero(~reaching(chain.structure, recurrent, avoiding=target))
    others = sure[sure != target]
    zero = chain.answer(potential_theory.passage_time(target, target)).value
    found = np.array([zero])[:0]
    if len(others):
        transient = Tabulated(1.0 - recurrent, "the transient states")
        found = chain.answer(finite_theory.passage_times_to_transient(transient, others, target)).value
    times = np.full(len(recurrent), infinity_like(zero), dtype=found.dtype)
    times[others], times[target] = found, zero
    return times
