"""What dense and sparse GTH factors have in common."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ...runtime.progress import progress
from .factors import Factors

# The binary exponent that goes with a mantissa of zero.
NO_EXPONENT = -(2**60)

_TINY = np.finfo(float).tiny
_SAFE = 1e-280


class GTHFactors(Factors):
    """`A = L U`, where `L` holds the pivots and minus the rates, and `U` minus the jump probabilities.

    The reference keeps its place in both, cut off from the other states, with a pivot of one.
    """

    _reference: int
    _order: np.ndarray  # The states in order of elimination, which the arrays below follow.
    _pivots: np.ndarray
    _at_once: int  # How many vectors are solved for between two chances for Ctrl-C.
    _entering: np.ndarray  # The rates out of the reference, by state; floats only.

    def likely_state(self) -> int:
        """A state of about the largest stationary probability.

        If a pivot underflowed, this is its state or a likelier one that was eliminated before it.
        """
        failed = np.flatnonzero(~(self._pivots >= _TINY))
        if not failed.size:
            return int(np.argmax(np.nan_to_num(self.log_weights(), nan=-np.inf)))
        stop = int(failed[0])
        start = np.zeros(len(self._order))
        start[stop] = 1.0
        return int(self._order[np.argmax(np.nan_to_num(self._scaled_logs(start, stop), nan=-np.inf))])

    def log_weights(self) -> np.ndarray:
        """`log(π / π[reference])`, which is `-inf` on transient states, and nan after a failed pivot.

        The weights may have any range, but a rate that underflowed inside the factors is lost to them.
        So they only serve to choose a reference.
        """
        size = len(self._order)
        if not (self._pivots >= _TINY).all():
            return np.full(size, np.nan)
        weights = self.solve_left(self._entering)
        weights[self._reference] = 1.0
        with np.errstate(all="ignore"):
            if weights.min() * min(self._pivots.min(), 1.0) > _SAFE and weights.max() < np.inf:
                return np.log(weights)
        weights[self._order] = self._scaled_logs(self._entering[self._order], size)
        weights[self._reference] = 0.0
        return weights

    def solve(self, rhs: np.ndarray, left: bool = False) -> np.ndarray:
        rhs = np.asarray(rhs)
        size, dtype = len(self._order), self._pivots.dtype
        if len(rhs) != size:
            raise ValueError(f"The right-hand side has {len(rhs)} rows, but there are {size} states.")
        vectors = np.ascontiguousarray(rhs.reshape(size, -1).T.take(self._order, axis=1), dtype=dtype)
        zero = self._pivots[0] * 0 if self._pivots.dtype == object else 0.0
        vectors[:, self._order == self._reference] = zero
        if size > 1 and vectors.size:
            with progress("Solving", len(vectors)) as advance:
                for top in range(0, len(vectors), self._at_once):
                    rows = vectors[top : top + self._at_once]
                    self._substitute(rows, left)
                    advance(len(rows))
        result = np.empty((size, len(vectors)), dtype)
        result[self._order] = vectors.T
        result[self._reference] = zero
        return result.reshape(rhs.shape)

    def _scaled_logs(self, start: np.ndarray, stop: int) -> np.ndarray:
        mantissas, exponents = np.frexp(start)
        exponents = np.where(start == 0, NO_EXPONENT, exponents.astype(np.int64))
        with np.errstate(all="ignore"):
            self._substitute_scaled(mantissas, exponents, stop)
            return np.log(mantissas) + exponents * np.log(2.0)

    @abstractmethod
    def _substitute(self, vectors: np.ndarray, left: bool) -> None:
        """Solve in place for each row of `vectors`."""

    @abstractmethod
    def _substitute_scaled(self, mantissas: np.ndarray, exponents: np.ndarray, stop: int) -> None:
        """Solve on the left in place for the first `stop` unknowns, taking the others as given."""
