"""From the words of a command to the passage that they ask about."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from typing import Any

from ..arguments import SetOfStates, State
from ..arithmetic.inputs import has_symbols
from ..averages.finite_horizon import read_times
from ..errors import InvalidModelError, MarkovError
from ..io.expressions.grammar import names_in
from ..io.expressions.values import parse_value
from ..processes.process import dynamics_of
from .model_request import given_options, open_source
from .sources import ModelSource, refuse_symbols
from .values import read_option, split_items
from .wording import naming

_MOST_ROWS = 30
# A comma beside = makes a state, such as x=1,y=0, unless it is inside a function.
_CONDITION = re.compile(r"""[<>≤≥≠!&|"']|\b(and|or|not)\b|^[^,]*=[^,]*$|\)\s*=|=\s*\w+\(""")


class PassageRequest:
    """Without a `start`, the `starts` are all the states."""

    def __init__(
        self,
        model: str,
        assignments: Iterable[str],
        target: str,
        start: str | None,
        reward: str | None,
        within: str | None,
        **words: Any,
    ) -> None:
        settings = given_options(words)
        self.source = source = open_source(model, assignments, settings, reducible=True)
        self.target, self.reward, self.digits = target.strip(), reward, settings.get("digits")
        process, dynamics = source.process, dynamics_of(source.process)
        self.start = process.initial if start is None else source.read_state(start)
        if self.start is None and not (dynamics.finite and len(process.states) <= _MOST_ROWS):
            raise InvalidModelError(
                f"Say where the passage begins, with --start. {source.name} has no initial state, and too "
                "many states for a table."
            )
        self.starts = list(process.states) if self.start is None else [self.start]
        texts = [] if within is None else split_items(within)
        self.times = {text: read_option("within", text, source.as_typed) for text in texts}
        read_times(dynamics, list(self.times.values()), "--within")  # Fail before the work.
        refuse_symbols(settings, self.times.values())
        self.f = None if reward is None else source.read_reward(reward)
        with naming("--target"):
            states = _read_set(source, self.target)
        self.passage = process.first_passage(states)


def _read_set(source: ModelSource, text: str) -> SetOfStates:
    """A label's name, a state, states with or without braces, or a condition."""
    process, variables = source.process, source.process.variables
    if text in process.reward_names:
        if text in process.states:
            raise _two_readings(text, f'{{"{text}"}} for the state', f'"{text}" = 1 for the label')
        return text
    if text[:1] + text[-1:] in ("{}", "[]") and text not in process.states:
        if text[0] == "[" and dynamics_of(process).space.continuous:
            raise _two_readings(text, f"{{{text[1:-1]}}} for points", "a <= x <= b for an interval")
        return {_state(source, part) for part in split_items(text[1:-1], process.states) if part}
    parts = split_items(text, process.states)
    readings = {f'{{"{text}"}} for one state': [text], f"{{{text}}} for several": parts}
    if len(variables) == len(parts) == 1:  # A model checker's numbers need not be the variable's values.
        valued = f"{variables[0]}={text}"
        readings = {f"{{{text}}} for the state's number": parts, f"{valued} for its value": [valued]}
    found: dict[frozenset[State], str] = {}
    for spelling, texts in readings.items():
        with contextlib.suppress(MarkovError):
            found[frozenset(_state(source, part) for part in texts)] = spelling
    if len(found) > 1:
        raise _two_readings(text, *found.values())
    if not found and (
        _CONDITION.search(text) or (text.isidentifier() and text not in source.reward_values())
    ):
        return source.read_reward(text)
    # Without a reading, this fails with a hint.
    return set(*found) or {_state(source, part) for part in ([text] if len(variables) > 1 else parts)}


def _state(source: ModelSource, text: str) -> State:
    """As `--start` has it, or a formula in the parameters. Any other name is a slip, and not a new symbol."""
    names, values = set(names_in(text)), source.reward_values()
    values |= {symbol.name: symbol for x in values.values() for symbol in getattr(x, "free_symbols", ())}
    if text[:1] + text[-1:] in ('""', "''"):
        text = text[1:-1]
    elif names and names <= values.keys() and text not in source.process.states and "," not in text:
        if has_symbols([value := parse_value(text, as_typed=source.as_typed, values=values)]):
            return value
        text = str(value)
    state = source.read_state(text, "target")
    if has_symbols(state if isinstance(state, tuple) else [state]):
        raise InvalidModelError(f"There is no state or parameter {text[:60]!r}.")
    dynamics_of(source.process).space.locate(state)
    return state


def _two_readings(text: str, *spellings: str) -> InvalidModelError:
    return InvalidModelError(f"{text[:60]!r} has two readings. Write {', or '.join(spellings)}.")
