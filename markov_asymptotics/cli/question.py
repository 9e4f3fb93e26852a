"""From the words of a command to the average and the plan that they ask for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ..arithmetic.given import has_symbols
from ..averages.average import Average
from ..errors import InvalidModelError, MarkovError
from ..io.expressions import is_exact, parse_value
from .catalogue import find_model, whole

TARGETS = ("relative_error", "absolute_error", "run_length")
_SHARES = ("relative_error", "confidence")


@dataclass(frozen=True)
class Question:
    model: str
    texts: dict[str, str]
    parameters: dict[str, Any]
    reward: str | None
    events: tuple[str, ...]
    start: Any
    digits: int | None
    planning: dict[str, Any]  # The arguments of `Average.plan`; empty if no plan is wanted.

    @classmethod
    def read(
        cls,
        model: str,
        assignments: Iterable[str],
        reward: str | None,
        events: str | None,
        start: str | None,
        digits: int | None,
        **planning: str | None,
    ) -> Question:
        found = find_model(model)
        texts = found.match(assignments)
        parameters = found.read(texts, as_typed=digits is not None)
        as_typed = digits is not None or any(map(is_exact, parameters.values()))
        given = {
            name: read_option(name, text, as_typed) for name, text in planning.items() if text is not None
        }
        if digits is not None and has_symbols([*parameters.values(), *given.values()]):
            raise InvalidModelError("--digits needs numbers, not symbols. Leave it out for a closed form.")
        if given and sum(name in given for name in TARGETS) != 1:
            raise needs_one_target()
        state = None if start is None else whole(start, read_option("start", start, as_typed))
        names = () if events is None else tuple(name.strip() for name in events.split(","))
        return cls(found.name, texts, parameters, reward, names, state, digits, given)

    def average(self) -> Average:
        process = find_model(self.model).build(**self.parameters, digits=self.digits)
        if not self.events:
            return process.time_average(self.reward)
        if not hasattr(process, "event_names"):
            raise InvalidModelError(
                f"{self.model} moves without jumps, so it has no events. Leave out --events."
            )
        return (
            process.customer_average(self.reward, self.events)
            if self.reward
            else process.event_rate(self.events)
        )

    @property
    def subject(self) -> str:
        """The average, in words."""
        events = " or ".join(self.events)
        if events:
            return f"Average of {self.reward} at each {events}" if self.reward else f"Rate of {events}"
        return f"Time average of {self.reward or 'the state'}"

    @property
    def title(self) -> str:
        """The average and its model, in words."""
        words = [
            f"{name}={self.texts.get(name, value)}"
            for name, value in self.parameters.items()
            if value is not None
        ]
        return f"{self.subject} in {' '.join([self.model, *words])}"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def needs_one_target() -> InvalidModelError:
    return InvalidModelError(
        "A plan needs exactly one of --relative-error, --absolute-error and --run-length, "
        "as in --relative-error 5%."
    )


def read_option(name: str, text: str, as_typed: bool) -> Any:
    try:
        value = (
            _read_share(name, text.strip(), as_typed)
            if name in _SHARES
            else parse_value(text, as_typed=as_typed)
        )
        if isinstance(value, list):
            raise InvalidModelError("Give one value, not a list.")
    except MarkovError as error:
        raise type(error)(f"{flag(name)}: {error}") from None
    return value


def _read_share(name: str, text: str, as_typed: bool) -> Any:
    """A share written as `5%` or `0.05`."""
    percent = text.endswith("%")
    value = parse_value(text.removesuffix("%"), as_typed=True)
    if not isinstance(value, int | Fraction):
        return value / 100 if percent and not isinstance(value, list) else value
    share = Fraction(value, 100 if percent else 1)
    if not percent and 1 <= share < 100:
        raise InvalidModelError(
            f"{text} would mean {float(100 * share):g}%. Write {text}% or {float(share / 100):g}."
        )
    if share <= 0 or (name == "confidence" and share >= 1):
        limits = "above 0% and below 100%" if name == "confidence" else "above 0"
        raise InvalidModelError(f"Give a value {limits}, not {text[:60]}.")
    return share
