"""The forms that a report takes: a short table, JSON and LaTeX."""

from __future__ import annotations

import json
import math
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ..arithmetic.inputs import is_mpf, is_sympy
from ..display.text import format_scalar, latex_scalar, latex_text, printable

_WIDTH = 100
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"

Rows = Sequence[tuple[str, str]]


def page(heading: Iterable[str], *blocks: Iterable[str]) -> str:
    """Blocks of lines with a blank line between them, and no control character."""
    return "\n\n".join(text for lines in (heading, *blocks) if (text := "\n".join(map(printable, lines))))


def aligned(*tables: Rows) -> list[list[str]]:
    """Tables of a label and a text, with one width for all the labels."""
    width = max(len(printable(label)) for rows in tables for label, _ in rows)
    return [[f"  {printable(label):{width}}  {text}" for label, text in rows] for rows in tables]


def wrapped(remarks: Iterable[str]) -> list[str]:
    """Options and paths stay whole, so that they can be copied."""
    wrapper = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False, break_long_words=False)
    return [line for remark in remarks for line in wrapper.wrap(printable(remark))]


def format_length(value: Any) -> str:
    return f"{round(float(value)):,}" if 1_000 <= value < 1e12 else format_scalar(value)


def format_share(value: Any) -> str:
    return f"{100 * float(value):.14g}%"


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps(encode(document), indent=2, allow_nan=False)


def encode(value: Any, digits: int | None = None) -> Any:
    """A value for JSON: a number if a float holds it, and otherwise a string."""
    if isinstance(value, Mapping):
        return {name: encode(item, digits) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, digits) for item in value]
    if (
        is_mpf(value)
        and not digits
        and (value == 0 or sys.float_info.min <= abs(value) <= sys.float_info.max)
    ):
        return float(value)
    if is_mpf(value) or is_sympy(value) or isinstance(value, Fraction):
        return format_scalar(value, digits or 15)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int):
        return value if abs(value) <= sys.float_info.max else str(value)
    return value if value is None else str(value)


def latex_page(heading: Iterable[str], rows: Rows, conditions: Sequence[Any], remarks: Iterable[str]) -> str:
    """An `align*` of amsmath, from labels and their right-hand sides. The words around it are comments."""
    equations = [f"  {latex_words(label)} &{side}" for label, side in rows]
    lines = [*(f"% {printable(line)}" for line in heading), r"\begin{align*}"]
    lines += [" \\\\\n".join(equations), r"\end{align*}"]
    if conditions:
        lines.append(f"where {' and '.join(f'${latex_value(c)}$' for c in conditions)}.")
    return "\n".join([*lines, *(f"% {line}" for line in wrapped(remarks))])


def latex_value(value: Any, digits: int = 6) -> str:
    if isinstance(value, float) and math.isinf(value):
        return "-" * (value < 0) + r"\infty"
    if isinstance(value, Fraction) and value.denominator != 1:
        return "-" * (value < 0) + rf"\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
    return _spell_greek(latex_scalar(value, digits), "{%s}")


def latex_words(text: str) -> str:
    return _spell_greek(latex_text(text), r"\ensuremath{%s}")


def _spell_greek(text: str, form: str) -> str:
    """pdfLaTeX reads no Greek letters."""

    def command(letter: str) -> str:
        name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        return form % ("\\" + (name.capitalize() if letter.isupper() else name))

    return "".join(command(letter) if letter in _GREEK else letter for letter in text)
