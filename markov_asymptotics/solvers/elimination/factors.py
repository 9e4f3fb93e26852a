"""What goes into an elimination, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class SparseRates:
    """Off-diagonal rates by row, as in CSR. Entries may be unsorted, and repeated ones add up.

    Unlike SciPy's arrays, `data` may hold objects. No entry is zero or lies on the diagonal.
    """

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def from_entries(
        cls, size: int, sources: np.ndarray, targets: np.ndarray, data: np.ndarray
    ) -> SparseRates:
        order = np.argsort(sources, kind="stable")
        indptr = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=size))])
        index_type = np.int32 if max(size, len(data)) < 2**31 else np.int64
        return cls(indptr.astype(index_type), targets[order].astype(index_type), data[order])

    @classmethod
    def from_dense(cls, rates: np.ndarray) -> SparseRates:
        sources, targets = np.nonzero(rates)
        return cls.from_entries(len(rates), sources, targets, rates[sources, targets])

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(self.size, dtype=self.indices.dtype), np.diff(self.indptr))


class Factors(Protocol):
    """The inverse of `A`: minus the generator, without the row and column of a reference state.

    Arrays keep a row for every state, and have one or two axes. The reference's row is ignored in the
    argument, which is never changed, and is zero in the result.
    """

    method: str

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """`x` with `A x = rhs`."""

    def solve_left(self, rhs: np.ndarray) -> np.ndarray:
        """`x` with `A.T x = rhs`."""
