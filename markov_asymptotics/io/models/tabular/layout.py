"""Whether a table is a matrix or a list of transitions."""

from __future__ import annotations

import re

from ....errors import InputFileError, MarkovError, Message
from ...tables.table import FileOptions, Table, read_table
from ...text import FilePath
from ...wording import advice
from ..headings import remark_on_times
from ..written import Entries
from .borders import could_be_labelled, different_labels, find_labelled, first_cells, names_among, no_row
from .cells import CellReader, column_texts, counts_up, is_empty, is_number, is_word, rough_values
from .labels import is_numbering
from .list_columns import Contents, has_header, names_columns
from .lists import read_list
from .matrices import not_square, read_labelled, read_square
from .reactions import ARROW, evened
from .trimming import trimmed

_LABEL_IN_A_LIST = re.compile(r"[0-9]+(\.0*)?|[^\W\d][\w .]*|[0-9]+ [\w ]+")
_COMMENT = re.compile(r"^ *(?:#|%|//) *(.*\w\)?)", re.MULTILINE)
_FOOTNOTE = re.compile(r"(?:the footnote|rows were skipped:|remarks such as) '([^']*)")
_FIRST_ROWS, _MOST_COLUMNS, _MOST_ASIDES, _HEAD = 50, 8, 5, 10_000


def open_table(path: FilePath, options: FileOptions) -> tuple[Table, list[str]]:
    """The table, and the comments in its file."""
    remarks: list[str] = []

    def keep_comments(text: bytes) -> bytes:
        remarks.extend(_COMMENT.findall(text[:_HEAD].decode(errors="ignore")))
        return evened(text)

    return read_table(path, **options, prepare=keep_comments), remarks


def read_entries(
    table: Table, comments: list[str], cells: CellReader, layout: str | None, kind: str | None
) -> Entries:
    try:
        entries = read_model_table(table, cells, layout, kind)
    except InputFileError as error:
        ends = table.row(0) + table.row(-1) if all(table.shape) else []
        if "move" in ends or any(map(ARROW.search, ends)):
            hint = " For a table of moves such as 'a -> b', head its columns move,rate or move,probability."
            raise InputFileError(Message(error, hint)) from None
        raise
    remarks = [*comments, *table.title.splitlines(), *_FOOTNOTE.findall("\n".join(entries.description.notes))]
    if not (entries.remark or entries.description.parameters):  # Or the remarks may be about those.
        entries.remark = remark_on_times(remarks)
    entries.if_state = None if layout == "matrix" else advice('pass layout="matrix"')
    return entries


def read_model_table(table: Table, cells: CellReader, layout: str | None, kind: str | None) -> Entries:
    notes, indexed = table.notes, False
    if not all(table.shape):
        raise InputFileError(f"{table.name} is empty.")
    if layout != "list":
        if (found := find_labelled(table, notes)) is not None:
            return read_labelled(found, cells, kind, notes)
        is_nearly_square = abs(table.shape[0] - table.shape[1]) <= _MOST_ASIDES
        if is_nearly_square and (layout == "matrix" or not _shows_list(table)):
            table = _without_asides(table, cells, notes)
        if _is_numbered_on_one_side(table):
            return read_square(table, cells, notes, True, True)
    if table.shape[0] > 1 and table.shape[1] > 1 and _has_index(table, layout):
        notes.append("The first column only numbers the rows, and was skipped.")
        table, indexed = table.part(columns=range(1, table.shape[1])), True
        if layout != "list" and _is_numbered_on_one_side(table):
            return read_square(table, cells, notes, True, True)
    rows, columns = table.shape
    if layout != "matrix" and columns in (3, 4) and is_numbering(table.row(0)) and _is_long_list(table):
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
        raise not_square(table)
    if layout is None and min(rows, columns) > 1:
        _check_for_labels(table, cells)
    return read_square(table, cells, notes, rows > columns, rows < columns)


def _shows_list(table: Table) -> bool:
    """Whether a header, or two columns of the same states before one of values, mark a list."""
    if names_columns(table.row(0)):
        return True
    body = table.part(slice(1, None)) if has_header(table) else table
    return (table.shape[1] in (3, 4) and _could_be_list(body)) or _has_columns_of_states(body)


def _has_columns_of_states(body: Table) -> bool:
    """In a table too short to be sure of by its shape, the states must be names, and none may be missing."""
    if body.shape[1] > _MOST_COLUMNS:
        return False
    contents, is_long = Contents(body), body.shape[0] > body.shape[1] + 2
    return any(
        contents.grade(value) > 1
        and (is_long or all(map(is_word, body.part(slice(max(2, body.shape[0] - 1))).texts(one, two)[1])))
        for one, two, value in contents.triples(list(range(body.shape[1])))
    )


def _without_asides(table: Table, cells: CellReader, notes: list[str]) -> Table:
    """A table that adds up as it stands is left alone."""
    skipped: list[str] = []
    rest = trimmed(table, skipped)
    if skipped and abs(rest.shape[0] - rest.shape[1]) <= 1 and not _balances(table, cells):
        notes += skipped
        return rest
    return table


