"""Scaling and squaring on a dense matrix, whose cost grows only as the logarithm of the horizon.

Products of transition matrices subtract nothing, so each small probability keeps its digits. The one thing
that would drift, the sum of a row, is put back to 1 after every squaring.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ....runtime.progress import progress
from .flow import Flow, Real
from .numbers import Balls, Floats

if TYPE_CHECKING:
    import flint

_Dense: TypeAlias = "np.ndarray | flint.arb_mat"


class Squaring:
    name = "scaling and squaring"

    def __init__(self, numbers: Floats, budget: float, variant: int = 0) -> None:
        self._numbers, self._budget, self._variant = numbers, budget, variant
        self._floats = not isinstance(numbers, Balls)
        self._times = operator.matmul if self._floats else operator.mul

    def advance(self, flow: Flow, law: np.ndarray, time: Fraction) -> np.ndarray | None:
        reached = self._follow(flow, law, [time], forward=True)
        return None if reached is None else reached[:, 0]

    def observe(
        self, flow: Flow, law: np.ndarray, left: np.ndarray | None, x: np.ndarray, times: Sequence[Fraction]
    ) -> list[np.ndarray | None]:
        reached = self._follow(flow, x, times, forward=False)
        return [None] * len(times) if reached is None else list(flow.seen_from(left, reached).T)

    def _follow(
        self, flow: Flow, x: np.ndarray, times: Sequence[Fraction], forward: bool
    ) -> np.ndarray | None:
        numbers = self._numbers
        unit, terms = self._unit(flow, times)
        counts = [time // unit for time in times]
        products = (max(counts).bit_length() + terms) * flow.size**2 * (flow.size + len(times))
        if products * numbers.cost_of_product > self._budget:
            return None

        def turned(matrix: _Dense) -> _Dense:
            return matrix.transpose() if forward else matrix

        columns = np.repeat(x[:, None], len(times), axis=1)
        if flow.discrete:
            power = numbers.matrix(flow.step(1).dense())
        else:
            generator = numbers.matrix(flow.matrix.dense())
            identity = np.eye(flow.size, dtype=int).astype(x.dtype)
            power = numbers.matrix(self._taylor(generator, identity, numbers.scalar(unit), terms))
            rests = np.array([numbers.scalar(time % unit) for time in times])
            columns = self._taylor(turned(generator), columns, rests, terms)

        def square(matrix: _Dense) -> _Dense:
            squared = self._times(matrix, matrix)
            if self._floats:
                for block in flow.blocks:
                    squared[block, block] /= squared[block, block].sum(axis=1, keepdims=True)
            return squared

        return by_bits(power, counts, columns, square, lambda m, part: self._applied(turned(m), part))

    def _unit(self, flow: Flow, times: Sequence[Fraction]) -> tuple[Fraction, int]:
        """The first step, and the terms of its series. A run has enough steps to cross all the states."""
        if flow.discrete:
            return Fraction(1), 0
        shortest = min((time / flow.states for time in times if time), default=Fraction(1))
        longest = min(shortest, 1 / Fraction(flow.fastest))
        halvings = 3 if self._floats else math.isqrt(3 * self._numbers.digits)
        exponent = longest.numerator.bit_length() - longest.denominator.bit_length() - 1 - halvings
        # The error of a step recurs at every step. Floats are spared that by the sums of their rows.
        steps = 0 if self._floats else (max(times) // Fraction(2) ** exponent).bit_length()
        bits, terms = 3.33 * self._numbers.digits + steps, 1
        while (halvings - 1) * terms + math.lgamma(terms + 1) / math.log(2) < bits:
            terms += 1
        return Fraction(2) ** exponent * Fraction(8 - 3 * self._variant, 8), terms + 2

    def _taylor(self, generator: _Dense, x: np.ndarray, lengths: Real | np.ndarray, terms: int) -> np.ndarray:
        total = x
        with progress("Summing a series", terms) as advance:
            for k in range(terms, 0, -1):
                total = x + self._applied(generator, total) * (lengths / k)
                advance()
        return total

    def _applied(self, matrix: _Dense, columns: np.ndarray) -> np.ndarray:
        return self._numbers.entries(self._times(matrix, self._numbers.matrix(columns)))


def by_bits(
    power: _Dense,
    counts: Sequence[int],
    columns: np.ndarray,
    square: Callable[[_Dense], _Dense],
    apply: Callable[[_Dense, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Apply a matrix to each column, in place, as often as its count. All columns share the squarings."""
    with progress("Squaring", max(counts).bit_length()) as advance:
        for bit in range(max(counts).bit_length()):
            power = square(power) if bit else power
            if chosen := [k for k, count in enumerate(counts) if count >> bit & 1]:
                columns[:, chosen] = apply(power, columns[:, chosen])
            advance()
    return columns
