"""A SciPy distribution of either style, as a mixture of shifted and scaled standard laws.

Taking the shift and scale off first keeps extreme ones from costing digits. SciPy's own methods also lose a
discrete law's fractional shift.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import InvalidModelError
from ..functions.frozen import freeze
from ..runtime.global_state import warning_filter

OnArray = Callable[[np.ndarray], np.ndarray]
# How far a shift that is meant to cancel the lower end may miss it, as in truncnorm(-m/s, inf, m, s).
_ROUNDING = 1e-15
_FAILURES = ArithmeticError, IndexError, RuntimeError, TypeError, ValueError
# Where a law is checked for changes: distances from its lower end, or shares of a bounded range.
_CHECKED = 4.0 ** np.arange(-3, 8)


class MassCells(NamedTuple):
    """Masses, each spread evenly from a left end to a right end. An atom has both ends alike."""

    lefts: np.ndarray
    rights: np.ndarray
    masses: np.ndarray


@dataclass(frozen=True)
class Standard:
    """A law from `lower` to `upper`. It has `cells`, or `pmf` on the integers, or else is continuous.

    `logpdf` and `sf` are None where SciPy has no formula, as its numerical stand-ins are slow and inexact.
    So is its `draw`, unless it `has_sampler`.
    """

    lower: float
    upper: float
    cells: MassCells | None = None
    pmf: OnArray | None = None
    logpdf: OnArray | None = None
    sf: OnArray | None = None
    draw: Callable[[np.random.Generator, int], np.ndarray] | None = None
    has_sampler: bool = False

    def frozen(self, what: str) -> Standard:
        """With functions that later changes to the user's objects do not reach."""
        distances = _CHECKED if self.upper == math.inf else (self.upper - self.lower) / (1 + 1 / _CHECKED)
        points = self.lower + (distances.round() if self.pmf else distances)
        functions: dict[str, Any] = {"draw": self.draw and freeze(self.draw, what, [])}
        for name in ("pmf", "logpdf", "sf"):
            if function := getattr(self, name):
                functions[name] = freeze(function, what, zip(np.unique(points).tolist()))
        return replace(self, **functions)


@dataclass(frozen=True)
class Component:
    """With chance `weight`, the time is `shift + scale * T`, where `T` has the standard law."""

    standard: Standard
    shift: float = 0.0
    scale: float = 1.0
    weight: float = 1.0

    @property
    def least(self) -> Fraction:
        return max(Fraction(self.shift) + Fraction(self.scale) * Fraction(self.standard.lower), Fraction(0))


def is_scipy_law(law: object) -> bool:
    return hasattr(law, "support") and hasattr(law, "cdf") and not isinstance(law, type)


def read_components(law: Any, what: str) -> list[Component]:
    """`what` names the law in errors, as in "the service time"."""
    if getattr(law, "numargs", 0):
        raise InvalidModelError(f"The law of {what} lacks its parameters. Call it with {law.shapes}.")
    try:
        with np.errstate(all="ignore"):
            lower = law.support()[0]
    except TypeError:
        raise InvalidModelError(f"The parameters of {what} must be plain numbers.") from None
    if np.ndim(lower) or not lower < math.inf:
        raise InvalidModelError(f"{what.capitalize()} must be one distribution, with valid parameters.")
    components = [_classic(law)] if hasattr(getattr(law, "dist", law), "numargs") else _modern(law)
    for part in components:
        least = part.shift + part.scale * part.standard.lower
        if least < -_ROUNDING * abs(part.shift):
            raise negative_support(what, least)
    return components


def negative_support(what: str, least: object) -> InvalidModelError:
    return InvalidModelError(
        f"{what.capitalize()} can be as low as {least}. Give a distribution with no negative values, "
        "such as a truncated one."
    )


def parameters(law: Any) -> list[float]:
    """The shapes, `loc` and `scale` of a distribution in the classic style, frozen or not."""
    shapes = getattr(law, "dist", law).shapes or ""
    names = [*shapes.replace(",", " ").split(), "loc", "scale"]
    by_position = dict(zip(names, getattr(law, "args", ()), strict=False))
    given = {"loc": 0, "scale": 1, **by_position, **getattr(law, "kwds", {})}
    return [given[name] for name in names]


