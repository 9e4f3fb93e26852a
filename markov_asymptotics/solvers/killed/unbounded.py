"""A chain on infinitely many states that stops on a boundary. It needs no stationary law.

If only finitely many states can be visited first, they are a finite chain in any arithmetic. Otherwise the
answer is a closed form, or the limit from ever larger cuts. Those are chosen for the chain that starts anew
whenever it stops, whose stationary law is in proportion to the Green function.
"""

from __future__ import annotations

import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arithmetic.inputs import InputNumber, approximately, has_symbols, object_array
from ...arithmetic.settings import Settings
from ...errors import AccuracyError, LimitError, Message, NoClosedFormError, UnstableModelError
from ..chains.adaptive_precision import ChainEngine, Cut
from ..closed_forms.engine import asked_numbers
from ..events import ONE
from ..protocol import Answer, Engine, InitialLaw, Point, Question
from ..truncation.engine import Truncation, unsettled
from .chain import KilledChain
from .protocol import Gates, KilledEngine, StateSet, killed_question

_MOST_KEPT = 4  # Of the starts whose cuts are remembered.
# With a smaller chance of escape, the cuts cannot tell it from none.
_CLEAR_ESCAPE = 1e-6
# The states in a cut that stops a run at its edge: enough for far states to show their drift, or else few.
_ESCAPING, _SHORT_RUN = (2**13, 2**19), (1, 2**12)
# Between two cuts: a law of exits is compared as a whole, and other vectors entry by entry.
_Vector = tuple[Sequence[Point], Answer]


class KilledTruncation(Truncation):
    """The cuts for some starts. `escapes` says that the chain that starts anew was found unstable.

    A cut then stops the chain at its edge too, and so gives lower bounds.
    """

    escapes = False
    _refusal: Message | None = None
    vanished_digits = 12, 0
    why_infinite = (
        "The process returns too slowly from far states. Use probability and cdf, or give a capacity."
    )
    # Whether the rates are the same in all far states, so that nothing new can begin there.
    is_even = False

    def __init__(self, sets: Sequence[StateSet], settings: Settings) -> None:
        self.sets, self.settings, self.wanted_digits = sets, settings, settings.goal_digits

    @abstractmethod
    def whole(self) -> KilledChain | None:
        """The states that can be visited before stopping, if they are found to be finitely many."""

    @abstractmethod
    def _reflected(self, question: Question) -> Iterator[KilledChain]:
        """Cuts that the chain does not leave. It raises `UnstableModelError` if there are none."""

    @abstractmethod
    def absorbing(self, least: int, most: int) -> Iterator[KilledChain]:
        """Cuts between these sizes, each several times the one before. A run is `lost` at their edge."""

    def cuts(self, question: Question) -> Iterator[KilledChain]:
        if whole := self.whole():
            yield whole
            return
        if self._refusal:  # A report asks for several quantities, and the search was slow.
            raise LimitError(self._refusal)
        if not self.escapes:
            try:
                first = next(cuts := self._reflected(question))
            except LimitError as error:
                if set(question.functions) <= {ONE, *(states.indicator for states in self.sets)}:
                    self._refusal = Message(error)
                raise
            except UnstableModelError:
                self.escapes = True
            else:
                yield first
                yield from cuts
                return
        if not (first_lost := next(lost := self.absorbing(*_ESCAPING), None)):
            raise LimitError(
                "The process can wander off for ever, and the states on its way to the target are too many "
                "to solve. Give capacities."
            )
        yield first_lost
        yield from lost

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        return self.escapes


