"""Reads a user's function of any number of variables as a SymPy expression, on a region of the states.

A symbol would be lied to: `n == 0` is simply False for one. So the function is called with tracers, which
put each comparison to the region. A set, a test of type or an `except` answers for a tracer itself, and not
for the states that it stands for. A function that may have used one in that way is refused.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import BuiltinMethodType, CodeType, FrameType
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..arithmetic.inputs import as_sympy, exactly, read_number
from .inspection import LIBRARIES, handlers, instructions, names_in, package_of, reachable
from .stand_ins import with_stand_ins
from .tracer import Keywords, Operation, Tracer, call, is_from_sympy, map_parts, parts_of

MOST_DEGREE = 100

_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow")
_ELEMENTARY = ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "erf", "erfc")
_FORMULAS: dict[str, Operation] = {
    **{name: getattr(operator, name) for name in _ARITHMETIC},
    **{name: getattr(sp, name) for name in _ELEMENTARY},
    "expm1": lambda x: sp.exp(x) - 1,
    "log1p": lambda x: sp.log(1 + x),
    "float": operator.pos,
    "floor": sp.floor,
    "ceil": sp.ceiling,
    "floordiv": lambda x, y: sp.floor(x / y),
    "mod": lambda x, y: x - y * sp.floor(x / y),
}

_TESTS_A_TYPE, _CATCHES = "tests a type", "catches an error"
_LOOKS_UP = "looks the state up, or compares a SymPy expression with =="
# No tracer raises one of these where a number would not.
_HARMLESS_ERRORS = {
    "KeyError",
    "IndexError",
    "LookupError",
    "ZeroDivisionError",
    "ImportError",
    "StopIteration",
}
# What can tell an expression from a number without raising an error.
_BY_FORM = {"get", "pop", "setdefault", "count", "index", "eq", "ne", "contains", "__eq__", "__contains__"}
_BY_FORM |= {"str", "repr", "format", "hash", "isinstance", "getattr", "__class__", "startswith", "endswith"}


class UnreadableError(TypeError):
    """What the function gave for tracers need not be what it gives for a state."""


class Formula(NamedTuple):
    """Unless it was `followed` throughout, only real calls can find the states where it does not hold."""

    expression: sp.Expr
    followed: bool


def trace_formula(function: Operation, *states: object, sign_of: Callable[[sp.Expr], int]) -> Formula:
    """The formula of `function(*states)`, without kinks or jumps. It raises an error if there is none.

    Each state is an expression in the variables, or a tuple of them. `sign_of` gives the sign in the region
    of any other such expression. The caller should check the formula against real calls.

    >>> m, n = sp.symbols("m n", integer=True)
    >>> far_out = lambda difference: sp.sign(difference.subs({m: 100, n: 200}))
    >>> rate = lambda s: min(s[0], 2) * np.where(s[1] > 1, s[1], 0)
    >>> trace_formula(rate, (m, n), sign_of=far_out).expression
    2*n
    """
    variables = set[sp.Symbol]().union(*(sp.S(part).free_symbols for part in parts_of(states)))
    try:
        return _Reading(variables, sign_of).read(with_stand_ins(function, catching=False), states)
    except UnreadableError:
        raise
    except Exception:  # It may need the real `int`, or hand the state to a method such as `subs`.
        return _Reading(variables, sign_of, may_escape=True).read(function, states)


@dataclass
class _Reading:
    """One call with tracers. The state has `escaped` if it became a bare expression or text."""

    variables: set[sp.Symbol]
    sign_of: Callable[[sp.Expr], int]
    may_escape: bool = False
    escaped: bool = False
    objection: str | None = None
    # Where in the code a tracer was compared, and so no bare expression. It is kept only on an interval.
    compared: set[tuple[CodeType, int]] = field(default_factory=set)

    @property
    def is_on_lattice(self) -> bool:
        return all(variable.is_integer for variable in self.variables)

    def read(self, function: Operation, states: Sequence[object]) -> Formula:
        try:
            value = function(*map_parts(lambda part: _FormulaTracer(self, sp.S(part)), states))
        except TypeError as error:
            if "unhashable" in str(error):
                raise UnreadableError(_LOOKS_UP) from error
            raise
        if objection := self.objection or _objection(function, self):
            raise UnreadableError(objection)
        return Formula(self.resolve(as_expression(value)), not self.escaped)

    def refusal(self, reason: str) -> TypeError:
        """If the call returns all the same, this error was caught."""
        self.objection = self.objection or _CATCHES
        return TypeError(reason)

    def sign(self, value: sp.Expr) -> int:
        try:
            return self.sign_of(self.resolve(value))
        except Exception as error:
            raise self.refusal("The outcome of a comparison is not known.") from error

    def resolve(self, node: sp.Basic) -> sp.Basic:
        """The same in the region, without the functions that have kinks or jumps."""
        if node.is_Atom or not node.has(*self.variables):
            return node
        if isinstance(node, sp.Piecewise):
            return next(self.resolve(value) for value, holds in node.args if self.resolve(holds))
        if node.is_Relational:
            return node.func(self.sign(as_expression(node.lhs - node.rhs)), 0)
        parts = [self.resolve(argument) for argument in node.args]
        if isinstance(node, sp.Min | sp.Max):
            choose: Operation = min if isinstance(node, sp.Min) else max
            return choose(_FormulaTracer(self, part) for part in parts).expression
        if isinstance(node, sp.Abs):
            return self.sign(parts[0]) * parts[0]
        if isinstance(node, sp.sign | sp.Heaviside):
            return node.func(self.sign(parts[0]), *parts[1:])
        if isinstance(node, sp.KroneckerDelta):
            return node.func(self.sign(parts[0] - parts[1]), 0)
        if isinstance(node, sp.floor):
            return parts[0] - self._fractional_part(parts[0])
        if isinstance(node, sp.ceiling):
            return parts[0] + self._fractional_part(-parts[0])
        if isinstance(node, sp.binomial) and parts[1].is_Integer and 0 <= parts[1] <= MOST_DEGREE:
            return sp.Mul(*((parts[0] - k) / (k + 1) for k in range(parts[1])))
        return node if tuple(parts) == node.args else node.func(*parts)

    def _fractional_part(self, value: sp.Expr) -> sp.Rational:
        """A polynomial that is whole on a grid of `degree + 1` integers a side is whole at all integers."""
        if self.is_on_lattice and value.is_polynomial(*self.variables):
            polynomial = sp.Poly(value, *self.variables)
            grid = itertools.product(*(range(degree + 1) for degree in polynomial.degree_list()))
            found = {polynomial(*point) % 1 for point in grid}
            if len(found) == 1 and all(part.is_Rational for part in found):
                return found.pop()
        raise self.refusal("The remainder changes with the state.")


class _FormulaTracer(Tracer):
    """`from_sympy` says that a real call has a SymPy object here, whose `==` compares forms."""

    __hash__ = None  # type: ignore[assignment]
    _op_priority = 20.0  # Above SymPy's, so that an expression leaves a product to this class.

    def __init__(self, reading: _Reading, expression: sp.Expr, from_sympy: bool = False) -> None:
        self.reading, self.expression, self.from_sympy = reading, expression, from_sympy

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks for it."""
        self._note_type_test(sys._getframe(1))
        return _FormulaTracer

    def attribute(self, name: str) -> object:
        if name in _ELEMENTARY:  # NumPy calls these methods on an array of objects.
            return functools.partial(call, getattr(math, name), self)
        self._note_type_test(sys._getframe(2))
        raise AttributeError(name)

    def _note_type_test(self, caller: FrameType) -> None:
        """A library of numbers tests types in order to do arithmetic, and not to branch on the state."""
        if caller.f_globals.get("__name__") == "abc" and caller.f_back:
            caller = caller.f_back
        package = str(caller.f_globals.get("__name__")).partition(".")[0]
        if package not in LIBRARIES or package in ("scipy", "pandas", "functools"):
            self.reading.objection = _TESTS_A_TYPE

    @property
    def _sympy_(self) -> Callable[[], sp.Expr]:
        if sys._getframe(1).f_code.co_name == "_do_eq_sympify":
            raise AttributeError("_sympy_")  # Then SymPy leaves `k == n` to this class.
        return self._escape

    def _escape(self) -> sp.Expr:
        if not self.reading.may_escape:
            raise sp.SympifyError("a tracer")  # Then SymPy leaves a comparison to this class.
        self.reading.escaped = True
        return self.expression

    def __repr__(self) -> str:
        self.reading.escaped = True
        return str(self.expression)

    def __format__(self, style: str) -> str:
        return repr(self)

    def plain(self) -> float:
        raise self.reading.refusal("The state has no single value.")

    def compare(self, name: str, function: Operation, left: object, right: object) -> object:
        other, caller = right if left is self else left, sys._getframe(2)
        if not self.reading.is_on_lattice:
            self.reading.compared.add((caller.f_code, caller.f_lasti))
        if _is_array(other):
            return self.pass_on(function, (left, right), {})
        if other is None or (isinstance(other, float) and math.isinf(other)):
            return function(0, other) if left is self else function(other, 0)
        if name in ("eq", "ne") and _any_from_sympy((left, right)):
            self.reading.objection = _LOOKS_UP
        return function(self.reading.sign(as_expression(left) - as_expression(right)), 0)

    def apply(self, name: str, function: Operation, operands: Sequence[object]) -> object:
        if name in ("isnan", "isinf", "isfinite"):
            return function(0.0)
        if name in ("round", "rint"):
            return self._rounded(*operands[1:])
        if any(map(_is_array, operands)) or name not in (*_FORMULAS, "trunc"):
            return self.pass_on(function, operands, {})
        reading, expressions = self.reading, [as_expression(operand) for operand in operands]
        if name == "trunc":
            name = "ceil" if reading.sign(self.expression) < 0 else "floor"
        if name == "truediv" and reading.is_on_lattice and expressions[1].has(*reading.variables):
            reading.sign(expressions[1])  # A divisor may cancel, and its zeros with it.
        value = _FORMULAS[name](*expressions)
        if name in ("floor", "ceil", "floordiv", "mod"):
            value = reading.resolve(value)
        return _FormulaTracer(reading, value, _any_from_sympy(operands))

    def _rounded(self, digits: object = 0) -> _FormulaTracer:
        scaled = self.expression * 10 ** as_expression(digits)
        if self.reading.resolve(sp.floor(scaled)) != scaled:
            raise self.reading.refusal("Only what is round already can be rounded.")
        return self

    def pass_on(self, function: Operation, inputs: Sequence[object], keywords: Keywords) -> object:
        """SymPy takes expressions. NumPy takes arrays of objects, on which it uses the operators."""
        if package_of(function) == "math":
            return function(*inputs, **keywords)
        if not is_from_sympy(function):
            boxed = {key: map_parts(_in_array, x) for key, x in keywords.items()}
            return function(*map_parts(_in_array, inputs), **boxed)
        value = function(*map_parts(_bare, inputs), **keywords)
        if isinstance(value, sp.Expr):
            return _FormulaTracer(self.reading, self.reading.resolve(as_expression(value)), from_sympy=True)
        if isinstance(value, sp.Basic):
            value = self.reading.resolve(value)
        self.reading.escaped |= value is not sp.true and value is not sp.false
        return value


