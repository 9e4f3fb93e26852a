"""Points outside a cut at which the chain does something that it never does inside.

However unlikely such a point is, it may lead to states that the cut lacks, or to no way back. No number of
cuts that stop short of it would show that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arithmetic.inputs import is_function
from ...functions.moves import Jumps
from ..truncation.probes import spaced
from .far_levels import along_axis, values_to_read
from .stage import Stage

_MOST_PHASES, _COARSE, _LAST_INSIDE = 32, 4, 24


def thresholds(stage: Stage) -> dict[int, np.ndarray]:
    """The nearest along each axis, by a key that says what happens there."""
    cut = stage.cut
    if cut.is_whole or not any(
        is_function(move.rate) or is_function(move.change) for move in cut.moves.moves
    ):
        return {}
    keys, found = _Keys(stage), dict[int, np.ndarray]()
    for axis in stage.open_axes.tolist():
        top, edge = int(cut.moves.tops[axis]), int(cut.listing.points[:, axis].max())
        inside = np.arange(max(edge - _LAST_INSIDE, edge // 2), edge)
        sampled = values_to_read(top, spaced(1, _COARSE))
        for bases, values in ([cut.law.argmax()], values_to_read(top)), (_one_a_phase(stage, keys), sampled):
            lines = cut.listing.points[bases], np.concatenate([inside, values[values >= edge]])
            for key, point in _on_lines(stage, keys, axis, edge, *lines):
                found.setdefault(key, point)
    if found:
        listing = cut.listing
        ends = listing.points[listing.targets]
        ends[listing.targets < 0] = listing.exits
        known = set(np.unique(keys.of_jumps(listing.points[listing.sources], ends, listing.kinds)).tolist())
        found = {key: point for key, point in found.items() if key not in known}
    return found


class _Keys:
    """Hashes. A *phase* is the values of the variables that the cut holds whole."""

    def __init__(self, stage: Stage) -> None:
        size = len(stage.cut.moves.variables)
        self._of_phase, self._of_sign, self._of_axis = np.random.default_rng(0).integers(
            2**62, size=(3, size)
        )
        self._of_phase[stage.open_axes] = 0

    def of_phases(self, points: np.ndarray) -> np.ndarray:
        return points @ self._of_phase

    def of_jumps(self, sources: np.ndarray, targets: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """From the phase, the move, and which variables rise and fall."""
        return self.of_phases(sources) + np.sign(targets - sources) @ self._of_sign + kinds

    def of_floors(self, points: np.ndarray, axis: int) -> np.ndarray:
        return self.of_phases(points) + self._of_axis[axis]


def _one_a_phase(stage: Stage, keys: _Keys) -> np.ndarray:
    """Positions, off the boundaries if possible, in the likeliest phases and the least likely."""
    cut = stage.cut
    is_off = np.all(cut.listing.points[:, stage.open_axes] > 0, axis=1)
    order = np.argsort(-cut.law - is_off)
    firsts = np.sort(np.unique(keys.of_phases(cut.listing.points)[order], return_index=True)[1])
    return order[np.union1d(firsts[: _MOST_PHASES // 2], firsts[-_MOST_PHASES // 2 :])]


def _on_lines(
    stage: Stage, keys: _Keys, axis: int, edge: int, bases: np.ndarray, values: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Where a new jump changes another variable, and where a move stops and this one cannot fall."""
    seen: set[int] = set()
    fewest, has_risen = np.full(len(bases), np.iinfo(int).max), False
    for points, jumps in along_axis(replace(stage.cut.moves, settings=None), axis, bases, values):
        if jumps is None:
            return
        sources = points[jumps.rows]
        steps, levels = jumps.targets - sources, points[:, axis].reshape(len(bases), -1)
        rises, others, falls = (
            _count(jumps, chosen, levels)
            for chosen in (steps[:, axis] > 0, steps[:, axis] <= 0, steps[:, axis] < 0)
        )
        # No state lies beyond a level at which the variable stops rising.
        has_risen = has_risen or bool(rises[levels < edge].any())
        last = levels[0, (levels[0] >= edge) & ~rises.any(axis=0) & has_risen].min(initial=values[-1])
        fewest = np.minimum(fewest, others.min(axis=1, where=levels < edge, initial=fewest.max()))
        floors = points[((falls == 0) & (others < fewest[:, None]) & (levels <= last)).ravel()]
        across = (np.count_nonzero(steps, axis=1) > (steps[:, axis] != 0)) & (sources[:, axis] <= last)
        found = np.concatenate([sources[across], floors])
        names = np.append(
            keys.of_jumps(sources, jumps.targets, jumps.kinds)[across], keys.of_floors(floors, axis)
        )
        order = np.argsort(found[:, axis], kind="stable")
        for k in order[np.unique(names[order], return_index=True)[1]]:
            if names[k] not in seen and found[k, axis] >= edge:
                yield int(names[k]), found[k]
            seen.add(names[k])
        if last < values[-1]:
            return


def _count(jumps: Jumps, chosen: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.bincount(jumps.rows[chosen], minlength=levels.size).reshape(levels.shape)
