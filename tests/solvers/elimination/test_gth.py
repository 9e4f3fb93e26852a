"""GTH factors against exact rational solves."""

import contextlib
import math
import signal
import subprocess
import sys
import threading
import tracemalloc
from fractions import Fraction

import flint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from threadpoolctl import threadpool_info

import markov_asymptotics as ma
from markov_asymptotics.runtime import kernels, threads
from markov_asymptotics.solvers.elimination import analysis, dense, gth, multifrontal
from markov_asymptotics.solvers.elimination.factors import SparseRates
from markov_asymptotics.solvers.elimination.gth import Elimination


def sparse(size, source, target, data):
    order = np.argsort(source, kind="stable")
    indptr = np.concatenate(([0], np.cumsum(np.bincount(source, minlength=size))))
    return SparseRates(indptr, np.asarray(target)[order], np.asarray(data)[order])


def full(rates):
    matrix = np.zeros((rates.size, rates.size))
    np.add.at(matrix, (rates.sources, rates.indices), rates.data)
    return matrix


def converted(rates, convert):
    return SparseRates(rates.indptr, rates.indices, np.array([convert(x) for x in rates.data], object))


def rational(x):
    return flint.fmpq(*x.as_integer_ratio())


def both_ways(a, b):
    return np.concatenate((a, b)), np.concatenate((b, a))


