"""Iterative solves and their bounds, against direct solves, exact rationals and product forms."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from markov_asymptotics.solvers.elimination.factors import SparseRates
from markov_asymptotics.solvers.elimination.krylov import KrylovFactors
from markov_asymptotics.solvers.elimination.survey import likely_state


def from_edges(size, sources, targets, values):
    matrix = sparse.csr_array((values, (sources, targets)), shape=(size, size), dtype=float)
    return SparseRates(matrix.indptr, matrix.indices, matrix.data)


def from_moves(size, moves):
    """Each move is (states it applies to, shift, rate)."""
    columns = [(np.flatnonzero(able), shift, rate) for able, shift, rate in moves]
    edges = [(at, at + shift, np.broadcast_to(rate, size)[at]) for at, shift, rate in columns]
    return from_edges(size, *map(np.concatenate, zip(*edges, strict=True)))


def tandem(queues, capacity, arrival=0.8):
    size, strides = (capacity + 1) ** queues, (capacity + 1) ** np.arange(queues)
    n = np.arange(size) // strides[:, None] % (capacity + 1)
    moves = [(n[0] < capacity, 1, arrival), (n[-1] > 0, -strides[-1], 1.0)]
    for k in range(queues - 1):
        moves.append(((n[k] > 0) & (n[k + 1] < capacity), strides[k + 1] - strides[k], 1.0))
    return from_moves(size, moves)


def hypercube(dimension, up=0.5):
    states = np.arange(2**dimension)
    moves = [(states >> k & 1 == 0, 2**k, up * (1 + k / 8)) for k in range(dimension)]
    moves += [(states >> k & 1 == 1, -(2**k), 1 + k / 8) for k in range(dimension)]
    return from_moves(len(states), moves)


def random_graph(size, transient=0, period=1, decades=1):
    """A ring with random chords; nothing enters the last `transient` states from the others."""
    rng, closed = np.random.default_rng(size), size - transient
    sources = np.tile(np.arange(size), 3)
    targets = (sources + 1 + period * rng.integers(closed, size=3 * size)) % closed
    targets[:size] = np.arange(1, size + 1)
    targets[[closed - 1, size - 1]] = 0
    keep = sources != targets
    return from_edges(size, sources[keep], targets[keep], 10 ** rng.uniform(-decades, 0, keep.sum()))


def reduced(rates, reference):
    matrix = sparse.csr_array((rates.data, rates.indices, rates.indptr), shape=(rates.size,) * 2).toarray()
    others = np.arange(rates.size) != reference
    return (np.diag(matrix.sum(axis=1)) - matrix)[np.ix_(others, others)], others


CHAINS = {
    "tandem": tandem(3, 7),
    "hypercube": hypercube(9),
    "random": random_graph(600),
    "periodic": random_graph(600, period=3),
    "transient": random_graph(600, transient=200),
}


@pytest.mark.parametrize("left", [False, True])
@pytest.mark.parametrize("name", CHAINS)
def test_solves_and_bounds_match_a_direct_solve(name, left):
    rates = CHAINS[name]
    factors, (matrix, others) = KrylovFactors(rates, 1), reduced(rates, 1)
    solve, bound = (factors.solve_left, factors.bound_left) if left else (factors.solve, factors.bound)
    inverse = np.linalg.inv(matrix.T if left else matrix)
    rhs = np.random.default_rng(1).normal(size=(rates.size, 4)) * [1, 1e-250, 1e250, 0]
    given_rhs = rhs.copy()
    x, expected = solve(rhs), inverse @ rhs[others]
    assert np.all(np.abs(x[others] - expected) <= 1e-8 * np.abs(expected).max(axis=0))
    assert not x[1].any()
    assert np.array_equal(rhs, given_rhs)
    upper, expected = bound(np.abs(rhs))[others], inverse @ np.abs(rhs[others])
    assert np.all(expected <= upper)
    assert np.all(upper <= 1000 * expected)


def test_small_probabilities_are_resolved_and_bounded():
    rates = hypercube(11, up=1e-4)
    law = 1e-4 ** np.bitwise_count(np.arange(rates.size)).astype(float)
    factors = KrylovFactors(rates, 0)
    entry = np.zeros(rates.size)
    entry[rates.indices[:11]] = rates.data[:11]
    np.testing.assert_allclose(factors.solve_left(entry)[1:], law[1:], rtol=1e-4)
    ratios = factors.bound_left(entry)[1:] / law[1:]
    assert 1 <= ratios.min() <= ratios.max() < 1000


def exact_solve(rates, rhs, left):
    size = rates.size
    matrix = np.full((size, size), Fraction(0))
    for source, target, rate in zip(rates.sources, rates.indices, rates.data, strict=True):
        matrix[source, target] -= Fraction(rate)
        matrix[source, source] += Fraction(rate)
    rows = np.column_stack([matrix.T if left else matrix, [Fraction(value) for value in rhs]])[1:, 1:]
    for i in range(size - 1):
        pivot_row = rows[i] / rows[i, i]
        rows -= np.outer(rows[:, i], pivot_row)
        rows[i] = pivot_row
    return rows[:, -1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 12), st.sampled_from([1, 8, 24]), st.booleans(), st.integers(0, 99))
def test_bounds_hold_on_stiff_chains(size, decades, left, seed):
    rates, rng = random_graph(size, decades=decades), np.random.default_rng(seed)
    factors = KrylovFactors(rates, 0)
    for _ in range(2):
        slack = 10 ** rng.uniform(-30, 0, size) * rng.integers(2, size=size)
        upper = (factors.bound_left if left else factors.bound)(slack)[1:]
        assert all(exact <= float(b) for exact, b in zip(exact_solve(rates, slack, left), upper, strict=True))
        assert decades > 1 or np.isfinite(upper).all()


def test_an_absorbing_reference():
    factors = KrylovFactors(from_edges(4, [1, 2, 3], [0, 1, 2], [1.0, 1.0, 1.0]), 0)
    np.testing.assert_allclose(factors.solve(np.ones(4)), [0, 1, 2, 3])
    np.testing.assert_allclose(factors.solve_left(np.ones(4)), [0, 3, 2, 1])
    assert np.all(np.abs(factors.bound(np.ones(4)) / 4 - [0, 1, 2, 3]) <= [0, 0.75, 1.5, 2.25])


def test_slack_that_is_not_finite_has_no_bound():
    assert np.isinf(KrylovFactors(tandem(2, 1), 0).bound(np.array([0, np.nan, 1, 1]))[1:]).all()


@pytest.mark.parametrize("load", [3, 400, 1500])
def test_likely_state_finds_the_mode_of_an_erlang_system(load):
    n = np.arange(2000)
    rates = from_moves(2000, [(n < 1999, 1, float(load)), (n > 0, -1, n)])
    assert abs(likely_state(rates, np.ones(2000, bool)) - load) <= 3 * load**0.5


def test_likely_state_is_recurrent():
    rates = from_edges(3, [0, 1, 2], [1, 2, 1], [1e-9, 5.0, 1.0])
    assert likely_state(rates, np.array([False, True, True])) == 2


def test_likely_state_does_not_load_numba():
    code = (
        "import sys, numpy as np; from markov_asymptotics.solvers.elimination.survey import *; "
        "n = np.arange(2001); likely_state(SparseRates(n, n[1:] % 2000, np.ones(2000)), n[1:] > 0); "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_deep_tail_keeps_the_balance_of_flows():
    rates = tandem(2, 80, arrival=2.0)
    reference = likely_state(rates, np.ones(rates.size, bool))
    matrix = sparse.csr_array((rates.data, rates.indices, rates.indptr))
    factors, entry = KrylovFactors(rates, reference), matrix[[reference]].toarray()[0]
    law = factors.solve_left(entry)
    assert np.all(factors.bound_left(entry) <= 1000 * law)
    law[reference] = 1
    assert law.min() < 1e-20
    np.testing.assert_allclose(law @ matrix, law * matrix.sum(axis=1), rtol=1e-6)
