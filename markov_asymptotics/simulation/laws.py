"""Random times, drawn from a law in any of the forms that users give."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from ..arithmetic.inputs import InputNumber, has_symbols, is_sympy, nearest_float, read_number
from ..errors import AccuracyError, InvalidModelError
from ..laws.arrival_process import MAP, arrival_rates, first_arrival
from ..laws.components import (
    Component,
    MassCells,
    Standard,
    evaluate,
    is_scipy_law,
    negative_support,
    read_components,
)
from ..laws.measure import Measure, StandardMeasure
from ..laws.phase_type import PhaseType, phases_of
from ..laws.phases import Phases
from ..runtime.global_state import LOCK, cached_property, mpmath_digits
from .phase_walk import PhaseWalk
from .protocol import read_floats

if TYPE_CHECKING:
    import mpmath
    import sympy
    from numpy.typing import ArrayLike

_PILOT = 2_000
_MOST_ATOMS = 2**17


class Distribution(Protocol):
    """What SciPy's distributions of either style have."""

    def support(self) -> tuple[float, float]: ...
    def mean(self) -> float: ...


Draw: TypeAlias = Callable[["np.random.Generator", int], "ArrayLike"]
# A `sympy.stats` variable counts as an input number.
RandomTime: TypeAlias = Distribution | PhaseType | Measure | Draw | InputNumber


@dataclass
class Sampler:
    """Call it with `(rng, size)` for that many times. `fixed` is the time if there is only one."""

    draw: Draw
    what: str
    measure: Measure | None = None
    fixed: float = 0.0
    phases: Phases | None = None

    def __call__(self, rng: np.random.Generator, size: int) -> np.ndarray:
        drawn = self.draw(rng, size)
        times = np.asarray(drawn)
        if times.shape != (size,) or times.dtype.kind not in "fiu":
            raise InvalidModelError(
                f"Asked for {size} values, {self.what} gave {drawn!r:.60}. "
                "A function must take (rng, size) and return that many numbers."
            )
        times = times.astype(float)
        if size and not (times.min() >= 0 and times.max() < math.inf):
            wrong = times[~((times >= 0) & (times < math.inf))][0]
            raise InvalidModelError(f"A draw of {self.what} is {wrong}. Each must be finite, and 0 or more.")
        return times

    @cached_property
    def mean(self) -> float:
        """That of a small sample, which uses none of the caller's random numbers: rough, but finite."""
        return self.fixed or float(self(np.random.default_rng(0), _PILOT).mean())

    def known_mean(self) -> float:
        """nan unless the law itself gives it."""
        if self.phases is not None:
            return float(self.phases.moment(1))
        if self.fixed or self.measure is None:
            return self.fixed or math.nan
        value, error = self.measure.moment(1)
        return math.inf if value is None else nearest_float(value) if error < 1e-9 else math.nan

    @cached_property
    def remaining(self) -> tuple[float, Draw]:
        """The mean, and draws of what is left of the time that is under way at a random moment."""
        if (phases := self.phases) is not None:
            stays = phases.initial @ phases.totals(np.eye(len(phases.initial)))
            return stays.sum(), PhaseWalk(replace(phases, initial=stays / stays.sum()))
        atoms = (np.array([self.fixed]), np.ones(1)) if self.fixed else self.measure and self.measure.atoms()
        if not atoms:
            raise AccuracyError(f"The tail of {self.what} could not be tabulated. Give a start.")
        times, tails = np.append(0, atoms[0]), atoms[1][::-1].cumsum()[::-1]
        areas = np.append(0, (np.diff(times) * tails).cumsum())
        return areas[-1], partial(_interpolate, areas, times)


def gap_sampler(law: RandomTime | MAP, what: str) -> Sampler:
    """For one run, since the gaps of an arrival process go on from call to call."""
    if not isinstance(law, MAP):
        return sampler(law, what)
    walk = PhaseWalk(_in_floats(first_arrival(law), what), read_floats(arrival_rates(law), what))
    return Sampler(walk, what)


def sampler(law: RandomTime, what: str) -> Sampler:
    """`law` is a SciPy, `sympy.stats` or phase-type law, a fixed time, or a function `(rng, size)`.

    `what` names it in errors, as in "the service time".
    """
    if is_sympy(law) and "sympy.stats" in sys.modules and sys.modules["sympy.stats"].rv.is_random(law):
        with LOCK:
            return _from_sympy(law, what)
    if isinstance(law, PhaseType):
        phases = _in_floats(phases_of(law), what)
        return Sampler(PhaseWalk(phases), what, phases=phases)
    if is_scipy_law(law):
        law = Measure(read_components(law, what))
    if isinstance(law, Measure):
        return Sampler(partial(_draw_mixture, law), what, law)
    if callable(law) and not is_sympy(law) and not isinstance(law, type):
        return Sampler(partial(_call, law, what), what)
    try:
        time = read_number(law, what)
    except InvalidModelError:
        raise InvalidModelError(
            f"{what.capitalize()} must be a SciPy or sympy.stats distribution, a PhaseType, a fixed time, "
            f"or a function of (rng, size), not {law!r:.80}."
        ) from None
    if has_symbols([time]):
        raise _symbols(what)
    if not 0 < (fixed := nearest_float(time)) < math.inf:
        raise InvalidModelError(f"{what.capitalize()} is {law}. A fixed time must be positive.")
    return Sampler(partial(_repeat, fixed), what, fixed=fixed)


def _in_floats(phases: Phases, what: str) -> Phases:
    if has_symbols(phases.given):
        raise _symbols(what)
    return phases.rounded()


