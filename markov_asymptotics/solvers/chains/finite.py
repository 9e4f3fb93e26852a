"""What the solvers of finite chains share: functions are vectors, and a matrix is many functions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, Protocol, cast

import numpy as np

from ...arithmetic.ball import Ball, as_ball
from ...arithmetic.inputs import InputNumber
from ...arithmetic.system import Arithmetic, Number, Vector
from ...arithmetic.vectors import zeros
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..cost_model import Work
from ..meter import dot
from ..protocol import NEGLIGIBLE, Potential, Question, Solver

MethodName = Literal["auto", "elimination", "iterative"]


class FiniteSolver(Solver[Vector, Number, int]):
    """`weights` is proportional to the stationary law, and near its largest at `likely`."""

    size: int
    likely: int
    weights: Vector
    # Whether the next solver costs so much more that the tolerance, not the goal, should end the search.
    settles_for_tolerance = False

    @abstractmethod
    def _balance(self, y: Vector) -> Vector:
        """Some `x` with `x Q = -y`, for a `y` of sum zero."""

    def solve_left(self, y: Vector) -> Vector:
        return self._without_mass(self._balance(self._without_mass(y)))

    def mass(self, y: Vector) -> Number:
        return dot(self.arithmetic, y)

    @cached_property
    def total_weight(self) -> Number:
        return dot(self.arithmetic, self.weights)

    def stationary(self) -> Vector:
        return self.weights / self.total_weight

    def log_stationary(self, states: np.ndarray) -> Vector:
        """On these recurrent states, in a rounding arithmetic."""
        law = self.stationary()[states]
        return law.log() if isinstance(law, Ball) else np.log(np.asarray(law))

    def embed(self, function: StateFunction) -> Vector:
        return self.arithmetic.array(function.table(self.size))

    def expect(self, *factors: Vector) -> Number:
        weights = self.weights if factors[0].ndim == 1 else self.weights[:, None]
        return dot(self.arithmetic, weights, *factors) / self.total_weight

    def centre(self, f: Vector) -> tuple[Number, Vector]:
        # Subtracting a likely value first is exact where it matters: under an offset or a rare exception.
        if not isinstance(f, Ball):
            return self._centre_from(f, f[self.likely])
        level = type(f)(f.value[self.likely])
        shifted = f - level
        rest = as_ball(self.expect(shifted))
        untypical = abs(level.value) > 8 * (abs((level + rest).value) + rest.error)
        if np.any(untypical):
            return self._centre_from(f, type(f)(np.where(untypical, 0.0, level.value)))
        return level + rest, shifted - rest

    def _centre_from(self, f: Vector, level: Number) -> tuple[Number, Vector]:
        shifted = f - level
        rest = self.expect(shifted)
        return level + rest, shifted - rest

    def values_at(self, f: Vector, points: Sequence[int]) -> Vector:
        return f[np.array(points, dtype=int)]

    def targets(self, step: int) -> np.ndarray:
        """Where a jump of this kind leads from each state; see `Channel`."""
        return np.clip(np.arange(self.size) + step, 0, self.size - 1)

    def increments(self, potential: Potential[Vector], step: int) -> Vector:
        rises, changes = self._rises(potential), zeros(self.arithmetic, self.size)
        if step > 0:
            changes[:-1] = rises
        else:
            changes[1:] = -rises
        return changes

    def indicators(self, targets: Sequence[int]) -> Vector:
        """A column for each target."""
        columns = zeros(self.arithmetic, (self.size, len(targets)))
        columns[np.array(targets), np.arange(len(targets))] = self.arithmetic.scalar(1)
        return columns

    def deviations(self, targets: Sequence[int]) -> Vector:
        """These columns of `Z`."""
        return self.potential(self.indicators(targets)).values

    def passage_times(self, targets: Sequence[int]) -> Vector:
        """These columns of the mean passage times, for recurrent targets. Whitt (1992), eq. 14."""
        z, rows, columns = self.deviations(targets), np.array(targets), np.arange(len(targets))
        times = (z[rows, columns] - z) / self.stationary()[rows]
        times[rows, columns] = self.arithmetic.scalar(0)
        return times

    def density(self, point: int) -> Number:
        return self.weights[point] / self.total_weight

    def deviation(self, source: int, target: int) -> Number:
        return self.deviations([target])[source, 0]

    def passage_time(self, source: int, target: int) -> Number:
        return self.passage_times([target])[source, 0]

    def _rises(self, potential: Potential[Vector]) -> Vector:
        return potential.values[1:] - potential.values[:-1]

    def _without_mass(self, x: Vector) -> Vector:
        return x - self.weights * (dot(self.arithmetic, x) / self.total_weight)


def _stationary(solver: Solver) -> Vector:
    return cast(FiniteSolver, solver).stationary()


# For an answer in floats.
STATIONARY = Question("stationary law", _stationary, lambda _: NEGLIGIBLE, columns=1)


class Structure(Work, Protocol):
    """A finite chain's input rates, from which solvers are made."""

    recurrent: np.ndarray

    def given(self) -> Iterable[InputNumber]:
        """The rates that may hold symbols."""

    def moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source, the target and the input rate of each jump."""

    def float_solvers(self) -> Iterator[FiniteSolver]:
        """The same solvers on every call, from the cheapest to the most accurate."""

    def solver(self, arithmetic: Arithmetic) -> FiniteSolver:
        """A new solver in an arithmetic of Python objects."""
