"""The rates of a process, and the few symbols of the paper that follow at once from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import Reward, Start
from ..arithmetic.inputs import exactly, logarithms, object_array
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, ReducibleChainError, listing
from ..processes.process import Process, dynamics_of
from ..runtime.global_state import cached_property
from ._numbers import Numbers


@dataclass(frozen=True, eq=False)
class Problem:
    """An irreducible finite chain in input numbers. `name` is the formula's, for messages."""

    name: str
    settings: Settings
    discrete: bool
    size: int
    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray
    reward: np.ndarray
    start: np.ndarray
    taboo: int | None = None  # A column of the answer that is zero by definition.

    @cached_property
    def is_birth_death(self) -> bool:
        return bool(np.all(abs(self.sources - self.targets) == 1))

    def given(self) -> list[Any]:
        """The numbers that are not floats."""
        return [x for array in (self.rates, self.reward, self.start) if array.dtype == object for x in array]

    def starting(self, process: Process, start: Start) -> Problem:
        law = dynamics_of(process).read_start(start)
        weights = np.zeros(self.size, dtype=object)
        weights[np.array(law.points)] = object_array(law.probabilities)
        return replace(self, start=weights)


def read_chain(name: str, process: Process, f: Reward = 0, *, discrete_too: bool = False) -> Problem:
    """Take the rates and the reward from a process, and none of its answers."""
    if not isinstance(process, Process) or (dynamics := dynamics_of(process)).space.continuous:
        raise InvalidModelError(f"{name} takes a CTMC or a BirthDeath, not {process!r:.80}.")
    if (chain := dynamics.whole_chain) is None:
        raise InvalidModelError(
            f"{name} needs finitely many states, but this process is unbounded. "
            "Give it a capacity, or use its time_average."
        )
    if dynamics.discrete and not discrete_too:
        raise InvalidModelError(
            f"{name} is for continuous time, but this chain runs in discrete time. "
            "Use inverse_variance or inverse_fundamental_matrix."
        )
    structure, size = chain.structure, chain.structure.size
    if size == 1:
        raise InvalidModelError(f"{name} needs two states or more. With one, every average is constant.")
    if not chain.has_one_class:
        raise ReducibleChainError(f"{name} needs an irreducible chain. Give it one of closed_classes.")
    if not structure.recurrent.all():
        transient = listing(process.states[i] for i in np.flatnonzero(~structure.recurrent)[:9].tolist())
        raise InvalidModelError(
            f"{name} needs an irreducible chain, but this one has transient states: {transient}. "
            "Leave them out, or use the process's time_average."
        )
    settings, reward = dynamics.settings, dynamics.read_reward(f).table(size)
    return Problem(name, settings, dynamics.discrete, size, *structure.moves(), reward, np.zeros(size))


def read_birth_death(name: str, process: Process, f: Reward = 0) -> Problem:
    problem = read_chain(name, process, f)
    if not problem.is_birth_death:
        k = np.argmax(abs(problem.sources - problem.targets) != 1)
        source, target = (process.states[int(ends[k])] for ends in (problem.sources, problem.targets))
        raise InvalidModelError(
            f"{name} needs a birth-death process, but this chain jumps from {source!r:.80} to "
            f"{target!r:.80}, which are not neighbours in its states. Use a formula for any chain."
        )
    return problem


class Chain:
    """A problem in one arithmetic, on the states 0 to n."""

    def __init__(self, problem: Problem, numbers: Numbers) -> None:
        self.problem, self.numbers, self.size = problem, numbers, problem.size
        self._rates = numbers.array(problem.rates)

    @cached_property
    def birth(self) -> np.ndarray:
        """λ_j, for j from 0 to n - 1."""
        return self._across(self.problem.sources, self.problem.targets)

    @cached_property
    def death(self) -> np.ndarray:
        """μ_(j+1), for j from 0 to n - 1."""
        return self._across(self.problem.targets, self.problem.sources)

    @cached_property
    def rates(self) -> np.ndarray:
        """The generator with zeros on its diagonal."""
        self.numbers.afford(self.size, 3)
        rates = self.numbers.zeros(self.size, self.size)
        np.add.at(rates, (self.problem.sources, self.problem.targets), self._rates)
        return rates

    @cached_property
    def Q(self) -> np.ndarray:
        """The generator, which in discrete time is P - I."""
        return self.rates - np.diag(self.rates.sum(axis=1))

    @cached_property
    def pi(self) -> np.ndarray:
        """The stationary law, found without subtraction, so that what a formula loses is its own doing."""
        weights = self._product_form() if self.problem.is_birth_death else self._state_reduction()
        return self.numbers.tidy(weights / weights.sum())

    @cached_property
    def mode(self) -> int:
        """A most likely state. Exact arithmetic can do with any state, and takes the first."""
        if not self.numbers.epsilon:
            return 0
        if not self.problem.is_birth_death:
            return int(np.argmax(self.pi))
        return int(np.argmax(np.cumsum([0, *(logarithms(self.birth) - logarithms(self.death))])))

    @cached_property
    def f(self) -> np.ndarray:
        return self.numbers.array(self.problem.reward)

    @cached_property
    def h(self) -> np.ndarray:
        """f minus its mean, in two steps so that a large constant in f costs no digits."""
        reward = self.problem.reward
        if reward.dtype == object or self._rates.dtype == object:
            as_typed = self.problem.settings.arithmetic != "float" or not self.numbers.epsilon
            reward = object_array(exactly(x, as_typed) for x in reward.tolist())
        shifted = self.numbers.array(reward - reward[self.mode])
        return shifted - self.pi @ shifted

    @cached_property
    def alpha(self) -> np.ndarray:
        """The law of the start."""
        weights = self.numbers.array(self.problem.start)
        return weights / weights.sum()

    def _across(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        rates = self.numbers.zeros(self.size - 1)
        np.add.at(rates, lower[lower < upper], self._rates[lower < upper])
        return rates

    def _product_form(self) -> np.ndarray:
        mode = self.mode  # Products that start here cannot overflow.
        below = np.cumprod((self.death / self.birth)[:mode][::-1])[::-1]
        above = np.cumprod((self.birth / self.death)[mode:])
        return np.concatenate([below, self.numbers.zeros(1) + 1, above])

    def _state_reduction(self) -> np.ndarray:
        rates, tidy = self.rates.copy(), self.numbers.tidy
        for k in range(self.size - 1, 0, -1):
            rates[:k, k] = tidy(rates[:k, k] / rates[k, :k].sum())
            rates[:k, :k] = tidy(rates[:k, :k] + np.outer(rates[:k, k], rates[k, :k]))
        weights = self.numbers.zeros(self.size) + 1
        for k in range(1, self.size):
            weights[k] = weights[:k] @ rates[:k, k]
        return weights


def heads(values: np.ndarray) -> np.ndarray:
    """The sums over i ≤ j, for j from 0 to n - 1."""
    return np.cumsum(values)[:-1]


def tails(values: np.ndarray) -> np.ndarray:
    """The sums over i > j, for j from 0 to n - 1."""
    return heads(values[::-1])[::-1]
