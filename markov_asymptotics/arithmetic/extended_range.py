"""Floats with an exponent of their own, since `exp` of a deep well or a far tail fits no float."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .error_free import FloatLike
from .inputs import InputNumber, approximately, nearest_float
from .outputs import Scalar, mpmath_context
from .settings import GUARD_DIGITS
from .system import Arithmetic, Number

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Operand: TypeAlias = Number | FloatLike

LOG_2 = math.log(2)
_EXPONENT_OF_ZERO = -1e300


class ExtendedFloat:
    """A number or array `mantissa * 2**exponent`. The exponent is a whole number held in a float.

    It stays in plain floats, which are several times faster, until an operation overflows or underflows.
    """

    __array_ufunc__ = None  # So that `array * extended` comes here.
    plain: np.ndarray | None = None
    _split: tuple[np.ndarray, np.ndarray] | None = None

    def __init__(self, value: ArrayLike | Number, exponent: FloatLike | None = None) -> None:
        if exponent is None:
            self.plain = np.asarray(value, dtype=float)
        else:
            self._split = _normalised(value, exponent)

    @property
    def mantissa(self) -> np.ndarray:
        return self._parts()[0]

    @property
    def exponent(self) -> np.ndarray:
        return self._parts()[1]

    @staticmethod
    def exp(logarithm: FloatLike) -> ExtendedFloat:
        if found := _in_floats(np.exp, logarithm):
            return found
        exponent = np.rint(logarithm / LOG_2)
        return ExtendedFloat(np.exp(np.minimum(np.maximum(logarithm - exponent * LOG_2, -1), 1)), exponent)

    @staticmethod
    def join(*parts: ExtendedFloat) -> ExtendedFloat:
        if len(plain := [p.plain for p in parts if p.plain is not None]) == len(parts):
            return ExtendedFloat(np.concatenate(plain))
        return ExtendedFloat(
            np.concatenate([p.mantissa for p in parts]), np.concatenate([p.exponent for p in parts])
        )

    def __getitem__(self, index: Any) -> ExtendedFloat:
        if self.plain is not None:
            return ExtendedFloat(self.plain[index])
        part = object.__new__(ExtendedFloat)
        part._split = np.asarray(self.mantissa)[index], self.exponent[index]
        return part

    def __setitem__(self, index: Any, other: ExtendedFloat) -> None:
        self.mantissa[index], self.exponent[index] = other.mantissa, other.exponent
        self.plain = None

    def __neg__(self) -> ExtendedFloat:
        if self.plain is not None:
            return ExtendedFloat(-self.plain)
        return ExtendedFloat(-self.mantissa, self.exponent)

    def __abs__(self) -> ExtendedFloat:
        if self.plain is not None:
            return ExtendedFloat(abs(self.plain))
        return ExtendedFloat(abs(self.mantissa), self.exponent)

    def __add__(self, other: Operand) -> ExtendedFloat:
        other = _lift(other)
        if found := _in_floats(operator.add, self.plain, other.plain):
            return found
        top = np.maximum(self.exponent, other.exponent)
        return ExtendedFloat(self._in_units(top) + other._in_units(top), top)

    def __sub__(self, other: Operand) -> ExtendedFloat:
        other = _lift(other)
        return _in_floats(operator.sub, self.plain, other.plain) or self + -other

    def __mul__(self, other: Operand) -> ExtendedFloat:
        if not isinstance(other, ExtendedFloat):
            found = _in_floats(operator.mul, self.plain, other)
            return found or ExtendedFloat(self.mantissa * other, self.exponent)
        found = _in_floats(operator.mul, self.plain, other.plain)
        return found or ExtendedFloat(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Operand) -> ExtendedFloat:
        other = _lift(other)
        found = _in_floats(operator.truediv, self.plain, other.plain)
        return found or ExtendedFloat(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __matmul__(self, matrix: np.ndarray) -> ExtendedFloat:
        if found := _in_floats(operator.matmul, self.plain, matrix):
            return found
        values, exponent = self.aligned(1)
        return ExtendedFloat(values @ matrix, exponent)

    def __rsub__(self, other: Operand) -> ExtendedFloat:
        return -self + other

    def __rtruediv__(self, other: Operand) -> ExtendedFloat:
        return _lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def aligned(self, axis: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Plain floats, and the exponent that they share along an axis."""
        top = self.exponent.max(axis, keepdims=True, initial=_EXPONENT_OF_ZERO)
        return self._in_units(top), top

    def relative(self) -> np.ndarray:
        """Plain floats in proportion to these, small enough to be summed."""
        if self.plain is None:
            return self.aligned()[0]
        return self.plain / (abs(self.plain).max() or 1)

    def floats(self) -> np.ndarray:
        return self._in_units(0.0) if self.plain is None else self.plain

    def any(self) -> bool:
        return bool((self.mantissa if self.plain is None else self.plain).any())

    def sum(self, axis: int | None = None) -> ExtendedFloat:
        if found := _in_floats(lambda plain: plain.sum(axis), self.plain):
            return found
        values, top = self.aligned(axis)
        return ExtendedFloat(values.sum(axis), top.squeeze(axis))

    def sqrt(self) -> ExtendedFloat:
        half, odd = np.divmod(self.exponent, 2)
        return ExtendedFloat(np.sqrt(self.mantissa * (1 + odd)), half)

    def log(self) -> np.ndarray:
        return np.log(abs(self.mantissa)) + self.exponent * LOG_2

    def __float__(self) -> float:
        return float(self.floats())

    def number(self) -> Scalar:
        """A float if that can hold it, and otherwise an `mpf`."""
        mantissa, exponent = float(self.mantissa), float(self.exponent)
        if mantissa == 0 or not math.isfinite(mantissa):
            return mantissa + 0.0
        if sys.float_info.min_exp <= exponent <= sys.float_info.max_exp:
            return math.ldexp(mantissa, int(exponent))
        return mpmath_context(GUARD_DIGITS).ldexp(mantissa, int(exponent))

    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        if self._split is None:
            self._split = _normalised(self.plain, 0.0)
        return self._split

    def _in_units(self, exponent: FloatLike) -> np.ndarray:
        shift = np.minimum(np.maximum(self.exponent - exponent, -2000), 2000)
        return np.ldexp(self.mantissa, shift.astype(np.int32))


