"""Whether the entries of a table or an array are rates or probabilities, and where in the file they fail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arithmetic.inputs import approximately, object_array, signs
from ...display.text import format_scalar
from ...errors import InputFileError, Message
from ...processes.chains.transitions import Transitions, negative_rate
from ...processes.chains.validation import Sums
from ...processes.dynamics import SUM_TOLERANCE
from ...processes.states import States
from ..wording import advice
from .description import NEARLY_ONE, Description

_WHICH_KIND = advice('Pass kind="ctmc" for rates or kind="dtmc" for probabilities.')


@dataclass
class Entries:
    """`error_at(k, message)` places an error at entry `k`, and `row_error(state, message)` at a state's row.

    `open_rows` marks the states whose diagonal is left empty, `heading` is the kind that a column's name
    suggests, and `rounding` is the precision of the file's type of number.
    """

    description: Description
    error_at: Callable[[int, str], InputFileError]
    row_error: Callable[[int, str], InputFileError]
    open_rows: np.ndarray | None = None
    heading: str | None = None
    rounding: float = 0.0


def settled(entries: Entries, kind: str | None, normalize: bool) -> Description:
    """The checked transitions of a known kind: without a generator's diagonal, and with that of a DTMC."""
    rows = _RowSums(entries)
    rows.check_signs(rows.negative & ~rows.diagonal, kind or entries.heading)
    if kind is None:
        kind = rows.kind_of_matrix(normalize) if rows.is_matrix else rows.kind_of_list(normalize)
    description = rows.probabilities(normalize) if kind == "dtmc" else rows.rates(normalize)
    return replace(description, kind=kind, notes=rows.notes, is_matrix=kind == "ctmc" and rows.is_matrix)


def is_balanced(entries: Entries) -> bool:
    """Whether the rows, or else the columns, all add up to 0 or all to 1."""
    rows = _RowSums(entries)
    return any(rows._summed(axis, NEARLY_ONE).equal(total).all() for axis in (1, 0) for total in (0, 1))


