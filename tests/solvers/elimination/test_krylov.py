"""Iterative solves and their bounds, against direct solves, exact rationals and product forms."""

import subprocess
import sys
import threading
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import markov_asymptotics as ma
from markov_asymptotics.solvers.chains import general as chain_module
from markov_asymptotics.solvers.elimination import krylov
from markov_asymptotics.solvers.elimination.factors import SparseRates
from markov_asymptotics.solvers.elimination.heuristics import as_matrix, likely_state, local_order, waist
from markov_asymptotics.solvers.elimination.krylov import KrylovFactors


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
    solve, bound = partial(factors.solve, left=left), partial(factors.bound, left=left)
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
    ratios = factors.bound(entry, left=True)[1:] / law[1:]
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
        upper = factors.bound(slack, left)[1:]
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
        "import sys, numpy as np; from markov_asymptotics.solvers.elimination.heuristics import *; "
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
    assert np.all(factors.bound(entry, left=True) <= 1000 * law)
    law[reference] = 1
    assert law.min() < 1e-20
    np.testing.assert_allclose(law @ matrix, law * matrix.sum(axis=1), rtol=1e-6)


def generator(rates):
    matrix = as_matrix(rates)
    return matrix - sparse.diags_array(matrix.sum(axis=1))


def switches(up, down):
    """Independent switches, and how many are on, whose mean and variances are sums over the switches."""
    states = np.arange(2 ** len(up))
    moves = [(states >> k & 1 == 0, 2**k, rate) for k, rate in enumerate(up)]
    moves += [(states >> k & 1 == 1, -(2**k), rate) for k, rate in enumerate(down)]
    on, speed = up / (up + down), up + down
    truth = {
        "mean": on.sum(),
        "asymptotic_variance": (2 * on * (1 - on) / speed).sum(),
        "second_order": (2 * on * (1 - on) / speed**2).sum(),
    }
    return generator(from_moves(len(states), moves)), np.bitwise_count(states).astype(float), truth


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(3, 8), st.sampled_from([0, 2, 5, 9]), st.integers(0, 99))
def test_the_error_estimate_bounds_the_error(count, decades, seed):
    up, down = 10 ** np.random.default_rng(seed).uniform(-decades / 2 - 1, 0, (2, count))
    matrix, on, truth = switches(up, down)
    for name, expected in truth.items():
        average = ma.CTMC(matrix, method="iterative").time_average(on)
        error = abs(getattr(average, name) / expected - 1)
        assert error <= average.diagnostics.error_estimate + 1e-15 <= 1e-8


def test_a_stiff_chain_is_refused_with_what_was_reached():
    up = np.array([1e-15, *np.linspace(1, 2, 8)])
    matrix, on, truth = switches(up, 2 * up)
    with pytest.raises(ma.AccuracyError) as refusal:
        ma.CTMC(matrix, method="iterative").time_average(on).asymptotic_variance  # noqa: B018
    reached = refusal.value
    assert not abs(reached.value - truth["asymptotic_variance"]) > reached.error_estimate * abs(reached.value)
    assert reached.error_estimate > 1e-8
    assert ma.CTMC(matrix).time_average(on).mean == pytest.approx(truth["mean"], rel=1e-12)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("arrival", [0.05, 1.0, 4.0])
def test_every_quantity_agrees_with_elimination_in_a_shuffled_order(arrival, discrete):
    order = np.random.default_rng(0).permutation(8**3)
    matrix = generator(tandem(3, 7, arrival))[order][:, order]

    def quantities(method):
        steps = sparse.eye_array(len(order)) + matrix / 8
        chain = ma.DTMC(steps, method=method) if discrete else ma.CTMC(matrix, method=method)
        first, full = chain.time_average(order % 8), chain.time_average(1.0 * (order == order.max()))
        arrivals = chain.event_rate(lambda source, target: order[target] == order[source] + 1)
        variances = [average.asymptotic_variance for average in (first, full, arrivals)]
        assert ("BiCGSTAB" in first.diagnostics.method) == (method == "iterative")
        return [*variances, first.mean, first.bias(0), first.second_order, full.mean, *chain.stationary()]

    np.testing.assert_allclose(quantities("iterative"), quantities("elimination"), rtol=1e-8)


def test_a_wide_chain_is_iterated_without_planning_an_elimination(monkeypatch):
    monkeypatch.delattr(chain_module, "Elimination")
    matrix, on, truth = switches(np.linspace(0.1, 1, 16), np.linspace(2, 1, 16))
    variance = ma.CTMC(matrix).time_average(on).asymptotic_variance
    assert variance == pytest.approx(truth["asymptotic_variance"], rel=1e-8)


def test_the_waist_is_wide_only_where_the_fill_is():
    n = np.arange(2**12 - 1)
    tree = from_edges(
        len(n), np.r_[n[1:], (n[1:] - 1) // 2], np.r_[(n[1:] - 1) // 2, n[1:]], np.ones(2 * n[-1])
    )
    assert waist(hypercube(12), 0) == 924
    assert 0 < waist(tandem(3, 15), 0) <= 256
    assert waist(tree, 0) == 0


def test_only_a_scattered_order_is_replaced():
    rates, order = tandem(2, 30), np.random.default_rng(0).permutation(31**2)
    shuffled = from_edges(rates.size, order[rates.sources], order[rates.indices], rates.data)
    assert local_order(rates, 0) is None
    assert sorted(local_order(shuffled, 5)) == list(range(rates.size))


def test_an_interruption_ends_the_second_thread_and_leaves_the_solver_usable(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    rates = hypercube(15)
    factors, threads = KrylovFactors(rates, 0), threading.active_count()
    with monkeypatch.context() as patch:
        patch.setattr(krylov._System, "solve_positive", interrupt)
        with pytest.raises(KeyboardInterrupt):
            factors.bound(np.ones(rates.size))
    assert threading.active_count() == threads
    assert np.all(factors.solve(np.ones(rates.size)) <= factors.bound(np.ones(rates.size)))
    assert np.isfinite(factors.bound(np.ones(rates.size))).all()


def test_factors_that_cannot_fit_are_refused_or_avoided(monkeypatch):
    monkeypatch.setattr(chain_module, "available_bytes", lambda: 10**6)
    matrix, on, truth = switches(np.ones(12), np.full(12, 2.0))
    with pytest.raises(ma.LimitError, match='method="iterative"'):
        ma.CTMC(matrix, method="elimination").stationary()
    average = ma.CTMC(matrix).time_average(on)
    assert average.mean == pytest.approx(truth["mean"], rel=1e-8)
    assert "BiCGSTAB" in average.diagnostics.method
