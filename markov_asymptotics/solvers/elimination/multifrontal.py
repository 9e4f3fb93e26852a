"""Sparse GTH elimination as a tree of dense fronts (Duff and Reid, 1983), in any arithmetic."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arithmetic.kernels import Kernel, subroutine
from .analysis import Assembly, FrontTree, Layout
from .dense import eliminate, eliminate_singly
from .factors import SparseRates
from .substitution import substitute, substitute_left, substitute_scaled, unsigned
from .triangles import GTHFactors

# Fronts of more multiply-adds than this are worth the calls to BLAS.
_LARGE = 3_000_000

# The compiled loops also take corners up to this size, which spares BLAS many small calls.
_NARROW = 128


class SparseFactors(GTHFactors):
    """Both triangles, front by front in one flat array."""

    method = "sparse GTH"

    def __init__(
        self, tree: FrontTree, rates: SparseRates, reference: int, settle: Callable[[Any], Any] | None
    ) -> None:
        self._reference = reference
        self._order = tree.order
        self._layout = layout = tree.layout
        data = rates.data
        finish: Callable[[np.ndarray, int], None]
        if data.dtype == object:
            # Zeros of the data's own type, since a quotient of two ints would be a float.
            zero, large = data[0] * 0 if len(data) else 0, 0
            finish = functools.partial(eliminate_singly, settle=settle if len(data) else None)
        else:
            data = np.ascontiguousarray(data, float)
            zero, large = 0.0, _LARGE
            finish = functools.partial(eliminate, finish=_eliminate_narrow, narrow=_NARROW)
            row = slice(rates.indptr[reference], rates.indptr[reference + 1])
            self._entering = np.bincount(rates.indices[row], data[row], rates.size).astype(float)
        self._values = np.empty(layout.factor_start[-1], data.dtype)
        work = np.empty(tree.widest * (tree.widest + 1), data.dtype)
        stack = np.empty(tree.stack_size, data.dtype)
        position, places = np.empty(rates.size, np.int32), np.empty(tree.widest + 1, np.int64)
        arrays = layout, tree.assembly(rates), data, self._values, work, stack, position, places
        dummy = int(tree.rank[reference])
        steps = tree.entries + tree.operations
        s = -1
        with np.errstate(all="ignore"):
            while True:
                s, count, size = _advance(*arrays, zero, dummy, large, s, steps=steps)
                if not count:
                    break
                finish(work[: size * (size + 1)].reshape(size, size + 1), count)
                steps = 0
        counts = np.diff(layout.first)
        strides = np.repeat(counts + np.diff(layout.border_start) + 1, counts)
        within = np.arange(rates.size) - np.repeat(layout.first[:-1], counts)
        self._pivots = self._values[np.repeat(layout.factor_start[:-1], counts) + within * strides]
        self._widest = tree.widest
        self._rates = data

    def _substitute(self, vectors: np.ndarray, left: bool) -> None:
        kernel = substitute_left if left else substitute
        work = np.empty(self._widest, vectors.dtype)
        kernel(self._layout, self._values, vectors, work, steps=len(self._values) * len(vectors))

    def _spread(self, highs: np.ndarray, lows: np.ndarray) -> float:
        first, start, border, _ = self._layout
        bordered = np.diff(start) > 0
        high, low = np.maximum.reduceat(highs, first[:-1]), np.minimum.reduceat(lows, first[:-1])
        if len(border):
            start = start[:-1][bordered]
            high[bordered] = np.maximum(high[bordered], np.maximum.reduceat(highs[border], start))
            low[bordered] = np.minimum(low[bordered], np.minimum.reduceat(lows[border], start))
        return float((high - low).max())

    def _substitute_scaled(self, mantissas: np.ndarray, exponents: np.ndarray, stop: int) -> None:
        halves = np.ldexp(1.0, -np.arange(1076, dtype=np.int32))
        arguments = self._layout, self._values, mantissas, exponents, stop, halves
        substitute_scaled(*arguments, steps=3 * len(self._values))


def _eliminate_narrow(front: np.ndarray, count: int) -> None:
    block = front.flatten()
    _eliminate_kernel(block, len(front), count, steps=count * front.size)
    front[:] = block.reshape(front.shape)


@Kernel
def _advance(
    layout: Layout,
    assembly: Assembly,
    data: np.ndarray,
    values: np.ndarray,
    work: np.ndarray,
    stack: np.ndarray,
    position: np.ndarray,
    places: np.ndarray,
    zero: Any,
    dummy: int,
    large: int,
    done: int,
) -> tuple[int, int, int]:
    """Go on from front `done`, which lies eliminated in `work`, until a large one is assembled there.

    Returns that front, its number of pivots and its size, or zeros at the end.
    """
    first, border_start, border, factor_start = layout
    child, sibling, stack_start, rate_start, rate, source, target = assembly
    for s in range(done if done > 0 else 0, len(first) - 1):
        count = first[s + 1] - first[s]
        size = count + border_start[s + 1] - border_start[s]
        stride = size + 1
        if s != done:
            for i in range(size * stride):
                work[i] = zero
            for i in range(count):
                position[first[s] + i] = i
            for i in range(size - count):
                position[border[border_start[s] + i]] = count + i
            if first[s] <= dummy < first[s + 1]:
                work[position[dummy] * stride + size] = zero - 1
            for i in range(rate_start[s], rate_start[s + 1]):
                e = rate[i]
                if source[e] != dummy:
                    column = size if target[e] == dummy else position[target[e]]
                    work[position[source[e]] * stride + column] -= data[e]
            c = child[s]
            while c >= 0:
                width, update = border_start[c + 1] - border_start[c], stack_start[c]
                for i in range(width):
                    places[i] = position[border[border_start[c] + i]]
                places[width] = size
                for i in range(width):
                    row = places[i] * stride
                    for j in range(width + 1):
                        work[unsigned(row + places[j])] += stack[unsigned(update + j)]
                    update += width + 1
                c = sibling[c]
            if count * size * size > large:
                return s, count, size
            _eliminate_small(work, size, count)
        stored, pushed = factor_start[s], stack_start[s]
        for i in range(size):
            kept = size if i < count else count
            for j in range(kept):
                values[unsigned(stored + j)] = work[unsigned(i * stride + j)]
            stored += kept
            if i >= count:
                for j in range(stride - count):
                    stack[unsigned(pushed + j)] = work[unsigned(i * stride + count + j)]
                pushed += stride - count
    return 0, 0, 0


@subroutine
def _eliminate_small(work: np.ndarray, size: int, count: int) -> None:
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


_eliminate_kernel = Kernel(_eliminate_small)
