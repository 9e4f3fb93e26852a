"""The engine of a diffusion that stops at a boundary. The diffusion's own engine does the work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arithmetic.inputs import InputNumber, has_symbols, nearest_float, object_array
from ...errors import NoClosedFormError, UnstableModelError
from ..diffusion.engine import DiffusionEngine, PassageQuestion
from ..diffusion.solver import DiffusionSolver
from ..finite_horizon.horizon import Horizon
from ..finite_horizon.search import search
from ..protocol import Answer, InitialLaw, Point, Question
from .diffusion_mesh import KilledMesh
from .intervals import Intervals, Layout, Piece, Span
from .protocol import KilledEngine, killed_question


class KilledDiffusion(KilledEngine):
    def __init__(self, engine: DiffusionEngine, sets: Sequence[Intervals], domain: Span) -> None:
        self._engine, self._layout = engine, Layout(sets, domain)
        self._layout.wall_off(self._reaches)

    def answer(self, question: Question) -> Answer:
        layout = self._layout
        gaps = layout.gaps(question.coordinates) if question.points else layout.crossings()
        return self._engine.answer(self._on(gaps, question))

    def is_sure(self, points: Sequence[Point]) -> np.ndarray:
        return np.array([all(p.walls or p.part is not None for p in self._layout.holding(x)) for x in points])

    def stays_for_ever(self, start: InitialLaw, point: Point) -> bool:
        return not (self.is_sure([point]).all() or self.is_sure(start.points).all())

    def exit_law(self, start: InitialLaw) -> tuple[Sequence[Point], Answer]:
        pieces = [(piece, x) for x in start.points for piece in self._layout.holding(x)]
        exits = list(dict.fromkeys(e for p, x in pieces for e in (p.walls if p.part is None else [x])))
        exits = exits or list(self._layout.parts)

        def chance(point: InputNumber, solver: Any) -> object:
            return start.expect(solver, solver.exit_at(point))

        given = {"points": start.points, "numbers": start.probabilities}
        answers = [self.answer(killed_question("exit law", partial(chance, x), **given)) for x in exits]
        worst = min(answers, key=lambda answer: answer.correct_digits)
        return exits, replace(worst, value=object_array(answer.value for answer in answers))

    def cdf(self, times: Sequence[InputNumber], start: InitialLaw) -> Answer:
        from ..finite_horizon.diffusions.passage import PassageMethods

        engine, walls = self._engine, [x for gap in self._layout.gaps(start.points) for x in gap.walls]
        if has_symbols([*walls, *times, *start.points, *self._layout.domain]):
            raise NoClosedFormError(
                "The cdf of a diffusion has no closed form. Give numbers for the symbols, or use moment."
            )
        horizon = Horizon(("cdf",), id, (), (), False, tuple(times), 0, start.points, start.probabilities)
        with np.errstate(all="ignore"):
            methods = PassageMethods(
                engine.in_floats(horizon.question), horizon, engine.settings, self._layout
            )
            return search(methods).answers()["cdf"]

    def _reaches(self, end: InputNumber) -> bool:
        question = killed_question(f"scale function at {end}", lambda s: s.reaches(end), points=(end,))
        try:
            return bool(self._engine.answer(self._on([], question)).value != 0)
        except UnstableModelError:
            return False

    def _on(self, gaps: list[Piece], question: Question) -> Question:
        """The same question for a solver of the whole diffusion."""

        def evaluate(formula: Any, solver: Any) -> object:
            if isinstance(solver, DiffusionSolver):
                return formula(KilledMesh(solver, self._layout, gaps))
            from .diffusion_forms import KilledCurves, by_case

            return by_case(formula(KilledCurves(solver, self._layout, gaps)))

        ends = [x for gap in gaps for x in gap.walls]
        return PassageQuestion(
            question.name,
            partial(evaluate, question.evaluate),
            question.scale and partial(evaluate, question.scale),
            question.functions,
            (*question.points, *ends),
            question.numbers,
            mild=tuple(
                (nearest_float(gap.lower), nearest_float(gap.upper))
                for gap in gaps
                if question.functions and len(gap.walls) == 2
            ),
        )