def as_expression(value: object) -> sp.Expr:
    """Of anything that a user's function may give as a number."""
    if isinstance(value, _FormulaTracer):
        return value.expression
    if type(value) is int:
        return sp.Integer(value)
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_expression(value.item())
    if isinstance(value, sp.logic.boolalg.Boolean) and not isinstance(value, sp.Symbol):
        return sp.Piecewise((1, value), (0, True))
    return as_sympy(exactly(read_number(value, "a term")))


def _is_array(value: object) -> bool:
    return type(value) is np.ndarray and value.ndim > 0


def _bare(value: object) -> object:
    return value.expression if isinstance(value, _FormulaTracer) else value


def _in_array(value: object) -> object:
    return np.fromiter([value], object).reshape(()) if isinstance(value, _FormulaTracer) else value


def _any_from_sympy(operands: Sequence[object]) -> bool:
    return any(x.from_sympy for x in operands if isinstance(x, _FormulaTracer))


def _objection(function: Operation, reading: _Reading) -> str | None:
    """What the function may do unseen by a tracer."""
    escaped = reading.escaped
    for value in reachable(function):
        if value is type or value is hasattr or (isinstance(value, CodeType) and _tests_types(value)):
            return _TESTS_A_TYPE
        if value is contextlib.suppress or (isinstance(value, CodeType) and _catches(value, escaped)):
            return _CATCHES
        if escaped and _goes_by_form(value, reading.compared):
            return _LOOKS_UP
    return None


