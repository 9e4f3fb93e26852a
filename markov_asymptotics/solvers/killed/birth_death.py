"""Where to cut an unbounded birth-death process that stops on a boundary."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...arithmetic.inputs import InputNumber, exactly, has_symbols, sign
from ...arithmetic.settings import Settings
from ...errors import LimitError
from ...functions.state_function import FinitelySupported, StateFunction
from ...runtime.global_state import cached_property
from ..chains.adaptive_precision import Cut
from ..protocol import Engine, Point, Question
from ..truncation.birth_death import BirthDeathTruncation, reflected_chain
from ..truncation.probes import first_zero
from ..truncation.tails import check_true_stop, first_change
from .chain import KilledChain, marked
from .protocol import Gates, StateSet, empty, not_a_set, overlap
from .unbounded import KilledTruncation, UnboundedKilled

_NEAR = 2**10  # On so many states, the sets are checked at once.
_MOST_WHOLE = 2**22


class KilledBirthDeath(UnboundedKilled):
    """`capacity` is None or a symbol. `has_thresholds` says that a set depends on a symbol."""

    def __init__(
        self,
        engine: Engine,
        rates: Sequence[StateFunction],
        sets: Sequence[StateSet],
        symbolic: bool,
        capacity: InputNumber | None,
        has_thresholds: bool,
    ) -> None:
        super().__init__(engine, sets, symbolic)
        self._rates, self._capacity, self._has_thresholds = rates, capacity, has_thresholds
        if self.has_symbolic_states:
            return
        if len(sets) > 1:
            for point in {*sets[0].indicator.notable, *sets[1].indicator.notable}:
                if all(states.indicator.function(point) for states in sets):
                    raise overlap(sets[0], sets[1], point)
        for states, inside in zip(sets, marked(sets, _NEAR, int), strict=True):
            if not inside.any() and not first_change(states.indicator, _NEAR):
                raise empty(states)

    @property
    def has_symbolic_states(self) -> bool:
        return self._capacity is not None or self._has_thresholds

    def truncation(self, points: Sequence[Point], settings: Settings) -> KilledTruncation:
        highest = max(int(exactly(point)) for point in points if not isinstance(point, tuple))
        return _Cuts(self._rates, self.sets, settings, highest)

    def killed_cut(self, cut: Cut) -> KilledChain:
        return KilledChain(cut, marked(self.sets, cut.size, int))

    def gates(self) -> Gates:
        """The ends of each stretch of the boundary."""
        import sympy as sp

        from ..closed_forms.sizes.order import Order
        from ..closed_forms.sizes.reading import read_formulas

        stop = None if self._capacity is None else self._capacity + 1
        gates: list[sp.Expr] = []
        order, are_all = Order(self._capacity), True
        for states in self.sets:
            pieces = [*read_formulas(states.indicator, sp.S.Zero, stop, order), (stop, 0)]
            for (start, value), (end, _) in pairwise(pieces):
                if value not in (0, 1):
                    raise not_a_set(states, value, start)
                if value:
                    gates += [start] * (start != 0 or end is None)
                    gates += [] if end is None or (end == stop and start != 0) else [end - 1]
                    are_all &= end is not None and end - start == 1
            if all(value == 0 for _, value in pieces):
                raise empty(states)
        return Gates([gate if has_symbols([gate]) else int(gate) for gate in dict.fromkeys(gates)], are_all)


class _Cuts(KilledTruncation):
    """For runs from `highest` or below. Only what lies above it needs a cut."""

    def __init__(
        self, rates: Sequence[StateFunction], sets: Sequence[StateSet], settings: Settings, highest: int
    ) -> None:
        super().__init__(sets, settings)
        (self._birth, self._death), self._highest = rates, highest
        self._chains: dict[tuple[int, bool], KilledChain] = {}

    @property
    def heavy(self) -> bool:
        return self.escapes or self._above.heavy

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        return self.escapes or self._above.keeps_its_form_beyond(cut)

    def whole(self) -> KilledChain | None:
        return None if self._end is None else self._chain(self._end + 1, is_whole=True)

    @cached_property
    def _end(self) -> int | None:
        """The first state from the start on that the process does not pass."""
        highest, ends = self._highest, []
        if highest >= _MOST_WHOLE:
            raise _too_far()
        for states in self.sets:
            indicator = states.indicator
            if isinstance(indicator, FinitelySupported):
                ends += [n for n, inside in indicator.values.items() if inside and n >= highest]
            elif indicator.function(highest):
                ends.append(highest)
            elif distance := first_change(_shifted(indicator, highest), _NEAR):
                ends.append(highest + distance)
        end = min(ends, default=None)
        searched = _NEAR if end is None else min(end - highest, _MOST_WHOLE)
        stop = first_zero(_shifted(self._birth, highest), searched)
        if stop is not None and (end is None or highest + stop < end):
            if end is not None:
                check_true_stop(self._birth, highest + stop, end)
            return highest + stop
        if end is not None and end >= _MOST_WHOLE:
            if not np.any(marked(self.sets, highest + 1, int)) or len(self.sets) > 1:
                raise _too_far()
            end = None  # The cuts show whether the way down needs so many states.
        return highest if sign(self._birth.table(highest + 1)[-1]) == 0 else end

    @cached_property
    def _above(self) -> BirthDeathTruncation:
        return BirthDeathTruncation(self._birth, self._death, self.settings, lowest=self._highest)

    def _reflected(self, question: Question) -> Iterator[KilledChain]:
        sets = {states.indicator for states in self.sets}
        rewards = tuple(f for f in question.functions if f not in sets)
        for size, is_whole in self._above.sizes(replace(question, functions=rewards)):
            yield self._chain(size, is_whole)

    def absorbing(self, least: int, most: int) -> Iterator[KilledChain]:
        for power in range(max(least.bit_length() - 1, 5), most.bit_length() - 1):
            yield self._chain(self._highest + 2**power, is_whole=False, absorbs=True)

    def _chain(self, size: int, is_whole: bool, absorbs: bool = False) -> KilledChain:
        if (size, absorbs) not in self._chains:
            chain = reflected_chain(self._birth, self._death, size, self.settings, reducible=True)
            parts, edge = marked(self.sets, size, int), np.arange(size) == size - 1 if absorbs else None
            self._chains[size, absorbs] = KilledChain(Cut(chain, is_whole), parts, lost=edge)
        return self._chains[size, absorbs]


def _too_far() -> LimitError:
    return LimitError(f"The question concerns a state beyond {_MOST_WHOLE:,}, which is the limit.")


def _shifted(function: StateFunction, by: int) -> StateFunction:
    return StateFunction(partial(_at, function, by), function.what, settings=function.settings)


def _at(function: StateFunction, by: int, state: int) -> object:
    return function.function(state + by)
