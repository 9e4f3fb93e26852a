"""What a run of finite length gives exactly, where `bias` and `second_order` give the first terms."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..arguments import Start, Times
from ..arithmetic.inputs import InputNumber, exactly, has_symbols, is_sympy, object_array, read_number, sign
from ..arithmetic.outputs import Array, Scalar, as_matrix
from ..arithmetic.settings import GUARD_DIGITS, Settings
from ..display.result import Result
from ..display.text import format_scalar
from ..errors import AccuracyError, InvalidModelError, LimitError, ReducibleChainError
from ..solvers.finite_horizon.horizon import AUTOCOVARIANCE, MOMENTS, Horizon, Shortfall
from ..solvers.protocol import Answer, InitialLaw
from .analysis import AverageAnalysis
from .context import Context
from .diagnostics import Diagnostics
from .limit import possible
from .recipes import Combination, Recipe

_MOST_TIMES = 100_000
_SHOWN_TIMES = 6


class FiniteHorizon(Result):
    """The average over the time from `warmup` to `t`. Each quantity is a number, or an array like `t`.

    A quantity that could not be found to its digits raises an `AccuracyError` when it is read.

    >>> from markov_asymptotics import CTMC
    >>> CTMC([[-1, 1], [2, -2]]).time_average().finite_horizon(1, start=0)
    Finite horizon
      t         1
      mean      0.227754
      bias      -0.105579
      variance  0.070303
      mse       0.0814499
    """

    _shown = ("t", *MOMENTS)

    def __init__(self, times: np.ndarray, answers: Mapping[str, Answer], average: AverageAnalysis) -> None:
        self._times, self._answers = times, answers
        self._settings, self._notes = average.settings, average.caveats

    @property
    def mean(self) -> Scalar | Array:
        """The expectation of the average."""
        return self._value("mean")

    @property
    def bias(self) -> Scalar | Array:
        """`mean` less the long-run mean, with its own digits however small it is beside them.

        With several closed classes, the long-run mean is `limit(start)`.
        """
        return self._value("bias")

    @property
    def variance(self) -> Scalar | Array:
        """The variance of the average."""
        return self._value("variance")

    @property
    def mse(self) -> Scalar | Array:
        """The mean squared distance of the average from the long-run mean: `variance + bias**2`."""
        return self._value("mse")

    @property
    def diagnostics(self) -> Diagnostics:
        """How the quantities were found, and the worst error of each over all times."""
        return Diagnostics(self._answers)

    def _value(self, name: str) -> Scalar | Array:
        return _read(self._answers[name], self._times.shape, self._settings)

    def _title(self) -> str:
        return "Finite horizon"

    def _caveats(self) -> tuple[str, ...]:
        return self._notes

    def _digits(self) -> int:
        return self._settings.digits if self._settings.arithmetic == "mp" else 6

    def _rows(self) -> Iterator[tuple[str, object]]:
        times = [float(t) if isinstance(t, Fraction) and 1e-300 < t < 1e300 else t for t in self._times.flat]
        for name, values in {"t": times, **{k: list(self._answers[k].value) for k in MOMENTS}}.items():
            if isinstance(self._answers.get(name), Shortfall):
                yield name, "(AccuracyError)"
            elif not self._times.shape:
                yield name, values[0]
            else:
                shown = [format_scalar(value, self._digits()) for value in values[:_SHOWN_TIMES]]
                yield name, ", ".join(shown + ["..."] * (len(values) > _SHOWN_TIMES))


def moments(average: AverageAnalysis, t: Times, start: Start | None, warmup: InputNumber) -> FiniteHorizon:
    ends, skipped = read_times(average.process, t, "t"), _read_time(average.process, warmup, "warmup")
    lengths = [end - skipped for end in ends.flat]
    for end, length in zip(ends.flat, lengths, strict=True):
        if sign(length) in (0, -1):
            least = "0" if skipped == 0 else f"warmup, which is {warmup}"
            raise InvalidModelError(
                f"t must be greater than {least}, not {format_scalar(end)}. "
                "It is the time at which the run ends."
            )
    horizon = replace(_horizon(average, MOMENTS, lengths), warmup=skipped)
    if start is not None:
        law = possible(average.process.read_start(start))
        horizon = replace(horizon, points=law.points, probabilities=law.probabilities)
    return FiniteHorizon(ends, _ask(average, horizon, ends.shape), average)


def autocovariance(average: AverageAnalysis, t: Times) -> Scalar | Array:
    lags = read_times(average.process, t, "t")
    horizon = _horizon(average, AUTOCOVARIANCE, list(lags.flat))
    if average.recipe.has_lumps and not horizon.discrete and any(lag == 0 for lag in lags.flat):
        raise InvalidModelError(
            "t must be greater than 0 for events or lump sums: their autocovariance is infinite at 0."
        )
    return _read(_ask(average, horizon, lags.shape)["autocovariance"], lags.shape, average.settings)


def _horizon(average: AverageAnalysis, quantities: tuple[str, ...], times: list[InputNumber]) -> Horizon:
    recipe = average.recipe
    if not recipe.linear:
        raise InvalidModelError(
            "A ratio or a customer average has no exact finite-horizon moments or autocovariance: its "
            "denominator is random, and may be 0 in a finite run. Ask the numerator and the denominator, "
            "or use bias and second_order."
        )
    return Horizon(quantities, recipe.expand, recipe.functions, recipe.numbers, recipe.discrete, tuple(times))


def _ask(average: AverageAnalysis, horizon: Horizon, shape: tuple[int, ...]) -> Mapping[str, Answer]:
    process, chain = average.process, average.process.whole_chain
    try:
        if chain is None or chain.has_one_class:
            return process.answer_horizon(horizon)
        if not horizon.points:
            raise ReducibleChainError(
                "The chain has several closed classes, so it has no one stationary law to start in. "
                "Give finite_horizon a start, or ask one of the closed_classes."
            )
        from ..solvers.finite_horizon.dispatch import answer_horizon
        from ..solvers.finite_horizon.several_classes import seen_from

        with process.asking(horizon.functions):
            engine = seen_from(chain, InitialLaw(horizon.points, horizon.probabilities))
            return answer_horizon(engine, replace(horizon, expand=_unshared(average.recipe).expand))
    except AccuracyError as error:
        if isinstance(error.value, np.ndarray) and error.value.shape == (len(horizon.times),):
            error.value = shaped(error.value, shape, average.settings)
        raise


def _unshared(recipe: Recipe) -> Recipe:
    """A recipe keeps what it finds on each solver, and each start has solvers of its own."""
    twin = copy.copy(recipe)
    if isinstance(twin, Combination):
        twin.terms = [(factor, _unshared(part)) for factor, part in twin.terms]
    return twin


def _read(answer: Answer, shape: tuple[int, ...], settings: Settings) -> Scalar | Array:
    value = shaped(answer.value, shape, settings)
    if isinstance(answer, Shortfall):
        raise answer.error(value)
    return value


def shaped(values: np.ndarray, shape: tuple[int, ...], settings: Settings) -> Scalar | Array:
    if not shape:
        return values[0] if values.dtype == object else float(values[0])
    if len(shape) > 1 or not len(values):
        return values.reshape(shape).copy()
    rounded = settings.arithmetic == "exact" and values.dtype == object
    return as_matrix(values, replace(settings, arithmetic="mp") if rounded else settings)


def read_times(process: Context, t: Times, name: str) -> np.ndarray:
    given = np.array(list(t) if isinstance(t, Iterable) and hasattr(t, "rows") else t, dtype=object)
    if given.size > _MOST_TIMES:
        raise LimitError(f"{name} can hold {_MOST_TIMES:,} times at most. Ask for fewer at once.")
    return object_array(_read_time(process, time, name) for time in given.flat).reshape(given.shape)


def _read_time(process: Context, value: InputNumber, name: str) -> InputNumber:
    """A `Fraction`, or an expression in symbols."""
    settings = process.settings
    if isinstance(value, bool | np.bool_):
        raise InvalidModelError(f"{name} must be a time, not {value}.")
    time = exactly(read_number(value, f"the time {name}"), as_typed=settings.arithmetic != "float")
    if sign(time) == -1:
        raise InvalidModelError(f"{name} must be 0 or more, not {value}.")
    if has_symbols([time]):
        return time
    time = Fraction(str(time.evalf(2 * settings.digits + GUARD_DIGITS)) if is_sympy(time) else time)
    if process.discrete and time.denominator != 1:
        raise InvalidModelError(
            f"{name} counts steps in discrete time, so it must be a whole number, not {value}."
        )
    return time
