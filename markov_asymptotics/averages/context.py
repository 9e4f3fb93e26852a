"""What an average needs from its process."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from ..arithmetic.inputs import InputNumber, object_array
from ..functions.state_function import StateFunction
from ..solvers.protocol import Engine, Function, Number, Point, Solver


@dataclass(frozen=True)
class Start:
    """An initial law on finitely many states."""

    points: tuple[Point, ...]
    probabilities: tuple[InputNumber, ...]

    def expect(self, solver: Solver, f: Function) -> Number:
        weights = solver.arithmetic.array(object_array(self.probabilities))
        return (weights * solver.values_at(f, self.points)).sum(axis=0)


class Context(Protocol):
    """The private side of a process."""

    _discrete: bool
    _finite: bool
    _engine: Engine

    def _asking(self, functions: Iterable[StateFunction]) -> AbstractContextManager[None]:
        """This thread's turn with the engine. It refuses users' functions that have changed."""

    def _read_start(self, start: Any) -> Start:
        """From a state, or a mapping from states to probabilities."""

    def _transition_rate(self) -> Any:
        """The long-run number of transitions in a unit of time, or None if the process does not jump."""
