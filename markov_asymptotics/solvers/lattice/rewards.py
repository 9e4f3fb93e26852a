"""How deep a cut must be for a reward that is large, or differs from the rest, only in unlikely states."""

from __future__ import annotations

import contextlib
import time

import numpy as np

from ...arithmetic.inputs import logarithms, object_array, read_number
from ...errors import MarkovError
from ...functions.state_function import Constant, StateFunction
from ...functions.tabulate import tabulate
from ...functions.whole_arrays import on_arrays
from ..truncation.probes import FINE, PATIENCE, spaced
from .stage import Stage

# Rewards are probed to this depth for each power of them, unless they seem constant.
_DEEPEST = 1000.0
# The depth has room for the square of a linear reward, which the shares here count again.
_FOR_THE_SQUARE = 8.0


def reward_depths(function: StateFunction, stage: Stage, depth: float, order: int) -> np.ndarray:
    """Beyond every state with a noticeable share in the mean of the reward, or of a power up to `order`."""
    cut = stage.cut
    if isinstance(function, Constant):
        return np.zeros(len(stage.decays))
    if function.notable:
        return depth + stage.depths(np.array(function.notable, dtype=np.int64))
    values = cut.table(function).table(cut.size)
    level = values[cut.law.argmax()]
    is_constant = bool(np.all(values == level))
    rays = [_along(function, ray, stage) for ray in _rays(stage, np.inf if is_constant else _DEEPEST * order)]
    parts = [(cut.listing.points, values), *rays, *([_further(function, stage)] if is_constant else [])]
    points = np.concatenate([part[0] for part in parts])
    sizes = np.concatenate([logarithms(part[1] - level) for part in parts])
    ends = np.cumsum([len(part[0]) for part in parts])[1 : 1 + len(rays)] - 1
    lows = stage.rarity(points)
    noticeable = np.zeros(len(points), dtype=bool)
    for power in range(1, order + 1) if sizes.max() > -np.inf else ():
        shares = power * sizes - lows
        large = shares > shares.max() - (depth - _FOR_THE_SQUARE)
        # Growth that never ends is left to the cuts themselves, which will show that the sum is infinite.
        if not any(large[k] and lows[k] > depth and shares[k] >= shares[k - 1] > -np.inf for k in ends):
            noticeable |= large
    if is_constant and not noticeable.any():
        noticeable[np.argmin(np.where(sizes > -np.inf, lows, np.inf))] = sizes.max() > -np.inf
    deepest = lows[noticeable].max(initial=0)
    return np.full(len(stage.decays), deepest + _FOR_THE_SQUARE / 2 if deepest > depth + 2 else 0.0)


def _rays(stage: Stage, deepest: float) -> list[np.ndarray]:
    """Out along each variable and along all at once, from the mode and from the outermost states."""
    points, law, tops = stage.cut.listing.points, stage.cut.law, stage.cut.moves.tops
    units = np.eye(points.shape[1], dtype=np.int64)[stage.open_axes]
    lengths = np.array([length for length in spaced(1, FINE) if length < 2**24])[:, None]
    rays = []
    for direction in [*units, units.sum(axis=0)] if len(units) > 1 else units:
        heights = points @ direction
        for base in (law.argmax(), np.lexsort((law, heights))[-1]):
            ray = points[base] + lengths * direction
            near = stage.rarity(ray) < deepest
            rays.append(ray[near & np.all(ray <= tops, axis=1)])
    return rays


def _along(function: StateFunction, ray: np.ndarray, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """As far as the function works and stays quick. It may never be needed further out."""
    states = stage.cut.moves.states(ray)
    if (found := on_arrays(function.function, states.columns, exact=True, fewest=64, spots=4)) is not None:
        return ray, found
    values, deadline = [], time.process_time() + PATIENCE
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        for state in states:
            value = function.function(state)
            values.append(value if type(value) is int else read_number(value, function.what))
            if time.process_time() > deadline:
                break
    return ray[: len(values)], object_array(values)


def _further(function: StateFunction, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    moves, points = stage.cut.moves, stage.cut.listing.points
    with contextlib.suppress(MarkovError):
        points = stage.surroundings
        return points, tabulate(function.function, moves.states(points), function.what)
    return points[:0], np.zeros(0)
