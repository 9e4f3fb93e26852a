"""The residual of Poisson's equation in doubled precision."""

from __future__ import annotations

import numpy as np

from ...arithmetic.ball import Ball, DoubleBall
from ...arithmetic.error_free import EPSILON, two_product, two_sum
from ...runtime.global_state import cached_property
from ...runtime.kernels import Kernel, can_compile
from ..elimination.factors import Rates, SparseRates

# Up to this size, it is not worth importing Numba to see whether it is there.
_FEW_STATES = 300


class Residual:
    def __init__(self, rates: Rates) -> None:
        self._rates = rates
        self._size = len(rates)

    def of(self, x: DoubleBall, rhs: Ball, left: bool) -> tuple[np.ndarray, np.ndarray]:
        """`rhs + Q x`, or `rhs + x Q` on the left, and a bound on the rounding in it."""
        arriving, magnitude = self._product(x, left)
        residual = (arriving - self._exit_rates * x + rhs).value
        magnitude += self._exit_rates.value * abs(x.value) + abs(rhs.value)
        terms = self._terms[1] if left else self._terms[0]
        return residual, terms * EPSILON**2 * magnitude + EPSILON * abs(residual)

    @cached_property
    def _exit_rates(self) -> DoubleBall:
        return self._product(DoubleBall(np.ones(self._size)), left=False)[0]

    @cached_property
    def _terms(self) -> tuple[np.ndarray | int, np.ndarray | int]:
        """How many roundings an entry of the residual meets, on the right and on the left."""
        if not isinstance(self._rates, SparseRates):
            return 16 + self._size, 16 + self._size
        leaving = 16 + np.diff(self._rates.indptr)
        return leaving, leaving + np.bincount(self._rates.indices, minlength=self._size)

    def _product(self, x: DoubleBall, left: bool) -> tuple[DoubleBall, np.ndarray]:
        """The off-diagonal rates times `x`, and times `abs(x)`."""
        rates, sums = self._rates, np.zeros((3, self._size))
        value, low = np.array(x.value), np.array(x.low)
        if isinstance(rates, SparseRates):
            arrays = rates.indptr, rates.indices, rates.data
            _sparse_product(*arrays, value, low, left, sums, steps=3 * len(rates.data))
        elif self._size > _FEW_STATES and not can_compile():
            _dense_product_by_rows(rates if left else rates.T, value, low, sums)
        else:
            _dense_product(rates, value, low, left, sums, steps=3 * rates.size)
        value, low = two_sum(sums[0], sums[1])
        return DoubleBall(value, 0.0, low), sums[2]


@Kernel
def _sparse_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    value: np.ndarray,
    low: np.ndarray,
    left: bool,
    sums: np.ndarray,
) -> None:
    for row in range(len(value)):
        for k in range(indptr[row], indptr[row + 1]):
            read, write = (row, int(indices[k])) if left else (int(indices[k]), row)
            product, product_error = two_product(data[k], value[read])
            sums[0, write], carry = two_sum(sums[0, write], product)
            sums[1, write] += carry + (product_error + data[k] * low[read])
            sums[2, write] += abs(product)


@Kernel
def _dense_product(
    rates: np.ndarray, value: np.ndarray, low: np.ndarray, left: bool, sums: np.ndarray
) -> None:
    # On the right, a strip of rows is transposed first, so that either way the inner loop is vectorised.
    size = len(value)
    width = size if left else 16
    column = np.empty(width)
    for first in range(0, size, width):
        count = min(width, size - first)
        high, rest = sums[0, first : first + count], sums[1, first : first + count]
        magnitude = sums[2, first : first + count]
        for read in range(size):
            for k in range(count):
                column[k] = rates[read, k] if left else rates[first + k, read]
            x, x_low = value[read], low[read]
            for k in range(count):
                product, product_error = two_product(column[k], x)
                high[k], carry = two_sum(high[k], product)
                rest[k] += carry + (product_error + column[k] * x_low)
                magnitude[k] += abs(product)


@np.errstate(all="ignore")
def _dense_product_by_rows(rows: np.ndarray, value: np.ndarray, low: np.ndarray, sums: np.ndarray) -> None:
    """The same sums, for a platform without Numba."""
    for row, x, x_low in zip(rows, value, low, strict=True):
        product, product_error = two_product(row, x)
        sums[0], carry = two_sum(sums[0], product)
        sums[1] += carry + (product_error + row * x_low)
        sums[2] += abs(product)
