"""Whether the bias from a fixed start matters beside the standard error of replications."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ..arguments import Start
from ..arithmetic.inputs import nearest_float
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import MarkovError, Message, Option, UnstableModelError
from ..processes.process import dynamics_of

# Each run is cut at these shares of its length, to compare its opening with the rest.
CUTS = (0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1)

_HARMLESS = 0.4  # A bias of this many standard errors brings a coverage of 95% down to 93%.
_MOST_SOLVED_STATES = 2_000  # Beyond this the exact bias may cost more than the simulation.
_FALSE_ALARMS = 0.002
_REMEDY = Message(
    "Use a longer warm-up, use fewer and longer runs, or leave out ",
    Option("start", text="`start`"),
    " to begin in the stationary law.",
)


def start_up_warnings(
    average: Average, start: Start, edges: np.ndarray, errors: np.ndarray, mean: float, standard_error: float
) -> tuple[str, ...]:
    """`errors` has a row for each run: its total less that at the pooled `mean`, in each cell.

    The first cell is the warm-up, from 0 to the first edge.
    """
    harmless = _HARMLESS * standard_error
    try:
        bias = _bias_in_theory(average, start, edges, errors[:, 0], mean, harmless)
    except UnstableModelError as error:
        return (Message("Start-up bias may never fade. ", error),)
    except MarkovError:
        bias = None
    if bias is None:
        bias = _observed_bias(edges, errors[:, 1:])
    if not abs(bias) > harmless:
        return ()
    pull = f"the start pulls the mean {'down' if bias < 0 else 'up'}"
    chain = dynamics_of(average).whole_chain
    remedy = _REMEDY if chain is None or chain.has_one_class else "Use a longer warm-up, or longer runs."
    return (f"Start-up bias may matter: {pull}, and more replications do not reduce that. " + remedy,)


def _bias_in_theory(
    average: Average, start: Start, edges: np.ndarray, discarded: np.ndarray, mean: float, harmless: float
) -> float | None:
    """None where it is not to be had cheaply."""
    space = dynamics_of(average).space
    if len(space.variables) > 1 if space.size is None else space.size > _MOST_SOLVED_STATES:
        return None
    warmup, horizon, area = float(edges[0]), float(edges[-1]), _area(average, start)
    length = horizon - warmup
    if warmup == 0 or abs(area) / length <= harmless:
        return area / length
    with contextlib.suppress(MarkovError):
        return float(average.finite_horizon(horizon, start, warmup).mean - average.mean)
    # What the warm-ups did not take of the area is still in the runs.
    left = area - discarded.mean() - (mean - nearest_float(average.mean)) * warmup
    return left / length if left * area > 0 and _is_clear(left, discarded) else None


def _area(average: Average, start: Start) -> float:
    """`average.bias` without the part that comes from dividing, which pooling removes."""
    analysis = analysis_of(average)
    return nearest_float(
        analysis.from_start("_bias", lambda s: analysis.recipe.total(s).potential.values, start)
    )


def _observed_bias(edges: np.ndarray, errors: np.ndarray) -> float:
    """The largest bias that shows clearly as a gap between the opening of the runs and their rest, or 0."""
    length = edges[-1] - edges[0]
    shares, openings = (edges[1:-1] - edges[0]) / length, errors.cumsum(axis=1)[:, :-1]
    gaps = (openings - shares * errors.sum(axis=1, keepdims=True)) / ((1 - shares) * length)
    return float(max((gap.mean() for gap in gaps.T if _is_clear(gap.mean(), gap)), key=abs, default=0))


def _is_clear(effect: float, sample: np.ndarray) -> bool:
    """Whether an effect is beyond the noise in the mean of this sample."""
    from scipy.special import stdtrit

    return bool(abs(effect) > stdtrit(len(sample) - 1, 1 - _FALSE_ALARMS / 2) * error_of_mean(sample))


def error_of_mean(sample: np.ndarray) -> float:
    """`hypot` does not overflow."""
    return math.hypot(*(sample - sample.mean())) / math.sqrt(len(sample) * (len(sample) - 1))
