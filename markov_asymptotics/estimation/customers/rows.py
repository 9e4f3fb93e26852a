"""The columns of a customer log. Errors name the row as the user gave it, counting from 0."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import InvalidModelError
from ..columns import read_column, read_times


def read_arrivals(arrivals: Any, start: Any) -> tuple[np.ndarray, Any]:
    """Floats, and the origin that they count from: for dates, `start` or else the first arrival."""
    column = read_column(arrivals, "arrival time")
    if not len(column):
        raise InvalidModelError("The log has no customers. Give at least one arrival.")
    came, origin = read_times(column, "arrival time")
    if origin is None:
        return came, None
    _, origin = read_times(column[[came.argmin()]] if start is None else [start])
    return read_times(column, "arrival time", _or_zero(origin))[0], origin


def read_time(value: Any, name: str, origin: Any) -> float:
    try:
        return float(read_times([value], name, _or_zero(origin))[0][0])
    except InvalidModelError:
        kind = "a date" if isinstance(origin, np.datetime64) else "a finite number"
        raise InvalidModelError(f"{name} must be {kind}, like the arrivals, not {value!r:.80}.") from None


def read_later_times(values: Any, what: str, came: np.ndarray, origin: Any) -> np.ndarray:
    """A time for each arrival, which is `inf` for what has not happened."""
    masked = np.ma.isMaskedArray(values)
    column = read_column(values.data if masked else values, what)
    if len(column) != len(came):
        raise InvalidModelError(
            f"There are {len(came)} arrivals but {len(column)} {what}s, so row {min(len(came), len(column))} "
            "is incomplete. Give one of each for every customer, with nan for what has not happened yet."
        )
    missing = _missing(column) | (np.ma.getmaskarray(values).ravel() if masked else False)
    if missing.all():
        return np.full(len(came), math.inf)
    filled = np.where(missing, column[[missing.argmin()]], column)  # Rows keep their numbers in errors.
    given = read_column(filled.tolist(), what) if filled.dtype == object else filled
    if isinstance(origin, np.datetime64) and given.dtype.kind in "iuf":
        raise InvalidModelError(f"The arrivals are dates, but the {what}s are numbers. Give dates.")
    times = np.where(missing, math.inf, read_times(given, what, _or_zero(origin))[0])
    for row in np.flatnonzero(times < came)[:1]:
        raise InvalidModelError(
            f"The {what} in row {row} is {times[row]:.15g}, before the arrival at {came[row]:.15g}. "
            "Give times on the same clock as the arrivals, not durations."
        )
    return times


def check_service(began: np.ndarray, left: np.ndarray) -> None:
    for row in np.flatnonzero((began > left) & (began < math.inf))[:1]:
        raise InvalidModelError(
            f"The departure in row {row} is {left[row]:.15g}, before the service starts at "
            f"{began[row]:.15g}. Check the columns."
        )


def _missing(column: np.ndarray) -> np.ndarray:
    if column.dtype == object:
        # The missing value of pandas has no truth value.
        return np.array(
            [x is None or type(x).__name__ == "NAType" or x != x or x == math.inf for x in column]
        )
    return np.isnan(column) | (column == math.inf) if column.dtype.kind == "f" else column != column


def _or_zero(origin: Any) -> Any:
    """With no origin at all, `read_times` would choose one for each column."""
    return 0.0 if origin is None else origin
