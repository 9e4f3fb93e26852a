"""Panels on which the coefficients, the density and the rewards are polynomials to within rounding.

`Φ` is the integral of `slope = 2 * drift / variance`, so that the scale density is `exp(-Φ)`. On a *mild*
panel `exp(±Φ)` is resolved too. A *steep* one lies so far down a slope, from every place that matters,
that only the slope itself need be: so a point however far in a tail costs few panels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import AccuracyError
from .ends import Coefficients, Effort, Reach, bad_variance
from .panels import Panels, rule
from .sampling import Sampled

_MILD_RISE = 4.5
_STEEP_RISE = 250
_MOST_PANELS = 20_000
_MOST_ROUNDS = 400
_FINEST_SHARE = 2.0**-70


@dataclass(frozen=True)
class Demands:
    """What a mesh must serve. `cuts` become edges; `singular` tells the lower and upper end.

    `is_even` says that the process and the rewards are their own mirror images in 0, which is a cut.
    """

    cuts: frozenset[float]
    singular: tuple[bool, bool]
    rewards: tuple[Sampled, ...] = ()
    is_even: bool = False


class Mesh:
    def __init__(self, coefficients: Coefficients, demands: Demands, effort: Effort) -> None:
        self.coefficients, self.demands, self.effort = coefficients, demands, effort
        self._rule, self._cuts = rule(effort.nodes), set(demands.cuts)
        self.reaches = self._reaches()
        edges = np.array(sorted({*self._cuts, *self.reaches[0].edges, *self.reaches[1].edges}))
        self._finest = _FINEST_SHARE * (edges[1:] - edges[:-1]).min()
        if hints := self.reaches[0].hints + self.reaches[1].hints:
            edges = np.array(sorted({*edges.tolist(), *hints}))
        for _ in range(_MOST_ROUNDS):
            self._sample(edges)
            more = self._further_edges()
            if not len(more) or len(edges) + len(more) > _MOST_PANELS:
                break
            edges = np.unique(np.concatenate([edges, more]))
        if len(more) and (self._too_wide & ~self.steep).any():
            raise AccuracyError(
                f"The coefficients vary too much to be followed on {_MOST_PANELS:,} intervals, for instance "
                f"near x = {self.panels.left[self._too_wide & ~self.steep][0]:.6g}. Give a smaller domain."
            )

    def resolves(self, reward: Sampled) -> bool:
        return not self._rough(reward(self.panels.x)).any()

    def panel_of(self, x: float) -> int:
        return min(max(int(np.searchsorted(self.edges, x, "right")) - 1, 0), len(self.edges) - 2)

    def _reaches(self) -> tuple[Reach, Reach]:
        c = self.coefficients
        ends = (c.lower, c.upper)
        if not self._cuts:
            finite = [end for end in ends if math.isfinite(end)]
            if len(finite) == 2:
                self._cuts.add((c.lower + c.upper) / 2)
            elif any(self.demands.singular):
                self._cuts.add(finite[0] + math.copysign(max(1, abs(finite[0])), sum(ends)))
            else:
                self._cuts.add(finite[0] if finite else 0.0)
        reaches = []
        for side, end, singular in zip((-1, 1), ends, self.demands.singular, strict=True):
            outermost = max(self._cuts) if side > 0 else min(self._cuts)
            if math.isinf(end):
                reaches.append(c.survey(outermost, side).outward(self.effort))
            elif singular:
                reaches.append(c.survey(end, -side).inward(self.effort, abs(end - outermost)))
            else:
                reaches.append(Reach([end]))
        self._cuts.update(r.edges[-1] for r, end in zip(reaches, ends, strict=True) if r.edges[-1] == end)
        return reaches[0], reaches[1]

    def _sample(self, edges: np.ndarray) -> None:
        self.edges = edges
        self.panels = panels = Panels(edges[:-1], edges[1:], self._rule)
        self._variance = self.coefficients.positive_variance(panels.x)
        self._drift = self.coefficients.drift(panels.x)
        self.slowness = panels.at_nodes(2 / self._variance)
        self.slope = panels.at_nodes(2 * self._drift / self._variance)
        self.rise = panels.integral(self.slope)  # Φ, from the left edge of each panel.
        self._spread = self.rise.max(1) - self.rise.min(1)
        self._is_finest = panels.is_sliver | (panels.half[:, 0] < self._finest)
        self._too_wide = ~(self._spread <= _MILD_RISE)
        self.steep = self._find_steep()

    def _find_steep(self) -> np.ndarray:
        least, most = self.slope.min(1), self.slope.max(1)
        steep = 2 * self.panels.half[:, 0] * np.maximum(least, -most) >= _STEEP_RISE
        if not steep.any():
            return steep
        turns = (least <= 0) & (most >= 0)
        matters = np.isin(self.edges, list(self._cuts))
        matters[:-1] |= turns
        matters[1:] |= turns
        matters[1:-1] |= (least[1:] > 0) != (least[:-1] > 0)
        before = _distances(self._spread, matters[:-1])
        after = _distances(self._spread[::-1], matters[:0:-1])[::-1]
        remote = np.minimum(before, after) >= self.effort.depth
        return steep & ((remote & ~self.panels.unresolved(1 / self.slope)) | self._is_finest)

    def _rough(self, called: np.ndarray) -> np.ndarray:
        return self.panels.unresolved(self.panels.at_nodes(called)) & ~self._is_finest

    def _further_edges(self) -> np.ndarray:
        panels, c = self.panels, self.coefficients
        rough_variance = panels.unresolved(self.slowness)
        self._check_for_zero(rough_variance)
        rough_slope = panels.unresolved(self.slope, 1e-15 / panels.half[:, 0])
        suspects = [(c.variance, self._variance, rough_variance), (c.drift, self._drift, rough_slope)]
        for reward in self.demands.rewards:
            called = reward(panels.x)
            suspects.append((reward, called, self._rough(called)))
        growth = np.exp(self.rise)
        split = self._too_wide | panels.unresolved(growth) | panels.unresolved(1 / growth)
        split &= ~self.steep
        if not (split.any() or any(rough.any() for _, _, rough in suspects)):
            return np.empty(0)
        pieces = np.where(self._spread < 2 * _STEEP_RISE, np.ceil(1.1 * self._spread / _MILD_RISE), 4)
        pieces = np.where(split, np.maximum(pieces, 2), 1).astype(int)
        jumps = []
        for function, called, rough in suspects:
            rows = np.flatnonzero(rough & ~self._is_finest)
            if len(rows):
                pieces[rows] = np.maximum(pieces[rows], 2)
                for row, place in self._jumps(function, called, rows):
                    pieces[row] = 1
                    jumps.append(place)
        self._cuts.update(jumps)
        pieces[self._is_finest] = 1
        rows = np.repeat(np.arange(len(pieces)), pieces - 1)
        shares = (np.arange(len(rows)) - np.searchsorted(rows, rows) + 1) / pieces[rows]
        return np.append(panels.left[rows] + 2 * panels.half[rows, 0] * shares, jumps)

    def _jumps(self, function: Sampled, called: np.ndarray, rows: np.ndarray) -> list[tuple[int, float]]:
        steps = abs(np.diff(called[rows]))
        sudden = steps.max(1) > steps.sum(1) / 3
        x, found = self.panels.x, []
        for row, k in zip(rows[sudden].tolist(), steps.argmax(1)[sudden].tolist(), strict=True):
            place = function.jump(float(x[row, k]), float(x[row, k + 1]))
            if place is not None and self.edges[row] < place < self.edges[row + 1]:
                found.append((row, place))
        return found

    def _check_for_zero(self, rough: np.ndarray) -> None:
        """Refinement closes in on a zero of the variance without ever sampling it."""
        for row in (self._is_finest | (rough & (self.panels.graininess > 1e-6))).nonzero()[0]:
            x, away = self.panels.x[row, self._variance[row].argmin()], 1e5 * self.panels.half[row, 0]
            if self.edges[0] < x - away and x + away < self.edges[-1]:
                around = self.coefficients.variance.attempt(np.array([x - away, x + away]))
                if (self._variance[row].min() < 1e-3 * around).all():
                    raise bad_variance(0, x if abs(x) > away else 0)


def _distances(lengths: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """The sum of the lengths since the last restart. A difference of running sums would cancel."""
    total, totals = math.inf, []
    for length, restart in zip(lengths.tolist(), restarts.tolist(), strict=True):
        total = 0.0 if restart else total
        totals.append(total)
        total += length
    return np.array(totals)


def first_change(mesh: Mesh, reward: Sampled) -> Sequence[float]:
    """Places beyond the mesh where a reward that is constant on it stops being so."""
    called = reward(mesh.panels.x)
    if reward.is_simple or called.min() != called.max():
        return ()
    places = []
    for side, edge, end in (
        (-1, mesh.edges[0], mesh.coefficients.lower),
        (1, mesh.edges[-1], mesh.coefficients.upper),
    ):
        if math.isinf(end):
            x = mesh.coefficients.survey(float(edge), side).x
            places += x[abs(reward.attempt(x) - called.flat[0]) > 0][:1].tolist()
    return places
