"""From an element of an exact field to the expression that one would print in a paper."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from functools import cmp_to_key, lru_cache

import sympy as sp
from flint import fmpq, fmpq_mpoly

from ..runtime.global_state import LOCK
from .indeterminates import find_indeterminates, reader_for
from .rational_function import Hashed, Powers, RationalFunction

_SYMPY_ORDER = cmp_to_key(sp.Basic.compare)
# For the search for a typical point.
_ATTEMPTS = 600
_SMALL = 0.01


def closed_form(element: fmpq | RationalFunction, conditions: Sequence[sp.Basic] = ()) -> sp.Expr:
    """The element cancelled and factored, each factor positive at a point where `conditions` hold."""
    if not isinstance(element, RationalFunction):
        return _rational(element)
    return _assemble(*_parts(element, conditions))


def factored(expression: sp.Expr, conditions: Sequence[sp.Basic] = ()) -> sp.Expr:
    """The same form for a SymPy expression. Floats are gathered into one leading coefficient.

    >>> p = sp.Symbol("p")
    >>> factored(1.5 * p / (p - 1) ** 2 + 1.5 / (p - 1) ** 2)
    1.5*(p + 1)/(1 - p)**2
    """
    if expression.is_Number or expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        return expression
    with LOCK:
        scale, exact = split_float(expression)
        coefficient, parts = _parts(reader_for(find_indeterminates([exact])).read(exact), conditions)
        return _assemble(scale * coefficient, parts)


def _rational(number: fmpq) -> sp.Rational:
    return sp.Rational.from_coprime_ints(int(number.numerator), int(number.denominator))


def _parts(element: RationalFunction, conditions: Sequence[sp.Basic]) -> tuple[sp.Rational, list[sp.Expr]]:
    """A coefficient, and the powers that it multiplies."""
    indeterminates = element.ring.indeterminates
    if not element:
        return sp.S.Zero, []
    element = _reduced(element) if element.ring.relations else element.factored()
    coefficient, powers = element.polynomial.leading_coefficient(), element.powers
    algebraic = {index for index, _, _ in element.ring.relations}
    for index, indeterminate in enumerate(indeterminates):
        if indeterminate.root % 2 == 0 and index not in algebraic:
            powers = _join_conjugates(powers, index)
    variables = tuple(indeterminate.expression for indeterminate in indeterminates)
    point = _typical_point(variables, tuple(c for c in conditions if isinstance(c, sp.Basic)))
    plain = all(variable.is_Symbol for variable in variables)
    parts = []
    for factor, exponent in powers.items():
        polynomial = factor.polynomial
        if len(polynomial) > 1 and polynomial(*point) < 0:
            polynomial, coefficient = -polynomial, -coefficient if exponent % 2 else coefficient
        base = _sum_of_symbols(polynomial, variables) if plain else _sum(polynomial, variables)
        parts.append(base if exponent == 1 else sp.Pow(base, exponent, evaluate=not plain))
    if plain:
        return _rational(coefficient), parts
    # Powers of one base, such as exp(x) and exp(y), have to be combined.
    number, rest = sp.Mul(*parts).as_coeff_Mul()
    return number * _rational(coefficient), [part for part in sp.Mul.make_args(rest) if part != 1]


def _assemble(coefficient: sp.Number, parts: list[sp.Expr]) -> sp.Expr:
    """The product, without SymPy's habit of multiplying a number into a sum."""
    if coefficient is sp.S.NegativeOne and len(parts) == 1:
        return -parts[0]
    leading = [] if coefficient is sp.S.One else [coefficient]
    return sp.Mul._from_args(leading + sorted(parts, key=_SYMPY_ORDER))


def _sum(polynomial: fmpq_mpoly, variables: Sequence[sp.Expr]) -> sp.Expr:
    terms = polynomial.terms()
    return sp.Add(*(sp.Mul(_rational(c), *map(pow, variables, map(int, degrees))) for degrees, c in terms))


