"""Matrices of a finite chain, a block of columns at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import LimitError
from ..runtime.progress import progress
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.cost_model import Cost
from .dynamics import Dynamics

_MOST_MATRIX_STATES = 20_000
_COLUMNS_AT_ONCE, _ENTRIES_AT_ONCE = 512, 2**21
_WORKING_COPIES = 16


def by_columns(
    dynamics: Dynamics,
    chain: AdaptivePrecision,
    columns: Callable[[Sequence[int]], np.ndarray],
    title: str,
    advice: str,
    count: int | None = None,
    row: int | None = None,
) -> np.ndarray:
    """A matrix with a row for each state, or one row of it. It is square unless it has `count` columns."""
    size = chain.structure.size
    count = count or size
    if count > _MOST_MATRIX_STATES:
        raise LimitError(
            f"This takes a solve for each of {count:,} states, and {_MOST_MATRIX_STATES:,} is the most. "
            f"{advice}"
        )
    if chain.has_one_class:  # Or else each column has a chain of its own.
        with dynamics.asking():
            chain.check_cost(count, advice)
    width = max(min(_COLUMNS_AT_ONCE, _ENTRIES_AT_ONCE // size, count), 1)
    entries = size * (_WORKING_COPIES * width + (2 * count if row is None else 0))
    Cost(0, 8.0 * entries).check(f"Solving for each of {count:,} states", advice)
    blocks = []
    with progress(title, count) as advance:
        for k in range(0, count, width):
            block = columns(range(count)[k : k + width])
            blocks.append(block if row is None else block[row].copy())
            advance(block.shape[1])
    return np.hstack(blocks)
