"""Random times, drawn from a law in any of the forms that users give."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arithmetic.given import has_symbols, is_sympy, nearest_float, read_number
from ..errors import InvalidModelError

_PILOT = 2_000
_MOST_ATOMS = 2**17
_MOST_DOUBLINGS = 400
_POINTS_PER_DOUBLING = 256


class Sampler:
    """Call it with `(rng, size)` for that many times. `fixed` is the time if there is only one."""

    def __init__(
        self, draw: Callable[[np.random.Generator, int], Any], what: str, law: Any = None, fixed: float = 0.0
    ) -> None:
        self._draw, self._what, self.fixed = draw, what, fixed
        self._law = law

    def __call__(self, rng: np.random.Generator, size: int) -> np.ndarray:
        drawn = self._draw(rng, size)
        times = np.asarray(drawn)
        if times.shape != (size,) or times.dtype.kind not in "fiu":
            raise InvalidModelError(
                f"Asked for {size} values, {self._what} gave {drawn!r:.60}. "
                "A function must take (rng, size) and return that many numbers."
            )
        times = times.astype(float)
        if size and not (times.min() >= 0 and times.max() < math.inf):
            wrong = times[~((times >= 0) & (times < math.inf))][0]
            raise InvalidModelError(f"A draw of {self._what} is {wrong}. Each must be finite, and 0 or more.")
        return times

    @cached_property
    def mean(self) -> float:
        """That of a small sample, which uses none of the caller's random numbers: rough, but finite."""
        return self.fixed or float(self(np.random.default_rng(0), _PILOT).mean())

    def tail(self) -> tuple[np.ndarray, np.ndarray]:
        """For a distribution: times from 0 on, and between each two the chance of a longer time."""
        law = self._law
        lower, upper = map(float, law.support())
        family = getattr(law, "dist", law)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if hasattr(family, "xk"):
                return np.append(0, family.xk - family.xk[0] + lower), family.pk[::-1].cumsum()[::-1]
            if {"rv_discrete", "DiscreteDistribution"} & {kind.__name__ for kind in type(family).__mro__}:
                spacing = np.arange(min(upper - lower + 1, max(_MOST_ATOMS, 64 * self.mean)))
                return np.append(0, lower + spacing), law.pmf(lower + spacing)[::-1].cumsum()[::-1]
            longer = law.sf if hasattr(law, "sf") else law.ccdf
            unit = reach = max(self.mean - lower, math.ulp(lower))
            last = 1.0
            for _ in range(_MOST_DOUBLINGS):
                chance = float(longer(lower + reach))
                # A tail found as 1 - cdf ends in rounding.
                if not chance * reach > 1e-12 * unit or last <= chance < 1e-9:
                    break
                reach, last = 2 * reach, chance
            reach = min(reach, upper - lower)
            count = int(_POINTS_PER_DOUBLING * math.log2(1e4 * reach / unit))
            offsets = np.union1d(np.geomspace(1e-4 * unit, reach, count), np.linspace(0, reach, 2**14))
            times = np.append(0, lower + offsets)
            return times, np.clip(longer((times[:-1] + times[1:]) / 2), 0, 1)


def sampler(law: Any, what: str) -> Sampler:
    """`law` is a SciPy distribution, a `sympy.stats` variable, a fixed time, or a function `(rng, size)`.

    `what` names it in errors, as in "the service time".
    """
    if is_sympy(law) and "sympy.stats" in sys.modules and sys.modules["sympy.stats"].rv.is_random(law):
        return _from_sympy(law, what)
    if hasattr(law, "support") and hasattr(law, "cdf") and not isinstance(law, type):
        return _from_scipy(law, what)
    if callable(law) and not is_sympy(law) and not isinstance(law, type):
        return Sampler(partial(_call, law, what), what)
    try:
        time = read_number(law, what)
    except InvalidModelError:
        raise InvalidModelError(
            f"{what.capitalize()} must be a SciPy or sympy.stats distribution, a fixed time, or a function "
            f"of (rng, size), not {law!r:.80}."
        ) from None
    if has_symbols([time]):
        raise _symbols(what)
    if not 0 < (fixed := nearest_float(time)) < math.inf:
        raise InvalidModelError(f"{what.capitalize()} is {law}. A fixed time must be positive.")
    return Sampler(partial(_repeat, fixed), what, fixed=fixed)


