"""Pictures with states on their axes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import State
from ..arithmetic.outputs import Array, Scalar
from ..averages import finite_theory
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import LimitError
from ..processes.dynamics import Dynamics
from ..processes.process import Process, dynamics_of
from ._by_variable import LatticeView
from ._canvas import (
    AN_AVERAGE,
    GUIDE,
    axes,
    cell_edges,
    finish,
    name_ticks,
    outline,
    prepare,
    signed_colours,
    whole_ticks,
)
from ._cuts import deviations_at, potential_at
from ._floats import float_average, float_dynamics, floats, number
from ._window import Window, axis_name, has_several_variables, window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_PROCESS = "a process, such as models.mm1(0.5)"
_MOST_BARS = 80
_CURVE_POINTS = 200
_WHOLE_MATRIX, _MOST_ROWS = 400, 2000
_ENTRIES_SOLVED = 10_000_000


def stationary(process: Process, *, states: Iterable[State] | None = None, ax: Axes | None = None) -> Axes:
    """The stationary law: probabilities, or a density with any atom.

    Parameters:
        process: Any process without symbols.
        states: The states to draw. The default is all of a small chain, and otherwise the range that holds
            nearly all of the law. A lattice gets a map over its two variables, or else the law of each.
        ax: The Matplotlib axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    prepare(ax, process, Process, _PROCESS)
    twin = float_dynamics(process)
    if states is None and has_several_variables(twin.space):
        return LatticeView(twin).draw_law(ax)
    shown = window(twin, states, None if twin.finite else _CURVE_POINTS)
    if twin.space.atoms:
        return _law_with_atoms(twin, np.setdiff1d(shown.points, twin.space.atoms), ax)
    law = _at(twin, Process(twin).stationary(), shown.points, "the stationary law")
    ax = axes(ax)
    _draw(ax, shown, law, filled=True)
    ax.set_ylim(bottom=0)
    return finish(
        ax,
        shown.title("Stationary law"),
        axis_name(twin.space),
        "probability" if shown.separate else "density",
    )


