"""The states of a lattice chain, listed or not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arguments import Reward, State
from ...arithmetic.inputs import InputNumber, has_symbols
from ...arithmetic.settings import Settings
from ...errors import InvalidModelError
from ...functions.frozen import COUNTS
from ...functions.moves import LatticeMoves
from ...functions.rows import Rows
from ...functions.state_function import FinitelySupported, StateFunction
from ...solvers.lattice.listing import PointList, unreachable
from ...solvers.protocol import Point
from ..spaces import CountableSpace
from ..states import Naturals, States

_WATCHED_NEAR = 24


def _coordinates(state: object, moves: LatticeMoves) -> tuple[InputNumber, ...] | None:
    """None unless each is in its variable's range, or is a symbol. One variable needs no tuple."""
    values = state if isinstance(state, tuple) else (state,)
    if len(values) != len(moves.variables):
        return None
    pairs = zip(values, moves.tops.tolist(), strict=True)
    if not all(has_symbols([x]) or (x in Naturals() and x <= top) for x, top in pairs):
        return None
    return tuple(x if has_symbols([x]) else int(x) for x in values)


def _no_such_state(state: object, moves: LatticeMoves) -> InvalidModelError:
    if _coordinates(state, moves) is not None:
        return unreachable(state, moves)
    return InvalidModelError(f"There is no state {state!r:.80}. A state is a tuple {_ranges(moves)}.")


def _ranges(moves: LatticeMoves) -> str:
    pairs = zip(moves.variables, moves.capacities, strict=True)
    return f"({', '.join(f'{name} >= 0' if top is None else f'0 <= {name} <= {top}' for name, top in pairs)})"


class ListedStates(States):
    """All that can be reached, in the order of the tuples."""

    def __init__(self, moves: LatticeMoves, points: np.ndarray) -> None:
        self._moves = moves.frame
        self._labels, self._listing = moves.states(points), PointList(points)

    def index(self, state: State, start: int = 0, stop: int | None = None) -> int:
        if self._find(state) is None:
            raise _no_such_state(state, self._moves)
        return super().index(state, start, stop)

    def _find(self, state: object) -> int | None:
        point = _coordinates(state, self._moves)
        if point is None or has_symbols(point):
            return None
        position = int(self._listing.find(np.array([point]))[0])
        return None if position < 0 else position


class Lattice(CountableSpace):
    """A point is the plain tuple, in which a symbol stands for any value. `near` can be reached."""

    def __init__(self, moves: LatticeMoves, near: np.ndarray) -> None:
        self.variables, self.states, self._moves, self._near = moves.variables, self, moves, near

    def __contains__(self, state: object) -> bool:
        return _coordinates(state, self._moves) is not None

    def __repr__(self) -> str:
        return f"[{_ranges(self._moves)}]"

    @property
    def description(self) -> str:
        return f"the states {_ranges(self._moves)}"

    def locate(self, state: State) -> Point:
        if (point := _coordinates(state, self._moves)) is None:
            raise _no_such_state(state, self._moves)
        return point

    def read_function(self, f: Reward, what: str, settings: Settings) -> StateFunction:
        function = super().read_function(f, what, settings)
        if isinstance(function, FinitelySupported) and any(map(has_symbols, function.values)):
            raise InvalidModelError(f"{what.capitalize()} names a state with a symbol. Give whole numbers.")
        return function

    def labels(self, points: np.ndarray) -> Rows:
        return self._moves.states(points)

    def points(self) -> np.ndarray:
        return self._near

    def _watched(self) -> Sequence[State]:
        near = self._near[:: -(-len(self._near) // _WATCHED_NEAR)]
        far = np.minimum(np.array(COUNTS[::4])[:, None] + self._near[0], self._moves.tops)
        return self.labels(np.concatenate([near, far]))
