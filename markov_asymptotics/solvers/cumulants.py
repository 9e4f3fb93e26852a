"""Cumulants of any order, from the perturbation series of the tilted generator's top eigenvalue.

Tilt totals with the rates `f` and the lump sums `g` by `θ`. The eigenvalue `Λ` generates their cumulants per
unit of time. With `L r = Σ q (exp(θ g) - 1) r(target)`, its eigenfunction solves `Q r + L r = W r`, where `W`
is `Λ - θ f`, or `exp(Λ - θ f) - 1` in discrete time. Each derivative of that at 0 is a Poisson equation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

from .events import sum_of
from .protocol import Function, Number, Potential
from .totals import Lumps, Total, added, times

# How often to differentiate by each total's `θ`.
_Index = tuple[int, ...]


class JointCumulant:
    """Of two or more totals, which may repeat. One total, taken `k` times, needs `k - 1` solves."""

    def __init__(self, totals: Sequence[Total]) -> None:
        distinct = list(dict.fromkeys(totals))
        self._solver = solver = totals[0].solver
        self._discrete = totals[0].discrete
        # The derivatives of `L`, of `r`, which has the mean 1, and of `-W` and `θ f - Λ`.
        self._lumps: dict[_Index, Lumps] = {}
        self._potentials: dict[_Index, Potential] = {}
        self._gains: dict[_Index, Function | Number] = {}
        self._exponents: dict[_Index, Function | Number] = {}
        for index in list(_up_to(tuple(map(totals.count, distinct))))[1:]:
            first = next(i for i, count in enumerate(index) if count)
            unit, total = tuple(int(i == first) for i in range(len(index))), distinct[first]
            if index == unit:
                self._lumps[index] = total.lumps.merged(solver) if len(totals) > 3 else total.lumps
                self._potentials[index] = total.potential
                self._gains[index] = self._exponents[index] = total.excess
                continue
            self._lumps[index] = self._lumps[_less(index, unit)] * self._lumps[unit]
            known = self._known_gain(index, unit)
            self._terms = [*known, *self._other_terms(index)]
            potential = self._potentials[index] = solver.potential(sum_of(solver, self._terms))
            self._exponents[index] = -potential.mean
            self._gains[index] = sum_of(solver, known) - potential.mean if known else -potential.mean
        self.value = potential.mean

    def size(self) -> Number:
        """Of the terms that cancel in it."""
        return added(self._solver.expect(abs(term)) for term in self._terms)

    def _known_gain(self, index: _Index, unit: _Index) -> list[Function]:
        """In discrete time, the terms of lower order that the chain rule adds to `-W`."""
        if not self._discrete:
            return []
        return [
            times(self._gains[part], self._exponents[_less(index, part)]) * -ways
            for part, ways in self._parts(_less(index, unit))
        ]

    def _other_terms(self, index: _Index) -> Iterator[Function]:
        """Of `(L - W) r`, by Leibniz's rule."""
        for part, ways in self._parts(index):
            lumps, rest = self._lumps[part], self._potentials.get(_less(index, part))
            if rest is not None:
                yield rest.values * self._gains[part] * ways
            if lumps and rest is not None:
                yield (lumps.flow(self._solver) * rest.values + lumps.flow(self._solver, rest)) * ways
            elif lumps:
                yield lumps.flow(self._solver)

    def _parts(self, index: _Index) -> Iterator[tuple[_Index, Number]]:
        """The indices up to this one but for 0, each with its binomial coefficient."""
        for part in list(_up_to(index))[1:]:
            yield part, self._solver.arithmetic.scalar(math.prod(map(math.comb, index, part)))


def _up_to(index: _Index) -> Iterator[_Index]:
    """Each comes after all those below it."""
    return product(*(range(count + 1) for count in index))


def _less(index: _Index, part: _Index) -> _Index:
    return tuple(a - b for a, b in zip(index, part, strict=True))
