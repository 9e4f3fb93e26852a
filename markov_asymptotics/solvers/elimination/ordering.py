"""Orders of elimination that keep the factors sparse."""

from __future__ import annotations

import numpy as np

from ...arithmetic.kernels import Kernel, subroutine

_SMALLEST_PIECE = 12

# A separator this large cannot be factored, so there is no use in ordering its two sides well.
_HOPELESS_SEPARATOR = 25_000


def breadth_first_order(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Farthest states first, which suits bands and trees. The graph is symmetric; hubs go last."""
    size = len(indptr) - 1
    return _order(indptr, indices, hub_degree=min(10 * size**0.5, size / 4), smallest=size)


def dissection_order(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Nested dissection by levels of a search (George and Liu, 1978), which suits grids."""
    size = len(indptr) - 1
    return _order(indptr, indices, hub_degree=16 + 10 * len(indices) / size, smallest=_SMALLEST_PIECE)


def _order(indptr: np.ndarray, indices: np.ndarray, hub_degree: float, smallest: int) -> np.ndarray:
    size = len(indptr) - 1
    hubs = np.diff(indptr) > hub_degree
    order = np.argsort(hubs, kind="stable").astype(np.int32)
    steps = (size + len(indices)) * 2 * (1 + np.log2(max(size / smallest, 1)))
    work = np.zeros((6, size + 1), np.int32)
    _dissect(indptr, indices, order, size - int(hubs.sum()), smallest, *work, steps=steps)
    return order


@Kernel
def _dissect(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    count: int,
    smallest: int,
    marks: np.ndarray,
    members: np.ndarray,
    queue: np.ndarray,
    levels: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
) -> None:
    """Rearrange `order[:count]`. `lows` and `highs` are a stack of the stretches still to be split."""
    highs[0] = count
    pending, mark = 1, 0
    while pending:
        pending -= 1
        low, high = lows[pending], highs[pending]
        mark += 4
        for i in range(low, high):
            members[i] = order[i]
            marks[order[i]] = mark
        for i in range(low, high):
            if marks[members[i]] != mark:
                continue
            # The first search finds a connected piece and a far end of it, where the second starts.
            depth = _search(indptr, indices, members[i], marks, mark, queue, levels)
            size = levels[depth]
            depth = _search(indptr, indices, queue[size - 1], marks, mark + 1, queue, levels)
            cut = _narrow_level(levels, depth) if size > smallest and depth > 2 else 0
            if cut == 0 or levels[cut + 1] - levels[cut] > _HOPELESS_SEPARATOR:
                for j in range(size):
                    order[low + j] = queue[size - 1 - j]
            else:
                for j in range(levels[cut + 1], levels[cut + 2]):
                    marks[queue[j]] = mark + 3
                front, back = low, low + size
                for j in range(size):
                    state = queue[j]
                    separates = False
                    if levels[cut] <= j < levels[cut + 1]:
                        for edge in range(indptr[state], indptr[state + 1]):
                            separates |= marks[indices[edge]] == mark + 3
                    if separates:
                        back -= 1
                        order[back] = state
                    else:
                        order[front] = state
                        front += 1
                lows[pending], highs[pending] = low, front
                pending += 1
            low += size


@subroutine
def _search(
    indptr: np.ndarray,
    indices: np.ndarray,
    root: int,
    marks: np.ndarray,
    mark: int,
    queue: np.ndarray,
    levels: np.ndarray,
) -> int:
    """Visit the states that bear `mark`, and raise it. Level `d` starts at `queue[levels[d]]`."""
    queue[0] = root
    marks[root] = mark + 1
    head, tail, depth = 0, 1, 0
    while head < tail:
        end = tail
        for i in range(head, end):
            state = queue[i]
            for edge in range(indptr[state], indptr[state + 1]):
                other = indices[edge]
                if marks[other] == mark:
                    marks[other] = mark + 1
                    queue[tail] = other
                    tail += 1
        head = end
        depth += 1
        levels[depth] = end
    return depth


@subroutine
def _narrow_level(levels: np.ndarray, depth: int) -> int:
    """The inner level that is narrowest for the sides it leaves, neither of which is most of the piece."""
    size = float(levels[depth])
    best, least = 0, np.inf
    for level in range(1, depth - 1):
        before, after = float(levels[level]), size - levels[level + 1]
        cost = (size - before - after) / (before * after)
        if cost < least and before < 0.8 * size and after < 0.8 * size:
            best, least = level, cost
    return best
