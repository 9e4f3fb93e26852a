"""Chains given as a matrix, of whatever kind."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arguments import State
from ...arithmetic.inputs import read_numbers, signs
from ...errors import InvalidModelError, listing
from ..states import States
from .transitions import Transitions

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import sparray


@dataclass(frozen=True, eq=False)
class DenseMatrix:
    """Floats of our own, with the diagonal set apart and zeros left in its place."""

    states: States
    rates: np.ndarray
    diagonal: np.ndarray

    def transitions(self, with_diagonal: bool) -> Transitions:
        whole = self.rates + np.diag(self.diagonal) if with_diagonal else self.rates
        sources, targets = np.nonzero(whole)
        return Transitions(
            self.states, sources, targets, whole[sources, targets], np.zeros(len(sources), np.int8)
        )


Entries = DenseMatrix | Transitions


def read_matrix(matrix: Any, labels: Iterable[State] | None) -> Entries:
    """Entries of a sparse or exact matrix become transitions, the diagonal ones too."""
    states = None if labels is None else States(labels)
    if hasattr(matrix, "columns") and hasattr(matrix, "to_numpy"):
        matrix, states = _from_frame(matrix, states)
    sparse = sys.modules.get("scipy.sparse")
    if sparse is not None and sparse.issparse(matrix):
        return _from_sparse(matrix, _states_for(matrix.shape, states))
    if not isinstance(matrix, np.ndarray):
        matrix = _rows(matrix)
    shape = matrix.shape if isinstance(matrix, np.ndarray) else (len(matrix), len(matrix[0]) if matrix else 0)
    known = _states_for(shape, states)
    entries = read_numbers(matrix, lambda i, j, *_: _entry(known, i, j))
    _states_for(entries.shape, known)
    if entries.dtype == object:
        # The diagonal is kept whole, as even its zeros tell the type of the numbers.
        sources, targets = np.nonzero((entries != 0) | np.eye(len(entries), dtype=bool))
        return Transitions(
            known, sources, targets, entries[sources, targets], np.zeros(len(sources), np.int8)
        )
    diagonal = entries.diagonal().copy()
    np.fill_diagonal(entries, 0.0)
    return DenseMatrix(known, entries, diagonal)


def rounding_of(matrix: Any) -> float:
    """The relative precision to which the matrix's own type holds an entry."""
    if hasattr(matrix, "columns"):
        types = [getattr(t, "numpy_dtype", t) for t in matrix.dtypes]
    elif isinstance(matrix, list | tuple):
        parts = [part for row in matrix for part in (row, row[0], row[-1])]
        types = [getattr(part, "dtype", None) for part in parts]
    else:
        types = [getattr(matrix, "dtype", None)]
    floats = [t for t in types if isinstance(t, np.dtype) and t.kind in "fc"]
    return max((float(np.finfo(t).eps) for t in floats), default=0.0)


def _entry(states: States, source: int, target: int) -> str:
    return f"the entry in row {states[source]!r} and column {states[target]!r}"


def _rows(matrix: Any) -> list[Any]:
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    if not isinstance(rows, list | tuple) or not all(
        isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim) for row in rows
    ):
        raise InvalidModelError(
            f"Give a square matrix: nested lists, an array or a DataFrame, not {matrix!r:.80}. "
            "For a list of transitions, use from_transitions."
        )
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InvalidModelError(
                f"The matrix must be square, but row 0 has {len(rows[0])} entries "
                f"and row {number} has {len(row)}."
            )
    return list(rows)


def _states_for(shape: tuple[int, ...], states: States | None) -> States:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InvalidModelError(
            f"The matrix must be square, with a row and a column for each state, but has shape {shape}."
        )
    if states is not None and len(states) != shape[0]:
        raise InvalidModelError(
            f"There are {len(states)} labels for {shape[0]} states. Give one for each row."
        )
    return States(range(shape[0])) if states is None else states


def _from_sparse(matrix: sparray, states: States) -> Transitions:
    """Repeated entries stay parallel transitions, as their sum would round, unless it decides a sign."""
    given = matrix.tocoo()
    data = read_numbers(given.data, lambda k: _entry(states, given.row[k], given.col[k]))
    places = given.row.astype(np.int64) * len(states) + given.col
    summed = given.row == given.col
    summed |= np.isin(places, places[(signs(data) < 0) & ~summed])
    distinct, index = np.unique(places[summed], return_inverse=True)
    totals = np.zeros(len(distinct), data.dtype)
    with np.errstate(over="ignore"):
        np.add.at(totals, index, data[summed])
    sources, targets = np.divmod(np.concatenate([places[~summed], distinct]), len(states))
    rates = np.concatenate([data[~summed], totals])
    return Transitions(states, sources, targets, rates, np.zeros(len(rates), np.int8))


def _from_frame(frame: pd.DataFrame, states: States | None) -> tuple[np.ndarray, States]:
    """Columns are matched to rows by label, and so is a `states` that holds the same labels."""
    _states_for(frame.shape, states)
    rows, columns = States(frame.index), States(frame.columns)
    numbered = range(len(rows))
    spelled = {str(label): position for position, label in enumerate(columns)}
    order: Sequence[int] = numbered
    if all(label in columns for label in rows):
        order = [columns.index(label) for label in rows]
    elif len(spelled) == len(rows) and spelled.keys() == set(map(str, rows)):
        order = [spelled[str(label)] for label in rows]
    elif rows == numbered:
        rows = columns
    elif columns != numbered:
        raise InvalidModelError(
            f"The rows are labelled {listing(rows)} but the columns {listing(columns)}. Use the same labels."
        )
    entries = frame.to_numpy()[:, order]
    if states is not None and all(label in rows for label in states):
        chosen = [rows.index(label) for label in states]
        entries = entries[np.ix_(chosen, chosen)]
    elif states is not None and rows != numbered:
        for old, new in zip(rows, states, strict=True):
            if new != old and new in rows:
                raise InvalidModelError(
                    f"states would rename row {old!r} to {new!r}, which is another row's label. "
                    f"List the frame's own labels ({listing(rows)}) in any order, or give new ones."
                )
    return entries, rows if states is None else states
