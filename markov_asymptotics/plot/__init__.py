"""Pictures of processes, averages and runs.

Each function draws on `ax`, or on a new figure, and returns the axes. Matplotlib is loaded on first use.
"""

from ._by_state import fundamental_matrix, potential, stationary
from ._horizons import autocovariance, finite_horizon, first_passage, run_length
from ._runs import confidence_ellipse, little, running_average

__all__ = [
    "autocovariance",
    "confidence_ellipse",
    "finite_horizon",
    "first_passage",
    "fundamental_matrix",
    "little",
    "potential",
    "run_length",
    "running_average",
    "stationary",
]
