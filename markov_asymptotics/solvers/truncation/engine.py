"""The engine of unbounded chains in numbers: it puts a question to ever larger finite ones."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from ...arithmetic.outputs import mpmath_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ...errors import AccuracyError, InvalidModelError, Message, Option, UnstableModelError
from ..chains.adaptive_precision import Cut
from ..protocol import Answer, Question, accuracy_error
from .sequence import AnswerSequence
from .tails import needs_exact

_LONG = 20_000


class Truncation(ABC):
    """A subclass says where to cut."""

    settings: Settings
    wanted_digits: float
    # A value that keeps shrinking, so many digits below the tolerance of its natural scale, is taken to be
    # zero. On a long chain the first number would cost minutes, and the second must do.
    vanished_digits: tuple[int, int]
    why_infinite = (
        "The stationary law has too heavy a tail for it. Give a capacity, or bound a reward that grows."
    )

    @abstractmethod
    def cuts(self, question: Question) -> Iterator[Cut]:
        """The whole chain alone, or else cuts that each lose several times less than the one before."""

    @property
    def heavy(self) -> bool:
        """Whether the law falls as a power, and the cuts double, so that answers can be extrapolated."""
        return False

    @abstractmethod
    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        """Whether a quantity that grows up to this cut can be taken to grow for ever."""

    def infinite(self, question: Question, count: int) -> UnstableModelError:
        return UnstableModelError(
            f"The {question.name} is infinite: it keeps growing as more states are included, here up to "
            f"{count:,}. {self.why_infinite}"
        )

    def before_overflow(self, question: Question, cut: Cut) -> Answer | None:
        """From smaller chains, if a reward fails on this one and they settle the matter."""
        return None

    def answer(self, question: Question) -> Answer:
        sequence: AnswerSequence | None = None
        for cut in self.cuts(question):
            if cut.is_whole:
                return cut.answer(question)
            try:
                answer = cut.answer(question)
            except InvalidModelError:
                if (found := self.before_overflow(question, cut)) is None:
                    raise
                return found
            if answer.arithmetic == "exact":
                raise needs_exact("The reward has symbols in some states.")
            sequence = sequence or AnswerSequence(self.settings, extrapolate=self.heavy)
            sequence.append(answer)
            best = sequence.best
            if best.correct_digits >= self.wanted_digits or sequence.only_rounding_is_left:
                break
            if sequence.diverging and not self.heavy and self.keeps_its_form_beyond(cut):
                break
            margin = self.vanished_digits[cut.size >= _LONG]
            if sequence.vanishing and (zero := self._against_scale(question, cut, best, margin)):
                return zero
        assert sequence is not None
        if sequence.diverging and self.keeps_its_form_beyond(cut):
            raise self.infinite(question, cut.size)
        if best.correct_digits >= self.settings.tolerable_digits:
            return best
        if sequence.vanishing and (zero := self._against_scale(question, cut, best, 0)):
            return zero
        raise unsettled(question, best, cut)

    def _against_scale(self, question: Question, cut: Cut, best: Answer, margin: float) -> Answer | None:
        """Zero, if the value is negligible beside the terms that cancel in it."""
        if question.scale is None:
            return None
        try:
            size = replace(question, evaluate=question.scale, scale=None, may_cancel=False)
            scale = cut.answer(size).value
        except AccuracyError:
            return None
        context = mpmath_context(GUARD_DIGITS)
        value = abs(context.mpf(best.value))
        digits = float(context.log10(context.mpf(scale) / value)) if value else math.inf
        if not digits >= self.settings.tolerable_digits + margin:
            return None
        return replace(best, value=to_output(0.0, self.settings), correct_digits=digits)


def unsettled(question: Question, best: Answer, cut: Cut) -> AccuracyError:
    accept = Message("Accept that with ", Option("tolerance"), ", or give a capacity")
    return accuracy_error(question, best, f"it is still changing at {cut.size:,} states. " + accept)
