"""The search that chains and diffusions share: the best value of each quantity, and what falls short."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arithmetic.floating import FLOAT
from ...arithmetic.inputs import object_array
from ...arithmetic.outputs import mpmath_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...arithmetic.system import Rounding
from ...errors import Message, Option
from ..protocol import Answer, accuracy_error
from .horizon import Horizon, Shortfall

# Two truncations are compared, so each must have these digits to spare.
_SPARE_DIGITS = 0.5
# From this many states on, a larger chain must bring so many more digits, or they will never be enough.
_LARGE_CHAIN, _LEAST_GAIN = 10_000, 0.5


@dataclass(frozen=True)
class Estimates:
    """What one method found, with a row for each quantity and a column for each of the `chosen` times.

    `sizes`, `errors` and `scales` are logarithms to base 10, since they may lie beyond the range of floats.
    A scale is the natural size of a quantity that can vanish, and `-inf` for any other.
    """

    method: str
    arithmetic: Rounding
    chosen: np.ndarray
    values: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray
    scales: np.ndarray


class Negligible(NamedTuple):
    """So many decades below its scale, a value's error is taken relative to that level, not to the value."""

    strict: float  # While trying harder is cheap.
    lenient: float  # In the end.


# From `lenient` and a margin of digits, to the positions of the times at which anything is still short.
Pending: TypeAlias = Callable[[bool, float], np.ndarray]


class Methods(ABC):
    """The ways to answer one horizon on one finite chain or diffusion."""

    horizon: Horizon
    settings: Settings
    negligible: Mapping[str, Negligible]
    # Whether a mean or a bias is negligible only if it is so beside the random error too.
    beside_noise = False
    most_digits = math.inf

    @abstractmethod
    def estimates(self, pending: Pending, margin: float) -> Generator[Estimates]:
        """From the cheapest method on, while any time is pending. Where cheap, with `margin` digits more."""

    @abstractmethod
    def obstacle(self, found_nothing: bool) -> str:
        """Why the methods got no further, and a remedy, without a full stop."""


def search(methods: Methods, margin: float = 0.0) -> BestValues:
    best = BestValues(methods)
    with closing(methods.estimates(best.pending, margin)) as found:  # A method may be holding the precision.
        for estimates in found:
            best.record(estimates)
    return best


def search_in_the_limit(truncations: Iterable[tuple[int, Methods]]) -> dict[str, Answer]:
    """On ever more states, until all the answers stop changing: one alone may hide a cut that is too near."""
    earlier, known = None, -math.inf
    for size, methods in truncations:
        best = search(methods, _SPARE_DIGITS)
        if len(best.pending(lenient=True)):
            return best.answers()
        if earlier is not None:
            best.allow_for(earlier)
            before, known = known, best.digits(lenient=True).min()
            stalled = size > _LARGE_CHAIN and known < before + _LEAST_GAIN
            if stalled or not len(best.pending(lenient=True)):
                break
        earlier = best
    return best.answers(f"it is still changing at {size:,} states. Give a capacity")


class BestValues:
    """Of each quantity at each time, laid out as in `Estimates`."""

    def __init__(self, methods: Methods) -> None:
        self._methods, self._names, self._settings = methods, methods.horizon.quantities, methods.settings
        shape = len(self._names), len(methods.horizon.times) * methods.horizon.width
        self.values = np.full(
            shape, math.nan, dtype=float if self._settings.arithmetic == "float" else object
        )
        self.sizes, self.errors, self.scales = (np.full(shape, x) for x in (-math.inf, math.inf, -math.inf))
        self._used: dict[str, None] = {}
        self._arithmetic: Rounding = FLOAT

    def record(self, found: Estimates) -> None:
        better = (found.errors < self.errors[:, found.chosen]) & (found.sizes < math.inf)
        if not better.any():
            return
        self._used[found.method], self._arithmetic = None, found.arithmetic
        if found.values.dtype == object:
            self.values = self.values.astype(object)
        rows, columns = better.nonzero()
        cells = rows, found.chosen[columns]
        self.values[cells], self.scales[cells] = found.values[better], found.scales[better]
        self.sizes[cells], self.errors[cells] = found.sizes[better], found.errors[better]

    def digits(self, lenient: bool) -> np.ndarray:
        scales = self.scales.copy()
        for row, name in enumerate(self._names):
            if self._methods.beside_noise and name in ("mean", "bias"):  # The last row is the mse.
                scales[row] = np.minimum(scales[row], np.maximum(self.sizes[-1], self.errors[-1]) / 2)
            decades = self._methods.negligible[name]
            scales[row] -= decades.lenient if lenient else decades.strict
        known = np.maximum(self.sizes, scales) - self.errors
        return np.where(self.errors == -math.inf, math.inf, np.nan_to_num(known, nan=-math.inf))

    def pending(self, lenient: bool, margin: float = 0.0) -> np.ndarray:
        short = self.digits(lenient) < self._settings.tolerable_digits + margin
        return np.flatnonzero(short.reshape(len(short), -1, self._methods.horizon.width).any(axis=(0, 2)))

    def allow_for(self, earlier: BestValues) -> None:
        """Count the change from a smaller chain as an error."""
        context = mpmath_context(2 * self._settings.digits + GUARD_DIGITS)
        changes = np.frompyfunc(lambda a, b: float(context.log10(abs(context.mpf(a) - b))), 2, 1)
        self.errors = np.maximum(self.errors, changes(self.values, earlier.values).astype(float))

    def answers(self, obstacle: str | None = None, partly: bool = False) -> dict[str, Answer]:
        """A quantity that is short of its digits raises an error; if `partly`, only once it is read."""
        settings, arithmetic, method = self._settings, self._arithmetic, " and ".join(self._used)
        lowest = self.digits(lenient=True).min(axis=1, initial=self._methods.most_digits)
        answers: dict[str, Answer] = {}
        for row, (name, digits) in enumerate(zip(self._names, lowest.tolist(), strict=True)):
            correct = digits if digits == math.inf else min(digits, settings.digits + 0.6)
            answer = Answer(self._output(row), method, arithmetic.name, arithmetic.digits, correct)
            if digits < settings.tolerable_digits:
                reason = obstacle or self._methods.obstacle(found_nothing=not self._used)
                answer = Shortfall(**vars(answer), message=self._message(name, answer, reason))
            answers[name] = answer
        short = [answer for answer in answers.values() if isinstance(answer, Shortfall)]
        if short and (not partly or len(short) == len(answers)):
            worst = min(short, key=lambda answer: answer.correct_digits)
            raise worst.error(worst.value)
        return answers

    def _output(self, row: int) -> np.ndarray:
        # A value that cannot be told from zero is no better than zero.
        values = np.where(self.sizes[row] <= self.errors[row], 0.0, self.values[row])
        output = to_output(values, self._settings)
        if (
            values.dtype == object
            and output.dtype != object
            and np.any((abs(output) < 1e-300) & (values != 0))
        ):
            return object_array(to_output(x, self._settings) for x in values)  # Floats would lose these.
        return output

    def _message(self, name: str, best: Answer, reason: str) -> Message:
        what = name if len(self._names) == 1 else f"{name} of the finite run"
        # With digits=, those digits are the tolerance.
        if best.correct_digits > 0 and self._settings.arithmetic != "mp":
            reason = Message(reason, ", or accept that with ", Option("tolerance"))
        return Message(accuracy_error(replace(self._methods.horizon.question, name=what), best, reason))
