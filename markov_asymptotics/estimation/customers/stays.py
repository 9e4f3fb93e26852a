"""Sums over customers' stays, as in Theorem 1 of Glynn and Whitt (1986).

Arrivals are in increasing order, and a departure that is not known is `inf`.
"""

from __future__ import annotations

import math

import numpy as np

from ...display.result import Result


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
