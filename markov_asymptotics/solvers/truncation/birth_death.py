"""The cuts of an unbounded birth-death process: longer and longer finite chains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ...arithmetic.inputs import exactly, has_symbols
from ...arithmetic.settings import Settings
from ...errors import InvalidModelError
from ...functions.state_function import StateFunction
from ...runtime.global_state import LOCK
from ..chains.adaptive_precision import AdaptivePrecision, Cut
from ..chains.structures import birth_death_structure
from ..protocol import Answer, Question
from .engine import Truncation, infinite
from .sequence import AnswerSequence
from .tails import Tail

# Under a light tail the first cut should already do. One that needs more doublings is not converging.
_MOST_DOUBLINGS = 14
# Five evenly spaced chains must fit before a reward overflows, and differ by several states.
_FEWEST_BEFORE_OVERFLOW = 32
# Under a heavy tail the answers are extrapolated, so the chain is doubled only while it takes seconds.
_MOST_HEAVY_STATES = {"float": 2**21, "mp": 2**17}


class BirthDeathTruncation(Truncation):
    vanished_digits = 60, 8

    def __init__(
        self, birth: StateFunction, death: StateFunction, settings: Settings, size: int | None = None
    ) -> None:
        """`size` is the number of states, if births are known to stop."""
        self.settings, self.wanted_digits = settings, settings.goal_digits
        self._tail = Tail(birth, death, settings, size)
        self._chains: dict[int, AdaptivePrecision] = {}

    @property
    def heavy(self) -> bool:
        return self._tail.heavy

    def cuts(self, question: Question) -> Iterator[Cut]:
        states = _states(question)
        if size := self._tail.whole_chain(question.functions, states):
            yield Cut(self.reflected(size), is_whole=True)
        else:
            sizes = self._sizes(*self._tail.extent(question.functions, states, question.order))
            yield from (Cut(self.reflected(count)) for count in sizes)

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        return not self.heavy or self._tail.keeps_its_form_beyond(cut.size)

    def extent(self) -> int:
        """A number of states that holds all but a negligible part of the stationary law."""
        return self._size_for([])

    def with_transient(self, state: int) -> AdaptivePrecision | None:
        """A chain that holds this state and the recurrent ones next to it, if any state is transient."""
        size = self._size_for([state])
        return self.reflected(size) if self._tail.leaves_states_behind else None

    def reflected(self, count: int) -> AdaptivePrecision:
        """The process reflected at state `count - 1`."""
        if count not in self._chains:
            birth, death = (self.settings.rates(rates) for rates in self._tail.rates(count))
            self._chains[count] = AdaptivePrecision(birth_death_structure(birth, death), self.settings)
        return self._chains[count]

    def _size_for(self, points: Sequence[int]) -> int:
        with LOCK:  # The tables grow, and simulations come here too.
            return self._tail.whole_chain([], points) or self._tail.extent([], points)[1]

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
            raise infinite(question, end)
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


def _states(question: Question) -> list[int]:
    if has_symbols(question.coordinates):
        raise InvalidModelError("This process has finitely many states. Give the state as a whole number.")
    return [int(exactly(state)) for state in question.coordinates]
