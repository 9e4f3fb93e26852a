"""Where a user's function changes branch, found from the comparisons that it makes.

No sampling would find `abs(x - 3) < 1e-9`. These places are only hints for the mesh: every value comes
from calls on plain floats.
"""

from __future__ import annotations

import contextlib
import math
import operator
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_MOST_CALLS = 3000
_MOST_NEWTON_STEPS = 80
_FARTHEST = 1e50  # A comparison beyond this only guards against overflow.

_SLOPES: dict[str, Callable[[float, float, float, float], float]] = {
    "add": lambda a, da, b, db: da + db,
    "sub": lambda a, da, b, db: da - db,
    "mul": lambda a, da, b, db: da * b + a * db,
    "truediv": lambda a, da, b, db: (da - a / b * db) / b,
    "pow": lambda a, da, b, db: (da and b * a ** (b - 1) * da) + (db and a**b * math.log(a) * db),
}
_ARITHMETIC = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow"}
_COMPARING = ("less", "less_equal", "greater", "greater_equal", "maximum", "minimum", "fmax", "fmin")
_TURNING_AT_ZERO = ("absolute", "fabs", "sign", "heaviside")


class _Traced(float):
    """A float that knows its derivative, and notes a Newton step toward the tie of each comparison."""

    __slots__ = ("slope", "steps")
    slope: float
    steps: list[float]

    def __new__(cls, value: float, slope: float, steps: list[float]) -> _Traced:
        self = super().__new__(cls, value)
        self.slope, self.steps = slope, steps
        return self

    def note(self, other: Any) -> None:
        if isinstance(other, int | float | np.number) and (slope := self.slope - _slope(other)):
            self.steps.append((float(other) - float(self)) / slope)

    def combine(self, name: str, a: Any, b: Any) -> Any:
        value = getattr(operator, name)(_plain(a), _plain(b))
        try:
            return _Traced(value, float(_SLOPES[name](float(a), _slope(a), float(b), _slope(b))), self.steps)
        except (ArithmeticError, TypeError, ValueError):
            return value

    def __neg__(self) -> Any:
        return _Traced(-float(self), -self.slope, self.steps)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return -self if self < 0 else self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        name = ufunc.__name__
        if name in _ARITHMETIC and method == "__call__":
            return self.combine(_ARITHMETIC[name], *inputs)
        if name in ("absolute", "fabs"):
            return abs(self)
        if name in _COMPARING:
            self.note(inputs[-1] if inputs[0] is self else inputs[0])
        elif name in _TURNING_AT_ZERO:
            self.note(0)
        return getattr(ufunc, method)(*map(_plain, inputs), **keywords)


def _plain(x: Any) -> Any:
    return float(x) if isinstance(x, _Traced) else x


def _slope(x: Any) -> float:
    return x.slope if isinstance(x, _Traced) else 0.0


def _comparison(name: str) -> Callable[[_Traced, Any], Any]:
    def compare(self: _Traced, other: Any) -> Any:
        self.note(other)
        return getattr(operator, name)(float(self), _plain(other))

    return compare


for _name in _SLOPES:
    setattr(_Traced, f"__{_name}__", lambda self, other, name=_name: self.combine(name, self, other))
    setattr(_Traced, f"__r{_name}__", lambda self, other, name=_name: self.combine(name, other, self))
for _name in ("lt", "le", "gt", "ge"):
    setattr(_Traced, f"__{_name}__", _comparison(_name))


def switches(
    function: Callable[[Any], Any], seeds: Iterable[float], lower: float, upper: float
) -> set[float]:
    """The ties of the function's comparisons between two ends, by Newton's method from the seeds."""
    found: list[float] = []
    waiting, seen = deque((seed, 0) for seed in seeds), set[float]()
    while waiting and len(seen) < _MOST_CALLS:
        x, age = waiting.popleft()
        if x in seen or not lower < x < upper or age > _MOST_NEWTON_STEPS:
            continue
        seen.add(x)
        steps: list[float] = []
        with contextlib.suppress(Exception):  # Calls on plain floats report any real fault.
            function(_Traced(x, 1.0, steps))
        ulp = math.ulp(x)
        for step in steps:
            if not abs(step) <= 2 * ulp:
                waiting.append((x + step, age + 1))
            elif all(abs(x - known) > 8 * ulp for known in found):
                found.append(x + step)
                # Either branch may hold comparisons of its own.
                waiting.extend((x + side * max(64 * ulp, 1e-100), 0) for side in (-1, 1))
    return {x for x in found if min(x - lower, upper - x) > 16 * math.ulp(x) and abs(x) < _FARTHEST}
