"""What a process shows as its `states`, and users' labels and values for them."""

from __future__ import annotations

import contextlib
import itertools
import math
import numbers
from collections.abc import Callable, Container, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arguments import State
from ..arithmetic.inputs import InputNumber, exactly, has_symbols, is_mapping, read_number, read_numbers, sign
from ..errors import InvalidModelError, Message, listing, nearest_hint
from ..runtime.global_state import cached_property

_NUMPY_SCALARS = frozenset(np.sctypeDict.values())


class States(Sequence[State]):
    """The labels of a finite chain, in the user's order. Equal to any sequence of the same labels."""

    def __init__(self, labels: Iterable[State], checked: bool = False) -> None:
        """`checked` labels are plain and distinct, so they are indexed only when one is looked up."""
        read = tuple if checked else _plain
        self._labels: Sequence[State] = labels if isinstance(labels, range) else read(labels)
        self._positions = None if checked or isinstance(labels, range) else _positions(self.labels)

    @property
    def labels(self) -> Sequence[State]:
        return self._labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, position: Any) -> Any:
        return self.labels[position]

    def __iter__(self) -> Iterator[State]:
        return iter(self.labels)

    def __contains__(self, state: object) -> bool:
        return self._find(state) is not None

    def __eq__(self, other: object) -> bool:
        other = other.tolist() if isinstance(other, np.ndarray) else other
        return isinstance(other, Sequence) and len(self) == len(other) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self.labels) if isinstance(self.labels, range) else f"[{listing(self.labels, 20)}]"

    def index(self, state: State, start: int = 0, stop: int | None = None) -> int:
        """The position of a label."""
        position = self._find(state)
        if position is None or position not in range(len(self))[start:stop]:
            if isinstance(self.labels, range):
                steps = "" if self.labels.step == 1 else f" in steps of {self.labels.step}"
                hint = f"The states are {self[0]} to {self[-1]}{steps}."
            else:
                hint = nearest_hint(state, self.labels)
            raise InvalidModelError(f"There is no state {state!r:.80}. {hint}")
        return position

    def tabulated(self, on: Callable[[Sequence[State]], np.ndarray]) -> np.ndarray:
        """The values of a user's function. `on(labels)` calls it, with these for the states."""
        return on(self.labels)

    def _find(self, state: object) -> int | None:
        if isinstance(self.labels, range):
            number = _whole_number(state)
            return self.labels.index(number) if number is not None and number in self.labels else None
        if self._positions is None:
            self._positions = dict(zip(self.labels, itertools.count()))
        try:
            return self._positions.get(state)
        except TypeError:
            return None


class NumberedState(int):
    """A state's number, which can also be indexed, unpacked and compared as the tuple of its variables."""

    _parts: tuple[State, ...]
    __hash__ = int.__hash__

    def __new__(cls, number: int, parts: tuple[State, ...] = ()) -> Self:
        state = super().__new__(cls, number)
        state._parts = parts
        return state

    # With `__len__` or `__iter__` too, libraries would take the number for a sequence.
    def __getitem__(self, index: int | slice) -> State:
        return self._parts[index]

    def __eq__(self, other: object) -> bool:
        return self._parts == other if isinstance(other, tuple) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return self._parts != other if isinstance(other, tuple) else super().__ne__(other)


class _Unordered(tuple[State, ...]):
    """Keeps `source < target` a question about numbers."""

    __lt__ = __le__ = __gt__ = __ge__ = None  # type: ignore[assignment]


