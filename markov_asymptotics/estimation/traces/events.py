"""From the user's description of some events to marks on the rows of a path."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...arguments import Events, FunctionOfJump, State
from ...errors import InvalidModelError, Message, Option, nearest_hint, not_events
from ...runtime.kernels import Kernel
from ..columns import read_finite, read_float_column
from .rewards import is_number
from .sums import RowMarks
from .trace import LumpSum, Trace

# So many are compared in turn, which whole arrays of states allow and a look-up does not.
_FEW_PAIRS = 4


def select(trace: Trace, events: Events | None) -> tuple[RowMarks, FunctionOfJump | None]:
    """The rows that the events cover by name, and any test that their pairs of states must also pass."""
    every = trace.every_move()
    if events is None or callable(events):
        return every, events
    known = trace.known_events()
    is_pair = (
        isinstance(events, tuple)
        and len(events) == 2
        and all(trace.is_state(x) and not (isinstance(x, str) and x in known) for x in events)
    )
    listed: object = [events] if isinstance(events, str) or is_pair else events
    if not isinstance(listed, Iterable) or not (listed := list(listed)):
        raise not_events(listed)
    names = {_known(event, trace) for event in listed if isinstance(event, str)}
    pairs = {_pair(event, trace) for event in listed if not isinstance(event, str)}
    if names and pairs:
        raise InvalidModelError("Give events by name or by pairs of states, not both. Add the two rates.")
    if trace.labels is None and any(isinstance(x, tuple) and not trace.is_state(x) for p in pairs for x in p):
        raise InvalidModelError(
            "This path's states are numbers. For a tuple of values, give chain.states.index(values)."
        )
    if pairs:
        among = pairs if len(pairs) > _FEW_PAIRS else tuple(pairs)
        return every, lambda source, target: (source, target) in among
    named = np.array([*(not names.isdisjoint(n) for n in trace.event_names), 0], dtype=float)
    return RowMarks(every.kinds, named), None


def with_amount(marks: RowMarks, amount: LumpSum, hidden_rows: int = 0) -> RowMarks:
    """Pay a number at every marked row, or each row's own entry of a column."""
    if amount is None:
        return marks
    if is_number(amount):
        return RowMarks(marks.kinds, marks.weights * read_finite(amount, "The lump sum"))
    amounts = read_float_column(amount, "lump sum")
    rows = len(marks.kinds) - hidden_rows
    if len(amounts) == rows and hidden_rows:
        amounts = np.pad(amounts, (0, hidden_rows))
    if len(amounts) != len(marks.kinds):
        raise InvalidModelError(
            f"There are {len(amounts):,} lump sums for {rows:,} rows. Give one for each row, "
            "one number for all, or a function of (source, target)."
        )
    return RowMarks(np.arange(len(amounts)), np.append(marks.amounts() * amounts, 0.0))


def number_pairs(marks: RowMarks, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, its place among the distinct pairs of codes of the marked rows, or -1; and the pairs."""
    places, room = np.full(len(marks.kinds), -1, np.int32), 1 << 10
    while True:
        slots, pairs = np.full(4 * room, -1, np.int32), np.empty((room, 2), np.int64)
        arguments = (marks.kinds, marks.weights, sources, targets, slots, pairs, places)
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
        hint = nearest_hint(name, known) or Message(
            "This path names no events: give (source, target) pairs, or build it with ", Option("events"), "."
        )
        raise InvalidModelError(f"There is no event named {name!r:.80}. " + hint)
    return name


def _pair(pair: object, trace: Trace) -> tuple[State, State]:
    if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        raise not_events(pair)
    source, target = (tuple(state) if isinstance(state, list) else state for state in pair)
    return trace.as_state(source), trace.as_state(target)
