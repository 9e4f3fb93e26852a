"""A function that is a polynomial except in a finite head of states."""

from __future__ import annotations

from ...arithmetic.exact import Exact
from ...arithmetic.inputs import exactly, sign
from ...arithmetic.settings import Settings
from ...errors import NoClosedFormError
from ...functions.state_function import StateFunction
from ...functions.tabulate import tabulate
from .curves import GIVE_NUMBERS
from .polynomial import Coefficient, Polynomial
from .tracing import eventual_polynomial

_EXACT = Settings.choose([], "exact")


class HeadedPolynomial:
    """`polynomial(n) + exceptions.get(n, 0) + passage * T(n)`, where `T` is the passage time to 0."""

    def __init__(
        self,
        polynomial: Polynomial,
        exceptions: dict[int, Coefficient] | None = None,
        passage: Coefficient = 0,
    ) -> None:
        self.polynomial, self.passage = polynomial, passage
        self.exceptions = {n: excess for n, excess in (exceptions or {}).items() if excess != 0}

    @classmethod
    def read(cls, function: StateFunction, first_state: int = 0) -> HeadedPolynomial:
        """With input numbers for values."""
        start, tail = eventual_polynomial(function, first_state)
        states = range(first_state, start)
        head = tabulate(function.function, states, function.what, _EXACT).tolist() if states else []
        excess = {n: exactly(value) - tail(n) for n, value in zip(states, head, strict=True)}
        return cls(tail, {n: e for n, e in excess.items() if sign(e) != 0})

    @property
    def start(self) -> int:
        return max(self.exceptions, default=-1) + 1

    @property
    def numbers(self) -> list[Coefficient]:
        return [*self.polynomial.coefficients, *self.exceptions.values()]

    @property
    def regular(self) -> HeadedPolynomial:
        return HeadedPolynomial(self.polynomial, self.exceptions)

    def over(self, field: Exact) -> HeadedPolynomial:
        return HeadedPolynomial(
            self.polynomial.map(field.scalar), {n: field.scalar(e) for n, e in self.exceptions.items()}
        )

    def __call__(self, n: int) -> Coefficient:
        """Without the multiple of `T`."""
        return self.polynomial(n) + self.exceptions.get(n, 0)

    def __add__(self, other: HeadedPolynomial | Coefficient) -> HeadedPolynomial:
        if not isinstance(other, HeadedPolynomial):
            return HeadedPolynomial(self.polynomial + other, self.exceptions, self.passage)
        states = self.exceptions.keys() | other.exceptions.keys()
        exceptions = {n: self.exceptions.get(n, 0) + other.exceptions.get(n, 0) for n in states}
        return HeadedPolynomial(self.polynomial + other.polynomial, exceptions, self.passage + other.passage)

    def __mul__(self, other: HeadedPolynomial | Coefficient) -> HeadedPolynomial:
        if not isinstance(other, HeadedPolynomial):
            exceptions = {n: excess * other for n, excess in self.exceptions.items()}
            return HeadedPolynomial(self.polynomial * other, exceptions, self.passage * other)
        if self.passage != 0 or other.passage != 0:
            raise NoClosedFormError(f"No closed form was found for this reward. {GIVE_NUMBERS}")
        product = self.polynomial * other.polynomial
        states = self.exceptions.keys() | other.exceptions.keys()
        return HeadedPolynomial(product, {n: self(n) * other(n) - product(n) for n in states})

    def __neg__(self) -> HeadedPolynomial:
        return self * -1

    def __sub__(self, other: HeadedPolynomial | Coefficient) -> HeadedPolynomial:
        return self + -other

    __radd__ = __add__
    __rmul__ = __mul__
