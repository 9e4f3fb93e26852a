"""Finite runs of chains with several closed classes, against a block matrix in many digits."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse as sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support.horizon_oracle import Run
from support.reducible import reducible_rates

import markov_asymptotics as ma

NAMES = "mean", "bias", "variance", "mse"


def rows_of(rates, discrete):
    """With a lump sum of 3 on each move upward. In discrete time the rates are scaled to probabilities."""
    rows = []
    for i, row in enumerate(rates):
        scale = Fraction(1, 2**34) if discrete and max(row) > 7 else Fraction(1, 32) if discrete else 1
        rows += [(i, j, Fraction(rate) * scale, 3 * (j > i)) for j, rate in enumerate(row) if rate]
        if discrete:
            rows.append((i, i, 1 - sum(row) * scale, 0))
    return rows


def build(rows, n, discrete, **options):
    matrix = np.zeros((n, n), dtype=object)
    for i, j, rate, _ in rows:
        matrix[i, j] += rate
        matrix[i, i] -= 0 if discrete else rate
    return (ma.DTMC if discrete else ma.CTMC)(matrix, reducible=True, **options)


@settings(max_examples=20)
@given(reducible_rates(), st.booleans(), st.sampled_from(["float", "float", "mp", "exact"]), st.data())
def test_any_start_reward_and_arithmetic(chain, discrete, arithmetic, data):
    n, rows = len(chain[0]), rows_of(chain[0], discrete)
    reward = data.draw(st.lists(st.integers(0, 4), min_size=n, max_size=n))
    states = data.draw(st.lists(st.integers(0, n - 1), min_size=1, max_size=2, unique=True))
    start, warmup = dict.fromkeys(states, Fraction(1, len(states))), data.draw(st.sampled_from([0, 2]))
    t = warmup + data.draw(st.sampled_from([1, 5, 10**6, 10**15]))
    process = build(rows, n, discrete, arithmetic=arithmetic)
    average = process.time_average(reward) + 1
    if any(lump for *_, lump in rows):
        average = average + 3 * process.event_rate(lambda i, j: j > i)
    expected = Run(rows, [x + 1 for x in reward], discrete, ends_from=start).moments(t, start, warmup)
    found = average.finite_horizon(t, start, warmup)
    with mpmath.workdps(60):
        tolerance = {"float": 1e-8, "mp": 1e-29, "exact": 1e-14}[arithmetic]
        for name in NAMES:
            if name in ("variance", "mse") and expected[name] < 1e-90:
                continue  # Such as exp(-2**30), which no precision can reach.
            floor = mpmath.sqrt(expected["mse"]) / 100 if name == "bias" else 0
            error = abs(mpmath.mpf(sympy.N(getattr(found, name), 50)) - expected[name])
            assert error <= tolerance * max(abs(expected[name]), floor) + 1e-90, name


def test_the_gamblers_ruin_in_fractions():
    half = Fraction(1, 2)
    ruin = ma.DTMC([[1, 0, 0, 0], [half, 0, half, 0], [0, half, 0, half], [0, 0, 0, 1]], reducible=True)
    run = ruin.time_average({3}).finite_horizon(3, start=1)
    assert [getattr(run, name) for name in NAMES] == [Fraction(k, 48) for k in (4, -12, 1, 4)]


def test_two_states_that_never_move_with_a_symbolic_time():
    t = sympy.Symbol("t", positive=True)
    still = ma.CTMC([[0, 0], [0, 0]], reducible=True).time_average([0, 4])
    run = still.finite_horizon(t, start={0: Fraction(1, 4), 1: Fraction(3, 4)})
    assert [getattr(run, name) for name in NAMES] == [3, 0, 3, 3]


def two_queues(size):
    """State 0 leads to one of two empty queues, at loads 1/2 and 1/4, with chances 1/4 and 3/4."""
    queues = [sparse.diags_array([load, 1], offsets=[1, -1], shape=(size, size)) for load in (0.5, 0.25)]
    moves = sparse.block_diag([[[0]], *queues], format="lil")
    moves[0, [1, size + 1]] = 1, 3
    process = ma.CTMC(moves - sparse.diags_array(moves.sum(axis=1)), reducible=True)
    return process.time_average(np.concatenate([[0], np.arange(size), np.arange(size)]))


def test_a_large_chain_is_a_mixture_of_its_classes():
    average, t = two_queues(200), 1e7
    parts = [ma.models.mm1(load).time_average().finite_horizon(t, start=0) for load in (0.5, 0.25)]
    means = np.array([part.mean for part in parts])
    found = average.finite_horizon(t, start={1: 0.25, 201: 0.75})
    spread = 0.25 * parts[0].variance + 0.75 * parts[1].variance + 3 / 16 * np.ptp(means) ** 2
    assert [found.mean, found.variance] == pytest.approx([means @ [0.25, 0.75], spread], rel=1e-9)
    assert found.mean - found.bias == pytest.approx(average.limit(0), rel=1e-9)
    alone = average.finite_horizon(1e30, start=1)
    assert [alone.bias, alone.variance] == pytest.approx([-4e-30, 24e-30], rel=1e-8, abs=0)


def test_a_start_in_an_absorbing_state_has_no_variance():
    run = (
        ma.CTMC([[0, 0, 0], [1, -2, 1], [0, 0, 0]], reducible=True).time_average().finite_horizon(3, start=2)
    )
    assert [getattr(run, name) for name in NAMES] == [2, 0, 0, 0]


def test_there_is_no_stationary_start():
    average = two_queues(2)
    for ask in (average.finite_horizon, average.autocovariance):
        with pytest.raises(ma.ReducibleChainError, match="a start, or ask one of the closed_classes"):
            ask(1)
