"""What is asked about a finite run, and what an engine must offer to answer it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...arithmetic.inputs import InputNumber
from ...errors import AccuracyError
from ...functions.state_function import StateFunction
from ..protocol import Answer, Point, Question, Solver

MOMENTS = ("mean", "bias", "variance", "mse")
AUTOCOVARIANCE = ("autocovariance",)


@dataclass(frozen=True)
class Horizon:
    """The `quantities`, which are `MOMENTS` or `AUTOCOVARIANCE`, at each of the `times`.

    For moments a time is the length of the stretch that is averaged, after the `warmup`. Otherwise it is a
    lag. Times are checked, and are `Fraction`s unless they hold symbols. The run starts at the `points`
    with the `probabilities`, or without any in the stationary law.

    `expand(solver)` has the long-run `mean`, and a `total` with the reward's `rate` (up to a constant), its
    `lumps` and the `potential` of both. `functions` and `numbers` are what it is made of, as in a `Question`.
    """

    quantities: tuple[str, ...]
    expand: Callable[[Solver], Any]
    functions: tuple[StateFunction, ...]
    numbers: tuple[InputNumber, ...]
    discrete: bool
    times: tuple[InputNumber, ...]
    warmup: InputNumber = 0
    points: tuple[Point, ...] = ()
    probabilities: tuple[InputNumber, ...] = ()

    @property
    def question(self) -> Question:
        """All that an engine must allow for."""
        numbers = (*self.numbers, *self.times, self.warmup, *self.probabilities)
        return Question("finite horizon", self.expand, None, self.functions, self.points, numbers)


@dataclass(frozen=True)
class Shortfall(Answer):
    """The best value of a quantity that is short of its digits. Reading it raises this `message`."""

    message: str = ""

    def error(self, value: object) -> AccuracyError:
        return AccuracyError(
            self.message, value, self.error_estimate if self.correct_digits > 0 else math.inf
        )
