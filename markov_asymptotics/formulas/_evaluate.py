"""Run a formula in the arithmetic of its process, and find out whether rounding has spoilt it.

The first check runs the formula again on numbers changed in their last places: the true answer hardly
moves, but every rounding error does. That misses a term too small to leave any trace in a sum. So where
the numbers differ widely in size, the second check uses enough digits to span them.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from ..arithmetic.inputs import approximately, has_symbols, logarithms
from ..arithmetic.outputs import Array, Scalar, as_matrix, mpmath_context, to_context, to_output
from ..arithmetic.settings import GUARD_DIGITS
from ..errors import AccuracyError, AccuracyWarning, LimitError, Message, NoClosedFormError, Option
from ._chain import Chain, Problem
from ._numbers import ExactNumbers, FloatNumbers, MpNumbers, Numbers

Value: TypeAlias = "Scalar | np.ndarray"
Formula = Callable[[Chain], Value]
Kind = Literal["rational", "spectral", "iterative"]

_DOUBLINGS = 4
_NEAR_UNDERFLOW = 1e-280
_FLOAT_NOISE = 1e-11
_HARMLESS_DECADES = 6
_MOST_DECADES = 400
# What the second check may spend on a value in floats.
_CHECK_STATES = 3_000
_CHECK_WORK = 3e4
_REMEDY = Message(
    "Give the process ",
    Option("digits"),
    " or ",
    Option("arithmetic", "exact"),
    ", or use its own methods, such as time_average.",
)


def evaluate(formula: Formula, problem: Problem, kind: Kind = "rational", *, rescue: bool = False) -> Any:
    """The formula's scalar or array, in the types that the process itself returns.

    Only a rational formula can be exact; the others take exact numbers as floats. With `rescue`, spoilt
    floats are replaced by more digits; without, they are returned with a warning.
    """
    settings, given = problem.settings, problem.given()
    if settings.is_exact_for(given) and kind == "rational":
        return _packaged(_exactly(formula, problem), problem)
    if has_symbols(given):
        raise NoClosedFormError(f"{problem.name} cannot work with symbols. Give numbers.")
    if settings.arithmetic != "mp":
        with np.errstate(all="ignore"):
            value, complaint = _in_floats(formula, problem, kind)
        if not (complaint and rescue):
            if value is None:
                raise AccuracyError(f"{problem.name} met a matrix that is singular in floats. " + _REMEDY)
            if complaint:
                warnings.warn(f"{problem.name} {complaint}. " + _REMEDY, AccuracyWarning, stacklevel=3)
            return value if isinstance(value, np.ndarray) else float(value)
    return _packaged(to_output(_in_mpmath(formula, problem, kind), settings), problem)


def _packaged(value: Value, problem: Problem) -> Scalar | Array:
    return as_matrix(value, problem.settings) if isinstance(value, np.ndarray) else value


def _exactly(formula: Formula, problem: Problem) -> Value:
    numbers = ExactNumbers(problem.given())
    return np.frompyfunc(numbers.field.to_output, 1, 1)(formula(Chain(problem, numbers)))


def _in_floats(formula: Formula, problem: Problem, kind: Kind) -> tuple[Value | None, str | None]:
    """The value, and what is wrong with it."""
    value, *others = (_attempt(formula, problem, FloatNumbers(seed)) for seed in (None, 1, 2))
    # What underflows in π is multiplied by the reward, twice, and by a time.
    scale = np.maximum(1.0, abs(approximately(problem.reward)).max()) ** 2
    floor = _NEAR_UNDERFLOW * scale / np.minimum(1.0, approximately(problem.rates).min())
    error, allowed = _discrepancy(value, others, problem, floor), problem.settings.tolerance
    if error == math.inf:
        return value, "has lost accuracy in floats: it has overflowed, underflowed or cancelled"
    if not error <= max(allowed / 10, _FLOAT_NOISE):
        return value, f"has lost accuracy in floats: rounding moves it by a relative {error:.0e}"
    if kind == "iterative" or (decades := _spread(problem, FloatNumbers(None))) <= _HARMLESS_DECADES:
        return value, None
    if problem.size <= _CHECK_STATES:
        with contextlib.suppress(LimitError):
            numbers = MpNumbers(GUARD_DIGITS + 3 * decades, problem.settings, most_work=_CHECK_WORK)
            error = _discrepancy(_attempt(formula, problem, numbers), [value], problem, 0, jittered=False)
            complaint = f"has lost accuracy in floats: it is off by a relative {float(error):.0e}"
            return value, None if error <= max(allowed, _FLOAT_NOISE) else complaint
    if _decades(problem.rates) > _HARMLESS_DECADES:
        return value, "may have lost accuracy in floats: the chain is stiff, and too large to check"
    return value, None


def _in_mpmath(formula: Formula, problem: Problem, kind: Kind) -> Value:
    settings = problem.settings
    extra = 0 if kind == "iterative" else 3 * _spread(problem, MpNumbers(GUARD_DIGITS, settings))
    for doubling in range(_DOUBLINGS):
        digits = (settings.digits + GUARD_DIGITS + extra) * 2**doubling
        context = mpmath_context(digits)
        value, other = (_attempt(formula, problem, MpNumbers(digits, settings, seed)) for seed in (None, 1))
        allowed = context.mpf(10) ** -(settings.digits + 3)
        if value is not None and _discrepancy(value, [other], problem, 0) <= allowed:
            return value
    if kind != "rational":
        raise AccuracyError(f"{problem.name} is spoilt by rounding at {digits} digits. Use time_average.")
    # No number of digits tells a true zero from a tiny value.
    return np.frompyfunc(lambda x: to_context(context, x, settings), 1, 1)(_exactly(formula, problem))


def _attempt(formula: Formula, problem: Problem, numbers: Numbers) -> Value | None:
    try:
        return formula(Chain(problem, numbers))
    except (np.linalg.LinAlgError, ZeroDivisionError):
        return None


def _spread(problem: Problem, numbers: Numbers) -> int:
    """The powers of ten that the probabilities, rates and rewards span together."""
    pi = Chain(problem, numbers).pi
    rates = np.append(problem.rates, 1)  # Π - Q sets rates beside probabilities.
    spread = _decades(pi) + _decades(rates) + _decades(problem.reward)
    return math.ceil(spread) if spread < _MOST_DECADES and np.all(pi > 0) else _MOST_DECADES


def _decades(values: np.ndarray) -> float:
    logs = logarithms(values[values != 0])
    return float(np.ptp(logs)) / math.log(10) if len(logs) else 0.0


def _discrepancy(
    value: Any, others: list[Value | None], problem: Problem, floor: float, jittered: bool = True
) -> float:
    """Relative to a scalar itself, or to the largest entry in each column. Below `floor` lies underflow."""
    if value is None or any(other is None for other in others):
        return math.inf
    if isinstance(value, np.ndarray):
        changes = np.max([abs(value - other).max(axis=0) for other in others], axis=0)
        columns = list(zip(changes, abs(value).max(axis=0), strict=True))
        if problem.taboo is not None:
            del columns[problem.taboo]
    else:
        columns = [(np.max([abs(value - other) for other in others]), abs(value))]
        if columns == [(0, 0)] and np.all(problem.reward == problem.reward[0]):
            return 0
    if not all(change < math.inf and floor < size < math.inf for change, size in columns):
        return math.inf
    # A true answer moves a little. One that stands quite still is the last bit of something larger.
    return max(math.inf if jittered and not change else change / size for change, size in columns)
