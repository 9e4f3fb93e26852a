"""The one interface between the quantities above and the solvers below.

A *solver* holds one process in one arithmetic, factored. A *question* is a formula on any solver.
An *engine* puts a question to as many solvers as it takes to answer it accurately.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..arithmetic.inputs import InputNumber
from ..arithmetic.settings import Settings
from ..arithmetic.system import Arithmetic
from ..errors import NoClosedFormError
from ..functions.state_function import StateFunction
from ..runtime.global_state import cached_property

# A function of the state as a solver holds it. These add, subtract and multiply, also with numbers.
Function = Any
# A scalar of the solver's arithmetic.
Number = Any
# Where a state is: its index in a chain, or its coordinate on the line.
Point = Any


class Potential:
    """A function `f` with its mean, its centred form `source`, and `values`, which is `Z f`."""

    def __init__(self, solver: Solver, f: Function) -> None:
        self.solver = solver
        self.function = f
        self.mean, self.source = solver.centre(f)

    @cached_property
    def values(self) -> Function:
        return self.solver.solve(self)


class Solver(ABC):
    """Poisson's equation for a generator `Q`, which is `P - I` in discrete time."""

    method: str
    arithmetic: Arithmetic

    @abstractmethod
    def embed(self, function: StateFunction) -> Function:
        """The user's function in this solver's form."""

    @abstractmethod
    def expect(self, *factors: Function) -> Number:
        """The stationary mean of a product."""

    @abstractmethod
    def solve(self, potential: Potential) -> Function:
        """`b` with `Q b = -potential.source` and mean zero."""

    @abstractmethod
    def values_at(self, f: Function, points: Sequence[Point]) -> Any:
        """An array of the arithmetic, with `f` at each point."""

    @abstractmethod
    def density(self, point: Point) -> Number:
        """The stationary probability of a state, or the density there."""

    @abstractmethod
    def deviation(self, source: Point, target: Point) -> Number:
        """`Z(source, target)`."""

    @abstractmethod
    def passage_time(self, source: Point, target: Point) -> Number:
        """The mean time from one state to another that it is sure to reach."""

    def centre(self, f: Function) -> tuple[Number, Function]:
        """The mean of `f`, and `f` minus its mean."""
        mean = self.expect(f)
        return mean, f - mean

    def increments(self, potential: Potential, step: int) -> Function:
        """From each state, the mean change of the potential in a jump of this kind; see `Channel`."""
        raise NotImplementedError

    def solve_left(self, y: Function) -> Function:
        """`y Z`, for a measure `y`."""
        raise _no_measures()

    def mass(self, y: Function) -> Number:
        """The total of a measure."""
        raise _no_measures()

    def potential(self, f: Function) -> Potential:
        return Potential(self, f)

    def variation(self, u: Potential, v: Potential) -> Number:
        """The stationary rate of the quadratic covariation of two potentials, `Σ π q Δu Δv`."""
        if u is v:
            return 2 * self.expect(u.source, u.values)
        return self.expect(u.source, v.values) + self.expect(v.source, u.values)

    def pairing(self, u: Potential, v: Potential) -> Number:
        """`<u.source, Z v.values>`, the second-order form."""
        return self.expect(u.source, self.potential(v.values).values)


def _no_measures() -> NoClosedFormError:
    return NoClosedFormError(
        "The left side of Poisson's equation is solved only for chains that are finite or given in numbers. "
        "Use fundamental_matrix()(x, y) for a row of Z."
    )


@dataclass(frozen=True)
class Question:
    """A quantity, and what an engine must know to choose solvers for it.

    `scale` gives the size of the terms that cancel in it. A scalar is judged against that only as a
    last resort. An array, which has `columns`, is judged against it entry by entry from the start.
    """

    name: str
    evaluate: Callable[[Any], Any]
    scale: Callable[[Any], Any] | None = None
    functions: tuple[StateFunction, ...] = ()
    points: tuple[Point, ...] = ()
    numbers: tuple[InputNumber, ...] = ()
    columns: int = 0
    may_cancel: bool = True


@dataclass(frozen=True)
class Answer:
    """A published scalar or `ndarray`, how it was found, and how many of its digits are right."""

    value: Any
    method: str
    arithmetic: str
    digits: int | None = None
    correct_digits: float = math.inf
    conditions: tuple[Any, ...] = ()

    @property
    def error_estimate(self) -> float:
        if self.correct_digits == math.inf:
            return 0.0
        return 10.0 ** -max(min(self.correct_digits, 307), -307)


class Engine(Protocol):
    settings: Settings

    def answer(self, question: Question) -> Answer:
        """An answer as accurate as the settings ask, or else a `MarkovError`."""
