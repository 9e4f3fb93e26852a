"""Results whose quantities are questions to one process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..arithmetic.inputs import is_sympy, object_array
from ..arithmetic.outputs import Array, Scalar, as_matrix, calculate
from ..display.result import Result
from ..solvers.protocol import Answer, Number, Question, Solver
from .context import Context
from .diagnostics import Diagnostics
from .recipes import Recipe
from .totals import Total, covariance, size_of_variance

Formula = Callable[[Solver], Number]


class Derived(Result):
    """`recipes` hold every function and number that its questions use."""

    def __init__(self, process: Context, recipes: Sequence[Recipe]) -> None:
        self._process, self._settings, self._recipes = process, process._engine.settings, recipes
        self._answers: dict[str, Answer] = {}

    @property
    def conditions(self) -> tuple[Any, ...]:
        """The inequalities and excluded values that the closed forms assume, such as `rho < 1`."""
        if not self._answers:
            self._compute_basics()
        return tuple(dict.fromkeys(c for answer in self._answers.values() for c in answer.conditions))

    @property
    def diagnostics(self) -> Diagnostics:
        """How the main quantities, and any others used so far, were found."""
        self._compute_basics()
        return Diagnostics(self._answers)

    def _compute_basics(self) -> None:
        raise NotImplementedError

    def _digits(self) -> int:
        return self._settings.digits if self._settings.arithmetic == "mp" else 6

    def _calculate(self, formula: Callable[..., Any], *values: Any) -> Scalar:
        return calculate(formula, values, self._settings, self.conditions)

    def _ask(self, name: str, formula: Formula, scale: Formula | None = None, **details: Any) -> Any:
        """A name with a leading underscore stays out of the diagnostics."""
        numbers = (*details.pop("numbers", ()), *(x for recipe in self._recipes for x in recipe.numbers))
        functions = tuple(dict.fromkeys(f for recipe in self._recipes for f in recipe.functions))
        words = name.strip("_").replace("_", " ").replace("second order", "second-order term")
        question = Question(words, formula, scale, functions, numbers=numbers, **details)
        with self._process._asking(functions):
            answer = self._process._engine.answer(question)
            if not name.startswith("_"):  # A new dictionary, as another thread may be reading the old one.
                self._answers = {**self._answers, name: answer}
        return answer.value

    def _covariance(
        self,
        name: str,
        x: Callable[[Solver], Total],
        y: Callable[[Solver], Total],
        per: Formula | None = None,
    ) -> Scalar:
        """Per unit of time, or per unit of `per`, which is positive."""

        def value(solver: Solver) -> Number:
            first = x(solver)
            found = covariance(first, first if x == y else y(solver))
            return found / per(solver) if per else found

        def scale(solver: Solver) -> Number:
            size = size_of_variance(x(solver))
            size = size if x == y else size.sqrt() * size_of_variance(y(solver)).sqrt()
            return size / per(solver) if per else size

        found = self._ask(name, value, scale)
        # Rounded probabilities that add up to just over 1 can leave a periodic chain just under 0.
        negative = x == y and (not is_sympy(found) or found.is_Rational) and found < 0
        return 0 * abs(found) if negative else found

    def _covariances(
        self, name: str, totals: Sequence[Callable[[Solver], Total]], per: Formula | None = None
    ) -> np.ndarray:
        entries = np.empty((len(totals), len(totals)), dtype=object)
        for i, j in combinations_with_replacement(range(len(totals)), 2):
            entries[i, j] = entries[j, i] = self._covariance(f"{name}[{i}, {j}]", totals[i], totals[j], per)
        return entries

    def _package(self, entries: Any) -> Array:
        array = entries if isinstance(entries, np.ndarray) else object_array(entries)
        floats = array.dtype == object and all(isinstance(x, float) for x in array.flat)
        return as_matrix(array.astype(float) if floats else array, self._settings)
