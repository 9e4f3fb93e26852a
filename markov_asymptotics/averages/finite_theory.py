"""The questions whose answers are whole vectors and matrices, which only a finite chain has."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..arithmetic.settings import Settings
from ..functions.state_function import StateFunction
from ..solvers.chains.birth_death import BirthDeathSolver
from ..solvers.chains.finite import FiniteSolver
from ..solvers.protocol import NEGLIGIBLE, Question, Solver


def _on_chain(
    name: str,
    evaluate: Callable[[FiniteSolver], object],
    scale: Callable[[FiniteSolver], object] | None = None,
    functions: tuple[StateFunction, ...] = (),
    columns: int = 1,
) -> Question:
    """The engine of a finite chain has no other solvers than these."""
    formulas = cast("tuple[Callable[[Solver], object], Callable[[Solver], object]]", (evaluate, scale))
    return Question(name, *formulas, functions, columns=columns)


def stationary(settings: Settings) -> Question:
    floor = NEGLIGIBLE if settings.arithmetic == "float" else 0
    return _on_chain("stationary law", lambda s: s.stationary(), lambda s: floor)


def log_stationary(states: np.ndarray) -> Question:
    return _on_chain("logarithm of the stationary law", lambda s: s.log_stationary(states), lambda s: 1)


def deviation_columns(targets: Sequence[int], add_stationary: bool) -> Question:
    """Of `Z`, or of `Z + Π`. The error of an entry near zero is relative to its column's diagonal entry."""
    z = functools.cache(lambda solver: solver.deviations(targets))
    return _on_chain(
        "fundamental matrix",
        lambda s: z(s) + s.stationary()[np.array(targets)] if add_stationary else z(s),
        lambda s: abs(z(s)[np.array(targets), np.arange(len(targets))]),
        columns=len(targets),
    )


def deviation_row(source: int, add_stationary: bool) -> Question:
    """Of `Z`, or of `Z + Π`. The error of an entry near zero is relative to the row's total size."""
    z = functools.cache(lambda solver: solver.solve_left(solver.indicators([source])[:, 0]))
    return _on_chain(
        "fundamental matrix",
        lambda s: z(s) + s.stationary() if add_stationary else z(s),
        lambda s: s.mass(abs(z(s))),
    )


def deviation_trace(states: np.ndarray) -> Question:
    """These states' share of Kemeny's constant."""

    def trace(solver: FiniteSolver) -> object:
        return solver.mass(solver.deviations(states.tolist())[states, np.arange(len(states))])

    return _on_chain("Kemeny constant", trace, columns=len(states))


def birth_death_kemeny() -> Question:
    """Each pair of neighbours adds the product of its two passage times over their sum."""

    def total(solver: FiniteSolver) -> object:
        assert isinstance(solver, BirthDeathSolver)
        ones = solver.arithmetic.array(np.ones(solver.size))
        up, down = solver.gather(ones, solver.size - 1)[:-1], solver.gather(ones, 0)[1:]
        return solver.mass(up * down / (up + down)) if len(up) else solver.arithmetic.scalar(0)

    return _on_chain("Kemeny constant", total)


def reversed_rates(sources: np.ndarray, targets: np.ndarray, rates: np.ndarray) -> Question:
    """Those of these moves, each run backward."""
    return _on_chain(
        "time reversal", lambda s: s.weights[sources] / s.weights[targets] * s.arithmetic.array(rates)
    )


def passage_times(targets: Sequence[int]) -> Question:
    return _on_chain("mean passage time", lambda s: s.passage_times(targets), columns=len(targets))


def passage_times_to_transient(transient: StateFunction, sources: np.ndarray, target: int) -> Question:
    """From states that cannot avoid the target: their time among the transient states, less the target's."""

    def times(solver: FiniteSolver) -> object:
        remaining = solver.potential(solver.embed(transient)).values
        return remaining[sources] - remaining[target]

    return _on_chain("mean passage time", times, functions=(transient,))
