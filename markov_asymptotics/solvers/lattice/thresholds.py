"""Points outside a cut at which the chain enters a new phase, or a variable can no longer fall.

However unlikely such a point is, it may lead to states that the cut lacks, or to no way back. No number of
cuts that stop short of it would show that. A *phase* is the values of the variables that the cut holds whole.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..truncation.probes import spaced
from .far_levels import along_axis, values_to_read
from .stage import Stage

_MOST_PHASES, _COARSE, _LAST_INSIDE = 32, 4, 24


def thresholds(stage: Stage) -> set[tuple[int, ...]]:
    """The nearest of each kind. A kind is known by a hash."""
    cut, found = stage.cut, dict[int, tuple[int, ...]]()
    if cut.is_whole or cut.moves.are_constant:
        return set()
    points, factors = cut.listing.points, np.random.default_rng(0).integers(2**62, size=len(cut.moves.start))
    factors[stage.open_axes] = 0
    phases = points @ factors
    known, bases = np.unique(phases[cut.chain.structure.recurrent]), _one_a_phase(stage, phases)
    for axis in stage.open_axes.tolist():
        top, edge = int(cut.moves.tops[axis]), int(points[:, axis].max())
        inside = np.arange(max(edge - _LAST_INSIDE, edge // 2), edge)
        for rows, sample in ([cut.law.argmax()], None), (bases, spaced(1, _COARSE)):
            values = values_to_read(top, sample)
            lines = points[rows], np.concatenate([inside, values[values >= edge]])
            seen = set(known.tolist())
            for key, point in _on_lines(stage, factors, axis, edge, *lines):
                if key not in seen and point[axis] >= edge:
                    found.setdefault(key, tuple(point.tolist()))
                seen.add(key)
    return set(found.values())


def _one_a_phase(stage: Stage, phases: np.ndarray) -> np.ndarray:
    """Positions, off the boundaries if possible, in the likeliest phases and the least likely."""
    is_off = np.all(stage.cut.listing.points[:, stage.open_axes] > 0, axis=1)
    order = np.argsort(-stage.cut.law - is_off)
    firsts = np.sort(np.unique(phases[order], return_index=True)[1])
    return order[np.union1d(firsts[: _MOST_PHASES // 2], firsts[-_MOST_PHASES // 2 :])]


def _on_lines(
    stage: Stage, factors: np.ndarray, axis: int, edge: int, bases: np.ndarray, values: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Outward: each phase that a jump leads to, and each floor, where a move stops and none leads down."""
    fewest, has_risen = np.full(len(bases), np.iinfo(int).max), False
    for points, jumps in along_axis(replace(stage.cut.moves, settings=None), axis, bases, values):
        if jumps is None:
            return
        sources, levels = points[jumps.rows], points[:, axis].reshape(len(bases), -1)
        steps = jumps.targets[:, axis] - sources[:, axis]
        rises, others, falls = (
            np.bincount(jumps.rows[chosen], minlength=len(points)).reshape(levels.shape)
            for chosen in (steps > 0, steps <= 0, steps < 0)
        )
        # No state lies beyond a level at which the variable stops rising.
        has_risen = has_risen or bool(rises[levels < edge].any())
        last = levels[0, (levels[0] >= edge) & ~rises.any(axis=0) & has_risen].min(initial=values[-1])
        fewest = np.minimum(fewest, others.min(axis=1, where=levels < edge, initial=fewest.max()))
        floors = points[((falls == 0) & (others < fewest[:, None])).ravel()]
        found = np.concatenate([sources, floors])
        keys = np.append(jumps.targets @ factors, floors @ factors + axis + 1)
        order = np.argsort(found[:, axis], kind="stable")
        for k in order[np.unique(keys[order], return_index=True)[1]]:
            if found[k, axis] <= last:
                yield int(keys[k]), found[k]
        if last < values[-1]:
            return
