"""Exact sparse elimination without fractions, for integers and polynomials alike.

This is the method of Bareiss (1968), with smaller numbers. The eliminated states fall into connected
clusters. A remaining row is kept multiplied by the determinants of just those clusters that it touches,
which makes its entries minors of the matrix, and every division below exact.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpz, fmpz_mat

from ...arithmetic.rational_function import RationalFunction, Ring, check_product, split_common
from ...runtime.global_state import cached_property
from ...runtime.progress import progress
from ..meter import Meter, check_exact
from .factors import Factors, SparseRates
from .interpolation import PolynomialMatrix, dense_cost

Member: TypeAlias = fmpz | fmpq_mpoly  # Of the ring in which the work is done.
Element: TypeAlias = fmpq | RationalFunction  # Of the field.
Rows: TypeAlias = dict[int, dict[int, Member]]
# Columns in the ring, and the element that scales them to the solutions.
Solutions: TypeAlias = tuple[list[list[Member]], Element]


def factor_exactly(rates: SparseRates, reference: int) -> Factors:
    """Factor minus the generator without `reference`, a state that every other one can reach."""
    data = rates.data.tolist()
    ring = next((rate.ring for rate in data if isinstance(rate, RationalFunction)), None)
    domain = _Integers() if ring is None else _Polynomials(ring)
    starts, targets = rates.indptr.tolist(), rates.indices.tolist()
    rows: Rows = {}
    scales, meter = {}, Meter(len(data), len(data))
    for state in range(rates.size):
        if state == reference:
            continue
        span = slice(starts[state], starts[state + 1])
        numerators, multiplier = domain.split(data[span])
        scales[state] = 1 / multiplier
        row = rows[state] = {state: sum(numerators)}
        meter(row[state], len(numerators))
        for target, rate in zip(targets[span], numerators, strict=True):
            if target != reference:
                row[target] = row.get(target, 0) - rate
    too_many = _DENSE_UPDATES + len(rows) ** 3 * _DENSE_SHARE if ring is None else math.inf
    order, updates = _minimum_degree(rows, too_many)
    if updates > too_many:
        return _ScaledFactors(_Lifting(rows), domain, scales)
    if ring is not None and len(ring.indeterminates) == 1 and updates > _POLYNOMIAL_UPDATES * len(rows) ** 2:
        degree = sum(max(int(entry.total_degree()) for entry in row.values()) for row in rows.values())
        if len(rows) >= _FEWEST_TO_INTERPOLATE and degree <= _DEGREES_A_STATE * len(rows):
            return _ScaledFactors(_Interpolation(rows, order, updates, domain, degree), domain, scales)
    return _ScaledFactors(_Bareiss(rows, order, updates, domain), domain, scales)


# Past this many updates of entries, FLINT's dense solver is the faster one for integers.
_DENSE_UPDATES = 20_000
_DENSE_SHARE = 1 / 1000
# With one symbol, interpolation is faster past this many updates for each entry of the matrix.
_POLYNOMIAL_UPDATES = 2
_FEWEST_TO_INTERPOLATE = 30
_DEGREES_A_STATE = 4
# For an update of short numbers.
_SECONDS_OF_UPDATE = 1e-6


class _Integers:
    """The ring under the rationals."""

    zero, one = fmpz(0), fmpz(1)

    def split(self, values: Sequence[fmpq | int]) -> tuple[list[Member], Element]:
        """Members of the ring, and the one multiplier that turns them into `values`."""
        fractions = [value if isinstance(value, fmpq) else fmpq(int(value)) for value in values]
        common = reduce(fmpz.lcm, (value.q for value in fractions), self.one)
        return [value.p * (common // value.q) for value in fractions], fmpq(1, common)

    def times(self, member: Member, multiplier: Element) -> Element:
        """A member of the ring times an element of the field, in lowest terms."""
        return multiplier * member


class _Polynomials:
    """The ring under the rational functions, with the methods of `_Integers`."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.zero, self.one = ring.context.constant(0), ring.context.constant(1)

    def split(self, values: Sequence[Element]) -> tuple[list[Member], Element]:
        zero = self.ring.constant(0)
        return split_common([zero + value for value in values])

    def times(self, member: Member, multiplier: Element) -> Element:
        return (RationalFunction(self.ring, member, {}) * multiplier).cancelled()


_Domain = _Integers | _Polynomials


