import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

import markov_asymptotics as ma
from markov_asymptotics import Diffusion, models

LAGS = np.array([0, 1e-6, 0.01, 0.5, 3, 10, 100])
OU = models.ornstein_uhlenbeck(1, 2)


def close(found, expected, rtol=1e-8):
    assert_allclose(np.array(found, dtype=float), np.array(expected, dtype=float), rtol=rtol, atol=0)


def linear_drift_moments(length, offset, spread, warmup=0):
    """Bias and variance for a drift -x, given Var X(u) as the sum of spread[k] * exp(-k u)."""
    with mpmath.workdps(60):
        t, faded = mpmath.mpf(length), mpmath.exp(-mpmath.mpf(warmup))

        def decay(rate):
            return -mpmath.expm1(-rate * t) / rate if rate else t

        variance = sum(
            c * faded**k * (decay(k) - mpmath.exp(-t) * decay(k - 1)) for k, c in enumerate(spread)
        )
        return float(offset * faded * decay(1) / t), float(2 * variance / t**2)


def check_linear_drift(process, lengths, start, mean, spread, warmup=0):
    ends = [Fraction(t) + Fraction(warmup) for t in lengths]
    run = process.time_average().finite_horizon(ends, start, warmup)
    bias, variance = np.transpose([linear_drift_moments(t, start - mean, spread, warmup) for t in lengths])
    close(run.bias, bias)
    close(run.variance, variance)
    close(run.mse, variance + bias**2)
    assert_allclose(run.mean, mean + bias, rtol=1e-8, atol=1e-11 * mean)


def test_autocovariances_of_ornstein_uhlenbeck():
    close(OU.time_average().autocovariance(LAGS), np.exp(-LAGS))
    close(OU.time_average(lambda x: x > 0).autocovariance(LAGS), np.arcsin(np.exp(-LAGS)) / (2 * np.pi))
    close(OU.time_average(lambda x: x * x).autocovariance(LAGS[:-1]), 2 * np.exp(-2 * LAGS[:-1]))


def test_autocovariance_of_a_rare_event():
    def density(r):  # Of two standard normals with correlation r, both at the level.
        return math.exp(-49 / (1 + r)) / (2 * math.pi * math.sqrt(1 - r * r))

    expected = [integrate.quad(density, 0, math.exp(-t), epsabs=0, epsrel=1e-12)[0] for t in (0.01, 0.3)]
    close(OU.time_average(lambda x: x > 7).autocovariance([0.01, 0.3]), expected)


@pytest.mark.parametrize(("start", "warmup"), [(1, 0), (-12, 0), (2, 0.5), (2, 40)])
def test_ornstein_uhlenbeck_from_a_point(start, warmup):
    check_linear_drift(OU, [1e-5, 1, 30, 1e6, 1e40], start, 0, [1, 0, -1], warmup)


def test_a_well_far_from_zero():
    check_linear_drift(models.ornstein_uhlenbeck(1, 2, 1e6), [1, 10], 1e6 + 1, 1e6, [1, 0, -1])


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.floats(0.5, 4), st.floats(0.01, 100), st.floats(0, 5).map(lambda w: round(w, 2)))
def test_ornstein_uhlenbeck_anywhere(start, length, warmup):
    check_linear_drift(OU, [length], start, 0, [1, 0, -1], warmup)


@pytest.mark.parametrize(("variance", "start", "warmup"), [(0.25, 3, 0), (2, 0, 0), (40, 0, 0), (8, 0, 1)])
def test_cir(variance, start, warmup):
    process = models.cir(1, 1, variance)
    spread = [variance / 2, variance * (start - 1), variance * (0.5 - start)]
    check_linear_drift(process, [0.1, 2, 1e20], start, 1, spread, warmup)
    close(process.time_average().autocovariance([0, 1, 5]), variance / 2 * np.exp([0, -1, -5]))


def test_a_heavy_tail():
    average = Diffusion(lambda x: -3 * x, lambda x: 1 + x * x).time_average()
    close(average.autocovariance([0, 0.1, 2]), np.exp([0, -0.3, -6]) / 5)


def test_a_mixed_start_adds_the_spread_of_the_means():
    run = OU.time_average().finite_horizon(2, {-1: 0.25, 3: 0.75})
    unit, variance = linear_drift_moments(2, 1, [1, 0, -1])
    close([run.mean, run.variance], [2 * unit, variance + 3 * unit**2])


