"""The values of options and parameters, from the text that was typed."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias, TypeVar

from ..arithmetic.inputs import InputNumber
from ..errors import InvalidModelError
from ..io.expressions.values import is_exact, parse_value
from .wording import flag, naming

Value: TypeAlias = "InputNumber | list[Value] | str | None"  # A law stays as it was typed.
_V = TypeVar("_V")

_SHARES = ("relative_error", "confidence")
CALL = re.compile(r"([A-Za-z]\w*)\s*\((.*)\)", re.DOTALL)
_FILE = re.compile(r".*\.[A-Za-z]{2,}\d?", re.DOTALL)


def split_assignments(assignments: Iterable[str], advice: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for assignment in assignments:
        spelled, equals, text = assignment.partition("=")
        name = spelled.strip().replace("-", "_")
        if not (name and equals):
            raise InvalidModelError(f"Expected name=value with no spaces, not {assignment[:60]!r}. {advice}")
        if name in texts:
            raise InvalidModelError(f"{name[:60]} is given twice. Give it once.")
        texts[name] = text.strip()
    return texts


def read_parameters(
    texts: Mapping[str, str], as_typed: bool, read: Callable[[str, str, bool], _V]
) -> dict[str, _V]:
    """One exact value has all the decimals read as typed. `read` takes a name, its text and `as_typed`."""
    values = {}
    for name, text in texts.items():
        with naming(name):
            values[name] = read(name, text, as_typed)
    if not as_typed and any(map(is_exact, values.values())):
        return read_parameters(texts, True, read)
    return values


def split_list(text: str) -> list[str]:
    """At the commas outside any brackets and double quotes."""
    depth, quoted, ends = 0, False, [-1]
    for position, mark in enumerate(text):
        quoted ^= mark == '"'
        depth += 0 if quoted else (mark in "([") - (mark in ")]")
        if mark == "," and not depth and not quoted:
            ends.append(position)
    return [text[start + 1 : end].strip() for start, end in pairwise([*ends, len(text)])]


def split_items(text: str, labels: Container[str] = ()) -> list[str]:
    """An option's list, in which 1,000 must not pass for 1 and 0."""
    parts = split_list(text)
    if text not in labels and any(re.fullmatch(r"0\d\d", x) and x not in labels for x in parts[1:]):
        raise InvalidModelError(f"Commas separate the items of {text[:60]!r}. Write a thousand as 1000.")
    return parts


def read_nested(text: str, read: Callable[[str], Value], depth: int = 2) -> Value:
    """One value, a list such as `[1,2]`, or a matrix such as `[[0,1],[0,0]]`."""
    text = text.strip()
    if not (depth and text.startswith("[") and text.endswith("]")):
        return read(text)
    return [read_nested(part, read, depth - 1) for part in split_list(text[1:-1])]


def is_law(text: str) -> bool:
    """Whether the text is meant for a law or a file of samples, and not for a number or a formula."""
    call = CALL.fullmatch(text)
    # exp(2) may well be meant for an exponential law, so it must not pass for the rate 7.39.
    return call[1] not in ("sqrt", "log", "ln") if call else bool(_FILE.fullmatch(text))


def whole(text: str, value: InputNumber) -> InputNumber:
    """The `int` that a count or a state such as `1e3` spells; any other value is left as it is."""
    typed = parse_value(text, as_typed=True) if isinstance(value, float) else value
    return int(typed) if isinstance(typed, int | Fraction) and typed.denominator == 1 else value


def read_option(name: str, text: str, as_typed: bool = False) -> InputNumber:
    with naming(flag(name)):
        value = _read_share(name, text.strip()) if name in _SHARES else parse_value(text, as_typed=as_typed)
        if isinstance(value, list):
            raise InvalidModelError("Give one value, not a list.")
    return value


def read_number(name: str, text: str) -> float:
    """An option that cannot be a formula."""
    try:
        return float(read_option(name, text))
    except (TypeError, OverflowError):
        raise InvalidModelError(f"{flag(name)}: Give a number, not {text[:60]!r}.") from None


def _read_share(name: str, text: str) -> InputNumber:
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
