"""Phase-type laws and arrival processes: their entries, their moments, their draws and their errors."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import markov_asymptotics as ma
from markov_asymptotics import MAP, PhaseType

a, b, p = sp.symbols("a b p", positive=True)
CYCLIC = PhaseType([0.5, 0.2, 0.3], [[-3, 2, 0], [0.5, -2, 1], [1, 0, -1.5]])
BURSTY = MAP([[-2.2, 0.1], [0.1, -0.3]], [[2, 0.1], [0, 0.2]])


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(1, 4).flatmap(lambda n: st.lists(st.integers(0, 3), min_size=n * n, max_size=n * n)))
def test_moments_are_those_of_the_inverse_matrix(rates):
    n = math.isqrt(len(rates))
    moves = sp.Matrix(n, n, rates)
    generator = moves - sp.diag(*(sum(moves.row(i)) + sp.Rational(1, i + 1) for i in range(n)))
    initial = sp.ones(1, n) / n
    wanted = 6 * sum(initial * (-generator).inv() ** 3)
    assert PhaseType(initial, generator).moment(3) == wanted
    rounded = PhaseType(np.array(initial, float), np.array(generator, float))
    assert rounded.moment(3) == pytest.approx(float(wanted), rel=1e-13)


def test_named_laws_keep_symbols_and_fractions():
    assert PhaseType.erlang(3, a).moment(2) == 4 * a**2 / 3
    assert sp.expand(PhaseType.hyperexponential([p, 1 - p], [a, b]).mean()) == p * a + b - p * b
    assert PhaseType.hyperexponential([Fraction(1, 2)] * 2, [1, 3]).exit_rates[1] == Fraction(1, 3)
    assert PhaseType.erlang(2, 4).generator.tolist() == [[-0.5, 0.5], [0, -0.5]]


def test_rounding_in_a_row_is_no_exit():
    for diagonal in (-0.3, -(0.1 + 0.2), -0.29999999999):
        law = PhaseType([1, 0, 0], [[diagonal, 0.1, 0.2], [0, -1, 0], [0, 0, -1]])
        assert law.exit_rates.tolist() == [0, 1, 1]


def test_a_law_is_cut_off_from_its_arrays_and_pickles():
    generator = np.array([[-2.0]])
    law = PhaseType([1], generator)
    generator[0, 0] = -5
    with pytest.raises(ValueError, match="read-only"):
        law.generator[0, 0] = -1
    assert pickle.loads(pickle.dumps(law)).mean() == 0.5
    assert pickle.loads(pickle.dumps(BURSTY)).rate == BURSTY.rate


def test_the_rate_of_an_arrival_process():
    assert MAP([[-a - b, b], [p, -p]], [[a, 0], [0, 0]]).rate == a * p / (b + p)
    assert MAP([[-2, 1], [0, -3]], [[1, 0], [0, 3]]).rate == 3  # The first phase is transient.
    (law,) = linalg.null_space((BURSTY.d0 + BURSTY.d1).T).T
    assert BURSTY.rate == pytest.approx((law @ BURSTY.d1).sum() / law.sum())


TWO = [[-1, 0], [0, -1]]


@pytest.mark.parametrize(
    ("make", "arguments", "words"),
    [
        (PhaseType, ([0.5, 0.3], TWO), "sum of initial is 0.8, not 1.*time of 0"),
        (PhaseType, ([p, a], TWO), r"sum of initial is a \+ p"),
        (PhaseType, ([1.5, -0.5], TWO), r"initial\[1\] is -0.5"),
        (PhaseType, ([1], TWO), "generator has 2 rows"),
        (PhaseType, ([1, 0], [[-1, 1], [0]]), "differ in length"),
        (PhaseType, ([1, 0], [-1, 1]), "square"),
        (PhaseType, ([1, 0], [[-1, 2], [0, -1]]), "Row 0 of generator sums to 1"),
        (PhaseType, ([1, 0], [[-1, -1], [0, -1]]), r"generator\[0, 1\] is -1"),
        (PhaseType, ([1, 0], [[0.5, 0.5], [0, 0.5]]), "rates, not probabilities"),
        (PhaseType, ([1, 0], [[-2, 1], [0, 0]]), "From phase 1 the time never ends"),
        (PhaseType.erlang, (2.5, 1), "whole number"),
        (PhaseType.erlang, (2, 0), "mean must be positive"),
        (PhaseType.hyperexponential, ([0.5, 0.5], [1]), "as many of each"),
        (MAP, ([[-1]], np.eye(2)), "d1 has 2"),
        (MAP, ([[-1, 1], [1, -1]], [[1, 0], [0, 3]]), r"Row 0 of d0 \+ d1 sums to 1"),
        (MAP, ([[-1, 2], [1, -1]], [[-1, 0], [0, 0]]), r"d1\[0, 0\] is -1"),
        (MAP, ([[-2, 1], [0, 0]], [[1, 0], [0, 0]]), "no arrivals in the long run"),
        (MAP, (TWO, np.eye(2)), "several closed classes"),
        (ma.simulate_queue, (1, BURSTY, 10), "service time must be"),
        (ma.simulate_queue, (1, PhaseType.erlang(2, a), 10), "has symbols"),
    ],
)
def test_bad_input_is_named(make, arguments, words):
    with pytest.raises(ma.MarkovError, match=words):
        make(*arguments)


def test_draws_follow_the_law():
    gaps = np.diff(ma.simulate_queue(CYCLIC, 1e-3, 3000 * CYCLIC.mean(), rng=1).arrivals)

    def cdf(times):
        return 1 - (CYCLIC.initial @ linalg.expm(times[:, None, None] * CYCLIC.generator)).sum(axis=1)

    assert stats.kstest(gaps, cdf).pvalue > 0.01


def test_the_gaps_of_an_arrival_process_are_correlated_as_its_matrices_say():
    gaps = np.diff(ma.simulate_queue(BURSTY, 1e-3, 40_000, rng=1).arrivals)
    stays = np.linalg.inv(-BURSTY.d0)
    step = stays @ BURSTY.d1
    after_arrival = np.linalg.matrix_power(step, 500)[0]
    assert gaps.mean() == pytest.approx(1 / BURSTY.rate, rel=0.05)
    product = (after_arrival @ stays @ step @ stays).sum()
    assert product > 1.3 * gaps.mean() ** 2
    assert (gaps[1:] * gaps[:-1]).mean() == pytest.approx(product, rel=0.1)


def test_an_overloaded_queue_is_known_exactly():
    (warning,) = ma.simulate_queue(MAP([[-1]], [[1]]), PhaseType.erlang(2, 1), 50, rng=1).warnings
    assert "is overloaded: the load on each server is 1." in warning