def _classic(law: Any) -> Component:
    from scipy import stats

    family = law.dist if isinstance(law, stats.distributions.rv_frozen) else law
    *shapes, shift, scale = parameters(law)
    generic = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous

    def has(*formulas: str) -> bool:
        return any(getattr(type(family), name) is not getattr(generic, name) for name in formulas)

    def method(name: str) -> OnArray:
        # SciPy's wrapper always passes arrays, which a user's formula underneath may not take.
        return partial(evaluate, [getattr(family, name), getattr(family, f"_{name}")], shapes)

    lower, upper = map(float, family.support(*shapes))
    draw = partial(_draw, family, shapes)
    standard = Standard(lower, upper, draw=draw, has_sampler=has("rvs", "_rvs", "_ppf"))
    if hasattr(family, "xk") and hasattr(family, "pk"):
        standard = _listed(family.xk, family.xk, family.pk)
    elif generic is stats.rv_discrete:
        standard = replace(standard, pmf=method("pmf"))
    elif type(family)._pdf is stats.rv_histogram._pdf:
        edges = np.asarray(family._hbins, dtype=float)
        standard = _listed(edges[:-1], edges[1:], family._hpdf[1:-1] * np.diff(edges))
    else:
        logpdf = method("logpdf") if has("_pdf", "_logpdf") else None
        standard = replace(standard, logpdf=logpdf, sf=method("sf") if has("_cdf", "_sf") else None)
    return Component(standard, float(shift), float(scale))


def _modern(law: Any) -> list[Component]:
    if hasattr(law, "components"):
        weights = np.asarray(law.weights, dtype=float)
        return [
            replace(part, weight=part.weight * weight)
            for component, weight in zip(law.components, weights / weights.sum(), strict=True)
            for part in _modern(component)
            if weight > 0
        ]
    kinds = {kind.__name__ for kind in type(law).__mro__}
    if "ShiftedScaledDistribution" in kinds and law.scale > 0:
        shift, scale = float(law.loc), float(law.scale)
        return [
            replace(part, shift=shift + scale * part.shift, scale=scale * part.scale)
            for part in _modern(law._dist)
        ]
    lower, upper = map(float, law.support())

    def has(*formulas: str) -> bool:
        return hasattr(law, "_overrides") and any(law._overrides(f"_{name}_formula") for name in formulas)

    def method(name: str) -> OnArray | None:
        return partial(evaluate, [getattr(law, name)], ()) if hasattr(law, name) else None

    standard = Standard(lower, upper, draw=partial(_draw, law, ()), has_sampler=has("sample", "icdf"))
    if "DiscreteDistribution" in kinds:
        return [Component(replace(standard, pmf=method("pmf")))]
    sf = method("ccdf") if has("cdf", "ccdf") else None
    return [Component(replace(standard, logpdf=method("logpdf"), sf=sf))]


def _listed(lefts: np.ndarray, rights: np.ndarray, masses: np.ndarray) -> Standard:
    lefts, rights, masses = (np.array(column, dtype=float) for column in (lefts, rights, masses))
    if not (np.all(masses >= 0) and np.all(lefts <= rights) and np.isfinite(rights - lefts).all()):
        raise InvalidModelError(
            "A histogram or a list of values needs finite values in rising order, and weights of 0 or more."
        )
    some = masses > 0
    cells = MassCells(lefts[some], rights[some], masses[some] / math.fsum(masses))
    return Standard(float(cells.lefts[0]), float(cells.rights[-1]), cells)


def _draw(law: Any, shapes: Sequence[float], rng: np.random.Generator, size: int) -> np.ndarray:
    if hasattr(law, "rvs"):
        return law.rvs(*shapes, size=size, random_state=rng)
    return law.sample(size, rng=rng)


def evaluate(
    methods: Sequence[Callable[..., np.ndarray]], shapes: Sequence[float], points: np.ndarray
) -> np.ndarray:
    """By the first method, or else point by point by any. nan where all fail, as by overflow far out."""

    def at(point: float) -> float:
        for method in methods:
            with contextlib.suppress(*_FAILURES):
                return float(method(point, *shapes))
        return math.nan

    with warning_filter("ignore"):
        try:
            return np.asarray(methods[0](points, *shapes), dtype=float).reshape(np.shape(points))
        except _FAILURES:
            return np.reshape([at(point) for point in np.ravel(points).tolist()], np.shape(points))
