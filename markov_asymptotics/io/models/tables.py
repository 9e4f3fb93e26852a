"""Whether a table is a matrix or a list of transitions, and a matrix's labels and entries."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from ...arguments import State
from ...errors import InputFileError, MarkovError, listing
from ...processes.states import States
from ..tables.table import Table, normal_name
from ..wording import advice
from .cells import CellReader, is_empty, is_number, read_labels
from .description import Description
from .entries import Entries, is_balanced
from .lists import has_header, names_columns, read_list

_LABEL_IN_A_LIST = re.compile(r"[0-9]+(\.0*)?|[^\W\d][\w .]*|[0-9]+ [\w ]+")
_NAME = re.compile(r"\b[^\W\d]\w*")
_TOTAL = re.compile(r"(row|col|column|grand)?(sum|total)s?")
_FIRST_ROWS = 50


def read_model_table(table: Table, cells: CellReader, layout: str | None, kind: str | None) -> Entries:
    notes, indexed = table.notes, False
    if not all(table.shape):
        raise InputFileError(f"{table.name} is empty.")
    if layout != "list" and not names_columns(table.row(0)):
        table = _labels_first(_without_totals(table, notes))
    if layout != "list" and _is_labelled_on_both_sides(table):
        return _read_matrix(table, cells, notes, True, True)
    if table.shape[0] > 1 and table.shape[1] > 1 and _has_index(table, layout):
        notes.append("The first column only numbers the rows, and was skipped.")
        table, indexed = table.part(columns=range(1, table.shape[1])), True
        if layout != "list" and _is_labelled_on_both_sides(table):
            return _read_matrix(table, cells, notes, True, True)
    rows, columns = table.shape
    if layout != "matrix" and columns in (3, 4) and _is_numbering(table.row(0)) and _is_long_list(table):
        body = table.part(slice(1, None))
        # The transition 0,1,2 looks like the numbers that pandas writes above unnamed columns.
        if indexed or columns == 4 or table.cell(0, 0) not in body.texts(0)[1] + body.texts(1)[1]:
            notes.append("The first row only numbers the columns, and was skipped.")
            return read_list(body, cells, kind, notes)
        notes.append(
            f"The first row, {','.join(table.row(0))}, was read as a transition and not as a header."
        )
    if (layout or _layout(table, cells)) == "list":
        return read_list(table, cells, kind, notes)
    if abs(rows - columns) > 1:
        raise _not_square(table)
    return _read_matrix(table, cells, notes, rows > columns, rows < columns)


def _without_totals(table: Table, notes: list[str]) -> Table:
    rows, columns = table.shape
    if min(rows, columns) < 3 or abs(rows - columns) > 2:
        return table
    if _TOTAL.fullmatch(normal_name(table.cell(0, columns - 1))):
        notes.append(f"The column {table.cell(0, columns - 1)!r} was skipped.")
        table = table.part(columns=range(columns - 1))
    if _TOTAL.fullmatch(normal_name(table.cell(rows - 1, 0))):
        notes.append(f"The row {table.cell(rows - 1, 0)!r} was skipped.")
        table = table.part(slice(-1))
    return table


def _labels_first(table: Table) -> Table:
    """The rows' labels may stand in any column: the one that repeats the names above all the others."""
    size = table.shape[0]
    if size != table.shape[1] or size < 3:
        return table
    header, second = table.row(0), table.row(1)
    named = [j for j, cell in enumerate(second) if _NAME.match(cell)]
    if len(named) == 1 and (j := named[0]) and second[j] in header and not any(map(is_number, header)):
        others = [k for k in range(size) if k != j]
        if sorted(_column(table, j)[1:]) == sorted(header[k] for k in others):
            return table.part(columns=[j, *others])
    return table


def _has_index(table: Table, layout: str | None) -> bool:
    """In a square table, the numbers down the side are a matrix's labels or entries."""
    is_list = layout == "list" or names_columns(table.row(0))
    return (is_list or table.shape[0] != table.shape[1]) and table.has_index_column()


def _is_long_list(table: Table) -> bool:
    """Whether the rows below the first are too many for a matrix, or begin with two names of states."""
    rows, columns = table.shape
    if rows != columns + 1:
        return rows > columns
    body = table.part(slice(1, None))
    return _could_be_list(body) and not is_number(body.cell(0, 0))