def _tests_types(code: CodeType) -> bool:
    """A tracer sees `isinstance`, but not these. An attribute may be called `type` too."""
    return "isscalar" in names_in(code) or any(
        step.opname == "LOAD_GLOBAL" and step.argval in ("type", "hasattr") for step in instructions(code)
    )


def _catches(code: CodeType, escaped: bool) -> bool:
    if code.co_name == "__exit__" or "suppress" in names_in(code):
        return True
    harmless = set() if escaped else _HARMLESS_ERRORS
    return bool(code.co_exceptiontable) and any(not names <= harmless for names in handlers(code) if names)


def _is_by_form(step: dis.Instruction, following: dis.Instruction) -> bool:
    if step.opcode in dis.hasname:
        reads_a_setting = step.argval == "get" and following.opname == "LOAD_CONST"
        return step.argval in _BY_FORM and not (reads_a_setting and isinstance(following.argval, str))
    if step.opname == "COMPARE_OP":
        return step.argval in ("==", "!=")
    return step.opname.startswith(("CONTAINS_OP", "FORMAT_", "MATCH_"))


def _goes_by_form(value: object, compared: set[tuple[CodeType, int]]) -> bool:
    if isinstance(value, CodeType):
        steps = itertools.pairwise(
            step for step in dis.get_instructions(value) if step.opname != "EXTENDED_ARG"
        )
        return any(_is_by_form(*pair) for pair in steps if (value, pair[0].offset) not in compared)
    return hasattr(type(value), "__missing__") or (
        isinstance(value, BuiltinMethodType) and value.__name__ in _BY_FORM
    )
