"""What goes into an elimination, and what comes out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Up to this size BLAS on a full matrix is faster than interpreted loops, and needs no compiler.
SMALL = 1200

# What replaces a pivot or an entry of the factors before it is used, such as a ball's midpoint.
Settle: TypeAlias = Callable[[Any], object] | None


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
        if np.any(sources[1:] < sources[:-1]):
            order = np.argsort(sources, kind="stable")
            targets, data = targets[order], data[order]
        indptr = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=size))])
        index_type = np.int32 if max(size, len(data)) < 2**31 else np.int64
        return cls(indptr.astype(index_type), targets.astype(index_type), data.copy())

    @classmethod
    def of(cls, rates: Rates) -> SparseRates:
        if isinstance(rates, SparseRates):
            return rates
        sources, targets = np.nonzero(rates)
        return cls.from_entries(len(rates), sources, targets, rates[sources, targets])

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(self.size, dtype=self.indices.dtype), np.diff(self.indptr))

    def __len__(self) -> int:
        """The number of states, as for a dense matrix."""
        return self.size

    def row(self, state: int) -> np.ndarray:
        """The float rates out of a state, as a dense row."""
        span = slice(*self.indptr[state : state + 2])
        return np.bincount(self.indices[span], self.data[span], self.size).astype(float)

    def dense(self) -> np.ndarray:
        """For floats."""
        cells = self.sources.astype(np.intp) * self.size + self.indices
        return np.bincount(cells, self.data, self.size**2).reshape(self.size, self.size)

    def pattern(self) -> csr_array:
        """A new matrix that is true at each entry."""
        from scipy.sparse import csr_array

        flags = np.ones(len(self.indices), bool)
        return csr_array((flags, self.indices, self.indptr), shape=(self.size, self.size), copy=True)


# Sparse, or a dense float array with a zero diagonal.
Rates: TypeAlias = np.ndarray | SparseRates


class Factors(ABC):
    """The inverse of `A`: minus the generator, without the row and column of a reference state.

    Arrays keep a row for every state, and have one or two axes. The reference's row is ignored in the
    argument, which is never changed, and is zero in the result.
    """

    method: str

    @abstractmethod
    def solve(self, rhs: np.ndarray, left: bool = False) -> np.ndarray:
        """`x` with `A x = rhs`, or on the left with `A.T x = rhs`."""

    def solve_left(self, rhs: np.ndarray) -> np.ndarray:
        return self.solve(rhs, left=True)

    def correction(self, residual: np.ndarray, left: bool) -> np.ndarray:
        """A solve that need only be good enough to improve an earlier one."""
        return self.solve(residual, left)

    def bound(self, slack: np.ndarray, left: bool = False) -> np.ndarray:
        """In floats, an upper bound on every entry of the solution for `slack >= 0`."""
        return 1.01 * self.solve(slack, left)
