"""Formulas for diffusions, by quadrature in floats: Whitt (1992), Proposition 8."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..arguments import Rate
from ..arithmetic.inputs import InputNumber
from ..errors import InvalidModelError
from ._density_grid import DensityGrid, Domain, read_float

_ROUNDING = 1e-14


def diffusion_variance(
    drift: Rate,
    variance: Rate,
    domain: Domain = (-math.inf, math.inf),
    f: Rate | None = None,
    *,
    breaks: Iterable[InputNumber] = (),
) -> float:
    """The asymptotic variance of a diffusion, by quadrature.

    Parameters:
        drift, variance: Numbers or functions of the state.
        domain: The lower and the upper end. A finite end reflects.
        f: The reward, a number or a function of the state; by default the state itself.
        breaks: Points that the grid must hold. Jumps are found without them, but a narrow spike can be
            missed.

    Returns:
        σ², to about nine digits. Where those are out of reach, `AccuracyError` is raised.

    References:
        Whitt (1992), eq. 48.

    >>> round(diffusion_variance(drift=-1, variance=1, domain=(0, math.inf)), 9)
    0.5
    """
    with np.errstate(all="ignore"):
        grid = DensityGrid(drift, variance, domain, f, breaks)
        reward, noise = _centred_integral(grid)
        weight = 2 / (grid.variance * grid.pi)
        return 2 * grid.total(weight * reward * reward, weight * noise * (2 * abs(reward) + noise))


def diffusion_bias(
    drift: Rate,
    variance: Rate,
    domain: Domain = (-math.inf, math.inf),
    f: Rate | None = None,
    *,
    start: InputNumber,
    breaks: Iterable[InputNumber] = (),
) -> float:
    """The asymptotic bias of a diffusion, by quadrature.

    Parameters:
        drift, variance, domain, f, breaks: As in `diffusion_variance`.
        start: A point of the domain.

    Returns:
        The bias. One that is near zero by cancellation is right to about nine digits of the parts that
        cancel.

    References:
        Whitt (1992), eq. 49.

    >>> round(diffusion_bias(drift=-1, variance=1, domain=(0, math.inf), start=0), 9)
    -0.25
    """
    start = read_float(start, "the start")
    with np.errstate(all="ignore"):
        grid = DensityGrid(drift, variance, domain, f, [*breaks, start])
        if not grid.low <= start <= grid.high:
            raise InvalidModelError(f"The start {start:g} is outside the domain. Give a point in it.")
        reward, noise = _centred_integral(grid)
        law = np.where(grid.x[:, :1] >= start, grid.beyond(grid.pi), -grid.up_to(grid.pi))
        weight = 2 / (grid.variance * grid.pi)
        return grid.total(weight * reward * law, weight * noise * abs(law))


def _centred_integral(grid: DensityGrid) -> tuple[np.ndarray, np.ndarray]:
    """The integral of `(f - mean) π` up to each node, and its rounding error.

    As in eq. 16, it is taken from whichever end gives less to cancel.
    """
    shifted = grid.f - grid.f.flat[grid.pi.argmax()]
    y = (shifted - grid.total(shifted * grid.pi)) * grid.pi
    below, above = grid.up_to(abs(y)), grid.beyond(abs(y))
    return np.where(below < above, grid.up_to(y), -grid.beyond(y)), _ROUNDING * np.minimum(below, above)
