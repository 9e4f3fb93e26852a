"""The numbers that a named model takes."""

from __future__ import annotations

from collections.abc import Mapping

from ..arithmetic.inputs import InputNumber, exactly, object_array, read_number, sign
from ..arithmetic.settings import ArithmeticName, Options, Settings
from ..errors import InvalidModelError


def read_parameters(
    values: Mapping[str, InputNumber],
    arithmetic: ArithmeticName | None,
    digits: int | None,
    tolerance: float | None,
) -> tuple[list[InputNumber], Options]:
    """The values, in a type whose sums and products keep the digits asked for, and the process's keywords."""
    given = object_array(read_number(value, name) for name, value in values.items())
    settings = Settings.choose([given], arithmetic, digits, tolerance)
    if settings.arithmetic == "float":
        return settings.rates(given).tolist(), settings.keywords()
    return [exactly(value) for value in given], settings.keywords()


def check_not_negative(**values: InputNumber) -> None:
    for name, value in values.items():
        if sign(value) == -1:
            raise InvalidModelError(f"{name} is negative: {value}. A rate must be zero or more.")
