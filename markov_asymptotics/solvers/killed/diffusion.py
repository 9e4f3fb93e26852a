"""The engine of a diffusion that stops at a boundary. The diffusion's own engine does the work."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from ...arithmetic.inputs import InputNumber, has_symbols, object_array
from ...errors import NoClosedFormError, UnstableModelError
from ..diffusion.engine import DiffusionEngine, PassageQuestion
from ..diffusion.solver import DiffusionSolver
from ..finite_horizon.horizon import Horizon
from ..finite_horizon.search import search
from ..protocol import Answer, InitialLaw, Point, Question
from .diffusion_mesh import KilledMesh, TooSteep
from .intervals import Intervals, Partition, Piece, Span
from .protocol import KilledEngine, killed_question


class KilledDiffusion(KilledEngine):
    def __init__(self, engine: DiffusionEngine, sets: Sequence[Intervals], domain: Span) -> None:
        self._engine, self._partition = engine, Partition(sets, domain)
        self._partition.wall_off(self._reaches)

    def answer(self, question: Question) -> Answer:
        partition = self._partition
        gaps = partition.gaps(question.coordinates) if question.points else partition.crossings()
        for x in (x for x in question.points if x in partition.domain):
            for gap in partition.gaps([x]):  # This refuses an end that is never left.
                leaving = methodcaller("passage_time", x, wall := gap.walls[0])
                with contextlib.suppress(NoClosedFormError):
                    self._engine.answer(Question(f"time to leave {x}", leaving, points=(x, wall)))
        return self._ask(question, gaps)

    def is_sure(self, points: Sequence[Point]) -> np.ndarray:
        return np.array(
            [all(p.walls or p.part is not None for p in self._partition.holding(x)) for x in points]
        )

    def stays_for_ever(self, start: InitialLaw, point: Point) -> bool:
        return not (self.is_sure([point]).all() or self.is_sure(start.points).all())

    def exit_law(self, start: InitialLaw) -> tuple[Sequence[Point], Answer]:
        pieces = [(piece, x) for x in start.points for piece in self._partition.holding(x)]
        exits: list[Point] = list(
            dict.fromkeys(e for p, x in pieces for e in (p.walls if p.part is None else [x]))
        )
        exits = exits or list(self._partition.parts)

        def chance(point: Point, solver: Any) -> object:
            return start.expect(solver, solver.exit_at(point))

        question = killed_question("exit law", id, points=start.points, numbers=start.probabilities)
        answers = [self.answer(replace(question, evaluate=partial(chance, x))) for x in exits]
        worst = min(answers, key=lambda answer: answer.correct_digits)
        return exits, replace(worst, value=object_array(answer.value for answer in answers))

    def cdf(self, times: Sequence[InputNumber], start: InitialLaw) -> Answer:
        from ..finite_horizon.diffusions.passage import PassageMethods

        engine, walls = self._engine, [x for gap in self._partition.gaps(start.points) for x in gap.walls]
        if has_symbols([*walls, *times, *start.points, *self._partition.domain]):
            raise NoClosedFormError(
                "The cdf of a diffusion has no closed form. Give numbers for the symbols, or use moment."
            )
        horizon = Horizon(("cdf",), id, (), (), False, tuple(times), 0, start.points, start.probabilities)
        with np.errstate(all="ignore"):
            methods = PassageMethods(
                engine.in_floats(horizon.question), horizon, engine.settings, self._partition
            )
            return search(methods).answers()["cdf"]

    def _reaches(self, end: InputNumber) -> bool:
        question = killed_question(f"scale function at {end}", methodcaller("reaches", end), points=(end,))
        try:
            return bool(self._ask(question, []).value != 0)
        except UnstableModelError:
            return False

    def _ask(self, question: Question, gaps: list[Piece]) -> Answer:
        def evaluate(formula: Any, solver: Any) -> object:
            if isinstance(solver, DiffusionSolver):
                return formula(KilledMesh(solver, self._partition, gaps))
            from .diffusion_forms import KilledCurves, by_case

            return by_case(formula(KilledCurves(solver, self._partition, gaps)))

        points = (*question.points, *(x for gap in gaps for x in gap.walls))
        formulas = partial(evaluate, question.evaluate), question.scale and partial(evaluate, question.scale)
        asked = PassageQuestion(question.name, *formulas, question.functions, points, question.numbers)
        try:
            return self._engine.answer(asked)
        except TooSteep:
            mild = tuple(gap.floats for gap in gaps if len(gap.walls) == 2)
            return self._engine.answer(replace(asked, mild=mild))
