"""Rewards, rates and starts whose effect lies where a first look does not reach."""

import functools
import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp

import markov_asymptotics as ma
from markov_asymptotics import errors, formulas

M = ma.models


def forgiving(n):
    try:
        return {1200: 1}.get(n, 0)
    except TypeError:
        return 0


@pytest.mark.parametrize(
    "reward",
    [
        lambda n: n in {1200},
        lambda n: n + 1 in {1200},
        lambda n: {1200: 1}.get(n, 0),
        frozenset({1200}).__contains__,
        lambda n: isinstance(n, int) and n == 50,
        lambda n: type(n) is int and n == 50,
        lambda n: sp.Max(n, 2) == 1200,
        forgiving,
    ],
)
def test_a_function_that_can_tell_a_symbol_from_a_state_has_no_closed_form(reward):
    with pytest.raises(ma.NoClosedFormError, match="hides where it changes"):
        _ = M.mm1(F(999, 1000)).time_average(reward).mean


@pytest.mark.parametrize(
    ("reward", "mean"),
    [
        (lambda n: n * (n - 1) // 2, 4),
        (lambda n: sp.binomial(n, 2), 4),
        (lambda n: sp.binomial(n, 3), 8),
        (lambda n: (2 * n + 1) // 2, 2),
        (functools.cache(lambda n: n == 1), F(2, 9)),
    ],
)
def test_whole_quotients_and_caches_are_read(reward, mean):
    assert M.mm1(F(2, 3)).time_average(reward).mean == mean


def test_a_quotient_with_a_changing_remainder_is_refused():
    with pytest.raises(ma.NoClosedFormError):
        _ = M.mm1(F(2, 3)).time_average(lambda n: n // 3000).mean


def test_a_lump_sum_on_a_far_pair():
    assert M.mm1(F(1, 2)).event_rate([(1100, 1101)], lambda x, y: y).mean == sp.Rational(1101, 2**1102)


def test_a_warmup_from_four_moments():
    plan = M.mg1_workload(0.5, [1, 2, 6, 24]).time_average().plan(run_length=3000, start=200, replications=2)
    full = M.mg1_workload(0.5, [math.factorial(k) for k in range(1, 9)]).time_average()
    assert 0.5 < plan.warmup / full.plan(run_length=3000, start=200, replications=2).warmup < 2
    assert all(words in " ".join(plan.notes) for words in ("Discard a warm-up", "One long run", "is rough"))


def test_a_warmup_without_a_closed_form_for_the_second_potential():
    exact, floats = (M.mm_infinity(a).time_average("empty").plan(run_length=20, start=0) for a in (F(3), 3.0))
    assert 0.5 < exact.warmup / floats.warmup < 2
    assert "Discard a warm-up" in " ".join(exact.notes)


def test_a_bias_without_variance():
    average = ma.CTMC([[-0.001, 0.001], [0, 0]]).time_average()
    plan = average.plan(run_length=10, start=0)
    assert (plan.bias_ratio, plan.warmup) == (math.inf, pytest.approx(1000 * math.log(100)))
    assert "b = -1000" in plan.notes[0] and "no run is needed" not in str(plan)
    settled = average.plan(run_length=10, start=1)
    assert (settled.bias_ratio, settled.warmup) == (0, 0)


def test_the_size_of_a_positive_series_is_itself():
    a = sp.Symbol("a", positive=True)
    ratio = M.mm_infinity(a).time_average("empty").plan(run_length=20, start=0).bias_ratio
    numeric = M.mm_infinity(3.0).time_average("empty").plan(run_length=20, start=0).bias_ratio
    assert not ratio.has(sp.Abs) and float(ratio.subs(a, 3)) == pytest.approx(numeric)


@pytest.mark.parametrize(
    ("reward", "base"),
    [
        (lambda n: math.exp(0.4 * n), math.exp(0.4)),
        (lambda n: np.exp(0.4 * n), math.exp(0.4)),
        (lambda n: 1.5**n, 1.5),
    ],
)
def test_a_reward_that_overflows_where_it_no_longer_matters(reward, base):
    average = M.mm1(0.5).time_average(reward)
    assert average.mean == pytest.approx(1 / (2 - base), rel=1e-12)
    with pytest.raises(ma.UnstableModelError, match="infinite"):
        _ = average.asymptotic_variance


@pytest.mark.parametrize("reward", [lambda n: 2**n, lambda n: 2.0**n, lambda n: 3.0**n])
def test_a_reward_that_outgrows_the_law(reward):
    with pytest.raises(ma.UnstableModelError, match="infinite"):
        _ = M.mm1(0.5).time_average(reward).mean


@pytest.mark.parametrize("reward", [lambda n: 1.9999**n, lambda n: math.exp(n * n / 1e3)])
def test_an_overflow_before_the_matter_is_settled(reward):
    with pytest.raises(ma.InvalidModelError, match="Overflow"):
        _ = M.mm1(0.5).time_average(reward).mean


def test_a_huge_reward_far_beyond_the_mass():
    assert M.mm1(0.5).time_average(lambda n: (n == 0) + (n >= 5000) * 2**5000).mean == pytest.approx(1.5)


def test_births_that_stop_at_one_far_state():
    process = ma.BirthDeath(lambda n: 0 if n == 10**5 else 2, 1)
    assert process.time_average().mean == pytest.approx(10**5 - 1, rel=1e-12)


def test_a_narrow_far_mode():
    process = ma.BirthDeath(lambda n: 1e10 if 10**5 < n < 105_000 else 1, 2)
    assert process.time_average().mean == pytest.approx(105_001, rel=1e-12)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: M.mm1(0.5).event_rate(lambda n: n > 1), r"\(source, target\)"),
        (lambda: M.mm1(0.5).event_rate("arrival", reward=lambda n: n), r"\(source, target\)"),
        (lambda: M.mm1(0.5).time_average().plan(run_length=math.inf), "^run_length is inf"),
        (lambda: M.mm1(0.5, capacity=2).cycles({0, 1, 2}), "no cycles"),
        (lambda: M.rbm(-1.0, 1.0).event_rate("arrival"), "without jumps"),
        (lambda: M.rbm(-1.0, 1.0).customer_average(None, "arrival"), "without jumps"),
        (lambda: M.rbm(-1.0, 1.0).cycles({0}), "continuum"),
        (lambda: M.mg1_workload(0.5, [1, 2]).little(None, "arrival"), "continuum"),
        (lambda: M.mm1(0.5).little(lambda n: 1, "admission"), "never leave"),
        (lambda: M.mm1(0.5, capacity=3).little(lambda n: 1, "admission"), "never leave"),
    ],
)
def test_refusals_explain_themselves(ask, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        ask()


def test_averages_may_come_in_a_list():
    queue = M.mm1(F(1, 2))
    length, arrivals = queue.time_average(), queue.event_rate("arrival")
    assert ma.covariance([length, arrivals]).tolist() == [[24, 2], [2, F(1, 2)]]
    assert ma.control_variates(length, [arrivals]).asymptotic_variance == 16


def test_the_warning_has_both_names():
    assert formulas.AccuracyWarning is errors.AccuracyWarning
