"""A model file as the source of a command's process."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

from ..arguments import Reward, State
from ..display.text import format_count
from ..errors import InvalidModelError, MarkovError, listing
from ..io.expressions.values import is_exact, parse_value
from ..io.models.files import read_model, value_parser
from ..io.models.formats import format_of
from ..processes.chains.dynamics import FileAnnotations
from ..processes.process import dynamics_of
from ..processes.states import NumberedStates
from .sources import ModelSource, wants_every_digit
from .values import Value, read_parameters, split_assignments, whole
from .wording import find_option, in_command_words, not_a_parameter

# Model checkers put these labels on every model.
_STOCK_LABELS = ("init", "deadlock")
_MOST_LISTED = 40


class ModelFile(ModelSource):
    def __init__(self, path: str, assignments: Iterable[str], settings: dict[str, Any]) -> None:
        self.name = path
        self.texts = split_assignments(assignments, "Give one file, and quote a name that has spaces.")
        try:
            parse = value_parser(format_of(path))
            values = read_parameters(
                self.texts, wants_every_digit(settings), lambda _, x, typed: parse(x, as_typed=typed)
            )
            self.process = chain = read_model(path, parameters=values, **settings)
        except MarkovError as error:
            # A file may well have a parameter that is named like an option, so this comes second.
            for name in self.texts:
                if find_option(name) and (repr(name) in str(error) or str(error).startswith(f"{name}:")):
                    raise not_a_parameter(name) from None
            raise
        self.parameters = values
        self.as_typed = dynamics_of(chain).settings.arithmetic != "float"
        self.wants_fractions = wants_every_digit(settings) or any(map(is_exact, self.parameters.values()))
        self.notes = tuple(chain.notes)
        self.usual_start = next(iter(chain.states)) if chain.initial is None else chain.initial
        self._size = dynamics_of(chain).space.size

    def given_values(self) -> Iterable[Value]:
        return dynamics_of(self.process).numbers()

    def summary(self) -> list[str]:
        time = "Discrete" if dynamics_of(self.process).discrete else "Continuous"
        size = "on a lattice" if self._size is None else f"with {format_count(self._size, 'state')}"
        return [f"{time}-time chain {size}", in_command_words(self.process.reading)]

    def file(self) -> dict[str, object]:
        chain = self.process
        return {
            "kind": "dtmc" if dynamics_of(chain).discrete else "ctmc",
            "states": self._size,
            "variables": chain.variables,
            "reward_names": chain.reward_names,
            "event_names": chain.event_names,
            "reading": in_command_words(chain.reading),
            "notes": list(map(in_command_words, self.notes)),
        }

    def default_reward(self) -> str | None:
        """The file's only variable or its only named reward, or else the chain's own default."""
        chain = self.process
        names = [name for name in chain.reward_names if name not in _STOCK_LABELS]
        if len(names) == 1 and (not chain.variables or self._has_numbers()):
            return names[0]
        if len(chain.variables) == 1:
            return chain.variables[0]
        if not dynamics_of(chain).space.why_no_default_reward():
            return None
        raise InvalidModelError(f"Say what to average in {self.name}, with --reward: {self._choices()}")

    def _has_numbers(self) -> bool:
        if self._size is None:
            return False
        labels = self.process.states.labels
        return isinstance(labels, range) or all(isinstance(label, numbers.Number) for label in labels)

    def _choices(self) -> str:
        chain, choices = self.process, []
        if chain.reward_names not in ((), chain.variables):
            choices.append(f"a name ({listing(chain.reward_names, _MOST_LISTED)})")
        if chain.variables:
            choices.append(f"a formula in the variables {listing(chain.variables, _MOST_LISTED)}")
        elif self._has_numbers():
            choices.append("a formula in the state's number n")
        else:
            choices.append(f"a state ({listing(chain.states)}) for its share of the time")
        events = (
            f" Or count --events: {listing(chain.event_names, _MOST_LISTED)}." if chain.event_names else ""
        )
        return f"{', or '.join(choices)}.{events}"

    def read_reward(self, text: str) -> Reward:
        if text not in self.process.reward_names and text in self.process.states:
            return {text}
        return super().read_reward(text)

    def reward_values(self) -> dict[str, Value]:
        unset = {s.name: s for rate in self.given_values() for s in getattr(rate, "free_symbols", ())}
        chain = self.process
        annotations = dynamics_of(chain).annotations
        defined = annotations.constants if isinstance(annotations, FileAnnotations) else {}
        # A constant must not hide a reward of the same name.
        constants = {name: value for name, value in defined.items() if name not in chain.reward_names}
        return {**constants, **unset, **self.parameters}

    def read_state(self, text: str, option: str = "start") -> State:
        chain = self.process
        spellings = list(self._spellings(text))
        for state in spellings:
            if state in chain.states:
                return self._label(state)
        if text.strip() == "init" and chain.initial is not None:
            return chain.initial
        if chain.variables:
            values = tuple(self._label(self.usual_start))
            example = self.spell_state(values).strip("()").replace(" ", "")
            raise InvalidModelError(
                f"There is no state {text[:80]!r}. Give the values of {', '.join(chain.variables)}, as in "
                f"--{option} {example}."
            )
        return chain.states.index(spellings[2] if self._has_numbers() else text)  # Fails, with a hint.

    def _label(self, state: State) -> Any:
        point = dynamics_of(self.process).space.locate(state)
        return point if self._size is None else self.process.states[point]

    def _spellings(self, text: str) -> Iterator[State]:
        """The labels that a text may stand for: itself, a number, or a tuple such as `1,0` or `x=1,y=0`."""
        yield text
        yield text.strip()
        yield _atom(text)
        parts = text.strip().removeprefix("(").removesuffix(")").removesuffix(",").split(",")
        named = {name.strip(): value for name, _, value in (part.partition("=") for part in parts)}
        is_named = len(named) == len(parts) and named.keys() == set(self.process.variables)
        if is_named:
            parts = [named[name] for name in self.process.variables]
        yield tuple(map(_atom, parts))
        if len(parts) == 1 and not (is_named and isinstance(self.process.states, NumberedStates)):
            yield _atom(parts[0])

    def spell_state(self, state: State) -> str:
        if not isinstance(state, tuple):
            return str(state)
        return f"({', '.join(str(x).lower() if isinstance(x, bool) else str(x) for x in state)})"


def _atom(text: str) -> State:
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.lstrip("+-.")[:1].isdigit():
        with contextlib.suppress(MarkovError):
            return whole(text, parse_value(text))
    return text
