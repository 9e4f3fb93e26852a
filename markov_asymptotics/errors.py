"""The errors that this package raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple


class Option(NamedTuple):
    """A keyword argument that a message names. The command line spells it as its flag, if it has one.

    A `value` of `...` stands for any value. `text` is the wording for Python, if that is not `name=value`.
    """

    name: str
    value: object = None
    text: str | None = None

    @classmethod
    def bare(cls, name: str) -> Option:
        """One that Python's wording names without `=`."""
        return cls(name, text=name)

    def __str__(self) -> str:
        value = "" if self.value is None else "..." if self.value is ... else repr(self.value)
        return self.text or f"{self.name}={value}"


class Phrase(str):
    """A part of a `Message` that a command prints as `for_commands`. A keyword is an `Option` instead."""

    for_commands: str

    def __new__(cls, text: str, for_commands: str = "") -> Phrase:
        phrase = super().__new__(cls, text)
        phrase.for_commands = for_commands
        return phrase


class Message(str):
    """The text of an error, a warning or a note, which keeps the options that it names as data.

    Join it to more text with `Message` or `+`. An f-string would keep the text alone.

    >>> message = Message("Pass ", Option("digits", 30), ".")
    >>> str(message), message.parts[1].name
    ('Pass digits=30.', 'digits')
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *pieces: str | Option | Exception) -> Message:
        parts: list[str | Option] = []
        for piece in pieces:
            if isinstance(piece, Exception):
                piece = piece.args[0] if piece.args and isinstance(piece.args[0], Message) else str(piece)
            parts += piece.parts if isinstance(piece, Message) else [piece]
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(parts)
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)


class MarkovError(ValueError):
    """The base of every error below."""


class InvalidModelError(MarkovError):
    """The input does not describe a process, a reward or a question."""


class ReducibleChainError(MarkovError):
    """The chain has several closed classes, so its long-run average depends on the start."""


class UnstableModelError(MarkovError):
    """The process has no stationary law, or the quantity asked for is infinite."""


class NoClosedFormError(MarkovError):
    """No exact answer was found; numbers may still work."""


class AccuracyError(MarkovError):
    """The tolerance was not reached. `value` is the best found, `error_estimate` its relative error."""

    def __init__(self, message: str, value: Any = None, error_estimate: float = float("inf")) -> None:
        super().__init__(message)
        self.value = value
        self.error_estimate = error_estimate


class LimitError(MarkovError):
    """The work would pass a limit on size or time."""


class InputFileError(MarkovError):
    """A file cannot be read as a model or a log."""


class AccuracyWarning(RuntimeWarning):
    """Rounding has spoilt, or may have spoilt, the value that a classical formula gave in floats."""


def nearest_hint(wrong: object, known: Iterable[object]) -> str:
    """A sentence that suggests the known name nearest to a wrong one, or else lists a few."""
    spelled = {str(name): name for name in islice(known, 20_000)}
    folded = {text.casefold(): name for text, name in spelled.items()}
    close = difflib.get_close_matches(str(wrong).casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listing(spelled.values())}." if spelled else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, quoted, for a message."""
    first = [repr(item) for item in islice(items, most + 1)]
    return ", ".join(first[:most] + ["..."] * (len(first) > most))


def not_events(given: object) -> InvalidModelError:
    return InvalidModelError(
        "Give events as a name, a list of names, a list of (source, target) pairs, or a test of "
        f"(source, target), not {given!r:.80}."
    )
