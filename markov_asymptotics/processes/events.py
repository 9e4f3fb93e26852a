"""From the user's description of some events to marks on the transitions."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arithmetic.inputs import InputNumber, approximately, is_function, object_array, read_numbers, signs
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, nearest_hint, not_events
from ..functions.frozen import COUNTS, freeze
from ..functions.state_function import NATURALS, Constant, FinitelySupported, StateFunction
from ..functions.tabulate import tabulate
from ..runtime.global_state import cached_property
from ..solvers.events import Channel, ChannelMarks, EdgeMarks, Edges, Marks
from .matrices import DenseMatrix
from .reward_structures import AveragedMarks, RewardStructure
from .states import plain_label
from .transitions import Transitions

Pair = tuple[Any, Any]
OnPairs = Callable[[Any, Any], Any]


class Events(ABC):
    """The transitions of one process. `states` are its labels."""

    # Names that the model's file does not tie to jumps, each with the reason to refuse it.
    _unclear: Mapping[str, str] = {}
    names: tuple[str, ...]
    states: Any

    def select(self, events: Any, amount: Any = None) -> tuple[Marks, Any, Any]:
        """1, or `amount`, on each transition that `events` covers, however often it is named.

        After the marks come `events` and `amount` in a form that is safe to keep for a sample path.
        """
        if is_function(amount):
            _check_takes_pair(amount, "The lump sum")
        if callable(events):
            _check_takes_pair(events, "The test for events")
            return self._kept(self._marks(amount, predicate=events), events, amount)
        if isinstance(events, str) or self._is_pair(events):
            events = [events]
        if not isinstance(events, Iterable) or not (events := list(events)):
            raise not_events(events)
        names = {self._known(event) for event in events if isinstance(event, str)}
        pairs = {self._locate(event) for event in events if not isinstance(event, str)}
        if names and pairs:
            raise InvalidModelError("Give events by name or by pairs of states, not both. Add the two rates.")
        listed = [event if names else tuple(map(plain_label, event)) for event in events]
        return self._kept(self._marks(amount, names=names, pairs=pairs), listed, amount)

    def _kept(self, marks: Any, events: Any, amount: Any) -> tuple[Marks, Any, Any]:
        return marks, events, amount

    @abstractmethod
    def _marks(
        self,
        amount: Any,
        names: set[str] | None = None,
        pairs: set[Pair] | None = None,
        predicate: OnPairs | None = None,
    ) -> Marks:
        """With no selection at all, every transition."""

    def moves(self, marks: Any, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source and target of each transition among the first states, and whether it is marked."""
        raise NotImplementedError

    def every(self) -> Marks:
        return self._marks(None)

    def _is_pair(self, events: Any) -> bool:
        """Two names of events, or two pairs, are not one pair of states."""
        if not isinstance(events, tuple) or len(events) != 2:
            return False
        return all(x in self.states and not (isinstance(x, str) and x in self.names) for x in events)

    def _known(self, name: str) -> str:
        if name in self._unclear:
            raise InvalidModelError(self._unclear[name])
        if name not in self.names:
            hint = (
                nearest_hint(name, self.names) or "This process names no events: give (source, target) pairs."
            )
            raise InvalidModelError(f"There is no event named {name!r:.80}. {hint}")
        return name

    def _locate(self, pair: Any) -> Pair:
        if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
            raise not_events(pair)
        return self.states.index(pair[0]), self.states.index(pair[1])


