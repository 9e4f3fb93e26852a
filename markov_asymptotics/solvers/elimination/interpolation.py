"""Linear systems of polynomials in one variable, solved at whole numbers and then interpolated."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import count, islice

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpz, fmpz_mat, fmpz_poly

from ...runtime.progress import progress
from ..meter import Meter


class PolynomialMatrix:
    """A square matrix whose determinant is not zero, and has at most the given `degree`, as do its minors."""

    def __init__(self, rows: Sequence[Sequence[fmpq_mpoly]], degree: int) -> None:
        self._context, self._degree = rows[0][0].context(), degree
        self._layers = _by_power(rows)
        self._determinants: dict[int, fmpq] = {}

    def determinant(self) -> fmpq_mpoly:
        points = list(islice(self._regular_points(), self._degree + 1))
        return self._interpolate(points, [[self._determinants[point]] for point in points])[0]

    def adjugate_times(self, columns: Sequence[list[fmpq_mpoly]], transposed: bool) -> list[list[fmpq_mpoly]]:
        """The solutions times the determinant, which are polynomials by Cramer's rule."""
        sides = _by_power(columns)
        needed, points, values = self._degree + max(sides) + 1, [], []
        meter = Meter(needed, needed * len(columns) * len(columns[0]))
        with progress("Solving exactly", needed) as advance:
            for point in islice(self._regular_points(), needed):
                matrix = _at(self._layers, point)
                solution = (matrix.transpose() if transposed else matrix).solve(_at(sides, point).transpose())
                points.append(point)
                values.append((solution.transpose() * self._determinants[point]).entries())
                advance()
                meter(self._determinants[point])
        found, size = self._interpolate(points, values), len(columns[0])
        return [found[first : first + size] for first in range(0, len(found), size)]

    def _regular_points(self) -> Iterator[int]:
        """0, 1, -1, 2 and so on, without the roots of the determinant."""
        for k in count():
            point = (k + 1) // 2 if k % 2 else -(k // 2)
            if point not in self._determinants:
                self._determinants[point] = _at(self._layers, point).det()
            if self._determinants[point]:
                yield point

    def _interpolate(self, points: list[int], values: list[list[fmpq]]) -> list[fmpq_mpoly]:
        """A polynomial for each column of `values`, by Lagrange's formula over one denominator."""
        factors = [fmpz_poly([-point, 1]) for point in points]
        product = math.prod(factors, start=fmpz_poly(1))
        basis = [product // factor for factor in factors]
        heights = [polynomial(point) for polynomial, point in zip(basis, points, strict=True)]
        common = reduce(fmpz.lcm, heights, fmpz(1))
        weights = fmpz_mat([(b * (common // h)).coeffs() for b, h in zip(basis, heights, strict=True)])
        numerators, denominator = fmpq_mat(values).numer_denom()
        return [
            self._context.from_dict({(power,): c for power, c in enumerate(row) if c})
            / (common * denominator)
            for row in (numerators.transpose() * weights).tolist()
        ]


def dense_cost(size: int, bits: float, columns: int) -> tuple[float, float]:
    """The seconds and bytes of FLINT's solver, on both sides, for numerators of so many bits."""
    lifting = size * size * columns * (bits / 30) * (1 + bits / size / 64)
    return 1e-8 * (size**3 / 2 + lifting), size * (5 * 8 * size + bits / 4 + 2 * columns * bits)


def _by_power(rows: Sequence[Sequence[fmpq_mpoly]]) -> dict[int, fmpq_mat]:
    """The matrix of coefficients of each power."""
    shape = len(rows), len(rows[0])
    layers = {0: fmpq_mat(*shape)}
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            for (power,), coefficient in entry.terms():
                if int(power) not in layers:
                    layers[int(power)] = fmpq_mat(*shape)
                layers[int(power)][i, j] = coefficient
    return layers


def _at(layers: dict[int, fmpq_mat], point: int) -> fmpq_mat:
    return sum((layer * point**power for power, layer in layers.items() if power), layers[0])
