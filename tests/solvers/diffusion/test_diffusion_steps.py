"""Rewards and coefficients with steps, against sums of exact probabilities over the steps."""

import bisect
import math
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, special, stats

import markov_asymptotics as ma
from markov_asymptotics import Diffusion, models

HALF_LINE = (0, math.inf)
NARROW = [0, 100, 100.001, 200]
TABLE = [1, 3, 2, 5, 1, 4, 2, 2, 1, 3]


def check(found, expected, tolerance=1e-9):
    assert abs(found - expected) <= tolerance * abs(expected), (found, expected)


def between(low, high, mean=100, deviation=20):
    with mpmath.workdps(80):
        return mpmath.ncdf(high, mean, deviation) - mpmath.ncdf(low, mean, deviation)


@pytest.fixture(scope="module")
def wide():
    return models.ornstein_uhlenbeck(1.0, 800.0, 100.0)


def test_every_bin_of_a_histogram(wide):
    bins = {k: wide.time_average(lambda x, k=k: int(x) == k).mean for k in range(60, 140)}
    check(bins[100], 0.019938805838372, 1e-12)
    for k, found in bins.items():
        check(found, between(k, k + 1))
    rest = wide.time_average(lambda x: not 60 <= int(x) < 140).mean
    check(sum(bins.values()) + rest, 1, 1e-12)


@pytest.mark.parametrize(
    ("reward", "low", "high"),
    [
        (lambda x: int(x) == 400, 400, 401),
        (lambda x: round(x, 3) == 93.17, 93.1695, 93.1705),
        (lambda x: math.floor(x * 1000) == 100123, 100.123, 100.124),
        (lambda x: np.ceil(x) == 77, 76, 77),
        (lambda x: x // 0.25 == 401, 100.25, 100.5),
        (lambda x: int(x) % 1000 == 101, 101, 102),
        (lambda x: int(x) in range(90, 92), 90, 92),
        (lambda x: np.digitize(x, NARROW) == 2, 100, 100.001),
        (lambda x: np.array(NARROW).searchsorted(x) == 2, 100, 100.001),
        (lambda x: bisect.bisect(NARROW, x) == 2, 100, 100.001),
        (lambda x: {10012: 1}.get(int(100 * x), 0), 100.12, 100.13),
        (lambda x: np.eye(200)[77][min(max(int(x), 0), 199)] if 70 < x < 80 else 0, 77, 78),
        (lambda x: f"{x:.1f}" == "100.3", 100.25, 100.35),
        (lambda x: 2 < math.exp(x / 100) < 2.0001, 100 * math.log(2), 100 * math.log(2.0001)),
        (
            interpolate.interp1d(NARROW, [0, 1, 0, 0], "previous", bounds_error=False, fill_value=0),
            100,
            100.001,
        ),
    ],
)
def test_ways_to_write_a_bin(wide, reward, low, high):
    check(wide.time_average(reward).mean, between(low, high))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(-1e4, 1e4), st.floats(1e-4, 5), st.lists(st.floats(-11, 11), min_size=1, max_size=3))
def test_bins_of_any_width_anywhere(mean, width, scores):
    bins = sorted({math.floor((mean + 10 * score) / width) for score in scores})
    average = models.ornstein_uhlenbeck(1.0, 200.0, mean).time_average(
        lambda x: math.floor(x / width) in bins
    )
    check(average.mean, sum(between(k * width, (k + 1) * width, mean, 10) for k in bins), 1e-7)


def test_bin_that_is_first_reached_from_another():
    process = models.ornstein_uhlenbeck(1.0, 2 * 780.0**2, 781600.0)
    bins = [1304206, 1307100]
    expected = sum(between(0.6 * k, 0.6 * (k + 1), 781600, 780) for k in bins)
    check(process.time_average(lambda x: math.floor(x / 0.6) in bins).mean, expected)


def test_steps_without_end(wide):
    check(wide.time_average(lambda x: x % 10 < 0.01).mean, 0.001)
    check(models.rbm(-1, 2).time_average(int).mean, 1 / (math.e - 1))
    check(models.ornstein_uhlenbeck(1.0, 2.0, 1000.0).time_average(int).mean, 999.5)


