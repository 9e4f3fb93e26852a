"""Quotients of polynomials, which python-flint lacks for several variables.

A value is one polynomial times powers of irreducible polynomials. A divisor is factored once; after that,
common denominators are read off the exponents, and no operation needs a polynomial gcd.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz
from flint.utils.flint_exceptions import DomainError

from ..runtime.resources import available_bytes

if TYPE_CHECKING:
    import sympy as sp

# FLINT cannot be interrupted, and may take minutes to factor more than these terms and degrees.
# A divisor is worth more effort, as its factors decide what cancels.
_FOR_DIVISOR, _FOR_NUMERATOR = (math.inf, 1000), (1000, 100)
_FEW_PAIRS = 100_000


class Hashed(str):
    """A polynomial that can be a key: it hashes and compares as its own text."""

    polynomial: fmpq_mpoly

    def __new__(cls, polynomial: fmpq_mpoly) -> Hashed:
        self = super().__new__(cls, polynomial.str())
        self.polynomial = polynomial
        return self


Powers = dict[Hashed, int]


class Indeterminate(NamedTuple):
    """`base ** (exponent / root)`. With the finest root, `x` and `sqrt(x)` are powers of one."""

    base: sp.Expr
    exponent: sp.Expr
    root: int

    @property
    def expression(self) -> sp.Expr:
        return self.base ** (self.exponent / self.root)


class Ring:
    """The polynomials in some indeterminates.

    A relation `(index, degree, value)` says that this power of a indeterminate equals `value`, which holds
    only the indeterminates of later relations and free ones.
    """

    def __init__(self, indeterminates: tuple[Indeterminate, ...]) -> None:
        self.indeterminates = indeterminates
        self.context = fmpq_mpoly_ctx.get(("x", len(indeterminates)), "lex")
        self.relations: list[tuple[int, int, RationalFunction]] = []

    def constant(self, value: int | fmpz | fmpq) -> RationalFunction:
        return RationalFunction(self, self.context.constant(value), {})

    def variable(self, index: int) -> RationalFunction:
        return RationalFunction(self, self.context.gen(index), {})

    def reduce(self, polynomial: fmpq_mpoly) -> RationalFunction:
        """The same value, with every algebraic indeterminate below its degree in the polynomial part."""
        result = RationalFunction(self, polynomial, {})
        for index, degree, value in self.relations:
            rest, total, weight = result.polynomial, self.constant(0), result.unit()
            while rest:
                rest, low = divmod(rest, self.context.gen(index) ** degree)
                total += weight * RationalFunction(self, low, {})
                weight *= value
            result = total
        return result


class RationalFunction:
    """`polynomial` times the product of `factor ** exponent` over `powers`. Immutable.

    The factors are not zero, and irreducible unless very long. The polynomial may still be divisible by them.
    """

    __slots__ = ("_factored", "polynomial", "powers", "ring")

    def __init__(self, ring: Ring, polynomial: fmpq_mpoly, powers: Powers) -> None:
        self.ring = ring
        self.polynomial = polynomial
        self.powers = powers if polynomial else {}
        self._factored: RationalFunction | None = None

    def unit(self) -> RationalFunction:
        """The product of the powers alone."""
        return RationalFunction(self.ring, self.ring.context.constant(1), self.powers)

    def cancelled(self) -> RationalFunction:
        """The same value in lowest terms."""
        polynomial, removed = self.polynomial, {}
        for factor, exponent in self.powers.items():
            for count in range(1, 1 - exponent):
                try:
                    polynomial = polynomial / factor.polynomial
                except DomainError:
                    break
                removed[factor] = count
        return RationalFunction(self.ring, polynomial, _merge(self.powers, removed)) if removed else self

    def factored(self) -> RationalFunction:
        """The same value with a constant for its polynomial."""
        return self._split(_FOR_NUMERATOR)

    def _split(self, effort: tuple[float, int]) -> RationalFunction:
        if self.polynomial.is_constant():
            return self
        lowest = self.cancelled()
        constant, powers = _factor(self.ring.context, Hashed(lowest.polynomial), *effort)
        return RationalFunction(self.ring, constant, _merge(lowest.powers, powers))

    def numerator_over(self, common: Powers) -> fmpq_mpoly:
        """The polynomial that is left after dividing by `common`, whose exponents are no higher."""
        if self.powers == common or not self.polynomial:
            return self.polynomial
        extra = _merge(self.powers, {factor: -exponent for factor, exponent in common.items()})
        return _times(self.polynomial, _product([_power(f.polynomial, count) for f, count in extra.items()]))

    def _coerce(self, other: object) -> RationalFunction | None:
        if isinstance(other, RationalFunction):
            if other.ring is not self.ring and other.ring.indeterminates != self.ring.indeterminates:
                raise TypeError("These values belong to different fields. Convert both in one that has all.")
            return other
        if isinstance(other, int | fmpq | fmpz):
            return self.ring.constant(other)
        return self.ring.constant(int(other)) if isinstance(other, Integral) else None

    def __add__(self, operand: object) -> RationalFunction:
        if (other := self._coerce(operand)) is None:
            return NotImplemented
        if not other.polynomial:
            return self
        if not self.polynomial:
            return other
        common = _lowest(self.powers, other.powers)
        return RationalFunction(self.ring, self.numerator_over(common) + other.numerator_over(common), common)

    def __mul__(self, operand: object) -> RationalFunction:
        if (other := self._coerce(operand)) is None:
            return NotImplemented
        powers = _merge(self.powers, other.powers)
        return RationalFunction(self.ring, _times(self.polynomial, other.polynomial), powers)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> RationalFunction:
        return RationalFunction(self.ring, -self.polynomial, self.powers)

    def __sub__(self, operand: object) -> RationalFunction:
        return NotImplemented if (other := self._coerce(operand)) is None else self + -other

    def __rsub__(self, operand: object) -> RationalFunction:
        return NotImplemented if (other := self._coerce(operand)) is None else other + -self

    def __truediv__(self, operand: object) -> RationalFunction:
        return NotImplemented if (other := self._coerce(operand)) is None else self * other**-1

    def __rtruediv__(self, operand: object) -> RationalFunction:
        return NotImplemented if (other := self._coerce(operand)) is None else other * self**-1

    def __pow__(self, exponent: int) -> RationalFunction:
        if not isinstance(exponent, int | Integral):
            return NotImplemented
        exponent = int(exponent)
        if exponent >= 0:
            base, polynomial = self, _power(self.polynomial, exponent)
        elif self:
            if self._factored is None:
                self._factored = self._split(_FOR_DIVISOR)
            base = self._factored
            polynomial = self.ring.context.constant(base.polynomial.leading_coefficient() ** exponent)
        else:
            raise ZeroDivisionError("division by zero")
        powers = {factor: count * exponent for factor, count in base.powers.items() if exponent}
        return RationalFunction(self.ring, polynomial, powers)

    def __bool__(self) -> bool:
        return bool(self.ring.reduce(self.polynomial).polynomial if self.ring.relations else self.polynomial)

    def __eq__(self, operand: object) -> bool:
        return NotImplemented if (other := self._coerce(operand)) is None else not self - other

    def __repr__(self) -> str:
        return " * ".join([f"({self.polynomial})", *(f"({f})^{count}" for f, count in self.powers.items())])


def split_common(values: Sequence[RationalFunction]) -> tuple[list[fmpq_mpoly], RationalFunction]:
    """Polynomials, and the one multiplier that turns them into `values`."""
    powers = [value.powers for value in values if value.polynomial]
    common = powers[0] if powers else {}
    for other in powers[1:]:
        common = _lowest(common, other)
    ring = values[0].ring
    multiplier = RationalFunction(ring, ring.context.constant(1), common)
    return [value.numerator_over(common) for value in values], multiplier


@lru_cache(maxsize=512)
def _factor(context: fmpq_mpoly_ctx, key: Hashed, terms: float, degree: int) -> tuple[fmpq_mpoly, Powers]:
    """FLINT makes each factor primitive with a positive leading term, so equal factors have equal keys."""
    constant, parts = key.polynomial.factor_squarefree()
    powers: Powers = {}
    for part, count in parts:
        scale, factors = 1, [(part, 1)]
        if len(part) <= terms and part.total_degree() <= degree and not _has_irreducible_image(part):
            scale, factors = part.factor()
        constant *= scale**count
        powers = _merge(powers, {Hashed(factor): int(exponent * count) for factor, exponent in factors})
    return context.constant(constant), powers


def _has_irreducible_image(part: fmpq_mpoly) -> bool:
    """With numbers for all variables but one. That proves in milliseconds what can take FLINT minutes.

    It holds for the parts of a square-free decomposition, whose factors each have all their variables.
    """
    degrees = part.degrees()
    kept, *others = (index for index, degree in enumerate(degrees) if degree)
    if not others:
        return False
    _, factors = part.subs({index: 1009 + 37 * index**3 for index in others}).factor()
    return [factor.degrees()[kept] for factor, _ in factors] == [degrees[kept]]


def _merge(first: Powers, second: Powers) -> Powers:
    """The powers of a product."""
    if len(first) < len(second):
        first, second = second, first
    if not second:
        return first
    merged = first.copy()
    for factor, exponent in second.items():
        if total := merged.pop(factor, 0) + exponent:
            merged[factor] = total
    return merged


def _lowest(first: Powers, second: Powers) -> Powers:
    """The lower exponent of each factor."""
    if first == second:
        return first
    return {f: low for f in first | second if (low := min(first.get(f, 0), second.get(f, 0)))}


def _product(polynomials: list[fmpq_mpoly]) -> fmpq_mpoly:
    """Multiply by halves, so that few of the products are large."""
    if len(polynomials) < 2:
        return polynomials[0]
    half = len(polynomials) // 2
    return _times(_product(polynomials[:half]), _product(polynomials[half:]))


def _power(polynomial: fmpq_mpoly, exponent: int) -> fmpq_mpoly:
    if exponent < 2 or len(polynomial) < 3:
        return polynomial**exponent
    root = _power(polynomial, exponent // 2)
    return _times(_times(root, root), polynomial) if exponent % 2 else _times(root, root)


def _times(first: fmpq_mpoly, second: fmpq_mpoly) -> fmpq_mpoly:
    check_product(first, second)
    return first * second


def check_product(first: fmpq_mpoly, second: fmpq_mpoly) -> None:
    """Raise `MemoryError` where FLINT might abort the program."""
    if (pairs := len(first) * len(second)) <= _FEW_PAIRS:
        return
    degrees = [int(a + b) for a, b in zip(first.degrees(), second.degrees(), strict=True) if a + b]
    below_total = math.comb(int(first.total_degree() + second.total_degree()) + len(degrees), len(degrees))
    terms = min(pairs, below_total, math.prod(degree + 1 for degree in degrees))
    bits = sum(p.coefficient(len(p) // 2).height_bits() for p in (first, second))
    # Room for the result as it grows by doubling, and for FLINT's scratch space.
    if (size := 3 * terms * (16 + len(degrees) + bits / 8)) > 2**26 and size > available_bytes():
        raise MemoryError
