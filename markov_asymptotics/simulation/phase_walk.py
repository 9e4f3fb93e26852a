"""Phase-type times and the gaps of a Markovian arrival process, drawn by following the phases."""

from __future__ import annotations

import numpy as np

from ..errors import LimitError
from ..laws.phases import Phases
from ..runtime.kernels import Kernel

_BLOCK = 2**18
_MOST_JUMPS = 10**10


class PhaseWalk:
    """Call it with `(rng, size)`. `restarts[i, j]` is the rate at which a time ends in `i`, for one in `j`.

    Without `restarts` the times are independent. With them, each call goes on where the last one ended.
    """

    def __init__(self, phases: Phases, restarts: np.ndarray | None = None) -> None:
        self._initial, self._goes_on = phases.initial, restarts is not None
        ends = np.outer(phases.exits, phases.initial) if restarts is None else restarts
        self._rates = np.hstack([phases.moves, ends]).cumsum(axis=1)
        self._jumps = float(phases.initial @ phases.totals(self._rates[:, -1]))
        self._phase: int | None = None

    def __call__(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if self._jumps * size > _MOST_JUMPS:
            raise LimitError(
                f"Each time takes about {self._jumps:.2g} changes of phase, which are too many to simulate. "
                "Give a law whose rates differ less."
            )
        phase = rng.choice(len(self._initial), p=self._initial) if self._phase is None else self._phase
        times, place = np.zeros(size), np.array([0, phase])
        while place[0] < size:
            count = int(min(1.05 * self._jumps * (size - place[0]) + 16, _BLOCK))
            _walk(
                self._rates, rng.standard_exponential(count), rng.random(count), times, place, steps=4 * count
            )
        if self._goes_on:
            self._phase = place[1]
        return times


@Kernel
def _walk(
    rates: np.ndarray, holds: np.ndarray, uniforms: np.ndarray, times: np.ndarray, place: np.ndarray
) -> None:
    """`place` holds the number of finished times and the phase, before and after."""
    done, phase, count = place[0], place[1], len(rates)
    for k in range(len(holds)):
        if done == len(times):
            break
        total = rates[phase, -1]
        times[done] += holds[k] / total
        outcome = np.searchsorted(rates[phase], (1 - uniforms[k]) * total)
        done, phase = done + outcome // count, outcome % count
    place[0], place[1] = done, phase
