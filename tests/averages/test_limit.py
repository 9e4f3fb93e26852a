"""The expected long-run average of a chain with several closed classes."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy import sparse
from support.oracle import assert_close, entries
from support.reducible import absorption, class_mean, generator, reducible_rates

import markov_asymptotics as ma

TOLERANCES = {"float": 1e-12, "mp": 1e-28, "exact": 0}
ROWS = [("s", "a", 1), ("s", "x", 3), ("a", "b", 1, "up"), ("b", "a", 2, "down"), ("x", "x", 5, "up")]


@pytest.mark.parametrize("arithmetic", TOLERANCES)
@settings(max_examples=12)
@given(reducible_rates())
def test_absorption_and_limits_agree_with_exact_rationals(arithmetic, example):
    rates, classes = example
    digits = 30 if arithmetic == "mp" else None
    rows = [(i, j, rate) for i, row in enumerate(rates) for j, rate in enumerate(row) if rate]
    states, tolerance = range(len(rates)), TOLERANCES[arithmetic]
    chain = ma.CTMC.from_transitions(rows, states, reducible=True, arithmetic=arithmetic, digits=digits)
    chances = absorption(rates, classes)
    assert [list(part.states) for part in chain.closed_classes] == classes
    for found, expected in zip(entries(chain.absorption()), entries(np.array(chances)), strict=True):
        assert_close(found, expected, tolerance)

    f, g = [i * i + 1 for i in states], [i % 3 + 1 for i in states]
    ratio = 2 * chain.time_average(f) / chain.time_average(g) + 1
    values = [2 * class_mean(rates, members, f) / class_mean(rates, members, g) + 1 for members in classes]
    for state, found in enumerate(entries(ratio.limit())):
        expected = sum(p * x for p, x in zip(chances[state], values, strict=True))
        assert_close(found, expected, tolerance)
        assert_close(ratio.limit(state), expected, tolerance)
        for chance, exact in zip(entries(chain.absorption(state)), chances[state], strict=True):
            assert_close(chance, exact, tolerance)


@pytest.mark.parametrize("method", ["elimination", "iterative"])
def test_a_dense_chain_agrees_with_a_high_power_of_its_matrix(method):
    weights = np.random.default_rng(0).random((15, 15))
    weights[5:, :5] = weights[5:10, 10:] = weights[10:, :10] = 0
    P = weights / weights.sum(axis=1, keepdims=True)
    chain, far = ma.DTMC(P, reducible=True, method=method), np.linalg.matrix_power(P, 200)
    assert chain.time_average().limit() == pytest.approx(far @ np.arange(15), rel=1e-9)
    assert chain.absorption(0) == pytest.approx([far[0, 5:10].sum(), far[0, 10:].sum()], rel=1e-9)
    assert chain.absorption()[:, 1] == pytest.approx(far[:, 10:].sum(axis=1), rel=1e-9)
    assert chain.closed_classes[1].stationary() == pytest.approx(far[10, 10:], rel=1e-9)


def test_events_and_customers_have_their_own_value_in_each_class():
    chain = ma.CTMC.from_transitions(ROWS, reducible=True, arithmetic="exact")
    assert chain.event_rate("up", reward=3).limit("s") == sp.Rational(2 + 3 * 15, 4)
    seen = chain.customer_average({"a": 8, "b": 100, "x": 4}, "up")
    assert seen.limit("s") == 5
    assert seen.limit({"a": Fraction(1, 2), "x": Fraction(1, 2)}) == 6


@pytest.mark.parametrize("arithmetic", TOLERANCES)
def test_a_denominator_of_zero_matters_only_where_it_can_be_reached(arithmetic):
    chain = ma.CTMC.from_transitions(ROWS, reducible=True, arithmetic=arithmetic)
    seen = chain.customer_average({"b": 7}, "down")
    assert_close(seen.limit({"a": 1, "s": 0}), 7)
    for start in ("s", None):
        with pytest.raises(ma.InvalidModelError, match=r"class of the state 'x'.*mean 0"):
            seen.limit(start)
    with pytest.raises(ma.InvalidModelError, match=r"class of the state 'a'.*mean 0"):
        (1 + 1 / chain.time_average({"a": 1, "b": -2, "x": 1})).limit("s")


def test_classes_that_nearly_cancel_lose_no_digits():
    chain = ma.CTMC(generator([[0, 0, 0], [1, 0, 2], [0, 0, 0]]), reducible=True)
    assert chain.time_average([2, 5, -1]).limit(1) == 0
    assert_close(chain.time_average([2 + 2.0**-50, 5, -1]).limit(1), Fraction(1, 3 * 2**50))


def test_symbols_give_the_gamblers_ruin():
    p = sp.Symbol("p", positive=True)
    ruin = ma.DTMC.from_rule(1, lambda n: {n: 1} if n in (0, 3) else {n - 1: 1 - p, n + 1: p}, reducible=True)
    odds = (1 - p) / p
    assert sp.simplify(ruin.time_average().limit(1) - 3 * (odds - 1) / (odds**3 - 1)) == 0


def test_classes_whose_first_states_are_too_rare_for_floats():
    size = 801  # A start, then two queues at load 10, which are 1/9 short of full.
    up = np.delete(np.arange(1, size - 1), 399)
    rates = np.r_[1, 3, np.full(len(up), 10.0), np.ones(len(up))]
    Q = sparse.csr_array((rates, (np.r_[0, 0, up, up + 1], np.r_[1, 401, up + 1, up])), shape=(size, size))
    assert_close(ma.CTMC(Q, normalize=True, reducible=True).time_average().limit(0), 700 - Fraction(1, 9))


def test_with_one_class_it_is_the_mean():
    assert ma.models.mm1(0.5).time_average().limit(3) == pytest.approx(1)
    average = ma.CTMC([[-1, 1], [3, -3]], reducible=True).time_average()
    assert average.limit(0) == average.mean == 0.25
    assert average.limit().tolist() == [0.25, 0.25]
    with pytest.raises(ma.InvalidModelError, match="no state 7"):
        average.limit(7)
