"""A solver over dual numbers: any formula on it also gives its first-order change when the rates change.

With `D` the change in the generator, a mean changes by `π (D b + f')`, and a potential
by one more solve. All solves are on the factors of the unchanged process.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any, NoReturn, cast

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.inputs import InputNumber
from ...arithmetic.system import Arithmetic, Number, Vector
from ...arithmetic.vectors import scatter_add, zeros
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..chains.finite import Structure
from ..events import ChannelMarks, Marks
from ..protocol import Point, Potential, Solver

# `D b`, from a solver of the unchanged process and a potential `b` on it.
Shift = Callable[[Solver, Potential], Any]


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


class DualPotential(Potential[Any, Any]):
    solver: DualSolver

    def __init__(self, solver: DualSolver, f: Dual) -> None:
        self.solver, self.function, self.plain = solver, f, solver.plain_potential(f.value)
        self.mean = Dual(self.plain.mean, solver.mean_change(self))
        self.source = Dual(self.plain.source, f.change - self.mean.change)

    @cached_property
    def moved(self) -> Potential:
        """Of `f' + D b`. Its values are the change of the potential, up to a constant."""
        return self.solver.plain.potential(self.function.change + self.solver.shifted(self.plain))


@dataclass(eq=False)
class DualSolver(Solver[Any, Any, Any]):
    """For the functions of the changed process. `originals` has what they were before, where that is known.

    `order` is the position of each state in the changed process. All changes share the `known` solves.
    """

    plain: Any
    shift: Shift
    originals: Mapping[StateFunction, StateFunction]
    order: np.ndarray | slice
    known: dict[object, Any]

    def __post_init__(self) -> None:
        self.method, self.arithmetic = self.plain.method, _Duals(self.plain.arithmetic)

    @cached_property
    def size(self) -> int:
        return self.plain.size

    def plain_potential(self, f: Vector) -> Potential:
        return self.shared("right", f, self.plain.potential)

    def shared(self, side: str, f: Vector, solve: Callable[[Vector], Any]) -> Any:
        if not isinstance(f, Ball):
            return solve(f)
        if (key := (self.plain, side, *(part.tobytes() for part in f.parts()))) not in self.known:
            self.known[key] = solve(f)
        return self.known[key]

    def shifted(self, potential: Potential) -> Any:
        return self.shift(self.plain, potential)

    def mean_change(self, potential: DualPotential) -> Number:
        return potential.moved.mean

    def embed(self, function: StateFunction) -> Dual:
        changed = self.plain.embed(function)[self.order]
        if function not in self.originals:
            return Dual(changed, zeros(self.plain.arithmetic, len(changed)))
        original = self.plain.embed(self.originals[function])
        return Dual(original, changed - original)

    def potential(self, f: Dual) -> DualPotential:
        return DualPotential(self, f)

    def expect(self, *factors: Dual) -> Dual:
        return self.potential(reduce(mul, factors)).mean

    def solve(self, potential: Any) -> Dual:
        # The constant keeps the mean at zero under the changed law.
        drift = self.shifted(self.plain_potential(potential.plain.values))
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

    def shift(solver: Solver, potential: Any) -> Any:
        b, arithmetic = potential.values, solver.arithmetic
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
