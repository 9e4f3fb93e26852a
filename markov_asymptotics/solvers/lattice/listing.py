"""The states that a lattice chain can reach within a region, and the jumps from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import InvalidModelError, MarkovError
from ...functions.moves import Jumps, LatticeMoves
from ..chains.structures import reached_from

# Which of some points lie in a region.
Region = Callable[[np.ndarray], np.ndarray]

_WIDE_ENOUGH, _MOST_GUESSES = 2**13, 2**18
_RECENT = 2**12
_SHORTEST_RAY = 4
_FEWEST, _SPARSEST, _BOX_GROWTH, _LARGEST_BOX = 32, 8, 4, 2**22


class Numbering:
    """One whole number for each point from 0 to `tops`, in the order of the tuples."""

    def __init__(self, tops: np.ndarray) -> None:
        self.tops = tops
        sizes = [top + 1 for top in tops.tolist()]
        strides = [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]
        self.strides = np.array(strides, dtype=np.int64 if math.prod(sizes) < 2**62 else object)

    def keys(self, points: np.ndarray) -> np.ndarray:
        """-1 for a point beyond the tops."""
        keys = np.zeros(len(points), dtype=self.strides.dtype)
        beyond = np.zeros(len(points), dtype=bool)
        for column, stride, top in zip(points.T, self.strides, self.tops, strict=True):
            keys += column.astype(keys.dtype, copy=False) * stride
            beyond |= (column > top) | (column < 0)
        keys[beyond] = -1
        return keys


def positions(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Among sorted keys, with -1 for any that is missing."""
    if not len(keys):
        return np.full(len(wanted), -1)
    if keys[-1] < 4 * len(wanted) and keys.dtype != object:
        table = np.full(keys[-1] + 2, -1)
        table[keys] = np.arange(len(keys))
        return table[np.minimum(wanted, keys[-1] + 1)]
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    found[keys[found] != wanted] = -1
    return found


@dataclass(frozen=True, eq=False)
class Listing:
    """The points in order, and the jumps by position.

    The target is -1 where a jump leaves the listed points, and `exits` has the points that those lead to.
    """

    points: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    kinds: np.ndarray
    exits: np.ndarray

    @property
    def is_closed(self) -> bool:
        return not len(self.exits)


class PointList:
    """Finds points among some that are in order."""

    def __init__(self, points: np.ndarray) -> None:
        self._numbering = Numbering(points.max(axis=0))
        self._keys = self._numbering.keys(points)

    def find(self, points: np.ndarray) -> np.ndarray:
        """Their positions, with -1 for any that is missing."""
        return positions(self._keys, self._numbering.keys(points))

    def holds(self, points: np.ndarray) -> bool:
        return bool(np.all(self.find(points) >= 0))


def unreachable(state: object, moves: LatticeMoves) -> InvalidModelError:
    return InvalidModelError(
        f"The state {state!r:.80} cannot be reached from the chain's start, {moves.state(moves.start)!r}. "
        "Choose another state, or give the chain another start."
    )


