"""Numbers, fractions, formulas and lists of them, parsed as arithmetic and never run."""

from __future__ import annotations

import math
import operator
import re
import sys
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NoReturn

from markov_asymptotics.arithmetic.given import exactly, is_mpf, read_number
from markov_asymptotics.errors import InvalidModelError, LimitError, MarkovError

_LONGEST = 4_000
_DEEPEST = 40
_MOST_DIGITS = 4_000
_MOST_BITS = _MOST_DIGITS * math.log2(10)
_BITS_OF_SYMBOL = _MOST_BITS / 1_001  # Lets a symbol reach the power 1,000.
_MOST_TERMS = 100_000
_FINEST_ROOT = 1_000
_WORKING_DIGITS = 100

_FUNCTIONS = ("sqrt", "exp", "log", "ln")
_NOT_FINITE = ("inf", "infinity", "nan", "oo")
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*"}
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([-+]?[0-9]+))?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\*\*|\S")


def parse_value(text: str, *, as_typed: bool = False, values: Mapping[str, Any] | None = None) -> Any:
    """The number, formula or bracketed list that `text` spells.

    Integers give an `int`, and their quotients a `Fraction`. Names are positive SymPy symbols. A value
    with a decimal in it is rounded once to a `float`, or to an `mpf` beyond the range of floats; among
    symbols, or with `as_typed`, a decimal is the exact fraction it spells.

    >>> parse_value("1 - 0.9"), parse_value("1/3"), parse_value("[1, 2^3]")
    (0.1, Fraction(1, 3), [1, 8])
    >>> parse_value("0.5*lambda^2")
    lambda**2/2
    """
    parser = _Parser(text, as_typed, values or {})
    try:
        return parser.parse()
    except MarkovError:
        raise
    except (ValueError, ArithmeticError):  # SymPy fails to factor some long numbers under a root.
        parser.fail("it is too hard to keep exact. Write the value as a decimal", LimitError)


def names_in(text: str) -> tuple[str, ...]:
    """The names in a formula, without its functions, in order of first appearance."""
    tokens = (match[0] for match in _TOKEN.finditer(text))
    return tuple(dict.fromkeys(t for t in tokens if t.isidentifier() and t not in _FUNCTIONS))


def is_exact(value: Any) -> bool:
    """Whether a parsed value calls for exact arithmetic, so that others are best read as typed."""
    if isinstance(value, list):
        return any(map(is_exact, value))
    return isinstance(value, Fraction) or hasattr(value, "free_symbols")


