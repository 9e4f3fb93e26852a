"""Polynomials on intervals, held as their values at Chebyshev points."""

from __future__ import annotations

import numpy as np

from ...arithmetic.chebyshev import ChebyshevRule
from ...arithmetic.error_free import EPSILON
from ...runtime.global_state import cached_property

# A panel with fewer floats than this cannot tell its nodes apart.
FEWEST_FLOATS = 2**12
# The share of a function's range that its last coefficients may hold: a tenth of the goal of 1e-12.
_RESOLUTION = 1e-13


class Panels:
    """Intervals, each with a row of nodes. A function is called at `x`, the floats just inside of them."""

    def __init__(self, left: np.ndarray, right: np.ndarray, rule: ChebyshevRule) -> None:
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
        basis = self.rule.polynomials(self.rule.nodes + self._offset[self._coarse])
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
