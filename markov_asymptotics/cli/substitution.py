"""A fallback for the messages that do not yet carry their options as data."""

from __future__ import annotations

import re
import shlex

import click

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
# Quoted text is the user's own, and a call is Python. Both are matched only to be left alone.
_KEYWORD = re.compile(
    rf"(?<!\w){_QUOTED}(?!\w)|\b\w+\([^()]*\)"
    rf"|`?(?<![\w/\\.-])(?P<name>[a-z_]+)"
    rf"(?:=(?!=)(?P<value>{_QUOTED}|\.\.\.|-?[\w.]*\w)?|(?<=_error)|(?<=run_length))`?"
)
_BARE_NAME = re.compile(r"`(arithmetic|digits)`|^(tolerance|warmup)(?= must| is| counts)")
_SWITCHES = {("day_first", "False"): "--month-first"}
_PHRASES = {
    "raise the budget": "raise --budget",
    "or use CTMC for rates": "or give --kind ctmc for rates",
    ": use CTMC": ": give --kind ctmc",
    ": use DTMC": ": give --kind dtmc",
    "Use mean_wait, or a": "Use a",
    "The pilot": "The log",
    "Say what each jump pays with event_rate(events, reward=...), or export": "Export",
    "Give the events as (source, target) pairs, or export": "Export",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def is_option(name: str) -> bool:
    """Whether the running command has this option."""
    context = click.get_current_context(silent=True)
    return context is not None and any(flag(name) in option.opts for option in context.command.params)


def substituted(message: str) -> str:
    if message.startswith("Lengths count"):
        return ""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(_as_option, _BARE_NAME.sub(lambda match: f"{match[1] or match[2]}=", message))


def _as_option(match: re.Match[str]) -> str:
    name, value = match["name"], match["value"]
    if name is None or not is_option(name):
        return match[0]
    if (name, value) in _SWITCHES:
        return _SWITCHES[name, value]
    if value in (None, "True"):
        return flag(name)
    return f"{flag(name)} {shlex.quote(value[1:-1]) if re.fullmatch(_QUOTED, value) else value}"
