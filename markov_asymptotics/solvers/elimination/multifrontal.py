"""Sparse GTH elimination as a tree of dense fronts (Duff and Reid, 1983), in any arithmetic."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.kernels import Kernel
from ...runtime.progress import progress
from ...runtime.threads import run_together
from . import blas, substitution
from .analysis import Assembly, FrontTree, Layout
from .dense import eliminate, eliminate_singly, eliminate_small
from .factors import Settle, SparseRates
from .substitution import unsigned
from .triangles import GTHFactors

# Fronts of more multiply-adds than this are worth the calls to BLAS.
_LARGE = 3_000_000

# A solve takes as many vectors at once as make this many multiply-adds. Threads pay from the second on.
_AT_ONCE = 200_000_000
_WORTH_THREADS = 3_000_000


class SparseFactors(GTHFactors):
    """Both triangles, front by front in one flat array."""

    method = "sparse GTH"

    def __init__(self, tree: FrontTree, rates: SparseRates, reference: int, settle: Settle) -> None:
        self._reference = reference
        self._order = tree.order
        self._tree = tree
        self._layout = layout = tree.layout
        data = rates.data
        # Zeros of the data's own type, since a quotient of two ints would be a float.
        self._zero = 0.0 if data.dtype != object else data[0] * 0 if len(data) else 0
        if data.dtype != object:
            data = np.ascontiguousarray(data, float)
            self._entering = replace(rates, data=data).row(reference)
        self._rates = data
        self._values = np.empty(layout.factor_start[-1], data.dtype)
        self._at_once = max(1, _AT_ONCE // len(self._values))
        with progress("Factoring", tree.costs.sum()) as advance:
            self._factor(tree.assembly(rates), settle if len(data) else None, advance)
        counts = np.diff(layout.first)
        strides = np.repeat(counts + np.diff(layout.border_start) + 1, counts)
        within = np.arange(rates.size) - np.repeat(layout.first[:-1], counts)
        self._pivots = self._values[np.repeat(layout.factor_start[:-1], counts) + within * strides]

    def _factor(self, assembly: Assembly, settle: Settle, advance: Callable[[float], None]) -> None:
        tree, dtype = self._tree, self._values.dtype
        floats = self._values.dtype != object
        stack = np.empty(tree.stack_size, dtype)
        dummy, large = int(tree.rank[self._reference]), _LARGE if floats else 0
        shared = self._layout, assembly, self._rates, self._values, stack, self._zero, dummy, large

        def scratch(width: int, states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return np.empty(width * (width + 1), dtype), np.empty(states, np.int32), np.empty(width + 1, int)

        def run(group: int, checkpoint: Callable[[], None]) -> None:
            def report(amount: float) -> None:
                checkpoint()
                advance(amount)

            work, position, places = scratch(tree.widths[group], len(tree.order))
            with np.errstate(all="ignore"):
                for fronts in tree.groups[group]:
                    unreported, done = float(tree.costs[fronts].sum()), -1
                    while True:
                        done, count, size = _advance(*shared, work, position, places, fronts, done, steps=0)
                        if not count:
                            break
                        front = work[: size * (size + 1)].reshape(size, size + 1)
                        operations = (size**3 - (size - count) ** 3) / 3
                        unreported -= operations
                        if floats:
                            eliminate(front, count, True, report, threaded=not group)
                        else:
                            eliminate_singly(front, count, settle)
                            report(operations)
                    report(unreported)

        # A call without fronts compiles the loop, if it is worth that, before there are threads.
        _advance(*shared, *scratch(0, 0), np.empty(0, np.intp), -1, steps=tree.entries + tree.operations)
        groups = range(1, len(tree.groups))
        with blas.single_threaded() if floats else contextlib.nullcontext():
            run_together(run, groups, threaded=floats)
            run_together(run, [0])

    def _substitute(self, rows: np.ndarray, left: bool) -> None:
        tree, values, (count, size) = self._tree, self._values, rows.shape
        trunk, *groups = tree.groups
        copied, spilling = tree.spill
        vectors = rows
        if groups:
            copies = np.full((count, len(groups) * len(copied)), self._zero, rows.dtype)
            vectors = np.concatenate((rows, copies), axis=1)
        steps = len(values) * count

        def sweep(kernel: Kernel, layout: Layout, jobs: list[list[np.ndarray]]) -> None:
            def run(pieces: list[np.ndarray], checkpoint: Callable[[], None]) -> None:
                work = np.empty(max(tree.widths), rows.dtype)
                for fronts in pieces:
                    kernel(layout, fronts, values, vectors, work, steps=0)
                    checkpoint()

            run_together(run, jobs, threaded=rows.dtype != object and steps > _WORTH_THREADS)

        forward = substitution.forward_left if left else substitution.forward
        backward = substitution.backward_left if left else substitution.backward
        for kernel in forward, backward:  # Compiled, if at all, before there are threads.
            kernel(spilling, trunk[0][:0], values, vectors, np.empty(0, rows.dtype), steps=steps)
        sweep(forward, spilling, groups)
        for group in range(len(groups)):
            vectors[:, copied] += vectors[:, size + group * len(copied) :][:, : len(copied)]
        sweep(forward, self._layout, [trunk])
        sweep(backward, self._layout, [trunk[::-1]])
        sweep(backward, self._layout, [group[::-1] for group in groups])
        if groups:
            rows[:] = vectors[:, :size]

    def _substitute_scaled(self, mantissas: np.ndarray, exponents: np.ndarray, stop: int) -> None:
        halves = np.ldexp(1.0, -np.arange(1076, dtype=np.int32))
        arguments = self._values, mantissas, exponents, stop, halves
        pieces = [fronts for group in reversed(self._tree.groups) for fronts in group]
        for kernel, step in (substitution.forward_scaled, 1), (substitution.backward_scaled, -1):
            for fronts in pieces[::step]:
                kernel(self._layout, fronts, *arguments, steps=3 * len(self._values))


@Kernel
def _advance(
    layout: Layout,
    assembly: Assembly,
    data: np.ndarray,
    values: np.ndarray,
    stack: np.ndarray,
    zero: Any,
    dummy: int,
    large: int,
    work: np.ndarray,
    position: np.ndarray,
    places: np.ndarray,
    fronts: np.ndarray,
    done: int,
) -> tuple[int, int, int]:
    """Go on from `fronts[done]`, which lies eliminated in `work`, until a large front is assembled there.

    Returns its place in `fronts`, its number of pivots and its size, or zeros at the end.
    """
    first, border_start, border, factor_start = layout
    child, sibling, stack_start, rate_start, rate, source, target = assembly
    for turn in range(done if done > 0 else 0, len(fronts)):
        s = fronts[turn]
        count = first[s + 1] - first[s]
        size = count + border_start[s + 1] - border_start[s]
        stride = size + 1
        if turn != done:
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
                return turn, count, size
            eliminate_small(work, size, count)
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
