"""Cumulants of any order, and the skewness in plans."""

import math
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.oracle import assert_close

import markov_asymptotics as ma
from markov_asymptotics import models

rho, a, b, c, theta = sp.symbols("rho a b c theta", positive=True)


def derivatives(formula, most):
    found = []
    for _ in range(most):
        formula = formula.diff(theta)
        found.append(formula.subs(theta, 0))
    return found


@pytest.mark.parametrize(("arithmetic", "tolerance"), [("exact", 0), ("float", 1e-12), ("mp", 1e-29)])
def test_exits_from_one_of_two_states(arithmetic, tolerance):
    exits = ma.CTMC([[-1, 1], [2, -2]], arithmetic=arithmetic).event_rate([(1, 0)])
    for k, expected in enumerate([F(2, 3), F(10, 27), F(14, 81), F(62, 729), F(334, 6561)], 1):
        assert_close(exits.cumulant(k), expected, tolerance)
    assert (exits.cumulant(1), exits.cumulant(2)) == (exits.mean, exits.asymptotic_variance)


def test_symbols_against_the_top_eigenvalue():
    average = ma.CTMC([[-a, a], [b, -b]]).time_average()
    top = (theta - a - b + sp.sqrt((a + b) ** 2 + 2 * theta * (a - b) + theta**2)) / 2
    for k, expected in enumerate(derivatives(top, 5), 1):
        assert (average.cumulant(k) - expected).subs({a: 2, b: 5}) == 0


@pytest.mark.parametrize("discrete", [False, True])
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_overlapping_lump_sums_against_the_top_eigenvalue(discrete, seed):
    rng = np.random.default_rng(seed)
    weights, rates = rng.integers(1, 5, (3, 3)).tolist(), rng.integers(-3, 4, 3).tolist()
    rows = [(i, j, F(w, sum(row))) for i, row in enumerate(weights) for j, w in enumerate(row)]
    lumps, pairs = rng.integers(-2, 3, (4, 3, 3)), [(i, j) for i, j, _ in rows]

    def top(x):
        matrix = mpmath.zeros(3)
        for i, j, rate in rows:
            paid = int(lumps[:, i, j].sum()) + discrete * rates[i]
            matrix[i, j] = mpmath.exp(x * paid) * rate.numerator / rate.denominator
        matrix += (not discrete) * mpmath.diag([x * rate for rate in rates])
        root = max(value.real for value in mpmath.eig(matrix, right=False))
        return mpmath.log(root) if discrete else root

    with mpmath.workdps(20):
        expected = mpmath.diff(top, 0, 6)
    for arithmetic in ("exact", "float"):
        chain = (ma.DTMC if discrete else ma.CTMC).from_transitions(rows, arithmetic=arithmetic)
        counts = (chain.event_rate(pairs, lambda i, j, g=g: int(g[i, j])) for g in lumps)
        assert float(sum(counts, chain.time_average(rates)).cumulant(6)) == pytest.approx(expected, rel=1e-11)


def test_independent_steps_have_the_cumulants_of_one_step():
    average = ma.DTMC([[F(2, 3), F(1, 3)]] * 2).time_average()
    expected = derivatives(sp.log(2 + sp.exp(theta)), 7)
    assert [average.cumulant(k) for k in range(1, 8)] == expected


@pytest.mark.parametrize("arrival", [0.5, F(1, 2)])
def test_poisson_counts(arrival):
    queue = models.mm1(arrival)
    arrivals, departures = queue.event_rate("arrival"), queue.event_rate("departure")
    assert float(departures.cumulant(6)) == pytest.approx(0.5, rel=1e-11)
    assert float((arrivals + 2 * departures).cumulant(5)) == pytest.approx(3**5 / 2, rel=1e-11)
    assert (arrivals - departures).cumulant(4) == 0


def test_infinitely_many_servers():
    assert models.mm_infinity(a, b).time_average().cumulant(6) == 720 * a / b**6
    assert models.mm_infinity(3.0).time_average().cumulant(20) == pytest.approx(3 * math.factorial(20))


def test_cuts_reach_the_closed_form():
    expected = float(models.mm1(F(1, 2)).time_average().cumulant(10))
    line = ma.LatticeChain(variables={"n": None}, moves=[({"n": 1}, 0.5), ({"n": -1}, 1)])
    for average in (models.mm1(0.5).time_average(), line.time_average("n")):
        assert average.cumulant(10) == pytest.approx(expected, rel=1e-8)


def test_a_far_leap_that_only_a_high_cumulant_sees():
    def reward(n):
        return n if n < 300 else 1e25

    expected = models.mm1(0.5, capacity=500).time_average(reward).cumulant(4)
    assert expected > 1e6 * models.mm1(0.5).time_average().cumulant(4)
    line = ma.LatticeChain(variables={"n": None}, moves=[({"n": 1}, 0.5), ({"n": -1}, 1)])
    for average in (models.mm1(0.5).time_average(reward), line.time_average(lambda s: reward(s.n))):
        assert average.cumulant(4) == pytest.approx(expected, rel=1e-8)


