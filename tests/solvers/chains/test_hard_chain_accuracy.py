"""Floats against exact rational solves, on chains built to be hard."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hard_chains import KINDS, hard_chain, unseen_slow_mode
from support.oracle import (
    Oracle,
    assert_close,
    check_average,
    entries,
    fraction,
    generator,
)

import markov_asymptotics as ma
from markov_asymptotics.solvers.chains import adaptive_precision

seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, size=st.integers(3, 12))
def test_hard_ctmc_is_right_and_knows_its_error(kind, seed, size):
    rates, reward = hard_chain(kind, seed, size)
    check_average(ma.CTMC(generator(rates)), Oracle(rates), reward)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(seed=seeds, size=st.integers(3, 10))
def test_hard_dtmc(kind, seed, size):
    rates, reward = hard_chain(kind, seed, size)
    rates = rates / (1.01 * rates.sum(axis=1).max())
    chain = ma.DTMC(np.eye(len(rates)) + generator(rates))
    check_average(chain, Oracle(rates, discrete=True), reward)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=seeds, size=st.integers(3, 8))
def test_hard_chain_to_fifty_digits(kind, seed, size):
    rates, reward = hard_chain(kind, seed, size)
    exact = np.vectorize(Fraction, otypes=[object])
    check_average(ma.CTMC(generator(exact(rates)), digits=50), Oracle(rates), exact(reward), 1e-50)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=seeds, size=st.integers(3, 8))
def test_hard_chain_arrays(kind, seed, size):
    rates, _ = hard_chain(kind, seed, size)
    chain, oracle = ma.CTMC(generator(rates)), Oracle(rates)
    law, logs = chain.stationary(), chain.log_stationary()
    z, times = chain.fundamental_matrix(), chain.mean_first_passage()
    for j, probability in enumerate(oracle.law):
        if not probability:
            assert (law[j], logs[j]) == (0, -np.inf)
            continue
        assert abs(fraction(law[j]) - probability) <= probability / 10**12 + Fraction(1, 10**260)
        assert logs[j] == pytest.approx(
            float(mpmath.log(mpmath.mpf(1) * probability.numerator / probability.denominator)),
            rel=1e-12,
            abs=1e-12,
        )
        for i in range(oracle.size):
            assert_close(times[i, j], oracle.passage_time(i, j))
            scale = max(abs(oracle.z[i][j]), oracle.z[j][j])
            assert abs(fraction(z[i, j]) - oracle.z[i][j]) <= scale / 10**12 + Fraction(1, 10**305)


@pytest.mark.parametrize("size", [2, 10, 60, 300])
def test_easy_chains_stay_in_floats(size):
    rng = np.random.default_rng(size)
    average = ma.CTMC(generator(rng.random((size, size)))).time_average(rng.random(size))
    assert average.second_order * average.bias(0) != 0
    assert average.diagnostics.arithmetic == "float"


def test_long_birth_death_chain_stays_in_floats():
    capacity = 30_000
    average = ma.BirthDeath(0.1, 0.1, capacity).time_average()
    # With a uniform law, Burman's formula is a sum of squares of integers.
    squares = sum(((j + 1) * (capacity - j)) ** 2 for j in range(capacity))
    assert_close(average.asymptotic_variance, squares / (2 * (capacity + 1) * Fraction(0.1)), 1e-14)
    assert average.diagnostics.arithmetic == "float"


def test_diagnostics_report_the_fallback():
    rates, reward = hard_chain(unseen_slow_mode, 1, 8)
    rates[rates < 1e-7] *= 1e-30
    average = ma.CTMC(generator(rates)).time_average(reward)
    assert isinstance(average.asymptotic_variance, float)
    assert average.diagnostics.arithmetic == "mp"
    assert average.diagnostics.digits > 15


def test_a_true_zero_needs_no_more_digits():
    average = ma.BirthDeath([0.3, 1, 0], [0, 1, 0.3]).time_average()
    assert average.bias(1) == 0
    assert average.diagnostics.arithmetic == "float"


def test_a_tiny_difference_is_not_taken_for_zero():
    loss = ma.models.erlang_loss(400, 2000)
    assert_close(loss.time_average(lambda n: 400 - n).mean, 400 * loss.time_average("full").mean)


def test_integer_rewards_keep_their_last_digit():
    chain = ma.CTMC([[-1, 1, 0], [0, -2, 2], [3, 0, -3]])
    assert_close(chain.time_average(lambda n: 10**40 + n).asymptotic_variance, Fraction(468, 1331))
    assert_close(chain.time_average([10**17, 10**17 + 1, 1e17 + 16]).mean, 10**17)


def test_parallel_rates_are_not_rounded_together():
    chain = ma.CTMC.from_transitions([(0, 1, 1.0), (0, 1, 1e-20), (1, 0, 1.0)])
    assert_close(chain.time_average([-1, 1]).mean, Fraction(1e-20) / (2 + Fraction(1e-20)))


class TestTooLargeForMorePrecision:
    @pytest.fixture(autouse=True)
    def no_budget(self, monkeypatch):
        monkeypatch.setattr(adaptive_precision, "_BUDGET_FOR_GOAL", 0)
        monkeypatch.setattr(adaptive_precision, "_BUDGET_FOR_TOLERANCE", 0)

    @staticmethod
    def switched(rate):
        inner = np.array([[0, 1, 0.3], [0.7, 0, 2], [3, 0.1, 0]])
        return np.kron(np.eye(2), inner) + np.kron([[0, rate], [2 * rate, 0]], np.eye(3)), [0, 1, 2] * 2

    def test_refinement_rescues_a_stiff_chain(self):
        rates, reward = self.switched(1e-15)
        chain = ma.CTMC(generator(rates))
        check_average(chain, Oracle(rates), reward, 1e-8)
        assert "refinement" in chain.time_average(reward).diagnostics.method

    def test_beyond_that_the_error_carries_the_best_value(self):
        rates, reward = self.switched(1e-22)
        expected = Oracle(rates).average(reward)["asymptotic_variance"]
        with pytest.raises(ma.AccuracyError, match="tolerance") as caught:
            _ = ma.CTMC(generator(rates)).time_average(reward).asymptotic_variance
        assert 1e-8 < caught.value.error_estimate < 0.5
        assert_close(caught.value.value, expected, caught.value.error_estimate)
        lenient = ma.CTMC(generator(rates), tolerance=0.5).time_average(reward)
        assert_close(lenient.asymptotic_variance, expected, lenient.diagnostics.error_estimate)

    def test_a_zero_is_judged_against_its_scale(self):
        average = ma.BirthDeath([0.3, 1, 0], [0, 1, 0.3]).time_average([-1, 0, 1])
        assert entries(np.array([average.mean, average.bias(1)])) == [0, 0]
        assert 0 < average.diagnostics.error_estimate < 1e-12