def _sum_of_symbols(polynomial: fmpq_mpoly, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    """What `_sum` gives for integer coefficients, many times faster.

    No terms can combine, so all that SymPy would do is sort them. Its order is by class, then by the number
    of arguments, then by the arguments; here those are compared through ranks that are worked out once.
    """
    monomials = [[(k, int(d)) for k, d in enumerate(degrees) if d] for degrees in polynomial.monoms()]
    powers = {(k, d): symbols[k] ** d for k, d in set().union(*monomials)}
    order = sorted(sorted(powers), key=lambda place: _SYMPY_ORDER(powers[place]))  # Nearly sorted is quick.
    ranks = {place: rank for rank, place in enumerate(order)}
    pieces = [powers[place] for place in order]
    keyed = []
    for monomial, coefficient in zip(monomials, polynomial.coeffs(), strict=True):
        number = int(coefficient.p)
        places = sorted([ranks[place] for place in monomial])
        arguments = [pieces[place] for place in places]
        if number != 1 or not places:
            arguments.insert(0, sp.Integer(number))
        number_rank = 2 if number == 1 else 0 if number == -1 else 1
        key = (bool(places), len(arguments), number_rank, number, places)
        keyed.append((key, sp.Mul._from_args(arguments, is_commutative=True)))
    keyed.sort(key=lambda pair: pair[0])
    return sp.Add._from_args([term for _, term in keyed], is_commutative=True)


def _conjugate(polynomial: fmpq_mpoly, index: int) -> fmpq_mpoly:
    """The polynomial with the sign of one indeterminate changed."""
    variables = list(polynomial.context().gens())
    variables[index] = -variables[index]
    return polynomial.compose(*variables)


def _join_conjugates(powers: Powers, index: int) -> Powers:
    """Write `(1 - sqrt(x)) * (1 + sqrt(x))` as `1 - x`."""
    joined = dict(powers)
    for factor, exponent in powers.items():
        image = _conjugate(factor.polynomial, index)
        partner = Hashed(image if image.leading_coefficient() > 0 else -image)
        if partner != factor and joined.get(factor) == joined.get(partner) == exponent:
            del joined[factor], joined[partner]
            joined[Hashed(factor.polynomial * partner.polynomial)] = exponent
    return joined


def _reduced(element: RationalFunction) -> RationalFunction:
    """The element factored, in the shortest form found with the relations between its indeterminates."""
    ring = element.ring

    def is_algebraic(polynomial: fmpq_mpoly) -> bool:
        return any(polynomial.degrees()[index] for index, _, _ in ring.relations)

    def reduce_factors(value: RationalFunction) -> RationalFunction:
        result = RationalFunction(ring, value.polynomial, {})
        for factor, exponent in value.powers.items():
            result *= ring.reduce(factor.polynomial).factored() ** exponent
        return result

    def multiply_out(value: RationalFunction, sign: int) -> fmpq_mpoly:
        """The product of the factors with algebraic indeterminates, above the line or below it."""
        chosen = (
            factor.polynomial ** (sign * exponent)
            for factor, exponent in value.powers.items()
            if sign * exponent > 0 and is_algebraic(factor.polynomial)
        )
        return math.prod(chosen, start=ring.context.constant(1))

    def rewrite(value: RationalFunction, conjugated: Sequence[int]) -> RationalFunction:
        above, below = multiply_out(value, 1), multiply_out(value, -1)
        free = (value * RationalFunction(ring, below, {}) / RationalFunction(ring, above, {})).factored()
        top, bottom = ring.reduce(above), ring.reduce(below)
        for index in conjugated:
            if bottom.polynomial.degrees()[index] > 0:
                image = RationalFunction(ring, _conjugate(bottom.polynomial, index), {})
                top, bottom = (v.unit() * ring.reduce((v * image).polynomial) for v in (top, bottom))
        # A conjugate can be zero in disguise, as in sqrt(x**2 + 2*x + 1) - x - 1. Then so is the norm.
        if not bottom or (conjugated and is_algebraic(bottom.polynomial)):
            return rewrite(value, ()) if conjugated else value
        return (free * top / bottom).factored()

    def length(value: RationalFunction) -> int:
        return sum(len(factor.polynomial) for factor in value.powers)

    def poles(value: RationalFunction) -> set[Hashed]:
        """The factors below the line that depend on symbols."""
        varying = [k for k, x in enumerate(ring.indeterminates) if x.expression.free_symbols]
        below = (factor for factor, exponent in value.powers.items() if exponent < 0)
        return {factor for factor in below if any(factor.polynomial.degrees()[k] for k in varying)}

    separate = reduce_factors(element.factored())
    forms = [rewrite(separate, ())]
    # Each square root that leaves the denominator doubles its degree, so only a few are worth trying.
    square_roots = [index for index, degree, _ in ring.relations if degree == 2]
    # A conjugate may also vanish where the denominator does not, as a - sqrt(2) does beside a + sqrt(2).
    if len(square_roots) <= 3 and poles(conjugated := rewrite(separate, square_roots)) <= poles(separate):
        forms.insert(0, conjugated)
    if len(ring.relations) < len(ring.indeterminates):
        forms.append(separate)
    return min(forms, key=length)


def split_float(expression: sp.Expr) -> tuple[sp.Number, sp.Expr]:
    """A positive float, or 1, and the expression that it multiplies."""
    if expression.is_Float:
        return abs(expression), sp.sign(expression)
    if not expression.has(sp.Float):
        return sp.S.One, expression
    if expression.is_Pow and expression.exp.is_Rational:
        scale, base = split_float(expression.base)
        return scale**expression.exp, base**expression.exp
    if not (expression.is_Mul or expression.is_Add):
        return sp.S.One, expression
    scales, rests = zip(*map(split_float, expression.args), strict=True)
    if expression.is_Mul:
        return sp.Mul(*scales), sp.Mul(*rests)
    # SymPy multiplies a float into a sum; the ratios of the terms undo that.
    least = min(scales)
    return least, sp.Add(
        *(_simplest(scale / least) * rest for scale, rest in zip(scales, rests, strict=True))
    )


def _simplest(ratio: sp.Number) -> sp.Rational:
    """A short fraction within rounding of the ratio, or else its decimal digits."""
    if ratio.is_Rational:
        return ratio
    exact = sp.Rational(ratio)
    short = exact.limit_denominator(10**6)
    return short if abs(short - exact) * 2 ** (ratio._prec - 3) <= exact else sp.Rational(str(ratio))


@lru_cache(maxsize=128)
def _typical_point(expressions: tuple[sp.Expr, ...], conditions: tuple[sp.Basic, ...]) -> tuple[fmpq, ...]:
    """The expressions' values at a point that meets the assumptions and as many conditions as were found to.

    It decides between `1 - p` and `p - 1`, and never changes a value. The search starts at small positive
    values and widens.
    """
    symbols = sorted(set().union(*(e.free_symbols for e in expressions + conditions)), key=sp.srepr)
    draws = random.Random(0)
    best = {symbol: _allowed(symbol, _SMALL * (1 + 0.137 * math.sqrt(k))) for k, symbol in enumerate(symbols)}
    failed = _failed(conditions, best)
    for attempt in range(_ATTEMPTS):
        if not failed:
            break
        point, decades = dict(best), min(0.5 + attempt / 20, 6)
        involved = draws.choice(failed).free_symbols
        for symbol in symbols:
            if symbol in involved and draws.random() < 0.7:
                sign = draws.choice((1, 1, -1)) if attempt > _ATTEMPTS // 4 else 1
                point[symbol] = _allowed(symbol, sign * _SMALL * 10 ** draws.uniform(-decades / 2, decades))
        if len(still_failed := _failed(conditions, point)) < len(failed):
            best, failed = point, still_failed
    return tuple(_value(expression, best) for expression in expressions)


def _allowed(symbol: sp.Expr, value: float) -> sp.Rational:
    """A short rational near `value` that suits the symbol's assumptions."""
    size = sp.Integer(2 + int(abs(value))) if symbol.is_integer else sp.Rational(f"{abs(value):.3g}")
    negative = symbol.is_nonpositive or (value < 0 and not symbol.is_nonnegative)
    return -size if negative else size


def _failed(conditions: tuple[sp.Basic, ...], point: dict[sp.Expr, sp.Rational]) -> list[sp.Basic]:
    def fails(condition: sp.Basic) -> bool:
        try:
            return condition.xreplace(point) is sp.false
        except (TypeError, ValueError):  # A side is not real there.
            return True

    return [condition for condition in conditions if condition.free_symbols and fails(condition)]


def _value(expression: sp.Expr, point: dict[sp.Expr, sp.Rational]) -> fmpq:
    try:
        value = expression.xreplace(point)
        return fmpq(value.p, value.q) if value.is_Rational else fmpq(*float(value).as_integer_ratio())
    except (TypeError, ValueError, OverflowError):  # An unknown function, say: take it to be small too.
        return fmpq(1, 97)
