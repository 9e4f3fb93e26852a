"""A level that jumps up, falls at slope 1 and rests at 0."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InvalidModelError
from ...runtime.global_state import cached_property
from .antiderivative import Pieces, fit, values_at
from .events import select, with_amount
from .rewards import as_function, identity, on_states, on_whole_array
from .sums import OWN_ROW, Marks, marked_totals, step_areas
from .trace import Reward, Trace, spread_sample

# Up to this many levels, a function that takes no arrays is called on each.
_MOST_CALLS = 10_000
_PROBED_SHARES = (0.31, 0.64, 0.97)  # Of the level after an arrival.
_CHUNK = 1 << 13  # Its temporary arrays stay in the cache.


class Workload(Trace):
    event_names = (("arrival",),)

    def __init__(
        self,
        stamps: np.ndarray,
        before: np.ndarray | None,
        after: np.ndarray,
        end: float,
        arrivals: np.ndarray,
        rewards: Callable[[Any], Callable[[Any], Any]] | None,
    ) -> None:
        self.stamps, self.after, self.end, self.rows = stamps, after, float(end), len(stamps)
        self.event_codes = arrivals.astype(np.int8) - np.int8(1)
        self._before, self._rewards = before, rewards

    def values(self) -> np.ndarray:
        return self.after

    def found(self) -> np.ndarray:
        """The level just before each row but the first."""
        if self._before is not None:
            return self._before[1:]
        levels = np.diff(self.times())
        return np.maximum(np.subtract(self.after[:-1], levels, out=levels), 0, out=levels)

    def reward(self, f: Any, what: str = "the reward") -> Reward:
        plain = f is None or self._rewards is None
        return _OfLevel(self, as_function(f, what) if plain else self._rewards(f), what)  # type: ignore[misc]

    def marks(self, events: Any, amount: Any = None) -> Marks:
        selection = select(self, events)
        if selection.test is not None or callable(amount):
            raise InvalidModelError(
                "This path has one event, 'arrival'. Give that name, and numbers for a lump sum."
            )
        return with_amount(Marks(selection.kinds, selection.named), amount)

    def entries(self, inside: Callable[[Any], Any]) -> np.ndarray:
        raise InvalidModelError(
            "A workload slides through its levels, so its cycles cannot start on entering a set. Use "
            "method='regenerative' for cycles that start with each busy period, or at_events='arrival'."
        )

    def regenerations(self, since: float) -> np.ndarray:
        """The arrivals that find no work."""
        return self.times()[1:][(self.found() == 0) & (self.transitions()[1:] >= 0)]


class _OfLevel(Reward):
    """Centred at the level 0, so that idle time adds nothing and one antiderivative gives every area."""

    def __init__(self, trace: Workload, function: Callable[[Any], Any], what: str) -> None:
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
        values = on_whole_array(self._function, levels)
        return values_at(levels, self._fitted[0]) if values is None else values - self.centre

    def areas(self, edges: np.ndarray) -> np.ndarray:
        times, after, rows = self._trace.times(), self._trace.after, self._trace.bounds(edges) - 1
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

    def seen(self, marks: Marks, bounds: np.ndarray) -> np.ndarray:
        return marked_totals(marks, bounds, table=self._at(self._trace.found()))

    def around_events(self) -> tuple[np.ndarray, np.ndarray]:
        return self._at(self._trace.found()), self._at(self._trace.after[1:])

    def squared(self) -> Reward:
        return _OfLevel(self._trace, lambda level: (self._function(level) - self.centre) ** 2, self._what)
