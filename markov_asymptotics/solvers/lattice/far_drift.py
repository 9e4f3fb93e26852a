"""Where a lattice chain drifts outside its cut: back, into a second well, or away for ever.

The drift in one state says little, as it changes with the phase and on each boundary. So some variables are
held at far values, the stationary law of the rest is found, and the drift is averaged over that law: the
induced chains of Malyshev and Menshikov (1979). A *node* gives each open variable a level, or 0 to leave it
free. Edges follow the signs of the drifts, and a class of nodes that no edge leaves holds the chain.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.inputs import approximately
from ...errors import MarkovError, UnstableModelError
from ...functions.moves import LatticeMoves
from ..chains.structures import closed_classes, reached_from
from ..elimination.factors import SparseRates
from .far_levels import Axis, read_axis
from .listing import Numbering, PointList
from .stage import Stage

_MOST_STATES, _MOST_JUMPS, _MOST_FREE_STATES, _MOST_LEVELS = 2**16, 2**20, 1500, 512
_MOST_HELD_TOGETHER = 5  # With more open variables, each is held alone.
_RESTART = 1e-12  # At each jump. It picks the closed class of an induced chain that its start leads to.
_NO_DRIFT = 1e-8  # As a share of the flows up and down.
_SPILLS = 1e-3
_MOST_NEW_PHASES, _LONGEST_REPEAT = 16, 6


class _Induced(NamedTuple):
    """The `free` states of the chains in which the open variables at `held` stay put, with the likeliest."""

    held: tuple[int, ...]
    free: np.ndarray
    start: int


class _Drifts(NamedTuple):
    """By node and open variable. `leaks` is the mass from which it, or if it is held a phase, is cut off."""

    up: np.ndarray
    down: np.ndarray
    leaks: np.ndarray


def far_wells(stage: Stage, is_flat: bool) -> np.ndarray:
    """Points that a cut must hold. `is_flat` lets a drift of 0 count as unstable, where the cut agrees."""
    cut, axes = stage.cut, stage.open_axes
    points, moves = cut.listing.points, replace(cut.moves, settings=None)
    # Where nothing changes far out, only a law that does not fall, or that is absorbed, leaves a doubt.
    is_plain = not stage.piles_up and cut.chain.structure.recurrent[cut.leaving].any()
    if not len(axes) or (is_plain and moves.are_constant):
        return points[:0]
    likeliest = cut.law.argmax()
    inner, widths, lines = _outer(stage, axes)[1], points.max(axis=0)[axes], []
    for axis, width in zip(axes, widths, strict=True):
        bases = np.unique([likeliest, inner, np.lexsort((cut.law, points[:, axis]))[-1]])
        lines.append(read_axis(moves, axis, points[bases], width // 2))
    is_even = all(line.is_even for line in lines) and _is_even_inside(moves, axes, widths, points[inner])
    if is_plain and is_even:
        return points[:0]
    # A variable that is tied to others, as a total is to its parts, has no far states along its own axis.
    repeating = {axis: _repeating(stage, axis) for axis in axes.tolist()}
    kept = {
        axis: line
        for axis, line in zip(repeating, lines, strict=True)
        if repeating[axis].any() or _is_conserved(stage, axis)
    }
    if not kept:
        return points[:0]
    return _Survey(stage, moves, kept, repeating, 2 if is_even else _MOST_LEVELS).wells(is_flat)


def _repeating(stage: Stage, axis: int) -> np.ndarray:
    """Which states recur a little lower on this axis. None do, unless some in its outer half do."""
    points = stage.cut.listing.points
    values = points[:, axis] - points[:, axis].min()
    stride, found = max(np.gcd.reduce(values), 1), np.zeros(len(points), dtype=bool)
    for steps in range(1, _LONGEST_REPEAT + 1):
        lower = points[~found]
        lower[:, axis] -= steps * stride
        found[~found] = stage.cut.points.find(lower) >= 0
    return found & found[2 * values >= values.max()].any()


def _outer(stage: Stage, axes: np.ndarray) -> tuple[np.ndarray, int]:
    """The positions at which all of these variables are large, and the likeliest of them."""
    values = stage.cut.listing.points[:, axes]
    heights = (values / values.max(axis=0).clip(1)).min(axis=1)
    outer = np.flatnonzero(heights >= heights.max() / 4)
    return outer, int(outer[stage.cut.law[outer].argmax()])


def _is_even_inside(moves: LatticeMoves, axes: np.ndarray, widths: np.ndarray, base: np.ndarray) -> bool:
    side = max(int(4096 ** (1 / len(axes))), 2) if 1 < len(axes) <= 12 else 1
    ranges = [np.geomspace(max(width // 4, 1), 300 * width, side).astype(int) for width in widths.clip(1)]
    points = np.tile(base, (side ** len(axes), 1))
    points[:, axes] = list(itertools.product(*ranges))
    try:
        jumps = moves.jumps(np.minimum(points, moves.tops))
    except MarkovError:
        return False
    rates = np.zeros((len(moves.moves), len(points)))
    rates[jumps.kinds, jumps.rows] = approximately(jumps.rates)
    return bool(np.all(rates == rates[:, :1]))


class _Survey:
    def __init__(
        self,
        stage: Stage,
        moves: LatticeMoves,
        by_axis: Mapping[int, Axis],
        repeating: Mapping[int, np.ndarray],
        count: int,
    ) -> None:
        self._stage, self._moves, self._repeating = stage, moves, repeating
        self._axes, self._lines = np.array(list(by_axis)), (lines := list(by_axis.values()))
        self._periods, listing = np.array([line.period for line in lines]), stage.cut.listing
        sizes = range(1, 2 if len(lines) > _MOST_HELD_TOGETHER else len(lines) + 1)
        chains = [self._induced(held) for n in sizes for held in itertools.combinations(range(len(lines)), n)]
        most = min(_MOST_STATES, _MOST_JUMPS * len(listing.points) / len(listing.rates))
        while count > 2 and sum(len(chain.free) * count ** len(chain.held) for chain in chains) > most:
            count = count * 4 // 5
        widths = listing.points.max(axis=0)[self._axes].tolist()
        self._levels = [np.append(0, line.levels(count, w)) for line, w in zip(lines, widths, strict=True)]
        self._last = np.array([len(levels) - 1 for levels in self._levels])
        parts = [(self._nodes_of(chain), chain) for chain in chains]
        nodes = np.concatenate([np.zeros((1, len(lines)), dtype=int), *(nodes for nodes, _ in parts)])
        at_rest = _Drifts(*np.zeros((3, 1, len(lines))))
        drifts = np.concatenate([at_rest, *(self._drifts(*part) for part in parts)], axis=1)
        order = np.argsort(Numbering(self._last).keys(nodes))
        self._nodes, (self._up, self._down, self._leaks) = nodes[order], drifts[:, order]

    def _induced(self, held: tuple[int, ...]) -> _Induced:
        cut, axes = self._stage.cut, self._axes[list(held)]
        outer, likeliest = _outer(self._stage, axes)
        if (typical := outer[np.all([self._repeating[axis][outer] for axis in axes], axis=0)]).size:
            outer, likeliest = typical, typical[cut.law[typical].argmax()]
        points = cut.listing.points[np.append(likeliest, outer)]
        points[:, axes] %= self._periods[list(held)]
        keys = Numbering(points.max(axis=0)).keys(points)
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        masses = np.bincount(index, np.append(2, cut.law[outer]))
        kept = np.sort(np.lexsort((points[first].sum(axis=1), -masses))[:_MOST_FREE_STATES])
        return _Induced(held, points[first[kept]], int(np.searchsorted(kept, index[0])))

    def _nodes_of(self, chain: _Induced) -> np.ndarray:
        choices = (range(1, last + 1) if k in chain.held else [0] for k, last in enumerate(self._last))
        return np.array(list(itertools.product(*choices)))

    def _values(self, nodes: np.ndarray) -> np.ndarray:
        return np.column_stack([levels[column] for levels, column in zip(self._levels, nodes.T, strict=True)])

    def _drifts(self, nodes: np.ndarray, chain: _Induced, rounds: int = _MOST_NEW_PHASES) -> np.ndarray:
        """Those of a node at which a rate fails are NaN."""
        held, size = self._axes[list(chain.held)], len(chain.free)
        points = np.tile(chain.free, (len(nodes), 1))
        points[:, self._axes] += np.repeat(self._values(nodes), size, axis=0)
        try:
            rows, targets, given, _ = self._moves.jumps(points)
        except MarkovError:
            if len(nodes) <= 1 or len(points) <= 16:
                return np.full((3, *nodes.shape), np.nan)
            return np.concatenate([self._drifts(half, chain) for half in np.array_split(nodes, 2)], axis=1)
        before = points[rows]
        steps = (targets - before).astype(float)
        # On a logarithmic scale a reset or a halving counts for what it does to the chance of return.
        steps[:, held] = (before[:, held] + 1) * np.log1p(steps[:, held] / (before[:, held] + 1))
        targets[:, held] %= self._periods[list(chain.held)]
        found, rates = PointList(chain.free).find(targets), approximately(given)
        ends = np.where(found < 0, rows, rows - rows % size + found)
        masses = _laws(rows, ends, rates, len(nodes), size, chain.start)[rows]
        steps, is_held = steps[:, self._axes].T, np.isin(self._axes, held)[:, None]
        spills = (found < 0) & (steps > 0) & ~is_held
        unseen = (found < 0) & ~spills.any(axis=0)  # Such as a phase that only begins far out.
        if (new := targets[unseen & (masses > _SPILLS)]).size and rounds and size < 2 * _MOST_FREE_STATES:
            free = np.unique(np.concatenate([chain.free, new]), axis=0)
            start = int(PointList(free).find(chain.free[[chain.start]])[0])
            return self._drifts(nodes, _Induced(chain.held, free, start), rounds - 1)
        flows = masses * rates * steps.clip(0), masses * rates * (-steps).clip(0)
        leaks = masses * (spills | (unseen & is_held))
        sums = [[np.bincount(rows // size, row, len(nodes)) for row in part] for part in (*flows, leaks)]
        return np.array(sums).transpose(0, 2, 1)

    def wells(self, is_flat: bool) -> np.ndarray:
        nodes, drift, flow = self._nodes, self._up - self._down, self._up + self._down
        is_held, leak = nodes > 0, self._leaks.sum(axis=1, keepdims=True)
        outward = is_held & (drift > (_NO_DRIFT + 3 * leak) * flow)
        still = is_held & (abs(drift) <= 4 * _NO_DRIFT * flow) & (leak < _NO_DRIFT)
        inward = is_held & ~outward & ~still  # Or in doubt, or failing.
        rising = outward | (~is_held & (self._leaks > _SPILLS))
        component, closed = closed_classes(self._graph(rising, inward))
        possible = self._graph(~is_held | (self._up > 0), is_held)
        counted = reached_from(np.arange(len(nodes)) == 0, possible.sources, possible.indices)
        stuck = np.isin(component, closed) & counted & (component != component[0])
        outermost = (nodes == self._last) & [line.is_endless for line in self._lines]
        self._refuse(np.any(outermost & outward & stuck[:, None], axis=0), "grows for ever")
        if self._stage.piles_up:
            edge = np.all(outermost | ~is_held, axis=1) & is_held.any(axis=1) & counted
            together = np.all(outermost[edge], axis=1).any()
            if (
                together
                and not (self._leaks[is_held] > _SPILLS).any()
                and np.all(drift[edge].sum(axis=1) > _NO_DRIFT * flow[edge].sum(axis=1))
            ):
                self._refuse(drift[-1] > 0, "grows for ever")
            if is_flat:
                drifting = np.any(outermost & still & stuck[:, None], axis=0)
                self._refuse(drifting, "has no drift back from far out, and so grows without bound")
        entered = np.unique(component[self._graph(outward, np.zeros_like(inward)).indices])
        wells = np.tile(self._moves.start, (len(nodes), 1))
        wells[:, self._axes] = self._values(nodes)
        return wells[stuck & np.isin(component, entered)]

    def _graph(self, rising: np.ndarray, falling: np.ndarray) -> SparseRates:
        """An edge to a node that was not studied leads to the origin."""
        (sources, axes), (more, more_axes) = (
            np.nonzero(rising & (self._nodes < self._last)),
            np.nonzero(falling),
        )
        steps = np.repeat([1, -1], [len(sources), len(more)])
        sources = np.concatenate([sources, more])
        targets = self._nodes[sources]
        targets[np.arange(len(sources)), np.concatenate([axes, more_axes])] += steps
        found = PointList(self._nodes).find(targets).clip(0)
        return SparseRates.from_entries(len(self._nodes), sources, found, np.ones(len(sources)))

    def _refuse(self, growing: np.ndarray, finding: str) -> None:
        axes = [axis for axis in self._axes[growing] if not _is_conserved(self._stage, axis)]
        if axes:
            name, *others = (repr(self._moves.variables[axis]) for axis in axes)
            also = f", and so {'do' if len(others) > 1 else 'does'} {' and '.join(others)}" if others else ""
            raise UnstableModelError(
                f"The chain is unstable, and has no stationary law: the variable {name} {finding}{also}. "
                "Make it fall faster than it rises where it is large, or give it a capacity."
            )


def _laws(
    rows: np.ndarray, ends: np.ndarray, rates: np.ndarray, count: int, size: int, start: int
) -> np.ndarray:
    """Of so many chains of one size at once, through their jump chains, whose entries are of one scale."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    moving, states = rows != ends, count * size
    rows, ends, rates = rows[moving], ends[moving], rates[moving]
    totals = np.bincount(rows, rates, states)
    entries = rates / totals[rows], (ends.astype(np.int32), rows.astype(np.int32))
    matrix = (1 + _RESTART) * eye_array(states, format="csc") - csc_array(entries, shape=(states, states))
    visits = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(
        1.0 * (np.arange(states) % size == start)
    )
    times = (
        abs(visits) / np.where(totals > 0, totals, _RESTART * totals[totals > 0].min(initial=1))
    ).reshape(count, size)
    return (times / times.sum(axis=1, keepdims=True)).ravel()


def _is_conserved(stage: Stage, axis: int) -> bool:
    """Whether the variable is part of a positive sum that no move raises."""
    from scipy.optimize import linprog

    listing = stage.cut.listing
    ends = listing.points[listing.targets]
    ends[listing.targets < 0] = listing.exits
    steps = np.unique((ends - listing.points[listing.sources])[:: math.ceil(len(ends) / 10**5) | 1], axis=0)
    bounds = [(int(k == axis), None) for k in range(steps.shape[1])]
    return bool(linprog(np.zeros(len(bounds)), steps, np.zeros(len(steps)), bounds=bounds).success)
