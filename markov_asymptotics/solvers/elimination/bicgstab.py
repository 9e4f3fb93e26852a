"""BiCGSTAB (van der Vorst, 1992) on `I - L - U`, preconditioned by symmetric Gauss-Seidel.

The preconditioner is made of the triangles themselves, so a preconditioned product costs no more than a
plain one (Eisenstat, 1981).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...runtime.kernels import Kernel, subroutine
from .factors import SparseRates

_Triangle = tuple[np.ndarray, np.ndarray, np.ndarray]


class Sweeps:
    """The rates, or their transpose, without the reference and with each row divided by its outflow."""

    def __init__(self, rates: SparseRates, outflow: np.ndarray, reference: int, transposed: bool) -> None:
        size = rates.size
        self._steps = 2 * size + len(rates.data)
        # Unsigned indices spare compiled loops the test for a negative one.
        starts = np.zeros(2 * size + 1, np.uint32 if len(rates.data) < 2**32 else np.uint64)
        columns, data = np.empty(len(rates.data), np.uint32), np.empty(len(rates.data))
        given = rates.indptr, rates.indices, rates.data
        _split(*given, outflow, reference, transposed, starts, columns, data, steps=2 * self._steps)
        self._lower, self._upper = (starts[: size + 1], columns, data), (starts[size:], columns, data)

    def forward(self, x: np.ndarray) -> np.ndarray:
        """`inv(I - L) x`, in place."""
        _substitute(self._lower, x, 0, len(x), 1, steps=self._steps)
        return x

    def backward(self, x: np.ndarray) -> np.ndarray:
        """`inv(I - U) x`, in place."""
        _substitute(self._upper, x, len(x) - 1, -1, -1, steps=self._steps)
        return x

    def iterates(
        self, residual: np.ndarray, shadow: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Until a breakdown, each iterate, which the next overwrites, and the norm of its residual."""
        work = np.zeros((6, len(residual)))
        work[1] = residual
        state = (shadow * residual).sum(), 0.0, 0.0
        while abs(state[0]) > 0:
            state, norm = _step(
                self._lower, self._upper, shadow, weights, work, state, steps=40 * self._steps
            )
            if not np.isfinite(norm):
                return
            yield work[0], norm


@Kernel
def _split(
    indptr: np.ndarray,
    indices: np.ndarray,
    rates: np.ndarray,
    outflow: np.ndarray,
    reference: int,
    transposed: bool,
    starts: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
) -> None:
    """The rows of `L`, then those of `U`. Each ends nearest the diagonal, where a sweep has to wait."""
    size = len(outflow)
    free = np.zeros(2 * size, np.int64)
    for filling in (False, True):
        for source in range(size):
            for k in range(indptr[source], indptr[source + 1]):
                target = int(indices[k])
                if source == reference or target == reference:
                    continue
                row, column = (target, source) if transposed else (source, target)
                line = row if column < row else size + row
                if filling:
                    place = free[line]
                    columns[place], data[place] = column, rates[k] / outflow[row]
                free[line] += -1 if filling and column > row else 1
        if not filling:
            total = 0
            for line in range(2 * size):
                count = free[line]
                free[line] = total if line < size else total + count - 1
                total += count
                starts[line + 1] = total


@subroutine
def _add_row(total: float, triangle: _Triangle, i: int, x: np.ndarray) -> float:
    indptr, indices, data = triangle
    for k in range(indptr[i], indptr[i + 1]):
        total += data[k] * x[indices[k]]
    return total


@Kernel
def _substitute(triangle: _Triangle, x: np.ndarray, first: int, stop: int, step: int) -> None:
    for i in range(first, stop, step):
        x[i] = _add_row(x[i], triangle, i, x)


@Kernel
def _step(
    lower: _Triangle,
    upper: _Triangle,
    shadow: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    state: tuple[float, float, float],
) -> tuple[tuple[float, float, float], float]:
    """One iteration in place. Vectors are updated within the sweeps, which saves passes through memory."""
    x, r, p, v, t, s = work[0], work[1], work[2], work[3], work[4], work[5]
    rho, beta, omega = state
    size = len(x)
    for i in range(size - 1, -1, -1):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
        v[i] = _add_row(p[i], upper, i, v)
    sigma = 0.0
    for i in range(size):
        s[i] = _add_row(p[i] - v[i], lower, i, s)
        v[i] += s[i]
        sigma += shadow[i] * v[i]
    alpha = rho / sigma
    for i in range(size - 1, -1, -1):
        r[i] -= alpha * v[i]
        t[i] = _add_row(r[i], upper, i, t)
    tt = tr = rr = 0.0
    for i in range(size):
        s[i] = _add_row(r[i] - t[i], lower, i, s)
        t[i] += s[i]
        tt += weights[i] * t[i] * t[i]
        tr += weights[i] * t[i] * r[i]
        rr += weights[i] * r[i] * r[i]
    omega = tr / tt if tt > 0 else 0.0
    # Cyclic flows make omega small, which would ruin the next coefficients.
    if tt > 0 and abs(tr) < 0.7 * np.sqrt(tt) * np.sqrt(rr):
        omega = np.copysign(0.7 * np.sqrt(rr / tt), tr)
    next_rho = square = 0.0
    for i in range(size):
        x[i] += alpha * p[i] + omega * r[i]
        r[i] -= omega * t[i]
        next_rho += shadow[i] * r[i]
        square += weights[i] * r[i] * r[i]
    return (next_rho, next_rho / rho * alpha / omega, omega), np.sqrt(square)
