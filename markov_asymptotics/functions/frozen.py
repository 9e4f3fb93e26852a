"""A user's function that is called long after it was given, and must go on meaning what it meant then."""

from __future__ import annotations

import contextlib
import functools
import math
import pickle
import sys
from collections.abc import Iterable
from typing import Self

import numpy as np

from ..arithmetic.inputs import InputNumber, has_symbols, nearest_float, read_number
from ..errors import InvalidModelError
from ..runtime.global_state import mpmath_digits
from .snapshot import snapshot
from .tracer import Operation

Arguments = tuple[object, ...]
Values = dict[Arguments, InputNumber]

# Every small state, where thresholds tend to lie, and a few far ones.
COUNTS = (*range(1, 25), 32, 48, 64, 100, 150, 256, 400, 1000)
_MPMATH_DIGITS = 15


class Frozen(functools.partial[object]):
    """Calls a snapshot of the function. Its first `values` show if something outside the snapshot changes."""

    called: Operation
    original: Operation
    values: Values
    what: str

    def check(self) -> None:
        if change := _change(self, self.values):
            raise InvalidModelError(
                f"{self.what.capitalize()} has changed since it was given: {change}. It is random, or reads "
                "something that cannot be copied. Make the process or the average again, from a function "
                "whose values stay the same."
            )

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Operation, Arguments]:
        """Plain pickle would store a function's name, and so bring back the variables of that later time."""
        import cloudpickle

        try:
            return _unpickled, (cloudpickle.dumps(self.called), self.values, self.what)
        except (pickle.PickleError, RuntimeError, TypeError, ValueError):
            return _made, (self.original, self.original, self.values, self.what)


def freeze(function: Operation, what: str, sample: Iterable[Arguments]) -> Frozen:
    """`sample` has arguments at which the function is checked for changes; `what` names it in errors."""
    if isinstance(function, Frozen):
        return function
    values = _values(function, sample)
    with contextlib.suppress(Exception):  # Users' objects can fail in any way when they are copied.
        twin = snapshot(function)
        if twin is function or not _change(twin, values):
            return _made(twin, function, values, what)
    return _made(function, function, values, what)


def _made(called: Operation, original: Operation, values: Values, what: str) -> Frozen:
    frozen = Frozen(called)
    frozen.called, frozen.original, frozen.values, frozen.what = called, original, values, what
    return frozen


def _unpickled(function: bytes, values: Values, what: str) -> Frozen:
    called = pickle.loads(function)
    return _made(called, called, values, what)


def _values(function: Operation, sample: Iterable[Arguments]) -> Values:
    """Without the places where the function fails, which it may do where the process never goes."""
    values = {}
    precision = mpmath_digits(_MPMATH_DIGITS) if "mpmath" in sys.modules else contextlib.nullcontext()
    with precision, np.errstate(all="ignore"):
        for arguments in sample:
            try:
                value = function(*arguments)
                plain = type(value) is float and math.isfinite(value)
                values[arguments] = value if plain else read_number(value, "the value")
            except Exception:
                continue
    return values


def _change(function: Operation, values: Values) -> str | None:
    present = _values(function, values)
    if present == values:
        return None
    for arguments, then in values.items():
        now = present.get(arguments)
        if now is None or not _same(then, now):
            outcome = "fails" if now is None else f"gives {now!s:.40}"
            return f"at {', '.join(map(str, arguments))} it gave {then!s:.40}, and now it {outcome}"
    return None


def _same(first: InputNumber, second: InputNumber) -> bool:
    """A sum that a library shares among threads may round differently each time."""
    if first == second or has_symbols([first, second]):
        return first == second
    return math.isclose(nearest_float(first), nearest_float(second), rel_tol=1e-13)
