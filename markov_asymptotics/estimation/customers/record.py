"""The data behind a customer log, and how it is read. Errors count the user's rows from 0."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InvalidModelError, Message, Option
from ..columns import Column, Origin, Time, read_column, read_time, read_times, times_from
from ..timeline import Timeline

_START, _END = Option.bare("start"), Option.bare("end")


@dataclass(eq=False)
class CustomerRecord(Timeline):
    """The arrivals increase up to `end`, and a time that is not known is `inf`. Nothing is checked."""

    arrivals: np.ndarray
    departures: np.ndarray
    service_starts: np.ndarray | None
    start: float
    end: float
    warnings: tuple[str, ...] = ()
    origin: Origin = None

    def __post_init__(self) -> None:
        self.arrivals.flags.writeable = False


def read_record(
    arrivals: Column, departures: Column, service_starts: Column | None, start: Time | None, end: Time | None
) -> CustomerRecord:
    came, origin = _read_arrivals(arrivals, start)
    left, began = _read_later_times(departures, "departure", came, origin), None
    if service_starts is not None:
        began = _read_later_times(service_starts, "service start", came, origin)
        _check_service(began, left)
    opens = min(0.0, float(came.min())) if start is None else read_time(start, "start", origin)
    if end is None:
        columns = [came, left] if began is None else [came, left, began]
        closes = max(float(times.max(where=times < math.inf, initial=-math.inf)) for times in columns)
    else:
        closes = read_time(end, "end", origin)
    if not closes > opens:
        cause = f"The log ends at {closes}, but starts at {opens}."
        raise InvalidModelError(Message(cause, " Give a later ", _END, "."))
    order = np.argsort(came, kind="stable")
    seen = order[((came <= closes) & (left >= opens))[order]]
    if not len(seen):
        cause = f"No customer is present from {opens} to {closes}."
        raise InvalidModelError(Message(cause, " Check ", _START, " and ", _END, "."))
    came, left, began = came[seen], left[seen], None if began is None else began[seen]
    warnings = _late_first_arrival(came, opens, closes) if start is None else ()
    return CustomerRecord(came, left, began, opens, closes, warnings, origin)


def _read_arrivals(arrivals: Column, start: Time | None) -> tuple[np.ndarray, Origin]:
    """Floats, and the origin that they count from: for dates, `start` or else the first arrival."""
    column = read_column(arrivals, "arrival time")
    if not len(column):
        raise InvalidModelError("The log has no customers. Give at least one arrival.")
    came, origin = read_times(column, "arrival time")
    if origin is None:
        return came, None
    _, origin = read_times(column[[came.argmin()]] if start is None else [start])
    return times_from(origin, column, "arrival time"), origin


def _read_later_times(values: Column, what: str, came: np.ndarray, origin: Origin) -> np.ndarray:
    """A time for each arrival, which is `inf` for what has not happened."""
    masked: np.ndarray | bool = False
    if isinstance(values, np.ma.MaskedArray):
        values, masked = values.data, np.ma.getmaskarray(values).ravel()
    column = read_column(values, what)
    if len(column) != len(came):
        raise InvalidModelError(
            f"There are {len(came)} arrivals but {len(column)} {what}s, so row {min(len(came), len(column))} "
            "is incomplete. Give one of each for every customer, with nan for what has not happened yet."
        )
    missing = _missing(column) | masked
    if missing.all():
        return np.full(len(came), math.inf)
    filled = np.where(missing, column[[missing.argmin()]], column)  # Rows keep their numbers in errors.
    given = read_column(filled.tolist(), what) if filled.dtype == object else filled
    if isinstance(origin, np.datetime64) and given.dtype.kind in "iuf":
        raise InvalidModelError(f"The arrivals are dates, but the {what}s are numbers. Give dates.")
    times = np.where(missing, math.inf, times_from(origin, given, what))
    if (early := times < came).any():
        row = early.argmax()
        raise InvalidModelError(
            f"The {what} in row {row} is {times[row]:.15g}, before the arrival at {came[row]:.15g}. "
            "Give times on the same clock as the arrivals, not durations."
        )
    return times


def _check_service(began: np.ndarray, left: np.ndarray) -> None:
    if (late := (began > left) & (began < math.inf)).any():
        row = late.argmax()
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


def _late_first_arrival(arrivals: np.ndarray, start: float, end: float) -> tuple[str, ...]:
    """Clock readings, such as seconds since 1970, would put a long empty stretch into every average."""
    empty, gaps = arrivals[0] - start, np.diff(arrivals)
    usual = max(20 * (end - arrivals[0]) / len(arrivals), 2 * gaps.max(initial=0))
    if empty <= usual:
        return ()
    cause = f"The log is taken to start at {start:g}, but nobody arrives until {arrivals[0]:g}."
    return (Message(cause, " If observation began later, pass ", Option("start"), "."),)
