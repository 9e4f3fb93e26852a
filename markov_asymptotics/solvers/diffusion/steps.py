"""The places where a function is not smooth, which the nodes of a mesh could straddle unawares.

A function that the tracer follows shows them by its ties. What it looks up by a rounded number is tried on
every step of that number. Whatever cannot be followed is scanned far more finely than any mesh.
"""

from __future__ import annotations

import math
import time
from itertools import pairwise

import numpy as np

from ...arithmetic.chebyshev import rule
from ...errors import AccuracyError, Message, Option
from ...functions.break_points import BreakPoints, BreakPointSearch
from ...functions.inspection import numbers_in
from ...functions.on_floats import FloatFunction
from ...runtime.global_state import cached_property
from .panels import Panels

_RULE = 22  # The nodes in a panel of the scan.
# Panels of the scan: the fewest, the usual number, and the most, each with the seconds that they may take.
_FEWEST, _USUAL, _MOST = 2**7, (2**12, 0.5), (2**16, 3.0)
_CELLS_PER_PANEL = 10  # The widest gap between its nodes is less than a thirteenth of a panel.
# These bound the work: the places from which steps are sought, and the steps that are kept.
_MOST_SEEDS, _MOST_STEPS = 2500, 6000
# Every mesh is cut at so few steps. More, or one next to 0, get a cut only where there is mass.
_MOST_CUTS, _TINY = 50, 1e-24
_LARGEST_PROBE = 1e6  # A larger number in a function is not tried as the place of a step.
_NOISE = 1e-12  # Roughness below this share of the function's mean size is taken for rounding.


