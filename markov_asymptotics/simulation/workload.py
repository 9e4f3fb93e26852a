"""Paths of the work in a queue with Poisson arrivals."""

from __future__ import annotations

import numpy as np

from ..errors import LimitError
from ..estimation.paths.path import Path, path_of
from ..estimation.traces.trace import RewardReader
from ..estimation.traces.workload import WorkloadTrace
from ..runtime.kernels import Kernel
from ..runtime.progress import progress
from .laws import Sampler
from .protocol import check_memory

_BLOCK = 2**16
_BYTES_PER_ROW = 17
_MOST_TERMS = 10**9


class WorkloadSimulator:
    discrete = False

    def __init__(self, arrival: float, service: Sampler, rewards: RewardReader) -> None:
        self._arrival, self._service, self._rewards = arrival, service, rewards

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        check_memory(len(starts) * (self._arrival * horizon + 1), _BYTES_PER_ROW)
        firsts = np.append(0, (rng.poisson(self._arrival * horizon, len(starts)) + 1).cumsum())
        rows = int(firsts[-1])
        times, levels, arrivals = rng.standard_exponential(rows), np.empty(rows), np.ones(rows, dtype=bool)
        with progress("Simulating", rows) as advance:
            for first in range(0, rows, _BLOCK):
                levels[first : first + _BLOCK] = self._service(rng, min(_BLOCK, rows - first))
                advance(_BLOCK)
        levels[firsts[:-1]], arrivals[firsts[:-1]] = starts, False
        _accumulate(times, levels, firsts, horizon, steps=2 * rows)
        return path_of(WorkloadTrace(times, levels, len(starts) * horizon, arrivals, self._rewards))

    def final_state(self, path: Path) -> np.ndarray:
        return np.maximum(path.values[-1:] - (path.end - path.times[-1]), 0.0)

    def rows_per_time(self) -> float:
        return self._arrival or 1e-9 / self._service.mean

    def stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Pollaczek and Khinchine: a geometric number of remaining service times, added up."""
        mean, remaining = self._service.remaining
        idle = 1 - self._arrival * mean
        if not count < idle * _MOST_TERMS:
            raise LimitError("The load is too near 1 to draw from the stationary law. Give a start.")
        ends = (rng.geometric(idle, count) - 1).cumsum()
        levels, terms = np.zeros(count), int(ends[-1]) if count else 0
        for first in range(0, terms, _BLOCK):
            owners = np.searchsorted(ends, np.arange(first, min(first + _BLOCK, terms)), side="right")
            np.add.at(levels, owners, remaining(rng, len(owners)))
        return levels


@Kernel
def _accumulate(times: np.ndarray, levels: np.ndarray, firsts: np.ndarray, horizon: float) -> None:
    """Turns exponential gaps into ordered uniform times, and service times into levels (Lindley)."""
    for run in range(len(firsts) - 1):
        first, last = firsts[run], firsts[run + 1]
        total = 0.0
        for k in range(first, last):
            total += times[k]
        start, end, scale, passed = run * horizon, (run + 1) * horizon, horizon / total, 0.0
        times[first] = start
        for k in range(first + 1, last):
            passed += times[k]
            times[k] = min(start + passed * scale, end)
            levels[k] += max(levels[k - 1] - (times[k] - times[k - 1]), 0.0)