class _Parser:
    """Recursive descent that evaluates as it reads, in fractions until SymPy is needed."""

    def __init__(self, text: str, as_typed: bool, values: Mapping[str, Any]) -> None:
        self._text = text
        if len(text) > _LONGEST:
            self.fail(f"it has over {_LONGEST:,} characters", LimitError)
        self._tokens = [_SPELLINGS.get(match[0], match[0]) for match in _TOKEN.finditer(text)] + [""]
        self._position = self._depth = 0
        self._root = 1
        names = names_in(text)
        self._values = {name: read_number(values[name], name) for name in names if name in values}
        given = self._values.values()
        symbolic = len(given) < len(names) or any(hasattr(value, "free_symbols") for value in given)
        decimal = any(map(_is_decimal, self._tokens)) or any(isinstance(v, float) or is_mpf(v) for v in given)
        self._rounded = decimal and not (as_typed or symbolic)

    def parse(self) -> Any:
        if self._take("["):
            value = [] if self._next == "]" else [self._item()]
            while self._take(","):
                value.append(self._item())
            self._expect("]")
        else:
            value = self._item()
        self._expect("")
        return value

    @property
    def _next(self) -> str:
        return self._tokens[self._position]

    def _take(self, *tokens: str) -> str:
        token = self._next
        if token not in tokens:
            return ""
        self._position += 1
        return token

    def _expect(self, wanted: str) -> None:
        found = self._next
        if found == wanted:
            self._position += 1
        elif not found:
            self.fail(f"a closing {wanted!r} is missing")
        elif found == ",":
            self.fail("a comma only separates the items of a [list]. Write numbers as 0.5 or 1000")
        elif found == "(" or (found[0].isalnum() and found[0].isascii()) or found.isidentifier():
            self.fail(f"an operator is missing before {found[:20]!r}. Write products with *, as in 2*mu")
        else:
            self.fail(f"{found[:20]!r} is out of place. Use numbers, names, + - * / ^ and parentheses")

    def fail(self, reason: str, error: type[MarkovError] = InvalidModelError) -> NoReturn:
        shown = self._text if len(self._text) <= 60 else self._text[:57] + "..."
        raise error(f"Cannot read {shown!r}: {reason}.")

    def _item(self) -> Any:
        first = self._position
        value = self._sum()
        if not isinstance(value, Fraction):
            return value
        if self._rounded:
            return _round(value)
        fractional = any(token == "/" or _is_decimal(token) for token in self._tokens[first : self._position])
        return value if fractional or value.denominator != 1 else int(value)

    def _sum(self) -> Any:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _chain(self, operand: Callable[[], Any], *signs: str) -> Any:
        value = operand()
        while sign := self._take(*signs):
            other = operand()
            if sign == "/" and other == 0:
                self.fail("it divides by zero")
            value = self._checked(_OPERATIONS[sign](value, other))
        return value

    def _signed(self) -> Any:
        self._depth += 1
        if self._depth > _DEEPEST:
            self.fail(f"it is nested over {_DEEPEST} deep", LimitError)
        if sign := self._take("+", "-"):
            value = self._signed() * (-1 if sign == "-" else 1)
        else:
            value = self._atom()
            if self._take("^"):
                value = self._checked(self._power(value, self._signed()))
        self._depth -= 1
        return value

    def _atom(self) -> Any:
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        token = self._next
        if not token:
            self.fail("it ends too soon" if self._position else "it is empty")
        self._position += 1
        if number := _NUMBER.fullmatch(token):
            exponent = int(number[2] or 0)
            self._limit(abs(exponent) > 2 * _MOST_DIGITS)
            return self._checked(Fraction(number[1]) * Fraction(10) ** exponent)
        if not token.isidentifier():
            self.fail(f"expected a number or a name, not {token[:20]!r}")
        if token in _FUNCTIONS:
            if self._next != "(":
                self.fail(f"{token} needs parentheses, as in {token}(2)")
            return self._checked(self._function(token, self._atom()))
        if self._next == "(":
            self.fail(f"{token[:20]!r} is not a function. Use sqrt, exp or log, or write a product with *")
        if token in self._values:
            value = exactly(self._values[token])
            return self._checked(Fraction(value) if isinstance(value, int) else value)
        if token.lower() in _NOT_FINITE:
            self.fail("a value must be finite")
        import sympy

        return sympy.Symbol(token, positive=True)

    def _function(self, name: str, argument: Any) -> Any:
        if name == "sqrt":
            return self._power(argument, Fraction(1, 2))
        if name != "exp" and isinstance(argument, Fraction) and argument <= 0:
            self.fail("it takes the logarithm of a number that is not positive")
        if name == "exp":
            self._limit(_magnitude(argument) > _MOST_BITS * math.log(2))
        if self._rounded:
            return _approximately(name, argument)
        import sympy

        if name != "exp":
            return sympy.log(_symbolic(argument))
        argument = _symbolic(argument)
        for logarithm in argument.atoms(sympy.log):  # SymPy turns exp(n*log(x)) into x**n.
            self._limit_power(logarithm.args[0], argument)
        return sympy.exp(argument)

    def _power(self, base: Any, exponent: Any) -> Any:
        if isinstance(base, Fraction) and isinstance(exponent, Fraction):
            if base == 0 and exponent < 0:
                self.fail("it divides by zero")
            if base < 0 and exponent.denominator != 1:
                self.fail("it is not a real number")
            whole = exponent.denominator == 1
            if whole and _bits(base) * _magnitude(exponent) <= _MOST_BITS:
                return base**exponent
            if self._rounded:
                size = abs(math.log2(abs(base.numerator)) - math.log2(base.denominator)) if base else 0
                self._limit(not size * _magnitude(exponent) <= _MOST_BITS or _magnitude(exponent) > 1e15)
                return _approximately("power", base, exponent)
        self._limit_power(base, exponent)
        return _symbolic(base) ** _symbolic(exponent)

    def _limit_power(self, base: Any, exponent: Any) -> None:
        self._limit(not _bits(base) * _magnitude(exponent) <= _MOST_BITS)
        import sympy

        # To simplify a root, SymPy factors its base and raises the factors to the root's order.
        order = math.lcm(*(int(number.q) for number in _symbolic(exponent).atoms(sympy.Rational)))
        self._root = math.lcm(self._root, order)
        if self._root > _FINEST_ROOT or (order > 1 and _bits(base) * order > _MOST_BITS / 4):
            self.fail("its roots are too costly to keep exact. Write the value as a decimal", LimitError)

    def _limit(self, passed: bool) -> None:
        if passed:
            self.fail(
                f"it is too large to work with. Numbers may have {_MOST_DIGITS:,} digits, and formulas "
                f"degree 1,000 and {_MOST_TERMS:,} terms",
                LimitError,
            )

    def _checked(self, value: Any) -> Any:
        if getattr(value, "is_Rational", False):
            value = Fraction(int(value.p), int(value.q))
        if not isinstance(value, Fraction):
            import sympy

            if value.has(sympy.zoo, sympy.nan, sympy.I) or value.is_real is False:
                self.fail("it is not a real number")
            self._limit(_terms(value) > _MOST_TERMS)
        self._limit(not _bits(value) <= _MOST_BITS + 1)
        return value


def _is_decimal(token: str) -> bool:
    return bool(_NUMBER.fullmatch(token)) and not token.isdigit()


def _symbolic(value: Any) -> Any:
    import sympy

    return sympy.Rational(value.numerator, value.denominator) if isinstance(value, Fraction) else value


def _approximately(name: str, *arguments: Fraction) -> Fraction:
    import mpmath

    with mpmath.workdps(_WORKING_DIGITS + max(int(_bits(argument)) for argument in arguments) // 3):
        value = getattr(mpmath, name)(*(mpmath.mpf(a.numerator) / a.denominator for a in arguments))
    with mpmath.workdps(_WORKING_DIGITS):
        value = +value
    return int(mpmath.sign(value)) * int(value.man) * Fraction(2) ** int(value.exp)


def _round(value: Fraction) -> Any:
    if value == 0 or sys.float_info.min <= abs(value) <= sys.float_info.max:
        return float(value)
    import mpmath

    with mpmath.workdps(_WORKING_DIGITS):
        return mpmath.mpf(value.numerator) / value.denominator


def _magnitude(value: Any) -> float:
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


def _bits(value: Any) -> float:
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


def _terms(value: Any) -> int:
    """A bound on the number of terms, once `value` is multiplied out."""
    parts = [_terms(part) for part in value.args]
    if value.is_Pow and parts[0] > 1:
        power = int(min(max(_magnitude(value.exp), 1), _MOST_BITS))
        return math.comb(power + parts[0] - 1, power)
    return sum(parts) if value.is_Add else math.prod(parts)
