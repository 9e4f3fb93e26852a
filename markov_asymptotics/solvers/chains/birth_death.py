"""Finite birth-death chains, by recurrences that run from both ends toward the mode.

They follow the differences of the potential and never divide by a probability, which makes them the
stable form of Whitt (1992), eq. 17.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from ...arithmetic.ball import Ball, as_ball
from ...arithmetic.error_free import EPSILON
from ...arithmetic.floating import FLOAT
from ...arithmetic.inputs import InputNumber, logarithms
from ...arithmetic.system import Arithmetic, Number, Vector
from ...arithmetic.vectors import constant, zeros
from ...runtime.global_state import cached_property
from ...runtime.kernels import Kernel
from ..meter import Meter, dot, recur
from ..protocol import Potential
from .finite import FiniteSolver


class BirthDeathStructure:
    """Rates by state, all positive but for the last birth and the first death, which are never used."""

    has_factors = False

    def __init__(self, birth: np.ndarray, death: np.ndarray) -> None:
        self.birth, self.death = birth, death
        self.size = len(birth)
        self.recurrent = np.broadcast_to(True, self.size)

    @property
    def cost(self) -> float:
        return 60.0 * self.size

    def given(self) -> Iterable[InputNumber]:
        return chain(*(rates for rates in (self.birth[:-1], self.death[1:]) if rates.dtype == object))

    def moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lower, rates = np.arange(self.size - 1), np.concatenate([self.birth[:-1], self.death[1:]])
        return np.append(lower, lower + 1), np.append(lower + 1, lower), rates

    def float_solvers(self) -> Iterator[FiniteSolver]:
        yield self._float_solver

    def solver(self, arithmetic: Arithmetic) -> FiniteSolver:
        birth, death = zeros(arithmetic, self.size), zeros(arithmetic, self.size)
        birth[:-1], death[1:] = arithmetic.array(self.birth[:-1]), arithmetic.array(self.death[1:])
        return BirthDeathSolver(arithmetic, birth, death, self._mode if arithmetic.name == "mp" else 0)

    @cached_property
    def _float_solver(self) -> FiniteSolver:
        return BirthDeathSolver(FLOAT, FLOAT.array(self.birth), FLOAT.array(self.death), self._mode)

    @cached_property
    def _mode(self) -> int:
        if self.birth.dtype != object and self.death.dtype != object:
            return int(_find_mode(self.birth, self.death, steps=self.size))
        return int(np.argmax(log_weights(self.birth, self.death)))


def log_weights(birth: np.ndarray, death: np.ndarray) -> np.ndarray:
    """Roughly `log(π / π[0])`, from input rates."""
    return np.concatenate([[0.0], np.cumsum(logarithms(birth[:-1]) - logarithms(death[1:]))])


class BirthDeathSolver(FiniteSolver):
    method = "birth-death recursion"
    reversible = True

    def __init__(self, arithmetic: Arithmetic, birth: Vector, death: Vector, mode: int) -> None:
        self.arithmetic, self.birth, self.death = arithmetic, birth, death
        self.size, self.likely = len(birth), mode
        self._zeros, self._ones = constant(arithmetic, 0, self.size), constant(arithmetic, 1, self.size)
        self.weights = self._spread(self._zeros, 1)

    def slope(self, potential: Potential[Vector]) -> Vector:
        """How far the potential at each state exceeds that at the next state toward the mode."""
        return self.gather(potential.source, self.likely)

    def solve(self, potential: Potential[Vector]) -> Vector:
        return self.centre(self._add_outward(potential.slope, self.likely))[1]

    def variation(self, u: Potential[Vector], v: Potential[Vector]) -> Number:
        below, above = slice(self.likely), slice(self.likely + 1, None)
        lower, upper = (
            dot(self.arithmetic, self.weights[side], inward[side], u.slope[side], v.slope[side])
            for side, inward in ((below, self.birth), (above, self.death))
        )
        return 2 * (lower + upper) / self.total_weight

    def _balance(self, y: Vector) -> Vector:
        beyond = zeros(self.arithmetic, self.size)
        for side, _, _ in self._sides(self.likely):
            ones = self._ones[side][:-1]
            recur(self.arithmetic, beyond[side][:-1], 0, ones, y[side][:-1], ones)
        return self._spread(beyond, 0)

    def deviations(self, targets: Sequence[int]) -> Vector:
        return self._by_column(targets, lambda j: self.potential(self.indicators([j])[:, 0]).values)

    def passage_times(self, targets: Sequence[int]) -> Vector:
        # Whitt (1992), eqs. 10 and 11, in which nothing is subtracted.
        return self._by_column(targets, lambda j: self._add_outward(self.gather(self._ones, j), j))

    def log_stationary(self, states: np.ndarray) -> Vector:
        if not isinstance(self.weights, Ball):
            return super().log_stationary(states)
        ratios = zeros(self.arithmetic, self.size)
        for side, inward, outward in self._sides(self.likely):
            logs = np.log(as_ball(outward).value[1:] / as_ball(inward).value[:-1])
            ratios[side][:-1] = Ball(logs, EPSILON * ((logs != 0) + 2 * abs(logs)))
        summed = as_ball(self._add_outward(ratios, self.likely)) - as_ball(self.total_weight).log()
        direct = as_ball(self.stationary()).log()
        sharper = direct.error < summed.error
        summed[sharper] = direct[sharper]
        return summed[states]

    def gather(self, f: Vector, target: int) -> Vector:
        """From each state, the mean integral of `f` until the chain is one step nearer to `target`."""
        gathered = zeros(self.arithmetic, self.size)
        for side, inward, outward in self._sides(target):
            recur(self.arithmetic, gathered[side][:-1], 0, outward[:-1], f[side][:-1], inward[:-1])
        return gathered

    def _rises(self, potential: Potential[Vector]) -> Vector:
        rises = potential.slope[1:].copy()
        rises[: self.likely] = -potential.slope[: self.likely]
        return rises

    def _spread(self, flux: Vector, at_mode: int) -> Vector:
        """The measure whose net flow from each state toward the mode is `flux`."""
        x = zeros(self.arithmetic, self.size)
        x[self.likely] = self.arithmetic.scalar(at_mode)
        for side, inward, outward in self._sides(self.likely):
            recur(
                self.arithmetic, x[side][-2::-1], at_mode, outward[:0:-1], flux[side][-2::-1], inward[-2::-1]
            )
        return x

    def _add_outward(self, steps: Vector, origin: int) -> Vector:
        total = zeros(self.arithmetic, self.size)
        for side, _, _ in self._sides(origin):
            ones = self._ones[side][:-1]
            recur(self.arithmetic, total[side][-2::-1], 0, ones, steps[side][-2::-1], ones)
        return total

    def _sides(self, centre: int) -> Iterator[tuple[slice, Vector, Vector]]:
        """The states from each end up to and including `centre`, with their rates toward it and away."""
        below, above = slice(centre + 1), slice(None, centre - 1 if centre else None, -1)
        yield below, self.birth[below], self.death[below]
        yield above, self.death[above], self.birth[above]

    def _by_column(self, targets: Sequence[int], column: Callable[[int], Vector]) -> Vector:
        matrix = zeros(self.arithmetic, (self.size, len(targets)))
        meter = Meter(len(targets), self.size * len(targets), loops=1)
        for k, target in enumerate(targets):
            matrix[:, k] = column(target)
            meter(matrix[0, k])
        return matrix


def _mode(birth: np.ndarray, death: np.ndarray) -> int:
    # The weight relative to the largest so far is ratio * 1e-150**depth.
    mode, ratio, depth = 0, 1.0, 0
    for state in range(1, len(birth)):
        ratio *= min(max(birth[state - 1] / death[state], 1e-150), 1e150)
        if ratio < 1e-150:
            ratio, depth = ratio * 1e150, depth + 1
        elif ratio > 1:
            if depth:
                ratio, depth = ratio * 1e-150, depth - 1
            else:
                mode, ratio = state, 1.0
    return mode


_find_mode = Kernel(_mode, "int64(Array(float64, 1, 'A', True), Array(float64, 1, 'A', True))")
