"""The three arithmetics as plain NumPy arrays, so that each formula is written once.

These stand apart from `arithmetic/` on purpose. The classical formulas are an independent check on the
solvers, and must show what rounding does to them. So they use bare floats, mpmath in place of Arb, and
textbook elimination with pivoting. Only the exact field is shared.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable

import numpy as np

from ..arithmetic.inputs import InputNumber, approximately, map_entries, object_array
from ..arithmetic.outputs import mpmath_context, to_context
from ..arithmetic.settings import Settings
from ..errors import LimitError

_JITTER = 1000  # In units of the last place: enough to change every rounding that follows.


class Numbers:
    """Numbers that are Python objects. Subclasses say which."""

    epsilon: float = 0
    jittered = False
    most_work = 3e7

    def array(self, given: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def zeros(self, *shape: int) -> np.ndarray:
        return np.full(shape, self.array(np.zeros(1))[0])

    def identity(self, size: int) -> np.ndarray:
        return self.zeros(size, size) + np.eye(size, dtype=int)

    def tidy(self, values: np.ndarray) -> np.ndarray:
        return values

    def afford(self, size: int, power: int) -> None:
        if size**power > self.most_work:
            raise LimitError(
                f"This formula takes about n^{power} operations, which is too many for {size:,} states. "
                "Use the process's own methods, such as time_average."
            )

    def solve(self, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        """By Gauss-Jordan elimination."""
        size = len(matrix)
        rows = np.column_stack([matrix, right])
        for k in range(size):
            pivot = k + self._pivot(rows[k:, k])
            rows[[k, pivot]] = rows[[pivot, k]]
            rows[k, k:] = self.tidy(rows[k, k:] / rows[k, k])
            for i in range(size):
                if i != k and rows[i, k]:
                    rows[i, k:] = self.tidy(rows[i, k:] - rows[k, k:] * rows[i, k])
        return rows[:, size:].reshape(right.shape)

    def inverse(self, matrix: np.ndarray) -> np.ndarray:
        return self.solve(matrix, self.identity(len(matrix)))

    def eigen(self, symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues in rising order, and orthonormal eigenvectors as columns."""
        raise NotImplementedError

    def _pivot(self, column: np.ndarray) -> int:
        return int(np.argmax(abs(column)))


class ExactNumbers(Numbers):
    """Rationals, or rational functions of whatever else is among the input numbers."""

    def __init__(self, given: Iterable[InputNumber]) -> None:
        from ..arithmetic.exact import Exact

        self.field = Exact.covering(given)

    def array(self, given: np.ndarray) -> np.ndarray:
        return self.field.array(given)

    def tidy(self, values: np.ndarray) -> np.ndarray:
        if not self.field.symbolic:
            return values
        return map_entries(lambda value: value.cancelled(), values)

    def _pivot(self, column: np.ndarray) -> int:
        return next(i for i, value in enumerate(column) if value)


class RoundedNumbers(Numbers):
    """With a seed, every number is read a little wrong, to see how much rounding matters."""

    def __init__(self, seed: int | None) -> None:
        self.jittered = seed is not None
        self._random = np.random.default_rng(seed or 0)

    def _jitter(self, values: np.ndarray) -> np.ndarray:
        if not self.jittered:
            return values
        return values + values * self._random.uniform(-_JITTER, _JITTER, values.shape) * self.epsilon


class MpNumbers(RoundedNumbers):
    def __init__(
        self, digits: int, settings: Settings, seed: int | None = None, most_work: float = Numbers.most_work
    ) -> None:
        super().__init__(seed)
        self.most_work = most_work
        self._context, self._settings = mpmath_context(digits), settings
        self.epsilon = +self._context.eps

    def array(self, given: np.ndarray) -> np.ndarray:
        return self._jitter(map_entries(lambda x: to_context(self._context, x, self._settings), given))

    def eigen(self, symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = self._context.eigsy(self._context.matrix(symmetric.tolist()))
        return object_array(values), np.array(vectors.tolist(), dtype=object)


class FloatNumbers(RoundedNumbers):
    epsilon = sys.float_info.epsilon
    most_work = 3e10

    def array(self, given: np.ndarray) -> np.ndarray:
        return self._jitter(np.array(approximately(given), dtype=float))

    def solve(self, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.linalg.solve(matrix, right)

    def eigen(self, symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(symmetric)
