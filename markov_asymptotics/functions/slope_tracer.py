"""A tracer with a value and a slope, which records where a function of it changes branch."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .inspection import package_of
from .tracer import Keywords, Operation, Tracer, map_parts, plain

_MOST_TIES = 5000
_DIFFERENCE = 1e-7

# The change in the result, from the operands and the changes in them.
_SLOPES: dict[str, Callable[[float, float, float, float], float]] = {
    "add": lambda a, da, b, db: da + db,
    "sub": lambda a, da, b, db: da - db,
    "mul": lambda a, da, b, db: da * b + a * db,
    "truediv": lambda a, da, b, db: (da - a / b * db) / b,
    "pow": lambda a, da, b, db: (da and b * a ** (b - 1) * da) + (db and a**b * math.log(a) * db),
}
# Where the steps of each kind of rounding lie, between two whole numbers.
_ROUNDINGS = {"floor": 0.0, "ceil": 0.0, "trunc": 0.0, "rint": 0.5, "round": 0.5}
_SEARCHES = ("digitize", "searchsorted", "interp")
# Their results change with the state only where a search shows it, or not at all.
_STEADY = (
    "digitize",
    "searchsorted",
    "isnan",
    "isinf",
    "isfinite",
    "ones_like",
    "zeros_like",
    "shape",
    "ndim",
)
_PERIODIC = ("sin", "cos", "tan")
# The argument at which a bell curve or a sigmoid rises.
_SHOULDERS = {"exp": -1.0, **dict.fromkeys(("tanh", "atan", "erf", "erfc", "ndtr", "expit"), 0.0)}
_SMOOTH = (
    *_PERIODIC,
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "logaddexp", "sqrt", "cbrt"),
    *("sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "hypot", "reciprocal"),
    *("erf", "erfc", "gamma", "lgamma", "gammaln", "ndtr", "expit", "logit", "xlogy"),
)


class Tie(NamedTuple):
    """A Newton step in `x` toward the place where a quantity reaches `level`, if that is a constant.

    Rounding moves that place by about `blur`. A tie is `plain` if it is that of a comparison in which no
    rounding and nothing periodic took part. One that `repeats` has others like it without end.
    """

    step: float
    level: float | None
    blur: float
    plain: bool = False
    repeats: bool = False


@dataclass
class CallRecord:
    """What a call at `x` has shown. Unless `follows_stairs`, rounding gives ordinary numbers."""

    x: float
    follows_stairs: bool = True
    ties: list[Tie] = field(default_factory=list)
    cell: float = math.inf  # The width in `x` of steps on each of which anything may happen.
    period: float = math.inf
    lost: bool = False  # The state went where it could not be followed.
    failed: bool = False  # An error was raised that no float would have caused.


class Stair(NamedTuple):
    """A rounded quantity keeps its value for a `tread` in `x`, which ends at the `edges`."""

    tread: float
    edges: tuple[Tie, ...]


class SlopeTracer(Tracer):
    """A value with its derivative and its rounding error. A stair has the slope of what was rounded.

    It is no subclass of `float`, whose value compiled code would read unnoticed.
    """

    def __init__(
        self,
        record: CallRecord,
        value: float,
        slope: float,
        noise: float,
        stair: Stair | None = None,
        repeats: bool = False,
    ) -> None:
        self.record, self.value, self.slope, self.noise = record, value, slope, noise
        self.stair, self.repeats = stair, repeats

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Lets `isinstance(x, float)` hold. Code that asks, as pandas does, may yet ignore the tracer."""
        self.record.failed |= self.stair is not None
        return type(self.plain())

    def __hash__(self) -> int:
        raise self._failure()  # It would stay behind as a key in the user's cache.

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.plain(), dtype)

    def plain(self) -> float:
        """A stair still tells where it changes."""
        if self.stair:
            self._repeat(self.stair)
        else:
            self.record.lost = True
        return self.value

    def compare(self, name: str, function: Operation, left: object, right: object) -> object:
        other = right if left is self else left
        if name not in ("eq", "ne") or self.stair or (type(other) is SlopeTracer and other.stair):
            self.meets(other)  # A continuous quantity spends no time equal to another.
        return function(_value(left), _value(right))

    def apply(self, name: str, function: Operation, operands: Sequence[Any]) -> object:
        if not all(map(_is_real, operands)):
            return self.pass_on(function, operands, {})
        if name in _SLOPES:
            return _arithmetic(name, function, *operands)
        if name in _SMOOTH:
            return _smooth(name, function, operands)
        if name == "float":
            return self.like(float(self.value), self.slope, self.noise)
        if name == "floordiv":
            share, value = operands[0] / operands[1], function(*map(_value, operands))
            return share.rounded(value) if type(share) is SlopeTracer else value
        if name in _ROUNDINGS and operands[0] is self:
            unit = 10.0 ** -operands[1] if len(operands) > 1 else 1.0
            return self.rounded(function(*map(_value, operands)), unit, _ROUNDINGS[name])
        if name in ("mod", "fmod") and not (self.stair or type(operands[1]) is SlopeTracer):
            return self._remainder(function(self.value, operands[1]), float(operands[1]))
        return self.pass_on(function, operands, {})

    def pass_on(self, function: Operation, inputs: Sequence[object], keywords: Keywords) -> object:
        name = getattr(function, "__name__", None)
        if name in _SEARCHES and len(inputs) > 1:
            self.meets(inputs[1] if inputs[0] is self else inputs[0])
        if not any(x is self for x in inputs) and package_of(function) != "math":  # It is inside a list.
            inputs = map_parts(plain, inputs)
        is_steady = name in _STEADY or (name == "full_like" and type(inputs[-1]) is not SlopeTracer)
        values = map(_value if is_steady else plain, inputs)
        return function(*values, **{key: plain(x) for key, x in keywords.items()})

    def like(self, value: float, slope: float, noise: float) -> SlopeTracer:
        return SlopeTracer(self.record, value, slope, noise + math.ulp(value), self.stair, self.repeats)

    def meets(self, other: Any, plain: bool = True) -> None:
        """Notes where this quantity reaches another."""
        if len(self.record.ties) > _MOST_TIES:
            raise self._failure()
        if not _is_real(other):
            if np.asarray(other).dtype.kind not in "fiub":
                self.plain()
                return
            levels = np.asarray(other, dtype=float).ravel()
            for side in (levels[levels < self.value], levels[levels >= self.value]):
                if len(side):
                    self.meets(float(side[abs(side - self.value).argmin()]))
            return
        gap = _arithmetic("sub", operator.sub, self, other)
        if not isinstance(gap, SlopeTracer) or not gap.slope:
            return
        if not math.isfinite(step := -gap.value / gap.slope):
            return
        if gap.stair and abs(step) <= 1.5 * gap.stair.tread:
            self.record.ties += gap.stair.edges
            return
        level = None if type(other) is SlopeTracer else float(other)
        plain = plain and not gap.stair and not gap.repeats
        self.record.ties.append(Tie(float(step), level, gap.noise / abs(gap.slope), plain, gap.repeats))

    def rounded(self, value: float, unit: float = 1.0, offset: float = 0.0) -> SlopeTracer | float:
        """`value` is this quantity rounded to a multiple of `unit`."""
        if not self.slope or not math.isfinite(self.value):
            return value
        if self.stair:
            stair = Stair(max(abs(unit / self.slope), self.stair.tread), self.stair.edges)
        else:
            stair = self._stair(unit, offset)
        result = SlopeTracer(self.record, value, self.slope, self.noise, stair, self.repeats)
        return result if self.record.follows_stairs else result.plain()

    def _remainder(self, value: float, modulus: float) -> SlopeTracer:
        if self.slope:
            self._repeat(self._stair(modulus, 0.0))
        return SlopeTracer(self.record, value, self.slope, self.noise, repeats=True)

    def _stair(self, unit: float, offset: float) -> Stair:
        below, blur = math.floor(self.value / unit - offset), self.noise / abs(self.slope)
        levels = ((below + offset) * unit, (below + offset + 1) * unit)
        edges = [Tie((at - self.value) / self.slope, at, blur, repeats=self.repeats) for at in levels]
        return Stair(abs(unit / self.slope), tuple(edges))

    def _repeat(self, stair: Stair) -> None:
        self.record.cell = min(self.record.cell, stair.tread)
        self.record.ties += [Tie(edge.step, edge.level, edge.blur, repeats=True) for edge in stair.edges]

    def _failure(self) -> TypeError:
        self.record.failed = True
        return TypeError("This use of the state cannot be traced.")


