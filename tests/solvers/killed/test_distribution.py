"""The law of a passage time on a finite chain, against a matrix exponential in many digits."""

import math
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import scipy.sparse as sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_asymptotics as ma
from markov_asymptotics.averages.analysis import analysis_of
from markov_asymptotics.solvers.finite_horizon.chains import absorption, methods
from markov_asymptotics.solvers.finite_horizon.chains.absorption import Absorbing
from markov_asymptotics.solvers.finite_horizon.chains.arnoldi import Arnoldi
from markov_asymptotics.solvers.killed.distribution import chain_cdf


def cdf(process, target, times, start=None):
    analysis = analysis_of(process.first_passage(target))
    law = None if start is None else analysis.read_start(start)
    times = [t if isinstance(t, sympy.Expr) else Fraction(t) for t in times]
    return chain_cdf(analysis.engine.structure, times, law, analysis.process.discrete).value


def power(matrix, k):
    return matrix**k if k < 2**60 else power(matrix * matrix, k // 2) * matrix ** (k % 2)


def oracle(rates, target, times, discrete=False):
    """A row for each state. `rates` are those off the diagonal."""
    n = len(rates)
    with flint.ctx.workdps(150), mpmath.workdps(50):
        stopped = flint.arb_mat(n, n)
        for i, j in np.ndindex(n, n):
            rate = flint.arb(float(rates[i][j])) * (i not in target)
            stopped[i, j] += rate
            stopped[i, i] += int(discrete and i == j) - rate
        inside = flint.arb_mat([[int(i in target)] for i in range(n)])
        columns = [((power(stopped, int(t)) if discrete else (stopped * t).exp()) * inside) for t in times]
        return np.array([[mpmath.mpf(x.mid().str(50, radius=False)) for x in c.entries()] for c in columns]).T


def chain(rates, discrete=False, **options):
    rates = np.array(rates, dtype=float)
    matrix = rates + np.diag(discrete - rates.sum(axis=1))
    return (ma.DTMC if discrete else ma.CTMC)(matrix, reducible=True, **options)


def assert_close(found, expected, tolerance=1e-11):
    assert found.shape == expected.shape
    assert np.all(abs(found - expected) <= tolerance * expected + 1e-100)
    assert np.all((found >= 0) & (found <= 1))


def use_only(monkeypatch, method):
    monkeypatch.setattr(methods, "_float_ways", lambda inputs, _: [[method(inputs, k) for k in (0, 1)]])
    monkeypatch.setattr(methods, "_ball_ways", lambda *_: [])


def stepping(inputs, variant):
    return Absorbing(inputs.numbers, 0.1, inputs, variant)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_stiff_chains_with_any_classes(seed, n, discrete):
    rng = np.random.default_rng(seed)
    rates = 2.0 ** -rng.integers(3, 45, (n, n)) * (rng.random((n, n)) < 0.5) * (1 - np.eye(n))
    target, times = set(rng.integers(0, n, 2).tolist()), [0, 1, 3, 10**6, 10**30]
    expected, process = oracle(rates, target, times, discrete), chain(rates, discrete)
    assert_close(cdf(process, target, times), expected)
    law = dict(enumerate(rng.dirichlet(np.ones(n))))
    assert_close(cdf(process, target, times, law), np.array(list(law.values())) @ expected)
    assert_close(cdf(process, target, times, 0), expected[0])


# State 3 fails, and state 4 is a way out that never does.
RARE = np.zeros((5, 5))
RARE[[0, 1, 2, 1, 2, 2], [1, 2, 3, 0, 1, 4]] = [2.0**-33] * 3 + [0.5, 0.25, 2.0**-32]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("method", [stepping, lambda _, k: Arnoldi(k)])
def test_each_method_alone_on_a_rare_failure(monkeypatch, method, discrete):
    use_only(monkeypatch, method)
    monkeypatch.setattr(absorption, "_MOST_HELD_ENTRIES", 500)
    times = [300, 2000, 10**6, 10**28, 10**33]
    expected = oracle(RARE, {3}, times, discrete)
    assert_close(cdf(chain(RARE, discrete), 3, times, 0), expected[0], 1e-9)
    assert_close(cdf(chain(RARE, discrete), 3, times), expected, 1e-9)


def test_a_slow_mode_does_not_pass_for_a_settled_hazard(monkeypatch):
    use_only(monkeypatch, stepping)
    rates = [[0, 1e-20, 1e-12, 1], [0, 0, 0, 0], [1e-12, 1e-10, 0, 0], [1, 0, 0, 0]]
    with pytest.raises(ma.AccuracyError, match="Give a start") as caught:
        cdf(chain(rates), 1, [1, 1e15])
    assert caught.value.value.shape == (4, 2)


def test_a_periodic_chain():
    rates = [[0, 1, 0], [1 - 2.0**-40, 0, 2.0**-40], [0, 1, 0]]
    times = [0, 1, 2, 3, 2**41, 2**41 + 1]
    assert_close(cdf(chain(rates, True), 2, times), oracle(rates, {2}, times, True))


def test_digits():
    times, rates = [0, 1, 10**30], [[Fraction(x) for x in row] for row in RARE]
    process = ma.CTMC(rates - np.diag(np.sum(rates, axis=1)), digits=40, reducible=True)
    with mpmath.workdps(50):
        assert_close(cdf(process, 3, times), oracle(RARE, {3}, times), 1e-39)


def test_a_long_line_agrees_with_the_busy_period():
    rho, t = 0.5, 30
    density = lambda s: mpmath.exp(-(1 + rho) * s) * mpmath.besseli(1, 2 * s * rho**0.5) / (s * rho**0.5)  # noqa: E731
    found = cdf(ma.models.mm1(rho, capacity=20_000), 0, [t, 1e30], 1)
    assert found == pytest.approx([float(mpmath.quad(density, [0, 5, t])), 1], rel=1e-10)


def test_components_agree_with_their_count():
    n, failure, bits = 10, 2.0**-14, 2 ** np.arange(10)
    down = np.arange(2**n)[:, None] & bits > 0
    sources, parts = np.indices(down.shape).reshape(2, -1)
    moves = sparse.csr_array((np.where(down, 1, failure).ravel(), (sources, sources ^ bits[parts])))
    process, times = ma.CTMC(moves - sparse.diags_array(moves.sum(axis=1))), [1, 1e30]
    counts = np.diag(failure * np.arange(n, 0, -1), 1) + np.diag(np.arange(1, n + 1), -1)
    expected = oracle(counts, {8, 9, 10}, times)[down.sum(axis=1)]
    assert_close(cdf(process, down.sum(axis=1) >= 8, times), expected, 1e-8)


def test_modes_that_die_within_a_rounding_of_the_time(monkeypatch):
    use_only(monkeypatch, lambda _, variant: Arnoldi(variant))
    rates = 2.0**-7 * np.eye(15, k=1) + np.eye(15, k=-1)
    times = 10.0 ** np.arange(10, 19, 1.5)
    assert_close(cdf(chain(rates), 14, times), oracle(rates, {14}, times), 1e-10)


def test_a_chance_beyond_floats():
    (found,) = cdf(chain(np.eye(3, k=1)), 2, [1e-200], 0)
    assert mpmath.log10(found) == pytest.approx(-400 - math.log10(2), rel=1e-14)


def test_closed_forms():
    a, b, t = sympy.symbols("a b t", positive=True)
    race = ma.CTMC([[-a - b, a, b], [0, 0, 0], [0, 0, 0]], reducible=True)
    first, *others = cdf(race, 1, [t])[:, 0]
    assert (sympy.simplify(first - a * (1 - sympy.exp(-(a + b) * t)) / (a + b)), others) == (0, [1, 0])
    half = Fraction(1, 2)
    ruin = ma.DTMC([[1, 0, 0, 0], [half, 0, half, 0], [0, half, 0, half], [0, 0, 0, 1]], reducible=True)
    assert cdf(ruin, 3, range(5), 1).tolist() == [0, 0, Fraction(1, 4), Fraction(1, 4), Fraction(5, 16)]
    with pytest.raises(ma.NoClosedFormError, match="use mean and moment"):
        cdf(ma.models.mm1(a, capacity=3), 3, [1], 0)
