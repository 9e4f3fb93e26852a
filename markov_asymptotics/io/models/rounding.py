"""When the fractions in a file become floats, if the caller has not chosen an arithmetic.

People type a table's fractions for convenience, so a large table is rounded. A model checker writes
fractions only when asked for exact values, so its files are rounded only for parameters in plain numbers.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...arithmetic.inputs import InputNumber, has_symbols
from ..wording import advice

_MOST_EXACT_STATES = 100

TABLE_ROUNDED = advice(
    f"Fractions were rounded to floats, as there are over {_MOST_EXACT_STATES} states. "
    'Pass arithmetic="exact" to keep them.'
)


def rounds_table(values: Sequence[InputNumber], states: int) -> bool:
    return states > _MOST_EXACT_STATES and not has_symbols(values)


def rounds_checker_file(
    rates: np.ndarray, names: Iterable[str], parameters: Mapping[str, InputNumber]
) -> bool:
    """`names` are those that the file's formulas use, and `parameters` are the caller's values."""
    used = [parameters[name] for name in names if name in parameters]
    plain = all(isinstance(value, int | float | np.number) for value in used)
    return bool(used) and plain and not has_symbols(rates)
