"""The shape of a sparse factorisation, found from the pattern alone and without forming the fill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.global_state import cached_property
from ...runtime.kernels import Kernel, subroutine
from .factors import SparseRates
from .ordering import breadth_first_order, dissection_order, multilevel_order

# Below this many multiply-adds a state, dissection costs more than it could save.
_CHEAP = 400

# METIS takes as long as about 10,000 multiply-adds for each state and edge.
_WORTH_METIS = 30_000

# Fixed, so that the order of every sum is the same on any number of cores.
_GROUPS = 4

# Costs are in multiply-adds. Below the first, threads do not pay; the second takes a fraction of a second.
_WORTH_SHARING = 2e8
_PIECE = 4e8


class Layout(NamedTuple):
    """Where the parts of each front lie. States are numbered in order of elimination."""

    first: np.ndarray  # Front `s` eliminates the states `first[s]:first[s + 1]`,
    border_start: np.ndarray  # and updates `border[border_start[s]:border_start[s + 1]]`, which ascend.
    border: np.ndarray
    factor_start: np.ndarray  # Its pivot rows, then the border's rows cut to the pivot columns.


class Spill(NamedTuple):
    """Groups must not add to one number, so in a solve each has its own copy of the trunk's states."""

    states: np.ndarray  # Those of the trunk that are copied.
    layout: Layout  # Its borders point to the copies, which follow the last state, group by group.


class Assembly(NamedTuple):
    """What is added into each front."""

    child: np.ndarray  # The first of a list that goes on through `sibling` and ends with -1.
    sibling: np.ndarray
    stack_start: np.ndarray  # Where a front's update waits for its parent.
    rate_start: np.ndarray  # Front `s` takes the rates `rate[rate_start[s]:rate_start[s + 1]]`.
    rate: np.ndarray
    source: np.ndarray
    target: np.ndarray


def analyse(rates: SparseRates) -> FrontTree:
    """The tree of fronts under the cheaper of two orders."""
    graph = rates.pattern()
    graph = graph + graph.T
    pattern = graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)
    plain = breadth_first_order(*pattern)
    tree = FrontTree(*pattern, plain)
    if tree.operations > _CHEAP * rates.size:
        dissected = dissection_order(*pattern)
        if not np.array_equal(dissected, plain):
            tree = min(tree, FrontTree(*pattern, dissected), key=lambda candidate: candidate.operations)
    return tree