class Steps:
    """What is known so far of one function.

    `cuts` matter wherever they are, and `places` where there is mass. `probes` may be steps too.
    """

    def __init__(self, function: FloatFunction, lower: float, upper: float) -> None:
        self._function, self._ends = function, (lower, upper)
        self.cuts, self.places, self.probes = set[float](), set[float](), set[float]()
        self.is_plain, self.is_lost = True, False
        self._left_out = 0.0  # The share of the function's mean size that steps not tried may carry.
        self.is_exhausted = True  # Every step of a look-up has been tried.
        self._searched = math.inf, -math.inf

    @cached_property
    def _breaks(self) -> BreakPointSearch:
        return BreakPointSearch(self._function.source.function)

    @cached_property
    def _numbers(self) -> list[float]:
        return numbers_in(self._function.source.function)

    def trace(self, seeds: list[float]) -> None:
        """Finds the ties that do not repeat, all over the domain."""
        found = self._breaks.find(seeds, *self._ends, repeating=False)
        self.is_plain, self.is_lost = not (found.branches or found.lost), found.lost
        real = self._real(found)
        for x, plain in real:
            is_cut = plain and len(real) <= _MOST_CUTS and not 0 < abs(x) < _TINY
            (self.cuts if is_cut else self.places).add(x)
        if not self.is_plain:
            self.probes = self.places | {
                x for x in self._numbers if self._ends[0] < x < self._ends[1] and abs(x) < _LARGEST_PROBE
            }

    def search(self, edges: np.ndarray, masses: np.ndarray, hard: bool = False) -> None:
        """Adds to `places` those on panels that are new. `masses` are their probabilities."""
        low, high = self._searched
        new = np.flatnonzero((edges[:-1] < low) | (edges[1:] > high) | hard)
        if self.is_plain or not len(new):
            return
        self._searched = min(low, edges[0]), max(high, edges[-1])
        left, right, masses = edges[new], edges[new + 1], masses[new]
        cells = self._follow(left, right, masses)
        if not (self.is_lost or cells.any()):
            return
        cost = self._cost(left, right)
        pieces = np.zeros(len(left))
        if self.is_lost:
            # Half go where the mass is, and half everywhere, for runs that start far out.
            shares = (masses + 1 / (len(edges) - 1)) / 2
            pieces = np.ceil(_affordable(_MOST if hard else _USUAL, cost) * shares)
        needed = np.ceil(cells / _CELLS_PER_PANEL)
        cell_masses = masses / np.maximum(cells, 1)
        wanted = np.where((cell_masses > 1e-14) | (needed < 500) | hard, needed, 0)
        tried = _within(wanted, cell_masses, _affordable(_MOST, cost))
        self.is_exhausted &= bool((tried == needed).all())
        self._left_out = max(self._left_out, cell_masses[tried < needed].max(initial=0))
        probes = self._numbers if self.is_lost else []
        self._scan(left, right, masses, np.maximum(pieces, tried).astype(int), probes)

    def _follow(self, left: np.ndarray, right: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Adds the ties near the panels, and returns the number of steps of look-ups on each."""
        widths = right - left
        seeds = left[:, None] + widths[:, None] * np.array([0.07, 0.91])
        records = [[self._breaks.call(x) for x in row] for row in seeds.tolist()]
        self.is_lost |= any(record.lost for row in records for record in row)
        cells = widths / np.array([min(record.cell for record in row) for row in records])
        turns = np.maximum(
            cells, widths / np.array([min(record.period for record in row) for row in records])
        )
        needed = np.where(turns > 0, np.ceil(np.where(turns > cells, 5, 1.5) * turns) + 1, 0)
        counts = _within(needed, masses / np.maximum(turns, 1), _MOST_SEEDS)
        self.is_lost |= bool(masses[counts < needed].sum() > 1e-14) and not cells.any()
        self._add(self._breaks.find(seeds.ravel().tolist(), left[0], right[-1], repeating=False))
        for k in np.flatnonzero(counts):
            inner = left[k] + widths[k] * (np.arange(counts[k]) + 0.37) / counts[k]
            margin = widths[k] / counts[k] / 2  # A tie may lie on an edge.
            ends = max(left[k] - margin, self._ends[0]), min(right[k] + margin, self._ends[1])
            self._add(self._breaks.find(inner.tolist(), *ends, repeating=True))
        return cells

    def _add(self, found: BreakPoints) -> None:
        self.is_lost |= found.lost
        self._keep([x for x, _ in self._real(found)])

    def _keep(self, places: list[float]) -> None:
        """Leaves out those that differ only by rounding from one that is known, or from an end."""
        known = np.array(sorted({*self.cuts, *self.places, -math.inf, math.inf}))
        last = -math.inf
        for x in sorted(places):
            k, ulp = known.searchsorted(x), math.ulp(x)
            if min(x - self._ends[0], self._ends[1] - x) < 2**24 * ulp:
                continue
            if min(x - known[k - 1], known[k] - x, x - last) > 64 * ulp:
                self.places.add(last := x)

    def _real(self, found: BreakPoints) -> list[tuple[float, bool]]:
        """The ties at which something happens, each moved onto its jump, and whether they are plain."""
        if not (places := sorted(found.ties)):
            return []
        x, tied = np.array(places), np.array([self._ends[0], *self._breaks.places, self._ends[1]])
        k = tied.searchsorted(x)
        reach = np.where(x == 0, 1, np.minimum(np.maximum(1, abs(x) / 1024), 1e6 * abs(x)))
        around = Panels(
            np.maximum((tied[k - 1] + x) / 2, x - reach),
            np.minimum((x + tied[k + 1]) / 2, x + reach),
            rule(_RULE),
        )
        called, real = self._function.attempt(around.x), []
        rough = around.unresolved(around.at_nodes(called)) | (around.graininess > 1e-6)
        for place in x[rough & np.isfinite(called).any(1)].tolist():
            _, _, blur, plain, _ = found.ties[place]
            jump = (
                self._function.jump(place - 16 * blur, place + 16 * blur)
                if blur > 2 * math.ulp(place)
                else None
            )
            real.append((place if jump is None else jump, plain))
        return real

    def _cost(self, left: np.ndarray, right: np.ndarray) -> float:
        """The seconds that one panel takes."""
        x = np.linspace(left[0], right[-1], 4 * _RULE + 2)[1:-1]
        self._function.attempt(x[:_RULE])  # The first call may import something.
        start = time.process_time()
        self._function.attempt(x)
        return (time.process_time() - start) / 4

    def _scan(
        self, left: np.ndarray, right: np.ndarray, masses: np.ndarray, pieces: np.ndarray, probes: list[float]
    ) -> None:
        rows = np.repeat(np.arange(len(left)), pieces)
        if not len(rows):
            return
        shares = (np.arange(len(rows)) - np.searchsorted(rows, rows)) / pieces[rows]
        starts = left[rows] + (right - left)[rows] * shares
        edges = np.unique(np.concatenate([starts, left, right, probes, list(self.places), list(self.cuts)]))
        edges = edges[np.append(np.diff(edges) > 64 * np.spacing(abs(edges[1:])), True)]  # No slivers.
        rows = left.searchsorted(edges[:-1], "right") - 1
        kept = (rows >= 0) & (edges[1:] <= right[rows]) & (pieces[rows] > 0)
        low, high, rows = edges[:-1][kept], edges[1:][kept], rows[kept]
        density, size = (masses / (right - left))[rows], 0.0
        for last in (False, False, False, True):
            panels = Panels(low, high, rule(_RULE))
            called = self._function.attempt(panels.x)
            weights, values = density * (high - low), panels.at_nodes(called)
            if not size:
                size = float(np.nansum(weights * abs(np.nan_to_num(called, posinf=0, neginf=0)).max(1)))
                self._keep(self._on_edges(panels, called, _NOISE * size))
            rough = panels.unresolved(values, _NOISE * size + 1e-290) & np.isfinite(called).all(1)
            harm = weights * abs(values @ panels.rule.last_terms.T).max(1)
            order = np.flatnonzero(rough & ~panels.is_sliver)
            order = order[np.argsort(-harm[order], kind="stable")]
            room = max(_MOST_STEPS - len(self.places), 0) // (3 if last else 1)
            self._left_out = max(self._left_out, harm[order[room:]].sum() / (size or 1))
            found, parts = list[float](), []
            for k in order[:room].tolist():
                if len(found) > room:
                    self._left_out = max(self._left_out, harm[k] / (size or 1))
                elif jumps := [] if last else self._jumps(panels.x[k], called[k]):
                    found += jumps
                    parts += [(a, b, density[k]) for a, b in pairwise([low[k], *jumps, high[k]]) if a < b]
                else:  # A kink or a spike: any mesh sees it from an edge where it stands out most.
                    wiggle = values[k] @ panels.rule.series[:, _RULE // 2 :] @ panels.rule.basis[_RULE // 2 :]
                    found += [low[k], panels.x[k, abs(wiggle).argmax()], high[k]]
            self._keep(found)
            if not parts:
                return
            low, high, density = np.array(parts).T

    def _on_edges(self, panels: Panels, called: np.ndarray, noise: float) -> list[float]:
        """Jumps that lie exactly between two panels of the scan, and so leave both smooth."""
        steps = abs(called[1:, 0] - called[:-1, -1])
        beside = abs(called[1:, 1] - called[1:, 0]) + abs(called[:-1, -1] - called[:-1, -2])
        sudden = (panels.left[1:] == panels.right[:-1]) & (steps > beside + noise)
        return panels.left[1:][sudden][:_MOST_STEPS].tolist()

    def _jumps(self, x: np.ndarray, called: np.ndarray) -> list[float]:
        changes, gaps = np.diff(called), np.diff(x)
        excess = abs(changes - gaps * np.median(changes / gaps))
        found = (
            self._function.jump(x.item(k), x.item(k + 1)) for k in np.flatnonzero(excess > excess.max() / 20)
        )
        return [place for place in found if place is not None]

    def check(self, tolerance: float) -> None:
        if self._left_out > tolerance:
            raise AccuracyError(
                Message(
                    f"{self._function.what.capitalize()} has too many steps for all of them to be found. "
                    "Give wider steps, leave out the rounding, or accept a larger error with ",
                    Option("tolerance"),
                    ".",
                )
            )


def _affordable(budget: tuple[int, float], cost: float) -> int:
    """A number of panels. Only a slow function gets fewer than the budget has."""
    panels, seconds = budget
    while panels > _FEWEST and panels * cost > seconds:
        panels //= 2
    return panels


def _within(counts: np.ndarray, priorities: np.ndarray, most: int) -> np.ndarray:
    """The counts of highest priority that fit a total, with 0 for the others."""
    order = np.argsort(-priorities, kind="stable")
    order = order[counts[order] <= most]
    chosen = order[counts[order].cumsum() <= most]
    kept = np.zeros(len(counts))
    kept[chosen] = counts[chosen]
    return kept
