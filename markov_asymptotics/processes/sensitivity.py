"""The derivatives of an average's quantities with respect to the parameters that it is built from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter, methodcaller
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Start
from ..arithmetic.differences import Differences
from ..arithmetic.inputs import InputNumber, as_sympy, exactly, has_symbols, is_sympy, read_number, sign
from ..arithmetic.outputs import Scalar, mpmath_context, to_context, to_output
from ..arithmetic.settings import GUARD_DIGITS, Settings
from ..averages.analysis import AverageAnalysis, analysis_of
from ..averages.average import Average
from ..display.layout import Cell, ReportLayout, Rounded, Section
from ..display.result import Result
from ..errors import AccuracyError, InvalidModelError, MarkovError, Message, NoClosedFormError, Option
from ..runtime.global_state import LOCK
from ..solvers.perturbation import Known
from ..solvers.protocol import Question
from .variants import NeedsOwnSolveError, Quantity, Variant, process_of, question_of, same_states

if TYPE_CHECKING:
    from mpmath import mpf

Derivative = tuple[Scalar, float]  # With its relative error.
_MAIN = ("mean", "asymptotic_variance")
_FIX = "Fix it inside build, and compare two values by building both."
_FLOATS = Settings.choose([], "float")


def sensitivity(build: Callable[..., Average], /, **parameters: InputNumber) -> Sensitivity:
    """How an average's mean, asymptotic variance and bias change with its parameters.

    Parameters:
        build: A function that takes the parameters by name and returns an `Average`. It is also called
            at other values of each.
        **parameters: The values at which to differentiate.

    Returns:
        The derivatives, each right to the process's `tolerance`.

    >>> from markov_asymptotics import models
    >>> sensitivity(lambda arrival: models.mm1(arrival).time_average(), arrival=0.5)
    Derivatives
      parameter  mean  asymptotic variance
      arrival       4                  256
    """
    if not callable(build) or not parameters:
        raise InvalidModelError(
            "Give a function that builds the average, and its parameters by name, as in "
            "sensitivity(lambda arrival: models.mm1(arrival).time_average(), arrival=0.5)."
        )
    return Sensitivity(build, parameters)


class Sensitivity(Result):
    """Derivatives, as mappings from each parameter's name. Get one from `sensitivity`."""

    def __init__(self, build: Callable[..., Average], parameters: Mapping[str, InputNumber]) -> None:
        def built(**changed: object) -> AverageAnalysis:
            if not isinstance(average := build(**{**parameters, **changed}), Average):
                raise InvalidModelError(
                    "build must return an average, such as process.time_average(f), "
                    f"not the type {type(average).__name__}."
                )
            return analysis_of(average)

        if flag := next((name for name, x in parameters.items() if isinstance(x, bool | np.bool_)), None):
            raise InvalidModelError(f"The parameter {flag!r} is True or False, not a number. {_FIX}")
        values = {name: read_number(x, f"the parameter {name!r}") for name, x in parameters.items()}
        self._base = built()
        known: Known = {}
        self._parameters = {name: _Parameter(name, x, built, self._base, known) for name, x in values.items()}
        self._found: dict[str, dict[str, Derivative]] = {}
        with suppress(AccuracyError):  # Refuse a parameter of the state space now.
            _ = self.mean

    @property
    def mean(self) -> Mapping[str, Scalar]:
        """The derivatives of the mean."""
        return self._derivatives("mean")

    @property
    def asymptotic_variance(self) -> Mapping[str, Scalar]:
        """The derivatives of the asymptotic variance."""
        return self._derivatives("asymptotic_variance")

    def bias(self, start: Start) -> Mapping[str, Scalar]:
        """The derivatives of the bias.

        Parameters:
            start: A state, or a mapping from states to probabilities.

        Returns:
            The derivative by each parameter, with the start held fixed.
        """
        return self._derivatives("bias", methodcaller("bias", start))

    @property
    def error_estimates(self) -> Mapping[str, Mapping[str, float]]:
        """The estimated relative errors, by quantity and then by parameter. `"bias"` is the latest one."""
        for name in _MAIN:
            with suppress(MarkovError):
                self._derivatives(name)
        return {name: {p: x[1] for p, x in found.items()} for name, found in self._found.items()}

    def _derivatives(self, name: str, quantity: Quantity | None = None) -> Mapping[str, Scalar]:
        with LOCK:
            if quantity or name not in self._found:
                asked = _Quantity(quantity or attrgetter(name))
                self._found[name] = {p: x.derivative(asked) for p, x in self._parameters.items()}
            return MappingProxyType({p: x[0] for p, x in self._found[name].items()})

    def _layout(self) -> ReportLayout:
        settings = self._base.settings
        digits = settings.digits if settings.arithmetic == "mp" else 6
        columns: list[list[Cell]] = [list(self._parameters)]
        for name in _MAIN:
            try:
                columns.append([Rounded(x, digits) for x in self._derivatives(name).values()])
            except MarkovError as error:
                columns.append([f"({type(error).__name__})"] * len(self._parameters))
        rows = [("parameter", "mean", "asymptotic variance"), *zip(*columns, strict=True)]
        return ReportLayout(["Derivatives"], [Section(rows)], self._base.caveats, "lrr")


