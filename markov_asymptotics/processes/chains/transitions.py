"""Chains given transition by transition: from a list of rows, or by exploring a rule."""

from __future__ import annotations

import gc
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress, count, islice, pairwise
from types import GeneratorType
from typing import Any, NamedTuple

import numpy as np

from ...arguments import State
from ...arithmetic.inputs import LARGEST_EXACT_INTEGER, InputNumber, read_number, read_numbers, sign
from ...errors import InvalidModelError, LimitError, MarkovError
from ...functions.tabulate import USER_ERRORS, call_on_fractions, failure, may_be_rounded, unrounded
from ...runtime.progress import progress
from ..states import States, plain_label, plain_labels, unhashable_state

# `(target, rate)` or `(target, rate, event)`.
Move = tuple[Any, ...]
Rule = Callable[[Any], Iterable[Move] | Mapping[Any, InputNumber] | None]

_MOST_LABEL_BYTES = 2**30
_WORTH_A_BATCH, _BATCH, _MOST_MOVES_IN_A_BATCH = 16, 256, 10_000
FIELDS = ("source", "target", "rate", "event")


@dataclass(frozen=True, eq=False)
class Transitions:
    """One entry for each transition, by position. Parallel ones and self-transitions stand as given.

    Transition `k` is an event under each of the names in `event_names[events[k]]`.
    """

    states: States
    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    events: np.ndarray
    event_names: tuple[tuple[str, ...], ...] = ((),)


class _Block(NamedTuple):
    """Some transitions, in lists or arrays. `events` is None if none has a name."""

    sources: Any
    targets: Any
    rates: Any
    events: Any


def read_rows(rows: Any, labels: Iterable[State] | None) -> Transitions:
    known = None if labels is None else States(labels)
    positions: dict[State, int] = {}

    def locate(state: State) -> int:
        if known is not None:
            return known.index(state)
        try:
            return positions.setdefault(plain_label(state), len(positions))
        except TypeError:
            raise unhashable_state(state) from None

    if not isinstance(rows, Iterable):
        raise InvalidModelError(f"Give the transitions as rows (source, target, rate), not {rows!r:.80}.")
    sources, targets, rates, events = [], [], [], []
    for number, row in enumerate(rows):
        if isinstance(row, Mapping) and set(row) == set(FIELDS[: len(row)]):
            row = [row[field] for field in FIELDS[: len(row)]]
        if isinstance(row, str | Mapping | Set) or not hasattr(row, "__len__") or len(row) not in (3, 4):
            raise InvalidModelError(
                f"Row {number} is {row!r:.80}. Give (source, target, rate) or (source, target, rate, event)."
            )
        source, target, rate, *event = row
        sources.append(locate(source))
        targets.append(locate(target))
        rates.append(rate)
        events.append(event[0] if event else None)
    states = States(positions, checked=True) if known is None else known
    return _assemble(states, [_Block(sources, targets, rates, events)])


def explore(start: State, rule: Rule, max_states: int, precise: bool) -> Transitions:
    """Breadth first, so the states come in the order of their distance from the start.

    If `precise`, a rate such as `1 / (n + 1)` is kept as a fraction.
    """
    search = _Search(start, rule, max_states, precise)
    with progress("Exploring states") as advance, _young_garbage_only() as collect:
        for _ in search.batches():
            collect()
            advance()
        return search.transitions()


