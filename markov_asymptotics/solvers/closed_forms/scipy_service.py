"""Service times from SciPy's distributions.

Their own `moment` is never called: it can be finite where the moment is not, and has no error estimate.
"""

from __future__ import annotations

import math
import warnings
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from scipy import integrate, stats

from ...arithmetic.given import read_number
from ...errors import AccuracyError, InvalidModelError
from .assumptions import symbolic
from .service import FAMILIES, Family, Service, infinite_moment, negative_support

_ERROR = 1e-12
_MOST_ATOMS = 2**17
_QUANTILES = (1e-12, 1e-8, 1e-5, 1e-3, 0.03, 0.2, 0.5, 0.8, 0.97, 0.999, 1 - 1e-5, 1 - 1e-8)
_FARTHEST = 200.0  # The logarithm of how far beyond those a tail is followed.


def from_scipy(law: Any) -> Service:
    if isinstance(law, stats.rv_continuous | stats.rv_discrete):
        if law.numargs:
            raise InvalidModelError(f"The distribution lacks its parameters. Call it with {law.shapes}.")
        law = law()
    lower, upper = law.support()
    if np.ndim(lower) or np.isnan(lower):
        raise InvalidModelError("The service time must be one distribution, with valid parameters.")
    if lower < 0:
        raise negative_support(float(lower))
    if type(law) is getattr(stats, "Uniform", None):
        return Family("uniform", [], float(lower), float(upper - lower))
    family: Any = getattr(law, "dist", None)
    name = getattr(family, "name", "")
    if name in (*FAMILIES, "expon", "erlang", "chi2") and type(family) is type(getattr(stats, name)):
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1, **dict(zip(names, law.args, strict=False)), **law.kwds}
        *shapes, shift, scale = (read_number(given[key], f"the service time's {key}") for key in names)
        if name == "chi2":
            shapes, scale = [shapes[0] / 2], 2 * scale
        return Family(name if name in FAMILIES else "gamma", [1] if name == "expon" else shapes, shift, scale)
    kinds = {kind.__name__ for kind in type(family or law).__mro__}
    return _Measured(law, discrete=bool(kinds & {"rv_discrete", "DiscreteDistribution"}))


class _Measured(Service):
    """Moments by quadrature or summation, which must also find the total mass to be 1."""

    error = _ERROR

    def __init__(self, law: Any, discrete: bool) -> None:
        self._law, self._discrete = law, discrete
        self._lower, self._upper = map(float, law.support())
        self._found: dict[int, float] = {}

    def moment(self, order: int) -> sp.Expr:
        if not abs(self._measure(0) - 1) <= _ERROR:
            raise _inaccurate(order)
        if (value := self._measure(order)) == math.inf:
            raise infinite_moment(order)
        if not value > 0:
            raise _inaccurate(order)
        return symbolic(Fraction(value))

    def _measure(self, order: int) -> float:
        """nan where it is not known well enough."""
        if order not in self._found:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                value, error = self._sum(order) if self._discrete else self._integrate(order)
            self._found[order] = value if error <= _ERROR * value else math.nan
        return self._found[order]

    def _sum(self, order: int) -> tuple[float, float]:
        family = getattr(self._law, "dist", None)
        if family is not None and hasattr(family, "xk"):
            return math.fsum(family.pk * (family.xk + (self._lower - family.xk[0])) ** order), 0.0
        count = 1024
        while True:
            points = self._lower + np.arange(min(count, self._upper - self._lower + 1))
            masses = self._law.pmf(points)
            terms = points**order * masses
            value, last = math.fsum(terms), math.fsum(terms[count // 2 :])
            if points[-1] == self._upper or (last <= 1e-3 * _ERROR * value and masses.sum() >= 1 - _ERROR):
                return value, 0.0
            if count == _MOST_ATOMS:
                # Terms that fall like a power, and no faster than 1/n, have no sum.
                early, middle, late = terms[[count // 4, count // 2, count - 1]]
                slow = late >= 0.49999 * middle > 0 and abs(late * early / middle**2 - 1) < 1e-3
                return (math.inf, 0.0) if slow and self._upper == math.inf else (value, math.inf)
            count *= 2

    def _integrate(self, order: int) -> tuple[float, float]:
        """Over the logarithm of the time, in which a power tail falls exponentially."""
        law = self._law

        def integrand(y: float) -> float:
            value = np.exp((order + 1) * y + law.logpdf(np.exp(y)))
            return float(value) if value < math.inf else 0.0

        inner = np.log((law.ppf if hasattr(law, "ppf") else law.icdf)(np.array(_QUANTILES)))
        inner = inner[np.isfinite(inner)]
        steps = np.geomspace(1e-3, _FARTHEST, 14)
        edges = np.concatenate([inner.min() - steps, inner, inner.max() + steps])
        edges = np.unique(np.clip(edges, np.log(self._lower), min(np.log(self._upper), 700)))
        left_out = 0.0
        if self._upper == math.inf:
            # A density may underflow although a moment's integrand does not.
            logs = law.logpdf(np.exp(far := edges[edges >= inner.max()]))
            heights = ((order + 1) * far + logs)[np.isfinite(logs)]
            slopes = np.diff(heights) / np.diff(far[np.isfinite(logs)])
            if len(slopes) > 1 and slopes[-1] > -1e-9 and abs(slopes[-1] - slopes[-2]) < 1e-3:
                return math.inf, 0.0
            left_out = 100 * float(np.exp(heights[-1])) if len(heights) else math.inf
        parts = [
            integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-13, limit=60) for a, b in pairwise(edges)
        ]
        return math.fsum(part[0] for part in parts), sum(part[1] for part in parts) + left_out


def _inaccurate(order: int) -> AccuracyError:
    return AccuracyError(
        f"This quantity needs moment {order} of the service time, which is infinite or could not be "
        "integrated accurately. Give a list of the moments."
    )
