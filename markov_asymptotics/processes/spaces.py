"""State spaces: they locate, label, list and sample states, and read users' functions of them.

A *state* is what a user writes. A *point* is the same state as solvers and simulators have it. An array of
points has one entry for each, or on a lattice one row.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ..arguments import FunctionOfState, Reward, State
from ..arithmetic.inputs import InputNumber, is_constant, is_mapping, nearest_float, read_number
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, LimitError
from ..functions.frozen import COUNTS, Frozen, freeze
from ..functions.state_function import NATURALS, FinitelySupported, Identity, StateFunction, Tabulated
from ..functions.tabulate import tabulate
from ..solvers.protocol import Point
from .states import Interval, Naturals, States, count_of_states, read_by_state

MOST_STATES = 100_000_000
_SAMPLED_POINTS = 64
_DISTANCES = (0.043, 0.31, 0.67, 1.3, 2.4, 3.7, 6.5, 14, 37, 93, 370)


class StateSpace(ABC):
    states: Container[State]  # What a process shows as its `states`.
    size: int | None = None  # The number of states, if that is finite.
    continuous = False
    numbered = False  # Whether the states are evenly spaced whole numbers, in increasing order.
    variables: tuple[str, ...] = ()  # The names of the parts of a state, if it is a tuple.
    name = "state"  # For the axis of a picture.
    ends: tuple[float, float] = (-math.inf, math.inf)  # Of a continuous space.
    atoms: tuple[float, ...] = ()  # The points of a continuous space in which time is spent.

    @abstractmethod
    def locate(self, state: State) -> Point:
        """The point of a state, or an error if there is no such state."""

    @abstractmethod
    def labels(self, points: np.ndarray) -> Sequence[State]:
        """The states at these points."""

    @abstractmethod
    def points(self) -> np.ndarray:
        """All points of a finite space. Otherwise a sample, from the lowest on."""

    @abstractmethod
    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        """From any reward but a name or a constant. None is the state itself; `what` names it in errors."""

    @property
    def description(self) -> str:
        if self.continuous:
            return repr(self.states)
        return "infinitely many states" if self.size is None else count_of_states(self.size)

    def values(self, function: StateFunction, points: np.ndarray) -> np.ndarray:
        """Those of a function from `read_function`, as input numbers."""
        return tabulate(function.function, self.labels(points), function.what, function.settings)

    def why_no_default_reward(self) -> str:
        """Empty if the state itself can be averaged."""
        return "A state is a tuple" if self.variables else ""

    def starts(self, points: np.ndarray) -> np.ndarray:
        """Points in floats, as a simulator takes them."""
        if self.continuous:
            return points
        if self.size is None and points.max(initial=0) > MOST_STATES:
            raise LimitError(f"A run can start in state {MOST_STATES:,} at most. Choose a lower start.")
        return points.astype(np.int64)

    def freeze(self, f: FunctionOfState, what: str) -> Frozen:
        """A copy to call later, which is watched for changes on a sample of states."""
        return freeze(f, what, zip(self._watched()))

    def check_reading(self, f: FunctionOfState, what: str) -> None:
        """Where a state is a tuple of one number, `n != 0` is true in them all."""
        points = self.points()
        states = self.labels(points[:: len(points) // _SAMPLED_POINTS + 1]) if self.size else self._watched()
        try:
            as_numbers = {f(state[0]) for state in states if isinstance(state, tuple)}
            is_ambiguous = len(as_numbers) > 1 and len(set(map(f, states))) == 1
        except Exception:  # Then it has one reading at most.
            return
        if is_ambiguous:
            raise InvalidModelError(
                f"{what.capitalize()} treats the state as a number, but a state is a tuple with the one part "
                f"{self.variables[0]!r}. Write s[0] for that number."
            )

    def read_mapping(
        self, given: Mapping[Any, InputNumber] | Set[State], what: str
    ) -> dict[Point, InputNumber]:
        """By point. A set is 1 on its states."""
        values: dict[Point, InputNumber] = {}
        for state, value in (dict.fromkeys(given, 1) if isinstance(given, Set) else given).items():
            if (point := self.locate(state)) in values:
                raise InvalidModelError(f"{what.capitalize()} in state {state!r} is given twice. Keep one.")
            values[point] = read_number(value, f"{what} in state {state!r}")
        return values

    def _watched(self) -> Sequence[State]:
        return self.labels(self.points())


class FiniteSpace(StateSpace):
    """A point is a position. `no_default` is the reason, if any, not to average the labels themselves."""

    states: States
    size: int

    def __init__(self, states: States, variables: tuple[str, ...] = (), no_default: str = "") -> None:
        self.states, self.size, self.variables, self._no_default = states, len(states), variables, no_default
        self.numbered = isinstance(states.labels, range) and states.labels.step > 0

    def locate(self, state: State) -> int:
        return self.states.index(state)

    def labels(self, points: np.ndarray) -> Sequence[State]:
        return list(map(self.states.labels.__getitem__, points.tolist()))

    def points(self) -> np.ndarray:
        return np.arange(self.size)

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        labels, f = self.states.labels, _one_column(f)
        if f is None and isinstance(labels, range):
            return Identity(labels)
        if f is None:
            return Tabulated(read_by_state(labels, labels, "the state"), "the state")
        if isinstance(f, Set) or is_mapping(f):
            return FinitelySupported(self.read_mapping(f, what), what)
        if callable(f):
            return Tabulated(self.states.tabulated(lambda some: tabulate(f, some, what, settings)), what)
        return Tabulated(read_by_state(f, labels, what), what)

    def values(self, function: StateFunction, points: np.ndarray) -> np.ndarray:
        return function.table(self.size)[points]

    def why_no_default_reward(self) -> str:
        if self._no_default or isinstance(self.states.labels, range):
            return self._no_default
        others = (label for label in self.states if not is_constant(label))
        return next((f"The state {label!r:.80} is not a number" for label in others), "")


class CountableSpace(StateSpace):
    """Separate states that are not listed."""

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        f = _one_column(f)
        if isinstance(f, Set) or is_mapping(f):
            return FinitelySupported(self.read_mapping(f, what), what)
        if not callable(f):
            raise InvalidModelError(f"With infinitely many states, give {what} as a function or a mapping.")
        function = StateFunction(f, what, settings=settings)
        self.values(function, self.points()[:1])  # Fail now.
        return function


class NaturalNumbers(CountableSpace):
    """The states are plain numbers. A symbol stands for any."""

    states: Naturals
    numbered = True

    def __init__(self) -> None:
        self.states = Naturals()

    def locate(self, state: State) -> Point:
        return self.states.index(state)

    def labels(self, points: np.ndarray) -> Sequence[State]:
        return points.tolist()

    def points(self) -> np.ndarray:
        return np.arange(_SAMPLED_POINTS)

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        return Identity(NATURALS) if f is None else super().read_function(f, what, settings)

    def values(self, function: StateFunction, points: np.ndarray) -> np.ndarray:
        return function.table(int(points.max()) + 1)[points]

    def _watched(self) -> Sequence[State]:
        return COUNTS


class IntervalSpace(StateSpace):
    """A point is the number itself."""

    states: Interval
    continuous = True

    def __init__(self, states: Interval) -> None:
        self.states, self.ends = states, (nearest_float(states.ends[0]), nearest_float(states.ends[1]))

    def locate(self, state: State) -> InputNumber:
        x = read_number(state, "the state")
        if x not in self.states:
            raise InvalidModelError(f"There is no state {state!r:.80}. The domain is {self.states}.")
        return x

    def labels(self, points: np.ndarray) -> Sequence[State]:
        return points.tolist()

    def points(self) -> np.ndarray:
        lower, upper = self.ends
        if math.isfinite(upper - lower):
            return np.linspace(lower, upper, 24)[1:-1]
        origin = next((end for end in self.ends if math.isfinite(end)), 0.0)
        points = (origin + side * distance for distance in _DISTANCES for side in (-1, 1))
        return np.sort([x for x in points if not (x <= lower or x >= upper)])

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        if f is None:
            return Identity()
        if not callable(f) or is_mapping(f):
            raise InvalidModelError(
                f"On a diffusion, give {what} as a function of the state, such as lambda x: x > 1."
            )
        return StateFunction(f, what, settings=settings)


def _one_column(f: Any) -> Reward:
    """A DataFrame of one column stands for that column."""
    return f.iloc[:, 0] if hasattr(f, "columns") and f.shape[1] == 1 else f
