"""Chains too large for the oracle, against product forms and small chains with the same answer."""

import functools
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sparse
from support.oracle import Oracle, assert_close

import markov_asymptotics as ma
from markov_asymptotics.solvers.chains import general as chain


def side_by_side(*parts):
    """Independent chains. The first one's state varies slowest."""
    rates = functools.reduce(lambda a, b: sparse.kronsum(b, a), map(sparse.csr_array, parts))
    return rates - sparse.diags_array(rates.sum(axis=1))


def queue(size, up=0.75):
    return np.diag(np.full(size - 1, up), 1) + np.diag(np.ones(size - 1), -1)


def ring(size):
    return queue(size) + np.diag([0.5], 1 - size)


def check_first_part(parts, tolerance):
    """A reward that sees only the first part has that part's own answers."""
    whole = ma.CTMC(side_by_side(*parts))
    reward = np.arange(len(parts[0]))
    average = whole.time_average(np.repeat(reward, len(whole.states) // len(reward)))
    expected = Oracle(parts[0]).average(reward)
    for name in ("mean", "asymptotic_variance", "second_order"):
        assert_close(getattr(average, name), expected[name], average.diagnostics.error_estimates[name])
    assert_close(average.bias(0), expected["potential"][0], average.diagnostics.error_estimates["bias"])
    assert average.diagnostics.error_estimate <= tolerance
    assert average.diagnostics.arithmetic == "float"
    return average.diagnostics.method


def test_grid_stays_sparse():
    assert "sparse" in check_first_part([ring(40), queue(500)], 1e-12)


@pytest.mark.parametrize("seen", [True, False])
def test_grid_with_a_slow_switch(seen):
    switch = np.array([[0, 1e-15], [3e-15, 0]])
    check_first_part([switch, ring(40), queue(250)] if seen else [ring(40), switch, queue(250)], 1e-8)


def geometric_law(size, up):
    weights = [Fraction(up) ** k for k in range(size)]
    total = sum(weights)
    return [weight / total for weight in weights]


def test_stiff_grid_against_its_product_form():
    """The reward is the switch times the first queue's length, so its correlations factor too."""
    on, off = Fraction(1e-15), Fraction(3e-15)
    rates = side_by_side(np.array([[0, 1e-15], [3e-15, 0]]), queue(100), queue(110, up=0.875))
    whole = ma.CTMC(rates)
    average = whole.time_average(np.kron([0, 1], np.repeat(np.arange(100), 110)))
    share, first, second = on / (on + off), geometric_law(100, 0.75), geometric_law(110, 0.875)
    length = sum(k * p for k, p in enumerate(first))
    assert_close(average.mean, share * length, 1e-10)
    # The queue's own fluctuations add less than a part in 1e12.
    assert_close(average.asymptotic_variance, 2 * share * (1 - share) * length**2 / (on + off), 1e-10)
    law = functools.reduce(np.kron, (np.array(p, float) for p in ([1 - share, share], first, second)))
    np.testing.assert_allclose(np.asarray(whole.stationary()), law, rtol=1e-10)
    assert average.diagnostics.method.startswith("sparse GTH")


def test_probabilities_down_to_1e_minus_200_in_shuffled_states():
    up, side = 0.125, 155
    name = np.random.default_rng(0).permutation(side**2)
    rates = sparse.csr_array(side_by_side(queue(side, up), queue(side, 3 * up)))[name][:, name]
    law = np.kron(*(np.array(geometric_law(side, ratio), float) for ratio in (up, 3 * up)))[name]
    whole = ma.CTMC(rates)
    assert law.min() < 1e-200
    np.testing.assert_allclose(np.asarray(whole.stationary()), law, rtol=1e-10)
    rarest = whole.time_average(1.0 * (law == law.min()))
    assert rarest.mean == pytest.approx(law.min(), rel=1e-10, abs=0)
    assert rarest.diagnostics.method.startswith("sparse GTH")


def test_first_state_may_be_all_but_impossible():
    check_first_part([ring(10), queue(2000, up=4)], 1e-12)


def test_iteration_where_elimination_would_fill(monkeypatch):
    monkeypatch.setattr(chain, "_QUICK_ELIMINATION", 0)
    assert "BiCGSTAB" in check_first_part([ring(6)] * 5, 1e-8)


def test_elimination_after_iteration_fails(monkeypatch):
    monkeypatch.setattr(chain, "_QUICK_ELIMINATION", 0)
    assert "GTH" in check_first_part([np.array([[0, 1e-15], [3e-15, 0]]), ring(6), ring(7)], 1e-12)


def test_logarithms_of_a_law_beyond_floats():
    size = 400_000
    logs = ma.BirthDeath(1, 2, size).log_stationary()
    assert logs == pytest.approx(-np.log(2) * np.arange(1, size + 2), rel=1e-14)


def test_long_flat_birth_death_chain():
    size = 300_001
    average = ma.BirthDeath(3, 3, size - 1).time_average()
    assert_close(average.asymptotic_variance, Fraction(size**4 - 1, 180), 1e-14)


def test_a_whole_matrix_that_cannot_fit_is_refused():
    with pytest.raises(ma.LimitError, match="one column"):
        ma.BirthDeath(1, 2, 100_000).fundamental_matrix()
