"""The law of a service time, as far as the workload needs it: moments, and a rational transform if any."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ...arithmetic.inputs import InputNumber, read_number, sign
from ...errors import InvalidModelError, LimitError, MarkovError, NoClosedFormError, UnstableModelError
from ...laws.components import negative_support
from ...laws.moments import check_moments
from ...laws.phases import Phases
from ...runtime.deadline import deadline
from ...runtime.global_state import cached_property
from .assumptions import symbolic
from .polynomial import Polynomial

if TYPE_CHECKING:
    from sympy.stats.rv import Distribution, RandomSymbol

_ByOrder: TypeAlias = Callable[[int], sp.Expr]
_SECONDS = 10
_MOST_PHASES = 200


def _raw(falling: _ByOrder) -> _ByOrder:
    """Moments from the factorial moments, `E T (T - 1) ... (T - j + 1)`."""
    return lambda k: sp.Add(*(stirling(k, j) * falling(j) for j in range(k + 1)))


# By SciPy's names, at scale 1: the moment of order k, and the order from which moments are infinite.
FAMILIES: dict[str, Callable[..., tuple[_ByOrder, sp.Expr | None]]] = {
    "gamma": lambda a: (lambda k: sp.rf(a, k), None),
    "uniform": lambda: (lambda k: sp.Rational(1, k + 1), None),
    "beta": lambda a, b: (lambda k: sp.rf(a, k) / sp.rf(a + b, k), None),
    "lognorm": lambda s: (lambda k: sp.exp(k * k * s * s / 2), None),
    "weibull_min": lambda c: (lambda k: sp.gamma(1 + k / c), None),
    "pareto": lambda b: (lambda k: b / (b - k), b),
    "lomax": lambda c: (lambda k: sp.factorial(k) / sp.ff(c - 1, k), c),
    "invgamma": lambda a: (lambda k: 1 / sp.ff(a - 1, k), a),
    "poisson": lambda mu: (_raw(lambda j: mu**j), None),
    "geom": lambda p: (_raw(lambda j: sp.factorial(j) * (1 - p) ** (j - 1) / p**j if j else 1), None),
    "betanbinom": lambda n, a, b: (_raw(lambda j: sp.rf(n, j) * sp.rf(b, j) / sp.ff(a - 1, j)), a),
}


def infinite_moment(order: int) -> UnstableModelError:
    return UnstableModelError(
        f"This quantity needs moment {order} of the service time, which is infinite. "
        "Give a service time with a lighter tail, or a reward that grows more slowly."
    )


class RationalTransform(NamedTuple):
    """`E exp(-s S / unit)` is `top(s) / bottom(s)`, in lowest terms. `bottom` is monic."""

    top: Polynomial
    bottom: Polynomial
    unit: sp.Expr


class Service:
    """`limit` is the order from which moments are infinite."""

    limit: sp.Expr | None = None
    is_measured = False
    # The numbers that decide the arithmetic.
    parameters: Sequence[InputNumber] = ()

    def moment(self, order: int) -> sp.Expr:
        """`E S**order`, for a positive order below `limit`."""
        raise NotImplementedError

    def error(self, order: int) -> float:
        """The relative error of a moment that has been found."""
        return 0.0

    def transform(self) -> RationalTransform | None:
        """The Laplace transform, if it is known to be rational."""
        return None


class Moments(Service):
    """The first few moments. With `then_infinite`, the next one is known to be infinite."""

    def __init__(self, moments: Sequence[InputNumber], then_infinite: bool = False) -> None:
        self.parameters = tuple(moments)
        self.limit = sp.Integer(len(moments) + 1) if then_infinite else None
        check_moments(moments, "service time")

    def moment(self, order: int) -> sp.Expr:
        if order > len(self.parameters):
            raise InvalidModelError(
                f"This quantity needs moment {order} of the service time, but the list ends at moment "
                f"{len(self.parameters)}. Give the first {order}, or a distribution."
            )
        return symbolic(self.parameters[order - 1])


class Family(Service):
    """`shift + scale * T`, with `T` from one of `FAMILIES`."""

    def __init__(
        self, name: str, shapes: Sequence[InputNumber], shift: InputNumber, scale: InputNumber
    ) -> None:
        self.parameters = (*shapes, shift, scale)
        self._name = name
        *self._shapes, self._shift, self._scale = map(symbolic, self.parameters)
        self.limit = FAMILIES[name](*self._shapes)[1]

    def moment(self, order: int) -> sp.Expr:
        standard = FAMILIES[self._name](*self._shapes)[0]
        parts = (
            math.comb(order, k) * self._shift ** (order - k) * self._scale**k * standard(k)
            for k in range(order + 1)
        )
        return sp.Add(*parts)

    def transform(self) -> RationalTransform | None:
        if not (self._name == "gamma" and self._shapes[0].is_Integer and self._shift == 0):
            return None
        stages = _few(int(self._shapes[0]))
        bottom = Polynomial(sp.binomial(stages, k) for k in range(stages + 1))
        return RationalTransform(Polynomial([sp.S.One]), bottom, self._scale)


class PhaseTypeService(Service):
    def __init__(self, phases: Phases) -> None:
        self._phases, self.parameters = phases, tuple(phases.given.tolist())

    def moment(self, order: int) -> sp.Expr:
        return symbolic(self._phases.moment(order))

    def transform(self) -> RationalTransform:
        return self._transform

    @cached_property
    def _transform(self) -> RationalTransform:
        """`1 - det(s - T - t α) / det(s - T)` in lowest terms, by the matrix determinant lemma."""
        phases, s = self._phases, sp.Dummy("s")
        _few(len(phases.exits))
        renewing = phases.generator + np.outer(phases.exits, phases.initial)
        whole, renewed = (
            sp.Poly(sp.Matrix(matrix).charpoly().all_coeffs(), s) for matrix in (phases.generator, renewing)
        )
        top, bottom = (whole - renewed).cancel(whole, include=True)
        top, bottom = (Polynomial(c / bottom.LC() for c in p.all_coeffs()[::-1]) for p in (top, bottom))
        return RationalTransform(top, bottom, sp.S.One)


def _few(phases: int) -> int:
    if phases > _MOST_PHASES:
        raise LimitError(f"The stationary law is found for {_MOST_PHASES} phases at most. Give fewer.")
    return phases


def from_sympy(variable: RandomSymbol) -> Service:
    """From a `sympy.stats` variable."""
    law = getattr(getattr(variable, "pspace", None), "distribution", None)
    if not isinstance(variable, sp.stats.rv.RandomSymbol) or law is None:
        raise InvalidModelError(
            f"The service time {variable} is not one sympy.stats variable. Give one, or its moments."
        )
    name, given = type(law).__name__.removesuffix("Distribution"), law.args
    if sign(least := sp.S(law.set).inf) == -1 or least == -sp.oo:
        raise negative_support("the service time", least)
    known: dict[str, Callable[..., tuple[str, list[sp.Expr], sp.Expr, sp.Expr]]] = {
        "Exponential": lambda rate: ("gamma", [1], 0, 1 / rate),
        "Gamma": lambda k, theta: ("gamma", [k], 0, theta),
        "Uniform": lambda left, right: ("uniform", [], left, right - left),
        "LogNormal": lambda mean, std: ("lognorm", [std], 0, sp.exp(mean)),
        "Weibull": lambda scale, shape: ("weibull_min", [shape], 0, scale),
        "Pareto": lambda least, shape: ("pareto", [shape], 0, least),
        "Lomax": lambda shape, scale: ("lomax", [shape], 0, scale),
        "GammaInverse": lambda shape, scale: ("invgamma", [shape], 0, scale),
    }
    if name in known:
        return Family(*known[name](*(symbolic(read_number(value, "a parameter")) for value in given)))
    return _Variable(variable, law)


class _Variable(Service):
    """SymPy can give a divergent integral a finite value, so the tail is looked at first."""

    def __init__(self, variable: RandomSymbol, law: Distribution) -> None:
        self._variable, self._law, self._found = variable, law, dict[int, sp.Expr]()
        self.parameters = (sp.S.One, *law.free_symbols)
        if sp.S(law.set).sup == sp.oo:
            x = sp.Dummy("x", positive=True)
            with deadline(_SECONDS):
                density = law.pdf(x)
                try:
                    decay = sp.limit(-sp.expand_log(sp.log(density), force=True) / sp.log(x), x, sp.oo)
                except (NotImplementedError, ValueError, TypeError) as error:
                    raise self._failure("the tail") from error
            if decay != sp.oo and decay.has(sp.oo, -sp.oo, sp.nan, sp.Limit, sp.AccumBounds):
                raise self._failure("the tail")
            self.limit = None if decay == sp.oo else decay - 1

    def moment(self, order: int) -> sp.Expr:
        if order not in self._found:
            if isinstance(self._law.set, sp.Interval):  # `E` goes through a transform that may not exist.
                x = sp.Dummy("x", positive=True)
                value = sp.integrate(x**order * self._law.pdf(x), (x, *self._law.set.args[:2]), conds="none")
            else:
                value = sp.stats.E(self._variable**order)
            value = sp.simplify(value)
            value = sp.nsimplify(value, rational=True) if value.has(sp.Float) else value
            failed = value.has(sp.Integral, sp.Sum, sp.Piecewise, sp.oo, sp.zoo, sp.nan, sp.I)
            self._found[order] = None if failed or sign(value) in (-1, 0) else value
        if self._found[order] is None:
            raise self._failure(f"moment {order}")
        return self._found[order]

    def _failure(self, what: str) -> MarkovError:
        return NoClosedFormError(
            f"SymPy cannot find {what} of the service time. Give its moments, or a SciPy distribution."
        )
