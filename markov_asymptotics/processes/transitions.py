"""Chains given transition by transition: from a list of rows, or by exploring a rule."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..arithmetic.given import read_number, read_numbers, sign
from ..arithmetic.tabulate import USER_FAULTS, call_on_fractions, may_be_rounded, unrounded
from ..errors import InvalidModelError, LimitError, MarkovError
from .states import States, plain_label, unhashable_state

_MOST_LABEL_BYTES = 2**30
_FIELDS = ("source", "target", "rate", "event")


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


def read_rows(rows: Any, labels: Iterable[Any] | None) -> Transitions:
    known = None if labels is None else States(labels)
    positions: dict[Any, int] = {}

    def locate(state: Any) -> int:
        if known is not None:
            return known.index(state)
        try:
            return positions.setdefault(plain_label(state), len(positions))
        except TypeError:
            raise unhashable_state(state) from None

    if hasattr(rows, "itertuples"):
        rows = _frame_rows(rows)
    if not isinstance(rows, Iterable):
        raise InvalidModelError(f"Give the transitions as rows (source, target, rate), not {rows!r:.80}.")
    sources, targets, rates, events = [], [], [], []
    for number, row in enumerate(rows):
        if isinstance(row, Mapping) and set(row) == set(_FIELDS[: len(row)]):
            row = [row[field] for field in _FIELDS[: len(row)]]
        if isinstance(row, str | Mapping | Set) or not hasattr(row, "__len__") or len(row) not in (3, 4):
            raise InvalidModelError(
                f"Row {number} is {row!r:.80}. Give (source, target, rate) or (source, target, rate, event)."
            )
        source, target, rate, *event = row
        sources.append(locate(source))
        targets.append(locate(target))
        rates.append(rate)
        events.append(event[0] if event else None)
    states = States(positions, positions) if known is None else known
    return _assemble(states, np.array(sources, dtype=int), targets, rates, events)


def _frame_rows(frame: Any) -> Iterable[Any]:
    """Columns that bear the fields' names are taken by name, and all others in order."""
    names = [str(name).casefold() for name in frame.columns]
    named = [names.index(field) if field in names else None for field in _FIELDS[: len(names)]]
    rest = (k for k in range(len(names)) if k not in named)
    order = [next(rest) if k is None else k for k in named]
    return frame.iloc[:, [*order, *rest]].itertuples(index=False, name=None)


