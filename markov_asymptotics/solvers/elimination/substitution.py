"""Triangular solves with factors that are stored front by front."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.kernels import Kernel, subroutine
from .analysis import Layout

if TYPE_CHECKING:
    from numba.types import Float


def unsigned(index: int) -> int:
    """Mark an index as not negative: Numba's check for that keeps a loop from being vectorised."""
    return index


subroutine(unsigned, compiled=lambda: lambda index: np.uint64(index))


def _minus(a: float, b: float) -> float:
    """`a - b`, in a sum whose terms the compiler may regroup, and so vectorise."""
    return a - b


def _regrouping_minus() -> Callable[[float, float], float]:
    from numba.extending import intrinsic

    @intrinsic
    def minus(typing: object, a: Float, b: Float) -> object:
        return a(a, b), lambda context, builder, signature, terms: builder.fsub(*terms, flags=["reassoc"])

    return lambda a, b: minus(a, b)


subroutine(_minus, compiled=_regrouping_minus)


@Kernel
def forward(
    layout: Layout, fronts: np.ndarray, values: np.ndarray, vectors: np.ndarray, work: np.ndarray
) -> None:
    """The share of these fronts in overwriting each row `b` of `vectors` with the `x` of `L x = b`."""
    firsts, border_start, border, factor_start = layout
    for v in range(len(vectors)):
        x = vectors[v]
        for s in fronts:
            first, count, at = firsts[s], firsts[s + 1] - firsts[s], factor_start[s]
            size = count + border_start[s + 1] - border_start[s]
            for i in range(count):
                total = x[first + i]
                for j in range(i):
                    total = _minus(total, values[unsigned(at + j)] * x[unsigned(first + j)])
                x[first + i] = total / values[at + i]
                at += size
            for i in range(border_start[s], border_start[s + 1]):
                state = unsigned(border[i])
                total = x[state]
                for j in range(count):
                    total = _minus(total, values[unsigned(at + j)] * x[unsigned(first + j)])
                x[state] = total
                at += count


@Kernel
def backward(
    layout: Layout, fronts: np.ndarray, values: np.ndarray, vectors: np.ndarray, work: np.ndarray
) -> None:
    """The same for `U x = b`."""
    firsts, border_start, border, factor_start = layout
    for v in range(len(vectors)):
        x = vectors[v]
        for s in fronts[::-1]:
            first, count, at = firsts[s], firsts[s + 1] - firsts[s], factor_start[s]
            size = count + border_start[s + 1] - border_start[s]
            for i in range(size - count):
                work[count + i] = x[border[border_start[s] + i]]
            for i in range(count - 1, -1, -1):
                total, row = x[first + i], at + i * size
                for j in range(i + 1, size):
                    total = _minus(total, values[unsigned(row + j)] * work[unsigned(j)])
                x[first + i] = work[i] = total


@Kernel
def forward_left(
    layout: Layout, fronts: np.ndarray, values: np.ndarray, vectors: np.ndarray, work: np.ndarray
) -> None:
    """The same for `x U = b`."""
    firsts, border_start, border, factor_start = layout
    for v in range(len(vectors)):
        x = vectors[v]
        for s in fronts:
            first, count, at = firsts[s], firsts[s + 1] - firsts[s], factor_start[s]
            size = count + border_start[s + 1] - border_start[s]
            for i in range(count):
                work[i] = x[first + i]
            for i in range(size - count):
                work[count + i] = x[border[border_start[s] + i]]
            for i in range(count):
                x[first + i] = known = work[i]
                for j in range(i + 1, size):
                    work[unsigned(j)] -= values[unsigned(at + i * size + j)] * known
            for i in range(size - count):
                x[border[border_start[s] + i]] = work[count + i]


@Kernel
def backward_left(
    layout: Layout, fronts: np.ndarray, values: np.ndarray, vectors: np.ndarray, work: np.ndarray
) -> None:
    """The same for `x L = b`."""
    firsts, border_start, border, factor_start = layout
    for v in range(len(vectors)):
        x = vectors[v]
        for s in fronts[::-1]:
            first, count, at = firsts[s], firsts[s + 1] - firsts[s], factor_start[s]
            size = count + border_start[s + 1] - border_start[s]
            for i in range(size - count):
                known, row = x[border[border_start[s] + i]], at + (size + i) * count
                for j in range(count):
                    x[unsigned(first + j)] -= values[unsigned(row + j)] * known
            for i in range(count - 1, -1, -1):
                row = at + i * size
                x[first + i] = known = x[first + i] / values[row + i]
                for j in range(i):
                    x[unsigned(first + j)] -= values[unsigned(row + j)] * known


@Kernel
def forward_scaled(
    layout: Layout,
    fronts: np.ndarray,
    values: np.ndarray,
    mantissas: np.ndarray,
    exponents: np.ndarray,
    stop: int,
    halves: np.ndarray,
) -> None:
    """`forward_left` for the first `stop` unknowns, each held as a mantissa and a power of two.

    `halves` lists the powers of one half, down to zero.
    """
    firsts, border_start, border, factor_start = layout
    for s in fronts:
        first, count, at = firsts[s], firsts[s + 1] - firsts[s], factor_start[s]
        size = count + border_start[s + 1] - border_start[s]
        for i in range(count):
            if first + i < stop and mantissas[first + i] != 0:
                known, power = _divide(mantissas, exponents, first + i, 1.0)
                for j in range(i + 1, size):
                    state = first + j if j < count else border[border_start[s] + j - count]
                    if state < stop:
                        _add(mantissas, exponents, state, -values[at + i * size + j] * known, power, halves)


@Kernel
def backward_scaled(
    layout: Layout,
    fronts: np.ndarray,
    values: np.ndarray,
    mantissas: np.ndarray,
    exponents: np.ndarray,
    stop: int,
    halves: np.ndarray,
) -> None:
    """The same for `backward_left`."""
    firsts, border_start, border, factor_start = layout
    for s in fronts[::-1]:
        first, count, at = firsts[s], firsts[s + 1] - firsts[s], factor_start[s]
        size = count + border_start[s + 1] - border_start[s]
        for i in range(size - 1, -1, -1):
            state = first + i if i < count else border[border_start[s] + i - count]
            row = at + i * size if i < count else at + (size + i - count) * count
            known, power = mantissas[state], exponents[state]
            if known != 0:
                if i < count and state < stop:
                    known, power = _divide(mantissas, exponents, state, values[row + i])
                for j in range(i if i < count else count):
                    _add(mantissas, exponents, first + j, -values[row + j] * known, power, halves)


@subroutine
def _divide(mantissas: np.ndarray, exponents: np.ndarray, i: int, pivot: float) -> tuple[float, int]:
    above, up = math.frexp(mantissas[i])
    below, down = math.frexp(pivot)
    mantissas[i] = above / below
    exponents[i] += up - down
    return mantissas[i], exponents[i]


@subroutine
def _add(
    mantissas: np.ndarray, exponents: np.ndarray, i: int, term: float, power: int, halves: np.ndarray
) -> None:
    if term != 0:
        gap = abs(power - exponents[i])
        scale = halves[gap] if gap < len(halves) else 0.0
        if power > exponents[i]:
            mantissas[i] = mantissas[i] * scale + term
            exponents[i] = power
        else:
            mantissas[i] += term * scale
