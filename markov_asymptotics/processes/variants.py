"""How a quantity changes from an average to a variant of it, on the factors of the first where they serve."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..arithmetic.ball import Ball
from ..arithmetic.floating import FLOAT, Floating
from ..arithmetic.inputs import InputNumber
from ..arithmetic.outputs import Scalar, mpmath_context, to_context, to_output
from ..arithmetic.settings import GUARD_DIGITS, Settings
from ..averages.analysis import AverageAnalysis
from ..averages.context import Context
from ..errors import AccuracyError, MarkovError
from ..solvers.chains.adaptive_precision import ChainEngine, Cut
from ..solvers.lattice.cut import LatticeCut
from ..solvers.perturbation.dense import DenseDualSolver
from ..solvers.perturbation.duals import DualSolver, channel_shift, matrix_shift
from ..solvers.protocol import Answer, Potential, Question, Solver
from .chains.dynamics import ChainDynamics
from .dynamics import Dynamics
from .events import ChannelReader

if TYPE_CHECKING:
    from mpmath import mpf

_MOST_CUTS = 4
_NEGLIGIBLE = 1e-10  # A change need be right only beside this share of the quantity's own size.


class NeedsOwnSolveError(Exception):
    """The variant is no small change in the rates of a chain."""


class Quantity:
    """One quantity of any average. Its values are kept, as all parameters share them."""

    def __init__(self, of: Callable[[AverageAnalysis], Scalar]) -> None:
        self._of, self.of, self.at, self.size = of, cache(of), cache(self._at), cache(self._size)

    def question(self, analysis: AverageAnalysis, process: Context | None = None) -> Question:
        """What it asks of a process, whose states a start refers to."""
        listener: Any = copy.copy(process or analysis.process)
        asked: dict[Question, Answer] = {}
        listener.answer = lambda question: asked.setdefault(question, Answer(0.0, "", ""))
        self._of(AverageAnalysis(listener, analysis.recipe))
        return next(iter(asked))

    def _at(self, analysis: AverageAnalysis, question: Question | None = None) -> tuple[mpf, mpf]:
        """The value and its error."""
        found = analysis.process.answer(question or self.question(analysis))
        value = precise(found.value, analysis.settings)
        return value, found.error_estimate * abs(value)

    def _size(self, analysis: AverageAnalysis) -> mpf:
        question = self.question(analysis)
        with suppress(MarkovError, TypeError):  # The terms may be infinite, and a formula has no `abs`.
            return self._at(analysis, replace(question, evaluate=question.scale_on, may_cancel=False))[0]
        return abs(self.at(analysis)[0])


def precise(x: InputNumber, settings: Settings) -> mpf:
    return to_context(mpmath_context(2 * settings.digits + GUARD_DIGITS), x, settings)


def same_states(base: AverageAnalysis, changed: AverageAnalysis) -> bool:
    """In any order. The end of an interval is a parameter like any other."""
    a, b = (cast(Dynamics, analysis.process).space for analysis in (base, changed))
    if a.continuous or a.description != b.description:
        return a.continuous
    return a.size is None or a.states == b.states or all(x in b.states for x in a.labels(a.points()))


class Variant:
    """An average with other rates and rewards than the `base`, on the same states."""

    def __init__(
        self, base: AverageAnalysis, changed: AverageAnalysis, known: dict[object, Potential]
    ) -> None:
        self._base, self._changed = base, changed
        old, new = cast(Dynamics, base.process), cast(Dynamics, changed.process)
        before, after = base.recipe, changed.recipe
        if type(old) is not type(new) or old.settings.arithmetic == "exact" or not same_states(base, changed):
            raise NeedsOwnSolveError
        order: np.ndarray | slice = slice(None)
        if old.finite and old.space.states != new.space.states:
            order = np.array([new.space.locate(state) for state in old.space.labels(old.space.points())])
        on_edges = isinstance(old, ChainDynamics) and (before.has_lumps or after.has_lumps)
        if isinstance(old, ChainDynamics) and (isinstance(order, slice) or not on_edges):
            shift = matrix_shift(old.engine.structure, cast(ChainDynamics, new).engine.structure, order)
        elif isinstance(order, slice) and isinstance(old.events, ChannelReader):
            shift = channel_shift(old.events.every(), cast(ChannelReader, new.events).every())
        else:
            raise NeedsOwnSolveError
        alike = type(before) is type(after) and len(before.functions) == len(after.functions)
        originals = dict(zip(after.functions, before.functions, strict=True)) if alike else {}
        # Then all that differs is in the dual parts, and no two answers need be subtracted.
        self._is_paired = alike and before.numbers == after.numbers and not on_edges
        rates = [getattr(getattr(x.whole_chain, "structure", None), "rates", None) for x in (old, new)]
        dense = [x for x in rates if isinstance(x, np.ndarray)]
        self._is_dense = len(dense) == 2
        self._fits = cache(partial(_same_jumps, old, new))

        @cache
        def dual(solver: Solver) -> DualSolver:
            if self._is_dense and isinstance(solver.arithmetic, Floating):
                aligned = dense[0], dense[1][order][:, order]
                return DenseDualSolver(solver, shift, originals, order, known, aligned)
            return DualSolver(solver, shift, originals, order, known)

        self._dual = dual

    def change(self, quantity: Quantity, goal: float) -> tuple[mpf, mpf]:
        """To first order in the rates, with its error."""
        process, least = cast(Dynamics, self._base.process), quantity.size(self._base) * _NEGLIGIBLE
        plain, changed = (quantity.question(x, process) for x in (self._base, self._changed))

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
                if not self._fits(cut):
                    break
                value, error = _on_cut(cut, question, least, goal / 100)
                if cut.is_whole:
                    return value, error
                if before is not None and abs(value - before) <= goal * (abs(value) + least):
                    return value, error + abs(value - before)
                before = value
        raise NeedsOwnSolveError  # As under a heavy tail, where the engine extrapolates.


def _on_cut(cut: Cut, question: Question, least: mpf, goal: float) -> tuple[mpf, mpf]:
    chain, scales = copy.copy(cut.chain), [0.0]  # It shares its factors with the original.
    chain.settings = replace(chain.settings, float_goal=goal, tolerance=10 * goal)

    def scale(solver: Solver) -> object:
        scales.append(least)  # The engine's error may now be relative to this.
        return solver.arithmetic.scalar(to_output(least, chain.settings))

    answer = chain.answer(cut.placed(replace(question, scale=scale)))
    value = precise(answer.value, chain.settings)
    return value, answer.error_estimate * max(abs(value), *scales)


def _same_jumps(old: Dynamics, new: Dynamics, cut: Cut) -> bool:
    """Whether a cut of the first process will do for the second. A rate that was 0 may lead out of it."""

    def jumps(process: Any) -> np.ndarray:
        if isinstance(cut, LatticeCut):
            found = process.moves.jumps(cut.listing.points)
            return np.column_stack([found.rows, found.kinds, found.targets])
        sources, targets, _ = process.events.moves(process.events.every(), np.arange(cut.size + 1))
        return np.bincount(2 * sources + targets) > 0

    with suppress(MarkovError):  # A rate need not be defined beyond the states that are reached.
        return old.finite or np.array_equal(jumps(old), jumps(new))
    return False
