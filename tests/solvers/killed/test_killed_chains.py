"""Passages of finite chains, against the textbook inverse in exact rationals."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import hard_chains
from support.oracle import Oracle, assert_close, entries, fraction, generator

import markov_asymptotics as ma


def green_matrix(rates, target):
    """With zeros in the rows and columns of the target."""
    q = sp.Matrix(generator([[fraction(x) for x in row] for row in rates]).tolist())
    outside = [k for k in range(len(rates)) if k not in target]
    inverse = (-q[outside, outside]).to_DM().to_field().inv().to_Matrix()
    green = sp.zeros(len(rates))
    for i, source in enumerate(outside):
        for j, state in enumerate(outside):
            green[source, state] = inverse[i, j]
    return green, q


def assert_all_close(found, expected, tolerance=1e-12):
    for value, wanted in zip(entries(found), expected, strict=True):
        assert_close(value, wanted, tolerance)


@pytest.mark.parametrize(
    "kind",
    [
        hard_chains.nearly_decomposable,
        hard_chains.wide_rates,
        hard_chains.rare_failure,
        hard_chains.deep_modes,
    ],
)
def test_stiff_chains_have_twelve_digits(kind):
    rates, reward = hard_chains.hard_chain(kind, 3, 9)
    chain, size, target = ma.CTMC(generator(rates)), len(rates), [1, 5]
    passage, (green, q) = chain.first_passage(target), green_matrix(rates, target)
    first = green * sp.ones(size, 1)
    second = 2 * green * first
    assert_all_close(passage.mean(), first)
    assert_all_close(passage.moment(3), 3 * green * second)
    assert_all_close(passage.variance(), second - first.multiply_elementwise(first))
    assert_all_close(passage.green(), green)
    assert_all_close(passage.green(0), green[0, :])
    assert_close(passage.total(reward, 0), (green * sp.Matrix(list(map(fraction, reward))))[0])
    committor = green * q[:, 5] + sp.eye(size)[:, 5]
    assert_close(passage.exit_law(0)[5], committor[0])
    assert_all_close(passage.exit_law()[5], committor)
    between = chain.between(1, 5)
    assert_all_close(between.committor(), committor)
    assert_close(between.rate, Oracle(rates).law[1] * (q * committor)[1])


@pytest.mark.parametrize("options", [{}, {"digits": 40}, {"arithmetic": "exact"}])
def test_a_failure_that_takes_1e30(options):
    rates = np.diag([1] * 99, 1) + np.diag([2] * 99, -1)
    rates[50, 0] = 1e-20  # So that it is no birth-death process.
    rates = rates.astype(object)
    rates[50, 0] = Fraction(1, 2**70) if options else 2.0**-70
    passage = ma.CTMC(generator(rates).tolist(), **options).first_passage(lambda n: n >= 99)
    expected = Oracle(rates).passage_time(0, 99)
    assert expected > 1e30
    assert_close(passage.mean(0), expected, 1e-39 if options else 1e-12)


@pytest.mark.parametrize("arithmetic", ["float", "mp", "exact"])
def test_the_gamblers_ruin(arithmetic):
    rows = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
    walk = ma.DTMC(rows, reducible=True, arithmetic=arithmetic)
    end, win = walk.first_passage({0, 3}), walk.first_passage(3)
    assert_all_close(np.array([end.mean(1), end.variance(1), end.moment(3, 1)]), [2, 2, 26])
    assert_close(end.exit_law(1)[3], Fraction(1, 3))
    assert_close(end.variance({0: 0.5, 1: 0.5}), 2)
    assert_all_close(win.probability(), [0, Fraction(1, 3), Fraction(2, 3), 1])
    assert_all_close(end.cdf([0, 1, 3], 1), [0, Fraction(1, 2), Fraction(7, 8)], 1e-8)
    assert_all_close(end.cdf(2), [1, Fraction(3, 4), Fraction(3, 4), 1], 1e-8)
    assert win.green(1, 0) == math.inf == walk.mean_first_passage(1, 3)
    assert entries(win.green(state=0))[2:] == [math.inf, 0]
    assert entries(walk.mean_first_passage(target={3})) == [math.inf] * 3 + [0]
    assert entries(walk.mean_first_passage(source=3)) == [math.inf] * 3 + [0]
    for quantity in (win.mean, win.variance, lambda start: win.total(1, start)):
        with pytest.raises(ma.UnstableModelError, match=r"state 1, the target \{3\} may never.*probability"):
            quantity(1)
    with pytest.raises(ma.ReducibleChainError, match="closed_classes"):
        _ = walk.between(0, 3).rate


def test_birth_death_processes_and_lattices_can_be_absorbed_too():
    p = sp.Symbol("p", positive=True)
    ruin = ma.BirthDeath([0, p, p, 0], [0, 1, 1, 0], reducible=True)
    assert sp.simplify(ruin.first_passage(3).probability(1) - p**2 / (p**2 + p + 1)) == 0
    moves = [({"s": -1, "i": 1}, lambda x: x.s * x.i), ({"i": -1}, lambda x: x.i)]
    with pytest.raises(ma.ReducibleChainError, match="reducible=True"):
        ma.LatticeChain({"s": 2, "i": 3}, moves, (2, 1))
    epidemic = ma.LatticeChain({"s": 2, "i": 3}, moves, (2, 1), reducible=True, arithmetic="exact")
    sizes = epidemic.first_passage(lambda x: x.i == 0).exit_law((2, 1))
    assert sizes == {(2, 0): sp.Rational(1, 3), (1, 0): sp.Rational(1, 6), (0, 0): sp.Rational(1, 2)}


def test_iteration_finds_a_rare_overflow():
    def rule(state):
        for k in range(3):
            for step, rate in ((1, 0.05), (-1, 1 + k)):
                if 0 <= state[k] + step <= 8:
                    yield (*state[:k], state[k] + step, *state[k + 1 :]), rate

    def answers(method):
        chain = ma.CTMC.from_rule((0, 0, 0), rule, method=method)
        passage, start = chain.first_passage(lambda state: sum(state) >= 20), (1, 2, 0)
        times = passage.mean(start), passage.variance(start), passage.green(start, (0, 0, 0))
        return *times, max(passage.exit_law(start).values()), passage.green(state=(1, 0, 0))[0]

    assert answers("elimination")[0] > 1e28
    assert answers("iterative") == pytest.approx(answers("elimination"), rel=1e-8)


def test_a_run_that_stops_at_once_or_hardly_ever():
    extinction = ma.BirthDeath(2, 1, capacity=400).first_passage(0)
    assert extinction.cdf([1e20, 1e34, 1e60], 1) == pytest.approx([0.5] * 3, rel=1e-8)


def test_a_fixed_number_of_steps_has_no_variance():
    passage = ma.DTMC(np.roll(np.eye(40), 1, axis=1)).first_passage(39)
    assert passage.variance(0) == 0
    assert passage.variance() == pytest.approx(np.zeros(40), abs=1e-20)
    assert passage.moment(6, 0) == pytest.approx(39**6, rel=1e-12)


def test_a_nearly_fixed_time_keeps_the_digits_of_its_variance():
    stages = ma.CTMC.from_rule(0, lambda n: [(min(n + 1, 3000), 3)])
    assert stages.first_passage(3000).variance(0) == pytest.approx(3000 / 9, rel=1e-12)


def test_lump_sums_on_the_way_count():
    queue = ma.models.mm1(arrival=1, capacity=3, arithmetic="exact")
    passage, arrivals = queue.first_passage(3), queue.event_rate("arrival")
    assert passage.total(arrivals, 0) == passage.mean(0) == 6  # By Wald's identity.
    assert passage.total(arrivals - queue.event_rate("departure") + 1, 0) == 3 + 6
    with pytest.raises(ma.InvalidModelError, match="ratio"):
        passage.total(arrivals / arrivals, 0)


def test_passages_between_sets_are_counted_on_a_path():
    rng = np.random.default_rng(0)
    chain = ma.CTMC(generator(rng.random((6, 6)) * (rng.random((6, 6)) < 0.7)))
    path = chain.simulate(20_000, start=0, rng=1)
    visits = np.asarray(path.values)
    in_b = np.isin(visits[np.isin(visits, [0, 1, 5])], [5])
    counted = np.count_nonzero(in_b[1:] & ~in_b[:-1]) / 20_000
    forward = chain.between({0, 1}, 5)
    assert forward.rate == forward.capacity == pytest.approx(counted, rel=0.04)
    assert forward.rate == pytest.approx(chain.between(5, {0, 1}).rate, rel=1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.sampled_from([0, 0, 1, 3]), min_size=5, max_size=5), min_size=5, max_size=5))
def test_any_chain_obeys_first_step_analysis(rates):
    q = generator(rates)
    chain = ma.CTMC(q, reducible=True)
    passage = chain.first_passage({3, 4})
    chances, times = passage.probability(), chain.mean_first_passage(target={3, 4})
    reaches = (np.linalg.matrix_power(np.eye(5) + np.array(rates), 4)[:, 3:] > 0).any(axis=1)
    assert np.array_equal(chances > 0, reaches)
    assert (q @ chances)[:3] == pytest.approx(np.zeros(3), abs=1e-13)
    assert sum(passage.exit_law(0).values()) == pytest.approx(chances[0], rel=1e-12)
    assert np.array_equal(np.isfinite(times), chances == 1)
    sure = np.flatnonzero(chances[:3] == 1)
    assert (q @ np.where(chances == 1, times, 0))[sure] == pytest.approx(-np.ones(len(sure)))


def test_a_passage_can_be_pickled():
    passage = ma.CTMC([[-1, 1], [2, -2]], arithmetic="exact").first_passage(1)
    assert passage.mean(0) == pickle.loads(pickle.dumps(passage)).mean(0) == 1
