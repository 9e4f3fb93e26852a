"""Symbols where they are hard to notice, or cannot be used."""

import math
import traceback
from fractions import Fraction as F

import mpmath
import pytest
import sympy as sp
from sympy import stats

import markov_asymptotics as ma
from markov_asymptotics.runtime.global_state import LOCK
from markov_asymptotics.solvers.closed_forms import engine

M = ma.models
a, b = sp.symbols("a b", positive=True)
K = sp.Symbol("K", positive=True, integer=True)
X = stats.Uniform("X", 0, 1)


@pytest.mark.parametrize(
    "birth", [lambda n: a * (K - n), lambda n: a * (1 - n / K), lambda n: a * (K - n) ** 2]
)
def test_a_number_of_states_that_is_a_symbol(birth):
    with pytest.raises(ma.NoClosedFormError, match="depends on symbols"):
        ma.BirthDeath(birth, lambda n: b * n)


def test_the_time_limit_covers_a_constructor(monkeypatch):
    def birth(n):
        while not isinstance(n, int | F):
            pass
        return a

    monkeypatch.setattr(engine, "_SECONDS_TO_READ", 0.05)
    with pytest.raises(ma.NoClosedFormError, match="seconds"):
        ma.BirthDeath(birth, 1)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: ma.BirthDeath(lambda n: a if n < K else 0, 1), "K > 1, whose outcome depends on a symbol"),
        (lambda: ma.CTMC.from_rule(0, lambda n: [(n + 1 if n < K else 0, 1)]), "depends on a symbol"),
        (lambda: M.mm1(0.5, capacity=5).time_average(lambda n: n != K).mean, "whether the state equals K"),
        (lambda: ma.BirthDeath(lambda n: 0 if 2 * n + 1 == K else a, 1, 9), "depends on a symbol"),
        (lambda: M.mm1(0.5, capacity=5).time_average(lambda n: 5 - n == K).mean, "depends on a symbol"),
        (lambda: ma.BirthDeath(lambda n: math.exp(-a * n), 1, 5), "sympy.exp"),
        (lambda: M.mm1(0.5, capacity=5).time_average(lambda n: a * (n == 1)).mean, r"int\(n == 1\)"),
    ],
)
def test_plain_words_for_what_a_symbol_cannot_do(ask, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        ask()


@pytest.mark.parametrize(
    "ask",
    [
        lambda: M.mm1(X),
        lambda: ma.BirthDeath(lambda n: X if n > 50 else 0.5, 1).time_average().mean,
        lambda: ma.CTMC.from_transitions([(0, 1, 2 * X), (1, 0, 1)]),
        lambda: ma.DTMC([[1 - X, X], [1, 0]]),
        lambda: M.mm1(a).time_average(lambda n: X * n).mean,
        lambda: M.mm1(0.5, capacity=3).time_average({1: X}).mean,
        lambda: M.mm1(0.5).time_average() * X,
        lambda: ma.Diffusion(lambda x: -X * x, 1).time_average().mean,
        lambda: M.rbm(-a, 1).time_average(lambda x: X * x).mean,
        lambda: M.mg1_workload(X, [1, 2]),
    ],
)
def test_a_random_variable_is_no_symbol(ask):
    with pytest.raises(ma.InvalidModelError, match="random variable"):
        ask()


@pytest.mark.parametrize("state", [7, 1700])
def test_a_symbol_in_one_state_of_a_reward(state):
    assert M.mm1(0.5).time_average(lambda n: a if n == state else 0).mean == a / 2 ** (state + 1)


def test_a_symbol_in_a_short_stretch_of_a_reward():
    found = ma.Diffusion(-0.5, 1, (0, math.inf)).time_average(lambda x: a if 1.25 < x < 1.75 else 0).mean
    assert float(found / a) == pytest.approx(math.exp(-1.25) - math.exp(-1.75))


def test_a_finite_mean_is_not_called_infinite():
    """Each of the reward's two terms has an infinite mean."""
    process = ma.Diffusion(lambda x: -x / 2, lambda x: x * x, (1, math.inf), arithmetic="exact")
    with pytest.raises(ma.NoClosedFormError):
        _ = process.time_average(lambda x: x**2 - x**4 / (1 + x**2)).mean


def test_births_that_may_stop_are_not_called_unstable():
    with pytest.raises(ma.NoClosedFormError, match="may stop"):
        ma.BirthDeath(lambda n: F(1, 2) * (n - 6000) ** 2, 1)


def test_sympy_typesets_a_result():
    average = M.mm1(a).time_average()
    assert r"\text{mean} & \frac{a}{1 - a}" in sp.latex(average)
    for result in (average, average.diagnostics, M.mm1(0.5).time_average().plan(relative_error=0.1)):
        assert f"$${sp.latex(result)}$$" == result._repr_latex_()


def test_the_global_precision_changes_only_under_the_lock(monkeypatch):
    unguarded, context, prec = [], type(mpmath.mp), type(mpmath.mp).prec

    def change(owner, bits):
        if owner is mpmath.mp and not LOCK._is_owned():
            unguarded.append(traceback.format_stack())
        prec.fset(owner, bits)

    rate, reward = sp.erf(sp.Rational(5, 7)) - sp.gamma(sp.Rational(9, 7)) / 3, sp.erf(sp.Rational(3, 11))
    monkeypatch.setattr(context, "prec", property(prec.fget, change))
    for process in (M.mm1(rate, capacity=2), M.mm1(rate), M.mm1(rate, capacity=2, digits=30)):
        average = process.time_average({1: reward})
        plan = average.plan(relative_error=0.1)
        assert "mean" in repr(average) and "run length" in plan._repr_latex_()
    assert not unguarded


def test_a_symbol_in_one_far_rate():
    a = sp.Symbol("a", positive=True)
    mean = ma.BirthDeath(lambda n: a if n == 20 else 0.5, 1).time_average().mean
    numeric = ma.BirthDeath(lambda n: 1e6 if n == 20 else 0.5, 1).time_average().mean
    assert float(mean.subs(a, 10**6)) == pytest.approx(numeric, rel=1e-12)
    with pytest.raises(ma.InvalidModelError, match="arithmetic='exact'"):
        ma.BirthDeath(lambda n: a if n == 41 else 0.5, 1)
