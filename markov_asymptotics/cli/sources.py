"""Where a command's process comes from, and how its states and rewards are spelled there."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ..arguments import Reward, State
from ..arithmetic.inputs import has_symbols
from ..errors import InvalidModelError
from ..io.expressions.values import is_exact
from ..processes.process import Process, dynamics_of
from .catalogue import SETTINGS, Model
from .values import Value, read_option, whole
from .wording import flag, in_command_words


class ModelSource:
    """A process whose states are numbers."""

    name: str
    process: Process
    texts: dict[str, str]  # The parameters that were given, as they were typed.
    parameters: Mapping[str, Value]
    as_typed: bool  # Whether a decimal stands for the fraction that it spells.
    wants_fractions = True  # False where only a file's spelling has made the answers exact.
    notes: tuple[str, ...] = ()
    usual_start: State = 0

    @property
    def title(self) -> str:
        given = {name: value for name, value in self.parameters.items() if value is not None}
        return " ".join([self.name, *(f"{name}={self.texts.get(name, x)}" for name, x in given.items())])

    def given_values(self) -> Iterable[Value]:
        """The numbers and formulas that the process was made from."""
        return (
            x for value in self.parameters.values() for x in (value if isinstance(value, list) else [value])
        )

    def summary(self) -> list[str]:
        """What the title leaves unsaid."""
        return []

    def file(self) -> dict[str, object] | None:
        """For JSON, what was found in the file."""
        return None

    def json_keys(self) -> dict[str, object]:
        return {"model": self.name, "file": self.file(), "parameters": self.parameters}

    @property
    def caveats(self) -> tuple[str, ...]:
        return dynamics_of(self.process).annotations.caveats

    def remarks(self) -> list[str]:
        return [f"Note: {in_command_words(note)}" for note in (*self.notes, *self.caveats)]

    def default_reward(self) -> str | None:
        """None is the state itself."""
        return dynamics_of(self.process).annotations.default_reward

    def read_reward(self, text: str) -> Reward:
        if text in self.process.reward_names:
            return text
        from ..io.expressions.rewards import read_reward, vocabulary_of

        return read_reward(text, vocabulary_of(self.process), self.reward_values())

    def reward_values(self) -> dict[str, Value]:
        """The names other than the state's that a formula may use."""
        return {name: x for name, x in self.parameters.items() if not isinstance(x, list | str | None)}

    def read_state(self, text: str, option: str = "start") -> State:
        """A number, or where the process has variables their values, such as `3,0`."""
        parts = (
            text.strip().removeprefix("(").removesuffix(")").split(",") if self.process.variables else [text]
        )
        values = tuple(whole(part, read_option(option, part, self.as_typed)) for part in parts)
        return values if len(values) > 1 else values[0]

    def spell_state(self, state: State) -> str:
        return str(tuple(state) if isinstance(state, tuple) else state)


class NamedModel(ModelSource):
    def __init__(self, model: Model, assignments: Iterable[str], settings: dict[str, Any]) -> None:
        if others := [flag(name) for name in settings if name not in SETTINGS]:
            raise InvalidModelError(
                f"{others[0]} is for files, and {model.name} is a named model. Leave it out."
            )
        self.name, self.texts = model.name, model.match(assignments)
        self.parameters = model.read(self.texts, wants_every_digit(settings))
        self.as_typed = wants_every_digit(settings) or any(map(is_exact, self.parameters.values()))
        refuse_symbols(settings, self.parameters.values())
        self.process = model.build(**self.parameters, **settings)


def refuse_symbols(settings: Mapping[str, object], values: Iterable[Value]) -> None:
    if "digits" in settings and has_symbols(values):
        raise InvalidModelError("--digits needs numbers, not symbols. Leave it out for a closed form.")


def wants_every_digit(settings: Mapping[str, object]) -> bool:
    return "digits" in settings or settings.get("arithmetic") in ("mp", "exact")