class ExtendedRange(Arithmetic):
    name = "float"

    def scalar(self, given: InputNumber) -> ExtendedFloat:
        return ExtendedFloat(nearest_float(given))

    def array(self, given: np.ndarray) -> Any:
        """An `ExtendedFloat`. It has no length, so that NumPy never takes it for a sequence."""
        return ExtendedFloat(approximately(given))


def recur(first: ExtendedFloat, factors: ExtendedFloat, terms: ExtendedFloat) -> ExtendedFloat:
    """`y[k]` for each `k`, where `y[0] = first` and `y[k + 1] = factors[k] * y[k] + terms[k]`."""
    if found := _in_floats(_recur_in_floats, first.plain, factors.plain, terms.plain):
        return found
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
    return ExtendedFloat(np.array(mantissas), np.array(exponents))


def _recur_in_floats(first: np.ndarray, factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    products = factors[:-1].cumprod()
    if not products.all():
        raise FloatingPointError
    return np.concatenate([first[None], products * (first + (terms[:-1] / products).cumsum())])[: len(terms)]


@np.errstate(over="raise", under="raise")
def _in_floats(operation: Callable[..., FloatLike], *operands: Operand | None) -> ExtendedFloat | None:
    """The result, if the operands are plain floats and it stays within their range."""
    for operand in operands:
        if operand is None:
            return None
    try:
        return ExtendedFloat(operation(*operands))
    except FloatingPointError:
        return None


def _normalised(value: Any, exponent: FloatLike) -> tuple[np.ndarray, np.ndarray]:
    mantissa, shift = np.frexp(value)
    return mantissa, np.where(mantissa == 0, _EXPONENT_OF_ZERO, exponent + shift)


def _lift(value: Operand) -> ExtendedFloat:
    return value if isinstance(value, ExtendedFloat) else ExtendedFloat(value)
