"""Any number of digits.

Answers are mpmath's numbers, but the work is done on Arb's, which are ten times faster and carry
their own error bounds.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import flint
import mpmath
import numpy as np

from ..runtime.global_state import LOCK
from .inputs import InputNumber, exactly, is_sympy
from .system import Rounding

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Multiprecision(Rounding):
    digits: int
    as_typed: bool
    name = "mp"

    @property
    def bits(self) -> int:
        return math.ceil(self.digits * math.log2(10)) + 4

    def scalar(self, given: InputNumber) -> flint.arb:
        if isinstance(given, float) and not self.as_typed:
            return flint.arb(given)
        value = exactly(given)
        if is_sympy(value):
            rounded = self.scalar(mpmath.mp.make_mpf(value._to_mpmath(self.bits + 10)._mpf_))
            return self.widen(rounded, 1)
        return flint.arb(value) if isinstance(value, int) else flint.arb(value.numerator) / value.denominator

    def around(self, value: ArrayLike, error: ArrayLike) -> np.ndarray:
        return np.asarray(value, dtype=object) + np.asarray(error, dtype=object) * flint.arb(0, 1)

    def widen(self, x: flint.arb | int, roundings: int) -> flint.arb:
        """`x`, with room for this many further roundings."""
        return x * flint.arb(1, flint.arb(roundings) * flint.arb(2) ** -self.bits)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with LOCK, np.errstate(all="ignore"):  # Arb's precision is a global.
            before, flint.ctx.prec = flint.ctx.prec, self.bits
            try:
                yield
            finally:
                flint.ctx.prec = before

    def correct_digits(self, x: ArrayLike, scale: ArrayLike = 0) -> float:
        worst = flint.arb(0)
        for entry, least in np.broadcast(np.asarray(x, dtype=object), np.asarray(scale, dtype=object)):
            if not entry.is_finite():
                return -math.inf
            if not entry.is_exact():
                size = max(abs(entry.mid()), flint.arb(least).abs_lower())
                if size == 0:
                    return -math.inf
                worst = max(worst, (entry.rad() / size).upper())
        return -_log10(worst)

    def logarithms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([_log10(entry.mid()) for entry in x]), np.array([_log10(entry.rad()) for entry in x])

    def midpoints(self, x: flint.arb | np.ndarray) -> mpmath.mpf | np.ndarray:
        return np.frompyfunc(_to_mpf, 1, 1)(x)


def _log10(x: flint.arb) -> float:
    return -math.inf if x == 0 else float(abs(x).log()) / math.log(10)


def _to_mpf(x: flint.arb) -> mpmath.mpf:
    if not x.is_finite():
        return mpmath.nan
    mantissa, exponent = x.mid().man_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))
