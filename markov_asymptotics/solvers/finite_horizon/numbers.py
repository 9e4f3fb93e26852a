"""The little that following a flow needs to know of its numbers, which are plain floats or Arb's balls."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.error_free import EPSILON
from ...arithmetic.floating import FLOAT


class Floats:
    """`depth` is how many decades of a Poisson law's tail are kept, and the costs are in seconds."""

    arithmetic: Any = FLOAT
    digits, depth = 16, 320
    epsilon: Any = EPSILON
    cost_of_entry, cost_of_product = 1.5e-9, 6e-11

    def scalar(self, value: Fraction | int) -> Any:
        return float(value)

    def matrix(self, entries: np.ndarray) -> Any:
        return entries

    def entries(self, matrix: Any) -> np.ndarray:
        return matrix

    def middle(self, x: np.ndarray) -> np.ndarray:
        return x

    def ball(self, value: Any, error: Any) -> Any:
        return Ball(np.asarray(value, dtype=float), np.asarray(error, dtype=float))

    def widened(self, x: np.ndarray, error: Any) -> np.ndarray:
        """Room for the error of a method. In floats that error is below the rounding."""
        return x

    def logarithms(self, ball: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of the sizes of a vector of balls and of their errors, to base 10."""
        return np.log10(abs(ball.value)), np.log10(ball.error)


class Balls(Floats):
    """To be used while the `Multiprecision` is active."""

    def __init__(self, arithmetic: Any) -> None:
        import flint

        self._flint, self.arithmetic, self.digits = flint, arithmetic, arithmetic.digits
        self.depth = self.digits + min(self.digits**2 // 40, 4000)
        self.epsilon = flint.arb(2) ** -arithmetic.bits
        effort = max(1.0, self.digits / 100) ** 1.4
        self.cost_of_entry, self.cost_of_product = 6e-7 * effort, 2e-8 * effort

    def scalar(self, value: Fraction | int) -> Any:
        return self.arithmetic.scalar(value)

    def matrix(self, entries: np.ndarray) -> Any:
        return self._flint.arb_mat(*entries.shape, entries.ravel().tolist())

    def entries(self, matrix: Any) -> np.ndarray:
        return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())

    def middle(self, x: np.ndarray) -> np.ndarray:
        return np.frompyfunc(lambda entry: self._flint.arb(entry).mid(), 1, 1)(x)

    def ball(self, value: Any, error: Any) -> Any:
        return np.asarray(value, dtype=object) + np.asarray(error, dtype=object) * self._flint.arb(0, 1)

    def widened(self, x: np.ndarray, error: Any) -> np.ndarray:
        return self.ball(x, error)

    def logarithms(self, ball: Any) -> tuple[np.ndarray, np.ndarray]:
        def logarithm(x: Any) -> float:
            return -math.inf if x == 0 else float(abs(x).log()) / math.log(10)

        return np.array([logarithm(x.mid()) for x in ball]), np.array([logarithm(x.rad()) for x in ball])
