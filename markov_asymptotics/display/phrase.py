"""Words of a message that differ between Python and the command line."""

from __future__ import annotations


class Phrase(str):
    """A part of a `Message` that a command prints as `for_commands`. A keyword is an `Option` instead."""

    for_commands: str

    def __new__(cls, text: str, for_commands: str = "") -> Phrase:
        phrase = super().__new__(cls, text)
        phrase.for_commands = for_commands
        return phrase
