"""Numbers as people spell them: decimal commas, thousands marks, percentages and other minus signs."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...errors import InputFileError
from ..wording import advice
from .cells import Cells, Grid, shown
from .texts import DECIMAL

MISSING = frozenset(["", "na", "n/a", "nan", "nat", "null", "none", "<na>"])
PLAIN_NUMBER = re.compile(DECIMAL)

_SPELLINGS = str.maketrans("−–‐‑\xa0\u202f\u2009’０１２３４５６７８９．－", "----   '0123456789.-")
_DOUBTFUL = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_FIRST_CELLS = 1000
_NUMBER = re.compile(r"([-+]?) ?([0-9.,][0-9.,' ]*)([eE][-+]?[0-9]{1,9})?( ?%)?")
_IN_FORMULA = re.compile(r"(?<![\w.,])[0-9]+(?:[.,][0-9]+)+")
_FORMS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}' ])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class DecimalMark:
    """A file's decimal mark, or None if nothing settles it. Unless `strict`, 0.5 and 0,5 both stand."""

    mark: str | None
    strict: bool = False
    point_is_safe: bool = True  # Whether 1.234 is a decimal when nothing says otherwise.

    def reads(self, mark: str, doubtful: bool) -> bool:
        """Whether `mark` is a decimal mark in a number that has it once."""
        if doubtful:
            return mark == (self.mark or ("." if self.point_is_safe else None))
        return mark == self.mark or not self.strict

    def plain_floats(self, cells: Cells, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells as floats, and the positions of those that are not empty but need `plain` first."""
        texts = cells.pick(index)
        values = texts.floats(comma=True)
        others = np.isnan(values)
        others[others] = cells.widths(index[others]) > 0
        others |= cells.beyond_floats(index, values)
        for mark in ".,":
            if not self.reads(mark, doubtful=True):
                marked = np.flatnonzero(texts.holding(mark))
                if self.reads(mark, doubtful=False):
                    marked = marked[cells.data.take(cells.ends[index[marked]] - 4, mode="clip") == ord(mark)]
                others[marked] = True
        return values, np.flatnonzero(others)

    def takes_for_thousands(self, text: str) -> bool:
        """Whether a lone mark, as in 1.234, is dropped only because other cells have the other mark."""
        return not self.strict and self.mark not in (None, text[-4:-3]) and bool(_DOUBTFUL.fullmatch(text))

    def plain(self, text: str) -> str:
        """`text` with decimal points and no thousands marks. What is no number is left as it is."""
        text = (text if text.isascii() else text.translate(_SPELLINGS)).strip()
        match = _NUMBER.fullmatch(text) if len(text) < 4000 else None
        if match is None:
            return _IN_FORMULA.sub(self._in_formula, text)
        digits = self._digits(match[2].rstrip())
        if digits is None:
            return text
        if match[4]:
            _, figures, exponent = Decimal(digits).as_tuple()
            digits = format(Decimal((0, figures, int(exponent) - 2)), "f")
        return match[1] + digits + (match[3] or "")

    def _in_formula(self, match: re.Match[str]) -> str:
        return self._digits(match[0]) or match[0]

    def _digits(self, text: str) -> str | None:
        marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        if self.strict:
            marks = [mark for mark in marks if mark == self.mark]
        if not marks or not text.strip(".,"):
            return None
        mark = marks[0]
        if len(marks) == 2 and _DOUBTFUL.fullmatch(text):
            if self.mark is None and not self.reads(text[-4], doubtful=True):
                raise InputFileError(
                    f"{shown(text)} may be {text.replace(',', '.')} or {text[:-4]}{text[-3:]}. "
                    + advice('Name the decimal mark with decimal="," or decimal=".".')
                )
            mark = self.mark or "."
        return re.sub(f"[^0-9{mark}]", "", text).replace(",", ".")


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(PLAIN_NUMBER.fullmatch(DecimalMark(mark).plain(text)) for mark in ".,")


def shows_mark(cells: Cells, decimals: np.ndarray, mark: str) -> bool:
    """Whether any of these plain decimals has the mark where it cannot set off thousands."""
    marked = decimals[cells.pick(decimals).holding(mark)]
    parts = marked[:_FIRST_CELLS], marked[_FIRST_CELLS:]
    return any(not cells.pick(part).matching(f"[-+]?{_DOUBTFUL.pattern}").all() for part in parts)


def find_mark(grid: Grid, among: np.ndarray) -> DecimalMark:
    """The decimal mark that the cells in the mask `among` show beyond doubt."""
    cells, separator = grid.cells, grid.separator
    possible = {
        mark
        for mark in ".,"
        if mark.encode() in cells.buffer and (mark != separator or grid.quotes_separator)
    }
    for count in _FIRST_CELLS, 50 * _FIRST_CELLS, len(among):
        end = among.argmax() + count
        chosen = np.flatnonzero(among[:end])
        is_decimal = ~np.isnan(cells.pick(chosen).floats(comma=True))
        seen = {mark for mark in possible if shows_mark(cells, chosen[is_decimal], mark)}
        if seen == possible:
            break
    if not seen:
        others = chosen[~is_decimal & (cells.widths(chosen) > 0)]
        for text in set(cells.texts(others[:: len(others) // 500 + 1])):
            if not re.search(r"[(\[{:]", text):  # Neither a tuple nor a time.
                for number in _IN_FORMULA.findall(text[:200]):
                    marks = [mark for mark, form in _FORMS.items() if form.fullmatch(number)]
                    seen.update(marks if len(marks) == 1 else ())
    if seen == {","} and separator == "," and cells.pick(chosen[is_decimal]).holding(".").any():
        seen.add(".")  # The quoted "0,1" may be a label.
    # Semicolons are the separator of the countries that write 1.234 for a thousand and more.
    return DecimalMark(next(iter(seen)) if len(seen) == 1 else None, False, not seen and separator != ";")
