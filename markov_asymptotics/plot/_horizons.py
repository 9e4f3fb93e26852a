"""Pictures of an exact average over time: its memory, its finite runs, and the run that it needs."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..arguments import State
from ..arithmetic.inputs import is_constant, is_mapping, read_number
from ..averages.analysis import analysis_of
from ..averages.average import Average
from ..errors import InvalidModelError, MarkovError, NoClosedFormError
from ..processes.dynamics import Dynamics
from ..processes.process import dynamics_of
from ._canvas import GUIDE, axes, finish, name_ticks, percent, prepare, text, whole_ticks
from ._floats import float_average, floats, number
from ._window import span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AVERAGE = "an average, such as process.time_average()"
_LAGS, _HORIZONS = 60, 31
_FADED = 0.03
_TARGETS = ("relative_error", "absolute_error")


def autocovariance(average: Average, t: Any = None, *, ax: Axes | None = None) -> Axes:
    """The stationary autocovariance at the lags `t`; by default, from 0 until it has faded."""
    prepare(ax, average, Average, _AVERAGE)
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
    start: Any = None,
    t: Any = None,
    quantity: Literal["variance", "bias"] = "variance",
    *,
    ax: Axes | None = None,
) -> Axes:
    """The exact variance or bias of runs of the lengths `t`, beside its expansion for long runs.

    Without `start`, the variance is that of a stationary run. Such a run has no bias, so the bias is then
    that from the process's initial state, or else its first or lowest.
    """
    prepare(ax, average, Average, _AVERAGE)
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
    origin = "a stationary start" if start is None else "the given law" if is_mapping(start) else None
    title = f"{quantity.capitalize()} of a run from {origin or f'state {text(start)}'}"
    return finish(ax, title, f"run length t ({_unit(twin)})", f"{quantity} of the average")


def run_length(
    average_of: Callable[[Any], Average], values: Iterable[Any], *, ax: Axes | None = None, **plan: Any
) -> Axes:
    """The run length that `average_of(value)` needs, for each of the `values`.

    The other arguments go to `Average.plan`; the default is `relative_error=0.05`. The horizontal axis is
    named after the function's argument.
    """
    prepare(ax, average_of, Callable, "a function from a parameter's value to an average")
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not given:
        raise InvalidModelError(f"values must list at least one value of the parameter, not {values!r:.80}.")
    for name in sorted(plan.keys() - {*_TARGETS, "confidence", "start", "replications"}):
        raise InvalidModelError(
            f"This picture takes relative_error or absolute_error, confidence, start and replications, "
            f"but not {name}."
        )
    if all(plan.get(name) is None for name in _TARGETS):
        plan["relative_error"] = 0.05
    numeric = all(map(is_constant, given))
    places = floats(given, "a value") if numeric else np.arange(len(given))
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
    relative, absolute = (plan.get(name) for name in _TARGETS)
    width = f"{float(absolute or 0):g}" if relative is None else percent(float(relative))
    title = f"Run length for ±{width} at {percent(float(plan.get('confidence', 0.95)))} confidence"
    each = " of each replication" if plan.get("replications", 1) > 1 else ""
    return finish(ax, title, _argument_name(average_of), f"run length{each}")


def _planned(average_of: Callable[[Any], Average], value: Any, plan: dict[str, Any]) -> float:
    try:
        average = average_of(value)
        if not isinstance(average, Average):
            raise InvalidModelError(
                f"The function must return {_AVERAGE}, not the type {type(average).__name__}."
            )
        return number(average.plan(**plan).run_length, "the run length")
    except MarkovError as error:
        error.args = (f"At the value {text(value)}: {error}",)
        raise


def _argument_name(function: Callable[..., Any]) -> str:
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


def _unit(average: Average) -> str:
    return "steps" if dynamics_of(average).discrete else "time"


def _times(t: Any) -> np.ndarray:
    given = list(t) if isinstance(t, Iterable) and not isinstance(t, str) else []
    if not given:
        raise InvalidModelError(f"t must list the times to draw, such as range(1, 50), not {t!r:.80}.")
    return np.unique(floats([read_number(time, "a time in t") for time in given], "t"))


def _memory(average: Average) -> float:
    """The time in which the autocovariance would fall by a factor e, if it fell exponentially."""
    rate = dynamics_of(average).transition_rate
    step = _guess(lambda: 1 / (rate() or 0))
    tail = _guess(lambda: abs(average.second_order) / average.asymptotic_variance)
    memory = max(tail, _guess(lambda: average.correlation_time / 2))
    # One far shorter than the time between transitions is the rounding of a zero.
    return memory if memory > 1e-6 * step else step or 1.0


def _guess(formula: Callable[[], Any]) -> float:
    """0 if the average lacks one of the quantities."""
    with contextlib.suppress(MarkovError, ArithmeticError, TypeError):
        if 0 < (time := float(formula())) < np.inf:
            return time
    return 0.0


def _until_faded(average: Average) -> tuple[np.ndarray, np.ndarray]:
    discrete = dynamics_of(average).discrete
    reach, tries = max(5 * _memory(average), 10 * discrete), []
    for _ in range(4):
        lags = np.linspace(0, reach, _LAGS + 1)[0 if analysis_of(average).recipe.has_momentary_value else 1 :]
        lags = np.unique(lags.round()) if discrete else lags
        values = floats(average.autocovariance(lags), "the autocovariance")
        tries.append((lags, values))
        left = abs(values[-len(values) // 5 :]).max()
        if left <= _FADED * abs(values).max():
            return lags, values
        reach *= 2.5
    return tries[0 if discrete else 1]  # It is periodic, or nearly so: a long range would be a blur.


def _horizons(average: Average, start: Any) -> np.ndarray:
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
        return float(f"{low:.3g}") if (low := span(dynamics)[0]) - abs(low) / 100 in space.states else low
    return space.labels(space.points()[:1])[0] if initial is None else initial


def _expansions(average: Average, start: Any, quantity: str, times: np.ndarray) -> dict[str, np.ndarray]:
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
