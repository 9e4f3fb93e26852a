"""First passages and committors of diffusions."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from markov_asymptotics import (
    AccuracyError,
    Diffusion,
    InvalidModelError,
    NoClosedFormError,
    UnstableModelError,
    models,
)

BROWNIAN, RBM, OU = Diffusion(0, 1, (0, 1)), models.rbm(-1, 1), models.ornstein_uhlenbeck(1, 2)
x, y, a, m, s = sp.symbols("x y a m s", positive=True)


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


def quad(f, *ends):
    return integrate.quad(f, *ends, epsabs=0, epsrel=1e-12)[0]


@pytest.mark.parametrize("start", [1e-30, 0.3, 1 - 2**-40])
def test_brownian_exit(start):
    leaving, mean = BROWNIAN.first_passage({0, 1}), start * (1 - start)
    assert leaving.probability(start) == 1
    assert leaving.mean(start) == BROWNIAN.mean_first_passage(start, [1, 0]) == close(mean)
    assert leaving.variance(start) == close(mean * (1 - 2 * mean) / 3)
    assert leaving.total(None, start) == close(mean * (1 + start) / 3)
    assert leaving.exit_law(start) == close({0: 1 - start, 1: start})
    assert leaving.green(start, 0.5) == close(min(start, 1 - start))


def test_brownian_exit_time_has_its_series():
    t, n = np.array([[2e-3], [0.05], [2]]), np.arange(50)
    images = special.erfc((n + 0.3) / np.sqrt(2 * t)) + special.erfc((n + 0.7) / np.sqrt(2 * t))
    assert BROWNIAN.first_passage({0, 1}).cdf(t[:, 0], 0.3) == close(images @ (-1.0) ** n, 1e-9)


@pytest.mark.parametrize(("start", "times"), [(1, [0.01, 1, 30]), (100, [50, 100, 130])])
def test_reflected_brownian_motion_has_the_inverse_gaussian_law(start, times):
    passage, law = RBM.first_passage(0), stats.invgauss(1 / start, scale=start**2)
    assert passage.cdf(times, start) == close(law.cdf(times), 1e-9)
    assert passage.moment(3, start) == close(law.moment(3))


def test_a_variance_keeps_its_digits_beside_a_huge_mean():
    assert RBM.first_passage(0).variance(1e8) == close(1e8)


def test_a_variance_that_comes_from_a_rare_climb():
    passage = Diffusion(lambda x: x - x**3, 0.001).first_passage
    assert passage(1).variance(0.9) == close(passage({-2, 1}).moment(2, 0.9), 1e-9)


def test_a_law_on_both_sides_and_inside_of_the_target():
    passage, start = RBM.first_passage(lambda x: 1 <= x <= 2), {0: 0.25, 1.5: 0.25, 4: 0.5}
    assert passage.mean(start) == close(RBM.mean_first_passage(0, 1) / 4 + 1)
    assert passage.variance(start) == close(passage.moment(2, start) - passage.mean(start) ** 2)
    assert passage.exit_law(start) == {1: 0.25, 1.5: 0.25, 2: 0.5}
    assert passage.cdf([0, 1e4], start) == close([0.25, 1])
    assert passage.green(4, 0.5) == passage.green(1.5, 3) == passage.variance(2) == 0


def test_a_high_barrier_has_siegerts_mean_and_an_exponential_time():
    passage = OU.first_passage(lambda x: x >= 12)
    mean = math.sqrt(math.pi) * quad(special.erfcx, -12 / math.sqrt(2), 0)
    assert passage.mean(0) == close(mean)
    assert passage.variance(0) == close(mean**2)
    assert passage.cdf([1e15, mean], 0) == close([1e15 / mean, 1 - 1 / math.e], 1e-9)


def test_a_double_well_against_quadrature_and_kramers():
    v = 0.002
    passages = Diffusion(lambda x: x - x**3, v).between(lambda x: x <= -1, lambda x: x >= 1)

    def scale(x):
        return mpmath.exp(((1 - x * x) ** 2 - 1) / (2 * v))

    total = 2 * mpmath.quad(scale, [0, 0.1, 0.3, 1])
    mass = 4 / v * mpmath.quad(lambda x: scale(1) / scale(x), [0, 0.8, 1, 1.2, 2])
    near = mpmath.quad(lambda x: scale(x) / scale(1), [-1, -0.99])
    assert passages.committor(-0.99) == close(float(near * scale(1) / total))
    assert passages.rate == close(float(scale(1) / (total * mass)))
    assert 2 * passages.rate == close(math.sqrt(2) / (2 * math.pi) * math.exp(-1 / (2 * v)), 0.01)


def test_steep_slopes_between_two_walls():
    assert RBM.first_passage({0, 2000}).variance(1000) == close(1000)
    with pytest.raises(AccuracyError, match="smaller domain"):
        RBM.first_passage({0, 1e7}).mean(1)


@pytest.mark.parametrize("options", [{}, {"arithmetic": "exact"}])
@pytest.mark.parametrize("variance", [Fraction(1, 1000), 1, 2])
def test_an_end_that_is_out_of_reach(variance, options):
    cir = models.cir(1, 1, variance if options else float(variance), **options)
    passage = cir.first_passage(0)
    assert (passage.probability(1), passage.probability(0), passage.exit_law(1)) == (0, 1, {0: 0})
    assert float(passage.green(1, 2)) == float(cir.mean_first_passage(1, {0})) == math.inf
    assert (cir.between(0, 2).committor(1), cir.between(0, 2).rate) == (1, 0)
    with pytest.raises(UnstableModelError, match="may never be reached"):
        passage.mean(1)


def test_singular_ends_that_are_reached():
    t, power = np.array([0.05, 1, 10]), 1 - 2 / 2.1
    exact = special.gammaincc(power, (1 - power) / np.expm1(t))
    assert models.cir(1, 1, 2.1).first_passage(0).cdf(t, 1) == close(exact, 1e-9)
    genes = Diffusion(lambda x: 0.2 - 0.3 * x, lambda x: x * (1 - x), (0, 1))
    assert genes.between(0, 1).committor(0.3) == close(special.betainc(0.6, 0.8, 0.3))
    one_way = genes.first_passage(0).mean
    via_the_ends = genes.first_passage({0, 1}).mean(0.3) + special.betainc(0.6, 0.8, 0.3) * one_way(1)
    assert via_the_ends == close(one_way(0.3), 1e-9)


def test_an_end_that_is_never_left():
    with pytest.raises(UnstableModelError, match="leave 0"):
        Diffusion(lambda x: x * (1 - x), lambda x: x * x, (0, math.inf)).first_passage(1).probability(0)


@pytest.mark.parametrize("options", [{}, {"arithmetic": "exact"}])
def test_an_infinite_moment(options):
    passage = Diffusion(lambda x: -2 / x, 1, (1, math.inf), **options).first_passage(1)
    assert float(passage.moment(2, 2)) == close(13 / 3)
    with pytest.raises(UnstableModelError, match="infinite"):
        passage.moment(3, 2)


def test_closed_forms():
    leaving = Diffusion(0, s, (0, a)).first_passage({0, a})
    assert sp.cancel(leaving.variance(x) - x * (a - x) * (x**2 + (a - x) ** 2) / (3 * s**2)) == 0
    assert leaving.exit_law(x)[a] == x / a
    assert leaving.green(x, y).subs({a: 4, s: 1, x: 3, y: 2}) == 1
    rbm = models.rbm(-m, s)
    assert rbm.first_passage(0).variance(x) == s * x / m**3
    assert sp.cancel(rbm.between(0, a).rate * s * (sp.exp(2 * m * a / s) - 1) / m**2) == 2
    assert RBM.first_passage(lambda x: x <= a).mean(x).subs({a: 1, x: 3}) == 2
    assert models.cir(1, m, s).first_passage(0).conditions == (2 * m < s,)


def test_a_symbolic_start_has_a_case_for_each_side():
    z, passage = sp.Symbol("z", real=True), OU.first_passage(lambda x: abs(x - 1) <= 0.5)
    mean = passage.mean(z)
    assert [float(mean.subs(z, at)) for at in (-1, 1, 3)] == close([passage.mean(at) for at in (-1, 1, 3)])


@settings(max_examples=3)
@given(
    st.integers(-3, 3), st.integers(1, 3), st.lists(st.integers(0, 12), min_size=3, max_size=3, unique=True)
)
def test_floats_agree_with_closed_forms_where_coefficients_jump(drift, variance, quarters):
    start, *target = (k / 4 for k in quarters)
    model = (lambda x: drift if x < 1 else -2), (lambda x: 1 if x < 2 else variance), (0, math.inf)
    floats, forms = Diffusion(*model), Diffusion(*model, digits=20)
    assert floats.first_passage(target).variance(start) == close(forms.first_passage(target).variance(start))
    assert floats.between(*target).rate == close(forms.between(*target).rate)


@pytest.mark.parametrize(
    ("test", "exits"),
    [
        (lambda x: abs(x - 3) < 1e-12 or x > 5, {3 - 1e-12}),
        (lambda x: x == 1 or x < -1e40, {-1e40, 1}),
        (lambda x: (x * x - 2) ** 2 <= 0, {-math.sqrt(2), math.sqrt(2)}),
        (lambda x: math.exp(x) > 2, {math.log(2)}),
        (lambda x: 1 / (x - 1) > 2, {1}),
    ],
)
def test_no_part_of_a_set_is_missed(test, exits):
    walls = Diffusion(0, 1, (-1e50, 10)).first_passage(test).exit_law(0)
    assert sorted(walls) == close(sorted(exits), 1e-15)


def test_a_test_with_no_value_at_an_end():
    assert RBM.first_passage(lambda x: math.log(x) >= 0).mean(0) == close(RBM.mean_first_passage(0, 1))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: RBM.mean_first_passage(0, (1, 2)), "two points or an interval"),
        (lambda: RBM.first_passage([]), "No state is in"),
        (lambda: RBM.first_passage(lambda x: x < 0), "No state is in"),
        (lambda: RBM.first_passage({1, -1}), "no state -1"),
        (lambda: RBM.first_passage("full"), "a point, a set of points or a test"),
        (lambda: RBM.first_passage(lambda x: x), "True or False"),
        (lambda: RBM.first_passage(lambda x: math.sin(x) > 0.5), "could not be read"),
        (lambda: RBM.between(lambda x: x < 1, lambda x: x > 1), "touch"),
        (lambda: RBM.between(lambda x: 1 < x < 5, {2, 7}), "state 2 is in both"),
    ],
)
def test_bad_sets(ask, message):
    with pytest.raises(InvalidModelError, match=message):
        ask()


def test_what_symbols_leave_open():
    with pytest.raises(NoClosedFormError, match="order of"):
        RBM.between(x, a)
    with pytest.raises(NoClosedFormError, match="cdf"):
        RBM.first_passage(a).cdf(1, 0)
    with pytest.raises(NoClosedFormError, match="pole at 0"):
        BROWNIAN.first_passage(0).total(lambda x: 1 / x**2, x)
