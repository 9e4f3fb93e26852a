"""Pieces that the readers' messages share."""

from __future__ import annotations

import re

from ..errors import Message, Option

_OPTION = re.compile(r"""([a-z_]+=(?:"[^"]*"|True|False)?)""")


def advice(text: str) -> Message:
    """Our own words, with each `name=`, `name="value"` or `name=True` in them as an `Option`.

    Add what comes from the user or the file with `+`, so that it is never taken for an option.

    >>> advice('Pass kind="ctmc" for rates.').parts[1]
    Option(name='kind', value='ctmc', text='kind="ctmc"')
    """
    pieces: list[str | Option] = []
    for piece in _OPTION.split(text):
        if _OPTION.fullmatch(piece):
            name, _, spelled = piece.partition("=")
            value = {"": None, "True": True, "False": False}.get(spelled, spelled.strip('"'))
            pieces.append(Option(name, value, piece))
        else:
            pieces.append(piece)
    return Message(*pieces)


def and_more(count: int) -> str:
    """What follows the first of `count` things."""
    return f" and {count - 1:,} more" if count > 1 else ""
