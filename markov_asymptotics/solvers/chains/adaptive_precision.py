"""The engine of finite chains: it climbs from floats to ever more digits until the answer is right."""

from __future__ import annotations

import math
import traceback
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...arithmetic.inputs import InputNumber
from ...arithmetic.outputs import to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...arithmetic.system import Rounding
from ...errors import AccuracyError, LimitError
from ...runtime.deadline import deadline
from ...runtime.progress import waiting
from ...runtime.resources import available_bytes, most_seconds
from .. import cost_model
from ..cost_model import FLOATS_INSTEAD, MOST_EXACT_SECONDS, Cost
from ..meter import Meter, bytes_of, check_exact
from ..protocol import Answer, Question
from .finite import FiniteSolver, Structure
from .structures import MethodName, check_method

if TYPE_CHECKING:
    from ...arithmetic.exact import Exact

# Operations on Python objects, some seconds' worth, that one rung may take to reach the goal.
_BUDGET_FOR_GOAL = 2e7
# Predicted seconds for all rungs together, to reach the tolerance.
_BUDGET_FOR_TOLERANCE = 60.0
_FIRST_DIGITS = 40
# These cost only a fifth more, so a slow rung starts with them and is seldom climbed twice.
_AMPLE_DIGITS, _SLOW_RUNG = 160, 2.0
_MOST_EXTRA_DIGITS = 25_000
# A matrix with more entries is held to the tolerance: more precision would be paid for each column.
_LARGE_MATRIX = 40_000
# A block of a matrix gets its share of the time, but so much at least.
_SECONDS_FOR_BLOCK = 5.0
# For each term of a SymPy expression.
_SECONDS_TO_PUBLISH, _BYTES_PUBLISHED = 2e-5, 200


