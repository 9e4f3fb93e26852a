"""The events of a lattice chain whose states are not listed. Each move is a channel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arguments import FunctionOfJump, FunctionOfState
from ...arithmetic.inputs import InputNumber, is_function
from ...arithmetic.settings import Settings
from ...functions.frozen import freeze
from ...functions.moves import LatticeMove, LatticeMoves
from ...functions.rows import LatticeState
from ...functions.state_function import Constant, StateFunction
from ...solvers.events import Channel, ChannelMarks, Marks
from ...solvers.lattice.listing import PointList
from ..events import Amount, EventReader, Pair, Selected, Selection, Truth
from .spaces import Lattice

_WATCHED = 32


class LatticeEvents(EventReader):
    """The channel of move `k` has the step `k + 1`. That of a stay in discrete time has the step 0."""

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

    def marks(self, selection: Selection, amount: Amount) -> Marks:
        names, pairs, test = selection
        weights: dict[Channel, tuple[StateFunction, ...]] = {}
        for channel in self._channels:
            if names and names.isdisjoint(channel.event_names):
                continue
            factors: list[StateFunction] = []
            if pairs:
                among = partial(_is_among, tuple(pairs))
                factors.append(self._along(channel, among, "the events", []))
                factors[0].notable = tuple(source for source, _ in pairs)
            elif test:
                factors.append(self._along(channel, Truth(test), "the test for events", []))
            if is_function(amount):
                factors.append(self._along(channel, amount, "the lump sum", factors[:]))
            elif amount is not None:
                factors.append(Constant(amount, "the lump sum"))
            weights[channel] = tuple(factors)
        return ChannelMarks(weights)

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

    def _kept(self, selected: Selected) -> Selected:
        (marks, events, amount), points = selected, self.space.points()[:_WATCHED]
        jumps = self._moves.jumps(points)
        pairs = list(
            zip(self.space.labels(points[jumps.rows]), self.space.labels(jumps.targets), strict=True)
        )
        return Selected(
            marks,
            freeze(events, "the test for events", pairs) if callable(events) else events,
            freeze(amount, "the lump sum", pairs) if is_function(amount) else amount,
        )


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
