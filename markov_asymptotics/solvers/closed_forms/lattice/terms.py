"""Polynomials in several variables, as mappings from exponents to coefficients that are not zero."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

# Whole numbers in a target, input numbers in a function as it was read, and then elements of a field.
Coefficient: TypeAlias = Any
Exponents: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Exponents, Coefficient]
_Key = TypeVar("_Key")


def add_to(total: dict[_Key, Coefficient], terms: dict[_Key, Coefficient], factor: Coefficient = 1) -> None:
    for key, coefficient in terms.items():
        total[key] = total[key] + factor * coefficient if key in total else factor * coefficient
        if not total[key]:
            del total[key]


def plus(first: Terms, second: Terms, factor: Coefficient = 1) -> Terms:
    total = dict(first)
    add_to(total, second, factor)
    return total


def times(first: Terms, second: Terms) -> Terms:
    total: Terms = {}
    for powers, factor in first.items():
        add_to(total, {tuple(map(operator.add, powers, more)): c for more, c in second.items()}, factor)
    return total


def line(size: int, constant: Coefficient, variable: int | None = None) -> Terms:
    """The constant, plus the variable if there is one."""
    terms = {(0,) * size: constant} if constant else {}
    return terms if variable is None else {**terms, pure_power(size, variable, 1): 1}


def pure_power(size: int, variable: int, power: int) -> Exponents:
    return tuple(power if k == variable else 0 for k in range(size))


def fixed(terms: Terms, values: Sequence[Coefficient | None]) -> Terms:
    """With these values for the variables, of which those with None stay."""
    total: Terms = {}
    for powers, coefficient in terms.items():
        pairs = list(zip(values, powers, strict=True))
        factor = math.prod(x**power for x, power in pairs if power and x is not None)
        add_to(total, {tuple(power if x is None else 0 for x, power in pairs): coefficient}, factor)
    return total


def composed(terms: Terms, inner: Sequence[Terms]) -> Terms:
    """With a polynomial in place of each variable."""
    total: Terms = {}
    for powers, coefficient in terms.items():
        product = line(len(inner), 1)
        for polynomial, power in zip(inner, powers, strict=True):
            for _ in range(power):
                product = times(product, polynomial)
        add_to(total, product, coefficient)
    return total


def value_at(terms: Terms, point: Sequence[Coefficient]) -> Coefficient:
    return sum(fixed(terms, point).values())


def degree(terms: Terms) -> int:
    return max(map(sum, terms), default=0)
