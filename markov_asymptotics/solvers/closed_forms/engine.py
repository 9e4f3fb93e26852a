"""The engines that answer in closed form on an infinite state space."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from ...arithmetic.given import Given, exactly, has_symbols, is_sympy
from ...arithmetic.published import mpmath_context, publish
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...errors import AccuracyError
from ..protocol import Answer, Engine, Question, Solver
from ..state_function import FinitelySupported, StateFunction
from ..transient.horizon import Horizon, TransientEngine, not_solved
from .deadline import deadline

if TYPE_CHECKING:
    from ...arithmetic.exact import Exact

_SECONDS = 30
_SAMPLE_STATES = (0, 1, 2, 3, 10, 100, 1000, -1, 0.5)


class Forms(Protocol):
    """A process whose solvers are exact."""

    @property
    def conditions(self) -> tuple[Any, ...]:
        """The SymPy inequalities that the answers assume."""

    def given(self, question: Question) -> Iterable[Given]:
        """The numbers, of the process and of the question's functions, that the field must hold."""

    def solver(self, field: Exact) -> Solver:
        """Its methods may return SymPy expressions as well as elements of the field."""

    def finish(self, expression: Any) -> Any:
        """The expression with any placeholders replaced."""


@runtime_checkable
class _HasFloats(Protocol):
    def in_floats(self, settings: Settings) -> TransientEngine:
        """The numeric engine of the same process, or an error if that has symbols."""


class ClosedForms:
    """Unless the arithmetic is exact, a result without symbols is rounded at the end."""

    def __init__(self, forms: Forms, settings: Settings) -> None:
        self._forms, self.settings = forms, settings
        self._solvers: dict[Exact, Solver] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solvers": {}}

    def answer(self, question: Question) -> Answer:
        from ...arithmetic.closed_form import factored
        from ...arithmetic.exact import Exact

        with deadline(_SECONDS), np.errstate(all="ignore"):
            given = list(chain(self._forms.given(question), question.numbers, question.points))
            exact = (
                self.settings.is_exact_for(asked_numbers(question))
                if self.settings.arithmetic != "exact"
                else True
            )
            field = Exact.covering(map(exactly, given))
            if field not in self._solvers:
                self._solvers[field] = self._forms.solver(field)
            solver = self._solvers[field]
            found = question.evaluate(solver)
            conditions = self._forms.conditions
            raw = found if is_sympy(found) else field.publish(found, conditions)
            value = self._forms.finish(raw)
            if is_sympy(found) or value != raw:
                value = factored(value, conditions) if value.is_finite is not False else value
            if exact or value.free_symbols:
                return Answer(value, solver.method, "exact", conditions=conditions)
            return self._rounded(value, solver.method, question)

    def transient(self, horizon: Horizon) -> Mapping[str, Answer]:
        """A finite run has no closed form, so exact rates give floats."""
        return self._in_floats.transient(horizon)

    @cached_property
    def _in_floats(self) -> TransientEngine:
        if not isinstance(self._forms, _HasFloats):
            raise not_solved()
        return self._forms.in_floats(Settings.choose([], "float", tolerance=self.settings.tolerance))

    def _rounded(self, value: Any, method: str, question: Question) -> Answer:
        from sympy.core.evalf import PrecisionExhausted

        digits = self.settings.digits
        try:
            number = value.evalf(digits + GUARD_DIGITS // 2, strict=True, maxn=10 * digits + 2000)
        except PrecisionExhausted:
            raise AccuracyError(
                f"The closed form of the {question.name} cancels too much. Use arithmetic='exact'."
            ) from None
        context = mpmath_context(digits + GUARD_DIGITS)
        rounded = publish(context.mpf(number._to_mpmath(context.prec)), self.settings)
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
        exact = self.settings.arithmetic != "exact" and self.settings.is_exact_for(asked_numbers(question))
        return (self._closed_form if exact else self.first).answer(question)

    def transient(self, horizon: Horizon) -> Mapping[str, Answer]:
        if not isinstance(self.first, TransientEngine):
            raise not_solved()
        _refuse_symbols(horizon)
        return self.first.transient(horizon)

    @cached_property
    def _closed_form(self) -> Engine:
        return self._make_closed_form()


def _refuse_symbols(horizon: Horizon) -> None:
    if has_symbols(chain(asked_numbers(horizon), horizon.probabilities, horizon.times, [horizon.warmup])):
        raise not_solved("with symbols on an infinite state space", "Give numbers, or use")


def asked_numbers(question: Question | Horizon) -> Iterator[Any]:
    """Enough of a question's numbers to tell whether it has symbols."""
    return chain(question.numbers, question.points, *map(_samples, question.functions))


def _samples(function: StateFunction) -> Iterator[Any]:
    if isinstance(function, FinitelySupported):
        yield from function.values.values()
        return
    for state in _SAMPLE_STATES:
        with contextlib.suppress(Exception):  # It need not be a state of this process.
            value = function.function(state)
            if has_symbols([value]):
                yield value
