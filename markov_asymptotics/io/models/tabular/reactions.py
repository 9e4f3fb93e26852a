"""How a table of moves is known, and how its moves are spelled."""

from __future__ import annotations

import re
from collections import Counter
from itertools import combinations
from typing import NamedTuple

from ....errors import InputFileError
from ...tables.table import Table
from ..headings import is_aside, meaning_of, word
from .list_columns import Contents, names_columns

_BOTH_WAYS = re.compile(r"<[-–—−=]+>|[⇌⇋⇄⇆↔⟷⇔]")
ARROW = re.compile(rf"{_BOTH_WAYS.pattern}|[-–—−=]+>|[→⟶⇒➔➝]")
# A row that gives a variable its capacity or its start, in place of a move.
SETTING = re.compile(r"(capacity|start)(?: of |:| ) *(\w+)", re.IGNORECASE)
_TERM = re.compile(r"(?:([0-9.][0-9.,/]*) *[*×·]? *)?([^\W\d]\w*)")
_NOTHING = ("", "0", "∅", "⌀", "ø", "{}", "nothing", "none", "null")
_MOVES = ("move", "reaction", "transition", "change", "equation", "reaktion", "reaktionen", "reaccion")
_EVENTS = ("event", "eventname", "action", "label", "name", "ereignis", "evento", "evenement")
_COMMENT = re.compile(r" *(#|% |//)")
_HEAD, _MOST_LINES_ABOVE, _MOST_COLUMNS = 10_000, 60, 12


class MoveColumns(NamedTuple):
    move: int
    rate: int
    event: int | None
    asides: list[int]
    unknown: list[int]


def move_columns(table: Table) -> MoveColumns | None:
    """None unless the table holds moves. A list of transitions may have a column `move` too."""
    if not all(table.shape) or table.shape[1] > _MOST_COLUMNS or not (found := _named(table.row(0))):
        return None
    contents = Contents(table.part(slice(1, None)))
    are_states = any(contents.overlap(j, k) for j, k in combinations([found.move, *found.unknown], 2))
    return found if any(map(ARROW.search, contents.texts(found.move))) and not are_states else None


def _named(header: list[str]) -> MoveColumns | None:
    words = [word(cell).removesuffix("s") for cell in header]
    moves = [j for j, name in enumerate(words) if name in _MOVES]
    if not moves or names_columns(header) or any(map(ARROW.search, header)):
        return None
    move = min(moves, key=lambda j: _MOVES.index(words[j]))
    rates = [j for j, cell in enumerate(header) if j != move and heading_kind(cell)]
    if not rates:
        return None
    event = next((words.index(name) for name in _EVENTS if name in words), None)
    others = [j for j in range(len(header)) if j not in (move, rates[0], event)]
    asides = [j for j in others if is_aside(header[j])]
    return MoveColumns(move, rates[0], event, asides, [j for j in others if j not in asides])


def heading_kind(heading: str) -> str | None:
    """The chain that a heading of values names."""
    meaning = "rates" if word(heading).startswith("propensit") else meaning_of(heading)
    return {"rates": "ctmc", "probabilities": "dtmc"}.get(meaning)


def evened(text: bytes) -> bytes:
    """People type moves by hand: they leave off an event, and do not quote the comma in `min(a, 2)`."""
    head = text[:_HEAD].decode(errors="ignore")
    for top, line in enumerate(head.split("\n")[:_MOST_LINES_ABOVE] if ARROW.search(head) else ()):
        mark = max(",;\t|", key=line.count)
        found = _named(line.split(mark)) if line.count(mark) < _MOST_COLUMNS else None
        if found and len(found.unknown) < 2 and not _COMMENT.match(line):
            lines = text.decode().split("\n")
            rows = [_evened(row, mark, line.count(mark)) for row in lines[top + 1 :]]
            return "\n".join(lines[: top + 1] + rows).encode()
    return text


def _evened(line: str, mark: str, marks: int) -> str:
    is_row = ARROW.search(line) or re.search(r"[<=≤]", line) or SETTING.match(line.strip('" '))
    if not is_row or _COMMENT.match(line) or line.count('"') % 2:
        return line
    cells: list[str] = []
    for piece in re.split(rf'[{mark}](?=(?:[^"]*"[^"]*")*[^"]*$)', line):
        is_open = cells and '"' not in cells[-1] + piece and cells[-1].count("(") > cells[-1].count(")")
        cells.append(cells.pop() + mark + piece if is_open and mark == "," else piece)
    cells = [f'"{cell.strip()}"' if mark in cell and '"' not in cell else cell for cell in cells]
    return mark.join(cells + [""] * (marks + 1 - len(cells)))


def read_reaction(text: str) -> tuple[Counter[str], Counter[str]]:
    """What a move takes, and what it gives.

    >>> read_reaction("2a + b → ∅")
    (Counter({'a': 2, 'b': 1}), Counter())
    """
    if _BOTH_WAYS.search(text):
        raise InputFileError(f"{text!r:.80} goes both ways. Give each way a row, with its own rate.")
    sides = ARROW.split(text.removeprefix("'"))  # A spreadsheet wants that mark before a minus sign.
    if len(sides) != 2:
        raise InputFileError(
            f"{text!r:.80} is not a move. Write one arrow, as in '-> a', 'a -> b' or '2 a + b ->'. "
            "Or write 'capacity a' or 'start a', with the number in the next cell."
        )
    return _side(sides[0].strip()), _side(sides[1].strip())


def _side(text: str) -> Counter[str]:
    counts = Counter[str]()
    for term in [] if text.casefold() in _NOTHING else map(str.strip, text.split("+")):
        if not (found := _TERM.fullmatch(term)):
            raise InputFileError(
                f"Cannot read {text!r:.80}. Join variables with +, each after its number if that is not 1, "
                "as in '2 a + b'. A name has only letters, digits and underscores."
            )
        if not re.fullmatch(r"[0-9]{1,12}", count := found[1] or "1"):
            raise InputFileError(f"The coefficient in {term!r:.80} must be a whole number, as in '2 a'.")
        counts[found[2]] += int(count)
    return counts
