"""A rate or a reward, before any solver has seen it."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arguments import State
from ..arithmetic.inputs import InputNumber, has_symbols, object_array, read_number, read_numbers
from ..arithmetic.settings import Settings
from .frozen import Frozen
from .tabulate import tabulate
from .tracer import Operation, Tracer, parts_of

NATURALS = range(2**62)


class StateFunction:
    """A function of the state, called on first need and once for each state.

    `states` lists the states in order, and `what` names the function in errors.
    """

    # Points at which it may differ from what it is all around them, so that no sample would show it.
    notable: tuple[Any, ...] = ()

    def __init__(
        self,
        function: Operation,
        what: str,
        states: Sequence[State] = NATURALS,
        settings: Settings | None = None,
    ) -> None:
        self.function = function
        self.what = what
        self.states = states
        self.settings = settings
        self._table = np.empty(0)

    def table(self, count: int) -> np.ndarray:
        """The input numbers on the first `count` states. Do not write to the result."""
        table = self._table  # Another thread may replace it meanwhile.
        if count > len(table):
            self.check()
            more = self._tabulate(len(table), count)
            self._table = table = _joined(table, more) if len(table) else more
        return table[:count]

    def check(self) -> None:
        """Refuse a function that no longer gives the values that it gave at first."""
        if isinstance(self.function, Frozen):
            self.function.check()

    def _tabulate(self, start: int, stop: int) -> np.ndarray:
        return tabulate(self.function, self.states[start:stop], self.what, self.settings)


class Constant(StateFunction):
    def __init__(self, value: InputNumber, what: str) -> None:
        self.value = read_number(value, what)
        super().__init__(self._at, what)

    def _at(self, state: State) -> InputNumber:
        return self.value

    def table(self, count: int) -> np.ndarray:
        return np.broadcast_to(read_numbers(object_array([self.value]), str), count)


class Identity(StateFunction):
    """The state itself, on a range of integers or on the line."""

    states: range

    def __init__(self, states: range = NATURALS) -> None:
        super().__init__(operator.pos, "the state", states)

    def _tabulate(self, start: int, stop: int) -> np.ndarray:
        part = self.states[start:stop]
        return np.arange(part.start, part.stop, part.step, dtype=float)


class Tabulated(StateFunction):
    """Input numbers on all states of a finite chain, by position."""

    def __init__(self, values: np.ndarray, what: str) -> None:
        super().__init__(values.__getitem__, what, range(len(values)))
        self._table = values


class FinitelySupported(StateFunction):
    """Input numbers at some positions, and zero at all others."""

    def __init__(self, values: Mapping[Any, InputNumber], what: str) -> None:
        self.values, self.notable = dict(values), tuple(values)
        super().__init__(self._at, what)

    def _at(self, position: int | Tracer) -> InputNumber:
        if any(isinstance(part, Tracer) for part in parts_of(position)):  # It must see each comparison.
            return next((value for at, value in self.values.items() if position == at), 0)
        return self.values.get(position, 0)

    def _tabulate(self, start: int, stop: int) -> np.ndarray:
        if has_symbols(self.values):  # Then this says why there is no table.
            return super()._tabulate(start, stop)
        inside = [position for position in self.values if start <= position < stop]
        given = read_numbers(object_array(self.values[position] for position in inside), str)
        table = np.zeros(stop - start, dtype=given.dtype)
        table[np.array(inside, dtype=int) - start] = given
        return table


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first, second], dtype=np.result_type(first, second))
