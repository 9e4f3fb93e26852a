"""A record of when each customer came and went."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...display.result import Result
from ...errors import InvalidModelError
from ...runtime.global_state import cached_property
from ..columns import read_duration
from ..intervals.estimate import Estimate
from ..intervals.long_run import CELLS
from ..little import LittleEstimate
from ..paths.path import Path
from .costs import cell_totals, costs_of
from .rows import check_service, read_arrivals, read_later_times, read_time
from .stays import Remainder, remainder_at_customer, remainder_at_time

_EVENT_NAMES = (("arrival",), ("departure",))
_FEWEST_CELLS = 32


class CustomerLog(Result):
    """Customers' times of arrival and departure, in any order, observed from `start` to `end`.

    A departure that is None, nan, `inf` or after `end` means that the customer is still present. `start` is
    0 by default, or the first arrival if that is earlier. `end` is by default the last time in the log.
    Dates become seconds from `start`, which is then by default the first arrival.

    >>> log = CustomerLog([1, 2, 6], [5, 3, None], end=10)
    >>> log.stays, log.unfinished_stays
    (array([4., 1.]), array([4.]))
    """

    _shown = ("start", "end", "customers", "unfinished", "warnings")
    _origin: Any = None

    def __init__(
        self,
        arrivals: Any,
        departures: Any,
        end: Any = None,
        *,
        service_starts: Any = None,
        start: Any = None,
    ) -> None:
        came, self._origin = read_arrivals(arrivals, start)
        left, began = read_later_times(departures, "departure", came, self._origin), None
        if service_starts is not None:
            began = read_later_times(service_starts, "service start", came, self._origin)
            check_service(began, left)
        opens = min(0.0, float(came.min())) if start is None else read_time(start, "start", self._origin)
        if end is None:
            columns = [came, left] if began is None else [came, left, began]
            closes = max(float(times.max(where=times < math.inf, initial=-math.inf)) for times in columns)
        else:
            closes = read_time(end, "end", self._origin)
        if not closes > opens:
            raise InvalidModelError(f"The log ends at {closes}, but starts at {opens}. Give a later end.")
        order = np.argsort(came, kind="stable")
        seen = order[((came <= closes) & (left >= opens))[order]]
        if not len(seen):
            raise InvalidModelError(f"No customer is present from {opens} to {closes}. Check start and end.")
        warnings = _late_first_arrival(came[seen], opens, closes) if start is None else ()
        self._fill(came[seen], left[seen], None if began is None else began[seen], opens, closes, warnings)

    @classmethod
    def _of_columns(
        cls,
        arrivals: np.ndarray,
        departures: np.ndarray,
        service_starts: np.ndarray | None,
        start: float,
        end: float,
        warnings: tuple[str, ...],
    ) -> CustomerLog:
        """No checks or copies: the arrivals increase up to `end`, and an unknown time is `inf`."""
        log = cls.__new__(cls)
        log._fill(arrivals, departures, service_starts, start, end, warnings)
        return log

    def _fill(
        self,
        arrivals: np.ndarray,
        departures: np.ndarray,
        service_starts: np.ndarray | None,
        start: float,
        end: float,
        warnings: tuple[str, ...],
    ) -> None:
        arrivals.flags.writeable = False
        self._arrivals, self._departures, self._service_starts = arrivals, departures, service_starts
        self._start, self._end, self._warnings = start, end, warnings

    @property
    def start(self) -> float:
        """The time at which observation begins."""
        return self._start

    @property
    def end(self) -> float:
        """The time at which observation ends."""
        return self._end

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the log as a whole. Every estimate from it repeats them."""
        return self._warnings

    @property
    def customers(self) -> int:
        """How many are present at some time from `start` to `end`."""
        return len(self._arrivals)

    @property
    def arrivals(self) -> np.ndarray:
        """In increasing order, which the other columns follow."""
        return self._arrivals

    @property
    def departures(self) -> np.ndarray:
        """nan for those still present at the end."""
        return self._until_end(self._departures)

    @property
    def service_starts(self) -> np.ndarray | None:
        """nan for those whose service has not started by the end; None if the log has no such column."""
        return None if self._service_starts is None else self._until_end(self._service_starts)

    @property
    def stays(self) -> np.ndarray:
        """Those of the customers who have left."""
        return (self._departures - self._arrivals)[self._departures <= self._end]

    @property
    def unfinished(self) -> int:
        """How many are still present at the end."""
        return int(np.count_nonzero(self._departures > self._end))

    @property
    def unfinished_stays(self) -> np.ndarray:
        """How long those still present at the end have stayed so far."""
        return self._end - self._arrivals[self._departures > self._end]

    @cached_property
    def waiting_room(self) -> CustomerLog:
        """The log in which a customer departs on starting service, or on leaving unserved."""
        if self._service_starts is None:
            raise InvalidModelError("The log does not say when service starts. Give it service_starts=.")
        left = np.minimum(self._service_starts, self._departures)
        seen = left >= self._start
        room = self._of_columns(
            self._arrivals[seen], left[seen], None, self._start, self._end, self._warnings
        )
        room._origin = self._origin
        return room

    @cached_property
    def path(self) -> Path:
        """The number present, with the events `"arrival"` and `"departure"`.

        At one instant, events follow the customers' order of arrival. So an arrival does not see those who
        leave at that instant, and does see those ahead of it in its own batch.
        """
        moments = np.column_stack([self._arrivals, self._departures]).ravel()
        order = np.argsort(moments, kind="stable")
        present = int(np.searchsorted(self._arrivals, self._start))
        order = order[present : len(order) - self.unfinished]
        kinds = np.concatenate([[-1], order & 1], dtype=np.int8, casting="unsafe")
        steps = 1 - 2 * kinds.astype(np.int32)
        steps[0] = present
        # A path counts no event at its very start, and the log does.
        times = np.concatenate(
            [[self._start], np.maximum(moments[order], np.nextafter(self._start, math.inf))]
        )
        return Path._of_jumps(
            times,
            np.cumsum(steps, out=steps),
            self._end,
            event_codes=kinds,
            event_names=_EVENT_NAMES,
            warnings=self._warnings,
        )

    def time_average(self, f: Any = None, *arguments: Any, **options: Any) -> Estimate:
        """Of `f` of the number present; by default `L`. As `Path.time_average`."""
        return self.path.time_average(f, *arguments, **options)

    def event_rate(self, events: Any, *arguments: Any, **options: Any) -> Estimate:
        """Of `"arrival"` or `"departure"`. As `Path.event_rate`."""
        return self.path.event_rate(events, *arguments, **options)

    def customer_average(
        self, f: Any = None, events: Any = "arrival", *arguments: Any, **options: Any
    ) -> Any:
        """Of `f` of the number present just before each event. As `Path.customer_average`."""
        return self.path.customer_average(f, events, *arguments, **options)

    def little(
        self,
        arrival_rate: Any = None,
        *,
        cost: Callable[[float], Any] | None = None,
        method: str = "auto",
        confidence: float = 0.95,
        warmup: Any = 0,
    ) -> LittleEstimate:
        """Estimates of `λ`, `L` and `W`. Give `arrival_rate` only if the true rate is known.

        If a stay costs `cost(stay)`, then `L` becomes the cost per unit of time and `W` the cost per
        customer. Fox and Glynn (1987), section 4.

        >>> law = CustomerLog([1, 2, 6], [5, 3, None], end=10).little()
        >>> [round(x.mean, 9) for x in (law.arrival_rate, law.mean_queue, law.mean_wait, law.natural_wait)]
        [0.3, 0.9, 3.0, 2.5]
        """
        if cost is not None and not callable(cost):
            raise InvalidModelError(f"cost must be a function of the length of a stay, not {cost!r:.80}.")
        edges = self._edges(warmup)
        length = float(edges[-1] - edges[0])
        if edges[0] == self._start:
            edges[0] = np.nextafter(self._start, -math.inf)  # An arrival at the very start counts.
        charge = np.asarray if cost is None else partial(costs_of, cost)
        areas, arrivals, finished = cell_totals(self._arrivals, self._departures, edges, charge)
        return LittleEstimate(
            areas,
            arrivals,
            length,
            arrival_rate=arrival_rate,
            method=method,
            confidence=confidence,
            warnings=self._warnings,
            finished=finished,
            costs=cost is not None,
        )

    def remainder_at_time(self, t: Any = None) -> Remainder:
        """The area under the number present up to `t` (by default the end), and `R(t)`.

        The area lies between the total stay of those who have left and of those who have arrived, and falls
        short of the latter by `R(t)`. Glynn and Whitt (1986), Theorem 1.
        """
        time = self._end if t is None else read_time(t, "t", self._origin)
        if not self._start <= time <= self._end:
            raise InvalidModelError(f"t is {t}. It must lie in the log, from {self._start} to {self._end}.")
        return remainder_at_time(np.maximum(self._arrivals, self._start), self._departures, time)

    def remainder_at_customer(self, k: Any = None) -> Remainder:
        """The total stay of the first `k` customers (by default all), and `S_k`.

        It lies between the areas up to the last of their arrivals and the last of their departures, and
        exceeds the former by `S_k`. Glynn and Whitt (1986), Theorem 1.
        """
        count = self.customers if k is None else k
        if not isinstance(count, numbers.Integral) or not 1 <= int(count) <= self.customers:
            raise InvalidModelError(f"k must be a whole number from 1 to {self.customers}, not {count!r}.")
        return remainder_at_customer(np.maximum(self._arrivals, self._start), self._departures, int(count))

    def _add_warnings(self, notes: Sequence[str]) -> None:
        """For whoever made the log, before any question is put to it."""
        self._warnings = (*notes, *self._warnings)

    def _until_end(self, times: np.ndarray) -> np.ndarray:
        return np.where(times <= self._end, times, math.nan)

    def _edges(self, warmup: Any) -> np.ndarray:
        opens = self._start + read_duration(warmup, "warmup")
        if not self._start <= opens < self._end:
            raise InvalidModelError(
                f"The warm-up is {warmup}, but the log lasts {self._end - self._start:g}. "
                "It must be 0 or more, and stop before the end."
            )
        count = self.customers - int(np.searchsorted(self._arrivals, opens))
        # Cells much shorter than a stay tell nothing new, and each stay costs work in every cell it crosses.
        area = (np.clip(self._departures, opens, self._end) - np.maximum(self._arrivals, opens)).sum()
        stays_in_a_row = count * (self._end - opens) / area if area > 0 else math.inf
        cells = max(_FEWEST_CELLS, min(CELLS, count, 4 * stays_in_a_row))
        return np.linspace(opens, self._end, int(cells) + 1)


def _late_first_arrival(arrivals: np.ndarray, start: float, end: float) -> tuple[str, ...]:
    """Clock readings, such as seconds since 1970, would put a long empty stretch into every average."""
    empty, gaps = arrivals[0] - start, np.diff(arrivals)
    usual = max(20 * (end - arrivals[0]) / len(arrivals), 2 * gaps.max(initial=0))
    if empty <= usual:
        return ()
    return (
        f"The log is taken to start at {start:g}, but nobody arrives until {arrivals[0]:g}. "
        "If observation began later, pass start=.",
    )
