"""The loops that move a chain, one row of the path for each random number.

NumPy draws the numbers, and the loops only add, multiply, divide and compare. That is why a seed gives
the same bits whether they are compiled or not.
"""

from __future__ import annotations

import numpy as np

from ..runtime.kernels import Kernel, subroutine
from .jump_table import CELL_BITS, JumpTable

_SCALE = 2.0**CELL_BITS


@subroutine
def pick(table: JumpTable, s: np.uint32, u: float) -> np.uint32:
    """The transition that `u` picks in row `s`.

    Each step waits for this. Unsigned indices and a shift in place of a product make it twice as fast.
    """
    k = table.guide[table.first_cell[s] + (np.uint64(u * _SCALE) >> table.shifts[s])]
    while table.thresholds[k] <= u:
        k = np.uint32(k + 1)
    return k


@Kernel
def walk_in_continuous_time(
    table: JumpTable,
    uniforms: np.ndarray,
    waits: np.ndarray,
    horizon: float,
    starts: np.ndarray,
    run: int,
    state: int,
    clock: float,
    times: np.ndarray,
    codes: np.ndarray,
    event_codes: np.ndarray,
) -> tuple[int, int, int, float, float]:
    """Stops when the numbers or the runs are used up, or at a state that the table lacks.

    Returns the number of rows written, the run, the state, the time within the run, and the greatest
    ratio of the time so far to the mean stay.
    """
    low, rates, targets, events = table.low, table.rates, table.targets, table.events
    haste = 0.0
    for row in range(len(uniforms)):
        s = state - low
        if s < 0 or s >= len(rates):
            return row, run, state, clock, haste
        haste = max(haste, rates[s] * (run * horizon + clock))
        clock += waits[row] / rates[s]
        if clock < horizon:
            k = pick(table, np.uint32(s), uniforms[row])
            state, event_codes[row] = np.int64(targets[k]), events[k]  # type: ignore[assignment]
        else:
            run += 1
            if run == len(starts):
                return row, run, state, 0.0, haste
            state, event_codes[row], clock = starts[run], -1, 0.0
        times[row], codes[row] = min(run * horizon + clock, (run + 1) * horizon), state
    return len(uniforms), run, state, clock, haste


@Kernel
def walk_in_discrete_time(
    table: JumpTable,
    uniforms: np.ndarray,
    horizon: int,
    starts: np.ndarray,
    done: int,
    codes: np.ndarray,
    event_codes: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Goes on after `done` steps. A run's last state goes to `ends` if the next start takes its row."""
    state, run = np.uint32(codes[done]), done // horizon
    targets, events, last = table.targets, table.events, (run + 1) * horizon
    for draw in range(len(uniforms)):
        k, row = pick(table, state, uniforms[draw]), done + draw + 1
        state = targets[k]
        if row == last and run + 1 < len(starts):
            ends[run] = state
            run, last = run + 1, last + horizon
            state = np.uint32(starts[run])
        codes[row], event_codes[row] = state, events[k]
