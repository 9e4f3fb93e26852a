"""Floats that carry a bound on their own error through every operation.

A formula written once for any arithmetic thereby gets its error estimate for free. Overflow leaves an
infinite or nan error, and underflow adds `TINY`, so that neither passes for an accurate answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numpy as np

from .error_free import EPSILON, TINY, FloatLike, two_product, two_sum
from .system import Number, Vector

Operand: TypeAlias = Number | Vector | float
Index: TypeAlias = int | slice | np.ndarray | tuple[int | slice | np.ndarray | None, ...]
_Pair: TypeAlias = tuple[np.ndarray, np.ndarray]

_PIECE = 8192


class Ball:
    """A number or array `value`, no further than `error` from the truth.

    The parts of a number are NumPy's scalars, which act as arrays without an axis.
    """

    __array_ufunc__ = None  # So that `array * ball` comes here.
    rounding = EPSILON

    def __init__(self, value: Any, error: FloatLike = 0.0) -> None:
        self.value: np.ndarray = value
        self.error: np.ndarray = _spread(error, value)

    @classmethod
    def from_parts(cls, value: FloatLike, low: FloatLike, error: FloatLike) -> Self:
        """The ball around `value + low`."""
        return cls(value, error + np.abs(low))

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> Self:
        return cls(np.zeros(shape), np.zeros(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.value)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Index) -> Self:
        return type(self)(*(np.asarray(part)[index] for part in self.parts()))

    def __setitem__(self, index: Index, other: Operand) -> None:
        for mine, theirs in zip(self.parts(), self._lift(other).parts(), strict=True):
            mine[index] = theirs

    def copy(self) -> Self:
        return type(self)(*(np.array(part) for part in self.parts()))

    def __neg__(self) -> Self:
        return self._times_sign(-1.0)

    def __abs__(self) -> Self:
        return self._times_sign(np.where(self.value < 0, -1.0, 1.0))

    def __add__(self, other: Operand) -> Self:
        other = self._lift(other)
        value, *low = self._add(other)
        return type(self)(value, self._rounded(value, self.error, other.error), *low)

    def __mul__(self, other: Operand) -> Self:
        other = self._lift(other)
        value, *low = self._multiply(other)
        reach = abs(other.value) + other.error
        error = self._rounded(value, self.error * reach, abs(self.value) * other.error)
        return type(self)(value, self._allow_underflow(error, reach), *low)

    def __truediv__(self, other: Operand) -> Self:
        other = self._lift(other)
        value, *low = self._divide(other)
        least = np.maximum(abs(other.value) - other.error, 0.0)
        error = self._rounded(value, (self.error + abs(value) * other.error) / least)
        return type(self)(value, self._allow_underflow(error, 1.0), *low)

    def __sub__(self, other: Operand) -> Self:
        return self + -self._lift(other)

    def __rsub__(self, other: Operand) -> Self:
        return -self + other

    def __rtruediv__(self, other: Operand) -> Self:
        return self._lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self, axis: int = 0) -> Self:
        # NumPy adds pairwise, but only along contiguous memory.
        value = np.ascontiguousarray(np.moveaxis(self.value, axis, -1))
        growth = 1 + math.log2(max(value.shape[-1], 1)) / 2
        return type(self)(value.sum(-1), self.error.sum(axis) + growth * EPSILON * abs(value).sum(-1))

    def sqrt(self) -> Self:
        """To the accuracy of one float, which serves a scale."""
        value = np.sqrt(self.value)
        spread = np.sqrt(self.value + self.error) - np.sqrt(np.maximum(self.value - self.error, 0))
        return type(self)(value, spread + EPSILON * value)

    def log(self) -> Ball:
        value = np.log(self.value)
        spread = self.error / np.maximum(self.value - self.error, 0.0)
        return Ball(value, spread + EPSILON * (1 + 2 * abs(value)))

    def parts(self) -> tuple[np.ndarray, ...]:
        return self.value, self.error

    def _lift(self, other: Operand) -> Self:
        if type(other) is type(self):
            return other
        if isinstance(other, Ball):
            return self.from_parts(other.value, getattr(other, "low", 0.0), other.error)
        return type(self)(np.asarray(other, dtype=float)[()])

    def _times_sign(self, sign: FloatLike) -> Self:
        value, error, *low = self.parts()
        return type(self)(sign * value, error, *(sign * part for part in low))

    def _rounded(self, value: np.ndarray, *inherited: np.ndarray) -> np.ndarray:
        error = abs(value)
        error *= self.rounding
        for part in inherited:
            if any(part.strides) or part.flat[:1].any():  # Else it is one zero, broadcast.
                error += part
        return error

    def _allow_underflow(self, error: np.ndarray, factor: FloatLike) -> np.ndarray:
        """An exact zero stays exact: a constant reward has no variance at all."""
        if np.size(error) and np.min(error) >= TINY:
            return error
        return error + TINY * (((self.value != 0) | (self.error != 0)) & (factor != 0))

    def _add(self, other: Self) -> tuple[np.ndarray, ...]:
        return (self.value + other.value,)

    def _multiply(self, other: Self) -> tuple[np.ndarray, ...]:
        return (self.value * other.value,)

    def _divide(self, other: Self) -> tuple[np.ndarray, ...]:
        return (np.divide(self.value, other.value),)


class DoubleBall(Ball):
    """A ball around `value + low`, which holds about 31 digits."""

    rounding = 8 * EPSILON**2

    def __init__(self, value: FloatLike, error: FloatLike = 0.0, low: FloatLike = 0.0) -> None:
        super().__init__(value, error)
        self.low: np.ndarray = _spread(low, value)

    @classmethod
    def from_parts(cls, value: FloatLike, low: FloatLike, error: FloatLike) -> Self:
        return cls(value, error, low)

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> Self:
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def sum(self, axis: int = 0) -> Self:
        terms = type(self)(*(np.moveaxis(part, axis, 0) for part in self.parts()))
        if not len(terms):
            return self.zeros(terms.shape[1:])
        while len(terms) > 1:
            half = len(terms) // 2
            pairs = terms[:half] + terms[half : 2 * half]
            if len(terms) % 2:
                pairs[0] = pairs[0] + terms[-1]
            terms = pairs
        return terms[0]

    def parts(self) -> tuple[np.ndarray, ...]:
        return self.value, self.error, self.low

    def _add(self, other: Self) -> tuple[np.ndarray, ...]:
        return _in_pieces(_double_sum, self.value, self.low, other.value, other.low)

    def _multiply(self, other: Self) -> tuple[np.ndarray, ...]:
        return _in_pieces(_double_product, self.value, self.low, other.value, other.low)

    def _divide(self, other: Self) -> tuple[np.ndarray, ...]:
        first = np.divide(self.value, other.value)
        high, low = two_product(first, other.value)
        remainder = ((self.value - high) - low) + (self.low - first * other.low)
        return two_sum(first, remainder / other.value)


def as_ball(x: Number | Vector) -> Ball:
    """For code that only runs in floats."""
    assert isinstance(x, Ball)
    return x


def _double_sum(a: np.ndarray, a_low: np.ndarray, b: np.ndarray, b_low: np.ndarray) -> _Pair:
    high, high_error = two_sum(a, b)
    low, low_error = two_sum(a_low, b_low)
    high, carry = two_sum(high, high_error + low)
    return two_sum(high, carry + low_error)


def _double_product(a: np.ndarray, a_low: np.ndarray, b: np.ndarray, b_low: np.ndarray) -> _Pair:
    high, low = two_product(a, b)
    return two_sum(high, low + (a * b_low + a_low * b))


def _in_pieces(formula: Callable[..., _Pair], *operands: np.ndarray) -> _Pair:
    """Long vectors go piece by piece, so that the many temporaries stay in the cache."""
    if max(map(np.size, operands)) <= _PIECE or max(map(np.ndim, operands)) > 1:
        return formula(*operands)
    arrays = np.broadcast_arrays(*operands)
    high, low = np.empty(len(arrays[0])), np.empty(len(arrays[0]))
    for start in range(0, len(high), _PIECE):
        piece = slice(start, start + _PIECE)
        high[piece], low[piece] = formula(*(array[piece] for array in arrays))
    return high, low


def _spread(part: FloatLike, value: FloatLike) -> Any:
    shape = np.shape(value)
    if np.shape(part) != shape:
        return np.broadcast_to(part, shape)
    return part if shape else np.float64(part)
