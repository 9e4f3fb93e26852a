"""A closed form holds wherever its conditions hold, and evaluates under a plain `lambdify`."""

import pickle

import numpy as np
import pytest
import sympy as sp
from support.special_values import assert_continuous, assert_holds

from markov_asymptotics import CTMC, DTMC, AccuracyError, BirthDeath, Diffusion, models

a, b, t = sp.symbols("a b t", positive=True)
r = sp.Symbol("r", real=True)
HALF = sp.S.Half


def mean(average):
    return [average.mean]


def constants(average):
    return average.mean, average.asymptotic_variance, average.bias(1)


def passages(process):
    return process.stationary()(2), process.mean_first_passage(2, 1)


def horizon(run):
    return run.mean, run.variance


def wright_fisher(up, down, selection):
    def drift(x):
        return up * (1 - x) - down * x + selection * x * (1 - x)

    return Diffusion(drift, lambda x: x * (1 - x), (0, 1)).time_average()


def test_erlang_a():
    formula = models.mmc(a, 2, abandonment=b).time_average().mean
    right = pytest.approx(2.32693053874517, rel=1e-14)
    assert float(formula.subs({a: 3, b: 2})) == right
    assert formula.subs({a: 3.0, b: 2.0}).is_Float
    for modules in (None, "numpy", "math", "mpmath"):
        assert sp.lambdify((a, b), formula, modules)(3, 2) == right
    assert sp.lambdify((a, b), pickle.loads(pickle.dumps(formula)))(3, 2) == right
    lower, upper = (models.mmc(x, 2, abandonment=2).time_average().mean for x in (2.9999, 3.0001))
    assert sp.lambdify((a, b), formula.diff(a))(3, 2) == pytest.approx((upper - lower) / 0.0002)


def test_a_hypergeometric_series_takes_arrays():
    def variance(arrival):
        return models.mm_infinity(arrival).time_average(lambda n: n >= 2).asymptotic_variance

    arrivals = np.array([0.1, 1, 30])
    expected = pytest.approx(list(map(variance, arrivals)), abs=0, rel=1e-9)
    assert sp.lambdify(a, variance(a))(arrivals) == expected


CASES = {
    "abandonment": (lambda a, b: models.mmc(a, 2, abandonment=b).time_average(), (a, b), mean),
    "abandonment, passages": (lambda b: models.mmc(3, 2, abandonment=b), (b,), passages),
    "immigration": (
        lambda a: BirthDeath(lambda n: a + n, lambda n: 2 * n).time_average({1: 1}),
        (a,),
        constants,
    ),
    "emigration": (lambda a, b: BirthDeath(lambda n: a + n, lambda n: 2 * n + b), (a, b), passages),
    "equal rates": (lambda a: models.mm1(a, capacity=4).time_average(), (a,), constants),
    "a root in a rate": (
        lambda a: CTMC.from_transitions([(0, 1, a), (1, 0, (a * a + 3) ** 0.5)]).time_average(),
        (a,),
        constants,
    ),
    "two states for a while": (
        lambda a, t: models.mm1(a, capacity=1).time_average().finite_horizon(t, start=0),
        (a, t),
        horizon,
    ),
    "a few steps": (
        lambda a: DTMC([[1 - a / 2, a / 2], [1, 0]]).time_average().finite_horizon(3, start=0),
        (a,),
        horizon,
    ),
    "a power law": (lambda a: Diffusion(lambda x: -a / x, 1, (1, 2)), (a,), passages),
    "no drift": (lambda r: Diffusion(r, 1, (0, 3)), (r,), passages),
    "an integral left undone": (lambda a: models.ornstein_uhlenbeck(a, 2), (a,), passages),
    "a gamma law": (lambda a: models.cir(a, 1, 2).time_average(lambda x: x > 1), (a,), mean),
    "a normal law or none": (lambda r: Diffusion(lambda x: r * x, 1, (0, 3)).time_average(), (r,), mean),
    "selection": (lambda a, r: wright_fisher(a, 1, r), (a, r), mean),
    "selection, one end flat": (lambda a: wright_fisher(a, 0.5, 1), (a,), mean),
}


@pytest.mark.parametrize(("build", "symbols", "ask"), CASES.values(), ids=CASES)
def test_against_the_numeric_solvers(build, symbols, ask):
    assert set(assert_holds(build, symbols, ask)) <= {(0,)}


def test_excluded_values_are_listed():
    def build(a, b):
        return Diffusion(a - b, 1, (0, 3)).time_average()

    assert assert_holds(build, (a, b), mean) == [(1, 1), (2, 2), (HALF, HALF)]
    assert build(a, b).conditions == (sp.Ne(a, b),)
    assert "a != b" in repr(build(a, b))


def test_a_rate_is_taken_to_be_positive():
    x = sp.Symbol("x")
    assert models.mm_infinity(x).mean_first_passage(1, 0) == (sp.exp(x) - 1) / x


def test_a_drift_that_is_a_function_of_a_symbol():
    average = Diffusion(sp.exp(a), 1, (0, 1)).time_average(lambda x: sp.exp(r * x))
    assert average.mean.has(r)
    assert average.conditions == (sp.Ne(r + 2 * sp.exp(a), 0),)


def test_the_check_sees_a_removable_singularity():
    formula = (sp.exp(a) - sp.E) / (a - 1)
    with pytest.raises((AssertionError, ZeroDivisionError, RuntimeWarning)):
        assert_continuous(formula, ())
    assert_continuous(2 * formula, (sp.Ne(a, 1),))


def test_a_series_that_converges_too_slowly():
    arrival, patience = sp.symbols("arrival patience", positive=True)
    mean = models.mmc(arrival, 2, abandonment=patience).time_average().mean
    with pytest.raises(AccuracyError, match="converges too slowly"):
        sp.lambdify((arrival, patience), mean)(3, 1e-4)
