"""Diffusions in numbers, against moments, closed forms and mpmath's quadrature."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics import Diffusion, models

HALF_LINE = (0, math.inf)


def check(found, expected, tolerance=1e-11):
    assert abs(found - expected) <= tolerance * abs(expected), (found, expected)


def check_all(average, start, *expected):
    found = average.mean, average.asymptotic_variance, average.bias(start), average.second_order
    for value, wanted in zip(found, expected, strict=True):
        check(value, wanted)
    assert average.diagnostics.error_estimate <= 1e-9


def check_linear(process, rate, mean, variance, start):
    """A drift of `rate * (mean - x)` gives the autocovariance `variance * exp(-rate * t)`."""
    expected = mean, 2 * variance / rate, (start - mean) / rate, 2 * variance / rate**2
    check_all(process.time_average(), start, *expected)


@pytest.fixture(scope="module")
def normal():
    return models.ornstein_uhlenbeck(1, 2)


def test_rbm():
    m, s = 0.3, 1.7
    expected = s / (2 * m), s**3 / (2 * m**4), -(s**2) / (4 * m**3), 5 * s**4 / (8 * m**6)
    check_all(models.rbm(-m, s).time_average(), 0, *expected)
    check_all(models.rbm(-1, 1).time_average(lambda x: x**2), 0, 1 / 2, 7 / 2, -1 / 2, 21 / 4)


@pytest.mark.parametrize(
    ("mean", "width", "start"), [(0, 1, 0), (0, 1, 1e5), (1e6, 1e-3, 0), (0, 1e-8, 1), (-3e8, 1e8, 0)]
)
def test_mass_anywhere(mean, width, start):
    check_linear(models.ornstein_uhlenbeck(2, 4 * width**2, mean), 2, mean, width**2, start)


@pytest.mark.parametrize(("mean", "variance"), [(3, 1), (0.01, 2), (1e-8, 1e-8), (1000, 1)])
def test_cir_with_and_without_fellers_condition(mean, variance):
    check_linear(models.cir(2, mean, variance), 2, mean, mean * variance / 4, 0)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.05, 20), st.floats(0.05, 20), st.sampled_from([0, 1]))
def test_wright_fisher(up, down, start):
    rate, mean = up + down, up / (up + down)
    process = Diffusion(lambda x: up * (1 - x) - down * x, lambda x: x * (1 - x), (0, 1))
    check_linear(process, rate, mean, mean * (1 - mean) / (2 * rate + 1), start)


def test_power_laws():
    check_linear(Diffusion(lambda x: -0.6 * x, lambda x: 1 + x * x), 0.6, 0, 5, 2)
    check_linear(Diffusion(lambda x: 1 - x, lambda x: x * x, HALF_LINE), 1, 1, 1, 0)


@pytest.mark.parametrize("quantity", ["stationary_variance", "asymptotic_variance", "second_order"])
@pytest.mark.parametrize("rate", [0.5, 0.3])
def test_heavy_tail_refuses_what_is_infinite(rate, quantity):
    average = Diffusion(lambda x: rate * (1 - x), lambda x: 1 + x * x).time_average()
    check(average.mean, 1)
    with pytest.raises(ma.UnstableModelError, match="infinite"):
        getattr(average, quantity)


def test_only_the_second_order_term_is_infinite():
    average = Diffusion(lambda x: -3 / x, 1, (1, math.inf)).time_average()  # The density is 5 / x**6.
    check(average.asymptotic_variance, 5 / 12)  # Eq. 48 is the integral of 5/4 (1/x - 1/x**2)**2.
    with pytest.raises(ma.UnstableModelError):
        _ = average.second_order


def test_cauchy_has_no_mean_despite_its_symmetry():
    with pytest.raises(ma.UnstableModelError):
        _ = Diffusion(0, lambda x: 1 + x * x).time_average().mean


def test_reward_that_outgrows_a_light_tail():
    average = models.rbm(-1, 1).time_average(math.exp)
    check(average.mean, 2)
    with pytest.raises(ma.UnstableModelError):
        _ = average.asymptotic_variance


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((0, 1, (0, 1)), 1 / 30),
        ((lambda x: x - x**3, 1), 4.104295506162917),
        ((lambda x: x - x**3, 0.02), 319909338722.7056),
        ((lambda x: -1 if x > 0.3 else 1, 1), 5 / 4),
        ((lambda x: np.where(x > 0.3, -1, 1), 1), 5 / 4),
        ((lambda x: -math.copysign(1, x - 0.3), 1), 5 / 4),
    ],
)
def test_asymptotic_variance(arguments, expected):
    check(Diffusion(*arguments).time_average().asymptotic_variance, expected)


def test_well_too_deep_for_floats():
    s = 5e-4
    found = Diffusion(lambda x: x - x**3, s).time_average().asymptotic_variance
    kramers = math.sqrt(2) * math.pi * mpmath.exp(1 / (2 * s))  # The mean stay in a well.
    check(found, kramers, 2 * s)


@pytest.mark.parametrize(("tilt", "odd"), [(1e-20, 0), (0, 1e-20)])
def test_rounding_that_a_barrier_magnifies_is_refused(tilt, odd):
    average = Diffusion(lambda x: x - x**3 + tilt, 0.004).time_average(lambda x: x * x + odd * x)
    with pytest.raises(ma.AccuracyError):
        _ = average.asymptotic_variance


@pytest.mark.parametrize("s", [0.02, 0.005, 1e-4])
def test_even_reward_on_deep_mirrored_wells(s):
    def moment(k):
        places = [0, 1 - 5 * s**0.5, 1, 1 + 5 * s**0.5, 3]
        return mpmath.quad(lambda x: x**k * mpmath.exp(-((x * x - 1) ** 2) / (2 * s)), places)

    with mpmath.workdps(25):
        second, fourth = moment(2) / moment(0), moment(4) / moment(0)
        expected = 1, 4 * s * second, 4 - second, 2 * (fourth - second**2)
    # The generator takes x**2 to 1 minus this reward.
    average = Diffusion(lambda x: x - x**3, s).time_average(lambda x: 1 - s - 2 * x**2 + 2 * x**4)
    check_all(average, -2, *expected)


@pytest.mark.parametrize("mean", [1e-5, 1e-10, 1e-13])
def test_value_that_nearly_cancels_owns_up_to_its_error(mean):
    average = models.ornstein_uhlenbeck(1, 2, mean).time_average()
    check(average.mean, mean, min(average.diagnostics.error_estimate, 1e-15 / mean))


@pytest.mark.parametrize(
    ("drift", "variance"),
    [
        (lambda x: -math.sinh(3 * x), lambda x: 1),
        (lambda x: math.exp(-4 * x) - math.exp(-2 * x) - 1, lambda x: 1),
        (lambda x: -x * math.exp(x), math.exp),
        (lambda x: -4 * x * math.exp(-x * x), lambda x: math.exp(-x * x)),
    ],
)
def test_coefficients_that_leave_the_range_of_floats(drift, variance):
    process = Diffusion(drift, variance)  # With the drift as reward, the potential is -x.
    check(process.time_average(drift).asymptotic_variance, process.time_average(variance).mean)


@pytest.mark.parametrize("size", [1e-200, 1e-155, 1e200])
def test_rewards_whose_squares_fit_no_float(normal, size):
    average = normal.time_average(lambda x: size * x)
    check(average.asymptotic_variance, 2 * mpmath.mpf(size) ** 2)
    check(average.second_order, 2 * mpmath.mpf(size) ** 2)


def test_wells_far_apart():
    process = Diffusion(lambda x: -x if x < 500 else 1000 - x, 1)
    check(process.time_average().mean, 500, 1e-9)


def test_washboard():
    process = Diffusion(lambda x: math.sin(x) - 0.5, 1, HALF_LINE)
    period = mpmath.quad(lambda x: mpmath.exp(2 - 2 * mpmath.cos(x) - x), [0, 3, 2 * math.pi])
    check(process.stationary()(0), (1 - math.exp(-2 * math.pi)) / period)


def test_jump_in_the_variance():
    process = Diffusion(0, lambda x: 1 if x < 0.25 else 3, (0, 1))
    check(process.time_average(lambda x: x < 0.25).mean, 1 / 2)
    check(process.stationary()(0.25), 2 / 3)


@pytest.mark.parametrize(
    ("reward", "mean"),
    [
        (lambda x: 1 if abs(x - 1) < 2**-30 else 0, 2**-29 * mpmath.npdf(1)),
        (lambda x: np.where((x > 1) & (x < 1 + 2**-30), 1, 0), 2**-30 * mpmath.npdf(1 + 2**-31)),
        (lambda x: x > 50, mpmath.ncdf(-50)),
        (lambda x: math.atan(x) > 1.5, mpmath.ncdf(-math.tan(1.5))),
        (lambda x: (x > 0) + (x > 1), 0.5 + mpmath.ncdf(-1)),
        (lambda x: math.fabs(x - 0.3), 2 * mpmath.npdf(0.3) + 0.3 * (2 * mpmath.ncdf(0.3) - 1)),
        (lambda x: math.exp(10 * x), math.exp(50)),
        (math.floor, -0.5),
    ],
)
def test_awkward_rewards(normal, reward, mean):
    check(normal.time_average(reward).mean, mean)


def test_indicator_constant_and_singular_rewards(normal):
    check(normal.time_average(lambda x: x > 0).asymptotic_variance, math.log(2) / 2)
    assert (normal.time_average(3).mean, normal.time_average(3).asymptotic_variance) == (3, 0)
    check(models.rbm(-1, 1).time_average(math.log).mean, -np.euler_gamma - math.log(2))


def test_densities(normal):
    check(normal.stationary()(100), mpmath.npdf(100))
    check(normal.log_stationary()(1e6), -5e11 - math.log(2 * math.pi) / 2)
    check(normal.scale_density()(2), math.exp(2))
    check(normal.speed_density(reference=1)(2), math.exp(-1.5))
    check(models.cir(1, 0.5, 1).stationary()(0), 2)
    assert models.cir(1, 2, 1).speed_density()(0) == 0


def test_passage_times_and_z():
    process = models.rbm(-1, 1)
    check(process.mean_first_passage(1e6, 1), 1e6 - 1)
    check(process.mean_first_passage(0, 1000), (mpmath.exp(2000) - 1) / 2 - 1000)
    z, density = process.fundamental_matrix(), process.stationary()
    check(z(500, 0), 1 - 1000)
    check(density(0.5) * z(0.5, 30), density(30) * z(30, 0.5))
    with pytest.raises(ma.UnstableModelError, match="out of reach"):
        models.cir(2, 3, 1).mean_first_passage(1, 0)


def test_poisson_and_mixed_start(normal):
    check(normal.solve_poisson(lambda x: x * x - 1)(3), -4)
    check(normal.time_average().bias({1: 0.5, 40: 0.5}), 20.5)


def test_events_and_paths_of_the_approximation_use_grid_points():
    chain = Diffusion(0, 1, (0, 1)).birth_death_approximation(0.25)
    down_to_zero = chain.event_rate([(0.25, 0.0)]).mean
    paid = chain.event_rate(lambda source, target: target < 0.1, lambda source, target: source)
    check(paid.mean, 0.25 * down_to_zero)
    assert set(chain.simulate(50, rng=1).values.tolist()) == set(chain.states)


def test_birth_death_approximation_converges():
    process = Diffusion(lambda x: x - x**3, 1)
    exact = process.time_average(math.sin).asymptotic_variance
    chains = [process.birth_death_approximation(spacing) for spacing in (0.04, 0.02, 0.01)]
    errors = [chain.time_average(math.sin).asymptotic_variance - exact for chain in chains]
    check(errors[0] / errors[1], 4, 0.02)
    check(errors[1] / errors[2], 4, 0.02)
    check(chains[-1].time_average().bias(0.3), process.time_average().bias(0.3), 1e-3)


def test_birth_death_approximation_of_rbm_is_mm1():
    chain = models.rbm(-1, 1).birth_death_approximation(0.1)
    check(chain.time_average().mean, models.mm1(45, 55).time_average().mean / 10)


def test_heavy_traffic_tends_to_mm1():
    for gap in (1e-1, 1e-2, 1e-3):
        diffusion, queue = models.heavy_traffic_queue(1 - gap, 1, 1), models.mm1(1 - gap)
        check(diffusion.time_average().mean, queue.time_average().mean)
        plans = [process.time_average().plan(relative_error=0.05) for process in (diffusion, queue)]
        check(plans[0].run_length, plans[1].run_length, 2 * gap)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.rbm(0, 1), "negative drift"),
        (lambda: models.heavy_traffic_queue(1, 1, 1), "unstable"),
        (lambda: Diffusion(0, 1), "no stationary law"),
        (lambda: Diffusion(Fraction(1, 2), 1, HALF_LINE), "no stationary law"),
        (lambda: Diffusion(lambda x: -x / (2 + 2 * x * x), 1), "no stationary law"),
        (lambda: Diffusion(lambda x: -x if x < 1e4 else 1, 1), "toward inf"),
        (lambda: Diffusion(0, lambda x: x * (1 - x), (0, 1)), "absorbs"),
    ],
)
def test_no_stationary_law(build, message):
    with pytest.raises(ma.UnstableModelError, match=message):
        build()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Diffusion(0, -1, (0, 1)), "variance is -1"),
        (lambda: Diffusion(-1, lambda x: x, (-1, 1)), "at x = -"),
        (lambda: Diffusion(lambda x: -x, lambda x: (x - 0.3) ** 2), r"is 0 at x = 0\.3\."),
        (lambda: Diffusion(lambda x: -x, lambda x: max(0, 1 - x * x)), "variance is 0"),
        (lambda: Diffusion(0, 1, (1, 1)), "from 1 to 1 is empty"),
        (lambda: Diffusion(0, 1, 5), "pair"),
        (lambda: Diffusion("x", 1), "never evaluated"),
        (lambda: Diffusion(lambda x: -math.log(x), 1), "fails at x = -"),
        (lambda: models.rbm(-1, 1).time_average().bias(-1), r"domain is \[0, inf\)"),
        (lambda: models.rbm(-1, 1).time_average([1, 2]), "function of the state"),
        (lambda: models.rbm(-1, 1).birth_death_approximation(0), "positive"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ma.InvalidModelError, match=message):
        build()


def test_named_models_pickle():
    process = models.cir(2, 3, 1)
    check(process.time_average(lambda x: x > 1).mean, mpmath.gammainc(12, 4, regularized=True))
    check(pickle.loads(pickle.dumps(process)).time_average().mean, 3)


def test_symbols_go_to_the_closed_forms():
    x, m = sympy.symbols("x m", positive=True)
    assert models.rbm(-m, 1).time_average().asymptotic_variance == 1 / (2 * m**4)
    assert models.rbm(-m, 1).scale_density()(x) == sympy.exp(2 * m * x)
    assert models.rbm(-1, 1).stationary()(x) == 2 * sympy.exp(-2 * x)
    assert Diffusion(lambda x: -x * Fraction(1, 3), 1).time_average().asymptotic_variance == sympy.Integer(9)


def test_symbol_that_vanishes_at_whole_numbers():
    c = sympy.Symbol("c")
    process = Diffusion(lambda x: (1 - 2 * x) / 2 + c * x * (1 - x), lambda x: x * (1 - x), domain=(0, 1))
    check(process.time_average().mean.subs(c, 1).evalf(), 0.656517642750)
    with pytest.raises(ma.InvalidModelError, match="depends on a symbol"):
        Diffusion(lambda x: -x if x < c else -2 * x, 1)


def test_covariances(normal):
    powers = [normal.time_average(lambda x, k=k: x**k) for k in (1, 2, 3)]
    np.testing.assert_allclose(ma.covariance(*powers), [[2, 0, 6], [0, 2, 0], [6, 0, 22]], rtol=1e-11)
