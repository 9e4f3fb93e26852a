"""Steps of any diffusion, by way of a fine grid.

A diffusion that is observed only at the nodes of a grid is a walk between neighbours, whose odds and mean
times follow from the scale and the speed (Stone 1963). That needs no smooth coefficient, and no special rule
at an end. A step draws the next node from the walk's transition matrix, and then a place near that node from
the stationary law, weighted by the chance of reaching this node first. So the stationary law is kept at any
step, and the error in the motion is of the order of the squared spacing.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.kernels import Kernel
from .coefficient_table import (
    CoefficientTable,
    DriftAndVariance,
    log_integrals,
    tabulate_coefficients,
    too_far,
)
from .diffusion import blocks
from .jump_table import JumpTable, Moves, jump_table
from .walks import pick

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Nodes in one standard deviation of a step.
_NODES_PER_STEP = 5
_MOST_EVEN_NODES = 10_000
_SEGMENTS_PER_CELL = 4
# Where the process is seldom found, each cell is this much wider than the one before.
_GROWTH = 0.01
# A node that is left this many times faster than is usual holds no mass, and is slowed down to that.
_FASTEST = 1_000
_NEGLIGIBLE = 1e-18
# This part of a step is too short to matter.
_INSTANT = 0.02
_MOST_KEPT = 4
_PILED = 1e-9
_LEVELS = np.linspace(0.02, 0.98, 33)
_NORMAL_WIDTH = 3.81  # What `_width` sums to for a standard normal law.


class GridSteps:
    def __init__(self, coefficients: DriftAndVariance) -> None:
        self._table = tabulate_coefficients(coefficients)
        self.default_step = _width(self._table) ** 2 / 12
        self._walks: dict[tuple[float, tuple[float, ...]], _Walk] = {}

    def stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.interp(rng.random(count), self._table.cdf, self._table.x)

    def fill(self, values: np.ndarray, step: float, rng: np.random.Generator) -> tuple[str, ...]:
        extremes = float(values[:, 0].min()), float(values[:, 0].max())
        instant = _INSTANT * min(step, self.default_step)
        walk = self._walk(step, tuple(at for at in extremes if self._table.time_to_enter(at) > instant))
        nodes, done = walk.first_nodes(values[:, 0], rng), 0
        warnings = self._warnings(step, walk, float(np.median(walk.gaps[nodes])))
        for block, shape in blocks(values):
            here = nodes[done // (values.shape[1] - 1) :][: shape[0]]
            draws = rng.random((*shape, 2))
            _move(block, here, draws, walk.moves, walk.places, walk.x, steps=4 * draws.size)
            done += shape[0] * shape[1]
        return warnings

    def _warnings(self, step: float, walk: _Walk, first_gap: float) -> tuple[str, ...]:
        size = "under 0.1%" if abs(walk.excess) < 1e-3 else f"about {walk.excess:+.1%}"
        size = f", by {size} for the variance of the state's average" if math.isfinite(walk.excess) else ""
        text = (
            f"This diffusion has no exact step, so steps of {step:.3g} were taken on a fine grid. They keep "
            "the stationary law, so long-run means have no bias from the step, even at a reflecting end. "
            f"Asymptotic variances and start-up biases are off in proportion to the step{size}."
        )
        if step > 2 * self.default_step:
            text += f" This step is long for the process: the default is {self.default_step:.3g}."
        if first_gap > 2 * math.sqrt(step) / _NODES_PER_STEP:
            text += (
                " Near the start the grid is coarse for this step, so the path is noisier than it should be."
            )
        return (text,)

    def _walk(self, step: float, visits: tuple[float, ...]) -> _Walk:
        if (walk := self._walks.get((step, visits))) is None:
            if len(self._walks) >= _MOST_KEPT:
                self._walks = {}
            table = tabulate_coefficients(self._table.coefficients, visits) if visits else self._table
            resolved = min(step, self.default_step)
            for start in visits:
                if table.time_to_enter(start) > _INSTANT * self.default_step:
                    raise too_far(start)
            with np.errstate(all="ignore"):
                y = _nodes(table, math.sqrt(resolved) / _NODES_PER_STEP, _GROWTH / (10 if visits else 1))
                walk = self._walks[step, visits] = _Walk(table, y, step)
        return walk


def _width(table: CoefficientTable) -> float:
    """Like a standard deviation at unit variance, but little moved by a tail or a gap between wells."""

    def of(cdf: np.ndarray) -> float:
        gaps = np.diff(np.interp(_LEVELS, cdf, table.y))
        gaps = np.minimum(gaps, 6 * np.median(gaps))
        return float(np.sqrt(gaps).sum() ** 2 / len(gaps) / _NORMAL_WIDTH)

    # Mass that piles up at an end says nothing of how fast the rest is crossed, so it is weighted down.
    weights = masses = np.diff(table.cdf)
    for edge, levels in ((table.y[0], [0.02, 0.2]), (table.y[-1], [0.98, 0.8])):
        near, far = abs(np.interp(levels, table.cdf, table.y) - edge)
        if near <= far / 100 or far < _PILED * np.ptp(np.interp([1e-4, 1 - 1e-4], table.cdf, table.y)):
            weights = weights * abs(table.y[:-1] + np.diff(table.y) / 2 - edge)
    if weights is masses:
        return of(table.cdf)
    return max(of(table.cdf), of(np.append(0, weights.cumsum()) / weights.sum()) / 2)


def _nodes(table: CoefficientTable, spacing: float, growth: float) -> np.ndarray:
    """Places on the scale of unit variance, from one end of the table to the other."""
    rare, low, high, rarer = np.interp([1e-6, 0.005, 0.995, 1 - 1e-6], table.cdf, table.y)
    low, high = max(rare, low - 20 * _width(table)), min(rarer, high + 20 * _width(table))
    low, high = (end if abs(end - y) < spacing else y for y, end in ((low, table.y[0]), (high, table.y[-1])))
    core, spacing = np.linspace(
        low, high, min(math.ceil((high - low) / spacing), _MOST_EVEN_NODES) + 1, retstep=True
    )

    def outward(room: float) -> np.ndarray:
        reach = math.log1p(growth * room / spacing)
        count = min(math.ceil(reach / growth), _MOST_EVEN_NODES)
        return np.expm1(np.linspace(0, reach, count + 1)[1:]) * spacing / growth

    below, above = outward(low - table.y[0]), outward(table.y[-1] - high)
    return np.concatenate([low - below[::-1], core, high + above])


class _Walk:
    """`moves` draws the next node, and `places` a segment of the table `x` next to a node."""

    def __init__(self, table: CoefficientTable, y: np.ndarray, step: float) -> None:
        fine = np.interp(np.arange(0, len(y) - 1, 1 / _SEGMENTS_PER_CELL), np.arange(len(y)), y)
        x = np.interp(fine, table.y, table.x)
        table = table.with_points(x)
        inner = np.searchsorted(table.x, x[_SEGMENTS_PER_CELL::_SEGMENTS_PER_CELL])
        edges = np.unique([0, *inner, len(table.x) - 1])
        self.x, self.gaps = table.x, np.gradient(table.y[edges])
        spacing = np.interp(np.interp(0.5, table.cdf, table.y), table.y[edges], self.gaps)

        lengths = log_integrals(table.widths, -table.phi)  # On the natural scale.
        before, after = np.full((2, len(lengths)), -math.inf)
        for first, last in pairwise(edges.tolist()):
            before[first + 1 : last] = np.logaddexp.accumulate(lengths[first : last - 1])
            after[first : last - 1] = np.logaddexp.accumulate(lengths[first + 1 : last][::-1])[::-1]
        resistances = np.logaddexp.reduceat(lengths, edges[:-1])
        cells = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        self._ranks = np.append(cells + np.exp(before - resistances[cells]), len(edges) - 1)

        # Each segment's mass is shared between its cell's nodes, by the chance of reaching each first.
        up, down = (
            table.log_masses + np.logaddexp(outside, lengths + _log_share(rises)) - resistances[cells]
            for outside, rises in ((before, table.rises), (after, -table.rises))
        )
        owners = np.concatenate([cells + 1, cells])
        order = np.argsort(owners, kind="stable")
        segments, logs = np.tile(np.arange(len(cells)), 2)[order], np.concatenate([up, down])[order]
        rows = np.searchsorted(owners[order], np.arange(len(edges) + 1))
        masses = np.logaddexp.reduceat(logs, rows[:-1])
        weights = np.exp(logs - masses[owners[order]])
        self.places = _choices(rows, segments, weights)

        births = np.append(-resistances - masses[:-1], -math.inf)
        deaths = np.append(-math.inf, -resistances - masses[1:])
        slowing = np.maximum(np.logaddexp(births, deaths) - math.log(_FASTEST / spacing**2), 0)
        matrix = _transitions(np.exp(births - slowing), np.exp(deaths - slowing), step)
        self.moves = _choices(matrix.indptr, matrix.indices, matrix.data)

        middles = table.x[:-1] - np.interp(0.5, table.cdf, table.x) + table.widths / 2
        seen = np.add.reduceat(weights * middles[segments], rows[:-1])
        self.excess = _excess(step, (middles, table.log_masses, lengths), (seen, masses, resistances))

    def first_nodes(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        ranks = np.interp(starts, self.x, self._ranks) + rng.random(len(starts))
        return np.minimum(ranks, self._ranks[-1]).astype(np.int64)


def _log_share(rises: np.ndarray) -> np.ndarray:
    """The mean chance of leaving a segment at its top, over its mass, if `phi` rises by so much across it."""
    size = np.maximum(abs(rises), 1e-4)
    lost, kept = np.exp(-size), -np.expm1(-size)
    against = (kept - size * lost) / kept**2  # Written for the side toward which the drift points.
    other = np.log((size - kept) / kept**2) - size
    return np.where(rises > 0, np.log(against), other)


def _transitions(births: np.ndarray, deaths: np.ndarray, step: float) -> csr_array:
    """The sparse transition matrix, by uniformisation over a short time and then squaring."""
    from scipy import sparse

    rate = float((births + deaths).max())
    squarings = max(math.ceil(math.log2(rate) + math.log2(step)), 0)
    jumps = math.ldexp(step, -squarings) * rate
    diagonals = [deaths[1:] / rate, np.maximum(1 - (births + deaths) / rate, 0), births[:-1] / rate]
    jump = sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csr")
    matrix = identity = sparse.eye_array(len(births), format="csr")
    for k in range(18, 0, -1):
        matrix = identity + (jump @ matrix) * (jumps / k)
    for done in range(squarings + 1):
        if done and matrix.nnz > len(births) ** 2 / 8:
            dense = matrix.toarray()
            matrix = sparse.csr_array(dense @ dense)
        elif done:
            matrix = matrix @ matrix
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        matrix.data[matrix.data < _NEGLIGIBLE] = 0
        matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _choices(rows: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> JumpTable:
    """From the three arrays of a sparse matrix in compressed rows."""
    sources = np.repeat(np.arange(len(rows) - 1), np.diff(rows))
    return jump_table(range(len(rows) - 1), Moves(sources, targets, weights, np.zeros(len(weights), np.int8)))


def _excess(step: float, fine: tuple[np.ndarray, ...], coarse: tuple[np.ndarray, ...]) -> float:
    """The relative error in the asymptotic variance of the state, from the grid and the trapezoid rule."""
    total = np.logaddexp.reduce(fine[1])

    def variances(x: np.ndarray, log_masses: np.ndarray, log_lengths: np.ndarray) -> tuple[float, float]:
        masses = np.exp(log_masses - total)
        centred = x - masses @ x
        terms = masses * centred
        flux = np.where(masses.cumsum() < 0.5, terms.cumsum(), terms - terms[::-1].cumsum()[::-1])
        spans = 2 * np.log(abs(flux[: len(log_lengths)])) + log_lengths + total
        return terms @ centred, 2 * np.exp(spans).sum()

    middles, log_masses, lengths = fine
    between = np.logaddexp(lengths[:-1], lengths[1:]) - math.log(2)
    (spread, true), (seen, walked) = variances(middles, log_masses, between), variances(*coarse)
    energy = np.exp(2 * np.log(abs(np.diff(coarse[0]))) - coarse[2] - total).sum()
    # For a single rate of decay r, the trapezoid rule multiplies the variance by z coth z, z = r step / 2.
    z = step * energy / seen / 2
    trapezoid = step * seen * (1 / np.tanh(z) - 1 / z if z > 1e-4 else z / 3)
    return float((walked + trapezoid + step * (spread - seen)) / true - 1)


@Kernel
def _move(
    values: np.ndarray,
    nodes: np.ndarray,
    draws: np.ndarray,
    moves: JumpTable,
    places: JumpTable,
    x: np.ndarray,
) -> None:
    targets, thresholds, segments = moves.targets, places.thresholds, places.targets
    for run in range(draws.shape[0]):
        node = np.uint32(nodes[run])
        for k in range(draws.shape[1]):
            node = targets[pick(moves, node, draws[run, k, 0])]
            level = draws[run, k, 1]
            entry = pick(places, node, level)
            # Before a row's first threshold comes the last of another row, which is 1.
            before = thresholds[np.int64(entry) - 1]
            below = before if before < 1 else 0.0
            share = (level - below) / (thresholds[entry] - below)
            left = x[segments[entry]]
            values[run, k + 1] = left + share * (x[segments[entry] + 1] - left)
        nodes[run] = node