def test_a_far_slow_region_that_only_a_high_cumulant_sees():
    def pace(n):
        return 1.0 if n < 400 else 1e-12

    whole, cut = (
        ma.BirthDeath(lambda n: pace(n) / 2, lambda n: pace(n - 1), capacity=size).time_average().cumulant(10)
        for size in (None, 700)
    )
    assert whole == pytest.approx(cut, rel=1e-10)


@pytest.mark.parametrize(
    "average",
    [
        lambda: models.mm1(0.5).time_average(lambda n: 1.2**n),
        lambda: ma.Diffusion(lambda x: -1.25 * x, lambda x: 1 + x * x).time_average(),
        lambda: models.mg1_workload(0.2, stats.pareto(7)).time_average(),
    ],
)
def test_an_infinite_cumulant_is_refused(average):
    found = average()
    assert math.isfinite(found.cumulant(3))
    with pytest.raises(ma.UnstableModelError, match="infinite"):
        found.cumulant(4)


def test_cox_ingersoll_ross():
    top = a * b * (a - sp.sqrt(a**2 - 2 * c * theta)) / c
    formula, numbers = models.cir(a, b, c).time_average(), models.cir(1.0, 2.0, 3.0).time_average()
    for k, expected in enumerate(derivatives(top, 5), 1):
        assert sp.cancel(formula.cumulant(k) - expected) == 0
        assert numbers.cumulant(k) == pytest.approx(float(expected.subs({a: 1, b: 2, c: 3})), rel=1e-11)


def test_zeros_are_exact():
    assert {models.ornstein_uhlenbeck(0.7, 1.3, 2).time_average().cumulant(k) for k in (3, 4, 8)} == {0}
    wells = ma.Diffusion(lambda x: x - x**3, 1.0).time_average()
    assert wells.cumulant(7) == 0 != wells.cumulant(6)
    assert models.mm1(1.0, capacity=6).time_average().cumulant(5) == 0
    assert ma.DTMC([[0, 1.0, 0], [0, 0, 1], [1, 0, 0]]).time_average([0.1, 0.7, 3]).cumulant(4) == 0


def test_a_cumulant_lost_in_rounding_is_not_called_zero():
    with pytest.raises(ma.AccuracyError, match="order 10"):
        models.ornstein_uhlenbeck(1.0, 1.0).time_average(lambda x: x + x * x / 1000).cumulant(10)


def test_the_workload():
    moments = sp.symbols("m1:11", positive=True)
    exponential = {m: math.factorial(k) for k, m in enumerate(moments, 1)}
    queue, half = models.mg1_workload(rho, moments), {rho: sp.Rational(1, 2)}
    busy = models.mm1(F(1, 2)).time_average(lambda n: n > 0)
    assert queue.time_average("busy").cumulant(10).xreplace(exponential | half) == busy.cumulant(10)
    # In light traffic each customer adds an area of S²/2.
    assert (queue.time_average().cumulant(5) / rho).subs(rho, 0) == moments[9] / 32


def test_a_ratio_stops_at_the_third_order():
    chain = ma.DTMC([[F(2, 3), F(1, 3)]] * 2)
    odds = chain.time_average([0, 1]) / chain.time_average([1, 0])
    # The delta method, on the share of ones.
    _, variance, third = derivatives(sp.log(2 + sp.exp(theta)), 3)
    slope, bend = ((a / (1 - a)).diff(a, k).subs(a, sp.Rational(1, 3)) for k in (1, 2))
    assert odds.cumulant(3) == slope**3 * third + 3 * slope**2 * bend * variance**2
    with pytest.raises(ma.InvalidModelError, match="up to order 3"):
        odds.cumulant(4)


@pytest.mark.parametrize("k", [0, -1, 2.5, True, "3", None, rho])
def test_a_bad_order(k):
    with pytest.raises(ma.InvalidModelError, match="order k"):
        models.mm1(0.5).time_average().cumulant(k)


def test_skewness_of_a_poisson_count():
    arrivals = models.mm1(0.5).event_rate("arrival")
    assert arrivals.plan(run_length=50, replications=4).skewness == pytest.approx(0.1)
    assert models.mm1(rho).event_rate("arrival").plan(run_length=a).skewness == 1 / sp.sqrt(rho * a)
    assert models.mm1(0.5).time_average(2).plan(run_length=1).skewness is None


@pytest.mark.parametrize(("arrival", "sign"), [(0.9, 1), (F(9, 10), -1)])
def test_a_skewed_plan_names_the_length_that_mends_it(arrival, sign):
    average = sign * models.mm1(arrival).time_average()
    (note,) = average.plan(relative_error=0.1).notes
    assert f"skewness of {0.36 * sign}" in note and "Run for 237,369" in note
    mended = average.plan(run_length=237_370)
    assert mended.skewness == pytest.approx(0.3 * sign, rel=1e-5) and mended.notes == ()


def test_a_plan_outlives_its_third_cumulant():
    (note,) = models.mg1_workload(0.2, stats.pareto(5.5)).time_average().plan(relative_error=0.05).notes
    assert "third cumulant is infinite" in note
    plan = models.mg1_workload(0.5, [1, 2, 6, 24]).time_average().plan(relative_error=0.05)
    assert plan.notes == ()
    with pytest.raises(ma.InvalidModelError, match="moment 5"):
        _ = plan.skewness
