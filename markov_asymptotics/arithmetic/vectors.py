"""Operations on whole vectors, in any arithmetic."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from ..runtime.kernels import Kernel, subroutine
from .ball import Ball
from .error_free import EPSILON, TINY, two_product, two_sum
from .floating import Floating
from .system import Arithmetic, Number, Vector

# From this length on, passes through memory for each operation cost more than loading a kernel.
_LONG = 200_000


def zeros(arithmetic: Arithmetic, shape: int | tuple[int, ...]) -> Vector:
    if isinstance(arithmetic, Floating):
        return arithmetic.ball.zeros(shape)
    if hasattr(arithmetic, "zeros"):  # Its vectors are not arrays of its numbers.
        return arithmetic.zeros(shape)
    return np.full(shape, arithmetic.scalar(0), dtype=object)


def constant(arithmetic: Arithmetic, value: int, size: int) -> Vector:
    """A read-only vector that takes no memory."""
    if isinstance(arithmetic, Floating):
        return arithmetic.ball(np.broadcast_to(float(value), size))
    return np.broadcast_to(np.array(arithmetic.scalar(value), dtype=object), size)


def dot(*factors: Any) -> Any:
    """The sum over the first axis of the product of the factors."""
    if len(factors) <= 4 and all(type(x) is Ball and x.ndim == 1 and len(x) >= _LONG for x in factors):
        ones = Ball(np.broadcast_to(1.0, len(factors[0])))
        a, b, c, d = ((x.value, x.error) for x in (*factors, ones, ones, ones)[:4])
        return Ball(*_dot_of_four(*a, *b, *c, *d, len(factors), steps=8 * len(ones)))
    return functools.reduce(operator.mul, factors).sum(axis=0)


def scatter_add(arithmetic: Arithmetic, size: int, index: np.ndarray, terms: Vector) -> Vector:
    """The vector whose entry `i` is the sum of the terms with `index == i`."""
    order = np.argsort(index, kind="stable")
    index, terms = index[order], terms[order]
    while np.any(index[1:] == index[:-1]):
        second = (np.arange(len(index)) - np.searchsorted(index, index)) % 2 == 1
        first = np.flatnonzero(second) - 1
        terms[first] = terms[first] + terms[second]
        index, terms = index[~second], terms[~second]
    total = zeros(arithmetic, size)
    total[index] = terms
    return total


def gauss_jordan(rows: list[list[Number]]) -> list[Number]:
    """A few linear equations, each with its right-hand side last, by Gauss-Jordan."""
    for k in range(len(rows)):
        pivot = rows.pop(next((j for j in range(k, len(rows)) if rows[j][k] != 0), k))
        pivot = [entry / pivot[k] for entry in pivot]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows.insert(k, pivot)
    return [row[-1] for row in rows]


def recur(out: Vector, previous: Any, multiply: Any, add: Any, divide: Any) -> None:
    """Fill `out[j] = (multiply[j] * out[j - 1] + add[j]) / divide[j]`, from `out[-1] = previous`.

    In floats, `multiply`, `divide` and `previous` must be exact, and the first two not negative.
    """
    if isinstance(out, Ball):
        arrays = multiply.value, add.value, add.error, divide.value, out.value, out.error
        _recur_compensated(float(previous), *arrays, steps=6 * len(out))
        return
    for j, (a, c, b) in enumerate(zip(multiply, add, divide, strict=True)):
        out[j] = previous = (a * previous + c) / b


def _recur(
    x: float,
    multiply: np.ndarray,
    add: np.ndarray,
    add_error: np.ndarray,
    divide: np.ndarray,
    value: np.ndarray,
    error: np.ndarray,
) -> None:
    # Rounding errors follow the same recurrence, in `low`, or they would add up over millions of steps.
    low = spread = 0.0
    underflow = TINY if x != 0 else 0.0
    for j in range(len(value)):
        a, c, b = multiply[j], add[j], divide[j]
        inverse = 1.0 / b
        if c != 0 or add_error[j] != 0:
            underflow = TINY
        product, product_error = two_product(a, x)
        total, total_error = two_sum(product, c)
        x = total * inverse
        back, back_error = two_product(x, b)
        low = (a * low + (product_error + total_error + ((total - back) - back_error))) * inverse
        spread = (a * spread + (add_error[j] + underflow)) * inverse + (4 * EPSILON * abs(low) + underflow)
        value[j] = x + low
        error[j] = spread + EPSILON * abs(x + low)
        if j % 64 == 0 and abs(x) + abs(low) < TINY:  # Subnormal numbers are slow, and can persist.
            x, low, spread = 0.0, 0.0, spread + underflow


@subroutine
def _times(x: float, x_error: float, y: float, y_error: float) -> tuple[float, float]:
    reach = abs(y) + y_error
    underflow = TINY if min(abs(x) + x_error, reach) > 0 else 0.0
    return x * y, x_error * reach + abs(x) * y_error + (EPSILON * abs(x * y) + underflow)


def _dot(
    a: np.ndarray,
    da: np.ndarray,
    b: np.ndarray,
    db: np.ndarray,
    c: np.ndarray,
    dc: np.ndarray,
    d: np.ndarray,
    dd: np.ndarray,
    count: int,
) -> tuple[float, float]:
    total = low = error = 0.0
    for j in range(len(a)):
        term, term_error = a[j], da[j]
        if count > 1:
            term, term_error = _times(term, term_error, b[j], db[j])
        if count > 2:
            term, term_error = _times(term, term_error, c[j], dc[j])
            term, term_error = _times(term, term_error, d[j], dd[j])
        total, carry = two_sum(total, term)
        low += carry
        error += term_error
    return total + low, error + EPSILON * abs(total + low)


# One signature for reversed and read-only views alike, so that each kernel compiles once.
_READ = "Array(float64, 1, 'A', True)"
_recur_compensated = Kernel(
    _recur, f"void(float64, {_READ}, {_READ}, {_READ}, {_READ}, float64[:], float64[:])"
)
_dot_of_four = Kernel(_dot, f"UniTuple(float64, 2)({', '.join([_READ] * 8)}, int64)")