def _check_for_labels(table: Table, cells: CellReader) -> None:
    """Where its shape gives a matrix no header, a first row of names that occur nowhere else is one still.

    The same goes for its first column.
    """
    (rows, columns), inside = table.shape, first_cells(table)
    names, top, side = names_among(inside), table.row(0), column_texts(table, 0)

    def are_labels(line: list[str]) -> bool:
        line = line[:-1] if len(line) > 2 and not (line[-1] or names) else line  # Totals without a label.
        are_names = all(is_word(cell) and not cells.is_given(cell) and cell not in names for cell in line)
        return are_names and len({*line}) == len(line) > 1 and not all(map(is_word, inside))

    is_corner = bool(re.search(r"[/\\]|^(from|states?)$", top[0], re.IGNORECASE)) and top[0][0].isalpha()
    is_header = are_labels(top[1:]) or (is_corner and is_numbering(top[1:]))
    if (rows < columns and is_header) or (rows > columns and are_labels(side[1:])):
        error = different_labels(table, 1)
    elif rows == columns and are_labels(top):
        error = no_row(table, columns - 1)
    elif rows == columns and are_labels(side):
        error = table.error_at(rows - 1, 0, f"{side[-1]!r} has no column. Give each state one.")
    else:
        return
    raise InputFileError(
        Message(error) + advice(' If these are entries and not labels, pass layout="matrix".')
    )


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


def _is_numbered_on_one_side(table: Table) -> bool:
    """Whether there are labels on both sides that do not pair off: mere numbers, or names with a slip."""
    if table.shape[0] != table.shape[1] or table.shape[0] < 2 or not could_be_labelled(table):
        return False
    (corner, *top), side = table.row(0), column_texts(table, 0)[1:]
    if names_columns([corner, *top]):
        return False
    words = [not any(is_number(table.plain(cell)) for cell in labels) for labels in (top, side)]
    if (is_numbering(top) and words[1]) or (is_numbering(side) and words[0]):
        return is_empty(corner) or len(top) > 3 or is_numbering(top)
    inside = first_cells(table)
    return (
        all(words)
        and (not names_among(inside) or 2 * len({*top} & {*side}) > len(top))
        and (is_empty(corner) or all(is_number(table.plain(cell)) for cell in inside))
    )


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
    if columns > 3 and _has_columns_of_states(table.part(slice(int(has_header(table)), None))):
        return "matrix" if _balances(table, cells) else "list"
    if columns not in (3, 4):
        return "matrix"
    if not fits_matrix:
        # Names beside fractions are the start of a matrix with rows missing.
        body = table.part(slice(1, _FIRST_ROWS))
        is_cut_short = rows < columns and not any(map(_LABEL_IN_A_LIST.fullmatch, body.texts(1)[1]))
        return "matrix" if is_cut_short and all(map(is_number, body.texts(1)[1])) and rows > 1 else "list"
    body = table.part(slice(1, None)) if has_header(table) else table
    if not _could_be_list(body):
        if columns == 3 and _has_columns_of_states(body) and not _balances(table, cells):
            return "list"
        is_numbered = rows >= columns == 4 and counts_up(rough_values(table.part(columns=[0]))[:, 0])
        if not (is_numbered and _could_be_list(table.part(columns=[1, 2, 3]))) or _balances(table, cells):
            return "matrix"
        raise _either(table)
    values = [table.plain(cell) for cell in column_texts(body, 2)]
    is_hollow = rows == columns and all(table.cell(k, k) == "0" for k in range(rows))
    if _balances(table, cells):
        if any(re.fullmatch(r"0*\.?0*", value) for value in values):
            return "matrix"
    elif rows != columns or not (all(map(is_number, first)) or is_hollow):
        return "list"
    raise _either(table)


def _either(table: Table) -> InputFileError:
    return InputFileError(
        f"{table.name} could be a matrix or a list of transitions (source, target, rate). "
        + advice('Pass layout="matrix" or layout="list".')
    )


def _could_be_list(table: Table) -> bool:
    sources, targets, values = (column_texts(table, j) for j in range(3))
    if not all(_LABEL_IN_A_LIST.fullmatch(label) for label in sources + targets):
        return False
    if table.shape[1] == 4 and any(is_number(table.plain(cell)) for cell in column_texts(table, 3)):
        return False
    for source, target, value in zip(sources, targets, values, strict=True):
        if is_empty(value) or (value.startswith("-") and source != target):
            return False
    return not {*sources}.isdisjoint(targets)


def _balances(table: Table, cells: CellReader) -> bool:
    rows, columns = table.shape
    if abs(rows - columns) > 1:
        return False
    try:
        return read_square(table, cells.fresh(), [], rows > columns, rows < columns).is_balanced()
    except MarkovError:
        return False
