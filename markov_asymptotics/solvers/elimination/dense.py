"""GTH elimination of a dense matrix (Grassmann, Taksar and Heyman, 1985), by blocks.

A front is minus the rates among some states, with one more column for minus their rates to everywhere
else. Its diagonal is never read. Each update takes a positive product from a negative entry, so
nothing cancels.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import blas
from .triangles import NO_EXPONENT, GTHFactors

_Finish = Callable[[np.ndarray, int], None]

_WIDEST = 192


def eliminate_singly(front: np.ndarray, count: int, settle: Callable[[Any], Any] | None = None) -> None:
    """Eliminate the first `count` states of a front in place, in any arithmetic."""
    for k in range(count):
        row, column = front[k, k + 1 :], front[k + 1 :, k]
        pivot = -np.add.reduce(row)
        front[k, k] = pivot = settle(pivot) if settle else pivot
        np.divide(row, front[k, k : k + 1], out=row)
        if settle:
            row[:] = [settle(entry) for entry in row]
            column[:] = [settle(entry) for entry in column]
        rest = front[k + 1 :, k + 1 :]
        rest -= column[:, None] * row


def eliminate(front: np.ndarray, count: int, finish: _Finish = eliminate_singly, narrow: int = 32) -> None:
    """Eliminate the first `count` states of a float front in place.

    `finish` does the same for fronts of at most `narrow` states; the rest of the work is in BLAS.
    """
    while count and len(front) > narrow:
        step = min(count, _WIDEST, (len(front) + 1) // 2)
        corner, right, below = front[:step, :step], front[:step, step:], front[step:, :step]
        # The corner is a front of its own once the column beside it holds the sum of all to its right.
        borrowed = right[:, 0].copy()
        right[:, 0] = right.sum(axis=1)
        eliminate(front[:step, : step + 1], step, finish, narrow)
        right[:, 0] = borrowed
        blas.solve_columns(corner, right)
        blas.solve_rows(corner, below, lower=False, transpose=False)
        front, count = front[step:, step:], count - step
        blas.subtract_product(front, below, right)
    if count:
        finish(front, count)


class DenseFactors(GTHFactors):
    """Both triangles in one copy of the matrix."""

    method = "dense GTH"

    def __init__(self, rates: np.ndarray, reference: int) -> None:
        size = len(rates)
        front = np.empty((size, size + 1))
        np.negative(rates, out=front[:, :size])
        front[:, size] = front[:, reference]
        front[:, reference] = front[reference] = 0.0
        front[reference, size] = -1.0
        with np.errstate(all="ignore"):
            eliminate(front, size)
        self._values = front[:, :size]
        self._rates = rates
        self._reference = reference
        self._order = np.arange(size)
        self._pivots = front.diagonal().copy()
        self._entering = rates[reference].astype(float)

    def _substitute(self, vectors: np.ndarray, left: bool) -> None:
        for lower in (not left, left):
            blas.solve_rows(self._values, vectors, lower=lower, transpose=not left)

    def _substitute_scaled(self, mantissas: np.ndarray, exponents: np.ndarray, stop: int) -> None:
        def gather(k: int, known: slice, pivot: float) -> None:
            terms = -self._values[known, k] * mantissas[known]
            top = exponents[known].max(where=terms != 0, initial=exponents[k])
            shifts = np.clip(exponents[known] - top, -2200, 0).astype(np.int32)
            total = np.ldexp(terms, shifts).sum() + np.ldexp(mantissas[k], max(exponents[k] - top, -2200))
            (above, up), (below, down) = np.frexp(total), np.frexp(pivot)
            mantissas[k] = above / below
            exponents[k] = top + up - down if total else NO_EXPONENT

        for k in range(stop):
            gather(k, slice(k), 1.0)
        for k in reversed(range(stop)):
            gather(k, slice(k + 1, None), self._pivots[k])
