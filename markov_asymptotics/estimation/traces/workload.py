"""A level that jumps up, falls at slope 1 and rests at 0."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arguments import Events, FunctionOfState, Reward
from ...errors import InvalidModelError, Message, Option
from ...functions.whole_arrays import on_arrays
from ...runtime.global_state import cached_property
from .antiderivative import Pieces, fit, values_at
from .events import select, with_amount
from .rewards import as_function, identity, on_states
from .sums import OWN_ROW, RowMarks, step_areas
from .trace import LumpSum, PathReward, RewardReader, Trace, spread_sample

# Up to this many levels, a function that takes no arrays is called on each.
_MOST_CALLS = 10_000
_PROBED_SHARES = (0.31, 0.64, 0.97)  # Of the level after an arrival.
_CHUNK = 1 << 13  # Its temporary arrays stay in the cache.


class WorkloadTrace(Trace):
    """`after` has the level just after each row, and `arrivals` is false for the rows that start a run."""

    stamps: np.ndarray
    event_names = (("arrival",),)

    def __init__(
        self,
        stamps: np.ndarray,
        after: np.ndarray,
        end: float,
        arrivals: np.ndarray,
        rewards: RewardReader | None = None,
    ) -> None:
        self.stamps, self.after, self.rows, self._rewards = stamps, after, len(stamps), rewards
        self.start, self.end = float(stamps[0]), float(end)
        self.event_codes = arrivals.astype(np.int8) - np.int8(1)

    def values(self) -> np.ndarray:
        return self.after

    def found(self) -> np.ndarray:
        """The level just before each row but the first."""
        levels = np.diff(self.stamps)
        return np.maximum(np.subtract(self.after[:-1], levels, out=levels), 0, out=levels)

    def reward(self, f: Reward, what: str = "the reward") -> PathReward:
        function = as_function(f, what) if f is None or self._rewards is None else self._rewards(f)
        return _LevelReward(self, function, what)

    def marks(self, events: Events | None, amount: LumpSum = None) -> RowMarks:
        named, test = select(self, events)
        if test is not None:
            raise InvalidModelError("This path has one event, 'arrival'. Give that name.")
        if callable(amount):
            rows = np.flatnonzero(self.transitions() >= 0)
            paid = np.zeros(self.rows, dtype=object)
            paid[rows] = list(map(amount, self.found()[rows - 1].tolist(), self.after[rows].tolist()))
            amount = paid.tolist()
        return with_amount(named, amount)

    def entries(self, inside: FunctionOfState) -> np.ndarray:
        raise InvalidModelError(
            Message(
                "A workload slides through its levels, so its cycles cannot start on entering a set. Use ",
                Option("method", "regenerative"),
                " for cycles that start with each busy period, or at_events='arrival'.",
            )
        )

    def regenerations(self, since: float) -> np.ndarray:
        """The arrivals that find no work."""
        return self.stamps[1:][(self.found() == 0) & (self.transitions()[1:] >= 0)]


class _LevelReward(PathReward):
    """Centred at the level 0, so that idle time adds nothing and one antiderivative gives every area."""

    def __init__(self, trace: WorkloadTrace, function: FunctionOfState, what: str) -> None:
        self._trace, self._function, self._what = trace, function, what
        self.centre = float(on_states(function, [0.0], what)[0])

    @cached_property
    def _fitted(self) -> tuple[Pieces, Pieces]:
        top = float(self._trace.after.max()) or 1.0
        probes = np.outer(spread_sample(self._trace.after), _PROBED_SHARES).ravel()
        return fit(lambda levels: on_states(self._function, levels, self._what), self.centre, top, probes)

    def _at(self, levels: np.ndarray) -> np.ndarray:
        if self._function is identity:
            return levels
        if len(levels) <= _MOST_CALLS:
            return on_states(self._function, levels, self._what) - self.centre
        values = on_arrays(self._function, levels)
        return values_at(levels, self._fitted[0]) if values is None else values - self.centre

    def areas(self, edges: np.ndarray) -> np.ndarray:
        times, after, rows = self._trace.stamps, self._trace.after, self._trace.bounds(edges) - 1
        whole = np.zeros(rows[-1] + 1)
        for first in range(rows[0], rows[-1], _CHUNK):
            beyond = min(first + _CHUNK, rows[-1])
            whole[first:beyond] = self._falling(after[first:beyond], np.diff(times[first : beyond + 1]))
        begun = self._falling(after[rows], edges - times[rows])
        return step_areas(OWN_ROW, whole, rows.astype(float)) + np.diff(begun)

    def _falling(self, levels: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """The areas under falls from some levels."""
        if self._function is identity:
            busy = np.minimum(durations, levels)
            return busy * (levels - busy / 2)
        return values_at(levels, self._fitted[1]) - values_at(levels - durations, self._fitted[1])

    def before_events(self) -> np.ndarray:
        return self._at(self._trace.found())

    def changes(self) -> np.ndarray:
        return self._at(self._trace.after[1:]) - self.before_events()

    def squared(self) -> PathReward:
        function: Callable[[float], Any] = self._function
        return _LevelReward(self._trace, lambda level: (function(level) - self.centre) ** 2, self._what)
