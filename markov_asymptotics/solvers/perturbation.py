"""A solver over dual numbers: any formula on it also gives its first-order change when the rates change.

With `D` the change in the generator, a mean changes by `π (D b + f')`, and a potential
by one more solve. All solves are on the factors of the unchanged process.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any, NoReturn, cast

import numpy as np

from ..arithmetic.ball import Ball
from ..arithmetic.error_free import EPSILON
from ..arithmetic.inputs import InputNumber
from ..arithmetic.system import Arithmetic, Vector
from ..arithmetic.vectors import scatter_add, zeros
from ..functions.state_function import StateFunction
from ..runtime.global_state import cached_property
from .chains.finite import Structure
from .events import ChannelMarks, Marks
from .protocol import Point, Potential, Solver

# `D b`, from a solver of the unchanged process and a potential `b` on it.
Shift = Callable[[Solver, Potential], Any]
_BLOCK = 2**15  # So many entries of a dense matrix stay in the cache.


@dataclass
class Dual:
    """`value + ε change` with `ε² = 0`. The parts are numbers or vectors of one arithmetic."""

    value: Any
    change: Any

    def __getitem__(self, index: np.ndarray) -> Dual:
        return Dual(self.value[index], self.change[index])

    def __setitem__(self, index: np.ndarray, other: Dual) -> None:
        self.value[index], self.change[index] = other.value, other.change

    def __add__(self, other: Dual | int) -> Dual:
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.change)
        return Dual(self.value + other.value, self.change + other.change)

    def __mul__(self, other: Dual | int) -> Dual:
        if not isinstance(other, Dual):
            return Dual(self.value * other, self.change * other)
        return Dual(self.value * other.value, self.change * other.value + self.value * other.change)

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.change)

    def __sub__(self, other: Dual) -> Dual:
        return self + -other

    def __truediv__(self, other: Dual) -> Dual:
        return self * (1 / other)

    def __rtruediv__(self, other: int) -> Dual:
        return Dual(other / self.value, -other * self.change / (self.value * self.value))

    def sum(self, axis: int) -> Dual:
        return Dual(self.value.sum(axis=axis), self.change.sum(axis=axis))

    __radd__, __rmul__ = __add__, __mul__


class _Duals(Arithmetic):
    name = "dual"

    def __init__(self, parts: Arithmetic) -> None:
        self._parts = parts

    def scalar(self, given: InputNumber) -> Any:
        return Dual(self._parts.scalar(given), self._parts.scalar(0))

    def array(self, given: np.ndarray) -> Any:
        return Dual(self._parts.array(given), zeros(self._parts, given.shape))

    def zeros(self, shape: int) -> Dual:
        return Dual(zeros(self._parts, shape), zeros(self._parts, shape))


class _DualPotential(Potential[Any, Any]):
    def __init__(self, solver: DualSolver, f: Dual) -> None:
        self.solver, self.function, self.plain = solver, f, solver.plain_potential(f.value)
        self.moved = solver.plain.potential(f.change + solver.shift(solver.plain, self.plain))
        self.mean = Dual(self.plain.mean, self.moved.mean)
        self.source = Dual(self.plain.source, f.change - self.moved.mean)


@dataclass(eq=False)
class DualSolver(Solver[Any, Any, Any]):
    """For the functions of the changed process. `originals` has what they were before, where that is known.

    `order` is the position of each state in the changed process. All changes share the `known` potentials.
    """

    plain: Any
    shift: Shift
    originals: Mapping[StateFunction, StateFunction]
    order: np.ndarray | slice
    known: dict[object, Potential]

    def __post_init__(self) -> None:
        self.method, self.arithmetic = self.plain.method, _Duals(self.plain.arithmetic)

    @cached_property
    def size(self) -> int:
        return self.plain.size

    def plain_potential(self, f: Vector) -> Potential:
        if not isinstance(f, Ball):
            return self.plain.potential(f)
        key = (self.plain, *(part.tobytes() for part in f.parts()))
        return self.known.get(key) or self.known.setdefault(key, self.plain.potential(f))

    def embed(self, function: StateFunction) -> Dual:
        changed = self.plain.embed(function)[self.order]
        if function not in self.originals:
            return Dual(changed, zeros(self.plain.arithmetic, len(changed)))
        original = self.plain.embed(self.originals[function])
        return Dual(original, changed - original)

    def potential(self, f: Dual) -> _DualPotential:
        return _DualPotential(self, f)

    def expect(self, *factors: Dual) -> Dual:
        return self.potential(reduce(mul, factors)).mean

    def solve(self, potential: Any) -> Dual:
        # The constant keeps the mean at zero under the changed law.
        drift = self.shift(self.plain, self.plain_potential(potential.plain.values))
        return Dual(potential.plain.values, potential.moved.values - self.plain.expect(drift))

    def increments(self, potential: Any, step: int) -> Dual:
        return Dual(*(self.plain.increments(part, step) for part in (potential.plain, potential.moved)))

    def values_at(self, f: Dual, points: Sequence[Point]) -> Dual:
        return Dual(self.plain.values_at(f.value, points), self.plain.values_at(f.change, points))

    def density(self, *points: Any, **named: Any) -> NoReturn:
        raise NotImplementedError

    deviation = passage_time = density


def channel_shift(before: Marks, after: Marks) -> Shift:
    """From the marks of every transition. The channels of one step lead to the same states in both."""

    def shift(solver: Solver, potential: Potential) -> Any:
        rates: dict[int, Any] = {}
        for sign, marks in ((1, after), (-1, before)):
            for channel in cast(ChannelMarks, marks).weights:
                rate = reduce(mul, map(solver.embed, channel.rates))
                rates[channel.step] = (rate if sign > 0 else -rate) + rates.get(channel.step, 0)
        terms = (rate * solver.increments(potential, step) for step, rate in rates.items() if step)
        return sum(terms, potential.source * 0)

    return shift


def matrix_shift(before: Structure, after: Structure, order: np.ndarray | slice) -> Shift:
    """From two finite chains. `order` is the position in the second of each state of the first."""
    old, new = dense_rates(before), dense_rates(after)

    def shift(solver: Solver, potential: Any) -> Any:
        b, arithmetic = potential.values, solver.arithmetic
        if isinstance(b, Ball) and old is not None and new is not None:
            return _dense_shift(old, new[order][:, order], b)
        (sources, targets, rates), (starts, ends, changed) = before.moves(), after.moves()
        if isinstance(order, np.ndarray):
            starts, ends = np.argsort(order)[[starts, ends]]
        if not (np.array_equal(sources, starts) and np.array_equal(targets, ends)):
            sources, targets = np.append(sources, starts), np.append(targets, ends)
            rates, changed = np.append(rates, 0 * changed), np.append(0 * rates, changed)
        k = np.flatnonzero(rates != changed)
        terms = (arithmetic.array(changed[k]) - arithmetic.array(rates[k])) * (b[targets[k]] - b[sources[k]])
        return scatter_add(arithmetic, before.size, sources[k], terms)

    return shift


def dense_rates(structure: Structure) -> np.ndarray | None:
    rates = getattr(structure, "rates", None)
    return rates if isinstance(rates, np.ndarray) else None


def _dense_shift(old: np.ndarray, new: np.ndarray, b: Ball) -> Ball:
    """In one pass, which stores no matrix."""
    size, height = len(old), max(_BLOCK // len(old), 1)
    slack = b.error + (3 + math.sqrt(size)) * EPSILON * abs(b.value)
    columns, sums = np.array([b.value, np.ones(size), slack]), np.zeros((4, size))
    for first in range(0, size, height):
        rows = slice(first, first + height)
        change = new[rows] - old[rows]
        sums[0, rows], sums[1, rows] = change @ columns[0], change @ columns[1]
        np.abs(change, out=change)
        sums[2, rows], sums[3, rows] = change @ columns[2], change @ columns[1]
    return type(b)(sums[0] - sums[1] * b.value, sums[2] + sums[3] * slack)
