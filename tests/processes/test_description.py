"""A finite chain's generator, period, reversibility, reversal and Kemeny constant."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support.hard_chains import KINDS, hard_chain
from support.oracle import Oracle, assert_close, entries, fraction

import markov_asymptotics as ma

ARITHMETICS = ["float", "mp", "exact"]
CYCLE = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
a, b, c = sp.symbols("a b c", positive=True)


def ring(forth, back, **options):
    size = len(forth)
    rows = [(i, (i + 1) % size, forth[i]) for i in range(size)]
    return ma.CTMC.from_transitions(rows + [((i + 1) % size, i, back[i]) for i in range(size)], **options)


@pytest.mark.parametrize("arithmetic", ARITHMETICS)
def test_matrices_add_parallel_rows_and_are_fresh(arithmetic):
    rows = [(0, 1, 0.25), (0, 1, 0.25), (0, 0, 0.5), (1, 0, 1)]
    chain = ma.DTMC.from_transitions(rows, arithmetic=arithmetic)
    chain.generator()[0, 1] = 7
    assert list(map(fraction, entries(chain.generator()))) == [-0.5, 0.5, 1, -1]
    assert list(map(fraction, entries(chain.transition_matrix()))) == [0.5, 0.5, 1, 0]
    assert type(chain.generator()) is type(chain.deviation_matrix())


def test_a_large_generator_is_sparse():
    generator = ma.BirthDeath(1, 2, capacity=3000).generator()
    assert sparse.issparse(generator)
    assert generator[[7]].data.tolist() == [2, -3, 1]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.sets(st.integers(0, 5), min_size=1, max_size=2), min_size=6, max_size=6))
def test_the_period_is_that_of_the_powers(targets):
    matrix = np.array([[(j in row) / len(row) for j in range(6)] for row in targets])
    chain = ma.DTMC(matrix, reducible=True)
    late, periods = np.linalg.matrix_power(matrix, 6000) > 1e-9, []
    for state in np.flatnonzero(late.diagonal()):
        periods.append(
            math.gcd(*(k for k in range(1, 20) if np.linalg.matrix_power(matrix, k)[state, state]))
        )
    assert chain.period == math.lcm(*periods)


def test_a_rounded_row_sum_is_no_chance_of_staying():
    matrix = [[0, 0.3, 0.6, 0.1], *[[1, 0, 0, 0]] * 3]
    assert (ma.DTMC(matrix).period, ma.DTMC(matrix).reversed().period, ma.CTMC(CYCLE).period) == (2, 2, 1)


def test_reversibility_in_floats_allows_rounding_and_no_more():
    rises = np.diff(90 * np.append(np.arange(20), np.arange(20, -1, -1)) / 1.7)  # π underflows.
    forth, back = np.exp(-rises.clip(0)), np.exp(rises.clip(max=0))
    assert ring(forth, back).is_reversible
    forth[3] *= 1 + 1e-6
    assert not ring(forth, back).is_reversible
    weights = np.random.default_rng(0).random((5, 5))
    matrix = (weights + weights.T) / (weights + weights.T).sum(axis=1, keepdims=True)
    assert ma.DTMC(matrix.round(12)).is_reversible
    assert ma.DTMC(matrix.astype("float32")).is_reversible


def test_a_nearly_reversible_chain_is_not_its_own_reversal():
    chain = ring([1 + 1e-9] * 3, [1] * 3, tolerance=1e-13)
    assert chain.is_reversible
    assert_close(chain.reversed().generator()[1, 0], 1 + 1e-9, 1e-13)


@pytest.mark.parametrize(
    ("tanh", "beta", "digits"),
    [(math.tanh, 2, None), (sp.tanh, 1, None), (sp.tanh, 1, 30), (sp.tanh, a, None)],
)
def test_glauber_dynamics_is_reversible(tanh, beta, digits):
    def flips(s):
        energies = s[0] * (beta * s[1] + 1), s[1] * (beta * s[0] + 3)
        return zip([(-s[0], s[1]), (s[0], -s[1])], [(1 - tanh(e)) / 2 for e in energies], strict=True)

    assert ma.CTMC.from_rule((1, 1), flips, digits=digits).is_reversible is True


def test_an_identity_is_proved_or_left_undecided():
    assert ring([1 + sp.cos(2), 1, 1], [2 * sp.cos(1) ** 2, 1, 1]).is_reversible
    assert ring([1 + sp.cos(2), 1, 1], [2 * sp.cos(1) ** 2, 1, 1], digits=30).is_reversible
    assert not ring([sp.tanh(a), 1, 1], [sp.tanh(b), 1, 1]).is_reversible
    with pytest.raises(ma.NoClosedFormError, match="undecided"):
        _ = ring([sp.Max(a, 5), 1, 1], [5, 1, 1]).is_reversible


def test_reversibility_is_exact_in_fractions_and_symbols():
    assert ring([a, b, c], [b, c, a]).is_reversible
    assert not ring([a, b, c], [b, c, c]).is_reversible
    assert not ring([1, 1, 1 + Fraction(1, 10**40)], [1, 1, 1]).is_reversible
    assert not ring([1, 1, 1 + Fraction(1, 10**40)], [1, 1, 1], digits=50).is_reversible
    assert ring([sp.sqrt(2), sp.sqrt(3), 1], [sp.sqrt(6), 1, 1], digits=50).is_reversible


@pytest.mark.parametrize("kind", KINDS)
def test_kemeny_and_the_reversal_on_hard_chains(kind):
    rates, _ = hard_chain(kind, 1, 6)
    chain, oracle = ma.CTMC(rates, normalize=True), Oracle(rates)
    law, states = oracle.law, np.flatnonzero(oracle.law).tolist()
    assert_close(chain.kemeny_constant(), sum(law[j] * oracle.passage_time(states[0], j) for j in states))
    backward = chain.closed_classes[0].reversed().generator()
    for i, j in zip(*np.nonzero(rates[np.ix_(states, states)]), strict=True):
        source, target = states[i], states[j]
        assert_close(backward[j, i], law[source] * fraction(rates[source, target]) / law[target])


@pytest.mark.parametrize("arithmetic", ARITHMETICS)
def test_kemeny_is_the_sum_of_the_relaxation_times(arithmetic):
    urn = ma.BirthDeath(lambda n: 9 - n, lambda n: n, 9, arithmetic=arithmetic)
    assert_close(urn.kemeny_constant(), sum(Fraction(1, 2 * k) for k in range(1, 10)))
    assert_close(ma.DTMC([[0, 1], [1, 0]], arithmetic=arithmetic).kemeny_constant(), 0.5)
    assert ma.CTMC([[0]], arithmetic=arithmetic).kemeny_constant() == 0


def test_kemeny_in_several_blocks():
    size = 600
    assert_close(ring([1] * size, [1] * size).kemeny_constant(), Fraction(size**2 - 1, 12), 1e-11)


def test_a_reversal_keeps_names_and_variances():
    moves = [({"u": 1}, 0.2), ({"u": -1, "v": 1}, 0.3), ({"v": -1}, 0.4)]
    line = ma.LatticeChain({"u": 2, "v": 2}, moves, discrete=True, arithmetic="exact")
    backward = line.reversed()
    assert (backward.states, backward.variables) == (line.states, line.variables)
    assert backward.time_average("v").asymptotic_variance == line.time_average("v").asymptotic_variance
    assert backward.transition_matrix() != line.transition_matrix() == backward.reversed().transition_matrix()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: ma.models.mm1(0.5).generator(), "finite list of states"),
        (lambda: ma.Diffusion(lambda x: -x, 1).period, "finite list of states"),
        (lambda: ma.CTMC(CYCLE).transition_matrix(), "continuous time"),
        (lambda: ma.CTMC([[-1, 1], [0, 0]]).reversed(), "transient states: 0"),
        (lambda: ma.CTMC(np.zeros((2, 2)), reducible=True).kemeny_constant(), "closed_classes"),
        (lambda: ma.CTMC(CYCLE).spectral_gap("poincaré"), "Did you mean 'poincare'"),
        (lambda: ma.CTMC(CYCLE).spectral_gap("absolute"), "discrete time"),
        (lambda: ma.CTMC([[0]]).spectral_gap(), "no gap"),
        (lambda: ma.CTMC([[-1, 1], [0, 0]]).spectral_gap("poincare"), "Leave out the kind"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(ma.MarkovError, match=words):
        ask()