class _Quantity:
    """Its value on each average, which all parameters share."""

    def __init__(self, quantity: Quantity) -> None:
        self.of, self.at, self.size = cache(quantity), cache(self._at), cache(self._size)
        self.question = partial(question_of, quantity)

    def _at(self, analysis: AverageAnalysis, question: Question | None = None) -> tuple[mpf, mpf]:
        found = analysis.process.answer(question or self.question(analysis))
        value = _precise(found.value, analysis.settings)
        return value, found.error_estimate * abs(value)

    def _size(self, analysis: AverageAnalysis) -> mpf:
        question = self.question(analysis)
        with suppress(MarkovError, TypeError):  # The terms may be infinite, and a formula has no `abs`.
            return self._at(analysis, replace(question, evaluate=question.scale_on, may_cancel=False))[0]
        return abs(self.at(analysis)[0])


def _precise(x: InputNumber, settings: Settings) -> mpf:
    return to_context(mpmath_context(2 * settings.digits + GUARD_DIGITS), x, settings)


class _Parameter:
    """One parameter, and the averages that have been built at other values of it."""

    def __init__(
        self,
        name: str,
        value: InputNumber,
        built: Callable[..., AverageAnalysis],
        base: AverageAnalysis,
        known: Known,
    ) -> None:
        self._name, self._value, self._base = name, value, base
        self._refusal = ""

        @cache
        def at(x: object, _kind: type) -> AverageAnalysis | None:
            try:
                with np.errstate(all="ignore"):
                    return built(**{name: x})
            except Exception as error:  # The edge of what `build` accepts, whichever way it says so.
                self._refusal = f" There, build says: {error}"
                return None

        self._at = lambda x: at(x, type(x))
        self._variant = cache(lambda base, changed: Variant(base, changed, known))
        self._symbols: dict[str, Scalar] = {}

    def derivative(self, quantity: _Quantity) -> Derivative:
        value = quantity.of(self._base)
        if is_sympy(value) and (exact := self._exactly(quantity, value)) is not None:
            return exact, 0.0
        if has_symbols([value, self._value]):
            raise NoClosedFormError(
                f"There is no formula in {self._name!r} as a real symbol. If it sets the states, it has no "
                f"derivative: fix it inside build. Otherwise give numbers.{self._refusal}"
            )
        with self._base.settings.calling_user():
            try:
                return self._rounded(quantity, on_factors=True)
            except NeedsOwnSolveError:
                return self._rounded(quantity, on_factors=False)

    def _exactly(self, quantity: _Quantity, value: Scalar) -> Scalar | None:
        import sympy

        from ..arithmetic.powers import grouped

        x = as_sympy(exactly(self._value))
        positive = sympy.Dummy(self._name, **{"positive" if sign(x) == 1 else "real": True})
        symbol = self._symbols.setdefault("x", positive)
        with suppress(MarkovError):
            if analysis := self._at(symbol):
                formula = as_sympy(exactly(quantity.of(analysis)))
                bends = formula.atoms(
                    sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.floor, sympy.ceiling
                )
                # A build that tests `x == 1` takes another branch for the symbol, and gives another value.
                if x.free_symbols or not any(bend.has(symbol) for bend in bends):
                    if (
                        sign(sympy.together(formula.subs(symbol, x) - value).as_numer_denom()[0].expand())
                        == 0
                    ):
                        slope = formula.diff(symbol).subs(symbol, x)
                        if not slope.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
                            return grouped(sympy.factor(slope), self._base.conditions)
        return None

    def _rounded(self, quantity: _Quantity, on_factors: bool) -> Derivative:
        import mpmath

        base, settings = self._base, self._base.settings
        goal, x = settings.tolerance / 10, _precise(self._value, settings)
        kind: Callable[[mpf], InputNumber] = float
        if settings.arithmetic == "mp" and (precise := self._at(mpmath.mpf(x))):
            base, kind, goal = precise, mpmath.mpf, min(goal, 10.0 ** -min(0.7 * settings.digits, 300))
        elif settings.arithmetic != "float":
            base = self._at(float(x)) or base
        x = _precise(kind(x), base.settings)

        start, size = quantity.at(base), quantity.size(base)

        def change(step: mpf) -> tuple[mpf, mpf, mpf] | None:
            if not (changed := self._at(moved := kind(x + step))):
                return None
            if x and not same_states(
                process_of(base), process_of(changed)
            ):  # From 0, a rate may open states.
                raise InvalidModelError(
                    f"The parameter {self._name!r} changes the state space, so it has no derivative. {_FIX}"
                )
            taken = _precise(moved, base.settings) - x
            try:
                if on_factors:
                    found = self._variant(base, changed).change(quantity.question, to_output(size, settings), goal)
                    return taken, _precise(found[0], settings), _precise(found[1], settings)
                value, error = quantity.at(changed)
            except MarkovError:
                return None
            return taken, value - start[0], error + start[1]

        differences = Differences(change, abs(x) or x + 1, size, goal)
        found = differences.derivative(settings.tolerance)
        if found is None:
            raise InvalidModelError(
                f"build takes no other value of {self._name!r} near {self._value}. If it sets the state space, "
                f"it has no derivative. {_FIX}{self._refusal}"
            )
        value, error = to_output(found[0], settings if kind is not float else _FLOATS), found[1]
        if error <= settings.tolerance:
            return value, error
        cause = "The model may have a kink or a jump there, or round the parameter's effect away"
        raise AccuracyError(
            Message(
                f"The derivative of the {quantity.question(base).name} by {self._name!r} was not found to "
                f"the tolerance. {cause}. Try a value nearby, or pass ",
                Option("digits"),
                " to the process. The best value is this error's `value`.",
            ),
            value,
            error,
        )