def reachable(
    moves: LatticeMoves,
    most: int,
    tops: np.ndarray | None = None,
    region: Region | None = None,
    seeds: np.ndarray | None = None,
) -> Listing:
    """From the start, or from `seeds`, up to `tops` and within `region`. It stops once past `most` states."""
    seeds = np.array([moves.start]) if seeds is None else seeds
    if tops is None:
        tops = seeds.max(axis=0) + 2 ** max(60 // len(moves.variables), 20)
    return _Search(moves, Numbering(np.minimum(tops, moves.tops)), region).run(seeds, most)


def _highest(points: np.ndarray) -> np.ndarray:
    """By column, which is several times faster than along an axis of a narrow array."""
    return np.array([column.max() for column in points.T])


class _Search:
    """Breadth first. Guesses fill each batch: a larger box while the states fill theirs, and otherwise rays.

    A guess is kept only if a path within its batch leads to it, so the guesses affect only the speed.
    """

    def __init__(self, moves: LatticeMoves, numbering: Numbering, region: Region | None) -> None:
        self._moves, self._numbering, self._region = moves, numbering, region
        units = list(map(tuple, np.eye(len(moves.variables), dtype=int).tolist()))
        steps = [move.change for move in moves.moves if isinstance(move.change, tuple) and any(move.change)]
        rays = [ray for ray in dict.fromkeys(units + steps) if np.all(8 * np.abs(ray) <= numbering.tops)]
        self._lengths = dict.fromkeys(rays, _SHORTEST_RAY)
        self._rays = itertools.cycle(rays)
        self._ray, self._boxed = next(self._rays, None), 0

    def run(self, pending: np.ndarray, most: int) -> Listing:
        known, recent = self._numbering.keys(pending[:0]), pending[:0]
        furthest = pending[0]
        blocks: list[tuple[np.ndarray, np.ndarray, Jumps, np.ndarray]] = []
        while len(pending) and len(known) <= most:
            pending = pending[: most + 1]  # So many end the search anyway.
            furthest = np.maximum(furthest, _highest(pending))
            guesses = self._box(furthest, len(known) + len(pending), most)
            if on_rays := not len(guesses):
                guesses = self._on_rays(pending, recent, min(most - len(known), _MOST_GUESSES))
            try:
                points, keys, jumps, ends = self._visit(pending, guesses, known)
            except MarkovError:  # Perhaps only in a state that cannot be reached.
                points, keys, jumps, ends = self._visit(pending, guesses[:0], known)
            if on_rays:
                self._learn(len(points) - len(pending), len(guesses), len(pending))
            furthest = np.maximum(furthest, _highest(points))
            blocks.append((points, keys, jumps._replace(rows=jumps.rows + len(known)), ends))
            known = np.sort(np.concatenate([known, keys]), kind="stable")
            recent = np.concatenate([recent, points])[-_RECENT:]
            new = np.flatnonzero((ends >= 0) & (positions(known, ends) < 0))
            pending = jumps.targets[new[np.unique(ends[new], return_index=True)[1]]]
        order = np.argsort(np.concatenate([block[1] for block in blocks]), kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        targets = [positions(known, ends) for *_, ends in blocks]
        exits = [jumps.targets[found < 0] for (_, _, jumps, _), found in zip(blocks, targets, strict=True)]
        return Listing(
            np.concatenate([block[0] for block in blocks]).take(order, axis=0),
            rank[np.concatenate([block[2].rows for block in blocks])],
            np.concatenate(targets),
            np.concatenate([block[2].rates for block in blocks]),
            np.concatenate([block[2].kinds for block in blocks]),
            np.concatenate(exits),
        )

    def _keys(self, points: np.ndarray) -> np.ndarray:
        keys = self._numbering.keys(points)
        if self._region:
            keys[~self._region(points)] = -1
        return keys

    def _visit(
        self, pending: np.ndarray, guesses: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Jumps, np.ndarray]:
        """The points that are reached, their keys, the jumps from them, and the keys of the targets."""
        guessed = self._keys(guesses)
        new = (guessed >= 0) & (positions(known, guessed) < 0)
        keys, first = np.unique(
            np.concatenate([self._numbering.keys(pending), guessed[new]]), return_index=True
        )
        points = np.concatenate([pending, guesses[new]]).take(first, axis=0)
        jumps = self._moves.jumps(points)
        ends = self._keys(jumps.targets)
        if len(points) > len(pending):
            found = positions(keys, ends)
            reached = reached_from(first < len(pending), jumps.rows[found >= 0], found[found >= 0])
            if not reached.all():
                kept = reached[jumps.rows]
                rows, *rest = (part[kept] for part in jumps)
                return (
                    points[reached],
                    keys[reached],
                    Jumps((np.cumsum(reached) - 1)[rows], *rest),
                    ends[kept],
                )
        return points, keys, jumps, ends

    def _box(self, furthest: np.ndarray, found: int, most: int) -> np.ndarray:
        ends = np.minimum(_BOX_GROWTH * (furthest + 1), self._numbering.tops + 1).tolist()
        volume, is_full = math.prod(ends), _SPARSEST * found >= math.prod((furthest + 1).tolist())
        if not is_full or found < _FEWEST or not self._boxed < volume <= min(2 * most, _LARGEST_BOX):
            return furthest[None][:0]
        self._boxed = volume
        return np.indices(ends).reshape(len(ends), -1).T

    def _on_rays(self, pending: np.ndarray, recent: np.ndarray, most: int) -> np.ndarray:
        """On each line through a recent point, the next points after the last."""
        if self._ray is None or len(pending) >= _WIDE_ENOUGH or len(recent) < 16:
            return pending[:0]
        ray, points = np.array(self._ray), np.concatenate([pending, recent])
        axis = int(np.flatnonzero(ray)[0])
        along = points[:, axis] // ray[axis]
        order = np.argsort(-along, kind="stable")
        keys = self._numbering.keys(points)
        lines = keys - along.astype(keys.dtype) * (ray @ self._numbering.strides)
        last = points[order[np.unique(lines[order], return_index=True)[1]]]
        length = min(self._lengths[self._ray], most // len(last))
        return (last[:, None] + np.arange(1, length + 1)[:, None] * ray).reshape(-1, len(ray))

    def _learn(self, gained: int, guessed: int, pending: int) -> None:
        if self._ray is None or not guessed:
            return
        length = self._lengths[self._ray]
        good = 4 * gained >= guessed
        self._lengths[self._ray] = min(4 * length, _MOST_GUESSES) if good else max(length // 4, 1)
        if not good or gained < pending:
            self._ray = next(self._rays)
