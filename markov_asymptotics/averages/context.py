"""What an average needs from its process."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from ..arguments import Start
from ..arithmetic.inputs import InputNumber, object_array
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import Settings
from ..solvers.finite_horizon.horizon import Horizon
from ..solvers.protocol import Answer, Function, Number, Point, Question, Solver


@dataclass(frozen=True)
class InitialLaw:
    """A law on finitely many states."""

    points: tuple[Point, ...]
    probabilities: tuple[InputNumber, ...]

    def expect(self, solver: Solver, f: Function) -> Number:
        weights = solver.arithmetic.array(object_array(self.probabilities))
        return (weights * solver.values_at(f, self.points)).sum(axis=0)


class Caveats(Protocol):
    @property
    def caveats(self) -> tuple[str, ...]: ...


class Context(Protocol):
    """The part of `processes.dynamics.Dynamics` that averages use. It is documented there."""

    discrete: bool
    settings: Settings

    @property
    def annotations(self) -> Caveats: ...

    @property
    def finite(self) -> bool: ...

    def answer(self, question: Question) -> Answer: ...

    def answer_horizon(self, horizon: Horizon) -> Mapping[str, Answer]: ...

    def read_start(self, start: Start) -> InitialLaw: ...

    def transition_rate(self) -> Scalar | None: ...
