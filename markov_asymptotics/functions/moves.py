"""How a chain moves on a lattice: the one description that solvers and simulators share."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arithmetic.inputs import (
    InputNumber,
    has_symbols,
    is_function,
    nearest_float,
    object_array,
    read_numbers,
    sign,
    signs,
)
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, MarkovError
from .rows import LatticeState, Rows, named_state
from .tabulate import USER_ERRORS, failure, tabulate
from .tracer import Operation
from .whole_arrays import FEW_ROWS, on_arrays

# Probabilities that were meant to add up to 1 may do so only to rounding.
SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class LatticeMove:
    """`change` has a step for each variable, or is a function from the state to its target."""

    change: tuple[int, ...] | Operation
    rate: InputNumber | Operation
    names: tuple[str, ...]
    what: str  # For errors, as in "the move 'arrival'".


class Jumps(NamedTuple):
    """The move `kinds[k]` leads from the point in row `rows[k]` to the point `targets[k]`, at `rates[k]`."""

    rows: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    kinds: np.ndarray


@dataclass(frozen=True, eq=False)
class LatticeMoves:
    """Each variable runs from 0 to its capacity, if it has one. A move beyond that does not happen.

    The rate of a step is asked for only where the step can be made, and the target of any other move only
    where its rate is not zero. In discrete time the rates are probabilities, and the rest is a stay.
    """

    variables: tuple[str, ...]
    capacities: tuple[int | None, ...]
    moves: tuple[LatticeMove, ...]
    start: tuple[int, ...]
    discrete: bool
    settings: Settings | None = None

    def state(self, values: Sequence[object]) -> LatticeState:
        return named_state(self.variables, values)

    def states(self, points: np.ndarray) -> Rows:
        return Rows(self.variables, points)

    @property
    def tops(self) -> np.ndarray:
        """The capacities, with a number that no variable reaches in place of None."""
        return np.array([2**62 if capacity is None else capacity for capacity in self.capacities])

    @property
    def are_constant(self) -> bool:
        return not any(is_function(move.rate) or is_function(move.change) for move in self.moves)

    @property
    def frame(self) -> LatticeMoves:
        """Without the moves. Its `rate` and `target` are quick to copy, and it always pickles."""
        return replace(self, moves=())

    def target(self, move: LatticeMove, state: LatticeState) -> LatticeState:
        """Whether or not it is in range. This and `rate` take tracers too."""
        if isinstance(move.change, tuple):
            return self.state([x + step if step else x for x, step in zip(state, move.change, strict=True)])
        target = move.change(state)
        if type(target) is not type(state) and not isinstance(target, tuple | list | np.ndarray | Mapping):
            target = (target,)
        if isinstance(target, Mapping) or len(target) != len(state):
            raise InvalidModelError(
                f"The change of {move.what} gives {target!r:.80} in state {state!r}. It must give the new "
                f"state, with a value for each variable, as state._replace({self.variables[0]}=0) does."
            )
        return self.state(target)

    def rate(self, move: LatticeMove, state: LatticeState) -> InputNumber:
        """0 where the move does not happen."""
        if isinstance(move.change, tuple):
            for x, step, capacity in zip(state, move.change, self.capacities, strict=True):
                if (step < 0 and x < -step) or (step > 0 and capacity is not None and x > capacity - step):
                    return 0
        rate = move.rate(state) if is_function(move.rate) else move.rate
        if isinstance(move.change, tuple) or rate == 0:
            return rate
        ends = zip(self.target(move, state), self.capacities, strict=True)
        return 0 if any(x < 0 or (capacity is not None and x > capacity) for x, capacity in ends) else rate

    def jumps(self, points: np.ndarray) -> Jumps:
        """Every move that happens from these points, checked. The rates are input numbers."""
        parts = [self._jumps(kind, points) for kind in range(len(self.moves))]
        jumps = Jumps(*map(np.concatenate, zip(*parts, strict=True)))
        if self.discrete:
            self._check_sums(points, jumps)
        return jumps

    def _jumps(self, kind: int, points: np.ndarray) -> Jumps:
        move, tops = self.moves[kind], self.tops
        possible = np.ones(len(points), dtype=bool)
        for k, step in enumerate(move.change if isinstance(move.change, tuple) else ()):
            if step < 0 or (step and self.capacities[k] is not None):
                possible &= points[:, k] >= -step if step < 0 else points[:, k] <= tops[k] - step
        rows = np.flatnonzero(possible)
        sources = points if len(rows) == len(points) else points.take(rows, axis=0)
        what = f"the {'probability' if self.discrete else 'rate'} of {move.what}"
        if is_function(move.rate) and len(rows):
            rates = tabulate(move.rate, self.states(sources), what, self.settings)
            directions = signs(rates)
        else:
            one = read_numbers(object_array([0 if is_function(move.rate) else move.rate]), str)
            rates, directions = np.repeat(one, len(rows)), np.repeat(signs(one), len(rows))
        if directions.min(initial=1) < 0:
            k = int(directions.argmin())
            raise InvalidModelError(
                f"{what[0].upper()}{what[1:]} is negative in state {self.states(sources)[k]!r}: {rates[k]}. "
                "It must be zero or more."
            )
        if not directions.all():
            rows, sources, rates = (x[directions > 0] for x in (rows, sources, rates))
        if isinstance(move.change, tuple):
            targets = sources + np.array(move.change)
        else:
            targets = self._targets(move, self.states(sources))
            inside = np.all((targets >= 0) & (targets <= tops), axis=1)
            rows, targets, rates = rows[inside], targets[inside], rates[inside]
        return Jumps(rows, targets, rates, np.full(len(rows), kind, dtype=np.int32))

    def _targets(self, move: LatticeMove, states: Rows) -> np.ndarray:
        def part(k: int) -> np.ndarray | None:
            return on_arrays(lambda s: self.target(move, s)[k], states.columns, exact=True, fewest=FEW_ROWS)

        columns: list[np.ndarray] = []
        while len(columns) < len(self.variables) and (column := part(len(columns))) is not None:
            columns.append(column)
        if len(columns) == len(self.variables) and not any((column % 1).any() for column in columns):
            return np.column_stack(columns).astype(np.int64)
        targets = [self._whole_target(move, state) for state in states]
        return np.array(targets, dtype=np.int64).reshape(-1, len(self.variables))

    def _whole_target(self, move: LatticeMove, state: LatticeState) -> list[int]:
        try:
            target = self.target(move, state)
        except MarkovError:
            raise
        except USER_ERRORS as error:
            raise InvalidModelError(
                f"The change of {move.what} fails in state {state!r} with {failure(error)}. "
                "It must give the new state wherever the move can happen."
            ) from error
        if not all(type(x) is int or (isinstance(x, numbers.Real | np.bool_) and x % 1 == 0) for x in target):
            raise InvalidModelError(
                f"The change of {move.what} leads from {state!r} to {target!r:.80}. "
                "Each variable must be a whole number."
            )
        return [max(-1, min(int(x), 2**62)) for x in target]

    def _check_sums(self, points: np.ndarray, jumps: Jumps) -> None:
        if jumps.rates.dtype == object:
            np.add.at(sums := np.zeros(len(points), dtype=object), jumps.rows, jumps.rates)
            too_much = np.array(list(map(functools.cache(_exceeds_one), sums)), dtype=bool)
        else:
            sums = np.bincount(jumps.rows, jumps.rates, len(points))
            too_much = sums > 1 + SLACK
        if too_much.any():
            k = int(too_much.argmax())
            total = sums[k] if has_symbols([sums[k]]) else f"{nearest_float(sums[k]):.10g}"
            raise InvalidModelError(
                f"The probabilities of the moves from {self.states(points)[k]!r} add up to {total}. "
                "They must add up to 1 at most, unless they are rates in continuous time."
            )


def _exceeds_one(total: InputNumber) -> bool:
    """Whatever the values of its symbols."""
    return sign(total - 1) == 1 if has_symbols([total]) else nearest_float(total) > 1 + SLACK
