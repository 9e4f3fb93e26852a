"""State spaces: from the user's labels to positions."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..arithmetic.inputs import has_symbols, read_number
from ..errors import InvalidModelError, listing, nearest_hint

_NUMPY_SCALARS = frozenset(np.sctypeDict.values())


class States(Sequence[Any]):
    """The labels of a finite chain, in the user's order. Equal to any sequence of the same labels."""

    def __init__(self, labels: Iterable[Any], positions: dict[Any, int] | None = None) -> None:
        """Labels that come with their `positions` must be plain already."""
        read = _plain if positions is None else tuple
        self._labels: Sequence[Any] = labels if isinstance(labels, range) else read(labels)
        self._positions = positions
        if positions is None and not isinstance(labels, range):
            self._positions = _positions(self.labels)

    @property
    def labels(self) -> Sequence[Any]:
        return self._labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, position: Any) -> Any:
        return self.labels[position]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.labels)

    def __contains__(self, state: object) -> bool:
        return self._find(state) is not None

    def __eq__(self, other: object) -> bool:
        other = other.tolist() if isinstance(other, np.ndarray) else other
        return isinstance(other, Sequence) and len(self) == len(other) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self.labels) if isinstance(self.labels, range) else f"[{listing(self.labels, 20)}]"

    def index(self, state: Any, start: int = 0, stop: int | None = None) -> int:
        """The position of a label."""
        position = self._find(state)
        if position is None or position not in range(len(self))[start:stop]:
            if isinstance(self.labels, range):
                steps = f" in steps of {self.labels.step}" * (self.labels.step != 1)
                hint = f"The states are {self[0]} to {self[-1]}{steps}."
            else:
                hint = nearest_hint(state, self.labels)
            raise InvalidModelError(f"There is no state {state!r:.80}. {hint}")
        return position

    def _find(self, state: Any) -> int | None:
        if self._positions is None:
            number = _whole_number(state)
            return self.labels.index(number) if number is not None and number in self.labels else None
        try:
            return self._positions.get(state)
        except TypeError:
            return None


class Naturals:
    """The states 0, 1, 2, ... of an unbounded process."""

    def __iter__(self) -> Iterator[int]:
        return itertools.count()

    def __contains__(self, state: object) -> bool:
        number = _whole_number(state)
        return number is not None and number >= 0

    def __repr__(self) -> str:
        return "[0, 1, 2, ...]"

    def index(self, state: Any) -> Any:
        """A symbol stands for any state."""
        if has_symbols([state]):
            return read_number(state, "the state")
        if state not in self:
            raise InvalidModelError(f"There is no state {state!s:.80}. The states are 0, 1, 2 and so on.")
        return int(state)


def _whole_number(state: Any) -> int | None:
    state = plain_label(state)
    if isinstance(state, numbers.Real) and state % 1 == 0:
        return int(state)  # type: ignore[call-overload]
    return None


def plain_label(label: Any) -> Any:
    """NumPy's integers would wrap around inside a rule or a reward. Its dates would turn into integers."""
    if isinstance(label, np.generic):
        return label if label.dtype.kind in "mM" else label.item()
    return tuple(map(plain_label, label)) if type(label) is tuple and _holds_numpy(label) else label


def plain_labels(labels: list[Any]) -> list[Any]:
    """`plain_label` of each, which seldom changes any."""
    kinds = set(map(type, labels))
    if kinds <= {int, str} or (kinds == {tuple} and not _holds_numpy(itertools.chain.from_iterable(labels))):
        return labels
    return list(map(plain_label, labels))


def _holds_numpy(label: Iterable[Any]) -> bool:
    return not _NUMPY_SCALARS.isdisjoint(map(type, label))


def _plain(labels: Iterable[Any]) -> tuple[Any, ...]:
    if not isinstance(labels, Iterable) or isinstance(labels, set | frozenset):
        raise InvalidModelError(f"states must list the labels in the order of the rows, not {labels!r:.80}.")
    if isinstance(labels, np.ndarray) and labels.ndim == 2:
        return tuple(map(tuple, labels.tolist()))
    return tuple(plain_labels(list(labels)))


def _positions(labels: Sequence[Any]) -> dict[Any, int]:
    positions: dict[Any, int] = {}
    for position, label in enumerate(labels):
        try:
            repeated = positions.setdefault(label, position) != position
        except TypeError:
            raise unhashable_state(label) from None
        if repeated:
            raise InvalidModelError(f"The state label {label!r} is repeated. Give each state its own label.")
    return positions


def unhashable_state(label: Any) -> InvalidModelError:
    return InvalidModelError(f"The state {label!r:.80} is not hashable. Use a number, a string or a tuple.")
