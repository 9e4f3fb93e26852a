"""The engine of unbounded birth-death processes in numbers: longer and longer finite chains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from ...arithmetic.inputs import exactly, has_symbols
from ...arithmetic.outputs import mpmath_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...errors import AccuracyError, InvalidModelError, Message, Option, UnstableModelError
from ...functions.state_function import StateFunction
from ...runtime.global_state import LOCK
from ..chains.adaptive_precision import AdaptivePrecision, FiniteChains
from ..chains.structures import birth_death_structure
from ..protocol import Answer, Question, accuracy_error
from .tails import Tail, needs_exact

if TYPE_CHECKING:
    from mpmath import mpf

# Under a light tail the first cut should already do. One that needs more doublings is not converging.
_MOST_DOUBLINGS = 14
# Five evenly spaced chains must fit before a reward overflows, and differ by several states.
_FEWEST_BEFORE_OVERFLOW = 32
# Under a heavy tail the answers are extrapolated, so the chain is doubled only while it takes seconds.
_MOST_HEAVY_STATES = {"float": 2**21, "mp": 2**17}
# Changes that shrink less than this, when the chain is doubled, do not add up to a limit we can find.
_SLOWEST_SHRINKING = 0.97
# A value that keeps shrinking, this many digits below its natural scale, is taken to be zero.
_VANISHED_DIGITS = 60
# On a chain this long, so many digits cost minutes, and fewer must do.
_LONG, _VANISHED_DIGITS_IF_LONG = 20_000, 8


class Truncation:
    def __init__(
        self, birth: StateFunction, death: StateFunction, settings: Settings, size: int | None = None
    ) -> None:
        """`size` is the number of states, if births are known to stop."""
        self.settings = settings
        self._tail = Tail(birth, death, settings, size)
        self._chains: dict[int, AdaptivePrecision] = {}

    def answer(self, question: Question) -> Answer:
        states = _states(question)
        if size := self._tail.whole_chain(question.functions, states):
            return self.reflected(size).answer(question)
        mode, size = self._tail.extent(question.functions, states)
        sequence = _Sequence(self.settings, extrapolate=self._tail.heavy)
        for count in self._sizes(mode, size):
            try:
                answer = self.reflected(count).answer(question)
            except InvalidModelError:
                if (found := self._before_overflow(question, count)) is None:
                    raise
                return found
            if answer.arithmetic == "exact":
                raise needs_exact("The reward has symbols in some states.")
            sequence.append(answer)
            best = sequence.best
            if best.correct_digits >= self.settings.goal_digits or sequence.only_rounding_is_left:
                break
            if sequence.diverging and not self._tail.heavy:
                break
            margin = _VANISHED_DIGITS if count < _LONG else _VANISHED_DIGITS_IF_LONG
            if sequence.vanishing and (zero := self._against_scale(question, count, best, margin)):
                return zero
        if sequence.diverging and (not self._tail.heavy or self._tail.keeps_its_form_beyond(count)):
            raise _infinite(question, count)
        if best.correct_digits >= self.settings.tolerable_digits:
            return best
        if sequence.vanishing and (zero := self._against_scale(question, count, best, 0)):
            return zero
        accept = Message("Accept that with ", Option("tolerance"), ", or give a capacity")
        raise accuracy_error(question, best, f"it is still changing at {count:,} states. " + accept)

    def finite_chains(self, question: Question) -> FiniteChains:
        states = _states(question)
        if size := self._tail.whole_chain(question.functions, states):
            return self.reflected(size).finite_chains(question)
        mode, size = self._tail.extent(question.functions, states)
        return map(self.reflected, self._sizes(mode, size))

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

    def _before_overflow(self, question: Question, count: int) -> Answer | None:
        """From the states on which a reward such as `1.5**n` fits in floats, if they settle the matter."""
        ends = (self._tail.overflow(function, count, _states(question)) for function in question.functions)
        end = min(filter(None, ends), default=0)
        if end < _FEWEST_BEFORE_OVERFLOW:
            return None
        sequence = _Sequence(self.settings, extrapolate=False)
        for eighths in range(4, 9):
            sequence.append(self.reflected(end // 8 * eighths).answer(question))
        if sequence.exploding and self._tail.keeps_its_form_beyond(end):
            raise _infinite(question, end)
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

    def _against_scale(self, question: Question, count: int, best: Answer, margin: float) -> Answer | None:
        """Zero, if the value is negligible beside the terms that cancel in it."""
        if question.scale is None:
            return None
        try:
            size = replace(question, evaluate=question.scale, scale=None, may_cancel=False)
            scale = self.reflected(count).answer(size).value
        except AccuracyError:
            return None
        context = mpmath_context(GUARD_DIGITS)
        value = abs(context.mpf(best.value))
        digits = float(context.log10(context.mpf(scale) / value)) if value else math.inf
        if not digits >= self.settings.tolerable_digits + margin:
            return None
        return replace(best, value=to_output(0.0, self.settings), correct_digits=digits)


def _states(question: Question) -> list[int]:
    if has_symbols(question.coordinates):
        raise InvalidModelError("This process has finitely many states. Give the state as a whole number.")
    return [int(exactly(state)) for state in question.coordinates]


def _infinite(question: Question, count: int) -> UnstableModelError:
    return UnstableModelError(
        f"The {question.name} is infinite: it keeps growing as more states are included, here up to "
        f"{count:,}. The stationary law has too heavy a tail for it. Bound the reward, or give a capacity."
    )


class _Sequence:
    """Answers from longer and longer chains, and what they say of their limit."""

    def __init__(self, settings: Settings, extrapolate: bool) -> None:
        self._settings, self._extrapolate = settings, extrapolate
        self._context = mpmath_context(2 * settings.digits + GUARD_DIGITS)
        self._answers: list[Answer] = []
        self._values: list[mpf] = []
        self.best: Answer

    def append(self, answer: Answer) -> None:
        self._answers.append(answer)
        self._values.append(self._context.mpf(answer.value))
        rounding = self._context.mpf(10) ** -answer.correct_digits * abs(self._values[-1])
        candidates = [self._with_error(answer, self._values[-1], rounding + self._remainder())]
        if self._extrapolate and self._shrinking(3):
            candidates += [self.best, *self._extrapolations(answer)]
        self.best = max(candidates, key=lambda candidate: candidate.correct_digits)

    @property
    def _changes(self) -> list[mpf]:
        return [abs(later - earlier) for earlier, later in pairwise(self._values)]

    @property
    def only_rounding_is_left(self) -> bool:
        """Longer chains would not help."""
        rounding = sum(answer.error_estimate for answer in self._answers[-2:])
        return len(self._values) > 1 and self._changes[-1] <= rounding * abs(self._values[-1]) < math.inf

    @property
    def growing(self) -> bool:
        changes = self._changes[-4:]
        steady = all(later >= _SLOWEST_SHRINKING * earlier for earlier, later in pairwise(changes))
        return len(changes) == 4 and steady and not self.only_rounding_is_left

    @property
    def diverging(self) -> bool:
        """Over doubled lengths: the changes do not shrink at all, and their growth is not slowing."""
        if not self.growing:
            return False
        first, second, third = self._changes[-3:]
        return third >= (1 - 1e-4) * second and third * first >= (1 - 1e-3) * second**2

    @property
    def exploding(self) -> bool:
        """Over evenly spaced lengths: the changes do not shrink, and their growth does not slow."""
        if not self.growing or not all(self._changes):
            return False
        ratios = [1, *(later / earlier for earlier, later in pairwise(self._changes))]
        return all(later >= (1 - 1e-9) * earlier for earlier, later in pairwise(ratios))

    @property
    def vanishing(self) -> bool:
        return len(self._values) > 1 and abs(self._values[-1]) < abs(self._values[-2]) / 2

    def _shrinking(self, steps: int) -> bool:
        changes = self._changes[-steps:]
        return len(changes) == steps and all(b < _SLOWEST_SHRINKING * a for a, b in pairwise(changes))

    def _remainder(self) -> mpf:
        """What further states may add: the last change, or under a heavy tail its geometric series."""
        changes = self._changes
        if not changes or (self._extrapolate and len(changes) < 2):
            return self._context.inf
        if not self._extrapolate or self.only_rounding_is_left:
            return changes[-1]
        if not self._shrinking(2):
            return self._context.inf
        return 2 * changes[-1] / (1 - changes[-1] / changes[-2])

    def _extrapolations(self, answer: Answer) -> Iterator[Answer]:
        """Aitken's process, repeated. Each round removes one power of the length from the error."""
        column = self._values
        while len(column) >= 5:
            triples = list(zip(column, column[1:], column[2:], strict=False))
            if any(c - 2 * b + a == 0 for a, b, c in triples):
                return
            column = [c - (c - b) ** 2 / (c - 2 * b + a) for a, b, c in triples]
            # Three values must agree, since two can by chance.
            spread = 4 * (abs(column[-1] - column[-2]) + abs(column[-2] - column[-3]))
            rounding = self._context.mpf(10) ** -answer.correct_digits * abs(column[-1])
            yield self._with_error(answer, column[-1], spread + rounding, " and extrapolation")

    def _with_error(self, answer: Answer, value: mpf, error: mpf, how: str = "") -> Answer:
        digits = math.inf if error == 0 else float(self._context.log10(abs(value) / error))
        return replace(
            answer,
            value=to_output(value, self._settings),
            method=f"{answer.method} with truncation{how}",
            correct_digits=digits,
        )
