"""Unbounded birth-death processes whose law rises again, against the same chain with a large capacity."""

import math
from fractions import Fraction as F

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma


def quantities(process, reward=None, far=0):
    average = process.time_average(reward)
    return {
        "mean": average.mean,
        "variance": average.asymptotic_variance,
        "bias": average.bias(0),
        "far bias": average.bias(far),
        "second order": average.second_order,
        "down": process.mean_first_passage(far + 1, 0),
        "up": process.mean_first_passage(0, far + 1),
    }


def assert_as_with_a_capacity(birth, death, capacity, reward=None, far=0):
    unbounded, long = (
        quantities(ma.BirthDeath(birth, death, size), reward, far) for size in (None, capacity)
    )
    for name, value in unbounded.items():
        assert abs(mpmath.mpf(value) - long[name]) <= 1e-11 * abs(long[name]), name


def test_a_gene_switch():
    switch = ma.BirthDeath(lambda n: 50 + 1000 * n**4 / (460**4 + n**4), lambda n: n)
    assert switch.time_average().asymptotic_variance == pytest.approx(8.984515955912e19, rel=1e-12)


@pytest.mark.parametrize("threshold", [420, 450, 480, 510, 540])
def test_a_gene_near_its_switch(threshold):
    assert_as_with_a_capacity(lambda n: 50 + 1000 * n**4 / (threshold**4 + n**4), lambda n: n, 3000, far=150)


@st.composite
def many_wells(draw):
    """Each well's depth is a share of the fall before it, so that it may matter to any quantity or none."""
    fall, bumps, end = draw(st.floats(0.3, 2)), [], 0
    for _ in range(draw(st.integers(1, 4))):
        gap, width = draw(st.integers(10, 500)), draw(st.integers(3, 60))
        rise = min(draw(st.floats(0.1, 1.3)) * gap * fall / width, 50)
        bumps.append((end + gap, end + gap + width, fall + rise))
        end += gap + width
    power = draw(st.sampled_from([0, 1]))

    def birth(n):
        return (n + 1) ** power * math.exp(sum(lift for a, b, lift in bumps if a <= n < b) - fall)

    level = draw(st.integers(1, end))
    reward = draw(
        st.sampled_from([None, lambda n: n >= level, lambda n: n < level, lambda n: n == 0, math.sqrt])
    )
    return birth, lambda n: n**power, end + 600, reward, draw(st.integers(0, end))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(many_wells())
def test_random_wells(case):
    assert_as_with_a_capacity(*case)


@pytest.mark.parametrize(
    ("birth", "death", "capacity"),
    [
        pytest.param(
            lambda n: 1e100 if 3000 <= n < 3007 else 0.5, 1, 3300, id="narrow, beyond the range of floats"
        ),
        pytest.param(
            lambda n: 0.5e-90 if n == 200 else 0.5, lambda n: 1e-90 if n == 201 else 1, 500, id="bottleneck"
        ),
        pytest.param(lambda n: 0.5 if n < 300 else 1e40 if n < 304 else 0.9, 1, 1500, id="shallow far side"),
    ],
)
def test_slow_places(birth, death, capacity):
    assert_as_with_a_capacity(birth, death, capacity)


def test_a_well_that_matters_only_from_a_far_start():
    assert_as_with_a_capacity(lambda n: 30 if 2600 <= n < 2640 else 0.5, 1, 3000, far=2450)


def test_a_well_in_more_digits():
    rates = lambda n: 4 if 300 <= n < 400 else F(1, 2), 1
    unbounded, long = (ma.BirthDeath(*rates, size, digits=30).time_average() for size in (None, 700))
    assert abs(unbounded.second_order - long.second_order) < 1e-29 * long.second_order


def test_a_well_where_the_reward_has_overflowed_is_not_left_out():
    process = ma.BirthDeath(lambda n: 1e5 if 2000 <= n < 2100 else 0.5, 1)
    with pytest.raises(ma.InvalidModelError, match="Overflow"):
        _ = process.time_average(lambda n: math.exp(0.4 * n)).mean


def test_births_that_underflow_beyond_an_overflowing_reward():
    process = ma.BirthDeath(lambda n: 2 * math.exp(-n / 10), 1.0)
    assert process.time_average(lambda n: math.exp(0.1 * n)).mean == pytest.approx(
        2.21836307948782, rel=1e-13
    )
    with pytest.raises(ma.LimitError, match="underflows"):
        process.mean_first_passage(0, 8000)


def test_births_that_stop_beyond_an_overflowing_reward():
    process = ma.BirthDeath(lambda n: 2 * (n < 900), lambda n: n)
    assert process.time_average(math.exp).mean == pytest.approx(math.exp(2 * (math.e - 1)), rel=1e-12)


class TestInfiniteIsSaidOnlyOfWhatIsInfinite:
    def test_a_sum_that_grows_for_long(self):
        process = ma.BirthDeath(0.99, 1)
        mean = process.time_average(lambda n: n**4 * math.exp(0.0099 * n) if n < 60_000 else 0).mean
        expected = math.fsum(0.01 * n**4 * (0.99 * math.exp(0.0099)) ** n for n in range(60_000))
        assert mean == pytest.approx(expected, rel=1e-9)

    def test_a_mean_that_barely_converges(self):
        process = ma.BirthDeath(lambda n: (n + 1) / (n + 3.02), 1)
        with pytest.raises(ma.AccuracyError):
            _ = process.time_average().mean

    def test_a_power_law_that_sets_in_late(self):
        process = ma.BirthDeath(lambda n: (n + 1e8) / (n + 1e8 + 4), 1)
        with pytest.raises((ma.AccuracyError, ma.LimitError)):
            _ = process.time_average().mean

    @pytest.mark.parametrize("period", [1000, 1300, 1700])
    def test_rates_that_swing_for_ever(self, period):
        with pytest.raises(ma.LimitError, match="capacity"):
            _ = ma.BirthDeath(lambda n: 0.9 + 0.5 * math.sin(n / period), 1).time_average().mean
