"""From the words of a command to the average and the plan that they ask for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..arguments import Reward, State
from ..averages.average import Average
from ..errors import InvalidModelError
from ..processes.process import dynamics_of
from ..runtime.global_state import cached_property
from .catalogue import find_model
from .sources import ModelSource, NamedModel, refuse_symbols
from .values import read_number, read_option
from .wording import not_a_parameter

TARGETS = ("relative_error", "absolute_error", "run_length")
_PLANNING = (*TARGETS, "confidence", "replications")


@dataclass(frozen=True)
class ModelRequest:
    source: ModelSource
    reward: str | None
    events: tuple[str, ...]
    start: State
    digits: int | None
    planning: dict[str, Any]  # The arguments of `Average.plan`; empty if no plan is wanted.
    # Whether `reward` counts customers, who come at `events`, and their stays are averaged.
    wait: bool = False

    @classmethod
    def read(
        cls,
        model: str,
        assignments: Iterable[str],
        reward: str | None,
        events: str | None,
        start: str | None,
        wait: bool = False,
        **words: Any,
    ) -> ModelRequest:
        settings = given_options(words)
        planning = {name: settings.pop(name) for name in _PLANNING if name in settings}
        if planning and sum(name in planning for name in TARGETS) != 1:
            raise needs_one_target()
        for name, text in planning.items():
            read_option(name, text)  # A slip should not cost the reading of a large file.
        source = open_source(model, assignments, settings)
        given = {name: read_option(name, text, source.as_typed) for name, text in planning.items()}
        refuse_symbols(settings, given.values())
        names = () if events is None else tuple(name.strip() for name in events.split(","))
        if wait:
            arrivals = "admission" if "admission" in source.process.event_names else "arrival"
            if reward is None and source.process.variables and "waiting" not in source.process.reward_names:
                raise InvalidModelError("Say whose time --wait is to measure, as in --reward customers.")
            reward, names = reward or "waiting", names or (arrivals,)
        elif reward is None and not names:
            reward = source.default_reward()
        state = None if start is None else source.read_state(start)
        return cls(source, reward, names, state, settings.get("digits"), given, wait)

    @cached_property
    def f(self) -> Reward:
        """The reward, as the process takes it."""
        return None if self.reward is None else self.source.read_reward(self.reward)

    @cached_property
    def average(self) -> Average:
        process = self.source.process
        if self.wait:
            # The workload knows these counts, though they are no rewards.
            by_name = self.reward in ("waiting", "customers") and not process.variables
            return process.little(self.reward if by_name else self.f, self.events).wait
        if not self.events:
            return process.time_average(self.f)
        if dynamics_of(process).events is None:
            raise InvalidModelError(
                f"{self.source.name} moves without jumps, so it has no events. Leave out --events."
            )
        if self.reward is None:
            return process.event_rate(self.events)
        return process.customer_average(self.f, self.events)

    @property
    def subject(self) -> str:
        """The average, in words."""
        events = " or ".join(self.events)
        if self.wait:
            time = {"waiting": "wait", "customers": "stay"}.get(str(self.reward), f"stay in {self.reward}")
            return f"Mean {time} per {events}"
        if events:
            return f"Average of {self.reward} at each {events}" if self.reward else f"Rate of {events}"
        if isinstance(self.f, set):
            return f"Share of time in state {self.reward}"
        return f"Time average of {self.reward or 'the state'}"

    @property
    def heading(self) -> list[str]:
        """The average and its model, in words."""
        word = "of" if not self.events and isinstance(self.f, set) else "in"
        return [f"{self.subject} {word} {self.source.title}", *self.source.summary()]


def given_options(words: dict[str, Any]) -> dict[str, Any]:
    settings = {name: word for name, word in words.items() if word is not None and word is not False}
    if "tolerance" in settings:
        settings["tolerance"] = read_number("tolerance", settings["tolerance"])
    return settings


def open_source(
    model: str, assignments: Iterable[str], settings: dict[str, Any], **for_file: bool
) -> ModelSource:
    found = find_model(model)
    if found is not None:
        return NamedModel(found, assignments, settings)
    from .model_file import ModelFile

    return ModelFile(model, assignments, settings | for_file)


def needs_one_target(assignments: Iterable[str] = ()) -> InvalidModelError:
    for name in (word.partition("=")[0].replace("-", "_") for word in assignments):
        if name in TARGETS:
            return not_a_parameter(name)
    return InvalidModelError(
        "A plan needs exactly one of --relative-error, --absolute-error and --run-length, "
        "as in --relative-error 5%."
    )
