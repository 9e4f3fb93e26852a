"""How long a simulation must run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..arithmetic.given import Given, has_symbols, read_number, sign
from ..arithmetic.published import Scalar, calculate, mpmath_context, to_context
from ..arithmetic.settings import FLOAT_DIGITS, GUARD_DIGITS, Settings
from ..errors import InvalidModelError
from .display import Result

if TYPE_CHECKING:
    from .average import Average


class Plan(Result):
    """A run length, and the half-width of the confidence interval that it buys."""

    _shown = ("run_length", "half_width", "confidence", "events", "warmup", "bias_ratio", "notes")

    run_length: Scalar
    half_width: Scalar
    confidence: Any
    events: Scalar | None
    warmup: Scalar | None
    bias_ratio: Scalar | None
    notes: tuple[str, ...]

    def __init__(self, **figures: Any) -> None:
        self.__dict__.update(figures)


def make_plan(
    average: Average, relative_error: Any, absolute_error: Any, run_length: Any, confidence: Any, start: Any
) -> Plan:
    targets = {"relative_error": relative_error, "absolute_error": absolute_error, "run_length": run_length}
    given = {name: _positive(value, name) for name, value in targets.items() if value is not None}
    if len(given) != 1:
        raise InvalidModelError("Give exactly one of relative_error, absolute_error and run_length.")
    ((name, target),) = given.items()
    z = _normal_quantile(confidence, average._settings)
    variance = average.asymptotic_variance

    def compute(formula: Any, *values: Any) -> Scalar:
        return _with_quantile(average, formula, z, values)

    if name == "relative_error":
        if average.mean == 0:
            raise InvalidModelError("The mean is 0, so a relative error has no meaning. Give absolute_error.")
        half_width = compute(lambda _, z, share, mean: share * abs(mean), target, average.mean)
    elif name == "absolute_error":
        half_width = compute(lambda _, z, width: width, target)
    if name == "run_length":
        length = compute(lambda _, z, t: t, target)
        half_width = compute(lambda m, z, variance, t: z * m.sqrt(variance / t), variance, target)
    else:
        mean = average.mean if name == "relative_error" else 1
        length = compute(
            lambda _, z, variance, e, mean: z**2 * variance / (e * mean) ** 2, variance, target, mean
        )
    notes = []
    if variance == 0:
        notes.append(
            "The asymptotic variance is 0, so no run is needed to average out chance: "
            "the reward is constant, or the chain repeats it in a fixed cycle."
        )
    bias_ratio = None
    if start is not None:
        bias = average.bias(start)
        if variance != 0:
            bias_ratio = compute(lambda _, z, b, t, width: abs(b) / (t * width), bias, length, half_width)
    return Plan(
        run_length=length,
        half_width=half_width,
        confidence=confidence,
        events=None,
        warmup=None,
        bias_ratio=bias_ratio,
        notes=tuple(notes),
    )


def _positive(value: Any, name: str) -> Given:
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


def _with_quantile(average: Average, formula: Any, z: Any, values: tuple[Any, ...]) -> Scalar:
    """The quantile is irrational, so an exact process gets plain numbers unless there are symbols."""
    settings = average._settings
    if not has_symbols(values):
        if settings.arithmetic == "exact":
            settings = Settings("float", FLOAT_DIGITS, settings.tolerance, inferred=True)
        return calculate(formula, (z, *values), settings)
    import sympy

    quantile = sympy.Float(z, FLOAT_DIGITS)
    return average._calculate(lambda m, *exact: formula(m, quantile, *exact), *values)
