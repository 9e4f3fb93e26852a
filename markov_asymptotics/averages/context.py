"""What an average needs from its process."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from ..arguments import Start
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import Settings
from ..solvers.finite_horizon.horizon import Horizon
from ..solvers.protocol import Answer, InitialLaw, Question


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
