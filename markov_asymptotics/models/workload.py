"""The work that waits in a queue with general service times."""

from __future__ import annotations

from ..arithmetic.inputs import InputNumber
from ..arithmetic.settings import ArithmeticName
from ..processes.workload import ServiceLaw, Workload


def mg1_workload(
    arrival: InputNumber,
    service: ServiceLaw,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Workload:
    """The work in an M/G/1 queue. `service` is the list of moments of a service time, or its distribution.

    Parameters:
        arrival: The rate of arrival.
        service: The list of moments of a service time, its distribution from SciPy or `sympy.stats`, or a
            `PhaseType`.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The process. A reward is a polynomial, which may have another value at 0, or one of
        `"workload"`, `"empty"` and `"busy"`. Its `little` gives the constants of the queue length.

    >>> mg1_workload(arrival=0.5, service=[1, 2, 6, 24]).time_average().asymptotic_variance
    40.0
    """
    return Workload(arrival, service, arithmetic=arithmetic, digits=digits, tolerance=tolerance)
