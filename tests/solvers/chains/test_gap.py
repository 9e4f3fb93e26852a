"""The spectral gap, against mpmath's eigenvalues and known spectra."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from support.hard_chains import KINDS, hard_chain
from support.oracle import assert_close

import markov_asymptotics as ma

SWITCH = np.array([[0, 1e-20], [2e-20, 0]])


def decay_rates(rates, digits):
    with mpmath.workdps(digits):
        matrix = mpmath.matrix((-rates).tolist()) + mpmath.diag([mpmath.fsum(row.tolist()) for row in rates])
        return [x * rates.max() for x in sorted(mpmath.eig(matrix / rates.max(), right=False), key=abs)[1:]]


def line(size, up, down):
    return sparse.diags_array([[up] * (size - 1), [down] * (size - 1)], offsets=[1, -1])


def line_gap(size, up, down):
    return up + down - 2 * math.sqrt(up * down) * math.cos(math.pi / size)


def side_by_side(first, second):
    return ma.CTMC(sparse.kronsum(first, second), normalize=True)


@pytest.mark.parametrize("kind", KINDS)
def test_hard_chains(kind):
    rates, _ = hard_chain(kind, 1, 4)
    for given in (rates, (rates + rates.T) * np.geomspace(1, 50, len(rates))):  # The second is reversible.
        expected = min(x.real for x in decay_rates(given, 90))
        assert_close(ma.CTMC(given, normalize=True).spectral_gap(), expected)


@pytest.mark.parametrize("arithmetic", ["float", "mp"])
@pytest.mark.parametrize("reversible", [False, True])
def test_the_three_kinds(arithmetic, reversible):
    weights = np.random.default_rng(1).random((5, 5)) * (1 - np.eye(5))
    weights[0] *= 9
    weights += reversible * weights.T
    matrix = weights / weights.sum(axis=1, keepdims=True)
    chain = ma.DTMC(matrix, arithmetic=arithmetic)
    others = sorted(np.linalg.eigvals(matrix), key=abs)[:-1]
    root = np.sqrt(ma.DTMC(matrix).stationary())
    scaled = root[:, None] * matrix / root
    assert_close(chain.spectral_gap(), 1 - max(np.real(others)))
    assert_close(chain.spectral_gap("absolute"), 1 - abs(others[-1]))
    assert_close(chain.spectral_gap("poincare"), 1 - np.linalg.eigvalsh(scaled + scaled.T)[-2] / 2)


def test_the_absolute_gap_near_a_period():
    assert ma.DTMC([[0, 1], [1, 0]]).spectral_gap("absolute") == 0
    assert_close(ma.DTMC([[1e-20, 1], [1, 0]]).spectral_gap("absolute"), 1e-20)


def test_a_repeated_eigenvalue_of_transient_states():
    stages = ma.CTMC.from_transitions([(i, j, 1.5) for i in range(8) for j in (i + 1, 8)])
    assert_close(stages.spectral_gap(), 3)


def test_large_reversible_chains(monkeypatch):
    monkeypatch.setattr("markov_asymptotics.solvers.chains.gap._MOST_DENSE", 100)
    assert_close(ma.BirthDeath(0.5, 1, 5000).spectral_gap(), line_gap(5001, 0.5, 1), 1e-11)
    assert_close(side_by_side(line(150, 0.9, 1), SWITCH).spectral_gap(), 3e-20, 1e-8)
    underflowing = side_by_side(line(40, 1e-9, 1), line(8, 0.5, 1))
    assert_close(underflowing.spectral_gap(), line_gap(8, 0.5, 1), 1e-8)


def test_a_gap_below_the_range_of_floats():
    wells = ma.BirthDeath([1e-100] * 4 + [1] * 4 + [0], [0] + [1] * 4 + [1e-100] * 4)
    assert_close(wells.spectral_gap() * wells.mean_first_passage(0, 8), 2)


def test_a_stiff_chain_is_right_or_refused(monkeypatch):
    fast = np.random.default_rng(0).random((20, 20))
    assert_close(side_by_side(fast, SWITCH**2).spectral_gap(), 5e-40, 1e-8)
    monkeypatch.setattr("markov_asymptotics.solvers.chains.gap._MOST_DENSE", 100)
    with pytest.raises(ma.AccuracyError, match="spectral gap"):
        side_by_side(line(400, 0.01, 1), SWITCH).spectral_gap()


def catastrophes(size, up, rate, **options):
    rates = line(size, up, 1.0).toarray()
    rates[1:, 0] += rate
    return ma.CTMC(rates, normalize=True, **options)


def test_the_edge_of_a_pseudospectrum_is_no_answer():
    assert_close(catastrophes(21, 3.0, 0.001).spectral_gap(), 0.001 + line_gap(21, 3, 1))
    with pytest.raises(ma.AccuracyError, match=r"tolerance\. Use"):
        catastrophes(301, 3.0, 0.001, tolerance=0.03).spectral_gap()


def test_a_reversal_that_underflows_leaves_the_poincare_gap():
    assert_close(*(catastrophes(size, 1e-9, 0.05).spectral_gap("poincare") for size in (70, 30)), 1e-6)


@pytest.mark.parametrize("start", [5, 300])
def test_the_order_of_states_does_not_matter(start):
    chain = ma.CTMC.from_rule(start, lambda n: [(n - 1, 1.0)] + [(n + 1, 0.5)] * (n < 300) if n else [])
    symmetric = np.diag([1.5] * 299 + [1]) - line(300, 0.5**0.5, 0.5**0.5).toarray()
    assert_close(chain.spectral_gap(), np.linalg.eigvalsh(symmetric)[0], 1e-11)


@pytest.mark.parametrize(("size", "arithmetic"), [(100, "float"), (20, "exact")])
def test_an_epidemic(size, arithmetic):
    def rule(state):
        well, ill = state
        yield from [((well - 1, ill + 1), 2 * well * ill / size)] * (well * ill > 0)
        yield from [((well * (ill > 1), ill - 1), ill)] * (ill > 0)

    assert ma.CTMC.from_rule((size - 1, 1), rule, arithmetic=arithmetic).spectral_gap() == 1


def test_the_absolute_gap_of_a_large_ring(monkeypatch):
    monkeypatch.setattr("markov_asymptotics.solvers.chains.gap._MOST_DENSE", 100)
    ring = sparse.diags_array([0.5] * 4, offsets=[-2000, -1, 1, 2000], shape=(2001, 2001))
    assert_close(ma.DTMC(ring).spectral_gap("absolute"), 2 * math.sin(math.pi / 4002) ** 2, 1e-8)


def test_closed_forms():
    up, down = sp.symbols("up down", positive=True)
    assert ma.BirthDeath(up, down, 2).spectral_gap() == up + down - sp.sqrt(up * down)
    gap = ma.BirthDeath(1, 1, 6, arithmetic="exact").spectral_gap()
    assert abs((gap - 2 + 2 * sp.cos(sp.pi / 7)).evalf(30, maxn=40)) < 1e-25
    half = sp.S.Half
    assert ma.DTMC([[half, half, 0], [0, half, half], [half, 0, half]]).spectral_gap("absolute") == half
    with pytest.raises(ma.NoClosedFormError, match="spectral gap"):
        ma.BirthDeath(up, down, 6).spectral_gap()
