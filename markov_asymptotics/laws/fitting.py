"""From a distribution, a sample or a list of moments to a phase-type law, and an account of the fit."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from ..arithmetic.inputs import (
    approximately,
    as_pandas,
    exactly,
    has_symbols,
    is_constant,
    nearest_float,
    read_numbers,
)
from ..display.text import format_count
from ..errors import AccuracyError, InvalidModelError, Message, Option
from ..runtime.global_state import LOCK
from .components import is_scipy_law, read_components
from .coxian import MATCHED, NEEDED, fit_coxian
from .measure import Measure
from .moments import check_moments, read_moments
from .phases import MOST_STAGES

_MOST_PHASES = 50
_LARGEST_MOMENT = 1e60
_ORDERS = range(1, 6)
_MOMENTS = Option("moments", text="moments=[...]")


class FittedLaw(NamedTuple):
    """The time starts in the first phase."""

    generator: np.ndarray
    matched: tuple[int, ...] = ()
    note: str = ""


class _Target(NamedTuple):
    """The moments that are known. With `then_infinite`, the next one is known to be infinite."""

    name: str
    moments: list[Fraction]
    then_infinite: bool = False


def fit(law: object, moments: object, most_phases: int | None) -> FittedLaw:
    if (law is None) == (moments is None):
        raise InvalidModelError(Message("Give either a law to fit or ", _MOMENTS, ", and not both."))
    if law is None:
        target = _of_list(moments)
    else:
        target = _of_distribution(law) if is_scipy_law(law) else _of_sample(law)
    if target.then_infinite and len(target.moments) < 2:
        raise InvalidModelError(
            f"Moment {len(target.moments) + 1} of the time is infinite, and every phase-type law has "
            "finite moments. Give a law with a lighter tail, such as a truncated one."
        )
    mean = target.moments[0]
    scaled = [nearest_float(moment / mean**k) for k, moment in zip(_ORDERS, target.moments, strict=False)]
    if max(scaled) > _LARGEST_MOMENT:
        raise InvalidModelError("The tail is too heavy for a fit in floats. Truncate the law.")
    if is_scipy_law(law) and (exact := _as_erlang(law, float(mean), scaled[1] - 1, most_phases)):
        return exact
    aims = _completed(scaled, shorten_tail=law is not None)
    found = fit_coxian(aims, len(scaled), most_phases or _MOST_PHASES)
    errors = ((found.ratios * aims)[: len(scaled)] / scaled - 1).tolist()
    matched = tuple(takewhile(lambda k: abs(errors[k - 1]) < MATCHED, _ORDERS[: len(errors)]))
    remaining = found.chances[::-1].cumsum()[::-1]
    rates = 1 / (found.means * float(mean))
    generator = np.diag(rates[:-1] * (remaining[1:] / remaining[:-1]), 1) - np.diag(rates)
    return FittedLaw(generator, matched, _note(target, len(rates), len(matched), errors))


def _completed(moments: list[float], shorten_tail: bool) -> np.ndarray:
    """Five moments. The ratio of each to the last goes on rising evenly, as for a gamma law.

    A fifth moment far above that would take a long, rare phase, which lengthens a queue's tail to no purpose.
    """
    full = [1.0, *moments] if len(moments) > 1 else [1.0, 1.0, 2.0]
    for order in _ORDERS[2:]:
        even = full[order - 1] * (2 * full[order - 1] / full[order - 2] - full[order - 2] / full[order - 3])
        if order == len(full):
            full.append(even)
        elif order > NEEDED and shorten_tail:
            full[order] = min(full[order], 1.25 * even)
    return np.array(full[1:])


def _as_erlang(law: Any, mean: float, variation: float, most_phases: int | None) -> FittedLaw | None:
    """If the distribution is one. Its own scale is free of the rounding of a quadrature."""
    if not 1 / ((most_phases or MOST_STAGES) + 0.5) < variation < 2:
        return None
    stages = round(1 / variation)
    times = gammaincinv(stages, chances := np.linspace(0.01, 0.99, 50))
    if not np.allclose(law.cdf(times * mean / stages), chances, rtol=0, atol=1e-11):
        return None
    scale = read_components(law, "the time")[0].scale
    rate = Fraction(1) / exactly(
        scale if math.isclose(scale, mean / stages) else float(f"{mean / stages:.14g}")
    )
    return FittedLaw(rate * (np.eye(stages, k=1, dtype=object) - np.eye(stages, dtype=object)))


def _of_list(given: Any) -> _Target:
    if not isinstance(given, list | tuple) and np.ndim(given) != 1:
        raise InvalidModelError(f"moments must be a list [E[S], E[S**2], ...], not {given!r:.80}.")
    moments, then_infinite = read_moments(list(given), "time")
    if not len(given) or has_symbols(moments):
        raise InvalidModelError("A fit needs moments that are numbers, from the mean on. Give at least one.")
    with LOCK:
        check_moments(moments, "time")
    is_fixed = len(moments) > 1 and math.isclose(moments[1] / moments[0], moments[0], rel_tol=1e-12)
    name = "a fixed time" if is_fixed else "the given moments"
    return _Target(name, [Fraction(float(moment)) for moment in moments], then_infinite)


def _of_distribution(law: Any) -> _Target:
    measure = Measure(read_components(law, "the time"))
    moments: list[Fraction] = []
    family = getattr(getattr(law, "dist", law), "name", None)
    name = f"the {family} distribution" if family and family != "Distribution" else "the distribution"
    for order in _ORDERS:
        value, error = measure.moment(order)
        if value is None:
            return _Target(name, moments, then_infinite=True)
        if error == math.inf and order > NEEDED:
            break
        if error == math.inf:
            problem = f"Moment {order} of {name} could not be found accurately from its functions. Give "
            raise AccuracyError(Message(problem, _MOMENTS, " or a sample."))
        if not value:
            raise InvalidModelError("The time is always 0. Give a law with a positive mean.")
        moments.append(value)
    return _Target(name, moments)


def _of_sample(given: object) -> _Target:
    given = as_pandas(given)
    if not (is_constant(given) or isinstance(given, list | tuple | range) or hasattr(given, "__array__")):
        kinds = "a SciPy distribution, an array of times or a fixed time"
        raise InvalidModelError(f"The law to fit must be {kinds}, not {given!r:.80}.")
    times = approximately(read_numbers(given, lambda *index: "a time in the sample"))
    if times.size != max(times.shape, default=1) or not times.size:
        raise InvalidModelError(f"A sample must be one column of numbers. This has the shape {times.shape}.")
    if not np.isfinite(times).all():
        raise InvalidModelError("A fit needs times that floats can hold. Give numbers, without symbols.")
    if times.min() < 0 or times.max() == 0:
        raise InvalidModelError(f"A time is {times.min():g}. Times must be zero or more, and not all zero.")
    times = times.ravel()
    if isinstance(given, list | tuple) and times.min() > 0:
        growth = np.diff(np.log(np.append(1, times)), 2)
        if (growth > -MATCHED).all() and len(times) < 25:
            problem = f"The list {given!r:.80} may be moments or a sample. Pass it as "
            raise InvalidModelError(Message(problem, _MOMENTS, ", or as a NumPy array for a sample."))
    name = "a fixed time" if times.min() == times.max() else f"a sample of {len(times):,} times"
    unit = float(times.max())
    return _Target(
        name, [Fraction(float(np.mean((times / unit) ** k))) * Fraction(unit) ** k for k in _ORDERS]
    )


def _note(target: _Target, phases: int, matched: int, errors: list[float]) -> str:
    orders = {1: "the mean", 2: "moments 1 and 2"}.get(matched, f"moments 1 to {matched}")
    misses = [
        f"moment {order} is {_percent(abs(error))} too {'high' if error > 0 else 'low'}"
        for order, error in enumerate(errors, 1)
        if matched < order <= max(NEEDED, matched + 1)
    ]
    count = format_count(phases, "phase")
    note = f"A phase-type law with {count} was fitted to {target.name}, so results are approximate. "
    note += (
        "; ".join([f"It matches {orders}", ", ".join(misses)] if misses else [f"It matches {orders}"]) + "."
    )
    if target.then_infinite and (order := len(target.moments) + 1) in _ORDERS:
        quantity = "asymptotic variance" if order <= NEEDED else "second-order term"
        note += f" The true moment {order} is infinite, so a queue's true {quantity} may be infinite too."
    return note


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
