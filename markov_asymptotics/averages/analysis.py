"""The questions that a result puts to its process, and the answers that it has had."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..arguments import Start
from ..arithmetic.inputs import is_sympy, object_array, read_count
from ..arithmetic.outputs import Array, Scalar, as_matrix, calculate
from ..display.result import Result
from ..errors import InvalidModelError, MarkovError
from ..runtime.global_state import LOCK, cached_property
from ..solvers import totals
from ..solvers.protocol import Answer, Function, InitialLaw, Number, Question, Solver
from ..solvers.totals import Total
from .context import Context
from .diagnostics import Diagnostics
from .recipes import Recipe

if TYPE_CHECKING:
    from sympy.core.relational import Relational

Formula = Callable[[Solver], Number]


class Analysis:
    """`recipes` hold every function and number that its questions use.

    `basics` asks for the main quantities, which the conditions and the diagnostics always cover.
    """

    def __init__(self, process: Context, recipes: Sequence[Recipe], basics: Callable[[], None] | None = None):
        self.process, self.settings = process, process.settings
        self.answers: dict[str, Answer] = {}
        self._recipes, self._basics = recipes, basics

    @property
    def conditions(self) -> tuple[Relational, ...]:
        if not self.answers:
            self.compute_basics()
        return tuple(dict.fromkeys(c for answer in self.answers.values() for c in answer.conditions))

    @property
    def caveats(self) -> tuple[str, ...]:
        return self.process.annotations.caveats

    def compute_basics(self) -> None:
        if self._basics:
            self._basics()

    def calculate(self, formula: Callable[..., Scalar], *values: Scalar) -> Scalar:
        """`formula(library, *values)` on answers, under the conditions that they assume."""
        return calculate(formula, values, self.settings, self.conditions)

    def ask(
        self,
        name: str,
        formula: Callable[[Solver], Number | Function],
        scale: Formula | None = None,
        start: InitialLaw | None = None,
        *,
        columns: int = 0,
        may_cancel: bool = True,
        order: int = 2,
    ) -> Scalar:
        """The arguments are those of a `Question`. A name that starts with `_` is not in the diagnostics."""
        start = start or InitialLaw((), ())
        numbers = (*start.probabilities, *(x for recipe in self._recipes for x in recipe.numbers))
        functions = tuple(dict.fromkeys(f for recipe in self._recipes for f in recipe.functions))
        words = name.strip("_").replace("_", " ").replace("second order", "second-order term")
        question = Question(
            words, formula, scale, functions, start.points, numbers, columns, may_cancel, order=order
        )
        with LOCK:
            answer = self.process.answer(question)
            if not name.startswith("_"):  # A new dictionary, as another thread may be reading the old one.
                self.answers = {**self.answers, name: answer}
        return answer.value

    def covariance(
        self,
        name: str,
        x: Callable[[Solver], Total],
        y: Callable[[Solver], Total],
        per: Formula | None = None,
    ) -> Scalar:
        """Per unit of time, or per unit of `per`, which is positive."""

        def value(solver: Solver) -> Number:
            first = x(solver)
            found = totals.covariance(first, first if x == y else y(solver))
            return found / per(solver) if per else found

        def scale(solver: Solver) -> Number:
            size = totals.size_of_variance(x(solver))
            size = size if x == y else size.sqrt() * totals.size_of_variance(y(solver)).sqrt()
            return size / per(solver) if per else size

        found = self.ask(name, value, scale)
        # Rounded probabilities that add up to just over 1 can leave a periodic chain just under 0.
        negative = x == y and (not is_sympy(found) or found.is_Rational) and found < 0
        return 0 * abs(found) if negative else found

    def covariances(
        self, name: str, of: Sequence[Callable[[Solver], Total]], per: Formula | None = None
    ) -> np.ndarray:
        entries = np.empty((len(of), len(of)), dtype=object)
        for i, j in combinations_with_replacement(range(len(of)), 2):
            entries[i, j] = entries[j, i] = self.covariance(f"{name}[{i}, {j}]", of[i], of[j], per)
        return entries

    def array(self, entries: np.ndarray | Sequence[Scalar]) -> Array:
        """Answers in a new array of the arithmetic's own kind."""
        array = entries if isinstance(entries, np.ndarray) else object_array(entries)
        floats = array.dtype == object and all(isinstance(x, float) for x in array.flat)
        return as_matrix(array.astype(float) if floats else array, self.settings)


