"""The cuts of an unbounded birth-death process: longer and longer finite chains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from ...arithmetic.inputs import exactly, has_symbols, sign
from ...arithmetic.settings import Settings
from ...errors import InvalidModelError, NoClosedFormError
from ...functions.state_function import StateFunction
from ...runtime.global_state import LOCK
from ..chains.adaptive_precision import AdaptivePrecision, Cut
from ..chains.structures import birth_death_structure
from ..protocol import Answer, Question
from .engine import Truncation
from .sequence import AnswerSequence
from .tails import Tail, check_rates

# Under a light tail the first cut should already do. One that needs more doublings is not converging.
_MOST_DOUBLINGS = 14
# Five evenly spaced chains must fit before a reward overflows, and differ by several states.
_FEWEST_BEFORE_OVERFLOW = 32
# Under a heavy tail the answers are extrapolated, so the chain is doubled only while it takes seconds.
_MOST_HEAVY_STATES = {"float": 2**21, "mp": 2**17}


class BirthDeathTruncation(Truncation):
    vanished_digits = 60, 8

    def __init__(
        self,
        birth: StateFunction,
        death: StateFunction,
        settings: Settings,
        size: int | None = None,
        lowest: int = 0,
    ) -> None:
        """`size` is the number of states, if births are known to stop.

        The cuts are chosen for the process that climbs to the state `lowest` and never falls below it.
        """
        self.settings, self.wanted_digits, self._rates = settings, settings.goal_digits, (birth, death)
        if lowest:
            birth, death = _from(birth, lowest, below=1), _from(death, lowest + 1, below=0)
        self._tail = Tail(birth, death, settings, size)
        self._chains: dict[int, AdaptivePrecision] = {}

    @property
    def heavy(self) -> bool:
        return self._tail.heavy

    def answer(self, question: Question) -> Answer:
        return Truncation.answer(self._holding(question), question)

    def cuts(self, question: Question) -> Iterator[Cut]:
        sizes = self._holding(question).sizes(question)
        return (Cut(self.reflected(count), is_whole) for count, is_whole in sizes)

    def sizes(self, question: Question) -> Iterator[tuple[int, bool]]:
        """Of the cuts, each with whether it is the whole chain."""
        states = _states(question)
        if size := self._tail.whole_chain(question.functions, states):
            yield size, True
        else:
            extent = self._tail.extent(question.functions, states, question.order)
            yield from ((count, False) for count in self._sizes(*extent))

    def _holding(self, question: Question) -> BirthDeathTruncation:
        """Births may go on above the state in which they stop, as in a population that dies out at 0."""
        furthest = max(_states(question), default=0)
        size = self._tail.whole_chain([], [furthest])
        if size is None or furthest < (self._tail.size or 0) or sign(self._rates[0].table(size)[-1]) != 1:
            return self
        if self.settings.arithmetic == "exact":
            raise NoClosedFormError(
                "No closed form was found for a start above the state in which births stop. "
                "Give the rates as floats, or give a capacity."
            )
        return BirthDeathTruncation(*self._rates, self.settings, lowest=furthest)

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        return not self.heavy or self._tail.keeps_its_form_beyond(cut.size)

    def extent(self) -> int:
        """A number of states that holds all but a negligible part of the stationary law."""
        with LOCK:  # The tables grow, and simulations come here too.
            return self._tail.whole_chain([], []) or self._tail.extent([], [])[1]

    @property
    def has_transient_states(self) -> bool:
        self.extent()
        return self._tail.leaves_states_behind

    def reflected(self, count: int) -> AdaptivePrecision:
        """The process reflected at state `count - 1`."""
        if count not in self._chains:
            self._tail.rates(count)  # Refuses symbols that it has not seen.
            self._chains[count] = reflected_chain(*self._rates, count, self.settings)
        return self._chains[count]

    def before_overflow(self, question: Question, cut: Cut) -> Answer | None:
        """From the states on which a reward such as `1.5**n` fits in floats, if they settle the matter."""
        ends = (self._tail.overflow(function, cut.size, _states(question)) for function in question.functions)
        end = min(filter(None, ends), default=0)
        if end < _FEWEST_BEFORE_OVERFLOW:
            return None
        sequence = AnswerSequence(self.settings, extrapolate=False)
        for eighths in range(4, 9):
            sequence.append(self.reflected(end // 8 * eighths).answer(question))
        if sequence.exploding and self._tail.keeps_its_form_beyond(end):
            raise self.infinite(question, end)
        settled = sequence.best.correct_digits >= self.settings.tolerable_digits
        return sequence.best if settled and not self._tail.heavy else None

    def _sizes(self, mode: int, size: int) -> Iterator[int]:
        if self._tail.heavy:
            first = math.ceil(math.log2(size))
            last = max(_MOST_HEAVY_STATES[self.settings.arithmetic], 8 << first)
            yield from (1 << k for k in range(first, 64) if 1 << k <= min(last, self._tail.most_states))
            return
        # Lengths are rounded to a coarse grid, so that different questions share their chains.
        step = math.ceil(3 * math.log2(size - mode))
        for k in [step, step + 1, *range(step + 4, step + 3 * _MOST_DOUBLINGS, 3)]:
            count = mode + math.ceil(2 ** (k / 3))
            if k > step + 1 and count > self._tail.most_states:
                return
            yield count


def reflected_chain(
    birth: StateFunction, death: StateFunction, count: int, settings: Settings, reducible: bool | None = None
) -> AdaptivePrecision:
    """On the first `count` states."""
    up, down = (settings.rates(rate.table(count)) for rate in (birth, death))
    check_rates(up[:-1], birth.what)
    check_rates(down[1:], death.what, first_state=1)
    return AdaptivePrecision(birth_death_structure(up, down, reducible), settings)


def _from(rate: StateFunction, first: int, below: int) -> StateFunction:
    return StateFunction(partial(_rate_from, rate, first, below), rate.what, settings=rate.settings)


def _rate_from(rate: StateFunction, first: int, below: int, state: int) -> object:
    return rate.function(state) if state >= first else below


def _states(question: Question) -> list[int]:
    if has_symbols(question.coordinates):
        raise InvalidModelError("This process has finitely many states. Give the state as a whole number.")
    return [int(exactly(state)) for state in question.coordinates]
