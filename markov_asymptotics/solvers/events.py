"""Marks: numbers on the transitions of a process, such as 1 on each arrival and 0 elsewhere."""

from __future__ import annotations

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arithmetic.inputs import InputNumber
from ..arithmetic.vectors import scatter_add, zeros
from ..functions.state_function import Constant, StateFunction
from .protocol import F, Function, N, Potential, Solver

ZERO, ONE = Constant(0, "nothing"), Constant(1, "one")


def sum_of(solver: Solver[F, N, Any], functions: Iterable[F]) -> F:
    terms = list(functions)
    return functools.reduce(operator.add, terms) if terms else solver.embed(ZERO)


class Marks(ABC):
    """`functions` and `numbers` are what a question that uses the marks must declare."""

    functions: tuple[StateFunction, ...] = ()
    numbers: tuple[InputNumber, ...] = ()

    @abstractmethod
    def __mul__(self, other: Self) -> Self:
        """Transition by transition."""

    def merge(self, solver: Solver, terms: Sequence[tuple[Any, Self]]) -> Marks:
        """A sum of terms `(number, marks)` with marks like these, as one."""
        raise NotImplementedError

    @abstractmethod
    def flow(self, solver: Solver[Any, Any, Any], potential: Potential[Any, Any] | None = None) -> Function:
        """From each state, the sum over its transitions of rate times mark.

        With a potential, each term is also multiplied by the potential's change along the transition.
        """


@dataclass(frozen=True, eq=False)
class Edges:
    """Every transition of a finite chain, parallel ones and self-transitions too."""

    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray


class EdgeMarks(Marks):
    """On the edges at the sorted positions `chosen`, the product of the `weights`."""

    def __init__(self, edges: Edges, chosen: np.ndarray, weights: Sequence[np.ndarray] = ()) -> None:
        self.edges, self.chosen, self.weights = edges, chosen, tuple(weights)
        self._factors = (edges.rates[chosen], *self.weights)
        self.numbers = tuple(x for factor in self._factors if factor.dtype == object for x in set(factor))

    def __mul__(self, other: EdgeMarks) -> EdgeMarks:
        both, mine, theirs = np.intersect1d(
            self.chosen, other.chosen, assume_unique=True, return_indices=True
        )
        return EdgeMarks(
            self.edges, both, [*(w[mine] for w in self.weights), *(w[theirs] for w in other.weights)]
        )

    def merge(self, solver: Any, terms: Sequence[tuple[Any, EdgeMarks]]) -> Marks:
        chosen = np.unique(np.concatenate([marks.chosen for _, marks in terms]))
        amounts = zeros(solver.arithmetic, len(chosen))
        for factor, marks in terms:
            where, weights = chosen.searchsorted(marks.chosen), map(solver.arithmetic.array, marks.weights)
            amounts[where] = amounts[where] + functools.reduce(operator.mul, [*weights, factor])
        return _Merged({EdgeMarks(self.edges, chosen): amounts})

    def flow(self, solver: Any, potential: Potential[Any] | None = None, *amounts: Any) -> Any:
        sources, targets = self.edges.sources[self.chosen], self.edges.targets[self.chosen]
        terms = functools.reduce(operator.mul, [*map(solver.arithmetic.array, self._factors), *amounts])
        if potential is not None:
            moves = sources != targets
            sources, targets = sources[moves], targets[moves]
            terms = terms[moves] * (potential.values[targets] - potential.values[sources])
        return scatter_add(solver.arithmetic, solver.size, sources, terms)


@dataclass(frozen=True, eq=False)
class Channel:
    """Transitions of one kind from every state: a birth (`step` 1), a death (-1) or no move at all (0).

    The product of the `rates` is the rate. A process with other jumps has its own meaning for `step`.
    """

    step: int
    rates: tuple[StateFunction, ...]
    event_names: tuple[str, ...]


class ChannelMarks(Marks):
    """On each chosen channel, the product of its weights, which are functions of the source."""

    def __init__(self, weights: dict[Channel, tuple[StateFunction, ...]]) -> None:
        self.weights = weights
        self.functions = tuple(f for channel in weights for f in (*channel.rates, *weights[channel]))

    def __mul__(self, other: ChannelMarks) -> ChannelMarks:
        shared = (channel for channel in self.weights if channel in other.weights)
        return ChannelMarks({channel: self.weights[channel] + other.weights[channel] for channel in shared})

    def merge(self, solver: Solver, terms: Sequence[tuple[Any, ChannelMarks]]) -> Marks:
        amounts: dict[Channel, list[Function]] = {}
        for factor, marks in terms:
            for channel, weights in marks.weights.items():
                amount = math.prod(map(solver.embed, weights), start=solver.embed(ONE))
                amounts.setdefault(channel, []).append(amount * factor)
        return _Merged({ChannelMarks({channel: ()}): sum_of(solver, f) for channel, f in amounts.items()})

    def flow(self, solver: Solver, potential: Potential | None = None, *amounts: Function) -> Function:
        terms = []
        for channel, weights in self.weights.items():
            if potential is None or channel.step:
                term = functools.reduce(operator.mul, [*map(solver.embed, channel.rates + weights), *amounts])
                terms.append(term if potential is None else term * solver.increments(potential, channel.step))
        return sum_of(solver, terms)


@dataclass
class _Merged(Marks):
    """For each of some disjoint sets of transitions, the mark on each one in a solver's own numbers."""

    amounts: dict[EdgeMarks | ChannelMarks, Any]

    def __mul__(self, other: _Merged) -> _Merged:
        return _Merged({count: amount * other.amounts[count] for count, amount in self.amounts.items()})

    def flow(self, solver: Solver, potential: Potential | None = None) -> Function:
        return sum_of(solver, (count.flow(solver, potential, f) for count, f in self.amounts.items()))
