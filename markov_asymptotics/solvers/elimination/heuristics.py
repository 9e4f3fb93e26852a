"""Quick looks at a large chain, before any solving: where it dwells, how wide it is, and a good order."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np
from scipy import sparse

from .factors import SparseRates

_MOST_LEVELS = 2_000


def as_matrix(rates: SparseRates) -> sparse.csr_array:
    """Float rates, without a copy."""
    return sparse.csr_array((rates.data, rates.indices, rates.indptr), shape=(rates.size, rates.size))


def waist(rates: SparseRates, start: int) -> int:
    """How many states it seems to take to cut the chain in halves, or 0 where one search cannot tell.

    It is the middle level of the search. Trees and hubs have wide levels too, though little fill, and are
    known by their few transitions or by a level that holds much of the chain.
    """
    if len(rates.data) < 3 * rates.size:
        return 0
    order, parents = _search(rates, start)
    rank = np.empty(rates.size, np.intp)
    rank[order] = np.arange(len(order))
    parent_ranks = rank[parents[order[1:]]]
    ends = [0, 1]
    while ends[-1] < len(order) and len(ends) < _MOST_LEVELS:
        ends.append(1 + int(np.searchsorted(parent_ranks, ends[-1])))
    widths = np.diff(ends)
    if ends[-1] < len(order) or widths.max() > len(order) / 4:
        return 0
    return int(widths[bisect_right(ends, len(order) // 2) - 1])


def local_order(rates: SparseRates, start: int) -> np.ndarray | None:
    """An order that keeps neighbours near each other, or None if the given one does so well enough."""
    sources = rates.sources
    spread = np.abs(rates.indices - sources).sum(dtype=float)
    if spread <= len(sources) * rates.size / 8:
        return None
    order, parents = _search(rates, start)
    unreached = parents < 0
    unreached[start] = False
    order = np.concatenate([order, np.flatnonzero(unreached)])
    rank = np.argsort(order)
    return order if np.abs(rank[rates.indices] - rank[sources]).sum(dtype=float) < spread / 2 else None


def _search(rates: SparseRates, start: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.csgraph import breadth_first_order

    return breadth_first_order(as_matrix(rates), start)


def likely_state(rates: SparseRates, recurrent: np.ndarray) -> int:
    """A guess at the most probable of the `recurrent` states, which must form a closed class.

    A short seeded walk follows the drift, however far, and a few steps of the lazy jump chain then
    smooth its visits. Among several deep modes it finds one, not always the heaviest.
    """
    if np.count_nonzero(recurrent) == 1:
        return int(np.argmax(recurrent))
    size, sources = rates.size, rates.sources
    with np.errstate(all="ignore"):
        outflow = np.bincount(sources, rates.data, size)
        jumps = np.nan_to_num(rates.data / outflow[sources])
        cumulative = np.concatenate([[0.0], np.cumsum(jumps)]).data
        starts, targets = np.ascontiguousarray(rates.indptr).data, np.ascontiguousarray(rates.indices).data
        # Detailed balance between neighbours in the given order is exact for a birth-death chain.
        shifts = rates.indices.astype(np.intp) - sources
        up, down = (np.bincount(sources[shifts == k], rates.data[shifts == k], size) for k in (1, -1))
        climb = np.nan_to_num(np.log(up[:-1]) - np.log(down[1:]), posinf=0.0, neginf=0.0)
        state = int(np.argmax(np.where(recurrent, np.append(0.0, np.cumsum(climb)), -np.inf)))
        path = []
        for draw in np.random.default_rng(0).random(min(size // 2 + 100, 50_000)).tolist():
            first = starts[state]
            state = targets[
                bisect_right(cumulative, cumulative[first] + draw, first + 1, starts[state + 1]) - 1
            ]
            path.append(state)
        visits = np.bincount(path[len(path) // 2 :], minlength=size).astype(float)
        step = sparse.csc_array((jumps, rates.indices, rates.indptr), shape=(size, size))
        for _ in range(12):
            visits += 3 * (step @ visits)
        return int(np.argmax(np.where(recurrent, visits / outflow, -1.0)))
