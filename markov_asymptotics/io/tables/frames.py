"""A pandas DataFrame as a grid of cells, with its column names as row 0."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .cells import Cells

if TYPE_CHECKING:
    import pandas as pd


class FrameGrid:
    """Answers as `Grid` does, and spells a column as text only when its text is asked for."""

    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        self.name = name
        index = frame.index
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        # An unnamed index of integers only numbers the rows, unless the columns bear the same labels.
        is_matrix = len(index) == len(frame.columns) and set(index) == set(frame.columns)
        levels = [level for level in levels if level.name is not None or level.dtype.kind != "i" or is_matrix]
        levels = [level for level in levels if level.name is None or level.name not in frame.columns]
        self._header = ["" if level.name is None else str(level.name).strip() for level in levels]
        self._header += [str(label).strip() for label in frame.columns]
        self._columns = [level.to_series() for level in levels] + [column for _, column in frame.items()]
        self._spelled: dict[int, tuple[Cells, np.ndarray]] = {}
        self.shape = (len(frame) + 1, len(self._columns))

    def text(self, i: int, j: int) -> str:
        if i == 0:
            return self._header[j]
        cell = self._columns[j].iloc[i - 1 : i]
        return "" if cell.isna().iloc[0] else _spelled(cell.iloc[0]).strip()

    def column(self, rows: np.ndarray, j: int) -> tuple[Cells, np.ndarray]:
        if j not in self._spelled:
            column = self._columns[j]
            try:
                codes, distinct = column.factorize()
            except TypeError:  # Lists and the like have no hash.
                codes, distinct = column.map(str).factorize()
            cells = Cells.of_texts([self._header[j], "", *map(_spelled, distinct)])
            self._spelled[j] = cells, np.concatenate([[0], codes + 2])
        cells, index = self._spelled[j]
        return cells, index[rows]

    def typed(self, rows: np.ndarray, j: int) -> np.ndarray | None:
        """The column as floats or dates, if it is stored so and the header is not among the rows."""
        column = self._columns[j]
        if not rows.all() or column.dtype.kind not in "biufMm":
            return None
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)[rows - 1]
        if column.dtype.kind == "m":
            return column.to_numpy()[rows - 1] + np.datetime64(0, "s")
        return (column if column.dt.tz is None else column.dt.tz_convert(None)).to_numpy()[rows - 1]

    def place(self, i: int | None, j: int | None) -> str:
        row = [] if i is None else [f"row {i - 1}" if i else "header"]
        return ", ".join([self.name, *row] + ([] if j is None else [f"column {self._header[j]!r}"]))


def _spelled(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)
