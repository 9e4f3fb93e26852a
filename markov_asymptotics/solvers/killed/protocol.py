"""The interface between the passage questions and the processes that answer them.

As in `solvers/protocol.py`, a question is a formula on a solver, and an engine makes it accurate. Here the
process stops at the time `τ` when it first enters one of some disjoint sets, its *boundary*.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, cast

import numpy as np

from ...arithmetic.inputs import InputNumber
from ...arithmetic.system import Arithmetic
from ...errors import InvalidModelError
from ...functions.state_function import StateFunction
from ..protocol import Answer, F, InitialLaw, N, P, Point, Question, Solver


@dataclass(frozen=True, eq=False)
class StateSet:
    """`indicator` is 1 on the set and 0 elsewhere. `name` is for messages."""

    name: str
    indicator: StateFunction


class Gates(NamedTuple):
    """Points of a boundary that no run enters it without. They `are_all` if it has no others."""

    points: Sequence[Point]
    are_all: bool


class KilledSolver(ABC, Generic[F, N, P]):
    """One stopped process in one arithmetic, factored."""

    method: str
    arithmetic: Arithmetic

    @abstractmethod
    def embed(self, function: StateFunction) -> F:
        """The user's function in this solver's form."""

    @abstractmethod
    def green(self, f: F) -> F:
        """From each state that is sure to stop, the mean integral of `f` up to `τ`. On the boundary, 0."""

    @abstractmethod
    def chance(self, part: int) -> F:
        """From each state, the probability of stopping in this set of the boundary."""

    @abstractmethod
    def values_at(self, f: F, points: Sequence[P]) -> Any:
        """An array of the arithmetic, with `f` at each point."""

    @abstractmethod
    def occupation(self, start: InitialLaw, point: P) -> N:
        """The mean time in a state before `τ`, or on an interval the density of that time."""

    @abstractmethod
    def capacity(self) -> N:
        """The stationary rate of passages from the first set of the boundary to the second."""

    def variance(self, start: InitialLaw) -> N | None:
        """That of `τ`, if the solver has a formula in which its two moments do not cancel."""
        return None


class KilledEngine(ABC):
    """A process and its boundary. It refuses an empty set, and sets that overlap, as soon as it can tell."""

    @abstractmethod
    def answer(self, question: Question) -> Answer:
        """To a question from `killed_question`, as accurate as the settings ask, or else a `MarkovError`."""

    @abstractmethod
    def is_sure(self, points: Sequence[Point]) -> np.ndarray:
        """For each point, whether the process stops from there with probability 1."""

    @abstractmethod
    def exit_law(self, start: InitialLaw) -> tuple[Sequence[Point], Answer]:
        """The points at which it can stop, and a vector of their probabilities."""

    @abstractmethod
    def cdf(self, times: Sequence[InputNumber], start: InitialLaw) -> Answer:
        """A vector of `P(τ <= t)`. The times are checked, as in a `Horizon`, and may be 0."""

    def stays_for_ever(self, start: InitialLaw, point: Point) -> bool:
        """Whether the mean time in this state before `τ` is infinite."""
        return False


Formula = Callable[[KilledSolver], object]


def killed_question(
    name: str,
    evaluate: Formula,
    scale: Formula | None = None,
    functions: tuple[StateFunction, ...] = (),
    points: tuple[Point, ...] = (),
    numbers: tuple[InputNumber, ...] = (),
    columns: int = 0,
) -> Question:
    """A `Question` for an engine whose solvers are killed ones. Only with a scale may it cancel."""
    formulas = cast("tuple[Callable[[Solver], object], Callable[[Solver], object]]", (evaluate, scale))
    return Question(name, *formulas, functions, points, numbers, columns, may_cancel=scale is not None)


def empty(states: StateSet) -> InvalidModelError:
    return InvalidModelError(f"No state is in {states.name}. Give a set with at least one state.")


def not_a_set(states: StateSet, value: object, state: object) -> InvalidModelError:
    return InvalidModelError(
        f"In the state {state!r:.80}, {states.name} has the value {value}. "
        "A set is true or false in each state: give a test, such as a comparison."
    )


def overlap(first: StateSet, second: StateSet, shared: object) -> InvalidModelError:
    return InvalidModelError(
        f"The state {shared!r:.80} is in both {first.name} and {second.name}. Give sets that do not overlap."
    )
