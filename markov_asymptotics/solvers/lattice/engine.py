"""The engine of a lattice chain whose states are not listed: cuts in numbers, and otherwise closed forms."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from ...arithmetic.inputs import has_symbols
from ...arithmetic.settings import Settings
from ...errors import AccuracyError, LimitError, Message, NoClosedFormError
from ...functions.moves import LatticeMoves
from ...runtime.deadline import deadline
from ..chains.adaptive_precision import no_horizons
from ..closed_forms.engine import ClosedForms, asked_numbers
from ..protocol import Answer, Question
from .cut import LatticeCut
from .listing import reachable
from .truncation import LatticeTruncation

# Before a closed form is sought, and after none was found, so many states are searched for an end.
_FEW, _MANY = 400, 2**13
_SECONDS_TO_READ = 20


class LatticeEngine:
    """Nothing is solved until it is asked for, as the chain may only be meant for simulation."""

    def __init__(self, moves: LatticeMoves, settings: Settings, symbolic: bool) -> None:
        self.settings, self._moves, self._symbolic = settings, moves, symbolic
        rounded = settings
        if settings.arithmetic == "exact":
            rounded = Settings.choose([], "float", tolerance=settings.tolerance)
        self._truncation = LatticeTruncation(replace(moves, settings=rounded), rounded)
        self._truncation.is_thrifty = True  # A closed form is tried before any large cut.
        self._forms: ClosedForms | Message | None = None
        self._wholes: dict[int, LatticeCut | None] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_wholes": {}}

    def answer(self, question: Question) -> Answer:
        if self.settings.is_exact_for(asked_numbers(question)):
            return self._exactly(question)
        try:
            return self._truncation.answer(question)
        except (AccuracyError, LimitError):
            # If there is no closed form either, the cuts say what is wrong.
            with contextlib.suppress(NoClosedFormError, AccuracyError, LimitError):
                return self._closed_forms().answer(question)
            if not self._truncation.is_thrifty:
                raise
        self._truncation.is_thrifty = False
        return self._truncation.answer(question)

    def cuts(self, question: Question) -> Iterator[LatticeCut]:
        """A finite run has no closed form, so exact rates give floats."""
        if (self._symbolic or self.settings.is_exact_for(asked_numbers(question))) and (
            whole := self._whole(_FEW)
        ):
            return iter([whole])
        if self._symbolic or has_symbols(asked_numbers(question)):
            raise no_horizons("with symbols on an infinite state space", "Give numbers, or use")
        self._truncation.is_thrifty = False
        return self._truncation.cuts(question)

    def _exactly(self, question: Question) -> Answer:
        if whole := self._whole(_FEW):
            return whole.answer(question)
        try:
            return self._closed_forms().answer(question)
        except NoClosedFormError:
            if self._symbolic or not (whole := self._whole(_MANY)):
                raise
            return whole.answer(question)

    def _whole(self, most: int) -> LatticeCut | None:
        if most not in self._wholes:
            listing = reachable(self._moves, most)
            self._wholes[most] = (
                LatticeCut(self._moves, listing, self.settings) if listing.is_closed else None
            )
        return self._wholes[most]

    def _closed_forms(self) -> ClosedForms:
        """A refusal is kept, as a report asks for several quantities."""
        from ..closed_forms.lattice.forms import LatticeForms

        if self._forms is None:
            try:
                with deadline(_SECONDS_TO_READ):
                    self._forms = ClosedForms(LatticeForms(self._moves), self.settings)
            except NoClosedFormError as error:
                self._forms = Message(error)
        if isinstance(self._forms, Message):
            raise NoClosedFormError(self._forms)
        return self._forms
