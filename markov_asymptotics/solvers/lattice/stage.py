"""What the stationary law of one cut says of the next."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...runtime.global_state import cached_property
from .cut import LatticeCut
from .faces import Decay, Faces
from .listing import reachable

# The next cut has at most about this many times the states, as a slope is poorly known far from its data.
_MOST_GROWTH = 10.0
_SHORT_BY, _SPARE = 1.5, 0.8  # In depth: what is let pass, and what is added so as not to fall short.
_SEARCHED = 2**17
_LONG_STEP = 8
_FORESEEN = 6  # Beyond this many times its range, a tail is only guessed at.
_ROOM = 1.15  # A face lies this much further out than a point that it must hold.


class Stage:
    """A cut and its faces. A *depth* is one number or one for each face; see `faces.py`."""

    def __init__(self, cut: LatticeCut, faces: Faces) -> None:
        self.cut, self.faces = cut, faces

    @cached_property
    def _crossed(self) -> np.ndarray:
        """For each face, which exits cross it."""
        return self.faces.heights(self.cut.listing.exits) > self.faces.bounds[:, None]

    @cached_property
    def decays(self) -> list[Decay]:
        heights = self.faces.heights(self.cut.listing.points)
        leaks = self._crossed @ self.cut.law[self.cut.leaving]
        return [Decay(row, self.cut.law, min(leak, 1.0)) for row, leak in zip(heights, leaks, strict=True)]

    @cached_property
    def open_axes(self) -> np.ndarray:
        """The variables that only the cut bounds: an exit passes their top, or they reach it at a face."""
        listing, axes = self.cut.listing, self.faces.axes
        points, tops = listing.points, listing.points.max(axis=0)
        is_open = listing.exits.max(axis=0, initial=0) > tops
        stride = abs(listing.exits - points[self.cut.leaving]).sum(axis=1).min(initial=_LONG_STEP)
        for axis in axes[~is_open[axes] & (tops < self.cut.moves.tops)[axes]]:
            at_top = np.append(points[:, axis] == tops[axis], False)
            arrivals = listing.targets[at_top[listing.targets] & ~at_top[listing.sources]]
            room = self.faces.bounds[:, None] - self.faces.heights(points[arrivals])
            is_open[axis] = len(arrivals) and room.min(axis=0).max() <= stride + 1
        return axes[is_open[axes]]

    @property
    def _leaking(self) -> list[Decay]:
        return [decay for decay, row in zip(self.decays, self._crossed, strict=True) if row.any()]

    @property
    def level(self) -> float:
        """The logarithm of the mass that the worst face cuts off."""
        bounds = self.faces.bounds[self._crossed.any(axis=1)]
        pairs = zip(self._leaking, bounds, strict=True)
        levels = (d.level - d.slope * max(b - d.end, 0) for d, b in pairs if d.slope < math.inf)
        return max(levels, default=-math.inf)

    @property
    def piles_up(self) -> bool:
        return any(not decay.slope for decay in self._leaking)

    @property
    def widest(self) -> str:
        axes = self.open_axes if len(self.open_axes) else np.arange(len(self.cut.moves.variables))
        return self.cut.moves.variables[axes[self.cut.listing.points.max(axis=0)[axes].argmax()]]

    @cached_property
    def surroundings(self) -> np.ndarray:
        """More points than the cut has, on which to search a reward that seems constant."""
        moves, points = self.cut.moves, self.cut.listing.points
        faces = self.widened(max(_SEARCHED / len(points), 2))
        rough = replace(moves, settings=None)
        return reachable(rough, len(points) + _SEARCHED, faces.tops(moves.tops), faces.holds, points).points

    def widened(self, growth: float) -> Faces:
        """Faces of the same shape, for about so many times the states."""
        faces, factor = self.faces, growth ** (1 / max(len(self.open_axes), 1))
        start = faces.normals @ self.cut.moves.start
        return replace(faces, bounds=np.ceil(start + factor * (faces.bounds - start)))

    def _face_depths(self, points: np.ndarray) -> np.ndarray:
        """Of each point on each face, with a row for each face."""
        rows = zip(self.decays, self.faces.heights(points), strict=True)
        return np.array([decay.depths(row) for decay, row in rows]).reshape(len(self.decays), len(points))

    def rarity(self, points: np.ndarray) -> np.ndarray:
        """The depth of each point, by the faces that are not differences."""
        return self._face_depths(points)[self.faces.upper].max(axis=0, initial=0)

    def depths(self, points: np.ndarray) -> np.ndarray:
        """What holds these points, and the likely paths to and from them."""
        depths = self._face_depths(points).max(axis=1, initial=0)
        return np.maximum(depths, depths[self.faces.upper].max(initial=0))

    def stranded(self) -> np.ndarray:
        """Positions of states that the main class never reaches, trapped though far from every face."""
        lost = np.flatnonzero(self.cut.trapped & ~self.cut.chain.structure.recurrent)
        start = self.faces.heights(np.array([self.cut.moves.start]))
        inner = (
            self.faces.heights(self.cut.listing.points[lost]) - start
            <= (self.faces.bounds[:, None] - start) / 2
        )
        return lost[inner.all(axis=0)]

    def suffices(self, depths: np.ndarray | float, points: np.ndarray) -> bool:
        if self.cut.is_whole:
            return True
        deep = self._reaches(self.decays, depths - _SHORT_BY) <= self.faces.bounds
        return bool(
            np.all(deep | ~self._crossed.any(axis=1))
            and np.all(_room(self.faces, points) <= self.faces.bounds)
        )

    def foreseen_size(self, depths: np.ndarray | float, points: np.ndarray) -> float:
        """Roughly the states of a cut that suffices, if it fills a simplex as this one does."""
        faces, count = self.faces, len(self.open_axes)
        spans = np.array([decay.top - decay.low + 1 for decay in self.decays])
        reaches = self._reaches(self.decays, depths)
        more = np.where(reaches < math.inf, reaches - faces.bounds, spans)
        more = np.maximum(more, _room(faces, points) - faces.bounds).clip(0)
        if count > 2 and self._crossed[-1].any():
            # The sum of so many tails reaches further than one. Its own tail shows that once it falls.
            further = 1 + 0.11 * (count - 1)
            by_sum = spans * more[-1] / spans[-1] if self.decays[-1].slope else np.inf
            more = np.maximum(more, np.minimum(by_sum, further * (spans + more) - spans))
        sides = np.array([spans, np.minimum(spans + more, _FORESEEN * spans)])
        now, then = np.log(sides[:, np.flatnonzero(np.isin(faces.axes, self.open_axes))]).sum(axis=1)
        ratios = [(math.exp(then / count) + k) / (math.exp(now / count) + k) for k in range(count)]
        return self.cut.size * math.prod(ratios)

    def next_faces(self, depths: np.ndarray | float, points: np.ndarray, gain: float) -> Faces:
        """Towards these depths. Each face that is crossed moves on by `gain` at least."""
        faces, decays, listing, law = self._reweighted(), list(self.decays), self.cut.listing, self.cut.law
        if faces is not self.faces:
            leak = min(self._crossed[-1] @ law[self.cut.leaving], 1.0)
            decays[-1] = Decay(faces.heights(listing.points)[-1], law, leak)
        tops, spans = np.array([(d.top, d.top - d.low + 1) for d in decays], dtype=float).T
        slopes = np.array([decay.slope for decay in decays])
        reaches = self._reaches(decays, depths + _SPARE)
        factor = max(_MOST_GROWTH ** (1 / max(len(self.open_axes), 1)), 1.3)
        most = tops + np.where(slopes > 0, factor - 1, min(factor - 1, 2)) * spans
        crossed = self._crossed.any(axis=1)
        # Where no stationary mass lies, nothing tells how far the paths from a start may go.
        least = np.divide(gain, slopes, out=spans / 2, where=(slopes > 0) & (slopes < math.inf))
        wanted = np.maximum(reaches, np.where(crossed, tops + least, tops))
        if self.piles_up:  # Or a face that lies just behind another would be the next to hold the mass back.
            wanted[slopes == math.inf] = math.inf
        bounds = np.maximum(np.minimum(wanted, most), _room(faces, points))
        # A long jump from a likely state must be taken in, and so must one that would be the only progress.
        masses = law[self.cut.leaving]
        likely = (masses >= math.exp(-min(np.min(depths), 700))) | (masses >= masses.max() / 2)
        bounds = np.maximum(bounds, faces.heights(listing.exits[likely]).max(axis=1))
        if faces is not self.faces:
            return replace(faces, bounds=np.ceil(np.maximum(bounds, [*self.faces.bounds[:-1], tops[-1]])))
        return replace(faces, bounds=np.ceil(np.maximum(bounds, faces.bounds)))

    def _reweighted(self) -> Faces:
        """With the weights of the sum in proportion to the rates at which the variables' tails fall."""
        faces = self.faces
        if len(faces.axes) < 2 or not len(self.open_axes):
            return faces
        slopes = [d.slope if 0 < d.slope < math.inf else 0 for d in self.decays[: len(faces.axes)]]
        spans = np.array([d.top - d.low + 1 for d in self.decays[: len(faces.axes)]])
        weights = np.maximum(slopes, 1 / spans) * np.isin(faces.axes, self.open_axes)
        normals = faces.normals.copy()
        # Weights in eighths of the largest keep the face from being ragged.
        eighths = np.round(8 * weights / weights.max()) / 8
        normals[-1, faces.axes] = np.where(eighths >= 0.5, eighths, weights / weights.max())
        return replace(faces, normals=normals)

    @staticmethod
    def _reaches(decays: list[Decay], depths: np.ndarray | float) -> np.ndarray:
        pairs = zip(decays, np.broadcast_to(depths, len(decays)).tolist(), strict=True)
        return np.array([decay.reach(depth) for decay, depth in pairs])


def _room(faces: Faces, points: np.ndarray) -> np.ndarray:
    heights = faces.heights(points).max(axis=1, initial=-math.inf)
    return np.where(heights > 0, _ROOM * heights, heights) + 2
