"""What every process offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..arithmetic.inputs import (
    InputNumber,
    exactly,
    has_symbols,
    is_constant,
    is_function,
    is_mapping,
    is_sympy,
    nearest_float,
    object_array,
    read_number,
    sign,
)
from ..arithmetic.outputs import Scalar, calculate
from ..averages import potential_theory
from ..averages.average import Average
from ..averages.context import Start
from ..averages.recipes import Recipe, RewardRate
from ..display.text import format_scalar
from ..errors import InvalidModelError, nearest_hint
from ..functions.frozen import COUNTS, Frozen, freeze
from ..functions.state_function import Constant, StateFunction
from ..runtime.global_state import LOCK
from ..simulation.protocol import Simulator, read_floats, read_horizon, read_rng
from ..solvers.protocol import Engine, Point, Question
from .reward_structures import RewardStructure

if TYPE_CHECKING:
    from ..estimation.paths.path import Path

# How far probabilities that should add up to 1, or rates that should add up to 0, may be off.
SUM_TOLERANCE = 1e-9
_BALANCE_TOLERANCE = 1e-8


class Process(ABC):
    """A Markov process with one stationary law.

    On a finite state space the methods return arrays in the order of `states`. On an infinite one they
    return functions of the state.
    """

    _discrete = False
    _finite = False
    _engine: Engine
    # The rates or coefficients that are still to be called, as they have no table of all their values.
    _coefficients: tuple[StateFunction, ...] = ()
    _rewards: Mapping[str, Any] = {}
    _notes: tuple[str, ...] = ()
    _variables: tuple[str, ...] = ()
    _initial: Any = None

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or interpreted in the file that the process was read from."""
        return self._notes

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the parts of a state, where a file gives them. Each state is then a tuple."""
        return self._variables

    @property
    def initial(self) -> Any:
        """The state in which a file says that the process starts, or None."""
        return self._initial

    @property
    def reward_names(self) -> tuple[str, ...]:
        """The names that `time_average` accepts."""
        return tuple(self._rewards)

    def time_average(self, f: Any = None) -> Average:
        """The long-run average of a reward.

        `f` is a function of the state, a sequence in the order of `states`, a mapping by state (0 where
        it is silent), a set of states (1 on them), or one of `reward_names`. The default is the state.
        A reward named in a file may also pay lump sums at transitions.
        """
        return Average(self, self._time_recipe(f), "Time average")

    def event_rate(self, events: Any, reward: Any = None) -> Any:
        """Only for a process that jumps."""
        raise _no_events("event_rate")

    def customer_average(self, f: Any, events: Any) -> Any:
        """Only for a process that jumps."""
        raise _no_events("customer_average")

    def little(self, queue_length: Any, arrivals: Any) -> Any:
        """Only for chains and birth-death processes."""
        raise _not_countable("little", "a whole number of customers in each state")

    def cycles(self, entering: Any, f: Any = None) -> Any:
        """Only for chains and birth-death processes."""
        raise _not_countable("cycles", "transitions between separate states")

    def stationary(self) -> Any:
        """The stationary law."""
        return lambda state: self._ask(potential_theory.density(self._locate(state)))

    def log_stationary(self) -> Any:
        """The natural logarithm of the stationary law, which holds probabilities too small for floats."""
        law = self.stationary()
        return lambda state: self._logarithm(law(state))

    def deviation_matrix(self, source: Any = None, target: Any = None) -> Any:
        """The integral, or in discrete time the sum, of `P(t) - Π`. Whitt (1992), eq. 13.

        Give `source` for one row, `target` for one column, or both for one entry. Each takes one solve.
        """
        return self._deviations(source, target, add_stationary=False)

    def fundamental_matrix(self, source: Any = None, target: Any = None) -> Any:
        """The deviation matrix in continuous time, and that plus `Π` in discrete time.

        Give `source` for one row, `target` for one column, or both for one entry.

        >>> from markov_asymptotics import CTMC
        >>> CTMC([[-1, 1], [3, -3]]).fundamental_matrix(target=0)
        array([ 0.0625, -0.1875])
        """
        return self._deviations(source, target, add_stationary=self._discrete)

    def mean_first_passage(self, source: Any = None, target: Any = None) -> Any:
        """The mean time to reach `target` from `source`, which is 0 from a state to itself.

        Leave out either or both to get the times for all states.
        """
        if source is None and target is None:
            return self.mean_first_passage
        if source is None:
            return lambda source: self.mean_first_passage(source, target)
        if target is None:
            return lambda target: self.mean_first_passage(source, target)
        return self._passage_time(self._locate(source), self._locate(target))

    def solve_poisson(self, y: Any, side: Literal["right", "left"] = "right") -> Any:
        """Solve `Q x = y` with `π x = 0`, or on the `"left"` side `x Q = y` with `sum(x) = 0`.

        `Q` is `P - I` in discrete time. `y` is given as a reward is. It must have stationary mean 0, or on
        the left side sum 0; a rounding of up to 1e-8 of its size is subtracted.
        Whitt (1992), Proposition 10.
        """
        if side not in ("right", "left"):
            raise InvalidModelError(f"side must be 'right' or 'left', not {side!r}.")
        function, left = self._read_reward(y, "the right-hand side"), side == "left"
        total = size = self._ask(potential_theory.imbalance(function, left, weight=0))
        if not is_sympy(size) and size != 0:
            total = self._ask(potential_theory.imbalance(function, left, weight=1)) - size
        if total != 0 and (is_sympy(total) or abs(total) > _BALANCE_TOLERANCE * abs(size)):
            raise InvalidModelError(
                f"Poisson's equation has no solution, as the {'sum' if left else 'stationary mean'} of y is "
                f"{format_scalar(total):.200} and not 0. Subtract that{' times the stationary law' * left}."
            )
        return self._poisson_solution(function, left)

    def simulate(self, horizon: Any, start: Any = None, rng: Any = None) -> Path:
        """A sample path from time 0 to `horizon`, which in discrete time is a number of steps.

        `start` is a state, or a mapping from states to probabilities; the default is the stationary law.
        `rng` is a seed or a NumPy `Generator`, as in SciPy. The same seed gives the same path.

        >>> from markov_asymptotics import DTMC
        >>> DTMC([[0, 1], [1, 0]]).simulate(100, start=0, rng=1).time_average().mean
        0.5
        """
        length, generator = read_horizon(horizon, self._discrete), read_rng(rng)
        return self._simulator().run(length, self._draw_starts(start, 1, generator), generator)

    @abstractmethod
    def _simulator(self) -> Simulator: ...

    @abstractmethod
    def _draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def _draw_starts(self, start: Any, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent states for a simulator, from the stationary law if `start` is None."""
        with self._asking():
            if start is None:
                return self._draw_stationary(count, rng)
        law = self._read_start(start)
        points = read_floats(object_array(law.points), "the start")
        if len(points) == 1:
            return np.repeat(points, count)
        weights = read_floats(object_array(law.probabilities), "the start")
        return rng.choice(points, count, p=weights / weights.sum())

    @abstractmethod
    def _locate(self, state: Any) -> Point:
        """Where the solvers have this state; an error if there is no such state."""

    @abstractmethod
    def _read_function(self, f: Any, what: str) -> StateFunction:
        """From anything but a name or a constant; None stands for the state itself."""

    def _time_recipe(self, f: Any) -> Recipe:
        return self._reward_rate(f)

    def _reward_rate(self, f: Any, what: str = "the reward") -> RewardRate:
        return RewardRate(self._discrete, self._read_reward(f, what))

    def _transition_rate(self) -> Scalar | None:
        return None

    def _ask(self, question: Question) -> Any:
        with self._asking(question.functions):
            return self._engine.answer(question).value

    @contextmanager
    def _asking(self, functions: Iterable[StateFunction] = ()) -> Iterator[None]:
        with LOCK:
            for function in (*self._coefficients, *functions):
                function.check()
            yield

    def _sample_states(self) -> Sequence[Any]:
        """Where a function is watched for changes."""
        return COUNTS

    def _freeze(self, f: Callable[[Any], Any], what: str) -> Frozen:
        return freeze(f, what, zip(self._sample_states()))

    def _deviations(self, source: Any, target: Any, add_stationary: bool) -> Any:
        def entry(source: Any, target: Any) -> Scalar:
            return self._ask(potential_theory.deviation(self._locate(source), self._locate(target)))

        if source is not None and target is not None:
            return entry(source, target)
        if source is not None:
            self._locate(source)  # Fail now.
            return lambda target: entry(source, target)
        if target is not None:
            self._locate(target)
            return lambda source: entry(source, target)
        return entry

    def _poisson_solution(self, y: StateFunction, left: bool) -> Any:
        return lambda state: self._ask(potential_theory.poisson_solution(y, left, self._locate(state)))

    def _passage_time(self, source: Point, target: Point) -> Scalar:
        return self._ask(potential_theory.passage_time(source, target))

    def _logarithm(self, value: Scalar) -> Scalar:
        if value == 0:
            return calculate(lambda library: -getattr(library, "oo", math.inf), [], self._engine.settings)
        if is_sympy(value):
            import sympy

            return sympy.log(value)
        return calculate(lambda library, x: library.log(x), [value], self._engine.settings)

    def _read_reward(self, f: Any, what: str = "the reward") -> StateFunction:
        if isinstance(f, str):
            if f not in self._rewards:
                hint = nearest_hint(f, self._rewards) or (
                    "This process has no named rewards: give a function, or for the share of time "
                    f"in a state the set {{{f!r:.80}}}."
                )
                raise InvalidModelError(f"There is no reward named {f!r:.80}. {hint}")
            if isinstance(self._rewards[f], RewardStructure):
                raise InvalidModelError(
                    f"The reward {f!r:.80} pays lump sums at transitions, so it has no value in a state. "
                    "Give it to the chain's time_average, or use a reward on states here."
                )
            f = self._rewards[f]
        if is_function(f) and not self._finite:
            f = self._freeze(f, what)
        return Constant(f, what) if is_constant(f) else self._read_function(f, what)

    def _read_mapping(self, mapping: Any, what: str) -> dict[Point, InputNumber]:
        values: dict[Point, InputNumber] = {}
        for state, value in mapping.items():
            if (point := self._locate(state)) in values:
                raise InvalidModelError(f"{what.capitalize()} in state {state!r} is given twice. Keep one.")
            values[point] = read_number(value, f"{what} in state {state!r}")
        return values

    def _read_start(self, start: Any) -> Start:
        if isinstance(start, list | np.ndarray) or hasattr(start, "rows"):
            raise InvalidModelError(
                f"A start is a state or a mapping from states to probabilities, not {start!r:.80}. "
                "For a vector, pass dict(zip(process.states, vector))."
            )
        if not is_mapping(start):
            return Start((self._locate(start),), (1,))
        law = self._read_mapping(start, "the probability of starting")
        points, weights = tuple(law), tuple(law.values())
        if any(sign(weight) == -1 for weight in weights):
            raise InvalidModelError("The start has a negative probability. Each must be from 0 to 1.")
        if has_symbols(weights):
            total = sum(map(exactly, weights))
            valid = sign(total - 1) == 0
        else:
            total = sum(map(nearest_float, weights))
            valid = abs(total - 1) <= SUM_TOLERANCE
        if not valid:
            raise InvalidModelError(f"The start's probabilities add up to {total}. They must add up to 1.")
        return Start(points, weights)


def _no_events(method: str) -> InvalidModelError:
    return InvalidModelError(
        f"{method} needs events, and a diffusion moves without jumps. "
        "Use time_average, or the events of its birth_death_approximation."
    )


def _not_countable(method: str, need: str) -> InvalidModelError:
    return InvalidModelError(
        f"{method} needs {need}, and this process moves on a continuum. "
        "Use time_average, or model it as a chain or a birth-death process."
    )
