"""The cost of exact work, which only the work itself can show.

The same 100,000 states may give fractions of three digits or of 100,000. So each loop that makes exact
numbers reports them to a meter, which predicts the cost of the rest of the loop from its
beginning.
"""

from __future__ import annotations

import functools
import operator
from time import monotonic, process_time
from typing import Any

import numpy as np

from ..arithmetic import vectors
from ..arithmetic.system import Arithmetic, Number, Vector
from .cost_model import FLOATS_INSTEAD, MOST_EXACT_SECONDS, Cost

# A question keeps several vectors of numbers as long as those of one loop.
_VECTORS = 4
# Less work says too little about the pace.
_SECONDS_TO_JUDGE = 1.0


class Meter:
    """For a loop of so many `steps`, after which `kept` numbers remain. It ignores rounded numbers.

    The whole question is taken to cost as much as so many `loops`.
    """

    def __init__(self, steps: float, kept: float, loops: int = 4) -> None:
        self._loops = loops
        self._left, self._kept, self._checked_bytes = steps, kept, 0.0
        self._left_before, self._clock, self._processor = steps, monotonic(), process_time()

    def __call__(self, made: object, steps: float = 1) -> None:
        if not (length := bytes_of(made)):
            return
        if length > self._checked_bytes:
            self._checked_bytes = 1.25 * length
            check_exact(0, _VECTORS * self._kept * length)
        self._left -= steps
        if (waited := monotonic() - self._clock) > _SECONDS_TO_JUDGE and self._left < self._left_before:
            worked = min(waited, process_time() - self._processor)  # Other programs must not count.
            if worked > _SECONDS_TO_JUDGE:
                check_exact(self._loops * self._left * worked / (self._left_before - self._left), 0)
                self._left_before, self._clock, self._processor = self._left, monotonic(), process_time()


def dot(arithmetic: Arithmetic, *factors: Vector) -> Number:
    """As `vectors.dot`. An exact sum soon enters every entry of a vector, and its cost is predicted so."""
    if arithmetic.name != "exact":
        return vectors.dot(*factors)
    rows = np.broadcast_arrays(*map(np.asarray, factors))
    meter, total = Meter(len(rows[0]), rows[0].size), arithmetic.scalar(0)
    for row in zip(*rows, strict=True):
        total = total + functools.reduce(operator.mul, row)
        meter(total[0] if isinstance(total, np.ndarray) else total)
    return total


def recur(arithmetic: Arithmetic, out: Vector, previous: Any, *terms: Vector) -> None:
    """As `vectors.recur`."""
    if arithmetic.name != "exact":
        return vectors.recur(out, previous, *terms)
    meter = Meter(len(out), len(out))
    for j, (multiply, add, divide) in enumerate(zip(*map(np.asarray, terms), strict=True)):
        out[j] = previous = (multiply * previous + add) / divide
        meter(previous)


def check_exact(seconds: float, size: float) -> None:
    """For a cost that may yet rise."""
    Cost(seconds, size).check("Exact arithmetic", FLOATS_INSTEAD, MOST_EXACT_SECONDS, about="at least")


def bytes_of(number: Any) -> float:
    """About what a fraction or a formula takes. It is 0 for numbers that cannot grow."""
    if hasattr(number, "height_bits"):  # FLINT's integers and fractions.
        return 16 + (number.numerator.bit_length() + number.denominator.bit_length()) / 8
    if hasattr(number, "powers"):
        return bytes_of(number.polynomial) + 40 * len(number.powers)
    if hasattr(number, "monoms"):
        return 16 + (len(number) and len(number) * bytes_of(number.coefficient(len(number) // 2)))
    return 0
