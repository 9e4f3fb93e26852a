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
from .substitution import substitute, substitute_left, substitute_scaled
from .triangles import GTHFactors

# Fronts of more multiply-adds than this are worth the calls to BLAS.
_LARGE = 400_000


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
            finish = functools.partial(eliminate, narrow=_eliminate_narrow)
            self._entering = rates_from(rates, reference)
        self._values = np.empty(layout.factor_start[-1], data.dtype)
        work = np.empty(tree.widest * (tree.widest + 1), data.dtype)
        stack = np.empty(tree.stack_size, data.dtype)
        position = np.empty(rates.size, np.int32)
        arrays = layout, tree.assembly(rates), data, self._values, work, stack, position
        dummy = int(tree.rank[reference])
        steps = tree.entries + tree.operations / 8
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

    def _substitute(self, vectors: np.ndarray, left: bool) -> None:
        kernel = substitute_left if left else substitute
        work = np.empty(self._widest, vectors.dtype)
        kernel(self._layout, self._values, vectors, work, steps=len(self._values) * len(vectors))

    def _substitute_scaled(self, mantissas: np.ndarray, exponents: np.ndarray, stop: int) -> None:
        halves = np.ldexp(1.0, -np.arange(1076, dtype=np.int32))
        arguments = self._layout, self._values, mantissas, exponents, stop, halves
        substitute_scaled(*arguments, steps=3 * len(self._values))


def rates_from(rates: SparseRates, state: int) -> np.ndarray:
    """One row of float rates, in full."""
    row = slice(rates.indptr[state], rates.indptr[state + 1])
    return np.bincount(rates.indices[row], rates.data[row], rates.size).astype(float)


def _eliminate_narrow(front: np.ndarray, count: int) -> None:
    block = front.flatten()
    _eliminate_kernel(block, len(front), count, steps=count * front.size / 8)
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
                states = border[border_start[c] : border_start[c + 1]]
                _add_update(work, size, position, states, stack[stack_start[c] :])
                c = sibling[c]
            if count * size * size > large:
                return s, count, size
            _eliminate_small(work, size, count)
        stored, pushed = factor_start[s], stack_start[s]
        for i in range(size):
            kept = size if i < count else count
            _copy(values, stored, work, i * stride, kept)
            stored += kept
            if i >= count:
                _copy(stack, pushed, work, i * stride + count, stride - count)
                pushed += stride - count
    return 0, 0, 0


@subroutine
def _copy(target: np.ndarray, to: int, source: np.ndarray, start: int, count: int) -> None:
    into, out_of = target[to : to + count], source[start : start + count]
    for i in range(count):
        into[i] = out_of[i]


@subroutine
def _add_update(
    work: np.ndarray, size: int, position: np.ndarray, states: np.ndarray, update: np.ndarray
) -> None:
    count = len(states)
    for i in range(count):
        row, added = work[position[states[i]] * (size + 1) :], update[i * (count + 1) :]
        for j in range(count):
            row[position[states[j]]] += added[j]
        row[size] += added[count]


@subroutine
def _eliminate_small(work: np.ndarray, size: int, count: int) -> None:
    """`eliminate_singly` for a flat float front, as loops that apply four pivots in one pass of a row."""
    stride = size + 1
    for i in range(size):
        row = work[i * stride : (i + 1) * stride]
        earlier = i if i < count else count
        k = 0
        while k + 4 <= earlier:
            p = k * stride + k
            q, r, t = p + stride, p + 2 * stride, p + 3 * stride
            a = row[k]
            b = row[k + 1] - a * work[p + 1]
            c = row[k + 2] - a * work[p + 2] - b * work[q + 2]
            d = row[k + 3] - a * work[p + 3] - b * work[q + 3] - c * work[r + 3]
            row[k + 1], row[k + 2], row[k + 3] = b, c, d
            k += 4
            if a != 0 or b != 0 or c != 0 or d != 0:
                rest, u, v, w, x = row[k:], work[p + 4 :], work[q + 4 :], work[r + 4 :], work[t + 4 :]
                for j in range(len(rest)):
                    rest[j] -= (a * u[j] + b * v[j]) + (c * w[j] + d * x[j])
        while k < earlier:
            a = row[k]
            k += 1
            if a != 0:
                rest, u = row[k:], work[(k - 1) * stride + k :]
                for j in range(len(rest)):
                    rest[j] -= a * u[j]
        if i < count:
            rest = row[i + 1 :]
            pivot = 0.0
            for j in range(len(rest)):
                pivot -= rest[j]
            row[i] = pivot
            for j in range(len(rest)):
                rest[j] /= pivot


_eliminate_kernel = Kernel(_eliminate_small)
