"""Sums over customers' stays: the totals of Little's law, and the cost run up in each cell of a run.

Arrivals are in increasing order, and a departure that is not known is `inf`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arguments import FunctionOfState
from ...display.result import Result
from ...errors import InvalidModelError
from ...functions.tabulate import USER_ERRORS, failure
from ...functions.whole_arrays import on_arrays


class Remainder(Result):
    """One total of Little's law, set against the other: `lower <= total <= upper`.

    Glynn and Whitt (1986), Theorem 1. What depends on a departure that the log lacks is nan, or `inf` if it
    is an upper bound.
    """

    _shown = ("lower", "total", "upper", "remainder")

    def __init__(self, title: str, lower: float, total: float, upper: float, remainder: float) -> None:
        self._name, self._lower, self._upper = title, float(lower), float(upper)
        self._total, self._remainder = (float(x) if x < math.inf else math.nan for x in (total, remainder))

    @property
    def lower(self) -> float:
        """The lower bound on `total`."""
        return self._lower

    @property
    def total(self) -> float:
        """The area under the queue length up to a time, or the sum of the first waits."""
        return self._total

    @property
    def upper(self) -> float:
        """The upper bound on `total`."""
        return self._upper

    @property
    def remainder(self) -> float:
        """The waiting still to be done by those who have arrived. Eq. 2.2."""
        return self._remainder

    def _title(self) -> str:
        return self._name


def remainder_at_time(arrivals: np.ndarray, departures: np.ndarray, time: float) -> Remainder:
    """The lower bound sums over those who have left. The paper takes as many of the first to arrive, which
    fails under overtaking."""
    came = np.searchsorted(arrivals, time, "right")
    arrivals, departures = arrivals[:came], departures[:came]
    waits, gone = departures - arrivals, departures <= time
    return Remainder(
        f"Area under the queue length up to time {time:g}",
        # Sums of equal length round alike, so the inequalities hold in floats too.
        lower=np.where(gone, waits, 0).sum(),
        total=_area(arrivals, departures, time),
        upper=waits.sum(),
        remainder=(departures[~gone] - time).sum(),
    )


def remainder_at_customer(arrivals: np.ndarray, departures: np.ndarray, count: int) -> Remainder:
    time, last = arrivals[count - 1], departures[:count].max()
    return Remainder(
        f"Sum of the first {count} waits",
        lower=_area(arrivals, departures, time),
        total=np.where(np.arange(len(arrivals)) < count, departures - arrivals, 0).sum(),
        upper=_area(arrivals, departures, last),
        remainder=np.maximum(departures[:count] - time, 0).sum(),
    )


def _area(arrivals: np.ndarray, departures: np.ndarray, time: float) -> float:
    return float(np.maximum(np.minimum(departures, time) - arrivals, 0).sum())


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