def explore(start: Any, rule: Callable[[Any], Any], max_states: int, precise: bool) -> Transitions:
    """Breadth first, so the states come in the order of their distance from the start.

    If `precise`, a rate such as `1 / (n + 1)` is kept as a fraction.
    """
    start, most_moves = plain_label(start), 2 * max_states + 1000
    try:
        positions = {start: 0}
    except TypeError:
        raise unhashable_state(start) from None
    labels, counts = [start], []
    targets: list[int] = []
    rates: list[Any] = []
    events: list[Any] = []
    checkpoint = 0
    for state in labels:
        before = len(targets)
        for move in _moves(rule, state, most_moves):
            try:
                target, rate, event = move if len(move) == 3 else (*move, None)
                position = positions.get(target)
            except (TypeError, ValueError):
                raise _bad_move(state, move) from None
            if position is None:
                if not _is_positive(rate, state, target):
                    continue
                position = positions[target] = len(labels)
                labels.append(plain_label(target))
            targets.append(position)
            rates.append(rate)
            events.append(event)
        if precise and any(map(may_be_rounded, rates[before:])):
            rates[before:] = _unrounded_rates(rule, state, rates[before:], most_moves)
        counts.append(len(targets) - before)
        if len(labels) > checkpoint or counts[-1] > 2 * max_states + 999:
            _check_limits(labels, counts[-1], max_states)
            checkpoint = min(len(labels) * 5 // 4, max_states)
    sources = np.repeat(np.arange(len(labels)), counts)
    return _assemble(States(labels, positions), sources, targets, rates, events)


def _moves(rule: Callable[[Any], Any], state: Any, most: int) -> list[Any]:
    try:
        moves = rule(state)
        if moves is None:
            return []
        if not hasattr(moves, "__iter__"):
            raise _bad_move(state, moves)
        # The keys of `{(0, 1): rate}` must not pass for pairs (target, rate).
        return list(islice(moves.items() if hasattr(moves, "items") else moves, most))
    except MarkovError:
        raise
    except USER_FAULTS as error:
        raise InvalidModelError(
            f"The rule fails in state {state!r:.80} with {error!r}. It must work in every state it reaches."
        ) from error


def _unrounded_rates(rule: Callable[[Any], Any], state: Any, rates: list[Any], most: int) -> list[Any]:
    """Rates of zero are passed over on both sides, as only some of them were kept."""
    again = call_on_fractions(lambda x: [m[1] for m in _moves(rule, x, most) if m[1] != 0], state)
    if again is None or len(again) != sum(rate != 0 for rate in rates):
        return rates
    rationals = iter(again)
    return [rate if rate == 0 else unrounded(rate, next(rationals)) for rate in rates]


def _is_positive(rate: Any, source: Any, target: Any) -> bool:
    """A rate of zero leads nowhere new, and a negative one must stop the search at once."""
    if type(rate) in (float, int) and rate > 0:
        return True
    direction = sign(read_number(rate, f"the rate from {source!r} to {target!r}"))
    if direction == -1:
        raise negative_rate(source, target, rate)
    return direction != 0


def _check_limits(labels: list[Any], moves: int, max_states: int) -> None:
    if len(labels) > max_states or moves > 2 * max_states + 999:
        found = (
            f"over {max_states:,} states"
            if len(labels) > max_states
            else f"over {moves:,} moves from one state"
        )
        raise LimitError(
            f"The rule gives {found}, and may never end; the last state found is {labels[-1]!r:.80}. "
            "Bound the states in the rule, or pass a larger max_states."
        )
    parts = labels[-1] if isinstance(labels[-1], tuple) else ()
    if len(labels) * sum(map(sys.getsizeof, (labels[-1], *parts[:1]))) > _MOST_LABEL_BYTES * max(
        1, max_states / 2e6
    ):
        raise LimitError(
            f"The first {len(labels):,} states of the rule keep growing in size, and would fill the memory. "
            "Bound the states in the rule, or pass a larger max_states."
        )


def _bad_move(state: Any, move: Any) -> InvalidModelError:
    return InvalidModelError(
        f"In state {state!r:.80} the rule gives {move!r:.80}. It must yield (target, rate) or "
        "(target, rate, event), with a hashable target such as a number or a tuple."
    )


def negative_rate(source: Any, target: Any, rate: Any, noun: str = "rate") -> InvalidModelError:
    return InvalidModelError(
        f"The {noun} from state {source!r} to state {target!r} is negative: {rate}. It must be zero or more."
    )


def _assemble(
    states: States, sources: np.ndarray, targets: list[int], rates: list[Any], events: list[Any]
) -> Transitions:
    if not len(states):
        raise InvalidModelError("There are no transitions, and so no states. Give at least one row.")
    given = read_numbers(
        rates, lambda k, *_: f"the rate from {states[sources[k]]!r} to {states[targets[k]]!r}"
    )
    if given.ndim != 1:
        raise InvalidModelError(f"A rate must be one number, not {rates[0]!r:.80}.")
    try:
        distinct = dict.fromkeys(events)
    except TypeError:
        events = [_names(event) for event in events]
        distinct = dict.fromkeys(events)
    codes = {event: code for code, event in enumerate(distinct)}
    coded = np.fromiter(map(codes.__getitem__, events), np.int32, len(events))
    return Transitions(
        states, sources, np.array(targets, dtype=int), given, coded, tuple(map(_names, distinct))
    )


def _names(event: Any) -> tuple[str, ...]:
    # An empty cell in pandas is nan or NA.
    if event is None or (isinstance(event, float) and event != event) or type(event).__name__ == "NAType":
        return ()
    names = tuple(event) if isinstance(event, tuple | list | Set | np.ndarray) else (event,)
    if not all(isinstance(name, str) for name in names):
        raise InvalidModelError(f"An event must be a name or a tuple of names, not {event!r:.80}.")
    return tuple(dict.fromkeys(map(str, names)))