def _value(x: Any) -> float:
    return x.value if type(x) is SlopeTracer else x


def _is_real(x: object) -> bool:
    return type(x) in (SlopeTracer, float, int) or isinstance(x, numbers.Real | np.bool_)


def _apart(operands: Sequence[object]) -> tuple[Sequence[object], list[SlopeTracer]]:
    """The operands, and the tracers among them.

    Beside another function of `x`, as in `x - floor(x)`, a stair is a constant on each of its treads.
    """
    traced = [x for x in operands if type(x) is SlopeTracer]
    if len(traced) < 2:
        return operands, traced
    operands = [x.plain() if type(x) is SlopeTracer and x.stair else x for x in operands]
    return operands, [x for x in traced if not x.stair]


def _arithmetic(name: str, function: Operation, a: object, b: object) -> SlopeTracer | float:
    (a, b), traced = _apart((a, b))
    value = function(_value(a), _value(b))
    if not traced:
        return value
    da, noise_a = (a.slope, a.noise) if type(a) is SlopeTracer else (0.0, 0.0)
    db, noise_b = (b.slope, b.noise) if type(b) is SlopeTracer else (0.0, 0.0)
    try:
        change, p, q = _SLOPES[name], float(_value(a)), float(_value(b))
        noise = abs(change(p, noise_a, q, 0.0)) + abs(change(p, 0.0, q, noise_b))
        result = traced[0].like(value, float(change(p, da, q, db)), noise)
    except (ArithmeticError, TypeError, ValueError):
        return traced[0].like(value, 0.0, 0.0)
    result.record.lost |= name == "pow" and q < 0 and not value  # It underflows, but maybe not everywhere.
    result.repeats = traced[0].repeats or traced[-1].repeats
    return result


