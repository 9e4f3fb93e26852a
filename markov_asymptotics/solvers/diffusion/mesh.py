"""Panels on which the coefficients, the density and the rewards are polynomials to within rounding.

`Φ` is the integral of `slope = 2 * drift / variance`, so that the scale density is `exp(-Φ)`. On a *mild*
panel `exp(±Φ)` is resolved too. A *steep* one lies so far down a slope, from every place that matters,
that only the slope itself need be: so a point however far in a tail costs few panels.

A *pole* is a place inside the domain toward which a function grows without bound, as `log(abs(x))` does at 0.
A mesh closes in on it in shells, as on a singular end. On the two panels that touch it, the function is
replaced by its mean, which is the remainder of the series of its integrals over the shells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arithmetic.chebyshev import rule
from ...errors import AccuracyError
from .ends import EFFORTS, Coefficients, DensityProfile, Effort, Reach, bad_variance
from .panels import FEWEST_FLOATS, Panels
from .sampling import Sampled
from .series import Divergence, remainder

# Across so much of Φ, `exp(±Φ)` is a polynomial on one panel, and varies little enough to keep its digits.
MILD_RISE = 4.5
# Across so much, Levin's method is well conditioned.
_STEEP_RISE = 250
# Limits on the work, for coefficients that no mesh resolves.
_MOST_PANELS, _MOST_ROUNDS, _MOST_POLES = 20_000, 400, 50
# Near 0 floats never run out, so halving stops at this share of the narrowest first panel.
_FINEST_SHARE = 2.0**-70
# This far down the log density, no reward that floats can hold makes a step matter.
_IDLE_DEPTH = 1000
_LARGEST_REWARD = 1e300
_SHELLS = 24  # Enough terms for `remainder` to fit a recurrence to.


@dataclass(frozen=True)
class Demands:
    """What a mesh must serve. `cuts` become edges; `singular` tells the lower and upper end.

    `is_even` says that the process and the rewards are their own mirror images in 0, which is a cut.
    No panel is steep within the ranges that are `mild`.
    """

    cuts: frozenset[float]
    singular: tuple[bool, bool]
    rewards: tuple[Sampled, ...] = ()
    is_even: bool = False
    mild: tuple[tuple[float, float], ...] = ()


class Mesh:
    def __init__(self, coefficients: Coefficients, demands: Demands, effort: Effort) -> None:
        self.coefficients, self.demands, self.effort = coefficients, demands, effort
        self._rule, self.cuts = rule(effort.nodes), set(demands.cuts)
        self.reaches = self._reaches()
        edges = np.array(sorted({*self.cuts, *self.reaches[0].edges, *self.reaches[1].edges}))
        self._finest = _FINEST_SHARE * (edges[1:] - edges[:-1]).min()
        if hints := self.reaches[0].hints + self.reaches[1].hints:
            edges = np.array(sorted({*edges.tolist(), *hints}))
        self._rewards: tuple[Sampled, ...] = ()
        self._poles: set[float] = set()
        self._refine(edges)
        # The search is guided by the mass, and what it finds in a coefficient moves the mass.
        self._add_steps(coefficients.drift, coefficients.variance)
        self._rewards = demands.rewards
        self._add_steps(*demands.rewards, refine=bool(demands.rewards))
        if self._is_finest.any():
            self._add_poles(coefficients.drift, *demands.rewards)

    def sample(self, function: Sampled) -> np.ndarray:
        """The values at `panels.x`, but on a panel that touches a pole, their mean."""
        values = function(self.panels.x)
        if not self._poles or function.is_simple:
            return values
        values = values.copy()
        for pole in self._poles:
            k = int(self.edges.searchsorted(pole))
            for row, width in ((k - 1, self.edges[k - 1] - pole), (k, self.edges[k + 1] - pole)):
                if np.ptp(values[row]) > 1e-3 * abs(values[row]).max():
                    values[row] = _mean_beside(function, pole, width)
        return values

    def _add_poles(self, *functions: Sampled) -> None:
        panels, edges, found = self.panels, self.edges, set[float]()
        for function in functions:
            sizes = abs(function(panels.x))
            tops = sizes.max(1)
            is_peak = (tops >= np.append(tops[1:], 0)) & (tops >= np.append(0, tops[:-1]))
            suspects = np.flatnonzero(self._is_finest & is_peak & (tops > 1.001 * sizes.min(1)))
            for row in suspects[:_MOST_POLES]:
                pole = _find_pole(function, edges[row], edges[row + 1])
                if pole is not None and edges[0] < pole < edges[-1]:
                    found.add(pole)
        for pole in found:
            room = min(abs(x - pole) for x in (edges[0], edges[-1], *found) if x != pole) / 2
            distances = _shell_edges(pole, room, self.effort)
            kept = edges[abs(edges - pole) > 1.5 * distances[0]]
            edges = np.unique([*kept, *(pole - distances), pole, *(pole + distances)])
        if found:
            self._poles = found
            self._refine(edges)

    def _add_steps(self, *functions: Sampled, refine: bool = False) -> None:
        places = {x for function in functions for x in self.steps_of(function)}
        self.cuts |= places
        if places or refine:
            self._refine(np.union1d(self.edges, list(places)))

    def steps_of(self, function: Sampled) -> list[float]:
        if function.steps.is_plain:
            return []
        lower, upper = self.span()
        first, last = self.edges.searchsorted([lower, upper])
        function.steps.search(self.edges[first : last + 1], self.masses()[first:last])
        return [x for x in function.steps.places if lower < x < upper]

    def span(self) -> tuple[float, float]:
        """Where steps matter. The mesh may go on to 0 or to an end, far below the mode and every cut."""
        logs = self._log_masses()
        lowest = min([logs.max(), *(logs[self.panel_of(x)] for x in self.demands.cuts)])
        kept = np.flatnonzero(logs > lowest - _IDLE_DEPTH)
        return float(self.edges[kept[0]]), float(self.edges[kept[-1] + 1])

    def masses(self) -> np.ndarray:
        """The probability of each panel, roughly."""
        logs = self._log_masses()
        masses = np.exp(logs - logs.max())
        return masses / masses.sum()

    def _log_masses(self) -> np.ndarray:
        return self.phi_at_edges()[1] + self._log_sizes()

    def _log_sizes(self) -> np.ndarray:
        """The mass of each panel, with Φ taken from its own left edge."""
        return (self.rise + np.log(self.slowness * self.panels.half)).max(1)

    def phi_at_edges(self) -> tuple[int, np.ndarray]:
        """The likeliest panel, and Φ from there to the left edge of each."""
        rises, log_sizes = self.rise[:, -1], self._log_sizes()
        mode = len(rises) // 2
        for _ in range(3):  # Φ is summed from the mode, which a sum from far away can only place roughly.
            phi = phi_from(mode, rises)
            before, mode = mode, int((phi + log_sizes).argmax())
            if mode == before:
                break
        return mode, phi

    def _refine(self, edges: np.ndarray) -> None:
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
        return not self._rough(reward.attempt(self.panels.x)).any()

    def panel_of(self, x: float) -> int:
        return min(max(int(np.searchsorted(self.edges, x, "right")) - 1, 0), len(self.edges) - 2)

    def _reaches(self) -> tuple[Reach, Reach]:
        c = self.coefficients
        ends = (c.lower, c.upper)
        if not self.cuts:
            finite = [end for end in ends if math.isfinite(end)]
            if len(finite) == 2:
                self.cuts.add((c.lower + c.upper) / 2)
            elif any(self.demands.singular):
                self.cuts.add(finite[0] + math.copysign(max(1, abs(finite[0])), sum(ends)))
            else:
                self.cuts.add(finite[0] if finite else 0.0)
        reaches = []
        for side, end, singular in zip((-1, 1), ends, self.demands.singular, strict=True):
            outermost = max(self.cuts) if side > 0 else min(self.cuts)
            if math.isinf(end):
                reaches.append(self._short_of_overflow(c.profile(outermost, side), self.effort))
            elif singular:
                reaches.append(c.profile(end, -side).inward(self.effort, abs(end - outermost)))
            else:
                reaches.append(Reach([end]))
        self.cuts.update(r.edges[-1] for r, end in zip(reaches, ends, strict=True) if r.edges[-1] == end)
        return reaches[0], reaches[1]

    def _short_of_overflow(self, profile: DensityProfile, effort: Effort) -> Reach:
        """Each mesh stops at another place before a reward leaves floats, so that any mass there shows."""
        reach = profile.outward(effort)
        far = abs(reach.edges[-1] - profile.origin)
        if reach.has_shells:
            return reach
        for reward in self.demands.rewards:
            if reward.overflows(reach.edges[-1]) or abs(reward.at(reach.edges[-1])) > _LARGEST_REWARD:
                x = profile.origin + profile.side * far * np.linspace(0, 1, 257)[1:]
                if sound := int((abs(reward.attempt(x)) <= _LARGEST_REWARD).argmin()):
                    share = 0.9 + 0.02 * EFFORTS.index(effort)
                    end = profile.origin + (x[sound - 1] - profile.origin) * share
                    reach = reach.ended_at(float(end), profile.side)
        return reach

    def _sample(self, edges: np.ndarray) -> None:
        self.edges = edges
        self.panels = panels = Panels(edges[:-1], edges[1:], self._rule)
        self._variance = self.coefficients.positive_variance(panels.x)
        self._drift = self.sample(self.coefficients.drift)
        self.slowness = panels.at_nodes(2 / self._variance)
        self.slope = panels.at_nodes(2 * self._drift / self._variance)
        self.rise = panels.integral(self.slope)  # Φ, from the left edge of each panel.
        self._spread = self.rise.max(1) - self.rise.min(1)
        self._is_finest = panels.is_sliver | (panels.half[:, 0] < self._finest)
        for pole in self._poles:
            self._is_finest |= (panels.left == pole) | (panels.right == pole)
        self._too_wide = ~(self._spread <= MILD_RISE)
        self.steep = self._find_steep()

    def _find_steep(self) -> np.ndarray:
        least, most = self.slope.min(1), self.slope.max(1)
        steep = 2 * self.panels.half[:, 0] * np.maximum(least, -most) >= _STEEP_RISE
        for lower, upper in self.demands.mild:
            steep &= (self.panels.right <= lower) | (self.panels.left >= upper)
        if not steep.any():
            return steep
        turns = (least <= 0) & (most >= 0)
        matters = np.isin(self.edges, list(self.cuts))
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
        for reward in self._rewards:
            called, (lower, upper) = self.sample(reward), self.span()
            rough = self._rough(called) & (lower <= panels.left) & (panels.right <= upper)
            suspects.append((reward, called, rough))
        growth = np.exp(self.rise)
        split = self._too_wide | panels.unresolved(growth) | panels.unresolved(1 / growth)
        split &= ~self.steep
        if not (split.any() or any(rough.any() for _, _, rough in suspects)):
            return np.empty(0)
        pieces = np.where(self._spread < 2 * _STEEP_RISE, np.ceil(1.1 * self._spread / MILD_RISE), 4)
        pieces = np.where(split, np.maximum(pieces, 2), 1).astype(int)
        jumps = []
        for function, called, rough in suspects:
            rows = np.flatnonzero(rough & ~self._is_finest)
            if len(rows):
                pieces[rows] = np.maximum(pieces[rows], 2)
                for row, place in self._jumps(function, called, rows):
                    pieces[row] = 1
                    jumps.append(place)
        self.cuts.update(jumps)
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


def phi_from(mode: int, rises: np.ndarray) -> np.ndarray:
    """Φ at the left edge of each panel, summed outward from the panel `mode`."""
    return np.concatenate([-rises[:mode][::-1].cumsum()[::-1], [0], rises[mode:-1].cumsum()])


def _distances(lengths: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """The sum of the lengths since the last restart. A difference of running sums would cancel."""
    total, totals = math.inf, []
    for length, restart in zip(lengths.tolist(), restarts.tolist(), strict=True):
        total = 0.0 if restart else total
        totals.append(total)
        total += length
    return np.array(totals)


def _find_pole(function: Sampled, left: float, right: float) -> float | None:
    """The pole on a panel that is too narrow to be split, if it has one."""
    x = np.zeros(1) if left <= 0 <= right else np.linspace(left, right, 2 * FEWEST_FLOATS + 1)
    place = float(x[np.nan_to_num(abs(function.attempt(x)), nan=math.inf, posinf=math.inf).argmax()])
    distances = (64 * math.ulp(place) if place else right - left) * np.array([64, 1])
    sides = (abs(function.attempt(place + side * distances)) for side in (-1, 1))
    return place if any(nearer > 1.001 * far > 0 for far, nearer in sides) else None


def _shell_edges(pole: float, room: float, effort: Effort) -> np.ndarray:
    """Distances from the pole, the least first. Each mesh stops at another, so that a poor mean shows."""
    top = math.floor(math.log2(room))
    least = top - effort.doublings
    if pole:
        least = max(least, round(math.log2(math.ulp(pole))) + effort.spare_bits)
    return 2.0 ** np.arange(min(least, top - 1), top)


def _mean_beside(function: Sampled, pole: float, width: float) -> float:
    """The mean from the pole to `pole + width`, on either side."""
    edges = pole + width * 2.0 ** np.arange(_SHELLS, -1, -1)
    panels = Panels(np.minimum(edges[1:], edges[:-1]), np.maximum(edges[1:], edges[:-1]), rule(24))
    rest = remainder(panels.integral(panels.at_nodes(function.attempt(panels.x)))[:, -1])
    if math.isinf(rest):
        raise Divergence(pole)
    return rest / abs(width)
