"""What a birth-death process needs where its capacity, or a threshold in a reward, may be a symbol."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..arguments import Reward, State
from ..arithmetic.inputs import InputNumber, has_symbols, is_sympy, read_count, read_number, sign
from ..arithmetic.settings import Settings, symbols_need_exact
from ..errors import InvalidModelError, NoClosedFormError
from ..functions.inspection import sizes_in
from ..functions.state_function import StateFunction
from ..solvers.closed_forms.engine import ClosedForms, NumericOrClosedForm
from ..solvers.events import Marks
from ..solvers.killed.protocol import KilledEngine, StateSet
from ..solvers.protocol import Answer, Engine, Point, Question
from ..solvers.truncation.birth_death import BirthDeathTruncation
from .dynamics import Dynamics
from .events import Amount, ChannelEvents, Selection
from .spaces import NaturalNumbers
from .states import Naturals

if TYPE_CHECKING:
    import sympy as sp

Size: TypeAlias = "int | sp.Expr"

_EXAMPLE_CAPACITY, _EXAMPLE_THRESHOLD = 24, 12


def read_size(value: object, name: str, least: int) -> Size:
    """A whole number, or an expression in symbols that are declared to be whole."""
    if not has_symbols([value]):
        return read_count(value, name, least)
    size: sp.Expr = read_number(value, name)
    if not size.is_integer or sign(size - least) == -1:
        symbol = min(map(str, size.free_symbols))
        raise InvalidModelError(
            f"{name} must be a whole number, {least} or more, not {value}. "
            f"Declare a symbol as Symbol({symbol!r}, integer=True, positive=True)."
        )
    return size.expand()


def with_whole_symbols(value: InputNumber) -> InputNumber:
    """For a size that was typed as text, where nothing can be declared."""
    if not is_sympy(value):
        return value
    return value.xreplace({x: type(x)(x.name, integer=True, positive=True) for x in value.free_symbols})


def has_threshold(function: StateFunction) -> bool:
    """Whether it compares the state with a symbol."""
    if "sympy" not in sys.modules:
        return False
    from ..solvers.closed_forms.sizes import reading

    return reading.has_threshold(function)


class _UpTo(Naturals):
    def __init__(self, capacity: sp.Expr) -> None:
        self._capacity = capacity

    def __contains__(self, state: object) -> bool:
        if not is_sympy(state) or not state.free_symbols:
            return super().__contains__(state)
        return -1 not in (sign(state), sign(self._capacity - state))

    def __iter__(self) -> Iterator[int]:
        raise InvalidModelError(f"The states {self} cannot be listed. Give the capacity as a number.")

    def __repr__(self) -> str:
        return f"[0, 1, ..., {self._capacity}]"


class Counts(NaturalNumbers):
    """The states 0, 1, 2, ..., up to a symbolic capacity if there is one."""

    def __init__(self, capacity: sp.Expr | None = None) -> None:
        self.capacity, self.states = capacity, Naturals() if capacity is None else _UpTo(capacity)

    @property
    def description(self) -> str:
        return super().description if self.capacity is None else f"{self.capacity + 1} states"

    def locate(self, state: State) -> Point:
        point = self.states.index(state)
        if self.capacity is not None and is_sympy(point):  # A name stands for one symbol.
            sizes = {size.name: size for size in self.capacity.free_symbols}
            point = point.xreplace({x: sizes.get(x.name, x) for x in point.free_symbols})
        if sign(point) == -1 or (self.capacity is not None and sign(self.capacity - point) == -1):
            raise InvalidModelError(f"There is no state {state!s:.80}. The states are {self.states}.")
        return point

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        if self.capacity is not None and isinstance(f, list | tuple | np.ndarray):
            raise InvalidModelError(f"With a symbolic capacity, give {what} as a function or a mapping.")
        try:
            return super().read_function(f, what, settings)
        except InvalidModelError:
            if callable(f) and has_threshold(function := StateFunction(f, what, settings=settings)):
                return function
            raise

    def example_points(self) -> np.ndarray:
        last = _EXAMPLE_CAPACITY if self.capacity is None else int(self._example(self.capacity))
        return np.arange(max(last, 0) + 1)

    def example(self, function: StateFunction) -> StateFunction:
        """The function with a number for each size, on which to check a claim about all states."""
        return StateFunction(partial(self._at_example, function), function.what)

    def _at_example(self, function: StateFunction, state: int) -> InputNumber:
        import sympy as sp

        from ..functions.formula_tracer import trace_formula

        formula = trace_formula(function.function, state, sign_of=lambda x: int(sp.sign(self._example(x))))
        return self._example(formula.expression)

    def _example(self, value: sp.Expr) -> sp.Expr:
        large = () if self.capacity is None else self.capacity.free_symbols
        sizes = (symbol for symbol in value.free_symbols if symbol.is_integer)
        return value.subs(
            {size: _EXAMPLE_CAPACITY if size in large else _EXAMPLE_THRESHOLD for size in sizes}
        )


class BirthDeathEvents(ChannelEvents):
    def marks(self, selection: Selection, amount: Amount) -> Marks:
        for source, target in selection.pairs:
            if has_symbols([target - source]):
                raise InvalidModelError(
                    f"Whether {source} and {target} are neighbours depends on a symbol. "
                    "Give each pair in one symbol, as in (k, k + 1)."
                )
        return super().marks(selection, amount)


class UnboundedEngine(NumericOrClosedForm):
    """The engine of an unbounded process. A threshold or a state that is a symbol needs a third solver."""

    def __init__(
        self,
        numeric: Callable[[], Engine] | None,
        birth: StateFunction,
        death: StateFunction,
        settings: Settings,
    ) -> None:
        super().__init__(numeric, partial(_closed_forms, birth, death, settings), settings)
        self._rates = birth, death

    def answer(self, question: Question) -> Answer:
        # The other solvers call a function on numbers, which never equal a symbol.
        if any(any(sizes_in(f.function)) and has_threshold(f) for f in question.functions):
            return self._with_sizes(question)
        try:
            return super().answer(question)
        except (InvalidModelError, NoClosedFormError):
            if not any(map(has_threshold, question.functions)):
                if has_symbols(question.points):
                    with contextlib.suppress(NoClosedFormError):  # The first error names the remedy.
                        return self._with_sizes(question)
                raise
        return self._with_sizes(question)

    def _with_sizes(self, question: Question) -> Answer:
        if self.settings.arithmetic != "exact" and not self.settings.inferred:
            raise symbols_need_exact(self.settings.arithmetic)
        return size_forms(*self._rates, None, self.settings).answer(question)


def killed_counts(dynamics: Dynamics, sets: Sequence[StateSet], capacity: Size | None) -> KilledEngine:
    from ..solvers.killed.birth_death import KilledBirthDeath

    tests = [states.indicator for states in sets]
    thresholds = any(
        has_symbols(f.notable) or (any(sizes_in(f.function)) and has_threshold(f)) for f in tests
    )
    symbolic = has_symbols(dynamics.numbers())
    return KilledBirthDeath(dynamics.engine, dynamics.coefficients, sets, symbolic, capacity, thresholds)


def size_forms(
    birth: StateFunction, death: StateFunction, capacity: Size | None, settings: Settings
) -> Engine:
    from ..solvers.closed_forms.sizes.engine import SizeForms

    return SizeForms(birth, death, capacity, settings)


def _closed_forms(birth: StateFunction, death: StateFunction, settings: Settings) -> Engine:
    from ..solvers.closed_forms.birth_death import BirthDeathForms

    forms = BirthDeathForms(birth, death)
    return (
        ClosedForms(forms, settings)
        if forms.size is None
        else BirthDeathTruncation(birth, death, settings, forms.size)
    )
