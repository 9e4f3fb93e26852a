"""Which states a picture shows: all of a small chain, and otherwise those where the stationary law lies."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arguments import State
from ..arithmetic.inputs import nearest_float
from ..functions.rows import Rows
from ..processes.dynamics import Dynamics, RoughLaw
from ..processes.spaces import StateSpace
from ..processes.states import States
from ._canvas import listed, text
from ._floats import floats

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
    names: Sequence[State] | None = None
    separate: bool = True
    note: str = ""

    def title(self, words: str) -> str:
        return f"{words} ({self.note})" if self.note else words


def window(dynamics: Dynamics, states: Iterable[State] | None, most: int | None) -> Window:
    """`most` limits the number of states that are chosen here. Only a finite chain can do without."""
    space = dynamics.space
    if states is not None:
        points = [
            space.locate(state) for state in listed(states, "states must list at least one state to draw")
        ]
        if not space.continuous:
            return _separate(space, np.array(list(dict.fromkeys(points))))
        levels = np.unique(floats(points, "a state"))
        return Window(levels, levels, separate=False)
    if space.continuous:
        assert most is not None
        edges = np.linspace(*span(dynamics), most + 1)
        middles = (edges[1:] + edges[:-1]) / 2  # At an end the density may be infinite.
        return Window(middles, middles, separate=False)
    if space.size is not None and space.size <= _SHOWN_WHOLE:
        first, last = 0, space.size - 1
    elif (rows := coordinates(space, (law := dynamics.rough_law()).points)) is None:
        first, last = _likely_range(law, space.size or np.inf)
    elif len(space.variables) == 1:
        likely = law.points[np.isin(rows[:, 0], likely_values(space, marginal(rows[:, 0], law.masses)))]
        return _separate(space, likely[:: -(-len(likely) // (most or len(likely)))])
    else:  # The states of a lattice lie on no line.
        likeliest = np.argsort(-law.masses, kind="stable")[: min(most or _SHOWN_WHOLE, _SHOWN_WHOLE)]
        shown = _separate(space, law.points[np.sort(likeliest)])
        return replace(shown, note=f"the {len(likeliest)} likeliest states")
    step = 1 if most is None else -(-(last + 1 - first) // most)
    return _separate(space, np.arange(first, last + 1, step))


def coordinates(space: StateSpace, points: np.ndarray) -> np.ndarray | None:
    """On a lattice, listed or not, a row for each point and a column for each variable."""
    if points.ndim == 2:
        return points
    labels = space.states.labels if isinstance(space.states, States) else None
    return labels.points[points] if isinstance(labels, Rows) else None


def has_several_variables(space: StateSpace) -> bool:
    return len(space.variables) > 1 and coordinates(space, space.points()[:1]) is not None


def axis_name(space: StateSpace) -> str:
    """On a lattice it names the variables, which the states along the axis leave out."""
    if not space.variables or coordinates(space, space.points()[:1]) is None:
        return space.name
    names = ", ".join(map(text, space.variables[:4])) + (", ..." if len(space.variables) > 4 else "")
    return names if len(space.variables) == 1 else f"({names})"


def marginal(column: np.ndarray, masses: np.ndarray) -> RoughLaw:
    values, codes = np.unique(column, return_inverse=True)
    return RoughLaw(values, np.bincount(codes, masses))


def likely_values(space: StateSpace, law: RoughLaw) -> np.ndarray:
    """Those to show of one variable, from its marginal law."""
    count = len(law.points)
    if space.size is not None and space.size <= _SHOWN_WHOLE:
        return law.points
    first, last = _likely_range(RoughLaw(np.arange(count), law.masses), count)
    return law.points[first : last + 1]


def span(dynamics: Dynamics) -> tuple[float, float]:
    """The range to show of a continuous space."""
    (low, high), (lower, upper) = _bulk(*dynamics.rough_law()), dynamics.space.ends
    width = high - low
    return (
        lower if low - lower < width / 2 else low - width / 20,
        upper if upper - high < width / 2 else high + width / 20,
    )


def _likely_range(law: RoughLaw, size: float) -> tuple[int, int]:
    low, high = map(int, _bulk(*law))
    width = max(high - low, _FEWEST)
    first = 0 if low < width / 4 else low
    last = size - 1 if size - high < width / 2 else max(high, first + _FEWEST)
    return first, int(min(last, size - 1))


def _bulk(places: np.ndarray, masses: np.ndarray) -> tuple[float, float]:
    """All but the tails. More of a heavy tail is cut, or it would squeeze the rest into a line."""
    below = np.cumsum(masses)
    shares = np.array([_TAIL, 0.025, 0.25, 0.75, 0.975, 1 - _TAIL])
    far_left, left, lower, upper, right, far_right = places[np.searchsorted(below, shares * below[-1])]
    least = _FEWEST if places.dtype.kind == "i" else 0
    reach = 10 * max(upper - lower, (right - left) / 20, least)
    return float(max(far_left, min(left, lower - reach))), float(min(far_right, max(right, upper + reach)))


def _separate(space: StateSpace, points: np.ndarray) -> Window:
    note = f"{len(points):,} of {space.size:,} states" if len(points) < (space.size or 0) else ""
    names = space.labels(points)
    if (rows := coordinates(space, points)) is not None:
        if len(space.variables) == 1 and np.all(np.diff(rows[:, 0]) > 0):
            return Window(points, rows[:, 0].astype(float), note=note)
        names = [row[0] if len(row) == 1 else tuple(row) for row in rows.tolist()]
    if space.numbered and np.all(np.diff(points) > 0):
        return Window(points, np.array(names, dtype=float), note=note)
    if len(names) > 12 and all(isinstance(x, numbers.Real) and abs(nearest_float(x)) < 1e15 for x in names):
        places = np.array(names, dtype=float)
        gaps = np.diff(places)
        if gaps.min() > 0 and gaps.max() < 20 * gaps.min():
            return Window(points, places, note=note)
    return Window(points, np.arange(len(points), dtype=float), names, note=note)
