"""Unbounded lattice chains in numbers, against formulas and against cuts made by hand."""

import math
import pickle
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.lattices import cut_by_hand, lattice, series

import markov_asymptotics as ma


@pytest.fixture(scope="module")
def line():
    return series(0.5, 1, 1)


def test_two_queues_in_series(line):
    total = line.time_average(sum)
    assert total.mean == pytest.approx(2, rel=1e-11)
    assert total.asymptotic_variance == pytest.approx(67.3260410368569, rel=1e-11)
    assert total.bias((0, 0)) == pytest.approx(-11.0670148420717, rel=1e-11)
    assert "truncation" in total.diagnostics.method


@pytest.mark.parametrize("tolerance", [1e-3, None])
def test_the_error_estimate_covers_the_truncation(tolerance):
    total = series(0.9, 1, 1, tolerance=tolerance).time_average(sum)
    error = abs(total.asymptotic_variance / 92252.7805395 - 1)
    assert error <= total.diagnostics.error_estimates["asymptotic_variance"] <= (tolerance or 1e-8)


def erlang_queue(load, stages, **options):
    moves = [
        ({"n": 1}, load),
        ({"stage": 1}, lambda s: stages * (s.n > 0)),
        ({"n": -1, "stage": 1 - stages}, stages),
    ]
    return lattice({"n": None, "stage": stages - 1}, moves, **options)


def test_a_queue_with_phases_under_heavy_load():
    rho, d = 0.95, 0.05
    m2, m3, m4 = 1.5, 3, 7.5
    variance = rho * m2 / d + rho**2 * (2 - rho) * (2 * m3 / (3 * d**2) + rho * m2**2 / d**3)
    variance += rho**3 * m4 / (4 * d**2) + 5 * rho**4 * m2 * m3 / (6 * d**3) + rho**5 * m2**3 / (2 * d**4)
    assert erlang_queue(rho, 2).time_average("n").asymptotic_variance == pytest.approx(variance, rel=1e-9)


def test_more_digits():
    found = erlang_queue(Fraction(1, 2), 2, digits=25).time_average("n").asymptotic_variance
    assert abs(mpmath.mpf(found) - 369 / 32) < 1e-23


def test_a_walk_in_discrete_time():
    walk = lattice({"n": None}, [({"n": 1}, 0.2, "up"), ({"n": -1}, 0.4)], discrete=True)
    assert walk.time_average().asymptotic_variance == pytest.approx(1.5 / (0.4 / 16) - 2, rel=1e-10)
    assert walk.event_rate(lambda source, target: source == target).mean == pytest.approx(0.6)


def test_a_law_far_from_the_start():
    chain = lattice({"n": None}, [({"n": 1}, 5000.0), ({"n": -1}, lambda s: s.n)]).time_average()
    assert (chain.asymptotic_variance, chain.bias(0)) == pytest.approx((10_000, -5000), rel=1e-9)


def test_a_rare_long_jump():
    chain = lattice({"n": None}, [({"n": 1}, 0.5), ({"n": 700}, 1e-12), ({"n": -1}, lambda s: s.n)])
    assert chain.time_average(lambda s: s.n**4).mean == pytest.approx(
        cut_by_hand(chain, lambda s: s[0] < 1500).time_average(lambda s: s[0] ** 4).mean, rel=1e-9
    )


@pytest.mark.parametrize(
    ("reward", "mean"),
    [
        (lambda s: s.first >= 100, 0.5**100),
        (lambda s: s == (60, 70), 0.5**132),
        ({(80, 3)}, 0.5**85),
        (lambda s: s.first + 1e40 * (s.second >= 120), 1 + 1e40 * 0.5**120),
        (lambda s: 1.5**s.first, 2),
        (lambda s: 7, 7),
    ],
)
def test_rewards_that_only_far_states_show(line, reward, mean):
    assert line.time_average(reward).mean == pytest.approx(mean, rel=1e-8, abs=0)


def test_an_infinite_variance(line):
    with pytest.raises(ma.UnstableModelError, match="variance is infinite"):
        _ = line.time_average(lambda s: 1.5**s.first).asymptotic_variance


def test_a_far_start(line):
    assert line.time_average("first").bias((150, 0)) == pytest.approx(150 * 151 - 4, rel=1e-9)
    assert line.stationary()((0, 90)) == pytest.approx(0.5**92, rel=1e-8, abs=0)


