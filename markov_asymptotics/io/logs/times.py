"""The times in a log, and the `start` and `end` that go with them."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...errors import InputFileError, InvalidModelError
from ...estimation.columns import Time
from ..tables.table import Table, table_of_frame
from ..wording import advice
from .columns import is_one_of

Moment: TypeAlias = "float | np.datetime64"

_NOT_YET = ("inf", "false")  # The second is Ciw's mark of a service that waits to be resumed.


@dataclass(frozen=True)
class Clock:
    """What the caller has said about the times."""

    start: Time | None
    end: Time | None
    day_first: bool | None

    def column(self, rows: Table, j: int, gaps: bool = False) -> np.ndarray:
        """With `gaps`, what has not happened yet is nan or NaT."""
        if not gaps:
            return rows.times(j, self.day_first)
        try:
            return rows.times(j, self.day_first, math.nan)
        except InputFileError:
            given = ~is_one_of(rows, j, *_NOT_YET)
            if given.all():
                raise
        times = rows.where(given).times(j, self.day_first, math.nan) if given.any() else np.zeros(0)
        column = unknown(len(given), times)
        column[given] = times
        return column

    def limit(self, option: str, like: np.ndarray) -> Moment | None:
        """`start` or `end` as a float or a `datetime64`, as the log's times are; None if not given."""
        given, dated = getattr(self, option), like.dtype.kind == "M"
        if given is None:
            return None
        import pandas as pd

        kind = "a date" if dated else "a finite number"
        refusal = advice(f"{option}=") + f" must be {kind}, like the times in the log, not {given!r:.80}."
        typed = given if isinstance(given, datetime.timedelta | np.timedelta64) else str(given)
        try:
            cell = table_of_frame(pd.DataFrame({option: [typed]})).part(slice(1, None))
            times = cell.times(0, self.day_first) if cell.shape[0] else np.array([math.nan])
        except InputFileError as error:
            hint = advice(" Write it year first, or give day_first=.") if "day_first" in str(error) else ""
            raise InvalidModelError(refusal + hint) from None
        if (times.dtype.kind == "M") != dated or not np.isfinite(times[0]):
            raise InvalidModelError(refusal)
        return times[0]


def unknown(count: int, like: np.ndarray) -> np.ndarray:
    return np.full(count, "NaT" if like.dtype.kind == "M" else math.nan, like.dtype)


def latest(*columns: np.ndarray) -> Moment:
    known = [column[~np.isnan(column)] for column in columns]
    return max(column.max() for column in known if len(column))
