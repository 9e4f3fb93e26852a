"""Every way to give a chain, a reward or a start means the same thing."""

from fractions import Fraction as F

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import sparse
from support.oracle import assert_close, entries

from markov_asymptotics import CTMC, DTMC, BirthDeath, LimitError

Q = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
ROWS = [(0, 1, 1), (1, 2, 2), (2, 0, 3)]
FORMS = [
    *(
        np.array(Q, dtype=t)
        for t in (np.int8, np.int32, np.float16, np.float32, np.longdouble, complex, object)
    ),
    *(sparse.csr_array(Q).asformat(f) for f in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")),
    *(kind(Q) for kind in (list, sparse.csr_matrix, sp.Matrix, sp.SparseMatrix, mpmath.matrix, pd.DataFrame)),
    pd.DataFrame(Q)[[2, 0, 1]],
    sparse.coo_array(([-1, 3, -2, -2, 1, 1, 3, -3], ([0, 0, 0, 1, 1, 1, 2, 2], [0, 1, 1, 1, 2, 2, 0, 2]))),
]


@pytest.mark.parametrize("matrix", FORMS)
def test_kinds_of_matrix(matrix):
    assert_close(CTMC(matrix).time_average([0, 1, 2]).asymptotic_variance, F(468, 1331))


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        np.array(ROWS),
        [(0, 1, 0.5, "a"), (0, 1, 0.5, ["a", "b"]), (1, 1, 7, pd.NA), *ROWS[1:]],
        pd.DataFrame(ROWS, columns=["source", "target", "rate"])[["target", "source", "rate"]],
        [{"rate": rate, "target": j, "source": i} for i, j, rate in ROWS],
    ],
)
def test_kinds_of_rows(rows):
    assert_close(CTMC.from_transitions(rows).time_average().bias(0), F(-31, 121))


def test_rule_may_return_a_mapping_with_pairs_for_keys():
    chain = CTMC.from_rule((0, 1), lambda s: {(s[1], s[0]): 1 + 2 * s[0]})
    assert chain.states == [(0, 1), (1, 0)]
    assert chain.stationary() == pytest.approx([0.75, 0.25])


def test_division_in_a_function_is_not_rounded_in_exact_work():
    law = [F(1, 6), F(1, 3), F(1, 2)]
    ring = CTMC.from_rule(0, lambda n: [(9, 0), ((n + 1) % 3, 1 / (n + 1))], arithmetic="exact")
    assert entries(ring.stationary()) == law
    pairs = CTMC.from_rule((0,), lambda s: [(((s[0] + 1) % 3,), 1 / (s[0] + 1) if s[0] else F(1))])
    assert entries(pairs.stationary()) == law
    assert pairs.time_average(lambda s: s[0] / 3).mean == F(4, 9)


