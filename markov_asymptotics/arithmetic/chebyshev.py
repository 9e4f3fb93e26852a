"""Polynomials on [-1, 1], held as their values at Chebyshev points: the package's one quadrature rule."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import chebyshev

from ..runtime.global_state import cached_property


class ChebyshevRule:
    """The matrices act on a row of values from the right. `series` gives the coefficients; `basis` undoes it.

    Both ends are among the nodes, so that a jump cannot hide between two panels.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.nodes = np.sin(np.pi * np.arange(1 - size, size, 2) / (2 * size - 2))  # Exactly symmetric.
        self.basis = self.polynomials(self.nodes).T
        self.series = np.linalg.inv(self.basis)
        self.last_terms = self.series[:, -3:].T.copy()  # This one acts on a column, from the left.

    @cached_property
    def integral(self) -> np.ndarray:
        """From -1 to each node."""
        matrix = self.series @ chebyshev.chebval(self.nodes, chebyshev.chebint(np.eye(self.size), lbnd=-1))
        matrix[:, 0] = 0
        return matrix

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of Clenshaw and Curtis, for the whole interval."""
        return self.integral[:, -1]

    @cached_property
    def derivative(self) -> np.ndarray:
        return self.series @ chebyshev.chebval(self.nodes, chebyshev.chebder(np.eye(self.size)))

    def polynomials(self, points: np.ndarray) -> np.ndarray:
        """The values of Chebyshev's polynomials, along a new last axis."""
        return chebyshev.chebvander(points, self.size - 1)

    def interpolation(self, point: float) -> np.ndarray:
        return self.series @ np.cos(np.arange(self.size) * np.arccos(min(max(point, -1), 1)))


@functools.cache
def rule(size: int) -> ChebyshevRule:
    return ChebyshevRule(size)