class ChainEvents(Events):
    """`stays` says whether diagonal entries are transitions, which those of a generator are not."""

    def __init__(
        self, entries: DenseMatrix | Transitions, stays: bool, settings: Settings, unclear: Mapping[str, str]
    ) -> None:
        self.states, self._settings, self._unclear = entries.states, settings, unclear
        if isinstance(entries, DenseMatrix):
            whole = entries.rates + np.diag(entries.diagonal * stays)
            sources, targets = np.nonzero(whole > 0)
            entries = Transitions(
                self.states, sources, targets, whole[sources, targets], np.zeros(len(sources), np.int8)
            )
        real = (signs(entries.rates) > 0) & (stays | (entries.sources != entries.targets))
        self._edges = Edges(entries.sources[real], entries.targets[real], entries.rates[real])
        self._real = real
        self._codes, self._named = entries.events[real], entries.event_names
        self.names = tuple(dict.fromkeys(name for names in self._named for name in names))

    def paying(self, structure: RewardStructure, name: str) -> tuple[Marks, Any, Any]:
        """As `select`, for the lump sums of a named reward."""
        amounts = structure.lumps[self._real]
        chosen = np.flatnonzero(amounts != 0)
        if structure.averaged and len(chosen):
            averaged = AveragedMarks(self._edges, chosen, amounts[chosen], name)
            return averaged, averaged.refuse, None
        marks = EdgeMarks(self._edges, chosen, [amounts[chosen]])
        table = _PairTable(self.states.labels, marks, amounts)
        return marks, table.covers, table.pays

    def moves(self, marks: EdgeMarks, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        marked = np.zeros(len(self._codes), dtype=bool)
        marked[marks.chosen] = True
        return self._edges.sources, self._edges.targets, marked

    def _marks(
        self,
        amount: Any,
        names: set[str] | None = None,
        pairs: set[Pair] | None = None,
        predicate: OnPairs | None = None,
    ) -> Marks:
        chosen, size = np.arange(len(self._codes)), len(self.states)
        if names:
            chosen = np.flatnonzero(np.array([not names.isdisjoint(n) for n in self._named])[self._codes])
        elif pairs:
            keys = self._edges.sources.astype(np.int64) * size + self._edges.targets
            chosen = np.flatnonzero(np.isin(keys, [source * size + target for source, target in pairs]))
        elif predicate:
            chosen = np.flatnonzero(self._call(_Truth(predicate), chosen, "the test for events"))
        if amount is None or not len(chosen):
            return EdgeMarks(self._edges, chosen)
        if is_function(amount):
            return EdgeMarks(self._edges, chosen, [self._call(amount, chosen, "the lump sum")])
        return EdgeMarks(
            self._edges, chosen, [np.repeat(read_numbers(object_array([amount]), str), len(chosen))]
        )

    def _kept(self, marks: EdgeMarks, events: Any, amount: Any) -> tuple[Marks, Any, Any]:
        """Only the values of functions are kept, so they may change and need not pickle."""
        table = _PairTable(self.states.labels, marks)
        return (
            marks,
            table.covers if callable(events) else events,
            table.pays if is_function(amount) else amount,
        )

    def _call(self, function: OnPairs, chosen: np.ndarray, what: str) -> np.ndarray:
        labels = self.states.labels
        ends = (self._edges.sources[chosen].tolist(), self._edges.targets[chosen].tolist())
        pairs = [(labels[source], labels[target]) for source, target in zip(*ends, strict=True)]
        return tabulate(lambda pair: function(*pair), pairs, what, self._settings)


class ChannelEvents(Events):
    """`size` is the number of states, or None if there is no end to them."""

    def __init__(
        self,
        channels: Sequence[Channel],
        names: Sequence[str],
        states: Any,
        size: int | None,
        settings: Settings,
    ) -> None:
        self._channels, self.names, self.states = channels, tuple(names), states
        self._size, self._settings = size, settings

    def moves(self, marks: ChannelMarks, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = []
        for channel in self._channels:
            sources = np.flatnonzero(_all_nonzero(channel.rates, count))
            sources = sources[sources + channel.step < count]
            marked = _all_nonzero(marks.weights.get(channel, ()), count) & (channel in marks.weights)
            parts.append((sources, sources + channel.step, marked[sources]))
        sources, targets, marked = map(np.concatenate, zip(*parts, strict=True))
        return sources, targets, marked

    def _marks(
        self,
        amount: Any,
        names: set[str] | None = None,
        pairs: set[Pair] | None = None,
        predicate: OnPairs | None = None,
    ) -> Marks:
        weights: dict[Channel, tuple[StateFunction, ...]] = {}
        for channel in self._channels:
            if names and names.isdisjoint(channel.event_names):
                continue
            factors: list[StateFunction] = []
            if pairs:
                sources = [source for source, target in pairs if target - source == channel.step]
                factors.append(FinitelySupported(dict.fromkeys(sources, 1), "the events"))
            elif predicate:
                factors.append(self._along(channel, _Truth(predicate), "the test for events", []))
            if is_function(amount):
                factors.append(self._along(channel, amount, "the lump sum", factors[:]))
            elif amount is not None:
                factors.append(Constant(amount, "the lump sum"))
            weights[channel] = tuple(factors)
        return ChannelMarks(weights)

    def _along(
        self, channel: Channel, function: OnPairs, what: str, only_where: list[StateFunction]
    ) -> StateFunction:
        if self._size is not None and self.states.labels != range(self._size):
            function = partial(_on_labels, function, self.states.labels)
        along = _Along(function, channel.step, self._size, tuple(f.function for f in only_where))
        sample = [(state,) for state in (0, *COUNTS) if state < (self._size or math.inf)]
        return StateFunction(freeze(along, what, sample), what, NATURALS, self._settings)

    def _kept(self, marks: Any, events: Any, amount: Any) -> tuple[Marks, Any, Any]:
        labels = NATURALS if self._size is None else self.states.labels
        ends = [(state, state + channel.step) for state in COUNTS for channel in self._channels]
        pairs = [(labels[i], labels[j]) for i, j in ends if max(i, j) < len(labels)]
        return (
            marks,
            freeze(events, "the test for events", pairs) if callable(events) else events,
            freeze(amount, "the lump sum", pairs) if is_function(amount) else amount,
        )


class ArrivalEvents(Events):
    """A Poisson stream whose jumps are of random size, so that only its name can select it."""

    names, states = ("arrival",), ()

    def __init__(self, rate: InputNumber) -> None:
        self._channel = Channel(1, (Constant(rate, "the arrival rate"),), self.names)

    def _locate(self, pair: Any) -> Pair:
        raise _only_by_name()

    def _marks(
        self,
        amount: Any,
        names: set[str] | None = None,
        pairs: set[Pair] | None = None,
        predicate: OnPairs | None = None,
    ) -> Marks:
        if predicate or is_function(amount):
            raise _only_by_name()
        return ChannelMarks({self._channel: () if amount is None else (Constant(amount, "the lump sum"),)})


def _only_by_name() -> InvalidModelError:
    return InvalidModelError(
        "This process has one event, 'arrival'. Give that name, and a number for a lump sum."
    )


@dataclass(frozen=True)
class _Along:
    """A function of a transition as one of its source. It is 0 where there is no such transition."""

    function: OnPairs
    step: int
    size: int | None
    only_where: tuple[Callable[[Any], Any], ...]

    def __call__(self, source: Any) -> Any:
        target = source + self.step
        inside = target >= 0 and (self.size is None or target < self.size)
        return (
            self.function(source, target) if inside and all(test(source) for test in self.only_where) else 0
        )


@dataclass(frozen=True, eq=False)
class _PairTable:
    """The marks of a finite chain as functions of `(source, target)`.

    `on_edges` has the amount for every edge, where parallel ones may differ.
    """

    labels: Sequence[Any]
    marks: EdgeMarks
    on_edges: np.ndarray | None = None

    def covers(self, source: Any, target: Any) -> bool:
        return (source, target) in self._amounts

    def pays(self, source: Any, target: Any) -> float:
        return self._amounts.get((source, target), 0.0)

    @cached_property
    def _amounts(self) -> dict[Pair, float]:
        edges, chosen, weights = self.marks.edges, self.marks.chosen, self.marks.weights
        amounts = approximately(weights[0]) if weights else np.ones(len(chosen))
        rows = zip(
            edges.sources[chosen].tolist(), edges.targets[chosen].tolist(), amounts.tolist(), strict=True
        )
        if self.on_edges is not None and _parallel_ones_differ(edges, self.on_edges):
            raise InvalidModelError(
                "Parallel transitions pay different lump sums, and a simulated run tells them apart only "
                "by their events. Write the reward as a sum of event_rate(event, reward=...)."
            )
        return {(self.labels[source], self.labels[target]): amount for source, target, amount in rows}


def _parallel_ones_differ(edges: Edges, amounts: np.ndarray) -> bool:
    order = np.lexsort((edges.targets, edges.sources))
    parallel = (np.diff(edges.sources[order]) == 0) & (np.diff(edges.targets[order]) == 0)
    return bool(np.any(parallel & (amounts[order][1:] != amounts[order][:-1])))


@dataclass(frozen=True)
class _Truth:
    predicate: OnPairs

    def __call__(self, source: Any, target: Any) -> int:
        return int(bool(self.predicate(source, target)))


def _on_labels(function: OnPairs, labels: Sequence[Any], source: int, target: int) -> Any:
    return function(labels[source], labels[target])


def _check_takes_pair(function: Any, what: str) -> None:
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
