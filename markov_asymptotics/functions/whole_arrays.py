"""One call of a user's function on many states, trusted only if calls on single states agree with it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arithmetic.inputs import LARGEST_EXACT_INTEGER, InputNumber
from .tracer import Operation, map_parts

# One variable in all states, or a tuple or named tuple with a column for each variable.
Column: TypeAlias = np.ndarray | range
Columns: TypeAlias = Column | tuple[Column, ...]

_WORTH_ARRAYS = 2_000
FEW_ROWS = 128  # On a lattice, where a single state is slower to make.
# A function that branches is called again on each side, while a call serves so many states on average.
_ROWS_A_CALL = 48
_CHUNK = 1 << 15
_SPOTS = 24
_TOLERANCE = 1e-13
_PLAIN = (int, float, bool, np.float64, np.int64)


class _Branch(BaseException):
    """The states go different ways, by these values. No `except Exception` of a user's may stop it."""

    def __init__(self, ways: np.ndarray) -> None:
        self.ways = ways


class ManyStates(NDArrayOperatorsMixin):
    """Many whole numbers, on which arithmetic does what it does on one integer, or else raises.

    A bare array would not: `n**5` wraps around, and `(n > 1) + (n > 2)` is a logical or.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __bool__(self) -> bool:
        return bool(_common(self.values != 0))

    def __index__(self) -> int:
        if (self.values % 1).any():
            raise TypeError("These are not whole numbers.")
        return int(_common(self.values))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **keywords: object
    ) -> ManyStates:
        if (
            method != "__call__"
            or keywords
            or not all(isinstance(x, ManyStates | int | float) for x in inputs)
        ):
            return NotImplemented
        result = np.asarray(
            ufunc(*(x.values if isinstance(x, ManyStates) else x for x in inputs)), dtype=float
        )
        if not max(result.max(), -result.min()) < LARGEST_EXACT_INTEGER:
            raise OverflowError("Python's integers would keep more digits.")
        return ManyStates(result)


def look_up(table: Sequence[InputNumber], index: Any) -> Any:
    """`table[index]`, in one pass if `index` is many states. A plain index would split them by its values."""
    if isinstance(index, ManyStates) and all(type(entry) in (int, float) for entry in table):
        return ManyStates(np.array(table, dtype=float)[index.values.astype(int)])
    return table[index]


def _common(values: np.ndarray) -> float:
    if values.min() != values.max():
        raise _Branch(values)
    return values[0]


class _ManyFloats(np.ndarray):
    """An array that any library takes, on which `(x > 1) + (x > 2)` counts, as it does on one float."""

    def _counted(self) -> np.ndarray:
        return self.astype(int) if self.dtype == bool else self

    def __add__(self, other: Any) -> Any:
        return np.add(self._counted(), other)

    def __sub__(self, other: Any) -> Any:
        return np.subtract(self._counted(), other)

    def __neg__(self) -> Any:
        return np.negative(self._counted())

    __iadd__ = __add__


def on_arrays(
    function: Operation,
    *states: Columns,
    exact: bool = False,
    finite: bool = True,
    fewest: int = _WORTH_ARRAYS,
    spots: int = _SPOTS,
    may_be_constant: Callable[[], bool] = lambda: True,
) -> np.ndarray | None:
    """The floats `function(*states)`, row by row. If None, go state by state.

    With `exact`, the columns are whole numbers, and the floats lose nothing of what the function gives on
    Python's integers. One number for all states may come from an `except`: `may_be_constant` can refuse it.

    >>> sources, targets = (np.arange(3), np.ones(3, int)), (np.arange(3) + 2, np.zeros(3, int))
    >>> on_arrays(lambda s, t: s[0] * t[0] + (t[1] < s[1]), sources, targets, fewest=0)
    array([1., 4., 9.])
    """
    columns = [column for state in states for column in (state if isinstance(state, tuple) else [state])]
    if len(columns[0]) < fewest:
        return None
    ways: list[Callable[[np.ndarray], object]] = [ManyStates] if all(map(_is_whole, columns)) else []
    if not exact:
        ways.append(_as_many_floats)
    with np.errstate(all="ignore"):
        for wrap in ways:
            try:
                values = _in_chunks(function, states, len(columns[0]), wrap, may_be_constant)
            except Exception:
                continue
            agree = _agrees(function, states, _spots(columns, values, spots), values, exact)
            return values if agree and (not finite or np.isfinite(values).all()) else None
    return None


def _is_whole(column: Column) -> bool:
    return isinstance(column, range) or column.dtype.kind in "iub"


def _as_many_floats(floats: np.ndarray) -> np.ndarray:
    return floats.view(_ManyFloats)


def _in_chunks(
    function: Operation,
    states: tuple[Columns, ...],
    count: int,
    wrap: Callable[[np.ndarray], object],
    may_be_constant: Callable[[], bool],
) -> np.ndarray:
    """Each chunk is a copy, which the function may change, and is small enough to stay in the cache."""

    def chunk(column: Column) -> object:
        part = column[first : first + _CHUNK]
        whole = np.arange(part.start, part.stop, part.step) if isinstance(part, range) else part
        return wrap(whole[rows].astype(float))

    values = np.empty(count)
    for first in range(0, count, _CHUNK):
        here = values[first : first + _CHUNK]
        pending: list[np.ndarray | slice] = [slice(None)]
        calls_left = max(len(here) // _ROWS_A_CALL, 8)
        while pending:
            rows = pending.pop()
            try:
                result = function(*[map_parts(chunk, state) for state in states])
            except _Branch as branch:
                order = np.argsort(branch.ways, kind="stable")
                ends = np.flatnonzero(np.diff(branch.ways[order])) + 1
                if (calls_left := calls_left - len(ends) - 1) < 0:
                    raise TypeError("It branches too often.") from None
                pending += np.split(np.arange(len(here))[rows][order], ends)
                continue
            found = result.values if isinstance(result, ManyStates) else np.asarray(result)
            fits = found.shape == here[rows].shape or (not found.ndim and may_be_constant())
            if wrap is ManyStates and not isinstance(result, ManyStates):
                fits = fits and type(result) in _PLAIN and abs(result) < LARGEST_EXACT_INTEGER
            if not fits or found.dtype.kind not in "fiubO":
                raise TypeError("It gave no number for each state.")
            here[rows] = found
    return values


def _spots(columns: Sequence[Column], values: np.ndarray, count: int) -> set[int]:
    """Evenly spread rows, and those with extremes. In a range, thresholds tend to lie early."""
    last = len(values) - 1
    rows = {k * last // (count - 1) for k in range(count)}
    for column in (values, *columns):
        if isinstance(column, range):
            rows.update(int((last + 1) ** (k / count)) - 1 for k in range(count))
        else:
            rows.update((int(column.argmin()), int(column.argmax())))
    return rows


def _at_rows(state: Columns, rows: set[int]) -> Iterable[object]:
    """Single states, in Python's own numbers."""
    if isinstance(state, tuple):
        return map(
            getattr(state, "_make", tuple), zip(*(_at_rows(part, rows) for part in state), strict=True)
        )
    return map(state.__getitem__ if isinstance(state, range) else state.item, rows)


def _agrees(
    function: Operation, states: tuple[Columns, ...], rows: set[int], values: np.ndarray, exact: bool
) -> bool:
    singly = zip(*[_at_rows(state, rows) for state in states], strict=True)
    for arguments, value in zip(singly, map(values.item, rows), strict=True):
        try:
            called = function(*arguments)
            single = float(called)
        except Exception:
            called = single = math.nan
        if exact and not isinstance(called, int | float | np.number | np.bool_):
            return False
        is_close = single == value or math.isclose(single, value, rel_tol=_TOLERANCE)
        if not is_close and (math.isfinite(single) or math.isfinite(value)):
            return False
    return True
