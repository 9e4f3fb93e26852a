"""A table that lists transitions: source, target, rate and perhaps an event."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ...arguments import State
from ...errors import InputFileError, listing
from ...processes.states import States
from ..tables.bounds import SPREADSHEET_ERROR
from ..tables.table import Table, normal_name
from ..wording import advice
from .cells import CellReader, is_empty, is_number, read_label_pairs
from .description import Description
from .entries import Entries

_ROLES = ("source", "target", "rate", "event")
_RATES = "rate rates transitionrate intensity hazard q qij"
_PROBABILITIES = "probability probabilities prob proba transitionprobability transitionprob chance p pij"
_COUNTS = "count counts frequency freq"
_SYNONYMS = {
    "source": "source from src origin start current state i row fromstate statefrom sourcestate "
    "currentstate startstate state1",
    "target": "target to dst dest tgt destination end next j col column tostate stateto targetstate "
    "nextstate endstate newstate destinationstate state2",
    "rate": f"{_RATES} {_PROBABILITIES} {_COUNTS} value weight x",
    "event": "event events action label name eventname transition",
}
_ROLE_OF = {word: role for role, words in _SYNONYMS.items() for word in words.split()}
_KIND_OF = dict.fromkeys(_RATES.split(), "ctmc") | dict.fromkeys(
    f"{_PROBABILITIES} {_COUNTS}".split(), "dtmc"
)
# These yield to a plainer name for the same role.
_VAGUE = f"{_COUNTS} start end state current next i j row col column p q value weight x label name transition"
_SHORT_LIST = 10_000


def _word(heading: str) -> str:
    """Without a unit, as in `Rate (per hour)`."""
    return re.sub(r"[\W_]", "", normal_name(re.split(r"[(\[]", heading)[0]))


def names_columns(row: list[str]) -> bool:
    """Whether a row names the source and target columns."""
    return {"source", "target"} <= {_ROLE_OF.get(_word(cell)) for cell in row[:100]}


def has_header(table: Table) -> bool:
    """A header of unknown words shows in that they are not states, and stand above numbers."""
    first = table.row(0)
    if table.shape[1] < 3 or any(is_number(table.plain(cell)) for cell in first):
        return False
    body = table.part(slice(1, _SHORT_LIST))
    recurs = {*first[:2]} & {*body.texts(0)[1], *body.texts(1)[1]}
    return not recurs and bool(first[2]) and table.shape[0] > 1


def read_list(table: Table, cells: CellReader, kind: str | None, notes: list[str]) -> Entries:
    if table.shape[1] < 3:
        raise table.error_at(0, None, "A list of transitions needs three columns: source, target and rate.")
    header = table.row(0)
    named = names_columns(header) and not any(is_number(table.plain(cell)) for cell in header)
    if named and not any(_ROLE_OF.get(_word(cell)) == "rate" for cell in header):
        named = has_header(table)  # States may be called start and end.
    heading = None
    if named or has_header(table):
        columns = _columns(table, header, kind, notes)
        heading = _KIND_OF.get(_word(header[columns["rate"]]))
        table = table.part(slice(1, None))
    elif table.shape[1] > len(_ROLES):
        raise table.error_at(0, None, "Name the columns in a header: source, target, rate and perhaps event.")
    else:
        columns = dict(zip(_ROLES, range(table.shape[1]), strict=False))
        notes.append(f"There is no header, so the columns were read as {', '.join(columns)}.")
    if not table.shape[0]:
        raise InputFileError(f"{table.name} has a header but no transitions.")
    states, sources, targets = _states(table, columns["source"], columns["target"], notes)
    rates, empty = cells.read(table.part(columns=[columns["rate"]]), len(states), None)
    if empty.any():
        notes.append(f"An empty rate was read as 0, in {int(empty.sum()):,} of the rows.")
    description = Description(
        table.name,
        states,
        sources,
        targets,
        rates[:, 0],
        notes=notes + cells.notes,
        parameters=[*cells.names],
    )
    if "event" in columns:
        description.event_codes, events = table.texts(columns["event"])
        description.event_names = [() if is_empty(event) else (event,) for event in events]

    def row_error(state: int, message: str) -> InputFileError:
        rows = np.flatnonzero(sources == state if state in sources else targets == state)
        return table.error_at(int(rows[0]), None, message)

    return Entries(
        description, lambda k, text: table.error_at(k, columns["rate"], text), row_error, None, heading
    )


def _columns(table: Table, header: list[str], kind: str | None, notes: list[str]) -> dict[str, int]:
    """Known names first. The other columns fill the roles that are left, if there are no more of them."""
    words = [_word(cell) for cell in header]
    columns = {}
    for role in _ROLES:
        found = [j for j, word in enumerate(words) if _ROLE_OF.get(word) == role]
        found = [j for j in found if words[j] not in _VAGUE.split()] or found
        found = [j for j in found if kind and _KIND_OF.get(words[j]) == kind] or found
        if len(found) > 1:
            kinds = {_KIND_OF.get(words[j]) for j in found}
            remedy = (
                'Pass kind="ctmc" or kind="dtmc".' if {"ctmc", "dtmc"} <= kinds else "Rename all but one."
            )
            cause = f"Each of the columns {listing(header[j] for j in found)} could be the {role}. "
            raise table.error_at(0, found[1], cause + advice(remedy))
        if found:
            columns[role] = found[0]
    rest = [j for j in range(len(header)) if j not in columns.values()]
    missing = [role for role in _ROLES[:3] if role not in columns]
    if missing and len(rest) != len(missing) and not (len(missing) == 3 and len(rest) == 4):
        raise table.error_at(
            0,
            None,
            f"No column among {listing(header)} is named as the {missing[0]}. Name one {missing[0]!r}.",
        )
    for role in _ROLES if len(missing) == 3 and len(rest) == 4 else missing:
        columns[role] = rest.pop(0)
        notes.append(f"The column {header[columns[role]]!r} was read as the {role}.")
    if rest:
        notes.append(f"These columns were not used: {listing(header[j] for j in rest)}.")
    return columns


def _states(
    table: Table, source: int, target: int, notes: list[str]
) -> tuple[States, np.ndarray, np.ndarray]:
    """The states in the order of their first mention, and the positions of the sources and targets."""
    positions, labels = read_label_pairs(table, source, target)
    if "" in labels:
        row, side = np.argwhere(positions == labels.index(""))[0].tolist()
        raise table.error_at(row, (source, target)[side], f"The {_ROLES[side]} state is missing.")
    if len(labels) <= _SHORT_LIST:  # Longer lists are not typed by hand.
        _check_spellings(table, labels, positions, notes)
    return States(labels, checked=True), positions[:, 0].copy(), positions[:, 1].copy()


def _check_spellings(table: Table, labels: Sequence[State], positions: np.ndarray, notes: list[str]) -> None:
    """A slip in a label makes a state of its own, which is either never left or never entered."""
    left, entered = (np.bincount(side, minlength=len(labels)) > 0 for side in positions.T)
    folded: dict[str, int] = {}
    for state, label in enumerate(labels):
        if not isinstance(label, str):
            continue
        if SPREADSHEET_ERROR.fullmatch(label):
            row = int(np.argwhere(positions == state)[0, 0])
            raise table.error_at(row, None, f"The state {label!r} is a spreadsheet's error. Mend that cell.")
        other = folded.setdefault(" ".join(unicodedata.normalize("NFKC", label).casefold().split()), state)
        for odd, usual in ((state, other), (other, state)) if other != state else ():
            if not (left[odd] and entered[odd]):
                raise table.error_at(
                    int(np.argwhere(positions == odd)[0, 0]),
                    None,
                    f"The state {labels[odd]!r} is never {'entered' if left[odd] else 'left'}, and looks "
                    f"like {labels[usual]!r}. Spell them alike, or else give them names that differ more.",
                )
    for seen, verb in (left, "leaves"), (entered, "enters"):
        if not seen.all():
            notes.append(
                f"No transition {verb} {listing(labels[k] for k in np.flatnonzero(~seen).tolist())}."
            )