def _smooth(name: str, function: Operation, inputs: Sequence[object]) -> SlopeTracer | float:
    inputs, traced = _apart(inputs)
    values = [_value(x) for x in inputs]
    if not traced:
        return function(*values)
    first = traced[0]
    if name in _PERIODIC and first.stair:
        return function(first.plain())
    # Only a curve that is steep or far from 0 can make a bump that a mesh would miss.
    if name in _SHOULDERS and not first.stair:
        intercept = first.value - first.slope * first.record.x
        if max(abs(first.slope), abs(intercept)) > 4:
            first.meets(_SHOULDERS[name], plain=False)
    value, slope, noise = function(*values), 0.0, 0.0
    for k, x in enumerate(inputs):
        if type(x) is SlopeTracer:
            derivative = _derivative(function, values, k, value)
            slope, noise = slope + derivative * x.slope, noise + abs(derivative) * x.noise
    result = first.like(value, slope, noise)
    result.repeats = name in _PERIODIC or any(x.repeats for x in traced)
    if name in _PERIODIC and first.slope:
        first.record.period = min(first.record.period, abs(math.pi / first.slope))
    return result


def _derivative(function: Operation, values: list[float], k: int, value: float) -> float:
    for step in (-_DIFFERENCE * values[k], _DIFFERENCE, -_DIFFERENCE):
        try:
            change = float(function(*values[:k], values[k] + step, *values[k + 1 :]) - value)
        except (ArithmeticError, ValueError):
            continue
        if abs(change) > 1e-12 * abs(value):
            return change / step
    return 0.0
