"""Poisson's equation by matching the coefficients of a polynomial, with the mean as one more unknown."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .polynomial import Coefficient, Polynomial


def match(
    reward: Polynomial,
    generator: Callable[[Polynomial], Polynomial],
    slopes: Sequence[tuple[Coefficient, Coefficient]],
    degree: int,
    one: Coefficient,
) -> tuple[Coefficient, Polynomial] | None:
    """`mean` and `p` with `generator(p) = mean - reward` and `p(0) = 0`, or None if there are none.

    `p` has the lowest degree that will do, `degree` at most, and for each `(point, slope)` that slope at
    that point. `one` is the unit of the field.

    >>> from fractions import Fraction
    >>> def brownian(p):
    ...     return p.derivative().derivative() * Fraction(1, 2) - p.derivative()
    >>> match(Polynomial([0, 1]), brownian, [(0, 0)], 2, Fraction(1))[0]
    Fraction(1, 2)
    """
    monomials = [Polynomial.monomial(power, one) for power in range(1, degree + 1)]
    columns = [Polynomial([one]), *(-generator(monomial) for monomial in monomials), reward]
    rows = [[0, *(monomial.derivative()(point) for monomial in monomials), slope] for point, slope in slopes]
    rows += [[column[power] for column in columns] for power in range(max(c.degree for c in columns) + 1)]
    solution = _solve([[one * entry for entry in row] for row in rows], degree + 1, one)
    return None if solution is None else (solution[0], Polynomial([0 * one, *solution[1:]]))


def _solve(rows: list[list[Coefficient]], unknowns: int, one: Coefficient) -> list[Coefficient] | None:
    """Each row ends in its right side. An unknown that is left free is zero."""
    pivots = []
    for column in range(unknowns):
        # The last row is the highest power. Its entry is what a moment condition keeps from vanishing.
        place = next((i for i in reversed(range(len(rows))) if rows[i][column] != 0), None)
        if place is None:
            continue
        pivot = rows.pop(place)
        pivots.append((column, pivot))
        for i, row in enumerate(rows):
            if row[column] != 0:
                share = row[column] / pivot[column]
                rows[i] = [a - share * b for a, b in zip(row, pivot, strict=True)]
    if any(row[-1] != 0 for row in rows):
        return None
    solution = [0 * one] * unknowns
    for column, row in reversed(pivots):
        known = sum(row[j] * solution[j] for j in range(column + 1, unknowns))
        solution[column] = (row[-1] - known) / row[column]
    return solution
