"""The moments of a standard law about its lower end, with their errors, and the law as a table.

SciPy's own `moment` is never called: it can be finite where the moment is not, and has no error estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from ..runtime.global_state import cached_property
from .components import Component, MassCells, OnArray, Standard
from .quadrature import UNDERFLOW, UNKNOWN, Integral, Integrand

# No formula of SciPy's is trusted further than this. So a narrow peak or a lone far value that has less
# probability can be missed: the rest still adds up to 1.
_LEAST_ERROR = 1e-12
# A moment with a larger error counts as unknown.
_ROUGH = 1e-5
# A longer lattice is listed only so far. The rest is smooth enough to be integrated.
_MOST_ATOMS = 2**17
# Each pole costs two more integrals.
_MOST_POLES = 8


class Measure:
    """A mixture of components. Each moment is found once."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.parts = [(component, StandardMeasure(component.standard)) for component in components]

    def moment(self, order: int) -> Integral:
        """A sum of positive terms, so that nothing cancels."""
        total = error = Fraction(0)
        is_known = True
        for part, shape in self.parts:
            for k in range(order, -1, -1) if part.least else [order]:
                value, relative = shape.moment(k)
                if value is None:
                    return Integral(None, 0.0)
                is_known &= relative < _ROUGH
                factor = math.comb(order, k) * part.least ** (order - k) * Fraction(part.scale) ** k
                term = Fraction(part.weight) * factor * value
                total, error = total + term, error + term * Fraction(min(relative, 1))
        return Integral(total, float(error / (total or 1))) if is_known else UNKNOWN

    def wrong_mass(self) -> float | None:
        """The total probability found for a component, if that is what stands in the way."""
        return next((shape.wrong_mass for _, shape in self.parts if shape.wrong_mass is not None), None)

    def functions(self) -> list[OnArray]:
        laws = [part.standard for part, _ in self.parts]
        return [function for law in laws if (function := law.pmf or law.logpdf or law.sf)]

    def atoms(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Times in order and their chances, close enough to the law for a simulation."""
        times, chances = [], []
        for part, shape in self.parts:
            if shape.cells is None:
                return None
            lefts, rights, masses = shape.cells
            count = max(1, 2**16 // len(masses)) if np.any(lefts < rights) else 1
            points = lefts[:, None] + (rights - lefts)[:, None] * (np.arange(count) + 0.5) / count
            times.append((part.shift + part.scale * points.ravel()).clip(0))
            chances.append((part.weight * masses / count).repeat(count))
        rank = np.argsort(np.concatenate(times))
        return np.concatenate(times)[rank], np.concatenate(chances)[rank]


class StandardMeasure:
    """One standard law. Its probabilities come first, and its tail serves where they fail."""

    def __init__(self, law: Standard) -> None:
        self._law, self._found = law, {0: Integral(Fraction(1), 0.0)}

    @np.errstate(all="ignore")
    def moment(self, order: int) -> Integral:
        if order not in self._found:
            best = self._by_masses(order)
            if best.error > 10 * _LEAST_ERROR and self._law.sf is not None:
                best = min(best, self._by_tail(order), key=lambda found: found.error)
            self._found[order] = best if self._law.cells else Integral(best.value, best.error + _LEAST_ERROR)
        return self._found[order]

    @property
    def wrong_mass(self) -> float | None:
        masses = self._masses
        if masses is None or masses.is_whole or not masses.error < _ROUGH or self._law.sf is not None:
            return None
        return float(masses.total)

    @cached_property
    @np.errstate(all="ignore")
    def cells(self) -> MassCells | None:
        """None if the law could not be found even roughly."""
        found = self._masses
        if found is not None and found.excess + found.error + found.integral(1).error < _ROUGH:
            lefts, rights, masses = found.cells()
        elif self._law.sf is not None and self._by_tail(1).error < _ROUGH:
            points = self._tail.table()[0]
            chances = np.minimum.accumulate(self._law.sf(points).clip(0, 1))
            lefts, rights, masses = points[:-1], points[1:], -np.diff(np.r_[1, chances[1:-1], 0])
        else:
            return None
        some = masses > 0
        return MassCells(lefts[some], rights[some], masses[some] / masses.sum())

    @cached_property
    def _masses(self) -> _Masses | None:
        """While some probability is missing, narrower peaks are looked for."""
        law = self._law
        if law.cells is None and law.pmf is None and law.logpdf is None:
            return None
        for fineness in (1, 16, 256):
            masses = _Masses(law, fineness)
            if (
                masses.is_whole
                or masses.total > 1
                or any(integrand.seconds_left < 0 for integrand in masses.integrands)
            ):
                break
        return masses

    def _by_masses(self, order: int) -> Integral:
        masses = self._masses
        if masses is None or not masses.is_whole:
            return UNKNOWN
        value, error = masses.integral(order)
        if value is None:
            return Integral(None, 0.0)
        return Integral(value / masses.total, error + masses.error + masses.excess)

    @cached_property
    def _tail(self) -> Integrand:
        law = self._law
        assert law.sf is not None
        # A tail that is found as 1 - cdf ends in rounding.
        far = law.sf(law.lower + np.geomspace(1e-30, 1e300, 800))
        floor = UNDERFLOW if np.any((far > 0) & (far < 1e-18)) else math.log(1e-15)
        return Integrand(partial(_log, law.sf), law.lower, law.upper, floor=floor, blank=math.nan)

    def _by_tail(self, order: int) -> Integral:
        """Rounding can look like a heavy tail, so this finds no moment infinite, and widens its own error."""
        value, error = self._tail.integral(order - 1)
        return UNKNOWN if value is None else Integral(order * value, 10 * error)


class _Masses:
    """A law as listed cells, and `integrands` for the rest. A long lattice has both.

    `is_whole` says that no peak was missed: every value was listed, or the probabilities add up to 1.
    """

    def __init__(self, law: Standard, fineness: int) -> None:
        self._lower, self._is_cut = law.lower, False
        self._listed = self._corrected = law.cells or MassCells(*np.zeros((3, 0)))
        self.integrands = _between_poles(law.logpdf, law.lower, law.upper, fineness) if law.logpdf else []
        if law.pmf is not None:
            self._list_lattice(law.pmf, law.upper, fineness)
        total, self.error = self.integral(0)
        self.total = total or Fraction(0)
        self.excess = float(abs(min(self.total, Fraction(2)) - 1))
        allowed = _LEAST_ERROR + 10 * self.error if self.integrands else _ROUGH / 2
        self.is_whole = self.excess <= allowed < _ROUGH

    def integral(self, order: int) -> Integral:
        value = _cell_moment(self._corrected, self._lower, order)
        error = value / 10**15 * (order + 1)  # Only the powers round: the sum is exact.
        if self._is_cut:  # As much again as the last atom may lie on as many more.
            last = MassCells(*(column[-1:] for column in self._listed))
            error += len(self._listed.masses) * _cell_moment(last, self._lower, order)
        for integrand in self.integrands:
            offset = Fraction(integrand.lower) - Fraction(self._lower)
            for k in range(order, -1, -1) if offset else [order]:
                part, relative = integrand.integral(k)
                if part is None or relative == math.inf:
                    return Integral(None, 0.0) if part is None else UNKNOWN
                term = math.comb(order, k) * offset ** (order - k) * part
                value, error = value + term, error + term * Fraction(relative)
        return Integral(value, float(error / (value or 1)))

    def cells(self) -> MassCells:
        tables = [integrand.table() for integrand in self.integrands]
        parts = [self._listed, *(MassCells(points[:-1], points[1:], masses) for points, masses in tables)]
        return MassCells(*map(np.concatenate, zip(*parts, strict=True)))

    def _list_lattice(self, pmf: OnArray, upper: float, fineness: int) -> None:
        first, count = math.ceil(self._lower), 256
        while True:
            whole = upper - first < 2 * count
            points = first + np.arange(int(upper - first) + 1 if whole else count)
            masses = _on_integers(pmf, points)
            failed = ~(masses >= 0) | (masses == math.inf)
            masses[failed] = 0
            ended = whole or (masses[count // 2 :].max() < 1e-280 and masses.sum() > 1 - _LEAST_ERROR)
            if ended or count >= _MOST_ATOMS:
                break
            count *= 4
        some = masses > 0
        self._listed = self._corrected = MassCells(points[some], points[some], masses[some])
        self._is_cut = bool(failed.any())
        if ended:
            return
        # The rest of the sum is an integral, with Euler and Maclaurin's correction at each end.
        last = points[-1]
        log_f = partial(_log, partial(_between, pmf, upper))
        self.integrands = [Integrand(log_f, last + 0.5, upper + 0.5, fineness, noise=1e-6)]
        ends = np.array([last, last + 1, *([upper, upper - 1] if upper < math.inf else [])], dtype=float)
        corrections = np.nan_to_num(pmf(ends)) * np.resize([-1, 1], len(ends)) / 24
        self._corrected = MassCells(*map(np.append, self._listed, (ends, ends, corrections)))


def _between_poles(logpdf: OnArray, lower: float, upper: float, fineness: int) -> list[Integrand]:
    """Floats cannot come near enough to a pole, unless it is at the end of an integrand."""
    integrands: list[Integrand] = []
    ranges = [(lower, upper)]
    while ranges:
        start, end = ranges.pop()
        integrand = Integrand(logpdf, start, end, fineness)
        if len(integrands) + len(ranges) < _MOST_POLES and (pole := integrand.pole()) is not None:
            ranges += [(pole, end), (start, pole)]
        else:
            integrands.append(integrand)
    return integrands


def _on_integers(pmf: OnArray, points: np.ndarray) -> np.ndarray:
    """Powers of integers would wrap around, but a formula that looks its values up needs integers."""
    masses = pmf(points.astype(float))
    return pmf(points) if np.isnan(masses).all() else masses


def _between(pmf: OnArray, upper: float, x: np.ndarray) -> np.ndarray:
    """The cubic through the probabilities of the four nearest integers."""
    base = np.minimum(np.floor(x), upper - 2)
    t = np.where(x < 2.0**50, x - base, 0)
    a, b, c, d = (pmf(base + step) for step in (-1, 0, 1, 2))
    with np.errstate(all="ignore"):
        return b + t * (c - b) + t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6


def _log(function: OnArray, x: np.ndarray) -> np.ndarray:
    return np.log(function(x).clip(0))


def _cell_moment(cells: MassCells, origin: float, order: int) -> Fraction:
    lefts, rights = cells.lefts - origin, cells.rights - origin
    unit = float(rights.max(initial=0)) or 1.0
    lefts, rights = lefts / unit, rights / unit
    means = sum(lefts**k * rights ** (order - k) for k in range(order + 1)) / (order + 1)
    return Fraction(math.fsum(cells.masses * means)) * Fraction(unit) ** order
