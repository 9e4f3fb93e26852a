"""Full chains with one symbol, against the same chains with a number in its place."""

import random
from fractions import Fraction

import pytest
import sympy as sp
from flint import fmpq_mpoly_ctx

import markov_asymptotics as ma
from markov_asymptotics.solvers.elimination.interpolation import PolynomialMatrix

X = sp.Symbol("x", positive=True)
SIZE = 32


def chain(x):
    rng = random.Random(1)
    special = {(1, 2): x, (2, 5): x**2 / 3, (7, 0): 1 / (1 + x), (0, 9): x, (4, 3): 2 * x + 1}
    pairs = [(i, j) for i in range(SIZE) for j in range(SIZE) if i != j]
    return ma.CTMC.from_transitions(
        [(*pair, special.get(pair, Fraction(rng.randint(1, 3), 2))) for pair in pairs]
    )


@pytest.mark.parametrize("power", [0, 1, 200])
def test_a_full_chain_agrees_with_rational_rates(power):
    point = sp.Rational(3, 7)
    general, special = (chain(x).time_average(lambda n, x=x: x**power if n == 3 else n) for x in (X, point))
    assert general.asymptotic_variance.xreplace({X: point}) == special.asymptotic_variance
    assert general.bias(5).xreplace({X: point}) == special.bias(5)
    assert "interpolation" in general.diagnostics.method


def test_roots_of_the_determinant_are_passed_over():
    (x,) = fmpq_mpoly_ctx.get(("x", 1), "lex").gens()
    one, zero = x**0, 0 * x
    matrix = PolynomialMatrix([[x, one / 2], [zero, x**2 - 1]], 3)
    assert matrix.determinant() == x**3 - x
    assert matrix.adjugate_times([[one, x], [zero, zero]], False) == [[x**2 - 1 - x / 2, x**2], [zero, zero]]
    assert matrix.adjugate_times([[one, x]], True) == [[x**2 - 1, x**2 - one / 2]]
