"""Pictures over time: an exact average's memory, its finite runs and the run that it needs, and a passage."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Literal, TypedDict, TypeVar, Unpack

import numpy as np

from ..arguments import Start, State
from ..arithmetic.inputs import InputNumber, is_constant, is_one_state, read_number
from ..arithmetic.outputs import Scalar
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, MarkovError, Message, NoClosedFormError, Option, UnstableModelError
from ..processes.dynamics import Dynamics
from ..processes.passage import FirstPassage, PassageAnalysis
from ..processes.process import dynamics_of
from ._canvas import AN_AVERAGE, GUIDE, axes, finish, listed, name_ticks, percent, prepare, text, whole_ticks
from ._floats import float_average, float_dynamics, floats, number
from ._window import span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Value = TypeVar("Value")

_LAGS, _HORIZONS, _TIMES = 60, 31, 120
_FADED = 0.03
_TARGETS = ("relative_error", "absolute_error")


class PlanOptions(TypedDict, total=False):
    """The arguments of `Average.plan` that ask for a run length."""

    relative_error: InputNumber | None
    absolute_error: InputNumber | None
    confidence: InputNumber
    start: Start | None
    replications: int


def autocovariance(
    average: Average, t: Iterable[InputNumber] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The stationary autocovariance against the lag.

    Parameters:
        average: An exact average, such as `process.time_average(f)`.
        t: The lags to draw. By default they run from 0 until the autocovariance has faded.
        ax: As in `stationary`.

    Returns:
        The axes.
    """
    prepare(ax, average, Average, AN_AVERAGE)
    twin = _with_horizons(average)
    if t is None:
        lags, values = _until_faded(twin)
    else:
        lags = _times(t)
        values = floats(twin.autocovariance(lags), "the autocovariance")
    ax = axes(ax)
    discrete = dynamics_of(twin).discrete
    ax.plot(lags, values, marker="o" if len(lags) <= (50 if discrete else 12) else None, markersize=4)
    ax.axhline(0, **GUIDE)
    if discrete:
        whole_ticks(ax.xaxis)
    return finish(ax, "Autocovariance", f"lag ({_unit(twin)})", "autocovariance")


def finite_horizon(
    average: Average,
    start: Start | None = None,
    t: Iterable[InputNumber] | None = None,
    quantity: Literal["variance", "bias"] = "variance",
    *,
    ax: Axes | None = None,
) -> Axes:
    """The exact variance or bias of a run against its length, beside the expansion for long runs.

    Parameters:
        average: An exact average, such as `process.time_average(f)`.
        start: A state, or a mapping from states to probabilities. For the variance the default is the
            stationary law. That has no bias, so for the bias it is the process's initial state, or else its
            first or lowest.
        t: The lengths to draw. By default they range from far below the average's memory to far above it.
        quantity: "variance" or "bias".
        ax: As in `stationary`.

    Returns:
        The axes.

    References:
        Whitt (1992), eqs. 32 and 35.
    """
    prepare(ax, average, Average, AN_AVERAGE)
    if quantity not in ("variance", "bias"):
        raise InvalidModelError(f"quantity must be 'variance' or 'bias', not {quantity!r:.80}.")
    twin = _with_horizons(average)
    if start is None and quantity == "bias":
        start = _first_state(dynamics_of(twin))
    times = _horizons(twin, start) if t is None else _times(t)
    exact = floats(getattr(twin.finite_horizon(times, start), quantity), f"the {quantity}")
    expansions = _expansions(twin, start, quantity, times)

    ax = axes(ax)
    ax.plot(times, exact, label="exact", linewidth=2, marker="o" if len(times) <= 12 else None)
    ax.set_xscale("log")
    logarithmic = quantity == "variance" and exact.min() > 1e-14 * exact.max()
    if logarithmic:
        ax.set_yscale("log")
    else:
        ax.axhline(0, **GUIDE)
    # The expansions explode for short runs, so the exact curve sets the range.
    low, high = ax.get_ylim()
    for (name, values), style in zip(expansions.items(), ("--", ":"), strict=False):
        ax.plot(times, np.where(values > 0, values, np.nan) if logarithmic else values, style, label=name)
    if logarithmic and len(times) > 1:
        ax.set_ylim(low, 3 * high)
    elif len(times) > 1:
        ax.set_ylim(low, high)
    title = f"{quantity.capitalize()} of a run from {_start_in_words(start, dynamics_of(twin))}"
    return finish(ax, title, f"run length t ({_unit(twin)})", f"{quantity} of the average")


