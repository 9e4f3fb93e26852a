"""Shares a tree of fronts among threads: whole subtrees go into groups, and the rest is the trunk."""

from __future__ import annotations

import numpy as np

from ...runtime.kernels import Kernel

# Fixed, so that the order of every sum is the same on any number of cores.
_GROUPS = 4

# Costs are in multiply-adds. Below the first, threads do not pay; the second takes a fraction of a second.
_WORTH_SHARING = 2e8
_PIECE = 4e8


def assign_groups(parent: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The group of each front, counted from 1. The trunk is 0, and waits for all the others."""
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


def cut_into_pieces(fronts: np.ndarray, costs: np.ndarray) -> list[np.ndarray]:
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
