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
from ..arithmetic.inputs import InputNumber, approximately, is_function, object_array, read_numbers, signs
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, nearest_hint, not_events
from ..functions.frozen import COUNTS, freeze
from ..functions.state_function import NATURALS, Constant, FinitelySupported, StateFunction
from ..functions.tabulate import tabulate
from ..runtime.global_state import cached_property
from ..solvers.events import Channel, ChannelMarks, EdgeMarks, Edges, Marks
from .matrices import DenseMatrix, Entries
from .reward_structures import AveragedMarks, RewardStructure
from .spaces import FiniteSpace, StateSpace
from .states import plain_label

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


class ChainEvents(EventReader):
    """`stays` says whether diagonal entries are transitions, which those of a generator are not."""

    def __init__(
        self,
        space: FiniteSpace,
        entries: Entries,
        stays: bool,
        settings: Settings,
        unclear: Mapping[str, str],
    ) -> None:
        self.space, self.unclear, self._settings = space, unclear, settings
        self._labels = space.states.labels
        if isinstance(entries, DenseMatrix):
            entries = entries.transitions(with_diagonal=stays)
        real = (signs(entries.rates) > 0) & (stays | (entries.sources != entries.targets))
        self.edges = Edges(entries.sources[real], entries.targets[real], entries.rates[real])
        self._real = real
        self.codes, self.named = entries.events[real], entries.event_names
        self.names = tuple(dict.fromkeys(name for names in self.named for name in names))

    def paying(self, structure: RewardStructure, name: str) -> Selected:
        """As `select`, for the lump sums of a named reward."""
        amounts = structure.lumps[self._real]
        chosen = np.flatnonzero(amounts != 0)
        if structure.averaged and len(chosen):
            averaged = AveragedMarks(self.edges, chosen, amounts[chosen], name)
            return Selected(averaged, averaged.refuse, None)
        marks = EdgeMarks(self.edges, chosen, [amounts[chosen]])
        table = _PairTable(self._labels, marks, amounts)
        return Selected(marks, table.covers, table.pays)

    def moves(self, marks: Marks, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert isinstance(marks, EdgeMarks)
        marked = np.zeros(len(self.codes), dtype=bool)
        marked[marks.chosen] = True
        return self.edges.sources, self.edges.targets, marked

    def marks(self, selection: Selection, amount: Amount) -> Marks:
        names, pairs, predicate = selection
        chosen, size = np.arange(len(self.codes)), len(self._labels)
        if names:
            chosen = np.flatnonzero(np.array([not names.isdisjoint(n) for n in self.named])[self.codes])
        elif pairs:
            keys = self.edges.sources.astype(np.int64) * size + self.edges.targets
            chosen = np.flatnonzero(np.isin(keys, [source * size + target for source, target in pairs]))
        elif predicate:
            chosen = np.flatnonzero(self._call(_Truth(predicate), chosen, "the test for events"))
        if amount is None or not len(chosen):
            return EdgeMarks(self.edges, chosen)
        if is_function(amount):
            return EdgeMarks(self.edges, chosen, [self._call(amount, chosen, "the lump sum")])
        return EdgeMarks(
            self.edges, chosen, [np.repeat(read_numbers(object_array([amount]), str), len(chosen))]
        )

    def _kept(self, selected: Selected) -> Selected:
        """Only the values of functions are kept, so they may change and need not pickle."""
        marks, events, amount = selected
        assert isinstance(marks, EdgeMarks)
        table = _PairTable(self._labels, marks)
        return Selected(
            marks, table.covers if callable(events) else events, table.pays if is_function(amount) else amount
        )

    def _call(self, function: FunctionOfJump, chosen: np.ndarray, what: str) -> np.ndarray:
        labels = self._labels
        ends = (self.edges.sources[chosen].tolist(), self.edges.targets[chosen].tolist())
        pairs = [(labels[source], labels[target]) for source, target in zip(*ends, strict=True)]
        return tabulate(lambda pair: function(*pair), pairs, what, self._settings)


class ChannelEvents(EventReader):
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

    def marks(self, selection: Selection, amount: Amount) -> Marks:
        names, pairs, predicate = selection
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
        self, channel: Channel, function: FunctionOfJump, what: str, only_where: list[StateFunction]
    ) -> StateFunction:
        if self._labels != range(len(self._labels)):
            function = partial(_on_labels, function, self._labels)
        along = _Along(function, channel.step, self._size, tuple(f.function for f in only_where))
        sample = [(state,) for state in (0, *COUNTS) if state < (self._size or math.inf)]
        return StateFunction(freeze(along, what, sample), what, NATURALS, self._settings)

    def _kept(self, selected: Selected) -> Selected:
        (marks, events, amount), labels = selected, self._labels
        ends = [(state, state + channel.step) for state in COUNTS for channel in self._channels]
        pairs = [(labels[i], labels[j]) for i, j in ends if max(i, j) < len(labels)]
        return Selected(
            marks,
            freeze(events, "the test for events", pairs) if callable(events) else events,
            freeze(amount, "the lump sum", pairs) if is_function(amount) else amount,
        )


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


@dataclass(frozen=True, eq=False)
class _PairTable:
    """The marks of a finite chain as functions of `(source, target)`.

    `on_edges` has the amount for every edge, where parallel ones may differ.
    """

    labels: Sequence[State]
    marks: EdgeMarks
    on_edges: np.ndarray | None = None

    def covers(self, source: State, target: State) -> bool:
        return (source, target) in self._amounts

    def pays(self, source: State, target: State) -> float:
        return self._amounts.get((source, target), 0.0)

    @cached_property
    def _amounts(self) -> dict[tuple[State, State], float]:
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
