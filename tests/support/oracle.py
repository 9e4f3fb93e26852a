"""Answers by the textbook inverse in exact rationals. It shares no code with the package."""

from fractions import Fraction

import flint
import mpmath
import numpy as np
import sympy as sp


def fraction(value):
    """The exact value of any scalar that the package takes or gives."""
    if isinstance(value, mpmath.mpf):
        sign, mantissa, exponent, _ = value._mpf_
        return (-1) ** sign * int(mantissa) * Fraction(2) ** exponent
    if isinstance(value, sp.Rational | flint.fmpq):
        return Fraction(int(value.p), int(value.q))
    return Fraction(value.item() if isinstance(value, np.generic) else value)


def relative_error(value, expected):
    value, expected = fraction(value), fraction(expected)
    return float(min(abs(value - expected) / abs(expected), 1e300)) if expected else float(value != 0)


def assert_close(value, expected, tolerance=1e-12):
    error = relative_error(value, expected)
    assert error <= tolerance, f"{value} is off by a relative {error:.1e}"


def entries(array):
    """A flat list, from a NumPy, mpmath or SymPy array."""
    return np.array(array.tolist(), dtype=object).ravel().tolist()


class Oracle:
    """A chain by its off-diagonal entries. `z` is the deviation matrix."""

    def __init__(self, rates, discrete=False):
        self.size, self.discrete = len(rates), discrete
        rows = [[fraction(rate) * (i != j) for j, rate in enumerate(row)] for i, row in enumerate(rates)]
        for i, row in enumerate(rows):
            row[i] = -sum(row)
        self.generator = _matrix(rows)
        bordered = _matrix([[1, *row[1:]] for row in rows])
        law = bordered.transpose().solve(_matrix([[i == 0] for i in range(self.size)]))
        self.law = [fraction(x) for x in law.entries()]
        limit = _matrix([self.law] * self.size)
        self._z = (limit - self.generator).inv() - limit
        self.z = [[fraction(x) for x in row] for row in self._z.tolist()]

    def apply(self, f):
        return [fraction(x) for x in (self._z * _matrix([[x] for x in f])).entries()]

    def inner(self, u, v):
        return sum(p * a * b for p, a, b in zip(self.law, u, v, strict=True))

    def average(self, reward):
        f = [fraction(x) for x in reward]
        mean = self.inner(f, [1] * self.size)
        h = [x - mean for x in f]
        b = self.apply(f)
        return {
            "mean": mean,
            "stationary_variance": self.inner(h, h),
            "asymptotic_variance": 2 * self.inner(h, b) - self.discrete * self.inner(h, h),
            "second_order": 2 * self.inner(h, self.apply(b)) - self.discrete * 2 * self.inner(h, b),
            "potential": b,
        }

    def passage_time(self, source, target):
        return (self.z[target][target] - self.z[source][target]) / self.law[target]


def _matrix(rows):
    return flint.fmpq_mat([[flint.fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in rows])


def generator(rates):
    """Off-diagonal rates with the diagonal filled in."""
    matrix = np.array(rates)
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


QUANTITIES = ["mean", "stationary_variance", "asymptotic_variance", "second_order"]


def check_average(chain, oracle, reward, tolerance=1e-12):
    average, expected = chain.time_average(reward), oracle.average(reward)
    starts = range(0, oracle.size, 3)
    for name, start in [*((name, None) for name in QUANTITIES), *(("bias", start) for start in starts)]:
        value = getattr(average, name) if start is None else average.bias(start)
        error = relative_error(value, expected[name] if start is None else expected["potential"][start])
        assert error <= average.diagnostics.error_estimates[name] <= tolerance, (name, start)