class NumberedStates(States):
    """The numbers from 0. The tuple of a state's values, one from each column, is a second name for it."""

    def __init__(self, columns: Sequence[Sequence[State]]) -> None:
        super().__init__(range(len(columns[0])))
        self.columns = columns

    def __getitem__(self, position: Any) -> Any:
        number = self.labels[position]
        if isinstance(number, range):
            return number
        return NumberedState(number, tuple(column[number] for column in self.columns))

    def __iter__(self) -> Iterator[State]:
        return itertools.starmap(NumberedState, enumerate(self._tuples))

    def index(self, state: State, start: int = 0, stop: int | None = None) -> int:
        if isinstance(state, tuple) and state not in self:
            count = "Several states have" if state in self._tuples else "No state has"
            raise InvalidModelError(
                f"{count} the values {state!r:.80}. Give a state's number, or its values, "
                f"such as {self._tuples[0]!r:.80} for state 0."
            )
        return super().index(state, start, stop)

    def tabulated(self, on: Callable[[Sequence[State]], np.ndarray]) -> np.ndarray:
        """A function gets the numbers, unless it cannot take them or tells only the tuples apart."""
        try:
            table = on(self.labels)
        except InvalidModelError as error:
            if not isinstance(error.__cause__, TypeError | KeyError | AttributeError):
                raise
            try:
                return on(self._tuples)
            except InvalidModelError as second:
                raise InvalidModelError(
                    Message(second, " It also fails on the states' numbers: ", error)
                ) from second
        if np.all(table == table[:1]):  # As from `state == (1, True)`, or a look-up with a default.
            with contextlib.suppress(Exception):  # Then it is meant for numbers.
                other = on(list(map(_Unordered, self._tuples)))
                if np.any(other != other[:1]):
                    return other
        return table

    @cached_property
    def _tuples(self) -> list[tuple[State, ...]]:
        return list(zip(*self.columns, strict=True))

    @cached_property
    def _numbers(self) -> dict[State, int | None]:
        """None for values that several states share."""
        numbers: dict[State, int | None] = {}
        for number, values in enumerate(self._tuples):
            numbers[values] = None if values in numbers else number
        return numbers

    def _find(self, state: object) -> int | None:
        try:
            return self._numbers.get(state) if isinstance(state, tuple) else super()._find(state)
        except TypeError:
            return None


class SomeStates(States):
    """The states at some sorted positions of the `whole`, with all the names that they have there."""

    def __init__(self, whole: States, positions: np.ndarray) -> None:
        self._whole, self._within = whole, positions.tolist()
        super().__init__(self._among(whole.labels), checked=True)

    def __getitem__(self, position: Any) -> Any:
        return self.labels[position] if isinstance(position, slice) else self._whole[self._within[position]]

    def __iter__(self) -> Iterator[State]:
        return iter(self._among(self._whole))

    def tabulated(self, on: Callable[[Sequence[State]], np.ndarray]) -> np.ndarray:
        readings = []

        def read(labels: Sequence[State]) -> np.ndarray:
            readings.append(on(self._among(labels)))
            return readings[-1]

        table = self._whole.tabulated(read)
        if np.any(table != readings[-1]):  # Both are constant here, so neither shows which is meant.
            raise InvalidModelError(
                "The function gives one value on the numbers of these states and another on their "
                "variables. Give a set of states, a mapping or a name."
            )
        return table

    def _among(self, labels: Sequence[State]) -> list[State]:
        return [labels[position] for position in self._within]

    def _find(self, state: object) -> int | None:
        position = self._whole._find(state)
        return None if position is None else super()._find(self._whole.labels[position])


def lists_numbers(given: object, states: Container[State]) -> bool:
    """Where several states may be given, `(1, 2)` is two numbers, even if it is also a state's values."""
    if not isinstance(states, NumberedStates) or not isinstance(given, tuple):
        return False
    return all(not isinstance(part, bool | tuple) and part in states for part in given)


class Naturals:
    """The states 0, 1, 2, ... of an unbounded process."""

    def __iter__(self) -> Iterator[int]:
        return itertools.count()

    def __contains__(self, state: object) -> bool:
        number = _whole_number(state)
        return number is not None and number >= 0

    def __repr__(self) -> str:
        return "[0, 1, 2, ...]"

    def index(self, state: State) -> InputNumber:
        """A symbol stands for any state."""
        if has_symbols([state]):
            return read_number(state, "the state")
        if (number := _whole_number(state)) is None or number < 0:
            raise InvalidModelError(f"There is no state {state!s:.80}. The states are 0, 1, 2 and so on.")
        return number


@dataclass(frozen=True)
class Interval:
    """The numbers between two ends, with those that are finite. None stands for an infinite end."""

    lower: InputNumber | None
    upper: InputNumber | None

    @property
    def ends(self) -> tuple[InputNumber, InputNumber]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def __contains__(self, state: object) -> bool:
        try:
            x = read_number(state, "the state")
        except InvalidModelError:
            return False
        return order(self.lower, x) != -1 and order(x, self.upper) != -1

    def __repr__(self) -> str:
        opening, closing = "(" if self.lower is None else "[", ")" if self.upper is None else "]"
        return f"{opening}{self.ends[0]}, {self.ends[1]}{closing}"


