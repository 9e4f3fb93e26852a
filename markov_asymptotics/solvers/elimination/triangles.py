"""What dense and sparse GTH factors have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

# The binary exponent that goes with a mantissa of zero.
NO_EXPONENT = -(2**60)

_TINY = np.finfo(float).tiny
_SAFE = 1e-280


class GTHFactors(ABC):
    """`A = L U`, where `L` holds the pivots and minus the rates, and `U` minus the jump probabilities.

    The reference keeps its place in both, cut off from the other states, with a pivot of one.
    """

    method: str
    _reference: int
    _order: np.ndarray  # The states in order of elimination, which the arrays below follow.
    _pivots: np.ndarray
    _values: np.ndarray  # Every entry of both factors.
    _rates: np.ndarray  # Every rate as given.
    _entering: np.ndarray  # The rates out of the reference, by state; floats only.

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """`x` with `A x = rhs`."""
        return self._solve(rhs, left=False)

    def solve_left(self, rhs: np.ndarray) -> np.ndarray:
        """`x` with `A.T x = rhs`."""
        return self._solve(rhs, left=True)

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

        The weights may have any range, but a rate that underflowed inside the factors is lost to them:
        see `may_have_underflowed`.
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

    def may_have_underflowed(self, log_weights: np.ndarray) -> bool:
        """Whether underflow inside the factors could have spoilt these results of `log_weights`."""
        if np.isnan(log_weights).any():
            return True
        # An underflow loses a flow of about `_TINY` times its source's weight, or times its whole flow.
        logs, pivots = log_weights[self._order], np.log(self._pivots)
        highs, lows = logs + np.maximum(pivots, 0.0), logs + pivots
        if np.isfinite(logs).all() and self._spread(highs, lows) < -np.log(_SAFE):
            return False
        # Otherwise no product of two entries, nor its quotient by a pivot, may come near underflow.
        least = -float(self._values.max(where=self._values < 0, initial=-1.0))
        least_rate = float(self._rates.min(where=self._rates > 0, initial=1.0))
        return not min(least * least, least_rate) > 1e-300 * float(self._pivots.max())

    def _spread(self, highs: np.ndarray, lows: np.ndarray) -> float:
        """A bound on `highs[i] - lows[j]` over the places `i, j` of the factors' entries."""
        return float(highs.max() - lows.min())

    def _solve(self, rhs: np.ndarray, left: bool) -> np.ndarray:
        rhs = np.asarray(rhs)
        size, dtype = len(self._order), self._pivots.dtype
        if len(rhs) != size:
            raise ValueError(f"The right-hand side has {len(rhs)} rows, but there are {size} states.")
        vectors = np.ascontiguousarray(rhs.reshape(size, -1).T.take(self._order, axis=1), dtype=dtype)
        zero = self._pivots[0] * 0 if self._pivots.dtype == object else 0.0
        vectors[:, self._order == self._reference] = zero
        if size > 1 and vectors.size:
            self._substitute(vectors, left)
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