class _RowSums:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._given = given = entries.description
        self._size = len(given.states)
        self.notes = list(given.notes)
        self.diagonal = given.sources == given.targets
        direction = signs(given.rates)
        self.negative = direction < 0
        self._stays = bool(np.any(direction[self.diagonal] > 0))
        self._leaves = bool(self.negative[self.diagonal].any())
        self._open = np.zeros(self._size, bool) if entries.open_rows is None else entries.open_rows
        # A list with negative entries from a state to itself spells out a generator.
        self.is_matrix = given.is_matrix or (self._leaves and not self._stays)
        self._tolerance = max(SUM_TOLERANCE, 8 * entries.rounding)
        self._sums = self._summed(1, self._tolerance)

    def _summed(self, axis: int, tolerance: float) -> Sums:
        given = self._given
        return Sums(
            Transitions(States(range(self._size)), given.sources, given.targets, given.rates, self.diagonal),
            axis,
            tolerance,
        )

    def _ask(self, reason: str) -> InputFileError:
        return InputFileError(
            f"{self._given.name} could hold rates or probabilities: {reason}. " + _WHICH_KIND
        )

    def _passes_one(self) -> bool:
        return bool(np.any(approximately(self._sums.totals) > 1 + NEARLY_ONE))

    def kind_of_matrix(self, normalize: bool) -> str:
        zeros, ones = self._sums.equal(0), self._sums.equal(1)
        if self._leaves or self._stays:
            if self._leaves and self._stays:
                return "dtmc" if ones.sum() > zeros.sum() else "ctmc"
            return "dtmc" if ones.all() or (self._stays and not (zeros | self._open).all()) else "ctmc"
        if self._open.any():
            if self._passes_one() and not normalize:  # Counts pass 1 too.
                self.notes.append("The entries were read as rates, since a row adds up to more than 1.")
                return "ctmc"
            raise self._ask("the diagonal is empty")
        if ones.all() or self._summed(0, self._tolerance).equal(1).all() or self._all_near_one():
            return "dtmc"
        if self._size == 1:
            return "ctmc"
        raise self._ask("the diagonal is zero, and the rows add up to neither 0 nor 1")

    def _all_near_one(self) -> bool:
        return bool(self._summed(1, NEARLY_ONE).equal(1).all())

    def kind_of_list(self, normalize: bool) -> str:
        if self._entries.heading:
            if self._entries.heading == "ctmc" and self._sums.equal(1).all():
                self.notes.append(
                    "The entries were read as rates, as the header says, though those from each state add up "
                    "to 1. " + advice('For probabilities, pass kind="dtmc".')
                )
            return self._entries.heading
        if self._all_near_one():
            raise self._ask("the entries from each state add up to about 1")
        if normalize or not self._passes_one():
            raise self._ask("no header names them")
        ones = self._sums.equal(1)
        if 2 * ones.sum() >= self._size and not np.any(approximately(self._given.rates) > 1):
            raise self._ask("the entries from many states add up to 1")
        self.notes.append("The entries were read as rates, since those from a state add up to more than 1.")
        return "ctmc"

    def check_signs(self, wrong: np.ndarray, kind: str | None) -> None:
        given, noun = self._given, {"ctmc": "rate", "dtmc": "probability"}.get(kind or "", "entry")
        if wrong.any():
            k = int(wrong.argmax())
            source, target = given.states[given.sources[k]], given.states[given.targets[k]]
            raise self._entries.error_at(k, Message(negative_rate(source, target, given.rates[k], noun)))

    def rates(self, normalize: bool) -> Description:
        given = self._given
        if not self.is_matrix:
            self.check_signs(self.negative, "ctmc")
            return given
        unchecked = self._open.copy()
        if not given.is_matrix:
            unchecked = np.bincount(given.sources[self.diagonal], minlength=self._size) == 0
            self.notes.append(
                "The negative entries from a state to itself were read as a generator's diagonal."
            )
        elif not (self._leaves or self._stays):
            unchecked[:] = True
        if not normalize:
            self._check_sums(~(self._sums.equal(0) | unchecked), 0)
        if np.any(unchecked & ~self._sums.equal(0)):
            self.notes.append("The diagonal was filled in, so that each row adds up to 0.")
        # The diagonal is exactly minus the rest, whatever rounding the file's own suffered.
        moves = ~self.diagonal
        codes = None if given.event_codes is None else given.event_codes[moves]
        self._given = replace(
            given,
            sources=given.sources[moves],
            targets=given.targets[moves],
            rates=given.rates[moves],
            event_codes=codes,
        )
        self.diagonal = self.diagonal[moves]
        return self._with_diagonal(np.arange(self._size), -self._summed(1, 0.0).totals)

    def probabilities(self, normalize: bool) -> Description:
        given, totals, ones = self._given, self._sums.totals, self._sums.equal(1)
        filled = self._open & ~ones & ~(approximately(totals) > 1)
        if not normalize:
            self._check_sums(~(ones | filled), 1)
        if self._leaves:
            self.check_signs(self.negative & ~(approximately(given.rates) > -SUM_TOLERANCE), "dtmc")
        if self._tolerance > SUM_TOLERANCE and not normalize:
            self.notes.append("The rows were rescaled, to take out the rounding of the file's short floats.")
            return replace(given, rates=given.rates / totals[given.sources])
        if not filled.any():
            return given
        self.notes.append("The diagonal was filled in, so that each row adds up to 1.")
        return self._with_diagonal(np.flatnonzero(filled), 1 - totals[filled])

    def _with_diagonal(self, states: np.ndarray, values: np.ndarray) -> Description:
        given, codes, names = self._given, self._given.event_codes, tuple(self._given.event_names)
        if values.dtype == object:
            values = object_array(values.tolist())
        elif not np.isfinite(values).all():
            state = int(states[~np.isfinite(values)][0])
            raise self._entries.row_error(
                state, "The row adds up to more than a float holds. Rescale the time."
            )
        if codes is not None:
            names = names if () in names else (*names, ())
            codes = np.concatenate([codes, np.full(len(states), names.index(()))])
        return replace(
            given,
            sources=np.concatenate([given.sources, states]),
            targets=np.concatenate([given.targets, states]),
            rates=np.concatenate([given.rates, values]),
            event_codes=codes,
            event_names=names,
        )

    def _check_sums(self, wrong: np.ndarray, wanted: int) -> None:
        if wrong.any():
            state = int(wrong.argmax())
            total = format_scalar(self._sums.totals[state], 12)
            cause = f"Row {self._given.states[state]!r} sums to {total:.200}, not {wanted}"
            raise self._entries.row_error(state, cause + self._remedy(wanted))

    def _remedy(self, wanted: int) -> str:
        if self._summed(0, self._tolerance).equal(wanted).all():
            cure = "save the transpose" if self._given.is_matrix else "swap the source and target columns"
            return f", but the columns sum to {wanted}. Rows must be the source states: {cure}."
        if self.is_matrix and self._sums.equal(1 - wanted).all():
            found = 'a generator: pass kind="ctmc"' if wanted else 'a transition matrix: pass kind="dtmc"'
            return advice(f". Every row sums to {1 - wanted}, so this is {found}.")
        if not self.is_matrix:
            return advice(
                ". Add the chance of staying as a transition to the same state, pass normalize=True to "
                'rescale the probabilities, or pass kind="ctmc" if they are rates.'
            )
        cure = "rescale each row" if wanted else "set each diagonal entry from the rest of its row"
        return advice(". Correct it, or pass normalize=True") + f" to {cure}."