class AdaptivePrecision:
    def __init__(self, structure: Structure, settings: Settings, method: MethodName = "auto") -> None:
        self.structure, self.settings, self._method = structure, settings, method
        self._solvers: dict[Any, FiniteSolver] = {}
        self._refusals: dict[Exact, tuple[str, float, int]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solvers": {}, "_refusals": {}}  # FLINT's numbers cannot be pickled.

    def answer(self, question: Question) -> Answer:
        exact = self.settings.is_exact_for(self._given(question))
        with np.errstate(all="ignore"), self.within_memory():
            return self._exactly(question) if exact else self._rounded(question)

    def finite_chains(self, question: Question) -> AdaptivePrecision:
        if self.settings.arithmetic != "float":
            self._check_digits(0, FLOATS_INSTEAD)
        return self

    def check_cost(self, columns: int, advice: str) -> None:
        """Refuse so many columns, if the arithmetic that was asked for cannot afford them."""
        if self.settings.arithmetic == "exact":
            self._check_fractions(columns, advice)
            length = self.answer(Question("length", lambda s: int(bytes_of(s.total_weight)))).value
            Cost(0, 2.0 * self.structure.size * columns * int(length)).check(self._exact_work, advice)
        elif self.settings.arithmetic == "mp":
            self._check_digits(columns, advice)

    def _check_digits(self, columns: int, advice: str) -> None:
        price = cost_model.in_digits(self.structure, self.settings.digits + GUARD_DIGITS, columns)
        price.check(f"Working to {self.settings.digits:,} digits on {self.structure.size:,} states", advice)

    def _check_fractions(self, columns: int, advice: str) -> None:
        price = cost_model.in_fractions(self.structure, columns)
        price.check(self._exact_work, advice, MOST_EXACT_SECONDS)

    @property
    def _exact_work(self) -> str:
        return f"Exact arithmetic on {self.structure.size:,} states"

    @contextmanager
    def within_memory(self) -> Iterator[None]:
        """For what no price foresaw."""
        try:
            yield
        except MemoryError as error:
            traceback.clear_frames(error.__traceback__)  # A notebook keeps the last error and its arrays.
            self._solvers.clear()
            in_floats = self.settings.arithmetic == "float"
            raise LimitError(
                f"The work on these {self.structure.size:,} states does not fit in memory. "
                + ("Use a smaller model, or free some memory." if in_floats else FLOATS_INSTEAD)
            ) from None

    def _given(self, question: Question) -> Iterator[InputNumber]:
        tables = [function.table(self.structure.size) for function in question.functions]
        return chain(question.numbers, *(table for table in tables if table.dtype == object))

    def solver(self, arithmetic: Any) -> FiniteSolver:
        if arithmetic not in self._solvers:
            self._solvers[arithmetic] = self.structure.solver(arithmetic)
        return self._solvers[arithmetic]

    def _exactly(self, question: Question) -> Answer:
        from ...arithmetic.exact import Exact

        check_method(self._method, "exact")
        self._check_fractions(question.columns, FLOATS_INSTEAD)
        allowed = seconds = most_seconds(MOST_EXACT_SECONDS)
        if question.columns > 1:
            seconds = max(allowed * question.columns / self.structure.size, min(allowed, _SECONDS_FOR_BLOCK))
        late = cost_model.too_long(f"{self._exact_work} takes too long", allowed, FLOATS_INSTEAD)
        with deadline(seconds, late):
            field = Exact.covering(chain(self.structure.given(), self._given(question)))
            solver = self._exact_solver(field, allowed)
            return Answer(_published(field, question.evaluate(solver)), solver.method, "exact")

    def _exact_solver(self, field: Exact, seconds: float) -> FiniteSolver:
        """A refusal is kept while the limits stand, as a report asks for several quantities."""
        if field in self._refusals:
            message, had_seconds, had_bytes = self._refusals[field]
            if seconds <= had_seconds and available_bytes() <= 1.5 * had_bytes:
                raise LimitError(message)
        try:
            solver = self.solver(field)
            _ = solver.total_weight
        except LimitError as error:
            self._solvers.pop(field, None)
            self._refusals[field] = str(error), seconds, available_bytes()
            raise
        return solver

    def _rounded(self, question: Question) -> Answer:
        attempts: list[tuple[FiniteSolver, Answer]] = []
        may_be_zero = question.may_cancel and not question.columns
        with closing(self._rungs(question, attempts)) as rungs:
            for solver in rungs:
                answer = self._attempt(solver, question, against_scale=bool(question.columns))
                if answer.correct_digits >= self._goal(solver, question):
                    return answer
                if may_be_zero and answer.correct_digits < 0.5:
                    if self._is_zero(question):
                        return replace(answer, value=to_output(0.0, self.settings), correct_digits=math.inf)
                    may_be_zero = False
                attempts.append((solver, answer))
        if not attempts:
            raise LimitError(
                f"No solver that was allowed can afford these {self.structure.size:,} states. "
                "Leave out method=, or use a smaller model."
            )
        settled = self._settle(question, attempts)
        if settled is None:
            raise self._failure(question, max((a for _, a in attempts), key=lambda a: a.correct_digits))
        return settled

    def _rungs(
        self, question: Question, attempts: list[tuple[FiniteSolver, Answer]]
    ) -> Generator[FiniteSolver]:
        from_floats = self.settings.arithmetic == "float"
        if from_floats:
            yield from self.structure.float_solvers()
            if self._method == "iterative":
                return
            slow = cost_model.in_digits(self.structure, _FIRST_DIGITS, 0).seconds > _SLOW_RUNG
            first = _AMPLE_DIGITS if slow else _FIRST_DIGITS
        else:
            self._check_digits(question.columns, FLOATS_INSTEAD)
            first = self.settings.digits + GUARD_DIGITS
        from ...arithmetic.multiprecision import Multiprecision

        digits, spent = first, 0.0
        while digits <= first + _MOST_EXTRA_DIGITS or digits <= 2 * first:
            price = cost_model.in_digits(self.structure, digits, question.columns)
            spent += price.seconds
            asked_for = not from_floats and digits <= 2 * first
            costly = cost_model.operations(self.structure, digits, question.columns) > _BUDGET_FOR_GOAL
            if not asked_for and (
                spent > _BUDGET_FOR_TOLERANCE or (costly and attempts and self._settle(question, attempts))
            ):
                return
            arithmetic = Multiprecision(digits, as_typed=not from_floats)
            if arithmetic not in self._solvers and not price.fits:
                return
            with waiting(f"Solving in {digits:,} digits", price.seconds):
                with arithmetic.active():
                    solver = self.solver(arithmetic)
                yield solver
            digits *= 2

    def _attempt(self, solver: FiniteSolver, question: Question, against_scale: bool) -> Answer:
        arithmetic = cast(Rounding, solver.arithmetic)
        with arithmetic.active():
            x = question.evaluate(solver)
            scale = question.scale(solver) if against_scale and question.scale else 0
            correct = arithmetic.correct_digits(x, scale)
            unresolved = against_scale and not question.columns and arithmetic.correct_digits(x) < 0
            value = to_output(0.0 if unresolved else arithmetic.midpoints(x), self.settings)
        if correct != math.inf:  # Rounding the answer itself costs digits too.
            correct = min(correct, self.settings.digits + (0.6 if self.settings.arithmetic == "float" else 2))
        return Answer(value, solver.method, arithmetic.name, arithmetic.digits, correct)

    def _goal(self, solver: FiniteSolver, question: Question) -> float:
        large = question.columns > 1 and question.columns * self.structure.size > _LARGE_MATRIX
        return (
            self.settings.tolerable_digits
            if large or solver.settles_for_tolerance
            else self.settings.goal_digits
        )

    def _settle(self, question: Question, attempts: list[tuple[FiniteSolver, Answer]]) -> Answer | None:
        """The best attempt, if it is within the tolerance of itself or else of its natural scale."""
        best = max((answer for _, answer in attempts), key=lambda answer: answer.correct_digits)
        if best.correct_digits < self.settings.tolerable_digits and question.scale and not question.columns:
            scaled = (self._attempt(solver, question, against_scale=True) for solver, _ in attempts)
            best = max(scaled, key=lambda answer: answer.correct_digits)
        return best if best.correct_digits >= self.settings.tolerable_digits else None

    def _is_zero(self, question: Question) -> bool:
        if self._method == "iterative" or self.structure.cost > _BUDGET_FOR_GOAL:
            return False
        from ...arithmetic.modular import Modular, NotRationalError

        try:
            with waiting("Testing for zero", cost_model.in_digits(self.structure, 0, 0).seconds):
                return bool(question.evaluate(self.solver(Modular(self.settings.arithmetic == "mp"))) == 0)
        except (NotRationalError, ZeroDivisionError):
            return False

    def _failure(self, question: Question, best: Answer) -> AccuracyError:
        accept = "Accept that with tolerance=. Or else" if best.correct_digits > 0 else "Try this:"
        if self._method == "iterative":
            reason = f"iteration gets no further. {accept} leave out method="
            return accuracy_error(question, best, reason)
        return accuracy_error(
            question,
            best,
            f"with {self.structure.size:,} states more precision would take too long. "
            f"{accept} pass digits= and wait, or use a smaller model",
        )


def _published(field: Exact, found: Any) -> Any:
    """SymPy's expressions are far larger and slower than FLINT's polynomials."""
    entries = np.asarray(found, dtype=object)
    terms = sum(len(getattr(x, "polynomial", ())) for x in entries.flat)
    check_exact(_SECONDS_TO_PUBLISH * terms, _BYTES_PUBLISHED * terms)
    meter = Meter(entries.size, 0, loops=1)

    def publish_one(element: Any) -> Any:
        meter(element)
        return field.to_output(element)

    return np.frompyfunc(publish_one, 1, 1)(found)


def accuracy_error(question: Question, best: Answer, reason: str) -> AccuracyError:
    error = best.error_estimate if best.correct_digits > 0 else math.inf
    outcome = f"only to a relative error of {error:.1e}" if error < math.inf else "to no correct digit"
    return AccuracyError(
        f"The {question.name} was found {outcome}, and {reason}. The best value is this error's `value`.",
        best.value,
        error,
    )
