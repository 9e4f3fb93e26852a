"""Formulas that hold powers such as `rho**K`, which are far shorter in groups than multiplied out."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import sympy as sp
from flint import fmpq_mpoly

from .closed_form import closed_form, factored, split_float
from .indeterminates import find_indeterminates, reader_for
from .rational_function import Indeterminate, RationalFunction, Ring

# Only between these numbers of terms is a factor worth writing in groups.
_FEW_TERMS, _MANY_TERMS = 2, 1000


def grouped(expression: sp.Expr, conditions: Sequence[sp.Basic] = ()) -> sp.Expr:
    """As `factored`, but where sizes stand in exponents, the shortest form found that keeps the powers whole.

    >>> r, K = sp.Symbol("r", positive=True), sp.Symbol("K", integer=True)
    >>> grouped((r - r**K * r * (K + 1) + K * r**K * r**2) / ((1 - r) * (1 - r * r**K)))
    r/(1 - r) - r**(K + 1)*(K + 1)/(1 - r**(K + 1))
    """
    powers = {power: parts for power in expression.atoms(sp.Pow) if (parts := _parts(power))}
    if powers and expression.has(sp.Piecewise) and (cases := sp.piecewise_fold(expression)).is_Piecewise:
        return sp.Piecewise(*((grouped(value, conditions), case) for value, case in cases.args))
    if not powers or expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        return factored(expression, conditions)
    scale, exact = split_float(expression)
    kinds = sorted({(base, size) for base, _, sizes in powers.values() for size in sizes}, key=str)
    # A paper has `rho**K` or `rho**(K + 1)`, whichever is shorter.
    offsets = itertools.product((0, 1), repeat=len(kinds)) if len(kinds) < 3 else [[0] * len(kinds)]
    forms = [_Form(_element(exact, powers, dict(zip(kinds, offset, strict=True)))) for offset in offsets]
    strict = [c.gts > c.lts if isinstance(c, sp.Le | sp.Ge) else c for c in conditions]
    found = min(forms, key=len).expression(strict).replace(lambda x: x.is_Mul, _one_power_each)
    return found if scale is sp.S.One else sp.Mul(scale, found)


_Parts = tuple[sp.Expr, sp.Integer, dict[sp.Expr, sp.Integer]]


def _parts(power: sp.Pow) -> _Parts | None:
    """The base, and in the exponent the constant and the multiple of each size."""
    base, exponent = power.as_base_exp()
    sizes = dict(exponent.expand().as_coefficients_dict())
    constant = sizes.pop(sp.S.One, sp.S.Zero)
    whole = all(x.is_integer for x in (constant, *sizes, *sizes.values()))
    may_vanish = not base.is_positive and (base.is_Add or base.is_number)
    return (base, constant, sizes) if sizes and whole and not may_vanish else None


def _one_power_each(product: sp.Mul) -> sp.Expr:
    """`rho*rho**K` as `rho**(K + 1)`. SymPy's `powsimp` can take minutes over the signs of long sums."""
    powers = product.as_powers_dict()
    return product if len(powers) >= len(product.args) else sp.Mul(*(x**k for x, k in powers.items()))


def _element(
    expression: sp.Expr, powers: Mapping[sp.Pow, _Parts], offsets: Mapping[tuple[sp.Expr, sp.Expr], int]
) -> RationalFunction:
    """With an indeterminate for each `base**(size + offset)`."""
    names = {(base, size): sp.Dummy(positive=base.is_positive or None) for base, size in offsets}
    plain = expression.xreplace(
        {
            power: base**constant
            * sp.Mul(*((names[base, x] / base ** offsets[base, x]) ** count for x, count in sizes.items()))
            for power, (base, constant, sizes) in powers.items()
        }
    )
    found = reader_for(find_indeterminates([plain])).read(plain)
    back = {name: base ** (size + offsets[base, size]) for (base, size), name in names.items()}
    ring = Ring(
        tuple(
            Indeterminate(x.base.xreplace(back), x.exponent.xreplace(back), x.root)
            for x in found.ring.indeterminates
        )
    )
    ring.relations = [
        (k, degree, RationalFunction(ring, x.polynomial, x.powers)) for k, degree, x in found.ring.relations
    ]
    return RationalFunction(ring, found.polynomial, found.powers)


class _Form:
    """`outside` times the sum of the `terms`, which are the powers of one variable in the longest factor."""

    def __init__(self, element: RationalFunction) -> None:
        element, ring = element.factored(), element.ring
        forms = [(ring.constant(1), [element])]
        above = [factor.polynomial for factor, power in element.powers.items() if power == 1]
        if above and not ring.relations and _FEW_TERMS < len(longest := max(above, key=len)) < _MANY_TERMS:
            others = (element / RationalFunction(ring, longest, {})).factored()
            for base in _bases(ring):
                terms = _by_powers(ring, longest, base)
                forms += [(ring.constant(1), [others * term for term in terms]), (others, terms)]
        self.outside, self.terms = min(forms, key=lambda form: _length([form[0], *form[1]]))

    def __len__(self) -> int:
        return _length([self.outside, *self.terms])

    def expression(self, conditions: Sequence[sp.Basic]) -> sp.Expr:
        if len(self.terms) == 1:
            return _product(self.terms[0], conditions)
        outside, terms = _product(self.outside, conditions), self.terms
        if outside.as_coeff_Mul()[0] < 0:
            outside, terms = -outside, [-term for term in terms]
        return outside * sp.Add(*(_Form(term).expression(conditions) for term in terms))


def _product(element: RationalFunction, conditions: Sequence[sp.Basic]) -> sp.Expr:
    """With each long factor in groups."""
    found = sp.S.One
    for factor, power in element.powers.items():
        alone = RationalFunction(element.ring, factor.polynomial, {})
        if len(factor.polynomial) > _FEW_TERMS and len(_Form(alone).terms) > 1:
            if closed_form(alone**3, conditions).as_coeff_Mul()[0] < 0:  # A power keeps its sign outside.
                alone = -alone
            found, element = found * _Form(alone).expression(conditions) ** power, element / alone**power
    rest = closed_form(element, conditions)
    return rest if found == 1 else rest * found


def _bases(ring: Ring) -> list[fmpq_mpoly]:
    """`K`, `K + 1`, `rho**K` and `rho**K - 1`."""
    variables = list(zip((x.expression for x in ring.indeterminates), ring.context.gens(), strict=True))
    sizes = [x + shift for size, x in variables if size.is_Symbol and size.is_integer for shift in (0, 1)]
    return sizes + [x - shift for power, x in variables if power.is_Pow for shift in (0, 1)]


def _by_powers(ring: Ring, polynomial: fmpq_mpoly, base: fmpq_mpoly) -> list[RationalFunction]:
    """Factored terms that add up to it."""
    terms, power = [], ring.constant(1)
    while polynomial:
        polynomial, low = divmod(polynomial, base)
        if low:
            terms.append((power * RationalFunction(ring, low, {})).factored())
        power *= RationalFunction(ring, base, {})
    return terms


def _length(elements: Sequence[RationalFunction]) -> int:
    """Roughly the number of symbols and signs on the page."""
    monomials = (m for element in elements for factor in element.powers for m in factor.polynomial.monoms())
    return sum(1 + sum(map(bool, monomial)) for monomial in monomials)
