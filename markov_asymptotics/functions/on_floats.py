"""A user's function on the line, in floats."""

from __future__ import annotations

import contextlib
import math
import time
import timeit
from functools import partial

import numpy as np

from ..arithmetic.inputs import InputNumber, has_symbols, nearest_float, read_number
from ..arithmetic.outputs import mpmath_context
from ..errors import InvalidModelError, Message, Option
from .state_function import Constant, Identity, StateFunction
from .tabulate import USER_ERRORS, failure
from .whole_arrays import on_arrays

_SPOT_CHECKS = 6
_STRIDE, _SLOW_SECONDS = 16, 0.005
_DIGITS_ACROSS_FLOATS = 700  # A sum of the largest and the smallest float keeps both.
_PLAIN = frozenset({float, int, bool, np.float64, np.int64, np.bool_})


class SymbolFound(InvalidModelError):
    """A function that was taken for one of numbers has given `value`, which holds symbols."""

    value: InputNumber


class FloatFunction:
    def __init__(self, source: StateFunction) -> None:
        self.source, self.what = source, source.what
        self.is_simple = isinstance(source, Constant | Identity)
        self._takes_arrays = True

    def is_one_formula(self) -> bool:
        """Whether it is known to have no branches."""
        return False

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values, or an error that names a place where there is none."""
        values = self.attempt(x)
        if not np.isfinite(values).all():
            place = float(x[~np.isfinite(values)][0])
            try:
                value = self.source.function(place)
            except USER_ERRORS as error:
                raise InvalidModelError(
                    f"{self.what.capitalize()} fails at x = {place!r} with {failure(error)}. "
                    "It must give a number everywhere inside the domain."
                ) from error
            read_number(value, f"{self.what} at x = {place!r}")
            raise InvalidModelError(
                f"{self.what.capitalize()} at x = {place!r} is {value!s:.80}, which is no float. "
                "Give it numbers within the range of floats."
            )
        return values

    def attempt(self, x: np.ndarray, outward: bool = False) -> np.ndarray:
        """The values, with nan where the function fails. `outward` places are ever further out."""
        if self.is_simple and isinstance(self.source, Constant):
            return np.full(x.shape, nearest_float(self.source.value))
        if self.is_simple:
            return x
        flat = x.ravel()
        if self._takes_arrays and flat.size > _SPOT_CHECKS:
            values = on_arrays(
                self.source.function,
                flat,
                fewest=0,
                spots=_SPOT_CHECKS,
                finite=False,
                may_be_constant=self.is_one_formula,
            )
            if values is not None:
                return values.reshape(x.shape)
            self._takes_arrays = False
        places = flat.tolist()
        return np.array(self._walk(places) if outward else self._each(places)).reshape(x.shape)

    def _each(self, places: list[float]) -> list[float]:
        try:
            values = list(map(self.source.function, places))
            if _PLAIN.issuperset(map(type, values)):
                return list(map(float, values))
        except USER_ERRORS:
            pass
        return list(map(self.at, places))

    def _walk(self, places: list[float]) -> list[float]:
        """Gives up where the function overflows or slows down, for `2 ** int(1e60)` would never return."""
        values: list[float] = []
        for start in range(0, len(places), _STRIDE):
            began = time.perf_counter()
            values += (more := self._each(places[start : start + _STRIDE]))
            is_late = time.perf_counter() - began > _STRIDE * _SLOW_SECONDS
            if is_late and self._is_slow(places[len(values) - 1], places[0]):
                break
            if not any(map(math.isfinite, more)) and any(map(math.isfinite, values)):
                break
        return values + [math.nan] * (len(places) - len(values))

    def _is_slow(self, far: float, near: float) -> bool:
        seconds = [timeit.timeit(partial(self.at, x), timer=time.thread_time, number=1) for x in (far, near)]
        return seconds[0] > max(_SLOW_SECONDS, 100 * seconds[1])

    def at(self, x: float) -> float:
        try:
            value = self.source.function(x)
            if type(value) in _PLAIN:
                return float(value)
            number = read_number(value, self.what)
        except USER_ERRORS:
            return math.nan
        if has_symbols([number]):
            found = SymbolFound(
                Message(
                    f"{self.what.capitalize()} at x = {x!r} is {number!s:.80}, though it has no symbols at "
                    "other places. Give numbers in place of the symbols, or pass ",
                    Option("arithmetic", "exact"),
                    ".",
                )
            )
            found.value = number
            raise found
        return nearest_float(number)

    def overflows(self, x: float) -> bool:
        try:
            return math.isinf(self.source.function(x))
        except USER_ERRORS as error:
            return isinstance(error, OverflowError)

    def underflows(self, x: float, sound: float) -> bool:
        """Whether the function, on its way from a sound place, has faded to 0 rather than reached it."""
        if self.at(x) != 0:
            return False
        while (middle := (x + sound) / 2) not in (x, sound):
            x, sound = (x, middle) if self.at(middle) > 0 else (middle, sound)
        return 0 < self.at(sound) < 1e-300 and abs(sound) > 1e-20

    def is_symmetric(self, x: np.ndarray, sign: int) -> bool:
        """Whether `f(-x)` is `sign * f(x)` to the last bit, and beyond it where `f` takes longer numbers."""
        # On an array, NumPy may round `x**3` differently on the two sides.
        unequal = x[self.attempt(-x) != sign * self.attempt(x)].tolist()
        if any(self.at(-place) != sign * self.at(place) for place in unequal):
            return False
        function, context = self.source.function, mpmath_context(_DIGITS_ACROSS_FLOATS)
        for place in map(context.mpf, x.flat[:: x.size // 16 + 1].tolist()):
            with contextlib.suppress(Exception):
                if function(-place) != sign * function(place):
                    return False
        return True

    def jump(self, left: float, right: float) -> float | None:
        """The place of a jump that makes up most of the change between two points, if there is one."""
        low, high = self.at(left), self.at(right)
        change = abs(high - low)
        if left < 0 < right and abs(self.at(1e-300) - self.at(-1e-300)) > change / 2:
            return 0.0
        while left < (middle := (left + right) / 2) < right:
            value = self.at(middle)
            if abs(value - low) > abs(high - value):
                right, high = middle, value
            else:
                left, low = middle, value
            if not abs(high - low) > change / 2:
                return None
        return right
