"""Skip-free chains: hard ones against exact rationals, and long queues against closed forms."""

import math
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse as sparse
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.oracle import Oracle, assert_close, check_average, entries, fraction, generator

import markov_asymptotics as ma
from markov_asymptotics.solvers.elimination import skip_free
from markov_asymptotics.solvers.elimination.factors import SparseRates

LONG = 100_000
seeds = st.integers(0, 2**32)


def plain(rng, size):
    """Climbs by one, and falls any distance."""
    rates = np.tril(rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < rng.random()), -1)
    rates[-1, 0] = 0.5
    return rates + np.diag(rng.uniform(0.1, 1, size - 1), 1)


def wide_rates(rng, size):
    return plain(rng, size) * 10.0 ** rng.uniform(-12, 12, (size, size))


def several_modes(rng, size):
    climbs = 10.0 ** (rng.uniform(2, 12) * np.sin(np.linspace(0, rng.uniform(4, 14), size - 1)))
    return np.diag(climbs, 1) + np.diag(np.ones(size - 1), -1) + np.diag(rng.random(size - 2) * 1e-9, -2)


def beyond_floats(rng, size):
    rates = plain(rng, size)
    return np.tril(rates) + np.triu(rates) * 10.0 ** (rng.choice([-1, 1]) * rng.uniform(40, 140))


def extreme_scale(rng, size):
    return plain(rng, size) * 10.0 ** rng.uniform(-280, 280)


def transient_ends(rng, size):
    rates = wide_rates(rng, size + 4)
    rates[2:-2, :2] = rates[-3, -2] = 0
    rates[-3, 2] = 1
    return rates


KINDS = [plain, wide_rates, several_modes, beyond_floats, extreme_scale, transient_ends]


