"""From the user's reward to its values on many states."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ...arithmetic.given import approximately, is_sympy
from ...arithmetic.tabulate import ManyStates, tabulate
from ...errors import InvalidModelError

_WORTH_ARRAYS = 2_000
_CHUNK = 1 << 15
_SPOT_CHECKS = 24


def is_number(value: Any) -> bool:
    if isinstance(value, numbers.Number | np.bool_):
        return True
    return hasattr(value, "__float__") and not hasattr(value, "__len__") and not _is_function(value)


def _is_function(value: Any) -> bool:
    """A SymPy symbol can be called, but only a Lambda is meant to be."""
    return hasattr(value, "signature") if is_sympy(value) else callable(value)


def identity(state: Any) -> Any:
    return state


def as_function(f: Any, what: str) -> Callable[[Any], Any]:
    """Read a reward without a process, which alone would know names and the order of the states."""
    if f is None:
        return identity
    if is_number(f):
        return lambda state: f
    if isinstance(f, Set):
        return frozenset(f).__contains__
    if isinstance(f, Mapping) or (hasattr(f, "items") and getattr(f, "ndim", 0) == 1):
        table = dict(f.items())
        return lambda state: table.get(state, 0)
    if callable(f):
        return f
    advice = f" For the share of time in that state, pass the set {{{f!r:.80}}}." * isinstance(f, str)
    raise InvalidModelError(
        f"On this path, give {what} as a function of the state, a mapping by state or a set of states, "
        f"not {f!r:.80}.{advice}"
    )


def on_states(function: Callable[[Any], Any], states: Sequence[Any] | np.ndarray, what: str) -> np.ndarray:
    """Finite floats, one for each state. Equal numbers share a call."""
    if not isinstance(states, np.ndarray) or states.dtype == object:
        if function is identity:
            _check_numbers(states)
        return _one_by_one(function, states, what)
    values = on_whole_array(function, states)
    if values is not None:
        return values
    distinct, codes = np.unique(states, return_inverse=True)
    return _one_by_one(function, distinct.tolist(), what)[codes]


def on_whole_array(function: Callable[[Any], Any], states: np.ndarray) -> np.ndarray | None:
    """None unless the function takes arrays, and then agrees with itself on single states."""
    if function is identity:
        return np.asarray(states, dtype=float)
    if len(states) < _WORTH_ARRAYS:
        return None
    spots = [*np.linspace(0, len(states) - 1, _SPOT_CHECKS).astype(int), states.argmin(), states.argmax()]
    values = np.empty(len(states))
    for wrap in (ManyStates, identity):  # The first adds truth values as numbers; the second suits np.where.
        try:
            with np.errstate(all="ignore"):
                for first in range(0, len(states), _CHUNK):
                    part = states[first : first + _CHUNK].astype(float)
                    result = function(wrap(part))
                    if wrap is identity and np.shape(result) != part.shape:
                        return None
                    values[first : first + _CHUNK] = getattr(result, "values", result)
                singly = [float(function(state)) for state in states[spots].tolist()]
        except Exception:  # Calls on single states will either work or report it.
            continue
        agree = np.allclose(values[spots], singly, rtol=1e-14, atol=0)
        return values if agree and np.isfinite(values).all() else None
    return None


def _one_by_one(function: Callable[[Any], Any], states: Any, what: str) -> np.ndarray:
    if not len(states):
        return np.zeros(0)
    values = np.asarray(approximately(tabulate(function, states, what)), dtype=float)
    for k in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        raise InvalidModelError(
            f"{what.capitalize()} in state {states[k]!r:.80} is not a finite float. A path needs numbers."
        )
    return values


def _check_numbers(states: Any) -> None:
    for state in states:
        if not is_number(state):
            raise InvalidModelError(
                f"The state {state!r:.80} is not a number, so there is no default reward. "
                "Pass one: a function of the state, a mapping or a set of states."
            )
