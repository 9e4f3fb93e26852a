"""How long a simulation must run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from ..arguments import Start
from ..arithmetic.inputs import InputNumber, has_symbols, is_mpf, is_sympy, read_count, read_number, sign
from ..arithmetic.outputs import Scalar, calculate, known_sign, mpmath_context, to_context
from ..arithmetic.settings import FLOAT_DIGITS, GUARD_DIGITS, Settings
from ..display.result import Result
from ..errors import InvalidModelError, Message, Option
from ..runtime.global_state import cached_property
from .analysis import AverageAnalysis, Derived, analysis_of
from .plan_notes import plan_notes
from .recipes import MeanWait
from .warmup import StartUp

if TYPE_CHECKING:
    import mpmath
    import sympy

# The warm-up leaves this share of the start's bias, and no more than this share of the half-width.
_LEFT_AFTER_WARMUP = 100


class Plan(Result):
    """A run length, the half-width of the confidence interval that it buys, and what else a run needs.

    With symbols its figures are formulas. Otherwise they are plain numbers even for an exact process,
    since the normal quantile is irrational.
    """

    def __init__(
        self,
        average: Derived[AverageAnalysis],
        targets: Mapping[str, InputNumber | None],
        confidence: InputNumber,
        start: Start | None,
        replications: int,
    ) -> None:
        given = {name: _positive(value, name) for name, value in targets.items() if value is not None}
        if len(given) != 1:
            relative, absolute, length = map(Option.bare, ("relative_error", "absolute_error", "run_length"))
            raise InvalidModelError(
                Message("Give exactly one of ", relative, ", ", absolute, " and ", length, ".")
            )
        self._planned, self._average, self._confidence = average, analysis_of(average), confidence
        self._replications = read_count(replications, "replications", least=1)
        self._quantile = _normal_quantile(confidence, self._average.settings)
        self._start_up = StartUp(self._average, start)
        ((self._name, self._target),) = given.items()
        if self._name == "relative_error" and self._average.mean == 0:
            raise InvalidModelError(
                Message(
                    "The mean is 0, so a relative error has no meaning. Give ",
                    Option.bare("absolute_error"),
                    ".",
                )
            )
        if self._name == "relative_error" and not has_symbols([self._target]) and self._target > 1:
            raise InvalidModelError(
                Message(
                    Option.bare("relative_error"),
                    f" is a share of at most 1, such as 0.05 for 5%, not {self._target}.",
                )
            )
        several = ("replications", "total_length") if self._replications > 1 else ()
        started = ("warmup", "bias_ratio") if start is not None else ()
        self._shown = (
            "run_length",
            *several,
            "customers",
            "half_width",
            "confidence",
            "events",
            *started,
            "notes",
        )
        _ = self.run_length, self.half_width

    @property
    def confidence(self) -> InputNumber:
        """The level of the confidence interval."""
        return self._confidence

    @property
    def replications(self) -> int:
        """The number of independent runs."""
        return self._replications

    @cached_property
    def run_length(self) -> Scalar:
        """Of each replication, after any warm-up: `z² σ²/ε²`, shared out."""
        if self._name == "run_length":
            return self._compute(lambda _, z, t: t, self._target)
        unit = self._average.mean if self._name == "relative_error" else 1
        return self._compute(
            lambda _, z, variance, error, unit: (
                z**2 * (variance / ((error * unit) ** 2 * self._replications))
            ),
            self._average.asymptotic_variance,
            self._target,
            unit,
        )

    @cached_property
    def total_length(self) -> Scalar:
        """Of all replications together."""
        return self._compute(lambda _, z, t: t * self._replications, self.run_length)

    @cached_property
    def half_width(self) -> Scalar:
        """Of the confidence interval from all replications together."""
        if self._name == "run_length":
            variance = self._average.asymptotic_variance
            return self._compute(lambda m, z, v, t: z * m.sqrt(v / t), variance, self.total_length)
        unit = self._magnitude(self._average.mean) if self._name == "relative_error" else 1
        return self._compute(lambda _, z, error, unit: error * unit, self._target, unit)

    @cached_property
    def events(self) -> Scalar | None:
        """The expected number of transitions in `total_length`, or None for a process without any."""
        rate = self._average.process.transition_rate()
        return None if rate is None else self._compute(lambda _, z, a, t: a * t, rate, self.total_length)

    @cached_property
    def customers(self) -> Scalar | None:
        """The expected number of arrivals in `total_length`, for `Little.wait`. Otherwise it is None."""
        if not isinstance(recipe := self._average.recipe, MeanWait):
            return None
        rate = AverageAnalysis(self._average.process, recipe.denominator).mean
        return self._compute(lambda _, z, a, t: a * t, rate, self.total_length)

    @cached_property
    def skewness(self) -> Scalar | None:
        """Of the average over `total_length`, to first order. It is None if the asymptotic variance is 0."""
        if (variance := self._average.asymptotic_variance) == 0:
            return None
        third = self._average.cumulant(3)
        return self._compute(lambda m, z, k, v, t: k / v / m.sqrt(v * t), third, variance, self.total_length)

    @cached_property
    def bias_ratio(self) -> Scalar:
        """The size of the bias over the half-width, if nothing is discarded as a warm-up.

        It is infinite if there is a bias but no asymptotic variance.
        """
        if self._start_up.bias == 0:
            return self._compute(lambda _, z: 0 * z)
        if self._average.asymptotic_variance == 0:
            return math.inf
        size = self._magnitude(self._start_up.bias)
        return self._compute(
            lambda _, z, b, t, width: b / (t * width), size, self.run_length, self.half_width
        )

    @cached_property
    def warmup(self) -> Scalar:
        """A time to discard first in each replication, after which the start is all but forgotten.

        It takes the bias to fade exponentially, at the pace that the first two potentials give.
        In discrete time it is rounded up to a whole number of steps.
        """
        squared_time, _ = self._start_up.fading
        if squared_time == 0:
            return self._compute(lambda _, z: 0 * z)
        plain = has_symbols([self.bias_ratio]) or self.bias_ratio == math.inf
        ratio = 1 if plain else max(1, self.bias_ratio)
        foldings = self._compute(lambda m, z, ratio: m.log(_LEFT_AFTER_WARMUP * ratio), ratio)
        time = self._compute(lambda m, z, k, squared: k * m.sqrt(squared), foldings, squared_time)
        if not self._average.process.discrete:
            return time
        return self._compute(lambda m, z, t: m.ceiling(t) if is_sympy(t) else m.ceil(t), time)

    @cached_property
    def one_long_run(self) -> Plan:
        """The plan for the same half-width from a single run."""
        if self._replications == 1:
            return self
        target = self.total_length if self._name == "run_length" else self._target
        return Plan(self._planned, {self._name: target}, self._confidence, self._start_up.start, 1)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Where the model or the normal law is doubtful, and what the start and replications cost."""
        return (*self._average.caveats, *plan_notes(self, self._average, self._start_up))

    def _magnitude(self, value: Scalar) -> Scalar:
        plain, series = _without_positive_series(value)
        direction = known_sign(plain, self._average.conditions)
        if direction is None:
            return self._average.calculate(lambda _, x: abs(x).xreplace(series), plain)
        return self._average.calculate(lambda _, x: direction * x, value)

    def _compute(self, formula: Callable[..., Scalar], *values: Scalar | InputNumber) -> Scalar:
        """`formula(library, z, *values)`, where `z` is the normal quantile."""
        settings = self._average.settings
        if has_symbols(values):
            import sympy

            # Beside the quantile, a rounded figure stays a decimal rather than becoming a long fraction.
            rounded = (sympy.Float(v, FLOAT_DIGITS) if _is_long(v) else v for v in (self._quantile, *values))
            return self._average.calculate(formula, *rounded)
        if settings.arithmetic == "exact":
            settings = Settings("float", FLOAT_DIGITS, settings.tolerance, inferred=True)
        return calculate(formula, (self._quantile, *values), settings)


