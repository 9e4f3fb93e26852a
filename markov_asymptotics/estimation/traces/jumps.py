"""A path that holds each state until the next row."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...arguments import Events, FunctionOfState, Reward, State
from ...arithmetic.inputs import object_array
from ...errors import InvalidModelError, Message, Option
from ...functions.rows import Rows
from ...functions.tracer import Operation
from ...functions.whole_arrays import FEW_ROWS, on_arrays
from ...runtime.global_state import cached_property
from ...runtime.kernels import Kernel
from .events import number_pairs, select, with_amount
from .rewards import as_function, is_number, on_states
from .sums import RowMarks, held_areas, marked_totals, step_areas
from .trace import LumpSum, PathReward, Trace, rises, typical

# How the chain behind a simulated path reads a reward: its floats at the codes from 0 up to a count.
RewardTable: TypeAlias = Callable[[Reward, int], np.ndarray]

# States that are tuples take much room, so only this many are made at a time.
_AT_ONCE = 2**15


class JumpTrace(Trace):
    """The state from row `k` on is `labels[codes[k]]`, or without labels the code itself.

    No `stamps` means discrete time. `event_codes[k]` is a place in `event_names`, or -1 where a run starts.
    An array of numbers as `labels` may repeat. In discrete time the last row is not averaged, and where
    runs are laid end to end, `restarts` has the rows at which they meet and the codes that the steps led to.
    """

    def __init__(
        self,
        stamps: np.ndarray | None,
        codes: np.ndarray,
        end: float,
        labels: Sequence[State] | np.ndarray | None = None,
        event_codes: np.ndarray | None = None,
        event_names: Sequence[tuple[str, ...]] = (),
        *,
        rewards: RewardTable | None = None,
        warnings: Sequence[str] = (),
        restarts: tuple[np.ndarray, np.ndarray] | None = None,
        unclear_events: Mapping[str, str] | None = None,
    ) -> None:
        self.stamps, self.codes, self.labels = stamps, codes, labels
        self.start, self.end = 0.0 if stamps is None else float(stamps[0]), float(end)
        self.event_codes, self.event_names, self.warnings = event_codes, event_names, tuple(warnings)
        self.rows, self.discrete = len(codes), stamps is None
        self._rewards, self._restarts, self.unclear_events = rewards, restarts, unclear_events or {}

    @cached_property
    def targets(self) -> np.ndarray:
        """The code that the transition into each row led to."""
        if self._restarts is None or not len(self._restarts[0]):
            return self.codes
        targets = self.codes.astype(np.result_type(self.codes, np.min_scalar_type(self._restarts[1].max())))
        targets[self._restarts[0]] = self._restarts[1]
        return targets

    @cached_property
    def _count(self) -> int:
        if self.labels is not None:
            return len(self.labels)
        return int(max(self.codes.max(), 0 if self._restarts is None else self.targets.max())) + 1

    @cached_property
    def _visited(self) -> np.ndarray:
        visited = np.zeros(self._count, dtype=bool)
        visited[self.codes] = True
        if self._restarts is not None:
            visited[self._restarts[1]] = True
        return np.flatnonzero(visited)

    def _states(self, codes: np.ndarray) -> np.ndarray | Sequence[State]:
        if self.labels is None:
            return codes
        if isinstance(self.labels, np.ndarray):
            return self.labels[codes]
        if isinstance(self.labels, Rows):
            return Rows(self.labels.variables, self.labels.points.T.take(codes, axis=1).T)
        return [self.labels[code] for code in codes.tolist()]

    def values(self) -> np.ndarray:
        if self.labels is None:
            return self.codes.astype(np.int64, copy=False)  # Narrow integers would wrap round in users' sums.
        states = self._states(self._visited)
        if not isinstance(states, np.ndarray):
            plain = all(isinstance(state, int | float | np.number) for state in states)
            states = np.array(states) if plain else object_array(states)
        table = np.empty(self._count, states.dtype)
        table[self._visited] = states
        return table[self.codes]

    def as_state(self, value: State) -> State:
        if not isinstance(self.labels, Rows):
            return value
        state = (value,) if is_number(value) else value  # One variable needs no tuple.
        if not self.is_state(state):
            raise InvalidModelError(
                f"There is no state {value!r:.80}. A state is a tuple with a number for each variable, "
                f"such as {self.labels[0]!r:.200}."
            )
        return state

    def is_state(self, value: object) -> bool:
        if isinstance(self.labels, Rows) and isinstance(value, tuple):
            return len(value) == len(self.labels.variables) and all(map(is_number, value))
        if self.labels is None or isinstance(self.labels, Rows):
            return is_number(value)
        if isinstance(self.labels, np.ndarray) and self.labels.dtype != object:
            return is_number(value)
        return is_number(value) or (isinstance(value, Hashable) and value in list(self.labels))

    def reward(self, f: Reward, what: str = "the reward") -> HeldReward:
        if self._rewards is not None:
            return HeldReward(self, np.asarray(self._rewards(f, self._count), dtype=float))
        return HeldReward(self, self._table(as_function(f, what), what))

    def _table(self, function: FunctionOfState, what: str) -> np.ndarray:
        if isinstance(self.labels, np.ndarray):
            return on_states(function, self.labels, what)
        table = np.zeros(self._count)
        table[self._visited] = values_on(function, what, self._states(self._visited))
        return table

    def marks(self, events: Events | None, amount: LumpSum = None) -> RowMarks:
        named, test = select(self, events)
        pay = amount if callable(amount) and not is_number(amount) else None
        if test is None and pay is None:
            return with_amount(named, amount, self.hidden_rows)
        places, pairs = number_pairs(named, self.codes, self.targets)
        weights = np.append(np.ones(len(pairs)), 0.0)
        if test is not None:
            what = "the test of (source, target)"
            weights[:-1] = values_on(lambda *pair: bool(test(*pair)), what, *map(self._states, pairs.T))
        if pay is None:
            return with_amount(RowMarks(places, weights), amount, self.hidden_rows)
        chosen, what = np.flatnonzero(weights), "the lump sum of (source, target)"
        weights[chosen] = values_on(pay, what, *map(self._states, pairs[chosen].T))
        return RowMarks(places, weights)

    def entries(self, inside: FunctionOfState) -> np.ndarray:
        return self._entries(self._table(lambda state: bool(inside(state)), "the test of a state") != 0)

    def _entries(self, inside: np.ndarray) -> np.ndarray:
        rows = rises(inside[self.codes])
        if self.stamps is not None:  # A state that another replaces at the same time stamp is never entered.
            stands = np.append(self.stamps[1:] > self.stamps[:-1], True)
            if not stands.all():
                rows = np.flatnonzero(stands)[rises(inside[self.codes[stands]])]
        return self.times_of(rows)

    def _same_states(self) -> np.ndarray:
        """For each code a number, which it shares with any other code of its state."""
        if isinstance(self.labels, np.ndarray) and self.labels.dtype != object:
            return np.unique(self.labels, return_inverse=True)[1]
        return np.arange(self._count)

    def regenerations(self, since: float) -> np.ndarray:
        """The entries to the state that is entered most often."""
        same = self._same_states()
        counts, first = np.zeros(self._count, np.int64), int(self.bounds(np.array([since]))[0])
        stamps = np.zeros(0) if self.stamps is None else self.stamps
        _count_entries(stamps, self.codes, same, first, counts, steps=self.rows)
        if counts.max() < 2:
            cause = "Too few cycles: the path enters no state twice."
            raise InvalidModelError(Message(cause, " Use a longer run, or ", Option("method", "auto"), "."))
        return self._entries(same == counts.argmax())


def values_on(function: Operation, what: str, *states: np.ndarray | Sequence[State]) -> np.ndarray:
    """Finite floats from a function of one state, or of two."""
    if not (rows := [x for x in states if isinstance(x, Rows)]):
        return _on_each(function, what, states)
    values = on_arrays(function, *(x.columns for x in rows), exact=True, fewest=FEW_ROWS)
    if values is None:
        values = np.empty(len(rows[0]))
        for first in range(0, len(values), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            values[part] = _on_each(function, what, [x[part] for x in rows])
    return values


def _on_each(function: Operation, what: str, states: Sequence[np.ndarray | Sequence[State]]) -> np.ndarray:
    if len(states) == 1:
        return on_states(function, states[0], what)
    pairs = zip(*(end.tolist() if isinstance(end, np.ndarray) else end for end in states), strict=True)
    return on_states(lambda pair: function(*pair), list(pairs), what)


@Kernel
def _count_entries(
    stamps: np.ndarray, codes: np.ndarray, same: np.ndarray, first: int, out: np.ndarray
) -> None:
    held = same[codes[first - 1]]
    for k in range(first, len(codes)):
        if k + 1 >= len(stamps) or stamps[k + 1] > stamps[k]:
            state = same[codes[k]]
            out[state] += state != held
            held = state


class HeldReward(PathReward):
    """`table` has the centred reward at each code."""

    def __init__(self, trace: JumpTrace, table: np.ndarray) -> None:
        times = np.linspace(trace.start, trace.end, 255, endpoint=False)
        self.centre = typical(table[trace.codes[trace.bounds(times) - 1]])
        self._trace, self.table = trace, table - self.centre

    def areas(self, edges: np.ndarray) -> np.ndarray:
        if self._trace.stamps is None:
            return step_areas(self._trace.codes, self.table, edges)
        return held_areas(self._trace.stamps, self._trace.codes, self.table, edges)

    def seen(self, marks: RowMarks, bounds: np.ndarray) -> np.ndarray:
        return marked_totals(marks, bounds, self._trace.codes, self.table)

    def before_events(self) -> np.ndarray:
        return self.table[self._trace.codes[:-1]]

    def changes(self) -> np.ndarray:
        held, targets = self.table[self._trace.codes], self._trace.targets
        return np.diff(held) if targets is self._trace.codes else self.table[targets[1:]] - held[:-1]

    def squared(self) -> PathReward:
        return HeldReward(self._trace, self.table**2)
