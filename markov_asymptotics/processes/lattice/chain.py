"""Chains whose states are tuples of whole numbers."""

from __future__ import annotations

from collections.abc import Iterable

from ...arguments import State
from ...arithmetic.settings import ArithmeticName, Options
from ..process import Process
from .description import GivenMove, Variables, read_moves


class LatticeChain(Process):
    """A chain on tuples of whole numbers, described by its moves.

    A state is a named tuple, and each variable's name is also a reward. If every variable has a capacity,
    the states are listed, and the methods return arrays. Otherwise they return functions of the state.

    Parameters:
        variables: A mapping from names to capacities. Each variable runs from 0; None leaves it unbounded.
        moves: Each is `(change, rate)` or `(change, rate, event)`. The change is a mapping from variables to
            steps, or a function from the state to the new state. The rate is a constant or a function of
            the state. A move that would take a variable out of its range does not happen.
        start: A tuple, or a mapping by variable. The states are those that can be reached from it. The
            default is all zeros.
        discrete: Whether the rates are the probabilities of one step. The rest is the chance of staying.
        reducible: As for `CTMC`, if the states are listed. Otherwise `first_passage` needs no such option.
        arithmetic, digits, tolerance: As for `CTMC`.

    >>> line = LatticeChain(
    ...     variables={"first": 2, "second": 2},
    ...     moves=[({"first": 1}, 1), ({"first": -1, "second": 1}, 2), ({"second": -1}, 2, "departure")],
    ... )
    >>> len(line.states)
    9
    """

    def __init__(
        self,
        variables: Variables,
        moves: Iterable[GivenMove],
        start: State | None = None,
        discrete: bool = False,
        *,
        reducible: bool = False,
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        from .dynamics import lattice_dynamics

        options = Options(arithmetic=arithmetic, digits=digits, tolerance=tolerance)
        super().__init__(
            lattice_dynamics(read_moves(variables, moves, start, discrete), options, None, reducible)
        )
