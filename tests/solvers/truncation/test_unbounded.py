"""Unbounded birth-death processes in numbers."""

import math
from fractions import Fraction as F

import mpmath
import pytest
from support.oracle import assert_close

import markov_asymptotics as ma


def power_law(power, **options):
    """π(n) falls like n**-power, and the death rate is 1."""
    return ma.BirthDeath(lambda n: (n + 1) / (n + 1 + power), 1, **options)


def test_heavy_traffic():
    rho = F(0.9999)
    average = ma.models.mm1(0.9999).time_average()
    assert_close(average.asymptotic_variance, 2 * rho * (1 + rho) / (1 - rho) ** 4)
    assert average.diagnostics.arithmetic == "float"


def test_mode_far_from_zero():
    average = ma.models.mm_infinity(1e6).time_average()
    for value, expected in [(average.mean, 1e6), (average.asymptotic_variance, 2e6), (average.bias(0), -1e6)]:
        assert_close(value, expected)


@pytest.mark.parametrize(("digits", "tolerance"), [(None, 1e-12), (40, 1e-40)])
def test_balking_has_a_poisson_law(digits, tolerance):
    process = ma.BirthDeath(lambda n: 2.5 / (n + 1), 1, digits=digits)
    assert_close(process.time_average().stationary_variance, 2.5, tolerance)
    with mpmath.workdps(60):
        assert_close(process.stationary()(3), mpmath.exp(-2.5) * 2.5**3 / 6, tolerance)


def test_abandonment_at_the_service_rate_is_an_infinite_server_queue():
    assert_close(ma.models.mmc(30, 5, service=2, abandonment=2).time_average().asymptotic_variance, 15)


def test_potential_theory_of_mm1():
    queue, rho = ma.models.mm1(0.5), F(1, 2)
    assert_close(queue.mean_first_passage(7, 3), 4 / (1 - rho))
    assert_close(queue.mean_first_passage(1, 40), (rho**-40 - 1 / rho) / (1 - rho) ** 2 - 39 / (1 - rho))
    assert_close(
        queue.fundamental_matrix()(2, 2), (1 - rho) * rho**2 * (rho**-2 / (1 - rho) ** 2 - 5 / (1 - rho))
    )
    assert_close(queue.time_average().potential(5000), 5000 * 5001 - 4)
    assert_close(queue.log_stationary()(3000), -3001 * math.log(2))


@pytest.mark.parametrize("level", [30, 900, 5000])
def test_a_reward_far_in_the_tail_is_not_cut_off(level):
    assert_close(ma.models.mm1(0.5).time_average(lambda n: n >= level).mean, F(1, 2**level))


def test_a_reward_that_overflows_far_out():
    assert_close(
        ma.models.mm_infinity(2).time_average(lambda n: math.exp(n)).mean, math.exp(2 * (math.e - 1))
    )


def test_a_second_mode_beyond_a_deep_valley():
    process, long = (
        ma.BirthDeath(lambda n: 4 if 1500 <= n < 6000 else 0.5, 1, size) for size in (None, 6200)
    )
    assert_close(process.time_average().mean, long.time_average().mean)


def test_a_true_zero():
    assert ma.models.mm1(0.5).time_average(lambda n: n - 1).mean == 0
    assert ma.models.mm_infinity(3).time_average().bias(3) == 0
    assert ma.models.mm1(0.5).time_average(lambda n: 7).asymptotic_variance == 0


def test_births_that_stop():
    stopped, finite = (
        ma.BirthDeath(lambda n: 5 - n, lambda n: n),
        ma.BirthDeath(lambda n: 5 - n, lambda n: n, 5),
    )
    assert_close(stopped.time_average().asymptotic_variance, finite.time_average().asymptotic_variance)


def test_low_states_that_are_left_for_good():
    process = ma.BirthDeath(0.5, lambda n: 1 * (n > 3))
    assert_close(process.time_average().mean, 4)
    assert (process.stationary()(1), process.mean_first_passage(0, 2)) == (0, pytest.approx(4))
    assert process.mean_first_passage(5, 2) == math.inf


def test_rates_that_alternate():
    process, long = (ma.BirthDeath(lambda n: 3 if n % 2 else 0.25, 1, size) for size in (None, 600))
    assert_close(process.time_average().asymptotic_variance, long.time_average().asymptotic_variance)


@pytest.mark.parametrize(
    ("birth", "death", "kind"),
    [
        (1.01, 1, "transient"),
        (1, 1, "null recurrent"),
        (lambda n: n + 1, lambda n: n + 0.5, "null recurrent"),
        (lambda n: (n + 1) / (n + 2), 1, "null recurrent"),
        (lambda n: 0.5 if n < 10**6 else 2, 1, "transient"),
        (1, 0, "transient"),
    ],
)
def test_unstable(birth, death, kind):
    with pytest.raises(ma.UnstableModelError, match=kind):
        ma.BirthDeath(birth, death)


class TestHeavyTails:
    # The law is that of Yule and Simon, shifted. With a = power - 1, its mean is 1/(a - 1).
    def test_mean_without_a_variance(self):
        average = power_law(3.5).time_average()
        assert_close(average.mean, F(2, 3), average.diagnostics.error_estimate)
        assert average.diagnostics.error_estimate < 1e-8
        with pytest.raises(ma.UnstableModelError, match="asymptotic variance is infinite"):
            _ = average.asymptotic_variance

    def test_variance_without_a_second_order_term(self):
        average = power_law(6.5).time_average()
        assert average.asymptotic_variance > 0
        with pytest.raises(ma.UnstableModelError, match="second-order term"):
            _ = average.second_order

    @pytest.mark.parametrize("power", [1.5, 2])
    def test_no_mean(self, power):
        with pytest.raises(ma.UnstableModelError, match="mean"):
            _ = power_law(power).time_average().mean
