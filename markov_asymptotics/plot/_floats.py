"""A picture needs a few digits of many numbers, so it works in floats whatever the model's arithmetic."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arithmetic.inputs import approximately, has_symbols, object_array
from ..averages.average import Average
from ..errors import InvalidModelError
from ..processes.birth_death import BirthDeath
from ..processes.countable import FOR_STARTS, CountableProcess
from ..processes.diffusion import Diffusion
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.diffusion.engine import DiffusionEngine

_SAMPLED_STATES = 64


def floats(values: Any, what: str) -> np.ndarray:
    """From a list, an array, or a SymPy or mpmath matrix."""
    if not isinstance(values, np.ndarray):
        values = np.array(values.tolist(), dtype=object) if hasattr(values, "rows") else object_array(values)
    refuse_symbols(values.ravel(), what)
    numbers = approximately(values).astype(float, copy=False)
    if not np.isfinite(numbers).all():
        raise InvalidModelError(
            f"A picture is drawn in floats, and {what} is too large for them. Rescale it."
        )
    return numbers


def number(value: Any, what: str) -> float:
    return floats([value], what).item()


def refuse_symbols(values: Any, what: str) -> None:
    if has_symbols(values):
        names = sorted({str(symbol) for value in values for symbol in getattr(value, "free_symbols", ())})
        raise InvalidModelError(
            f"A picture needs numbers, but {what} depends on {', '.join(names)!r:.80}. "
            "Give a number in place of each symbol."
        )


def float_process(process: Any) -> Any:
    """A copy that answers in floats. The workload has only closed forms, and stays as it is."""
    if process._engine.settings.arithmetic == "float":
        return process
    twin = copy.copy(process)
    if isinstance(process, Diffusion):
        refuse_symbols(process._given, "the process")
        twin._engine = DiffusionEngine(process._numeric, process._closed_form, process._refinement.settings)
    elif isinstance(process, BirthDeath) and not process._finite:
        for rate in process._rates:
            refuse_symbols(rate.table(_SAMPLED_STATES), "the process")
        twin._engine = process._float_truncation
    elif isinstance(process, CountableProcess):
        refuse_symbols(list(process._engine.structure.given()), "the process")
        twin._engine = AdaptivePrecision(process._engine.structure, FOR_STARTS)
    else:
        refuse_symbols([process.stationary()(0)], "the process")
    return twin


def float_average(average: Average) -> Average:
    process, recipe = average._process, average._recipe
    twin = float_process(process)
    refuse_symbols(recipe.numbers, "the average")
    if isinstance(process, CountableProcess):
        count = len(process._states) if process._finite else _SAMPLED_STATES
        for function in recipe.functions:
            refuse_symbols(function.table(count), "the reward")
    if twin is not process:
        average = Average(twin, recipe, average._heading)
    refuse_symbols([average.mean], "the average")
    return average
