"""The engine of finite chains: it goes from floats to ever more digits until the answer is right."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Protocol, TypeVar, cast, runtime_checkable

import numpy as np

from ...arithmetic.inputs import InputNumber
from ...arithmetic.outputs import Scalar, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...arithmetic.system import Arithmetic, Rounding, Vector
from ...errors import AccuracyError, LimitError, Message, NoClosedFormError, Option
from ...functions.state_function import StateFunction
from ...runtime.deadline import deadline
from ...runtime.progress import waiting
from ...runtime.resources import available_bytes, most_seconds
from .. import cost_model
from ..cost_model import FLOATS_INSTEAD, MOST_EXACT_SECONDS, Cost
from ..meter import Meter, bytes_of, check_exact
from ..protocol import Answer, Point, Question, Solver, accuracy_error
from .finite import FiniteSolver, MethodName, Structure
from .reducible import ReducibleStructure
from .structures import check_method

if TYPE_CHECKING:
    from ...arithmetic.exact import Exact
    from ..elimination.fraction_free import Element

# Operations on Python objects, some seconds' worth, that one solver may take to reach the goal.
_BUDGET_FOR_GOAL = 2e7
# Predicted seconds for all solvers together, to reach the tolerance.
_BUDGET_FOR_TOLERANCE = 60.0
_FIRST_DIGITS = 40
# These cost only a fifth more, so slow work starts with them and is seldom done twice.
_AMPLE_DIGITS, _SLOW_SECONDS = 160, 2.0
_MOST_EXTRA_DIGITS = 25_000
# A matrix with more entries is held to the tolerance: more precision would be paid for each column.
_LARGE_MATRIX = 40_000
# A block of a matrix gets its share of the time, but so much at least.
_SECONDS_FOR_BLOCK = 5.0
# For each term of a SymPy expression.
_SECONDS_A_TERM, _BYTES_A_TERM = 2e-5, 200

T = TypeVar("T")


class AdaptivePrecision:
    def __init__(self, structure: Structure, settings: Settings, method: MethodName = "auto") -> None:
        self.structure, self.settings, self.method = structure, settings, method
        self._solvers: dict[Arithmetic, FiniteSolver] = {}
        self._refusals: dict[Exact, tuple[str, float, int]] = {}
        self._kept: dict[object, object] = {}

    def __getstate__(self) -> dict[str, object]:
        # FLINT's numbers cannot be pickled.
        return {**self.__dict__, "_solvers": {}, "_refusals": {}, "_kept": {}}

    def kept(self, make: Callable[[AdaptivePrecision], T]) -> T:
        """What is made of this chain, once, so that its factors serve later questions too."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return cast(T, self._kept[make])

    def answer(self, question: Question) -> Answer:
        exact = self.settings.is_exact_for(self.given(question))
        with np.errstate(all="ignore"), self.within_memory():
            return self._exactly(question) if exact else self._rounded(question)

    @property
    def has_one_class(self) -> bool:
        """Whether there is one closed class, which the structure's `recurrent` then marks."""
        return not isinstance(self.structure, ReducibleStructure)

    def cuts(self, question: Question) -> Iterator[Cut]:
        yield Cut(self, is_whole=True)

    def check_cost(self, columns: int, advice: str) -> None:
        """Refuse so many columns, if the arithmetic that was asked for cannot afford them."""
        if self.settings.arithmetic == "exact":
            self._check_fractions(columns, advice)
            length = self.answer(Question("length", _length_of_numbers)).value
            Cost(0, 2.0 * self.structure.size * columns * int(length)).check(self._exact_work, advice)
        elif self.settings.arithmetic == "mp":
            self.check_digits(columns, advice)

    def check_digits(self, columns: int, advice: str) -> None:
        cost = cost_model.in_digits(self.structure, self.settings.digits + GUARD_DIGITS, columns)
        cost.check(f"Working to {self.settings.digits:,} digits on {self.structure.size:,} states", advice)

    def _check_fractions(self, columns: int, advice: str) -> None:
        cost = cost_model.in_fractions(self.structure, columns)
        cost.check(self._exact_work, advice, MOST_EXACT_SECONDS)

    @property
    def _exact_work(self) -> str:
        return f"Exact arithmetic on {self.structure.size:,} states"

    @contextmanager
    def within_memory(self) -> Iterator[None]:
        """For what no prediction foresaw."""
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

    def given(self, question: Question) -> Iterator[InputNumber]:
        """The numbers of a question that may hold symbols."""
        tables = [function.table(self.structure.size) for function in question.functions]
        return chain(question.numbers, *(table for table in tables if table.dtype == object))

    def solver(self, arithmetic: Arithmetic) -> FiniteSolver:
        if arithmetic not in self._solvers:
            self._solvers[arithmetic] = self.structure.solver(arithmetic)
        return self._solvers[arithmetic]

    def _exactly(self, question: Question) -> Answer:
        from ...arithmetic.exact import Exact

        check_method(self.method, "exact")
        self._check_fractions(question.columns, FLOATS_INSTEAD)
        allowed = seconds = most_seconds(MOST_EXACT_SECONDS)
        if question.columns > 1:
            seconds = max(allowed * question.columns / self.structure.size, min(allowed, _SECONDS_FOR_BLOCK))
        late = cost_model.too_long(f"{self._exact_work} takes too long", allowed, FLOATS_INSTEAD)
        with deadline(seconds, late):
            field = Exact.covering(chain(self.structure.given(), self.given(question)))
            solver = self._exact_solver(field, allowed)
            return Answer(_expressions(field, question.value_on(solver)), solver.method, "exact")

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
            self._refusals[field] = Message(error), seconds, available_bytes()
            raise
        return solver

    def _rounded(self, question: Question) -> Answer:
        attempts: list[tuple[FiniteSolver, Answer]] = []
        may_be_zero = question.may_cancel and not question.columns
        with closing(self._solvers_in_turn(question, attempts)) as solvers:
            for solver in solvers:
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
                Message(
                    f"No solver that was allowed can afford these {self.structure.size:,} states. Leave out ",
                    Option("method"),
                    ", or use a smaller model.",
                )
            )
        settled = self._settle(question, attempts)
        if settled is None:
            raise self._failure(question, max((a for _, a in attempts), key=lambda a: a.correct_digits))
        return settled

    def _solvers_in_turn(
        self, question: Question, attempts: list[tuple[FiniteSolver, Answer]]
    ) -> Generator[FiniteSolver]:
        from_floats = self.settings.arithmetic == "float"
        if from_floats:
            yield from self.structure.float_solvers()
            if self.method == "iterative":
                return
            slow = cost_model.in_digits(self.structure, _FIRST_DIGITS, 0).seconds > _SLOW_SECONDS
            first = _AMPLE_DIGITS if slow else _FIRST_DIGITS
        else:
            self.check_digits(question.columns, FLOATS_INSTEAD)
            first = self.settings.digits + GUARD_DIGITS
        from ...arithmetic.multiprecision import Multiprecision

        digits, spent = first, 0.0
        while digits <= first + _MOST_EXTRA_DIGITS or digits <= 2 * first:
            cost = cost_model.in_digits(self.structure, digits, question.columns)
            spent += cost.seconds
            asked_for = not from_floats and digits <= 2 * first
            costly = cost_model.operations(self.structure, digits, question.columns) > _BUDGET_FOR_GOAL
            if not asked_for and (
                spent > _BUDGET_FOR_TOLERANCE or (costly and attempts and self._settle(question, attempts))
            ):
                return
            arithmetic = Multiprecision(digits, as_typed=not from_floats)
            if arithmetic not in self._solvers and not cost.fits:
                return
            with waiting(f"Solving in {digits:,} digits", cost.seconds):
                with arithmetic.active():
                    solver = self.solver(arithmetic)
                yield solver
            digits *= 2

    def _attempt(self, solver: FiniteSolver, question: Question, against_scale: bool) -> Answer:
        arithmetic = solver.arithmetic
        assert isinstance(arithmetic, Rounding)
        with arithmetic.active():
            x = question.value_on(solver)
            scale = question.scale_on(solver) if against_scale else 0
            correct = arithmetic.correct_digits(x, scale)
            unresolved = against_scale and not question.columns and arithmetic.correct_digits(x) < 0
            value = to_output(0.0 if unresolved else arithmetic.midpoints(x), self.settings)
        if correct != math.inf:  # Rounding the answer itself costs digits too.
            correct = min(correct, self.settings.digits + (0.6 if self.settings.arithmetic == "float" else 2))
        return Answer(value, solver.method, arithmetic.name, arithmetic.digits, correct)

    def _goal(self, solver: FiniteSolver, question: Question) -> float:
        large = question.columns > 1 and question.columns * self.structure.size > _LARGE_MATRIX
        if large or solver.settles_for_tolerance:
            return self.settings.tolerable_digits
        return self.settings.goal_digits

    def _settle(self, question: Question, attempts: list[tuple[FiniteSolver, Answer]]) -> Answer | None:
        """The best attempt, if it is within the tolerance of itself or else of its natural scale."""
        best = max((answer for _, answer in attempts), key=lambda answer: answer.correct_digits)
        if best.correct_digits < self.settings.tolerable_digits and question.scale and not question.columns:
            scaled = (self._attempt(solver, question, against_scale=True) for solver, _ in attempts)
            best = max(scaled, key=lambda answer: answer.correct_digits)
        return best if best.correct_digits >= self.settings.tolerable_digits else None

    def _is_zero(self, question: Question) -> bool:
        if self.method == "iterative" or self.structure.cost > _BUDGET_FOR_GOAL:
            return False
        from ...arithmetic.modular import Modular, NotRationalError

        try:
            with waiting("Testing for zero", cost_model.in_digits(self.structure, 0, 0).seconds):
                return bool(question.value_on(self.solver(Modular(self.settings.arithmetic == "mp"))) == 0)
        except (NotRationalError, ZeroDivisionError):
            return False

    def _failure(self, question: Question, best: Answer) -> AccuracyError:
        accept = Message("Accept that with ", Option("tolerance"), ". Or else")
        remedy = accept if best.correct_digits > 0 else "Try this:"
        if self.method == "iterative":
            reason = Message("iteration gets no further. ", remedy, " leave out ", Option("method"))
        else:
            reason = Message(
                f"with {self.structure.size:,} states more precision would take too long. ",
                remedy + Message(" pass ", Option("digits"), " and wait, or use a smaller model"),
            )
        return accuracy_error(question, best, reason)


