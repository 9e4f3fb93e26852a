"""The simulator of chains on a lattice. It works on their moves, and lists no states."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arguments import Reward
from ..arithmetic.inputs import is_function, nearest_float, read_number
from ..errors import InvalidModelError, LimitError, MarkovError, UnstableModelError
from ..estimation.paths.path import Path, path_of, trace_of
from ..estimation.traces.lattice import RESTART, STAY, LatticeTrace, StepTable, Walk
from ..functions.moves import SLACK, LatticeMove, LatticeMoves
from ..functions.rows import LatticeState
from ..functions.state_function import StateFunction
from ..functions.tracer import plain
from ..runtime.global_state import LOCK, cached_property
from ..runtime.progress import progress
from .chain import GrowingPath, blurring, random_blocks, total_time
from .decision_trees import Forest, for_tracers, with_room
from .lattice_walk import EXACT, walk_on_lattice
from .protocol import check_memory, read_floats

# A row costs about as much as this many steps of a simple kernel.
_WORK_OF_A_ROW = 20
# A pilot run doubles within these numbers of rows, for as long as that speeds it up by this factor.
_LEAST_PILOT, _MOST_PILOT, _SPEEDING_UP = 2**9, 2**18, 1.2
# So many rows in a row, in which the clock moves by this share of its reading, are an explosion.
_BURST, _STANDSTILL = 2**15, 2**-30
# After so many rows, a run is judged by its own pace.
_MOST_IN_A_FAST_START = 2**26
_MOST_STEPS_KEPT = 2**16


class LatticeSimulator:
    def __init__(self, moves: LatticeMoves, read_reward: Callable[[Reward, str], StateFunction]) -> None:
        self._moves, self._read_reward = replace(moves, settings=None), read_reward
        self.discrete = moves.discrete
        self._idle: list[_Walker] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_idle": []}

    def rows_per_time(self) -> float:
        return 1.0 if self.discrete else self._pace

    def final_state(self, path: Path) -> np.ndarray:
        trace = trace_of(path)
        assert isinstance(trace, LatticeTrace)
        return trace.walk.last[None]

    def run(self, horizon: float, starts: np.ndarray, rng: np.random.Generator) -> Path:
        moves, starts = self._moves, np.array(starts, dtype=np.int64)
        end, rows = total_time(float(horizon), len(starts)), _new_rows(moves)
        if self.discrete:
            check_memory(end, rows.row_bytes)

        def long_run_rows() -> float:
            return end * self.rows_per_time() if rows.count < _MOST_IN_A_FAST_START else math.inf

        with self._walker() as walker, progress("Simulating", end) as advance:
            reported = 0.0
            for now in walker.walk(float(horizon), starts, rng, rows, long_run_rows):
                advance(now - reported)
                reported = now
            times, taken, kinds = rows.finish()
            walk = Walk(walker.steps, taken, starts, int(walker.highest), walker.point)
            names, warnings = (*(move.names for move in moves.moves), ()), blurring(walker.haste)
        stamps = None if self.discrete else times
        return path_of(
            LatticeTrace(stamps, walk, end, moves.variables, kinds, names, self._read_reward, warnings)
        )

    @contextlib.contextmanager
    def _walker(self) -> Iterator[_Walker]:
        """Each run at a time has its own. One that was interrupted is not used again."""
        try:
            walker = self._idle.pop()
        except IndexError:
            walker = _Walker(self._moves)
        yield walker
        if len(walker.steps.firsts) < _MOST_STEPS_KEPT:
            self._idle.append(walker)

    @cached_property
    def _pace(self) -> float:
        """From a run that is the same every time: its latter half once it has settled, or else all."""
        rows, start = _new_rows(self._moves), np.array([self._moves.start])
        pace, length = 0.0, _LEAST_PILOT
        with contextlib.suppress(MarkovError), self._walker() as walker:
            for _ in walker.walk(1e300, start, np.random.default_rng(0), rows, lambda: 0):
                if rows.count > _MOST_PILOT:
                    break
                if rows.count > length:
                    half = float(rows.columns[0][length] - rows.columns[0][length // 2])
                    before, pace, length = pace, length / 2 / (half or math.nan), 2 * length
                    if pace < _SPEEDING_UP * before:
                        return pace
        elapsed = float(rows.columns[0][rows.count - 1])
        return rows.count / elapsed if elapsed else 1.0


def _new_rows(moves: LatticeMoves) -> GrowingPath:
    kinds = np.dtype(np.int8 if len(moves.moves) < 2**7 else np.int32)
    return GrowingPath(RESTART, kinds, len(moves.variables))


class _Walker:
    """Runs the kernel, and calls the user's functions wherever the kernel does not know their values."""

    def __init__(self, moves: LatticeMoves) -> None:
        self._moves, self._count = moves, len(moves.moves)
        self._forest = Forest(moves.tops.tolist(), self._count)
        self._traced = [_for_tracers(move) for move in moves.moves]
        self.steps = StepTable(np.array([0, 1, 1], np.uint32), np.zeros(1, np.uint32), np.zeros(1, np.int64))
        self._step_numbers = {(0,) * len(moves.variables): STAY}
        changes = (move.change for move in moves.moves)
        self._fixed_steps = np.array([self._step(x) if isinstance(x, tuple) else -1 for x in changes])
        self.haste = self.highest = 0.0

    @property
    def point(self) -> np.ndarray:
        return self._forest.point.astype(np.int64)

    def walk(
        self,
        horizon: float,
        starts: np.ndarray,
        rng: np.random.Generator,
        rows: GrowingPath,
        long_run_rows: Callable[[], float],
    ) -> Iterator[float]:
        """Adds to `rows`, and yields the time after each block of random numbers."""
        run, clock, step, discrete = 0, 0.0, -1, self._moves.discrete
        self._forest.point[:], self.haste, self.highest = starts[0], 0.0, float(starts.max())
        sums = np.zeros(2 << (self._count - 1).bit_length())
        rates = sums[len(sums) // 2 :][: self._count]
        rates[:] = [self._forest.value(k) for k in range(self._count)]
        for uniforms, waits in random_blocks(rng):
            size, before = len(uniforms), (run, clock)
            rows.reserve(size, (run + clock / horizon) / len(starts), long_run_rows)
            while len(uniforms):
                self._complete(rates)
                model = self._forest.trees, self.steps, self._fixed_steps, discrete, sums
                position, work = (horizon, starts, run, clock, step), rows.take_work(size) * _WORK_OF_A_ROW
                written, run, clock, haste, highest, wanted = walk_on_lattice(
                    *model, uniforms, waits, *position, *rows.unused(), steps=work
                )
                uniforms, waits, clock = uniforms[written:], waits[written:], float(clock)
                rows.count += written
                self.haste, self.highest = max(self.haste, haste), max(self.highest, highest)
                if run == len(starts):
                    return
                step = int(self._learn(self._count + wanted)) if wanted >= 0 else -1
            if size >= _BURST and (run, clock * (1 - _STANDSTILL)) < before:
                raise UnstableModelError(
                    f"The chain seems to explode: it has reached {self._state()!r:.200}, "
                    "and moves so fast that the clock stands still. Check how the rates grow with the state."
                )
            yield run * horizon + clock

    def _state(self) -> LatticeState:
        return self._moves.state(self.point.tolist())

    def _complete(self, rates: np.ndarray) -> None:
        """Fill in the rates that the kernel lacks, and refuse a state from which it cannot go on."""
        if self.highest >= EXACT:
            raise LimitError(
                f"The run has reached {self._state()!r:.200}, and a variable can be {EXACT:.0e} at most. "
                "The chain may be unstable. Check its moves, or shorten the horizon."
            )
        for k in np.flatnonzero(np.isnan(rates)).tolist():
            rates[k] = self._learn(k)
        if not sum(rates.tolist()) <= (1 + SLACK / 2 if self._moves.discrete else 1e300):
            self._check()
            raise InvalidModelError(
                f"The rates out of {self._state()!r:.200} add up to more than a simulation can take."
            )

    def _learn(self, k: int) -> float:
        """The value of function `k` at the present point."""
        move, traced = self._moves.moves[k % self._count], self._traced[k % self._count]
        function = self._rate if k < self._count else self._step_of
        with LOCK:  # A user's function may have SymPy evaluate something.
            try:
                with np.errstate(all="ignore"):
                    value = nearest_float(read_number(function(move, self.point.tolist()), "a rate"))
                if not 0 <= value < math.inf:
                    raise InvalidModelError(f"The rate of {move.what} is {value} in state {self._state()!r}.")
            except Exception:
                self._check()
                raise
            return self._forest.learn(k, partial(function, traced) if traced else None, value)

    def _check(self) -> None:
        """Raises the error that listing this state would."""
        read_floats(self._moves.jumps(self.point[None]).rates, f"a rate in state {self._state()!r:.200}")

    def _rate(self, move: LatticeMove, values: Sequence[int]) -> object:
        return self._moves.rate(move, self._moves.state(values))

    def _step_of(self, move: LatticeMove, values: Sequence[int]) -> int:
        target = self._moves.target(move, self._moves.state(values))
        sizes = [0 if x is y else plain(y - x) for x, y in zip(values, target, strict=True)]
        if any(size % 1 for size in sizes):
            raise InvalidModelError(f"The change of {move.what} must give whole numbers.")
        return self._step(tuple(min(int(size), int(EXACT)) for size in sizes))

    def _step(self, sizes: tuple[int, ...]) -> int:
        """Its number. Steps are only ever added, so the paths that were made so far can share them."""
        if sizes not in self._step_numbers:
            self._step_numbers[sizes] = number = len(self._step_numbers) + 1
            changed, first = np.flatnonzero(sizes), int(self.steps.firsts[number])
            last = first + len(changed)
            self.steps = steps = StepTable(*map(with_room, self.steps, (number + 2, last, last)))
            steps.firsts[number + 1] = last
            steps.variables[first:last], steps.sizes[first:last] = changed + 1, np.array(sizes)[changed]
        return self._step_numbers[sizes]


def _for_tracers(move: LatticeMove) -> LatticeMove | None:
    change = move.change if isinstance(move.change, tuple) else for_tracers(move.change)
    rate = for_tracers(move.rate) if is_function(move.rate) else move.rate
    return None if change is None or rate is None else replace(move, change=change, rate=rate)