class _ScaledFactors(Factors):
    """Solves in the field through a matrix whose rows were multiplied by `scales` to lie in the ring."""

    def __init__(
        self, core: _Bareiss | _Lifting | _Interpolation, domain: _Domain, scales: dict[int, Element]
    ) -> None:
        self.method = core.method
        self._core, self._domain = core, domain
        self._states = list(scales)
        self._scales = np.fromiter(scales.values(), dtype=object).reshape(-1, 1)

    def solve(self, rhs: np.ndarray, left: bool = False) -> np.ndarray:
        domain = self._domain
        result = np.full(rhs.shape, domain.times(domain.zero, fmpq(1)), dtype=object)
        if not self._states or not rhs.size:
            return result
        given = rhs.reshape(len(rhs), -1)[self._states].astype(object)
        if not left:
            given = given * self._scales
        columns, multipliers = zip(*map(domain.split, given.T.tolist()), strict=True)
        solutions, inverse = self._core.solve(columns, left)
        found = np.empty_like(given)
        meter = Meter(found.size, found.size)
        for k, (solution, multiplier) in enumerate(zip(solutions, multipliers, strict=True)):
            multiplier = multiplier * inverse
            for place, member in enumerate(solution):
                found[place, k] = domain.times(member, multiplier)
                meter(member)
        result.reshape(len(rhs), -1)[self._states] = found * self._scales if left else found
        return result


class _Link(NamedTuple):
    """What joins a pivot's state to a neighbour at the time of its elimination."""

    neighbour: int
    outward: Member  # The entry in the pivot's row.
    inward: Member  # The entry in the neighbour's row.
    shared: Member  # The product of the determinants of the clusters that both touch,
    pivot_only: Member  # of those that only the pivot's state touches,
    neighbour_only: Member  # and of those that only the neighbour touches.

    def transposed(self) -> _Link:
        """The link in the transpose, where each entry carries the scale of the other row."""
        return self._replace(
            outward=self.inward * self.pivot_only / self.neighbour_only,
            inward=self.outward * self.neighbour_only / self.pivot_only,
        )


_Pivot = tuple[int, Member, list[_Link]]


class _Bareiss:
    """The record of an elimination, to replay on right-hand sides."""

    method = "fraction-free elimination"

    def __init__(self, rows: Rows, order: list[int], updates: int, domain: _Domain) -> None:
        self._states = list(rows)
        self._steps: list[_Pivot] = []
        with progress("Eliminating exactly", updates) as advance:
            copy = {state: dict(row) for state, row in rows.items()}
            self._determinant = self._eliminate(copy, order, domain, advance, Meter(updates, len(rows)))
        self._inverse = 1 / domain.times(self._determinant, fmpq(1))

    def _eliminate(
        self, rows: Rows, order: list[int], domain: _Domain, advance: Callable[[int], None], meter: Meter
    ) -> Member:
        """Records the steps, and returns the determinant."""
        zero, one = domain.zero, domain.one
        for state, row in rows.items():
            for neighbour in row:
                rows[neighbour].setdefault(state, zero)
        touched: dict[int, set[int]] = {state: set() for state in rows}
        determinants: dict[int, Member] = {}  # By the last state of each cluster.

        def product(clusters: set[int]) -> Member:
            return math.prod((determinants[cluster] for cluster in clusters), start=one)

        for state in order:
            pivot_row, merged = rows.pop(state), touched.pop(state)
            pivot = pivot_row.pop(state)
            if isinstance(domain, _Polynomials):
                check_product(pivot, pivot)
            links = []
            for neighbour, outward in pivot_row.items():
                row, own = rows[neighbour], touched[neighbour]
                inward, shared = row.pop(state), product(own & merged)
                links.append(
                    _Link(neighbour, outward, inward, shared, product(merged - own), product(own - merged))
                )
                rows[neighbour] = {
                    column: (pivot * row.get(column, zero) - inward * pivot_row.get(column, zero)) / shared
                    for column in row | pivot_row
                }
                touched[neighbour] = own - merged | {state}
                advance(len(pivot_row))
                meter(pivot, len(pivot_row))
            for cluster in merged:
                del determinants[cluster]
            determinants[state] = pivot
            self._steps.append((state, pivot, links))
        return product(set(determinants))

    @cached_property
    def _transposed_steps(self) -> list[_Pivot]:
        return [(state, pivot, [link.transposed() for link in links]) for state, pivot, links in self._steps]

    def solve(self, columns: Sequence[list[Member]], transposed: bool) -> Solutions:
        steps = self._transposed_steps if transposed else self._steps
        meter = Meter(
            2 * len(columns) * sum(len(links) + 1 for _, _, links in steps), len(columns) * len(steps)
        )
        return [self._substitute(steps, column, meter) for column in columns], self._inverse

    def _substitute(self, steps: list[_Pivot], column: list[Member], meter: Meter) -> list[Member]:
        x = dict(zip(self._states, column, strict=True))
        for state, pivot, links in steps:
            for link in links:
                x[link.neighbour] = (pivot * x[link.neighbour] - link.inward * x[state]) / link.shared
            meter(x[state], len(links) + 1)
        for state, pivot, links in reversed(steps):
            known = sum(link.outward * x[link.neighbour] for link in links)
            x[state] = (self._determinant * x[state] - known) / pivot
            meter(x[state], len(links) + 1)
        return list(x.values())


