"""Polynomials in the state, over any field."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import TypeAlias

from ...arithmetic.inputs import InputNumber

# The elements of an exact field, and balls, have the same arithmetic.
Coefficient: TypeAlias = InputNumber


class Polynomial:
    """From its coefficients, lowest power first. Anything else in a sum or product is a scalar.

    >>> (Polynomial([1, 1]) * Polynomial([-1, 1])).shifted(1).coefficients
    (0, 2, 1)
    """

    def __init__(self, coefficients: Iterable[Coefficient] = ()) -> None:
        kept = list(coefficients)
        while kept and kept[-1] == 0:
            kept.pop()
        self.coefficients = tuple(kept)

    @classmethod
    def monomial(cls, power: int, coefficient: Coefficient = 1) -> Polynomial:
        return cls([*[0] * power, coefficient])

    @property
    def degree(self) -> int:
        """-1 for the zero polynomial."""
        return len(self.coefficients) - 1

    def __getitem__(self, power: int) -> Coefficient:
        return self.coefficients[power] if 0 <= power <= self.degree else 0

    __iter__ = None  # Indexing never ends.

    def __call__(self, x: Coefficient) -> Coefficient:
        value = 0 * x
        for coefficient in reversed(self.coefficients):
            value = value * x + coefficient
        return value

    def __add__(self, other: Polynomial | Coefficient) -> Polynomial:
        others = other.coefficients if isinstance(other, Polynomial) else (other,)
        return Polynomial(a + b for a, b in zip_longest(self.coefficients, others, fillvalue=0))

    def __mul__(self, other: Polynomial | Coefficient) -> Polynomial:
        if not isinstance(other, Polynomial):
            return self.map(lambda coefficient: coefficient * other)
        product: list[Coefficient] = [0] * (self.degree + other.degree + 1)
        for i, a in enumerate(self.coefficients):
            for j, b in enumerate(other.coefficients):
                product[i + j] += a * b
        return Polynomial(product)

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Coefficient) -> Polynomial:
        return self + -other

    __radd__ = __add__
    __rmul__ = __mul__

    def map(self, convert: Callable[[Coefficient], Coefficient]) -> Polynomial:
        return Polynomial(map(convert, self.coefficients))

    def derivative(self) -> Polynomial:
        return Polynomial(power * self[power] for power in range(1, self.degree + 1))

    def shifted(self, step: Coefficient) -> Polynomial:
        """`x -> p(x + step)`."""
        found = Polynomial()
        for coefficient in reversed(self.coefficients):
            found = found * Polynomial([step, 1]) + coefficient
        return found

    def preimage(
        self, operator: Callable[[Polynomial], Polynomial], lift: int
    ) -> tuple[Polynomial, Polynomial]:
        """`d` and `r` with `self = operator(d) + r`, for a linear operator that adds `lift` to each degree.

        The degree of `r` is below `lift`.
        """
        found, rest = Polynomial(), self
        for power in range(self.degree, max(lift, 0) - 1, -1):
            image = operator(Polynomial.monomial(power - lift))
            if rest[power] != 0:
                share = rest[power] / image[power]
                found, rest = found + Polynomial.monomial(power - lift, share), rest - image * share
        return found, rest
