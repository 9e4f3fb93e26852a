"""The loops that move a chain, one row of the path for each random number.

NumPy draws the numbers, and the loops only add, multiply, divide and compare. That is why a seed gives
the same bits whether they are compiled or not.
"""

from __future__ import annotations

import numpy as np

from ..arithmetic.kernels import Kernel


@Kernel
def walk_in_continuous_time(
    low: int,
    rates: np.ndarray,
    first_cell: np.ndarray,
    cells: np.ndarray,
    guide: np.ndarray,
    thresholds: np.ndarray,
    targets: np.ndarray,
    events: np.ndarray,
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

    Returns the number of rows written, the run, the state, the time within the run, and the highest rate met.
    """
    fastest = 0.0
    for row in range(len(uniforms)):
        s = state - low
        if s < 0 or s >= len(rates):
            return row, run, state, clock, fastest
        clock += waits[row] / rates[s]
        fastest = max(fastest, rates[s])
        if clock < horizon:
            u = uniforms[row]
            k = np.int64(guide[first_cell[s] + int(u * cells[s])])
            while thresholds[k] <= u:
                k += 1
            state, event_codes[row] = np.int64(targets[k]), events[k]  # type: ignore[assignment]
        else:
            run += 1
            if run == len(starts):
                return row, run, state, 0.0, fastest
            state, event_codes[row], clock = starts[run], -1, 0.0
        times[row], codes[row] = min(run * horizon + clock, (run + 1) * horizon), state
    return len(uniforms), run, state, clock, fastest


@Kernel
def walk_in_discrete_time(
    first_cell: np.ndarray,
    cells: np.ndarray,
    guide: np.ndarray,
    thresholds: np.ndarray,
    targets: np.ndarray,
    events: np.ndarray,
    uniforms: np.ndarray,
    horizon: int,
    starts: np.ndarray,
    done: int,
    codes: np.ndarray,
    event_codes: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Goes on after `done` steps. Where a run's last step leads goes to `ends`, and the next start to `codes`."""
    state, run = np.uint32(codes[done]), done // horizon
    last = (run + 1) * horizon
    for draw in range(len(uniforms)):
        u, row = uniforms[draw], done + draw + 1
        k = np.int64(guide[first_cell[state] + int(u * cells[state])])
        while thresholds[k] <= u:
            k += 1
        state = targets[k]
        if row == last and run + 1 < len(starts):
            ends[run] = state
            run, last = run + 1, last + horizon
            state = np.uint32(starts[run])
        codes[row], event_codes[row] = state, events[k]
