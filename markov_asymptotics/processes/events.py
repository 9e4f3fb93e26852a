"""From the user's description of some events to marks on the transitions."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arguments import Events, FunctionOfJump, FunctionOfState, State
from ..arithmetic.inputs import InputNumber, is_function
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, nearest_hint, not_events
from ..functions.frozen import COUNTS, freeze
from ..functions.state_function import NATURALS, Constant, FinitelySupported, StateFunction
from ..solvers.events import Channel, ChannelMarks, Marks
from .spaces import FiniteSpace, StateSpace
from .states import lists_numbers, plain_label

Pair = tuple[Any, Any]  # Two points, whose type the space decides.
Amount = InputNumber | FunctionOfJump | None


class Selection(NamedTuple):
    """Some transitions, chosen in one of three ways. With none, every transition."""

    names: Set[str] = frozenset()
    pairs: Set[Pair] = frozenset()
    test: FunctionOfJump | None = None


class Selected(NamedTuple):
    """The marks for the solvers, and the same in a form that is safe to keep for a sample path."""

    marks: Marks
    events: Events
    amount: Amount


class EventReader(ABC):
    """The transitions of one process. A subclass writes `marks`, and on separate states `moves`."""

    # Names that the model's file does not tie to jumps, each with the reason to refuse it.
    unclear: Mapping[str, str] = {}
    names: tuple[str, ...]
    space: StateSpace

    @abstractmethod
    def marks(self, selection: Selection, amount: Amount) -> Marks:
        """1, or `amount`, on each selected transition, however often it is named."""

    def moves(self, marks: Marks, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each transition among the points: the positions of its two ends, and whether it is marked."""
        raise NotImplementedError

    def every(self) -> Marks:
        return self.marks(Selection(), None)

    def select(self, events: Events, amount: Amount = None) -> Selected:
        if is_function(amount):
            _check_takes_pair(amount, "The lump sum")
        if callable(events):
            _check_takes_pair(events, "The test for events")
            return self._kept(Selected(self.marks(Selection(test=events), amount), events, amount))
        given: object = [events] if isinstance(events, str) or self._is_pair(events) else events
        if not isinstance(given, Iterable) or not (given := list(given)):
            raise not_events(given)
        names = {self._known(event) for event in given if isinstance(event, str)}
        pairs = {self._locate(event) for event in given if not isinstance(event, str)}
        if names and pairs:
            raise InvalidModelError("Give events by name or by pairs of states, not both. Add the two rates.")
        listed = [event if names else (plain_label(event[0]), plain_label(event[1])) for event in given]
        return self._kept(Selected(self.marks(Selection(names, pairs), amount), listed, amount))

    def _kept(self, selected: Selected) -> Selected:
        return selected

    def _is_pair(self, events: object) -> bool:
        """Two names of events, or two pairs, are not one pair of states."""
        if not isinstance(events, tuple) or len(events) != 2:
            return False
        if all(lists_numbers(x, self.space.states) and len(x) == 2 for x in events):
            return False
        return all(x in self.space.states and not (isinstance(x, str) and x in self.names) for x in events)

    def _known(self, name: str) -> str:
        if name in self.unclear:
            raise InvalidModelError(self.unclear[name])
        if name not in self.names:
            hint = (
                nearest_hint(name, self.names) or "This process names no events: give (source, target) pairs."
            )
            raise InvalidModelError(f"There is no event named {name!r:.80}. {hint}")
        return name

    def _locate(self, pair: object) -> Pair:
        if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
            raise not_events(pair)
        return self.space.locate(pair[0]), self.space.locate(pair[1])


class ChannelReader(EventReader):
    """Transitions that come in channels, each of which leads from a state to one target."""

    _channels: Iterable[Channel]

    @abstractmethod
    def _among(self, channel: Channel, pairs: Set[Pair]) -> StateFunction:
        """1 in each state from which the channel makes one of these transitions."""

    @abstractmethod
    def _along(
        self, channel: Channel, function: FunctionOfJump, what: str, only_where: list[StateFunction]
    ) -> StateFunction:
        """A function of a transition as one of its source. It is 0 where any of `only_where` is."""

    @abstractmethod
    def _watched(self) -> list[tuple[State, State]]:
        """The transitions on which a user's function is watched for changes."""

    def marks(self, selection: Selection, amount: Amount) -> Marks:
        names, pairs, test = selection
        weights: dict[Channel, tuple[StateFunction, ...]] = {}
        for channel in self._channels:
            if names and names.isdisjoint(channel.event_names):
                continue
            factors: list[StateFunction] = []
            if pairs:
                factors.append(self._among(channel, pairs))
            elif test:
                factors.append(self._along(channel, Truth(test), "the test for events", []))
            if is_function(amount):
                factors.append(self._along(channel, amount, "the lump sum", factors[:]))
            elif amount is not None:
                factors.append(Constant(amount, "the lump sum"))
            weights[channel] = tuple(factors)
        return ChannelMarks(weights)

    def _kept(self, selected: Selected) -> Selected:
        (marks, events, amount), pairs = selected, self._watched()
        return Selected(
            marks,
            freeze(events, "the test for events", pairs) if callable(events) else events,
            freeze(amount, "the lump sum", pairs) if is_function(amount) else amount,
        )


