"""What an average needs from its process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from ..arguments import Start, State
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import Settings
from ..functions.state_function import StateFunction
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.finite_horizon.horizon import Horizon
from ..solvers.protocol import Answer, InitialLaw, Question


class Caveats(Protocol):
    @property
    def caveats(self) -> tuple[str, ...]: ...


class Labelled(Protocol):
    def labels(self, points: np.ndarray) -> Sequence[State]: ...


class Context(Protocol):
    """The part of `processes.dynamics.Dynamics` that averages use. It is documented there."""

    discrete: bool
    settings: Settings

    @property
    def annotations(self) -> Caveats: ...

    @property
    def finite(self) -> bool: ...

    @property
    def space(self) -> Labelled: ...

    @property
    def whole_chain(self) -> AdaptivePrecision | None: ...

    def asking(self, functions: Iterable[StateFunction] = ()) -> AbstractContextManager[None]: ...

    def answer(self, question: Question) -> Answer: ...

    def answer_horizon(self, horizon: Horizon) -> Mapping[str, Answer]: ...

    def read_start(self, start: Start) -> InitialLaw: ...

    def transition_rate(self) -> Scalar | None: ...