def _not_square(table: Table) -> InputFileError:
    return InputFileError(
        f"{table.name} has {table.shape[0]:,} rows and {table.shape[1]:,} columns. Give a square matrix, "
        "with 0 in a row or column that is otherwise empty, or a list headed source,target,rate."
    )


def _column(table: Table, j: int) -> list[str]:
    codes, texts = table.texts(j)
    return [texts[code] for code in codes.tolist()]


def _is_numbering(texts: Sequence[str]) -> bool:
    """What pandas and R write where there are no names: 0, 1, ... or 1, 2, ... or V1, V2, ..."""
    forms = [("{}", 0), ("{}", 1), ("V{}", 1), ("X{}", 1), ("[,{}]", 1), ("[{},]", 1)]
    return any(all(x == form.format(k) for k, x in enumerate(texts, first)) for form, first in forms)


def _is_labelled_on_both_sides(table: Table) -> bool:
    """A symmetric matrix without labels has equal first row and column too, but an entry in its corner."""
    if table.shape[0] != table.shape[1] or table.shape[0] < 2:
        return False
    (corner, *top), side = table.row(0), _column(table, 0)[1:]
    body = table.part(slice(1, _FIRST_ROWS), range(1, min(table.shape[1], _FIRST_ROWS)))
    inside = {cell for i in range(body.shape[0]) for cell in body.row(i) if not is_empty(cell)}
    if not inside or "" in top or "" in side or is_number(table.plain(corner)):
        return False
    names = {name for cell in inside for name in _NAME.findall(cell)}
    if corner and not is_empty(corner) and (re.match(r"[-−(]|1 *-", corner) or corner in names):
        return False
    if not corner or is_empty(corner):
        numbers = [table.plain(cell) for cell in top + side]
        fractional = any(is_number(cell) and not re.fullmatch(r"-?\d+(\.0*)?", cell) for cell in numbers)
        if fractional and all(is_empty(body.row(i)[i]) for i in range(body.shape[0])):
            return False
    if _order(top, side) is not None:
        return True
    if names_columns([corner, *top]):
        return False
    words = [not any(is_number(table.plain(cell)) for cell in labels) for labels in (top, side)]
    if (_is_numbering(top) and words[1]) or (_is_numbering(side) and words[0]):
        return is_empty(corner) or len(top) > 3 or _is_numbering(top)
    # Labels with a slip among them, which is then named.
    return (
        all(words)
        and (not names or 2 * len({*top} & {*side}) > len(top))
        and (is_empty(corner) or all(is_number(table.plain(cell)) for cell in inside))
    )


def _order(top: list[str], side: list[str]) -> list[int] | None:
    """The row that each column's label names, if they pair off. Case and R's changes to names may differ."""

    def as_in_r(texts: list[str]) -> list[str]:
        return [re.sub(r"^X(?=[\d.])", "", re.sub(r"\W", ".", text)).casefold() for text in texts]

    spellings: list[Callable[[list[str]], Sequence[State]]] = [
        read_labels,
        lambda texts: [text.casefold() for text in texts],
        as_in_r,
    ]
    for spelled in spellings:
        rows = {label: i for i, label in enumerate(spelled(side))}
        order = [rows.get(label, -1) for label in spelled(top)]
        if sorted(order) == list(range(len(side))):
            return order
    return None


def _layout(table: Table, cells: CellReader) -> str:
    """Only a table of three or four columns and a few rows can have the shape of both."""
    rows, columns = table.shape
    first = [table.plain(cell) for cell in table.row(0)]
    fits_matrix = abs(rows - columns) <= 1
    if names_columns(first) and not any(map(is_number, first)):
        is_matrix = (
            rows == columns + 1 and _balances(table, cells) and not _could_be_list(table.part(slice(1, None)))
        )
        return "matrix" if is_matrix else "list"
    if columns not in (3, 4):
        return "matrix"
    if not fits_matrix:
        return "list"
    body = table.part(slice(1, None)) if has_header(table) else table
    if not _could_be_list(body):
        return "matrix"
    values = [table.plain(cell) for cell in _column(body, 2)]
    if _balances(table, cells):
        if any(re.fullmatch(r"0*\.?0*", value) for value in values):
            return "matrix"
    elif rows != columns or not all(map(is_number, first)):
        return "list"
    raise InputFileError(
        f"{table.name} could be a matrix or a list of transitions (source, target, rate). "
        + advice('Pass layout="matrix" or layout="list".')
    )


