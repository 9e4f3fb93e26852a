"""The library's messages, with the options that they name spelled as the running command's flags."""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Iterator

import click

from ..errors import InvalidModelError, MarkovError, Message, Option, Phrase


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def find_option(name: str) -> click.Parameter | None:
    """The running command's option for a keyword, if it has one."""
    context = click.get_current_context(silent=True)
    options = context.command.params if context else []
    return next((option for option in options if flag(name) in option.opts), None)


def in_command_words(message: str | Exception) -> str:
    return "".join(map(_spell, Message(message).parts))


def _spell(part: str | Option) -> str:
    if isinstance(part, Phrase):
        return part.for_commands
    if isinstance(part, str) or (option := find_option(part.name)) is None:
        return str(part)
    if part.value is None or part.value is True:
        return flag(part.name)
    if part.value is False and option.secondary_opts:
        return option.secondary_opts[0]
    return f"{flag(part.name)} {'...' if part.value is ... else shlex.quote(str(part.value))}"


@contextlib.contextmanager
def naming(subject: str) -> Iterator[None]:
    """Start any error with the parameter or flag that is being read."""
    try:
        yield
    except MarkovError as error:
        if str(error).startswith(f"{subject}: "):
            raise
        raise type(error)(Message(f"{subject}: ", error)) from None


def not_a_parameter(name: str) -> InvalidModelError:
    return InvalidModelError(f"{name} is an option, not a parameter: write {flag(name)} VALUE.")
