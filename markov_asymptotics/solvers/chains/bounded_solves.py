"""Solves that say how wrong they may be.

The inverse `N` of a reduced generator has no negative entry. So if the equations hold to within
`slack`, the solution is right to within `N @ slack`, which costs one more solve.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arithmetic.ball import Ball, DoubleBall
from ...arithmetic.error_free import EPSILON, TINY
from ..elimination.factors import Factors
from ..elimination.krylov import KrylovFactors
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


class _BothSides:
    def solve(self, rhs: Any) -> Any:
        return self._solve(rhs, left=False)

    def solve_left(self, rhs: Any) -> Any:
        return self._solve(rhs, left=True)

    def _solve(self, rhs: Any, left: bool) -> Any:
        raise NotImplementedError


def _apply(factors: Factors, rhs: np.ndarray, left: bool) -> np.ndarray:
    return factors.solve_left(rhs) if left else factors.solve(rhs)


class BoundedInverse(_BothSides):
    """Subtraction-free factors give each entry of `N` to a relative error that grows only with the size."""

    def __init__(self, factors: Factors, underflow: Underflow) -> None:
        self.method, self._factors, self._underflow = factors.method, factors, underflow
        # Linear, because along a band the same rounding repeats at every state.
        self._rounding = EPSILON * (4 + len(underflow.recurrent) / 4)

    def _solve(self, rhs: Ball, left: bool) -> Ball:
        x = _apply(self._factors, rhs.value, left)
        slack = rhs.error + self._rounding * abs(rhs.value) + self._underflow.slack(rhs, x)
        return Ball(x, _apply(self._factors, slack, left))


class RefinedInverse(_BothSides):
    """Residuals in doubled precision correct an approximate solve, and the last one bounds its error."""

    def __init__(
        self, factors: Factors, reference: int, residual: Residual, underflow: Underflow, corrections: int
    ) -> None:
        self.method = factors.method + (" with refinement" if corrections else "")
        self._factors, self._reference, self._corrections = factors, reference, corrections
        self._residual, self._underflow = residual, underflow

    def solve_centred(self, rhs: Ball, law: Ball) -> Ball:
        """Solve for `rhs` minus its exact mean, which the residuals find better than `law` alone can."""
        return self._solve(rhs, left=False, law=law)

    def residual(self, x: Ball, rhs: Ball) -> Ball:
        """`rhs + Q x`, for the centre of `x`."""
        residual, rounding = self._residual.of(DoubleBall(0.0) + x, rhs, left=False)
        return type(rhs)(residual, rounding + rhs.error)

    def _solve(self, rhs: Ball, left: bool, law: Ball | None = None) -> Ball:
        if rhs.ndim == 2:
            columns = rhs.zeros(rhs.shape)
            for k in range(rhs.shape[1]):
                columns[:, k] = self._solve(rhs[:, k], left, law)
            return columns
        x, wanted = DoubleBall(_apply(self._factors, rhs.value, left)), DoubleBall(0.0) + rhs
        for corrections_left in range(self._corrections, -1, -1):
            residual, rounding = self._residual.of(x, wanted, left)
            if law is None:
                residual[self._reference] = 0.0
            if not corrections_left or not np.any(abs(residual) > 1e3 * rounding + TINY):
                break
            if law is not None:
                offset = (law.value * residual).sum()
                wanted, residual = wanted - offset, residual - offset
            x = x + self._correction(residual, left)
        slack = abs(residual) + rounding + wanted.error
        if law is not None:
            slack += ((law.value + law.error) * slack).sum()
        return rhs.from_parts(x.value, x.low, self._bound(slack + self._underflow.slack(rhs, x.value), left))

    def _correction(self, residual: np.ndarray, left: bool) -> np.ndarray:
        return _apply(self._factors, residual, left)

    def _bound(self, slack: np.ndarray, left: bool) -> np.ndarray:
        return 1.01 * _apply(self._factors, slack, left)


class IterativeInverse(RefinedInverse):
    """An iteration's solves may be far off, so the bound on the error comes from a certificate."""

    _factors: KrylovFactors

    def _correction(self, residual: np.ndarray, left: bool) -> np.ndarray:
        return self._factors.correction(residual, left)

    def _bound(self, slack: np.ndarray, left: bool) -> np.ndarray:
        return self._factors.bound_left(slack) if left else self._factors.bound(slack)


class WidenedInverse(_BothSides):
    """Arb carries errors through the solves. Those of the factors are charged to the right-hand side."""

    def __init__(self, factors: Factors, arithmetic: Any, size: int) -> None:
        self.method, self._factors = factors.method, factors
        self._arithmetic, self._roundings = arithmetic, 16 * size**3

    def _solve(self, rhs: np.ndarray, left: bool) -> np.ndarray:
        widened = rhs * self._arithmetic.widen(1, self._roundings)
        return _apply(self._factors, widened, left) + self._arithmetic.scalar(0)