def _without_positive_series(value: Scalar) -> tuple[Scalar, dict[sympy.Dummy, sympy.Expr]]:
    """With a positive symbol for each series of positive terms, and the way back. SymPy knows no sign."""
    if not is_sympy(value):
        return value, {}
    import sympy

    symbols = {
        series: sympy.Dummy(positive=True)
        for series in value.atoms(sympy.hyper)
        if all(x.is_positive for x in (*series.ap, *series.bq, series.argument))
    }
    return value.xreplace(symbols), {symbol: series for series, symbol in symbols.items()}


def _is_long(value: object) -> bool:
    return is_mpf(value) or (isinstance(value, float) and float(f"{value:.10g}") != value)


def _positive(value: InputNumber, name: str) -> InputNumber:
    number = read_number(value, name)
    if sign(number) in (-1, 0):
        raise InvalidModelError(Message(Option.bare(name), f" must be positive, not {value}."))
    return number


def _normal_quantile(confidence: InputNumber, settings: Settings) -> mpmath.mpf:
    level = read_number(confidence, "confidence")
    if has_symbols([level]) or not 0 < level < 1:
        raise InvalidModelError(
            f"confidence must be a number between 0 and 1, such as 0.95, not {confidence}."
        )
    context = mpmath_context(settings.digits + GUARD_DIGITS)
    return context.sqrt(2) * context.erfinv(to_context(context, level, settings))
