"""Sums and products of floats together with their exact rounding errors, on numbers or arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from ..runtime.kernels import subroutine

if TYPE_CHECKING:
    from numba.types import Float

FloatLike: TypeAlias = float | np.ndarray
_X = TypeVar("_X", float, np.ndarray)

EPSILON = 2.0**-53

# Covers whatever underflow can lose, yet is far enough from the subnormals, which are slow.
TINY = 1e-300

_SPLITTER = 2.0**27 + 1


@subroutine
def two_sum(a: _X, b: _X) -> tuple[_X, _X]:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def two_product(a: _X, b: _X) -> tuple[_X, _X]:
    product = a * b
    a_high, b_high = _SPLITTER * a, _SPLITTER * b
    a_high, b_high = a_high - (a_high - a), b_high - (b_high - b)
    a_low, b_low = a - a_high, b - b_high
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _fused_two_product() -> Callable[[float, float], tuple[float, float]]:
    from numba.extending import intrinsic

    @intrinsic
    def fma(typing: object, a: Float, b: Float, c: Float) -> object:
        return a(a, b, c), lambda context, builder, signature, arguments: builder.fma(*arguments)

    def fused(a: float, b: float) -> tuple[float, float]:
        product = a * b
        return product, fma(a, b, -product)

    return fused


subroutine(two_product, compiled=_fused_two_product)
