"""The engines that answer in closed form on an infinite state space."""

from __future__ import annotations

import contextlib
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arithmetic.inputs import InputNumber, exactly, has_symbols, is_sympy
from ...arithmetic.outputs import mpmath_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, USE_EXACT, Settings
from ...errors import AccuracyError, InvalidModelError, MarkovError, Message
from ...functions.frozen import Frozen
from ...functions.state_function import FinitelySupported, StateFunction
from ...runtime.deadline import deadline
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import ChainEngine, Cut, no_horizons
from ..protocol import Answer, Engine, Question, Solver
from ..truncation.birth_death import BirthDeathTruncation

if TYPE_CHECKING:
    import sympy as sp

    from ...arithmetic.exact import Exact
    from .assumptions import Assumptions

_Solver = Solver[Any, Any, Any]
_SECONDS, _SECONDS_TO_READ = 30, 20
_SAMPLE_STATES = (0, 1, 2, 3, 10, 100, 1000, -1, 0.5)


class ExactProcess(ABC):
    """A process whose solvers are exact."""

    known: Assumptions

    @property
    def conditions(self) -> tuple[sp.Rel, ...]:
        """The SymPy relations that the last answer assumes. Before any, those of the process."""
        return self.known.conditions

    @abstractmethod
    def input_numbers(self, question: Question) -> Iterable[InputNumber]:
        """The numbers, of the process and of the question's functions, that the field must hold."""

    @abstractmethod
    def solver(self, field: Exact) -> _Solver:
        """Its methods may return SymPy expressions as well as elements of the field."""

    def finish(self, expression: sp.Expr) -> sp.Expr:
        """The expression with any placeholders replaced. This may add to the conditions."""
        return expression

    def in_floats(self, settings: Settings) -> ChainEngine:
        """The numeric engine of the same process, or an error if that has symbols."""
        raise no_horizons()


class ClosedForms:
    """Unless the arithmetic is exact, a result without symbols is rounded at the end."""

    def __init__(self, forms: ExactProcess, settings: Settings) -> None:
        self._forms, self.settings = forms, settings
        self._solvers: dict[Exact, _Solver] = {}
        self._standing = forms.conditions

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_solvers": {}}

    def answer(self, question: Question) -> Answer:
        from ...arithmetic.closed_form import factored
        from ...arithmetic.exact import Exact
        from .special import evaluable

        with deadline(_SECONDS), np.errstate(all="ignore"):
            given = list(chain(self._forms.input_numbers(question), question.numbers, question.coordinates))
            exact = self.settings.is_exact_for(asked_numbers(question))
            field = Exact.covering(map(exactly, given))
            if field not in self._solvers:
                self._solvers[field] = self._forms.solver(field)
            solver = self._solvers[field]
            found = question.value_on(solver)
            raw = found if is_sympy(found) else field.to_output(found, self._forms.conditions)
            value = evaluable(self._forms.finish(raw))
            conditions = self._forms.conditions
            if is_sympy(found) or value != raw:
                value = factored(value, conditions) if value.is_finite is not False else value
            if question.points and not question.numbers:  # A bias has numbers: the law of its start.
                value = self._with_conditions(value, conditions, question)
            if exact or value.free_symbols:
                return Answer(value, solver.method, "exact", conditions=conditions)
            return self._rounded(value, solver.method, question)

    def cuts(self, question: Question) -> Iterator[Cut]:
        """A finite run has no closed form, so exact rates give floats."""
        return self._in_floats.cuts(question)

    @cached_property
    def _in_floats(self) -> ChainEngine:
        return self._forms.in_floats(Settings.choose([], "float", tolerance=self.settings.tolerance))

    def _with_conditions(self, value: sp.Expr, conditions: tuple[sp.Rel, ...], question: Question) -> sp.Expr:
        """A value at given states, such as a passage time, has no `conditions` beside it."""
        from .singularities import by_cases

        states = {
            symbol for point in question.coordinates if is_sympy(point) for symbol in point.free_symbols
        }
        own = [c for c in conditions if c not in self._standing and not c.free_symbols <= states]
        return by_cases(value, own) if own else value

    def _rounded(self, value: sp.Expr, method: str, question: Question) -> Answer:
        from sympy import Integral
        from sympy.core.evalf import PrecisionExhausted

        digits = self.settings.digits
        try:
            number = value.evalf(digits + GUARD_DIGITS // 2, strict=True, maxn=10 * digits + 2000)
        except PrecisionExhausted:
            raise AccuracyError(
                Message(f"The closed form of the {question.name} cancels too much. ", USE_EXACT, ".")
            ) from None
        if number.has(Integral):
            raise AccuracyError(
                f"An integral in the {question.name} was not found to {digits} digits. Use floats."
            )
        context = mpmath_context(digits + GUARD_DIGITS)
        rounded = to_output(context.mpf(number._to_mpmath(context.prec)), self.settings)
        return Answer(rounded, method, self.settings.arithmetic, digits, digits + 0.6)


class NumericOrClosedForm:
    """Numbers, until a question brings symbols. Without a numeric engine, always closed forms."""

    def __init__(
        self, numeric: Callable[[], Engine] | None, closed_form: Callable[[], Engine], settings: Settings
    ) -> None:
        self.settings, self._make_closed_form = settings, closed_form
        # Made at once, so that an unstable process is refused at once.
        self.first = numeric() if numeric else self._closed_form

    def answer(self, question: Question) -> Answer:
        if self.settings.arithmetic == "exact" or isinstance(self.first, ClosedForms):
            return self.first.answer(question)
        if self.settings.is_exact_for(self._numbers(question)):
            return self._closed_form.answer(question)
        try:
            return self.first.answer(question)
        except InvalidModelError:
            # It may have met a symbol that is absent from the samples. A closed form reads every state.
            if self.settings.inferred and "sympy" in sys.modules:
                with contextlib.suppress(Exception):  # The first error says what is wrong.
                    if is_sympy((found := self._closed_form.answer(question)).value):
                        return found
            raise

    def cuts(self, question: Question) -> Iterator[Cut]:
        if not isinstance(self.first, ChainEngine):
            raise no_horizons()
        if has_symbols(self._numbers(question)):
            raise no_horizons("with symbols on an infinite state space", "Give numbers, or use")
        return self.first.cuts(question)

    def _numbers(self, question: Question) -> Iterator[InputNumber]:
        """With the values on the likely states of a chain, which the numeric engine will need anyway."""
        yield from asked_numbers(question)
        if isinstance(self.first, BirthDeathTruncation) and "sympy" in sys.modules:
            for function in question.functions:
                with contextlib.suppress(MarkovError):  # The numeric engine knows what to make of it.
                    table = function.table(self.first.extent())
                    yield from table if table.dtype == object else ()

    @cached_property
    def _closed_form(self) -> Engine:
        with deadline(_SECONDS_TO_READ):
            return self._make_closed_form()


def asked_numbers(question: Question) -> Iterator[InputNumber]:
    """A question's numbers, and samples of its functions that show most symbols."""
    return chain(question.numbers, question.coordinates, *map(_samples, question.functions))


def _samples(function: StateFunction) -> Iterator[InputNumber]:
    if isinstance(function, FinitelySupported):
        yield from function.values.values()
        yield from (state for state in function.values if has_symbols([state]))
        return
    if isinstance(function.function, Frozen):
        yield from (value for value in function.function.values.values() if has_symbols([value]))
    for state in _SAMPLE_STATES:
        with contextlib.suppress(Exception):  # It need not be a state of this process.
            value = function.function(state)
            if has_symbols([value]):
                yield value