def test_driftless_brownian_motion_has_a_cosine_series():
    average = Diffusion(0, 2, (0, math.pi)).time_average(lambda x: x < 1)
    k, t = np.arange(1.0, 200_000)[:, None], np.array([0.01, 0.3, 5])
    terms, faded = 2 * np.sin(k) / (math.pi * k), -np.expm1(-k * k * t) / (k * k * t)
    close(average.autocovariance(t), (terms**2 / 2 * np.exp(-k * k * t)).sum(0))
    close(average.finite_horizon(t).variance, (terms**2 * (1 - faded) / (k * k * t)).sum(0))
    close(average.finite_horizon(t, 0.9).bias, (terms * np.cos(0.9 * k) * faded).sum(0))


def test_the_arcsine_law_at_a_jump_of_the_reward():
    run = Diffusion(0, 1, (-1, 1)).time_average(lambda x: x > 0).finite_horizon([1e-9, 1e-3], 0)
    close([run.mean, run.variance], [[0.5, 0.5], [0.125, 0.125]])


def test_short_runs_that_hardly_reach_the_jump():
    t = np.geomspace(1e-3, 100, 60)
    run = OU.time_average(lambda x: x > 1).finite_horizon(t, 0)

    def above(u):
        return special.ndtr(-1 / math.sqrt(-math.expm1(-2 * u)))

    expected = [integrate.quad(above, 0, end, epsabs=1e-18, epsrel=1e-12)[0] / end for end in t[:36]]
    assert_allclose(run.mean[:36], expected, rtol=1e-8, atol=1e-12)
    assert (run.variance >= 0).all()


def rbm_correlation(t):
    """Abate and Whitt (1988), for drift -1 and variance 1."""
    root = np.sqrt(t)
    density = np.exp(-t / 2) / math.sqrt(2 * math.pi)
    return 2 * (1 - 2 * t - t * t) * special.ndtr(-root) + 2 * root * (1 + t) * density


def test_reflected_brownian_motion():
    t = np.array([1e-4, 0.1, 1, 5, 20])
    average = models.rbm(-1, 1).time_average()
    close(average.autocovariance(t), rbm_correlation(t) / 4)
    far = average.finite_horizon(10, start=60)  # It never meets the barrier.
    close([far.mean, far.variance], [55, 10 / 3])


def test_a_rational_model_is_solved_in_floats():
    found = models.rbm(Fraction(-1, 2), 1).time_average().autocovariance(4)
    close(found, rbm_correlation(1.0))


@pytest.mark.parametrize(
    ("process", "reward", "start", "t"),
    [
        (models.heavy_traffic_queue(0.9, 1, 1), None, 0, 1e5),
        (Diffusion(lambda x: x - x**3, 0.05), lambda x: x > 0.5, 1, 1e7),
        (Diffusion(lambda x: -1 if x > 0 else 2, lambda x: 1 if x < 1 else 3), abs, {0: 0.5, 2: 0.5}, 1e3),
        (Diffusion(lambda x: 0.3 - x, lambda x: x * (1 - x), (0, 1)), None, 1, 100),
    ],
)
def test_long_runs_approach_the_expansions(process, reward, start, t):
    average, t = process.time_average(reward), np.array([t, 1e9 * t])
    close(average.finite_horizon(t, start).bias, average.bias(start) / t)
    close(average.finite_horizon(t).variance, average.asymptotic_variance / t - average.second_order / t**2)


def test_zeros():
    constant = OU.time_average(lambda x: 3).finite_horizon(1, 0)
    assert (constant.mean, constant.bias, constant.variance) == (3, 0, 0)
    assert abs(OU.time_average().finite_horizon(1, 0).bias) < 1e-14
    assert OU.time_average().finite_horizon(1).bias == 0


def test_symbols_are_refused():
    a = sympy.Symbol("a", positive=True)
    for ask in (
        lambda: models.rbm(-a, 1).time_average().autocovariance(1),
        lambda: OU.time_average().autocovariance(a),
        lambda: OU.time_average().finite_horizon(1, start=a),
        lambda: OU.time_average(lambda x: a * x).finite_horizon(1),
    ):
        with pytest.raises(ma.NoClosedFormError, match="Give numbers"):
            ask()


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(ma.AccuracyError, match="digits=") as caught:
        models.ornstein_uhlenbeck(1, 2, digits=30).time_average().autocovariance(1)
    close(caught.value.value, math.exp(-1))
    with pytest.raises(ma.AccuracyError, match="start nearer"):
        OU.time_average().finite_horizon(1, start=1e4)
    with pytest.raises(ma.UnstableModelError):
        Diffusion(lambda x: -0.25 * x, lambda x: 1 + x * x).time_average().autocovariance(1)


def test_a_process_still_pickles():
    close(pickle.loads(pickle.dumps(OU)).time_average().autocovariance(1), math.exp(-1))
