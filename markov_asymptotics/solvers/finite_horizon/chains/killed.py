"""The resolvent `(I - γQ)⁻¹`, which belongs to the chain killed at rate `1/γ`, in floats.

Each small entry of a solution keeps its digits, however stiff the chain is.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ....arithmetic.ball import DoubleBall
from ...chains.residual import Residual
from ...cost_model import Cost
from ...elimination.bicgstab import Sweeps
from ...elimination.factors import SparseRates
from ...elimination.gth import Elimination
from .flow import Triplets

_MOST_OPERATIONS = 1e11
# An iterated solution is exact for a right-hand side that is off by this share of the entries near it.
_BACKWARD_ERROR = 1e-13
# What one round of iteration leaves of a residual.
_REDUCTION = 1e-7
# Smaller shares of the largest entry are not resolved, so that their squares stay in range.
_TINY = 1e-140
_MOST_ROUNDS, _MOST_ITERATIONS = 40, 1000
# The work of a round besides its iterations.
_ITERATIONS_OF_OVERHEAD = 8
_SECONDS_PER_ENTRY, _SECONDS_PER_STATE = 2e-9, 2e-8

Solve = Callable[..., np.ndarray]


class StalledError(ArithmeticError):
    """An iteration did not converge within its budget."""


class Eliminated:
    """Factors a chain with one more state, to which every other leads at the same rate."""

    def __init__(self, rates: Triplets) -> None:
        self._rates, self._size = rates, rates.size
        in_line = rates.size > 2 and abs(rates.rows - rates.columns).max(initial=0) == 1
        self._elimination = None if in_line else Elimination(self._killed(1.0))
        self.affordable = self._elimination is None or (
            self._elimination.operations <= _MOST_OPERATIONS
            and Cost(0, 16.0 * self._elimination.entries).fits  # Two resolvents are held at once.
        )

    def resolvent(self, shift: float) -> Solve:
        if self._elimination is None:
            return self._tridiagonal(shift)
        factors = self._elimination.factor(self._killed(1 / shift), self._size)

        def solve(x: np.ndarray, left: bool = False) -> np.ndarray:
            return factors.solve(np.append(x / shift, 0.0), left)[:-1]

        return solve

    def _tridiagonal(self, shift: float) -> Solve:
        """LAPACK substitutes in pivots that were found without subtraction."""
        from scipy.linalg.lapack import dgttrs

        up, down = (shift * self._rates.scipy.diagonal(k) for k in (1, -1))
        exits = [1.0]
        for rise, fall in zip(up.tolist(), down.tolist(), strict=True):
            exits.append(1 + fall * (exits[-1] / (exits[-1] + rise)))
        pivots = exits + np.append(up, 0)
        unswapped = np.zeros(self._size - 2), np.arange(1, self._size + 1, dtype=np.int32)
        factors = (-down / pivots[:-1], pivots, -up, *unswapped)
        return lambda x, left=False: dgttrs(*factors, x, trans="T" if left else "N")[0]

    def _killed(self, rate: float) -> np.ndarray | SparseRates:
        n, rates = self._size, self._rates
        exits = Triplets(n + 1, np.arange(n), np.full(n, n), np.full(n, rate))
        whole = Triplets.joined(n + 1, (rates, 0, 0), (exits, 0, 0))
        if len(rates.data) > 0.03 * n**2:
            return whole.scipy.toarray()
        return SparseRates.from_entries(n + 1, whole.rows, whole.columns, whole.data)


class Iterated:
    """Refines by BiCGSTAB, for chains too wide to factor. Each resolvent may take `budget` seconds."""

    def __init__(self, rates: Triplets, budget: float) -> None:
        self._entries = rates
        self._rates = SparseRates.from_entries(rates.size, rates.rows, rates.columns, rates.data)
        self._residual = Residual(self._rates)
        self._iterations = int(
            budget / (_SECONDS_PER_ENTRY * len(rates.data) + _SECONDS_PER_STATE * rates.size)
        )
        self.affordable = self._iterations >= _MOST_ITERATIONS

    def resolvent(self, shift: float) -> Solve:
        outflow, iterations_left = self._entries.row_sums() + 1 / shift, self._iterations

        @cache
        def sweeps(left: bool) -> Sweeps:
            return Sweeps(self._rates, outflow, reference=-1, transposed=left)

        def solve(x: np.ndarray, left: bool = False) -> np.ndarray:
            nonlocal iterations_left
            moves = self._entries.transposed if left else self._entries
            random, y = np.random.default_rng(0), DoubleBall(np.zeros(len(x)))
            residual, floor = x / shift, 1.0
            for _ in range(_MOST_ROUNDS):
                sizes = abs(x) + abs(y.value) + moves @ abs(y.value) / outflow
                largest = sizes.max()
                if np.all(shift * abs(residual) <= _BACKWARD_ERROR * (sizes + _TINY * largest)):
                    return y.value
                # Each round is weighted by the entries that the last one resolved, and reaches smaller ones.
                scales = sizes / largest + floor
                step, used = _correction(sweeps(left), residual / outflow / largest, scales, random)
                iterations_left -= used + _ITERATIONS_OF_OVERHEAD
                if iterations_left < 0 or not np.isfinite(step).all():
                    break
                y, floor = y + largest * step, max(floor * _REDUCTION, _TINY)
                residual = self._residual.of(y, (x - y) / shift, left)[0]
            raise StalledError

        return solve


def _correction(
    sweeps: Sweeps, residual: np.ndarray, scales: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """The best iterate of one run of BiCGSTAB, and the iterations that it took."""
    residual = sweeps.forward(residual)
    size = abs(residual / scales).max()
    best, least, used = residual / size, np.inf, 0
    iterates = sweeps.iterates(best, random.random(len(best)) / scales, scales**-2)
    for used, (x, norm) in enumerate(iterates, 1):
        if norm < least:
            best, least = x.copy(), norm
        if norm <= _REDUCTION or used >= _MOST_ITERATIONS:
            break
    return size * sweeps.backward(best), used
