"""What finite horizons read of an average. The classes that offer it are in `averages/totals.py`, above."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, Self

from ..events import Marks
from ..protocol import F, N, P, Potential, Solver


class LumpSums(Protocol[F, N]):
    """A sum of terms. The amount in each is a number, a function of the source, or None for 1."""

    terms: Sequence[tuple[F | N | None, Marks]]

    def __mul__(self, other: Self) -> Self: ...
    def flow(self, solver: Solver[F, N, P]) -> F: ...


class RewardTotal(Protocol[F, N]):
    """`rate` is the reward rate up to a constant, and `excess` is that less the mean of the whole total.

    `potential` is of the rate and the lump sums together. A combination lists its `parts`, with factors.
    """

    rate: F
    excess: F
    lumps: LumpSums[F, N]
    potential: Potential[F, N]
    parts: Sequence[tuple[N, Self]]


class LongRun(Protocol[F, N]):
    mean: N
    total: RewardTotal[F, N]
