"""Numbers, fractions, formulas and lists of them, parsed as arithmetic and never run."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from ...arithmetic.inputs import InputNumber, as_sympy, exactly, is_mpf, is_sympy, read_number, sign
from ...errors import InvalidModelError, LimitError, MarkovError
from ...runtime.global_state import LOCK, mpmath_digits
from .grammar import CONDITIONS, NUMBER, Node, fail, names_in, parse

if TYPE_CHECKING:
    import mpmath
    import sympy

__all__ = ["is_exact", "names_in", "parse_value"]

Value: TypeAlias = "Fraction | sympy.Expr"

_MOST_DIGITS = 4_000
MOST_BITS = _MOST_DIGITS * math.log2(10)
MOST_DEGREE = 1_000
_BITS_OF_SYMBOL = MOST_BITS / (MOST_DEGREE + 1)
_MOST_TERMS = 100_000
_FINEST_ROOT = 1_000
_WORKING_DIGITS = 100

_NOT_FINITE = ("inf", "infinity", "nan", "oo")
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
TOO_LARGE = (
    f"it is too large to work with. Numbers may have {_MOST_DIGITS:,} digits, and formulas "
    f"degree {MOST_DEGREE:,} and {_MOST_TERMS:,} terms"
)


def parse_value(text: str, *, as_typed: bool = False, values: Mapping[str, object] | None = None) -> Any:
    """The number, formula or bracketed list that `text` spells.

    Integers give an `int`, and their quotients a `Fraction`. Names are positive SymPy symbols, unless they
    are in `values`. A value with a decimal in it is rounded once to a `float`, or to an `mpf` beyond the
    range of floats; among symbols, or with `as_typed`, a decimal is the exact fraction it spells.

    >>> parse_value("1 - 0.9"), parse_value("1/3"), parse_value("[1, 2^3]")
    (0.1, Fraction(1, 3), [1, 8])
    >>> parse_value("0.5*lambda^2"), parse_value("1 - p", values={"p": 0.9})
    (lambda**2/2, 0.1)
    """
    tree = parse(text)
    nodes = list(tree.walk())
    if any(node.kind in (*CONDITIONS, "quoted") for node in nodes):
        fail(text, "conditions and quoted labels belong in rewards. Use numbers, names and + - * / ^")
    names = dict.fromkeys(node.text for node in nodes if node.kind == "name")
    given = {name: read_number(values[name], name) for name in names if values and name in values}

    def is_written_as_decimal(node: Node) -> bool:
        value = given.get(node.text) if node.kind == "name" else None
        return (
            (node.kind == "number" and not node.text.isdigit()) or isinstance(value, float) or is_mpf(value)
        )

    def is_fractional(node: Node) -> bool:
        value = given.get(node.text) if node.kind == "name" else None
        return (node.kind == "chain" and "/" in node.signs) or isinstance(value, Fraction)

    def read(item: Node) -> InputNumber:
        value = calculator.evaluate(item, given)
        if not isinstance(value, Fraction):
            return value
        if rounded:
            return _round(value)
        fractional = any(is_fractional(node) or is_written_as_decimal(node) for node in item.walk())
        return value if fractional or value.denominator != 1 else int(value)

    symbolic = len(given) < len(names) or any(map(is_sympy, given.values()))
    rounded = not (as_typed or symbolic) and any(map(is_written_as_decimal, nodes))
    calculator = Calculator(text, rounded)
    return list(map(read, tree.parts)) if tree.kind == "list" else read(tree)


def is_exact(value: object) -> bool:
    """Whether a parsed value calls for exact arithmetic, so that others are best read as typed."""
    if isinstance(value, list):
        return any(map(is_exact, value))
    return isinstance(value, Fraction) or hasattr(value, "free_symbols")


class Calculator:
    """Arithmetic within the limits, in fractions until SymPy is needed.

    If the result is to be `rounded`, long fractions stand in for irrational numbers.
    """

    def __init__(self, text: str, rounded: bool = False) -> None:
        self._text, self._rounded = text, rounded
        self._root = 1

    def fail(self, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
        fail(self._text, reason, error)

    def evaluate(self, node: Node, values: Mapping[str, InputNumber]) -> Value:
        if node.kind == "number":
            return self._number(node.text)
        if node.kind == "name":
            return self.given(values[node.text]) if node.text in values else self._symbol(node.text)
        parts = [self.evaluate(part, values) for part in node.parts]
        if node.kind != "chain":
            return self.apply(node.kind, *parts)
        value = parts[0]
        for operation, other in zip(node.signs, parts[1:], strict=True):
            value = self.apply(operation, value, other)
        return value

    def given(self, value: InputNumber) -> Value:
        if is_mpf(value):
            self._limit(abs(value._mpf_[2]) > 2 * MOST_BITS)
        exact = exactly(value)
        return self._checked(Fraction(exact) if isinstance(exact, int) else exact)

    def apply(self, operation: str, *operands: Value) -> Value:
        """An operator or a function of the grammar, on fractions and SymPy expressions."""
        try:
            with LOCK:  # SymPy borrows mpmath's global precision.
                return self._checked(self._apply(operation, *operands))
        except MarkovError:
            raise
        except (ValueError, ArithmeticError):  # SymPy fails to factor some long numbers under a root.
            self.fail("it is too hard to keep exact. Write the value as a decimal", LimitError)

    def order(self, left: Value | int, right: Value | int) -> int:
        """The sign of the difference."""
        gap = left - right
        # Term by term, as SymPy may take minutes over the sign of a long sum in symbols.
        terms = gap.args if is_sympy(gap) and gap.free_symbols and gap.is_Add else [gap]
        found, *others = set(map(sign, terms))
        if found is None or others:
            self.fail("it compares values whose order depends on symbols. Give those symbols values")
        return found

    def _apply(self, operation: str, first: Value, *others: Value) -> Value:
        if operation in OPERATIONS:
            if operation == "/" and isinstance(others[0], Fraction) and not others[0]:
                self.fail("it divides by zero")
            return OPERATIONS[operation](first, *others)
        if operation in ("min", "max"):
            for other in others:
                if self.order(other, first) == (1 if operation == "max" else -1):
                    first = other
            return first
        if operation == "negative":
            return -first
        if operation == "abs":
            return first * self.order(first, 0)
        return self._power(first, *others) if operation == "power" else self._function(operation, first)

    def _number(self, text: str) -> Fraction:
        digits, power = NUMBER.findall(text)[0]
        exponent = int(power or 0)
        self._limit(abs(exponent) > 2 * _MOST_DIGITS)
        return self._checked(Fraction(digits) * Fraction(10) ** exponent)

    def _symbol(self, name: str) -> Value:
        if name.lower() in _NOT_FINITE:
            self.fail("a value must be finite")
        import sympy

        return sympy.Symbol(name, positive=True)

    def _function(self, name: str, argument: Value) -> Value:
        if name == "sqrt":
            return self._power(argument, Fraction(1, 2))
        if name != "exp" and isinstance(argument, Fraction) and argument <= 0:
            self.fail("it takes the logarithm of a number that is not positive")
        if name == "exp":
            self._limit(_magnitude(argument) > MOST_BITS * math.log(2))
        if self._rounded:
            return _approximately(name, argument)
        import sympy

        if name != "exp":
            return sympy.log(as_sympy(argument))
        exponent = as_sympy(argument)
        for logarithm in exponent.atoms(sympy.log):  # SymPy turns exp(n*log(x)) into x**n.
            self._limit_power(logarithm.args[0], exponent)
        return sympy.exp(exponent)

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(base, Fraction) and isinstance(exponent, Fraction):
            if base == 0 and exponent < 0:
                self.fail("it divides by zero")
            if base < 0 and exponent.denominator != 1:
                self.fail("it is not a real number")
            whole = exponent.denominator == 1
            if whole and _bits(base) * _magnitude(exponent) <= MOST_BITS:
                return base**exponent
            if self._rounded:
                size = abs(math.log2(abs(base.numerator)) - math.log2(base.denominator)) if base else 0
                self._limit(not size * _magnitude(exponent) <= MOST_BITS or _magnitude(exponent) > 1e15)
                return _approximately("power", base, exponent)
        self._limit_power(base, exponent)
        return as_sympy(base) ** as_sympy(exponent)

    def _limit_power(self, base: Value, exponent: Value) -> None:
        self._limit(not _bits(base) * _magnitude(exponent) <= MOST_BITS)
        import sympy

        # To simplify a root, SymPy factors its base and raises the factors to the root's order.
        order = math.lcm(*(int(number.q) for number in as_sympy(exponent).atoms(sympy.Rational)))
        self._root = math.lcm(self._root, order)
        if self._root > _FINEST_ROOT or (order > 1 and _bits(base) * order > MOST_BITS / 4):
            self.fail("its roots are too costly to keep exact. Write the value as a decimal", LimitError)

    def _limit(self, passed: bool) -> None:
        if passed:
            self.fail(TOO_LARGE, LimitError)

    def _checked(self, value: Value) -> Value:
        if not isinstance(value, Fraction) and value.is_Rational:
            value = Fraction(int(value.p), int(value.q))
        if not isinstance(value, Fraction):
            import sympy

            if value.has(sympy.zoo, sympy.nan, sympy.I) or value.is_real is False:
                self.fail("it is not a real number")
            self._limit(_terms(value) > _MOST_TERMS)
        self._limit(not _bits(value) <= MOST_BITS + 1)
        return value


def _approximately(name: str, *arguments: Fraction) -> Fraction:
    import mpmath

    with mpmath_digits(_WORKING_DIGITS + max(int(_bits(argument)) for argument in arguments) // 3):
        value = getattr(mpmath, name)(*(mpmath.mpf(a.numerator) / a.denominator for a in arguments))
    with mpmath_digits(_WORKING_DIGITS):
        value = +value
    return Fraction(exactly(value))


def _round(value: Fraction) -> float | mpmath.mpf:
    if value == 0 or sys.float_info.min <= abs(value) <= sys.float_info.max:
        return float(value)
    import mpmath

    with mpmath_digits(_WORKING_DIGITS):
        return mpmath.mpf(value.numerator) / value.denominator


def _magnitude(value: Value) -> float:
    """Roughly the largest number that `value` could yield, with its symbols at 1."""
    try:
        if isinstance(value, Fraction) or value.is_Rational:
            return abs(int(value.numerator) / int(value.denominator))
        parts = [_magnitude(part) for part in value.args]
        if value.is_Add or value.is_Mul:
            return sum(parts) if value.is_Add else math.prod(parts)
        if value.is_number:
            return abs(float(value))
        if value.is_Pow:
            return max(parts[0], 1 / parts[0]) ** parts[1]
        return math.exp(parts[0]) if type(value).__name__ == "exp" else 1.0
    except (OverflowError, ZeroDivisionError, TypeError):
        return math.inf


def _bits(value: Value) -> float:
    """Roughly the length of the longest term, once `value` is multiplied out."""
    if isinstance(value, Fraction) or value.is_Rational:
        return math.log2(max(abs(int(value.numerator)), int(value.denominator)))
    if value.is_Pow:
        return _bits(value.base) * max(_magnitude(value.exp), 1)
    if type(value).__name__ == "exp":
        return _magnitude(value.args[0]) / math.log(2)
    if value.is_Atom:
        return _BITS_OF_SYMBOL
    parts = [_bits(part) for part in value.args]
    return max(parts) if value.is_Add else sum(parts)


def _terms(value: sympy.Expr) -> int:
    """A bound on the number of terms, once `value` is multiplied out."""
    parts = [_terms(part) for part in value.args]
    if value.is_Pow and parts[0] > 1:
        power = int(min(max(_magnitude(value.exp), 1), MOST_BITS))
        return math.comb(power + parts[0] - 1, power)
    return sum(parts) if value.is_Add else math.prod(parts)
