"""The values of a user's function on many states."""

from __future__ import annotations

import contextlib
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..arguments import FunctionOfState, State
from ..arithmetic.inputs import InputNumber, has_symbols, is_sympy, nearest_float, read_numbers, sign
from ..arithmetic.settings import Settings
from ..errors import InvalidModelError, MarkovError, nearest_hint
from ..runtime.global_state import LOCK
from .inspection import sizes_in
from .rows import Rows
from .tracer import Keywords, Operation, Tracer, map_parts, plain
from .whole_arrays import FEW_ROWS, on_arrays

if TYPE_CHECKING:
    import sympy as sp

# What a user's function raises in a state that its author forgot.
USER_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_NEEDS_A_NUMBER = re.compile(r"Cannot (convert expression|convert symbols|round symbolic)")
_SYMBOL_WITH_BOOL = re.compile(r"'(Symbol|Add|Mul|Pow)' and 'bool'|'bool' and '(Symbol|Add|Mul|Pow)'")


def tabulate(
    function: FunctionOfState, states: Sequence[State], what: str, settings: Settings | None = None
) -> np.ndarray:
    """Input numbers, one for each state; `what` names the function in errors."""
    if "sympy" not in sys.modules:
        return _tabulate(function, states, what, settings)
    with LOCK:  # The function may have SymPy evaluate something.
        table = _tabulate(function, states, what, settings)
        if isinstance(states, range) and states:
            _refuse_equality_with_symbol(function, states[-1], what)
        elif isinstance(states, Rows):  # Several, as the test may lie behind another variable's.
            for state in states[:: -max(len(states) // 6, 1)]:
                _refuse_equality_with_symbol(function, state, what)
    return table


def _refuse_equality_with_symbol(function: FunctionOfState, state: State, what: str) -> None:
    """`n == k` is false in every state if `k` is a symbol, and nothing raises."""

    def call(watch: _Watch) -> None:
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # The real calls report other errors.
            function(map_parts(lambda part: _EqualityTracer(part, watch), state))

    met: list[object] = []
    call(watch := _Watch(met))
    # A set or a dict compares the state only with the keys that have its hash.
    for size in set(sizes_in(function)) if watch.was_hashed else ():
        for shift in range(-2, 3):
            call(_Watch(met, hashed_as=size + shift))
    if met:
        raise InvalidModelError(
            f"{what.capitalize()} tests whether the state equals {met[0]}, and the outcome depends on "
            "a symbol. Put a number in its place."
        )


@dataclass
class _Watch:
    met: list[object]
    hashed_as: object = None
    was_hashed: bool = False


class _EqualityTracer(Tracer, int):  # type: ignore[misc]
    """Notes each symbol that it is compared with, as do the whole numbers that are made from it.

    It is a true integer, so that it passes through indexing, look-ups and compiled code.
    """

    _watch: _Watch
    _op_priority = 20.0  # Above SymPy's, so that `k - n` is left to this class.

    def __new__(cls, value: int, watch: _Watch) -> Self:
        state = super().__new__(cls, value)
        state._watch = watch
        return state

    def __hash__(self) -> int:
        self._watch.was_hashed = True
        return hash(self.plain() if self._watch.hashed_as is None else self._watch.hashed_as)

    def plain(self) -> int:
        return int.__int__(self)

    def compare(self, name: str, function: Operation, left: InputNumber, right: InputNumber) -> object:
        if name in ("eq", "ne"):
            self._watch.met += [side for side in (left, right) if has_symbols([side])]
        return function(plain(left), plain(right))

    def apply(self, name: str, function: Operation, operands: Sequence[object]) -> object:
        return self.pass_on(function, operands, {})

    def pass_on(self, function: Operation, inputs: Sequence[object], keywords: Keywords) -> object:
        value = function(*map_parts(plain, inputs), **{key: plain(x) for key, x in keywords.items()})
        if has_symbols([value]) and getattr(function, "__name__", "") in ("add", "sub", "truediv"):
            symbols = [x for x in inputs if has_symbols([x])]
            return _Offset(value, symbols[0], self._watch.met) if symbols else value
        return _EqualityTracer(value, self._watch) if type(value) is int else value


class _Offset(Tracer):
    """A sum or quotient of the state and a symbol, as in `n - k == 0`."""

    _op_priority = 20.0

    def __init__(self, value: sp.Expr, symbol: object, met: list[object]) -> None:
        self._value, self._symbol, self._met = value, symbol, met

    def plain(self) -> sp.Expr:
        return self._value

    _sympy_ = plain

    def compare(self, name: str, function: Operation, left: InputNumber, right: InputNumber) -> object:
        gap = plain(left) - plain(right)
        if name in ("eq", "ne") and gap.has(sys.modules["sympy"].Add) and sign(gap) is None:
            self._met.append(self._symbol)
        return function(plain(left), plain(right))

    def apply(self, name: str, function: Operation, operands: Sequence[object]) -> object:
        return _Offset(function(*map(plain, operands)), self._symbol, self._met)

    def __abs__(self) -> _Offset:
        return _Offset(abs(self._value), self._symbol, self._met)


def _tabulate(
    function: FunctionOfState, states: Sequence[State], what: str, settings: Settings | None
) -> np.ndarray:
    precise = settings is not None and settings.arithmetic != "float"
    if not precise and isinstance(states, range | Rows):
        if isinstance(states, Rows):
            values = on_arrays(function, states.columns, exact=True, fewest=FEW_ROWS)
        else:
            values = on_arrays(function, states, exact=True)
        if values is not None:
            return values
    if settings is not None and precise:
        with settings.calling_user():
            called = _call_each(lambda state: _call_precisely(function, state), states, what)
    else:
        called = _call_each(function, states, what)
    table = read_numbers(called, lambda i, *_: f"{what} in state {states[i]!r}")
    if table.shape != (len(states),):
        raise InvalidModelError(
            f"{what.capitalize()} must be one number for each state, not {called[0]!r:.80}."
        )
    return table


def _call_each(function: FunctionOfState, states: Sequence[State], what: str) -> list[object]:
    values = []
    try:
        with np.errstate(all="ignore"):
            for state in states:
                values.append(function(state))
    except MarkovError:
        raise
    except USER_ERRORS as error:
        raise InvalidModelError(
            f"{what.capitalize()} fails in state {states[len(values)]!r} with {failure(error)}. "
            "It must give a number in every state."
        ) from error
    return values


def failure(error: Exception) -> str:
    """What a user's function raised, to follow "fails with". SymPy's own words do not name the cause."""
    text = str(error)
    if isinstance(error, TypeError) and text.startswith("cannot determine truth value"):
        comparison = text.partition("Relational")[2].lstrip(": ")
        return f"the test {comparison:.80}, whose outcome depends on a symbol. Put a number in its place"
    if isinstance(error, TypeError) and _NEEDS_A_NUMBER.match(text):
        return "a symbol where a number is needed. Use SymPy's functions on symbols, as in sympy.exp"
    if isinstance(error, TypeError) and _SYMBOL_WITH_BOOL.search(text):
        return "arithmetic on a symbol and a truth value. Write int(n == 1) for n == 1"
    if isinstance(error, AttributeError) and (fields := getattr(error.obj, "_fields", None)):
        return f"the unknown variable {error.name!r} ({nearest_hint(error.name, fields).rstrip('.')})"
    lazy = error.args and type(error.args[0]).__module__.startswith("sympy.")
    return f"{type(error).__name__}({text!r})" if lazy else repr(error)


def _call_precisely(function: FunctionOfState, state: State) -> object:
    """`1 / (n + 1)` and `0.1 * n` round in floats, where the user meant 1/3 and 3/10."""
    value = _unboxed(function(state))
    return unrounded(value, _unboxed(call_on_fractions(function, state))) if may_be_rounded(value) else value


def _unboxed(value: object) -> object:
    """`np.where` gives an array without axes."""
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def may_be_rounded(value: Any) -> bool:
    if is_sympy(value):
        return value.has(sys.modules["sympy"].Float)
    return isinstance(value, float) and math.isfinite(value) and not value.is_integer()


def call_on_fractions(function: FunctionOfState, state: State) -> Any:
    """The function's value when the state's integers are fractions, or None if it will not take them."""
    try:
        return function(map_parts(lambda part: _TypedFraction(part) if type(part) is int else part, state))
    except Exception:  # It wants a true integer, for instance as an index.
        return None


def unrounded(value: Any, rational: Any) -> Any:
    """The result of `call_on_fractions` if `value` is its rounding, and otherwise `value`."""
    if not may_be_rounded(value):
        return value
    if is_sympy(value):
        return rational if is_sympy(rational) and _agree(value, rational) else value
    close = isinstance(rational, Fraction) and math.isclose(nearest_float(rational), value, rel_tol=1e-9)
    if close:
        return Fraction(rational)
    simple = Fraction(value).limit_denominator(10_000)  # As from min(n, 2) / 3, past the cap.
    return simple if float(simple) == value else value


def _agree(first: sp.Expr, second: sp.Expr) -> bool:
    """Whether two expressions have nearly the same value at an arbitrary point."""
    point = {symbol: math.sqrt(k + 2) / 7 for k, symbol in enumerate(sorted(first.free_symbols, key=str))}
    return math.isclose(*(nearest_float(x.xreplace(point)) for x in (first, second)), rel_tol=1e-9)


class _TypedFraction(Fraction):
    """A fraction that reads the floats it meets as typed, rather than becoming one."""


def _stay_typed(name: str) -> Operation:
    def operate(self: Fraction, *others: object) -> object:
        typed = (Fraction(repr(float(x))) if isinstance(x, float) else x for x in others)
        result = getattr(Fraction(self), name)(*typed)
        return _TypedFraction(result) if isinstance(result, Fraction | int) else result

    return operate


_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
for _name in (*_BINARY, *(f"r{name}" for name in _BINARY), "neg", "pos", "abs"):
    setattr(_TypedFraction, f"__{_name}__", _stay_typed(f"__{_name}__"))
