"""What is asked about a finite run, and what an engine must offer to answer it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ...arithmetic.inputs import InputNumber
from ...errors import AccuracyError
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..protocol import Answer, F, N, P, Point, Question, Solver
from ..totals import Total

MOMENTS = ("mean", "bias", "variance", "mse")
AUTOCOVARIANCE = ("autocovariance",)
DISTRIBUTION = ("cdf",)


class _Average(Protocol[F, N]):
    mean: N
    total: Total[F, N]


@dataclass(frozen=True)
class Horizon:
    """The `quantities`, such as `MOMENTS` or `AUTOCOVARIANCE`, at each of the `times`.

    For moments a time is the length of the stretch that is averaged, after the `warmup`. Otherwise it is a
    lag. Times are checked, and are `Fraction`s unless they hold symbols. The run starts at the `points`
    with the `probabilities`, or without any in the stationary law.

    `expand` gives the average's mean and total on a solver. `functions` and `numbers` are what it is made of,
    as in a `Question`.

    The `DISTRIBUTION` needs no average. It is the chance of being in the absorbing state `target`. Without
    `points` each state is a start, and the answer has `width` entries for each time in turn.
    """

    quantities: tuple[str, ...]
    expand: Callable[[Solver], object]
    functions: tuple[StateFunction, ...]
    numbers: tuple[InputNumber, ...]
    discrete: bool
    times: tuple[InputNumber, ...]
    warmup: InputNumber = 0
    points: tuple[Point, ...] = ()
    probabilities: tuple[InputNumber, ...] = ()
    target: int = 0
    width: int = 1

    @cached_property
    def question(self) -> Question:
        """All that an engine must allow for."""
        numbers = (*self.numbers, *self.times, self.warmup, *self.probabilities)
        return Question("finite horizon", self.expand, None, self.functions, self.points, numbers)

    def long_run(self, solver: Solver[F, N, P]) -> _Average[F, N]:
        return self.question.value_on(solver)


@dataclass(frozen=True)
class Shortfall(Answer):
    """The best value of a quantity that is short of its digits. Reading it raises this `message`."""

    message: str = ""

    def error(self, value: object) -> AccuracyError:
        return AccuracyError(
            self.message, value, self.error_estimate if self.correct_digits > 0 else math.inf
        )