class _Search:
    """Where many states wait their turn, their moves are checked and numbered together, in C."""

    def __init__(self, start: State, rule: Rule, max_states: int, precise: bool) -> None:
        self._rule, self._max_states, self._precise = rule, max_states, precise
        self._most_moves = 2 * max_states + 1000
        self._labels = [plain_label(start)]
        # Indexing gives a new state the next position, and `get` does not.
        self._positions: defaultdict[State, int] = defaultdict(count().__next__)
        try:
            self._positions[self._labels[0]]
        except TypeError:
            raise unhashable_state(self._labels[0]) from None
        self._checkpoint = 0
        self._blocks: list[_Block] = []
        self._loose = _Block([], [], [], [])

    def batches(self) -> Iterator[None]:
        done = 0
        while done < len(self._labels):
            done = self._visit_together(done) if self._is_wide(done) else self._visit_singly(done)
            yield

    def transitions(self) -> Transitions:
        return _assemble(States(self._labels, checked=True), [*self._blocks, self._loose])

    def _is_wide(self, done: int) -> bool:
        return len(self._labels) - done >= _WORTH_A_BATCH and not self._precise

    def _visit_singly(self, first: int) -> int:
        """Returns the position of the next state to visit."""
        labels, rule, most, rates = self._labels, self._rule, self._most_moves, self._loose.rates
        for source in range(first, first + _BATCH):
            if source == len(labels) or self._is_wide(source):
                return source
            before = len(rates)
            self._add_moves(source, _moves(rule, labels[source], most))
            if self._precise and any(map(may_be_rounded, rates[before:])):
                rates[before:] = _unrounded_rates(rule, labels[source], rates[before:], most)
        return first + _BATCH

    def _add_moves(self, source: int, moves: list[Move]) -> None:
        labels, positions, (sources, targets, rates, events) = self._labels, self._positions, self._loose
        for move in moves:
            try:
                target, rate, event = move if len(move) == 3 else (*move, None)
                position = positions.get(target)
            except (TypeError, ValueError):
                raise _bad_move(labels[source], move) from None
            if position is None:
                if not _is_positive(rate, labels[source], target):
                    continue
                position = positions[target]
                labels.append(plain_label(target))
            sources.append(source)
            targets.append(position)
            rates.append(rate)
            events.append(event)
        if len(labels) > self._checkpoint or len(moves) >= self._most_moves:
            self._check(len(moves))

    def _visit_together(self, first: int) -> int:
        """Returns the position of the next state to visit."""
        moves, ends = _moves_of_many(self._rule, self._labels[first : first + _BATCH], self._most_moves)
        block = self._numbered(first, moves, ends) if len(moves) < self._most_moves else None
        if block is None:
            for source, (begin, end) in enumerate(pairwise([0, *ends]), first):
                self._add_moves(source, moves[begin:end])
        else:
            self._blocks += self._loose, block
            self._loose = _Block([], [], [], [])
            if len(self._labels) > self._checkpoint:
                self._check(0)
        return first + len(ends)

    def _numbered(self, first: int, moves: list[Move], ends: list[int]) -> _Block | None:
        """The moves by position, or None, with nothing changed, if any needs a closer look."""
        positions, labels = self._positions, self._labels
        try:
            targets, given, events = _columns(moves)
            rates = np.array(given)
            if rates.dtype not in (float, int) or rates.shape != (len(moves),):
                return None
            if not (rates.min() >= 0 and rates.max() < LARGEST_EXACT_INTEGER):
                return None
            found = _look_up(positions, targets, np.flatnonzero(rates == 0).tolist())
        except (TypeError, ValueError):
            while len(positions) > len(labels):
                positions.popitem()
            positions.default_factory = count(len(labels)).__next__
            return None
        labels += plain_labels(list(islice(reversed(positions), len(positions) - len(labels)))[::-1])
        counts = np.fromiter(ends, int, len(ends))
        counts[1:] -= counts[:-1].copy()
        sources = np.arange(first, first + len(ends)).repeat(counts)
        if found.min() >= 0:
            return _Block(sources, found, rates, events)
        kept = found >= 0
        return _Block(
            sources[kept], found[kept], rates[kept], events and list(compress(events, kept.tolist()))
        )

    def _check(self, moves: int) -> None:
        _check_limits(self._labels, moves, self._max_states)
        self._checkpoint = min(len(self._labels) * 5 // 4, self._max_states)


@contextmanager
def _young_garbage_only() -> Iterator[Callable[[], object]]:
    """Left to itself, the collector would walk over all the states again and again."""
    was_enabled = gc.isenabled()
    if was_enabled:  # Otherwise another thread may be about to switch it back on.
        gc.disable()
    try:
        yield lambda: was_enabled and gc.collect(0)
    finally:
        if was_enabled:
            gc.enable()


def _columns(moves: list[Move]) -> tuple[list[State], list[InputNumber], list[object] | None]:
    try:
        return [target for target, _ in moves], [rate for _, rate in moves], None
    except ValueError:
        pass
    try:
        events = [event for _, _, event in moves]
    except ValueError:
        moves = [move if len(move) == 3 else (*move, None) for move in moves]
        events = [event for _, _, event in moves]
    return [target for target, _, _ in moves], [rate for _, rate, _ in moves], events


def _look_up(positions: defaultdict[State, int], targets: list[State], idle: list[int]) -> np.ndarray:
    """The `idle` moves have a rate of zero. They find no new state, and give -1 in its place."""
    if not idle:
        return np.fromiter(map(positions.__getitem__, targets), int, len(targets))
    found: list[int] = []
    for k in idle:
        found += map(positions.__getitem__, targets[len(found) : k])
        found.append(positions.get(targets[k], -1))
    found += map(positions.__getitem__, targets[len(found) :])
    return np.fromiter(found, int, len(found))


def _moves(rule: Rule, state: State, most: int) -> list[Move]:
    return _moves_of_many(rule, (state,), most)[0]


def _moves_of_many(rule: Rule, states: Iterable[State], most: int) -> tuple[list[Move], list[int]]:
    """The moves in one list, and where each state's end. States are left over once the list is long."""
    moves: list[Move] = []
    ends = []
    try:
        for state in states:
            given = rule(state)
            if type(given) is not GeneratorType and type(given) is not list:
                given = _iterable(given, state)
            moves += islice(given, most)
            ends.append(end := len(moves))
            if end > _MOST_MOVES_IN_A_BATCH:
                break
    except MarkovError:
        raise
    except USER_ERRORS as error:
        raise InvalidModelError(
            f"The rule fails in state {state!r:.80} with {failure(error)}. "
            "It must work in every state it reaches."
        ) from error
    return moves, ends


def _iterable(moves: Iterable[Move] | Mapping[Any, InputNumber] | None, state: State) -> Iterable[Move]:
    if moves is None:
        return ()
    if not hasattr(moves, "__iter__"):
        raise _bad_move(state, moves)
    # The keys of `{(0, 1): rate}` must not pass for pairs (target, rate).
    return moves.items() if hasattr(moves, "items") else moves


def _unrounded_rates(rule: Rule, state: State, rates: list[InputNumber], most: int) -> list[InputNumber]:
    """Rates of zero are passed over on both sides, as only some of them were kept."""
    again = call_on_fractions(lambda x: [m[1] for m in _moves(rule, x, most) if m[1] != 0], state)
    if again is None or len(again) != sum(rate != 0 for rate in rates):
        return rates
    rationals = iter(again)
    return [rate if rate == 0 else unrounded(rate, next(rationals)) for rate in rates]


def _is_positive(rate: object, source: State, target: State) -> bool:
    """A rate of zero leads nowhere new, and a negative one must stop the search at once."""
    if (type(rate) is float or type(rate) is int) and rate > 0:
        return True
    direction = sign(read_number(rate, f"the rate from {source!r} to {target!r}"))
    if direction == -1:
        raise negative_rate(source, target, rate)
    return direction != 0


def _check_limits(labels: list[State], moves: int, max_states: int) -> None:
    if len(labels) > max_states or moves > 2 * max_states + 999:
        found = (
            f"over {max_states:,} states"
            if len(labels) > max_states
            else f"over {moves:,} moves from one state"
        )
        raise LimitError(
            f"The rule gives {found}, and may never end; the last state found is {labels[-1]!r:.80}. "
            "Bound the states in the rule, or pass a larger max_states. If the states are counts without "
            "a bound, describe the moves to a LatticeChain, which chooses where to cut."
        )
    parts = labels[-1] if isinstance(labels[-1], tuple) else ()
    if len(labels) * sum(map(sys.getsizeof, (labels[-1], *parts[:1]))) > _MOST_LABEL_BYTES * max(
        1, max_states / 2e6
    ):
        raise LimitError(
            f"The first {len(labels):,} states of the rule keep growing in size, and would fill the memory. "
            "Bound the states in the rule, or pass a larger max_states."
        )


def _bad_move(state: State, move: object) -> InvalidModelError:
    return InvalidModelError(
        f"In state {state!r:.80} the rule gives {move!r:.80}. It must yield (target, rate) or "
        "(target, rate, event), with a hashable target such as a number or a tuple."
    )


def negative_rate(source: State, target: State, rate: object, noun: str = "rate") -> InvalidModelError:
    return InvalidModelError(
        f"The {noun} from state {source!r} to state {target!r} is negative: {rate}. It must be zero or more."
    )


def _assemble(states: States, blocks: list[_Block]) -> Transitions:
    if not len(states):
        raise InvalidModelError("There are no transitions, and so no states. Give at least one row.")
    sources = np.concatenate([np.asarray(block.sources, dtype=int) for block in blocks])
    targets = np.concatenate([np.asarray(block.targets, dtype=int) for block in blocks])
    codes: defaultdict[State, int] = defaultdict(count().__next__)
    rates, first = [], 0
    for block in blocks:

        def describe(k: int, *_: int, first: int = first) -> str:
            return f"the rate from {states[sources[first + k]]!r} to {states[targets[first + k]]!r}"

        if len(block.rates):
            rates.append(read_numbers(block.rates, describe, copy=False))
            if rates[-1].ndim != 1:
                raise InvalidModelError(f"A rate must be one number, not {block.rates[0]!r:.80}.")
        first += len(block.rates)
    events = np.concatenate([_coded(block, codes) for block in blocks])
    given = np.concatenate(rates or [np.zeros(0)])
    return Transitions(states, sources, targets, given, events, tuple(map(event_names, codes)))


def _coded(block: _Block, codes: defaultdict[State, int]) -> np.ndarray:
    size = len(block.rates)
    if block.events is None:
        return np.full(size, codes[None] if size else 0, np.int32)
    try:
        return np.fromiter(map(codes.__getitem__, block.events), np.int32, size)
    except TypeError:
        return np.fromiter(map(codes.__getitem__, map(event_names, block.events)), np.int32, size)


def event_names(event: object) -> tuple[str, ...]:
    # An empty cell in pandas is nan or NA.
    if event is None or (isinstance(event, float) and event != event) or type(event).__name__ == "NAType":
        return ()
    names = tuple(event) if isinstance(event, tuple | list | Set | np.ndarray) else (event,)
    if not all(isinstance(name, str) for name in names):
        raise InvalidModelError(f"An event must be a name or a tuple of names, not {event!r:.80}.")
    return tuple(dict.fromkeys(map(str, names)))