def _repeat(time: float, rng: np.random.Generator, size: int) -> np.ndarray:
    return np.full(size, time)


def _call(function: Callable[..., Any], what: str, rng: np.random.Generator, size: int) -> Any:
    try:
        return function(rng, size)
    except (TypeError, AttributeError) as error:
        raise InvalidModelError(
            f"The function for {what} fails with {error!r}. It must take (rng, size), "
            "as lambda rng, size: rng.exponential(2, size) does."
        ) from error


def _draw_scipy(law: Any, rng: np.random.Generator, size: int) -> Any:
    return law.rvs(size=size, random_state=rng) if hasattr(law, "rvs") else law.sample(size, rng=rng)


def _from_scipy(law: Any, what: str) -> Sampler:
    if getattr(law, "numargs", 0):
        raise InvalidModelError(f"The law of {what} lacks its parameters. Call it with {law.shapes}.")
    try:
        lower = law.support()[0]
    except TypeError:
        raise InvalidModelError(f"The parameters of {what} must be plain numbers.") from None
    if np.ndim(lower) or math.isnan(lower):
        raise InvalidModelError(f"{what.capitalize()} must be one distribution, with valid parameters.")
    if lower < 0:
        raise _negative(what, lower)
    return Sampler(partial(_draw_scipy, law), what, law)


def _from_sympy(variable: Any, what: str) -> Sampler:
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
        raise _negative(what, support.inf)
    twins: dict[str, Callable[..., Any]] = {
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
        return _from_scipy(twin(*map(float, law.args)), what)
    try:
        if isinstance(support, sp.Interval):
            inversion = _Inversion(law)
            return Sampler(inversion, what, inversion)
        return _from_scipy(stats.rv_discrete(values=_atoms(variable, law)), what)
    except (ArithmeticError, NameError, RuntimeError, RuntimeWarning, TypeError, ValueError) as error:
        raise InvalidModelError(
            f"The sympy.stats law of {what} cannot be sampled. Give a SciPy distribution."
        ) from error


def _atoms(variable: Any, law: Any) -> tuple[list[float], list[float]]:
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


class _Inversion:
    """Numerical inversion of a `sympy.stats` density."""

    def __init__(self, law: Any) -> None:
        import sympy as sp
        from scipy.stats.sampling import NumericalInversePolynomial

        self._law = law
        x = sp.Dummy("x", positive=True)
        self._density = sp.lambdify(x, law.pdf(x), "mpmath")
        lower, upper = self.support()
        places = lower + np.geomspace(1e-12, 1e12, 193)
        places = np.append(places[places < upper], (lower + min(upper, lower + 1)) / 2)
        centre = max(places.tolist(), key=lambda place: self.pdf(place) * (place - lower))
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            self._inverse = NumericalInversePolynomial(self, domain=(lower, upper), center=centre)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._law,)

    def support(self) -> tuple[float, float]:
        return float(self._law.set.inf), float(self._law.set.sup)

    def sf(self, x: Any) -> Any:
        return 1 - self._inverse.cdf(x)

    def pdf(self, x: float) -> float:
        try:
            return float(self._density(x))
        except ZeroDivisionError:  # At an end of the support.
            return 0.0

    def __call__(self, rng: np.random.Generator, size: int) -> Any:
        return self._inverse.ppf(rng.random(size))


def _symbols(what: str) -> InvalidModelError:
    return InvalidModelError(
        f"{what.capitalize()} has symbols, and a simulation needs numbers. Give numbers."
    )


def _negative(what: str, least: Any) -> InvalidModelError:
    return InvalidModelError(
        f"{what.capitalize()} can be as low as {least}. Give a distribution with no negative values."
    )
