"""Pictures of a lattice with several variables: a map over two of them, or else a curve for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..processes.dynamics import Dynamics, RoughLaw
from ._canvas import GUIDE, axes, cell_edges, finish, signed_colours, text, whole_ticks
from ._window import coordinates, likely_values, marginal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _MOST_MARKERS = 10, 40
_MOST_VALUES = 200  # Of one variable, at which a potential is drawn.
# Beside the likeliest state. A rarer one may lie at the edge of a cut, which distorts its bias.
_RAREST = 1e-7
_THINNEST_MAP = 0.3  # The share of its cells that are states. A conserved sum leaves only a diagonal.


class LatticeView:
    """The variables that vary, the widest if they are many, and the values of each where the law lies.

    A variable that stands for the state, as the customers in a queue with phases do, is shown alone.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._law = law = dynamics.rough_law()
        if not dynamics.finite:
            self._law = RoughLaw(*(part[law.masses >= _RAREST * law.masses.max()] for part in law))
        rows = coordinates(dynamics.space, self._law.points)
        assert rows is not None
        values = [likely_values(dynamics.space, marginal(column, self._law.masses)) for column in rows.T]
        varying = sorted((k for k, x in enumerate(values) if len(x) > 1), key=lambda k: -len(values[k])) or [
            0
        ]
        if (main := dynamics.annotations.default_reward) in dynamics.space.variables:
            varying = [dynamics.space.variables.index(main)]
        kept = sorted(varying[:_MOST_CURVES])
        self._columns, self._values = rows.T[kept], [values[k] for k in kept]
        self._names = [text(dynamics.space.variables[k]) for k in kept]
        self._note = f" ({len(kept)} of {len(varying)} variables)" if len(kept) < len(varying) else ""

    def draw_law(self, ax: Axes | None) -> Axes:
        if self._suits_map():
            cells = self._cells(self._values)
            return self._map(
                axes(ax), "Stationary law", "probability", self._values, cells, self._law.masses[cells]
            )
        ax, laws = axes(ax), [marginal(column, self._law.masses) for column in self._columns]
        shown = [
            RoughLaw(x, law.masses[np.isin(law.points, x)]) for law, x in zip(laws, self._values, strict=True)
        ]
        peaks = [law.masses.max() for law in shown]
        if max(peaks) > 5 * min(peaks):  # A phase would flatten a long queue.
            ax.set_yscale("log")
        self._curves(ax, [*shown])
        ax.set_ylim(bottom=min(peaks) / 2000 if ax.get_yscale() == "log" else 0)
        return finish(ax, f"Marginal stationary law{self._note}", self._axis(), "probability")

    def draw_potential(self, at: Callable[[np.ndarray], np.ndarray], meaning: str, ax: Axes | None) -> Axes:
        """`at` gives its values at some points."""
        values = [x[:: -(-len(x) // _MOST_VALUES)] for x in self._values]
        if self._suits_map():
            cells = self._cells(values)
            found = np.zeros(cells.shape)
            found[cells >= 0] = at(self._law.points[cells[cells >= 0]])
            return self._map(axes(ax), "Potential", meaning, values, cells, found, signed=True)
        order, chosen = np.argsort(-self._law.masses, kind="stable"), []
        for column, x in zip(self._columns, values, strict=True):
            distinct, first = np.unique(column[order], return_index=True)
            chosen.append(order[first[np.isin(distinct, x)]])
        curves = np.split(
            at(self._law.points[np.concatenate(chosen)]), np.cumsum(list(map(len, values)))[:-1]
        )
        ax = axes(ax)
        self._curves(ax, list(zip(values, curves, strict=True)))
        ax.axhline(0, **GUIDE)
        title = f"Potential{self._note}\nfrom the likeliest state with each value"
        return finish(ax, title, f"starting {self._axis()}", meaning)

    def _axis(self) -> str:
        return self._names[0] if len(self._names) == 1 else "value of the variable"

    def _inside(self, values: list[np.ndarray]) -> np.ndarray:
        return np.flatnonzero(np.all(list(map(np.isin, self._columns, values)), axis=0))

    def _suits_map(self) -> bool:
        if len(self._values) != 2:
            return False
        count, (across, up) = len(self._inside(self._values)), map(len, self._values)
        return count > max(across, up) and count >= _THINNEST_MAP * across * up

    def _cells(self, values: list[np.ndarray]) -> np.ndarray:
        """The position in the law of each cell's state, or -1 if it has none."""
        cells, inside = np.full((len(values[1]), len(values[0])), -1), self._inside(values)
        across, up = map(np.searchsorted, values, self._columns[:, inside])
        cells[up, across] = inside
        return cells

    def _map(
        self,
        ax: Axes,
        title: str,
        meaning: str,
        values: list[np.ndarray],
        cells: np.ndarray,
        found: np.ndarray,
        signed: bool = False,
    ) -> Axes:
        edges, entries = list(map(cell_edges, values)), np.ma.masked_where(cells < 0, found)
        if signed:
            signed_colours(ax, edges, entries, meaning)
        else:
            from matplotlib.colors import PowerNorm

            roots = PowerNorm(0.5, vmin=0)  # Or all but the peak would be white.
            mesh = ax.pcolormesh(*edges, entries, cmap="Blues", norm=roots, rasterized=True)
            ax.figure.colorbar(mesh, ax=ax, label=meaning)
        ax.set_facecolor("0.8")  # Where there is no state, or a very rare one.
        whole_ticks(ax.xaxis)
        whole_ticks(ax.yaxis)
        across, up = (f"starting {name}" if signed else name for name in self._names)
        return finish(ax, title, across, up)

    def _curves(self, ax: Axes, curves: list[tuple[np.ndarray, np.ndarray]]) -> None:
        for name, (x, y) in zip(self._names, curves, strict=True):
            ax.plot(x, y, marker="o" if len(x) <= _MOST_MARKERS else None, markersize=4, label=name)
        whole_ticks(ax.xaxis)
