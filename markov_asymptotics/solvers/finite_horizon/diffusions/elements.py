"""A diffusion and a reward on spectral elements, cut from the panels of a long-run solver.

Arrays have a row for each element. A function is held at the Gauss points, between a first and a last
column for the two edges. Masses are in units of `exp(Φ)` at the element's own left edge, so that nothing
underflows in a far tail.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ....arithmetic.extended_range import ExtendedFloat
from ....errors import AccuracyError
from ...diffusion.mesh import MILD_RISE, phi_from
from ...diffusion.solver import DiffusionSolver

# Each element spans a mild rise of Φ, so this refuses a start thousands of e-folds down the density.
_MOST_ELEMENTS = 3000
# Beyond the degree. Products of the basis are integrated against the density, which Gauss's rule, unlike
# Chebyshev's, does with so few.
_EXTRA_POINTS = 8


class Elements:
    """The `starts` become edges, and layers that form within the time `shortest` are resolved.

    They refine the `edges`, by default all those of the mesh that matter.

    On each element the basis is two `hats`, which carry a constant flux, and `bubbles`, which vanish at
    the edges and relax independently of one another, each in its own time `lifetimes`.
    """

    def __init__(
        self,
        solver: DiffusionSolver,
        source: ExtendedFloat,
        starts: Sequence[float],
        shortest: float,
        degree: int,
        edges: np.ndarray | None = None,
    ) -> None:
        self._mesh = mesh = solver.mesh
        source_values = source.floats()
        edges = range_that_matters(solver, source_values, starts) if edges is None else edges
        self.edges = self._graded(edges, starts, shortest)
        nodes, weights, integral, bubbles, slopes = _reference(degree)
        half = np.diff(self.edges)[:, None] / 2
        slope, slowness, reward = self._sampled(nodes, mesh.slope, mesh.slowness, source_values)
        rise = half * (slope[:, 1:-1] @ integral)
        self.growth = np.exp(rise[:, -1])
        self.masses = np.exp(rise) * slowness * half * weights
        self._lump_remainders(solver, source, reward)
        self.mode, self.stationary = _stationary(rise[:, -1], self.masses)
        self.reward = reward - (self.stationary * reward).sum()
        self._diagonalise(np.exp(rise) * weights / half, nodes, bubbles, slopes)

    def edge_at(self, x: float) -> int:
        """A start on a singular end is put on the edge next to it."""
        return min(int(self.edges.searchsorted(x)), len(self.edges) - 1)

    def _graded(self, edges: np.ndarray, starts: Sequence[float], shortest: float) -> np.ndarray:
        mesh = self._mesh
        edges = np.union1d(edges, np.clip(starts, edges[0], edges[-1]))
        corners = np.array([-math.inf, *sorted({*mesh.cuts, *starts}), math.inf])
        steepness = np.where(mesh.steep, abs(mesh.slope).max(1), 0)
        layers = np.sqrt(2 * shortest / mesh.slowness.max(1))
        while len(edges) <= _MOST_ELEMENTS:
            left, right, width = edges[:-1], edges[1:], np.diff(edges)
            rows, middle = mesh.edges.searchsorted(left, "right") - 1, left + width / 2
            after = corners.searchsorted(middle)
            distance = np.minimum(left - corners[after - 1], corners[after] - right)
            split = (width > np.maximum(2 * distance, layers[rows])) | (width * steepness[rows] > MILD_RISE)
            split &= (left < middle) & (middle < right)
            if not split.any():
                return edges
            edges = np.union1d(edges, middle[split])
        raise AccuracyError(
            f"A finite horizon of this diffusion would take more than {_MOST_ELEMENTS:,} intervals. Give "
            "fewer starts, a start nearer to the likely states, a longer time, or a smaller domain."
        )

    def _sampled(self, nodes: np.ndarray, *functions: np.ndarray) -> list[np.ndarray]:
        panels = self._mesh.panels
        rows = self._mesh.edges.searchsorted(self.edges[:-1], "right") - 1
        offset, half = (self.edges[:-1] - panels.left[rows])[:, None], np.diff(self.edges)[:, None] / 2
        places = (offset + half * (1 + nodes)) / panels.half[rows] - 1
        basis = panels.rule.polynomials(places)
        return [
            f[rows, :1] + (basis @ ((f - f[:, :1]) @ panels.rule.series)[rows, :, None])[..., 0]
            for f in functions
        ]

    def _lump_remainders(self, solver: DiffusionSolver, source: ExtendedFloat, reward: np.ndarray) -> None:
        """Where the mesh stops short along a power law, all that lies beyond sits on its last edge."""
        for side, beyond in ((0, (-math.inf, self.edges[0])), (-1, (self.edges[-1], math.inf))):
            if self._mesh.reaches[side].has_shells and self.edges[side] == self._mesh.edges[side]:
                mass = solver.integrate(solver.stationary, *beyond)
                if mass.any():
                    density = solver.stationary[side, side] / self._mesh.slowness[side, side]
                    self.masses[side, side] = float(mass / density) * (self.growth[-1] if side else 1)
                    reward[side, side] = float(solver.integrate(solver.stationary * source, *beyond) / mass)

    def _diagonalise(
        self, stiffness: np.ndarray, nodes: np.ndarray, bubbles: np.ndarray, slopes: np.ndarray
    ) -> None:
        unit = np.linalg.inv(np.linalg.cholesky(slopes.T @ (stiffness[..., None] * slopes))).swapaxes(1, 2)
        bubbles, slopes = bubbles @ unit, slopes @ unit
        share = (stiffness[:, None] @ slopes).swapaxes(1, 2) / 2
        rising = (1 + nodes) / 2 - (bubbles @ share)[..., 0]
        self.conductance = (stiffness * (0.5 - (slopes @ share)[..., 0]) ** 2).sum(1)
        self.hats = np.stack([1 - rising, rising], axis=2)
        _, roots, turn = np.linalg.svd(np.sqrt(self.masses)[..., None] * bubbles, full_matrices=False)
        self.bubbles, self.lifetimes = bubbles @ turn.swapaxes(1, 2), roots**2


@functools.cache
def _reference(degree: int) -> tuple[np.ndarray, ...]:
    """Nodes and weights on [-1, 1], integrals up to each node, and the bubbles with their slopes."""
    count = degree + _EXTRA_POINTS
    gauss, weights = legendre.leggauss(count)
    nodes = np.concatenate([[-1], gauss, [1]])
    primitives = legendre.legval(nodes, legendre.legint(np.eye(count), lbnd=-1))
    primitives[:, 0] = primitives[1:, -1] = 0
    series = np.linalg.inv(legendre.legvander(gauss, count - 1)).T
    norms = np.sqrt(np.arange(1, degree) + 0.5)
    slopes = legendre.legvander(nodes, degree - 1)[:, 1:] * norms
    return (
        nodes,
        np.pad(weights, 1),
        series @ primitives,
        primitives[1:degree].T * norms,
        slopes,
    )


def range_that_matters(solver: DiffusionSolver, source: np.ndarray, starts: Sequence[float]) -> np.ndarray:
    """The edges of the mesh, less those far below the mode, every start and the bulk of the reward."""
    mesh = solver.mesh
    log_masses = solver.phi + np.log(mesh.slowness * mesh.panels.half)
    sizes, squares = log_masses.max(1), (log_masses + 2 * np.log(abs(source))).max(1)
    lowest = min([sizes.max(), *(log_masses[mesh.panel_of(x)].min() for x in starts)])
    depth = mesh.effort.depth
    kept = np.flatnonzero((sizes > lowest - depth) | (squares > squares.max() - depth))
    return mesh.edges[kept[0] : kept[-1] + 2]


def _stationary(rises: np.ndarray, masses: np.ndarray) -> tuple[int, np.ndarray]:
    """The likeliest element, and the probability of each point."""
    mode = int((rises.cumsum() - rises + np.log(masses.sum(1))).argmax())
    law = np.exp(phi_from(mode, rises))[:, None] * masses
    return mode, law / law.sum()
