"""Which states a picture shows: all of a small chain, and otherwise those where the stationary law lies."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arithmetic.inputs import nearest_float
from ..errors import InvalidModelError, UnstableModelError
from ..processes.countable import CountableProcess
from ..processes.diffusion import Diffusion
from ._floats import floats, number

_SHOWN_WHOLE = 60
_TAIL = 1e-3
_FEWEST = 8


@dataclass(frozen=True)
class Window:
    """`points` are where the solvers have the states, and `places` where the axis has them.

    States that are not increasing numbers have `names`, and stand at 0, 1, 2, ...
    """

    points: np.ndarray
    places: np.ndarray
    names: Sequence[Any] | None = None
    separate: bool = True
    note: str = ""

    def title(self, words: str) -> str:
        return f"{words} ({self.note})" if self.note else words


def window(process: Any, states: Any, most: int | None) -> Window:
    """`most` limits the number of states that are chosen here. Only a finite chain can do without."""
    countable = isinstance(process, CountableProcess)
    if states is not None:
        chosen = list(states) if isinstance(states, Iterable) and not isinstance(states, str) else []
        if not chosen:
            raise InvalidModelError(f"states must list at least one state to draw, not {states!r:.80}.")
        points = [process._locate(state) for state in chosen]
        if countable:
            return _separate(process, np.array(list(dict.fromkeys(points))))
        levels = np.unique(floats(points, "a state"))
        return Window(levels, levels, separate=False)
    if not countable:
        assert most is not None
        edges = np.linspace(*span(process), most + 1)
        middles = (edges[1:] + edges[:-1]) / 2  # At an end the density may be infinite.
        return Window(middles, middles, separate=False)
    first, last = _likely_states(process)
    step = 1 if most is None else -(-(last + 1 - first) // most)
    return _separate(process, np.arange(first, last + 1, step))


def span(process: Any) -> tuple[float, float]:
    """The range of a diffusion or a workload."""
    if not isinstance(process, Diffusion):
        return 0.0, _workload_reach(process)
    engine = process._refinement
    with np.errstate(all="ignore"):
        solver = engine.solver(engine._plain, 0)
        masses = (solver.stationary * solver.widths).aligned()[0]
    low, high = _bulk(solver.mesh.panels.x.ravel(), masses.ravel().clip(0))
    lower, upper = map(float, process.domain)
    width = high - low
    return (
        lower if low - lower < width / 2 else low - width / 20,
        upper if upper - high < width / 2 else high + width / 20,
    )


def _workload_reach(process: Any) -> float:
    """Seven times the mean while the server is busy, which leaves 0.1% of an exponential law."""
    busy = 1 - number(process.stationary()(0), "the process")
    try:
        return 7 * number(process.time_average().mean, "the process") / busy if busy else 1.0
    except UnstableModelError:
        raise InvalidModelError("The mean workload is infinite. Choose the levels with states=.") from None


def _likely_states(process: Any) -> tuple[int, int]:
    size = len(process.states) if process._finite else np.inf
    if size <= _SHOWN_WHOLE:
        return 0, int(size) - 1
    law = process._float_law
    low, high = map(int, _bulk(np.arange(len(law)), law))
    width = max(high - low, _FEWEST)
    first = 0 if low < width / 4 else low
    last = size - 1 if size - high < width / 2 else max(high, first + _FEWEST)
    return first, int(min(last, size - 1))


def _bulk(places: np.ndarray, masses: np.ndarray) -> tuple[float, float]:
    """All but the tails. More of a heavy tail is cut, or it would squeeze the rest into a line."""
    below = np.cumsum(masses)
    shares = np.array([_TAIL, 0.025, 0.25, 0.75, 0.975, 1 - _TAIL])
    far_left, left, lower, upper, right, far_right = places[np.searchsorted(below, shares * below[-1])]
    reach = 10 * max(upper - lower, (right - left) / 20, _FEWEST * (places.dtype.kind == "i"))
    return float(max(far_left, min(left, lower - reach))), float(min(far_right, max(right, upper + reach)))


def _separate(process: Any, points: np.ndarray) -> Window:
    labels = process.states.labels if process._finite else range(points.max() + 1)
    partial = process._finite and len(points) < len(labels)
    note = f"{len(points):,} of {len(labels):,} states" if partial else ""
    if isinstance(labels, range):
        places = labels.start + labels.step * points.astype(float)
        if np.all(np.diff(places) > 0):
            return Window(points, places, note=note)
    names: list[Any] = [labels[k] for k in points.tolist()]
    if len(names) > 12 and all(isinstance(x, numbers.Real) and abs(nearest_float(x)) < 1e15 for x in names):
        places = np.array(names, dtype=float)
        gaps = np.diff(places)
        if gaps.min() > 0 and gaps.max() < 20 * gaps.min():
            return Window(points, places, note=note)
    return Window(points, np.arange(len(points), dtype=float), names, note=note)
