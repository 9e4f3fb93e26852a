"""One way to write a function works on every kind of process."""

import bisect
import functools
import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp

import markov_asymptotics as ma

rho = sp.Symbol("rho", positive=True)
y = sp.Symbol("y")


def imports_its_own(x):
    from math import fabs

    return fabs(x - 1) / 2 + (x - 1) / 2


def catches_nothing(x):
    try:
        return max(x - 1, 0)
    except Exception:
        return 0


# Each is max(x - 1, 0).
KINKS = {
    "max": lambda x: max(x - 1, 0),
    "if": lambda x: x - 1 if x > 1 else 0,
    "product with a test": lambda x: (x - 1) * (x > 1),
    "int of a test": lambda x: (x - 1) * int(x >= 1),
    "abs": lambda x: (abs(x - 1) + x - 1) / 2,
    "float": lambda x: float(x) - min(float(x), 1.0),
    "math.fabs": lambda x: (math.fabs(x - 1) + x - 1) / 2,
    "math.copysign": lambda x: (math.copysign(x - 1, 1) + x - 1) / 2,
    "import inside": imports_its_own,
    "try": catches_nothing,
    "np.where": lambda x: np.where(x > 1, x - 1, 0),
    "np.where with &": lambda x: np.where((x > 1) & (x > 0), x - 1, 0),
    "np.maximum": lambda x: np.maximum(x - 1, 0),
    "np.minimum": lambda x: x - np.minimum(x, 1),
    "np.clip": lambda x: np.clip(x - 1, 0, None),
    "np.clip by keyword": lambda x: np.clip(x, a_min=1, a_max=None) - 1,
    "np.heaviside": lambda x: (x - 1) * np.heaviside(x - 1, 0.5),
    "np.sign": lambda x: (x - 1) * (1 + np.sign(x - 1)) / 2,
    "np.select": lambda x: np.select([x > 1], [x - 1], 0),
    "np.digitize": lambda x: (x - 1) * np.digitize(x, [1]),
    "np.vectorize": np.vectorize(lambda x: max(x - 1.0, 0.0)),
    "NumPy scalar first": lambda x: (x - 1) * (np.float64(1) < x),
    "bisect": lambda x: (x - 1) * bisect.bisect([1], x),
    "cache": functools.cache(lambda x: max(x - 1, 0)),
    "sp.Max": lambda x: sp.Max(x, 1.0) - 1,
    "sp.Piecewise": lambda x: sp.Piecewise((x - 1, x > 1), (0, True)),
    "subs": lambda x: (y - 1).subs(y, x) if x > 1 else 0,
}
# Each is x**2 for x >= 0.
SQUARES = {
    "power": lambda x: x**2,
    "math.pow": lambda x: math.pow(x, 2),
    "math.prod": lambda x: math.prod([x, x]),
    "float": lambda x: float(x) * x,
    "np.square": np.square,
    "np.power": lambda x: np.power(x, 2),
    "np.polyval": lambda x: np.polyval([1, 0, 0], x),
    "np.dot": lambda x: np.dot([x, 1], [x, 0]),
    "array of weights": lambda x: (np.array([0.25, 0.75]) * x).sum() * x,
    "np.where": lambda x: np.where(x > 0, x * x, 0),
    "np.clip": lambda x: np.clip(x, 0, np.inf) * np.abs(x),
    "sp.Lambda": sp.Lambda(y, y**2),
    "lambdify": sp.lambdify(y, y**2),
}


@functools.cache
def process(kind):
    if kind == "symbolic M/M/1":
        return ma.models.mm1(rho)
    if kind == "workload":
        return ma.models.mg1_workload(F(1, 2), [1, 2, 6, 24, 120])
    return ma.Diffusion(-1, 2, (0, math.inf), arithmetic="exact" if kind == "closed form" else "float")


# The laws are geometric, exponential of mean 1, and an even mixture of 0 and an exponential of mean 2.
MEANS = {
    "symbolic M/M/1": (rho**2 / (1 - rho), rho * (1 + rho) / (1 - rho) ** 2),
    "closed form": (sp.exp(-1), 2),
    "numbers": (pytest.approx(math.exp(-1), rel=1e-11), pytest.approx(2, rel=1e-11)),
    "workload": (None, 4),
}


def cases(spellings):
    """SymPy works in numbers too, but takes seconds over the calls."""
    slow = ("sp.Max", "sp.Piecewise", "sp.Lambda", "subs")
    return [(kind, name) for kind in MEANS for name in spellings if kind != "numbers" or name not in slow]


@pytest.mark.parametrize(("kind", "spelling"), cases(KINKS))
def test_a_kink(kind, spelling):
    average = process(kind).time_average(KINKS[spelling])
    if kind == "workload":
        with pytest.raises(ma.NoClosedFormError, match="must be a polynomial"):
            _ = average.mean
    else:
        assert average.mean == MEANS[kind][0]


@pytest.mark.parametrize(("kind", "spelling"), cases(SQUARES))
def test_a_square(kind, spelling):
    assert process(kind).time_average(SQUARES[spelling]).mean == MEANS[kind][1]


@pytest.mark.parametrize("exp", [math.exp, np.exp, sp.exp])
def test_an_exponential_from_any_library(exp):
    assert process("closed form").time_average(lambda x: exp(-x)).mean == sp.Rational(1, 2)


@pytest.mark.parametrize("whole", [int, round, math.floor, np.ceil, np.rint, sp.floor])
def test_rounding_leaves_a_count_as_it_is(whole):
    assert process("symbolic M/M/1").time_average(lambda n: whole(n)).mean == rho / (1 - rho)


def test_a_quotient_from_numpy_is_not_rounded():
    mean = process("symbolic M/M/1").time_average(lambda n: np.where(n < 2, n / 3, 0)).mean
    assert mean == rho * (1 - rho) / 3
