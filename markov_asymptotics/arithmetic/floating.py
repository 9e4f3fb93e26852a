"""Hardware floats, single or in pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from .ball import Ball, DoubleBall
from .error_free import EPSILON, TINY
from .inputs import InputNumber, approximately, exactly, is_sympy, object_array
from .settings import FLOAT_DIGITS
from .system import Rounding

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Floating(Rounding):
    ball: type[Ball]
    digits: int
    name = "float"

    def scalar(self, given: InputNumber) -> Ball:
        return self.array(object_array([given]))[0]

    def array(self, given: np.ndarray) -> Ball:
        if given.dtype != object:
            return self.ball(np.asarray(given, dtype=float))
        value = approximately(given)
        lost = [_lost_in_rounding(x, rounded) for x, rounded in zip(given.flat, value.flat, strict=True)]
        low, inexact = np.array(lost, dtype=float).reshape(-1, 2).T.reshape(2, *given.shape)
        return self.ball.from_parts(value, low, inexact * (EPSILON**2 * abs(value) + TINY))

    def active(self) -> np.errstate:
        return np.errstate(all="ignore")

    def around(self, value: ArrayLike, error: ArrayLike) -> Ball:
        return self.ball(np.asarray(value, dtype=float), np.asarray(error, dtype=float))

    def correct_digits(self, x: Ball, scale: Ball | float = 0) -> float:
        least = np.maximum(scale.value - scale.error, 0) if isinstance(scale, Ball) else scale
        relative = np.where(x.error == 0, 0.0, x.error / np.fmax(abs(x.value), least))
        worst = float(np.max(relative, initial=0.0))
        if math.isnan(worst) or not np.isfinite(x.value).all():
            return -math.inf
        return -math.log10(worst) if worst else math.inf

    def logarithms(self, x: Ball) -> tuple[np.ndarray, np.ndarray]:
        return np.log10(abs(x.value)), np.log10(x.error)

    def midpoints(self, x: Ball) -> np.ndarray:
        return x.value + 0.0  # Which copies, and turns -0.0 into 0.0.


def _lost_in_rounding(given: InputNumber, rounded: float) -> tuple[float, bool]:
    if not math.isfinite(rounded):
        return math.nan, True
    exact = Fraction(str(given.evalf(40))) if is_sympy(given) else exactly(given, as_typed=False)
    lost = exact - Fraction(rounded)
    return float(lost), lost != 0


FLOAT = Floating(Ball, FLOAT_DIGITS)
DOUBLED = Floating(DoubleBall, 2 * FLOAT_DIGITS + 1)
