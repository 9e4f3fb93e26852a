"""A sample path, which takes the same questions as a process and answers with estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...arithmetic.inputs import object_array
from ...errors import InvalidModelError
from ..columns import check_order, read_column, read_events, read_states, read_times
from ..intervals.estimate import Estimate, read_method
from ..little import LittleEstimate
from ..traces.jumps import Jumps
from ..traces.samples import Samples
from ..traces.trace import Trace
from ..traces.workload import Workload
from . import little as path_little
from . import variation as path_variation
from .customer import CustomerEstimate
from .cycles import PathCycles
from .stretches import Stretches, after_warmup


class Path:
    """One run of a system: `values[k]` holds from `times[k]` until the next time, and the last until `end`.

    Values are numbers, strings or tuples. Times are numbers, or dates, which become seconds from the first.
    `end` defaults to the last time. `events[k]` names what happened in row `k`: a name, a tuple, or None.

    >>> Path([0, 1, 9], [0, 3, 0], end=10).time_average(warmup=5).mean
    2.4
    """

    _trace: Trace
    _origin: Any = None
    _hidden = 0  # A series is stored with one more row than it shows.

    def __init__(self, times: Any, values: Any, end: Any = None, *, events: Any = None) -> None:
        stamps, self._origin = read_times(times)
        states = read_column(values, "value")
        _check_length(states, "values", len(stamps))
        if not len(stamps):
            raise InvalidModelError("The path has no rows. Give at least one time and its value.")
        check_order(stamps)
        last = stamps[-1] if end is None else self._read_time(end, "end")
        if not 0 < float(last) - float(stamps[0]) < np.inf:
            raise InvalidModelError(
                f"The path starts at {stamps[0]:.15g} and ends at {last:.15g}, so it has no length. "
                "Give a later end."
            )
        codes, labels = read_states(states)
        self._trace = Jumps(stamps, codes, last, labels, *_read_events(events, len(stamps)))

    @classmethod
    def from_series(cls, x: Any, *, events: Any = None) -> Path:
        """Observations in discrete time, each of weight 1.

        >>> Path.from_series([3, 1, 2, 2]).time_average().mean
        2.0
        """
        states = read_column(x, "value")
        if not len(states):
            raise InvalidModelError("The series is empty. Give at least two observations.")
        codes, labels = read_states(states)
        kinds, names = _read_events(events, len(codes))
        kinds = np.append(np.zeros(len(codes), np.int8) if kinds is None else kinds, np.int8(-1))
        kinds[0] = -1
        path = cls._of(Jumps(None, np.append(codes, codes[-1]), len(codes), labels, kinds, names))
        path._hidden = 1
        return path

    @property
    def times(self) -> np.ndarray:
        """The time at which each row begins."""
        return self._shown(self._trace.times())

    @property
    def values(self) -> np.ndarray:
        """The state from each time on. A workload falls from there, and a diffusion moves on."""
        return self._shown(self._trace.values())

    @property
    def events(self) -> np.ndarray | None:
        """For each row a name, a tuple of several, or None. It is None itself if the path names no events."""
        if not self.event_names:
            return None
        labels = [names[0] if len(names) == 1 else names or None for names in self._trace.event_names]
        return self._shown(object_array([*labels, None])[self._trace.transitions()])

    @property
    def event_names(self) -> tuple[str, ...]:
        """The names of the events that this path knows."""
        return self._trace.known_events()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the simulator or the file reader has to say of this path. Every estimate repeats it."""
        return tuple(self._trace.warnings)

    @property
    def start(self) -> float:
        """The time at which the run begins."""
        return self._trace.start

    @property
    def end(self) -> float:
        """The time at which the run ends."""
        return self._trace.end

    def time_average(
        self,
        f: Any = None,
        method: str = "auto",
        confidence: float = 0.95,
        warmup: Any = 0,
        *,
        entering: Any = None,
        at_events: Any = None,
        jackknife: bool = False,
        lump_sums: Any = None,
    ) -> Estimate:
        """The long-run average of a reward, from what follows the first `warmup` units of time.

        `method` is "auto", "batch_means", "spectral", "autoregressive" or "regenerative".

        With `entering` (a state, a set or a test) or `at_events` (some events, or True for all), only
        complete cycles are averaged: Fox and Glynn (1987), eq. 1.22. "regenerative" takes them to be
        independent. It and `jackknife`, eq. 1.36, use the state entered most often unless told otherwise.

        `lump_sums` are earned at transitions: a mapping from events to the `reward` of `event_rate`, or one
        such reward for all transitions.
        """
        trace = self._trace
        stretches = Stretches(trace, method, confidence, warmup, entering, at_events, jackknife)
        reward = trace.reward(f)
        totals = reward.areas(stretches.edges)
        if lump_sums is not None:
            for events, amount in (
                lump_sums.items() if isinstance(lump_sums, Mapping) else [(None, lump_sums)]
            ):
                totals += self._event_totals(events, stretches.edges, amount)
        return stretches.estimate(totals, "Time average", centre=reward.centre)

    def event_rate(
        self, events: Any, reward: Any = None, method: str = "auto", confidence: float = 0.95, warmup: Any = 0
    ) -> Estimate:
        """The number of events in a unit of time, or the rate at which they earn lump sums.

        `events` is a name, a list of names, a list of `(source, target)` pairs, a test of such a pair, or
        None for all. `reward` is a number, a function of `(source, target)`, or a number for each row.
        """
        stretches = Stretches(self._trace, method, confidence, warmup)
        title = "Event rate" if reward is None else "Reward rate"
        return stretches.estimate(self._event_totals(events, stretches.edges, reward), title)

    def customer_average(
        self,
        f: Any,
        events: Any,
        method: str = "auto",
        confidence: float = 0.95,
        warmup: Any = 0,
        *,
        poisson: bool = False,
    ) -> CustomerEstimate:
        """The average of `f` just before each event, and the test of whether it equals the time average.

        `poisson` says that the events are known to be a Poisson stream. The variance of the difference
        then needs no correlations: Glynn, Melamed and Whitt (1993), eq. 30.
        """
        stretches = Stretches(self._trace, method, confidence, warmup)
        marks = self._trace.marks(events)
        return CustomerEstimate(stretches, self._trace.reward(f), marks, poisson)

    def little(
        self,
        queue_length: Any,
        arrivals: Any,
        method: str = "auto",
        confidence: float = 0.95,
        warmup: Any = 0,
        *,
        arrival_rate: Any = None,
    ) -> LittleEstimate:
        """Little's law for a reward that counts customers, and the events at which they arrive.

        Give `arrival_rate` if the true one is known: it narrows the intervals.
        """
        stretches = Stretches(self._trace, read_method(method), confidence, warmup)
        return path_little.little(stretches, queue_length, arrivals, arrival_rate)

    def cycles(
        self,
        entering: Any = None,
        f: Any = None,
        method: str = "auto",
        confidence: float = 0.95,
        warmup: Any = 0,
        *,
        at_events: Any = None,
    ) -> PathCycles:
        """The complete cycles, chosen as for `time_average`, with their lengths and their totals of `f`."""
        return PathCycles(
            Stretches(self._trace, method, confidence, warmup, entering, at_events, cycles=True), f
        )

    def quadratic_variation(
        self,
        potential: Any,
        method: str = "auto",
        confidence: float = 0.95,
        warmup: Any = 0,
        *,
        f: Any = None,
    ) -> Estimate:
        """The squared jumps of a potential per unit of time, whose limit is the asymptotic variance.

        Glynn, Melamed and Whitt (1993), eq. 36. Discrete time also needs `f`, the potential's reward.
        """
        stretches = Stretches(self._trace, method, confidence, warmup)
        return path_variation.quadratic_variation(stretches, potential, f)

    def component_covariance(self, potentials: Any, f: Any, events: Any, warmup: Any = 0) -> np.ndarray:
        """All variations of eq. 36 per unit of time: an estimate of `CustomerAverage.component_covariance`.

        `potentials` are those of `f`, of the intensity of the events, and of the product of the two.
        """
        since = after_warmup(self._trace, warmup)
        return path_variation.component_covariance(self._trace, since, potentials, f, events)

    def running_average(self, times: Any, f: Any = None, warmup: Any = 0) -> np.ndarray:
        """The average from the end of the warm-up to each of `times`. It is nan until there is one."""
        single = np.ndim(times) == 0
        since, asked = (
            after_warmup(self._trace, warmup),
            self._read_times([times] if single else times, "time"),
        )
        for k in np.flatnonzero((asked < self.start) | (asked > self.end))[:1].tolist():
            raise InvalidModelError(
                f"The time {asked[k]:.15g} is outside the path. Give times from {self.start:.15g} "
                f"to {self.end:.15g}."
            )
        reward = self._trace.reward(f)
        edges, places = np.unique(np.append(since, np.maximum(asked, since)), return_inverse=True)
        averages = np.append(np.nan, np.cumsum(reward.areas(edges)) / (edges[1:] - since)) + reward.centre
        return averages[places[1] if single else places[1:]]

    def __len__(self) -> int:
        return self._trace.rows - self._hidden

    def __repr__(self) -> str:
        if self._trace.discrete:
            return f"<Path of {self.end:,.0f} step{'s' * (self.end != 1)}>"
        since = "" if self._origin is None else f", counted from {self._origin}"
        rows = f"{len(self):,} row{'s' * (len(self) != 1)}"
        return f"<Path of {rows} from time {self.start:.12g} to {self.end:.12g}{since}>"

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A path cannot be changed, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def _add_warnings(self, notes: Sequence[str]) -> None:
        """For whoever made the path, before any question is put to it."""
        self._trace.warnings = (*notes, *self._trace.warnings)

    def _name_states(self, names: np.ndarray | None) -> Path:
        """Likewise, where the values given were places in `names`."""
        if names is not None and isinstance(self._trace, Jumps):
            self._trace.labels = names[self._trace.labels]
        return self

    def _shown(self, column: np.ndarray) -> np.ndarray:
        view = column[: len(self)]
        view.flags.writeable = False
        return view

    def _read_times(self, times: Any, what: str) -> np.ndarray:
        return read_times(times, what, 0.0 if self._origin is None else self._origin)[0]

    def _read_time(self, time: Any, what: str) -> float:
        try:
            return float(self._read_times([time], what)[0])
        except InvalidModelError:
            raise InvalidModelError(
                f"{what} must be a finite number, or a date if the times are dates, not {time!r:.80}."
            ) from None

    @classmethod
    def _of(cls, trace: Trace) -> Path:
        path = cls.__new__(cls)
        path._trace = trace
        return path

    @classmethod
    def _of_jumps(
        cls,
        times: np.ndarray | None,
        codes: np.ndarray,
        end: float,
        *,
        labels: Any = None,
        event_codes: np.ndarray | None = None,
        event_names: Sequence[tuple[str, ...]] = (),
        rewards: Callable[[Any, int], np.ndarray] | None = None,
        warnings: Sequence[str] = (),
        restarts: tuple[np.ndarray, np.ndarray] | None = None,
        unclear_events: Mapping[str, str] | None = None,
    ) -> Path:
        """For simulators, like the next two: nothing is checked or copied. No times means discrete time."""
        trace = Jumps(times, codes, end, labels, event_codes, event_names, rewards, warnings, restarts)
        trace.unclear_events = unclear_events or {}
        return cls._of(trace)

    @classmethod
    def _of_workload(
        cls,
        times: np.ndarray,
        before: np.ndarray | None,
        after: np.ndarray,
        end: float,
        *,
        arrivals: np.ndarray,
        rewards: Callable[[Any], Any] | None = None,
    ) -> Path:
        return cls._of(Workload(times, before, after, end, arrivals, rewards))

    @classmethod
    def _of_samples(
        cls,
        step: float,
        values: np.ndarray,
        *,
        rewards: Callable[[Any], Any] | None = None,
        warnings: Sequence[str] = (),
    ) -> Path:
        return cls._of(Samples(step, np.atleast_2d(values), rewards, warnings))

    def _areas(self, f: Any, edges: Any) -> np.ndarray:
        """The integral of `f` over each cell between increasing edges."""
        reward, edges = self._trace.reward(f), np.asarray(edges, dtype=float)
        return reward.areas(edges) + reward.centre * np.diff(edges)

    def _event_totals(self, events: Any, edges: Any, reward: Any = None) -> np.ndarray:
        """An event on an edge counts in the cell that ends there."""
        if self._hidden and np.ndim(reward) == 1 and len(reward) == len(self):
            reward = np.append(reward, 0)
        return self._trace.totals(self._trace.marks(events, reward), np.asarray(edges, dtype=float))

    def _seen_totals(self, f: Any, events: Any, edges: Any) -> np.ndarray:
        """The sums of `f` just before each event."""
        trace, edges = self._trace, np.asarray(edges, dtype=float)
        reward, marks = trace.reward(f), trace.marks(events)
        return reward.seen(marks, trace.bounds(edges)) + reward.centre * trace.totals(marks, edges)


def _read_events(events: Any, rows: int) -> tuple[np.ndarray | None, Sequence[tuple[str, ...]]]:
    if events is None:
        return None, ()
    column = read_column(events, "event")
    _check_length(column, "events", rows)
    return read_events(column)


def _check_length(column: np.ndarray, what: str, rows: int) -> None:
    if len(column) != rows:
        raise InvalidModelError(f"There are {len(column):,} {what} for {rows:,} rows. Give one for each row.")
