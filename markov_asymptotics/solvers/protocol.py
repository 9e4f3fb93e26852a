"""The one interface between the quantities above and the solvers below.

A *solver* holds one process in one arithmetic, factored. A *question* is a formula on any solver.
An *engine* puts a question to as many solvers as it takes to answer it accurately.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeAlias, TypeVar

from ..arithmetic.inputs import InputNumber, object_array
from ..arithmetic.settings import Settings
from ..arithmetic.system import Arithmetic, Number
from ..errors import AccuracyError, Message, NoClosedFormError
from ..functions.state_function import StateFunction
from ..runtime.global_state import cached_property

# An array of floats cannot vouch for entries this near to underflow.
NEGLIGIBLE = 1e-250


class Function(Protocol):
    """A function of the state in a solver's own form, as a question sees it."""

    def __add__(self, other: Function | Number | int, /) -> Function: ...
    def __sub__(self, other: Function | Number | int, /) -> Function: ...
    def __mul__(self, other: Function | Number | int, /) -> Function: ...
    def __rmul__(self, other: Number | int, /) -> Function: ...
    def __neg__(self) -> Function: ...
    def __abs__(self) -> Function: ...


# Where a state is: its position in a finite chain, or its coordinates on the line or on a lattice.
Point: TypeAlias = InputNumber | tuple[InputNumber, ...]


class _Linear(Protocol):
    """The least that `Solver` itself asks of functions and numbers."""

    def __add__(self, other: Any, /) -> Self: ...
    def __sub__(self, other: Any, /) -> Self: ...
    def __mul__(self, other: Any, /) -> Self: ...
    def __rmul__(self, other: int, /) -> Self: ...


# A solver's own types of function, number and point. A question sees `Function`, `Number` and `Point`.
if TYPE_CHECKING:
    import sympy
    from typing_extensions import TypeVar as Defaulted

    F = Defaulted("F", bound=_Linear, default=Function)
    N = Defaulted("N", bound=_Linear, default=Number)
    P = Defaulted("P", default=Point)
else:
    F, N, P = TypeVar("F"), TypeVar("N"), TypeVar("P")


class Potential(Generic[F, N]):
    """A function `f` with its mean, its centred form `source`, and `values`, which is `Z f`."""

    def __init__(self, solver: Solver[F, N, Any], f: F) -> None:
        self.solver = solver
        self.function = f
        self.mean, self.source = solver.centre(f)

    @cached_property
    def values(self) -> F:
        return self.solver.solve(self)

    @cached_property
    def slope(self) -> F:
        return self.solver.slope(self)


class Solver(ABC, Generic[F, N, P]):
    """Poisson's equation for a generator `Q`, which is `P - I` in discrete time."""

    method: str
    arithmetic: Arithmetic
    reversible = False

    @abstractmethod
    def embed(self, function: StateFunction) -> F:
        """The user's function in this solver's form."""

    @abstractmethod
    def expect(self, *factors: F) -> N:
        """The stationary mean of a product."""

    @abstractmethod
    def solve(self, potential: Potential[F, N]) -> F:
        """`b` with `Q b = -potential.source` and mean zero."""

    @abstractmethod
    def values_at(self, f: F, points: Sequence[P]) -> Any:
        """An array of the arithmetic, with `f` at each point."""

    @abstractmethod
    def density(self, point: P) -> N:
        """The stationary probability of a state, or the density there."""

    @abstractmethod
    def deviation(self, source: P, target: P) -> N:
        """`Z(source, target)`."""

    @abstractmethod
    def passage_time(self, source: P, target: P) -> N:
        """The mean time from one state to another that it is sure to reach."""

    def centre(self, f: F) -> tuple[N, F]:
        """The mean of `f`, and `f` minus its mean."""
        mean = self.expect(f)
        return mean, f - mean

    def increments(self, potential: Potential[F, N], step: int) -> F:
        """From each state, the mean change of the potential in a jump of this kind; see `Channel`."""
        raise NotImplementedError

    def slope(self, potential: Potential[F, N]) -> F:
        """The differences or the derivative of the potential, for a solver that finds those first."""
        raise NotImplementedError

    def solve_left(self, y: F) -> F:
        """`y Z`, for a measure `y`."""
        raise _no_measures()

    def mass(self, y: F) -> N:
        """The total of a measure."""
        raise _no_measures()

    def potential(self, f: F) -> Potential[F, N]:
        return Potential(self, f)

    def variation(self, u: Potential[F, N], v: Potential[F, N]) -> N:
        """The stationary rate of the quadratic covariation of two potentials, `Σ π q Δu Δv`."""
        if u is v:
            return 2 * self.expect(u.source, u.values)
        return self.expect(u.source, v.values) + self.expect(v.source, u.values)

    def pairing(self, u: Potential[F, N], v: Potential[F, N]) -> N:
        """`<u.source, Z v.values>`, the second-order form."""
        if self.reversible:  # Then Z is self-adjoint.
            return self.expect(u.values, v.values)
        return self.expect(u.source, self.potential(v.values).values)


