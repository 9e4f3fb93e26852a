"""The maps between the two covariance matrices of Little's law. Glynn and Whitt (1986), eq. 3.6."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..arithmetic.inputs import InputNumber, has_symbols, object_array, read_number, read_numbers, sign
from ..arithmetic.outputs import Array, as_matrix, calculate
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError

Matrix: TypeAlias = "Array | Sequence[Sequence[InputNumber]]"


def per_time_covariance(per_customer: Matrix, arrival_rate: InputNumber, mean_wait: InputNumber) -> Array:
    """Convert the covariance matrix of Little's law from customers to time.

    Parameters:
        per_customer: The 2 by 2 matrix of (arrival time, sum of waits).
        arrival_rate: The arrivals in a unit of time.
        mean_wait: The mean time that a customer stays.

    Returns:
        The matrix of (arrivals, area under the queue length).

    References:
        Glynn and Whitt (1986), eq. 3.6.

    >>> per_time_covariance([[4, -8], [-8, 36]], arrival_rate=0.5, mean_wait=2)
    array([[ 0.5,  3. ],
           [ 3. , 28. ]])
    """
    return _convert(per_customer, arrival_rate, read_number(mean_wait, "mean_wait"), to_time=True)


def per_customer_covariance(per_time: Matrix, arrival_rate: InputNumber, mean_queue: InputNumber) -> Array:
    """The inverse of `per_time_covariance`. It is the same map, with time and customers exchanged.

    Parameters:
        per_time: The 2 by 2 matrix of (arrivals, area under the queue length).
        arrival_rate: The arrivals in a unit of time.
        mean_queue: The mean number of customers present.

    Returns:
        The matrix of (arrival time, sum of waits).

    References:
        Glynn and Whitt (1986), eq. 3.6.
    """
    return _convert(per_time, arrival_rate, read_number(mean_queue, "mean_queue"), to_time=False)


def _convert(matrix: Matrix, arrival_rate: InputNumber, mean: InputNumber, to_time: bool) -> Array:
    rate = read_number(arrival_rate, "arrival_rate")
    if sign(rate) in (-1, 0):
        raise InvalidModelError(f"arrival_rate must be positive, not {arrival_rate}.")
    given = [*_read_covariance(matrix), rate, mean]
    settings = Settings.choose([object_array(given)])

    def convert(
        s11: InputNumber, s12: InputNumber, s22: InputNumber, rate: InputNumber, mean: InputNumber
    ) -> list[InputNumber]:
        lam = rate if to_time else 1 / rate
        q = lam * mean
        across = lam**2 * (q * s11 - s12)
        return [lam**3 * s11, across, across, lam * (q**2 * s11 - 2 * q * s12 + s22)]

    entries = [calculate(lambda _, *x, k=k: convert(*x)[k], given, settings) for k in range(4)]
    return as_matrix(np.array(entries).reshape(2, 2), settings)


def _read_covariance(matrix: Matrix) -> list[InputNumber]:
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    entries = read_numbers(rows, lambda *_: "an entry of the covariance matrix")
    if entries.shape != (2, 2):
        raise InvalidModelError(f"The covariance matrix must be 2 by 2, but has shape {entries.shape}.")
    s11, s12, s21, s22 = entries.ravel().tolist()
    numeric = not has_symbols([s11, s12, s21, s22])
    if abs(s12 - s21) * 10**9 > abs(s12) if numeric else sign(s12 - s21) != 0:
        raise InvalidModelError(f"The covariance matrix must be symmetric, but has {s12} and {s21}.")
    if numeric and (min(s11, s22) < 0 or (s12 * s12 - s11 * s22) * 10**9 > s12 * s12):
        raise InvalidModelError(
            "This is no covariance matrix: its variances must not be negative, and their product must be "
            "at least the covariance squared."
        )
    return [s11, s12, s22]
