"""Named diffusions. `variance` is the variance coefficient, not that of the stationary law."""

from __future__ import annotations

import math
import operator
from functools import partial
from typing import Any

from ..arithmetic.inputs import InputNumber, sign
from ..arithmetic.settings import ArithmeticName
from ..errors import InvalidModelError, UnstableModelError
from ..processes.diffusion import Diffusion
from ..simulation.exact_steps import CoxIngersollRoss, OrnsteinUhlenbeck
from .parameters import read_parameters

_HALF_LINE = (0, math.inf)


def rbm(
    drift: Any,
    variance: Any,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """Brownian motion with a negative drift, reflected at 0.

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
    rate: Any,
    variance: Any,
    mean: Any = 0,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """The Ornstein-Uhlenbeck process, with drift `rate * (mean - x)`."""
    given = {"rate": rate, "variance": variance, "mean": mean}
    (rate, variance, mean), keywords = read_parameters(given, arithmetic, digits, tolerance)
    _check_positive(variance=variance)
    _check_reverting(rate)
    process = Diffusion(partial(_reversion, rate, mean), variance, **keywords)
    process._exact_steps = OrnsteinUhlenbeck, (rate, mean, variance)
    return process


def cir(
    rate: Any,
    mean: Any,
    variance: Any,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """The Cox-Ingersoll-Ross process, with drift `rate * (mean - x)` and variance `variance * x`.

    Feller's condition is not needed: where 0 can be reached, it reflects.
    """
    given = {"rate": rate, "mean": mean, "variance": variance}
    (rate, mean, variance), keywords = read_parameters(given, arithmetic, digits, tolerance)
    _check_positive(mean=mean, variance=variance)
    _check_reverting(rate)
    drift = partial(_reversion, rate, mean)
    process = Diffusion(drift, partial(operator.mul, variance), _HALF_LINE, **keywords)
    process._exact_steps = CoxIngersollRoss, (rate, mean, variance)
    return process


def heavy_traffic_queue(
    rho: Any,
    arrival_scv: Any,
    service_scv: Any,
    *,
    arithmetic: ArithmeticName | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
) -> Diffusion:
    """The number in a G/G/1 queue with service rate 1, as reflected Brownian motion.

    The drift is `rho - 1` and the variance `rho * (arrival_scv + service_scv)`, where an scv is a squared
    coefficient of variation: the variance of a time over its squared mean. It is exact as `rho` nears 1.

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


def _reversion(rate: InputNumber, mean: InputNumber, x: Any) -> Any:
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
