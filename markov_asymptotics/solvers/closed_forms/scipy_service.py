"""Service times from SciPy's distributions: exact moments for known families, and otherwise measured ones."""

from __future__ import annotations

import math

import sympy as sp
from scipy import stats

from ...arithmetic.inputs import read_number
from ...errors import AccuracyError, NoClosedFormError
from ...laws.components import parameters
from ...laws.measure import Measure
from ...runtime.deadline import deadline
from .assumptions import symbolic
from .service import FAMILIES, Family, Service, infinite_moment

_SECONDS = 25


def from_scipy(law: stats.rv_continuous, measure: Measure) -> Service:
    if type(law) is getattr(stats, "Uniform", None):
        return Family("uniform", [], float(law.a), float(law.b - law.a))
    family = getattr(law, "dist", law)
    name = getattr(family, "name", "")
    if name not in (*FAMILIES, "expon", "erlang", "chi2") or type(family) is not type(getattr(stats, name)):
        return _Measured(measure)
    *shapes, shift, scale = (read_number(x, "a parameter of the service time") for x in parameters(law))
    if name == "chi2":
        shapes, scale = [shapes[0] / 2], 2 * scale
    return Family(name if name in FAMILIES else "gamma", [1] if name == "expon" else shapes, shift, scale)


class _Measured(Service):
    """Moments by summation or quadrature."""

    is_measured = True

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._errors: dict[int, float] = {}

    def error(self, order: int) -> float:
        return self._errors[order]

    def moment(self, order: int) -> sp.Expr:
        need = f"This quantity needs moment {order} of the service time"
        try:
            with deadline(_SECONDS):
                value, error = self._measure.moment(order)
        except NoClosedFormError:
            raise AccuracyError(
                f"{need}, and the distribution's functions are too slow to find it in {_SECONDS} seconds. "
                "Give a list of the moments."
            ) from None
        if value is None:
            raise infinite_moment(order)
        if error < math.inf:
            self._errors[order] = error
            return symbolic(value)
        if (mass := self._measure.wrong_mass()) is not None:
            raise AccuracyError(
                f"The probability of the service time was found to add up to {mass:.14g}, not 1. Check its "
                "normalization. If it has a narrow peak, give a scipy.stats.Mixture or a list of the moments."
            )
        raise AccuracyError(
            f"{need}, which could not be found accurately from the distribution's functions. "
            "If it exists, give a list of the moments."
        )