class Cut:
    """A finite chain that stands in for a process, or is the whole of it."""

    def __init__(self, chain: AdaptivePrecision, is_whole: bool = False, discrete: bool = False) -> None:
        self.chain, self.is_whole, self.size = chain, is_whole, chain.structure.size
        self.discrete = discrete

    def position(self, point: Point) -> int:
        return int(cast(int, point))

    def points_at(self, positions: np.ndarray) -> list[Point]:
        return positions.tolist()

    def table(self, function: StateFunction) -> StateFunction:
        """The same function, of positions."""
        return function

    def placed(self, question: Question) -> Question:
        """For the chain, to which points are positions and a function is its `table`."""
        return question

    def answer(self, question: Question) -> Answer:
        return self.chain.answer(self.placed(question))


@runtime_checkable
class ChainEngine(Protocol):
    """What the engine of a chain must offer for its process to have finite horizons."""

    def cuts(self, question: Question) -> Iterator[Cut]:
        """The whole chain if it is finite, or else ever larger cuts, drawn until the answers settle."""


def no_horizons(case: str = "for this kind of process", remedy: str = "Use") -> NoClosedFormError:
    return NoClosedFormError(
        f"Finite horizons are not solved {case}. {remedy} bias and second_order for long runs."
    )


def _length_of_numbers(solver: Solver) -> int:
    return int(bytes_of(cast(FiniteSolver, solver).total_weight))


def _expressions(field: Exact, found: Vector) -> Scalar | np.ndarray:
    """SymPy's expressions are far larger and slower than FLINT's polynomials."""
    entries = np.asarray(found, dtype=object)
    terms = sum(len(getattr(x, "polynomial", ())) for x in entries.flat)
    check_exact(_SECONDS_A_TERM * terms, _BYTES_A_TERM * terms)
    meter = Meter(entries.size, 0, loops=1)

    def convert(element: Element) -> Scalar:
        meter(element)
        return field.to_output(element)

    return np.frompyfunc(convert, 1, 1)(entries)
