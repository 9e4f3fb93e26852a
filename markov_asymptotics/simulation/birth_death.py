"""The simulator of birth-death processes, which reads the rates as the path comes near them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import MarkovError
from .chain import ContinuousChain, Naming
from .jump_table import JumpTable, Moves, jump_table

_FIRST_REACH = 32
_MOST_STATES_AT_ONCE = 2**21


class BirthDeathChain(ContinuousChain):
    """Transitions of kind `k` change the state by `steps[k]`, at the rates `rates(states)[k]`.

    `size` is the number of states, or None if there is no end to them.
    """

    _knows_all_rates = False

    def __init__(
        self,
        steps: Sequence[int],
        rates: Callable[[range], np.ndarray],
        size: int | None,
        naming: Naming,
        event_rate: Callable[[], float],
    ) -> None:
        self._steps, self._rates, self._size = np.array(steps), rates, size
        super().__init__(self._widened(range(1), _FIRST_REACH), naming, event_rate)

    def _table_with(self, state: int, table: JumpTable) -> JumpTable:
        known, alone = table.states, range(state, state + 1)
        joined = range(min(known.start, state), max(known.stop, state + 1))
        if len(joined) <= _MOST_STATES_AT_ONCE:
            with contextlib.suppress(MarkovError):
                self._table = table = self._widened(joined, max(len(known), _FIRST_REACH))
                return table
        self._table = table = self._widened(alone, _FIRST_REACH)
        return table

    def _widened(self, states: range, reach: int) -> JumpTable:
        """Rates may fail where the path cannot go, such as beyond a birth rate of 0. Then take fewer."""
        while reach:
            stop = states.stop + reach
            with contextlib.suppress(MarkovError):
                return self._tabulated(range(max(states.start - reach, 0), min(stop, self._size or stop)))
            reach //= 2
        return self._tabulated(states)

    def _tabulated(self, states: range) -> JumpTable:
        rates = self._rates(states).T
        rows, kinds = np.nonzero(rates)
        sources = rows + states.start
        return jump_table(states, Moves(sources, sources + self._steps[kinds], rates[rows, kinds], kinds))
