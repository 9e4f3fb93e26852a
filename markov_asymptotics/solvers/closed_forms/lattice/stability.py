"""The conditions under which a polynomial that solves Poisson's equation is the potential.

It is, if the chain has a stationary law with enough moments. The polynomials themselves show that: if
`Q u = mean - f` for some `u` that is bounded below, then `f` has a finite stationary mean. See Meyn and
Tweedie (1993), Stability of Markovian processes III, theorems 2.1 and 4.3.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from fractions import Fraction

import sympy as sp

from ....arithmetic.closed_form import factored
from ....arithmetic.exact import Exact
from ....arithmetic.inputs import has_symbols, sign
from ....arithmetic.outputs import known_sign
from ....errors import MarkovError, NoClosedFormError
from .cells import CellFunction, ReachedCells
from .equations import Equations, unstable
from .reading import no_polynomial
from .terms import Coefficient, Terms, degree, fixed, pure_power


class Stability:
    """If the `gaps` are positive, each variable has a finite mean, and perhaps `all_moments` are finite."""

    def __init__(self, cells: ReachedCells) -> None:
        self._cells, self._unbounded = cells, cells.unbounded
        rates = (move.rate for moves in cells.leaving.values() for move in moves)
        highest = dict.fromkeys(c for rate in rates for p, c in rate.items() if sum(p) == degree(rate))
        self._premises = list(dict.fromkeys(gap for c in highest if has_symbols([c]) for gap in _premises(c)))
        self._higher: dict[tuple[int, int], list[sp.Expr]] = {}
        self.gaps: list[sp.Expr] = []
        field = Exact.covering(cells.numbers)
        equations, potentials, failure = Equations(cells, cells.heads, field), [], None
        for k in self._unbounded:
            try:
                potentials.append(self._own_potential(k, 1, equations, field, self.gaps))
            except NoClosedFormError as error:  # Another variable may yet prove to be unstable.
                failure = error
        if failure:
            raise failure
        total = functools.reduce(operator.add, potentials, cells.constant(0))
        if not all(_top(t, k) for c, t in total.parts.items() for k in self._unbounded if c[k] is None):
            raise _not_shown()
        self._bound_below(total, field, self.gaps)
        # If the squared changes of `total` grow no faster than it does, each power of it drifts down too.
        self.all_moments = all(
            self._weight(link.rate, here := total.on(link.source)) + 2 * self._weight(change, here) <= 1
            for link, change in equations.changes(total)
            if change
        )

    def moment_gaps(self, k: int, order: int, equations: Equations, field: Exact) -> list[sp.Expr]:
        """What else must be positive for this power of this variable to have a finite mean."""
        if (k, order) not in self._higher:
            gaps = list(self.gaps)
            self._bound_below(self._own_potential(k, order, equations, field, gaps), field, gaps)
            self._higher[k, order] = gaps[len(self.gaps) :]
        return self._higher[k, order]

    def _own_potential(
        self, k: int, order: int, equations: Equations, field: Exact, gaps: list[sp.Expr]
    ) -> CellFunction:
        """That of a power of a variable. It must rise with the variable."""
        cells = self._cells
        power = {pure_power(cells.size, k, order): field.scalar(1)}
        f = CellFunction(cells, cells.heads, {cell: fixed(power, cell) for cell in cells.leaving})
        u = equations.potential(equations.solve(f)[1])
        parts = [terms for cell, terms in u.parts.items() if cell[k] is None]
        if not all(_top(terms, k) for terms in parts):
            raise _not_shown()
        leading = [terms[pure_power(cells.size, k, _top(terms, k))] for terms in parts]
        self._require(leading, field, gaps, unstable(cells, [k], order))
        return u

    def _bound_below(self, u: CellFunction, field: Exact, gaps: list[sp.Expr]) -> None:
        """Each term must be positive, unless the highest powers of single variables outgrow it."""
        parts = u.parts.values()
        if any(not _top(terms, k) for terms in parts for p in terms for k in self._unbounded if p[k]):
            raise _not_shown()
        large = [c for terms in parts for powers, c in terms.items() if self._weight({powers: c}, terms) >= 1]
        self._require(large, field, gaps, _not_shown())

    def _weight(self, terms: Terms, u: Terms) -> Fraction:
        """The least power of `u` that keeps up with the terms."""
        tops = {k: _top(u, k) for k in self._unbounded}
        return max(sum((Fraction(p[k], tops[k]) for k in tops if p[k]), Fraction(0)) for p in terms)

    def _require(
        self, values: Iterable[Coefficient], field: Exact, gaps: list[sp.Expr], error: MarkovError
    ) -> None:
        """Adds to `gaps` what does not follow from them, the shortest first."""
        for value in sorted(dict.fromkeys(map(field.to_output, values)), key=_length):
            side, rest = 1, sp.S.One
            for base, power in map(sp.Expr.as_base_exp, sp.Mul.make_args(value)):
                if not power.is_Integer:
                    base, power = base**power, sp.S.One
                if power.is_odd:
                    found = _sign_given(base, (*self._premises, *gaps))
                    side, rest = (side * found, rest) if found else (side, rest * base)
            found = sign(rest) if rest == 1 else _sign_given(rest, (*self._premises, *gaps))
            if not found:
                gaps.append(sp.expand(side * rest))
            elif found != side:
                raise error


def _premises(rate: sp.Expr) -> list[sp.Expr]:
    """A rate is positive, and so is taken to be each symbol that it is a multiple of."""
    bases = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(factored(rate))]
    symbols = [base for base in bases if base.is_Symbol and sign(base) is None]
    return [gap for gap in (*symbols, rate) if sign(gap) is None]


@functools.lru_cache(maxsize=1024)
def _sign_given(value: sp.Expr, gaps: tuple[sp.Expr, ...]) -> int | None:
    for side in (1, -1):
        if sp.expand(side * value) in gaps:
            return side
    return known_sign(value, [sp.Gt(gap, 0, evaluate=False) for gap in gaps])


def _length(value: sp.Expr) -> int:
    return sum(len(factor.as_base_exp()[0].args) for factor in sp.Mul.make_args(value))


def _top(terms: Terms, k: int) -> int:
    """The highest power of a variable that stands alone."""
    return max((powers[k] for powers in terms if powers[k] == sum(powers)), default=0)


def _not_shown() -> NoClosedFormError:
    return no_polynomial("the chain could not be shown to be stable")