def _could_be_list(table: Table) -> bool:
    sources, targets, values = (_column(table, j) for j in range(3))
    if not all(_LABEL_IN_A_LIST.fullmatch(label) for label in sources + targets):
        return False
    if table.shape[1] == 4 and any(is_number(table.plain(cell)) for cell in _column(table, 3)):
        return False
    for source, target, value in zip(sources, targets, values, strict=True):
        if is_empty(value) or (value.startswith("-") and source != target):
            return False
    return not {*sources}.isdisjoint(targets)


def _balances(table: Table, cells: CellReader) -> bool:
    rows, columns = table.shape
    try:
        return is_balanced(_read_matrix(table, cells.fresh(), [], rows > columns, rows < columns))
    except MarkovError:
        return False


def _labels(
    table: Table, notes: list[str], above: bool, beside: bool
) -> tuple[Sequence[State], Sequence[int]]:
    """The states in the order of the rows, and the state of each column."""
    first_row, first_column = int(above), int(beside)
    size = table.shape[0] - first_row
    top, side = table.row(0)[first_column:], _column(table, 0)[first_row:]
    if not (above or beside):
        return range(size), range(size)
    order = _order(top, side) if above and beside else None
    use_side = beside and not (above and order is None and _is_numbering(side) and not _is_numbering(top))
    texts = side if use_side else top

    def error_at(k: int, message: str) -> InputFileError:
        return (
            table.error_at(k + first_row, 0, message)
            if use_side
            else table.error_at(0, k + first_column, message)
        )

    labels = read_labels(texts)
    if not (above and beside):
        for label, text in zip(labels, texts, strict=True):
            if not text or (is_number(table.plain(text)) and not isinstance(label, int)):
                raise _not_square(table)
        if all(isinstance(label, int) for label in labels):
            if len(set(labels)) < size:
                raise _not_square(table)
            notes.append(f"The first {'column' if beside else 'row'} was read as the states' labels.")
    positions: dict[State, int] = {}
    for k, label in enumerate(labels):
        if positions.setdefault(label, k) != k:
            raise error_at(k, f"The state {label!r} is repeated. Give each state its own label.")
    if above and beside and order is None:
        if not (_is_numbering(top) or _is_numbering(side)):
            j = next((j for j, text in enumerate(top) if text not in side or text in top[:j]), 0)
            raise table.error_at(
                0,
                j + 1,
                f"The columns are labelled {listing(top)} but the rows {listing(side)}. Use the same labels.",
            )
        numbered, named = ("columns", "rows") if use_side else ("rows", "columns")
        notes.append(f"The {numbered} are only numbered, and were taken in the order of the {named}.")
    return States(labels, checked=True), order or range(size)


def _read_matrix(table: Table, cells: CellReader, notes: list[str], above: bool, beside: bool) -> Entries:
    body = table.part(slice(int(above), None), range(int(beside), table.shape[1]))
    if not all(body.shape):
        raise _not_square(table)
    states, order = _labels(table, notes, above, beside)
    state_of, column_of = np.array(order), np.argsort(order)
    values, empty = cells.read(body, len(states), state_of)
    open_rows = empty[np.arange(len(states)), column_of]
    if above and beside and open_rows.all() and is_empty(table.row(0)[0]):
        notes.append("The first row and column were read as the states' labels.")
    sources, columns = np.nonzero(values != 0)
    description = Description(
        table.name,
        states,
        sources,
        state_of[columns],
        values[sources, columns],
        notes=notes + cells.notes,
        parameters=[*cells.names],
        is_matrix=True,
    )
    # A matrix with a row or a column too few passes for a smaller one with labels.
    remark = ""
    if above != beside:
        shape = f"{table.shape[0]:,} rows and {table.shape[1]:,} columns"
        remark = f" (With {shape}, the first {'row' if above else 'column'} was read as labels.)"
    return Entries(
        description,
        lambda k, message: body.error_at(int(sources[k]), int(columns[k]), message + remark),
        lambda state, message: body.error_at(state, None, message + remark),
        open_rows,
    )