def run_length(
    average_of: Callable[[Value], Average],
    values: Iterable[Value],
    *,
    ax: Axes | None = None,
    **plan: Unpack[PlanOptions],
) -> Axes:
    """The run length that an average needs, against a parameter of the model.

    Parameters:
        average_of: A function from the parameter's value to an average. Its argument names the axis.
        values: The values of the parameter to draw.
        ax: As in `stationary`.
        plan: Arguments of `Average.plan`, except `run_length`. The default is `relative_error=0.05`.

    Returns:
        The axes.

    References:
        Whitt (1992), section 1.
    """
    prepare(ax, average_of, Callable, "a function from a parameter's value to an average")
    given = listed(values, "values must list at least one value of the parameter")
    if unknown := plan.keys() - PlanOptions.__optional_keys__:
        relative_error, absolute_error = (Option.bare(name) for name in _TARGETS)
        rest = f", confidence, start and replications, but not {min(unknown)}."
        raise InvalidModelError(Message("This picture takes ", relative_error, " or ", absolute_error, rest))
    relative, absolute = plan.get("relative_error"), plan.get("absolute_error")
    if relative is None and absolute is None:
        relative = plan["relative_error"] = 0.05
    numbers = [value for value in given if is_constant(value)]
    numeric = len(numbers) == len(given)
    places = floats(numbers, "a value") if numeric else np.arange(len(given))
    lengths = np.array([_planned(average_of, value, plan) for value in given])
    order = np.argsort(places, kind="stable")

    ax = axes(ax)
    marker = "o" if len(given) <= 40 else None
    ax.plot(places[order], lengths[order], linestyle="-" if numeric else "", marker=marker, markersize=4)
    if not numeric:
        name_ticks(ax.xaxis, given)
    elif places.max() > 200 * places.min() > 0 and np.median(places) < places.max() / 10:
        ax.set_xscale("log")
    elif not np.any(places % 1):
        whole_ticks(ax.xaxis)
    if lengths.max() > 20 * lengths.min() > 0:
        ax.set_yscale("log")
    ax.grid(alpha=0.3)
    width = f"{float(absolute or 0):g}" if relative is None else percent(float(relative))
    title = f"Run length for ±{width} at {percent(float(plan.get('confidence', 0.95)))} confidence"
    each = " of each replication" if plan.get("replications", 1) > 1 else ""
    return finish(ax, title, _argument_name(average_of), f"run length{each}")


def first_passage(passage: FirstPassage, start: Start, *, ax: Axes | None = None) -> Axes:
    """The probability that a target has been reached, against the time, with the mean time marked.

    Parameters:
        passage: A passage, such as `process.first_passage(target)`.
        start: A state, or a mapping from states to probabilities.
        ax: As in `stationary`.

    Returns:
        The axes.
    """
    prepare(ax, passage, FirstPassage, "a passage, such as process.first_passage(target)")
    if start is None:
        raise InvalidModelError("This picture needs a start: give a state, or a law.")
    dynamics, mean = float_dynamics(passage), None
    if dynamics is not dynamics_of(passage):
        passage = FirstPassage(PassageAnalysis(dynamics, analysis_of(passage).sets))
    chance = number(passage.probability(start), "the probability")
    with contextlib.suppress(UnstableModelError):
        mean = number(passage.mean(start), "the mean time")

    def law(*times: float) -> np.ndarray:
        return floats(passage.cdf(np.ceil(times) if dynamics.discrete else times, start), "the law").ravel()

    # Without a mean the tail may be long, and would squeeze the rest out of sight.
    reach, goal = 2 * (mean or 1.0), chance * (0.97 if mean else 0.9)
    while not (mean or dynamics.discrete) and law(0)[0] < goal <= law(reach)[0]:
        reach /= 4
    while law(reach)[0] < goal:
        reach *= 2
    times = np.linspace(0, max(reach, 10) if dynamics.discrete else reach, _TIMES + 1)
    times = np.unique(np.ceil(times)) if dynamics.discrete else times
    values = law(*times)

    ax = axes(ax)
    style = "steps-post" if dynamics.discrete and reach <= _TIMES else "default"
    ax.plot(times, values, drawstyle=style, linewidth=2, label="reached by t")
    if mean is None:
        ax.axhline(chance, linestyle="--", label=f"ever reached: {chance:.5g}; infinite mean", **GUIDE)
    else:
        ax.axvline(mean, linestyle="--", label=f"mean: {mean:.5g}", **GUIDE)
    if dynamics.discrete:
        whole_ticks(ax.xaxis)
    title = f"First passage from {_start_in_words(start, dynamics)}"
    return finish(ax, title, f"t ({_unit(passage)})", "probability")


