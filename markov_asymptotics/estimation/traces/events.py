"""From the user's description of some events to marks on the rows of a path."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InvalidModelError, nearest_hint, not_events
from ...runtime.kernels import Kernel
from ..columns import read_finite, read_floats
from .rewards import is_number
from .sums import Marks
from .trace import Trace


@dataclass(frozen=True)
class Selection:
    """The rows whose kind is not -1 and is `named`, and whose pair of states passes any `test`."""

    kinds: np.ndarray
    named: np.ndarray
    test: Callable[[Any, Any], Any] | None = None


def select(trace: Trace, events: Any) -> Selection:
    every = trace.every_move()
    kinds, named = every.kinds, every.weights
    if events is None or callable(events):
        return Selection(kinds, named, events)
    known = trace.known_events()
    is_pair = (
        isinstance(events, tuple)
        and len(events) == 2
        and all(trace.is_state(x) and not (isinstance(x, str) and x in known) for x in events)
    )
    if isinstance(events, str) or is_pair:
        events = [events]
    if not isinstance(events, Iterable) or not (events := list(events)):
        raise not_events(events)
    names = {_known(event, trace) for event in events if isinstance(event, str)}
    pairs = {_pair(event) for event in events if not isinstance(event, str)}
    if names and pairs:
        raise InvalidModelError("Give events by name or by pairs of states, not both. Add the two rates.")
    if pairs:
        return Selection(kinds, named, lambda source, target: (source, target) in pairs)
    return Selection(kinds, np.array([*(not names.isdisjoint(n) for n in trace.event_names), 0], dtype=float))


def with_amount(marks: Marks, amount: Any) -> Marks:
    """Pay a number at every marked row, or each row's own entry of a column."""
    if amount is None:
        return marks
    if is_number(amount):
        return Marks(marks.kinds, marks.weights * read_finite(amount, "The lump sum"))
    amounts = read_floats(amount, "lump sum")
    if len(amounts) != len(marks.kinds):
        raise InvalidModelError(
            f"There are {len(amounts):,} lump sums for {len(marks.kinds):,} rows. Give one for each row, "
            "one number for all, or a function of (source, target)."
        )
    return Marks.by_row(marks.amounts() * amounts)


def number_pairs(
    selection: Selection, sources: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, its place among the distinct pairs of codes of the named rows, or -1; and those pairs."""
    places, room = np.full(len(selection.kinds), -1, np.int32), 1 << 10
    while True:
        slots, pairs = np.full(4 * room, -1, np.int32), np.empty((room, 2), np.int64)
        arguments = (selection.kinds, selection.named, sources, targets, slots, pairs, places)
        found = _number_pairs(*arguments, steps=3 * len(places))
        if found >= 0:
            return places, pairs[:found]
        room *= 16


@Kernel
def _number_pairs(
    kinds: np.ndarray,
    named: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    slots: np.ndarray,
    pairs: np.ndarray,
    places: np.ndarray,
) -> int:
    """A hash table with linear probing. Returns -1 when it is full."""
    found, mask = 0, len(slots) - 1
    for k in range(1, len(kinds)):
        if named[kinds[k]] == 0:
            continue
        source, target = np.int64(sources[k - 1]), np.int64(targets[k])
        slot = ((source * 1327217885 + target * 1013904223) >> 7) & mask
        place = slots[slot]
        while place >= 0 and (pairs[place, 0] != source or pairs[place, 1] != target):
            slot = (slot + 1) & mask
            place = slots[slot]
        if place < 0:
            if found == len(pairs):
                return -1
            pairs[found, 0], pairs[found, 1] = source, target
            slots[slot] = found
            place = slots[slot]
            found += 1
        places[k] = place
    return found


def _known(name: str, trace: Trace) -> str:
    if name in trace.unclear_events:
        raise InvalidModelError(trace.unclear_events[name])
    if name not in (known := trace.known_events()):
        hint = nearest_hint(name, known) or (
            "This path names no events: give (source, target) pairs, or build it with events=."
        )
        raise InvalidModelError(f"There is no event named {name!r:.80}. {hint}")
    return name


def _pair(pair: Any) -> tuple[Any, Any]:
    if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        raise not_events(pair)
    source, target = (tuple(state) if isinstance(state, list) else state for state in pair)
    return source, target
