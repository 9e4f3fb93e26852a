"""The numbers behind an estimate, and the checks of the arguments that go with them."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

from ...arithmetic.inputs import InputNumber, has_symbols, read_number
from ...errors import InvalidModelError, Message, Option
from ...runtime.global_state import cached_property


@dataclass
class EstimateFigures:
    """What an `Estimate` holds. To derive one estimate from another, use `dataclasses.replace`.

    `variance` is the asymptotic variance, which is an `mpf` beyond the range of floats. `correlation_time`
    is in the unit of `length`, or is 0 where the run does not resolve it.
    """

    mean: float
    variance: float
    length: float
    degrees_of_freedom: float
    method: str
    warnings: tuple[str, ...] = ()
    confidence: float = 0.95
    title: str = "Estimate"
    unit: str = "time"
    correlation_time: float = 0.0

    def __post_init__(self) -> None:
        self.mean, self.length = float(self.mean), float(self.length)
        self.degrees_of_freedom = float(self.degrees_of_freedom)
        self.warnings = tuple(dict.fromkeys(self.warnings))
        self.variance = max(self.variance, 0.0)
        if self.variance == 0 or sys.float_info.min <= self.variance <= sys.float_info.max:
            self.variance = float(self.variance)

    @property
    def standard_error(self) -> float:
        return float(self.variance**0.5 / math.sqrt(self.length))

    @cached_property
    def half_width(self) -> float:
        from scipy.special import stdtrit

        return -float(stdtrit(self.degrees_of_freedom, (1 - self.confidence) / 2)) * self.standard_error

    @property
    def digits(self) -> int:
        """Enough to tell the ends of the interval apart."""
        if not 0 < self.half_width < abs(self.mean) < math.inf:
            return 6
        return min(17, max(6, 3 + int(math.log10(abs(self.mean)) - math.log10(self.half_width))))


def read_real(value: InputNumber, name: str) -> float:
    """`name` is the keyword."""
    keyword = Message(Option.bare(name))
    number = read_number(value, keyword)
    if has_symbols([number]):
        raise InvalidModelError(keyword + f" must be a number, not {value}.")
    return float(number)


def read_confidence(value: InputNumber) -> float:
    level = read_real(value, "confidence")
    if not 0 < level < 1:
        rule = f" must be a number between 0 and 1, such as 0.95, not {value}."
        raise InvalidModelError(Message(Option.bare("confidence"), rule))
    return level
