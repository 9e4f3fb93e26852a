"""Many values on a lattice that is not listed, from whole vectors on its cuts. One by one they are slow."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ..averages import finite_theory
from ..averages.analysis import AverageAnalysis
from ..errors import AccuracyError
from ..processes.dynamics import Dynamics
from ..solvers.chains.adaptive_precision import ChainEngine, Cut
from ..solvers.protocol import Question
from ._floats import floats

_CLOSE_ENOUGH = 1e-3  # Of the largest value drawn.


class _CutEngine:
    def __init__(self, cut: Cut) -> None:
        self.answer, self.settings = cut.answer, cut.chain.settings


def potential_at(dynamics: Dynamics, analysis: AverageAnalysis, points: np.ndarray) -> np.ndarray:
    """The points are among those of the rough law, so they ask for no larger cut."""

    def read(cut: Cut, positions: list[int]) -> np.ndarray:
        twin = copy.copy(dynamics)
        twin.engine = _CutEngine(cut)
        return AverageAnalysis(twin, analysis.recipe).potential.ravel()[positions]

    return _settled(
        dynamics, Question("potential", id, functions=tuple(analysis.recipe.functions)), points, read
    )


def deviations_at(dynamics: Dynamics, points: np.ndarray) -> np.ndarray:
    def read(cut: Cut, positions: list[int]) -> np.ndarray:
        return cut.chain.answer(finite_theory.deviation_columns(positions, dynamics.discrete)).value[
            positions
        ]

    return _settled(dynamics, Question("fundamental matrix", id, points=_tuples(points)), points, read)


def _tuples(points: np.ndarray) -> tuple[tuple[int, ...], ...]:
    return tuple(map(tuple, points.tolist()))


def _settled(
    dynamics: Dynamics, question: Question, points: np.ndarray, read: Callable[[Cut, list[int]], np.ndarray]
) -> np.ndarray:
    """From the first cut that agrees with the one before. The question only chooses the cuts."""
    engine, before = dynamics.float_engine(), None
    assert isinstance(engine, ChainEngine)
    with dynamics.asking(question.functions):
        for cut in engine.cuts(question):
            positions = cast(list[int], list(cut.placed(replace(question, points=_tuples(points))).points))
            values = floats(read(cut, positions), f"the {question.name}")
            if cut.is_whole or (
                before is not None and abs(values - before).max() <= _CLOSE_ENOUGH * abs(values).max() + 1e-12
            ):
                return values
            before = values
    raise AccuracyError(
        f"The {question.name} is still changing as more states are included. Give capacities."
    )
