"""Floats with an exponent of their own, since `exp` of a deep well or a far tail fits no float."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from ...arithmetic.published import mpmath_context
from ...arithmetic.settings import GUARD_DIGITS

LOG_2 = math.log(2)
_EXPONENT_OF_ZERO = -1e300


class Wide:
    """A number or array `mantissa * 2**exponent`. The exponent is a whole number held in a float."""

    __array_ufunc__ = None  # So that `array * wide` comes here.

    def __init__(self, value: Any, exponent: Any = 0.0) -> None:
        self.mantissa, shift = np.frexp(value)
        self.exponent = np.where(self.mantissa == 0, _EXPONENT_OF_ZERO, exponent + shift)

    @staticmethod
    def exp(logarithm: Any) -> Wide:
        exponent = np.rint(logarithm / LOG_2)
        return Wide(np.exp(np.minimum(np.maximum(logarithm - exponent * LOG_2, -1), 1)), exponent)

    @staticmethod
    def join(*parts: Wide) -> Wide:
        return Wide(np.concatenate([p.mantissa for p in parts]), np.concatenate([p.exponent for p in parts]))

    def __getitem__(self, index: Any) -> Wide:
        part = object.__new__(Wide)
        part.mantissa, part.exponent = np.asarray(self.mantissa)[index], self.exponent[index]
        return part

    def __setitem__(self, index: Any, other: Wide) -> None:
        self.mantissa[index], self.exponent[index] = other.mantissa, other.exponent

    def __neg__(self) -> Wide:
        return Wide(-self.mantissa, self.exponent)

    def __abs__(self) -> Wide:
        return Wide(abs(self.mantissa), self.exponent)

    def __add__(self, other: Any) -> Wide:
        other = _lift(other)
        top = np.maximum(self.exponent, other.exponent)
        return Wide(self._in_units(top) + other._in_units(top), top)

    def __sub__(self, other: Any) -> Wide:
        return self + -other

    def __mul__(self, other: Any) -> Wide:
        if not isinstance(other, Wide):
            return Wide(self.mantissa * other, self.exponent)
        return Wide(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Any) -> Wide:
        other = _lift(other)
        return Wide(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __rsub__(self, other: Any) -> Wide:
        return -self + other

    def __rtruediv__(self, other: Any) -> Wide:
        return _lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def aligned(self, axis: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Plain floats, and the exponent that they share along an axis."""
        top = self.exponent.max(axis, keepdims=True, initial=_EXPONENT_OF_ZERO)
        return self._in_units(top), top

    def sum(self, axis: int | None = None) -> Wide:
        values, top = self.aligned(axis)
        return Wide(values.sum(axis), top.squeeze(axis))

    def sqrt(self) -> Wide:
        half, odd = np.divmod(self.exponent, 2)
        return Wide(np.sqrt(self.mantissa * (1 + odd)), half)

    def log(self) -> Any:
        return np.log(abs(self.mantissa)) + self.exponent * LOG_2

    def __float__(self) -> float:
        return float(self._in_units(0.0))

    def number(self) -> Any:
        """A float if that can hold it, and otherwise an `mpf`."""
        mantissa, exponent = float(self.mantissa), float(self.exponent)
        if mantissa == 0 or not math.isfinite(mantissa):
            return mantissa + 0.0
        if sys.float_info.min_exp <= exponent <= sys.float_info.max_exp:
            return math.ldexp(mantissa, int(exponent))
        return mpmath_context(GUARD_DIGITS).ldexp(mantissa, int(exponent))

    def _in_units(self, exponent: Any) -> Any:
        shift = np.minimum(np.maximum(self.exponent - exponent, -2000), 2000)
        return np.ldexp(self.mantissa, shift.astype(np.int32))


def recur(first: Wide, factors: Wide, terms: Wide) -> Wide:
    """`y[k]` for each `k`, where `y[0] = first` and `y[k + 1] = factors[k] * y[k] + terms[k]`."""
    y, power = float(first.mantissa), float(first.exponent)
    mantissas, exponents = [], []
    columns = (factors.mantissa, factors.exponent, terms.mantissa, terms.exponent)
    for factor, gain, term, size in zip(*(column.tolist() for column in columns), strict=True):
        mantissas.append(y)
        exponents.append(power)
        power = power + gain if y else _EXPONENT_OF_ZERO
        top = max(power, size)
        y, shift = math.frexp(y * factor * 2.0 ** (power - top) + term * 2.0 ** (size - top))
        power = top + shift
    return Wide(np.array(mantissas), np.array(exponents))


def _lift(value: Any) -> Wide:
    return value if isinstance(value, Wide) else Wide(np.asarray(value, dtype=float))
