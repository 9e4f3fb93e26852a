"""What every shape of path offers to the estimators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...arguments import Events, FunctionOfJump, FunctionOfState, Reward, State
from ...arithmetic.inputs import InputNumber
from ..columns import Column
from ..timeline import Timeline
from .sums import RowMarks, marked_totals

# What an event pays: a number, a function of (source, target), or a number for each row. None is 1.
LumpSum: TypeAlias = InputNumber | FunctionOfJump | Column | None
# How the process behind a simulated path reads a reward. It knows names, such as "empty".
RewardReader: TypeAlias = Callable[[Reward], FunctionOfState]

_SAMPLE = 1001


class PathReward(ABC):
    """A reward along one path, less its `centre`, so that a large offset costs no digits."""

    centre: float

    @abstractmethod
    def areas(self, edges: np.ndarray) -> np.ndarray:
        """Its integral over each cell."""

    @abstractmethod
    def before_events(self) -> np.ndarray:
        """Its value just before each row but the first."""

    @abstractmethod
    def changes(self) -> np.ndarray:
        """How much it changes at each of those rows."""

    @abstractmethod
    def squared(self) -> PathReward:
        """The square of the centred reward."""

    def seen(self, marks: RowMarks, bounds: np.ndarray) -> np.ndarray:
        """The sums of its values just before the marked rows."""
        return marked_totals(marks, bounds, table=self.before_events())


class Trace(Timeline, ABC):
    """The data behind a `Path`: rows in order of time. Where `stamps` is None, they are `step` apart.

    A subclass for each shape of path fills in the abstract methods. Constructors check and copy nothing.
    """

    stamps: np.ndarray | None
    rows: int
    start = 0.0
    step = 1.0
    hidden_rows = 0  # A series is stored with one more row than it shows.
    labels: Sequence[State] | np.ndarray | None = None  # Of the states, if they are listed.
    event_codes: np.ndarray | None = None
    event_names: Sequence[tuple[str, ...]] = ()
    # Names that the model's file does not tie to jumps, each with the reason to refuse it.
    unclear_events: Mapping[str, str] = {}

    def areas(self, f: Reward, edges: Column) -> np.ndarray:
        """The integral of `f` over each cell between increasing edges."""
        reward, edges = self.reward(f), np.asarray(edges, dtype=float)
        return reward.areas(edges) + reward.centre * np.diff(edges)

    def event_totals(self, events: Events | None, edges: Column, amount: LumpSum = None) -> np.ndarray:
        """What the events pay in each cell. One on an edge counts in the cell that ends there."""
        return self.totals(self.marks(events, amount), np.asarray(edges, dtype=float))

    def seen_totals(self, f: Reward, events: Events | None, edges: Column) -> np.ndarray:
        """The sum in each cell of `f` just before each event."""
        reward, marks, edges = self.reward(f), self.marks(events), np.asarray(edges, dtype=float)
        return reward.seen(marks, self.bounds(edges)) + reward.centre * self.totals(marks, edges)

    def name_states(self, names: np.ndarray | None) -> None:
        """For whoever made the path, where the values given were places in `names`."""
        if names is not None:
            self.labels = names[np.asarray(self.labels)]

    def times(self) -> np.ndarray:
        return np.arange(self.rows) * self.step if self.stamps is None else self.stamps

    def times_of(self, rows: np.ndarray) -> np.ndarray:
        return rows * self.step if self.stamps is None else self.stamps[rows]

    def bounds(self, edges: np.ndarray) -> np.ndarray:
        """The first row after each edge."""
        if self.stamps is not None:
            return np.maximum(np.searchsorted(self.stamps, edges, "right"), 1)
        steps = edges if self.discrete else edges / self.step * (1 + 1e-15)
        return np.clip(steps.astype(np.int64) + 1, 1, self.rows)

    def totals(self, marks: RowMarks, edges: np.ndarray) -> np.ndarray:
        return marked_totals(marks, self.bounds(edges))

    def transitions(self) -> np.ndarray:
        """The event code of each row, -1 where the process did not get there by itself."""
        if self.event_codes is not None:
            return self.event_codes
        kinds = np.zeros(self.rows, np.int8)
        kinds[0] = -1
        return kinds

    def every_move(self) -> RowMarks:
        return RowMarks(self.transitions(), np.append(np.ones(max(len(self.event_names), 1)), 0.0))

    def known_events(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for names in self.event_names for name in names))

    @abstractmethod
    def values(self) -> np.ndarray:
        """The state from each row on."""

    @abstractmethod
    def reward(self, f: Reward, what: str = "the reward") -> PathReward:
        """`what` names `f` in errors."""

    @abstractmethod
    def marks(self, events: Events | None, amount: LumpSum = None) -> RowMarks:
        """1, or `amount`, at each row that `events` covers. None covers every transition."""

    @abstractmethod
    def entries(self, inside: FunctionOfState) -> np.ndarray:
        """The times at which the path enters a set of states from outside."""

    @abstractmethod
    def regenerations(self, since: float) -> np.ndarray:
        """Many times at which a Markov process with this path would start afresh."""

    def as_state(self, value: State) -> State:
        """What the user wrote for a state, as the path has it."""
        return value

    def is_state(self, value: object) -> bool:
        return np.isscalar(value) and not isinstance(value, str)


def spread_sample(values: np.ndarray) -> np.ndarray:
    """About a thousand entries from all over an array."""
    return values[:: len(values) // _SAMPLE | 1]


def typical(values: np.ndarray) -> float:
    """A median that is one of the values, so that a constant is centred exactly."""
    return float(np.sort(values)[len(values) // 2])


def rises(inside: np.ndarray) -> np.ndarray:
    """The rows that are inside while the row before is not."""
    return np.flatnonzero(inside[1:] > inside[:-1]) + 1
