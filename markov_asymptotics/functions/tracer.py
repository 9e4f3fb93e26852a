"""A stand-in for a number, which sees what a user's function does with it.

This module knows the spellings: operators, conversions, and the functions of `math` and NumPy. It gives each
operation one name, and writes those that branch as comparisons. A subclass says what the rest mean.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arithmetic.inputs import is_constant

# A user's function, or one that it calls.
Operation: TypeAlias = Callable[..., Any]
Keywords: TypeAlias = Mapping[str, object]

_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow", "floordiv", "mod")
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_OPERATOR_OF_UFUNC = {
    **{"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow"},
    **{"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge"},
    **{"equal": "eq", "not_equal": "ne", "floor_divide": "floordiv", "remainder": "mod"},
    **{"negative": "neg", "positive": "pos"},
}


def _clip(x: float, a_min: float | None = None, a_max: float | None = None, **ends: float) -> float:
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    x = x if low is None else max(x, low)
    return x if high is None else min(x, high)


_SPELLED_OUT: dict[str, Operation] = {
    **dict.fromkeys(("maximum", "fmax"), max),
    **dict.fromkeys(("minimum", "fmin"), min),
    **dict.fromkeys(("absolute", "fabs"), abs),
    **dict.fromkeys(("round", "around"), lambda x, decimals=0: round(x, decimals)),
    "clip": _clip,
    "where": lambda test, x, y: x if test else y,
    "sign": lambda x: 1 if x > 0 else -1 if x < 0 else 0,
    "heaviside": lambda x, middle: 1 if x > 0 else 0 if x < 0 else middle,
    "copysign": lambda x, y: -abs(x) if y < 0 else abs(x),
    "square": lambda x: x * x,
}


class Tracer:
    """A function of several variables is given one for each."""

    def apply(self, name: str, function: Operation, operands: Sequence[Any]) -> Any:
        """The result of `function` on operands of which this is one. `name` is as in `operator` or `math`."""
        raise NotImplementedError

    def compare(self, name: str, function: Operation, left: Any, right: Any) -> Any:
        """The outcome of a comparison of which this is one side."""
        raise NotImplementedError

    def pass_on(self, function: Operation, inputs: Sequence[Any], keywords: Keywords) -> Any:
        """The result of a call that has no name here, or that takes more than numbers."""
        raise NotImplementedError

    def plain(self) -> Any:
        """An ordinary number, for code that takes nothing else."""
        raise NotImplementedError

    def attribute(self, name: str) -> object:
        return getattr(np.asarray(self.plain())[()], name)

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in ("item", "conjugate"):
            return lambda: self
        if name == "astype":
            return lambda kind: self if np.dtype(kind).kind == "f" else math.trunc(self)
        return self.attribute(name)

    def __float__(self) -> float:
        return float(self.plain())

    def __int__(self) -> int:
        return int(plain(math.trunc(self)))

    def __index__(self) -> int:
        return operator.index(self.plain())

    def __format__(self, style: str) -> str:
        return format(self.plain(), style)

    def __repr__(self) -> str:
        return repr(self.plain())

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __pos__(self) -> Tracer:
        return self

    def __neg__(self) -> Tracer:
        return self.apply("mul", operator.mul, (self, -1))

    def __abs__(self) -> Tracer:
        return -self if self.compare("lt", operator.lt, self, 0) else self

    def __floor__(self) -> object:
        return self.apply("floor", math.floor, (self,))

    def __ceil__(self) -> object:
        return self.apply("ceil", math.ceil, (self,))

    def __trunc__(self) -> object:
        return self.apply("trunc", math.trunc, (self,))

    def __round__(self, digits: int | None = None) -> object:
        return self.apply("round", round, (self,) if digits is None else (self, digits))

    def __divmod__(self, other: object) -> tuple[object, object]:
        return operator.floordiv(self, other), operator.mod(self, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **keywords: object) -> object:
        if method != "__call__" or keywords:
            return self.pass_on(getattr(ufunc, method), inputs, keywords)
        name = _OPERATOR_OF_UFUNC.get(ufunc.__name__)
        if name in _COMPARISONS:
            return self.compare(name, ufunc, *inputs)
        if name and all(map(_is_operand, inputs)):
            # A NumPy scalar on the left would call the ufunc again.
            return getattr(operator, name)(*(_without_numpy(x) for x in inputs))
        return call(ufunc, *inputs)

    def __array_function__(
        self, function: Operation, types: object, inputs: Sequence[object], keywords: Keywords
    ) -> object:
        return call(function, *inputs, **keywords)


def _define_operator(name: str) -> None:
    function = getattr(operator, name)
    if name in _COMPARISONS:
        setattr(Tracer, f"__{name}__", lambda self, other: self.compare(name, function, self, other))
    else:
        setattr(Tracer, f"__{name}__", lambda self, other: self.apply(name, function, (self, other)))
        setattr(Tracer, f"__r{name}__", lambda self, other: self.apply(name, function, (other, self)))


for _name in (*_ARITHMETIC, *_COMPARISONS):
    _define_operator(_name)


def call(function: Operation, /, *inputs: object, **keywords: object) -> object:
    """Calls `int`, `float` or a function of a library on inputs that may hold tracers."""
    given = (*inputs, *keywords.values()) if keywords else inputs
    for tracer in given if given and isinstance(given[0], Tracer) else parts_of(given):
        if isinstance(tracer, Tracer):
            break
    else:
        return function(*inputs, **keywords)
    if not is_from_sympy(function) and all(map(_is_operand, given)):
        name = "trunc" if function is int else function.__name__.replace("arc", "a")
        if name in _SPELLED_OUT:
            return _SPELLED_OUT[name](*inputs, **keywords)
        if not keywords:
            return tracer.apply(name, function, inputs)
    return tracer.pass_on(function, inputs, keywords)


def plain(value: Any) -> Any:
    return value.plain() if isinstance(value, Tracer) else value


def is_from_sympy(function: object) -> bool:
    return (getattr(function, "__module__", None) or "").startswith("sympy.")


def parts_of(value: object) -> Iterator[object]:
    """The variables of a state, or whatever else is nested in tuples and lists."""
    if not isinstance(value, Tracer) and isinstance(value, tuple | list):  # A tracer notes a test of type.
        for part in value:
            yield from parts_of(part)
    else:
        yield value


def map_parts(convert: Operation, value: Any) -> Any:
    """The same nesting, with each of `parts_of(value)` converted. A named tuple keeps its names."""
    kind = type(value)
    if kind in (tuple, list) or (issubclass(kind, tuple) and hasattr(kind, "_make")):
        return getattr(kind, "_make", kind)(map_parts(convert, part) for part in value)
    return convert(value)


def _is_operand(value: object) -> bool:
    """A single number, or the None that leaves a bound out."""
    return isinstance(value, Tracer) or type(value) in (int, float) or value is None or is_constant(value)


def _without_numpy(value: object) -> object:
    return (
        value.item()
        if not isinstance(value, Tracer) and isinstance(value, np.generic | np.ndarray)
        else value
    )
