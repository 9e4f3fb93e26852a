"""The polynomial that a user's function equals on a cell of the lattice.

Each variable has a *head*: its values below that are told apart, and the others are *far*. A *cell* has a
value for some variables, and None for those that are far.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias, TypeVar

import sympy as sp

from ....arithmetic.inputs import InputNumber, exactly, is_sympy, nearest_float, sign
from ....arithmetic.settings import Settings
from ....errors import MarkovError, Message, NoClosedFormError, Option
from ....functions.formula_tracer import MOST_DEGREE, UnreadableError, trace_formula
from ....functions.inspection import sizes_in
from ....functions.rows import named_state
from ....functions.tabulate import tabulate
from ....functions.tracer import Operation
from ..assumptions import symbolic
from .terms import Terms, composed, fixed, line, plus, value_at

Cell: TypeAlias = tuple[int | None, ...]
Heads: TypeAlias = tuple[int, ...]
_Value = TypeVar("_Value")

_EXACT = Settings.choose([], "exact")
_SHIFTS = (0, 1, 2, 3, *(2**k for k in range(2, 13)))
_NOT_READ = "is not a polynomial for large states that could be read from its arithmetic and comparisons"
# A sign that answers `== 0`, and makes any other comparison fail.
_NOT_ZERO = sp.Dummy(real=True, nonzero=True)


class HeadTooShortError(Exception):
    """The function is not one polynomial on the cell. It may be with these `heads`."""

    def __init__(self, heads: Heads) -> None:
        self.heads = heads


@dataclass(frozen=True)
class PolynomialReader:
    """A rate is read as the constant -1 wherever it is negative, so that the heads reach that far."""

    function: Operation
    what: str
    variables: tuple[str, ...]
    is_rate: bool = False

    def on(self, cell: Cell, heads: Heads) -> Terms:
        """With input numbers for coefficients."""
        if None not in cell:
            return self._signed(line(len(cell), self._call(cell)))
        terms, lows = self._far_out(cell, heads)
        edge = list(heads)
        for k, low in enumerate(lows):
            for value in reversed(range(heads[k], low)):
                if not self._holds(terms, replaced(cell, k, value), tuple(edge), heads):
                    raise HeadTooShortError(replaced(heads, k, value + 1))
            edge[k] = low
        return terms

    def _holds(self, terms: Terms, face: Cell, edge: Heads, heads: Heads) -> bool:
        try:
            return all(sign(c) == 0 for c in plus(self.on(face, edge), fixed(terms, face), -1).values())
        except HeadTooShortError as short:
            longer = zip(short.heads, edge, heads, strict=True)
            raise HeadTooShortError(tuple(new if new > old else head for new, old, head in longer)) from None
        except MarkovError:  # It matters only if the face can be reached.
            return False

    def _far_out(self, cell: Cell, heads: Heads) -> tuple[Terms, list[int]]:
        """A polynomial, and the values from which it holds."""
        symbols, lows = _symbols(len(cell)), list(heads)
        try:
            formula = trace_formula(
                functools.partial(_on_cell, self.function, self.variables, cell),
                *(symbol for symbol, x in zip(symbols, cell, strict=True) if x is None),
                sign_of=lambda difference: _far_sign(_terms_of(difference, symbols), lows),
            )
            terms = _terms_of(formula.expression, symbols)
            signed = self._signed(terms, lows)
        except Exception as error:  # The user's function may fail in any way on a tracer.
            if sizes := set(sizes_in(self.function)):
                raise NoClosedFormError(
                    f"No closed form was found, as {self.what} may compare the state with "
                    f"{min(map(str, sizes))}. Give a number: only BirthDeath takes a size that is a symbol."
                ) from error
            reason = error if isinstance(error, UnreadableError) else _NOT_READ
            raise no_polynomial(f"{self.what} {reason}") from error
        # Only real calls can show what a function does unseen.
        for distance in (0, 1, 1000) if formula.followed else (*range(200), 1000, 10**5):
            for slope in (0, 1) if distance and cell.count(None) > 1 else (0,):
                point = [lows[k] + distance * (1 + slope * k) if x is None else x for k, x in enumerate(cell)]
                if not _is_close(self._call(point), value_at(terms, point)):
                    raise no_polynomial(f"{self.what} {_NOT_READ}")
        return signed, lows

    def _signed(self, terms: Terms, lows: list[int] | None = None) -> Terms:
        if not self.is_rate or not terms:
            return terms
        if lows is not None:
            _settle(terms, lows)
        return line(len(self.variables), -1) if likely_sign(_leading(terms)) == -1 else terms

    def _call(self, point: Sequence[int | None]) -> InputNumber:
        state = named_state(self.variables, point)
        return exactly(tabulate(self.function, [state], self.what, _EXACT).item())


def no_polynomial(reason: str) -> NoClosedFormError:
    finding = f"No closed form was found, as {reason}. For numbers, give the parameters as floats, or pass "
    return NoClosedFormError(Message(finding, Option("arithmetic", "float"), "."))


def replaced(values: tuple[_Value, ...], k: int, value: _Value) -> tuple[_Value, ...]:
    return (*values[:k], value, *values[k + 1 :])


def likely_sign(value: InputNumber) -> int | None:
    """If each symbol whose sign was not declared is positive."""
    return sign(sp.posify(value)[0] if is_sympy(value) else value)


def _on_cell(function: Operation, variables: tuple[str, ...], cell: Cell, *far: object) -> object:
    tracers = iter(far)
    return function(named_state(variables, [next(tracers) if x is None else x for x in cell]))


@functools.cache
def _symbols(size: int) -> tuple[sp.Dummy, ...]:
    return tuple(sp.Dummy(integer=True, nonnegative=True) for _ in range(size))


def _terms_of(expression: sp.Expr, symbols: Sequence[sp.Dummy]) -> Terms:
    if any(power.exp.is_Integer and power.exp > MOST_DEGREE for power in expression.atoms(sp.Pow)):
        raise OverflowError("The degree is too high.")
    terms = sp.Poly(expression, *symbols).as_dict()
    return {powers: Fraction(c.p, c.q) if c.is_Rational else c for powers, c in terms.items()}


def _leading(terms: Terms) -> InputNumber:
    return terms[max(terms, key=sum)]


def _far_sign(terms: Terms, lows: list[int]) -> int:
    """The sign from `lows` on, which are raised as far as that needs."""
    if not terms:
        return 0
    ratios = _settle(terms, lows)
    if any(likely_sign(ratio) is None for ratio in ratios):
        raise TypeError("The comparison depends on symbols.")
    side = sign(_leading(terms))
    return _NOT_ZERO if side is None or None in map(sign, ratios) else side


def _settle(terms: Terms, lows: list[int]) -> list[InputNumber]:
    """Raises `lows` until no coefficient about that point opposes the leading one. Returns their ratios."""
    size, leading = len(lows), _leading(terms)
    monic = {p: sp.cancel(c / leading) if is_sympy(leading) else c / leading for p, c in terms.items()}
    for shift in _SHIFTS:
        moved = composed(monic, [line(size, max(lows[k], shift), k) for k in range(size)])
        if (0,) * size in moved and -1 not in map(likely_sign, moved.values()):
            lows[:] = [max(low, shift) if any(p[k] for p in terms) else low for k, low in enumerate(lows)]
            return list(moved.values())
    raise TypeError("The sign keeps changing.")


def _is_close(called: InputNumber, expected: InputNumber) -> bool:
    """The function may round in floats."""
    if called == expected or (gap := sp.expand(symbolic(called) - symbolic(expected))) == 0:
        return True
    sample = {symbol: sp.Rational(1, 3 + k) for k, symbol in enumerate(sorted(gap.free_symbols, key=str))}
    error, size = (nearest_float(x.xreplace(sample)) for x in (gap, symbolic(expected)))
    return abs(error) <= 1e-12 * abs(size)
