"""How the commands write values: lengths, shares and JSON."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from fractions import Fraction

from ..arithmetic.inputs import is_mpf, is_sympy
from ..arithmetic.outputs import Scalar
from ..display.text import format_scalar

_LEAST, _MOST = sys.float_info.min, sys.float_info.max


def format_length(value: Scalar) -> str:
    return f"{round(float(value)):,}" if 1_000 <= value < 1e12 else format_scalar(value)


def format_share(value: Scalar) -> str:
    return f"{100 * float(value):.14g}%"


def to_json(document: Mapping[str, object], digits: int | None = None) -> str:
    return json.dumps(encode(document, digits), indent=2, allow_nan=False)


def encode(value: object, digits: int | None = None) -> object:
    """A value for JSON: a number if a float holds it, and otherwise a string."""
    if isinstance(value, Mapping):
        return {name: encode(item, digits) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, digits) for item in value]
    if is_mpf(value) and not digits and (value == 0 or _LEAST <= abs(value) <= _MOST):
        return float(value)
    if is_mpf(value) or is_sympy(value) or isinstance(value, Fraction):
        return format_scalar(value, digits or 15)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int):
        return value if abs(value) <= _MOST else str(value)
    return value if value is None else str(value)
