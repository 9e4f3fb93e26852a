"""Markovian arrival processes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arithmetic.inputs import as_sympy, map_entries
from ..arithmetic.outputs import Scalar
from ..display.text import format_count
from ..errors import InvalidModelError, ReducibleChainError
from .phases import (
    Phases,
    check_not_negative,
    exact_entries,
    reachable,
    read_matrix,
    read_moves,
    row_sum,
    shown,
    simplified,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class MAP:
    """A Markovian arrival process: a finite chain of phases, some of whose transitions bring an arrival.

    Entries may be floats, Fractions or SymPy expressions, and exact ones stay exact. Phases count from 0.

    Parameters:
        d0: The rates of the transitions without an arrival. Its diagonal makes each row of `d0 + d1` add
            up to 0.
        d1: The rates of those with an arrival. On its diagonal are the ones that keep the phase.

    References:
        Lucantoni (1991), New results on the single server queue with a batch Markovian arrival process.

    >>> MAP([[-3, 1], [1, -1]], [[2, 0], [0, 0]]).rate
    1.0
    """

    def __init__(self, d0: ArrayLike, d1: ArrayLike) -> None:
        silent, arriving = read_matrix(d0, "d0"), read_matrix(d1, "d1")
        if len(silent) != len(arriving):
            raise InvalidModelError(
                f"d0 has {len(silent)} rows, but d1 has {len(arriving)}. Give each a row for every phase."
            )
        moves, self._arrivals = read_moves(silent, "d0"), exact_entries(arriving)
        check_not_negative(arriving, "d1", "A rate of arrival must be zero or more.")
        given = np.hstack([silent, arriving])
        for phase, row in enumerate(given):
            if (total := row_sum(row, may_be_negative=False)) != 0:
                raise InvalidModelError(
                    f"Row {phase} of d0 + d1 sums to {shown(total)}, not 0. The diagonal of d0 must hold "
                    "minus the sum of the other entries in that row of both."
                )
        between = Phases(np.empty(0), moves, self._arrivals.sum(axis=1), given[given != 0])
        self._phases = replace(between, initial=_stationary_law(between, self._arrivals))

    @property
    def d0(self) -> np.ndarray:
        """The rates of the transitions without an arrival."""
        return self._phases.public(self._phases.generator)

    @property
    def d1(self) -> np.ndarray:
        """The rates of the transitions with an arrival."""
        return self._phases.public(self._arrivals)

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self._arrivals)

    @property
    def rate(self) -> Scalar:
        """The long-run number of arrivals per unit of time."""
        rate = simplified(self._phases.initial @ self._phases.exits)
        return float(rate) if self._phases.in_floats else as_sympy(rate)

    def __repr__(self) -> str:
        count = format_count(self.phases, "phase")
        return f"<Markovian arrival process with {count} and rate {shown(self.rate)}>"


def first_arrival(process: MAP) -> Phases:
    """The time to the next arrival, from the stationary law of the phase."""
    return process._phases


def arrival_rates(process: MAP) -> np.ndarray:
    """`d1`, exactly."""
    return process._arrivals


def _stationary_law(between: Phases, arrivals: np.ndarray) -> np.ndarray:
    """The share of each phase in the time between two entries to a recurrent one."""
    moves = between.moves + arrivals
    np.fill_diagonal(moves, 0)
    leads = reachable(moves)
    recurrent = np.flatnonzero((leads <= leads.T).all(axis=1))
    first = recurrent[0]
    if (apart := recurrent[~leads[first, recurrent]]).size:
        raise ReducibleChainError(
            f"The phases have several closed classes: neither of {first} and {apart[0]} leads to the other, "
            "so the rate of arrival depends on the start. Join them by a rate, or keep one class."
        )
    if not (between.exits[recurrent] != 0).any():
        raise InvalidModelError(
            f"There are no arrivals in the long run: d1 is zero in phase {first} and in all that it leads "
            "to. Give it a positive rate there."
        )
    entries = moves[:, first].copy()
    moves[:, first] = 0
    # A phase that is never left is its own cycle.
    entries[first] = int(len(recurrent) == 1)
    cycle = replace(between, moves=moves, exits=entries)
    times = (cycle.rounded() if cycle.in_floats else cycle).totals(np.eye(len(moves), dtype=int))[first]
    return map_entries(simplified, times / times.sum())
