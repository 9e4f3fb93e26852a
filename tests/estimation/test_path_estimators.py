import numpy as np
import pytest

import markov_asymptotics as ma
from markov_asymptotics import Path
from markov_asymptotics.estimation.paths.path import path_of
from markov_asymptotics.estimation.traces.workload import WorkloadTrace

QUEUE = ma.models.mm1(0.5, capacity=3)


@pytest.fixture(scope="module")
def run():
    return QUEUE.simulate(400_000, rng=1)


def close(estimate, exact):
    return abs(estimate.mean - exact) < 4 * estimate.standard_error


def lindley(gaps, rng):
    """A workload path from the gaps between arrivals, with services of mean 1."""
    services = rng.exponential(size=len(gaps))
    walk = np.cumsum(np.append(0, services)[:-1] - gaps)
    after = np.append(0, walk - np.minimum.accumulate(walk) + services)
    times = np.append(0, np.cumsum(gaps))
    return path_of(WorkloadTrace(times, after, times[-1], arrivals=times > 0))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "regenerative"},
        {"method": "regenerative", "entering": 3},
        {"method": "spectral", "entering": {1, 2}},
        {"entering": lambda n: n > 1, "jackknife": True},
        {"method": "batch_means", "at_events": True},
        {"at_events": "departure"},
    ],
)
def test_time_average_by_every_route(run, options):
    estimate = run.time_average("customers", **options)
    assert close(estimate, 11 / 15)
    assert estimate.asymptotic_variance == pytest.approx(11368 / 3375, rel=0.25)
    assert not estimate.warnings


def test_ratio_estimator_and_jackknife_by_hand():
    path = Path([0, 1, 3, 4, 8], [2, 1, 5, 0, 9], end=20)
    plain = path.time_average(method="regenerative", at_events=True)
    residuals = np.array([2, 2, 5, 0]) - 9 / 8 * np.array([1, 2, 1, 4])
    assert plain.mean == pytest.approx(9 / 8)
    assert plain.asymptotic_variance == pytest.approx(residuals @ residuals / 3 / 2)
    jackknife = path.time_average(at_events=True, jackknife=True)
    assert jackknife.mean == pytest.approx(2 * 9 / 8 - (4 / 3 + 5 / 5) / 2)


def test_dependent_cycles_are_not_taken_for_regenerative(run):
    assert "independent" in run.time_average(method="regenerative", at_events=True).warnings[0]


def test_lump_sums_vary_jointly_with_the_reward(run):
    exact = QUEUE.time_average() + QUEUE.event_rate("blocked", 10)
    estimate = run.time_average(method="regenerative", lump_sums={"blocked": 10})
    assert close(estimate, exact.mean)
    assert estimate.asymptotic_variance == pytest.approx(exact.asymptotic_variance, rel=0.05)


@pytest.mark.parametrize("method", ["auto", "regenerative"])
def test_customer_average(run, method):
    seen = run.customer_average("customers", "admission", method)
    assert close(seen, 4 / 7)
    assert close(seen.time_average, 11 / 15)
    assert (seen.rate, seen.difference) == pytest.approx((7 / 15, 4 / 7 - 11 / 15), rel=0.03)
    found = seen.asymptotic_variance, seen.covariance, seen.difference_variance
    assert found == pytest.approx((5130 / 2401, 1628 / 735, 8710918 / 8103375), rel=0.12)
    assert not seen.asta


def test_pasta_shortcut(run):
    seen = run.customer_average("customers", "arrival", poisson=True)
    assert seen.difference_variance == pytest.approx(388 / 225, rel=0.02)


def test_pasta_shortcut_in_discrete_time():
    moves = [(0, 1, 0.3, "in"), (0, 0, 0.7), (1, 1, 0.3, "in"), (1, 0, 0.5), (1, 1, 0.2)]
    chain = ma.DTMC.from_transitions(moves)
    seen = chain.simulate(100_000, rng=1).customer_average(None, "in", poisson=True)
    exact = chain.customer_average(None, "in").difference_variance
    assert seen.difference_variance == pytest.approx(exact, rel=0.05)


def test_asta_test_holds_its_size_under_poisson_arrivals():
    rng = np.random.default_rng(3)
    paths = [lindley(rng.exponential(2, 1000), rng) for _ in range(120)]
    for poisson in (False, True):
        chances = np.array([p.customer_average(None, "arrival", poisson=poisson).p_value for p in paths])
        assert 0.008 <= np.mean(chances < 0.05) <= 0.1
        assert 0.38 <= np.mean(chances < 0.5) <= 0.62


def test_asta_test_rejects_under_deterministic_arrivals():
    rng = np.random.default_rng(4)
    for _ in range(10):
        assert lindley(np.full(1000, 2.0), rng).customer_average(None, "arrival").p_value < 1e-6


def test_asta_is_not_refuted_by_rounding():
    path = ma.DTMC([[0.5, 0.5], [0.2, 0.8]]).simulate(5000, rng=1)
    assert path.customer_average([0.1, 0.7], None).p_value == 1


def test_cycle_constants(run):
    exact, found = QUEUE.cycles({1, 2}), run.cycles({1, 2})
    assert (found.rate, found.variance) == pytest.approx((exact.rate, exact.variance), rel=0.1)
    assert found.totals.sum() / found.lengths.sum() == pytest.approx(run.time_average(entering={1, 2}).mean)
    two_states = ma.CTMC([[-1, 1], [2, -2]]).simulate(100_000, rng=1)
    assert two_states.cycles(0, method="regenerative").beta == pytest.approx(-1 / 6, rel=0.05)
    assert run.cycles(0).beta == pytest.approx(QUEUE.cycles(0).beta, rel=0.3)  # Its standard error is 9%.


def test_length_biased_law_of_poisson_gaps_is_gamma(run):
    cycles = run.cycles(at_events="arrival")
    for length in (1, 4):
        assert close(cycles.length_biased(length), (1 + length / 2) * np.exp(-length / 2))


def test_little(run):
    exact, found = QUEUE.little("customers", "admission"), run.little("customers", "admission")
    assert close(found.mean_wait, exact.mean_wait)
    assert found.wait_variance == pytest.approx(exact.wait_variance, rel=0.12)
    known = run.little("customers", "admission", arrival_rate=7 / 15)
    assert known.mean_queue.asymptotic_variance == pytest.approx(exact.controlled_variance, rel=0.12)


def test_quadratic_variation(run):
    assert close(run.quadratic_variation(QUEUE.time_average().potential), 11368 / 3375)
    workload = lindley(np.random.default_rng(5).exponential(2, 50_000), np.random.default_rng(6))
    assert close(workload.quadratic_variation(lambda x: x * x), 40)
    oz = ma.DTMC(np.array([[2, 1, 1], [2, 0, 2], [1, 1, 2]]) / 4)
    assert close(
        oz.simulate(100_000, rng=1).quadratic_variation(oz.time_average({0}).potential, f={0}), 134 / 375
    )


def test_all_five_variations(run):
    rewards = [lambda n: n, lambda n: 0.5 * (n < 3), lambda n: 0.5 * n * (n < 3)]
    found = run.component_covariance([QUEUE.time_average(k).potential for k in rewards], None, "admission")
    exact = QUEUE.customer_average(None, "admission").component_covariance
    np.testing.assert_allclose(found, exact, rtol=0.05, atol=0.003)