def test_a_difference_that_vanishes_only_in_the_limit(line):
    assert line.customer_average(sum, "arrival").difference == 0
    both = ma.covariance(line.event_rate("arrival"), line.event_rate("departure"))
    assert both.ravel() == pytest.approx([0.5] * 4)


def test_departures_over_a_finite_run_are_poisson(line):
    run = line.event_rate("departure").finite_horizon(4.0)
    assert (run.mean, run.variance) == pytest.approx((0.5, 0.5 / 4), rel=1e-8)


def test_a_chain_that_dies_out():
    moves = [({"n": 1}, lambda s: s.n / 2), ({"n": -1}, lambda s: s.n)]
    chain = lattice({"n": None}, moves, start=3)
    assert chain.time_average().bias(3) == pytest.approx(6, rel=1e-9)
    assert chain.mean_first_passage(1, 0) == pytest.approx(2 * math.log(2), rel=1e-9)
    assert chain.mean_first_passage(2, 1) == pytest.approx(4 * math.log(2) - 2, rel=1e-9)
    assert chain.mean_first_passage(1, 2) == math.inf


def test_a_server_who_waits_for_a_long_queue():
    moves = [
        ({"n": 1}, 1),
        ({"on": 1}, lambda s: 1e3 * (s.n >= 300)),
        ({"n": -1}, lambda s: 3 * s.on),
        ({"on": -1}, lambda s: 1e3 * (s.n == 0)),
    ]
    chain = lattice({"n": None, "on": 1}, moves)
    by_hand = cut_by_hand(chain, lambda s: s[0] < 400).time_average(lambda s: s[0])
    assert chain.time_average("n").asymptotic_variance == pytest.approx(by_hand.asymptotic_variance, rel=1e-9)


@pytest.mark.parametrize("rate", [1.0, Fraction(1)])
def test_a_closed_network_is_solved_whole(rate):
    chain = lattice({"a": None, "b": None}, [({"a": -1, "b": 1}, rate), ({"a": 1, "b": -1}, rate)], (100, 0))
    assert chain.time_average("a").asymptotic_variance == pytest.approx(100 * 102 * 10202 / 60, rel=1e-12)
    assert chain.time_average("a").finite_horizon(1.0, start=(50, 50)).mean == pytest.approx(50)
    with pytest.raises(ma.InvalidModelError, match=r"\(1, 1\) cannot be reached"):
        chain.time_average("a").bias((1, 1))


def test_a_network_too_large_to_solve_is_refused():
    with pytest.raises(ma.LimitError, match=r"too many to solve.*simulate"):
        _ = series(0.8, *[1] * 5, digits=16).time_average(sum).mean


def test_an_average_pickles_after_it_was_solved():
    chain = lattice({"n": None, "m": 1}, [({"n": 1}, 0.5), ({"n": -1}, lambda s: 1 + s.m), ({"m": 1}, 1)])
    average = chain.time_average(lambda s: s.n**2)
    mean = average.mean
    assert pickle.loads(pickle.dumps(average)).bias((0, 0)) == pytest.approx(average.bias((0, 0)))
    assert mean == pytest.approx(5 / 9)


STEPS = st.fixed_dictionaries({"x": st.integers(-2, 2), "y": st.integers(-1, 2)})


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.tuples(STEPS, st.floats(0.05, 0.5)), min_size=1, max_size=3), st.booleans())
def test_random_chains_agree_with_a_wide_cut(extra, resets):
    moves = [
        ({"x": 1}, 0.5, "in"),
        ({"x": -1, "y": 1}, lambda s: s.x),
        ({"y": -1}, lambda s: 2 + s.y),
        *extra,
    ]
    if resets:
        moves.append((lambda s: (s.x // 2, 0), 0.3, "in"))
    chain = lattice({"x": None, "y": None}, moves)

    def quantities(process):
        total = process.time_average(lambda s: s[0] * s[1]) + process.event_rate("in", lambda s, t: t[1])
        return total.mean, total.asymptotic_variance, total.bias((2, 1))

    assert quantities(chain) == pytest.approx(quantities(cut_by_hand(chain, lambda s: sum(s) < 32)), rel=1e-8)
