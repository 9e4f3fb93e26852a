"""The one interface between a process and the rest of the package.

A public `Process` only passes users' questions on to its `Dynamics`. Plots, experiments, formulas and the
command line ask the dynamics too, so a new kind of process needs no change to any of them.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from ..arguments import FunctionOfState, Reward, SetOfStates, Start, State
from ..arithmetic.inputs import (
    InputNumber,
    by_state,
    exactly,
    has_symbols,
    is_constant,
    is_function,
    is_mapping,
    nearest_float,
    sign,
)
from ..arithmetic.outputs import Scalar
from ..arithmetic.settings import Settings
from ..averages import potential_theory
from ..averages.analysis import AverageAnalysis
from ..averages.recipes import LumpSums, Recipe, RewardRate
from ..errors import InvalidModelError, Message, NoClosedFormError, Phrase, listing, nearest_hint
from ..functions.state_function import Constant, StateFunction, Tabulated
from ..runtime.global_state import LOCK, cached_property
from ..simulation.protocol import Simulator, read_floats
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.finite_horizon.horizon import Horizon
from ..solvers.killed.protocol import KilledEngine, StateSet
from ..solvers.protocol import Answer, Engine, InitialLaw, Point, Question
from .events import EventReader
from .reward_structures import RewardStructure, UnclearReward
from .sets import read_set
from .spaces import StateSpace
from .states import read_by_state

# How far probabilities that should add up to 1, or rates that should add up to 0, may be off.
SUM_TOLERANCE = 1e-9
# No run or picture could tell a law of this accuracy from an exact one.
ROUGH = Settings.choose([], "float", None, 1e-6)
_MOST_LISTED = 40


@dataclass(frozen=True)
class Annotations:
    """What a named model or a file says of a process, beyond how it moves."""

    rewards: Mapping[str, Reward | RewardStructure | UnclearReward] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    initial: State | None = None
    reading: str = ""
    default_reward: str | None = None  # The name of the reward that stands for the state itself.
    empty: Start | None = None  # The start that a bare 0 stands for, where the states are tuples.
    caveats: tuple[str, ...] = ()  # What every report repeats, such as that a law was fitted.


class RoughLaw(NamedTuple):
    """Points, in order, that hold nearly all of the stationary law, and the mass at or near each."""

    points: np.ndarray
    masses: np.ndarray


class Dynamics(ABC):
    """How a process moves. A subclass sets the first three attributes, and writes the abstract methods."""

    space: StateSpace
    settings: Settings
    engine: Engine

    discrete = False
    annotations = Annotations()
    # Users' functions that are still to be called. Each question first checks that they have not changed.
    coefficients: tuple[StateFunction, ...] = ()
    # Whether it passes every state between two others, so that two columns fix the fundamental matrix.
    skips_no_state = False
    # Whether its description fixes the stationary law, and the moments of a finite run.
    has_known_law = has_finite_horizons = True
    # Whether a worker can simulate it without `engine`, whose factors may be large.
    simulates_without_engine = False

    @abstractmethod
    def numbers(self) -> Iterable[InputNumber]:
        """Enough of the numbers that it is made of to show any symbols."""

    @abstractmethod
    def float_engine(self) -> Engine:
        """An engine in floats, which may be as rough as `ROUGH`. There are no symbols."""

    @abstractmethod
    def rough_law(self) -> RoughLaw:
        """In floats, whatever the arithmetic. It says which states a picture shows."""

    @abstractmethod
    def make_simulator(self, step: float | None) -> Simulator:
        """It refuses symbols. `step` is None unless the process has `steps`."""

    def make_events(self) -> EventReader | None:
        """None if it moves without jumps."""
        return None

    @property
    def steps(self) -> Literal["exact", "approximate"] | None:
        """None if it is simulated jump by jump. Otherwise, whether a step of any length has the right law."""
        return None

    def draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points from the stationary law. A continuous space needs its own way."""
        points, masses = self.rough_law()
        return points[rng.choice(len(points), count, p=masses)]

    def listed_points(self) -> np.ndarray:
        """Separate states on which to check a user's claim about all of them."""
        return self.space.points() if self.finite else self.rough_law().points

    @property
    def whole_chain(self) -> AdaptivePrecision | None:
        """The engine, if there are finitely many states. It answers in whole vectors and matrices."""
        return self.engine if self.finite and isinstance(self.engine, AdaptivePrecision) else None

    def is_recurrent_passage(self, source: Point, target: Point) -> bool:
        """Whether the engine's own solvers find the time between these points. If not, it is `killed`."""
        return True

    def killed(self, sets: Sequence[StateSet]) -> KilledEngine:
        """The process that stops on entering one of these sets, which come from `read_set`."""
        raise NoClosedFormError(
            Message(
                "Passage to a set is not solved for this kind of process. ",
                Phrase("Use mean_first_passage for two states.", "Python has mean times between two states."),
            )
        )

    def read_set(self, given: SetOfStates, what: str) -> StateSet:
        """`what` is the set's role, such as "the target". A continuous space needs its own way."""
        return read_set(self, given, what)

    def rough_density(self, points: np.ndarray) -> list[Scalar] | np.ndarray:
        """The stationary law at some points, to the accuracy of a picture."""
        return [self.ask(potential_theory.density(self.space.locate(x))) for x in self.space.labels(points)]

    def transition_rate(self) -> Scalar | None:
        """The long-run number of transitions in a unit of time, or None if it does not jump."""
        if self.events is None:
            return None
        return 1 if self.discrete else AverageAnalysis(self, LumpSums(False, self.events.every())).mean

    # The rest is the same for every process.

    @property
    def finite(self) -> bool:
        return self.space.size is not None

    @cached_property
    def events(self) -> EventReader | None:
        return self.make_events()

    def in_floats(self) -> Self:
        """The same process, for work that needs a few digits of many numbers."""
        if self.settings.arithmetic == "float":
            return self
        twin = copy.copy(self)
        twin.engine = self.float_engine()
        twin.settings = twin.engine.settings
        return twin

    @contextmanager
    def asking(self, functions: Iterable[StateFunction] = ()) -> Iterator[None]:
        """This thread's turn with the engine. It refuses users' functions that have changed."""
        with LOCK:
            for function in (*self.coefficients, *functions):
                function.check()
            yield

    def answer(self, question: Question) -> Answer:
        with self.asking(question.functions):
            return self.engine.answer(question)

    def ask(self, question: Question) -> Scalar:
        return self.answer(question).value

    def answer_horizon(self, horizon: Horizon) -> Mapping[str, Answer]:
        from ..solvers.finite_horizon.dispatch import answer_horizon

        with self.asking(horizon.functions):
            return answer_horizon(self.engine, horizon)

    def simulator(self, step: float | None = None) -> Simulator:
        if step is not None and self.steps is None:
            raise InvalidModelError(
                "Only a diffusion has a step. This process is simulated exactly: leave it out."
            )
        with self.asking():
            return self._usual_simulator if step is None else self.make_simulator(step)

    @cached_property
    def _usual_simulator(self) -> Simulator:
        return self.make_simulator(None)

    def draw_starts(self, start: Start | None, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points for a simulator, from the stationary law if `start` is None."""
        with self.asking():  # Only once, as it checks the user's functions for changes.
            _ = self._usual_simulator  # Refuses symbols.
            if start is None:
                return self.space.starts(self.draw_stationary(count, rng))
        law = self.read_start(start)
        points = read_floats(np.array(law.points, dtype=object), "the start")
        if len(points) == 1:
            return self.space.starts(np.repeat(points, count, axis=0))
        weights = read_floats(np.array(law.probabilities, dtype=object), "the start")
        return self.space.starts(rng.choice(points, count, p=weights / weights.sum()))

    def time_recipe(self, f: Reward) -> Recipe:
        """What `time_average` averages."""
        return self.reward_rate(f)

    def reward_rate(self, f: Reward, what: str = "the reward") -> RewardRate:
        return RewardRate(self.discrete, self.read_reward(f, what))

    def read_reward(self, f: Reward, what: str = "the reward") -> StateFunction:
        """On finitely many states only the values are kept, so `f` may change and need not pickle."""
        f = self.annotations.default_reward if f is None else f
        f = self._named_reward(f) if isinstance(f, str) else by_state(f, what)
        if f is None and (cause := self.space.why_no_default_reward()):
            rewards = self.annotations.rewards
            names = f"a name ({listing(rewards, _MOST_LISTED)}), " if rewards else ""
            raise InvalidModelError(
                f"{cause}, so there is no default reward. "
                f"Pass one: {names}a function of the state, a sequence or a mapping."
            )
        if is_function(f) and len(self.space.variables) == 1:
            self.space.check_reading(f, what)
        if is_function(f) and not self.finite:
            f = self.space.freeze(f, what)
        function = Constant(f, what) if is_constant(f) else self.space.read_function(f, what, self.settings)
        size = self.space.size
        return function if size is None else Tabulated(function.table(size), function.what)

    def plain_reward(self, f: Reward) -> FunctionOfState:
        """For a simulated path, on a space that is not finite."""
        return self.read_reward(f).function

    def _named_reward(self, name: str) -> Reward:
        rewards = self.annotations.rewards
        if name not in rewards:
            hint = nearest_hint(name, rewards) or (
                "This process has no named rewards: give a function, or for the share of time "
                f"in a state the set {{{name!r:.80}}}."
            )
            raise InvalidModelError(f"There is no reward named {name!r:.80}. {hint}")
        reward = rewards[name]
        if isinstance(reward, UnclearReward):
            raise InvalidModelError(reward.reason)
        if isinstance(reward, RewardStructure):
            raise InvalidModelError(
                f"The reward {name!r:.80} pays lump sums at transitions, so it has no value in a state. "
                "Give it to the chain's time_average, or use a reward on states here."
            )
        return reward

    def read_start(self, start: Start) -> InitialLaw:
        """From a state, or a mapping from states to probabilities."""
        if self.annotations.empty is not None and is_constant(start) and start == 0:
            start = self.annotations.empty
        given, start = start, by_state(start, "the start")
        if isinstance(start, np.ndarray) and start is not given and self.finite:  # A column with no index.
            states = self.space.labels(self.space.points())
            vector = read_by_state(start, states, "the start").tolist()
            return self.read_start(dict(zip(states, vector, strict=True)))
        if isinstance(start, list | np.ndarray) or hasattr(start, "rows"):
            raise InvalidModelError(
                f"A start is a state or a mapping from states to probabilities, not {start!r:.80}. "
                "For a vector, pass dict(zip(process.states, vector))."
            )
        if not is_mapping(start):
            return InitialLaw((self.space.locate(start),), (1,))
        law = self.space.read_mapping(start, "the probability of starting")
        points, weights = tuple(law), tuple(law.values())
        if any(sign(weight) == -1 for weight in weights):
            raise InvalidModelError("The start has a negative probability. Each must be from 0 to 1.")
        symbolic = has_symbols(weights)
        total = sum(map(exactly, weights)) if symbolic else sum(map(nearest_float, weights))
        if sign(total - 1) != 0 and (symbolic or abs(nearest_float(total) - 1) > SUM_TOLERANCE):
            raise InvalidModelError(f"The start's probabilities add up to {total}. They must add up to 1.")
        return InitialLaw(points, weights)
