"""Closed forms for diffusions, against published values, the differential equations and quadrature."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from markov_asymptotics import (
    Diffusion,
    InvalidModelError,
    NoClosedFormError,
    UnstableModelError,
    models,
)

m, s, theta, x, y = sp.symbols("m s theta x y", positive=True)
HALF_LINE = (0, math.inf)


def exact(drift, variance, domain=(-math.inf, math.inf)):
    return Diffusion(drift, variance, domain, arithmetic="exact")


def figures(average):
    return average.mean, average.asymptotic_variance, average.bias(0), average.second_order


def same(found, expected):
    return all(sp.simplify(a - b) == 0 for a, b in zip(found, expected, strict=True))


def test_reference_values():
    rbm = s / (2 * m), s**3 / (2 * m**4), -(s**2) / (4 * m**3), 5 * s**4 / (8 * m**6)
    assert same(figures(models.rbm(-m, s).time_average()), rbm)
    assert same(figures(models.ornstein_uhlenbeck(m, s).time_average()), (0, s / m**2, 0, s / m**3))
    cir = theta, s * theta / m**2, -theta / m, s * theta / m**3
    assert same(figures(models.cir(m, theta, s).time_average()), cir)
    square = exact(-1, 1, HALF_LINE).time_average(lambda x: x**2)
    assert figures(square) == (Fraction(1, 2), Fraction(7, 2), Fraction(-1, 2), Fraction(21, 4))
    assert exact(0, 1, (0, 1)).time_average().asymptotic_variance == Fraction(1, 30)
    assert exact(lambda x: -x, 2).time_average(lambda x: x > 0).asymptotic_variance == sp.log(2) / 2


def test_a_stability_condition_is_stated():
    drift = sp.Symbol("drift", real=True)
    assert exact(drift, 1, HALF_LINE).time_average().conditions == (drift < 0,)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(*[st.fractions(Fraction(1, 4), 4, max_denominator=5)] * 2)
def test_wright_fisher_has_a_beta_law_and_exponential_correlation(a, b):
    average = exact(lambda x: a * (1 - x) - b * x, lambda x: x * (1 - x), (0, 1)).time_average()
    spread = a * b / ((a + b) ** 2 * (2 * a + 2 * b + 1))
    assert (average.mean, average.asymptotic_variance) == (a / (a + b), 2 * spread / (a + b))


def test_each_moment_of_a_power_tail_has_its_own_condition():
    process = exact(lambda x: -m * x, lambda x: 1 + x**2)
    average = process.time_average(lambda x: x**2)
    assert average.mean == 1 / (2 * m - 1)
    assert average.asymptotic_variance == 2 * average.stationary_variance / (2 * m - 1)
    assert (2 * m > 3) in average.conditions
    assert (2 * m > 3) not in process.time_average().conditions


def test_an_infinite_moment_gets_no_formal_value():
    process = exact(lambda x: -x, lambda x: 1 + x**2)
    average = process.time_average(lambda x: x**2)
    assert average.mean == 1
    with pytest.raises(UnstableModelError, match="moment 4"):
        _ = average.asymptotic_variance
    with pytest.raises(UnstableModelError, match="moment 3"):
        _ = process.time_average(lambda x: x**3).mean


def test_an_exponential_reward_can_outgrow_the_tail():
    average = exact(-1, 1, HALF_LINE).time_average(lambda x: np.exp(x))
    assert average.mean == 2
    with pytest.raises(UnstableModelError):
        _ = average.asymptotic_variance


@pytest.mark.parametrize(
    ("drift", "domain", "weight", "reward"),
    [
        (-1, (0, 2), lambda x: math.exp(-2 * x), lambda x: x),
        (-1, HALF_LINE, lambda x: math.exp(-2 * x), lambda x: 1 if x > 1 else 0),
        (1, (-math.inf, 2), lambda x: math.exp(2 * x), lambda x: min(x, 1)),
        (lambda x: -1 if x > 1 else 2, (0, 2), lambda x: math.exp(min(4 * x, 6 - 2 * x)), abs),
        (lambda x: 1 / x, (1, 2), lambda x: x**2, lambda x: x),
    ],
)
def test_integrals_agree_with_quadrature(drift, domain, weight, reward):
    a, b = max(domain[0], -12), min(domain[1], 14)

    def integral(f, stop=b):
        return quad(f, a, stop, points=[1] if a < 1 < stop else None)[0]

    mass = integral(weight)
    mean = integral(lambda x: reward(x) * weight(x)) / mass
    variance = integral(lambda y: 4 * integral(lambda x: (reward(x) - mean) * weight(x), y) ** 2 / weight(y))
    average = exact(drift, 1, domain).time_average(reward)
    assert float(average.mean) == pytest.approx(mean, rel=1e-7)
    assert float(average.asymptotic_variance) == pytest.approx(variance / mass, rel=1e-7)


def test_no_false_answer_without_a_polynomial_potential():
    average = exact(lambda x: -x, 2, HALF_LINE).time_average()
    assert average.mean == sp.sqrt(2 / sp.pi)
    with pytest.raises(NoClosedFormError, match="floats"):
        _ = average.asymptotic_variance
    with pytest.raises(NoClosedFormError, match="floats"):
        _ = exact(-1, 1, HALF_LINE).time_average(lambda x: x if isinstance(x, float) else 0).mean


@pytest.mark.parametrize(
    "build",
    [
        lambda c: models.rbm(-c, 2),
        lambda c: models.ornstein_uhlenbeck(c, 2, mean=1),
        lambda c: models.cir(c, 2, 3),
    ],
)
@pytest.mark.parametrize(("source", "target"), [(1, 2), (3, 2)])
def test_functions_at_symbolic_points_agree_with_numbers(build, source, target):
    closed, numeric = build(m), build(1.5)
    values = {m: sp.Rational(3, 2), x: source, y: target}
    pairs = [
        (closed.stationary()(y), numeric.stationary()(target)),
        (closed.mean_first_passage(x, y), numeric.mean_first_passage(source, target)),
        (closed.fundamental_matrix()(x, y), numeric.fundamental_matrix()(source, target)),
    ]
    for expression, number in pairs:
        assert float(expression.xreplace(values).evalf(10)) == pytest.approx(number, rel=1e-8)


def test_a_row_of_z_integrates_to_the_bias():
    process = exact(-1, 1, HALF_LINE)
    row = sp.lambdify(y, process.fundamental_matrix()(1, y), "math")
    found = quad(lambda y: y * row(y), 0, 30, points=[1])[0]
    assert found == pytest.approx(float(process.time_average().bias(1)))


def test_an_end_that_is_never_reached():
    with pytest.raises(UnstableModelError, match="never reaches"):
        models.cir(1, 1, 1, arithmetic="exact").mean_first_passage(1, 0)


@pytest.mark.parametrize(
    ("drift", "variance", "domain", "error"),
    [
        (0, 1, HALF_LINE, UnstableModelError),
        (lambda x: x, s, (-math.inf, math.inf), UnstableModelError),
        (lambda x: -x, lambda x: x, HALF_LINE, UnstableModelError),
        (lambda x: x, lambda x: 1 + x**2, (-math.inf, math.inf), UnstableModelError),
        (-1, lambda x: x - 1, HALF_LINE, InvalidModelError),
        (-1, -s, HALF_LINE, InvalidModelError),
    ],
)
def test_refusals(drift, variance, domain, error):
    with pytest.raises(error):
        _ = exact(drift, variance, domain).time_average().mean


def test_pickling():
    average = models.rbm(-m, s).time_average()
    assert average.mean == s / (2 * m)
    assert pickle.loads(pickle.dumps(average)).asymptotic_variance == s**3 / (2 * m**4)
