"""The limit of the answers from ever larger chains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from ...arithmetic.outputs import mpmath_context, to_output
from ...arithmetic.settings import GUARD_DIGITS, Settings
from ..protocol import Answer

if TYPE_CHECKING:
    from mpmath import mpf

# Changes that shrink less than this, when the chain is doubled, do not add up to a limit we can find.
_SLOWEST_SHRINKING = 0.97


class AnswerSequence:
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
        if not changes:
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
