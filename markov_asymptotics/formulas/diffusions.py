"""Formulas for diffusions, by quadrature in floats: Whitt (1992), Proposition 8."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InvalidModelError
from ._panels import Panels, read_float

_ROUNDING = 1e-14


def diffusion_variance(
    drift: Any,
    variance: Any,
    domain: tuple[Any, Any] = (-math.inf, math.inf),
    f: Any = None,
    *,
    breaks: Iterable[Any] = (),
) -> float:
    """The asymptotic variance of a diffusion that reflects at finite ends. Whitt (1992), eq. 48.

    `drift`, `variance` and the reward `f` are numbers or functions of the state. Their jumps are found,
    but a narrow spike can be missed unless `breaks` has a point in it. Where about nine digits are out of
    reach, `AccuracyError` is raised.

    >>> round(diffusion_variance(drift=-1, variance=1, domain=(0, math.inf)), 9)
    0.5
    """
    with np.errstate(all="ignore"):
        grid = Panels(drift, variance, domain, f, breaks)
        reward, noise = _centred_integral(grid)
        weight = 2 / (grid.variance * grid.pi)
        return 2 * grid.total(weight * reward * reward, weight * noise * (2 * abs(reward) + noise))


def diffusion_bias(
    drift: Any,
    variance: Any,
    domain: tuple[Any, Any] = (-math.inf, math.inf),
    f: Any = None,
    *,
    start: Any,
    breaks: Iterable[Any] = (),
) -> float:
    """The asymptotic bias from the point `start`. Whitt (1992), eq. 49.

    The other arguments are those of `diffusion_variance`. A bias near zero by cancellation is right to about
    nine digits of the parts that cancel.

    >>> round(diffusion_bias(drift=-1, variance=1, domain=(0, math.inf), start=0), 9)
    -0.25
    """
    start = read_float(start, "the start")
    with np.errstate(all="ignore"):
        grid = Panels(drift, variance, domain, f, [*breaks, start])
        if not grid.low <= start <= grid.high:
            raise InvalidModelError(f"The start {start:g} is outside the domain. Give a point in it.")
        reward, noise = _centred_integral(grid)
        law = np.where(grid.x[:, :1] >= start, grid.beyond(grid.pi), -grid.up_to(grid.pi))
        weight = 2 / (grid.variance * grid.pi)
        return grid.total(weight * reward * law, weight * noise * abs(law))


def _centred_integral(grid: Panels) -> tuple[np.ndarray, np.ndarray]:
    """The integral of `(f - mean) π` up to each node, and its rounding error.

    As in eq. 16, it is taken from whichever end gives less to cancel.
    """
    shifted = grid.f - grid.f.flat[grid.pi.argmax()]
    y = (shifted - grid.total(shifted * grid.pi)) * grid.pi
    below, above = grid.up_to(abs(y)), grid.beyond(abs(y))
    return np.where(below < above, grid.up_to(y), -grid.beyond(y)), _ROUNDING * np.minimum(below, above)
