"""Simulators of chains on whole-number positions, in discrete and in continuous time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arguments import State
from ..errors import InvalidModelError, MarkovError
from ..estimation.paths.path import Path, path_of, trace_of
from ..estimation.traces.jumps import JumpTrace, RewardTable
from ..runtime.global_state import cached_property
from ..runtime.progress import progress
from .jump_table import JumpTable, Moves, jump_table, with_stays
from .protocol import check_memory, most_rows, too_long
from .walks import walk_in_continuous_time, walk_in_discrete_time

# Python sees Ctrl-C between blocks of random numbers. Changing the sizes changes the path of a seed.
_FIRST_BLOCK, _LARGEST_BLOCK = 2**6, 2**15
# Rows after which the pace of a run says something about its length.
_PILOT_ROWS = 2**12
_SIMILAR_RATES = 8
_SLOWEST = 1e-100
# When the clock reads this many mean stays, a stay lasts only a few dozen of its roundings.
_MOST_HASTE = 2**47
_BLURRED = (
    "Some stays are so short that the clock's rounding blurs them, so the time spent in the fastest states "
    "is unreliable. Counts of events are not affected."
)


@dataclass(frozen=True)
class Naming:
    """What the codes in a path stand for. The fields are as in `JumpTrace`."""

    labels: Sequence[State] | None
    event_names: tuple[tuple[str, ...], ...]
    rewards: RewardTable
    unclear_events: Mapping[str, str] = field(default_factory=dict)


class _ChainOnPositions:
    def final_state(self, path: Path) -> np.ndarray:
        trace = trace_of(path)
        assert isinstance(trace, JumpTrace)
        return trace.codes[-1:].astype(np.int64)


class DiscreteChain(_ChainOnPositions):
    """`naming` must list the empty tuple of names, for stays that `moves` leaves out."""

    discrete = True

    def __init__(self, size: int, moves: Moves, naming: Naming) -> None:
        self._table = jump_table(range(size), with_stays(size, moves, naming.event_names.index(())))
        self._naming = naming

    def rows_per_time(self) -> float:
        return 1.0

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        table, starts = self._table, np.array(starts, dtype=np.int64)
        check_memory(float(horizon) * len(starts), 4 + table.events.itemsize)
        length = int(horizon)
        steps = length * len(starts)
        codes, events = np.empty(steps + 1, np.int32), np.empty(steps + 1, table.events.dtype)
        codes[0], events[0] = starts[0], -1
        ends = np.empty(len(starts) - 1, np.int32)
        with progress("Simulating", steps) as advance:
            for done in range(0, steps, _LARGEST_BLOCK):
                uniforms = rng.random(min(_LARGEST_BLOCK, steps - done))
                walk_in_discrete_time(
                    table, uniforms, length, starts, done, codes, events, ends, steps=0 if done else steps
                )
                advance(len(uniforms))
        restarts = (length * np.arange(1, len(starts)), ends) if len(ends) else None
        return path_of(
            JumpTrace(None, codes, steps, event_codes=events, restarts=restarts, **vars(self._naming))
        )


class ContinuousChain(_ChainOnPositions):
    """`event_rate()` is the long-run number of transitions in a unit of time. It only sizes runs."""

    discrete = False
    _knows_all_rates = True

    def __init__(self, table: JumpTable, naming: Naming, event_rate: Callable[[], float]) -> None:
        self._table, self._naming, self._event_rate = table, naming, event_rate

    def rows_per_time(self) -> float:
        return max(self._long_run_pace, _SLOWEST)

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        horizon, starts = float(horizon), np.array(starts, dtype=np.int64)
        end = total_time(horizon, len(starts))
        run, state, clock = 0, int(starts[0]), 0.0
        table, blocks = self._table, random_blocks(rng)
        rows = GrowingPath(state, table.events.dtype)
        uniforms = waits = np.empty(0)
        haste = reported = 0.0
        with progress("Simulating", end) as advance:
            while run < len(starts):
                if not len(uniforms):
                    uniforms, waits = next(blocks)
                    rows.reserve(
                        len(uniforms), (run * horizon + clock) / end, lambda: end * self.rows_per_time()
                    )
                if state not in table.states:
                    table = self._table_with(state, table)
                position = horizon, starts, run, state, clock
                written, run, state, clock, latest = walk_in_continuous_time(
                    table, uniforms, waits, *position, *rows.unused(), steps=rows.take_work(len(uniforms))
                )
                state, clock, haste = int(state), float(clock), max(haste, float(latest))
                uniforms, waits = uniforms[written:], waits[written:]
                rows.count += written
                advance(run * horizon + clock - reported)
                reported = run * horizon + clock
        times, codes, events = rows.finish()
        return path_of(
            JumpTrace(times, codes, end, event_codes=events, warnings=blurring(haste), **vars(self._naming))
        )

    def _table_with(self, state: int, table: JumpTable) -> JumpTable:
        raise IndexError(f"There is no state at position {state}.")

    @cached_property
    def _long_run_pace(self) -> float:
        rates = self._table.rates
        if self._knows_all_rates and rates.max() / _SIMILAR_RATES <= rates.min():
            return float(np.median(rates))  # Good enough, and a large chain need not be solved.
        with contextlib.suppress(MarkovError):
            return self._event_rate()
        return float(rates.max())


def total_time(horizon: float, runs: int) -> float:
    if horizon * runs == math.inf:
        raise InvalidModelError("The runs add up to more time than a float holds. Shorten the horizon.")
    return horizon * runs


def blurring(haste: float) -> tuple[str, ...]:
    """The warning, if any, for a clock that has read so many mean stays."""
    return (_BLURRED,) if haste > _MOST_HASTE else ()


def random_blocks(rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    size = _FIRST_BLOCK
    while True:
        yield rng.random(size), rng.standard_exponential(size)
        size = min(2 * size, _LARGEST_BLOCK)


class GrowingPath:
    """The times, states and events of a path of unknown length. A question may need `later_bytes` a row."""

    def __init__(self, start: int, event_type: np.dtype, later_bytes: int = 0) -> None:
        first = np.zeros(1), np.full(1, start, np.int32), np.full(1, -1, event_type)
        self.columns: list[np.ndarray] = list(first)
        self.count = 1
        self.row_bytes = sum(column.itemsize for column in self.columns) + later_bytes
        self._expected = self._announced = 0.0

    def unused(self) -> list[np.ndarray]:
        return [column[self.count :] for column in self.columns]

    def take_work(self, rows: int) -> float:
        """The steps ahead that the kernel has not been told of, so that a long run is compiled early."""
        before, self._announced = self._announced, max(self._announced, self._expected, self.count + rows)
        return self._announced - before

    def reserve(self, rows: int, progress: float, long_run_rows: Callable[[], float]) -> None:
        """Make room, unless the run will not fit. `progress` is the share of its time that has passed."""
        needed, room = self.count + rows, len(self.columns[0])
        if needed <= room:
            return
        if self.count >= _PILOT_ROWS:
            self._expected = self.count / float(progress) if progress else math.inf
        wanted = max(1.25 * needed, min(1.05 * self._expected + rows, 32 * needed))
        if max(wanted, self._expected) > 2**18:
            # A fast start may die down, so the pace so far is not enough to refuse a run.
            if self._expected > self._most:
                self._expected = min(self._expected, long_run_rows())
            if max(needed, self._expected) > self._most:
                raise too_long(max(needed, self._expected), self._most, self.row_bytes)
            wanted = min(wanted, self._most)
        for k, column in enumerate(self.columns):
            if wanted > 4 * room:  # Pages that are never written cost nothing.
                self.columns[k] = np.empty(int(wanted), column.dtype)
                self.columns[k][: self.count] = column[: self.count]
            else:  # No view of a column outlives a call of the kernel.
                column.resize(int(wanted), refcheck=False)

    def finish(self) -> list[np.ndarray]:
        for column in self.columns:
            column.resize(self.count, refcheck=False)
        return self.columns

    @cached_property
    def _most(self) -> int:
        return most_rows(self.row_bytes)