def order(first: InputNumber | None, second: InputNumber | None) -> int | None:
    """The sign of `second - first`. None among them is an infinite end, on its own side."""
    return 1 if first is None or second is None else sign(exactly(second) - exactly(first))


def _whole_number(state: State) -> int | None:
    state = plain_label(state)
    if isinstance(state, numbers.Real) and state % 1 == 0:
        return int(state)
    return None


def plain_label(label: State) -> State:
    """NumPy's integers would wrap around inside a rule or a reward. Its dates would turn into integers."""
    if isinstance(label, np.generic):
        return label if label.dtype.kind in "mM" else label.item()
    return tuple(map(plain_label, label)) if type(label) is tuple and _holds_numpy(label) else label


def plain_labels(labels: list[Any]) -> list[State]:
    """`plain_label` of each, which seldom changes any."""
    kinds = set(map(type, labels))
    if kinds <= {int, str} or (kinds == {tuple} and not _holds_numpy(itertools.chain.from_iterable(labels))):
        return labels
    return list(map(plain_label, labels))


def _holds_numpy(label: Iterable[State]) -> bool:
    return not _NUMPY_SCALARS.isdisjoint(map(type, label))


def _plain(labels: Iterable[State]) -> tuple[State, ...]:
    if not isinstance(labels, Iterable) or isinstance(labels, set | frozenset):
        raise InvalidModelError(f"states must list the labels in the order of the rows, not {labels!r:.80}.")
    if isinstance(labels, np.ndarray) and labels.ndim == 2:
        return tuple(map(tuple, labels.tolist()))
    return tuple(plain_labels(list(labels)))


def _positions(labels: Sequence[State]) -> dict[State, int]:
    positions: dict[State, int] = {}
    for position, label in enumerate(labels):
        try:
            repeated = positions.setdefault(label, position) != position
        except TypeError:
            raise unhashable_state(label) from None
        if repeated:
            raise InvalidModelError(f"The state label {label!r} is repeated. Give each state its own label.")
    return positions


def unhashable_state(label: State) -> InvalidModelError:
    return InvalidModelError(f"The state {label!r:.80} is not hashable. Use a number, a string or a tuple.")


def count_of_states(size: int) -> str:
    return "1 state" if size == 1 else f"{size:,} states"


def read_by_state(values: Any, labels: Sequence[State], what: str) -> np.ndarray:
    """A sequence, or a column or row, with one given number for each state."""
    if is_mapping(values):
        missing = next((label for label in labels if label not in values), None)
        if missing is not None or len(values) != len(labels):
            raise InvalidModelError(
                f"{what.capitalize()} must have the {len(labels)} states as its labels, each once. "
                "To go by position, pass a list."
            )
        values = [values[label] for label in labels]
    elif hasattr(values, "toarray") and math.prod(values.shape) == len(labels):
        values = values.toarray()
    elif hasattr(values, "tolist") and not isinstance(values, np.ndarray):
        values = values.tolist()
    if (
        not isinstance(values, Iterable)
        or isinstance(values, str | bytes | Set)
        or hasattr(values, "columns")
    ):
        raise InvalidModelError(
            f"Give {what} as a number, a function of the state or a sequence, not {values!r:.80}."
        )
    values = (
        values
        if isinstance(values, np.ndarray | Sequence)
        else list(itertools.islice(values, 2 * len(labels) + 1))
    )

    def describe(*index: int) -> str:
        position = max(index, default=0)
        return f"{what} in state {labels[position]!r}" if position < len(labels) else what

    if isinstance(values, list) and any(isinstance(v, str) and v in labels for v in values[:1]):
        raise InvalidModelError(
            f"{what.capitalize()} lists states, not numbers. For the share of time in them, pass a set."
        )
    table = read_numbers(values, describe)
    if table.shape not in ((len(labels),), (len(labels), 1), (1, len(labels))):
        length = len(table) if len(table) <= 2 * len(labels) else f"over {2 * len(labels)}"
        found = f"length {length}" if table.ndim == 1 else f"shape {table.shape}"
        raise InvalidModelError(
            f"{what.capitalize()} has {found}, but the process has {count_of_states(len(labels))}. "
            "Give one value for each state."
        )
    return table.ravel()
