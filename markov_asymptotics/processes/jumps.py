"""Processes with events: what can be counted, and what can be seen at each."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from ..arithmetic.inputs import is_function, read_number
from ..arithmetic.outputs import Scalar
from ..averages.average import Average
from ..averages.customer import CustomerAverage
from ..averages.recipes import LumpSums
from ..runtime.global_state import cached_property
from .events import Events
from .process import Process


class JumpProcess(Process):
    """`events` is a name, a list of names, a list of `(source, target)` pairs, or a test of such a pair."""

    @property
    def event_names(self) -> tuple[str, ...]:
        """The names that `event_rate` accepts."""
        return self._events.names

    def event_rate(self, events: Any, reward: Any = None) -> Average:
        """The number of these events in a unit of time, or the sum of the lump sums `reward` that they pay.

        `reward` is a number, or a function of `(source, target)`. Add the result to a time average for a
        total with both a rate and lump sums.

        >>> from markov_asymptotics import models
        >>> queue = models.mm1(arrival=1, capacity=2, arithmetic="exact")
        >>> queue.event_rate("departure").asymptotic_variance
        10/27
        >>> (queue.event_rate("admission", reward=5) - 2 * queue.time_average("customers")).mean
        4/3
        """
        if reward is not None and not is_function(reward):
            reward = read_number(reward, "the lump sum")
        return Average(self, self._count(events, reward), "Event rate")

    def customer_average(self, f: Any, events: Any) -> CustomerAverage:
        """The average of the reward `f` just before each of these events, beside its time average."""
        return CustomerAverage(self, self._reward_rate(f), self._count(events))

    @cached_property
    def _events(self) -> Events:
        return self._list_events()

    @abstractmethod
    def _list_events(self) -> Events: ...

    def _count(self, events: Any, amount: Any = None) -> LumpSums:
        return LumpSums(self._discrete, *self._events.select(events, amount))

    def _transition_rate(self) -> Scalar:
        return 1 if self._discrete else Average(self, LumpSums(False, self._events.every())).mean
