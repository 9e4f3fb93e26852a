"""The density of a workload, to the accuracy of a picture where it has no closed form."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import AccuracyError, InvalidModelError, NoClosedFormError
from ..laws.measure import Measure
from ..processes.workload import Workload, fixed_time
from ._floats import floats, number

_CELLS = 2**14, 2**16, 2**18
_AGREEMENT = 1e-3
_DAMPING = 1e-5  # Across the grid. Its square is what wraps around in the transform.


def density(process: Workload, levels: np.ndarray) -> np.ndarray:
    """At increasing positive levels."""
    law = process.stationary()
    with contextlib.suppress(NoClosedFormError):
        return floats(list(map(law, levels.tolist())), "the process")
    tail, arrival = _service_tail(process._service), number(process._arrival, "the arrival rate")
    idle, coarser = number(law(0), "the process"), None
    for cells in _CELLS:
        values = idle * _by_level_crossing(arrival, tail, levels, cells)
        if coarser is not None and abs(values - coarser).sum() <= _AGREEMENT * values.sum():
            return values
        coarser = values
    raise AccuracyError("The density does not settle on a grid this wide. Give lower levels with states=.")


def _service_tail(service: Any) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(service, tuple):
        with contextlib.suppress(InvalidModelError):
            return partial(np.greater, fixed_time(service))
    elif isinstance(service, Measure) and (atoms := service.atoms()) is not None:
        times, chances = atoms
        tails = np.append(np.cumsum(chances[::-1])[::-1], 0)
        return lambda x: tails[np.searchsorted(times, x, side="right")]
    raise NoClosedFormError(
        "The density of the workload depends on the whole law of the service time. Give that as a SciPy "
        "distribution, or as [d, d**2, ...] for a fixed time d."
    )


def _by_level_crossing(
    arrival: float, tail: Callable[[np.ndarray], np.ndarray], levels: np.ndarray, cells: int
) -> np.ndarray:
    """Solve `f = g + g * f` for `g = arrival * tail`: each level is crossed as often down as up."""
    step = levels[-1] / cells
    middles = step * (np.arange(cells) + 0.5)
    g, damping = arrival * tail(middles), _DAMPING ** (np.arange(cells) / cells)
    weights = step * (g + np.append(0, g[:-1])) / 2
    source, kernel = (np.fft.rfft(x * damping, 2 * cells) for x in (g, weights))
    return np.interp(levels, middles, np.fft.irfft(source / (1 - kernel))[:cells] / damping).clip(0)
