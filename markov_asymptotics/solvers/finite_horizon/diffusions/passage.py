"""The distribution of a diffusion's passage time `τ`, from its transform `E exp(-s τ) / s`.

Each contour passes the saddle point on the real axis, so that a small probability keeps its digits.
"""

from __future__ import annotations

import math

import numpy as np

from ....arithmetic.extended_range import ExtendedFloat
from ....arithmetic.inputs import nearest_float
from ....arithmetic.settings import Settings
from ...diffusion.engine import PassageQuestion, Refinement
from ...diffusion.solver import DiffusionSolver
from ...killed.intervals import Partition, Piece
from ..horizon import Horizon
from .elements import Elements, range_that_matters
from .inversion import Contour
from .methods import Attempt, DiffusionMethods
from .resolvent import Resolvent

_UNDERFLOW = 760  # So many e-folds leave no float.
_FOLDS = 8  # Of the transform, across one element.
_STRETCH = 100  # Of a contour, as the transform of a nearly certain time decays slowly.


class PassageMethods(DiffusionMethods):
    def __init__(
        self, refinement: Refinement, horizon: Horizon, settings: Settings, partition: Partition
    ) -> None:
        super().__init__(refinement, horizon, settings)
        self._pieces = {nearest_float(x): partition.holding(x)[0] for x in horizon.question.coordinates}
        walls = (wall for piece in self._pieces.values() for wall in piece.walls)
        self._question = PassageQuestion("cdf", horizon.expand, points=(*self._starts, *walls))

    def _evaluate(self, solver: DiffusionSolver, attempt: Attempt, t: np.ndarray) -> tuple[np.ndarray, ...]:
        values = np.zeros(len(t))
        for x, weight in self._starts.items():
            if self._pieces[x].part is not None:
                values += weight
            elif self._pieces[x].walls and t.any():
                values[t > 0] += weight * _cdf(solver, attempt, self._pieces[x], x, t[t > 0])
        return np.where((values > 1) & (values < 1 + 1e-9), 1, values)[None], np.ones((1, len(t)))


def _cdf(solver: DiffusionSolver, attempt: Attempt, gap: Piece, x: float, t: np.ndarray) -> np.ndarray:
    mesh, walls = solver.mesh, {(gap.lower, gap.upper).index(at): nearest_float(at) for at in gap.walls}
    corners, one = [x, *walls.values()], np.ones_like(solver.phi)
    edges = range_that_matters(solver, one, corners).clip(*gap.floats)
    # Over a distance `d` in units of the noise, the transform at the saddle has `d²/2t` e-folds.
    ruler = np.append(0, (np.sqrt(mesh.slowness) * solver.widths).sum(1).cumsum())
    start, *stops = np.interp(corners, mesh.edges, ruler)
    counts = [math.ceil(min((stop - start) ** 2 / (2 * t.min()), 2 * _UNDERFLOW) / _FOLDS) for stop in stops]
    for stop, count in zip(stops, counts, strict=True):
        edges = np.union1d(edges, np.interp(np.linspace(start, stop, count + 1)[1:-1], ruler, mesh.edges))
    e = Elements(solver, ExtendedFloat(one), corners, t.min() / max(*counts, 1), attempt.degree, edges)
    scale, resistances = mesh.slowness / solver.stationary, [math.inf, math.inf]
    for side, wall in walls.items():  # The elements stop short of a singular end.
        beyond = (
            solver.integrate(scale, *sorted((wall, e.edges[-side])))
            / solver.values_at(scale, [e.edges[-side]])[0]
        )
        resistances[side] = float(beyond) + 1e-100 / e.conductance[-side]

    def logarithms(s: np.ndarray, side: int) -> np.ndarray:
        """Of the transform of the chance of having stopped on this side."""
        return Resolvent(e, s + 0j, resistances).log_exit(e.edge_at(x), side) - np.log(s)

    least = min(1 / t.max(), *(1e4 / (stop - start) ** 2 for stop in stops))
    shifts, values = 2 ** np.arange(math.log2(least), math.log2(1e4 / t.min()), 0.25), np.zeros(len(t))
    for side in walls:
        sizes = logarithms(shifts, side).real
        best = np.array([np.argmin(sizes + shifts * time) for time in t])
        best[sizes[best] + shifts[best] * t + np.log(shifts[best]) < -_UNDERFLOW] = -1  # Chernoff's bound.
        for k in set(best.tolist()) - {-1}:
            times = t[best == k]
            contour = Contour(times.min() / _STRETCH, times.max(), attempt.angle / 2)
            logs = logarithms(s := contour.s + shifts[k], side)
            values[best == k] += [(np.exp(logs + s * time) @ contour.weights).real for time in times]
    return values