class AverageAnalysis(Analysis):
    """The quantities of one average. `Average` documents them."""

    def __init__(self, process: Context, recipe: Recipe, title: str = "Average") -> None:
        super().__init__(process, [recipe])
        self.recipe, self.title = recipe, title

    def compute_basics(self) -> None:
        _ = self.mean
        with contextlib.suppress(MarkovError):  # The variance may be infinite.
            _ = self.asymptotic_variance

    @cached_property
    def mean(self) -> Scalar:
        return self.ask("mean", lambda s: self.recipe.expand(s).mean, self.recipe.size_of_mean)

    @cached_property
    def stationary_variance(self) -> Scalar:
        if not self.recipe.has_momentary_value:
            raise InvalidModelError(
                "Lump sums have no value at a single moment, so this average has no stationary variance "
                "and no correlation time. Use asymptotic_variance."
            )
        return self.ask("stationary_variance", self.recipe.stationary_variance)

    @cached_property
    def asymptotic_variance(self) -> Scalar:
        return self.covariance("asymptotic_variance", self.recipe.total, self.recipe.total)

    @cached_property
    def second_order(self) -> Scalar:
        return self.ask(
            "second_order",
            lambda s: self.recipe.expand(s).second_order,
            lambda s: totals.size_of_second_order(self.recipe.total(s)),
        )

    def cumulant(self, k: int) -> Scalar:
        order = read_count(k, "The order k of a cumulant", least=1)
        if order > 3 and not self.recipe.linear:
            raise InvalidModelError(
                "A ratio or a customer average is not a total over time, and has cumulants here only up to "
                "order 3. Ask for those of its numerator or its denominator."
            )
        # What has no variance has no higher cumulant either, and this error says why.
        lower = self.mean if order == 1 else self.asymptotic_variance
        if order < 3:
            return lower
        found = functools.cache(lambda solver: self.recipe.expand(solver).cumulant(order))
        ask = functools.partial(self.ask, f"cumulant_of_order_{order}", lambda s: found(s)[0], order=order)
        value = ask(lambda s: found(s)[1]())
        # Near a normal law the terms are vast beside their sum, the more so the higher the order. So only a 0
        # may rest on them, and only if the lowest order of the same parity vanishes too.
        trusted = is_sympy(value) or (value == 0 and (order < 5 or self.cumulant(4 - order % 2) == 0))
        return value if trusted else ask()

    @cached_property
    def correlation_time(self) -> Scalar:
        if self.stationary_variance == 0:
            return self.stationary_variance
        return self.calculate(lambda _, a, b: a / b, self.asymptotic_variance, self.stationary_variance)

    def bias(self, start: Start) -> Scalar:
        return self.from_start("bias", self._biases, start)

    def from_start(self, name: str, f: Callable[[Solver], Function], start: Start) -> Scalar:
        """The expectation at the start of a function that is about as large as the potential."""
        law = self.process.read_start(start)
        return self.ask(
            name,
            lambda s: law.expect(s, f(s)),
            lambda s: law.expect(s, abs(f(s))) + self._size_of_potential(s),
            law,
        )

    @cached_property
    def potential(self) -> np.ndarray:
        """On finitely many states."""
        return np.asarray(self.ask("potential", self._biases, self._size_of_potential, columns=1))

    def _biases(self, solver: Solver) -> Function:
        expansion = self.recipe.expand(solver)
        values = expansion.total.potential.values
        return values + expansion.ratio_bias if expansion.ratios else values

    def _size_of_potential(self, solver: Solver) -> Number:
        return totals.size_of_potential(self.recipe.total(solver))


A = TypeVar("A", bound=Analysis, covariant=True)


class Derived(Result, Generic[A]):
    """A public result, whose quantities are questions to one process."""

    def __init__(self, analysis: A) -> None:
        self._analysis = analysis

    @property
    def conditions(self) -> tuple[Relational, ...]:
        """The inequalities and excluded values that the closed forms assume, such as `rho < 1`."""
        return self._analysis.conditions

    @property
    def diagnostics(self) -> Diagnostics:
        """How the main quantities, and any others used so far, were found."""
        self._analysis.compute_basics()
        return Diagnostics(self._analysis.answers)

    def _caveats(self) -> tuple[str, ...]:
        return self._analysis.caveats

    def _digits(self) -> int:
        settings = self._analysis.settings
        return settings.digits if settings.arithmetic == "mp" else 6


def analysis_of(result: Derived[A]) -> A:
    """The inner side of a public result, for the rest of the package."""
    return result._analysis
