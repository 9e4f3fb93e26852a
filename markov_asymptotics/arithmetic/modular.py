"""Integers modulo a prime: the cheap way to tell a true zero from a very small number."""

from __future__ import annotations

from dataclasses import dataclass

import flint

from .inputs import InputNumber, exactly, is_sympy
from .system import Arithmetic

# Not 2**61 - 1, modulo which the powers of two in floats repeat after 61.
_PRIME = 7_613_592_840_171_533_129


class NotRationalError(ArithmeticError):
    """An irrational number has no residue."""


@dataclass(frozen=True)
class Modular(Arithmetic):
    """A non-zero rational vanishes here only if the prime divides it: one chance in 7e18."""

    as_typed: bool
    name = "modular"

    def scalar(self, given: InputNumber) -> flint.nmod:
        value = exactly(given, self.as_typed)
        if is_sympy(value):
            raise NotRationalError
        return flint.nmod(value.numerator, _PRIME) / flint.nmod(value.denominator, _PRIME)
