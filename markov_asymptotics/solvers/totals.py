"""Totals that grow at a rate in each state and by lump sums at transitions, and their covariances.

Every variance and covariance in the package is `covariance` below.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic

from ..runtime.global_state import cached_property
from .events import ZERO, Marks, sum_of
from .protocol import F, Function, N, Number, Potential, Solver

# A number, a function of the source, or None for 1.
Amount = Number | Function | None


@dataclass(frozen=True)
class Lumps:
    """A sum of terms `(amount, marks)`."""

    terms: tuple[tuple[Amount, Marks], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Lumps) -> Lumps:
        return Lumps(self.terms + other.terms)

    def __mul__(self, other: Lumps) -> Lumps:
        return Lumps(tuple((times(a, b), v * w) for a, v in self.terms for b, w in other.terms))

    def scaled(self, factor: Amount) -> Lumps:
        return Lumps(tuple((times(amount, factor), marks) for amount, marks in self.terms))

    def merged(self, solver: Solver) -> Lumps:
        """As one term, so that a power has one too. The amounts must be numbers."""
        if len(self.terms) < 2:
            return self
        terms = self.scaled(solver.arithmetic.scalar(1)).terms
        return Lumps(((None, terms[0][1].merge(solver, terms)),))

    def flow(self, solver: Solver[F, N, Any], potential: Potential[F, N] | None = None) -> F:
        """As `Marks.flow`."""
        return sum_of(solver, (times(marks.flow(solver, potential), amount) for amount, marks in self.terms))


class Total(Generic[F, N]):
    """`rate` is a function of the state, or None for no rate at all.

    `parts` are the multiples of other totals that this one is the sum of. They give the natural scale of
    a sum that cancels.
    """

    def __init__(
        self,
        solver: Solver[F, N, Any],
        discrete: bool,
        rate: F | None,
        lumps: Lumps = Lumps(),
        parts: Sequence[tuple[N, Total[F, N]]] = (),
    ) -> None:
        self.solver, self.discrete, self.lumps, self.parts = solver, discrete, lumps, parts
        self._rate, self.has_rate = rate, rate is not None

    @staticmethod
    def combine(parts: Sequence[tuple[Number, Total]]) -> Total:
        """A sum of multiples, up to a constant rate: only its deviations from the mean are kept."""
        solver, discrete = parts[0][1].solver, parts[0][1].discrete
        rates = [total.varying_rate * factor for factor, total in parts if total.has_rate]
        lumps = sum((total.lumps.scaled(factor) for factor, total in parts), Lumps())
        return Total(solver, discrete, sum_of(solver, rates) if rates else None, lumps, parts)

    @cached_property
    def rate(self) -> F:
        return self.solver.embed(ZERO) if self._rate is None else self._rate

    @cached_property
    def varying_rate(self) -> F:
        """The rate less its own mean."""
        return self.solver.centre(self.rate)[1] if self.lumps else self.potential.source

    @cached_property
    def potential(self) -> Potential[F, N]:
        """Of the mean rate of growth in each state. Its own `mean` is the total's."""
        if not self.lumps:
            return self.solver.potential(self.rate)
        inflow = self.lumps.flow(self.solver)
        return self.solver.potential(inflow if self._rate is None else self._rate + inflow)

    @cached_property
    def excess(self) -> F:
        """The rate less the total's mean."""
        return self.rate - self.potential.mean if self.lumps else self.potential.source

    @cached_property
    def second_potential(self) -> Potential[F, N]:
        return self.solver.potential(self.potential.values)


def covariance(x: Total, y: Total) -> Number:
    """The limit of `Cov(x(t), y(t)) / t`: `Σ π q (g₁ + Δb₁)(g₂ + Δb₂)` over all transitions, multiplied out.

    Glynn, Melamed and Whitt (1993), eq. 36. In discrete time each step has a fixed length, which takes
    away the variance that holding times would add.
    """
    solver = x.solver
    value = solver.variation(x.potential, y.potential)
    for lumps, potential in ((x.lumps, y.potential), (y.lumps, x.potential), (x.lumps * y.lumps, None)):
        if lumps:
            value = value + solver.expect(lumps.flow(solver, potential))
    return value - solver.expect(x.excess, y.excess) if x.discrete else value


def second_order(x: Total) -> Number:
    """`γ` in `Var x(t) = σ² t - γ`, from a stationary start. Whitt (1992), eq. 36, and its lump sums."""
    solver = x.solver
    half = solver.pairing(x.potential, x.potential)
    if x.lumps:
        half = half + solver.expect(x.lumps.flow(solver, x.second_potential))
    if x.discrete and x.lumps:
        return 2 * (half - solver.expect(x.excess, x.potential.values))
    return 2 * half - solver.variation(x.potential, x.potential) if x.discrete else 2 * half


def size_of_mean(x: Total) -> Number:
    if x.parts:
        return added(abs(factor) * size_of_mean(part) for factor, part in x.parts)
    return x.solver.expect(abs(x.potential.function))


def size_of_variance(x: Total) -> Number:
    if x.parts:
        return added(factor * factor * size_of_variance(part) for factor, part in x.parts)
    # The terms of the variation are no yardstick: a slow mode that the reward hardly sees swells them.
    size = abs(x.solver.variation(x.potential, x.potential))
    return size + x.solver.expect(abs((x.lumps * x.lumps).flow(x.solver))) if x.lumps else size


def size_of_potential(x: Total) -> Number:
    if x.parts:
        return added(abs(factor) * size_of_potential(part) for factor, part in x.parts)
    return x.solver.expect(abs(x.potential.values))


def size_of_second_order(x: Total) -> Number:
    if x.parts:
        return added(factor * factor * size_of_second_order(part) for factor, part in x.parts)
    size = 2 * x.solver.expect(x.potential.values, x.potential.values)
    if x.lumps:
        size = size + 2 * x.solver.expect(abs(x.lumps.flow(x.solver, x.second_potential)))
    return size + size_of_variance(x) if x.discrete else size


def times(a: Any, b: Any) -> Any:
    """Of two amounts."""
    return b if a is None else a if b is None else a * b


def added(numbers: Iterable[Number]) -> Number:
    return functools.reduce(operator.add, numbers)
