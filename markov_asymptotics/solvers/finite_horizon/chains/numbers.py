"""The numbers in which a flow is followed, and what they cost. This is no number system of its own.

Floats go through the many steps bare, as their error comes from comparing two runs, and only the results
become balls of `arithmetic`. With more digits, the steps themselves are taken in `Multiprecision`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ....arithmetic.error_free import EPSILON
from ....arithmetic.floating import FLOAT
from ....arithmetic.inputs import InputNumber

if TYPE_CHECKING:
    import flint
    from numpy.typing import ArrayLike

    from ....arithmetic.multiprecision import Multiprecision


class Floats:
    """`depth` is how many decades of a Poisson law's tail are kept, and the costs are in seconds."""

    arithmetic: Any = FLOAT
    digits, depth = 16, 320
    epsilon: float | flint.arb = EPSILON
    cost_of_entry, cost_of_product = 1.5e-9, 6e-11

    def scalar(self, value: InputNumber) -> float | flint.arb:
        return float(value)

    def matrix(self, entries: np.ndarray) -> np.ndarray | flint.arb_mat:
        return entries

    def entries(self, matrix: np.ndarray) -> np.ndarray:
        return matrix

    def middle(self, x: np.ndarray) -> np.ndarray:
        return x

    def ball(self, value: ArrayLike, error: ArrayLike) -> Any:
        return self.arithmetic.around(value, error)

    def widened(self, x: np.ndarray, error: ArrayLike) -> np.ndarray:
        """Room for the error of a method. In floats that error is below the rounding."""
        return x


class Balls(Floats):
    """To be used while the `Multiprecision` is active."""

    def __init__(self, arithmetic: Multiprecision) -> None:
        import flint

        self._flint, self.arithmetic, self.digits = flint, arithmetic, arithmetic.digits
        self.depth = self.digits + min(self.digits**2 // 40, 4000)
        self.epsilon = flint.arb(2) ** -arithmetic.bits
        effort = max(1.0, self.digits / 100) ** 1.4
        self.cost_of_entry, self.cost_of_product = 6e-7 * effort, 2e-8 * effort

    def scalar(self, value: InputNumber) -> float | flint.arb:
        return self.arithmetic.scalar(value)

    def matrix(self, entries: np.ndarray) -> flint.arb_mat:
        return self._flint.arb_mat(*entries.shape, entries.ravel().tolist())

    def entries(self, matrix: flint.arb_mat) -> np.ndarray:
        return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())

    def middle(self, x: np.ndarray) -> np.ndarray:
        return np.frompyfunc(lambda entry: self._flint.arb(entry).mid(), 1, 1)(x)

    def widened(self, x: np.ndarray, error: ArrayLike) -> np.ndarray:
        return self.ball(x, error)
