"""What work on Python objects will cost in time and memory, and the refusal of work that cannot be paid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

from ..errors import LimitError, Message, Option
from ..runtime.resources import SECONDS, available_bytes, most_seconds

FLOATS_INSTEAD = Message(
    "Give numbers and pass ",
    Option("arithmetic", "float"),
    ", with ",
    Option("tolerance"),
    " for the accuracy you need.",
)

# For one unit of a structure's cost, on short numbers.
_SECONDS_IN_ELIMINATION, _SECONDS_IN_RECURRENCE = 4.5e-7, 1.5e-7
_BYTES_OF_OBJECT = 90
_VECTORS = 12
# For one quantity. Work in digits is predicted well, but fractions and formulas can grow without bound.
_MOST_SECONDS, MOST_EXACT_SECONDS = 3600.0, 60.0
# To read the rates of one state into an exact field, and solve for it.
_EXACT_SECONDS_A_STATE = 2e-5
# Asking the system costs more than work this small.
_ALWAYS_FITS = 2**26


class Work(Protocol):
    """What a finite chain tells of the work that it takes."""

    size: int
    has_factors: bool

    @property
    def cost(self) -> float:
        """About how many operations on Python objects it takes to factor and solve."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    bytes: float

    @property
    def fits(self) -> bool:
        return self.bytes <= _ALWAYS_FITS or self.bytes <= available_bytes()

    def check(
        self, what: str, advice: str, usual_seconds: float = _MOST_SECONDS, about: str = "about"
    ) -> None:
        """Refuse work that would exhaust the memory, or take too long."""
        if not self.fits:
            raise LimitError(
                f"{what} would take {about} {math.ceil(self.bytes / 1e8) / 10:,.1f} GB, "
                f"and {available_bytes() // 1e8 / 10:,.1f} GB are free. " + advice
            )
        if self.seconds and self.seconds > (allowed := most_seconds(usual_seconds)):
            raise too_long(f"{what} would take about {_duration(self.seconds)}", allowed, advice)


def too_long(finding: str, allowed: float, advice: str) -> LimitError:
    return LimitError(
        Message(
            f"{finding}. ",
            advice,
            f" To wait longer than {_duration(allowed)}, "
            f"set the environment variable {SECONDS} to a number of seconds.",
        )
    )


def _duration(seconds: float) -> str:
    if seconds > 7200:
        return f"{seconds / 3600:,.0f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds > 120 else f"{seconds:.3g} seconds"


def operations(structure: Work, digits: float, columns: int) -> float:
    """To factor and solve, counted in operations on short numbers."""
    return structure.cost * (1 + columns / 20) * max(1.0, digits / 300) ** 1.4


def in_digits(structure: Work, digits: float, columns: int) -> Cost:
    pace = _SECONDS_IN_ELIMINATION if structure.has_factors else _SECONDS_IN_RECURRENCE
    seconds = operations(structure, digits, columns) * pace * (1 + min(digits, 300) / 700)
    return Cost(seconds, _numbers_held(structure, columns) * (_BYTES_OF_OBJECT + digits / 2.4))


def in_fractions(structure: Work, columns: int) -> Cost:
    """If all numbers stay short. A `Meter` follows their growth."""
    seconds = structure.size * (1 + columns / 2) * _EXACT_SECONDS_A_STATE
    return Cost(seconds, structure.size * (_VECTORS + 3 * columns) * _BYTES_OF_OBJECT)


def _numbers_held(structure: Work, columns: int) -> float:
    """Factors hold a sum of column heights, which their sum of squares, the cost, bounds."""
    size = structure.size
    factors = math.sqrt(structure.cost * size) if structure.has_factors else 0.0
    return min(factors, size**2) + size * (_VECTORS + 3 * columns)
