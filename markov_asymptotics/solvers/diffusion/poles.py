"""Places inside the domain toward which a function grows without bound, as `log(abs(x))` does at 0.

A mesh closes in on a pole in shells, as on a singular end. On the two panels that touch it, the function
is replaced by its mean, which is the remainder of the series of its integrals over the shells.
"""

from __future__ import annotations

import math

import numpy as np

from ...arithmetic.chebyshev import rule
from .ends import Effort
from .panels import FEWEST_FLOATS, Panels
from .sampling import Sampled
from .series import Divergence, remainder

_SHELLS = 24  # Enough terms for `remainder` to fit a recurrence to.


def find_pole(function: Sampled, left: float, right: float) -> float | None:
    """The pole on a panel that is too narrow to be split, if it has one."""
    x = np.zeros(1) if left <= 0 <= right else np.linspace(left, right, 2 * FEWEST_FLOATS + 1)
    place = float(x[np.nan_to_num(abs(function.attempt(x)), nan=math.inf, posinf=math.inf).argmax()])
    distances = (64 * math.ulp(place) if place else right - left) * np.array([64, 1])
    sides = (abs(function.attempt(place + side * distances)) for side in (-1, 1))
    return place if any(nearer > 1.001 * far > 0 for far, nearer in sides) else None


def shell_edges(pole: float, room: float, effort: Effort) -> np.ndarray:
    """Distances from the pole, the least first. Each mesh stops at another, so that a poor mean shows."""
    top = math.floor(math.log2(room))
    least = top - effort.doublings
    if pole:
        least = max(least, round(math.log2(math.ulp(pole))) + effort.spare_bits)
    return 2.0 ** np.arange(min(least, top - 1), top)


def mean_beside(function: Sampled, pole: float, width: float) -> float:
    """The mean from the pole to `pole + width`, on either side."""
    edges = pole + width * 2.0 ** np.arange(_SHELLS, -1, -1)
    panels = Panels(np.minimum(edges[1:], edges[:-1]), np.maximum(edges[1:], edges[:-1]), rule(24))
    rest = remainder(panels.integral(panels.at_nodes(function.attempt(panels.x)))[:, -1])
    if math.isinf(rest):
        raise Divergence(pole)
    return rest / abs(width)
