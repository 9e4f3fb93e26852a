"""The events of a lattice chain whose states are not listed. Each move is a channel."""

from __future__ import annotations

from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arguments import FunctionOfJump, FunctionOfState, State
from ...arithmetic.inputs import InputNumber
from ...arithmetic.settings import Settings
from ...functions.moves import LatticeMove, LatticeMoves
from ...functions.rows import LatticeState
from ...functions.state_function import StateFunction
from ...solvers.events import Channel, ChannelMarks, Marks
from ...solvers.lattice.listing import PointList
from ..events import ChannelReader, Pair
from .spaces import Lattice

_WATCHED = 32


class LatticeEvents(ChannelReader):
    """The channel of move `k` has the step `k + 1`. That of a stay in discrete time has the step 0."""

    _channels: dict[Channel, LatticeMove]

    def __init__(self, space: Lattice, moves: LatticeMoves, settings: Settings) -> None:
        self.space, self._moves, self._settings = space, moves, settings
        self.names = tuple(dict.fromkeys(name for move in moves.moves for name in move.names))
        self._channels = {
            self._channel(k + 1, partial(moves.frame.rate, move), move): move
            for k, move in enumerate(moves.moves)
        }
        if moves.discrete:
            stay = LatticeMove((0,) * len(moves.variables), 1, (), "a stay")
            self._channels[self._channel(0, partial(_staying, moves), stay)] = stay

    def _channel(self, step: int, rate: FunctionOfState, move: LatticeMove) -> Channel:
        function = StateFunction(rate, f"the rate of {move.what}", settings=self._settings)
        return Channel(step, (function,), move.names)

    def _among(self, channel: Channel, pairs: Set[Pair]) -> StateFunction:
        among = self._along(channel, partial(_is_among, tuple(pairs)), "the events", [])
        among.notable = tuple(source for source, _ in pairs)
        return among

    def moves(self, marks: Marks, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert isinstance(marks, ChannelMarks)
        jumps = self._moves.jumps(points)
        marked = np.zeros(len(jumps.rows), dtype=bool)
        for channel, weights in marks.weights.items():
            chosen = np.flatnonzero(jumps.kinds == channel.step - 1)
            sources = points[jumps.rows[chosen]]
            marked[chosen] = np.all([self.space.values(weight, sources) != 0 for weight in weights], axis=0)
        targets = PointList(points).find(jumps.targets)
        return jumps.rows[targets >= 0], targets[targets >= 0], marked[targets >= 0]

    def _along(
        self, channel: Channel, function: FunctionOfJump, what: str, only_where: list[StateFunction]
    ) -> StateFunction:
        tests = tuple(f.function for f in (*channel.rates, *only_where))
        along = _AlongMove(function, partial(self._moves.frame.target, self._channels[channel]), tests)
        return StateFunction(self.space.freeze(along, what), what, settings=self._settings)

    def _watched(self) -> list[tuple[State, State]]:
        points = self.space.points()[:_WATCHED]
        jumps = self._moves.jumps(points)
        return list(zip(self.space.labels(points[jumps.rows]), self.space.labels(jumps.targets), strict=True))


@dataclass(frozen=True)
class _AlongMove:
    """A function of a transition as one of its source. It is 0 where any of `only_where` is."""

    function: FunctionOfJump
    target: Callable[[LatticeState], LatticeState]
    only_where: tuple[FunctionOfState, ...]

    def __call__(self, source: LatticeState) -> object:
        happens = all(test(source) != 0 for test in self.only_where)
        return self.function(source, self.target(source)) if happens else 0


def _is_among(pairs: tuple[Pair, ...], source: LatticeState, target: LatticeState) -> int:
    """A tuple compares with each pair in turn, as a closed form must see."""
    return int((source, target) in pairs)


def _staying(moves: LatticeMoves, state: LatticeState) -> InputNumber:
    return 1 - sum(moves.rate(move, state) for move in moves.moves)
