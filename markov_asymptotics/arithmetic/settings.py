"""What a process was asked for: its arithmetic, digits and tolerance."""

from __future__ import annotations

import contextlib
import numbers
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypedDict

import numpy as np

from ..errors import InvalidModelError, LimitError, Message, Option, nearest_hint
from ..runtime.global_state import LOCK, mpmath_digits
from .inputs import InputNumber, approximately, has_symbols, is_mpf, is_sympy

ArithmeticName = Literal["float", "mp", "exact"]

FLOAT_DIGITS = 15
FLOAT_GOAL = 1e-12
GUARD_DIGITS = 20
USE_EXACT = Message("Use ", Option("arithmetic", "exact"))

_DEFAULT_TOLERANCE = 1e-8
_DEFAULT_DIGITS = 30
_MOST_DIGITS = 1_000_000


class Options(TypedDict, total=False):
    """The keyword arguments by which a user asks for settings."""

    arithmetic: ArithmeticName | None
    digits: int | None
    tolerance: float | None


@dataclass(frozen=True)
class Settings:
    arithmetic: ArithmeticName
    digits: int
    tolerance: float
    inferred: bool
    float_goal: float = FLOAT_GOAL

    @classmethod
    def choose(
        cls,
        given: Iterable[np.ndarray],
        arithmetic: ArithmeticName | None = None,
        digits: int | None = None,
        tolerance: float | None = None,
    ) -> Settings:
        """Follow the arguments, and where they are silent the types of the input numbers."""
        _check_arguments(arithmetic, digits, tolerance)
        values = [value for array in given if array.dtype == object for value in array.flat]
        symbolic, any_mpf = has_symbols(values), any(map(is_mpf, values))
        inferred = arithmetic is None and digits is None
        if arithmetic is None:
            if digits is not None or (any_mpf and not symbolic):
                arithmetic = "mp"
            elif any(isinstance(value, Fraction) or is_sympy(value) for value in values):
                arithmetic = "exact"
            else:
                arithmetic = "float"
        if symbolic and arithmetic != "exact":
            raise symbols_need_exact(arithmetic)
        if digits is None and arithmetic == "mp":
            digits = max(_users_digits(), FLOAT_DIGITS if any_mpf else _DEFAULT_DIGITS)
        return cls(arithmetic, int(digits or FLOAT_DIGITS), float(tolerance or _DEFAULT_TOLERANCE), inferred)

    @property
    def goal_digits(self) -> float:
        """The decimal digits to which every answer should be right."""
        if self.arithmetic == "mp":
            return self.digits + 1
        return -float(np.log10(min(self.float_goal, self.tolerance)))

    @property
    def tolerable_digits(self) -> float:
        """The digits that must be right where the goal is out of reach."""
        return self.goal_digits if self.arithmetic == "mp" else -float(np.log10(self.tolerance))

    def keywords(self) -> Options:
        """The arguments that give another process these settings."""
        if self.inferred and self.arithmetic == "float":
            return {"tolerance": self.tolerance}
        digits = self.digits if self.arithmetic == "mp" else None
        return {"arithmetic": self.arithmetic, "digits": digits, "tolerance": self.tolerance}

    def rates(self, given: np.ndarray) -> np.ndarray:
        """Rates as the process keeps them: rounded once if it works in floats."""
        if self.arithmetic != "float" or given.dtype != object:
            return given
        if has_symbols(given.flat):
            raise symbols_need_exact(self.arithmetic)
        floats = approximately(given)
        if not np.isfinite(floats).all() or np.any((floats == 0) & (given != 0)):
            raise InvalidModelError(
                Message(
                    "A rate lies beyond the range of floats. Pass ", Option("digits"), " to work in mpmath."
                )
            )
        return floats

    def calling_user(self) -> contextlib.AbstractContextManager[None]:
        """A context in which the user's own mpmath calls are as precise as the answer must be."""
        if self.arithmetic != "mp":
            return contextlib.nullcontext()
        return mpmath_digits(max(_users_digits(), 2 * self.digits + GUARD_DIGITS))

    def is_exact_for(self, values: Iterable[InputNumber]) -> bool:
        """Whether a question that brings these further numbers is answered exactly."""
        if self.arithmetic != "exact" and has_symbols(values):
            if not self.inferred:
                raise symbols_need_exact(self.arithmetic)
            return True
        return self.arithmetic == "exact"


def _users_digits() -> int:
    with LOCK:  # Or they might be the digits that another thread has borrowed.
        return sys.modules["mpmath"].mp.dps if "mpmath" in sys.modules else 0


def symbols_need_exact(arithmetic: str) -> InvalidModelError:
    return InvalidModelError(
        Message(
            f"Symbols cannot be used in {arithmetic!r} arithmetic. Give numbers, or leave out ",
            Option("arithmetic", text="`arithmetic`"),
            " and ",
            Option("digits", text="`digits`"),
            " for a closed form.",
        )
    )


def _check_arguments(arithmetic: object, digits: object, tolerance: object) -> None:
    names = ("float", "mp", "exact")
    if arithmetic is not None and not (isinstance(arithmetic, str) and arithmetic in names):
        raise InvalidModelError(f"There is no arithmetic {arithmetic!r}. {nearest_hint(arithmetic, names)}")
    if digits is not None:
        if isinstance(digits, bool) or not isinstance(digits, numbers.Integral) or int(digits) < 1:
            raise InvalidModelError(f"digits must be a positive whole number, not {digits!r}.")
        if int(digits) > _MOST_DIGITS:
            raise LimitError(Message(f"digits can be {_MOST_DIGITS:,} at most. ", USE_EXACT, " for more."))
        if arithmetic not in (None, "mp"):
            raise InvalidModelError(f"digits has no meaning in {arithmetic!r} arithmetic. Leave out either.")
    if tolerance is not None and not (isinstance(tolerance, numbers.Real) and 1e-15 <= float(tolerance) < 1):
        raise InvalidModelError(
            Message(
                Option.bare("tolerance"),
                f" must be a relative error from 1e-15 up to 1, not {tolerance!r}. Pass ",
                Option("digits"),
                " for more accuracy than floats hold.",
            )
        )
