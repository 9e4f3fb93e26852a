"""Processes on finitely or countably many states: their rewards, and their arrays where those are finite."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence, Set
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..arithmetic.inputs import approximately, is_mapping, object_array, read_numbers
from ..arithmetic.outputs import Array, Scalar, as_matrix, infinity_like
from ..arithmetic.settings import Settings
from ..averages import potential_theory
from ..averages.cycles import Cycles
from ..averages.deviations import deviation_entry, deviation_row
from ..averages.little import Little
from ..errors import InvalidModelError, LimitError
from ..functions.state_function import NATURALS, FinitelySupported, Identity, StateFunction, Tabulated
from ..runtime.global_state import cached_property
from ..runtime.progress import progress
from ..simulation.protocol import Simulator, read_floats
from ..solvers.chains.adaptive_precision import AdaptivePrecision
from ..solvers.chains.structures import reaching
from ..solvers.cost_model import Cost
from ..solvers.events import Marks
from .jumps import JumpProcess
from .states import Naturals, States

_MOST_MATRIX_STATES = 20_000
_COLUMNS_AT_ONCE, _ENTRIES_AT_ONCE = 512, 2**21
_WORKING_COPIES = 16
MOST_STATES = 100_000_000
# No run could tell a start drawn to this accuracy from an exact one.
FOR_STARTS = Settings.choose([], "float", None, 1e-6)


class CountableProcess(JumpProcess):
    _states: Any
    _engine: Any

    def __repr__(self) -> str:
        count = _count(len(self._states)) if self._finite else "infinitely many states"
        return f"<{type(self).__name__} on {count}, {self._engine.settings.arithmetic} arithmetic>"

    @property
    def states(self) -> States | Naturals:
        """The labels of the states, in the order of every vector and matrix."""
        return self._states

    def stationary(self) -> Any:
        if not self._finite:
            return super().stationary()
        return self._package(self._ask(potential_theory.stationary(self._engine.settings)))

    def log_stationary(self) -> Any:
        if not self._finite:
            return super().log_stationary()
        settings = self._engine.settings
        if settings.arithmetic == "exact":
            return self._package(object_array(map(self._logarithm, self.stationary())))
        recurrent = np.flatnonzero(self._engine.structure.recurrent)
        found = self._ask(potential_theory.log_stationary(recurrent))
        logs = np.full(len(self._states), -infinity_like(found[0]), dtype=found.dtype)
        logs[recurrent] = found
        return self._package(logs)

    def mean_first_passage(self, source: Any = None, target: Any = None) -> Any:
        if not self._finite or (source is not None and target is not None):
            return super().mean_first_passage(source, target)
        if target is not None:
            return self._package(self._passage_columns([self._locate(target)])[:, 0])
        advice = "Ask for the times to one state, with mean_first_passage(target=state)."
        row = None if source is None else self._locate(source)
        return self._package(self._by_columns(self._passage_columns, "Passage times", advice, row))

    def little(self, queue_length: Any, arrivals: Any) -> Little:
        """Little's law for a reward that counts customers, and the events at which they arrive.

        The count may rise only at an arrival, and then by one. An arrival at which it does not rise is a
        customer whose wait is 0.
        """
        queue, count = self._reward_rate(queue_length, "the queue length"), self._count(arrivals)
        with self._asking([queue.reward]):
            self._check_accounts(queue.reward, count.marks)
        return Little(self, queue, count)

    def cycles(self, entering: Any, f: Any = None) -> Cycles:
        """The constants of the reward `f` over cycles that start on entering some states from outside.

        `entering` is a state, a set or list of states, or a test of a state.
        """
        if not callable(entering):
            several = (
                isinstance(entering, Iterable)
                and not isinstance(entering, str)
                and entering not in self._states
            )
            labels = [
                state for state in (entering if several else [entering]) if self._locate(state) is not None
            ]
            entering = (frozenset(labels) if self._finite else labels).__contains__
        return Cycles(self, self._reward_rate(f), self._count(partial(_enters, entering)))

    def _simulator(self) -> Simulator:
        with self._asking():
            return self._kept_simulator

    @cached_property
    def _kept_simulator(self) -> Simulator:
        return self._build_simulator()

    @abstractmethod
    def _build_simulator(self) -> Simulator: ...

    def _draw_starts(self, start: Any, count: int, rng: np.random.Generator) -> np.ndarray:
        self._simulator()  # Refuses symbols.
        starts = super()._draw_starts(start, count, rng)
        if not self._finite and starts.max(initial=0) > MOST_STATES:
            raise LimitError(f"A run can start in state {MOST_STATES:,} at most. Choose a lower start.")
        return starts.astype(np.int64)

    def _draw_stationary(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(len(self._float_law), count, p=self._float_law)

    @cached_property
    def _float_law(self) -> np.ndarray:
        """The stationary law, without the cost of exact arithmetic."""
        floats = self._engine.settings.arithmetic == "float"
        with self._asking():
            return float_law(
                self._engine if floats else AdaptivePrecision(self._engine.structure, FOR_STARTS)
            )

    def _float_rewards(self, f: Any, count: int) -> np.ndarray:
        return read_floats(self._read_reward(f).table(count), "the reward")

    def _check_accounts(self, queue: StateFunction, arrivals: Marks) -> None:
        count = len(self._states) if self._finite else self._checked_states()
        labels = self._states if self._finite else range(count)
        lengths = approximately(queue.table(count))
        for state in np.flatnonzero(~((lengths >= 0) & (lengths % 1 == 0)))[:1].tolist():
            raise InvalidModelError(
                f"The queue length in state {labels[state]!r} is {queue.table(count)[state]}. "
                "It must be a number of customers: a whole number, 0 or more."
            )
        sources, targets, marked = self._events.moves(arrivals, count)
        rises = lengths[targets] - lengths[sources]
        lasting = self._engine.structure.recurrent[sources] if self._finite else True
        for k in np.flatnonzero((rises > marked) & lasting)[:1].tolist():
            raise InvalidModelError(
                f"The arrivals do not account for the queue length: from state {labels[sources[k]]!r} to "
                f"{labels[targets[k]]!r} it rises by {rises[k]:g} "
                f"with {'one' if marked[k] else 'no'} arrival. "
                "Name every event that adds a customer."
            )
        kept = lengths[self._engine.structure.recurrent] if self._finite else lengths[-1:]
        if kept.min() > 0 and not np.any((rises < 0) & lasting) and (self._finite or not rises.any()):
            raise InvalidModelError(
                f"The arrivals do not account for the queue length: it stays at {kept.min():g}, "
                "so it counts customers who never leave. Count only those who come and go."
            )

    def _checked_states(self) -> int:
        raise NotImplementedError

    def _locate(self, state: Any) -> int:
        return self._states.index(state)

    def _read_reward(self, f: Any, what: str = "the reward") -> StateFunction:
        """On finitely many states only the values are kept, so `f` may change and need not pickle."""
        function = super()._read_reward(f, what)
        return Tabulated(function.table(len(self._states)), function.what) if self._finite else function

    def _read_function(self, f: Any, what: str) -> StateFunction:
        labels = self._states.labels if self._finite else NATURALS
        if f is None:
            return self._identity(labels)
        if hasattr(f, "columns") and f.shape[1] == 1:
            f = f.iloc[:, 0]
        if isinstance(f, Set):
            f = dict.fromkeys(f, 1)
        if is_mapping(f):
            return FinitelySupported(self._read_mapping(f, what), what)
        if callable(f):
            function = StateFunction(f, what, labels, self._engine.settings)
            function.table(len(labels) if self._finite else 1)  # Fail now.
            return function
        if not self._finite:
            raise InvalidModelError(f"With infinitely many states, give {what} as a function or a mapping.")
        return Tabulated(read_by_state(f, labels, what), what)

    def _identity(self, labels: Sequence[Any]) -> StateFunction:
        if isinstance(labels, range):
            return Identity(labels)
        return Tabulated(read_by_state(labels, labels, "the state"), "the state")

    def _poisson_solution(self, y: StateFunction, left: bool) -> Any:
        if not self._finite:
            return super()._poisson_solution(y, left)
        return self._package(self._ask(potential_theory.poisson_solution(y, left)))

    def _package(self, entries: np.ndarray) -> Array:
        return as_matrix(entries, self._engine.settings)

    def _deviations(self, source: Any, target: Any, add_stationary: bool) -> Any:
        def columns(targets: Sequence[int]) -> np.ndarray:
            return self._ask(potential_theory.deviations(targets, add_stationary))

        if not self._finite:
            return super()._deviations(source, target, add_stationary)
        if source is not None and target is not None:
            return self._ask(deviation_entry(self._locate(source), self._locate(target), add_stationary))
        if source is not None:
            return self._package(self._ask(deviation_row(self._locate(source), add_stationary)))
        if target is not None:
            return self._package(columns([self._locate(target)])[:, 0])
        name = "fundamental_matrix" if add_stationary == self._discrete else "deviation_matrix"
        advice = f"Ask for one column, with {name}(target=state), or one row, with {name}(source=state)."
        return self._package(self._by_columns(columns, "Fundamental matrix", advice))

    def _by_columns(
        self, columns: Callable[[Sequence[int]], np.ndarray], title: str, advice: str, row: int | None = None
    ) -> np.ndarray:
        """The whole matrix, or one row of it."""
        size = len(self._states)
        if size > _MOST_MATRIX_STATES:
            raise LimitError(
                f"This takes a solve for each of {size:,} states, and {_MOST_MATRIX_STATES:,} is the most. "
                f"{advice}"
            )
        with self._asking():
            self._engine.check_cost(size, advice)
        width = min(_COLUMNS_AT_ONCE, _ENTRIES_AT_ONCE // size, size)
        entries = size * (_WORKING_COPIES * width + 2 * size * (row is None))
        Cost(0, 8.0 * entries).check(f"Solving for each of {size:,} states", advice)
        blocks = []
        with progress(title, size) as advance:
            for k in range(0, size, width):
                block = columns(range(size)[k : k + width])
                blocks.append(block if row is None else block[row].copy())
                advance(block.shape[1])
        return np.hstack(blocks)

    def _chain_holding(self, source: int, target: int) -> AdaptivePrecision | None:
        """The engine of a finite chain with both states, unless no state can be transient."""
        return self._engine

    def _passage_time(self, source: int, target: int) -> Scalar:
        with self._asking():
            ladder = self._chain_holding(source, target)
            if ladder is not None and not ladder.structure.recurrent[target]:
                return _times_to_transient(ladder, target).tolist()[source]
        return super()._passage_time(source, target)

    def _passage_columns(self, targets: Sequence[int]) -> np.ndarray:
        recurrent = [target for target in targets if self._engine.structure.recurrent[target]]
        found = (
            dict(zip(recurrent, self._ask(potential_theory.passage_times(recurrent)).T, strict=True))
            if recurrent
            else {}
        )
        with self._asking():
            found |= {t: _times_to_transient(self._engine, t) for t in targets if t not in found}
        return np.column_stack([found[t] for t in targets])


def float_law(ladder: AdaptivePrecision) -> np.ndarray:
    law = approximately(ladder.answer(potential_theory.stationary(FOR_STARTS)).value).clip(0)
    return law / law.sum()


def _count(size: int) -> str:
    return f"{size:,} state{'s' * (size != 1)}"


def _enters(inside: Callable[[Any], Any], source: Any, target: Any) -> bool:
    return bool(inside(target)) and not inside(source)


def _times_to_transient(ladder: Any, target: int) -> np.ndarray:
    """The time is infinite from any state that can slip past the target into the closed class."""
    recurrent = ladder.structure.recurrent
    sure = np.flatnonzero(~reaching(ladder.structure.sparse, recurrent, avoiding=target))
    others = sure[sure != target]
    zero = ladder.answer(potential_theory.passage_time(target, target)).value
    found = np.array([zero])[:0]
    if len(others):
        transient = Tabulated(1.0 - recurrent, "the transient states")
        found = ladder.answer(potential_theory.passage_times_to_transient(transient, others, target)).value
    times = np.full(len(recurrent), infinity_like(zero), dtype=found.dtype)
    times[others], times[target] = found, zero
    return times


def read_by_state(values: Any, labels: Sequence[Any], what: str) -> np.ndarray:
    """A sequence, or a column or row, with one given number for each state."""
    if is_mapping(values):
        missing = next((label for label in labels if label not in values), None)
        if missing is not None or len(values) != len(labels):
            raise InvalidModelError(
                f"{what.capitalize()} must have the {len(labels)} states as its labels, each once. "
                "To go by position, pass a list."
            )
        values = [values[label] for label in labels]
    elif hasattr(values, "toarray") and math.prod(values.shape) == len(labels):
        values = values.toarray()
    elif hasattr(values, "tolist") and not isinstance(values, np.ndarray):
        values = values.tolist()
    if (
        not isinstance(values, Iterable)
        or isinstance(values, str | bytes | Set)
        or hasattr(values, "columns")
    ):
        raise InvalidModelError(
            f"Give {what} as a number, a function of the state or a sequence, not {values!r:.80}."
        )
    values = (
        values if isinstance(values, np.ndarray | Sequence) else list(islice(values, 2 * len(labels) + 1))
    )

    def describe(*index: int) -> str:
        position = max(index, default=0)
        return f"{what} in state {labels[position]!r}" if position < len(labels) else what

    if isinstance(values, list) and any(isinstance(v, str) and v in labels for v in values[:1]):
        raise InvalidModelError(
            f"{what.capitalize()} lists states, not numbers. For the share of time in them, pass a set."
        )
    table = read_numbers(values, describe)
    if table.shape not in ((len(labels),), (len(labels), 1), (1, len(labels))):
        length = len(table) if len(table) <= 2 * len(labels) else f"over {2 * len(labels)}"
        found = f"length {length}" if table.ndim == 1 else f"shape {table.shape}"
        raise InvalidModelError(
            f"{what.capitalize()} has {found}, but the process has {_count(len(labels))}. "
            "Give one value for each state."
        )
    return table.ravel()
