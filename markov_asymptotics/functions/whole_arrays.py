"""One call of a user's function on many states, trusted only if calls on single states agree with it.

None means that the caller must go state by state, which will either work or name the fault.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arithmetic.inputs import LARGEST_EXACT_INTEGER

_WORTH_ARRAYS = 2_000
_CHUNK = 1 << 15
_SPOTS = 24


class ManyStates(NDArrayOperatorsMixin):
    """Many states at once, on which arithmetic does what it does on one integer, or else raises.

    A bare array would not: `n**5` wraps around, and `(n > 1) + (n > 2)` is a logical or.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __bool__(self) -> bool:
        raise TypeError("Many states have no single truth value.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> ManyStates:
        arrays = [x.values if isinstance(x, ManyStates) else x for x in inputs]
        if (
            method != "__call__"
            or keywords
            or not all(isinstance(x, ManyStates | int | float) for x in inputs)
        ):
            return NotImplemented
        result = np.asarray(ufunc(*arrays), dtype=float)
        if not max(result.max(), -result.min()) < LARGEST_EXACT_INTEGER:
            raise OverflowError("Python's integers would keep more digits.")
        return ManyStates(result)


def on_range(function: Callable[[Any], Any], states: range) -> np.ndarray | None:
    """Floats, where they lose nothing of what the function gives on Python's integers."""
    if len(states) < _WORTH_ARRAYS:
        return None
    try:
        with np.errstate(all="ignore"):
            values = _in_chunks(_on_many, function, states)
            early = np.geomspace(1, len(states), _SPOTS).astype(int) - 1
            spots = np.union1d(early, _even_spots(len(states)))
            singly = [function(states[i]) for i in spots.tolist()]
        plain = all(isinstance(value, int | float | np.number | np.bool_) for value in singly)
        return values if plain and np.allclose(values[spots], singly, rtol=1e-15, atol=0) else None
    except Exception:
        return None


def on_array(
    function: Callable[[Any], Any],
    states: np.ndarray,
    tolerance: float,
    *,
    truth_values: bool,
    fewest: int = _WORTH_ARRAYS,
) -> np.ndarray | None:
    """Finite floats, from `ManyStates` or else from a bare array, which `np.where` and `&` need.

    `truth_values` accepts them from a bare array too, though there a sum of two tests is a logical or.
    """
    if len(states) < fewest:
        return None

    def on_bare(function: Callable[[Any], Any], part: np.ndarray) -> np.ndarray:
        result = np.asarray(function(part))
        if result.shape != part.shape or result.dtype.kind not in ("fiuOb" if truth_values else "fiuO"):
            raise TypeError("It gave no number for each state.")
        return result

    spots = [*_even_spots(len(states)), states.argmin(), states.argmax()]
    for call in (_on_many, on_bare):
        try:
            with np.errstate(all="ignore"):
                values = _in_chunks(call, function, states)
                singly = [float(function(state)) for state in states[spots].tolist()]
        except Exception:
            continue
        agree = np.allclose(values[spots], singly, rtol=tolerance, atol=0)
        return values if agree and np.isfinite(values).all() else None
    return None


def _on_many(function: Callable[[Any], Any], part: np.ndarray) -> Any:
    result = function(ManyStates(part))
    constant = type(result) in (int, float) and abs(result) < LARGEST_EXACT_INTEGER
    return result if constant else result.values


def _in_chunks(call: Callable[..., Any], function: Any, states: range | np.ndarray) -> np.ndarray:
    """Each chunk is a copy, which the function may change, and is small enough to stay in the cache."""
    values = np.empty(len(states))
    for first in range(0, len(states), _CHUNK):
        part = states[first : first + _CHUNK]
        if isinstance(part, range):
            floats = np.arange(part.start, part.stop, part.step, dtype=float)
        else:
            floats = part.astype(float)
        values[first : first + _CHUNK] = call(function, floats)
    return values


def _even_spots(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, _SPOTS).astype(int)
