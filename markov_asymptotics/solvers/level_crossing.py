"""The density of a workload, to the accuracy of a picture where it has no closed form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import AccuracyError

_CELLS = 2**14, 2**16, 2**18
_AGREEMENT = 1e-3
_DAMPING = 1e-5  # Across the grid. Its square is what wraps around in the transform.


def workload_density(
    arrival: float, tail: Callable[[np.ndarray], np.ndarray], levels: np.ndarray
) -> np.ndarray:
    """At increasing positive levels, over the chance of an empty queue. `tail` is that of a service time."""
    coarser = None
    for cells in _CELLS:
        values = _by_level_crossing(arrival, tail, levels, cells)
        if coarser is not None and abs(values - coarser).sum() <= _AGREEMENT * values.sum():
            return values
        coarser = values
    raise AccuracyError("The density does not settle on a grid this wide. Give lower levels with states=.")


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
