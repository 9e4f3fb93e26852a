"""Whether the bias from a fixed start matters beside the standard error of replications."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from ..arithmetic.given import nearest_float
from ..averages.average import Average
from ..averages.totals import size_of_potential
from ..errors import MarkovError, UnstableModelError

# Each run is cut at these shares of its length, to compare its opening with the rest.
CUTS = (0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1)

_HARMLESS = 0.4  # A bias of this many standard errors brings a coverage of 95% down to 93%.
_MOST_SOLVED_STATES = 2_000  # Beyond this the exact bias may cost more than the simulation.
_FALSE_ALARMS = 0.002
_REMEDY = (
    "Use a longer warm-up, use fewer and longer runs, or leave out `start` to begin in the stationary law."
)


def start_up_warnings(
    average: Average, start: Any, edges: np.ndarray, errors: np.ndarray, standard_error: float
) -> tuple[str, ...]:
    """`errors` has a row for each run: its total less the pooled mean's, in each cell between the edges."""
    if start is None:
        return ()
    try:
        bias = _exact_bias(average, start, edges[0], edges[-1], _HARMLESS * standard_error)
    except UnstableModelError as error:
        return (f"Start-up bias may never fade. {error}",)
    if bias is None:
        bias = _observed_bias(edges, errors)
    if not abs(bias) > _HARMLESS * standard_error:
        return ()
    return (
        f"Start-up bias may matter: the start pulls the mean {'down' if bias < 0 else 'up'}, and more "
        f"replications do not reduce that. {_REMEDY}",
    )


def _exact_bias(average: Average, start: Any, warmup: float, horizon: float, harmless: float) -> float | None:
    """None where it is not to be had cheaply."""
    process: Any = average._process
    if process._finite and len(process.states) > _MOST_SOLVED_STATES:
        return None
    law, total = process._read_start(start), average._recipe.total
    try:
        # Not `average.bias`: pooling removes the part of it that comes from dividing.
        area = average._ask(
            "_bias",
            lambda s: law.expect(s, total(s).potential.values),
            lambda s: law.expect(s, abs(total(s).potential.values)) + size_of_potential(total(s)),
            points=law.points,
            numbers=law.probabilities,
        )
    except UnstableModelError:
        raise
    except MarkovError:
        return None
    bias = nearest_float(area) / (horizon - warmup)
    if warmup == 0 or abs(bias) <= harmless:
        return bias
    with contextlib.suppress(MarkovError):
        return nearest_float(average.finite_horizon(horizon, start, warmup).mean - average.mean)
    return None


def _observed_bias(edges: np.ndarray, errors: np.ndarray) -> float:
    """The largest bias that shows clearly as a gap between the opening of the runs and their rest, or 0."""
    from scipy.special import stdtrit

    runs, length = len(errors), edges[-1] - edges[0]
    shares, openings = (edges[1:-1] - edges[0]) / length, errors.cumsum(axis=1)[:, :-1]
    gaps = (openings - shares * errors.sum(axis=1, keepdims=True)) / ((1 - shares) * length)
    means, noise = gaps.mean(axis=0), gaps.std(axis=0, ddof=1) / math.sqrt(runs)
    clear = abs(means) > stdtrit(runs - 1, 1 - _FALSE_ALARMS / 2) * noise
    return float(max(means[clear], key=abs, default=0))
