"""The linear equations that the moments of a total obey, on floats or on arrays of objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from ....runtime.global_state import cached_property

if TYPE_CHECKING:
    import flint
    from scipy.sparse import csr_array

# A scalar of the numbers in which a flow is followed.
Real: TypeAlias = "float | flint.arb"


@dataclass(frozen=True, eq=False)
class Triplets:
    """A square matrix in which repeated entries add up. Unlike SciPy's, it may hold objects."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    data: np.ndarray

    @classmethod
    def diagonal(cls, values: np.ndarray) -> Triplets:
        return cls(len(values), np.arange(len(values)), np.arange(len(values)), values)

    @classmethod
    def joined(cls, size: int, *blocks: tuple[Triplets, int, int]) -> Triplets:
        """From blocks, each with the row and column of its corner."""
        parts = [(block.rows + row, block.columns + column, block.data) for block, row, column in blocks]
        return cls(size, *map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def from_scipy(cls, matrix: csr_array) -> Triplets:
        listed = matrix.tocoo()
        return cls(listed.shape[0], listed.row, listed.col, listed.data)

    def __add__(self, other: Triplets) -> Triplets:
        return Triplets.joined(self.size, (self, 0, 0), (other, 0, 0))

    def __mul__(self, factor: Real | np.ndarray) -> Triplets:
        return replace(self, data=self.data * factor)

    def __abs__(self) -> Triplets:
        return replace(self, data=abs(self.data))

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self._by_row(self.data * x[self.columns]) if self.data.dtype == object else self.scipy @ x

    def only(self, kept: np.ndarray) -> Triplets:
        return Triplets(self.size, self.rows[kept], self.columns[kept], self.data[kept])

    def row_sums(self) -> np.ndarray:
        return self._by_row(self.data)

    @cached_property
    def transposed(self) -> Triplets:
        return Triplets(self.size, self.columns, self.rows, self.data)

    @cached_property
    def scipy(self) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array((self.data, (self.rows, self.columns)), shape=(self.size, self.size))

    def dense(self) -> np.ndarray:
        matrix = np.zeros((self.size, self.size), dtype=self.data.dtype)
        np.add.at(matrix, (self.rows, self.columns), self.data)
        return matrix

    def _by_row(self, terms: np.ndarray) -> np.ndarray:
        sums = np.zeros(self.size, dtype=terms.dtype)
        np.add.at(sums, self.rows, terms)
        return sums


@dataclass(frozen=True, eq=False)
class Flow:
    """`x' = B x`, or in discrete time `x + B x` at each step, for the generator `B` with these `rates`."""

    rates: Triplets
    discrete: bool

    @property
    def states(self) -> int:
        return self.rates.size

    @property
    def size(self) -> int:
        return self.states

    @property
    def blocks(self) -> list[slice]:
        """Where `x` holds functions of the state."""
        return [slice(0, self.states)]

    @cached_property
    def fastest(self) -> float:
        """The largest rate of leaving a state, roughly."""
        return 1.0 if self.discrete else float(self.rates.row_sums().astype(float).max()) or 1.0

    @cached_property
    def matrix(self) -> Triplets:
        return _generator(self.rates)

    def step(self, length: Real) -> Triplets:
        """`I + length B`, with its diagonal added up: a difference would widen balls at every step."""
        scaled = self.matrix * length
        moves = scaled.rows != scaled.columns
        return scaled.only(moves) + Triplets.diagonal(1 + scaled.only(~moves).row_sums())

    def seen_from(self, left: np.ndarray | None, x: np.ndarray) -> np.ndarray:
        """`left` times each block, or without it all of `x`."""
        return x if left is None else np.array([left @ x[block] for block in self.blocks])


@dataclass(frozen=True, eq=False)
class MomentFlow(Flow):
    """`x` stacks the second moment of a total by starting state, its first moment, and the number 1:

        B = [[Q, 2 coupling, second], [0, Q, first], [0, 0, 0]]

    A `first` of None is zero.
    """

    coupling: Triplets
    first: np.ndarray | None
    second: np.ndarray

    @property
    def size(self) -> int:
        return 2 * self.states + 1

    @property
    def blocks(self) -> list[slice]:
        return [slice(0, self.states), slice(self.states, 2 * self.states)]

    @cached_property
    def matrix(self) -> Triplets:
        n, generator = self.states, _generator(self.rates)
        blocks = [(generator, 0, 0), (generator, n, n), (self.coupling * 2, 0, n)]
        for row, forcing in ((0, self.second), (n, self.first)):
            if forcing is not None:
                blocks.append((Triplets(n, np.arange(n), np.zeros(n, dtype=int), forcing), row, 2 * n))
        return Triplets.joined(self.size, *blocks)


def _generator(rates: Triplets) -> Triplets:
    return rates + Triplets.diagonal(-rates.row_sums())


class Method(Protocol):
    """A way to follow a flow. Where it cannot, within its budget, it gives None."""

    name: str

    def advance(self, flow: Flow, law: np.ndarray, time: Fraction) -> np.ndarray | None:
        """The law after this time, for the flow of a generator."""

    def observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray | None, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        """At each time, the solution from `x`, as `seen_from` gives it. `law` says which states matter."""


# One method in balls. In floats, two variants of it, whose difference estimates the error.
Way: TypeAlias = Sequence[Method]
