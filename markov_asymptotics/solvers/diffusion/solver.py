"""Poisson's equation for a diffusion, on one mesh. Whitt (1992), eqs. 39 to 49.

A function is an `ExtendedFloat` array with a row of nodal values for each panel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...arithmetic.error_free import EPSILON
from ...arithmetic.extended_range import ExtendedFloat, ExtendedRange, recur
from ...arithmetic.inputs import InputNumber, nearest_float
from ...functions.state_function import StateFunction
from ...runtime.global_state import cached_property
from ..protocol import Potential, Solver
from .mesh import Mesh
from .sampling import Sampled
from .series import Divergence, remainder

LOWER, UPPER = 0, 1
_Solved: TypeAlias = Potential[ExtendedFloat, ExtendedFloat]


class _EmbeddedReward(ExtendedFloat):
    """Also holds `rest`, the reward less its value at a likely state, which keeps digits that it lacks."""

    rest: ExtendedFloat


class DiffusionSolver(Solver[ExtendedFloat, ExtendedFloat, InputNumber]):
    """`nudged` adds a rounding error of the worst sign, so that comparing with another solver shows it."""

    method = "adaptive Chebyshev quadrature"
    arithmetic = ExtendedRange()
    reversible = True  # As is every diffusion on the line.

    def __init__(self, mesh: Mesh, nudged: bool = False) -> None:
        self.mesh, self.nudged = mesh, nudged
        self._panels, self._rule = mesh.panels, mesh.panels.rule
        self._ends = mesh.coefficients.lower, mesh.coefficients.upper
        self._count = len(mesh.rise)
        self.widths = self._panels.half * self._rule.weights
        self._mode, at_edges = mesh.phi_at_edges()
        self.phi = at_edges[:, None] + mesh.rise
        self._unscaled = ExtendedFloat.exp(self.phi)
        speed = self._unscaled * mesh.slowness
        self._mass = self.integrate(speed)
        self.stationary = speed / self._mass
        self._masses = self.stationary * self.widths

    def embed(self, function: StateFunction) -> ExtendedFloat:
        called = self.mesh.sample(Sampled(function, *self._ends))
        reward = _EmbeddedReward(self._panels.at_nodes(called))
        reward.rest = ExtendedFloat(self._panels.at_nodes(called - called[self._mode, self._rule.size // 2]))
        return reward

    def expect(self, *factors: ExtendedFloat) -> ExtendedFloat:
        terms = math.prod(factors, start=self._masses)
        total = self._total(terms)
        return total + abs(terms).sum() * EPSILON if self.nudged else total

    def centre(self, f: ExtendedFloat) -> tuple[ExtendedFloat, ExtendedFloat]:
        rest = f.rest if isinstance(f, _EmbeddedReward) else f
        if not rest.any():
            return f[0, 0], rest
        return self.expect(f), rest - self._total(rest * self._masses)

    def slope(self, potential: _Solved) -> ExtendedFloat:
        """Each panel is reached from the end that has less of the source to cancel on the way."""
        source = potential.source
        sizes = abs((source * self._masses).relative()).sum(1)
        if self.nudged:
            source = source + abs(source) * (4 * EPSILON)
        # An even source has no flux through 0, where rounding would leave one for a barrier to magnify.
        walls = [0, *([self.mesh.panel_of(0)] if self.mesh.demands.is_even else []), self._count]
        parts = []
        for start, stop in pairwise(walls):
            between = sizes[start:stop]
            split = start + int(np.count_nonzero(between.cumsum() < between[::-1].cumsum()[::-1]))
            parts += [-self._flux(source, LOWER, start, split), self._flux(source, UPPER, split, stop)]
        return ExtendedFloat.join(*parts)

    def solve(self, potential: _Solved) -> ExtendedFloat:
        changes, mode = potential.slope * self._panels.half, self._mode
        down, up = -changes[:mode, ::-1] @ self._rule.integral, changes[mode:] @ self._rule.integral
        b = ExtendedFloat.join(_accumulated(down[::-1])[::-1, ::-1], _accumulated(up))
        return self._difference(b, self.expect(b))

    def variation(self, u: _Solved, v: _Solved) -> ExtendedFloat:
        return self.expect(u.slope, v.slope * (2 / self.mesh.slowness))

    def values_at(self, f: ExtendedFloat, points: Sequence[InputNumber]) -> ExtendedFloat:
        return ExtendedFloat.join(*(self._value_at(f, nearest_float(point))[None] for point in points))

    def density(self, point: InputNumber) -> ExtendedFloat:
        x = nearest_float(point)
        if (side := self._beyond(x)) is None:
            return ExtendedFloat.exp(float(self.log_density(x)))
        inner, outer = (self.log_density(edge) for edge in self.mesh.reaches[side].edges[-2:])
        if (change := float(outer - inner)) > 1e-6:
            raise Divergence(x)
        return ExtendedFloat(0.0) if change < -1e-6 else ExtendedFloat.exp(float(outer) + change)

    def log_density(self, point: InputNumber) -> ExtendedFloat:
        x = nearest_float(point)
        variance = self.mesh.coefficients.variance.at(x)
        slowness = (
            ExtendedFloat(2 / variance)
            if variance > 0
            else self._value_at(ExtendedFloat(self.mesh.slowness), x)
        )
        return self.phi_at(x) + float((slowness / self._mass).log())

    def scale(self, point: InputNumber, reference: InputNumber) -> ExtendedFloat:
        return ExtendedFloat.exp(float(self.phi_at(reference) - self.phi_at(point)))

    def speed(self, point: InputNumber, reference: InputNumber) -> ExtendedFloat:
        return self.density(point) * self._mass * ExtendedFloat.exp(-float(self.phi_at(reference)))

    def phi_at(self, point: InputNumber) -> ExtendedFloat:
        return self._value_at(ExtendedFloat(self.phi), nearest_float(point))

    def passage_time(self, source: InputNumber, target: InputNumber) -> ExtendedFloat:
        start, stop = nearest_float(source), nearest_float(target)
        return self.integrate(self._paces[LOWER if start < stop else UPPER], *sorted((start, stop)))

    def deviation(self, source: InputNumber, target: InputNumber) -> ExtendedFloat:
        """Eq. 49 with two point masses. In eq. 46, two long passage times would cancel."""
        low, high = sorted((nearest_float(source), nearest_float(target)))
        (up, down), weight = self._paces, self._unscaled / self._mass
        outside = self.integrate(up * up * weight, stop=low) + self.integrate(
            down * down * weight, start=high
        )
        return self.density(target) * self._difference(outside, self.integrate(up * down * weight, low, high))

    def integrate(self, f: ExtendedFloat, start: float = -math.inf, stop: float = math.inf) -> ExtendedFloat:
        """Over the domain, or between two places that are edges or ends."""
        if start >= stop or stop <= self._ends[LOWER] or start >= self._ends[UPPER]:
            return ExtendedFloat(0.0)
        return self._total(f * self.widths, start, stop)

    def accumulate(self, f: ExtendedFloat, side: int, lower: float, upper: float) -> ExtendedFloat:
        """The integral from one side of a range to each node in it. The range is as in `integrate`."""
        (start, stop), step = self._rows(lower, upper), 1 if side == LOWER else -1
        within = (f * self._panels.half)[start:stop][::step, ::step] @ self._rule.integral
        found = _accumulated(within)[::step, ::step]
        if self._beyond((lower, upper)[side]) is not None:
            found = found + self._remainder(f * self.widths, side)
        return self._padded(found, start, stop)

    def pace(self, f: ExtendedFloat, side: int, lower: float, upper: float) -> ExtendedFloat:
        """What is collected of `f` per unit of distance, going away from this end of the domain."""
        rows = self._rows(lower, upper)
        return self._padded(self._flux(f, side, *rows), *rows)

    def _rows(self, lower: float, upper: float) -> tuple[int, int]:
        start, stop = self.mesh.edges.searchsorted([lower, upper]).tolist()
        return start, min(stop, self._count)

    def _padded(self, f: ExtendedFloat, start: int, stop: int) -> ExtendedFloat:
        zeros = ExtendedFloat(np.zeros_like(self.phi))
        return ExtendedFloat.join(zeros[:start], f, zeros[stop:])

    def _difference(self, first: ExtendedFloat, second: ExtendedFloat) -> ExtendedFloat:
        """What survives cancellation has so few bits that, unless nudged, two meshes agree by chance."""
        return first - second - second * EPSILON if self.nudged else first - second

    def _total(self, terms: ExtendedFloat, start: float = -math.inf, stop: float = math.inf) -> ExtendedFloat:
        edges = self.mesh.edges
        total = terms[edges.searchsorted(start) : edges.searchsorted(stop)].sum()
        for side, reached in ((LOWER, start < edges[0]), (UPPER, stop > edges[-1])):
            if reached and self.mesh.reaches[side].has_shells:
                total = total + self._remainder(terms, side)
        return total

    @cached_property
    def _paces(self) -> tuple[ExtendedFloat, ExtendedFloat]:
        """The time per unit of distance, going up and going down: the integrands of eq. 43."""
        one = ExtendedFloat(np.ones_like(self.phi))
        return self._flux(one, LOWER, 0, self._count), self._flux(one, UPPER, 0, self._count)

    def _flux(self, source: ExtendedFloat, side: int, start: int, stop: int) -> ExtendedFloat:
        """`s(x) ∫ source m` on a range of panels, from one side of the range to `x`.

        It passes from panel to panel by the change in Φ, so that it never meets the density itself.
        """
        if start == stop:
            return source[:0]
        mesh, step = self.mesh, 1 if side == LOWER else -1
        rows = slice(start, stop) if side == LOWER else slice(stop - 1, start - 1 if start else None, -1)
        half, steep = self._panels.half[rows], mesh.steep[rows]
        slope = step * half * mesh.slope[rows, ::step]
        rise = slope @ self._rule.integral
        load, decay = source[rows, ::step] * (half * mesh.slowness[rows, ::step]), ExtendedFloat.exp(-rise)
        own = (load / decay) @ self._rule.integral * decay
        if steep.any():
            # Levin's method: one solution of `y' + slope y = load` is as smooth as the load is.
            values, exponent = load[steep].aligned(1)
            system = self._rule.derivative.T + slope[steep, :, None] * np.eye(self._rule.size)
            own[steep] = ExtendedFloat(np.linalg.solve(system, values[:, :, None])[..., 0], exponent)
        first = own[0, 0]
        at_end = start == 0 if side == LOWER else stop == self._count
        if at_end and mesh.reaches[side].has_shells and not steep[0]:
            terms = source * self._unscaled * (mesh.slowness * self.widths)
            first = self._remainder(terms, side) / self._unscaled[-side, -side]
        # What enters each panel, beyond its own solution, decays or grows across it.
        handed_on = own[:, -1] - ExtendedFloat.join(own[1:, 0], own[-1:, -1])
        excess = recur(first - own[0, 0], decay[:, -1], handed_on)
        return (own + excess[:, None] * decay)[::step, ::step]

    def _remainder(self, terms: ExtendedFloat, side: int) -> ExtendedFloat:
        """The sum of the terms that lie beyond the last shell."""
        bounds = self.mesh.edges.searchsorted(self.mesh.reaches[side].edges)
        if side == LOWER:
            bounds = self._count - bounds
        outward = terms.sum(1)[:: 1 if side == UPPER else -1]
        # In units of the last shell, those far from it may leave the range of floats.
        unit = abs(outward[bounds[-2] :]).sum()
        if not unit.any():
            return unit
        return self._series(np.add.reduceat((outward / unit).floats(), bounds[:-1]), side) * unit

    def _series(self, terms: np.ndarray, side: int) -> ExtendedFloat:
        if math.isinf(rest := remainder(terms)):
            raise Divergence(self._ends[side])
        # The nearer the ratio of the terms is to 1, the more its rounding matters.
        return ExtendedFloat(rest * (1 + EPSILON * abs(rest / terms[-1])) if self.nudged and rest else rest)

    def _beyond(self, x: float) -> int | None:
        return LOWER if x < self.mesh.edges[0] else UPPER if x > self.mesh.edges[-1] else None

    def _value_at(self, f: ExtendedFloat, x: float) -> ExtendedFloat:
        if (side := self._beyond(x)) is not None:
            rows = self.mesh.edges.searchsorted(self.mesh.reaches[side].edges)
            values = f[rows, 0] if side == LOWER else f[rows - 1, -1]
            changes = values[1:] - values[:-1]
            if not abs(float(changes[-1] / values[-1])) > 1e-13:
                return values[-1]
            return values[-1] + self._series((changes / changes[-1]).floats(), side) * changes[-1]
        row = self.mesh.panel_of(x)
        left, right = self.mesh.edges[row : row + 2]
        if x in (left, right):
            return f[row, 0 if x == left else -1]
        return (f[row] * self._rule.interpolation(2 * (x - left) / (right - left) - 1)).sum()


def _accumulated(integrals: ExtendedFloat) -> ExtendedFloat:
    """Integrals within successive panels, as one integral from the first."""
    totals = integrals[:, -1]
    return (
        integrals + recur(ExtendedFloat(0.0), ExtendedFloat(np.ones_like(totals.mantissa)), totals)[:, None]
    )
