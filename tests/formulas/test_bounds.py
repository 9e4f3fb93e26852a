"""The bounds do bound, and each checks its hypothesis."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.oracle import assert_close, generator

import markov_asymptotics as ma
from markov_asymptotics import bounds

rate = st.builds(Fraction, st.integers(1, 40), st.integers(1, 12))
rewards = st.lists(st.integers(-9, 9), min_size=7, max_size=7)
ERLANG = [
    bounds.erlang_loss_crude_lower,
    bounds.erlang_loss_lower,
    bounds.benes_approximation,
    bounds.benes_upper,
]


@settings(max_examples=60)
@given(
    st.lists(rate, min_size=2, max_size=7), st.lists(rate, min_size=7, max_size=7), st.integers(0, 7), rewards
)
def test_unimodal_bound(weights, flows, split, f):
    law = sorted(weights[:split]) + sorted(weights[split:], reverse=True)
    birth = [flows[j] / weight for j, weight in enumerate(law)]
    death = [flows[j - 1] / weight for j, weight in enumerate(law)]
    process, f = ma.BirthDeath(birth, death), f[: len(law)]
    average = process.time_average(f)
    spread = max(abs(value - average.mean) for value in f)
    bound = bounds.unimodal_upper(process, f)
    assert average.asymptotic_variance <= bound == 2 * (len(law) - 1) ** 2 * spread**2 / min(birth[:-1])


@settings(max_examples=60)
@given(st.integers(2, 5), st.lists(rate | st.just(0), min_size=25, max_size=25), rate, rewards)
def test_passage_bound(size, extra, ring, f):
    rates = np.array(extra[: size**2]).reshape(size, size) + np.roll(np.eye(size, dtype=int), 1, 1) * ring
    process, f = ma.CTMC(generator(rates)), f[:size]
    average = process.time_average(f)
    deviation = process.time_average([abs(value - average.mean) for value in f]).mean
    bound = bounds.passage_upper(process, f)
    assert average.asymptotic_variance <= bound == 2 * max(process.mean_first_passage()) * deviation**2


@settings(max_examples=60)
@given(rate, st.integers(1, 20))
def test_erlang_bounds(load, servers):
    average = ma.models.erlang_loss(load, servers).time_average()
    crude, lower, approximation, upper = (bound(load, servers) for bound in ERLANG)
    assert crude < lower <= approximation <= average.asymptotic_variance <= upper <= 2 * average.mean
    assert upper == 2 * average.stationary_variance


@pytest.mark.parametrize(
    ("load", "expected"), [(84.06, [0.654, 0.656, 0.683, 0.822]), (104.11, [-0.36, -0.297, 0.081, 0.27])]
)
def test_figures_of_example_3(load, expected):
    assert [bound(load, 100) / (2 * load) for bound in ERLANG] == pytest.approx(expected, abs=1e-3)


def test_one_server_makes_the_lower_bounds_tight():
    a = sp.Symbol("a", positive=True)
    assert bounds.erlang_loss_lower(a, 1) == bounds.benes_approximation(a, 1) == 2 * a / (a + 1) ** 3


def test_a_log_convex_law_with_two_peaks_is_refused():
    x = Fraction(1, 100)
    wells = ma.BirthDeath([x, 1, 0], [0, 1, x])  # Example 2.
    law = wells.stationary()
    assert law[1] ** 2 < law[0] * law[2]
    with pytest.raises(ma.InvalidModelError, match=r"unimodal.*after state 1"):
        bounds.unimodal_upper(wells)
    assert wells.time_average().asymptotic_variance <= bounds.passage_upper(wells)


def test_spread_of_a_reward_can_exceed_its_largest_value():
    process = ma.BirthDeath(1, 9, 1, arithmetic="exact")  # Eq. 18: here K_f is 9/5.
    assert bounds.unimodal_upper(process, [-1, 1]) == 2 * Fraction(9, 5) ** 2


def test_other_hypotheses():
    with pytest.raises(ma.InvalidModelError, match="birth-death"):
        bounds.unimodal_upper(ma.CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]]))
    with pytest.raises(ma.InvalidModelError, match="discrete time"):
        bounds.passage_upper(ma.DTMC([[0.5, 0.5], [1, 0]]))
    with pytest.raises(ma.NoClosedFormError, match="maximum"):
        bounds.passage_upper(ma.BirthDeath(sp.Symbol("a", positive=True), 1, 2))
    for bound in ERLANG:
        with pytest.raises(ma.InvalidModelError, match="positive load"):
            bound(0, 3)
        with pytest.raises(ma.InvalidModelError, match="servers"):
            bound(1, 2.5)


def test_floats_are_rescued_by_more_digits():
    assert_close(bounds.erlang_loss_lower(1e9, 1), bounds.erlang_loss_lower(Fraction(10**9), 1))
    steep = bounds.passage_upper(ma.BirthDeath(1, 2.0**100, 12))
    assert isinstance(steep, float | mpmath.mpf)
    assert_close(steep, bounds.passage_upper(ma.BirthDeath(1, Fraction(2**100), 12)))
    assert_close(bounds.benes_upper(0.1, 3, digits=40), bounds.benes_upper(Fraction(1, 10), 3), 1e-40)


@pytest.mark.parametrize("kind", [ma.CTMC, ma.DTMC])
def test_the_gap_bounds_the_variance_and_is_attained_on_two_states(kind):
    rng = np.random.default_rng(0)
    for size in (2, 3, 4, 5, 6):
        chain, f = kind(rng.random((size, size)) ** 4, normalize=True), rng.normal(size=size)
        ratio = chain.time_average(f).asymptotic_variance / bounds.gap_upper(chain, f)
        assert ratio == pytest.approx(1) if size == 2 else ratio < 1


def test_the_real_parts_would_give_no_bound():
    cycle = ma.CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], arithmetic="exact")
    average = cycle.time_average({0})
    false = 2 * average.stationary_variance / cycle.spectral_gap()
    assert false < average.asymptotic_variance < bounds.gap_upper(cycle, {0})


@pytest.mark.parametrize(("load", "servers"), [(0.5, 2), (8, 10), (30, 10)])
def test_benes_bounds_the_autocovariance(load, servers):
    busy = ma.models.erlang_loss(load, servers).time_average()
    variance = busy.stationary_variance
    for t in (0.1, 2):
        bound = bounds.benes_covariance_upper(load, servers, t)
        assert 0 < busy.autocovariance(t) < bound
        assert 1 < np.log(variance / bound) / t < busy.mean / variance


def test_benes_is_exact_for_one_server():
    load, t = sp.symbols("a t", positive=True)
    expected = load / (1 + load) ** 2 * sp.exp(-(1 + load) * t)
    assert sp.simplify(bounds.benes_covariance_upper(load, 1, t) / expected) == 1
    with pytest.raises(ma.InvalidModelError, match="zero or more"):
        bounds.benes_covariance_upper(1, 1, -1)


def test_several_closed_classes_are_refused():
    with pytest.raises(ma.ReducibleChainError, match="closed_classes"):
        bounds.passage_upper(ma.CTMC(np.zeros((2, 2)), reducible=True))


@pytest.mark.parametrize("stay", [0, 1e-14, 1e-10])
def test_the_bound_near_a_period(stay):
    chain = ma.DTMC([[stay, 1 - stay], [1 - stay, stay]])
    assert bounds.gap_upper(chain) >= chain.time_average().asymptotic_variance >= 0
    assert chain.spectral_gap() <= 2


def test_benes_at_several_times_and_at_a_symbol():
    t = sp.Symbol("t", positive=True)
    formula = bounds.benes_covariance_upper(2.5, 5, t)
    assert len(formula.atoms(sp.Float)) == 2
    expected = [float(formula.subs(t, k)) for k in (0, 2)]
    assert bounds.benes_covariance_upper(2.5, 5, [0, 2]) == pytest.approx(expected)
