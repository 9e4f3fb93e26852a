"""States of a lattice: named tuples, made from the rows of an array only when they are looked at."""

from __future__ import annotations

import functools
from collections import namedtuple
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

# A named tuple with a whole number, or a stand-in for one, for each variable.
LatticeState = tuple[Any, ...]


@functools.cache
def _state_type(variables: tuple[str, ...]) -> type[LatticeState]:
    kind = namedtuple("State", variables)  # type: ignore[misc]
    kind.__reduce__ = _reduced  # type: ignore[assignment]
    return kind


def _reduced(state: Any) -> tuple[object, ...]:
    """The class has no name that pickle could look up."""
    return named_state, (state._fields, tuple(state))


def named_state(variables: tuple[str, ...], values: Iterable[object]) -> LatticeState:
    return tuple.__new__(_state_type(variables), values)


class Rows(Sequence[LatticeState]):
    """`points` has a row for each state, and a column for each variable."""

    def __init__(self, variables: tuple[str, ...], points: np.ndarray) -> None:
        self.variables, self.points = variables, points

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return list(Rows(self.variables, self.points[position]))
        return named_state(self.variables, self.points[position].tolist())

    def __iter__(self) -> Iterator[LatticeState]:
        make = functools.partial(tuple.__new__, _state_type(self.variables))
        return map(make, zip(*self.points.T.tolist(), strict=True))

    @property
    def columns(self) -> LatticeState:
        return named_state(self.variables, self.points.T)
