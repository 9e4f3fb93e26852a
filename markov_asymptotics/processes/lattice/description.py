"""From the user's variables and moves to checked ones."""

from __future__ import annotations

import keyword
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...arguments import Rate, State
from ...arithmetic.inputs import InputNumber, has_symbols, is_function, read_count, read_number, sign
from ...errors import InvalidModelError, nearest_hint
from ...functions.moves import LatticeMove, LatticeMoves
from ..chains.transitions import event_names

Variables = Mapping[str, int | None] | Sequence[str]
Change = Mapping[str, int] | Callable[..., object]
GivenMove = tuple[Change, Rate] | tuple[Change, Rate, str | Sequence[str] | None]

_LARGEST = 2**40  # Of a step or a start. Floats then hold every state that a run can reach.
_FORM = "(change, rate) or (change, rate, event)"


def read_moves(
    variables: Variables, moves: Iterable[GivenMove], start: State | None, discrete: bool
) -> LatticeMoves:
    if not isinstance(discrete, bool | np.bool_):
        raise InvalidModelError(f"discrete must be True or False, not {discrete!r:.80}.")
    capacities = _capacities(variables)
    names = tuple(capacities)
    if isinstance(moves, str | Mapping) or not isinstance(moves, Iterable) or not (moves := list(moves)):
        raise InvalidModelError(f"Give the moves as a list, each {_FORM}, not {moves!r:.80}.")
    noun = "probability" if discrete else "rate"
    checked = tuple(_move(number, move, names, noun) for number, move in enumerate(moves))
    return LatticeMoves(names, tuple(capacities.values()), checked, _start(start, capacities), bool(discrete))


def _capacities(variables: Variables) -> dict[str, int | None]:
    if isinstance(variables, list | tuple) and all(isinstance(name, str) for name in variables):
        if len(set(variables)) < len(variables):
            raise InvalidModelError(
                f"A variable is listed twice in {variables!r:.80}. Give each its own name."
            )
        variables = dict.fromkeys(variables)
    if not isinstance(variables, Mapping) or not variables:
        raise InvalidModelError(
            'Give the variables as a mapping from names to capacities, such as {"queue": None, "busy": 1}, '
            f"not {variables!r:.80}."
        )
    for name, capacity in variables.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
            raise InvalidModelError(
                f"A variable cannot be called {name!r:.80}, as it is read with state.name. Use letters, "
                "digits and underscores, beginning with a letter, and none of Python's keywords."
            )
        if has_symbols([capacity]):
            raise InvalidModelError(
                f"The capacity of {name!r} is {capacity}. Give a number, or for one variable use BirthDeath, "
                "which takes a symbolic capacity."
            )
    return {
        name: None
        if top is None or top == math.inf
        else read_count(top, f"the capacity of {name!r}", least=0)
        for name, top in variables.items()
    }


def _move(number: int, move: GivenMove, variables: tuple[str, ...], noun: str) -> LatticeMove:
    if not isinstance(move, tuple | list) or len(move) not in (2, 3):
        raise InvalidModelError(f"Move {number} is {move!r:.80}. Give {_FORM}.")
    change, rate, *event = move
    names = event_names(event[0] if event else None)
    if isinstance(change, Mapping):
        what = f"the move {names[-1]!r}" if names else f"the move {dict(change)!r:.80}"
        steps = _by_variable(change, variables, f"Move {number}", "step")
    elif callable(change):
        what = f"the move {names[-1]!r}" if names else f"move {number}"
    else:
        raise InvalidModelError(
            f"The change of move {number} is {change!r:.80}. Give a mapping of steps, such as "
            f"{{{variables[0]!r}: 1}}, or a function from the state to the new state."
        )
    if not is_function(rate):
        rate = read_number(rate, f"the {noun} of {what}")
        if sign(rate) == -1:
            raise InvalidModelError(f"The {noun} of {what} is negative: {rate}. It must be zero or more.")
    return LatticeMove(steps if isinstance(change, Mapping) else change, rate, names, what)


def _by_variable(
    given: Mapping[str, InputNumber], variables: tuple[str, ...], who: str, noun: str
) -> tuple[int, ...]:
    """Whole numbers, with 0 for a variable that is left out."""
    values = dict.fromkeys(variables, 0)
    for name, value in given.items():
        if name not in variables:
            hint = nearest_hint(name, variables)
            raise InvalidModelError(f"{who} names {name!r:.80}, and there is no such variable. {hint}")
        if not (isinstance(value, numbers.Real) and abs(float(value)) <= _LARGEST and value % 1 == 0):
            raise InvalidModelError(
                f"{who} gives {name!r} the {noun} {value!r:.80}. "
                f"It must be a whole number, of {_LARGEST:.0e} at most."
            )
        values[name] = int(float(value))
    return tuple(values.values())


def _start(start: State | None, capacities: Mapping[str, int | None]) -> tuple[int, ...]:
    variables = tuple(capacities)
    given: Any = {} if start is None else start
    if not isinstance(given, Mapping):
        values = list(given) if isinstance(given, tuple | list | np.ndarray) else [given]
        if len(values) != len(variables):
            raise InvalidModelError(
                f"The start is {start!r:.80}. Give a value for each of the {len(variables)} variables, "
                "or a mapping from their names to values."
            )
        given = dict(zip(variables, values, strict=True))
    point = _by_variable(given, variables, "The start", "value")
    for (name, top), value in zip(capacities.items(), point, strict=True):
        if value < 0 or (top is not None and value > top):
            allowed = "0 or more" if top is None else f"from 0 to {top}"
            raise InvalidModelError(f"The start gives {name!r} the value {value}. It must be {allowed}.")
    return point
