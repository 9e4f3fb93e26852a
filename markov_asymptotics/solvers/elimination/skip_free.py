"""Chains that move at most one state in one direction, by recursion (Whitt, 1992, Remarks 1 and 2).

The states are numbered so that the chain climbs one at a time and may fall any distance. After a fall
it must climb back through every state between, so the passage from `j` to `j + 1` follows from the
passages below it, and nothing is subtracted. Passages that were joined for one fall stay joined for the
next, which is path compression (Tarjan, 1979). The work is then proportional to the entries for bounded
batches, resets and full triangles, and more by at most a logarithm for any other pattern.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.error_free import EPSILON, TINY, two_product, two_sum
from ...runtime.global_state import cached_property
from ...runtime.kernels import Kernel, subroutine
from ..meter import Meter, bytes_of
from .dense import DenseFactors, cut_off
from .factors import SMALL, Factors, Rates, Settle, SparseRates
from .triangles import NO_EXPONENT

_METHOD = "skip-free recursion"
_SMALLEST_NORMAL = float(np.finfo(float).tiny)


def skip_free_direction(rates: Rates) -> int:
    """1 if the chain never skips a state on its way up, else -1 if it never does on its way down, else 0.

    >>> skip_free_direction(np.array([[0, 1, 1], [1, 0, 1], [0, 1, 0]]))
    -1
    """
    if isinstance(rates, SparseRates):
        moves = rates.indices - rates.sources
        return 1 if moves.max(initial=0) <= 1 else -1 if moves.min() >= -1 else 0
    for direction in (1, -1):
        climbing = rates[::direction, ::direction]
        if not any(climbing[k, k + 2 :].any() for k in range(len(rates) - 2)):
            return direction
    return 0


class SkipFreeElimination:
    """Stands in for `Elimination`. `operations` counts several solves, as each costs as much as factoring."""

    def __init__(self, rates: Rates, direction: int) -> None:
        self._pattern, self._direction = rates, direction
        size = len(rates)
        self.is_full = size <= SMALL or not isinstance(rates, SparseRates)
        if not isinstance(rates, SparseRates):
            self.entries = float(size**2)
        else:
            self.entries = float(2 * len(rates.data) + size if self.is_full else self.recursion.length)
        self.operations = 10 * self.entries

    def factor(
        self, rates: Rates, reference: int, settle: Settle = None
    ) -> HessenbergFactors | RecursionFactors:
        if isinstance(rates, SparseRates):
            if rates.data.dtype == object or not self.is_full:
                return self.recursion.factor(rates, reference, settle)
            rates = rates.dense()
        return HessenbergFactors(rates, reference, self._direction)

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(SparseRates.of(self._pattern), self._direction)


class HessenbergFactors(DenseFactors):
    """For floats in a full matrix, where the recursion takes whole rows and BLAS does the solves."""

    method = _METHOD

    def __init__(self, rates: np.ndarray, reference: int, direction: int) -> None:
        size = len(rates)
        order, front = np.arange(size)[::-direction], np.empty((size, size + 1))
        np.negative(rates[::-direction, ::-direction], out=front[:, :size])
        cut_off(front, order[reference])
        with np.errstate(all="ignore"):
            for k in range(size):
                row = front[k, k + 1 :]
                front[k, k] = pivot = -np.add.reduce(row)
                row /= pivot
                if k + 1 < size:  # Only the next state can enter this one.
                    front[k + 1, k + 1 :] -= front[k + 1, k] * row
        self._keep(front, order, rates, reference)


class _Updates(NamedTuple):
    """A solve, as a list of updates `x[into] += weight * x[origin]`. State `j` has those from `start[j]`.

    With `origin < into` the update is a fall. Otherwise it joins the passage from `into` to the one
    from `origin`, where it ended. The updates after the last state's extend all passages to the end.
    """

    start: np.ndarray
    into: np.ndarray
    origin: np.ndarray


class Recursion:
    """The plan for sparse skip-free rates of one pattern, whatever their values and the reference."""

    def __init__(self, rates: SparseRates, direction: int) -> None:
        self._size, self._direction = rates.size, direction
        self._indptr, self._indices = rates.indptr, rates.indices
        if direction < 0:
            self._indptr = len(rates.indices) - rates.indptr[::-1]
            self._indices = rates.size - 1 - rates.indices[::-1]
        self._sources = SparseRates(self._indptr, self._indices, rates.data).sources
        self._climbs = self._indices > self._sources

    @property
    def length(self) -> int:
        """The number of multiply-adds in a solve."""
        return len(self._updates.into)

    def factor(self, rates: SparseRates, reference: int, settle: Settle = None) -> RecursionFactors:
        """As `Elimination.factor`."""
        data = rates.data[:: self._direction]
        zero = data[0] * 0 if data.dtype == object and len(data) else 0.0
        place = range(self._size)[:: self._direction][reference]
        weights = self._fall_rates(data)
        reach, absorbed, pivots = np.full((3, self._size), zero, data.dtype)
        np.add.at(reach, self._sources[self._climbs], data[self._climbs])
        if bytes_of(zero):
            settle = partial(_metered, Meter(self._size, self._size))
        _weigh(*self._updates, weights, reach, absorbed, pivots, place, zero, settle, steps=2 * self.length)
        if data.dtype != object:
            pivots[np.isinf(pivots)] = np.nan  # Or an overflow would pass for a solution of zero.
        return RecursionFactors(self._updates, weights, pivots, place, self._direction, zero)

    def log_stationary(self, rates: SparseRates, recurrent: np.ndarray) -> Ball:
        """For float rates, however small the probabilities. It is `-inf` on transient states."""
        data = np.ascontiguousarray(rates.data[:: self._direction])
        lowest, highest = np.flatnonzero(recurrent[:: self._direction])[[0, -1]]
        high, low, power = np.zeros(self._size), np.zeros(self._size), np.full(self._size, NO_EXPONENT)
        arrays = *self._updates, self._fall_rates(data), self._indptr, self._climbs, data, high, low, power
        _balance_cuts(*arrays, lowest, highest, steps=10 * self.length)
        with np.errstate(all="ignore"):
            mode = np.argmax(np.log2(high) + power)
            ratios, powers = high / high[mode], power - power[mode]
            logs = np.log(ratios) + powers * math.log(2)
            weights = np.ldexp(ratios, np.maximum(powers, -2000).astype(np.int32))
            # The sums and products are all of positive numbers, so their relative errors only add up.
            error = 4 * EPSILON + 32 * EPSILON**2 * (self.length + len(data))
            total = Ball(weights, error * weights + TINY).sum()
            return (Ball(logs, error + 3 * EPSILON * (1 + abs(logs))) - total.log())[:: self._direction]

    def _fall_rates(self, data: np.ndarray) -> np.ndarray:
        by_update = np.zeros(self.length, data.dtype)
        by_update[self._updates.origin < self._updates.into] = data[~self._climbs]
        return by_update

    @cached_property
    def _updates(self) -> _Updates:
        start, room = np.empty(self._size + 2, np.int64), 2 * len(self._indices) + self._size
        while True:
            into, origin = np.empty((2, room), self._indices.dtype)
            _plan(self._indptr, self._indices, start, into, origin, steps=room)
            if start[-1] <= room:
                return _Updates(start, into[: start[-1]], origin[: start[-1]])
            room = start[-1]


@dataclass(eq=False)
class RecursionFactors(Factors):
    """In any arithmetic, as the weights of the updates."""

    method = _METHOD

    updates: _Updates
    weights: np.ndarray
    pivots: np.ndarray
    place: int  # Of the reference.
    direction: int
    zero: object

    def solve(self, rhs: np.ndarray, left: bool = False) -> np.ndarray:
        pivots, (_, into, origin) = self.pivots, self.updates
        vectors = np.array(rhs.reshape(len(rhs), -1)[:: self.direction].T, pivots.dtype, order="C")
        vectors[:, self.place] = self.zero
        with np.errstate(all="ignore"):
            if left:
                self._update(origin, into, vectors, back=True)
            vectors /= pivots
            if not left:
                self._update(into, origin, vectors, back=False)
        vectors[:, self.place] = self.zero
        return np.ascontiguousarray(vectors.T[:: self.direction]).reshape(rhs.shape)

    def _update(self, into: np.ndarray, origin: np.ndarray, vectors: np.ndarray, back: bool) -> None:
        weights = self.weights
        if not bytes_of(self.zero):
            floor = 0.0 if vectors.dtype == object else _SMALLEST_NORMAL
            return _update(into, origin, weights, vectors, back, floor, steps=len(weights) * len(vectors))
        meter = Meter(len(weights) * len(vectors), vectors.size)
        for x in vectors:
            for t in range(len(weights))[:: -1 if back else 1]:
                x[into[t]] = made = x[into[t]] + weights[t] * x[origin[t]]
                meter(made)


def _metered(meter: Meter, pivot: object) -> object:
    meter(pivot)
    return pivot


@Kernel
def _plan(
    indptr: np.ndarray, indices: np.ndarray, start: np.ndarray, into: np.ndarray, origin: np.ndarray
) -> None:
    """List the updates. Those for which there is no room are only counted."""
    size, room, count = len(indptr) - 1, len(into), 0
    end, path = np.arange(1, size + 1), np.empty(size, np.int64)  # Where each state's passage ends so far.
    for j in range(size):
        start[j] = count
        for entry in range(indptr[j], indptr[j + 1]):
            state, depth = int(indices[entry]), 0
            if state > j:
                continue
            while end[state] != j:
                path[depth] = state
                state, depth = end[state], depth + 1
            for k in range(depth - 1, -1, -1):
                if count < room:
                    into[count], origin[count] = path[k], end[path[k]]
                end[path[k]] = j
                count += 1
            if count < room:
                into[count], origin[count] = j, indices[entry]
            count += 1
    start[size] = count
    for state in range(size - 2, -1, -1):
        if count < room:
            into[count], origin[count] = state, end[state]
        count += 1
    start[size + 1] = count


@Kernel
def _weigh(
    start: np.ndarray,
    into: np.ndarray,
    origin: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    absorbed: np.ndarray,
    pivots: np.ndarray,
    reference: int,
    zero: Any,
    settle: Settle,
) -> None:
    """Turn the rates of falls, in `weights`, and of climbs, in `reach`, into weights and pivots.

    A passage reaches its end, or is absorbed at the reference. Each chance is kept, as one minus the
    other would cancel.
    """
    size = len(pivots)
    for j in range(size):
        lost = zero
        for t in range(start[j], start[j + 1]):
            a, b = into[t], origin[t]
            if b < a:
                lost = lost + weights[t] * absorbed[b]
            else:
                weights[t] = reach[a]
                absorbed[a] = absorbed[a] + reach[a] * absorbed[b]
                reach[a] = reach[a] * reach[b]
        if j == reference:
            reach[j], lost = zero, zero + 1
        pivot = reach[j] + lost
        if settle is not None:
            pivot = settle(pivot)
        pivots[j] = pivot
        reach[j], absorbed[j] = reach[j] / pivots[j], lost / pivots[j]
        for t in range(start[j], start[j + 1]):
            if origin[t] < into[t]:
                weights[t] = zero if j == reference else weights[t] / pivots[j]
    for t in range(start[size], start[size + 1]):
        weights[t] = reach[into[t]]


@Kernel
def _update(
    into: np.ndarray, origin: np.ndarray, weights: np.ndarray, vectors: np.ndarray, back: bool, floor: float
) -> None:
    last = len(weights) - 1
    for v in range(len(vectors)):
        x = vectors[v]
        for k in range(len(weights)):
            t = last - k if back else k
            known = x[origin[t]]
            if not (floor and abs(known) < floor):  # Subnormal numbers are slow, and can persist.
                x[into[t]] = x[into[t]] + weights[t] * known


# The number (high + low) * 2**power, of doubled precision and any range.
_Extended = tuple[float, float, int]


@Kernel
def _balance_cuts(
    start: np.ndarray,
    into: np.ndarray,
    origin: np.ndarray,
    falls: np.ndarray,
    indptr: np.ndarray,
    climbs: np.ndarray,
    data: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    power: np.ndarray,
    lowest: int,
    highest: int,
) -> None:
    """Stationary weights from the top down: the flow that climbs from a state is all that falls past it.

    This is the left solve with the reference at the top, where every passage is sure to reach its end.
    """
    for j in range(highest, lowest - 1, -1):
        weight = one = (1.0, 0.0, 0)
        if j < highest:
            rate = (0.0, 0.0, NO_EXPONENT)
            for entry in range(indptr[j], indptr[j + 1]):
                if climbs[entry]:
                    rate = _plus(rate, _times(one, data[entry]))
            weight = _over((high[j], low[j], power[j]), rate)
        high[j], low[j], power[j] = weight
        for t in range(start[j + 1] - 1, start[j] - 1, -1):
            a, b = into[t], origin[t]
            flow = _times(weight, falls[t]) if b < a else (high[a], low[a], power[a])
            high[b], low[b], power[b] = _plus((high[b], low[b], power[b]), flow)


@subroutine
def _plus(x: _Extended, y: _Extended) -> _Extended:
    if x[2] < y[2]:
        x, y = y, x
    scale = math.ldexp(1.0, int(y[2] - x[2])) if x[2] - y[2] < 500 else 0.0
    high, low = two_sum(x[0], scale * y[0])
    high, low = two_sum(high, low + (x[1] + scale * y[1]))
    return high, low, x[2]


@subroutine
def _times(x: _Extended, rate: float) -> _Extended:
    mantissa, power = math.frexp(rate)
    high, low = two_product(x[0], mantissa)
    return high, low + x[1] * mantissa, x[2] + power


@subroutine
def _over(x: _Extended, y: _Extended) -> _Extended:
    first = x[0] / y[0]
    high, low = two_product(first, y[0])
    high, low = two_sum(first, (((x[0] - high) - low) + (x[1] - first * y[1])) / y[0])
    mantissa, power = math.frexp(high)
    return mantissa, low * (mantissa / high), x[2] - y[2] + power
