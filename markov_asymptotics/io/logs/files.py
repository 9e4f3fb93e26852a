"""`read_log`: a file, a DataFrame or a list of records, as a path or a customer log."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...errors import InputFileError, InvalidModelError, Message, Option
from ...estimation.columns import Column, Time
from ...estimation.customers.log import CustomerLog, record_of
from ...estimation.paths.path import Path, trace_of
from ..tables.table import FileOptions, read_table, table_of_frame
from ..text import FilePath
from ..wording import advice
from .columns import Columns
from .customers import read_customers
from .paths import read_path
from .times import Clock

if TYPE_CHECKING:
    import pandas as pd

LogSource: TypeAlias = (
    "FilePath | pd.DataFrame | pd.Series | np.ndarray | Sequence[object] | Mapping[str, Column]"
)


def read_log(
    source: LogSource,
    *,
    time: str | int | None = None,
    value: str | int | None = None,
    arrival: str | int | None = None,
    departure: str | int | None = None,
    node: str | float | None = None,
    resource: str | float | None = None,
    replication: str | float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Path | CustomerLog:
    """A `Path` from times and values or a plain series; a `CustomerLog` from arrivals and departures.

    Parameters:
        source: A file, a DataFrame, or a list of rows such as Ciw's records.
        time, value, arrival, departure: Columns, by name or by number from 1, where the header leaves them
            unclear.
        node, resource, replication: Which one to read, if the log has several.
        start, end: When observation began and ended.
        day_first: Whether the day comes first in dates such as 01/02/2024.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding, separator, decimal: A file's encoding, cell separator and decimal mark, where its content
            leaves them open.

    Returns:
        The path or log. Its `warnings` say what was left out or assumed.

    >>> read_log([(0, 0), (1, 3), (9, 0)], start=5, end=10).time_average().mean
    2.4
    """
    if (time is not None or value is not None) and (arrival is not None or departure is not None):
        raise InvalidModelError(
            advice("Give time= and value=, or arrival= and departure=, but not both kinds.")
        )
    columns = _open(source, FileOptions(sheet=sheet, encoding=encoding, separator=separator, decimal=decimal))
    options = {"time": time, "value": value, "arrival": arrival, "departure": departure}
    chosen = {option: columns.chosen(option, given) for option, given in options.items()}
    taken = [j for j in chosen.values() if j is not None]
    if len(set(taken)) < len(taken):
        raise columns.error(
            f"Column {columns.listed(taken[:1])} was named twice. Name two different columns."
        )

    columns.keep("replication", columns.group("replication"), replication)
    whole = columns.rows
    columns.keep("node", columns.group("node"), node)
    columns.keep("resource", columns.group("resource"), resource)

    clock = Clock(start, end, day_first)
    log: Path | CustomerLog
    if time is None and value is None and (taken or _lists_customers(columns)):
        came = _required(columns, chosen["arrival"], "arrival", "start")
        left = _required(columns, chosen["departure"], "departure", "end")
        log = read_customers(columns, whole, clock, came, left)
    else:
        log = read_path(columns, whole, clock, chosen["time"], chosen["value"])
    record = trace_of(log) if isinstance(log, Path) else record_of(log)
    record.add_warnings(list(dict.fromkeys([*columns.notes, *columns.rows.notes])))
    return log


def _lists_customers(columns: Columns) -> bool:
    came = columns.like("arrival") or columns.like("start")
    left = columns.like("departure") or columns.like("end")
    if not columns.like("time"):
        return bool(came and left) or bool(columns.like("arrival") or columns.like("departure"))
    if came and left:
        raise columns.error(
            f"The columns {columns.listed(columns.free)} could be a value over time, or a row for each "
            "customer. " + advice("Choose with value=, or with arrival= and departure=.")
        )
    return False


def _required(columns: Columns, chosen: int | None, option: str, fallback: str) -> int:
    j = columns.usual(option, option, fallback) if chosen is None else chosen
    if j is None:
        remedy = "Add one"
        if columns.free:
            remedy = Message(f"Choose from {columns.listed(columns.free)} with ", Option(option))
        remedy += advice(", or give value= for a series.")
        raise columns.error(f"No column is named as the {option}. " + remedy)
    return j


def _open(source: LogSource, options: FileOptions) -> Columns:
    if isinstance(source, str | os.PathLike):
        return Columns(read_table(source, **options))
    if given := [option for option, value in options.items() if value is not None]:
        raise InvalidModelError(Message(Option(given[0]), " applies only to files. Leave it out."))
    import pandas as pd

    name = "the DataFrame" if isinstance(source, pd.DataFrame) else "the records"
    frame = _frame(source)
    if frame.empty:
        raise InputFileError(f"There are no rows in {name}.")
    unnamed = isinstance(frame.columns, pd.RangeIndex)
    if unnamed:
        frame = frame.set_axis([str(j + 1) for j in range(frame.shape[1])], axis=1)
    # An index of row numbers says nothing, but one of times or names is a column like any other.
    indexed = any(level is not None for level in frame.index.names) or frame.index.dtype.kind in "fMm"
    if indexed and frame.index.names == [None]:
        frame = frame.rename_axis("time" if frame.shape[1] == 1 else "(index)")
    table = table_of_frame(frame.reset_index(drop=not indexed, allow_duplicates=True), name)
    headed = indexed or not unnamed
    columns = Columns(table if headed else table.part(slice(1, None)), headed)
    if frame.shape[1] == 1 and not indexed and not frame.index.equals(pd.RangeIndex(len(frame))):
        columns.notes.append('The index was taken for row numbers. If it holds times, name it "time".')
    return columns


def _frame(source: LogSource) -> pd.DataFrame:
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    wanted = "Give a file's name, a DataFrame, or a list of rows such as Ciw's get_all_records()"
    if not isinstance(source, list | tuple | Mapping | np.ndarray | pd.Series):
        raise InvalidModelError(f"{wanted}, not {source!r:.80}.")
    try:
        frame = pd.DataFrame(list(source) if isinstance(source, tuple) else source)
    except (TypeError, ValueError, AttributeError) as error:
        raise InvalidModelError(f"{wanted}. These rows make no table: {error}.") from None
    for name in [name for name in frame if frame[name].dtype == object]:
        if any(isinstance(cell, Decimal) for cell in frame[name]):  # Ciw's exact arithmetic.
            frame[name] = [float(cell) if isinstance(cell, Decimal) else cell for cell in frame[name]]
    return frame