def edges(shape, size, rng):
    states = np.arange(size)
    if shape == "band":
        return both_ways(np.r_[states[1:], states[2:]], np.r_[states[:-1], states[:-2]])
    if shape == "tree":
        return both_ways(states[1:], rng.integers(0, states[1:]))
    if shape == "hub":
        return np.r_[states[:-1], states[1:]], np.r_[states[1:], 0 * states[1:]]
    if shape == "grid":
        side = math.isqrt(size)
        inner = states[states % side > 0]
        return both_ways(np.r_[inner, states[side:]], np.r_[inner - 1, states[:-side]])
    if shape == "star":
        return both_ways(states[1:], (states[1:] - 1) // (size // 5))
    if shape == "geometric":
        tree = KDTree(rng.random((size, 2)))
        return both_ways(*tree.query_pairs((6 / size) ** 0.5, output_type="ndarray").T)
    if shape == "shortcuts":
        jumps = rng.choice(size, (2, size // 150), replace=False)
        return np.concatenate((edges("grid", size, rng), jumps), axis=1)
    source = np.r_[states, rng.integers(0, size, 2 * size)]  # A cycle with chords, some repeated.
    return source, (source + np.r_[np.ones(size, int), rng.integers(1, size, 2 * size)]) % size


def chain(shape, size, seed=0, bits=40):
    """Shuffled states, with rates from 2**-bits to 2**bits: 24 decades by default."""
    rng = np.random.default_rng(seed)
    source, target = edges(shape, size, rng)
    name = rng.permutation(size)
    data = np.ldexp(rng.integers(1, 8, len(source)) * 1.0, rng.integers(-bits, bits + 1, len(source)))
    return sparse(size, name[source], name[target], data)


def exact_solve(rates, reference, rhs, left=False):
    size = rates.size
    matrix = flint.fmpq_mat(size, size)
    matrix[reference, reference] = 1
    for i, j, rate in zip(rates.sources.tolist(), rates.indices.tolist(), rates.data, strict=True):
        if i != reference:
            matrix[i, i] += rational(rate)
            if j != reference:
                matrix[i, j] -= rational(rate)
    column = flint.fmpq_mat([[rational(x) if i != reference else 0] for i, x in enumerate(rhs)])
    solution = (matrix.transpose() if left else matrix).solve(column)
    return [Fraction(int(x.p), int(x.q)) for x in solution.entries()]


@pytest.fixture(params=["dense", "interpreted", "blocked", "groups", "compiled"])
def factor(request, monkeypatch):
    """Factor float rates along one of the paths."""
    monkeypatch.setattr(gth, "SMALL", 0)
    monkeypatch.setattr(analysis, "_CHEAP", 0)
    monkeypatch.setattr(kernels, "_STEPS_WORTH_COMPILING", -1 if request.param == "compiled" else math.inf)
    if request.param == "blocked":
        monkeypatch.setattr(multifrontal, "_LARGE", 0)
        monkeypatch.setattr(dense, "_NARROW", 3)
        monkeypatch.setattr(dense, "_STRIP", 8)
    if request.param == "groups":
        monkeypatch.setattr(analysis, "_WORTH_SHARING", 0)
        monkeypatch.setattr(analysis, "_PIECE", 5000)
        monkeypatch.setattr(multifrontal, "_WORTH_THREADS", 0)

    def run(rates, reference):
        given = full(rates) if request.param == "dense" else rates
        return Elimination(given).factor(given, reference)

    return run


def check_solves(factors, rates, reference):
    rhs = np.random.default_rng(1).integers(1, 100, (rates.size, 2)) * 1.0
    rhs.flags.writeable = False
    for left, solve in enumerate((factors.solve, factors.solve_left)):
        expected = np.array(exact_solve(rates, reference, rhs[:, 1], left), float)
        np.testing.assert_allclose(solve(rhs[:, 1]), expected, rtol=2e-14)
        np.testing.assert_allclose(solve(rhs)[:, 1], expected, rtol=2e-14)


@pytest.mark.parametrize("shape", ["band", "tree", "hub", "grid", "random"])
def test_every_component_is_accurate(factor, shape):
    rates = chain(shape, 81)
    check_solves(factor(rates, 17), rates, 17)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(["band", "tree", "hub", "grid", "random"]), st.integers(2, 30), st.integers(0, 999))
def test_generated_chains_in_floats_and_rationals(shape, size, seed):
    rates, reference = chain(shape, size, seed), seed % size
    plan = Elimination(rates)
    check_solves(plan.factor(rates, reference), rates, reference)
    factors = plan.factor(converted(rates, rational), reference)
    for left, solve in enumerate((factors.solve, factors.solve_left)):
        found = [Fraction(int(x.p), int(x.q)) for x in solve(np.ones(size, object))]
        assert found == exact_solve(rates, reference, np.ones(size), left)


def test_one_and_two_states(factor):
    alone = factor(SparseRates(np.zeros(2, int), np.zeros(0, int), np.zeros(0)), 0)
    assert alone.solve(np.ones(1)) == alone.log_weights() == alone.likely_state() == 0
    pair = factor(sparse(2, [0, 1], [1, 0], [1.0, 4.0]), 1)
    assert pair.solve(np.array([3.0, np.nan])).tolist() == [3, 0]
    assert pair.likely_state() == 0


def test_one_state_of_objects():
    rates = SparseRates(np.zeros(2, int), np.zeros(0, int), np.zeros(0, object))
    factors = Elimination(rates).factor(rates, 0, flint.arb.mid)
    assert [type(x) for x in factors.solve(np.array([flint.arb(1)]))] == [int]


def birth_death(size, up, down):
    states = np.arange(size)
    return sparse(size, *both_ways(states[:-1], states[1:]), np.repeat([up, down], size - 1))


@pytest.mark.parametrize("reference", [0, 60, 199])
@pytest.mark.parametrize("up", [1e-100, 1e100])
def test_likely_state_from_a_hopeless_reference(factor, up, reference):
    rates = birth_death(200, up, 1.0)
    mode = factor(rates, reference).likely_state()
    assert mode == (199 if up > 1 else 0)


def test_log_weights_beyond_the_range_of_floats(factor, monkeypatch):
    monkeypatch.setattr(analysis, "_CHEAP", 400)
    factors = factor(birth_death(200, 1e-100, 1.0), 0)
    found = factors.log_weights()
    np.testing.assert_allclose(found, np.arange(200) * math.log(1e-100), rtol=1e-14)


@pytest.mark.parametrize("up", [0.5, 1e-3, 1e-8, 1e-100])
def test_logarithms_of_a_shuffled_steep_law(up):
    steps, name = birth_death(60, up, 1.0), np.random.default_rng(0).permutation(60)
    moves = zip(name[steps.sources].tolist(), name[steps.indices].tolist(), steps.data, strict=True)
    found = ma.CTMC.from_transitions(moves, states=range(60)).log_stationary()
    expected = np.arange(60) * math.log(up) + math.log1p(-up)
    np.testing.assert_allclose(found[name], expected, rtol=1e-12, atol=1e-15)


def test_log_weights_with_transient_states(factor):
    closed = chain("grid", 49)
    source, target = np.r_[closed.sources, 49, 50, 50], np.r_[closed.indices, 50, 49, 3]
    rates = sparse(51, source, target, np.r_[closed.data, 1, 2, 3])
    weights = np.array(exact_solve(rates, 5, full(rates)[5], left=True), float)
    weights[5] = 1
    np.testing.assert_allclose(np.exp(factor(rates, 5).log_weights()), weights, rtol=1e-13)
    assert factor(rates, 5).likely_state() == weights.argmax()


def test_overflow_is_quiet(factor):
    assert not np.isfinite(factor(birth_death(80, 1e10, 1.0), 0).solve(np.ones(80))).all()


def test_modular_and_ball_arithmetic():
    rates, prime = chain("grid", 144, bits=3), 2**61 - 1
    plan, ones = Elimination(rates), np.ones(144, object)
    expected = exact_solve(rates, 7, np.ones(144))

    def residue(x):
        top, bottom = x.as_integer_ratio()
        return flint.nmod(top, prime) / bottom

    assert list(plan.factor(converted(rates, residue), 7).solve(ones)) == [residue(x) for x in expected]
    factors = plan.factor(converted(rates, flint.arb), 7, flint.arb.mid)
    balls = factors.solve(ones)
    np.testing.assert_allclose([float(x) for x in balls], np.array(expected, float), rtol=1e-13)
    assert all(x.rad() <= 1e-13 * x.mid() for x in balls)
    blurred = factors.solve(ones * flint.arb(1, 1e-5))
    assert all(x.rad() >= 0.99e-5 * x.mid() for x in blurred)


@pytest.mark.parametrize(("shape", "size"), [("grid", 22_500), ("random", 1500), ("hub", 5000)])
def test_large_chains_satisfy_their_equations(shape, size):
    rates = chain(shape, size, bits=2)
    plan = Elimination(rates)
    mode = plan.factor(rates, 3).likely_state()
    factors = plan.factor(rates, mode)
    source, target, data = rates.sources, rates.indices, rates.data
    out = np.bincount(source, data)
    x, y = factors.solve(np.ones(size)), factors.solve_left(np.ones(size))
    for found, gained in (
        (x, np.bincount(source, data * x[target])),
        (y, np.bincount(target, data * y[source])),
    ):
        np.testing.assert_allclose(np.delete(out * found, mode), np.delete(gained + 1, mode), rtol=1e-12)


@pytest.mark.parametrize(
    ("shape", "most"),
    [("band", 12), ("tree", 6), ("hub", 12), ("star", 6), ("grid", 100), ("geometric", 300)],
)
def test_orders_keep_the_fill_low(shape, most):
    assert Elimination(chain(shape, 10_000)).entries < most * 10_000


def test_metis_orders_a_grid_with_long_jumps(monkeypatch):
    pytest.importorskip("pymetis")
    rates = chain("shortcuts", 40_000, bits=2)
    plan = Elimination(rates)
    before = plan.operations
    x = plan.factor(rates, 0).solve(np.ones(rates.size))
    assert plan.operations < before / 10
    gained = np.bincount(rates.sources, rates.data * x[rates.indices])
    np.testing.assert_allclose((np.bincount(rates.sources, rates.data) * x)[1:], gained[1:] + 1, rtol=1e-12)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    without = Elimination(rates)
    without.reconsider()
    assert without.operations == before


@pytest.fixture(scope="module")
def shared_grid():
    rates = chain("grid", 62_500, bits=2)
    plan = Elimination(rates)
    assert len(plan._tree.groups) > 2
    return rates, plan


def test_threads_change_no_bit(shared_grid, monkeypatch):
    rates, found = shared_grid[0], []
    for cores in (1, 4):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        factors, ones = Elimination(rates).factor(rates, 3), np.ones(rates.size)
        found.append([factors.solve(ones), factors.solve_left(ones)])
    np.testing.assert_array_equal(*found)


def test_dense_strips_on_threads(monkeypatch):
    rates, found = np.random.default_rng(0).random((1301, 1301)), []
    np.fill_diagonal(rates, 0)
    for cores in (1, 4):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        found.append(Elimination(rates).factor(rates, 0).solve(np.ones(1301)))
    np.testing.assert_array_equal(*found)
    expected = np.linalg.solve((np.diag(rates.sum(axis=1)) - rates)[1:, 1:], np.ones(1300))
    np.testing.assert_allclose(found[0][1:], expected, rtol=1e-10)


def test_groups_in_rationals(monkeypatch):
    monkeypatch.setattr(analysis, "_WORTH_SHARING", 0)
    rates = chain("tree", 80, bits=3)
    plan = Elimination(rates)
    factors = plan.factor(converted(rates, rational), 7)
    assert len(plan._tree.groups) > 2
    for left, solve in enumerate((factors.solve, factors.solve_left)):
        found = [Fraction(int(x.p), int(x.q)) for x in solve(np.ones(80, object))]
        assert found == exact_solve(rates, 7, np.ones(80), left)


def test_memory_is_predicted(shared_grid):
    rates, plan = shared_grid
    plan.factor(rates, 3).solve(np.ones(rates.size))  # Loads the compiled loops.
    tracemalloc.start()
    try:
        Elimination(rates).factor(rates, 3).solve(np.ones(rates.size))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.6 * plan.peak_bytes < peak < 1.1 * plan.peak_bytes


def test_progress_adds_up(shared_grid, monkeypatch):
    shares = []

    @contextlib.contextmanager
    def record(description, total):
        yield lambda amount: shares.append(amount / total)

    for module, rates in ((multifrontal, shared_grid[0]), (dense, np.ones((500, 500)))):
        monkeypatch.setattr(module, "progress", record)
        shares.clear()
        Elimination(rates).factor(rates, 3)
        assert len(shares) > 3
        assert min(shares) >= 0
        assert sum(shares) == pytest.approx(1)


def test_ctrl_c_stops_every_thread(shared_grid, monkeypatch):
    rates, plan = shared_grid
    first, reports = threading.Lock(), []

    def advance(amount):
        reports.append(amount)
        if first.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        threading.Event().wait(0.4)

    monkeypatch.setattr(threads, "cores", lambda: 2)
    monkeypatch.setattr(multifrontal, "progress", lambda *_: contextlib.nullcontext(advance))
    plan.factor(np.ones((200, 200)), 0)  # Loads BLAS.
    before = threading.active_count(), threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        plan.factor(rates, 3)
    assert len(reports) <= 6
    assert (threading.active_count(), threadpool_info()) == before


def test_small_chains_do_not_load_numba():
    script = """
import sys
import numpy as np
from markov_asymptotics.solvers.elimination.gth import Elimination, SparseRates
n = 1000
rates = SparseRates(np.arange(n + 1), (np.arange(n) + 1) % n, np.logspace(-200, 200, n))
assert Elimination(rates).factor(rates, 5).likely_state() == 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
