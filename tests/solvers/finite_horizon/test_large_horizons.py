"""Long runs of large, stiff chains with a rare reward, whether they mix fast or slowly."""

import math
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sparse
from support.horizon_oracle import Run

import markov_asymptotics as ma
from markov_asymptotics.solvers.finite_horizon.chains import inputs, methods
from markov_asymptotics.solvers.finite_horizon.chains.arnoldi import Arnoldi
from markov_asymptotics.solvers.finite_horizon.chains.stepping import Stepping
from markov_asymptotics.solvers.finite_horizon.search import BestValues

YEAR = 8760
# Kinds of components: how many there are, their failure rate and their repair rate.
FAST = [(7, 1e-6, 0.1), (1, 1e-4, 1.0)]
SLOW = [(7, 1e-4, 1.0), (1, 1e-5, 1e-4)]
# The last component is hardly ever down, but then for so long that it shows in the variance.
HIDDEN = [(7, 1e-3, 1.0), (1, 1e-16, 1e-9)]


def repair_model(failure, repair):
    """The time with three or more components down, when one repairer is shared among all that are down."""
    bits = 2 ** np.arange(len(failure))
    down = np.arange(2 ** len(failure))[:, None] & bits > 0
    count = down.sum(axis=1)
    rates = np.where(down, repair / np.maximum(count, 1)[:, None], failure)
    sources, parts = np.indices(rates.shape).reshape(2, -1)
    moves = sparse.csr_array((rates.ravel(), (sources, sources ^ bits[parts])))
    return ma.CTMC(moves - sparse.diags_array(moves.sum(axis=1))).time_average(count >= 3)


def by_component(kinds):
    counts, failure, repair = zip(*kinds, strict=True)
    return repair_model(np.repeat(failure, counts), np.repeat(repair, counts))


def by_kind(kinds):
    """The oracle's run of the small chain that only counts how many of each kind are down."""
    states = list(product(*(range(count + 1) for count, _, _ in kinds)))
    rows = []
    for (source, down), (k, (count, failure, repair)) in product(enumerate(states), enumerate(kinds)):
        for step, rate in (1, (count - down[k]) * failure), (-1, down[k] * repair / max(sum(down), 1)):
            if rate:
                rows.append((source, states.index((*down[:k], down[k] + step, *down[k + 1 :])), rate, 0))
    return Run(rows, [int(sum(down) >= 3) for down in states], digits=100)


def check(kinds, t, warmup=0):
    found = by_component(kinds).finite_horizon(t, start=0, warmup=warmup)
    expected = by_kind(kinds).moments(t, {0: 1}, warmup)
    for name in ("mean", "variance", "mse") if warmup else expected:
        error = abs(getattr(found, name) / expected[name] - 1)
        assert error <= max(found.diagnostics.error_estimates[name], 1e-13) <= 1e-8, name


def use_only(monkeypatch, method):
    monkeypatch.setattr(methods, "_float_ways", lambda given, _: [[method(given, k) for k in (0, 1)]])
    monkeypatch.setattr(methods.ChainMethods, "_in_balls", lambda *_: ())


def settling(given, variant):
    return Stepping(given.numbers, 0.05, given, variant)


def iterating(_, variant):
    return Arnoldi(variant, budget=10)


def test_a_year_of_sixteen_components():
    average = repair_model(np.geomspace(1e-6, 1e-4, 16), np.linspace(0.1, 1, 16))
    found = average.finite_horizon(YEAR, start=0)
    assert found.mean == pytest.approx(average.mean + average.bias(0) / YEAR, rel=1e-8, abs=0)
    assert found.diagnostics.error_estimate < 1e-8


def test_a_large_chain_that_has_not_mixed_within_the_year():
    check([(11, 1e-4, 1.0), (1, 1e-5, 1e-4)], YEAR)


@pytest.mark.parametrize(("t", "warmup"), [(YEAR, 0), (1e12, 0), (1e6, 1e5)])
def test_a_chain_that_settles_is_extrapolated(monkeypatch, t, warmup):
    use_only(monkeypatch, settling)
    check(FAST, t, warmup)


@pytest.mark.parametrize("kinds", [SLOW, HIDDEN])
def test_a_slow_mode_is_never_taken_to_have_settled(monkeypatch, kinds):
    use_only(monkeypatch, settling)
    with pytest.raises(ma.AccuracyError, match="could not be found: following 256 states") as caught:
        by_component(kinds).finite_horizon(1e6, start=0)
    assert caught.value.error_estimate == math.inf


@pytest.mark.parametrize(("kinds", "t", "warmup"), [(FAST, YEAR, 0), (SLOW, 1e5, 2e4), (HIDDEN, 1e9, 0)])
def test_iteration_needs_no_mixing(monkeypatch, kinds, t, warmup):
    use_only(monkeypatch, iterating)
    check(kinds, t, warmup)


def test_an_iteration_that_stalls_gives_no_number(monkeypatch):
    use_only(monkeypatch, iterating)
    monkeypatch.setattr("markov_asymptotics.solvers.finite_horizon.chains.killed._MOST_ROUNDS", 1)
    with pytest.raises(ma.AccuracyError, match="could not be found"):
        by_component(SLOW).finite_horizon(YEAR, start=0)


def test_a_stationary_law_out_of_reach_is_named(monkeypatch):
    def fail(*_):
        raise ma.AccuracyError("No digits.")

    use_only(monkeypatch, iterating)
    monkeypatch.setattr(inputs.Inputs, "_answer", fail)
    with pytest.raises(ma.AccuracyError, match="could not be found: the stationary law"):
        by_component(FAST).finite_horizon(YEAR, start=0)


@pytest.fixture
def variance_short_of_digits(monkeypatch):
    record = BestValues.record

    def blurred(self, *arguments):
        record(self, *arguments)
        self.errors[2:] = np.maximum(self.errors[2:], self.sizes[2:] - 4)

    monkeypatch.setattr(BestValues, "record", blurred)
    monkeypatch.setattr(methods.ChainMethods, "_in_balls", lambda *_: ())
    monkeypatch.setattr(methods, "_PATIENT", 0.01)


@pytest.mark.usefixtures("variance_short_of_digits")
def test_the_mean_is_given_where_the_variance_cannot_be():
    found = ma.CTMC([[-1, 1], [2, -2]]).time_average().finite_horizon(1, start=0)
    assert found.mean == pytest.approx((2 + math.exp(-3)) / 9, rel=1e-12)
    assert "variance  (AccuracyError)" in str(found)
    with pytest.raises(ma.AccuracyError, match=r"variance of the finite run .* 1\.0e-04") as caught:
        _ = found.variance
    assert caught.value.value == pytest.approx(0.07030296549349912, rel=1e-4)


@pytest.mark.usefixtures("variance_short_of_digits")
def test_no_mean_is_given_from_a_cut_that_was_not_checked():
    with pytest.raises(ma.AccuracyError, match=r"(variance|mse) of the finite run"):
        ma.models.mm1(0.5).time_average().finite_horizon(1, start=0)