def test_narrow_bin_beside_a_smooth_reward(wide):
    average = wide.time_average(lambda x: x + 1e6 * (int(x * 1e6) == 100123456))
    check(average.mean, 100 + 1e6 * between(100.123456, 100.123457))


def test_knots_of_an_interpolant(wide):
    step = interpolate.interp1d(NARROW, [0, 1, 0, 0], "previous", bounds_error=False, fill_value=0)
    check(wide.time_average(lambda x: x + step(x)).mean, 100 + between(100, 100.001), 1e-11)


def test_bin_with_smooth_edges(wide):
    average = wide.time_average(lambda x: special.ndtr(1e7 * (x - 100)) - special.ndtr(1e7 * (x - 100.001)))
    check(average.mean, between(100, 100.001), 1e-8)


def test_step_very_near_a_singular_end():
    found = models.cir(1.0, 1.0, 100.0).time_average(lambda x: x < 1e-40).mean
    check(found, special.gammainc(0.02, 0.02e-40))


def test_zero_needs_evidence(wide):
    assert wide.time_average(lambda x: x == 100).mean == 0
    assert wide.time_average(lambda x: int(x) == 100.5).mean == 0
    with pytest.raises(ma.AccuracyError, match="narrow step may have been missed"):
        _ = wide.time_average(lambda x: np.asarray(x * 1e9).astype(int) == 100123456789).mean


@pytest.mark.parametrize(
    ("reward", "mean"),
    [
        (lambda x: stats.norm.cdf(x - 1), mpmath.ncdf(-(0.5**0.5))),
        (special.j0, mpmath.exp(-0.25) * mpmath.besseli(0, 0.25)),
        (lambda x: math.erf(x) ** 2, 2 / math.pi * math.asin(2 / 3)),
    ],
)
def test_smooth_functions_of_libraries(reward, mean):
    check(models.ornstein_uhlenbeck(1, 2).time_average(reward).mean, mean)


@pytest.mark.parametrize(
    ("drift", "variance", "edges"),
    [
        (lambda x: -1 - int(x), lambda x: 1, range(12)),
        (lambda x: -1, lambda x: TABLE[int(x) % 10], range(60)),
        (lambda x: -1 + 500 * (int(x * 1000) == 1234), lambda x: 2, [0, 1.234, 1.235, 80]),
        (lambda x: {100: 300}.get(int(x), -1), lambda x: 2, [0, 100, 101, 200]),
        # These would never return at the distances where mass is looked for.
        (lambda x: -(2 ** int(x)), lambda x: 1, range(7)),
        (lambda x: -1 - sum(1 for _ in range(int(x))), lambda x: 1, range(12)),
    ],
)
def test_coefficients_with_steps(drift, variance, edges):
    phi = mass = moment = 0
    for low, high in pairwise(edges):
        middle = (low + high) / 2
        slope = 2 * drift(middle) / variance(middle)
        rise = slope * (high - low)
        left, right = (math.exp(level) / variance(middle) / slope for level in (phi, phi + rise))
        mass += right - left
        moment += right * (high - 1 / slope) - left * (low - 1 / slope)
        phi += rise
    check(Diffusion(drift, variance, HALF_LINE).time_average().mean, moment / mass)


def test_table_that_ends_while_mass_remains():
    with pytest.raises(ma.InvalidModelError, match="IndexError"):
        Diffusion(-0.01, lambda x: (30 * TABLE)[int(x)], HALF_LINE)


def test_finite_horizon_of_a_bin(wide):
    def inside(t):
        mean, deviation = 100 - 10 * mpmath.exp(-t), 20 * mpmath.sqrt(-mpmath.expm1(-2 * t))
        return mpmath.ncdf(101, mean, deviation) - mpmath.ncdf(100, mean, deviation)

    found = wide.time_average(lambda x: int(x) == 100).finite_horizon(3, start=90.0).mean
    check(found, mpmath.quad(inside, [0, 0.01, 0.1, 1, 3]) / 3)
