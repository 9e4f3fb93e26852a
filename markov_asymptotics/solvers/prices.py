"""What work on Python objects will cost in time and memory, and the refusal of work that cannot be paid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arithmetic.given import has_symbols
from ..errors import LimitError
from ..resources import available_bytes
from .birth_death import BirthDeathStructure, log_weights
from .finite import Structure

# For one unit of a structure's cost, on short numbers.
_SECONDS_IN_ELIMINATION, _SECONDS_IN_RECURRENCE = 4.5e-7, 1.5e-7
_BYTES_OF_OBJECT = 90
_VECTORS = 12
_MOST_SECONDS = 3600.0
# Asking the system costs more than work this small.
_ALWAYS_FITS = 2**26
_SHORT_CHAIN = 2000


@dataclass(frozen=True)
class Price:
    seconds: float
    bytes: float

    @property
    def fits(self) -> bool:
        return self.bytes <= _ALWAYS_FITS or self.bytes <= available_bytes()

    def check(self, what: str, advice: str) -> None:
        """Refuse work that would exhaust the memory, or take hours."""
        if self.seconds > _MOST_SECONDS:
            raise LimitError(f"{what} would take about {self.seconds / 3600:,.1f} hours. {advice}")
        if not self.fits:
            raise LimitError(
                f"{what} would take about {self.bytes / 1e9:,.1f} GB, "
                f"and {available_bytes() / 1e9:,.1f} GB are free. {advice}"
            )


def operations(structure: Structure, digits: float, columns: int) -> float:
    """To factor and solve, counted in operations on short numbers."""
    return structure.cost * (1 + columns / 20) * max(1.0, digits / 300) ** 1.4


def in_digits(structure: Structure, digits: float, columns: int) -> Price:
    seconds = operations(structure, digits, columns) * _pace(structure) * (1 + min(digits, 300) / 700)
    return Price(seconds, _numbers_held(structure, columns) * (_BYTES_OF_OBJECT + digits / 2.4))


def in_fractions(structure: Structure, columns: int) -> Price:
    """A low guess, as only the work itself shows how long the fractions grow."""
    bits = float(structure.size)
    if isinstance(structure, BirthDeathStructure) and bits > _SHORT_CHAIN:
        bits = bits if has_symbols(structure.given()) else _bits_of_weights(structure)
    seconds = operations(structure, 0, columns) * _pace(structure) * (1 + bits / 500)
    long_numbers = structure.size * (_VECTORS / 2 + columns)
    return Price(seconds, _numbers_held(structure, columns) * _BYTES_OF_OBJECT + long_numbers * bits / 16)


def _bits_of_weights(structure: BirthDeathStructure) -> float:
    return float(np.ptp(log_weights(structure.birth, structure.death))) / math.log(2)


def _pace(structure: Structure) -> float:
    return _SECONDS_IN_RECURRENCE if isinstance(structure, BirthDeathStructure) else _SECONDS_IN_ELIMINATION


def _numbers_held(structure: Structure, columns: int) -> float:
    """Factors hold a sum of column heights, which their sum of squares, the cost, bounds."""
    size = structure.size
    factors = 0.0 if isinstance(structure, BirthDeathStructure) else math.sqrt(structure.cost * size)
    return min(factors, size**2) + size * (_VECTORS + 3 * columns)