class UnboundedKilled(KilledEngine):
    """`engine` is that of the process itself, which closed forms and the stationary law come from."""

    def __init__(self, engine: Engine, sets: Sequence[StateSet], symbolic: bool) -> None:
        self.engine, self.sets, self.settings, self._symbolic = engine, sets, engine.settings, symbolic
        self._kept: dict[tuple[frozenset[Point], Settings], KilledTruncation] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_kept": {}}

    @abstractmethod
    def truncation(self, points: Sequence[Point], settings: Settings) -> KilledTruncation:
        """For runs from these points, which hold no symbols."""

    @abstractmethod
    def killed_cut(self, cut: Cut) -> KilledChain:
        """From a cut of the process itself."""

    @abstractmethod
    def gates(self) -> Gates:
        """For closed forms. It raises a `NoClosedFormError` unless they are finitely many."""

    @property
    def has_symbolic_states(self) -> bool:
        return False

    def answer(self, question: Question) -> Answer:
        question = self._with_sets(question)
        if whole := self._whole(question):
            return whole.answer(question)
        if self._is_exact(question):
            from .closed_form import in_closed_form

            return in_closed_form(self.engine, self.sets, self.gates(), question)
        if not question.points:
            return _Stationary(self).answer(question)
        return self._truncation(question.points, self.settings).answer(question)

    def is_sure(self, points: Sequence[Point]) -> np.ndarray:
        question = self._with_sets(killed_question("probability", lambda _: None, points=tuple(points)))
        if whole := self._whole(question):
            return whole.is_sure(points)
        if self._is_exact(question):  # A closed form is given only if the boundary is recurrent.
            return np.ones(len(points), dtype=bool)
        truncation = self._truncation(points, self.settings)
        first = next(truncation.cuts(question))
        if not truncation.escapes:
            return first.is_sure(points)
        return np.array([self._is_sure_despite_escape(truncation, point) for point in points])

    def exit_law(self, start: InitialLaw) -> _Vector:
        question = self._question("exit law", start)
        if whole := self._whole(question):
            return whole.exit_law(start)
        if self._is_exact(question):
            from .closed_form import exit_law

            return exit_law(self.engine, self.sets, self.gates(), question, start)
        if len(named := self.sets[0].indicator.notable) == 1:  # One number can be extrapolated.
            found = self.answer(_probability(start))
            return named, replace(found, value=object_array([found.value]))
        return self._settled(question, self.settings, lambda cut: cut.exit_law(start), as_whole=True)

    def cdf(self, times: Sequence[InputNumber], start: InitialLaw) -> Answer:
        question = self._question("law of the passage time", start, *times)
        if whole := self._whole(question):
            return whole.cdf(times, start)
        if self._symbolic or self.has_symbolic_states or has_symbols(asked_numbers(question)):
            raise NoClosedFormError(
                "The law of a passage time through infinitely many states has no closed form. "
                "Give numbers in place of the symbols, or use its moments."
            )
        settings, order = self.settings, range(len(times))
        if settings.arithmetic == "exact":  # As for a finite horizon.
            settings = Settings.choose([], "float", tolerance=settings.tolerance)
        for cut in self._truncation(start.points, settings).absorbing(*_SHORT_RUN):
            with contextlib.suppress(AccuracyError):  # What is lost by then bounds what the cut leaves out.
                found, lost = cut.cdf(times, start), cut.at_edge().cdf(times, start)
                if np.all(lost.value * 10 ** math.ceil(settings.tolerable_digits + 1) <= found.value):
                    return replace(found, correct_digits=min(found.correct_digits, settings.tolerable_digits))
        _, found = self._settled(
            question, settings, lambda cut: (order, cut.cdf(times, start)), as_whole=False
        )
        return found

    def stays_for_ever(self, start: InitialLaw, point: Point) -> bool:
        question = replace(self._question("Green function", start), points=(*start.points, point))
        cut = self._whole(question)
        if cut is None and not self._is_exact(question):
            cut = next(self._truncation(question.points, self.settings).cuts(question))
        return cut is not None and cut.stays_for_ever(start, point)

    def _question(self, name: str, start: InitialLaw, *numbers: InputNumber) -> Question:
        given = (*start.probabilities, *numbers)
        return self._with_sets(killed_question(name, lambda _: None, points=start.points, numbers=given))

    def _with_sets(self, question: Question) -> Question:
        return replace(question, functions=(*question.functions, *(s.indicator for s in self.sets)))

    def _is_exact(self, question: Question) -> bool:
        return self.has_symbolic_states or self.settings.is_exact_for(asked_numbers(question))

    def _whole(self, question: Question) -> KilledChain | None:
        if self.has_symbolic_states or has_symbols(question.coordinates):
            return None
        if question.points:
            return self._truncation(question.points, self.settings).whole()
        with contextlib.suppress(NoClosedFormError):  # Without a start, all of the process must be finite.
            if self._is_exact(question) and (cut := next(_Stationary(self).cuts(question))).is_whole:
                return cut if cut.chain.settings.arithmetic == self.settings.arithmetic else None
        return None

    def _truncation(self, points: Sequence[Point], settings: Settings) -> KilledTruncation:
        key = frozenset(points), settings
        if key not in self._kept:
            self._kept[key] = self.truncation(list(dict.fromkeys(points)), settings)
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def _is_sure_despite_escape(self, truncation: KilledTruncation, point: Point) -> bool:
        question = self._with_sets(_probability(InitialLaw((point,), (1,))))
        if truncation.answer(question).value < 1 - _CLEAR_ESCAPE:
            return False
        if truncation.is_even:  # If the mean is infinite, the cuts will show it.
            return True
        raise UnstableModelError(
            f"{self.sets[0].name[0].upper()}{self.sets[0].name[1:]} is reached with a probability of 1, or "
            "nearly so, but the mean time may be infinite: from far states the process has no drift back. "
            "Give a capacity, or use probability and cdf."
        )

    def _settled(
        self, question: Question, settings: Settings, ask: Callable[[KilledChain], _Vector], as_whole: bool
    ) -> _Vector:
        earlier: dict[Point, InputNumber] | None = None
        for cut in self._truncation(question.points, settings).cuts(question):
            keys, answer = ask(cut)
            if cut.is_whole:
                return keys, answer
            values, error = answer.value, math.inf
            if earlier is not None:
                changes = abs(values - np.array([earlier.get(key, 0) for key in keys], dtype=values.dtype))
                changed = np.asarray(changes != 0, dtype=bool)
                with np.errstate(all="ignore"):
                    shares = changes[changed] / (values.sum() if as_whole else values[changed])
                error = float(approximately(shares).max(initial=0))
            earlier = dict(zip(keys, values, strict=True))
            digits = -math.log10(error) if error else math.inf
            answer = replace(answer, correct_digits=min(answer.correct_digits, digits))
            if answer.correct_digits >= settings.tolerable_digits:
                return keys, answer
        raise unsettled(question, answer, cut)


def _probability(start: InitialLaw) -> Question:
    return killed_question(
        "probability",
        lambda s: start.expect(s, s.chance(0)),
        points=start.points,
        numbers=start.probabilities,
    )


class _Stationary(Truncation):
    """The cuts of the process itself, for a question about its long run."""

    vanished_digits = 12, 0

    def __init__(self, killed: UnboundedKilled) -> None:
        self._killed, self.settings = killed, killed.settings
        self.wanted_digits = self.settings.tolerable_digits

    def cuts(self, question: Question) -> Iterator[KilledChain]:
        assert isinstance(self._killed.engine, ChainEngine)
        return map(self._killed.killed_cut, self._killed.engine.cuts(question))

    def keeps_its_form_beyond(self, cut: Cut) -> bool:
        return False