def _no_measures() -> NoClosedFormError:
    return NoClosedFormError(
        "The left side of Poisson's equation is solved only for chains that are finite or given in numbers. "
        "Use fundamental_matrix()(x, y) for a row of Z."
    )


class Functions(Protocol):
    """What a killed solver shares with a solver."""

    arithmetic: Arithmetic

    def embed(self, function: StateFunction) -> Function: ...
    def values_at(self, f: Function, points: Sequence[Point]) -> Any: ...


@dataclass(frozen=True)
class InitialLaw:
    """A law on finitely many states."""

    points: tuple[Point, ...]
    probabilities: tuple[InputNumber, ...]

    def expect(self, solver: Functions, f: Function) -> Number:
        weights = solver.arithmetic.array(object_array(self.probabilities))
        return (weights * solver.values_at(f, self.points)).sum(axis=0)


@dataclass(frozen=True)
class Question:
    """A quantity, and what an engine must know to choose solvers for it.

    `scale` gives the size of the terms that cancel in it. A scalar's error is taken relative to that
    only as a last resort. For an array, which has `columns`, that is done entry by entry from the start.
    `order` is the highest power of the rewards in it, which says how far out they matter.
    """

    name: str
    evaluate: Callable[[Solver], object]
    scale: Callable[[Solver], object] | None = None
    functions: tuple[StateFunction, ...] = ()
    points: tuple[Point, ...] = ()
    numbers: tuple[InputNumber, ...] = ()
    columns: int = 0
    may_cancel: bool = True
    order: int = 2

    def value_on(self, solver: Solver[Any, Any, Any]) -> Any:
        """The quantity in the solver's own types, which a formula for all solvers cannot name."""
        return self.evaluate(solver)

    def scale_on(self, solver: Solver[Any, Any, Any]) -> Any:
        """Likewise the scale, which is 0 if the question has none."""
        return self.scale(solver) if self.scale else 0

    @property
    def coordinates(self) -> tuple[InputNumber, ...]:
        """The coordinates of all the points. On the line, these are the points."""
        return tuple(x for point in self.points for x in (point if isinstance(point, tuple) else (point,)))


@dataclass(frozen=True)
class Answer:
    """A scalar or `ndarray` as users get it, how it was found, and how many of its digits are right."""

    value: Any
    method: str
    arithmetic: str
    digits: int | None = None
    correct_digits: float = math.inf
    conditions: tuple[sympy.Basic, ...] = ()

    @property
    def error_estimate(self) -> float:
        if self.correct_digits == math.inf:
            return 0.0
        return 10.0 ** -max(min(self.correct_digits, 307), -307)


class Engine(Protocol):
    settings: Settings

    def answer(self, question: Question) -> Answer:
        """An answer as accurate as the settings ask, or else a `MarkovError`."""


def accuracy_error(question: Question, best: Answer, reason: str) -> AccuracyError:
    error = best.error_estimate if best.correct_digits > 0 else math.inf
    outcome = (
        f"was found only to a relative error of {error:.1e}, and"
        if error < math.inf
        else "could not be found:"
    )
    message = Message(f"The {question.name} {outcome} ", reason, ". The best value is this error's `value`.")
    return AccuracyError(message, best.value, error)
