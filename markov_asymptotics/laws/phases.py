"""The phases that lie under a phase-type law or an arrival process: their checks, and their mean times."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..arithmetic.inputs import (
    ExactInput,
    InputNumber,
    approximately,
    as_pandas,
    exactly,
    is_sympy,
    map_entries,
    nearest_float,
    read_numbers,
    sign,
    signs,
)
from ..display.text import format_scalar
from ..errors import InvalidModelError
from ..runtime.global_state import LOCK, cached_property

MOST_STAGES = 1_000
# How far a sum of rounded entries may miss its goal, relative to their size.
_SUM_TOLERANCE = 1e-9
_ROUNDING = 8 * sys.float_info.epsilon


@dataclass(frozen=True, eq=False)
class Phases:
    """A chain that is left at the rates `exits`. `moves` are the rates between phases, with a zero diagonal.

    All entries are exact, even where the public arrays round them, as they do the rate 1/3 of a mean 3.
    `given` are the user's numbers, which decide the arithmetic.
    """

    initial: np.ndarray
    moves: np.ndarray
    exits: np.ndarray
    given: np.ndarray

    @property
    def in_floats(self) -> bool:
        return self.given.dtype != object

    def public(self, entries: np.ndarray) -> np.ndarray:
        shown = approximately(entries) if self.in_floats else entries.copy()
        shown.flags.writeable = False
        return shown

    def rounded(self) -> Phases:
        return Phases(*map(approximately, (self.initial, self.moves, self.exits, self.given)))

    @cached_property
    def generator(self) -> np.ndarray:
        generator = self.moves.copy()
        for k, row in enumerate(self.moves):
            generator[k, k] = -simplified(row[row != 0].sum() + self.exits[k])
        return generator

    def totals(self, rewards: np.ndarray) -> np.ndarray:
        """From each phase, the mean reward until the chain is left. Nothing is subtracted, as in GTH."""
        moves, exits, totals = self.moves.copy(), self.exits.copy(), rewards.astype(self.exits.dtype)
        for k in range(len(exits)):
            later = k + 1 + np.flatnonzero(moves[k, k + 1 :] != 0)
            out = simplified(moves[k, later].sum() + exits[k])
            out = Fraction(out) if isinstance(out, int) else out
            moves[k, later], exits[k], totals[k] = moves[k, later] / out, exits[k] / out, totals[k] / out
            for i in k + 1 + np.flatnonzero(moves[k + 1 :, k] != 0):
                moves[i, later] += moves[i, k] * moves[k, later]
                exits[i] += moves[i, k] * exits[k]
                totals[i] += moves[i, k] * totals[k]
        for k in reversed(range(len(exits))):
            for j in k + 1 + np.flatnonzero(moves[k, k + 1 :] != 0):
                totals[k] += moves[k, j] * totals[j]
        return map_entries(simplified, totals) if totals.dtype == object else totals

    def moment(self, order: int) -> ExactInput | float:
        found = self._moments_by_phase
        for k in range(len(found), order + 1):
            found[k] = k * self.totals(found[k - 1])
        return simplified(self.initial @ found[order])

    @cached_property
    def _moments_by_phase(self) -> dict[int, np.ndarray]:
        return {0: np.ones(len(self.exits), dtype=int)}


def simplified(value: ExactInput) -> ExactInput:
    if not is_sympy(value):
        return value
    with LOCK:
        value = value.factor()
    return Fraction(int(value.p), int(value.q)) if value.is_Rational else value


def exact_entries(given: np.ndarray) -> np.ndarray:
    entries = np.zeros(given.shape, dtype=object)
    entries[given != 0] = map_entries(exactly, given[given != 0])
    return entries


def read_vector(values: object, name: str) -> np.ndarray:
    vector = read_numbers(_as_rows(values), lambda *index: _entry(name, index))
    if sorted(vector.shape)[:-1] not in ([], [1]) or not vector.size:
        raise InvalidModelError(
            f"{name} must have one number for each phase, but its shape is {vector.shape}."
        )
    return vector.ravel()


def read_matrix(values: object, name: str) -> np.ndarray:
    rows = _as_rows(values)
    if isinstance(rows, list | tuple) and len({np.size(row) for row in rows}) > 1:
        raise InvalidModelError(f"{name} must be a square matrix, but its rows differ in length.")
    matrix = read_numbers(rows, lambda *index: _entry(name, index))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InvalidModelError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    return matrix


def _as_rows(values: object) -> object:
    values = as_pandas(values)
    if hasattr(values, "toarray"):
        return values.toarray()
    return values.tolist() if hasattr(values, "rows") and hasattr(values, "tolist") else values


def _entry(name: str, index: tuple[int, ...]) -> str:
    return f"{name}{list(map(int, index))}" if index else name


def check_not_negative(entries: np.ndarray, name: str, rule: str) -> None:
    if (negative := np.argwhere(signs(entries) < 0)).size:
        index = tuple(negative[0])
        raise InvalidModelError(f"{_entry(name, index)} is {shown(entries[index])}. {rule}")


def exact_probabilities(given: np.ndarray, name: str) -> np.ndarray:
    check_not_negative(given, name, "A probability must be zero or more.")
    chances = exact_entries(given)
    total = simplified(chances.sum())
    if total != 1 and not (_has_rounded(given) and abs(nearest_float(total) - 1) <= _SUM_TOLERANCE):
        remedy = "Correct the entries, or divide them by their sum."
        if sign(total - 1) == -1:
            remedy += " The rest cannot be the chance of a time of 0: give that a short phase of its own."
        raise InvalidModelError(f"The sum of {name} is {shown(total)}, not 1. {remedy}")
    return chances if total == 1 else chances / total


def read_moves(matrix: np.ndarray, name: str) -> np.ndarray:
    """The exact rates off the diagonal."""
    moves = exact_entries(matrix)
    np.fill_diagonal(moves, 0)
    if (positive := np.flatnonzero([sign(entry) == 1 for entry in matrix.diagonal()])).size:
        k = positive[0]
        raise InvalidModelError(
            f"{_entry(name, (k, k))} is {shown(matrix[k, k])}. A diagonal entry must be negative: it is "
            "minus the rate of leaving the phase. The entries are rates, not probabilities."
        )
    check_not_negative(moves, name, "A rate between two phases must be zero or more.")
    return moves


def row_sum(row: np.ndarray, may_be_negative: bool) -> ExactInput:
    """0 if rounded entries explain the rest. A sum that may be negative is a rate, however small."""
    row = row[row != 0]
    total = simplified(exact_entries(row).sum())
    if is_sympy(total) or not _has_rounded(row):
        return total
    tolerance = _ROUNDING if may_be_negative and total < 0 else _SUM_TOLERANCE
    return 0 if abs(total) <= tolerance * np.nanmax(abs(approximately(row))) else total


def _has_rounded(entries: np.ndarray) -> bool:
    return any(exactly(entry) is not entry for entry in entries.tolist())


def reachable(moves: np.ndarray) -> np.ndarray:
    """Whether each phase leads to each other. It leads to itself."""
    leads = (moves != 0) | np.eye(len(moves), dtype=bool)
    for _ in range(math.ceil(math.log2(len(moves)))):
        leads = leads.astype(np.float32) @ leads.astype(np.float32) > 0
    return leads


def never_left(moves: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """The phases that lead to no exit."""
    return np.flatnonzero(~reachable(moves)[:, exits != 0].any(axis=1))


def shown(value: InputNumber) -> str:
    number = nearest_float(value) if isinstance(value, Fraction) else value
    return f"{format_scalar(number, 12):.200}"
