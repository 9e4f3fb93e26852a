"""Unbounded birth-death processes in closed form."""

import time
from fractions import Fraction as F

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.special_values import assert_holds

import markov_asymptotics as ma
from markov_asymptotics.runtime.deadline import deadline

rho, lam, mu, a = sp.symbols("rho lambda mu a", positive=True)
n = sp.Symbol("n", integer=True, nonnegative=True)


def four_quantities(average, start=0):
    return average.mean, average.asymptotic_variance, average.bias(start), average.second_order


def assert_matches_numbers(build, reward, point):
    """At this point, and with every symbol at 1."""
    assert_holds(
        lambda *values: build(*values).time_average(reward),
        list(point),
        lambda average: four_quantities(average, 2),
        [tuple(point.values()), (1,) * len(point)],
    )


def test_mm1():
    average = ma.models.mm1(rho).time_average()
    assert four_quantities(average) == (
        rho / (1 - rho),
        2 * rho * (rho + 1) / (1 - rho) ** 4,
        -rho / (1 - rho) ** 3,
        2 * rho * (rho**2 + 3 * rho + 1) / (1 - rho) ** 6,
    )
    assert average.conditions == (rho < 1,)
    assert "assuming" in repr(average) and "rho < 1" in repr(average)


def test_infinite_server_queue():
    average = ma.models.mm_infinity(lam, mu).time_average()
    assert four_quantities(average) == (lam / mu, 2 * lam / mu**2, -lam / mu**2, 2 * lam / mu**3)
    assert average.conditions == ()


def test_linear_growth_with_immigration():
    average = ma.BirthDeath(lambda n: a + lam * n, lambda n: mu * n).time_average()
    gap = mu - lam
    assert four_quantities(average) == (a / gap, 2 * a * mu / gap**3, -a / gap**2, 2 * a * mu / gap**4)
    assert average.conditions == (lam < mu,)


def test_rational_rates_give_rational_answers():
    assert ma.models.mm1(F(9, 10)).time_average().asymptotic_variance == 34200
    assert ma.models.mmc(1.5, 2, arithmetic="exact").time_average("waiting").mean == sp.Rational(27, 14)


REWARDS = {
    "cube": lambda n: n**3 - n / 2,
    "equality": lambda n: n == 0,
    "far equality": lambda n: int(n == 7),
    "branch": lambda n: 1 if n >= 3 else 0,
    "cap": lambda n: min(n, 3),
    "distance": lambda n: abs(n - 4),
    "members": lambda n: n in (1, 4),
    "sympy": lambda n: sp.Max(n - 2, 0) ** 2,
    "mapping": {1: 2, 3: -1},
}


@pytest.mark.parametrize("reward", REWARDS.values(), ids=REWARDS)
@pytest.mark.parametrize(
    ("build", "point"),
    [
        (lambda x, y: ma.models.mmc(x, 3, y), {lam: F(5, 2), mu: F(5, 4)}),
        (ma.models.mm_infinity, {lam: F(5, 2)}),
        (lambda x: ma.BirthDeath(lambda n: 3 + x * n, lambda n: 2 * n), {lam: F(1, 2)}),
    ],
    ids=["three servers", "infinite servers", "growth"],
)
def test_rewards_with_a_head(build, point, reward):
    assert_matches_numbers(build, reward, point)


@pytest.mark.parametrize("reward", ["customers", "waiting", "busy", "empty"])
def test_named_rewards(reward):
    assert_matches_numbers(lambda x: ma.models.mmc(x, 4), reward, {lam: F(3)})


@settings(max_examples=10)
@given(head=st.lists(st.tuples(st.integers(1, 5), st.integers(0, 5)), min_size=1, max_size=4))
def test_any_head(head):
    def build(x):
        def rate(column, tail):
            return lambda n: head[n][column] if n < len(head) else tail

        return ma.BirthDeath(rate(0, x), rate(1, 2))

    assert_matches_numbers(build, lambda n: n * n, {lam: F(3, 4)})


def test_the_chance_of_an_empty_infinite_server_queue():
    assert ma.models.mm_infinity(rho).time_average("empty").mean == sp.exp(-rho)


def test_abandonment_has_a_mean_but_no_variance_in_closed_form():
    average = ma.models.mmc(lam, 2, abandonment=a).time_average("waiting")
    expected = ma.models.mmc(3, 2, abandonment=0.75).time_average("waiting").mean
    assert float(average.mean.subs({lam: 3, a: F(3, 4)})) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ma.NoClosedFormError, match="floats"):
        _ = average.asymptotic_variance


def test_potential_theory_of_mm1():
    queue = ma.models.mm1(rho)
    assert queue.stationary()(n) == rho**n * (1 - rho)
    assert queue.mean_first_passage(5, 2) == 3 / (1 - rho)
    assert (
        sp.cancel(queue.mean_first_passage(1, 3) - ((rho**-3 - 1 / rho) / (1 - rho) ** 2 - 2 / (1 - rho)))
        == 0
    )
    assert queue.fundamental_matrix()(0, 0) == rho / (1 - rho)
    assert (
        sp.cancel(queue.time_average().potential(n) - (n * (n + 1) / (2 - 2 * rho) - rho / (1 - rho) ** 3))
        == 0
    )


def test_passage_in_an_infinite_server_queue():
    assert sp.simplify(ma.models.mm_infinity(rho).mean_first_passage(1, 0) - (sp.exp(rho) - 1) / rho) == 0


def test_births_that_stop():
    stopped = ma.BirthDeath(lambda n: lam * (3 - n), lambda n: mu * n).time_average()
    assert stopped.asymptotic_variance == 6 * lam * mu / (lam + mu) ** 3


def test_a_symbol_in_the_reward_alone():
    assert ma.models.mm1(0.5).time_average(lambda n: a * n).asymptotic_variance == 24 * a**2


@pytest.mark.parametrize(
    "reward",
    [lambda n: n % 2, lambda n: 2**-n, lambda n: sp.sqrt(n), lambda n: n in {2, 5}, lambda n: n > 10**9],
)
def test_what_is_no_polynomial_is_refused(reward):
    average = ma.models.mm1(rho).time_average(reward)
    try:
        mean = average.mean
    except ma.NoClosedFormError as error:
        assert "floats" in str(error)
    else:
        assert float(mean.subs(rho, F(1, 2))) == pytest.approx(ma.models.mm1(0.5).time_average(reward).mean)


def test_rates_without_a_closed_form():
    with pytest.raises(ma.NoClosedFormError, match="birth rate"):
        ma.BirthDeath(lambda n: lam / (n + 1), 1)


@pytest.mark.parametrize(("birth", "death"), [(F(1), 1), (lam + 1, lam), (lambda n: lam * (n + 1), 5)])
def test_unstable(birth, death):
    with pytest.raises(ma.UnstableModelError):
        ma.BirthDeath(birth, death)


def test_a_deadline_ends_an_endless_search():
    with pytest.raises(ma.NoClosedFormError, match="seconds"), deadline(0.05), deadline(60):
        while True:
            time.sleep(0.001)
