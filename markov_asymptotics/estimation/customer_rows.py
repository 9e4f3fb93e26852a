"""Checks of the columns of a customer log. Errors name the row as the user gave it, counting from 0."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from ..errors import InvalidModelError


def read_time(value: Any, name: str) -> float:
    time = _as_float(value)
    if time is None or not math.isfinite(time):
        raise InvalidModelError(f"{name} must be a finite number, not {value!r:.80}.")
    return time


def read_customers(
    arrivals: Any, departures: Any, service_starts: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """New arrays in order of arrival, with `inf` for what has not happened."""
    came = _column(arrivals, "arrivals")
    if not len(came):
        raise InvalidModelError("The log has no customers. Give at least one arrival.")
    if (row := _first(~np.isfinite(came))) is not None:
        raise InvalidModelError(f"Row {row} has the arrival time {came[row]}. Give a time, or drop the row.")
    left = _later_column(departures, "departures", came, "departs")
    order = np.argsort(came, kind="stable")
    if service_starts is None:
        return came[order], left[order], None
    began = _later_column(service_starts, "service_starts", came, "starts service")
    if (row := _first((began > left) & (began < math.inf))) is not None:
        raise InvalidModelError(
            f"Row {row} departs at {left[row]}, before its service starts at {began[row]}. Check the columns."
        )
    return came[order], left[order], began[order]


def _later_column(values: Any, name: str, came: np.ndarray, verb: str) -> np.ndarray:
    times = _column(values, name)
    if len(times) != len(came):
        raise InvalidModelError(
            f"There are {len(came)} arrivals but {len(times)} {name}, so row {min(len(came), len(times))} is "
            "incomplete. Give one of each for every customer, with nan for what has not happened yet."
        )
    if (row := _first(times < came)) is not None:
        raise InvalidModelError(
            f"Row {row} {verb} at {times[row]}, before it arrives at {came[row]}. "
            f"The {name} must be times on the same clock as the arrivals, not durations."
        )
    return np.where(np.isnan(times), math.inf, times)


def _column(values: Any, name: str) -> np.ndarray:
    if isinstance(values, Iterator):
        values = list(values)
    try:
        array = np.asarray(None if isinstance(values, Mapping | Set) else values)
    except ValueError:  # Ragged.
        array = np.asarray(None)
    if array.ndim != 1:
        raise InvalidModelError(f"{name} must be a flat sequence with one time for each customer.")
    if array.dtype.kind in "mM":
        raise InvalidModelError(
            f"{name} holds timestamps or time spans. Subtract an origin and divide by a unit, as in "
            "(times - origin) / numpy.timedelta64(1, 's')."
        )
    if array.dtype.kind in "fiu":
        times = array.astype(float)
    else:
        entries = np.asarray(values, dtype=object).tolist()
        read = [_as_float(entry) for entry in entries]
        if None in read:
            row = read.index(None)
            raise InvalidModelError(f"Row {row} of {name} is {entries[row]!r:.60}. Give times as numbers.")
        times = np.array(read, dtype=float)
    return np.where(values.mask, math.nan, times) if np.ma.isMaskedArray(values) else times


def _as_float(value: Any) -> float | None:
    if value is None or type(value).__name__ == "NAType":  # The missing value of pandas.
        return math.nan
    if isinstance(value, str | bytes | bool | np.bool_ | complex | np.datetime64 | np.timedelta64):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _first(wrong: np.ndarray) -> int | None:
    return int(wrong.argmax()) if wrong.any() else None
