"""A path on a lattice, stored as its steps. The first question about its states numbers them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arguments import FunctionOfState, Reward
from ...functions.rows import Rows
from ...functions.state_function import FinitelySupported, StateFunction
from ...runtime.global_state import cached_property
from ...runtime.kernels import Kernel
from .jumps import HeldReward, JumpTrace, values_on

# The table of recent states has at most this many slots, so that it stays in the processor's cache.
_SLOTS = 2**17


class StepTable(NamedTuple):
    """Step `s` adds `sizes[j]` to the variable `variables[j]`, for `j` from `firsts[s]` to the next first.

    The variables count from 1. Step `RESTART` changes the variable 0, which stands for all.
    """

    firsts: np.ndarray
    variables: np.ndarray
    sizes: np.ndarray


RESTART, STAY = 0, 1


class Walk(NamedTuple):
    """The step into each row, and the start of each run. No variable exceeds `highest`."""

    steps: StepTable
    taken: np.ndarray
    starts: np.ndarray
    highest: int
    last: np.ndarray


class LatticeTrace(JumpTrace):
    """`labels.points[codes]` has the point in each row. Where there are many, a point may have several codes.

    `walk` has a row for each start. In discrete time that row replaces the one before it.
    """

    def __init__(
        self,
        stamps: np.ndarray | None,
        walk: Walk,
        end: float,
        variables: tuple[str, ...],
        event_codes: np.ndarray,
        event_names: Sequence[tuple[str, ...]],
        read_reward: Callable[[Reward, str], StateFunction],
        warnings: Sequence[str],
    ) -> None:
        self.stamps, self.walk, self.end, self.discrete = stamps, walk, end, stamps is None
        self._replacing = np.flatnonzero(event_codes < 0)[1:] if self.discrete else np.zeros(0, int)
        self.event_codes = np.delete(event_codes, self._replacing) if self._replacing.size else event_codes
        self.rows, self.event_names, self.warnings = len(self.event_codes), event_names, tuple(warnings)
        self._variables, self._read_reward = variables, read_reward

    @cached_property
    def _numbered(self) -> tuple[np.ndarray, np.ndarray]:
        """The code in each row of the walk, and a row of values for each variable."""
        steps, taken, starts, highest, _ = self.walk
        rows, width = len(taken), starts.shape[1]
        # Pages that are never written cost nothing.
        codes, columns = (
            np.empty(rows, np.int32),
            np.empty((width, rows | 1), np.min_scalar_type(-highest - 1)),
        )
        factors = np.random.default_rng(0).integers(2**64, size=width + 1, dtype=np.uint64)
        slots = np.zeros(min(2 << rows.bit_length(), _SLOTS), np.uint32)
        found = _number_points(steps, taken, starts, factors, slots, columns, codes, steps=rows * width / 2)
        return codes, columns[:, :found].copy() if found < rows / 2 else columns[:, :found]

    @cached_property
    def codes(self) -> np.ndarray:
        codes = self._numbered[0]
        return np.delete(codes, self._replacing - 1) if self._replacing.size else codes

    @cached_property
    def labels(self) -> Rows:
        return Rows(self._variables, self._numbered[1].T)

    @cached_property
    def _restarts(self) -> tuple[np.ndarray, np.ndarray] | None:
        rows = self._replacing - 1
        return (rows - np.arange(len(rows)), self._numbered[0][rows]) if rows.size else None

    def _same_states(self) -> np.ndarray:
        points = np.ascontiguousarray(self.labels.points)
        return np.unique(points.view(f"V{points[0].nbytes}").ravel(), return_inverse=True)[1]

    def _table(self, function: FunctionOfState, what: str) -> np.ndarray:
        return values_on(function, what, self.labels)

    def reward(self, f: Reward, what: str = "the reward") -> HeldReward:
        reward = self._read_reward(f, what)
        if isinstance(reward, FinitelySupported):
            return HeldReward(self, self._table(lambda state: reward.values.get(state, 0), what))
        return HeldReward(self, self._table(reward.function, what))


@Kernel
def _number_points(
    steps: StepTable,
    taken: np.ndarray,
    starts: np.ndarray,
    factors: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    codes: np.ndarray,
) -> int:
    """A hash table with linear probing, whose keys are linear in the point. It is emptied when half full."""
    firsts, variables, sizes = steps
    point, keys = np.zeros(len(factors), np.int64), np.empty(len(slots), np.uint64)
    found, run, key, mask = 0, 0, np.uint64(0), np.uint64(len(slots) - 1)
    for row in range(len(taken)):
        if taken[row] == RESTART:
            point[1:], run, key = starts[run], run + 1, np.uint64(0)
            for v in range(len(point)):
                key += factors[v] * np.uint64(point[v])
        for j in range(firsts[taken[row]], firsts[taken[row] + 1]):
            v = variables[j]
            key -= factors[v] * np.uint64(point[v])
            point[v] += sizes[j]
            key += factors[v] * np.uint64(point[v])
        slot = (key >> np.uint64(31)) & mask
        while slots[slot]:
            code, agreeing = slots[slot] - 1, 0
            if keys[slot] == key:
                for v in range(len(columns)):
                    agreeing += int(columns[v, code] == point[v + 1])
            if agreeing == len(columns):
                break
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            if found & (len(slots) // 2 - 1) == 0:
                slots[:], slot = 0, (key >> np.uint64(31)) & mask
            for v in range(len(columns)):
                columns[v, found] = point[v + 1]
            keys[slot], found = key, found + 1
            slots[slot] = found
        codes[row] = slots[slot] - 1
    return found
