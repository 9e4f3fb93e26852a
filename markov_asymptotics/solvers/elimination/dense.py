"""GTH elimination of a dense matrix (Grassmann, Taksar and Heyman, 1985), by blocks.

A front is minus the rates among some states, with one more column for minus their rates to everywhere
else. Its diagonal is never read. Each update takes a positive product from a negative entry, so
nothing cancels.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from ...runtime.kernels import Kernel, can_compile, subroutine
from ...runtime.progress import progress
from ...runtime.threads import run_together
from . import blas
from .factors import SMALL, Settle
from .substitution import unsigned
from .triangles import NO_EXPONENT, GTHFactors

_WIDEST = 192

# The compiled loops take corners up to this size, which spares BLAS many small calls.
_NARROW = 128

# The most multiply-adds in one call to BLAS, which Ctrl-C cannot enter.
_AT_ONCE = 4_000_000_000

# Threads share a front in strips of at most this many rows or columns.
_STRIP = 512


def eliminate_singly(front: np.ndarray, count: int, settle: Settle = None) -> None:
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


def eliminate(
    front: np.ndarray,
    count: int,
    compiled: bool,
    advance: Callable[[float], None] = lambda amount: None,
    threaded: bool = False,
) -> None:
    """Eliminate the first `count` states of a float front in place, nearly all of it in BLAS.

    `advance` is told of the multiply-adds as they are done. If `threaded`, BLAS should not be.
    """
    while count and len(front) > (_NARROW if compiled else 32):
        step = min(count, _WIDEST, (len(front) + 1) // 2)
        corner, right, below = front[:step, :step], front[:step, step:], front[step:, :step]
        # The corner is a front of its own once the column beside it holds the sum of all to its right.
        borrowed = right[:, 0].copy()
        right[:, 0] = right.sum(axis=1)
        eliminate(front[:step, : step + 1], step, compiled)
        right[:, 0] = borrowed
        front, count = front[step:, step:], count - step
        _update(corner, right, below, front, advance, threaded)
        advance(step * step * (len(front) + step / 3))
    if count and compiled:
        block = front.flatten()
        _eliminate_kernel(block, len(front), count, steps=count * front.size)
        front[:] = block.reshape(front.shape)
    elif count:
        eliminate_singly(front, count)
    advance((len(front) ** 3 - (len(front) - count) ** 3) / 3)


def _update(
    corner: np.ndarray,
    right: np.ndarray,
    below: np.ndarray,
    rest: np.ndarray,
    advance: Callable[[float], None],
    threaded: bool,
) -> None:
    """Apply an eliminated corner to the other three blocks. The strips are the same on any machine."""

    def solve(columns: slice, checkpoint: Callable[[], None]) -> None:
        _solve_right(corner, right[:, columns])

    def subtract(rows: slice, checkpoint: Callable[[], None]) -> None:
        checkpoint()
        _solve_below(corner, below[rows])
        blas.subtract_product(rest[rows], below[rows], right)
        advance(below[rows].size * len(rest))

    strips = 2 * -(-len(rest) // (2 * _STRIP)) if len(rest) > _STRIP else 1
    for work, length in (solve, len(rest) + 1), (subtract, len(rest)):
        ends = [length * k // strips for k in range(strips + 1)]
        run_together(work, [slice(*pair) for pair in itertools.pairwise(ends)], threaded)


def _solve_right(corner: np.ndarray, right: np.ndarray) -> None:
    """By halves, since BLAS multiplies faster than it solves."""
    if len(corner) <= 48 or right.shape[1] < 256:
        blas.solve_columns(corner, right)
        return
    half = len(corner) // 2
    _solve_right(corner[:half, :half], right[:half])
    blas.subtract_product(right[half:], corner[half:, :half], right[:half])
    _solve_right(corner[half:, half:], right[half:])


def _solve_below(corner: np.ndarray, below: np.ndarray) -> None:
    if len(corner) <= 48 or len(below) < 256:
        blas.solve_rows(corner, below, lower=False, transpose=False)
        return
    half = len(corner) // 2
    _solve_below(corner[:half, :half], below[:, :half])
    blas.subtract_product(below[:, half:], below[:, :half], corner[:half, half:])
    _solve_below(corner[half:, half:], below[:, half:])


def cut_off(front: np.ndarray, reference: int) -> None:
    """Make the rates to the reference the last column, and leave the reference alone with a pivot of one."""
    front[:, -1] = front[:, reference]
    front[:, reference] = front[reference] = 0.0
    front[reference, -1] = -1.0


class DenseFactors(GTHFactors):
    """Both triangles in one copy of the matrix."""

    method = "dense GTH"

    def __init__(self, rates: np.ndarray, reference: int) -> None:
        size = len(rates)
        front = np.empty((size, size + 1))
        large, halves = size > SMALL, (slice(size // 2), slice(size // 2, None))
        run_together(lambda rows, _: np.negative(rates[rows], out=front[rows, :size]), halves, large)
        cut_off(front, reference)
        with (
            np.errstate(all="ignore"),
            blas.single_threaded() if large else contextlib.nullcontext(),
            progress("Factoring", size**3 / 3) as advance,
        ):
            eliminate(front, size, large and can_compile(), advance, threaded=large)
        self._keep(front, np.arange(size), rates, reference)

    def _keep(self, front: np.ndarray, order: np.ndarray, rates: np.ndarray, reference: int) -> None:
        self._values, self._pivots = front[:, :-1], front.diagonal().copy()
        self._order, self._reference, self._entering = order, reference, rates[reference].astype(float)
        self._at_once = max(64, _AT_ONCE // self._values.size)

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


@subroutine
def eliminate_small(work: np.ndarray, size: int, count: int) -> None:
    """`eliminate_singly` for a flat float front, as loops that apply four pivots in one pass of a row."""
    stride = size + 1
    for i in range(size):
        row = i * stride
        earlier = i if i < count else count
        fours = earlier - earlier % 4
        for k in range(0, fours, 4):
            at, p = row + k, k * stride + k
            q, r, t = p + stride, p + 2 * stride, p + 3 * stride
            a = work[at]
            b = work[at + 1] - a * work[p + 1]
            c = work[at + 2] - a * work[p + 2] - b * work[q + 2]
            d = work[at + 3] - a * work[p + 3] - b * work[q + 3] - c * work[r + 3]
            work[at + 1], work[at + 2], work[at + 3] = b, c, d
            if a + b + c + d != 0:
                for j in range(4, stride - k):
                    half = a * work[unsigned(p + j)] + b * work[unsigned(q + j)]
                    work[unsigned(at + j)] -= half + (c * work[unsigned(r + j)] + d * work[unsigned(t + j)])
        for k in range(fours, earlier):
            a = work[row + k]
            if a != 0:
                for j in range(k + 1, stride):
                    work[unsigned(row + j)] -= a * work[unsigned(k * stride + j)]
        if i < count:
            pivot = 0.0
            for j in range(row + i + 1, row + stride):
                pivot -= work[unsigned(j)]
            work[row + i] = pivot
            for j in range(row + i + 1, row + stride):
                work[unsigned(j)] /= pivot


_eliminate_kernel = Kernel(eliminate_small)
