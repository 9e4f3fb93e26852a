"""The Green operator of a large chain, from its excursions out of one likely state, its *home*.

A rare target leaves the killed generator nearly singular, which stalls an iteration. Stopped at home as
well, the chain is as easy to solve as for its stationary law, and only positive terms join the excursions.
"""

from __future__ import annotations

from collections.abc import Callable

from ...arithmetic.system import Arithmetic, Number, Vector
from ...runtime.global_state import cached_property
from ..meter import dot


class Excursions:
    """`solve` stops at home too. `leaving` has the rates from home, and `stopped` is 1 on the true stops."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        solve: Callable[[Vector, bool], Vector],
        home: int,
        leaving: Vector,
        stopped: Vector,
    ) -> None:
        self._arithmetic, self._solve, self._home = arithmetic, solve, home
        self._leaving, self._stopped = leaving, stopped

    def solve(self, rhs: Vector, left: bool) -> Vector:
        home, by_column = self._home, (slice(None), None)[: rhs.ndim]
        if left:
            first = self._solve(rhs, True)
            x = first + self._visits * (stay := first[home] / self._escape)
        else:
            away = rhs.copy()
            away[home] = self._arithmetic.scalar(0)
            first = self._solve(away, False)
            stay = (rhs[home] + dot(self._arithmetic, self._leaving[by_column], first)) / self._escape
            x = first + self._returns[by_column] * stay
        x[home] = stay
        return x

    @cached_property
    def _visits(self) -> Vector:
        """The time in each state, for a unit of time at home."""
        return self._solve(self._leaving, True)

    @cached_property
    def _escape(self) -> Number:
        """The rate of the excursions that do not return."""
        return dot(self._arithmetic, self._visits, self._stopped)

    @cached_property
    def _returns(self) -> Vector:
        """From each state, the chance of coming home before stopping."""
        at_home = self._stopped * 0
        at_home[self._home] = self._arithmetic.scalar(1)
        return self._solve(at_home, False)
