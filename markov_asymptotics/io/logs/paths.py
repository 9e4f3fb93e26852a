"""Logs of a value over time, simmer's among them, and plain series."""

from __future__ import annotations

import math
import re

import numpy as np

from ...arithmetic.inputs import LARGEST_EXACT_INTEGER, object_array
from ...errors import InputFileError, listing
from ...estimation.paths.path import Path, trace_of
from ..tables.decimals import MISSING, PLAIN_NUMBER
from ..tables.table import Table
from ..wording import advice
from .columns import Columns
from .times import Clock, latest

_NO_STATE = MISSING - {"none"}
_ROWS_SAMPLED = 10_000
_MOST_SERIES = 100
_SIMMER_COUNTS = ("server", "queue", "system")


def read_path(columns: Columns, whole: Table, clock: Clock, time: int | None, value: int | None) -> Path:
    """`whole` has the rows of every node or resource in this run, which all end together."""
    event = columns.usual("event", "event") if len(columns.like("event")) == 1 else None
    simmer = columns.has("time", "capacity", *_SIMMER_COUNTS)
    day = None
    if time is None and len(columns.like("time")) == 2 and (split := _day_and_hour(columns, clock)):
        day, time = map(columns.take, split)
    if time is None:
        time = _time_column(columns, clock, value)
    if not columns.headed and time is not None and _ends_with_events(columns):
        event = columns.take(2)
        columns.notes.append("The last column was taken for the names of events.")
    if value is None:
        value = columns.called("system") if simmer else _value_column(columns)
        assert value is not None
        if simmer:
            columns.notes.append(
                advice('The value is the number in the system. For those waiting, give value="queue".')
            )
    rows = columns.rows
    values, names = _values(columns, value)
    events = None if event is None else _events(rows, event)
    if time is None:
        if clock.start is not None or clock.end is not None:
            raise columns.error(
                advice("A plain series has no times. Leave out start= and end=, or give time=.")
            )
        return _named(Path.from_series(values, events=events), names)

    if not simmer:
        _note_other_labels(columns)
    times = _moments(rows, clock, time, day)
    _check_order(rows, time, times)
    start, end = clock.limit("start", times), clock.limit("end", times)
    if end is None and whole is not rows:
        end = latest(_moments(whole, clock, time, day))
    starts_empty = simmer and value in map(columns.called, _SIMMER_COUNTS) and times.dtype.kind == "f"
    if starts_empty and names is None and times[0] > max(0, start or 0):
        columns.notes.append("The resource is taken to be empty from time 0 until its first row.")
        times, values = np.append(0.0, times), np.append(0, values)
        events = None if events is None else np.append(events[:1], events)
    if start is not None:
        first = int(np.searchsorted(times, start, "right")) - 1
        if first < 0:
            cause = f"The log begins here, so the value at {start} is unknown. "
            raise rows.error_at(0, time, cause + advice("Give a later start=."))
        times, values = np.append(start, times[first + 1 :]), values[first:]
        events = None if events is None else events[first:]
    if not (times[-1] if end is None else end) > times[0]:
        raise columns.error(
            f"The log starts at {times[0]} and covers no time. " + advice("Give a later end=.")
        )
    return _named(Path(times, values, end, events=events), names)


def _named(path: Path, names: np.ndarray | None) -> Path:
    trace_of(path).name_states(names)
    return path


def _time_column(columns: Columns, clock: Clock, value: int | None) -> int | None:
    """None means a series."""
    named = columns.like("time")
    needed = 1 if value is None else 0  # For the value.
    if len(columns.free) > needed:
        if named:
            return columns.usual("time", "time")
        if columns.free[0] not in columns.like("identity") or len(columns.free) > 1 + needed:
            return _rising_column(columns, clock, value)
    elif named:
        # A lone column called "time" may hold durations, but not if it keeps rising.
        times = clock.column(columns.rows, named[0])
        if _mostly_rises(times):
            raise columns.error(
                f"Column {columns.listed(named)} holds times, but no column is left for their values. "
                f"Name one of {columns.listed(range(len(columns.names)))} with " + advice("value=.")
            )
    return None


def _day_and_hour(columns: Columns, clock: Clock) -> tuple[int, int] | None:
    """The columns "date" and "time", if they are two halves of a timestamp."""
    day, hour = columns.called("date"), columns.called("time")
    if day is None or hour is None:
        return None
    first = columns.rows.row(0)
    return (day, hour) if ":" not in first[day] and re.match(r"\d\d?:", first[hour]) else None


def _moments(rows: Table, clock: Clock, time: int, day: int | None) -> np.ndarray:
    times = clock.column(rows, time)
    if day is None:
        return times
    days = clock.column(rows, day)
    if days.dtype.kind != "M":
        raise rows.error_at(0, day, "This is not a date. Write it year first, such as 2024-01-31.")
    return days + (times - times.astype("M8[D]"))


