"""A diffusion that stops at a boundary, on one mesh. Positive terms are only added and multiplied."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arithmetic.error_free import EPSILON
from ...arithmetic.extended_range import ExtendedFloat
from ...arithmetic.inputs import InputNumber, nearest_float, object_array
from ...functions.break_points import NEAREST
from ...functions.state_function import StateFunction
from ..diffusion.solver import LOWER, UPPER, DiffusionSolver
from ..protocol import InitialLaw
from .intervals import IntervalSolver, Partition, Piece


class TooSteep(Exception):
    """Between two walls, the Green function needs a mesh on which the scale density is resolved."""


class KilledMesh(IntervalSolver):
    """The speed density is the stationary one. Walls and starts are edges, or else singular ends."""

    method, arithmetic = DiffusionSolver.method, DiffusionSolver.arithmetic

    def __init__(self, solver: DiffusionSolver, partition: Partition, gaps: Sequence[Piece]) -> None:
        super().__init__(partition, gaps)
        self._solver, self._scale = solver, solver.mesh.slowness / solver.stationary

    def embed(self, function: StateFunction) -> ExtendedFloat:
        return self._solver.embed(function)

    def green(self, f: ExtendedFloat) -> ExtendedFloat:
        return self._solve(f)[0]

    def variance(self, start: InitialLaw) -> ExtendedFloat | None:
        """By Itô's formula, where the time is so nearly certain that its moments would cancel."""
        mean, slope = self._solve(self._scale * 0 + 1)
        weights = self.arithmetic.array(object_array(start.probabilities))
        means, halves = (self.values_at(f, start.points) for f in (mean, self.green(mean)))
        first = (weights * means).sum()
        if not float(first * first / (2 * weights * halves).sum()) > 0.99:
            return None  # Past a barrier, steep panels do not resolve the square of the slope.
        noise = self.values_at(self.green(slope * slope * (2 / self._solver.mesh.slowness)), start.points)
        return (weights * (noise + (means - first) * (means - first))).sum()

    def _solve(self, f: ExtendedFloat) -> tuple[ExtendedFloat, ExtendedFloat]:
        """The mean integral of `f`, and its slope up to the sign."""
        solver, scale, values, slope = self._solver, self._scale, f * 0, f * 0
        f = f + abs(f) * (4 * EPSILON * solver.nudged)
        for gap in self.gaps:
            ends, edges = gap.floats, solver.mesh.edges
            if len(gap.walls) == 1:
                wall, free = (LOWER, UPPER) if gap.lower in gap.walls else (UPPER, LOWER)
                pace = solver.pace(f, free, *ends)
                values, slope = values + solver.accumulate(pace, wall, *ends), slope + pace
                continue
            if (solver.mesh.steep & (ends[0] <= edges[:-1]) & (edges[1:] <= ends[1])).any():
                raise TooSteep
            below, above = (solver.accumulate(scale, side, *ends) for side in (LOWER, UPPER))
            load = f * solver.stationary / solver.integrate(scale, *ends)
            lower = solver.accumulate(below * load, LOWER, *ends)
            upper = solver.accumulate(above * load, UPPER, *ends)
            values, slope = values + above * lower + below * upper, slope + scale * (upper - lower)
        return values, slope

    def distance(self, gap: Piece, x: InputNumber, wall: InputNumber) -> ExtendedFloat:
        return self._solver.integrate(self._scale, *sorted(map(nearest_float, (x, wall))))

    def speed(self, x: InputNumber | None) -> ExtendedFloat:
        return ExtendedFloat(1.0) if x is None else self._solver.density(x)

    def value(self, f: ExtendedFloat, gap: Piece, x: InputNumber) -> ExtendedFloat:
        return self._solver.values_at(f, [x])[0]

    def vector(self, values: list[ExtendedFloat]) -> ExtendedFloat:
        return ExtendedFloat.join(*(value[None] for value in values))

    def reaches(self, end: InputNumber) -> ExtendedFloat:
        """The speed has a finite mass, so an end is reached if its distance in scale is finite."""
        solver, c, x = self._solver, self._solver.mesh.coefficients, nearest_float(end)
        if not (reach := solver.mesh.reaches[LOWER if x == c.lower else UPPER]).has_shells:
            return ExtendedFloat(1.0)
        inner = reach.edges[0]
        near = x + np.sign([inner - x]) * max(NEAREST, 2**12 * np.spacing(abs(x)))
        if (2 * c.drift.attempt(near) * (near - x) / c.variance.attempt(near)).item() > 1.01:
            return ExtendedFloat(0.0)  # A high power would leave the range of floats on the shells.
        return solver.integrate(self._scale, *sorted((x, inner))) / solver.values_at(self._scale, [inner])[0]