class _Lifting:
    """FLINT's dense solver for integers (Dixon, 1982), for a matrix that elimination would fill."""

    method = "p-adic lifting"

    def __init__(self, rows: Rows) -> None:
        # The diagonal bounds the determinant.
        self._bits = sum(row[state].bit_length() for state, row in rows.items())
        check_exact(*dense_cost(len(rows), self._bits, 1))
        self._matrix = fmpz_mat([[row.get(column, 0) for column in rows] for row in rows.values()])

    def solve(self, columns: Sequence[list[Member]], transposed: bool) -> Solutions:
        longest = max(member.bit_length() for column in columns for member in column)
        check_exact(*dense_cost(len(columns[0]), self._bits + longest, len(columns)))
        matrix = self._matrix.transpose() if transposed else self._matrix
        numerators, denominator = matrix.solve(fmpz_mat(list(columns)).transpose()).numer_denom()
        return numerators.transpose().tolist(), fmpq(1, denominator)


class _Interpolation:
    """For polynomials in one variable, in a matrix that elimination would fill."""

    method = "evaluation and interpolation"

    def __init__(self, rows: Rows, order: list[int], updates: int, domain: _Domain, degree: int) -> None:
        entries = [[row.get(column, domain.zero) for column in rows] for row in rows.values()]
        self._matrix = PolynomialMatrix(entries, degree)
        self._highest_degree = 4 * max(degree, len(rows))
        self._problem = rows, order, updates, domain

    @cached_property
    def _inverse(self) -> Element:
        return 1 / self._problem[-1].times(self._matrix.determinant(), fmpq(1))

    @cached_property
    def _bareiss(self) -> _Bareiss:
        return _Bareiss(*self._problem)

    def solve(self, columns: Sequence[list[Member]], transposed: bool) -> Solutions:
        if any(entry.total_degree() > self._highest_degree for column in columns for entry in column):
            return self._bareiss.solve(columns, transposed)  # It would take too many points.
        return self._matrix.adjugate_times(columns, transposed), self._inverse


def _minimum_degree(rows: Rows, too_many: float) -> tuple[list[int], int]:
    """An order that takes a state with the fewest neighbours next, and the number of updates it needs.

    Both are cut short once there are `too_many` updates.
    """
    neighbours = {state: set(row) - {state} for state, row in rows.items()}
    for state, row in rows.items():
        for other in row.keys() - {state}:
            neighbours[other].add(state)
    # Among equals, the state beside the fewest eliminated ones has the smallest entries.
    behind = dict.fromkeys(rows, 0)
    queue = [(len(others), 0, state) for state, others in neighbours.items()]
    heapq.heapify(queue)
    order, updates = [], 0
    while queue and updates <= too_many:
        degree, weight, state = heapq.heappop(queue)
        if state not in neighbours or (degree, weight) != (len(neighbours[state]), behind[state]):
            continue
        clique = neighbours.pop(state)
        order.append(state)
        updates += degree**2
        check_exact(updates * _SECONDS_OF_UPDATE, 0)
        for other in clique:
            neighbours[other] |= clique
            neighbours[other] -= {state, other}
            behind[other] = max(behind[other], weight + 1)
            heapq.heappush(queue, (len(neighbours[other]), behind[other], other))
    return order, updates
