"""The states of a birth-death process whose capacity, or a threshold in whose reward, is a symbol."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..arguments import Reward, State
from ..arithmetic.inputs import InputNumber, has_symbols, is_sympy, read_count, read_number, sign
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError
from ..functions.state_function import StateFunction
from ..solvers.protocol import Point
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
        if not has_symbols([state]):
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
        from ..functions.formula_tracer import trace_formula

        formula = trace_formula(function.function, state, sign_of=lambda x: sign(self._example(x)))
        return self._example(formula.expression)

    def _example(self, value: sp.Expr) -> sp.Expr:
        large = () if self.capacity is None else self.capacity.free_symbols
        sizes = (symbol for symbol in value.free_symbols if symbol.is_integer)
        return value.subs(
            {size: _EXAMPLE_CAPACITY if size in large else _EXAMPLE_THRESHOLD for size in sizes}
        )
