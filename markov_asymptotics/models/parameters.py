"""The numbers that a named model takes."""

from __future__ import annotations

from typing import Any

from ..arithmetic.inputs import InputNumber, exactly, object_array, read_number, sign
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError


def read_parameters(values: dict[str, Any], *options: Any) -> tuple[list[InputNumber], dict[str, Any]]:
    """The values, in a type whose sums and products keep the digits asked for, and the process's keywords.

    `options` are `arithmetic`, `digits` and `tolerance`.
    """
    given = object_array(read_number(value, name) for name, value in values.items())
    settings = Settings.choose([given], *options)
    if settings.arithmetic == "float":
        return settings.rates(given).tolist(), settings.keywords()
    return [exactly(value) for value in given], settings.keywords()


def check_not_negative(**values: InputNumber) -> None:
    for name, value in values.items():
        if sign(value) == -1:
            raise InvalidModelError(f"{name} is negative: {value}. A rate must be zero or more.")