def _planned(average_of: Callable[[Value], Average], value: Value, plan: PlanOptions) -> float:
    try:
        average = average_of(value)
        if not isinstance(average, Average):
            raise InvalidModelError(
                f"The function must return {AN_AVERAGE}, not the type {type(average).__name__}."
            )
        return number(average.plan(**plan).run_length, "the run length")
    except MarkovError as error:
        error.args = (Message(f"At the value {text(value)}: ", error),)
        raise


def _argument_name(function: Callable[[Value], Average]) -> str:
    with contextlib.suppress(TypeError, ValueError, StopIteration):
        return text(next(iter(inspect.signature(function).parameters)))
    return "parameter"


def _with_horizons(average: Average) -> Average:
    if not dynamics_of(average).has_finite_horizons:
        raise NoClosedFormError(
            "This process has no exact autocovariance or finite horizons to draw. "
            "Draw its potential, or the running_average of a simulation."
        )
    return float_average(average)


def _unit(subject: Average | FirstPassage) -> str:
    return "steps" if dynamics_of(subject).discrete else "time"


def _start_in_words(start: Start | None, dynamics: Dynamics) -> str:
    if isinstance(start, tuple) and dynamics.space.variables:
        start = tuple(start)  # The names would crowd out the values.
    if start is None:
        return "a stationary start"
    return f"state {text(start)}" if is_one_state(start) else "the given law"


def _times(t: Iterable[InputNumber]) -> np.ndarray:
    given = listed(t, "t must list the times to draw, such as range(1, 50)")
    return np.unique(floats([read_number(time, "a time in t") for time in given], "t"))


def _memory(average: Average) -> float:
    """The time in which the autocovariance would fall by a factor e, if it fell exponentially."""
    rate = _guess(lambda: dynamics_of(average).transition_rate() or 0)
    step = 1 / rate if rate else 0.0
    tail = _guess(lambda: abs(average.second_order) / average.asymptotic_variance)
    memory = max(tail, _guess(lambda: average.correlation_time / 2))
    # One far shorter than the time between transitions is the rounding of a zero.
    return memory if memory > 1e-6 * step else step or 1.0


def _guess(formula: Callable[[], Scalar]) -> float:
    """0 if the average lacks one of the quantities."""
    with contextlib.suppress(MarkovError, ArithmeticError, TypeError):
        if 0 < (time := float(formula())) < np.inf:
            return time
    return 0.0


def _until_faded(average: Average) -> tuple[np.ndarray, np.ndarray]:
    discrete = dynamics_of(average).discrete
    reach, tries = max(5 * _memory(average), 10 if discrete else 0), []
    for _ in range(4):
        lags = np.linspace(0, reach, _LAGS + 1)
        if not analysis_of(average).recipe.has_momentary_value:
            lags = lags[1:]
        lags = np.unique(lags.round()) if discrete else lags
        values = floats(average.autocovariance(lags), "the autocovariance")
        tries.append((lags, values))
        left = abs(values[-len(values) // 5 :]).max()
        if left <= _FADED * abs(values).max():
            return lags, values
        reach *= 2.5
    return tries[0 if discrete else 1]  # It is periodic, or nearly so: a long range would be a blur.


def _horizons(average: Average, start: Start | None) -> np.ndarray:
    short = long = _memory(average)
    if start is not None:
        far = _guess(lambda: abs(average.bias(start)) / average.stationary_variance**0.5)
        long = max(long, far / 10)  # A far start takes longer to forget.
    if dynamics_of(average).discrete:
        steps = np.geomspace(max(1, short / 30), 100 * max(1, long), _HORIZONS).round()
        return np.union1d(steps, np.arange(steps[0], 40))  # Every early step, to show any period.
    return np.geomspace(short / 30, 100 * long, _HORIZONS)


def _first_state(dynamics: Dynamics) -> State:
    space, initial = dynamics.space, dynamics.annotations.initial
    if space.continuous:
        low = span(dynamics)[0]
        return float(f"{low:.3g}") if low - abs(low) / 100 in space.states else low
    return space.labels(space.points()[:1])[0] if initial is None else initial


def _expansions(
    average: Average, start: Start | None, quantity: str, times: np.ndarray
) -> dict[str, np.ndarray]:
    if quantity == "bias":
        bias = number(average.bias(start), "the bias")
        return {f"β/t, with β = {bias:.5g}": bias / times}
    variance = number(average.asymptotic_variance, "the variance")
    expansions = {f"σ²/t, with σ² = {variance:.5g}": variance / times}
    if start is None:  # From any other start the second term differs.
        with contextlib.suppress(MarkovError):  # It may be infinite.
            second = number(average.second_order, "the second-order term")
            expansions[f"σ²/t − γ/t², with γ = {second:.5g}"] = (variance - second / times) / times
    return expansions
