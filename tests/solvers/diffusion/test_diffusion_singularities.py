"""Integrals that converge slowly, at an end or at a pole, against the moments of known laws."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special

import markov_asymptotics as ma
from markov_asymptotics import Diffusion, models


def check(found, expected, tolerance=1e-9):
    assert abs(found - expected) <= tolerance * abs(expected), (found, expected)


def gamma_law(variance):
    """Its shape and its rate are `2 / variance`."""
    return models.cir(1.0, 1.0, variance)


def pareto_law(index):
    return Diffusion(lambda x: (1 - index) * x / 2, lambda x: x * x, (1, math.inf))


def exponential_law():
    return models.rbm(-1.0, 2.0)


def normal_law():
    return models.ornstein_uhlenbeck(1.0, 2.0)


@pytest.mark.parametrize(
    ("process", "reward", "mean"),
    [
        (gamma_law(100.0), math.log, -46.632766305028),
        (gamma_law(8.0), math.log, -2.84115917225637),
        (gamma_law(1000.0), np.log, special.digamma(0.002) - math.log(0.002)),
        (gamma_law(100.0), lambda x: math.log(x) ** 2, 46.632766305028**2 + special.polygamma(1, 0.02)),
        (gamma_law(2.0), lambda x: 1 / (x + 1e-100), special.exp1(1e-100)),
        (pareto_law(1.02), lambda x: x * math.log(x), 1.02 / 0.02**2),
        (pareto_law(1), lambda x: x * math.exp(-x / 1e20), special.exp1(1e-20)),
        (exponential_law(), lambda x: x**-0.99 * math.log(x), special.gamma(0.01) * special.digamma(0.01)),
        (exponential_law(), lambda x: math.exp(0.9 * x), 10),
        (normal_law(), lambda x: math.log(x * x), -np.euler_gamma - math.log(2)),
        (normal_law(), lambda x: abs(x) ** -0.9, 2**-0.45 * math.gamma(0.05) / math.sqrt(math.pi)),
        (
            normal_law(),
            lambda x: abs(x - 1) ** -0.5,
            2**-0.25 * math.gamma(0.25) / math.sqrt(math.pi) * special.hyp1f1(0.25, 0.5, -0.5),
        ),
    ],
)
def test_finite_means(process, reward, mean):
    check(process.time_average(reward).mean, mean)


def test_logarithm_that_is_kept_from_zero():
    def weighted(t):
        return mpmath.log(mpmath.exp(t) + 1e-30) * mpmath.exp(0.02 * (t - mpmath.exp(t)))

    total = mpmath.quad(weighted, [-3000, -500, -100, -75, -69, -63, -30, 0, 4, 8])
    found = gamma_law(100.0).time_average(lambda x: math.log(x + 1e-30)).mean
    check(found, total * 0.02**0.02 / math.gamma(0.02))


def test_variance_that_is_kept_from_zero():
    process = Diffusion(lambda x: 1 - x, lambda x: 100 * (x + 1e-40), (0, math.inf))
    expected = special.gammaincc(0.02, 0.02) / special.gammaincc(0.02, 0.02e-40)
    check(process.time_average(lambda x: x > 1).mean, expected)


def test_pole_in_the_drift():
    def density(x):
        return mpmath.exp(-x * x / 2 - 2 * mpmath.sqrt(abs(x - 1)))

    process = Diffusion(lambda x: -x - math.copysign(abs(x - 1) ** -0.5, x - 1), 2)
    check(process.stationary()(0), density(0) / mpmath.quad(density, [-9, 0, 1, 9]))
    with pytest.raises(ma.InvalidModelError, match="pole at x = 0"):
        Diffusion(lambda x: 1 / x - x, 2)


@pytest.mark.parametrize(
    ("process", "reward"),
    [
        (gamma_law(2.0), lambda x: 1 / x),
        (pareto_law(1), lambda x: x * math.log(x)),
        (exponential_law(), math.exp),
        (normal_law(), lambda x: 1 / abs(x - 0.3)),
    ],
)
def test_infinite_means(process, reward):
    with pytest.raises(ma.UnstableModelError, match="is infinite"):
        _ = process.time_average(reward).mean


@pytest.mark.parametrize(
    ("process", "reward"),
    [
        (gamma_law(1e6), math.log),
        (gamma_law(100.0), lambda x: math.log(x + 1e-300)),
        (pareto_law(1), lambda x: min(x, 1e70)),
        (pareto_law(1), lambda x: x / (1 + math.log(x)) ** 2),
        (pareto_law(1 + 1e-10), None),
        (exponential_law(), lambda x: math.exp(0.999 * x)),
    ],
)
def test_finite_means_beyond_floats_are_not_called_infinite(process, reward):
    with pytest.raises(ma.AccuracyError):
        _ = process.time_average(reward).mean


def test_long_run_of_a_logarithm():
    average = gamma_law(100.0).time_average(math.log)
    check(average.finite_horizon(50, start=1.0).bias, average.bias(1.0) / 50, 1e-7)
