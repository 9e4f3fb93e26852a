"""How long a simulation must run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..arithmetic.inputs import InputNumber, has_symbols, is_mpf, is_sympy, read_count, read_number, sign
from ..arithmetic.outputs import Scalar, calculate, known_sign, mpmath_context, to_context
from ..arithmetic.settings import FLOAT_DIGITS, GUARD_DIGITS, Settings
from ..display.result import Result
from ..errors import InvalidModelError, MarkovError
from ..runtime.global_state import cached_property
from ..solvers.protocol import Number, Solver
from .plan_notes import plan_notes

if TYPE_CHECKING:
    from .average import Average

# The warm-up leaves this share of the start's bias, and no more than this share of the half-width.
_LEFT_AFTER_WARMUP = 100


class Plan(Result):
    """A run length, the half-width of the confidence interval that it buys, and what else a run needs.

    With symbols its figures are formulas. Otherwise they are plain numbers even for an exact process,
    since the normal quantile is irrational.
    """

    def __init__(
        self, average: Average, targets: Mapping[str, Any], confidence: Any, start: Any, replications: Any
    ) -> None:
        given = {name: _positive(value, name) for name, value in targets.items() if value is not None}
        if len(given) != 1:
            raise InvalidModelError("Give exactly one of relative_error, absolute_error and run_length.")
        self._average, self._confidence, self._start = average, confidence, start
        self._replications = read_count(replications, "replications", least=1)
        self._quantile = _normal_quantile(confidence, average._settings)
        self._law = None if start is None else average._process._read_start(start)
        ((self._name, self._target),) = given.items()
        if self._name == "relative_error" and average.mean == 0:
            raise InvalidModelError("The mean is 0, so a relative error has no meaning. Give absolute_error.")
        if self._name == "relative_error" and not has_symbols([self._target]) and self._target > 1:
            raise InvalidModelError(
                f"relative_error is a share of at most 1, such as 0.05 for 5%, not {self._target}."
            )
        several = ("replications", "total_length") if self._replications > 1 else ()
        started = ("warmup", "bias_ratio") if start is not None else ()
        self._shown = ("run_length", *several, "half_width", "confidence", "events", *started, "notes")
        _ = self.run_length, self.half_width

    @property
    def confidence(self) -> Any:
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
        rate = self._average._process._transition_rate()
        return None if rate is None else self._compute(lambda _, z, a, t: a * t, rate, self.total_length)

    @cached_property
    def bias_ratio(self) -> Scalar:
        """The size of the bias over the half-width, if nothing is discarded as a warm-up.

        It is infinite if there is a bias but no asymptotic variance.
        """
        if self._bias == 0:
            return self._compute(lambda _, z: 0 * z)
        if self._average.asymptotic_variance == 0:
            return math.inf
        size = self._magnitude(self._bias)
        return self._compute(
            lambda _, z, b, t, width: b / (t * width), size, self.run_length, self.half_width
        )

    @cached_property
    def warmup(self) -> Scalar:
        """A time to discard first in each replication, after which the start is all but forgotten.

        It takes the bias to fade exponentially, at the pace that the first two potentials give.
        In discrete time it is rounded up to a whole number of steps.
        """
        squared_time, _ = self._fading
        if squared_time == 0:
            return self._compute(lambda _, z: 0 * z)
        plain = has_symbols([self.bias_ratio]) or self.bias_ratio == math.inf
        ratio = 1 if plain else max(1, self.bias_ratio)
        foldings = self._compute(lambda m, z, ratio: m.log(_LEFT_AFTER_WARMUP * ratio), ratio)
        time = self._compute(lambda m, z, k, squared: k * m.sqrt(squared), foldings, squared_time)
        if not self._average._process._discrete:
            return time
        return self._compute(lambda m, z, t: m.ceiling(t) if is_sympy(t) else m.ceil(t), time)

    @cached_property
    def one_long_run(self) -> Plan:
        """The plan for the same half-width from a single run."""
        if self._replications == 1:
            return self
        target = self.total_length if self._name == "run_length" else self._target
        return Plan(self._average, {self._name: target}, self._confidence, self._start, 1)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Where the normal approximation is doubtful, and what the start and replications cost."""
        return tuple(plan_notes(self, self._average, self._law is not None))

    @cached_property
    def _bias(self) -> Scalar:
        average = self._average
        if self._law is not None:
            return average.bias(self._start)
        if average._recipe.linear:
            return 0
        return average._ask("_bias", lambda s: average._recipe.expand(s).ratio_bias)

    @cached_property
    def _fading(self) -> tuple[Scalar, bool]:
        """The square of the time in which the bias fades by a factor e, and whether it is only rough."""
        law, average = self._law, self._average
        if law is None or (average.asymptotic_variance == 0 and self._bias == 0):
            return 0, False

        def ask(formula: Callable[[Solver, Any], Number]) -> Scalar:
            return average._ask(
                "_warm-up",
                lambda s: formula(s, average._recipe.total(s)),
                points=law.points,
                numbers=law.probabilities,
            )

        def size(solver: Solver, f: Any) -> Number:
            at_start = law.expect(solver, f)
            return at_start * at_start + solver.expect(f, f)

        try:
            first = ask(lambda s, x: size(s, x.potential.values))
            if first == 0:  # The mean rate of growth is the same in every state.
                return 0, False
            second = ask(lambda s, x: size(s, x.second_potential.values))
            return average._calculate(lambda _, a, b: b / a, first, second), False
        except MarkovError:
            # One step down: the potential b against its source h, with <h, b>²/<h, h> for <b, b>.
            source = ask(lambda s, x: size(s, x.potential.source))
            spread = ask(lambda s, x: s.expect(x.potential.source, x.potential.source))
            overlap = (
                ask(lambda s, x: s.expect(x.potential.source, x.potential.values))
                if average._recipe.has_lumps
                else average.asymptotic_variance / 2
            )
            return average._calculate(_rough_fading, self._bias, source, spread, overlap), True

    def _magnitude(self, value: Scalar) -> Scalar:
        plain, series = _without_positive_series(value)
        direction = known_sign(plain, self._average.conditions)
        if direction is None:
            return self._average._calculate(lambda _, x: abs(x).xreplace(series), plain)
        return self._average._calculate(lambda _, x: direction * x, value)

    def _compute(self, formula: Callable[..., Any], *values: Any) -> Scalar:
        """`formula(library, z, *values)`, where `z` is the normal quantile."""
        settings = self._average._settings
        if has_symbols(values):
            import sympy

            # Beside the quantile, a rounded figure stays a decimal rather than becoming a long fraction.
            rounded = (sympy.Float(v, FLOAT_DIGITS) if _is_long(v) else v for v in (self._quantile, *values))
            return self._average._calculate(formula, *rounded)
        if settings.arithmetic == "exact":
            settings = Settings("float", FLOAT_DIGITS, settings.tolerance, inferred=True)
        return calculate(formula, (self._quantile, *values), settings)


def _rough_fading(library: Any, bias: Any, source: Any, spread: Any, overlap: Any) -> Any:
    return source if source == 0 else (bias**2 + (overlap**2 / spread if spread != 0 else 0)) / source


def _without_positive_series(value: Scalar) -> tuple[Scalar, dict[Any, Any]]:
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


def _is_long(value: Any) -> bool:
    return is_mpf(value) or (isinstance(value, float) and float(f"{value:.10g}") != value)


def _positive(value: Any, name: str) -> InputNumber:
    number = read_number(value, name)
    if sign(number) in (-1, 0):
        raise InvalidModelError(f"{name} must be positive, not {value}.")
    return number


def _normal_quantile(confidence: Any, settings: Settings) -> Any:
    level = read_number(confidence, "confidence")
    if has_symbols([level]) or not 0 < level < 1:
        raise InvalidModelError(
            f"confidence must be a number between 0 and 1, such as 0.95, not {confidence}."
        )
    context = mpmath_context(settings.digits + GUARD_DIGITS)
    return context.sqrt(2) * context.erfinv(to_context(context, level, settings))
