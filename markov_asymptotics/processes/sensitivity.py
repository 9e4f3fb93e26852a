"""The derivatives of an average's quantities with respect to the parameters that it is built from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from operator import attrgetter, methodcaller
from types import MappingProxyType

import numpy as np

from ..arguments import Start
from ..arithmetic.differences import Differences
from ..arithmetic.inputs import InputNumber, as_sympy, exactly, has_symbols, is_sympy, read_number
from ..arithmetic.outputs import Scalar, to_output
from ..arithmetic.settings import Settings
from ..averages.analysis import AverageAnalysis, analysis_of
from ..averages.average import Average
from ..display.layout import Cell, ReportLayout, Rounded, Section
from ..display.result import Result
from ..errors import AccuracyError, InvalidModelError, MarkovError, Message, NoClosedFormError, Option
from ..runtime.global_state import LOCK
from .variants import NeedsOwnSolveError, Quantity, Variant, precise, same_states

Derivative = tuple[Scalar, float]  # With its relative error.
_MAIN = ("mean", "asymptotic_variance")
_FIX = "Fix it inside build, and compare two values by building both."
_FINEST = 1e-12  # A smaller share of a parameter is so few roundings that differences may agree by chance.
_FLOATS = Settings.choose([], "float")


def sensitivity(build: Callable[..., Average], /, **parameters: InputNumber) -> Sensitivity:
    """How an average's mean, asymptotic variance and bias change with its parameters.

    Parameters:
        build: A function that takes the parameters by name and returns an `Average`. It is also called
            at other values of each.
        **parameters: The values at which to differentiate.

    Returns:
        The derivatives, each right to 8 digits, or to the process's `tolerance` if that is larger.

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
        variant = cache(partial(Variant, known={}))
        self._parameters = {name: _Parameter(name, x, built, variant) for name, x in values.items()}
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
    def error_estimate(self) -> float:
        """The largest of the `error_estimates`."""
        return max((x for found in self.error_estimates.values() for x in found.values()), default=np.inf)

    @property
    def error_estimates(self) -> Mapping[str, Mapping[str, float]]:
        """The estimated relative errors, by quantity and then by parameter. `"bias"` is the latest one."""
        for name in _MAIN:
            with suppress(MarkovError):
                self._derivatives(name)
        return {name: {p: x[1] for p, x in found.items()} for name, found in self._found.items()}

    def _derivatives(
        self, name: str, quantity: Callable[[AverageAnalysis], Scalar] | None = None
    ) -> Mapping[str, Scalar]:
        with LOCK:
            if quantity or name not in self._found:
                asked = Quantity(quantity or attrgetter(name))
                self._found[name] = {p: x.derivative(asked, self._base) for p, x in self._parameters.items()}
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


class _Parameter:
    """One parameter, and the averages that have been built at other values of it."""

    def __init__(
        self,
        name: str,
        value: InputNumber,
        built: Callable[..., AverageAnalysis],
        variant: Callable[..., Variant],
    ) -> None:
        self._name, self._value, self._built, self._refusal = name, value, built, ""
        self._at, self._variant = lru_cache(None, typed=True)(self._build), variant

    def _build(self, x: object) -> AverageAnalysis | None:
        try:
            with np.errstate(all="ignore"):
                return self._built(**{self._name: x})
        except Exception as error:  # The edge of what `build` accepts, whichever way it says so.
            self._refusal = f" It says: {error}"
            return None

    def derivative(self, quantity: Quantity, base: AverageAnalysis) -> Derivative:
        value = quantity.of(base)
        if is_sympy(value):
            with suppress(MarkovError):
                if (exact := self._exactly(quantity, value)) is not None:
                    return base.calculate(lambda _, slope: slope, exact), 0.0
        if has_symbols([value, self._value]):
            raise NoClosedFormError(
                f"build gives no formula in {self._name!r} as a real symbol. Give numbers. If it sets the "
                f"state space, it has no derivative. {_FIX}{self._refusal}"
            )
        with base.settings.calling_user():
            with suppress(NeedsOwnSolveError):
                return self._rounded(quantity, base, on_factors=True)
            return self._rounded(quantity, base, on_factors=False)

    def _exactly(self, quantity: Quantity, value: Scalar) -> Scalar | None:
        import sympy as sp

        x = as_sympy(exactly(self._value))
        symbol = sp.Dummy(self._name, dummy_index=id(self), real=True, positive=x.is_positive or None)
        if not (analysis := self._at(symbol)):
            return None
        formula = as_sympy(exactly(quantity.of(analysis)))
        slope = formula.diff(symbol).subs(symbol, x)
        bends = formula.atoms(sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.floor, sp.ceiling)
        if x.is_number and any(bend.has(symbol) for bend in bends):
            return None
        # A build that tests `x == 1` takes another branch for the symbol, and gives another value.
        agrees = sp.cancel(formula.subs(symbol, x) - value) == 0
        return sp.factor(slope) if agrees and not slope.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else None

    def _rounded(self, quantity: Quantity, base: AverageAnalysis, on_factors: bool) -> Derivative:
        from mpmath import mpf

        settings, tolerance = base.settings, max(base.settings.tolerance, _FLOATS.tolerance)
        goal, x, kind = tolerance / 10, precise(self._value, settings), float
        if settings.arithmetic == "mp" and (finer := self._at(mpf(x))):
            base, kind, goal = finer, mpf, min(goal, 10.0 ** -min(0.7 * settings.digits, 50))
        elif settings.arithmetic != "float":
            base, settings = self._at(float(x)) or base, _FLOATS
        x, start, size = precise(kind(x), base.settings), quantity.at(base), quantity.size(base)

        def change(step: mpf) -> tuple[mpf, mpf, mpf] | None:
            if abs(step) < _FINEST * abs(x) or not (changed := self._at(moved := kind(x + step))):
                return None
            if x and not same_states(base, changed):  # A rate that leaves 0 may open new states.
                raise InvalidModelError(f"The parameter {self._name!r} changes the state space. {_FIX}")
            taken = precise(moved, base.settings) - x
            with suppress(MarkovError):
                if on_factors:
                    return taken, *self._variant(base, changed).change(quantity, goal)
                value, error = quantity.at(changed)
                return taken, value - start[0], error + start[1]
            return None

        if not (found := Differences(change, abs(x) or x + 1, size, goal).derivative(tolerance)):
            raise InvalidModelError(
                f"build takes no other value of {self._name!r} near {self._value}. If it sets the state "
                f"space, it has no derivative. {_FIX}{self._refusal}"
            )
        value, error = to_output(found[0], settings), found[1]
        if error <= tolerance:
            return value, error
        message = Message(
            f"The derivative of the {quantity.question(base).name} by {self._name!r} does not settle. The "
            "model may have a kink or a jump there: try a value nearby. Or rounding hides the change: give "
            "the process ",
            Option("digits"),
            ". The best value is this error's `value`.",
        )
        raise AccuracyError(message, value, error)