def hard_chain(kind, seed, size):
    rng = np.random.default_rng(seed)
    rates, direction = kind(rng, size), rng.choice([-1, 1])
    reward = rng.normal(size=len(rates)) if rng.random() < 0.7 else np.eye(len(rates))[size // 2]
    return rates[::direction, ::direction], reward


@pytest.fixture(params=["full", "sparse"], scope="class")
def matrix(request):
    """Small chains are sent down the path of large sparse ones too."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "sparse":
            patch.setattr(skip_free, "SMALL", 0)
        yield sparse.csr_array if request.param == "sparse" else np.array


@pytest.mark.parametrize("kind", KINDS)
class TestHardChains:
    @settings(max_examples=10)
    @given(seed=seeds, size=st.integers(3, 12), discrete=st.booleans())
    def test_averages_are_right_and_know_their_error(self, kind, matrix, seed, size, discrete):
        rates, reward = hard_chain(kind, seed, size)
        if discrete:
            rates = rates / (1.01 * rates.sum(axis=1).max())
            chain = ma.DTMC(matrix(np.eye(len(rates)) + generator(rates)))
        else:
            chain = ma.CTMC(matrix(generator(rates)))
        check_average(chain, Oracle(rates, discrete), reward)
        assert "skip-free" in chain.time_average(reward).diagnostics.method

    @settings(max_examples=4)
    @given(seed=seeds, size=st.integers(3, 8))
    def test_arrays(self, kind, matrix, seed, size):
        rates, _ = hard_chain(kind, seed, size)
        chain, oracle = ma.CTMC(matrix(generator(rates))), Oracle(rates)
        logs, times = chain.log_stationary(), chain.mean_first_passage()
        for j, p in enumerate(oracle.law):
            expected = float(mpmath.log(mpmath.mpf(p.numerator) / p.denominator))
            assert logs[j] == pytest.approx(expected, rel=1e-12, abs=1e-12)
            for i in range(oracle.size if p else 0):
                assert_close(times[i, j], oracle.passage_time(i, j))

    @settings(max_examples=2)
    @given(seed=seeds, size=st.integers(3, 8))
    def test_fifty_digits(self, kind, matrix, seed, size):
        rates, reward = hard_chain(kind, seed, size)
        exact = np.vectorize(Fraction, otypes=[object])
        check_average(ma.CTMC(generator(exact(rates)), digits=50), Oracle(rates), exact(reward), 1e-50)


@given(kind=st.sampled_from(KINDS), seed=seeds, size=st.integers(3, 12))
def test_logarithms_know_their_error(kind, seed, size):
    rates, _ = hard_chain(kind, seed, size)
    law, given_rates = Oracle(rates).law, SparseRates.of(rates)
    recursion = skip_free.Recursion(given_rates, skip_free.skip_free_direction(rates))
    logs = recursion.log_stationary(given_rates, np.array([p > 0 for p in law]))
    with mpmath.workdps(40):
        for p, value, error in zip(law, logs.value, logs.error, strict=True):
            if p:
                expected = mpmath.log(mpmath.mpf(p.numerator) / p.denominator)
                assert abs(value - expected) <= error <= 1e-14 * max(1, abs(value))


@given(seed=seeds, size=st.integers(3, 9))
def test_any_reference_inverts_the_generator_exactly(seed, size):
    rates = np.vectorize(Fraction, otypes=[object])(hard_chain(plain, seed, size)[0])
    given_rates, reference = SparseRates.of(rates), seed % size
    recursion = skip_free.Recursion(given_rates, skip_free.skip_free_direction(given_rates))
    factors, identity = recursion.factor(given_rates, reference), np.eye(size, dtype=int).astype(object)
    kept = np.ix_(*[np.arange(size) != reference] * 2)
    assert np.array_equal((-generator(rates) @ factors.solve(identity))[kept], identity[kept])
    assert np.array_equal(factors.solve_left(identity), factors.solve(identity).T)


def test_repeated_entries_are_not_rounded_together(matrix):
    rows = [(0, 1, 1.0), (0, 1, 1e-20), (1, 2, 1.0), (2, 0, 1.0), (2, 0, 3e-20)]
    rates = [[0, 1 + Fraction(1e-20), 0], [0, 0, 1], [1 + Fraction(3e-20), 0, 0]]
    check_average(ma.CTMC.from_transitions(rows), Oracle(rates), [1, 0, -1])


def test_a_true_zero_needs_no_more_digits(matrix):
    average = ma.CTMC(matrix(generator(0.3 * np.roll(np.eye(3), 1, axis=1)))).time_average([-1, 0, 1])
    assert (average.mean, average.diagnostics.arithmetic) == (0, "float")


def test_symbolic_rates():
    x = sp.Symbol("x", positive=True)
    rates = np.array([[0, x, 1, 2], [3, 0, x, 1], [0, 3, 0, x + 1], [0, 0, 3, 0]])
    numbers = np.array(sp.Matrix(rates).subs(x, sp.Rational(2, 7)))
    expected = Oracle(numbers).average(range(4))
    average = ma.CTMC(generator(rates)).time_average()
    for name in "mean", "asymptotic_variance", "second_order":
        assert fraction(getattr(average, name).subs(x, sp.Rational(2, 7))) == expected[name]


@given(kind=st.sampled_from([plain, transient_ends]), seed=seeds, size=st.integers(3, 8))
def test_rational_rates_give_exact_answers(kind, seed, size):
    rates, reward = map(np.vectorize(Fraction, otypes=[object]), hard_chain(kind, seed, size))
    chain = ma.CTMC(generator(rates))
    check_average(chain, Oracle(rates), reward, tolerance=0)
    assert "skip-free" in chain.time_average(reward).diagnostics.method


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_which_chains_are_recognised(form):
    def method(*jumps):
        rates = np.eye(6, k=1) + np.eye(6, k=-1)
        for jump in jumps:
            rates[jump] = 1
        return ma.CTMC(form(generator(rates))).time_average().diagnostics.method

    assert "birth-death" in method()
    assert all("skip-free" in method(jump) for jump in [(0, 2), (3, 5), (0, 5), (2, 0), (5, 3), (5, 0)])
    assert all("GTH" in method(*jumps) for jumps in [[(0, 2), (5, 3)], [(3, 5), (2, 0)]])


def test_small_chains_do_not_load_numba():
    script = (
        "import sys, numpy as np, markov_asymptotics as ma\n"
        "for rates in np.triu(np.ones((99, 99)), -1), np.eye(200, k=1) + 3 * np.eye(200, k=-2):\n"
        "    chain = ma.CTMC(rates, normalize=True)\n"
        "    chain.time_average().second_order, chain.log_stationary()\n"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def queue(size, jumps):
    """A rate for each size of jump. Jumps are cut short at the ends."""
    sources = np.tile(np.arange(size), len(jumps))
    targets = np.clip(sources + np.repeat(list(jumps), size), 0, size - 1)
    rates = sparse.coo_array((np.repeat(list(jumps.values()), size), (sources, targets)))
    return ma.CTMC(rates, normalize=True)


def check_floats(average):
    assert "skip-free" in average.diagnostics.method
    assert average.diagnostics.arithmetic == "float"
    assert average.diagnostics.error_estimate <= 1e-12


def test_long_batch_arrival_queue():
    batches = {1: 0.25, 2: 0.125, 4: 0.0625}
    m1, m2 = (sum(rate * k**power for k, rate in batches.items()) for power in (1, 2))
    chain = queue(LONG, {-1: 1.0, **batches})
    average = chain.time_average()
    assert_close(average.mean, Fraction(m1 + m2) / Fraction(2 * (1 - m1)))
    customers = np.arange(2000)
    potential = customers * (customers + 1) / (2 * (1 - m1))
    assert_close(average.bias(10) - average.bias(0), potential[10])
    weighted = chain.stationary()[customers] * (customers - average.mean)
    assert_close(average.asymptotic_variance, 2 * weighted @ potential)
    assert_close(average.bias(0), -chain.stationary()[customers] @ potential)
    assert average.second_order > 0
    check_floats(average)


@pytest.mark.parametrize("mirrored", [False, True])
def test_long_batch_service_queue(mirrored, monkeypatch):
    monkeypatch.setattr("markov_asymptotics.solvers.chains.adaptive_precision._BUDGET_FOR_TOLERANCE", 0)
    ratio, step = 0.75, -1 if mirrored else 1
    chain = queue(LONG, {step: ratio + ratio**2 + ratio**3, -3 * step: 1.0})
    customers = np.arange(LONG)[::step]
    average, geometric = chain.time_average(customers), math.log(1 - ratio) + customers * math.log(ratio)
    assert_close(average.mean, ratio / (1 - ratio))
    assert_close(average.stationary_variance, ratio / (1 - ratio) ** 2)
    check_floats(average)
    far_from_full = customers < LONG - 200
    np.testing.assert_allclose(chain.log_stationary()[far_from_full], geometric[far_from_full], rtol=1e-14)
    np.testing.assert_allclose(chain.stationary()[::step][:500], np.exp(geometric[::step][:500]), rtol=1e-12)


def test_long_chain_with_an_interior_mode():
    # Pairs arrive at rate a and each customer leaves at rate 1: the potential is n, less its mean of 2 a.
    size, arrival = 20_000, 5000.0
    rates = sparse.diags_array([np.arange(1.0, size), np.full(size - 2, arrival)], offsets=[-1, 2])
    average = ma.CTMC(rates, normalize=True).time_average()
    found = [average.mean, average.asymptotic_variance, average.bias(0), average.second_order]
    assert entries(np.array(found) / arrival) == pytest.approx([2, 6, -2, 6], rel=1e-12)
    check_floats(average)


def with_falls(size, sources, targets, rate):
    climbs = np.arange(size - 1)
    data = np.concatenate([np.ones(size - 1), np.full(len(sources), rate)])
    return SparseRates.from_entries(size, np.append(climbs, sources), np.append(climbs + 1, targets), data)


def test_work_follows_the_entries():
    size = 2**14
    upper, top, zeros = np.arange(1, size), np.full(size - 1, size - 1), np.zeros(size - 1, int)
    patterns = {
        "batches": (np.tile(upper, 2), np.maximum(np.append(upper - 1, upper - 50), 0), 4),
        "resets": (upper, zeros, 2),
        "one long fall": ([size - 1], [0], 2.1),
        "resets and a full row": (np.append(upper, top), np.append(zeros, upper - 1), 2),
        "scattered": (upper, np.random.default_rng(0).integers(0, upper), math.log2(size) / 2),
    }
    for name, (sources, targets, most) in patterns.items():
        rates = with_falls(size, sources, targets, 1.0)
        assert skip_free.Recursion(rates, 1).length <= most * len(rates.data), name


def test_long_chain_with_scattered_falls():
    upper = np.arange(1, LONG)
    given_rates = with_falls(LONG, upper, np.random.default_rng(0).integers(0, upper), 1e-4)
    rates = sparse.csr_array((given_rates.data, given_rates.indices, given_rates.indptr))
    # The reward -Q b has the potential b, and an offset for its mean.
    b = np.sin(np.arange(LONG))
    average = ma.CTMC(rates, normalize=True).time_average(2 + rates.sum(axis=1) * b - rates @ b)
    assert_close(average.mean, 2)
    np.testing.assert_allclose(average.potential - average.potential[0], b, atol=1e-10)
    check_floats(average)
