"""Solves that say how wrong they may be.

The inverse `N` of a reduced generator has no negative entry. So if the equations hold to within
`slack`, the solution is right to within `N @ slack`, which costs one more solve.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...arithmetic.ball import Ball, DoubleBall
from ...arithmetic.error_free import EPSILON, TINY
from ...arithmetic.system import Vector
from ..elimination.factors import Factors
from .residual import Residual


@dataclass(frozen=True, eq=False)
class Underflow:
    """The slack that covers entries of the factors, or of the solution, lost to underflow."""

    largest_rate: float
    recurrent: np.ndarray

    def slack(self, rhs: Ball, x: np.ndarray) -> np.ndarray:
        # A class on which the right-hand side is exactly zero has nothing to lose.
        live = (rhs.value != 0) | (rhs.error != 0)
        recurrent = self.recurrent.reshape(-1, *[1] * (x.ndim - 1))
        affected = np.where(recurrent, (live & recurrent).any(axis=0), (live & ~recurrent).any(axis=0))
        return affected * (TINY * self.largest_rate * (1 + abs(x).max(axis=0)))


class Inverse(Protocol):
    """`Factors` for the vectors of one arithmetic."""

    method: str

    def solve(self, rhs: Any, left: bool = False) -> Vector: ...


class BoundedInverse:
    """Subtraction-free factors give each entry of `N` to a relative error that grows only with the size."""

    def __init__(self, factors: Factors, underflow: Underflow) -> None:
        self.method, self._factors, self._underflow = factors.method, factors, underflow
        # Linear, because along a band the same rounding repeats at every state.
        self._rounding = EPSILON * (4 + len(underflow.recurrent) / 4)

    def solve(self, rhs: Ball, left: bool = False) -> Ball:
        x = self._factors.solve(rhs.value, left)
        slack = rhs.error + self._rounding * abs(rhs.value) + self._underflow.slack(rhs, x)
        return Ball(x, self._factors.solve(slack, left))


class RefinedInverse:
    """Residuals in doubled precision correct an approximate solve, and the last one bounds its error."""

    def __init__(
        self, factors: Factors, reference: int, residual: Residual, underflow: Underflow, corrections: int
    ) -> None:
        self.method = factors.method + (" with refinement" if corrections else "")
        self._factors, self._reference, self._corrections = factors, reference, corrections
        self._residual, self._underflow = residual, underflow

    def residual(self, x: Ball, rhs: Ball) -> Ball:
        """`rhs + Q x`, for the centre of `x`."""
        residual, rounding = self._residual.of(DoubleBall(0.0) + x, rhs, left=False)
        return type(rhs)(residual, rounding + rhs.error)

    def solve(self, rhs: Ball, left: bool = False, law: Ball | None = None) -> Ball:
        """With a `law`, for `rhs` minus its exact mean, which the residuals find better than the law can."""
        if rhs.ndim == 2:
            columns = rhs.zeros(rhs.shape)
            for k in range(rhs.shape[1]):
                columns[:, k] = self.solve(rhs[:, k], left, law)
            return columns
        x, wanted = DoubleBall(self._factors.solve(rhs.value, left)), DoubleBall(0.0) + rhs
        for corrections_left in range(self._corrections, -1, -1):
            residual, rounding = self._residual.of(x, wanted, left)
            if law is None:
                residual[self._reference] = 0.0
            if not corrections_left or not np.any(abs(residual) > 1e3 * rounding + TINY):
                break
            if law is not None:
                offset = (law.value * residual).sum()
                wanted, residual = wanted - offset, residual - offset
            x = x + self._factors.correction(residual, left)
        slack = abs(residual) + rounding + wanted.error
        if law is not None:
            slack += ((law.value + law.error) * slack).sum()
        error = self._factors.bound(slack + self._underflow.slack(rhs, x.value), left)
        return rhs.from_parts(x.value, x.low, error)


class WidenedInverse:
    """Arb carries errors through the solves. Those of the factors are charged to the right-hand side."""

    def __init__(self, factors: Factors, arithmetic: Any, size: int) -> None:
        self.method, self._factors = factors.method, factors
        self._arithmetic, self._roundings = arithmetic, 16 * size**3

    def solve(self, rhs: np.ndarray, left: bool = False) -> np.ndarray:
        widened = rhs * self._arithmetic.widen(1, self._roundings)
        return self._factors.solve(widened, left) + self._arithmetic.scalar(0)