class ChannelEvents(ChannelReader):
    """The transitions of a birth-death process."""

    def __init__(
        self, space: StateSpace, channels: Sequence[Channel], names: Sequence[str], settings: Settings
    ) -> None:
        self.space, self.names, self._channels, self._settings = space, tuple(names), channels, settings
        self._size = space.size
        self._labels = space.states.labels if isinstance(space, FiniteSpace) else NATURALS

    def moves(self, marks: Marks, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert isinstance(marks, ChannelMarks)
        count = len(points)
        parts = []
        for channel in self._channels:
            sources = np.flatnonzero(_all_nonzero(channel.rates, count))
            sources = sources[sources + channel.step < count]
            marked = _all_nonzero(marks.weights.get(channel, ()), count) & (channel in marks.weights)
            parts.append((sources, sources + channel.step, marked[sources]))
        sources, targets, marked = map(np.concatenate, zip(*parts, strict=True))
        return sources, targets, marked

    def listed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, tuple[tuple[str, ...], ...]]:
        """On finitely many states, the fields of `Transitions` that follow the states."""
        size, none = len(self._labels), np.zeros(0, dtype=int)
        parts = [(none, none, np.zeros(0), none)]
        for code, channel in enumerate(self._channels, 1):
            sources = np.flatnonzero(_all_nonzero(channel.rates, size))
            rates = channel.rates[0].table(size)[sources]
            parts.append((sources, sources + channel.step, rates, np.full(len(sources), code)))
        sources, targets, rates, codes = map(np.concatenate, zip(*parts, strict=True))
        return sources, targets, rates, codes, (self.names, *(c.event_names for c in self._channels))

    def _among(self, channel: Channel, pairs: Set[Pair]) -> StateFunction:
        sources = [source for source, target in pairs if target - source == channel.step]
        return FinitelySupported(dict.fromkeys(sources, 1), "the events")

    def _along(
        self, channel: Channel, function: FunctionOfJump, what: str, only_where: list[StateFunction]
    ) -> StateFunction:
        if self._labels != range(len(self._labels)):
            function = partial(_on_labels, function, self._labels)
        along = _Along(function, channel.step, self._size, tuple(f.function for f in only_where))
        sample = [(state,) for state in (0, *COUNTS) if state < (self._size or math.inf)]
        return StateFunction(freeze(along, what, sample), what, NATURALS, self._settings)

    def _watched(self) -> list[tuple[State, State]]:
        ends = [(state, state + channel.step) for state in COUNTS for channel in self._channels]
        return [(self._labels[i], self._labels[j]) for i, j in ends if max(i, j) < len(self._labels)]


class ArrivalEvents(EventReader):
    """A Poisson stream whose jumps are of random size, so that only its name can select it."""

    names = ("arrival",)

    def __init__(self, space: StateSpace, rate: InputNumber) -> None:
        self.space = space
        self._channel = Channel(1, (Constant(rate, "the arrival rate"),), self.names)

    def _locate(self, pair: object) -> Pair:
        raise _only_by_name()

    def marks(self, selection: Selection, amount: Amount) -> Marks:
        if selection.test or is_function(amount):
            raise _only_by_name()
        return ChannelMarks({self._channel: () if amount is None else (Constant(amount, "the lump sum"),)})


def _only_by_name() -> InvalidModelError:
    return InvalidModelError(
        "This process has one event, 'arrival'. Give that name, and a number for a lump sum."
    )


@dataclass(frozen=True)
class _Along:
    """A function of a transition as one of its source. It is 0 where there is no such transition."""

    function: FunctionOfJump
    step: int
    size: int | None
    only_where: tuple[FunctionOfState, ...]

    def __call__(self, source: int) -> object:
        target = source + self.step
        inside = target >= 0 and (self.size is None or target < self.size)
        return (
            self.function(source, target) if inside and all(test(source) for test in self.only_where) else 0
        )


@dataclass(frozen=True)
class Truth:
    """A test as 1 or 0."""

    predicate: FunctionOfJump

    def __call__(self, source: State, target: State) -> int:
        return int(bool(self.predicate(source, target)))


def _on_labels(function: FunctionOfJump, labels: Sequence[State], source: int, target: int) -> object:
    return function(labels[source], labels[target])


def _check_takes_pair(function: FunctionOfJump, what: str) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Some built-in functions do not say.
        return
    try:
        signature.bind(0, 0)
    except TypeError:
        raise InvalidModelError(
            f"{what} must take two arguments, (source, target): the states before and after a transition."
        ) from None


def _all_nonzero(functions: Sequence[StateFunction], count: int) -> np.ndarray:
    return np.all(
        [np.ones(count, dtype=bool), *(function.table(count) != 0 for function in functions)], axis=0
    )
