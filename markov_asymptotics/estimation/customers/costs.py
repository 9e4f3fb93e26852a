"""The cost that customers run up in each cell of a run. Arrivals and departures are as in `stays`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arguments import FunctionOfState
from ...errors import InvalidModelError
from ...functions.tabulate import USER_ERRORS, failure
from ...functions.whole_arrays import on_arrays


def cell_totals(
    arrivals: np.ndarray, departures: np.ndarray, edges: np.ndarray, cost: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The cost run up and the arrivals in each cell, and the cost and count of the stays seen whole.

    A customer of age `a` has run up `cost(a)`. This is the integral of eq. 4.3 of Fox and Glynn (1987), and
    needs no derivative. Bin `i` ends at `edges[i]`, so the first and last bins lie outside the cells.
    """
    bins = len(edges) + 1
    counts = np.diff(np.searchsorted(arrivals, edges, "right"), prepend=0, append=len(arrivals))
    came, left = np.repeat(np.arange(bins), counts), np.searchsorted(edges, departures)

    done = (left > 0) & (left < len(edges))
    costs = cost((departures - arrivals)[done])
    run_up = np.bincount(left[done], costs, bins).astype(float)
    whole = np.bincount(came[done], costs, bins)[1:-1], np.bincount(came[done], minlength=bins)[1:-1]

    # At each edge that a stay crosses, move the cost so far back from the bin after it to the bin before.
    crossing = np.flatnonzero(left > came)
    spans = (left - came)[crossing]
    customer = np.repeat(crossing, spans)
    edge = came[customer] + np.arange(len(customer)) - np.repeat(np.cumsum(spans) - spans, spans)
    so_far = np.bincount(edge, cost(edges[edge] - arrivals[customer]), bins)
    run_up += np.diff(so_far, prepend=0)
    return run_up[1:-1], counts[1:-1], whole


def costs_of(cost: FunctionOfState, stays: np.ndarray) -> np.ndarray:
    """The user's function on each stay."""
    with np.errstate(all="ignore"):
        whole = on_arrays(cost, stays, fewest=200)
        return np.array([_cost_of(cost, stay) for stay in stays.tolist()]) if whole is None else whole


def _cost_of(cost: Callable[[float], Any], stay: float) -> float:
    remedy = "It must give a finite number for every length from 0 to the longest stay."
    try:
        value = float(cost(stay))
    except USER_ERRORS as error:
        raise InvalidModelError(
            f"The cost fails on a stay of {stay} with {failure(error)}. {remedy}"
        ) from error
    if not math.isfinite(value):
        raise InvalidModelError(f"The cost of a stay of {stay} is {value}. {remedy}")
    return value
