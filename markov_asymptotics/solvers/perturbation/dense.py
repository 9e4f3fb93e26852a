"""Dual numbers on a dense chain in floats, where each solve and each pass over the matrix counts.

A change is linear in `D`, the change of the generator. Solves on the left, which all changes share, turn it
into sums over `D b` and `π D`. So the mean, the variance and the bias take one pass for each change.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from ...arithmetic.ball import Ball
from ...arithmetic.error_free import EPSILON
from ...arithmetic.system import Number
from ...arithmetic.vectors import dot
from ...runtime.global_state import cached_property
from ..protocol import Point, Potential
from .duals import Dual, DualPotential, DualSolver

_BLOCK = 2**15  # So many entries of the matrix stay in the cache.
_FEW_POINTS = 2


class _Values(Dual):
    """Those of a potential. Its change is `Z source - drift`, which is solved for only if it must be."""

    def __init__(self, solver: DenseDualSolver, potential: DualPotential) -> None:
        self.value, self.potential = potential.plain.values, potential
        self.drift = solver.mean_shift(solver.plain_potential(self.value))

    @cached_property
    def change(self) -> Any:
        return self.potential.moved.values - self.drift


@dataclass(eq=False)
class DenseDualSolver(DualSolver):
    """`rates` are those before and after the change, in the same order."""

    rates: tuple[np.ndarray, np.ndarray]
    _passes: dict[Potential, tuple[Ball, Ball]] = field(default_factory=dict)

    def shifted(self, potential: Potential) -> Ball:
        if potential not in self._passes:
            self._passes[potential] = _products(*self.rates, self._law, potential.values)
        return self._passes[potential][0]

    def mean_shift(self, potential: Potential) -> Number:
        if not self._passes:
            self.shifted(potential)
        return dot(next(iter(self._passes.values()))[1], potential.values)

    def mean_change(self, potential: DualPotential) -> Number:
        return self.plain.expect(potential.function.change) + self.mean_shift(potential.plain)

    def solve(self, potential: Any) -> Dual:
        return _Values(self, potential)

    def expect(self, *factors: Dual) -> Dual:
        *others, last = factors
        if not (others and isinstance(last, _Values)):
            return super().expect(*factors)
        weight = reduce(mul, others)
        mean = super().expect(Dual(weight.value * last.value, weight.change * last.value))
        return Dual(mean.value, mean.change + self._weighed(self._law * weight.value, last))

    def values_at(self, f: Dual, points: Sequence[Point]) -> Dual:
        if not isinstance(f, _Values) or len(points) > _FEW_POINTS:
            return super().values_at(f, points)
        values = self.plain.values_at(f.value, points)
        changes = values.copy()
        for k, point in enumerate(points):
            changes[k] = self._weighed(self.plain.indicators([point])[:, 0], f)
        return Dual(values, changes)

    @cached_property
    def _law(self) -> Ball:
        return self.plain.stationary()

    def _weighed(self, measure: Ball, values: _Values) -> Number:
        """The sum of a measure times the change of these values."""
        left = self.shared("left", measure, self.plain.solve_left)
        return dot(left, values.potential.moved.source) - dot(measure) * values.drift


def _products(old: np.ndarray, new: np.ndarray, law: Ball, b: Any) -> tuple[Ball, Ball]:
    """`D b` and `π D`, in one pass that stores no matrix."""
    size, height = len(old), max(_BLOCK // len(old), 1)
    slack, law_slack = (x.error + (3 + math.sqrt(size)) * EPSILON * abs(x.value) for x in (b, law))
    ones, sums = np.ones(size), np.zeros((6, size))
    for first in range(0, size, height):
        rows = slice(first, first + height)
        change = new[rows] - old[rows]
        sums[0, rows], sums[1, rows] = change @ b.value, change @ ones
        sums[4] += law.value[rows] @ change
        np.abs(change, out=change)
        sums[2, rows], sums[3, rows] = change @ slack, change @ ones
        sums[5] += law_slack[rows] @ change
    right = type(b)(sums[0] - sums[1] * b.value, sums[2] + sums[3] * slack)
    return right, type(b)(sums[4] - sums[1] * law.value, sums[5] + sums[3] * law_slack)
