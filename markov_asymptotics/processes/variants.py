"""How a quantity changes from an average to a variant of it, on the factors of the first where they serve."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any, cast

import numpy as np

from ..arithmetic.ball import Ball
from ..arithmetic.floating import FLOAT
from ..arithmetic.outputs import Scalar
from ..averages.analysis import AverageAnalysis
from ..errors import AccuracyError, MarkovError
from ..solvers.chains.adaptive_precision import ChainEngine, Cut
from ..solvers.perturbation import DualSolver, Known, channel_shift, dense_rates, matrix_shift
from ..solvers.protocol import Answer, Question, Solver
from .chains.dynamics import ChainDynamics
from .dynamics import Dynamics
from .events import ChannelReader

Quantity = Callable[[AverageAnalysis], Scalar]
_MOST_CUTS = 4
_NEGLIGIBLE = 1e-10  # A change need be right only beside this share of the quantity's own size.


class NeedsOwnSolveError(Exception):
    """The variant is no small change in the rates of a chain."""


class _Listener:
    """Stands in for a process, to learn the question that a quantity puts to it."""

    def __init__(self, process: Dynamics) -> None:
        self.settings, self.read_start = process.settings, process.read_start

    def answer(self, question: Question) -> Answer:
        self.question = question
        return Answer(0.0, "", "")


def question_of(quantity: Quantity, analysis: AverageAnalysis, process: Dynamics | None = None) -> Question:
    listener: Any = _Listener(process or process_of(analysis))
    quantity(AverageAnalysis(listener, analysis.recipe))
    return listener.question


def process_of(analysis: AverageAnalysis) -> Dynamics:
    return cast(Dynamics, analysis.process)


def same_states(old: Dynamics, new: Dynamics) -> bool:
    """In any order. The end of an interval is a parameter like any other."""
    a, b = old.space, new.space
    if a.continuous or a.description != b.description:
        return a.continuous
    return not old.finite or a.states == b.states or all(x in b.states for x in a.labels(a.points()))


class Variant:
    """An average with other rates and rewards than the `base`, on the same states."""

    def __init__(self, base: AverageAnalysis, changed: AverageAnalysis, known: Known) -> None:
        self._base, self._changed = base, changed
        old, new, before, after = process_of(base), process_of(changed), base.recipe, changed.recipe
        if type(old) is not type(new) or old.settings.arithmetic == "exact" or not same_states(old, new):
            raise NeedsOwnSolveError
        order: np.ndarray | slice = slice(None)
        if old.finite and old.space.states != new.space.states:
            order = np.array([new.space.locate(state) for state in old.space.labels(old.space.points())])
        on_edges = isinstance(old, ChainDynamics) and (before.has_lumps or after.has_lumps)
        if isinstance(old, ChainDynamics) and (isinstance(order, slice) or not on_edges):
            shift = matrix_shift(old.engine.structure, cast(ChainDynamics, new).engine.structure, order)
        elif isinstance(order, slice) and isinstance(old.events, ChannelReader) and _same_jumps(old, new):
            shift = channel_shift(old.events.every(), cast(ChannelReader, new.events).every())
        else:
            raise NeedsOwnSolveError
        alike = type(before) is type(after) and len(before.functions) == len(after.functions)
        originals = dict(zip(after.functions, before.functions, strict=True)) if alike else {}
        # Then all that differs is in the dual parts, and no two answers need be subtracted.
        self._is_paired = alike and before.numbers == after.numbers and not on_edges
        self._is_dense = isinstance(old, ChainDynamics) and dense_rates(old.engine.structure) is not None
        self._dual = cache(lambda solver: DualSolver(solver, shift, originals, order, known))

    def change(self, ask: Callable[..., Question], size: Scalar, goal: float) -> tuple[Scalar, Scalar]:
        """To first order in the rates, with its error. `size` is that of the quantity's terms."""
        process = process_of(self._base)
        plain, changed = (ask(x, process) for x in (self._base, self._changed))

        def evaluate(solver: Solver) -> object:
            if self._is_dense and solver.arithmetic is FLOAT:  # Without refinement, its bounds are too wide.
                return Ball(np.nan)
            dual = changed.value_on(self._dual(solver))
            return dual.change if self._is_paired else dual.value - plain.value_on(solver) + dual.change

        functions = plain.functions + changed.functions
        question = replace(plain, evaluate=evaluate, functions=functions, may_cancel=not self._is_dense)
        before = None
        with process.asking(question.functions), suppress(AccuracyError):
            for cut in islice(cast(ChainEngine, process.engine).cuts(question), _MOST_CUTS):
                value, error = _on_cut(cut, question, size * _NEGLIGIBLE, goal / 100)
                if cut.is_whole:
                    return value, error
                if before is not None and abs(value - before) <= goal * (abs(value) + size * _NEGLIGIBLE):
                    return value, error + abs(value - before)
                before = value
        raise NeedsOwnSolveError  # As under a heavy tail, where the engine extrapolates.


def _on_cut(cut: Cut, question: Question, least: Scalar, goal: float) -> tuple[Scalar, Scalar]:
    chain, scales = copy.copy(cut.chain), [0.0]  # It shares its factors with the original.
    chain.settings = replace(chain.settings, float_goal=goal, tolerance=10 * goal)

    def scale(solver: Solver) -> object:
        scales.append(least)  # The engine's error may now be relative to this.
        return solver.arithmetic.scalar(least)

    answer = chain.answer(cut.placed(replace(question, scale=scale)))
    return answer.value, answer.error_estimate * max(abs(answer.value), *scales)


def _same_jumps(old: Dynamics, new: Dynamics) -> bool:
    """Whether a cut of the first process will do for the second."""
    if old.finite:
        return True
    points = np.arange(len(old.listed_points()) + 1) if old.space.numbered else old.listed_points()
    with suppress(MarkovError):  # A rate need not be defined beyond the states that are reached.
        readers = (cast(ChannelReader, process.events) for process in (old, new))
        jumps = (reader.moves(reader.every(), points) for reader in readers)
        return np.array_equal(*(np.unique(i * len(points) + j) for i, j, _ in jumps))
    return False
