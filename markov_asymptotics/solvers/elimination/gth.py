"""Subtraction-free factorisation of a generator without one reference state."""

from __future__ import annotations

import numpy as np

from ...runtime.global_state import cached_property
from .analysis import FrontTree, analyse
from .dense import DenseFactors
from .factors import SMALL, Rates, Settle, SparseRates
from .multifrontal import SparseFactors
from .triangles import GTHFactors


class Elimination:
    """The plan for factoring rates of one pattern, whatever their values and the reference.

    `operations` predicts the multiply-adds, and `entries` the numbers held at the peak. For a small
    sparse chain they are estimates for objects; its floats are factored as a dense matrix.
    `peak_bytes` predicts the memory that a factorisation in floats takes beyond the rates themselves.

    >>> rates = np.array([[0.0, 1.0], [4.0, 0.0]])
    >>> Elimination(rates).factor(rates, reference=0).solve(np.ones(2))
    array([0.  , 0.25])
    """

    operations: float
    entries: float
    peak_bytes: float

    def __init__(self, rates: Rates) -> None:
        self._may_improve = isinstance(rates, SparseRates) and rates.size > SMALL
        if not isinstance(rates, SparseRates):
            size = len(rates)
            self.operations, self.entries = size**3 / 3, size * (size + 1.0)
            self.peak_bytes = 8 * self.entries
            return
        self._pattern = rates
        if rates.size <= SMALL:
            self.operations, self.entries = _envelope_cost(rates)
            self.peak_bytes = 16 * rates.size * (rates.size + 1.0) + 16 * len(rates.data)
        else:
            self._predict()

    def reconsider(self) -> None:
        """Look harder for a good order, which may lower the predictions. `factor` does so by itself.

        It takes seconds on a large chain, so it is left until elimination has been chosen.
        """
        if self._may_improve:
            self._tree = self._tree.reconsidered()
            self._may_improve = False
            self._predict()

    def _predict(self) -> None:
        self.operations, self.entries = self._tree.operations, self._tree.entries
        self.peak_bytes = 8 * self.entries + self._tree.index_bytes

    def factor(self, rates: Rates, reference: int, settle: Settle = None) -> GTHFactors:
        """Factor rates of the planned pattern. Every state must be able to reach the reference.

        A zero pivot gives inf or nan in floats and balls; exact types raise their `ZeroDivisionError`.
        """
        if not isinstance(rates, SparseRates):
            return DenseFactors(rates, reference)
        if rates.size <= SMALL and rates.data.dtype != object:
            return DenseFactors(rates.dense(), reference)
        self.reconsider()
        return SparseFactors(self._tree, rates, reference, settle)

    @cached_property
    def _tree(self) -> FrontTree:
        return analyse(self._pattern)


def _envelope_cost(rates: SparseRates) -> tuple[float, float]:
    """Operations and entries if all fills in between each state and its earliest neighbour."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = rates.size
    rank = np.argsort(reverse_cuthill_mckee(rates.pattern()))
    source, target = rank[rates.sources], rank[rates.indices]
    earliest = np.arange(size)
    np.minimum.at(earliest, np.maximum(source, target), np.minimum(source, target))
    heights = np.cumsum(np.bincount(earliest, minlength=size) - 1.0)
    return float((heights * (heights + 1)).sum()), float(size + 2 * heights.sum() + heights.max() ** 2)
