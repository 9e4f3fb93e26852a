"""Totals over the cells between increasing edges, each in one pass over the rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.kernels import Kernel

# In place of codes, it says that row k has the code k.
OWN_ROW = np.zeros(0, np.int32)


class RowMarks(NamedTuple):
    """Row `k` earns `weights[kinds[k]]`. The last weight is 0, for the kind -1."""

    kinds: np.ndarray
    weights: np.ndarray

    def amounts(self) -> np.ndarray:
        return self.weights[self.kinds]


def held_areas(times: np.ndarray, codes: np.ndarray, table: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The integrals of a function that is `table[codes[k]]` from `times[k]` on."""
    out = np.empty(len(edges) - 1)
    first = max(int(np.searchsorted(times, edges[0], "right")) - 1, 0)
    _held_areas(times, codes, table, edges, first, out, steps=len(times) + len(edges))
    return out


def step_areas(codes: np.ndarray, table: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The same with `times[k] = k`."""
    out, rows = np.empty(len(edges) - 1), len(codes) or len(table)
    _step_areas(codes, table, np.clip(edges, 0, rows), out, steps=rows + len(edges))
    return out


def marked_totals(
    marks: RowMarks, bounds: np.ndarray, codes: np.ndarray = OWN_ROW, table: np.ndarray | None = None
) -> np.ndarray:
    """The sums of the marks from each bound up to the next, each times `table` at the row before."""
    out = np.empty(len(bounds) - 1)
    table = np.zeros(0) if table is None else table
    steps = int(bounds[-1] - bounds[0]) + len(bounds)
    _marked_totals(marks, codes, table, bounds, out, steps=steps)
    return out


@Kernel
def _held_areas(
    times: np.ndarray, codes: np.ndarray, table: np.ndarray, edges: np.ndarray, k: int, out: np.ndarray
) -> None:
    last = len(times) - 1
    for cell in range(len(out)):
        now, right, area = edges[cell], edges[cell + 1], 0.0
        while k < last and times[k + 1] <= right:
            area += table[codes[k]] * (times[k + 1] - now)
            k += 1
            now = times[k]
        out[cell] = area + table[codes[k]] * (right - now)


@Kernel
def _step_areas(codes: np.ndarray, table: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    coded = len(codes) > 0
    for cell in range(len(out)):
        left, right, area = edges[cell], edges[cell + 1], 0.0
        first, last = int(left), int(right)
        if coded:
            for k in range(first, last):
                area += table[codes[k]]
        else:
            for k in range(first, last):
                area += table[k]
        if left > first:
            area -= (left - first) * (table[codes[first]] if coded else table[first])
        if right > last:
            area += (right - last) * (table[codes[last]] if coded else table[last])
        out[cell] = area


@Kernel
def _marked_totals(
    marks: RowMarks, codes: np.ndarray, table: np.ndarray, bounds: np.ndarray, out: np.ndarray
) -> None:
    kinds, weights = marks
    for cell in range(len(out)):
        total = 0.0
        if len(table) == 0:
            for k in range(bounds[cell], bounds[cell + 1]):
                total += weights[kinds[k]]
        elif len(codes) == 0:
            for k in range(bounds[cell], bounds[cell + 1]):
                total += weights[kinds[k]] * table[k - 1]
        else:
            for k in range(bounds[cell], bounds[cell + 1]):
                total += weights[kinds[k]] * table[codes[k - 1]]
        out[cell] = total
