"""Values known in closed form or from the literature."""

from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy as sp
from support.oracle import assert_close, entries

import markov_asymptotics as ma

TOLERANCE = {"float": 1e-14, "mp": 1e-30, "exact": 0}
arithmetics = pytest.mark.parametrize("arithmetic", TOLERANCE)


def four_quantities(average):
    return average.mean, average.asymptotic_variance, average.bias(0), average.second_order


def assert_all_close(values, expected, tolerance):
    for value, wanted in zip(values, expected, strict=True):
        assert_close(value, wanted, tolerance)


@arithmetics
def test_three_state_cycle(arithmetic):
    cycle = ma.CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic=arithmetic)
    expected = F(7, 11), F(468, 1331), F(-31, 121), F(1224, 14641)
    assert_all_close(four_quantities(cycle.time_average()), expected, TOLERANCE[arithmetic])
    z = [F(x, 121) for x in (19, -7, -12, -36, 26, 10, -3, -18, 21)]
    assert_all_close(entries(cycle.fundamental_matrix()), z, TOLERANCE[arithmetic])
    assert_all_close(entries(cycle.deviation_matrix()), z, TOLERANCE[arithmetic])


@arithmetics
def test_land_of_oz(arithmetic):
    oz = ma.DTMC(np.array([[2, 1, 1], [2, 0, 2], [1, 1, 2]]) / 4, arithmetic=arithmetic)
    expected = F(2, 5), F(134, 375), F(56, 75), F(928, 5625)
    assert_all_close(four_quantities(oz.time_average([1, 0, 0])), expected, TOLERANCE[arithmetic])
    z = [F(x, 75) for x in (86, 3, -14, 6, 63, 6, -14, 3, 86)]
    assert_all_close(entries(oz.fundamental_matrix()), z, 10 * TOLERANCE[arithmetic])
    d = [x - p for x, p in zip(z, [F(2, 5), F(1, 5), F(2, 5)] * 3, strict=True)]
    assert_all_close(entries(oz.deviation_matrix()), d, TOLERANCE[arithmetic])


def test_bistable_chain_in_closed_form():
    x = sp.Symbol("x", positive=True)
    average = ma.BirthDeath([x, 1, 0], [0, 1, x]).time_average()
    assert four_quantities(average) == (1, 4 / (x * (x + 2)), -1 / x, 4 / (x**2 * (x + 2)))


@pytest.mark.parametrize("digits", [None, 25])
@pytest.mark.parametrize(
    ("servers", "load", "reward", "expected"),
    [
        (100, 84.06, "customers", "83.220097480450496 118.69335066169149 -80.485132912299736"),
        (100, 104.11, "customers", "93.698848553895186 21.512075593544956 -71.715080415574969"),
        (1000, 400, "customers", "400 800 -400"),
        (1000, 990, "customers", "971.22388133349353 460.10441162445049 -903.77065504097638"),
        (1000, 400, "full", "5.4645492509431891e-140 1.8235505251354596e-142 -3.8112073852669229e-139"),
        (2000, 400, "full", "7.6127110436344848e-706 9.5173772910022859e-709 -6.0560706750415987e-705"),
    ],
)
def test_erlang_loss(servers, load, reward, expected, digits):
    average = ma.models.erlang_loss(load, servers, digits=digits).time_average(reward)
    values = four_quantities(average)[:3]
    assert_all_close(values, map(F, expected.split()), 1e-15 if digits else 1e-13)
    assert all(isinstance(value, mpmath.mpf if digits or servers == 2000 else float) for value in values)


@pytest.mark.parametrize("rho", [0.01, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("digits", [None, 40])
def test_mm1(rho, digits):
    r = F(str(rho)) if digits else F(rho)
    expected = (
        r / (1 - r),
        2 * r * (1 + r) / (1 - r) ** 4,
        -r / (1 - r) ** 3,
        2 * r * (1 + 3 * r + r**2) / (1 - r) ** 6,
    )
    average = ma.models.mm1(rho, digits=digits).time_average()
    assert_all_close(four_quantities(average), expected, 1e-40 if digits else 1e-12)
    assert average.diagnostics.arithmetic == ("mp" if digits else "float")


def test_infinite_server_queue():
    assert_all_close(four_quantities(ma.models.mm_infinity(6, 2).time_average()), [3, 3, -1.5, 1.5], 1e-13)


def test_linear_growth_with_immigration():
    average = ma.BirthDeath(lambda n: 3 + n, lambda n: 1.5 * n).time_average()
    assert_all_close(four_quantities(average), [6, 72, -12, 144], 1e-13)


def test_run_length_of_a_busy_queue():
    plan = ma.models.mm1(0.9).time_average().plan(relative_error=0.05)
    assert plan.run_length == pytest.approx(648779.7, abs=0.05)
    assert plan.half_width == pytest.approx(0.45)