@pytest.mark.parametrize(
    "rate", [lambda n: abs(n - 3) * 0.1, lambda n: (-n + 3) * 0.1, lambda n: (n % 5 + n // 2 + 3) * 0.1]
)
def test_decimals_in_a_function_are_read_as_typed(rate):
    assert BirthDeath(rate, 1, 1, arithmetic="exact").time_average().mean == F(3, 13)


def test_division_beside_a_symbol_is_not_rounded():
    a = sp.Symbol("a", positive=True)
    assert BirthDeath(lambda n: a * (1 / (n + 3)), 1, 1).time_average().mean == a / (a + 3)
    assert CTMC.from_rule(0, lambda n: [(1 - n, 1 if n else a * (1 / (n + 3)))]).stationary()[1] == a / (
        a + 3
    )


def test_sparse_entries_are_not_rounded_in_exact_work():
    repeats = sparse.coo_array(([0.1, 0.2, 0.7, 1], ([0, 0, 0, 1], [1, 1, 0, 0])))
    assert DTMC(repeats, arithmetic="exact").stationary()[0] == F(10, 13)
    big = 2**60 + 1
    assert CTMC(sparse.csr_array([[-big, big], [1, -1]]), arithmetic="exact").stationary()[0] == F(1, big + 1)


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="Long doubles are doubles here.")
def test_long_doubles_keep_their_range():
    tiny = np.longdouble(2) ** -2000
    assert_close(CTMC(np.array([[-tiny, tiny], [1, -1]])).time_average().mean, F(1, 2**2000))


def test_single_precision_rows_and_rescaled_rows():
    rows = np.array([[0.1, 0.9], [0.3, 0.7]], dtype=np.float32)
    for matrix in rows, list(rows), rows.astype(np.complex64):
        assert DTMC(matrix).stationary() == pytest.approx([0.25, 0.75])
    assert DTMC([[0.3333] * 3] * 3, normalize=True).stationary() == pytest.approx([1 / 3] * 3)
    assert DTMC([[1e308, 1e308], [1, 1]], normalize=True).stationary() == pytest.approx([0.5, 0.5])


def test_tiny_probabilities():
    assert_close(DTMC([[1 - 1e-17, 1e-17], [2e-17, 1 - 2e-17]]).stationary()[0], F(2, 3))
    ratio = 2 * F(1e-9)
    assert_close(BirthDeath(1e-9, 0.5, 3).stationary()[3], ratio**3 / sum(ratio**k for k in range(4)))


def test_a_label_is_not_a_position():
    chain = CTMC([[-1, 1], [3, -3]], states=[2, 0])
    assert chain.states == [2, 0]
    assert (chain.time_average().mean, chain.time_average({0}).mean) == pytest.approx((1.5, 0.25))
    assert chain.mean_first_passage(0, 2) == pytest.approx(1 / 3)
    assert BirthDeath(pd.Series([0, 3], index=[1, 0]), 1).stationary() == pytest.approx([0.25, 0.75])
    days = np.array(["2020-01-01", "2020-01-02"], dtype="datetime64[ns]")
    assert CTMC([[-1, 1], [3, -3]], states=days).time_average({days[1]}).mean == pytest.approx(0.25)


@pytest.mark.parametrize(
    "reward",
    [
        lambda state: state == "b",
        *(kind([0, 1, 0]) for kind in (list, np.array, sp.Matrix, sp.Array, mpmath.matrix)),
        sparse.csr_array([[0, 1, 0]]),
        {"b": 1},
        {"b"},
        {"b": 5}.keys(),
        pd.Series({"b": 1, "a": 0}),
        pd.DataFrame({"cost": {"b": 1, "a": 0}}),
    ],
)
def test_kinds_of_reward(reward):
    assert_close(CTMC(Q, states=["a", "b", "c"]).time_average(reward).bias("a"), F(-7, 121))


def test_symbols_in_rewards_and_starts():
    p = sp.Symbol("p", positive=True)
    assert CTMC(Q).time_average([p, 0, 0]).mean == 6 * p / 11
    assert sp.expand(CTMC(Q).time_average().bias({0: p, 1: 1 - p})) == (46 - 77 * p) / 121


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_array])
def test_data_is_neither_changed_nor_shared(kind):
    matrix, reward, weights = kind(np.array(Q, dtype=float)), np.arange(3.0), [0, 1, 2]
    data = matrix.data if sparse.issparse(matrix) else matrix
    before = data.copy()
    assert_close(CTMC(matrix).time_average(reward).asymptotic_variance, F(468, 1331))
    assert (data == before).all() and reward.tolist() == [0, 1, 2]
    chain = CTMC(matrix)
    averages = chain.time_average(reward), chain.time_average(lambda n: weights[n])
    data[:], reward[:], weights[0] = 7, 7, 7
    for average in averages:
        assert_close(average.asymptotic_variance, F(468, 1331))


def test_sparse_stays_sparse():
    size = 200_000
    ones = np.ones(size - 1)
    chain = CTMC(sparse.diags_array([2 * ones, ones], offsets=[-1, 1]), normalize=True)
    assert_close(chain.time_average().asymptotic_variance, 12)


def test_the_largest_capacity_is_the_one_that_the_refusal_names(monkeypatch):
    monkeypatch.setattr("markov_asymptotics.processes.birth_death.MOST_STATES", 1000)
    assert BirthDeath(1, 1, 1000).time_average().mean == pytest.approx(500)
    with pytest.raises(LimitError, match="1,000 at most"):
        BirthDeath(1, 1, 1001)


def test_a_capacity_must_fit_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr("markov_asymptotics.solvers.cost_model.available_bytes", lambda: 2**32)
    with pytest.raises(LimitError, match=r"100,000,000 would take about 7\.2 GB"):
        BirthDeath(0.5, 1, 100_000_000)