def _note_other_labels(columns: Columns) -> None:
    """Several series may be stacked in one column, with their names in another."""
    top = columns.rows.part(slice(0, _ROWS_SAMPLED))
    for j in columns.free:
        if j in columns.like("identity") or top.part(slice(0, 1)).try_numbers(j, math.nan) is None:
            labels = [text for text in top.texts(j)[1] if text]
            if 1 < len(labels) <= min(_MOST_SERIES, top.shape[0] // 2):
                columns.notes.append(
                    f"All rows were read as one path, whatever is in column {columns.listed([j])}: "
                    f'{listing(labels)}. If those are separate series, call that column "resource".'
                )


def _ends_with_events(columns: Columns) -> bool:
    return len(columns.names) == 3 and 2 in columns.free and columns.rows.try_numbers(2, math.nan) is None


def _rising_column(columns: Columns, clock: Clock, value: int | None) -> int | None:
    """No column is named as a time, so the first is one if it rises. None means a series."""
    first, candidates = columns.free[0], list(columns.free)
    times = _times_if_any(columns.rows, first, clock)
    if times is None or (times[1:] < times[:-1]).any() or times[0] == times[-1]:
        if value is not None:
            columns.notes.append(
                "No column was recognised as the time, so each row counts as one observation. "
                + advice("If one holds times, name it with time=.")
            )
            return None
        if len(candidates) == 2 and times is not None and (not columns.headed or _mostly_rises(times)):
            _refuse_stays(columns, clock, times)
            _check_order(columns.rows, first, times)
        raise columns.error(
            f"It is not clear what the columns {columns.listed(candidates)} hold. "
            + advice(
                "Name them with time= and value=, or with arrival= and departure=, or give value= alone for "
                "a plain series."
            )
        )
    if value is None:
        _refuse_stays(columns, clock, times)
    columns.take(first)
    name = columns.listed([first])
    if columns.headed and times.dtype.kind == "f" and (np.diff(times) == 1).all():
        columns.notes.append(
            f"Column {name} counts the rows, so each row is one observation. "
            + advice("If it holds times, give time=.")
        )
        return None
    columns.notes.append(f"Column {name} was taken for the time. " + advice("If that is wrong, give time=."))
    return first


def _mostly_rises(times: np.ndarray) -> bool:
    return 4 * int(np.count_nonzero(times[1:] < times[:-1])) < len(times)


def _times_if_any(rows: Table, j: int, clock: Clock) -> np.ndarray | None:
    """A column that begins with a time is read as times, so that a bad cell below is reported."""
    try:
        clock.column(rows.part(slice(0, 1)), j)
    except InputFileError as error:
        if "day_first" not in str(error):
            return None
    return clock.column(rows, j)


def _refuse_stays(columns: Columns, clock: Clock, times: np.ndarray) -> None:
    """Two columns without telling names could be arrivals and departures as well."""
    if len(columns.free) != 2:
        return
    try:
        later = clock.column(columns.rows, columns.free[1], gaps=True)
    except InputFileError:
        return
    if later.dtype.kind == times.dtype.kind and not (later < times).any():
        raise columns.error(
            f"The columns {columns.listed(columns.free)} could be times and values, or arrivals and "
            "departures. " + advice("Name them with time= and value=, or with arrival= and departure=.")
        )


def _value_column(columns: Columns) -> int:
    candidates = columns.free
    if len(columns.names) > 1:
        candidates = [j for j in candidates if j not in columns.like("identity")]
    if len(candidates) == 1:
        if columns.like("identity") and len(columns.free) == len(columns.names):
            columns.notes.append(f"Each row is one observation of {columns.listed(candidates)}.")
        return columns.take(candidates[0])
    named = columns.like("value")
    if len(named) != 1:
        raise columns.unclear("value", candidates)
    others = columns.listed(j for j in candidates if j not in named)
    columns.notes.append(
        f"The value is column {columns.listed(named)}. To use one of {others}, give " + advice("value=.")
    )
    return columns.take(named[0])


def _values(columns: Columns, j: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Numbers; or codes, and the texts that they stand for."""
    rows = columns.rows
    values = rows.try_numbers(j, math.nan)
    if values is None:
        return _states(columns, j)
    if (absent := np.isnan(values)).any():
        raise _no_value(rows, int(absent.argmax()), j)
    whole = np.abs(values).max() <= LARGEST_EXACT_INTEGER and (np.rint(values) == values).all()
    return values.astype(np.int64) if whole else values, None


def _states(columns: Columns, j: int) -> tuple[np.ndarray, np.ndarray | None]:
    rows = columns.rows
    codes, texts = rows.texts(j)
    folded = [text.casefold() for text in texts]
    if (absent := np.array([text in _NO_STATE for text in folded])[codes]).any():
        raise _no_value(rows, int(absent.argmax()), j)
    if set(folded) <= {"true", "false"}:
        return np.array([text == "true" for text in folded], dtype=np.int64)[codes], None
    numeric = np.array([bool(PLAIN_NUMBER.fullmatch(rows.plain(text))) for text in texts])[codes]
    if 2 * np.count_nonzero(numeric) >= len(codes):
        return rows.numbers(j), None  # It names the cell that is not a number.
    if numeric.any():
        columns.notes.append("Most values are text, so the numbers among them are kept as text too.")
    if len(set(folded)) < len(texts):
        columns.notes.append(
            f"States that differ only in letter case are kept apart: {listing(sorted(texts))}."
        )
    return codes, object_array(texts)


def _no_value(rows: Table, i: int, j: int) -> InputFileError:
    shown = repr(cell) if (cell := rows.cell(i, j)) else "missing"
    return rows.error_at(i, j, f"The value is {shown}. Fill it in, or remove the row.")


def _events(rows: Table, j: int) -> np.ndarray:
    codes, texts = rows.texts(j)
    return object_array(None if text.casefold() in MISSING else text for text in texts)[codes]


def _check_order(rows: Table, j: int, times: np.ndarray) -> None:
    if (backwards := times[1:] < times[:-1]).any():
        i = int(backwards.argmax())
        raise rows.error_at(
            i + 1,
            j,
            f"The time goes backwards, from {rows.cell(i, j)} to {rows.cell(i + 1, j)}. "
            "Sort the rows by time, and keep separate runs apart.",
        )