class FrontTree:
    """Runs of states that are eliminated together, each after those that update it (Liu, 1992)."""

    def __init__(self, indptr: np.ndarray, indices: np.ndarray, order: np.ndarray) -> None:
        size = len(order)
        self._graph = indptr, indices
        self._steps = steps = size + len(indices)

        def blank(rows: int) -> np.ndarray:
            return np.full((rows, size), -1, np.int32)

        parent, place, span = blank(3)
        _elimination_tree(
            indptr, indices, order, _inverse(order), parent, place, span, *blank(1), steps=steps
        )
        moved = _inverse(place)
        self.order = order[moved]
        self.rank = _inverse(self.order)
        parent = np.where(parent < 0, parent, place[parent])[moved]
        counts = np.zeros(size, np.int64)
        _count_columns(
            indptr, indices, self.order, self.rank, parent, span[moved], counts, *blank(3), steps=steps
        )
        starts = np.ones(size + 1, bool)
        _join_columns(parent, counts, starts, steps=steps)
        self._first = first = np.flatnonzero(starts)
        self._owner = np.cumsum(starts[:-1], dtype=np.int32) - 1
        above = parent[first[1:] - 1]
        self._parent = np.where(above < 0, above, self._owner[above])
        self._borders = borders = counts[first[1:] - 1] - 1
        k, b = np.diff(first).astype(float), borders.astype(float)
        operations = k * (b * (b + k) + k * k / 3)
        self.operations = float(operations.sum())
        # Moving an entry in and out of a front takes as long as many multiply-adds.
        self.costs = operations + 30 * (k + b) ** 2 + 1000
        self._group = group = _assign_groups(self._parent, self.costs)
        self._child, self._sibling, self._stack_start = np.full((3, len(borders)), -1, np.int64)
        tops, peaks = np.zeros((2, int(group.max()) + 1), np.int64)
        links = self._child, self._sibling, self._stack_start
        _plan_stacks(self._parent, borders, group, *links, tops, peaks, steps=steps)
        self._stack_start += _starts(peaks)[group]
        self.stack_size = int(peaks.sum())
        self.widths = [int((k + b).max(where=group == i, initial=0)) for i in range(len(peaks))]
        work = max(self.widths[0] * (self.widths[0] + 1.0), sum(w * (w + 1.0) for w in self.widths[1:]))
        self.entries = float((k * (k + 2 * b)).sum()) + self.stack_size + work
        self.index_bytes = 8 * float(b.sum()) + 24.0 * len(indices) + 80.0 * size

    def reconsidered(self) -> FrontTree:
        """This tree or, if the work ahead is worth a look and METIS finds less, one in its order."""
        if self.operations < _WORTH_METIS * self._steps or (order := multilevel_order(*self._graph)) is None:
            return self
        return min(self, FrontTree(*self._graph, order), key=lambda candidate: candidate.operations)

    @cached_property
    def groups(self) -> list[list[np.ndarray]]:
        """The fronts of the trunk and then of each group, ascending, in pieces."""
        return [
            _cut_into_pieces(np.flatnonzero(self._group == i), self.costs) for i in range(len(self.widths))
        ]

    @cached_property
    def spill(self) -> Spill:
        layout, size = self.layout, len(self.order)
        if len(self.widths) == 1:
            return Spill(np.empty(0, np.intp), layout)
        in_trunk = (self._group == 0)[self._owner]
        group = np.repeat(self._group, self._borders)
        crossing = np.flatnonzero(in_trunk[layout.border] & (group > 0))
        border = layout.border.copy()
        states, copy = np.unique(border[crossing], return_inverse=True)
        border[crossing] = size + (group[crossing].astype(np.int64) - 1) * len(states) + copy
        return Spill(states, layout._replace(border=border))

    @cached_property
    def layout(self) -> Layout:
        counts, borders = np.diff(self._first), self._borders
        start = _starts(borders)
        border = np.empty(start[-1], np.int32)
        arguments = self.order, self.rank, self._owner, self._parent, start[:-1].copy(), border
        seen = np.full(len(borders), -1, np.int32)
        _list_borders(*self._graph, *arguments, seen, steps=self._steps + len(border))
        return Layout(self._first, start, border, _starts(counts * (counts + 2 * borders)))

    def assembly(self, rates: SparseRates) -> Assembly:
        """A rate goes to the front that eliminates the earlier of its two states."""
        source, target = self.rank[rates.sources], self.rank[rates.indices]
        owner = self._owner[np.minimum(source, target)]
        start = _starts(np.bincount(owner, minlength=len(self._borders)))
        rate = np.empty(len(owner), np.int64)
        _sort_by_owner(owner, start[:-1].copy(), rate, steps=len(owner))
        return Assembly(self._child, self._sibling, self._stack_start, start, rate, source, target)


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=permutation.dtype)
    return inverse


@Kernel
def _elimination_tree(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    parent: np.ndarray,
    place: np.ndarray,
    span: np.ndarray,
    link: np.ndarray,
) -> None:
    """Find each column's `parent`, the size `span` of its subtree, and its `place` in a postorder."""
    size = len(order)
    for j in range(size):
        span[j] = 1
        for edge in range(indptr[order[j]], indptr[order[j] + 1]):
            i = rank[indices[edge]]
            while 0 <= i < j:
                above = link[i]
                link[i] = j
                if above < 0:
                    parent[i] = j
                    span[j] += span[i]
                i = above
    # Now `link` holds the last free place under each column.
    free = size - 1
    for j in range(size - 1, -1, -1):
        if parent[j] < 0:
            place[j] = free
            free -= span[j]
        else:
            place[j] = link[parent[j]]
            link[parent[j]] -= span[j]
        link[j] = place[j] - 1


@Kernel
def _count_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    parent: np.ndarray,
    span: np.ndarray,
    counts: np.ndarray,
    last_leaf: np.ndarray,
    last_seen: np.ndarray,
    link: np.ndarray,
) -> None:
    """Count the entries in each column of the factor, with the pivot (Gilbert, Ng and Peyton, 1994).

    A row's entries form a subtree. One is added at each of its leaves, and taken away where two leaves'
    paths meet and above its root, so that a sum over descendants counts the row once or not at all.
    """
    for j in range(len(order)):
        if span[j] == 1:
            counts[j] += 1
        for edge in range(indptr[order[j]], indptr[order[j] + 1]):
            i = rank[indices[edge]]
            if i > j:
                if last_seen[i] <= j - span[j]:
                    counts[j] += 1
                    if last_leaf[i] >= 0:
                        counts[_find_root(link, last_leaf[i])] -= 1
                    last_leaf[i] = j
                last_seen[i] = j
        link[j] = parent[j]
        if parent[j] >= 0:
            counts[parent[j]] += counts[j] - 1


