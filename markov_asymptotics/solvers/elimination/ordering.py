"""Orders of elimination that keep the factors sparse."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...runtime.kernels import Kernel, subroutine
from ...runtime.threads import run_together

_SMALLEST_PIECE = 12

# A separator this large cannot be factored, so there is no use in ordering its two sides well.
_HOPELESS_SEPARATOR = 25_000

# The compiled loop returns after this many states, so that Ctrl-C is heard.
_STATES_AT_ONCE = 500_000

_WORTH_THREADS = 50_000


def breadth_first_order(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Farthest states first, which suits bands and trees. The graph is symmetric; hubs go last."""
    size = len(indptr) - 1
    return _order(indptr, indices, hub_degree=min(10 * size**0.5, size / 4), smallest=size)


def dissection_order(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Nested dissection by levels of a search (George and Liu, 1978), which suits grids."""
    size = len(indptr) - 1
    return _order(indptr, indices, hub_degree=16 + 10 * len(indices) / size, smallest=_SMALLEST_PIECE)


def multilevel_order(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray | None:
    """METIS's nested dissection (Karypis and Kumar, 1998), if it is installed.

    On lattices it is slower than `dissection_order` and no better. It wins where a few long jumps make
    every level of a search wide.
    """
    try:
        import pymetis
    except ImportError:
        return None
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(indptr, indices))
    return np.array(order, np.int32)


def _order(indptr: np.ndarray, indices: np.ndarray, hub_degree: float, smallest: int) -> np.ndarray:
    size = len(indptr) - 1
    hubs = np.diff(indptr) > hub_degree
    order = np.argsort(hubs, kind="stable").astype(np.int32)
    steps = (size + len(indices)) * 2 * (1 + np.log2(max(size / smallest, 1)))
    marks, members = np.zeros((2, size), np.int32)
    shared = indptr, indices, order, smallest, marks, members

    def split(stretches: np.ndarray, mark: int, steps: float) -> Iterator[tuple[np.ndarray, int]]:
        """Work through the stretches, and now and then yield those that are left, and the last mark."""
        pending = len(stretches)
        work = np.zeros((4, int(np.diff(stretches).sum()) + 2), np.int32)
        work[2:, :pending] = stretches.T
        rows = work[0], work[1], work[2], work[3]
        while pending:
            budget = _STATES_AT_ONCE if mark else size + 1
            pending, mark = _dissect(*shared, *rows, pending, mark, budget, steps=steps)
            yield work[2:, :pending].T, mark

    # Separators keep the stretches apart, so no thread reads a mark that another writes.
    left, mark = next(split(np.array([[0, size - int(hubs.sum())]]), 0, steps))

    def finish(stretches: np.ndarray, checkpoint: Callable[[], None]) -> None:
        for _ in split(stretches, mark, 0):
            checkpoint()

    run_together(finish, [left[i::4] for i in range(min(4, len(left)))], threaded=size > _WORTH_THREADS)
    return order


@Kernel
def _dissect(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    smallest: int,
    marks: np.ndarray,
    members: np.ndarray,
    queue: np.ndarray,
    levels: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    pending: int,
    mark: int,
    budget: int,
) -> tuple[int, int]:
    """Split the `pending` stretches of `order` stacked in `lows` and `highs`, for `budget` states."""
    while pending and budget > 0:
        pending -= 1
        low, high = lows[pending], highs[pending]
        budget -= high - low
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
    return pending, mark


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
