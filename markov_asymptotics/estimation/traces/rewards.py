"""From the user's reward to its values on many states."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence, Set
from typing import Any

import numpy as np

from ...arithmetic.inputs import approximately, is_function, is_mapping
from ...errors import InvalidModelError
from ...functions.tabulate import tabulate
from ...functions.whole_arrays import on_array


def is_number(value: Any) -> bool:
    if isinstance(value, numbers.Number | np.bool_):
        return True
    return hasattr(value, "__float__") and not hasattr(value, "__len__") and not is_function(value)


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
    if is_mapping(f):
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
    return on_array(function, states, 1e-14, truth_values=True)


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
