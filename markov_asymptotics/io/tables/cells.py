"""Cells as spans of one buffer, so that a million of them need no Python objects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputFileError, LimitError
from ...runtime.threads import run_together
from .. import limits
from . import cell_kernels

_CELLS_AT_ONCE = 2**16


class Cells:
    """Numbered cells, each with its text, its kind (see `cell_kernels`) and its value as a plain decimal."""

    def __init__(self, buffer: bytes, starts: np.ndarray, ends: np.ndarray, quoted: bool = False) -> None:
        self._buffer, self._quoted = buffer, quoted
        self.data, self.starts, self.ends = np.frombuffer(buffer, np.uint8), starts, ends
        self.values, self.kinds = np.empty(len(starts)), np.empty(len(starts), np.uint8)
        powers = cell_kernels.powers_of_ten()

        def read(part: slice, checkpoint: Callable[[], None]) -> None:
            checkpoint()
            arrays = starts[part], ends[part], powers, self.values[part], self.kinds[part]
            cell_kernels.read_numbers(self.data, *arrays, steps=len(buffer))

        first, *rest = (slice(k, k + _CELLS_AT_ONCE) for k in range(0, len(starts) + 1, _CELLS_AT_ONCE))
        run_together(read, [first])  # Alone, since it may compile the kernel.
        run_together(read, rest)

    @classmethod
    def of_texts(cls, texts: Sequence[str]) -> Cells:
        stripped = (text.replace("\0", "").strip() + "\0" for text in texts)
        buffer = "".join(stripped).encode(errors="replace")
        ends = np.flatnonzero(np.frombuffer(buffer, np.uint8) == 0)
        return cls(buffer, np.concatenate([[0], ends + 1])[:-1], ends)

    def text(self, cell: int) -> str:
        text = self._buffer[self.starts[cell] : self.ends[cell]].decode()
        return text.replace('""', '"') if self._quoted else text

    def texts(self, cells: np.ndarray) -> list[str]:
        starts, ends = self.starts[cells], self.ends[cells]
        joined = np.zeros(int((ends - starts).sum()) + len(cells), np.uint8)
        cell_kernels.join_texts(self.data, starts, ends, joined, steps=len(joined))
        text = str(joined.data, "utf-8")
        return (text.replace('""', '"') if self._quoted else text).split("\0")[:-1]

    def distinct(self, cells: np.ndarray, by_shape: bool = False) -> tuple[np.ndarray, list[str]]:
        """A code for each cell, and the first text with each code. By shape, all digits are alike."""
        starts, ends, codes = self.starts[cells], self.ends[cells], np.empty(len(cells), np.int64)
        steps = int((ends - starts).sum()) + len(cells)
        examples = cell_kernels.number_texts(self.data, starts, ends, by_shape, codes, steps=steps)
        return codes, self.texts(cells[examples])

    def holds(self, text: bytes) -> bool:
        return text in self._buffer

    def is_quoted(self, cell: int) -> bool:
        return self._quoted and self._buffer[self.starts[cell] - 1] == ord('"')

    def clear(self, cell: int) -> None:
        self.ends[cell], self.kinds[cell], self.values[cell] = self.starts[cell], cell_kernels.EMPTY, np.nan


@dataclass
class Grid:
    """The rows of a file or sheet as they stand: row i has `counts[i]` cells from number `firsts[i]`.

    Cell 0 belongs to no row, and a comment is a row of no cells.
    """

    name: str
    cells: Cells
    firsts: np.ndarray
    counts: np.ndarray
    lines: np.ndarray
    separator: str | None  # None in a workbook.

    @classmethod
    def of_text(cls, data: bytes, name: str, separator: str) -> Grid:
        data = data if data.endswith(b"\n") else data + b"\n"
        array = np.frombuffer(data, np.uint8)
        rows = np.count_nonzero(array == ord("\n"))
        marks = {separator, "\t"} if separator == " " else {separator} - {"\n"}
        most = rows + sum(np.count_nonzero(array == ord(mark)) for mark in marks)
        if most > limits.MOST_CELLS:
            raise LimitError(f"{name} has more than the limit of {limits.MOST_CELLS:,} cells.")
        starts, ends = np.zeros(most + 1, np.int64), np.zeros(most + 1, np.int64)
        firsts, lines = np.empty(rows + 1, np.int64), np.empty(rows, np.int64)
        rows, unclosed = cell_kernels.split_cells(
            array, ord(separator), starts, ends, firsts, lines, steps=len(data)
        )
        if unclosed:
            raise InputFileError(f"{name}, line {unclosed}: a quotation mark is opened and never closed.")
        cells = Cells(data, starts[: firsts[rows]], ends[: firsts[rows]], quoted=b'"' in data)
        return cls(name, cells, firsts[:rows], np.diff(firsts[: rows + 1]), lines[:rows], separator)

    def row(self, i: int) -> list[str]:
        return self.cells.texts(self.firsts[i] + np.arange(self.counts[i]))

    def text(self, i: int, j: int) -> str:
        return self.cells.text(self.firsts[i] + j)

    def column(self, rows: np.ndarray, j: int) -> tuple[Cells, np.ndarray]:
        return self.cells, self.firsts[rows] + j

    def typed(self, rows: np.ndarray, j: int) -> np.ndarray | None:
        """The column as floats or dates, where the source holds it so. Text never does."""
        return None

    def place(self, i: int | None, j: int | None) -> str:
        parts = [self.name]
        if i is not None:
            parts.append(f"{'row' if self.separator is None else 'line'} {self.lines[i]}")
        if j is not None and self.separator is None:
            from openpyxl.utils import get_column_letter

            parts.append(f"column {get_column_letter(j + 1)}")
        elif j is not None:
            parts.append(f"column {j + 1}")
        return ", ".join(parts)


def shown(text: str) -> str:
    """A cell's text, quoted and cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
