"""A picture needs a few digits of many numbers, so it works in floats whatever the model's arithmetic."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from ..arithmetic.inputs import InputNumber, approximately, has_symbols, object_array
from ..arithmetic.outputs import Array
from ..averages.analysis import Analysis, Derived, analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError
from ..processes.dynamics import Dynamics
from ..processes.process import Process, dynamics_of


def floats(values: Array | Iterable[InputNumber], what: str) -> np.ndarray:
    """From a list, an array, or a SymPy or mpmath matrix."""
    if hasattr(values, "rows") and hasattr(values, "tolist"):
        values = np.array(values.tolist(), dtype=object)
    elif not isinstance(values, np.ndarray):
        values = object_array(values)
    refuse_symbols(values.ravel(), what)
    numbers = approximately(values).astype(float, copy=False)
    if not np.isfinite(numbers).all():
        raise InvalidModelError(
            f"A picture is drawn in floats, and {what} is too large for them. Rescale it."
        )
    return numbers


def number(value: InputNumber, what: str) -> float:
    return floats([value], what).item()


def refuse_symbols(values: Collection[InputNumber] | np.ndarray, what: str) -> None:
    if has_symbols(values):
        names = sorted({str(symbol) for value in values for symbol in getattr(value, "free_symbols", ())})
        raise InvalidModelError(
            f"A picture needs numbers, but {what} depends on {', '.join(names)!r:.80}. "
            "Give a number in place of each symbol."
        )


def float_dynamics(subject: Process | Derived[Analysis]) -> Dynamics:
    dynamics = dynamics_of(subject)
    if dynamics.settings.arithmetic != "float":
        refuse_symbols(list(dynamics.numbers()), "the process")
    return dynamics.in_floats()


def float_average(average: Average) -> Average:
    analysis, dynamics = analysis_of(average), float_dynamics(average)
    recipe, space = analysis.recipe, dynamics.space
    refuse_symbols(recipe.numbers, "the average")
    if not space.continuous:
        for function in recipe.functions:
            refuse_symbols(space.values(function, space.points()), "the reward")
    if dynamics is not analysis.process:
        average = Average(dynamics, recipe, analysis.title)
    refuse_symbols([average.mean], "the average")
    return average
