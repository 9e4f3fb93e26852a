"""The far values at which to study each variable, chosen from what the rates do along its axis."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...arithmetic.inputs import approximately
from ...functions.moves import Jumps, LatticeMoves
from ..truncation.probes import FINE, PATIENCE, spaced

_ALL_READ, _FURTHEST = 2**13, 10**13
_STRETCHES = (100, 1000, 10**4, 10**6, 10**9)
_LARGEST_RATE = 1e100
# Rates that turn more often than this are taken to alternate, and are averaged over a common short period.
_MOST_TURNS, _PERIOD = 24, 12
_LOWEST, _CLOSELY_SPACED = 8, 300  # Levels lie close together up to this multiple of the cut's width.


class Axis(NamedTuple):
    """`turns` are where the pull outward peaks or ends. The rates can be had as far as `last`.

    `is_endless` is false where a capacity or a failing rate may end the variable's range.
    """

    turns: np.ndarray
    period: int
    last: int
    is_endless: bool
    is_even: bool

    def levels(self, count: int, width: int) -> np.ndarray:
        close = np.geomspace(_LOWEST, _CLOSELY_SPACED * max(width, _LOWEST), max(count - count // 12, 2))
        sparse = np.geomspace(close[-1], max(self.last, close[-1]), count // 12 + 2)
        levels = np.concatenate([close, sparse, self.turns, self.turns + self.period]).clip(1, self.last)
        return np.unique(levels.astype(np.int64) // self.period * self.period)


def read_axis(moves: LatticeMoves, axis: int, bases: np.ndarray, edge: int) -> Axis:
    """Along the axis from each of the `bases`. It is even if no rate changes beyond `edge`."""
    values = values_to_read(int(moves.tops[axis]))
    flows, failed = _flows(moves, axis, bases, values)
    values = values[: flows.shape[-1]]
    up, down, _ = flows
    is_even = bool(np.all(flows[..., values >= edge] == flows[..., -1:]))
    period, turns = 1, _turns(up, down)
    if len(turns) > _MOST_TURNS:
        whole = min(len(values), _ALL_READ - 1) // _PERIOD * _PERIOD
        up, down = (x[:, :whole].reshape(len(bases), -1, _PERIOD).sum(axis=2) for x in (up, down))
        period, turns = _PERIOD, _PERIOD * _turns(up, down)[:_MOST_TURNS]
    last = int(values.max(initial=1))
    return Axis(values[turns], period, last, moves.capacities[axis] is None and not failed, is_even)


def values_to_read(top: int, sample: Iterable[int] | None = None) -> np.ndarray:
    """Up to a capacity: the sample, or else each value at first, and later ones close together."""
    top = min(top, _FURTHEST)
    values = itertools.chain(range(1, _ALL_READ), spaced(_ALL_READ, FINE)) if sample is None else sample
    return np.array([*itertools.takewhile(top.__gt__, values), top])


def along_axis(
    moves: LatticeMoves, axis: int, bases: np.ndarray, values: np.ndarray
) -> Iterator[tuple[np.ndarray, Jumps | None]]:
    """The points by base and value, and the jumps from them, or None if a function fails.

    The values come in stretches, as a rate such as `2**n` is never done far out.
    """
    for stretch in filter(len, np.split(values, np.searchsorted(values, _STRETCHES))):
        points = np.repeat(bases, len(stretch), axis=0)
        points[:, axis] = np.tile(stretch, len(bases))
        began, jumps = time.process_time(), None
        with contextlib.suppress(Exception):
            jumps = moves.jumps(points)
        is_slow = time.process_time() - began > 4 * PATIENCE
        yield points, jumps
        if jumps is None or is_slow or not approximately(jumps.rates).max(initial=0) < _LARGEST_RATE:
            return


def _flows(moves: LatticeMoves, axis: int, bases: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, bool]:
    """The flows up and down and the total rate, by base and value, and whether a rate failed further out."""
    parts: list[np.ndarray] = [np.zeros((3, len(bases), 0))]
    for points, jumps in along_axis(moves, axis, bases, values):
        if jumps is None:
            return np.concatenate(parts, axis=2), not parts[-1][2].max(initial=0) > _LARGEST_RATE**0.25
        rates, steps = approximately(jumps.rates), jumps.targets[:, axis] - points[jumps.rows, axis]
        weights = rates * steps.clip(0), rates * (-steps).clip(0), rates
        part = np.array([np.bincount(jumps.rows, w, len(points)) for w in weights]).reshape(3, len(bases), -1)
        small = np.logical_and.accumulate(part[2].max(axis=0) < _LARGEST_RATE)
        parts.append(part[..., small])
        if not small.all():
            break
    return np.concatenate(parts, axis=2), False


def _turns(up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Positions at which either flow begins to lose to the other, or the flow up stops."""
    turns = [np.flatnonzero(((up[:, 1:] == 0) & (up[:, :-1] > 0)).any(axis=0)) + 1]
    with np.errstate(all="ignore"):
        for pull in (*np.log(up / down), *np.log(up), *-np.log(down)):
            changes = np.flatnonzero(abs(np.diff(pull)) > 1e-9)
            rises = np.diff(pull)[changes] > 0
            turns.append(changes[:-1][rises[:-1] & ~rises[1:]] + 1)
    return np.unique(np.concatenate(turns))
