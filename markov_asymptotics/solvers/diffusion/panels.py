"""Polynomials on intervals, held as their values at Chebyshev points."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import chebyshev

from ...arithmetic.error_free import EPSILON
from ...runtime.global_state import cached_property

# A panel with fewer floats than this cannot tell its nodes apart.
FEWEST_FLOATS = 2**12
_RESOLUTION = 1e-13


class Rule:
    """Nodes on [-1, 1], ends included, and the matrices that act on a row of values from the right."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.nodes = np.sin(np.pi * np.arange(1 - size, size, 2) / (2 * size - 2))
        self.basis = chebyshev.chebvander(self.nodes, size - 1).T
        self.series = np.linalg.inv(self.basis)
        self.integral = self.series @ chebyshev.chebval(self.nodes, chebyshev.chebint(np.eye(size), lbnd=-1))
        self.integral[:, 0] = 0
        self.derivative = self.series @ chebyshev.chebval(self.nodes, chebyshev.chebder(np.eye(size)))
        self.weights = self.integral[:, -1]
        self.last_terms = self.series[:, -3:].T.copy()  # This one acts on a column, from the left.

    def interpolation(self, t: float) -> np.ndarray:
        return self.series @ np.cos(np.arange(self.size) * np.arccos(min(max(t, -1), 1)))


rule = functools.cache(Rule)


class Panels:
    """Intervals, each with a row of nodes. A function is called at `x`, the floats just inside of them."""

    def __init__(self, left: np.ndarray, right: np.ndarray, rule: Rule) -> None:
        self.left, self.right, self.rule = left, right, rule
        self.half = ((right - left) / 2)[:, None]
        ulp = np.spacing(np.maximum(abs(left), abs(right)))[:, None]
        self.graininess = (ulp / self.half)[:, 0]
        self.x = left[:, None] + self.half * (1 + rule.nodes)
        inset = np.minimum(4 * ulp, self.half / 2)[:, 0]
        self.x[:, 0], self.x[:, -1] = left + inset, right - inset
        self._offset = (self.x - left[:, None]) / self.half - (1 + rule.nodes)
        self.is_sliver = self.graininess > 2 / FEWEST_FLOATS
        self._offset[self.is_sliver] = 0
        self._coarse = ((self.graininess > 1e-11) & ~self.is_sliver).nonzero()[0]

    def at_nodes(self, called: np.ndarray) -> np.ndarray:
        """Values at `x`, moved to the true nodes. Near 1e6, floats miss them by 1e-10."""
        varying = called - called[:, :1]
        values = called - self._offset * (varying @ self.rule.derivative)
        if len(rows := self._coarse):
            values[rows] = called[rows, :1] + (varying[rows, None] @ self._from_coarse)[:, 0]
        return values

    @cached_property
    def _from_coarse(self) -> np.ndarray:
        basis = chebyshev.chebvander(self.rule.nodes + self._offset[self._coarse], self.rule.size - 1)
        return np.linalg.inv(basis.transpose(0, 2, 1)) @ self.rule.basis

    def integral(self, values: np.ndarray) -> np.ndarray:
        """From the left edge of each panel to each of its nodes."""
        return self.half * (values @ self.rule.integral)

    def unresolved(self, values: np.ndarray, negligible: np.ndarray | float = 1e-290) -> np.ndarray:
        """Which rows differ from their polynomial by more than rounding in `x` or in the values explains."""
        columns = values.T.copy()  # NumPy is slow to reduce along short rows.
        high, low = np.maximum.reduce(columns), np.minimum.reduce(columns)
        rest = np.maximum.reduce(abs(self.rule.last_terms @ (columns - columns[0])))
        allowed = (high - low) * (_RESOLUTION + self.graininess) + 16 * EPSILON * np.maximum(high, -low)
        return ~(rest <= allowed + negligible)
