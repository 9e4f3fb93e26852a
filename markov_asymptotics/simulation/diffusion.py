"""Paths of a diffusion, seen at equal steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..errors import InvalidModelError
from ..estimation.paths.path import Path, path_of
from ..estimation.traces.samples import SampledTrace
from ..estimation.traces.trace import RewardReader
from ..runtime.progress import progress
from .protocol import check_memory

_BLOCK = 2**15
_FEWEST_STEPS = 16


class Scheme(Protocol):
    """A way to take steps of one diffusion."""

    default_step: float

    def stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many draws from the stationary law."""

    def fill(self, values: np.ndarray, step: float, rng: np.random.Generator) -> tuple[str, ...]:
        """Continue each row from its first value, and return the warnings."""


class DiffusionSimulator:
    """The step is shortened until a whole number of them make up the horizon."""

    discrete = False

    def __init__(self, scheme: Scheme, rewards: RewardReader, step: float | None = None) -> None:
        if not 0 < scheme.default_step < math.inf:
            raise InvalidModelError("The time scale of this diffusion is beyond floats. Choose other units.")
        self._scheme, self._rewards = scheme, rewards
        self._step, self._fewest = (scheme.default_step, _FEWEST_STEPS) if step is None else (step, 1)

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        steps = max(horizon / self._step * (1 - 1e-14), self._fewest)
        check_memory(len(starts) * (steps + 2), 8)
        count = math.ceil(steps)
        values, step = np.empty((len(starts), count + 1)), horizon / count
        values[:, 0] = starts
        warnings = self._scheme.fill(values, step, rng)
        return path_of(SampledTrace(step, values, self._rewards, warnings))

    def final_state(self, path: Path) -> np.ndarray:
        return np.array(path.values[-1:], dtype=float)

    def rows_per_time(self) -> float:
        return 1 / self._step


def blocks(values: np.ndarray) -> Iterator[tuple[np.ndarray, tuple[int, int]]]:
    """Contiguous parts whose random numbers fit the cache, each with its numbers of runs and of steps."""
    steps = values.shape[1] - 1
    runs = max(_BLOCK // steps, 1)
    with progress("Simulating", len(values) * steps) as advance:
        for run in range(0, len(values), runs):
            for first in range(0, steps, _BLOCK):
                block = values[run : run + runs, first : first + _BLOCK + 1]
                yield block, (block.shape[0], block.shape[1] - 1)
                advance(block.shape[0] * (block.shape[1] - 1))
