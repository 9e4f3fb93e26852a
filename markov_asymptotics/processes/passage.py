"""What users get for the passage of a process to a set of states, and between two sets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arguments import FunctionOfState, Reward, Start, State, Times
from ..arithmetic.inputs import exactly, has_symbols, is_constant, is_function, read_count
from ..arithmetic.outputs import Array, Scalar, calculate, infinity_like
from ..averages import passage
from ..averages.analysis import Analysis, Derived, analysis_of
from ..averages.average import Average
from ..averages.finite_horizon import read_times, shaped
from ..averages.limit import possible
from ..errors import InvalidModelError, LimitError, UnstableModelError
from ..runtime.global_state import cached_property
from ..solvers.killed.chain import KilledChain, on_chain
from ..solvers.killed.protocol import KilledEngine, StateSet
from ..solvers.protocol import Answer, InitialLaw, Point, Question
from .columns import by_columns
from .dynamics import Dynamics

if TYPE_CHECKING:
    from typing import TypeAlias

# A number if a start is given. If not, a vector over finitely many states, or else a function of the start.
FromStart: TypeAlias = Any

_MOST_ORDER = 1000


class Law(dict[State, Scalar]):
    """Probabilities by state. A state that is left out has none."""

    def __missing__(self, state: State) -> Scalar:
        if is_constant(state):  # As 0.1 is for Fraction(1, 10).
            for key in filter(is_constant, self):
                if exactly(key) == exactly(state):
                    return self[key]
        return 0 * next(iter(self.values()), 0)


class PassageAnalysis(Analysis):
    """The questions to a process that stops on entering one of the `sets`."""

    process: Dynamics

    def __init__(self, process: Dynamics, sets: Sequence[StateSet]) -> None:
        super().__init__(process, [])
        self.sets = sets
        with process.asking(states.indicator for states in sets):
            self.engine: KilledEngine = process.killed(sets)

    def compute_basics(self) -> None:
        if not self.answers:
            space = self.process.space
            start = self.process.annotations.initial
            self.chance("probability", space.labels(space.points()[:1])[0] if start is None else start)

    @property
    def infinity(self) -> Scalar:
        return infinity_like(calculate(lambda _, zero: zero, [0], self.settings))

    def put(self, name: str, ask: Callable[[], Answer], question: Question | None = None) -> Any:
        functions = [*(states.indicator for states in self.sets), *(question.functions if question else ())]
        with self.process.asking(functions):
            answer = ask()
            self.answers = {**self.answers, name: answer}
        return answer.value

    def value(self, name: str, question: Question) -> Any:
        return self.put(name, partial(self.engine.answer, question), question)

    def read_start(self, start: Start) -> InitialLaw:
        return possible(self.process.read_start(start))

    def from_start(
        self, name: str, question: Callable[[InitialLaw | None], Question], start: Start, sure: bool = True
    ) -> FromStart:
        """If `sure`, the quantity is infinite unless the process is sure to stop."""
        if start is None and not self.process.finite:
            return partial(self.from_start, name, question, sure=sure)
        law = None if start is None else self.read_start(start)
        asked = question(law)
        if sure:
            self._check_sure(asked.name, law)
        found = self.value(name, asked)
        return found if law else self.array(np.asarray(found))

    def chance(self, name: str, start: Start) -> FromStart:
        question = partial(passage.chance, name, len(self.sets) - 1)
        if start is None and not self.process.finite:
            return partial(self.chance, name)
        found = self.from_start(name, question, start, sure=False)
        if isinstance(found, np.ndarray):
            return found.clip(0, 1)
        return min(found, 1.0) if isinstance(found, float) else found

    def mean_or_infinity(self, start: Start) -> FromStart:
        if start is None and not self.process.finite:
            return self.mean_or_infinity
        return self.array(self.times(None)) if start is None else self.times(self.read_start(start))

    def times(self, law: InitialLaw | None) -> FromStart:
        sure = self._sure(law)
        if law and not sure.all():
            return self.infinity
        question = passage.moment(1, self.process.discrete, law)
        if law and law.probabilities == (1,):  # A closed form then holds its own conditions.
            question = replace(question, numbers=())
        times = self.value("mean", question)
        return times if law else np.where(sure, times, infinity_like(times[0]))

    def outside(self, f: FunctionOfState, state: State) -> object:
        """`f`, but 0 on the target."""
        point = self.process.space.locate(state) if self.process.finite else state
        return 0 if self.sets[0].indicator.function(point) else f(state)

    def label(self, point: Point) -> State:
        if has_symbols(point if isinstance(point, tuple) else [point]) or self.process.space.continuous:
            return point
        return self.process.space.labels(np.array([point]))[0]

    def _sure(self, law: InitialLaw | None) -> np.ndarray:
        with self.process.asking(states.indicator for states in self.sets):
            return self.engine.is_sure(law.points if law else self.process.space.points().tolist())

    def _check_sure(self, what: str, law: InitialLaw | None) -> None:
        if not (sure := self._sure(law)).all():
            first = int(sure.argmin())
            remedy = "" if law else "give a start from which it is sure, or "
            raise UnstableModelError(
                f"From the state {self.label(law.points[first] if law else first)!r:.80}, "
                f"{self.sets[0].name} may never be reached, so the {what} is not finite. "
                f"Use probability for the chance of reaching it. For a finite time, {remedy}"
                "add to the target the states in which the process can end up."
            )


class FirstPassage(Derived[PassageAnalysis]):
    """The first time `τ` at which a process is in a set of states, its target.

    Get one from a process's `first_passage`. A start is a state, or a mapping from states to probabilities.
    Without one, each method gives a vector in the order of the states, or on an infinite state space a
    function of the start. From a start in the target, `τ` is 0. In discrete time it counts steps.

    >>> from markov_asymptotics import models
    >>> busy_period = models.mm1(arrival=0.5).first_passage(0)
    >>> round(busy_period.mean(1), 12), round(busy_period.variance(1), 12)
    (2.0, 12.0)
    """

    def probability(self, start: Start = None) -> FromStart:
        """The chance that the target is ever reached.

        Parameters:
            start: A state or a law.

        Returns:
            The probability.
        """
        return self._analysis.chance("probability", start)

    def mean(self, start: Start = None) -> FromStart:
        """The mean of `τ`. It raises an `UnstableModelError` if the target may never be reached.

        Parameters:
            start: A state or a law.

        Returns:
            The mean.
        """
        return self._analysis.from_start("mean", partial(passage.moment, 1, self._discrete), start)

    def variance(self, start: Start = None) -> FromStart:
        """The variance of `τ`, where it has a mean.

        Parameters:
            start: A state or a law.

        Returns:
            The variance.
        """
        found = self._analysis.from_start("variance", partial(passage.variance, self._discrete), start)
        return found.clip(0) if isinstance(found, np.ndarray) else found

    def moment(self, k: int, start: Start = None) -> FromStart:
        """The mean of `τ**k`, by Kac's formula.

        Parameters:
            k: The order, 1 or more.
            start: A state or a law.

        Returns:
            The moment.
        """
        if (order := read_count(k, "The order k", least=1)) > _MOST_ORDER:
            raise LimitError(f"The order k can be {_MOST_ORDER:,} at most. Use cdf for the whole law.")
        question = partial(passage.moment, order, self._discrete)
        return self._analysis.from_start(f"moment({order})", question, start)

    def total(self, f: Reward | Average, start: Start = None) -> FromStart:
        """The mean reward that is collected before `τ`, where the target is sure to be reached.

        Parameters:
            f: A reward, as in `time_average`, or an average of this process, such as an `event_rate`.
                The lump sum of the jump into the target counts.
            start: A state or a law.

        Returns:
            The mean of the total.
        """
        if start is None and not self._analysis.process.finite:
            return partial(self.total, f)
        try:
            return self._total(f, start)
        except InvalidModelError:
            if not is_function(f):
                raise
        return self._total(partial(self._analysis.outside, f), start)  # It may fail only in the target.

    def _total(self, f: Reward | Average, start: Start) -> FromStart:
        process = self._analysis.process
        events = process.events.names if isinstance(f, str) and process.events else ()
        if events and f in events and f not in process.annotations.rewards:
            raise InvalidModelError(f"{f!r} is an event. To count it, pass the process's event_rate({f!r}).")
        if not isinstance(f, Average):
            recipe = process.time_recipe(f)
        elif analysis_of(f).process is not process or not (recipe := analysis_of(f).recipe).linear:
            raise InvalidModelError(
                "A total needs a reward, or else a time average, an event rate or a sum of them from the "
                "same process. A ratio has none."
            )
        return self._analysis.from_start("total", partial(passage.total, recipe), start)

    def cdf(self, t: Times, start: Start = None) -> FromStart:
        """The chance that `τ` is at most `t`.

        Parameters:
            t: A time, or an array of times.
            start: A state or a law.

        Returns:
            A number, or an array like `t`. Without a start on a finite chain, there is a row for each state.
        """
        analysis, engine = self._analysis, self._analysis.engine
        times = read_times(analysis.process, t, "t")
        if start is None:
            if not isinstance(engine, KilledChain):
                return partial(self.cdf, t)
            table = analysis.put("cdf", partial(engine.cdf, list(times.flat), None))
            return shaped(table.ravel(), (len(table), *times.shape), analysis.settings)
        ask = partial(engine.cdf, list(times.flat), analysis.read_start(start))
        return shaped(analysis.put("cdf", ask), times.shape, analysis.settings)

    def exit_law(self, start: Start = None) -> FromStart:
        """Where the target is entered. The probabilities add up to `probability`.

        Parameters:
            start: A state or a law.

        Returns:
            A mapping from states to probabilities, in which a missing state counts as 0. Without a start on
            a finite chain, each state of the target has a vector.
        """
        analysis, engine = self._analysis, self._analysis.engine
        if start is None:
            return self._exit_laws() if isinstance(engine, KilledChain) else self.exit_law
        exits: list[Point] = []

        def ask() -> Answer:
            exits[:], answer = engine.exit_law(analysis.read_start(start))
            return answer

        chances = analysis.put("exit_law", ask).tolist()
        return Law(zip(map(analysis.label, exits), chances, strict=True))

    def green(self, start: Start = None, state: State = None) -> FromStart:
        """The Green function: the mean time in a state before `τ`, or on an interval its density.

        It is infinite in a closed class that the process can enter and that holds none of the target.

        Parameters:
            start: A state or a law.
            state: The state in which the time is spent.

        Returns:
            The time, or the times for all states in the place of each argument that is left out.
        """
        analysis, engine = self._analysis, self._analysis.engine
        law = None if start is None else analysis.read_start(start)
        point = None if state is None else analysis.process.space.locate(state)
        if law is not None and point is not None:
            with analysis.process.asking():
                if engine.stays_for_ever(law, point):
                    return analysis.infinity
            return analysis.value("green", passage.occupation(law, point))
        if isinstance(engine, KilledChain):
            return analysis.array(self._green_array(engine, law, point))
        return partial(self.green, start) if law else partial(self.green, state=state)

    def _green_array(self, engine: KilledChain, law: InitialLaw | None, point: Point | None) -> np.ndarray:
        chain, value = engine.structure, self._analysis.value
        if law is not None:
            row = value("green", on_chain("Green function", lambda s: s.occupations(law), law))
            return np.where(chain.trapped & engine.reached(law.points), infinity_like(row[0]), row)

        def columns(states: Sequence[int]) -> np.ndarray:
            marks = np.arange(chain.size)[:, None] == np.array(states)
            question = on_chain(
                "Green function", lambda s: s.green(s.arithmetic.array(1.0 * marks)), None, len(states)
            )
            block = value("green", question)
            for k in np.flatnonzero(chain.trapped[np.array(states)]):
                block[chain.reaching(marks[:, k]), k] = infinity_like(block[0, k])
            return block

        if isinstance(point, int):
            return columns([point])[:, 0]
        advice = "Give a start for one row, or a state for one column."
        return by_columns(self._analysis.process, engine.chain, columns, "Green function", advice)

    def _exit_laws(self) -> dict[State, Array]:
        analysis, engine = self._analysis, self._analysis.engine
        assert isinstance(engine, KilledChain)
        exits, size = np.flatnonzero(engine.structure.boundary), engine.structure.size

        def columns(chosen: Sequence[int]) -> np.ndarray:
            marks = 1.0 * (np.arange(size)[:, None] == exits[np.array(chosen)])
            question = on_chain(
                "exit law", lambda s: s.harmonic(s.arithmetic.array(marks)), None, len(chosen)
            )
            return analysis.value("exit_law", question)

        table = by_columns(analysis.process, engine.chain, columns, "Exit laws", "Give a start.", len(exits))
        return {analysis.label(x): analysis.array(table[:, k]) for k, x in enumerate(exits.tolist())}

    @property
    def _discrete(self) -> bool:
        return self._analysis.process.discrete

    def _title(self) -> str:
        return f"First passage to {self._analysis.sets[0].name}"


class Between(Derived[PassageAnalysis]):
    """The passages of a process from one set of states, `a`, to another, `b`.

    Get one from a process's `between`. A passage runs from the last exit from `a` to the entry into `b`.

    >>> from markov_asymptotics import models
    >>> queue = models.mm1(arrival=1, capacity=4, arithmetic="exact")
    >>> passages = queue.between(0, 4)
    >>> passages.committor(1), passages.rate
    (1/4, 1/20)
    """

    _shown = ("rate", "conditions")

    def committor(self, state: Start = None) -> FromStart:
        """The chance of entering `b` before `a`. It is 0 on `a` and 1 on `b`.

        Parameters:
            state: A state, or a mapping from states to probabilities.

        Returns:
            The probability. Without a state, a vector or a function over all states.
        """
        return self._analysis.chance("committor", state)

    @cached_property
    def rate(self) -> Scalar:
        """The long-run number of passages from `a` to `b` in a unit of time, which equals that back."""
        return self._analysis.value("rate", passage.capacity())

    @property
    def capacity(self) -> Scalar:
        """The Dirichlet form of the committor, under the stationary law. It equals `rate`."""
        return self.rate

    def _title(self) -> str:
        return "Passages from {} to {}".format(*(states.name for states in self._analysis.sets))
