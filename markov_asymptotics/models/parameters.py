"""The numbers that a named model takes."""

from __future__ import annotations

from collections.abc import Mapping

from ..arithmetic.inputs import InputNumber, exactly, object_array, read_number, sign
from ..arithmetic.settings import ArithmeticName, Options, Settings
from ..errors import InvalidModelError

# A load in floats that is this close to 1 may be 1 but for rounding.
_ROUNDING = 1e-13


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


def check_room(capacity: InputNumber | None, servers: int) -> None:
    if capacity is not None and sign(capacity - servers) == -1:
        noun = "server" if servers == 1 else "servers"
        raise InvalidModelError(
            f"A capacity of {capacity} is less than the {servers} {noun}. "
            "It counts the customers in service too."
        )


def is_overloaded(arrival: InputNumber, service: InputNumber) -> bool:
    """False if that depends on the values of symbols."""
    excess = arrival - service
    return excess >= -_ROUNDING * service if isinstance(excess, float) else sign(excess) in (0, 1)