def potential(average: Average, *, states: Iterable[State] | None = None, ax: Axes | None = None) -> Axes:
    """The bias from each starting state. A run that starts where it is 0 has no bias of order `1/t`.

    Parameters:
        average: An exact average, such as `process.time_average(f)`.
        states, ax: As in `stationary`.

    Returns:
        The axes.

    References:
        Whitt (1992), eq. 33.
    """
    prepare(ax, average, Average, AN_AVERAGE)
    twin = float_average(average)
    dynamics = dynamics_of(twin)
    at = partial(_at, dynamics, twin.potential, what="the potential")
    meaning = "potential (limit of t × bias)"
    if states is None and has_several_variables(dynamics.space):
        whole = at if dynamics.finite else partial(potential_at, dynamics, analysis_of(twin))
        return LatticeView(dynamics).draw_potential(whole, meaning, ax)
    shown = window(dynamics, states, None if dynamics.finite else _CURVE_POINTS // 2)
    values = at(shown.points)
    ax = axes(ax)
    _draw(ax, shown, values, filled=False)
    ax.axhline(0, **GUIDE)
    return finish(ax, shown.title("Potential"), f"starting {axis_name(dynamics.space)}", meaning)


def fundamental_matrix(
    process: Process, *, states: Iterable[State] | None = None, ax: Axes | None = None
) -> Axes:
    """`Z(source, target)` in colours: red where the source adds to the time spent in the target.

    Parameters:
        process, states, ax: As in `stationary`. Of many states, the default is a sample.

    Returns:
        The axes.

    References:
        Whitt (1992), eq. 13.
    """
    prepare(ax, process, Process, _PROCESS)
    twin = float_dynamics(process)
    shown = window(twin, states, _matrix_size(twin))
    if len(shown.points) > _MOST_ROWS:
        raise LimitError(f"This picture can show {_MOST_ROWS:,} states at most. List fewer in states=.")
    entries = _entries(twin, shown)
    ax = axes(ax)
    edges = cell_edges(shown.places)
    meaning = "Z(source, target)" if shown.separate else "Z(source, target), as a density"
    signed_colours(ax, [edges, edges], entries, meaning)
    ax.set_ylim(edges[-1], edges[0])
    for axis in (ax.xaxis, ax.yaxis):
        _ticks(axis, shown)
    name = axis_name(twin.space)
    return finish(ax, shown.title("Fundamental matrix"), f"target {name}", f"source {name}")


def _law_with_atoms(dynamics: Dynamics, points: np.ndarray, ax: Axes | None) -> Axes:
    law = Process(dynamics).stationary()
    atoms = {x: number(law(x), "the process") for x in dynamics.space.atoms}
    density = floats(dynamics.rough_density(points), "the process")
    ax = axes(ax)
    (line,) = ax.plot(points, density, label="density")
    ax.fill_between(points, density, color=line.get_color(), alpha=0.2, linewidth=0)
    # A probability has no place on the scale of a density, so an atom is an arrow with its mass in words.
    height = 1.25 * (density.max(initial=0) or 1)
    for x, mass in atoms.items():
        ax.plot([x, x], [0, height], marker="^", markevery=[1], label=f"atom at {x}: probability {mass:.4g}")
    ax.set_ylim(bottom=0)
    return finish(ax, "Stationary law", dynamics.space.name, "density")


def _at(
    dynamics: Dynamics, values: Callable[[State], Scalar] | Array, points: np.ndarray, what: str
) -> np.ndarray:
    if callable(values):
        return floats([values(state) for state in dynamics.space.labels(points)], what)
    return floats(np.asarray(values).ravel()[points], what)


def _draw(ax: Axes, shown: Window, values: np.ndarray, filled: bool) -> None:
    gaps = np.diff(shown.places)
    skips = shown.names is None and len(gaps) > 20 and np.diff(shown.points.ravel()).min() > 1
    if shown.separate and len(values) <= _MOST_BARS and not skips:
        ax.bar(shown.places, values, 0.8 * (gaps.min() if len(gaps) else 1))
    else:
        kept = outline(values)
        (line,) = ax.plot(shown.places[kept], values[kept], linewidth=None if shown.names is None else 0.8)
        if filled:
            ax.fill_between(shown.places[kept], values[kept], color=line.get_color(), alpha=0.2, linewidth=0)
    _ticks(ax.xaxis, shown)


def _ticks(axis: Axis, shown: Window) -> None:
    if shown.names is not None:
        name_ticks(axis, shown.names)
    elif shown.separate and not np.any(shown.places % 1):
        whole_ticks(axis)


def _matrix_size(dynamics: Dynamics) -> int:
    """More states can be shown where two columns give all the others."""
    size = dynamics.space.size
    if size is None:
        return 40 if dynamics.skips_no_state or dynamics.space.variables else 18
    if size <= _WHOLE_MATRIX or dynamics.skips_no_state:
        return _WHOLE_MATRIX
    return max(12, min(100, _ENTRIES_SOLVED // size))


def _entries(dynamics: Dynamics, shown: Window) -> np.ndarray:
    if shown.points.ndim == 2:
        return deviations_at(dynamics, shown.points)
    if dynamics.skips_no_state and len(shown.points) > 2:
        law = _at(dynamics, Process(dynamics).stationary(), shown.points, "the stationary law")
        if law.min() > 1e-6 * law.max():
            # Without jumps, Z(x, y)/π(y) is a function of min(x, y) plus one of max(x, y): see
            # Whitt (1992), eq. 49. So the two outer columns give every entry.
            ends = [shown.points.argmin(), shown.points.argmax()]
            of_max, of_min = (_columns(dynamics, shown, shown.points[ends]) / law[ends]).T
            both = of_min[:, None] + of_max - of_max[ends[1]]
            return np.where(shown.points[:, None] <= shown.points, both, both.T) * law
    return _columns(dynamics, shown, shown.points)


def _columns(dynamics: Dynamics, shown: Window, targets: np.ndarray) -> np.ndarray:
    what, space = "the fundamental matrix", dynamics.space
    if space.size is None:
        columns = (Process(dynamics).fundamental_matrix(target=y) for y in space.labels(targets))
        return np.column_stack([_at(dynamics, column, shown.points, what) for column in columns])
    width, blocks = max(1, 2**20 // space.size), []
    for k in range(0, len(targets), width):
        question = finite_theory.deviation_columns(targets[k : k + width].tolist(), dynamics.discrete)
        blocks.append(dynamics.answer(question).value[shown.points])
    return floats(np.hstack(blocks), what)
