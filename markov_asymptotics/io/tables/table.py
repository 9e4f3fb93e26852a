"""A rectangle of cells from a text file, a workbook or a DataFrame, read as text, numbers or times."""

from __future__ import annotations

import math
import re
import sys
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ...errors import InputFileError, Message
from ..text import FilePath, as_utf8, name_of, read_bytes
from ..wording import advice
from .bounds import find_table
from .cells import Cells, Grid, shown
from .dates import read_dates
from .decimals import MISSING, PLAIN_NUMBER, DecimalMark, find_mark, shows_mark
from .frames import FrameGrid
from .separators import split_text
from .workbooks import is_workbook, read_sheet

if TYPE_CHECKING:
    import pandas as pd

_INDEX_NAMES = ("", "unnamed:0", "index", "#")
_WORTH_A_GLANCE = 10_000
_LEAST_OF_WIDTH = np.array([0, 0, *(10.0 ** np.arange(1, 15)), math.inf])


class FileOptions(TypedDict):
    """The options of `read_table`."""

    sheet: str | int | None
    encoding: str | None
    separator: str | None
    decimal: str | None


def read_table(
    path: FilePath,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    prepare: Callable[[bytes], bytes] = bytes,
) -> Table:
    """The table in a text file or an .xlsx workbook. What is not given is found from the content.

    `prepare` may blank out lines of the text, as UTF-8, that are no part of the table.
    """
    if decimal not in (None, ".", ","):
        raise InputFileError(advice('The decimal mark is decimal="." or decimal=","') + f", not {decimal!r}.")
    data, name = read_bytes(path), name_of(path)
    notes: list[str] = []
    typed_as_text = None
    if is_workbook(data):
        grid, typed_as_text = read_sheet(data, name, sheet, notes)
    elif sheet is not None:
        raise InputFileError(f"{name} is not a workbook, so leave out " + advice("sheet=."))
    else:
        data, notes = as_utf8(data, name, encoding)
        grid = split_text(prepare(data), name, separator, decimal, notes)
    rows, columns = find_table(grid, notes)
    if decimal is not None:
        return Table(grid, rows, columns, DecimalMark(decimal, strict=typed_as_text is None), notes)
    among = np.ones(len(grid.cells.bounds), bool) if typed_as_text is None else typed_as_text
    among[: grid.firsts[rows[0]]] = False  # A title says nothing about the numbers.
    return Table(grid, rows, columns, find_mark(grid, among), notes)


def table_of_frame(frame: pd.DataFrame | pd.Series, name: str = "the DataFrame") -> Table:
    """A DataFrame or Series with its column names as row 0. An index that holds data comes first."""
    grid = FrameGrid(frame.to_frame() if frame.ndim == 1 else frame, name)
    if not grid.shape[1]:
        raise InputFileError(f"There are no columns in {name}.")
    return Table(grid, np.arange(grid.shape[0]), np.arange(grid.shape[1]), DecimalMark(None), [])


def normal_name(text: str) -> str:
    """A header folded for matching.

    >>> normal_name(' "Arrival_Date" '), normal_name("arrival date")
    ('arrivaldate', 'arrivaldate')
    """
    folded = re.sub(r"""[\s_.'"`‘’“”–-]""", "", unicodedata.normalize("NFKC", text).casefold())
    return folded.removeprefix("#") or folded


