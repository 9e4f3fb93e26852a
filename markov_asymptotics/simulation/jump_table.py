"""The transitions out of some states, arranged so that a uniform number picks one in constant time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import InvalidModelError

# Finer guides save mispredicted branches for as long as they fit in the processor's cache.
_CACHED_CELLS, _MOST_REFINEMENT = 2**16, 4
CELL_BITS = 32
_ROUNDING = 1e-15


class Moves(NamedTuple):
    """One entry for each transition, in any order. `events` are positions in a list of names."""

    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    events: np.ndarray


class JumpTable(NamedTuple):
    """Inversion with a guide table (Chen and Asau, 1974), for the states from `low` on.

    A state's transitions are consecutive, and a uniform `u` picks the first whose threshold is above it.
    With `s` the state less `low`, the search starts at `guide[first_cell[s] + c]`, where `c` is the first
    `CELL_BITS - shifts[s]` binary digits of `u`.
    """

    low: int
    rates: np.ndarray
    first_cell: np.ndarray
    shifts: np.ndarray
    guide: np.ndarray
    thresholds: np.ndarray
    targets: np.ndarray
    events: np.ndarray

    @property
    def states(self) -> range:
        return range(self.low, self.low + len(self.rates))


def jump_table(states: range, moves: Moves) -> JumpTable:
    order = np.flatnonzero(moves.rates > 0)
    order = order[np.argsort(moves.sources[order], kind="stable")]
    degrees = np.bincount(moves.sources[order] - states.start, minlength=len(states))
    thresholds, totals = _running_shares(moves.rates[order], degrees)
    # With a power of two, the products with a threshold and with a uniform number are exact.
    refinement = np.clip(np.floor(np.log2(_CACHED_CELLS / max(len(order), 1))), 0, _MOST_REFINEMENT)
    bits = (np.ceil(np.log2(degrees.clip(1))) + refinement).astype(int)
    cells = np.ldexp(1.0 * (degrees > 0), bits)
    first_cell = np.cumsum(cells) - cells
    cells_so_far = np.repeat(first_cell, degrees) + np.ceil(thresholds * np.repeat(cells, degrees))
    guide = np.repeat(np.arange(len(order), dtype=np.uint32), np.diff(cells_so_far, prepend=0).astype(int))
    return JumpTable(
        states.start,
        totals,
        first_cell.astype(np.uint64),
        (CELL_BITS - bits).astype(np.uint8),
        guide,
        thresholds,
        moves.targets[order].astype(np.uint32),
        moves.events[order].astype(np.int8 if moves.events.max(initial=0) < 2**7 else np.int32),
    )


def with_stays(size: int, moves: Moves, unnamed: int) -> Moves:
    """Probabilities in which the chance of staying is 1 less the chance of leaving.

    A state's self-transitions share it. If it has none, it gets one with the event `unnamed`.
    """
    stays = moves.sources == moves.targets
    left = (1 - np.bincount(moves.sources, moves.rates * ~stays, size)).clip(0)
    staying, rates = moves.sources[stays], moves.rates.copy()
    given = np.bincount(staying, rates[stays], size)
    rates[stays] = rates[stays] / np.where(given > 0, given, 1)[staying] * left[staying]
    lacking = np.flatnonzero((given == 0) & (left > _ROUNDING))
    added = lacking, lacking, left[lacking], np.full(len(lacking), unnamed)
    return Moves(*map(np.concatenate, zip(moves._replace(rates=rates), added, strict=True)))


def _running_shares(rates: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state is summed apart, since one running sum over all would drown the slow states."""
    shares, totals = np.empty(len(rates)), np.zeros(len(degrees))
    firsts, by_degree = np.cumsum(degrees) - degrees, np.argsort(degrees, kind="stable")
    for alike in np.split(by_degree, np.flatnonzero(np.diff(degrees[by_degree])) + 1):
        if degree := degrees[alike[0]]:
            positions = firsts[alike, None] + np.arange(degree)
            with np.errstate(over="ignore", invalid="ignore"):
                sums = np.cumsum(rates[positions], axis=1)
                shares[positions], totals[alike] = sums / sums[:, -1:], sums[:, -1]
    if not np.isfinite(totals).all():
        raise InvalidModelError(
            "A simulation runs in floats, and the rates out of a state add up to more than they hold. "
            "Choose a shorter unit of time."
        )
    return shares, totals