def _interpolate(areas: np.ndarray, times: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    return np.interp(areas[-1] * rng.random(size), areas, times)


def _repeat(time: float, rng: np.random.Generator, size: int) -> np.ndarray:
    return np.full(size, time)


def _call(function: Draw, what: str, rng: np.random.Generator, size: int) -> ArrayLike:
    try:
        return function(rng, size)
    except (TypeError, AttributeError) as error:
        raise InvalidModelError(
            f"The function for {what} fails with {error!r}. It must take (rng, size), "
            "as lambda rng, size: rng.exponential(2, size) does."
        ) from error


def _draw_mixture(measure: Measure, rng: np.random.Generator, size: int) -> np.ndarray:
    if len(measure.parts) == 1:
        return _draw_component(*measure.parts[0], rng, size)
    chosen = rng.choice(len(measure.parts), size, p=[part.weight for part, _ in measure.parts])
    times = np.empty(size)
    for k in np.unique(chosen).tolist():
        part, shape = measure.parts[k]
        times[chosen == k] = _draw_component(part, shape, rng, int(np.count_nonzero(chosen == k)))
    return times


def _draw_component(
    part: Component, shape: StandardMeasure, rng: np.random.Generator, size: int
) -> np.ndarray:
    law = part.standard
    if not law.has_sampler and (cells := law.cells or shape.cells) is not None:
        drawn = _invert(cells, rng.random(size))
        drawn = drawn if law.pmf is None else drawn.round()
    else:
        assert law.draw is not None
        drawn = np.asarray(law.draw(rng, size))
    times = drawn * part.scale + part.shift
    # A shift that cancels the lower end may miss it by a rounding.
    return np.maximum(times, 0) if law.lower < 0 else times


def _invert(cells: MassCells, chances: np.ndarray) -> np.ndarray:
    ends = cells.masses.cumsum()
    k = np.minimum(np.searchsorted(ends, chances), len(ends) - 1)
    shares = ((ends[k] - chances) / cells.masses[k]).clip(0, 1)
    return cells.rights[k] - shares * (cells.rights[k] - cells.lefts[k])


def _from_sympy(variable: sympy.Expr, what: str) -> Sampler:
    """SymPy's own sampling inverts most laws one draw at a time."""
    import sympy as sp
    from scipy import stats

    law = getattr(getattr(variable, "pspace", None), "distribution", None)
    if not isinstance(variable, sp.stats.rv.RandomSymbol) or law is None:
        raise InvalidModelError(f"{what.capitalize()} {variable} is not one sympy.stats variable. Give one.")
    if law.free_symbols:
        raise _symbols(what)
    support = sp.S(law.set)
    if support.inf < 0:
        raise negative_support(what, support.inf)
    twins: dict[str, Callable[..., Distribution]] = {
        "Exponential": lambda rate: stats.expon(scale=1 / rate),
        "Gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
        "ChiSquared": stats.chi2,
        "Beta": stats.beta,
        "Uniform": lambda left, right: stats.uniform(left, right - left),
        "LogNormal": lambda mean, std: stats.lognorm(std, scale=math.exp(mean)),
        "Weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
        "Pareto": lambda least, shape: stats.pareto(shape, scale=least),
        "Lomax": lambda shape, scale: stats.lomax(shape, scale=scale),
        "GammaInverse": lambda shape, scale: stats.invgamma(shape, scale=scale),
        "Poisson": stats.poisson,
        "Geometric": stats.geom,
    }
    if twin := twins.get(type(law).__name__.removesuffix("Distribution")):
        return sampler(twin(*map(float, law.args)), what)
    try:
        if isinstance(support, sp.Interval):
            pointwise: Callable[..., Any] = partial(_log_density, law)  # `evaluate` falls back on points.
            logpdf = partial(evaluate, [pointwise], ())
            measure = Measure([Component(Standard(float(support.inf), float(support.sup), logpdf=logpdf))])
            if measure.atoms() is None:
                raise ValueError("The density could not be tabulated.")
            return sampler(measure, what)
        return sampler(stats.rv_discrete(values=_atoms(variable, law)), what)
    except (ArithmeticError, NameError, RuntimeError, TypeError, ValueError) as error:
        raise InvalidModelError(
            f"The sympy.stats law of {what} cannot be sampled. Give a SciPy distribution."
        ) from error


def _atoms(variable: sympy.Expr, law: sympy.Basic) -> tuple[list[float], list[float]]:
    if hasattr(law, "dict"):
        masses = sys.modules["sympy.stats"].density(variable).dict
        return [float(x) for x in masses], [float(p) for p in masses.values()]
    places, weights, total = [], [], 0.0
    for place in law.set:
        places.append(float(place))
        weights.append(float(law.pdf(place)))
        if (total := total + weights[-1]) > 1 - 1e-12:
            break
        if len(places) > _MOST_ATOMS:
            raise ValueError("The tail is too long to list.")
    return places, weights


def _log_density(law: sympy.Basic, time: float) -> float:
    import mpmath

    with mpmath_digits(20):
        return float(mpmath.log(_density(law)(mpmath.mpf(float(time)))))


@lru_cache(maxsize=16)
def _density(law: sympy.Basic) -> Callable[[mpmath.mpf], mpmath.mpf]:
    import sympy as sp

    x = sp.Dummy(positive=True)
    return sp.lambdify(x, law.pdf(x), "mpmath")


def _symbols(what: str) -> InvalidModelError:
    return InvalidModelError(
        f"{what.capitalize()} has symbols, and a simulation needs numbers. Give numbers."
    )