def _whole_numbers(cells: Cells, index: np.ndarray) -> np.ndarray | None:
    """None unless every cell is a number without a decimal mark."""
    if np.isnan(cells.pick(index[:1]).floats()).any():
        return None
    texts = cells.pick(index)
    values = texts.integers()
    if values is not None or texts.holding(".").any():
        return values
    values = texts.floats()  # R writes 100000 as 1e+05.
    return None if np.any(np.isnan(values) | cells.beyond_floats(index, values)) else values


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Cells without the title, comments, and empty rows and columns. Row 0 may be a header.

    All the parts of a table share its `notes`, to which reading a column may add.
    """

    _grid: Grid | FrameGrid
    _rows: np.ndarray
    _columns: np.ndarray
    _decimal: DecimalMark
    notes: list[str]

    @property
    def name(self) -> str:
        return self._grid.name

    @property
    def title(self) -> str:
        """The lines above the table, with spaces between their cells."""
        if not isinstance(self._grid, Grid):
            return ""
        return "\n".join(" ".join(filter(None, self._grid.row(i))) for i in range(self._rows[0])).strip()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._rows), len(self._columns)

    def row(self, i: int) -> list[str]:
        return [self.cell(i, j) for j in range(len(self._columns))]

    def cell(self, i: int, j: int) -> str:
        return self._grid.text(self._rows[i], self._columns[j])

    def part(self, rows: slice = slice(None), columns: Sequence[int] | None = None) -> Table:
        kept = self._columns if columns is None else self._columns[list(columns)]
        return replace(self, _rows=self._rows[rows], _columns=kept)

    def without_notes(self) -> Table:
        """The same cells, which can be read without adding to the table's notes."""
        return replace(self, notes=[])

    def sample(self, count: int) -> Table:
        """At most so many rows, evenly spread from the first. Reading them leaves no notes."""
        return self.part(slice(None, None, max(1, -(-len(self._rows) // count)))).without_notes()

    def header_above(self, body: Table) -> Table:
        """Row 0, and then the rows of one of this table's parts."""
        return replace(self, _rows=np.append(self._rows[:1], body._rows))

    def where(self, mask: np.ndarray) -> Table:
        return replace(self, _rows=self._rows[mask])

    def texts(self, *columns: int) -> tuple[np.ndarray, list[str]]:
        """A code for each cell of the columns, row by row, and the distinct texts in that order."""
        cells, index = self._cells(*columns)
        return cells.distinct(index)

    def whole_labels(self, *columns: int) -> np.ndarray | None:
        """The columns row by row as integers, unless a cell is signed, padded as 007 is, or anything else."""
        cells, index = self._cells(*columns)
        values = _whole_numbers(cells, index)
        if values is None or (values < _LEAST_OF_WIDTH.take(cells.widths(index), mode="clip")).any():
            return None
        return values.astype(np.int64, copy=False) if values.max() < 2**53 else None

    def numbers(self, j: int, missing: float | None = None) -> np.ndarray:
        """A column as correctly rounded floats. An empty or NA cell is `missing`, or else an error."""
        values, bad = self._floats(j)
        if bad is not None:
            text = self.cell(bad, j)
            beyond = PLAIN_NUMBER.fullmatch(self.plain(text))
            problem = "is beyond the range of floats" if beyond else "is not a finite number"
            raise self.error_at(bad, j, f"{shown(text)} {problem}.")
        return self._filled(values, j, missing)

    def try_numbers(self, j: int, missing: float | None = None) -> np.ndarray | None:
        """As `numbers`, but None where that finds a cell that is no plain number."""
        values, bad = self._floats(j)
        if bad is not None or (missing is None and np.isnan(values).any()):
            return None
        return self._filled(values, j, missing)

    def times(self, j: int, day_first: bool | None = None, missing: float | None = None) -> np.ndarray:
        """A column as floats or as datetime64, in UTC if it has zones. Missing dates, if allowed, are NaT."""
        stamps = self._grid.typed(self._rows, self._columns[j])
        if stamps is None or stamps.dtype.kind != "M":
            values, bad = self._floats(j)
            if bad is None:
                stamps = self._compact_dates(j, values)
                if stamps is None:
                    return self._filled(values, j, missing)
            elif np.isfinite(values[:bad]).any() or stamps is not None:
                return self.numbers(j, missing)
            else:
                stamps = self._dates(j, day_first)
        if missing is None and np.isnat(stamps).any():
            raise self.error_at(int(np.isnat(stamps).argmax()), j, "the time is missing.")
        return stamps

    def plain(self, text: str) -> str:
        """A cell's text with decimal points and without thousands marks, for `parse_value`."""
        try:
            return self._plain(text)
        except InputFileError as error:
            for j in range(self.shape[1]):
                codes, distinct = self.texts(j)
                if text in distinct:
                    raise self.error_at(
                        int((codes == distinct.index(text)).argmax()), j, Message(error)
                    ) from None
            raise self.error_at(None, None, Message(error)) from None

    def has_index_column(self) -> bool:
        """Whether column 0 holds row numbers under no name, as pandas and R write them."""
        if min(self.shape) < 2 or normal_name(self.cell(0, 0)) not in _INDEX_NAMES:
            return False
        values = _whole_numbers(*self.part(slice(1, None))._cells(0))
        if values is None or (values < 0).any():
            return False
        # Filtering and sorting leave gaps and disorder, but no repeats.
        return bool((np.diff(values) > 0).all() or len(np.unique(values)) == len(values))

    def error_at(self, i: int | None, j: int | None, message: str) -> InputFileError:
        """An error that names the file, and the line and column of a cell."""
        return InputFileError(f"{self.place(i, j)}: " + message)

    def place(self, i: int | None, j: int | None) -> str:
        row, column = None if i is None else int(self._rows[i]), None if j is None else int(self._columns[j])
        return self._grid.place(row, column)

    def _note(self, j: int | None, message: str) -> None:
        note = f"{self.place(None, j)}: " + message
        if note not in self.notes:
            self.notes.append(note)

    def _cells(self, *columns: int) -> tuple[Cells, np.ndarray]:
        """Several columns must share their cells, as those of a file do."""
        found = [self._grid.column(self._rows, self._columns[j]) for j in columns]
        (cells,) = {cells for cells, _ in found}
        return cells, found[0][1] if len(found) == 1 else np.column_stack(
            [index for _, index in found]
        ).ravel()

    def _floats(self, j: int) -> tuple[np.ndarray, int | None]:
        """A column with nan where a cell is missing, and the first row that holds no number, if any."""
        typed = self._grid.typed(self._rows, self._columns[j])
        if typed is not None and typed.dtype.kind == "f":
            return typed, int(np.isinf(typed).argmax()) if np.isinf(typed).any() else None
        if len(self._rows) > _WORTH_A_GLANCE and self.part(slice(1))._floats(j)[1] is not None:
            return np.zeros(0), 0  # The first cell alone tells a column of labels or dates.
        cells, index = self._cells(j)
        values, others = self._decimal.plain_floats(cells, index)
        both_marks = self._decimal.mark is None and shows_mark(cells, index[~np.isnan(values)], ",")
        for rows in (others[:1], others[1:]) if len(others) else ():
            codes, distinct = cells.distinct(index[rows])
            read = np.empty(len(distinct))
            for code, text in enumerate(distinct):
                try:
                    number = self._number(text)
                except InputFileError as error:
                    raise self.error_at(rows[(codes == code).argmax()], j, Message(error)) from None
                if number is None:
                    return values, int(rows[(codes == code).argmax()])
                read[code] = number
            values[rows] = read[codes]
        if both_marks:
            self._note(None, "both the comma and the point were read as decimal marks.")
        return values, None

    def _plain(self, text: str) -> str:
        if self._decimal.takes_for_thousands(text.lstrip("+-")):
            mark = text[-4]
            remedy = advice(f'If not, give decimal="{mark}".')
            self._note(None, f"1{mark}234 and the like were read as thousands. " + remedy)
        return self._decimal.plain(text)

    def _number(self, text: str) -> float | None:
        if text.casefold() in MISSING:
            return math.nan
        plain = self._plain(text)
        if not PLAIN_NUMBER.fullmatch(plain):
            return None
        value = float(plain)
        underflows = abs(value) < sys.float_info.min and re.match(r"[-+0.]*[1-9]", plain)
        return None if underflows or math.isinf(value) else value

    def _filled(self, values: np.ndarray, j: int, missing: float | None) -> np.ndarray:
        absent = np.isnan(values)
        if absent.any():
            if missing is None:
                raise self.error_at(int(absent.argmax()), j, "the number is missing.")
            values[absent] = missing
        return values

    def _dates(self, j: int, day_first: bool | None) -> np.ndarray:
        cells, index = self._cells(j)
        return read_dates(
            cells,
            index,
            day_first,
            lambda i, text: self.error_at(i, j, text),
            lambda text: self._note(j, text),
        )

    def _compact_dates(self, j: int, values: np.ndarray) -> np.ndarray | None:
        """The dates, if every number in a column spells one, as 20240131 and 20240131140500 do."""
        least, most = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        if not any(1970e4 * scale < least < most < 2100e4 * scale for scale in (1, 1e4, 1e6)):
            return None
        try:
            stamps = self._dates(j, None)
        except InputFileError:
            return None
        self._note(j, "numbers such as 20240131 were read as dates.")
        return stamps
