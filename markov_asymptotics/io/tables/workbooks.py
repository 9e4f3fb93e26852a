"""One sheet of an Excel workbook as a grid of cells."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputFileError, LimitError, MarkovError, listing, nearest_hint
from ...runtime.global_state import warning_filter
from .. import limits
from ..wording import advice
from .cells import Cells, Grid, shown

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"[<:]f[ >/]")
_MOST_ROWS = 1_048_576  # Excel's own limit.


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_EXCEL))


def read_sheet(data: bytes, name: str, sheet: str | int | None, notes: list[str]) -> tuple[Grid, np.ndarray]:
    """The grid of a sheet, and a mask of the cells that were typed as text."""
    if data.startswith(_OLD_EXCEL):
        raise InputFileError(
            f"{name} is an old (.xls) or password-protected workbook. Save it as a plain .xlsx or as CSV."
        )
    try:
        with warning_filter("ignore"):  # About styles and extensions, which play no part here.
            name, rows = _read_values(data, name, sheet, notes)
    except MarkovError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the zip, XML and workbook layers.
        raise InputFileError(f"{name} is not a readable workbook: {shown(str(error))}.") from error
    width = max(map(len, rows), default=0)
    _check_cells(width * len(rows), name)
    values = [None] + [value for row in rows for value in row + [None] * (width - len(row))]
    cells, numbers = Cells.of_texts([_spelled(value) for value in values]), np.arange(len(rows))
    grid = Grid(name, cells, 1 + width * numbers, np.full(len(rows), width), numbers + 1, None)
    return grid, np.array([isinstance(value, str) for value in values])


def _read_values(
    data: bytes, name: str, sheet: str | int | None, notes: list[str]
) -> tuple[str, list[list[object]]]:
    import openpyxl

    has_formulas = _inspect_archive(data, name)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    chosen = _choose(book, name, sheet, notes)
    name = f"{name}, sheet {chosen.title!r}"
    rows, blanks = [], set()
    for i, row in enumerate(_rows(chosen, name)):
        for j, cell in enumerate(row):
            if cell.data_type == "e":
                raise _error_at(name, cell, f"the cell holds the error {shown(str(cell.value))}. Correct it.")
            if cell.value is None and cell.data_type == "str":  # A formula whose result is "".
                blanks.add((i, j))
        values = [cell.value for cell in row]
        while values and values[-1] is None:
            values.pop()
        rows.append(values)
    if has_formulas:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
        for i, row in enumerate(_rows(book[chosen.title], name)):
            for j, cell in enumerate(row):
                if cell.data_type == "f" and rows[i][j : j + 1] in ([], [None]) and (i, j) not in blanks:
                    remedy = "Open the workbook in a spreadsheet program and save it."
                    raise _error_at(name, cell, f"the formula has no saved value. {remedy}")
    while rows and not rows[-1]:
        rows.pop()
    if not rows:
        raise InputFileError(f"{name} holds no data.")
    return name, rows


def _inspect_archive(data: bytes, name: str) -> bool:
    """Refuse what is no workbook or unpacks too far, and tell whether it may hold formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        most = min(limits.MOST_FILE_BYTES, max(10**7, limits.MOST_WORKBOOK_EXPANSION * len(data)))
        if size > most:
            raise LimitError(f"{name} unpacks to {size:,} bytes, and the limit for its size is {most:,}.")
        names = archive.namelist()
        if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
            raise InputFileError(f"{name} is an archive but not an .xlsx workbook. Save it as .xlsx or CSV.")
        return any(_FORMULA.search(archive.read(part)) for part in names if part.endswith(".xml"))


def _choose(book: Workbook, name: str, sheet: str | int | None, notes: list[str]) -> Worksheet:
    sheets = {each.title: each for each in book.worksheets}
    if sheet is None:
        used = [
            title
            for title, each in sheets.items()
            if any(cell.value is not None for row in _rows(each, name) for cell in row)
        ]
        visible = [title for title in used if sheets[title].sheet_state == "visible"] or used
        if len(visible) > 1:
            raise InputFileError(
                f"{name} has the sheets {listing(visible)}. " + advice("Choose one with sheet=.")
            )
        if len(used) > 1:
            notes.append(f"{name}: read the sheet {visible[0]!r}; the others are hidden.")
        return sheets[visible[0]] if visible else book.worksheets[0]
    folded = {title.strip().casefold(): each for title, each in sheets.items()}
    numbered = {str(k): each for k, each in enumerate(sheets.values(), 1)}
    found = (numbered | folded).get(str(sheet).strip().casefold())
    if found is None:
        raise InputFileError(f"{name} has no sheet {sheet!r}. {nearest_hint(sheet, sheets)}")
    return found


def _rows(sheet: Worksheet, name: str) -> Iterator[tuple[Cell, ...]]:
    sheet.reset_dimensions()  # Some programs declare them wrongly, which would cut the data short.
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        _check_cells(count, name)
        if number > _MOST_ROWS:
            raise LimitError(f"{name} has more than the limit of {_MOST_ROWS:,} rows.")
        yield row


def _check_cells(count: int, name: str) -> None:
    if count > limits.MOST_WORKBOOK_CELLS:
        raise LimitError(f"{name} spans more than {limits.MOST_WORKBOOK_CELLS:,} cells. Save it as CSV.")


def _error_at(name: str, cell: Cell, message: str) -> InputFileError:
    return InputFileError(f"{name}, row {cell.row}, column {cell.column_letter}: {message}")


def _spelled(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if abs(value) >= 1 and text[-4:-3] == "." else text  # 1.2340 is never thousands.
    return "" if value is None else str(value)
