"""The questions that users can put to every process."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

import numpy as np

from ..arguments import Events, FunctionOfJump, FunctionOfState, Reward, Seed, SetOfStates, Start, State
from ..arithmetic.inputs import InputNumber, is_function, is_sympy, read_number
from ..averages import potential_theory
from ..averages.analysis import Analysis, Derived, analysis_of
from ..averages.average import Average
from ..averages.customer import CustomerAverage
from ..averages.cycles import Cycles
from ..averages.little import Little
from ..averages.recipes import LumpSums
from ..display.text import format_scalar
from ..errors import InvalidModelError
from ..simulation.protocol import read_horizon, read_rng
from .accounts import check_accounts
from .arrays import Arrays
from .description import SelfDescribing
from .dynamics import Dynamics
from .events import EventReader
from .finite import FiniteDynamics
from .passage import Between, FirstPassage, PassageAnalysis
from .pointwise import Pointwise
from .sets import names_one_state
from .states import lists_numbers

if TYPE_CHECKING:
    from ..estimation.paths.path import Path

BALANCE_TOLERANCE = 1e-8


class Process(SelfDescribing):
    """A Markov process with one stationary law.

    On a finite state space the methods return arrays in the order of `states`. On an infinite one they
    return functions of the state.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._theory = Arrays(dynamics) if isinstance(dynamics, FiniteDynamics) else Pointwise(dynamics)

    def __repr__(self) -> str:
        arithmetic = self._dynamics.settings.arithmetic
        return f"<{type(self).__name__} on {self._dynamics.space.description}, {arithmetic} arithmetic>"

    @property
    def states(self) -> Any:
        """The states, which `in` can test. If they are finitely many, this is the order of every array."""
        return self._dynamics.space.states

    @property
    def reading(self) -> str:
        """What a file was taken to hold, and the option that changes that. It is empty without a file."""
        return self._dynamics.annotations.reading

    @property
    def notes(self) -> tuple[str, ...]:
        """What was approximated by a fitted law, or skipped or interpreted in the process's file."""
        return self._dynamics.annotations.notes

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the parts of a state, where a file gives them. Each state is then a tuple.

        In a DRN file a state keeps its number, and the tuple is a second name for it.
        """
        return self._dynamics.space.variables

    @property
    def initial(self) -> State | None:
        """The state in which a file says that the process starts, or None."""
        return self._dynamics.annotations.initial

    @property
    def reward_names(self) -> tuple[str, ...]:
        """The names that `time_average` accepts."""
        return tuple(self._dynamics.annotations.rewards)

    @property
    def event_names(self) -> tuple[str, ...]:
        """The names that `event_rate` accepts."""
        return self._dynamics.events.names if self._dynamics.events else ()

    def time_average(self, f: Reward = None) -> Average:
        """The long-run average of a reward.

        Parameters:
            f: A function of the state, a sequence in the order of `states`, a mapping from states to
                values (missing states count as 0), a set of states (1 on them), or one of `reward_names`.
                The default is the state itself. A reward named in a file may also pay lump sums.

        Returns:
            The average, which computes each quantity on first use.
        """
        return Average(self._dynamics, self._dynamics.time_recipe(f), "Time average")

    def event_rate(self, events: Events, reward: InputNumber | FunctionOfJump | None = None) -> Average:
        """The number of some events in a unit of time, or the sum of what they pay. It needs jumps.

        Parameters:
            events: A name, a list of names, a list of `(source, target)` pairs, or a test of such a pair.
            reward: The lump sum at each event: a number, or a function of `(source, target)`.

        Returns:
            The average. Add it to a time average for a total with both a rate and lump sums.

        >>> from markov_asymptotics import models
        >>> queue = models.mm1(arrival=1, capacity=2, arithmetic="exact")
        >>> queue.event_rate("departure").asymptotic_variance
        10/27
        >>> (queue.event_rate("admission", reward=5) - 2 * queue.time_average("customers")).mean
        4/3
        """
        reader = self._events("event_rate")
        if reward is not None and not is_function(reward):
            reward = read_number(reward, "the lump sum")
        return Average(self._dynamics, self._count(reader, events, reward), "Event rate")

    def customer_average(self, f: Reward, events: Events) -> CustomerAverage:
        """The average of a reward just before each of some events. It needs jumps.

        Parameters:
            f: As in `time_average`.
            events: As in `event_rate`.

        Returns:
            The average, beside the time average of the same reward.

        References:
            Glynn, Melamed and Whitt (1993).
        """
        reader = self._events("customer_average")
        return CustomerAverage(self._dynamics, self._dynamics.reward_rate(f), self._count(reader, events))

    def little(self, queue_length: Reward, arrivals: Events) -> Little:
        """Little's law for a count of customers. It needs separate states.

        Parameters:
            queue_length: A reward that counts customers. It may rise only at an arrival, and then by one.
            arrivals: The events at which they arrive. If the count does not rise, the customer's wait is 0.

        Returns:
            The means, and the variances of their estimators.

        References:
            Glynn and Whitt (1986).
        """
        dynamics, reader = (
            self._dynamics,
            self._separate("little", "a whole number of customers in each state"),
        )
        queue, count = dynamics.reward_rate(queue_length, "the queue length"), self._count(reader, arrivals)
        with dynamics.asking([queue.reward]):
            check_accounts(dynamics, reader, queue.reward, count.marks)
        return Little(dynamics, queue, count)

    def cycles(self, entering: State | Iterable[State] | FunctionOfState, f: Reward = None) -> Cycles:
        """A reward over cycles that start on entering some states from outside. It needs separate states.

        Parameters:
            entering: A state, a set or list of states, or a test of a state.
            f: As in `time_average`.

        Returns:
            The constants of the ratio estimator.

        References:
            Fox and Glynn (1987).
        """
        dynamics, reader = self._dynamics, self._separate("cycles", "transitions between separate states")
        if not callable(entering):
            one = isinstance(entering, str) or (
                entering in self.states and not lists_numbers(entering, self.states)
            )
            states: list[Any] = list(entering) if isinstance(entering, Iterable) and not one else [entering]
            points = [dynamics.space.locate(state) for state in states]
            # A list compares with each state in turn, as a closed form must see.
            entering = (
                frozenset(dynamics.space.labels(np.array(points))) if dynamics.finite else states
            ).__contains__
        return Cycles(dynamics, dynamics.reward_rate(f), self._count(reader, partial(_enters, entering)))

    def stationary(self) -> Any:
        """The stationary law.

        Returns:
            The probability of each state, or on an interval the density.
        """
        return self._theory.stationary()

    def log_stationary(self) -> Any:
        """The natural logarithm of the stationary law, which holds probabilities too small for floats.

        Returns:
            Its value in each state.
        """
        return self._theory.log_stationary()

    def deviation_matrix(self, source: State | None = None, target: State | None = None) -> Any:
        """The integral, or in discrete time the sum, of `P(t) - Π`.

        Parameters:
            source: A state, for its row alone.
            target: A state, for its column alone.

        Returns:
            The matrix, a row, a column or one entry. Each of the last three takes one solve.

        References:
            Whitt (1992), eq. 13.
        """
        return self._theory.deviations(source, target, add_stationary=False)

    def fundamental_matrix(self, source: State | None = None, target: State | None = None) -> Any:
        """The deviation matrix in continuous time, and that plus `Π` in discrete time.

        Parameters:
            source, target: As in `deviation_matrix`.

        Returns:
            The matrix, a row, a column or one entry.

        >>> from markov_asymptotics import CTMC
        >>> CTMC([[-1, 1], [3, -3]]).fundamental_matrix(target=0)
        array([ 0.0625, -0.1875])
        """
        return self._theory.deviations(source, target, add_stationary=self._dynamics.discrete)

    def mean_first_passage(self, source: State | None = None, target: SetOfStates = None) -> Any:
        """The mean time to reach a target. It is 0 from the target, and infinite where that may be missed.

        Parameters:
            source: A state.
            target: A state, or a set of states as in `first_passage`.

        Returns:
            The time, or the times for all states in the place of one that is left out.
        """
        if target is None or names_one_state(target, self._dynamics):
            return self._theory.passage_times(source, cast(State, target))
        return self._passage(("the target", target)).mean_or_infinity(source)

    def first_passage(self, target: SetOfStates) -> FirstPassage:
        """The first time at which the process is in a set of states.

        Parameters:
            target: A state, a set or list of states, a test of a state, or the name of a label, which is a
                reward that is 0 or 1.

        Returns:
            The passage, which gives the time's probability, moments and law from any start.

        >>> from markov_asymptotics import BirthDeath
        >>> BirthDeath(1, 1, capacity=3, arithmetic="exact").first_passage({0, 3}).exit_law(1)
        {0: 2/3, 3: 1/3}
        """
        return FirstPassage(self._passage(("the target", target)))

    def between(self, a: SetOfStates, b: SetOfStates) -> Between:
        """The passages from one set of states to another.

        Parameters:
            a, b: Two sets that do not overlap, each given as in `first_passage`.

        Returns:
            The committor, and the rate of passages.
        """
        return Between(self._passage(("the set a", a), ("the set b", b)))

    def _passage(self, *sets: tuple[str, SetOfStates]) -> PassageAnalysis:
        return PassageAnalysis(self._dynamics, [self._dynamics.read_set(given, what) for what, given in sets])

    def solve_poisson(self, y: Reward, side: Literal["right", "left"] = "right") -> Any:
        """Solve Poisson's equation for the generator `Q`, which is `P - I` in discrete time.

        Parameters:
            y: Given as a reward is. It must have stationary mean 0, or on the left side sum 0; a rounding
                of up to 1e-8 of its size is subtracted.
            side: `"right"` for `Q x = y` with `π x = 0`, or `"left"` for `x Q = y` with `sum(x) = 0`.

        Returns:
            `x` in each state.

        References:
            Whitt (1992), Proposition 10.
        """
        if side not in ("right", "left"):
            raise InvalidModelError(f"side must be 'right' or 'left', not {side!r}.")
        ask, left = self._dynamics.ask, side == "left"
        function = self._dynamics.read_reward(y, "the right-hand side")
        total = size = ask(potential_theory.imbalance(function, left, weight=0))
        if not is_sympy(size) and size != 0:
            total = ask(potential_theory.imbalance(function, left, weight=1)) - size
        if total != 0 and (is_sympy(total) or abs(total) > BALANCE_TOLERANCE * abs(size)):
            raise unbalanced(total, left)
        return self._theory.poisson_solution(function, left)

    def simulate(self, horizon: InputNumber, start: Start | None = None, rng: Seed = None) -> Path:
        """A sample path from time 0.

        Parameters:
            horizon: Its length, which in discrete time is a number of steps.
            start: A state, or a mapping from states to probabilities. The default is the stationary law.
            rng: A seed or a NumPy `Generator`, as in SciPy. The same seed gives the same path.

        Returns:
            The path, which takes the same questions as the process and gives estimates.

        >>> from markov_asymptotics import DTMC
        >>> DTMC([[0, 1], [1, 0]]).simulate(100, start=0, rng=1).time_average().mean
        0.5
        """
        return self._simulate(horizon, start, rng)

    def _simulate(
        self, horizon: InputNumber, start: Start | None, rng: Seed, step: InputNumber | None = None
    ) -> Path:
        dynamics = self._dynamics
        length, generator = read_horizon(horizon, dynamics.discrete), read_rng(rng)
        simulator = dynamics.simulator(None if step is None else read_horizon(step, name="step"))
        return simulator.run(length, dynamics.draw_starts(start, 1, generator), generator)

    def _events(self, method: str) -> EventReader:
        if self._dynamics.events is None:
            raise InvalidModelError(
                f"{method} needs events, and a diffusion moves without jumps. "
                "Use time_average, or the events of its birth_death_approximation."
            )
        return self._dynamics.events

    def _separate(self, method: str, need: str) -> EventReader:
        if self._dynamics.space.continuous:
            raise InvalidModelError(
                f"{method} needs {need}, and this process moves on a continuum. "
                "Use time_average, or model it as a chain or a birth-death process."
            )
        return self._events(method)

    def _count(
        self, reader: EventReader, events: Events, amount: InputNumber | FunctionOfJump | None = None
    ) -> LumpSums:
        return LumpSums(self._dynamics.discrete, *reader.select(events, amount))


P = TypeVar("P", bound=Process)


def process_of(kind: type[P], dynamics: Dynamics) -> P:
    """A process of a public class, around dynamics that its constructor could not have made."""
    process = kind.__new__(kind)
    Process.__init__(process, dynamics)
    return process


def dynamics_of(subject: Process | Derived[Analysis]) -> Dynamics:
    """The inner side of a process, or of the process of an average, for the rest of the package."""
    dynamics = subject._dynamics if isinstance(subject, Process) else analysis_of(subject).process
    assert isinstance(dynamics, Dynamics)
    return dynamics


def unbalanced(total: InputNumber, left: bool) -> InvalidModelError:
    remedy = "Subtract that times the stationary law." if left else "Subtract that."
    return InvalidModelError(
        f"Poisson's equation has no solution, as the {'sum' if left else 'stationary mean'} of y is "
        f"{format_scalar(total):.200} and not 0. {remedy}"
    )


def _enters(inside: Callable[[State], object], source: State, target: State) -> bool:
    return bool(inside(target)) and not inside(source)
