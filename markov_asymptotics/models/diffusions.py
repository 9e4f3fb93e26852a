"""Named diffusions. `variance` is the variance coefficient, not that of the stationary law."""

from __future__ import annotations

import math
import operator
from functools import partial

from ..arithmetic.inputs import InputNumber, sign
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError, UnstableModelError
from ..processes.diffusion import Diffusion
from ..processes.diffusion_dynamics import DiffusionDynamics
from ..processes.process import process_of
from .parameters import read_parameters

_HALF_LINE = (0, math.inf)


def rbm(
    drift: InputNumber,
    variance: InputNumber,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """Brownian motion with a negative drift, reflected at 0.

    Parameters:
        drift, variance: The coefficients. The drift must be negative.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The diffusion.

    >>> round(rbm(drift=-1, variance=1).time_average().asymptotic_variance, 12)
    0.5
    """
    given = {"drift": drift, "variance": variance}
    (drift, variance), keywords = read_parameters(given, arithmetic, digits, tolerance)
    _check_positive(variance=variance)
    if sign(drift) in (0, 1):
        raise UnstableModelError(
            f"Reflected Brownian motion with drift {drift} has no stationary law. Give a negative drift."
        )
    return Diffusion(drift, variance, _HALF_LINE, **keywords)


def ornstein_uhlenbeck(
    rate: InputNumber,
    variance: InputNumber,
    mean: InputNumber = 0,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """The Ornstein-Uhlenbeck process, with drift `rate * (mean - x)`.

    Parameters:
        rate, mean: The drift is `rate * (mean - x)`.
        variance: The variance coefficient.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The diffusion.
    """
    from ..simulation.exact_steps import OrnsteinUhlenbeck

    given = {"rate": rate, "variance": variance, "mean": mean}
    (rate, variance, mean), keywords = read_parameters(given, arithmetic, digits, tolerance)
    _check_positive(variance=variance)
    _check_reverting(rate)
    drift, steps = partial(_reversion, rate, mean), (OrnsteinUhlenbeck, (rate, mean, variance))
    return process_of(Diffusion, DiffusionDynamics(drift, variance, (None, None), keywords, steps))


def cir(
    rate: InputNumber,
    mean: InputNumber,
    variance: InputNumber,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """The Cox-Ingersoll-Ross process, with drift `rate * (mean - x)` and variance `variance * x`.

    Parameters:
        rate, mean: The drift is `rate * (mean - x)`.
        variance: The variance coefficient is `variance * x`.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        The diffusion. Feller's condition is not needed: where 0 can be reached, it reflects.
    """
    from ..simulation.exact_steps import CoxIngersollRoss

    given = {"rate": rate, "mean": mean, "variance": variance}
    (rate, mean, variance), keywords = read_parameters(given, arithmetic, digits, tolerance)
    _check_positive(mean=mean, variance=variance)
    _check_reverting(rate)
    drift, steps = partial(_reversion, rate, mean), (CoxIngersollRoss, (rate, mean, variance))
    dynamics = DiffusionDynamics(drift, partial(operator.mul, variance), _HALF_LINE, keywords, steps)
    return process_of(Diffusion, dynamics)


def heavy_traffic_queue(
    rho: InputNumber,
    arrival_scv: InputNumber,
    service_scv: InputNumber,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """The number in a G/G/1 queue with service rate 1, as reflected Brownian motion.

    The limit is exact as the load nears 1.

    Parameters:
        rho: The load.
        arrival_scv, service_scv: The squared coefficients of variation of the times between arrivals
            and of the service times. Each is a variance over a squared mean.
        arithmetic, digits, tolerance: As for `CTMC`.

    Returns:
        Reflected Brownian motion with drift `rho - 1` and variance `rho * (arrival_scv + service_scv)`.

    >>> round(heavy_traffic_queue(0.9, 1, 1).time_average().mean, 10)
    9.0
    """
    given = {"rho": rho, "arrival_scv": arrival_scv, "service_scv": service_scv}
    (rho, arrival_scv, service_scv), keywords = read_parameters(given, arithmetic, digits, tolerance)
    _check_positive(rho=rho)
    if sign(arrival_scv) == -1 or sign(service_scv) == -1 or sign(arrival_scv + service_scv) == 0:
        raise InvalidModelError(
            f"arrival_scv is {arrival_scv} and service_scv is {service_scv}. "
            "Neither can be negative, and one must be positive."
        )
    if sign(rho - 1) in (0, 1):
        raise UnstableModelError(f"The queue is unstable at rho = {rho}. Give a load below 1.")
    return Diffusion(rho - 1, rho * (arrival_scv + service_scv), _HALF_LINE, **keywords)


def _reversion(rate: InputNumber, mean: InputNumber, x: InputNumber) -> InputNumber:
    return rate * (mean - x)


def _check_positive(**values: InputNumber) -> None:
    for name, value in values.items():
        if sign(value) in (-1, 0):
            raise InvalidModelError(f"{name} must be positive, not {value}.")


def _check_reverting(rate: InputNumber) -> None:
    if sign(rate) in (-1, 0):
        raise UnstableModelError(
            f"At a rate of {rate} nothing pulls the process back, so it has no stationary law. "
            "Give a positive rate."
        )