@subroutine
def _find_root(link: np.ndarray, node: int) -> int:
    while link[node] >= 0:
        above = link[node]
        if link[above] >= 0:
            link[node] = link[above]
        node = link[node]
    return node


@Kernel
def _join_columns(parent: np.ndarray, counts: np.ndarray, starts: np.ndarray) -> None:
    """Let a column join the front of its last child where that stores few zeros."""
    width, needed = 1, counts[0]
    for j in range(1, len(parent)):
        width += 1
        needed += counts[j]
        stored = width * (counts[j] - 1) + width * (width + 1) // 2
        added = (width - 1) * (counts[j] + 1 - counts[j - 1])
        if parent[j - 1] == j and (added == 0 or stored - needed <= 3 + needed // 8):
            starts[j] = False
        else:
            width, needed = 1, counts[j]


@Kernel
def _plan_stacks(
    parent: np.ndarray,
    borders: np.ndarray,
    group: np.ndarray,
    child: np.ndarray,
    sibling: np.ndarray,
    start: np.ndarray,
    tops: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Give each update its place on its group's stack, over those of its children there."""
    for s in range(len(parent)):
        own, below = group[s], child[s]
        while below >= 0:
            if group[below] == own:
                tops[own] = start[below]
            below = sibling[below]
        start[s] = tops[own]
        tops[own] += borders[s] * (borders[s] + 1)
        peaks[own] = max(peaks[own], tops[own])
        if parent[s] >= 0:
            sibling[s] = child[parent[s]]
            child[parent[s]] = s


@Kernel
def _list_borders(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    owner: np.ndarray,
    parent: np.ndarray,
    ends: np.ndarray,
    border: np.ndarray,
    seen: np.ndarray,
) -> None:
    """A state borders every front on the way from an earlier neighbour's up to its own."""
    for i in range(len(order)):
        for edge in range(indptr[order[i]], indptr[order[i] + 1]):
            s = owner[rank[indices[edge]]]
            while s < owner[i] and seen[s] != i:
                seen[s] = i
                border[ends[s]] = i
                ends[s] += 1
                s = parent[s]


@Kernel
def _sort_by_owner(owner: np.ndarray, ends: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(owner)):
        result[ends[owner[i]]] = i
        ends[owner[i]] += 1


def _assign_groups(parent: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Whole subtrees go into groups for threads, from 1 on. The rest is the trunk, 0, and waits for them."""
    group = np.zeros(len(parent), np.int8)
    total = costs.sum()
    if total < _WORTH_SHARING:
        return group
    below = costs.copy()
    _sum_subtrees(parent, below, steps=20 * len(parent))
    light = below <= total / (2.5 * _GROUPS)
    roots = np.flatnonzero(light & ~np.where(parent < 0, False, light[parent]))
    if below[roots].sum() > total / 5:
        heaviest_first = roots[np.argsort(-below[roots], kind="stable")]
        _fill_groups(parent, below, heaviest_first, np.zeros(_GROUPS), group, steps=20 * len(parent))
    return group


def _cut_into_pieces(fronts: np.ndarray, costs: np.ndarray) -> list[np.ndarray]:
    """Runs of fronts that are short enough for a compiled loop, which Ctrl-C cannot enter."""
    return np.split(fronts, np.flatnonzero(np.diff(np.cumsum(costs[fronts]) // _PIECE)) + 1)


@Kernel
def _sum_subtrees(parent: np.ndarray, below: np.ndarray) -> None:
    for s in range(len(parent)):
        if parent[s] >= 0:
            below[parent[s]] += below[s]


@Kernel
def _fill_groups(
    parent: np.ndarray, below: np.ndarray, roots: np.ndarray, loads: np.ndarray, group: np.ndarray
) -> None:
    for root in roots:
        emptiest = np.argmin(loads)
        loads[emptiest] += below[root]
        group[root] = emptiest + 1
    for s in range(len(parent) - 1, -1, -1):
        if parent[s] >= 0 and group[parent[s]]:
            group[s] = group[parent[s]]
